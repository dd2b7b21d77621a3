"""Regression and arrangement depth of a tile of fits. See kernels/regression/crossings.cu."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.regression import numpy_form
from gpudepth.algorithms.regression.numpy_form import Settle
from gpudepth.algorithms.regression.turns import Steps, Turns
from gpudepth.algorithms.sums.equal_rows import first_equal_rows
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans

_UNDECIDED = constant("kUndecided")
_FIT_LANES = constant("kFitLanes")
_BUCKETS_A_ROOT = 10  # of the rows, as the counts of different turns differ by about that root
_FEWEST_BUCKETS, _MOST_BUCKETS = 512, 4096
_MOST_BOUNDS = 2**22
_MOST_SAMPLED_ROWS = 64


@operation(numpy_form.least_crossings)
def least_crossings(workspace: Workspace, rows: Floats, forms: Floats, settle: Settle, sweeps: Steps) -> Integers:
    """Returns each form's least count over the sweeps, for (width, n) rows and (m, width) forms on the host."""
    best = workspace.device.full(len(forms), rows.shape[1], np.int64)
    every_pair = np.argwhere(np.ones((len(sweeps), len(forms)), bool))
    _sweep(workspace, _signs(workspace, rows, forms, settle), sweeps, every_pair, best)
    return to_host(best)


@operation(numpy_form.least_over_turns)
def least_over_turns(workspace: Workspace, rows: Floats, forms: Floats, settle: Settle, turns: Turns) -> Integers:
    """Returns each form's least count over the turns. Only a turn whose lower bound could lower it is sorted."""
    device, n, m = workspace.device, rows.shape[1], len(forms)
    signs = _signs(workspace, rows, forms, settle)
    best = device.full(m, n, np.int64)
    distinct, terms = _summed_signs(workspace, turns, signs)
    passed = n + to_host((signs == 0).sum(axis=1))
    for batch in spans(len(turns.heights), max(1, _MOST_BOUNDS // round_up(m, _FIT_LANES))):
        bounds = (_bound_turns(workspace, terms, distinct, batch)[:, :m] + passed) // 2
        is_first = np.arange(len(bounds))[:, None] == bounds.argmin(axis=0)
        for is_tried in (is_first, ~is_first):  # the most promising turn rules out most of the others
            is_open = is_tried & (bounds < to_host(best))
            for chosen, steps in turns.sweeps(batch.start + np.flatnonzero(is_open.any(axis=1))):
                _sweep(workspace, signs, steps, np.argwhere(is_open[chosen - batch.start]), best)
    return to_host(best)


@operation(numpy_form.crossings_at_levels)
def crossings_at_levels(workspace: Workspace, steps: NDArray[np.int32], count: int) -> Integers:
    """Returns the (k, count) least counts of parallel fits, from the (k, n) steps that `sweep_levels` takes."""
    device = workspace.device
    k, n = steps.shape
    given = device.upload(steps)
    counts = device.empty((k, count), np.int64)

    def sweep(span: slice) -> None:
        own = {"sweeps": given[span], "counts": counts[span]}
        device.launch("sweep_levels", size(span), threads_for(count), **own, n=n, levels=count)

    device.for_each(sweep, spans(k, workspace.tile(n * count // 16)))
    return to_host(counts)


def _signs(workspace: Workspace, rows: Floats, forms: Floats, settle: Settle) -> Array:
    """Returns the exact (m, n) signs of the forms at the rows, on the device."""
    device = workspace.device
    width, n = rows.shape
    m = len(forms)
    columns = device.upload(rows)
    device_forms = device.upload(forms)
    signs = device.empty((m, n), np.int32)

    def find(span: slice) -> None:
        own = {"forms": device_forms[span], "count": size(span), "signs": signs[span]}
        device.launch("find_signs", device.blocks(n, size(span)), **own, rows=columns, n=n, width=width)
        on_host = to_host(signs[span])
        if len(doubtful := np.flatnonzero(on_host == _UNDECIDED)):
            on_host.flat[doubtful] = settle(span.start + doubtful // n, doubtful % n)
            device.assign(signs[span], on_host)

    device.for_each(find, spans(m, workspace.tile(n)))
    return signs


def _sweep(workspace: Workspace, signs: Array, steps: Steps, pairs: Integers, best: Array) -> None:
    """Lowers the best counts to those of some pairs, each of a sweep and a form."""
    device, n = workspace.device, signs.shape[1]
    sweeps, chosen = device.upload(steps), device.upload(pairs)

    def sweep(span: slice) -> None:
        device.launch(
            "sweep_signs",
            size(span),
            threads_for(n),
            signs=signs,
            n=n,
            sweeps=sweeps,
            pairs=chosen[span],
            best=best,
        )

    device.for_each(sweep, spans(len(pairs), workspace.tile(n)))


def _summed_signs(workspace: Workspace, turns: Turns, signs: Array) -> tuple[Turns, Array]:
    """Returns the turns with equal normals merged, and the sums of their signs as `bound_turns` takes them."""
    device = workspace.device
    m, n = signs.shape
    firsts = first_equal_rows(n, [turns.normals.T])
    order = np.argsort(firsts, kind="stable")
    is_last = np.append(np.diff(firsts[order]) > 0, True) | (np.arange(1, n + 1) % np.iinfo(np.int16).max == 0)
    lasts = np.flatnonzero(is_last)
    running = signs.take(device.upload(order), axis=1).cumsum(axis=1, dtype=np.int32).take(device.upload(lasts), axis=1)
    terms = device.full((round_up(m, _FIT_LANES), len(lasts)), 0, np.int16)
    terms[:m, :1], terms[:m, 1:] = running[:, :1], running[:, 1:] - running[:, :-1]
    terms = device.xp.ascontiguousarray(terms.reshape(-1, _FIT_LANES, len(lasts)).swapaxes(1, 2))
    return replace(turns, normals=turns.normals.take(order[lasts], axis=1)), terms


def _bound_turns(workspace: Workspace, terms: Array, turns: Turns, batch: slice) -> Integers:
    """Returns what `bound_turns` finds for each of a batch of turns and each form."""
    device = workspace.device
    d, n = turns.normals.shape
    groups = len(terms)
    buckets = int(np.clip(_BUCKETS_A_ROOT * n**0.5, _FEWEST_BUCKETS, _MOST_BUCKETS))
    count = size(batch)
    each = {"heights": device.upload(turns.heights[batch]), "maps": device.upload(_bucket_maps(turns, batch))}
    if turns.leads is not None:
        each["leads"] = device.upload(turns.leads[batch])
    each["bounds"] = device.empty((count, groups * _FIT_LANES), np.int64)
    shared = {"normals": device.upload(turns.normals), "terms": terms, "groups": groups, "buckets": buckets}
    length = n + buckets * 2 * _FIT_LANES
    workers = workspace.workers(4 * length)
    tile = min(count, workspace.tile(length * groups), workspace.fitting(4 * length, workers))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((tile, length), np.int32)
        for span in tiles:
            own = {"leads": None} | {name: values[span] for name, values in each.items()}
            device.launch("bound_turns", size(span), threads_for(n), **shared, **own, n=n, d=d, scratch=scratch)

    device.spread(work, spans(count, tile), workers)
    return to_host(each["bounds"])


def _bucket_maps(turns: Turns, batch: slice) -> Floats:
    """Returns a middle height and a gain for each turn, which spread a sample of the normals over the buckets."""
    some = turns.normals[:, :: -(-turns.normals.shape[1] // _MOST_SAMPLED_ROWS)]
    with np.errstate(all="ignore"):
        values = turns.heights[batch] @ some / (1 if turns.leads is None else turns.leads[batch] @ some)
        low, middle, high = np.sort(values, axis=1)[:, some.shape[1] * np.array([1, 4, 7]) // 8].T
        return np.nan_to_num(np.column_stack([middle, 1 / np.where(high > low, high - low, 1)]))
