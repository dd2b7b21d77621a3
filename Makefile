# Each target does its own set-up, in the virtual environment .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
KERNELS := $(shell find kernels -name '*.cu' -o -name '*.cuh' -o -name '*.h' -o -name '*.cpp')
NATIVE := $(KERNELS) $(wildcard tests/emulator/*.h tests/emulator/*.cpp)

.PHONY: demo test lint format bench barriers clean

demo: .venv/package
	mkdir -p build
	$(BIN)/gpudepth depth examples/seattle-weather.csv -o build/seattle-depth.csv
	@echo "The most typical days of 2012 to 2015 in Seattle:"
	@tail -n +2 build/seattle-depth.csv | LC_ALL=C sort -t, -k3,3gr | sed -n 1,5p
	@echo "The days whose heat and wind together are unusual, drawn in build/seattle-bagplot.png:"
	$(BIN)/gpudepth bagplot examples/seattle-weather.csv --columns temp_max,wind -o build/seattle-bagplot.png

test: .venv/package .venv/group-test
	$(BIN)/pytest -q -rs --numprocesses auto --maxprocesses 8 --dist loadgroup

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
	rm -rf .venv build gpudepth/backends/compiled

.venv/pip:
	$(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	touch $@

.venv/package: .venv/pip pyproject.toml kernels/host/build.py $(KERNELS)
	$(PIP) --editable '.[all]'
	touch $@

.venv/group-%: .venv/pip pyproject.toml
	$(PIP) --group $*
	touch $@

# data-depth would pull in a CUDA build of PyTorch, which its exact depth does not use.
.venv/peers: .venv/group-bench
	$(PIP) --no-deps data-depth
	touch $@
