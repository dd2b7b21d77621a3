"""Runs the generations of groups of queries. See kernels/planar/groups.cu and members.cu."""

import threading
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from gpudepth.algorithms.planar.view import View
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import From, Shared, threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.progress import Report

_FACES = 4
ALL_SLOPES = np.array([[-1.00061803398875, 2.00132514076994]] * _FACES)
"""The start and the width of an arc on each face. The ends are irrational, so that tied data fall neither on them nor
on the cuts between them."""
_FACE, _FIRST, _SIZE, _PARENT, _PARENT_OFFSET, _PARENT_LENGTH, _OFFSET = range(constant("kGroupWidth"))
_MOST_SWEPT = 96  # the members of a group that is not cut again
_MOST_ROOT_HALVINGS = 4  # each root scans every point, and is a task for one worker
_LEAST_ROOT = 1024
_FIRST_DIRECTIONS = 48
_MOST_BUCKETS = 2**16
_LISTED_BYTES = 100  # for a point, in the lists of all the generations that are held at once
_MOST_ENTRIES = constant("kMostEntries")
_PADDING = constant("kListPadding")
_MOST_OPEN = 2**15  # points to put in exact order for one member. More would make a launch long.
_SWEEP_THREADS = 64


def _lay_out(groups: Integers, rooms: Integers) -> int:
    """Sets the groups' offsets so that each has its room, and returns the room of them all."""
    groups[:, _OFFSET] = np.cumsum(rooms) - rooms
    return int(rooms.sum())


class _Scratch(threading.local):
    """Each worker's arrays, which it uses again for each batch, as the host is slow to map fresh memory."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._arrays = dict[str, Array]()

    def arrays(self, length: int, **kinds: DTypeLike | None) -> dict[str, Array]:
        """Returns an array of at least that length for each name. It is None if its kind is."""
        for name, kind in kinds.items():
            if kind is not None and len(self._arrays.get(name, ())) < length:
                self._arrays[name] = self._device.empty(length, kind)
        return {name: self._arrays.get(name) for name in kinds}


class GroupSearch:
    """Lowers each query's `best` to its least count over the `slopes`, an arc on each face, or marks it as `undecided`.

    `results` has those two arrays. A table of groups has a row as in frames.cuh for each.
    """

    def __init__(
        self,
        workspace: Workspace,
        data: WeightedRows,
        queries: WeightedRows,
        view: View,
        slopes: Floats,
        results: Shared,
    ) -> None:
        device, n, m = workspace.device, len(data), len(queries)
        self._workspace, self._device, self._n, self._m = workspace, device, n, m
        self._faces = np.flatnonzero(slopes[:, 1]).tolist()
        self._shared = Shared(
            results,
            points=data.rows,
            weights=data.weights,
            n=n,
            queries=queries.rows,
            m=m,
            slopes=device.upload(slopes),
            centre=device.upload(view[0]),
            view=device.upload(view[1]),
            arcs=device.empty((m, _FACES, 2)),
            members=device.upload(np.tile(np.arange(m, dtype=np.int32), _FACES)),
            most_open=_MOST_OPEN,
        )
        query_images = self._images_of(queries, self._shared["arcs"])
        images = query_images if queries is data else self._images_of(data, None)
        self._shared.update(query_images=query_images, images=images)
        self._workers = workspace.workers(_LISTED_BYTES * n)
        self._room = min(workspace.tile(1), workspace.fitting(_LISTED_BYTES, self._workers))
        self._scratch = _Scratch(device)
        self._has_failed = threading.Event()
        self._weight_kind = None if data.weights is None else np.int64

    def _images_of(self, points: WeightedRows, arcs: Array) -> Array:
        device, n = self._device, len(points)
        images = device.empty((n, 2))
        device.run(
            self._shared.bind("start_members", device.blocks(n), points=points.rows, n=n, images=images, arcs=arcs)
        )
        return images

    def run(self, report: Report) -> None:
        n, m = self._n, self._m
        faces = np.array([(face, face * m, m, 0, 0, n, 0) for face in self._faces], np.int64)
        roots = self._halved(faces, min(_MOST_ROOT_HALVINGS, (m // _LEAST_ROOT // 2).bit_length()))
        tasks = spans(len(roots), max(1, min(self._workspace.tile(8 * n), self._room // n)))

        def settled(members: float) -> None:
            report(members / (len(faces) * m))

        def search(own: Iterator[slice]) -> None:
            try:
                for task in own:
                    self._descend(roots[task], {}, settled)
            except BaseException:
                self._has_failed.set()  # a task is too long for the other workers to finish theirs
                raise

        self._device.spread(search, tasks, self._workers)

    def bound_from_above(self) -> None:
        """Gives each query a first bound, so that a face can be closed before the query's best face is searched."""
        device = self._device
        buckets = min(_MOST_BUCKETS, 8 + self._n // 2 * 2)
        angles = np.arange(_FIRST_DIRECTIONS) * np.pi / _FIRST_DIRECTIONS
        directions = device.upload(np.column_stack([np.cos(angles), np.sin(angles)]))

        def bound(span: slice) -> None:
            own = {"directions": directions[span], "tables": device.empty((size(span), buckets), np.int64)}
            device.run(self._shared.bind("bound_members", size(span), **own, buckets=buckets))

        device.for_each(bound, spans(_FIRST_DIRECTIONS, max(1, self._room // (self._n + self._m))), self._workers)

    def _descend(self, groups: Integers, parents: dict[str, Array], settled: Report) -> None:
        """Settles the members of some groups, in batches whose lists fit the room."""
        step = max(1, self._room // (int(groups[:, _PARENT_LENGTH].max(initial=0)) + _PADDING))
        for batch in spans(len(groups), step):
            if self._has_failed.is_set():
                return
            if "crowds" in parents:
                self._zoom(groups[batch], parents["crowds"][groups[batch, _PARENT]], parents, settled)
            left, tables, crowds = self._narrowed(groups[batch], None, parents, settled)
            small = left[(left[:, _SIZE] > 0) & (left[:, _SIZE] <= _MOST_SWEPT)]
            self._sweep(small, tables)
            settled(int(small[:, _SIZE].sum()))
            tables = {"rows": tables["rows"], "bases": tables["bases"], "crowds": crowds}  # the scratch is free again
            self._descend(self._halved(left[left[:, _SIZE] > _MOST_SWEPT], 2), tables, settled)

    def _zoom(self, groups: Integers, crowds: Floats, parents: dict[str, Array], settled: Report) -> None:
        """Narrows each group within its two windows, and within any that those lead to. It updates the sizes."""
        for windows in crowds.swapaxes(0, 1):
            if len(chosen := np.flatnonzero(windows[:, 1])):
                some = groups[chosen]
                left, finer = self._narrowed(some, windows[chosen], parents, settled)[::2]
                some[:, _SIZE] = left[:, _SIZE]
                self._zoom(some, finer, parents, settled)
                groups[chosen] = some

    def _halved(self, groups: Integers, times: int) -> Integers:
        """Returns the groups, those that are too large to sweep cut in two, and so on that many times."""
        device = self._device
        for _ in range(times):
            is_large = groups[:, _SIZE] > _MOST_SWEPT
            if not len(large := groups[is_large]):
                break
            total = _lay_out(large, large[:, _SIZE])
            own = {
                "groups": device.upload(large),
                "values": device.empty(total),
                "spare": device.empty(total, np.int32),
            }
            device.run(self._shared.bind("halve_groups", len(large), threads_for(total // len(large)), **own))
            halves = large.repeat(2, axis=0)
            lower = large[:, _SIZE] // 2
            halves[::2, _SIZE] = lower
            halves[1::2, _SIZE] -= lower
            halves[1::2, _FIRST] += lower
            groups = np.vstack([halves, groups[~is_large]])
        return groups

    def _narrowed(
        self, groups: Integers, windows: Floats | None, parents: dict[str, Array], settled: Report
    ) -> tuple[Integers, dict[str, Array], Floats]:
        """Returns what is left of each group, described as its own child; the groups' tables; and their crowds."""
        device, count = self._device, len(groups)
        room = _lay_out(groups, groups[:, _PARENT_LENGTH] + _PADDING)
        results = device.empty((count, 2), np.int32)
        crowds = device.empty((count, 2, 2))
        tables = {
            "frames": device.empty((count, constant("kFrameWidth"))),
            "bases": device.empty(count, np.int64),
            "rows": device.empty(room, np.int32),
            **self._scratch.arrays(room, heights=np.float32, drops=np.float32, list_weights=self._weight_kind),
        }
        narrowing = self._shared.bind(
            "narrow_groups",
            count,
            **tables,
            **self._scratch.arrays(room, keys=np.uint16),
            groups=device.upload(groups),
            windows=None if windows is None else device.upload(windows),
            parent_bases=parents.get("bases"),
            parent_rows=parents.get("rows"),
            results=results,
            crowds=crowds,
        )
        device.run(narrowing)
        left = groups.copy()
        left[:, [_SIZE, _PARENT_LENGTH]] = to_host(results)
        left[:, _PARENT] = np.arange(count)
        left[:, _PARENT_OFFSET] = groups[:, _OFFSET]
        settled(int((groups - left)[:, _SIZE].sum()))
        return left, tables, to_host(crowds)

    def _sweep(self, groups: Integers, tables: dict[str, Array]) -> None:
        if not len(groups):
            return
        device = self._device
        room = int(groups[:, _PARENT_LENGTH].max()) + _PADDING
        batch = min(len(groups), self._workspace.batch(room), 1 + self._room // _MOST_ENTRIES)
        scratch = partial(self._scratch.arrays, batch * room)
        shared = Shared(self._shared, **tables, groups=From(device.upload(groups)), room=room)
        shared.update(scratch(keys=np.uint16, listed=np.int32, sums=np.int64, sorted_rows=np.int32))
        shared.update(scratch(sorted_heights=np.float32, sorted_drops=np.float32, sorted_weights=self._weight_kind))
        shared["entries"] = device.empty((batch, _MOST_ENTRIES), np.int32)
        batches = Batches(device, batch, lambda count: [shared.bind("sweep_members", count, _SWEEP_THREADS)])
        batches.run(slice(0, len(groups)))
