"""The plain GPU code computes what gpudepth does, so that their times may be compared. Here it runs on the host."""

import numpy as np
import pytest

from gpudepth import depth_grid
from tests.hardware import plain
from tests.hardware.jobs import JOBS


@pytest.fixture(params=["numpy", "torch"])
def library(request):
    if request.param == "numpy":
        return plain.Library.like_numpy(np)
    return plain.Library.of_torch(pytest.importorskip("torch"), "cpu")


@pytest.mark.parametrize("long_list", [1, 10**6], ids=["singly", "in tiles"])
@pytest.mark.parametrize("name", [name for name, job in JOBS.items() if job.plain not in (None, plain.grid)])
def test_plain_code_gives_our_result(library, monkeypatch, name, long_list):
    monkeypatch.setattr(plain, "_LONG_LIST", long_list)
    monkeypatch.setattr(plain, "_TILE_CELLS", 2000)
    job = JOBS[name]
    data = np.random.default_rng(0).standard_normal(job.toy, np.float32)
    found, expected = job.plain(library, library.put(data), **job.options_for(data)), job.run(data, "cpu")
    np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-4)


def test_the_plain_grid_is_near_ours(library):
    data = np.random.default_rng(0).standard_normal((2000, 2), np.float32)
    (left, bottom), (right, top) = data.min(axis=0), data.max(axis=0)
    across, up = (right - left) / 58, (top - bottom) / 38  # half a pixel
    expected = depth_grid(data, (20, 30), extent=(left - across, right + across, bottom - up, top + up)).values
    np.testing.assert_allclose(np.asarray(plain.grid(library, library.put(data), (20, 30))), expected, atol=0.003)
