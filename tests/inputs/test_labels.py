"""Masks, row labels and column names are honoured for every argument."""

import datetime

import cftime
import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import gpudepth as g
from gpudepth import learn
from tests.awkward import LABELLED

pytestmark = pytest.mark.filterwarnings("error::gpudepth.errors.DataWarning")

SQUARE = np.array([[0.0, 10], [2, 10], [2, 12], [0, 12]])
CURVES = np.random.default_rng(0).normal(size=(9, 3)).round(2)
MASKED = np.ma.masked_equal([[1, 1], [2, -9999], [3, 3], [4, 4]], -9999)


@pytest.mark.parametrize(
    "curves",
    [MASKED, list(MASKED), [list(row) for row in MASKED], da.from_array(MASKED, 2), [MASKED[0].data, *MASKED[1:]]],
)
def test_a_mask_is_kept_however_it_is_wrapped(curves):
    depths = g.functional_depth(curves, depth="modified-band", nan_policy="omit")
    assert (12 * depths).round(9).tolist() == [7, 10, 11, 7]
    for function in (g.functional_depth, g.spatial_depth, learn.DepthOutlierDetector().fit, g.median):
        with pytest.raises(g.InputError, match=r"masked|NaN"):
            function(curves)


def test_an_estimator_refuses_a_masked_class_or_new_row():
    with pytest.raises(g.InputError, match="y has a masked value at row 1"):
        learn.DDClassifier().fit(SQUARE, MASKED[:, 1])
    with pytest.raises(g.InputError, match="masked value"):
        learn.DepthOutlierDetector().fit(SQUARE).predict(MASKED)


def swapped(container, table):
    """The same table, with its labelled columns in the other order."""
    frame = pd.DataFrame(table, columns=[f"c{k}" for k in range(table.shape[1])]).iloc[:, ::-1]
    others = {
        "polars": pl.from_pandas,
        "arrow": pa.table,
        "arrow batch": pa.RecordBatch.from_pandas,
        "records": lambda frame: frame.to_records(index=False),
        "xarray": lambda frame: xr.DataArray(frame.to_numpy(), {"column": list(frame)}, ("row", "column")),
        "list of series": lambda frame: [row for _, row in frame.iterrows()],
    }
    return others.get(container, lambda frame: frame)(frame)


@pytest.mark.parametrize("first", LABELLED)
@pytest.mark.parametrize("second", LABELLED)
def test_columns_are_matched_by_name_between_any_two_containers(first, second):
    data, centre, curves = LABELLED[first](SQUARE), swapped(second, np.array([[1.0, 11]])), LABELLED[first](CURVES)
    assert np.asarray(g.halfspace_depth(data, centre)).tolist() == [0.5]
    assert np.asarray(g.depth_regions(data, 1)[0].contains(centre)).tolist() == [True]
    assert learn.DepthTransformer("halfspace").fit(data).transform(centre).tolist() == [[0.5]]
    assert np.asarray(g.l1_regression(data, SQUARE @ [1, 3]).predict(centre)) == pytest.approx([34])
    if (first, second) != ("xarray", "xarray"):  # which must have equal coordinates
        assert list(np.asarray(g.functional_depth(curves, swapped(second, CURVES)))) == list(g.functional_depth(CURVES))
    along = swapped(second, np.array([[1.0, 0, 0]]))
    assert list(np.asarray(g.halfspace_depth(curves, directions=along))) == list(g.halfspace_depth(CURVES[:, 0]))


def test_one_labelled_point_and_labelled_fits_are_matched_by_name():
    frame = pd.DataFrame(CURVES, columns=list("abc"))
    x, centre = frame[["a", "b"]], frame.median()
    assert g.symmetry_test(frame, centre[::-1], flips=1).centre.tolist() == centre.tolist()
    fit = g.deepest_regression(x[["b", "a"]], frame.c)
    labelled = pd.Series(fit.coefficients + 1e-3, ["intercept", "b", "a"])
    assert g.regression_depth(x, frame.c, fit) == fit.depth
    assert g.regression_depth(x, frame.c, labelled) == g.regression_depth(x[["b", "a"]], frame.c, labelled.to_numpy())
    array = LABELLED["xarray"](CURVES)
    assert g.spatial_depth(array, array.T).values.tolist() == g.spatial_depth(CURVES).tolist()


@pytest.mark.parametrize(
    "fit", [g.theil_sen, g.repeated_median, g.l1_regression, g.lms_regression, g.deepest_regression]
)
def test_x_and_y_are_paired_by_their_labels(fit):
    x = pd.Series(range(1, 6), list("abcde"))
    assert fit(x, (2 * x).sort_values(ascending=False)).slope == pytest.approx(2)
    assert fit(x.to_xarray(), (2 * x)[::-1].to_xarray()).slope == pytest.approx(2)
    assert fit(x, pd.Series([2, 4, 6, 8, 10])).slope == pytest.approx(2)
    assert fit(x.reset_index(drop=True), (2 * x).reset_index(drop=True)[::-1]).slope == pytest.approx(2)
    for index in (x.index, range(5), pd.date_range("2024", periods=5)):
        with pytest.raises(g.InputError, match="y lacks the label"):
            fit(x.set_axis(index)[:-1], 2 * x.set_axis(index)[1:])


def test_weights_classes_and_values_along_the_grid_follow_their_labels():
    frame = pd.DataFrame(CURVES, list("rstuvwxyz"), list("abc"))
    weights, classes = pd.Series(np.arange(9) ** 2, frame.index), (frame.a > 0)
    assert g.halfspace_depth(frame, weights=weights[::-1]).equals(g.halfspace_depth(frame, weights=weights.to_numpy()))
    for name, values in [("grid_weights", [1, 2, 9]), ("mask", [True, False, False]), ("grid", [0, 1, 10])]:
        given = pd.Series(values, frame.columns)[::-1]
        assert g.functional_depth(frame, **{name: given}).equals(g.functional_depth(frame, **{name: values}))
    transformers = [learn.DepthTransformer().fit(frame, y) for y in (classes, classes[::-1])]
    assert transformers[0].transform(frame).tolist() == transformers[1].transform(frame).tolist()
    assert learn.DeepestRegressor().fit(frame[["a"]], 2 * frame.a[::-1]).coef_ == pytest.approx(2)
    shuffled = [row if k % 2 else row[::-1] for k, (_, row) in enumerate(frame.iterrows())]
    assert g.functional_depth(shuffled).tolist() == g.functional_depth(CURVES).tolist()


DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-11"])


@pytest.mark.parametrize(
    "grid",
    [
        DAYS.tz_localize("Europe/Oslo"),
        pd.Series(DAYS.tz_localize("UTC")),
        list(DAYS.tz_localize("Asia/Tokyo").to_pydatetime()),
        list(DAYS),
        list(DAYS.date),
        list(DAYS.strftime("%Y-%m-%d")),
        DAYS.to_period("D"),
        pd.Series(DAYS.to_period("D")),
        DAYS[0] - DAYS,
        [datetime.timedelta(days) for days in (0, 1, 10)],
        [datetime.time(hour) for hour in (1, 2, 11)],
        pl.Series(DAYS.to_numpy()).dt.replace_time_zone("UTC"),
        pa.array(DAYS.date),
        [cftime.Datetime360Day(2001, month, day) for month, day in [(2, 29), (2, 30), (3, 9)]],
        xr.CFTimeIndex([cftime.DatetimeNoLeap(1, 1, day) for day in (1, 2, 11)]),
        pd.DatetimeIndex(np.array(["2262-04-10", "2262-04-11", "2262-04-20"], "M8[s]")),
        (np.array([0, 1, 10]) * 10**9 * 10**8 * 9).astype("M8[ns]"),
        np.array([-9 * 10**18, -72 * 10**17, 9 * 10**18]).astype("M8[ns]"),
        1_700_000_000_000_000_000 + np.array([0, 1, 10]),
    ],
)
def test_dates_of_every_kind_weigh_as_their_gaps(grid):
    assert g.functional_depth(CURVES, grid=grid).tolist() == g.functional_depth(CURVES, grid=[0, 1, 10]).tolist()


def test_narrow_floats_and_nulls_are_read():
    whole = np.rint(4 * CURVES)
    assert g.spatial_depth(whole.astype(ml_dtypes.bfloat16)).tolist() == g.spatial_depth(whole).tolist()
    for frame in (pl.DataFrame({"a": [1, None], "b": [True, None]}), pa.table({"a": [1, None]})):
        with pytest.raises(g.InputError, match="NaN at row 1, column 'a'"):
            g.halfspace_depth(frame)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.halfspace_depth(pa.table({"x": [1, 2, 3], "when": DAYS})), "column 'when' of data must hold real"),
        (lambda: g.functional_depth(pl.DataFrame({"x": [1], "who": ["a"]})), "column 'who' of curves has 'a'"),
        (lambda: g.halfspace_depth(pl.DataFrame({"a": [1]}), pl.DataFrame({"b": [1]})), "lacks the column 'a'"),
        (lambda: g.functional_boxplot(CURVES, details=True), "no option 'details'; functional_depth takes it"),
        (lambda: g.functional_outliers(CURVES, colour=1), "no option 'colour'"),
        (lambda: g.scale_curve(CURVES, colour=1), "no option 'colour'"),
        (lambda: g.functional_depth(CURVES, grid=[DAYS[0], 1, 2]), "grid has 1 at index 1, among dates"),
    ],
)
def test_what_cannot_be_used_is_named(call, message):
    with pytest.raises(g.InputError, match=message):
        call()


def test_a_sparse_frame_past_the_limit_is_refused():
    column = pd.arrays.SparseArray(np.zeros(2**20), fill_value=0)
    with pytest.raises(g.InputError, match="expands to over 1,024 MiB"):
        g.halfspace_depth(pd.DataFrame(dict.fromkeys(range(200), column)))
