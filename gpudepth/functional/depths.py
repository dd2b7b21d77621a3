"""The depths of curves and the kinds of outlyingness, by name."""

import math
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.band import band_counts
from gpudepth.arrays import Arrays, Floats
from gpudepth.data_warnings import warn_about_data
from gpudepth.errors import InputError
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.pointwise import grid_totals
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.depths import DEPTHS
from gpudepth.location.diagnostics import are_mostly_tied, some_of
from gpudepth.location.halfspace import HALFSPACE
from gpudepth.location.outlyingness import KINDS
from gpudepth.location.problem import Problem
from gpudepth.progress import Report
from gpudepth.regions.bagdistance import BAGDISTANCE


def _ranks_no_points(problem: Problem, request: Request, report: Report) -> Evaluation:
    raise InputError(f"{request.depth.title} ranks curves, not points")


def _of_one_channel(name: str) -> Depth:
    """It takes `directions` and ignores them, as every depth does on a line."""
    return Depth(
        name=name, evaluate=_ranks_no_points, options={"directions": None}, most_columns=1, univariate_formula=name
    )


def _band_counts(problem: CurveProblem, report: Report) -> Arrays:
    return {"counts": band_counts(problem.backend, problem.sample, report)}


def _band_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    if problem.sample.omit:  # a curve with no value would lie in every band
        problem.require_observed(np.isfinite(grid_totals(problem, HALFSPACE.request(problem.n, 1), report).least))
    counts = np.empty(problem.m)
    for rows, part in problem.by_queries("bands", _band_counts, report):
        counts[rows] = part["counts"]
    return counts / math.comb(problem.n, 2)


def _diagnose_band(problem: CurveProblem, depths: Floats) -> None:
    if problem.sample.others is None and are_mostly_tied(some_of(depths)):
        cause = "most curves leave the band of every other pair somewhere, and so share the least band depth"
        warn_about_data(f"{cause}; modified band depth can rank them")


FRAIMAN_MUNIZ = _of_one_channel("fraiman-muniz")
MODIFIED_BAND = replace(_of_one_channel("modified-band"), least_rows=lambda d: 2)
EXTREMAL = replace(_of_one_channel("extremal"), rank_curves=extremal_depths)
BAND = replace(
    MODIFIED_BAND,
    name="band",
    univariate_formula=None,
    rank_curves=_band_depths,
    depth_on_hull=lambda n, d: 2 / n,
    diagnose_curves=_diagnose_band,
)

CURVE_DEPTHS = DEPTHS | {depth.name: depth for depth in (FRAIMAN_MUNIZ, MODIFIED_BAND, BAND, EXTREMAL)}
DISTANCES = KINDS | {BAGDISTANCE.name: BAGDISTANCE}


def declared(name: str) -> Depth:
    return (CURVE_DEPTHS | DISTANCES)[name]
