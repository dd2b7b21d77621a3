import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth
from gpudepth import InputError, depth_with, halfspace_depth, least_deep
from gpudepth.location.depths import DEPTHS
from tests.location.test_own_halfspaces import too_long_to_refine  # noqa: F401
from tests.location.test_tightness import mixed, skewed
from tests.samples import shaped

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")


def check_against(everyone, found, k):
    assert found.depth.tolist() == np.sort(everyone)[:k].tolist()
    assert found.depth.tolist() == everyone[found.rows].tolist()
    assert len(set(found.rows.tolist())) == k


@pytest.mark.parametrize("k", [1, 60, 3000])
@pytest.mark.parametrize("d", [2, 7])
@pytest.mark.parametrize("kind", ["normal", "cauchy", "clusters", "tied", "rounded", "flat", "wild"])
def test_the_counts_on_directions_are_those_of_ranking_all(kind, d, k):
    data = shaped(kind, 9001, d)
    check_against(halfspace_depth(data, directions=23), least_deep(data, k, directions=23), k)


@pytest.mark.parametrize("change", [mixed, lambda rows: rows + 1e9, lambda rows: rows * [1e-9, 1, 1e9, 1]])
def test_the_rows_are_the_same_on_every_back_end_and_budget(backend, change):
    data = change(skewed(700, 4))
    directions = np.vstack([np.eye(4), np.ones(4)])
    with gpudepth.configure(threads=3, memory="64KiB"):
        found = least_deep(data, 12, directions=directions, backend=backend)
    check_against(halfspace_depth(data, directions=directions), found, 12)
    assert found.rows.tolist() == least_deep(data, 12, directions=directions, backend="numpy").rows.tolist()


@pytest.mark.parametrize(("n", "d", "k"), [(3000, 2, 40), (1500, 3, 100), (1500, 9, 30), (200, 3, 9), (500, 1, 7)])
def test_the_default_depths_are_those_of_ranking_all(n, d, k):
    data = skewed(n, d)
    found = least_deep(data, k)
    check_against(halfspace_depth(data), found, k)
    assert found.rows.tolist() == least_deep(data, n).rows[:k].tolist()


@pytest.mark.parametrize("kind", ["cauchy", "clusters", "tied", "rounded", "flat", "wild"])
def test_exact_planar_depths_are_those_of_ranking_all(kind):
    data = shaped(kind, 2500, 2)
    everyone = halfspace_depth(data)
    for k in (5, 2500):
        check_against(everyone, least_deep(data, k), k)


def test_the_default_depths_of_a_large_table_are_those_of_ranking_all(too_long_to_refine):  # noqa: F811
    everyone = halfspace_depth(too_long_to_refine)
    for k in (50, 6000):
        check_against(everyone, least_deep(too_long_to_refine, k), k)


@pytest.mark.parametrize("name", DEPTHS)
def test_any_depth_of_points_is_taken(name):
    data = skewed(40, 2)
    check_against(DEPTHS[name].run(data), least_deep(data, 5, depth=name), 5)


def test_options_come_beside_the_depth_or_with_it():
    data, weights = skewed(400, 3), np.arange(400) % 3
    check_against(
        halfspace_depth(data, weights=weights, directions=9), least_deep(data, 9, weights=weights, directions=9), 9
    )
    bound = depth_with("projection", scale="iqr")
    check_against(gpudepth.projection_depth(data, scale="iqr", seed=3), least_deep(data, 9, depth=bound, seed=3), 9)


def test_of_the_many_corners_of_the_hull_the_outliers_come_first():
    data = np.random.default_rng(0).normal(size=(2000, 20))
    data[-3:] *= [[4], [8], [6]]
    assert least_deep(mixed(data), 3).rows.tolist() == [1998, 1999, 1997]


def test_labels_and_missing_rows_are_honoured():
    frame = pd.DataFrame({"a": [np.nan, 0, 9, 1, 2, -4], "b": [0, 0, 9, 1, 2, -4]}, index=list("uvwxyz"))
    found = pickle.loads(pickle.dumps(least_deep(frame, 2, nan_policy="omit")))
    assert found.rows.tolist() == [2, 5]
    assert found.depth.to_dict() == {"w": 0.2, "z": 0.2}
    cube = xr.DataArray(frame.to_numpy()[1:], {"site": list("vwxyz")}, ("site", "column"))
    assert least_deep(cube, 2).depth.site.values.tolist() == ["w", "z"]


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (0, {}, "k must be a whole number"),
        (2.5, {}, "k must be a whole number"),
        (6, {}, "k is 6, but data has only 5 rows"),
        (1, {"depth": "modified-band"}, "depth must be one of"),
        (1, {"depth": "spatial", "directions": 5}, "directions has no use"),
    ],
)
def test_bad_arguments_are_refused(k, options, message):
    with pytest.raises(InputError, match=message):
        least_deep(skewed(5, 2), k, **options)
