"""A plan of tiles gives the result in memory, however the work is cut."""

import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import gpudepth
from gpudepth import InputError, configure, functional_depth, halfspace_depth, projection_depth
from tests.samples import shaped

SMALL = "64KiB"


@pytest.mark.parametrize("memory", ["280KB", "1GB"])
@pytest.mark.parametrize("kind", ["normal", "cauchy", "clusters", "tied", "rounded", "half equal", "flat", "wild"])
@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_a_search_equals_the_one_in_memory(depth, kind, memory):
    data = shaped(kind, 5000 if kind in ("normal", "clusters") else 1500, 3)
    expected = depth(data, directions=9, details=True)
    with configure(memory=memory):
        found = depth(da.from_array(data, (2500, 2)), directions=9, details=True)
    assert found.depth.tolist() == expected.depth.tolist()
    assert found.direction.tolist() == expected.direction.tolist()


@pytest.mark.parametrize("kind", ["normal", "cauchy", "clusters", "wild"])
def test_counts_that_earlier_tiles_have_given_change_nothing(kind):
    data = shaped(kind, 4000, 3)
    found, expected = (halfspace_depth(rows, directions=600, details=True) for rows in (da.from_array(data), data))
    assert found.depth.tolist() == expected.depth.tolist()
    assert found.direction.tolist() == expected.direction.tolist()


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_rows_are_streamed_on_every_back_end(backend, depth, d):
    data = shaped("rounded", 501, d).astype(np.float32)
    points, options = data[:30] * 1.1, {"directions": 3} if d > 1 else {}
    with configure(memory=SMALL):
        found = depth(da.from_array(data), points, backend=backend, **options)
    assert found.tolist() == depth(data, points, **options).tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("halfspace_depth", {}),
        ("halfspace_depth", {"method": "refined", "directions": 9}),
        ("halfspace_depth", {"directions": 9, "weights": np.arange(40) % 3}),
        ("projection_depth", {"location": "mean", "scale": "std"}),
        ("outlyingness", {"directions": 9}),
        ("outlyingness", {"kind": "adjusted"}),
        ("simplicial_depth", {}),
        ("oja_depth", {"samples": 99}),
        ("spatial_depth", {"whiten": True}),
    ],
)
def test_every_depth_of_points_takes_dask_arrays(name, options):
    depth, data = getattr(gpudepth, name), shaped("normal", 40, 3)
    for points in (None, data[3] / 2, data[:0]):
        np.testing.assert_allclose(
            depth(da.from_array(data, 9), points, **options), depth(data, points, **options), 1e-12
        )
    assert pickle.loads(pickle.dumps(depth)) is depth


@pytest.mark.parametrize(
    "options",
    [
        *({"depth": name} for name in ("halfspace", "projection", "modified-band", "band", "extremal", "oja")),
        {"aggregate": "infimum"},
        {"alpha": 0.25},
        {"domain_ndim": 1, "directions": 7},
        {"grid_weights": np.linspace(0, 1, 22)[:, None], "mask": np.eye(22, 3, dtype=bool)},
    ],
)
def test_curves_equal_those_in_memory(options):
    values = np.random.default_rng(0).normal(size=(22, 15, 3)).cumsum(axis=0).round(1)
    values[4, 2, 1] = np.nan
    fields = xr.DataArray(values, {"member": list("abcdefghijklmno")}, ("lat", "member", "lon"))
    options = {
        "dim": "member",
        "nan_policy": "omit",
        "pointwise": options.get("depth") != "band",
        "details": True,
        **options,
    }
    for others in (None, fields[:, 1] + 0.1):
        expected = functional_depth(fields, others, **options)
        found = functional_depth(fields.chunk(lat=4, lon=2), None if others is None else others.T.chunk(), **options)
        np.testing.assert_equal(np.asarray(found.pointwise), np.asarray(expected.pointwise))
        assert type(found.depth) is type(expected.depth)
        assert np.asarray(found.depth).tolist() == np.asarray(expected.depth).tolist()


def test_a_bad_value_is_named_by_its_place_in_the_whole():
    values = np.ones((3000, 40))
    values[2900, 37] = np.nan
    with configure(memory=SMALL), pytest.raises(InputError, match="NaN at row 2900, column 37"):
        halfspace_depth(da.from_array(values, 500))
    with pytest.raises(InputError, match="NaN at curve 2900, grid point 37"):
        functional_depth(da.from_array(values, (500, 5)))
    with pytest.raises(InputError, match="unknown size"):
        halfspace_depth((array := da.from_array(values))[array[:, 0] > 0])
