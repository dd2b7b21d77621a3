"""Rank histograms and the p-values of trends, beside the loops that one would write."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import gpudepth


def test_a_rank_histogram(race):
    pools = np.random.default_rng(0).normal(size=(5000, 21, 48)).cumsum(axis=2)

    def by_numpy():
        ranks = stats.rankdata(pools, axis=1)
        depths = ((ranks - 1) * (21 - ranks)).sum(axis=2)
        return (depths < depths[:, :1]).sum(axis=1)

    job = partial(gpudepth.rank_histogram, pools[:, 1:], pools[:, 0], backend=race.backend)
    (found, ours), (expected, theirs) = race.ours(job, rounds=3), race.other(by_numpy)
    assert np.mean(found.ranks == expected) > 0.98  # but for ties
    race.faster("Rank histogram, 5,000 cases of 20 x 48", ours, "SciPy's ranks", theirs, 3)


def test_the_p_values_of_many_trends(race):
    years, y = pd.date_range("1960", periods=60, freq="YS"), np.random.default_rng(0).normal(size=(60, 5000))

    def by_scipy():
        return [(stats.theilslopes(own).slope, stats.kendalltau(np.arange(60), own).pvalue) for own in y.T]

    found, ours = race.ours(partial(gpudepth.theil_sen, years, y, backend=race.backend), rounds=3)
    expected, theirs = race.other(by_scipy, rounds=1)
    assert (found.p_value >= np.array(expected)[:, 1] - 1e-9).all()
    race.faster("Trends with p-values, 5,000 series of 60", ours, "a loop over SciPy", theirs, 30)


@pytest.mark.parametrize("steps", [20, 50, 200])
def test_the_size_and_power_of_trends(race, steps):
    """The series are first-order autoregressions. For the power they rise by two standard deviations."""
    rng = np.random.default_rng(0)

    def rejected(series):
        return gpudepth.theil_sen(np.arange(steps), series, autocorrelation=True, backend=race.backend).p_value <= 0.05

    details = ""
    for phi in (0, 0.4, 0.8):
        series = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(100 + steps, 4000)), axis=0)[100:]
        size, power = rejected(series).mean(), rejected(series + np.linspace(0, 2, steps)[:, None]).mean()
        details += f"  phi {phi}: size {size:.1%}, power {power:.0%};"
        assert size < 0.07
    walks = rng.normal(size=(steps, 4000)).cumsum(axis=0)
    race.remark(f"Trends at 5%, {steps} steps", f"{details}  random walks {rejected(walks).mean():.1%}")
