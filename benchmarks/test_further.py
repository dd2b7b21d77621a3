"""The classical depths, trends and regression quantiles beside their peers, and the size and power of the tests."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import gpudepth
from benchmarks.peers import in_r
from benchmarks.samples import sample
from gpudepth import learn


@pytest.mark.parametrize(
    ("name", "peer", "n", "d"),
    [("mahalanobis", "Mahalanobis", 100_000, 10), ("zonoid", "zonoid", 1000, 3), ("peeling", "qhpeeling", 1000, 2)],
)
def test_a_depth_beside_ddalpha(race, name, peer, n, d):
    rows = sample("normal", n, d)
    found, ours = race.ours(partial(getattr(gpudepth, f"{name}_depth"), rows), rounds=2)
    expected, theirs = in_r("ddalpha", f"depth.{peer}(x, x)", rows, rounds=1)
    assert np.corrcoef(found, expected)[0, 1] > 0.999
    race.faster(
        f"{name} depth, {n:,} x {d}: differs by {np.abs(found - expected).max():.0e}", ours, "ddalpha", theirs, 1
    )


def test_many_trends(race):
    x, y = np.arange(60.0), sample("normal", 60, 20_000)
    found, ours = race.ours(partial(gpudepth.theil_sen, x, y, backend=race.backend), rounds=3)
    expected, theirs = race.other(lambda: np.array([stats.theilslopes(own, x) for own in y.T]), rounds=1)
    np.testing.assert_allclose([found.slope, *found.interval], expected.T[[0, 2, 3]], atol=1e-12)
    race.faster("Theil-Sen, 20,000 series of 60", ours, "a loop over theilslopes", theirs, 30)


@pytest.mark.parametrize("n", [1000, 100_000])
def test_a_regression_quantile(race, n):
    table = sample("normal", n, 6)
    found, ours = race.ours(partial(gpudepth.l1_regression, table[:, :5], table[:, 5], quantile=0.9), rounds=2)
    fit = 'for (k in 1:5) f <- rq.fit(cbind(1, x[, 1:5]), x[, 6], 0.9, method = "fn")$coefficients; f'
    expected, theirs = in_r("quantreg", f"{{{fit}}}", table, rounds=1)
    np.testing.assert_allclose(found.coefficients, expected, atol=1e-4)
    race.faster(f"Regression quantile, {n:,} x 5", ours, "quantreg", theirs / 5, 1)


def test_jobs_with_no_peer(race):
    plane, space = sample("normal", 100_000, 2), sample("normal", 2000, 4)
    x, ring = space[:, 0], plane / np.linalg.norm(plane, axis=1, keepdims=True)
    jobs = {
        "linearity_test, 2,000 bent": lambda: gpudepth.linearity_test(x, space[:, 1] + 0.1 * x**2),
        "linearity_test, 2,000 straight": lambda: gpudepth.linearity_test(x, space[:, 1]),
        "peeling depth, 100,000 x 2": lambda: gpudepth.peeling_depth(plane),
        "two centres of 100,000 points on a circle": lambda: learn.two_centres(ring),
        "exact LMS, 50 x 3": lambda: gpudepth.lms_regression(space[:50, :3], space[:50, 3]),
        "repeated median, 100 x 2": lambda: gpudepth.repeated_median(space[:100, :2], space[:100, 3]),
        "quantile regions, 2,000 x 2": lambda: gpudepth.quantile_regions(x, space[:, 2:], 0.1),
        "arrangement regions of 100 lines": lambda: gpudepth.arrangement_regions(space[:100, :3]),
    }
    for name, job in jobs.items():
        race.remark(name, f"  {race.other(job, rounds=1)[1]:.1f} s")


def rate(test, draws=200):
    rng = np.random.default_rng(0)
    return f"{100 * np.mean([test(rng).p_value <= 0.05 for _ in range(draws)]):.1f}"


def test_size_and_power(race):
    """The percentage of samples that are rejected at 5%."""
    changes = {"none": (1, 0), "shift": (1, 0.75), "spread": (1.5, 0)}
    for name, shape, options in [("points", (50, 2), {}), ("curves", (30, 20), {"depth": "modified-band"})]:
        for change, (gain, shift) in changes.items():

            def compared(rng, shape=shape, options=options, gain=gain, shift=shift):
                x, y = rng.normal(size=(2, *shape))
                return gpudepth.two_sample_test(x, gain * y + shift, permutations=39, **options)

            race.remark(f"two_sample_test, {name}, {change}", rate(compared))
    for law in ("normal", "standard_cauchy", "exponential", "lognormal"):
        test = partial(lambda law, rng: gpudepth.symmetry_test(getattr(rng, law)(size=(100, 2)), flips=39), law)
        race.remark(f"symmetry_test, {law}", rate(test))
    for n in (50, 500):
        pairs = np.random.default_rng(0).normal(size=(50, 2, n, 2))
        for depth in ("halfspace", "mahalanobis"):
            alarms = [np.mean([gpudepth.depth_rank(x, y + by, depth=depth) <= 0.05 for x, y in pairs]) for by in (0, 2)]
            race.remark(f"depth_rank at most 0.05, {depth}, n = {n}", f"{alarms[0]:.1%}; shifted by 2: {alarms[1]:.1%}")
