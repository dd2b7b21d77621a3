"""Run by test_progress.py, on the simulator of PTX, which counts the bytes that go up to a GPU."""

import numpy as np
import pytest
import zarr

from gpudepth.cli import main
from tests.ptx.driver import machine


@pytest.mark.parametrize("options", ["--depth halfspace --directions 32", "--depth spatial --points few.npy"])
def test_rows_go_up_to_a_gpu_once_for_all_the_tiles(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", rows := np.random.default_rng(0).normal(size=(20_000, 12)))
    np.save("few.npy", rows[:8] / 2)
    machine.forget()
    for backend in ("cuda", "cpu"):
        assert main(f"batch depth in.npy {backend}.zarr {options} --backend {backend} --shard 0/1".split()) == 0
    # They go up for the survey, and then to stay. Each of the 8 tiles also brings its bounds.
    assert 2 <= machine.uploaded / rows.nbytes < 3.5
    np.testing.assert_allclose(*(zarr.open_array(f"{name}.zarr/depth")[:] for name in ("cuda", "cpu")), 1e-6)
