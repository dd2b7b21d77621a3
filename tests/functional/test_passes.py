"""Jobs that need several sums over the grid read the curves as seldom as they can."""

from dataclasses import dataclass, field, fields, replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpudepth import find_outliers, functional_boxplot, functional_depth, functional_outliers
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.bands import bands_of
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.problem import CurveOptions, CurveProblem

RANDOM = np.random.default_rng(0)
LONG = RANDOM.normal(size=(14, 2400)).cumsum(axis=1)
LONG[3, 700] += 300
WITH_GAPS = np.where(RANDOM.random(LONG.shape) < 0.05, np.nan, LONG)


@dataclass(frozen=True, kw_only=True)
class InThreeParts(CurveProblem):
    """Curves that are read as a batch job reads them. It notes each pass."""

    passes: list = field(default_factory=list)

    def over_parts(self, name, work, report, *, is_ordered, margin):
        self.passes.append(name)
        sample, step = self.sample, self.sample.data.size // 3
        for start in range(0, 3 * step, step):
            wide = slice(start, start + step + int(np.max(margin)))
            data, *others = (replace(own, values=own.values[:, wide], corner=(start,)) for own in sample.parts)
            own = replace(sample, data=data, others=others[0] if others else None, weights=sample.weights[wide])
            own = replace(own, whole_weight=sample.total_weight)
            part = CurveProblem(own, self.backend, self.data, self.queries, None, own_shape=(step,))
            yield np.arange(start, start + step), work(part, report)


def in_parts(curves, others=None, **options):
    problem = CurveProblem.of(curves, others, CurveOptions(**options))
    return InThreeParts(**{own.name: getattr(problem, own.name) for own in fields(problem)})


@pytest.mark.parametrize("rule", ["auto", "combined", "directional"])
@pytest.mark.parametrize("depth", ["halfspace", "modified-band"])
@pytest.mark.parametrize(("curves", "nan_policy"), [(LONG, "raise"), (WITH_GAPS, "omit"), (LONG[:, 600:900], "raise")])
def test_an_analysis_takes_one_pass_for_its_depths_its_ranking_and_its_flags(curves, nan_policy, depth, rule):
    problem = in_parts(curves, nan_policy=nan_policy)
    found = Analysis(CURVE_DEPTHS[depth], rule, has_summaries=True, takes_usual_boxplot=True).run(problem)
    boxplot = functional_boxplot(curves, nan_policy=nan_policy)
    assert found.ranking.median_row == boxplot.median_row
    assert len(problem.passes) == 1
    assert_allclose(found.depth, functional_depth(curves, depth=depth, nan_policy=nan_policy))
    assert_allclose(found.ranking.depths, boxplot.depth)
    assert_array_equal(found.data_outliers, functional_outliers(curves, method=rule, nan_policy=nan_policy).outliers)


def test_new_curves_and_their_history_share_that_pass():
    problem = in_parts(LONG[4:], LONG[:4], weights=np.arange(1, 11))
    found = Analysis(CURVE_DEPTHS["halfspace"], "auto", has_summaries=True).run(problem)
    assert len(problem.passes) == 1
    assert_allclose(found.ranking.depths, functional_depth(LONG[4:], weights=np.arange(1, 11)))
    assert_array_equal(found.outlier, find_outliers(LONG[:4], against=LONG[4:], curves=True).is_outlier)


@pytest.mark.parametrize(("curves", "nan_policy"), [(LONG, "raise"), (WITH_GAPS, "omit")])
def test_a_boxplot_takes_one_pass_to_rank_and_flag_and_one_for_its_bands(monkeypatch, curves, nan_policy):
    passes, over_parts = [], CurveProblem.over_parts

    def noted(problem, name, *arguments, **options):
        passes.append(name)
        return over_parts(problem, name, *arguments, **options)

    monkeypatch.setattr(CurveProblem, "over_parts", noted)
    found = functional_boxplot(curves, nan_policy=nan_policy)
    assert len(passes) == 2
    assert found.outliers.tolist() == [3]
    in_tiles = functional_boxplot(da.from_array(curves, (-1, 500)), nan_policy=nan_policy)
    for name in ("depth", "central", "whiskers", "outliers"):
        assert_allclose(getattr(in_tiles, name), getattr(found, name))


def test_bands_of_groups_that_overlap_are_each_group_s_own(backend):
    groups, mask = [np.arange(7), np.arange(4, 12), np.array([5]), np.array([], int)], np.arange(2400) % 9 == 0
    found = bands_of(in_parts(WITH_GAPS, nan_policy="omit", mask=mask, backend=backend), groups)[..., 0]
    for band, rows in zip(found, groups, strict=True):
        expected = [how.reduce(WITH_GAPS[rows], initial=np.nan) for how in (np.fmin, np.fmax)]
        assert_array_equal(band, np.where(mask, np.nan, expected))
