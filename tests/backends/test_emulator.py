"""The CUDA form of every kernel runs on the emulator, and the emulator notices planted bugs."""

import numpy as np
import pytest

from gpudepth.algorithms.crosscheck import disagreement, jobs
from gpudepth.algorithms.selection import select_backend
from gpudepth.backends import cuda
from gpudepth.backends.sources import expanded_source, signatures
from tests.emulator import module
from tests.emulator.gpu import EmulatedDevice
from tests.emulator.module import KernelFaultError

pytestmark = pytest.mark.slow


def test_the_selftest_jobs_run_every_kernel_and_agree_with_numpy(emulated):
    module.LAUNCHED.clear()
    for job in jobs(n=1601, m=7, k=5):
        result, expected = job.run(select_backend("cuda")), job.run(select_backend("numpy"))
        assert disagreement(result, expected, job.tolerance) is None, job.name
    assert set(signatures()) == module.LAUNCHED


@pytest.mark.parametrize("n", [1, 2, 7, 32, 65, 257])
def test_awkward_sizes_agree_with_numpy(kernel_backend, n):
    for job in jobs(n=n, m=3, k=3):
        result, expected = job.run(select_backend(kernel_backend)), job.run(select_backend("numpy"))
        assert disagreement(result, expected, job.tolerance) is None, job.name


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        pytest.param("block::sync();  // every increment lands", "//", "race on shared memory", id="missing barrier"),
        pytest.param("block::sync();  // the counts are clear", "//", "shared memory", id="missing first barrier"),
        pytest.param(
            "atomic::add(&local[key >> (shift + 1)], key & 1u << shift ? 0x10000 : 1)",
            "local[key >> (shift + 1)] += key & 1u << shift ? 0x10000 : 1",
            "race on shared",
            id="plain increment",
        ),
        pytest.param(
            "atomic::add(totals + first + 2 * w, pair & 0xffff)",
            "totals[first + 2 * w] += pair & 0xffff",
            "race on global",
            id="plain increment across blocks",
        ),
        pytest.param(
            "atomic::add(totals + first + 2 * w + 1,",
            "atomic::add(totals + first + 2 * w + 2,",
            "write out of bounds",
            id="write past the end",
        ),
        pytest.param(
            "whole_end + block::rank(); i < end;",
            "whole_end + block::rank(); i <= end;",
            "read out of bounds",
            id="read past the end",
        ),
        pytest.param("local[w] = 0;", ";", "has not written", id="uncleared shared memory"),
        pytest.param(
            "SHARED int local[kSharedBuckets / 2];",
            "SHARED int local[kSharedBuckets / 2]; if (block::rank() >= 32) return;",
            "part of a block",
            id="divergent barrier",
        ),
        pytest.param(
            "int n, int padded, int segments, int shift, int buckets, int* counts",
            "Index n, int padded, int segments, int shift, int buckets, int* counts",
            "widths",
            id="argument of the wrong width",
        ),
    ],
)
def test_a_planted_bug_is_caught(emulated, monkeypatch, right, wrong, fault):
    def count(source):
        monkeypatch.setattr(cuda, "expanded_source", lambda file: source)
        device = EmulatedDevice(0)
        keys, counts = device.upload(np.arange(1000, dtype=np.uint16) % 4), device.full(4, 0, np.int32)
        device.launch("count_keys", 2, keys=keys, n=1000, padded=1000, segments=1, shift=0, buckets=4, counts=counts)
        return counts.tolist()

    source = expanded_source("projection/histogram.cu")
    assert count(source) == [250] * 4
    assert right in source
    with pytest.raises(KernelFaultError, match=fault):
        count(source.replace(right, wrong))


def test_an_early_return_before_a_warp_intrinsic_is_caught(emulated):
    source = expanded_source("primitives/reduce.cuh")
    source += "KERNEL void total(int* out) { if (block::rank() == 5) return; out[block::rank()] = block::sum(1); }"
    with pytest.raises(KernelFaultError, match="part of a warp"):
        module.RawModule(code=source).get_function("total")((1,), (64,), (np.empty(64, np.int32),))
