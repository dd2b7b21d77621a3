import numpy as np
import pytest
from scipy import stats

from benchmarks.samples import sample
from gpudepth import deepest_regression, repeated_median, theil_sen


def line(n, kind="normal"):
    x, noise = sample(kind, n, 2).T
    return x, 1 + 2 * x + noise


@pytest.mark.parametrize(
    ("job", "fit", "peer", "goal"),
    [("Theil-Sen", theil_sen, stats.theilslopes, 100), ("Repeated median", repeated_median, stats.siegelslopes, 20)],
)
def test_slopes_beside_scipy(race, backend, job, fit, peer, goal):
    x, y = line(10_000)
    found, ours = race.ours(lambda: fit(x, y, backend=backend))
    expected, theirs = race.other(lambda: peer(y, x))
    assert found.slope == pytest.approx(expected.slope, rel=1e-12)
    race.faster(job, ours, peer.__name__, theirs, goal)
    x, y = line(1_000_000)
    found, large = race.other(lambda: fit(x, y, backend=backend), rounds=1)
    race.remark(f"{job}: 1,000,000 rows", f"  {large:.1f} s")


@pytest.mark.parametrize("kind", ["normal", "Cauchy"])
def test_the_deepest_line(race, backend, kind):
    x, y = line(100_000, kind)
    found, ours = race.ours(lambda: deepest_regression(x, y, backend=backend), rounds=2)
    _, theirs = race.other(lambda: stats.siegelslopes(y[:10_000], x[:10_000]))
    np.testing.assert_allclose(found.coefficients, [1, 2], atol=0.03)
    detail = f"{ours:.2f} s; siegelslopes of 10,000 {theirs:.2f} s"
    race.note(f"Deepest line of 100,000, {kind}", detail, ours / theirs, at_most=2)
