"""A column's long tail is shortened before rows are judged, whatever else the table holds."""

import numpy as np
import pytest

from gpudepth import find_outliers


def with_one_long_tail(rng, n):
    rows = rng.normal(size=(n, 4))
    rows[:, 0] = np.exp(rows[:, 0])
    return rows


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("count", "value"), [(1, 9999), (1, 1e30), (15, 200)])
def test_a_few_wild_values_leave_the_rate_of_a_long_tail_as_it_was(side, count, value):
    rng = np.random.default_rng(0)
    rates = []
    for _ in range(4):
        rows = with_one_long_tail(rng, 1500)
        rows[:count, 0] = value
        is_outlier = find_outliers(side * rows).is_outlier
        assert is_outlier[:count].all()
        rates.append(is_outlier[count:].mean())
    assert np.mean(rates) <= 0.013


def test_each_group_has_the_tails_that_it_has_alone():
    groups = with_one_long_tail(np.random.default_rng(0), 1200).reshape(4, 300, 4)
    groups[0, :, 1] = 0.1
    groups[1] *= -1e200
    groups[2, ::7, 0] = np.nan
    together = find_outliers(groups.reshape(-1, 4), by=np.arange(4).repeat(300))
    np.testing.assert_allclose(together.score, np.concatenate([find_outliers(rows).score for rows in groups]))
