import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpudepth import InputError, configure, functional_boxplot, functional_depth, functional_outliers

FIELDS = np.random.default_rng(0).normal(size=(12, 3, 4))
CURVES = FIELDS.reshape(12, 12)


def ensemble():
    coords = {"member": list("abcdefghijkl"), "lat": [60.0, 30, -10], "lon": [0, 10, 20, 30]}
    return xr.DataArray(FIELDS, coords, ("member", "lat", "lon")).transpose("lat", "member", "lon")


def test_a_data_array_comes_out_labelled():
    fields = ensemble()
    weights, land = np.cos(np.radians(fields.lat)), fields.lon > 20
    found = functional_depth(fields, dim="member", grid=("lat", "lon"), grid_weights=weights, mask=land, pointwise=True)
    expected = functional_depth(
        FIELDS, domain_ndim=2, grid=(fields.lat.values, fields.lon.values), grid_weights=weights.values[:, None],
        mask=land.values[None],
    )  # fmt: skip
    assert found.depth.to_series().to_dict() == dict(zip("abcdefghijkl", expected, strict=True))
    assert found.pointwise.dims == ("member", "lat", "lon")
    assert found.pointwise.sel(lon=30).isnull().all()
    assert functional_boxplot(fields, dim="member").central.sel(bound="upper", lat=30).dims == ("lon",)
    assert functional_outliers(fields, dim="member").local.sel(member="c").shape == (3, 4)


def test_other_data_arrays_are_matched_by_name():
    fields = ensemble()
    expected = functional_depth(FIELDS, domain_ndim=2, grid=(fields.lat.values, fields.lon.values))
    turned = fields.transpose("lon", "lat", "member").isel(member=[4, 2])
    assert functional_depth(fields, turned, dim="member").sel(member="c") == expected[2]
    assert functional_depth(fields, fields.sel(member="c"), dim="member").tolist() == [expected[2]]
    assert functional_depth(fields, fields.sortby("lat"), dim="member").values.tolist() == expected.tolist()
    with pytest.raises(InputError, match="others lacks lat"):
        functional_depth(fields, fields.assign_coords(lat=fields.lat + 7), dim="member")
    with pytest.raises(InputError, match="no dimension 'run'"):
        functional_depth(fields, dim="run")


def test_a_data_frame_keeps_its_labels():
    frame = pd.DataFrame(CURVES, index=range(1950, 1962), columns=list("abcdefghijkl"))
    found = functional_depth(frame, frame.iloc[3:5, ::-1], pointwise=True)
    assert found.depth.to_dict() == dict(zip([1953, 1954], functional_depth(CURVES)[3:5], strict=True))
    assert list(found.pointwise.columns) == list(frame.columns)
    assert functional_depth(frame, frame.loc[1953]).tolist() == [found.depth[1953]]


def test_an_fdatagrid_brings_its_grid():
    grid = np.arange(12.0) ** 2
    fdata = SimpleNamespace(data_matrix=CURVES[:, :, None], grid_points=(grid,))
    assert functional_depth(fdata, CURVES[:2]).tolist() == functional_depth(CURVES, grid=grid)[:2].tolist()
    with pytest.raises(InputError, match="different grid points"):
        functional_depth(fdata, SimpleNamespace(data_matrix=CURVES[:, :, None], grid_points=(grid + 1,)))


def test_masked_values_are_missing(backend):
    whole = np.rint(3 * CURVES).astype(np.int16)
    found = functional_depth(np.ma.masked_equal(whole, 2), nan_policy="omit", backend=backend)
    assert found.tolist() == functional_depth(np.where(whole == 2, np.nan, whole), nan_policy="omit").tolist()


@pytest.mark.parametrize("function", [functional_depth, partial(functional_outliers, method="directional")])
def test_a_memory_map_is_never_held_whole(tmp_path, function):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(200, 50, 200)).astype(np.float32).swapaxes(0, 1))
    fields = np.load(tmp_path / "a.npy", mmap_mode="r").swapaxes(1, 2)
    with configure(memory="1MB"):
        tracemalloc.start()
        function(fields, domain_ndim=2, backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < fields.nbytes / 4
