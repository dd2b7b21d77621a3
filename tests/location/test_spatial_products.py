"""Spatial depth in many columns, where matrix products stand in for the pairs."""

import numpy as np
import pytest

import gpudepth
from gpudepth import spatial_depth


def wide_rows(kind):
    random = np.random.default_rng(0)
    rows = random.lognormal(size=(150, 40))
    if kind == "near and equal rows":
        rows[100:110], rows[110:120] = rows[:10], rows[:10] + 1e-9 * rows[20:30]
        rows[1], rows[3] = rows[0] * (1 + 1e-3), rows[2] * (1 + 4e-3)
    if kind == "tight clusters":
        rows = rows[np.arange(150) % 3] + 1e-7 * rows
    if kind == "far rows":
        rows[[5, 6, 140], [0, 0, 3]] = 1e30, 1e30, -1e250
    return rows + 1e9 if kind == "offset" else rows * 1e-200 if kind == "minute" else rows


@pytest.mark.parametrize("kind", ["plain", "near and equal rows", "tight clusters", "far rows", "offset", "minute"])
@pytest.mark.parametrize("memory", ["1GB", "256kB"])
def test_products_agree_with_the_pairs(fast_backend, kind, memory):
    rows = wide_rows(kind)
    expected = spatial_depth(rows, backend="numpy")
    with gpudepth.configure(memory=memory):
        np.testing.assert_allclose(spatial_depth(rows, backend=fast_backend), expected, atol=1e-9)
        np.testing.assert_allclose(spatial_depth(rows, rows[::-2], backend=fast_backend), expected[::-2], atol=1e-9)


def test_equal_rows_get_equal_depths_and_whitening_is_kept(fast_backend):
    rows = wide_rows("near and equal rows")
    found = spatial_depth(rows, whiten=True, backend=fast_backend)
    assert found[104:110].tolist() == found[4:10].tolist()
    np.testing.assert_allclose(found, spatial_depth(rows, whiten=True, backend="numpy"), atol=1e-6)
