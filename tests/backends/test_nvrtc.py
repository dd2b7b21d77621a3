"""NVRTC builds the very source and options that the `cuda` back end hands to CuPy."""

import re
import sys

import pytest

from gpudepth.backends.cuda import OPTIONS
from gpudepth.backends.sources import KERNELS, expanded_source, signatures

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "darwin", reason="there is no CUDA for macOS")]

T4_SHARED_BYTES = 48 * 1024
FILES = sorted(path.relative_to(KERNELS).as_posix() for path in KERNELS.rglob("*.cu"))


def compile_log(source, architecture):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(
            program, [*OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v", "--no-cache"]
        )
    except nvrtc.NVRTCError:
        return "error: " + nvrtc.getProgramLog(program)
    else:
        return nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


def faults(log):
    found = [line for line in log.splitlines() if re.search(r"warning|error|[1-9]\d* bytes spill", line, re.IGNORECASE)]
    return found + [size for size in re.findall(r"(\d+) bytes smem", log) if int(size) > T4_SHARED_BYTES]


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_89", "sm_90", "sm_120"])
@pytest.mark.parametrize("file", FILES)
def test_compiles_with_no_warning_or_spill(file, architecture):
    log = compile_log(expanded_source(file), architecture)
    assert faults(log) == []
    compiled = set(re.findall(r"Compiling entry function '(\w+)'", log))
    assert compiled == {name for name, signature in signatures().items() if signature.file == file} != set()


@pytest.mark.parametrize(
    "body",
    [
        "int unused; out[0] = 1;",
        "out[0] = undeclared;",
        "SHARED int big[13000]; big[block::rank()] = *out; block::sync(); *out = big[*out];",
        "int r[400];\nUNROLL\nfor (int i = 0; i < 400; ++i) r[i] = ((volatile int*)out)[i];\n"
        "UNROLL\nfor (int i = 0; i < 400; ++i) ((volatile int*)out)[i] = r[399 - i];",
    ],
    ids=["warning", "error", "shared memory", "spill"],
)
def test_the_check_fails_on_a_faulty_kernel(body):
    source = expanded_source("primitives/block.cuh") + f"KERNEL void faulty(int* out) {{ {body} }}"
    assert faults(compile_log(source, "sm_75"))
