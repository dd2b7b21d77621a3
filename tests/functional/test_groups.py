import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import gpudepth
from gpudepth import DataWarning, InputError, find_outliers, functional_depth
from gpudepth.functional import groups

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
SIZES = [7, 7, 7, 12, 12, 12, 12, 3, 3, 25]


def grouped(law, channels=()):
    """Curves in shuffled groups of several sizes, each group at its own level, and their labels."""
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(np.arange(len(SIZES)), SIZES))
    curves = random.normal(size=(len(labels), 20, *channels)).cumsum(axis=1)
    curves[::9, 4:7] += 15
    if law == "rain":
        curves = curves.clip(0).round(1)
        curves[random.random(len(labels)) < 0.3] = 0
    if law == "gaps":
        curves[(random.random(curves.shape[:2]) < 0.1) & (labels % 2 == 1)[:, None]] = np.nan
        curves[np.flatnonzero(labels == 3)[2:], 12:] = np.nan  # two curves run on alone
    return (curves.T + 10 * labels).T, labels


def by_a_loop(function, items, labels):
    found = np.concatenate([function(items[labels == label]) for label in np.unique(labels)])
    return found[np.argsort(np.argsort(labels, kind="stable"))]


@pytest.mark.parametrize("law", ["walks", "rain", "gaps"])
@pytest.mark.parametrize(
    ("channels", "options"),
    [
        ((), {"depth": "modified-band"}),
        ((), {"depth": "halfspace", "aggregate": "infimum"}),
        ((), {"depth": "projection", "grid": np.arange(20) ** 2, "mask": np.arange(20) < 2}),
        ((), {"depth": "extremal"}),
        ((2,), {"depth": "modified-band"}),
        ((2,), {"depth": "halfspace"}),
        ((2,), {"depth": "projection", "directions": 20}),
    ],
)
def test_each_group_of_curves_has_the_depths_that_it_has_alone(backend, law, channels, options):
    curves, labels = grouped(law, channels)
    options = options | {"backend": backend, "nan_policy": "omit"}
    expected = by_a_loop(lambda own: functional_depth(own, **options), curves, labels)
    np.testing.assert_allclose(functional_depth(curves, by=labels, **options), expected, rtol=1e-9)


def test_groups_keep_their_pointwise_depths_and_their_weights():
    curves, labels = grouped("walks")
    expected = by_a_loop(lambda own: functional_depth(own, pointwise=True).pointwise, curves, labels)
    np.testing.assert_allclose(functional_depth(curves, by=labels, pointwise=True).pointwise, expected)
    copies = 1 + np.arange(len(curves)) % 3
    repeated = functional_depth(curves.repeat(copies, axis=0), by=labels.repeat(copies), depth="modified-band")
    weighted = functional_depth(curves, by=labels, weights=copies, depth="modified-band")
    np.testing.assert_allclose(weighted.repeat(copies), repeated)


def test_by_names_columns_and_coordinates_and_follows_labels():
    curves, labels = grouped("walks")
    expected, names = functional_depth(curves, by=labels), np.array(list("abcdefghij"))[labels]
    frame = pd.DataFrame(curves, index=np.arange(len(curves)) + 100)
    cube = xr.DataArray(curves.T, dims=("time", "member"), coords={"site": ("member", names)})
    for found in [
        functional_depth(frame.assign(site=names), by="site"),
        functional_depth(frame.assign(high=labels // 3, low=labels % 3), by=["high", "low"]),
        functional_depth(frame, by=pd.Series(names, frame.index).iloc[::-1]),
        functional_depth(cube, by="site"),
        functional_depth(cube.chunk(time=7), by="site"),
    ]:
        np.testing.assert_array_equal(found, expected)


LONG_IDS = [2**60 + 1, 2**60 + 1, 2**60 + 2, 2**60 + 2, None, None]


@pytest.mark.parametrize(
    "by",
    [
        np.ma.array([0, 0, 0, 1, 1, 1], mask=[0, 0, 1, 1, 0, 0]),
        ["a", "a", None, np.nan, "None", "None"],
        np.array(["a", "a", pd.NA, pd.NaT, "b", "b"], object),
        [2**63 + 1, 2**63 + 1, 2**63 + 2, 2**63 + 2, -1, -1],
        pd.Series(LONG_IDS, dtype="Int64"),
        pa.array(LONG_IDS),
        list("aabbcc"),  # as the columns are named
    ],
)
def test_labels_agree_only_if_they_are_equal_or_both_missing(by):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 4)), columns=list("abcd"))
    expected = functional_depth(frame, by=[0, 0, 1, 1, 2, 2], depth="modal")
    np.testing.assert_array_equal(functional_depth(frame, by=by, depth="modal"), expected)


def test_long_ids_in_a_column_with_gaps_stay_apart():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 4)), columns=list("abcd"))
    found = functional_depth(frame.assign(site=pd.array(LONG_IDS, "Int64")), by="site")
    np.testing.assert_array_equal(found, functional_depth(frame, by=[0, 0, 1, 1, 2, 2]))


def test_a_curve_that_is_alone_in_its_group_has_no_depth():
    depths = functional_depth([[0, 1], [1, 2], [2, 3], [5, 5]], by=["a", "a", "a", "b"])
    np.testing.assert_allclose(depths, [1 / 3, 2 / 3, 1 / 3, np.nan])


@pytest.mark.parametrize("depth", ["halfspace", "modal"])
@pytest.mark.parametrize(("value", "fault"), [(np.inf, "infinity"), (np.nan, "NaN")])
def test_a_bad_value_is_refused_in_a_curve_that_is_alone_in_its_group(backend, depth, value, fault):
    curves, options = [[0, 1], [1, 2], [4, 4], [5, value]], {"by": list("aabc"), "depth": depth, "backend": backend}
    with pytest.raises(InputError, match=f"in the group 'c', curves has {fault} at curve 0, grid point 1"):
        functional_depth(curves, **options)
    assert np.isnan(functional_depth(curves, mask=[False, True], **options)[2:]).all()


@pytest.mark.parametrize("sizes", [(12, 12, 12), (8, 20, 8)])
def test_each_curve_is_copied_once_and_the_largest_group_still_gives_its_warning(monkeypatch, sizes):
    random, copied, taken = np.random.default_rng(0), [], groups._taken
    labels = random.permutation(np.arange(3).repeat(sizes))
    curves = random.random((len(labels), 10)) * (random.random((len(labels), 10)) < 0.3)
    monkeypatch.setattr(groups, "_taken", lambda values, rows: copied.extend(rows) or taken(values, rows))
    with pytest.warns(DataWarning, match="the scale is 0"):
        functional_depth(curves, by=labels, depth="projection", details=True)
    find_outliers(curves, curves=True, by=labels)
    assert np.bincount(copied).tolist() == [2] * len(labels)


def test_an_error_names_the_group():
    curves, labels = grouped("walks")
    curves[np.flatnonzero(labels == 4)[2], 5] = np.nan
    with pytest.raises(InputError, match="in the group '4', curves has NaN at curve 2, grid point 5"):
        functional_depth(curves, by=labels)
    with pytest.raises(InputError, match="one label for each of the 100 items"):
        functional_depth(curves, by=labels[1:])
    with pytest.raises(InputError, match="lists of different lengths"):
        functional_depth(curves[:2], by=[[1], [1, 2]])
    with pytest.raises(InputError, match="no use with others"):
        functional_depth(curves, curves, by=labels)


@pytest.mark.parametrize("law", ["walks", "rain", "gaps"])
@pytest.mark.parametrize("kind", ["curves", "channels", "rows", "column"])
def test_each_group_has_the_verdicts_that_it_has_alone(backend, law, kind):
    curves, labels = grouped(law, (2,) if kind == "channels" else ())
    items = {"rows": curves[:, 3:6], "column": curves[:, 5:6]}.get(kind, curves)
    options = {"curves": kind == "curves", "backend": backend, "false_alarms": 0.1}

    def verdicts_of(own):
        found = find_outliers(own, **options)
        return np.column_stack([found.score, found.p_value, found.reason])

    found, expected = find_outliers(items, by=labels, **options), by_a_loop(verdicts_of, items, labels)
    np.testing.assert_allclose(found.score, expected[:, 0].astype(float), rtol=1e-6)
    np.testing.assert_allclose(found.p_value, expected[:, 1].astype(float), rtol=1e-6)
    assert found.reason.tolist() == expected[:, 2].tolist()
    assert found.is_outlier.any()


def test_on_a_long_grid_no_group_sways_the_verdicts_of_another():
    curves, labels = np.random.default_rng(1).normal(size=(20, 3000)), np.arange(20) % 2
    curves[labels == 1] += 30 * np.sin(np.arange(3000))
    expected = by_a_loop(lambda own: gpudepth.find_outliers(own, curves=True).score, curves, labels)
    np.testing.assert_allclose(find_outliers(curves, curves=True, by=labels).score, expected, rtol=1e-6)
