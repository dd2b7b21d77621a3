"""The rule keeps its stated rate on clean data, and finds what is plain."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from gpudepth import find_outliers
from tests.outliers.laws import CURVES, GRID, POINTS, SHAPES, TABLES, rough, smooth, with_gaps, with_shape


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def flagged(data, **options):
    return np.flatnonzero(find_outliers(data, **options).is_outlier).tolist()


@pytest.mark.parametrize(("n", "samples"), [(10, 15), (30, 6), (200, 2)])
def test_clean_curves_are_seldom_flagged(rng, n, samples):
    rates = {
        name: np.mean([find_outliers(law(rng, n), curves=True).is_outlier for _ in range(samples)])
        for name, law in CURVES.items()
    }
    assert max(rates.values()) <= 0.06, rates
    assert np.mean(list(rates.values())) <= 0.02, rates


@pytest.mark.parametrize("law", TABLES)
@pytest.mark.parametrize(("shape", "samples"), [((15, 3), 40), ((100, 4), 8), ((2000, 8), 1)])
def test_clean_rows_are_seldom_flagged(rng, law, shape, samples):
    assert np.mean([find_outliers(TABLES[law](rng, shape)).is_outlier for _ in range(samples)]) <= 0.025


@pytest.mark.parametrize("law", ["one lognormal column", "one column of rain"])
def test_one_long_tail_among_normal_columns_keeps_the_rate(rng, law):
    assert np.mean([find_outliers(TABLES[law](rng, (1500, 4))).is_outlier for _ in range(4)]) <= 0.013


def test_far_values_in_one_column_are_not_taken_for_a_long_tail(rng):
    rows = rng.normal(size=(1000, 4))
    rows[:100, 0] = rng.uniform(6, 30, 100)
    assert find_outliers(rows).is_outlier[:100].all()


def test_a_wild_value_in_a_long_tail_is_flagged(rng):
    rows = TABLES["one lognormal column"](rng, (1500, 4))
    rows[0, 0] = 500
    verdicts = find_outliers(rows)
    assert verdicts.is_outlier[0]
    assert verdicts.score.argmax() == 0


@pytest.mark.parametrize("law", TABLES)
def test_new_clean_rows_are_flagged_at_the_stated_rate(rng, law):
    def flags():
        return find_outliers(
            TABLES[law](rng, (200, 4)), against=TABLES[law](rng, (60, 4)), false_alarms=0.05
        ).is_outlier

    assert np.mean([flags() for _ in range(10)]) <= 0.08


@pytest.mark.parametrize("law", sorted(CURVES.keys() - {"gaps"}))
def test_new_clean_curves_are_flagged_at_the_stated_rate(rng, law):
    found = [find_outliers(CURVES[law](rng, 100), against=CURVES[law](rng, 60), curves=True) for _ in range(12)]
    assert np.mean([own.p_value <= 0.05 for own in found]) <= 0.08
    assert np.mean([own.is_outlier for own in found]) <= 0.025


@pytest.mark.parametrize("law", ["white noise", "smooth", "shifted peaks", "nights and seasons"])
def test_a_gap_is_no_reason_for_a_flag(rng, law):
    partial, whole, within = [], [], []
    for stop in (7, 20, 24, 40) * 2:
        history, new = CURVES[law](rng, 60), CURVES[law](rng, 60)
        cut = np.where(np.arange(POINTS) < stop, new, np.nan)
        partial.append(find_outliers(cut, against=history, curves=True).p_value <= 0.05)
        whole.append(find_outliers(new, against=with_gaps(rng, history, 0.3), curves=True).p_value <= 0.05)
        within.append(find_outliers(np.vstack([cut[:15], history]), curves=True).is_outlier[:15])
    assert np.mean(partial) <= 0.08
    assert np.mean(whole) <= 0.08
    assert np.mean(within) <= 0.04


def test_a_partly_recorded_day_is_judged_on_its_part(rng):
    history, today = rng.normal(size=(100, POINTS)) + 20 * GRID, rng.normal(size=(2, POINTS)) + 20 * GRID
    today[1] += 2.5
    today[:, 9:] = np.nan
    found = find_outliers(today, against=history, curves=True)
    assert found.is_outlier.tolist() == [False, True]
    assert all(episode.direction == "above" and episode.end < 9 for episode in found.episodes)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_found(rng, shape):
    assert np.mean([find_outliers(with_shape(rng, shape, 60, 3), curves=True).is_outlier[:3] for _ in range(10)]) >= 0.9


@pytest.mark.parametrize("n", [6, 8, 20, 60])
@pytest.mark.parametrize("curves", [False, True])
def test_a_huge_spike_is_flagged_in_a_small_sample_and_by_a_short_history(rng, n, curves):
    items = rough(rng, n + 1)
    items[0, 20] += 1000
    assert find_outliers(items, curves=curves).p_value[0] <= 0.002
    assert flagged(items[:1], against=items[1:], curves=curves) == [0]


@pytest.mark.parametrize("curves", [False, True])
def test_a_like_group_does_not_hide_itself(rng, curves):
    items = smooth(rng, 100) if curves else rng.normal(size=(100, 4))
    items[:15] = items[0] + 0.1 * items[:15]
    items[:15, -items.shape[1] // 4 :] += 10
    assert flagged(items, curves=curves)[:15] == list(range(15))


@pytest.mark.parametrize("stuck", [slice(None), slice(10, 24)])
def test_a_frozen_sensor_is_found(rng, stuck):
    days = (6 + 0.5 * rng.normal(size=(30, POINTS))).round(2)
    days[17, stuck] = 6.0
    found = find_outliers(days, curves=True)
    assert list(found.episodes) == [(17, 0, *np.arange(POINTS)[stuck][[0, -1]], "flat")]


def test_a_column_that_never_moved_is_judged_by_any_move_but_rounding(rng):
    rows = np.column_stack([rng.normal(size=(102, 2)).clip(-1, 1), np.full(102, 100.0)])
    rows[:2, 2] = 100.00000000000001, 100.5
    assert flagged(rows) == [1]
    assert flagged(rows[:2], against=rows[2:]) == [1]


@pytest.mark.parametrize(
    ("n", "moved", "is_flagged"), [(30, 1, True), (100, 3, True), (20, 3, False), (100, 10, False)]
)
@pytest.mark.parametrize("curves", [False, True])
def test_among_equal_items_only_a_rare_departure_is_flagged(n, moved, is_flagged, curves):
    items = np.zeros((n, 12))
    items[range(moved), range(moved)] = 5
    assert flagged(items, curves=curves) == (list(range(moved)) if is_flagged else [])


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("curves", [False, True])
def test_too_few_items_get_no_flag(rng, n, curves):
    items = rng.normal(size=(n, 5))
    items[0] += 1e6
    assert flagged(items, curves=curves) == []


@pytest.mark.parametrize(("shape", "size", "least_share"), [((50, 3), 6, 0.75), ((50, 3), 8, 0.9), ((200, 5), 6, 0.95)])
def test_a_plain_outlier_among_normal_rows_is_flagged(rng, shape, size, least_share):
    samples = rng.normal(size=(60, *shape))
    samples[:, 0, 0] = size
    assert np.mean([find_outliers(rows).is_outlier[0] for rows in samples]) >= least_share


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_mostly_found_among_ten_curves(rng, shape):
    found = [find_outliers(with_shape(rng, shape, 10, 1), curves=True).is_outlier[0] for _ in range(30)]
    assert np.mean(found) >= 0.8


@pytest.mark.parametrize("n", [4, 5, 7])
@pytest.mark.parametrize(("points", "curves"), [(1, False), (24, True), (3000, True)])
def test_a_huge_spike_is_flagged_among_very_few(rng, n, points, curves):
    items = rng.normal(size=(n, points))
    items[0, points // 2] += 1000
    assert 0 in flagged(items, curves=curves)


def test_long_curves_with_heavy_tails_are_seldom_flagged(rng):
    assert np.mean([find_outliers(rng.lognormal(size=(50, 1500)), curves=True).is_outlier for _ in range(8)]) <= 0.03


def test_whole_curves_are_judged_fairly_among_many_that_share_a_gap(rng):
    waves = np.sin(np.outer(np.arange(1, 7), np.linspace(0, 3, 1500)) + np.arange(6)[:, None])
    samples = rng.normal(size=(10, 40, 6)) @ waves
    samples[:, 10:, 400:1100] = np.nan
    assert np.mean([find_outliers(curves, curves=True).is_outlier[:10] for curves in samples]) <= 0.03
    samples[0, 3, 700] += 30
    assert 3 in flagged(samples[0], curves=True)


def test_scattered_gaps_in_long_counts_are_no_reason_for_a_flag(rng):
    def p_values():
        new = with_gaps(rng, rng.poisson(0.3, (25, 9000)), 0.1)
        return find_outliers(new, against=rng.poisson(0.3, (60, 9000)), curves=True).p_value

    assert np.mean([p_values() <= 0.05 for _ in range(4)]) <= 0.08


def test_a_channel_that_is_rounded_more_than_its_history_is_not_stuck(rng):
    days = 0.004 * rng.normal(size=(130, POINTS)) + 0.05 * GRID
    found = find_outliers(days[:30].round(2), against=days[30:], curves=True)
    assert "flat" not in {episode.direction for episode in found.episodes}


def test_noise_is_called_rough_and_a_raised_patch_is_not(rng):
    curves, fields = rng.normal(size=(60, POINTS)), gaussian_filter(rng.normal(size=(30, 60, 80)), (0, 3, 3))
    curves[0] *= 2.5
    fields[0, 20:30, 50:60] += 0.8
    assert find_outliers(curves, curves=True).reason[0] == "rougher than the others from 0 to 47"
    assert [own.direction for own in find_outliers(fields, domain_ndim=2).episodes if own.item == 0] == ["above"]


def test_faults_on_a_long_grid_are_found_and_named(rng):
    points = np.arange(6000)
    curves = rng.normal(size=(40, 6000)) + 3 * np.sin(points / 5)
    curves[0, 1200:1800] -= 8
    curves[1, 3000:3300] = curves[1, 3000]
    curves[2] += 0.6 * rng.normal(size=6000)
    curves[3:9] = with_gaps(rng, curves[3:9], 0.3)
    found = find_outliers(curves, curves=True)
    assert [(own.item, own.start // 100, own.direction) for own in found.episodes] == [
        (0, 12, "below"),
        (1, 30, "flat"),
        (2, 0, "rough"),
    ]


@pytest.mark.parametrize("n", [500, 4000])
def test_the_edges_of_evenly_spread_data_are_seldom_flagged(rng, n):
    assert len(flagged(rng.random((n, 1)))) <= 0.025 * n
    one_factor = np.sin(6 * GRID) + rng.random((n, 1)) * (1 + GRID)
    assert len(flagged(one_factor + 0.05 * rng.normal(size=one_factor.shape), curves=True)) <= 0.025 * n
