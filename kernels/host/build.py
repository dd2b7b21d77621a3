"""Compiles the kernels into one C library for each instruction set: python build.py FOLDER [INSTRUCTION_SET]...

It needs nothing but a C++ compiler. The reason for a failure is stored for the warning that the NumPy back end gives.
"""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

KERNELS = Path(__file__).resolve().parents[1]

# Exact predicates, and equality between back ends, need every product rounded before it is added.
GNU_FLAGS = [
    "-std=c++17", "-O3", "-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno",
    "-fno-trapping-math", "-fopenmp-simd", "-fno-exceptions", "-fvisibility=hidden",
]  # fmt: skip
MSVC_FLAGS = ["/std:c++17", "/O2", "/fp:precise"]

# host/processor.cpp checks for exactly these features.
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
AVX512 = [*AVX2, *(f"-mavx512{part}" for part in ("f", "dq", "cd", "bw", "vl")), "-mprefer-vector-width=512"]
GNU_SETS = {"baseline": [], "avx2": AVX2, "avx512": AVX512}
MSVC_SETS = {"baseline": [], "avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}


def entry_source() -> str:
    """A translation unit that holds every kernel, and exports a launcher for each."""
    lines = [f'#include "{path.as_posix()}"' for path in sorted(KERNELS.glob("host/*.cpp"))]
    for path in sorted(KERNELS.rglob("*.cu")):
        lines.append(f'#include "{path.as_posix()}"')
        names = re.findall(r"^KERNEL void (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE)
        lines += [f"EXPORT_KERNEL({name})" for name in names]
    lines.append(f"EXPORTED unsigned source_checksum() {{ return {source_checksum()}u; }}")
    return "\n".join(lines) + "\n"


def source_checksum() -> int:
    """As in gpudepth/backends/sources.py, which cannot be imported here."""
    return sum(zlib.crc32(path.read_bytes()) for path in KERNELS.rglob("*.cu*")) % 2**31


def compile_library(name: str, output: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "kernels.cpp")
        source.write_text(entry_source(), encoding="utf-8")
        built = source.with_name(name + (".dll" if sys.platform == "win32" else ".so"))
        if sys.platform == "win32" and "CXX" not in os.environ:
            _compile_with_msvc(source, built, MSVC_FLAGS + MSVC_SETS[name])
        else:
            _compile_with_gnu(source, built, GNU_FLAGS + GNU_SETS[name])
        shutil.move(built, output / built.name)


def _compile_with_gnu(source: Path, library: Path, flags: list[str]) -> None:
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    if not shutil.which(compiler[0]):
        raise RuntimeError(f"no C++ compiler named {compiler[0]!r} was found")
    run = subprocess.run([*compiler, *flags, source, "-o", library], capture_output=True, text=True)
    if run.returncode:
        print(run.stderr, file=sys.stderr)
        reason = next((line for line in run.stderr.splitlines() if "error" in line), f"status {run.returncode}")
        raise RuntimeError(f"{compiler[0]} failed: {reason}")


def _compile_with_msvc(source: Path, library: Path, flags: list[str]) -> None:
    from distutils.ccompiler import new_compiler  # setuptools provides it, and finds Visual Studio

    compiler, scratch = new_compiler(), str(source.parent)
    objects = compiler.compile([str(source)], output_dir=scratch, extra_postargs=flags)
    compiler.link_shared_object(objects, str(library), build_temp=scratch)


def compile_libraries(output: Path, chosen: list[str]) -> bool:
    """Puts the chosen libraries in `output`, or else all, in place of older ones. Returns whether baseline built."""
    output.mkdir(parents=True, exist_ok=True)
    for name, suffix in product(GNU_SETS, (".so", ".dll", ".failed")):
        (output / (name + suffix)).unlink(missing_ok=True)
    names = chosen or (list(GNU_SETS) if platform.machine().lower() in ("x86_64", "amd64") else ["baseline"])
    with ThreadPoolExecutor(1 if sys.platform == "win32" else None) as pool:  # distutils is not thread-safe
        jobs = {name: pool.submit(compile_library, name, output) for name in names}
    for name, job in jobs.items():
        if error := job.exception():
            print(f"gpudepth: the {name} kernels were not built: {error}", file=sys.stderr)
            (output / f"{name}.failed").write_text(str(error), encoding="utf-8")
    return not (output / "baseline.failed").exists()


if __name__ == "__main__":
    folder, *chosen = sys.argv[1:]
    sys.exit(0 if compile_libraries(Path(folder), chosen) else 1)
