"""The depths of curves and the kinds of outlyingness, by name."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.band import band_counts
from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError, warn_about_data
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.inclusion import inclusion_depths
from gpudepth.functional.modal import modal_depths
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


def of_one_channel(name: str) -> Depth:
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


def _in_each_channel(name: str) -> Depth:
    return replace(of_one_channel(name), most_columns=math.inf, is_mean_of_channels=True, takes_member_weights=True)


def _of_whole_curves(name: str, rank: Callable[[CurveProblem, Request, Report], Floats], option: str) -> Depth:
    options = {"directions": None, option: None}
    return Depth(name=name, evaluate=_ranks_no_points, options=options, rank_curves=rank, takes_member_weights=True)


FRAIMAN_MUNIZ = replace(of_one_channel("fraiman-muniz"), takes_member_weights=True)
MODIFIED_BAND = replace(_in_each_channel("modified-band"), least_rows=lambda d: 2)
TOTAL_VARIATION = _in_each_channel("total-variation")
EXTREMAL = replace(of_one_channel("extremal"), rank_curves=extremal_depths)
MODAL = _of_whole_curves("modal", modal_depths, "bandwidth")
INCLUSION = _of_whole_curves("inclusion", inclusion_depths, "level")
BAND = replace(
    of_one_channel("band"),
    least_rows=lambda d: 2,
    univariate_formula=None,
    rank_curves=_band_depths,
    depth_on_hull=lambda n, d: 2 / n,
    diagnose_curves=_diagnose_band,
)

CURVE_DEPTHS = DEPTHS | {
    depth.name: depth for depth in (FRAIMAN_MUNIZ, MODIFIED_BAND, BAND, EXTREMAL, TOTAL_VARIATION, MODAL, INCLUSION)
}
DISTANCES = KINDS | {BAGDISTANCE.name: BAGDISTANCE}

EPIGRAPH = _in_each_channel("epigraph")
"""The share of the curves that are at or above a curve, which the outliergram uses."""


def declared(name: str) -> Depth:
    return (CURVE_DEPTHS | DISTANCES | {EPIGRAPH.name: EPIGRAPH})[name]
