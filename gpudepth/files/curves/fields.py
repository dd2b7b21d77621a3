"""The results of `gpudepth curves` that have the size of the grid, gathered from its groups."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import is_single, to_host
from gpudepth.files.curves.given import CurveInput
from gpudepth.functional.analysis import Analysis, Findings
from gpudepth.functional.problem import CurveProblem


class GatheredFields:
    """The summaries and the local outlyingness, as far as they are wanted. They are NaN until a group is added."""

    def __init__(self, given: CurveInput, analysis: Analysis, *, has_summaries: bool, has_local: bool) -> None:
        self._given, self._analysis = given, analysis
        data, by = given.ensemble.parts[0], given.by
        groups, dtype = (len(by.rows),) if by and by.rows else (), np.float32 if is_single(data) else np.float64
        self.fields: dict[str, NDArray[Any]] = {}
        self.median_rows = [-1] * (by.count if by else 1) if has_summaries else None
        if has_summaries:
            for name, bounds in (("median", ()), ("central", (2,)), ("whiskers", (2,))):
                self.fields[name] = np.full((*groups, *bounds, *data.shape[1:]), np.nan, dtype)
        if has_local:
            self.fields["local"] = np.full((len(given.queries.kept), *given.ensemble.domain), np.nan, np.float32)

    def add(self, number: int, problem: CurveProblem, found: Findings) -> None:
        """Fills in the fields of the group of that number."""
        if np.isnan(found.depth).all():
            return
        by, domain = self._given.by, problem.sample.data.domain
        value, places = by.place(number) if by else (0, {})
        box = [slice(places[k], places[k] + 1) if k in places else slice(None) for k in range(len(domain))]
        if self.median_rows is not None and found.ranking and found.data_outliers is not None:
            ranking, group = found.ranking, (value,) if by and by.rows else ()
            self.median_rows[number] = ranking.median_row
            central, whiskers = ranking.envelopes(
                [ranking.deepest(Fraction(1, 2)), ranking.all_but(found.data_outliers)]
            )
            shape = problem.data.shape
            self.fields["median"][*group, *box] = ranking.median().reshape(shape)
            self.fields["central"][*group, :, *box] = central.reshape(2, *shape)
            self.fields["whiskers"][*group, :, *box] = whiskers.reshape(2, *shape)
        if "local" in self.fields:
            rows = np.flatnonzero(self._given.queries.kept)
            rows = rows[by.rows[value][-1]] if by and by.rows else rows
            local, most = to_host(self._analysis.local(problem).table(is_signed=True)), np.finfo(np.float32).max
            self.fields["local"][rows, *box] = local.clip(-most, most).reshape(-1, *domain)
