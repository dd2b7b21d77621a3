# Each target does its own set-up, in the virtual environment .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
KERNELS := $(shell find kernels -name '*.cu' -o -name '*.cuh' -o -name '*.h' -o -name '*.cpp')
NATIVE := $(KERNELS) $(wildcard tests/emulator/*.h tests/emulator/*.cpp)

# Each core has a test process of its own, so threads of BLAS would only wait for each other.
test test-slow test-release test-oldest test-newest: export OPENBLAS_NUM_THREADS = 1
PYTEST := -m pytest -q -rs --numprocesses auto --maxprocesses 8 --dist loadgroup
NEWEST ?= python3

.PHONY: demo test test-slow release-check test-release test-oldest test-newest docs pictures wheel lint format bench barriers clean

demo: .venv/package
	$(BIN)/python examples/demo.py build

test: .venv/package .venv/group-quick
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: .venv/package .venv/group-test
	$(BIN)/python $(PYTEST) -m 'slow and not release'

# What a release must pass beyond .ci/run. It needs Debian, and micromamba for actionlint and the newest Python.
release-check:
	.ci/install qemu-user clang g++-aarch64-linux-gnu g++-mingw-w64-x86-64-posix
	.ci/install pkg-config libhdf5-dev libx11-dev libgl-dev libegl-dev  # to build what has no wheel for the newest Python
	micromamba create --quiet --yes --prefix $(abspath build/tools) --override-channels --channel conda-forge actionlint 'python=3.15'
	build/tools/bin/actionlint
	CI=true $(MAKE) test-release test-oldest test-newest NEWEST=$(abspath build/tools/bin/python)

test-release: .venv/package .venv/group-test
	$(BIN)/python $(PYTEST) -m release

test-oldest: .venv/package wheel
	$(BIN)/python tests/packaging/oldest.py > build/oldest.txt
	$(call quick_tests,$(PYTHON),.venv-oldest,--constraint build/oldest.txt)

test-newest: .venv/package wheel
	$(call quick_tests,$(NEWEST),.venv-newest)

# With a Python, a folder for its environment, and options for pip. The environment gets the wheel.
define quick_tests
$(1) -m venv $(2)
$(BIN)/python -m pip --python $(2) install --quiet --no-compile $(3) --group quick "$$(ls dist/*.whl)[all]"
$(BIN)/python -m pip --python $(2) install --quiet --force-reinstall --no-deps dist/*.whl
$(2)/bin/python $(PYTEST) -m 'not slow'
endef

docs: .venv/package .venv/group-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs

pictures: .venv/package .venv/group-docs
	$(BIN)/python -m tests.manual

wheel: .venv/group-wheel
	rm -rf build/wheel dist
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist

lint: .venv/package .venv/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)

format: .venv/group-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(NATIVE)

bench: .venv/package .venv/peers
	$(BIN)/pytest benchmarks -q -rs --benchmark-columns=min,median,max --benchmark-sort=name $(if $(ONLY),-k '$(ONLY)')

barriers: .venv/package .venv/group-test
	$(BIN)/python -m tests.emulator.barriers $(ONLY)

clean:
	rm -rf .venv .venv-oldest .venv-newest build dist gpudepth/backends/compiled

.venv/pip:
	$(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	touch $@

.venv/package: .venv/pip pyproject.toml kernels/host/build.py kernels/host/hook.py $(KERNELS)
	$(PIP) --editable '.[all]'
	touch $@

.venv/group-%: .venv/pip pyproject.toml
	$(PIP) --group $*
	touch $@

# data-depth would pull in a CUDA build of PyTorch, which its exact depth does not use.
.venv/peers: .venv/group-bench
	$(PIP) --no-deps data-depth
	touch $@
