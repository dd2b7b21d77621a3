"""The NumPy form of the search in kernels/refinement/halfspace.cu. It takes a tile of queries through it together."""

import numpy as np

from gpudepth.algorithms.halfspace.counts import NO_COUNT
from gpudepth.algorithms.projection.keys import PANEL
from gpudepth.algorithms.projection.longest_first import LongestFirst, reach_of
from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.refinement.numpy_form import TILE_CELLS, Descent, bell
from gpudepth.algorithms.refinement.schedule import CountSchedule, Stage, even_steps
from gpudepth.arrays import Floats, Integers, Mask, to_host
from gpudepth.backends.sources import constant, real_constant
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.table import Table
from gpudepth.progress import Report

_ON_THE_BOUNDARY = real_constant("kOnTheBoundary")


def lightest_halfspaces(
    data: LongestFirst,
    points: Table,
    coordinates: Coordinates,
    schedule: CountSchedule,
    report: Report,
    with_directions: bool = True,
) -> tuple[Integers, Floats]:
    rows = _Rows(data, schedule)
    m = len(points)
    weights, directions = np.full(m, NO_COUNT), np.empty((m, points.width))
    for span in spans(m, max(1, TILE_CELLS // (len(data) + schedule.stages[0].capacity * points.width))):
        _search(rows, coordinates.rows(points.rows(span)), schedule, weights[span], directions[span])
        report(size(span) / m)
    return weights, directions


class _Rows:
    """The sorted rows, without their padding."""

    def __init__(self, data: LongestFirst, schedule: CountSchedule) -> None:
        n, self.frame = len(data), data.frame
        self.columns = to_host(data.rows)[to_host(data.order)].T.copy()
        self.whitened = to_host(data.whitened)[to_host(data.order)].astype(np.float64)
        self.reaches = np.repeat(to_host(data.reaches).astype(np.float64), PANEL)[:n]
        self.weights = np.ones(n, np.int64) if data.weights is None else to_host(data.weights)[:n]
        self.probed = even_steps(n, schedule.probes)

    def heights(self, queries: Floats, directions: Floats, which: Integers | slice = slice(None)) -> Floats:
        """Returns the height of some rows above each whitened query, over the sum of their reaches."""
        heights = directions @ self.whitened[which].T - (directions * queries).sum(axis=1, keepdims=True)
        return np.asarray(heights / (self.reaches[which] + reach_of(queries)[:, None]))

    def sides(self, points: Floats, directions: Floats) -> tuple[Mask, Mask]:
        """Returns which rows are in each point's halfspace, and which are the point itself, in working coordinates."""
        values, tolerances = project(self.columns, directions.T[..., None])
        at, leeway = project(points.T, directions.T)
        is_beyond = values + tolerances >= (at - leeway)[:, None]
        is_equal = is_beyond.copy()
        for column, own in zip(self.columns, points.T, strict=True):
            is_equal &= column == own[:, None]
        return is_beyond, is_equal


def _search(rows: _Rows, points: Floats, schedule: CountSchedule, least: Integers, best: Floats) -> None:
    """Fills `least` and `best` with each point's least weight and its direction."""
    n = len(rows.weights)
    queries = rows.frame.whitened(points)
    first = schedule.stages[0]
    asked = np.arange(len(points))
    places = np.arange(n)
    directions = Descent(queries).directions
    is_deep = (rows.heights(queries, directions, rows.probed) > _ON_THE_BOUNDARY).sum(axis=1) >= schedule.probes_if_deep
    is_marked = np.isin(places, even_steps(n, min(n, first.capacity))) & is_deep[:, None]
    bands, are_all = np.full(len(points), np.inf), np.full(len(points), n <= first.capacity)
    is_whole = np.zeros(len(points), bool)
    is_short = ~is_deep
    for stage in schedule.stages:
        are_all &= is_marked.sum(axis=1) <= stage.capacity
        directions, has_gained = _steps(rows, queries[asked], directions, is_marked, are_all, bands, stage)
        goes_on = has_gained | ~are_all | ~is_whole
        asked, directions, is_short = asked[goes_on], directions[goes_on], is_short[goes_on]

        bands, thinnings = _aim(rows.heights(queries[asked], directions, rows.probed), stage)
        is_taken = (places // PANEL) % thinnings[:, None] == 0
        is_short &= (bands > 0) & (thinnings == 1) & _ends_after(rows, queries[asked], directions, bands, stage)
        is_taken &= ~is_short[:, None] | (places < stage.early_end)
        is_whole, working = (thinnings == 1) & ~is_short, directions @ rows.frame.direction_map
        is_beyond, is_equal = rows.sides(points[asked], working)
        is_marked = is_taken & ~is_equal & (np.abs(rows.heights(queries[asked], directions)) < bands[:, None])

        weights = is_beyond @ rows.weights
        before = least[asked]
        is_lighter = is_whole & (weights < before)
        least[asked[is_lighter]], best[asked[is_lighter]] = weights[is_lighter], working[is_lighter]
        gains_little = weights >= stage.most_left * np.maximum(before, 1)
        goes_on = ~is_whole | ~((weights == is_equal @ rows.weights) | gains_little | (bands == 0))
        asked, directions, is_marked, bands = asked[goes_on], directions[goes_on], is_marked[goes_on], bands[goes_on]
        is_whole, is_short = is_whole[goes_on], is_short[goes_on]
        are_all = thinnings[goes_on] == 1


def _steps(
    rows: _Rows, queries: Floats, starts: Floats, is_marked: Mask, are_all: Mask, bands: Floats, stage: Stage
) -> tuple[Floats, Mask]:
    """Returns the directions after a stage's steps on the marked rows, and whether fewer of those are then beyond."""
    ranks = np.cumsum(is_marked, axis=1)
    totals = is_marked.sum(axis=1, keepdims=True)
    shares = (np.minimum(totals, stage.capacity) << 32) // np.maximum(totals, 1) + 1
    is_chosen = is_marked & (ranks * shares >> 32 > (ranks - 1) * shares >> 32)
    chosen = np.argsort(~is_chosen, axis=1, kind="stable")[:, : stage.capacity]
    offsets = rows.whitened[chosen] - queries.astype(np.float32)[:, None]
    weights = rows.weights[chosen] * np.take_along_axis(is_chosen, chosen, axis=1) * offsets.any(axis=2)
    units = offsets / np.sqrt((offsets**2).sum(axis=2, keepdims=True) + 1e-30)

    search = Descent(starts)
    scales = np.minimum(1, bands / stage.bandwidths[0])[:, None]
    best = search.directions.copy()
    is_moving = np.ones(len(queries), bool)
    for step, bandwidth in enumerate([*stage.bandwidths, stage.bandwidths[-1]]):
        cosines = (units @ search.directions[:, :, None])[:, :, 0]
        beyond = ((cosines > -1e-5) * weights).sum(axis=1)
        if step == 0:
            at_first = least = beyond
        is_best = is_moving & ((beyond <= least) | ~are_all)
        best[is_best], least = search.directions[is_best], np.where(is_best, beyond, least)
        is_moving &= (beyond > 0) | ((step < stage.least_steps) & (at_first > 0))
        if not is_moving.any():
            break
        pulls = bell(cosines / (scales * bandwidth)) * weights
        search.step((pulls[:, None] @ units)[:, 0], real_constant("kStepsABandwidth") * scales * bandwidth)
    return best, least < at_first


def _aim(probes: Floats, stage: Stage) -> tuple[Floats, Integers]:
    """Returns each query's band and thinning, from the heights of the probes."""
    if stage.probes_in_band == 0:
        return np.zeros(len(probes)), np.ones(len(probes), np.int64)
    in_band = real_constant("kBandOverBeyond") * (probes > _ON_THE_BOUNDARY).sum(axis=1)
    in_band = np.maximum(stage.probes_in_band, np.minimum(in_band, real_constant("kMostInBand") * probes.shape[1]))
    thinnings = 2 ** np.log2(in_band / stage.probes_in_band).astype(np.int64)
    distances = np.where(np.abs(probes) > _ON_THE_BOUNDARY, np.abs(probes), 2)
    bands = np.ones(len(probes))
    for halving in range(1, constant("kBandHalvings") + 1):
        tried = bands * real_constant("kNarrowestBand") ** (0.5**halving)
        bands = np.where((distances < tried[:, None]).sum(axis=1) >= in_band, tried, bands)
    is_last = thinnings > stage.most_thinning
    return np.where(is_last, 0, bands), np.where(is_last, 1, thinnings)


def _ends_after(rows: _Rows, queries: Floats, directions: Floats, bands: Floats, stage: Stage) -> Mask:
    """Returns whether rows from the stage's early end on are long enough to be in each query's band."""
    reach = rows.reaches[stage.early_end] if stage.early_end < len(rows.reaches) else -np.inf
    return np.asarray(reach * (1 + bands) >= (directions * queries).sum(axis=1) - bands * reach_of(queries))
