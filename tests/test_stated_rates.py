"""Every named rule and test, on clean data of the kinds that make false alarms likely.

Each limit is the stated rate with room for the chance of so small a simulation, which is seeded.
"""

import numpy as np
import pytest

import gpudepth
from gpudepth import InputError, learn
from gpudepth.functional.outliers import local_outlyingness, outlier_rule
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.progress import silent

TIME = np.linspace(0, 1, 24)


def walks(rng, n):
    return rng.normal(size=(n, 1)) + rng.normal(0, 0.3, (n, len(TIME))).cumsum(axis=1)


def peaks(rng, n):
    return np.exp(-(((TIME - rng.normal(0.5, 0.03, (n, 1))) / 0.07) ** 2)) * rng.normal(1, 0.1, (n, 1))


def solar_days(rng, n):
    sun = np.maximum(0, rng.uniform(-0.3, 0.3, (n, 1)) - np.cos(2 * np.pi * TIME))
    return (500 * sun * np.clip(0.8 + 0.2 * walks(rng, n), 0.1, 1)).round()


def seasons_with_gaps(rng, n):
    starts, lengths = rng.random((n, 1)), rng.choice([0, 0, 0.3], (n, 1))
    return np.where((starts < TIME) & (starts + lengths > TIME), np.nan, 10 * np.sin(6 * TIME) + walks(rng, n))


LAWS = {
    "normal": lambda rng, n: rng.normal(size=(n, len(TIME))),
    "counts": lambda rng, n: rng.poisson(0.4, (n, len(TIME))).astype(float),
    "rounded": lambda rng, n: walks(rng, n).round(),
    "mostly zero": lambda rng, n: np.where(rng.random((n, len(TIME))) < 0.2, rng.gamma(1, 5, (n, len(TIME))), 0),
    "peaks": peaks,
    "nights": solar_days,
    "gaps": seasons_with_gaps,
}
RULES = dict.fromkeys(["directional", "adjusted", "stahel-donoho", "bagdistance"], 0.1)
RULES |= {"magnitude-shape": 0.1, "outliergram": 0.08, "muod": 0.14, "combined": 0.06}


def flags(method, data, new=None):
    problem = CurveProblem.of(data, new, CurveOptions(nan_policy="omit"))
    request = local_outlyingness(problem, method, None, 0).request
    return outlier_rule(method, request).run(problem, silent)[2].is_flagged


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("method", sorted(RULES))
def test_a_rule_flags_few_clean_curves(method, law):
    rng, draw = np.random.default_rng(0), LAWS[law]
    assert np.mean([flags(method, draw(rng, 8)) for _ in range(12)]) <= RULES[method]
    assert np.mean([flags(method, draw(rng, 100)) for _ in range(2)]) <= RULES[method]
    assert np.mean(flags(method, draw(rng, 200), draw(rng, 200))) <= RULES[method]


@pytest.mark.parametrize("method", sorted(RULES))
def test_long_new_curves_are_not_flagged_for_being_new(method):
    data, new = np.split(np.random.default_rng(0).normal(size=(80, 1500)), [20])
    new[0] += 3 * np.sin(np.arange(1500) / 50)
    found = flags(method, data, new)
    assert found[0] or method == "muod"
    assert found[1:].mean() <= 0.15
    with pytest.raises(InputError, match="by 10 or more, and there are 9"):
        flags(method, data[:9], new)


def envelope(curves):
    found = gpudepth.global_envelope(curves[:21], nan_policy="omit")
    assert found.p_value <= 0.05 or not found.outside.any()
    return found.p_value <= 0.05


def envelope_of_a_short_curve(curves):
    curves[0, 12:] = np.nan
    return gpudepth.global_envelope(curves, nan_policy="omit").p_value <= 0.05


def trend(curves):
    low, high = gpudepth.theil_sen(np.arange(3), curves[:3], nan_policy="omit").interval
    return np.mean((low > 0) | (high < 0))


def points(curves):
    pairs = curves[:, [6, 12]]
    return pairs[~np.isnan(pairs).any(axis=1)]


def two_samples(curves):
    return gpudepth.two_sample_test(*np.array_split(points(curves), [8]), permutations=19).p_value <= 0.05


def symmetry(curves):
    differences = points(curves[:20] - curves[20:]) + 0.5
    return gpudepth.symmetry_test(differences, flips=19).p_value <= 0.05


def linearity(curves):
    values = points(curves)[:10, 0]
    return gpudepth.linearity_test(np.arange(len(values)), values, simulations=19).p_value <= 0.05


def detector(curves):
    rows = points(curves)
    return np.mean(learn.DepthOutlierDetector("projection", contamination=0.05).fit(rows[:12]).predict(rows[12:]) < 0)


SLOW_TESTS = {linearity: 3, symmetry: 10, detector: 10}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "rejects", [envelope, envelope_of_a_short_curve, trend, two_samples, symmetry, linearity, detector]
)
def test_a_test_at_five_percent_seldom_rejects_what_is_true(rejects, law):
    rng = np.random.default_rng(0)
    outcomes = [rejects(LAWS[law](rng, 40)) for _ in range(SLOW_TESTS.get(rejects, 20))]
    assert np.sum(outcomes) <= 1 + 0.1 * len(outcomes)


def test_an_envelope_compares_the_curves_where_the_first_was_observed():
    curves = np.random.default_rng(0).normal(size=(40, 30))
    curves[0, 10:] = np.nan
    expected = gpudepth.global_envelope(curves[:, :10]).depth
    assert gpudepth.global_envelope(curves, nan_policy="omit").depth == pytest.approx(expected)


@pytest.mark.parametrize(("levels", "d"), [(4, 2), (2, 1), (2, 3)])
def test_a_large_symmetric_sample_of_a_few_levels_is_seldom_rejected(levels, d):
    samples = np.random.default_rng(0).integers(levels, size=(10, 300, d))
    assert sum(gpudepth.symmetry_test(rows, flips=19).p_value <= 0.05 for rows in samples) <= 2


def test_long_curves_that_count_themselves_are_still_told_apart():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 10, 200))
    assert gpudepth.two_sample_test(x, y + 100, depth="halfspace", curves=True, permutations=39).p_value <= 0.05
    curves, classes = np.vstack([rng.normal(size=(15, 365)), rng.normal(0.5, 1, (60, 365))]), [0] * 15 + [1] * 60
    for kind in (learn.DDClassifier, learn.DistanceSpaceClassifier):
        assert kind(curves=True).fit(curves, classes).predict(rng.normal(size=(100, 365))).mean() <= 0.15
