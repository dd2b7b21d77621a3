"""Results as xarray data sets, and data sets as curves."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.namedarray.daskmanager import DaskManager

import gpudepth
from gpudepth.errors import InputError
from tests.ensembles import forecast, ocean

FORECAST = forecast().isel(time=0, level=1)
Z = FORECAST.z
VALUES = np.random.default_rng(0).normal(size=(12, 6))
HOURS = pd.date_range("2020-03-29", periods=6, freq="h", tz="Europe/Paris", name="hour")
INPUTS = {
    "field": (Z.assign_attrs(history={"by": None}, is_final=True, _FillValue=-9, bounds="b"), {}),
    "ocean": (ocean(), {"nan_policy": "omit"}),
    "dataset": (FORECAST, {}),
    "stacked": (forecast().t.isel(level=0), {"dim": ("number", "time")}),
    "array": (VALUES, {"grid": [0, 1, 3, 4, 8, 9]}),
    "channels": (VALUES.reshape(12, 3, 2), {}),
    "images": (VALUES.reshape(12, 3, 2), {"domain_ndim": 2}),
    "frame": (pd.DataFrame(VALUES, pd.period_range("2001", periods=12, freq="Y", name="a/b"), HOURS), {}),
    "levels": (pd.DataFrame(VALUES, pd.MultiIndex.from_product([["a", 1], range(6)], names=["depth", None])), {}),
    "days": (gpudepth.cut_series(pd.Series(VALUES.ravel(), pd.date_range("2020", periods=72, freq="4h")), "1D"), {}),
}
RESULTS = {
    "boxplot": (gpudepth.functional_boxplot, ["depth", "median", "central", "whiskers", "fence"]),
    "outliers": (gpudepth.functional_outliers, ["magnitude", "shape", "flat", "kinds"]),
    "envelope": (
        lambda curves, **options: gpudepth.global_envelope(curves, alpha=0.25, **options),
        ["lower", "upper", "observed", "outside", "depth", "p_value"],
    ),
    "details": (
        lambda curves, **options: gpudepth.functional_depth(curves, pointwise=True, **options),
        ["depth", "pointwise"],
    ),
    "verdicts": (
        lambda curves, **options: gpudepth.find_outliers(curves, curves=True, **options),
        ["score", "p_value", "is_outlier", "reason"],
    ),
}


def saved(result, folder, engine="h5netcdf"):
    """Returns a result's data set, having checked that a pickle and a NetCDF file give the same."""
    dataset = result.to_dataset()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)).to_dataset(), dataset)
    dataset.to_netcdf(folder / "r.nc", engine=engine)
    xr.testing.assert_equal(xr.load_dataset(folder / "r.nc", decode_timedelta=True), dataset)
    return dataset


@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.parametrize("given", INPUTS)
def test_every_result_of_every_container_can_be_saved(given, kind, tmp_path):
    (curves, options), (function, names) = INPUTS[given], RESULTS[kind]
    dataset = saved(result := function(curves, **options), tmp_path)
    for name in names:
        np.testing.assert_array_equal(dataset[name], np.asarray(getattr(result, name)), err_msg=name)


def test_a_boxplot_keeps_units_and_coordinates_and_names_its_median(tmp_path):
    weights = np.cos(np.radians(Z.lat.astype(np.float32)))  # below 0 at the poles
    found = saved(gpudepth.functional_boxplot(Z[3:], grid_weights=weights), tmp_path, "netcdf4")
    xr.testing.assert_equal(found["median"], Z.sel(number=found.median_member.item(), drop=True))
    assert found.number[found.outlier].values.tolist() == [6]
    assert found.central.units == Z.units
    assert found.level.units == "hPa"
    sea = gpudepth.functional_boxplot(ocean(), nan_policy="omit").to_dataset()
    xr.testing.assert_identical(sea.lon.variable, ocean().lon.variable)


@pytest.mark.parametrize(
    ("given", "name", "points"),
    [
        ("array", "grid", [0, 1, 3, 4, 8, 9]),
        ("frame", "hour", HOURS.tz_convert(None)),
        ("levels", "depth_label", ["a"] * 6 + ["1"] * 6),
        ("days", "row", pd.date_range("2020", periods=12)),
        ("stacked", "number", np.arange(1, 11).repeat(3)),
    ],
)
def test_the_labels_of_other_containers_are_coordinates(given, name, points):
    curves, options = INPUTS[given]
    np.testing.assert_array_equal(gpudepth.functional_boxplot(curves, **options).to_dataset()[name], points)


def test_local_outlyingness_tells_too_low_from_too_high():
    found = gpudepth.functional_outliers(Z)
    local = found.to_dataset().local
    xr.testing.assert_equal(abs(local), found.local)
    assert (np.sign(local) == np.sign(Z - Z.median("number"))).all()


def test_an_observation_has_its_depths_on_the_ensembles_grid(tmp_path):
    found = saved(gpudepth.functional_depth(Z, Z.mean("number"), pointwise=True), tmp_path)
    assert found.pointwise.dims == ("row", "lat", "lon")
    assert "number" not in found.coords


def test_a_contour_boxplot_can_be_saved(tmp_path):
    box = gpudepth.contour_boxplot(ocean(), level=13, nan_policy="omit")
    found = saved(box, tmp_path)
    for name in ("median", "central", "outer", "depth"):
        np.testing.assert_array_equal(found[name], getattr(box, name))
    assert found.lat.dims == ("y", "x")
    assert found.level_units == "degC"


@pytest.mark.parametrize(
    "function",
    [
        gpudepth.functional_depth,
        lambda curves: gpudepth.find_outliers(curves).score,
        lambda curves: gpudepth.Reference(curves).depth(curves),
        lambda curves: gpudepth.depth_rank(curves, curves),
    ],
)
def test_a_dataset_is_channels(function):
    given = FORECAST.assign(crs=0, t=FORECAST.t.T)
    xr.testing.assert_equal(function(given), function(FORECAST.to_dataarray().transpose(..., "variable")))
    xr.testing.assert_equal(function(FORECAST[["z"]]), function(Z))


def test_the_variables_of_a_dataset_are_matched_by_name_and_units():
    observed = FORECAST.isel(number=4, drop=True)
    wanted = gpudepth.functional_depth(FORECAST)[4].item()
    assert gpudepth.functional_depth(FORECAST, observed[["t", "z"]]).item() == wanted
    with pytest.raises(InputError, match="t of others is in degC"):
        gpudepth.functional_depth(FORECAST, observed.assign(t=observed.t.assign_attrs(units="degC")))
    with pytest.raises(InputError, match="choose the variables"):
        gpudepth.functional_depth(FORECAST.assign(land=Z[0, :, :].drop_vars("number")))


def test_a_boxplot_has_pointwise_quantiles():
    sea = ocean()
    sea[3, 4, 4] = np.nan
    found = gpudepth.functional_boxplot(sea, nan_policy="omit").quantiles([0.1, 0.5])
    with pytest.warns(RuntimeWarning, match="All-NaN"):
        np.testing.assert_allclose(found, np.nanquantile(sea, [0.1, 0.5], axis=0))
    assert found.dims == ("quantile", "y", "x")
    copies = np.arange(12) % 3
    wanted = np.quantile(VALUES.repeat(copies, axis=0), [0.25, 0.5, 0.75], axis=0)
    np.testing.assert_allclose(gpudepth.functional_boxplot(VALUES, weights=copies).quantiles(), wanted)


@pytest.mark.parametrize(("cells", "outliers"), [(1, []), (2, []), (12, [9])])
def test_a_cell_or_two_make_no_outlying_contour(cells, outliers):
    fields = np.zeros((10, 16, 21)) + np.arange(16)[:, None]
    fields[9, 8, :cells] = 0
    assert gpudepth.contour_boxplot(fields, level=7.5).outliers.tolist() == outliers


@pytest.mark.parametrize("container", [lambda field: field, lambda field: field.chunk(lat=1)], ids=["memory", "dask"])
@pytest.mark.parametrize("rule", [{}, {"factor": 1.5}], ids=["default", "published"])
def test_a_point_of_no_weight_is_summarised_but_has_no_say(container, rule):
    weights, mask = np.cos(np.deg2rad(Z.lat.astype(np.float32))).clip(0), (Z.lat == -90) & (Z.lon == 0)
    field = Z.copy()
    field[0, 0, 3], field[:, 0, 4], field[:, 0, 5] = 1e9, np.nan, np.inf
    box = gpudepth.functional_boxplot(container(field), grid_weights=weights, mask=mask, **rule)
    without_poles = gpudepth.functional_boxplot(Z[:, 1:-1], grid_weights=weights[1:-1], **rule)
    np.testing.assert_allclose(box.depth, without_poles.depth)
    assert box.outliers.tolist() == without_poles.outliers.tolist()
    shown = field.where(np.isfinite(field) & ~mask).astype(float)
    np.testing.assert_array_equal(box.median, shown[box.median_row])
    np.testing.assert_array_equal(box.whiskers[1], shown.drop_isel(number=box.outliers).max("number"))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(box)).quantiles([0])[0], shown.min("number"))
    mean = gpudepth.trimmed_mean(container(field), 0, grid_weights=weights, mask=mask)
    np.testing.assert_allclose(mean, shown.mean("number"), 1e-6)


@pytest.mark.parametrize("function", [gpudepth.functional_depth, gpudepth.functional_boxplot, gpudepth.find_outliers])
def test_a_dataset_of_dask_arrays_is_read_in_tiles(monkeypatch, function):
    lazy, sizes, compute = FORECAST.chunk(lat=1), [], dask.array.Array.compute

    def noted(array, **options):
        sizes.append(array.size)
        return compute(array, **options)

    monkeypatch.setattr(dask.array.Array, "compute", noted)
    monkeypatch.setattr(DaskManager, "compute", lambda *arrays, **options: pytest.fail("xarray has loaded it"))
    function(lazy)
    assert 0 < max(sizes) < Z.size
