"""The verdicts do not depend on the back end, the tiles, the units, the order of the items or the other new items."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpudepth
from gpudepth import find_outliers
from gpudepth.algorithms.selection import select_backend
from gpudepth.functional.detection import rule
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.location.detection import tables
from tests.outliers.laws import CURVES, TABLES, with_gaps, with_shape


def spiked(shape, gaps=0.0):
    rng = np.random.default_rng(0)
    values = with_gaps(rng, rng.normal(size=shape) + 5 * rng.normal(size=shape[1:]), gaps)
    values[3, *(length // 3 for length in shape[1:])] = 60
    return values


CASES = {
    "table": (spiked((300, 4), 0.05), {}),
    "counts": (TABLES["counts"](np.random.default_rng(0), (40, 3)), {}),
    "curves": (with_shape(np.random.default_rng(0), "dip", 20, 1), {"curves": True}),
    "rounded curves": (CURVES["rounded"](np.random.default_rng(0), 20), {"curves": True}),
    "long curves": (spiked((70, 2500), 0.02), {"curves": True, "grid_weights": np.arange(2500) % 5}),
    "images": (spiked((12, 50, 41, 2)), {"domain_ndim": 2, "mask": np.eye(50, 41, 5)}),
}


def assert_same(found, expected):
    assert_array_equal(found.is_outlier, expected.is_outlier)
    assert_allclose(found.score, expected.score, atol=1e-6, rtol=1e-6)
    assert_allclose(found.p_value, expected.p_value, atol=1e-6)
    assert found.episodes == expected.episodes


@pytest.mark.parametrize("name", ["table", "counts", "curves", "rounded curves"])
def test_every_back_end_gives_the_same_verdicts(backend, name):
    data, options = CASES[name]
    data = data[:20]
    assert_same(find_outliers(data, backend=backend, **options), find_outliers(data, backend="numpy", **options))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("has_history", [False, True])
def test_dask_and_a_small_budget_give_the_same_verdicts(name, has_history):
    data, options = CASES[name]

    def verdicts(held):
        if has_history:
            return find_outliers(held(data[:5]), against=held(data[5:]), **options)
        return find_outliers(held(data), **options)

    expected = verdicts(np.asarray)
    assert_same(
        verdicts(lambda array: da.from_array(array, (-1, *(1 + side // 7 for side in array.shape[1:])))), expected
    )
    with gpudepth.configure(memory="300kB"):
        assert_same(verdicts(np.asarray), expected)


@pytest.mark.parametrize("name", ["long curves", "images"])
def test_a_spike_on_a_long_grid_is_found_and_placed(name):
    data, options = CASES[name]
    found = find_outliers(data, **options)
    episode, place = found.episodes[0], np.array(data.shape[1:3]) // 3
    assert np.flatnonzero(found.is_outlier).tolist() == [3]
    assert episode.direction == "above"
    assert ((episode.start <= place) & (place <= episode.end)).all()
    assert np.max(np.subtract(episode.end, episode.start)) < 5


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("change", [lambda x: x * 1e-9, lambda x: x * 1e200, lambda x: x + 1e9, np.float32])
def test_units_and_offsets_do_not_change_the_flags(name, change):
    data, options = CASES[name]
    assert_array_equal(find_outliers(change(data), **options).is_outlier, find_outliers(data, **options).is_outlier)


@pytest.mark.parametrize("curves", [False, True])
def test_the_order_of_the_items_does_not_matter(curves):
    data = spiked((600, 6))
    assert_allclose(find_outliers(data[::-1], curves=curves).score[::-1], find_outliers(data, curves=curves).score)


@pytest.mark.parametrize("curves", [False, True])
def test_a_new_item_is_judged_alone(curves):
    data = spiked((50, 12), 0.1)
    together = find_outliers(data[:6], against=data[6:], curves=curves).p_value
    assert_allclose([find_outliers(item, against=data[6:], curves=curves).p_value[0] for item in data[:6]], together)


def test_a_state_is_plain_arrays_that_judge_alike_once_saved(tmp_path):
    def saved(state):
        np.savez(tmp_path / "state.npz", **state)
        return dict(np.load(tmp_path / "state.npz", allow_pickle=False))

    data, backend = spiked((40, 12), 0.1), select_backend("cpu")
    problem = CurveProblem.of(data[6:], data[:6], CurveOptions(nan_policy="omit"))
    of_curves = rule.judge(saved(rule.fit(problem)), problem).judgement
    of_rows = tables.judge(saved(tables.fit(data[6:], backend)), data[:6], backend)
    assert_array_equal(of_curves.p_value, find_outliers(data[:6], against=data[6:], curves=True).p_value)
    assert_array_equal(of_rows.p_value, find_outliers(data[:6], against=data[6:]).p_value)


@pytest.mark.parametrize("points", [40, 3000])
def test_nothing_is_read_where_the_grid_has_no_weight(points):
    data, mask = spiked((20, points)), np.arange(points) == points // 3
    other = np.where(mask, np.inf, data)
    assert_same(*(find_outliers(own, curves=True, mask=mask) for own in (data, other)))
    assert not find_outliers(data, curves=True, mask=mask).is_outlier[3]
    with pytest.raises(gpudepth.InputError, match=f"infinity at curve 0, grid point {points // 3}"):
        find_outliers(other, curves=True)


def test_a_curve_with_no_value_is_an_error_unless_the_problem_is_lenient():
    data = spiked((20, 12))
    data[5] = np.nan
    with pytest.raises(gpudepth.InputError, match="curve 5"):
        rule.judge_within(CurveProblem.of(data, None, CurveOptions(nan_policy="omit")))
    assert np.flatnonzero(np.isnan(find_outliers(data, curves=True).p_value)).tolist() == [5]
