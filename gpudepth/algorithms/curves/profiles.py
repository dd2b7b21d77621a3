"""The next entries of the curves' profiles, for extremal depth. See kernels/curves/lowest_levels.cu."""

import threading
from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.ensembles import SumLayout, ensemble_sums, is_ensemble
from gpudepth.algorithms.curves.levels import Entries, WantedEntries, level_count, level_gain, weight_gain
from gpudepth.algorithms.curves.over_grid import parts_for
from gpudepth.algorithms.curves.totals import ValueTile
from gpudepth.algorithms.curves.univariate import spread_values
from gpudepth.arrays import to_host
from gpudepth.backends.launch import Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

MOST_LISTED_ENTRIES = 16
"""The kernels keep this many entries for each curve in one pass."""
_LIST_STEP = constant("kListStep")
_MOST_HISTOGRAM_CELLS = 2**21
_LEAST_POINTS_A_LEVEL = 4  # on a shorter grid, reading the histograms would take longer than filling them
_LEAST_POINTS_A_PART = 64
_MOST_TALLIED_CELLS = 2**18


@operation(numpy_form.lowest_levels)
def lowest_levels(
    workspace: Workspace, sample: CurveSample, formula: str, wanted: WantedEntries, report: Report
) -> Entries:
    """Returns those entries of the profiles of a formula in RANK_DEPTHS."""
    m = len(sample.queries)
    levels = level_count(sample)
    fits = m * levels <= min(_MOST_HISTOGRAM_CELLS, workspace.budget() // 64)
    if fits and levels * _LEAST_POINTS_A_LEVEL <= sample.data.size and is_ensemble(workspace.device, sample, formula):
        layout = SumLayout(levels=levels, gain=float(level_gain(sample)), weight_gain=weight_gain(sample))
        tables = ensemble_sums(workspace, sample, formula, layout, np.zeros((m, levels), np.int64), report)
        histograms = tables.sum(axis=0)[wanted.queries].astype(np.float64)
        return Entries.empty(wanted).including(wanted, np.arange(float(levels)), histograms)
    if len(wanted.queries) == m and wanted.floors.max() < 0 and wanted.count <= MOST_LISTED_ENTRIES:
        return _first_entries(workspace, sample, formula, wanted.count, report)
    return _tallied_on_host(workspace, sample, formula, wanted, report)


def _first_entries(workspace: Workspace, sample: CurveSample, formula: str, count: int, report: Report) -> Entries:
    """Returns the first entries of all the profiles, which stay on the device until they are complete."""
    device, m, length = workspace.device, len(sample.queries), sample.data.size
    parts = min(parts_for(device, length, m, _LEAST_POINTS_A_PART), workspace.fitting(64 * m * count, 1))
    width = round_up(count, _LIST_STEP)
    empty_list = np.array([-1, *[np.inf] * width, *[0] * width])  # a floor, the levels, and their weights
    shared = Shared(m=m, parts=parts, length=width, gain=float(level_gain(sample)))
    found: list[Shared] = []

    def work(tiles: Iterator[ValueTile]) -> None:
        own = Shared(shared, lists=device.empty((parts, m, len(empty_list))), observed=device.full((parts, m), 0.0))
        own["lists"][...] = device.upload(empty_list)
        grid = device.blocks(m, parts), threads_for(2 * m)
        for tile in tiles:
            weights = device.upload(np.ceil(sample.weights[tile.span] * weight_gain(sample)))
            device.run(own.bind("keep_lowest_levels", *grid, values=tile.values, count=len(weights), weights=weights))
        found.append(own)

    spread_values(workspace, sample, formula, slice(0, length), work, report, empty_list.nbytes * m * parts)
    first, *rest = (own["lists"] for own in found)
    merged = first[0]  # the first part of the first worker takes in all the others
    blocks = device.blocks(m)
    for others in [first[1:], *rest]:
        if len(others):
            device.run(shared.bind("merge_lowest_levels", blocks, others=others, count=len(others), lists=merged))
    lists = to_host(merged)[:, 1:].reshape(m, 2, width)
    observed = np.asarray(sum(to_host(own["observed"]).sum(axis=0) for own in found))
    return Entries(lists[:, 0, :count], lists[:, 1, :count], observed)


def _tallied_on_host(
    workspace: Workspace, sample: CurveSample, formula: str, wanted: WantedEntries, report: Report
) -> Entries:
    """Returns the later entries of a few profiles. Only the depths of those curves leave the device."""
    device, length = workspace.device, sample.data.size
    queries = device.upload(wanted.queries)
    step = max(wanted.count, _MOST_TALLIED_CELLS // len(wanted.queries))
    entries = Entries.empty(wanted)
    lock = threading.Lock()

    def work(tiles: Iterator[ValueTile]) -> None:
        nonlocal entries
        for tile in tiles:
            for first in range(0, size(tile.span), step):
                values = to_host(tile.values[first : first + step].take(queries, axis=1))
                span = slice(tile.span.start + first, tile.span.start + first + len(values))
                with lock:
                    entries = entries.including_values(wanted, sample, span, values)

    spread_values(workspace, sample, formula, slice(0, length), work, report)
    return entries
