"""Rank histograms and the p-values of trends, beside the loops that one would write."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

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
