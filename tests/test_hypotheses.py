"""Depth ranks, and the size and the power of the tests that are calibrated by simulation."""

import numpy as np
import pytest

import gpudepth
from gpudepth.regression.deepest import count_of_a_deep_line
from gpudepth.simulation import p_value


def test_the_statistic_is_the_lesser_mean_rank():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 2)) * np.array([1, 2])[:, None, None]
    ranks = [
        np.mean(gpudepth.mahalanobis_depth(a) <= gpudepth.mahalanobis_depth(a, b)[:, None]) for a, b in ((x, y), (y, x))
    ]
    assert gpudepth.two_sample_test(x, y, depth="mahalanobis", permutations=9).statistic == pytest.approx(min(ranks))


@pytest.mark.parametrize(("shape", "options"), [((30, 2), {}), ((20, 15), {"depth": "modified-band"})])
def test_two_samples_of_one_law_are_seldom_rejected_and_others_mostly(shape, options):
    pairs = np.random.default_rng(0).exponential(size=(40, 2, *shape))

    def rejected(x, y):
        return gpudepth.two_sample_test(x, y, permutations=19, **options).p_value <= 0.1

    assert np.mean([rejected(x, y) for x, y in pairs]) <= 0.25
    assert np.mean([rejected(x, 3 * y) for x, y in pairs[:10]]) >= 0.9
    assert np.mean([rejected(x, y + 2) for x, y in pairs[:10]]) >= 0.9


def test_symmetry_about_any_point_has_its_size_and_some_power():
    rng = np.random.default_rng(0)

    def rate(law, count):
        return np.mean([gpudepth.symmetry_test(law(size=(100, 2)), flips=39).p_value <= 0.1 for _ in range(count)])

    assert rate(rng.normal, 30) <= 0.25 < rate(rng.exponential, 20)
    assert gpudepth.symmetry_test(rng.lognormal(size=(400, 3)), flips=39).p_value < 0.05


def test_simulations_stop_once_enough_are_as_extreme():
    outcomes = iter(np.arange(1000) % 4 == 3)
    assert p_value(lambda count: np.array([next(outcomes) for _ in range(count)]), 999, 7) == 0.25
    assert len(list(outcomes)) > 790
    assert p_value(lambda count: np.zeros(count, bool), 99, 7) == 0.01


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_line_is_nearly_deepest_and_never_deeper(seed):
    rng = np.random.default_rng(seed)
    x, errors = rng.exponential(size=150).round(seed % 3), rng.normal(size=150)
    assert 0 <= round(150 * gpudepth.deepest_regression(x, errors).depth) - count_of_a_deep_line(x, errors) <= 4
