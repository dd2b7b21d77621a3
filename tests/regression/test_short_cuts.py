"""Each quick way to a regression's depth or fit gives what the plain way does."""

import numpy as np
import pytest

from gpudepth import (
    InputError,
    arrangement_depth,
    arrangement_regions,
    configure,
    l1_regression,
    regression_depth,
    repeated_median,
    theil_sen,
)
from gpudepth.regression import l1, slopes
from gpudepth.regression.fit import Observations
from gpudepth.regression.line_grid import line_grid_depths
from gpudepth.regression.subdivision import Subdivision


def regressors(kind, n, p):
    normal = np.random.default_rng(0).normal(size=(n, p))
    return {
        "skewed": np.exp(normal),
        "rounded": np.exp(normal).round(),
        "dummies": (normal > 0.5) * 1.0,
        "far": np.where(normal > 2.5, 1e30, normal + 1e9),
    }[kind]


@pytest.mark.parametrize("kind", ["skewed", "rounded", "dummies", "far"])
def test_the_turns_that_are_ruled_out_would_lower_no_count(fast_backend, kind):
    random, x = np.random.default_rng(1), regressors(kind, 700, 3)
    y = (x.sum(axis=1) + random.normal(size=700)).round()
    fits = np.array([0, 1, 1, 1]) + random.normal(size=(19, 4)) * np.geomspace(1e-3, 1, 19)[:, None]
    fits[0] = 0, 1, 1, 1
    hyperplanes = np.column_stack([np.ones(700), x, y]) * random.choice([-1, 1], (700, 1))
    for depth in (lambda **o: regression_depth(x, y, fits, **o), lambda **o: arrangement_depth(hyperplanes, fits, **o)):
        assert depth(directions=60, backend=fast_backend).tolist() == depth(directions=60, backend="numpy").tolist()


@pytest.mark.parametrize("kind", ["skewed", "rounded", "far"])
@pytest.mark.parametrize("intercepts", [np.arange(-20, 21) / 10, np.arange(5, -5, -1.0), np.array([0.5])])
def test_a_grid_of_lines_has_the_depth_of_each(quick_backend, kind, intercepts):
    x = regressors(kind, 200, 1)[:, 0]
    y, tilts = (x + np.random.default_rng(1).normal(size=200)).round(1), np.arange(6, 14) / 10
    fits = [(intercept, slope) for intercept in intercepts for slope in tilts]
    found = line_grid_depths(Observations.of(x, y, quick_backend), tilts, intercepts)
    assert found.ravel().tolist() == regression_depth(x, y, fits).tolist()


@pytest.mark.parametrize("kind", ["skewed", "rounded", "dummies"])
@pytest.mark.parametrize("quantile", [0.5, 0.97])
def test_pooling_far_rows_leaves_the_least_sum(kind, quantile, monkeypatch):
    random, x = np.random.default_rng(1), regressors(kind, 9000, 2)
    x[3:, 1] = 0 if kind == "dummies" else x[3:, 1]  # a rare category
    x[0, 1], y = 1, random.poisson(1 + x[:, 0]) * random.choice([1, 1.5], 9000)
    options = {"quantile": quantile, "weights": random.integers(0, 4, 9000) + (np.arange(9000) < 3)}
    pooled = l1_regression(x, y, **options)
    monkeypatch.setattr(l1, "_by_pooling", l1._solve)
    assert pooled.objective == pytest.approx(l1_regression(x, y, **options).objective, rel=1e-9)


def test_crossings_that_round_to_one_float_stay_apart():
    through_one_point = arrangement_regions([[3, 0, 1], [0, 3, 1], [3, 3, 2]], extent=(0, 1, 0, 1))
    nearly = arrangement_regions([[3, 0, 1], [0, 3, 1], [1, 1, 2 / 3]], extent=(0, 1, 0, 1))
    assert [len(region.points) for region in through_one_point] == [0, 1, 1]
    assert [len(region.points) for region in nearly] == [0, 3]
    assert 0 < nearly[0].volume < 1e-30


def test_lines_whose_crossings_would_not_fit_are_refused_unless_the_budget_has_room(monkeypatch):
    lines = np.random.default_rng(0).normal(size=(2500, 3))
    with configure(memory="64KiB"):
        assert arrangement_regions(lines[:30], 1)[0].volume > 0
    monkeypatch.setattr(Subdivision, "of", lambda *_: 1 / 0)
    with pytest.raises(InputError, match=r"2,500 lines would take up to 2 GB.*memory='2GB'"):
        arrangement_regions(lines)
    with configure(memory="2GB"), pytest.raises(ZeroDivisionError):
        arrangement_regions(lines, extent=(0, 1, 0, 1))


@pytest.mark.parametrize("kind", ["skewed", "rounded", "far"])
@pytest.mark.parametrize("n", [7, 120])
def test_few_rows_get_the_slopes_that_selection_gives(kind, n, monkeypatch):
    x = regressors(kind, n, 1)[:, 0]
    y = (x + np.random.default_rng(1).normal(size=n)).round(1)

    def numbers():
        return [*theil_sen(x, y).coefficients, *theil_sen(x, y).interval, *repeated_median(x, y).coefficients]

    from_all_pairs = numbers()
    monkeypatch.setattr(slopes, "_MOST_ROWS_FOR_ALL_PAIRS", 0)
    assert from_all_pairs == pytest.approx(numbers(), rel=1e-14)
