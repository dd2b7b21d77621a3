"""Halfspace depth on a grid of pixels. See kernels/halfspace/pixels.cu."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.halfspace import numpy_form
from gpudepth.algorithms.halfspace.counts import NO_COUNT, Counts
from gpudepth.algorithms.halfspace.pixel_plan import GRID_BUCKETS, GridPlan
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import From, Launch, Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report, part_of

_TILE_SIDE = 1 << constant("kTileBits")
_MOST_DIRECTIONS = constant("kMostGridDirections")
_DIRECTIONS_A_PASS = 8  # over the rows, on the CPU


@operation(numpy_form.halfspace_pixels)
def halfspace_pixels(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, plan: GridPlan, report: Report
) -> Counts:
    """Returns the depths of the pixels, row by row."""
    device, k = workspace.device, len(plan.forms)
    data = WeightedRows.of(device, working_rows(workspace, checked.data, coordinates))
    images = _Images(workspace, data, plan)
    pixels = plan.shape[0] * plan.shape[1]
    best = device.full(pixels, NO_COUNT, np.int64)
    counting_share = len(data) / (len(data) + pixels / 4)
    for chunk in spans(k, min(_MOST_DIRECTIONS, workspace.fitting(2 * 8 * GRID_BUCKETS, 1))):
        forms = device.upload(plan.forms[chunk])
        share = size(chunk) / k
        sides = images.sides(forms, device.upload(plan.exact_forms[chunk]), part_of(report, share * counting_share))
        _min_pixel_counts(workspace, forms, sides, plan.shape, best, part_of(report, share * (1 - counting_share)))
    counts = Counts.empty(device, pixels)
    counts.unpack(device, slice(0, pixels), best, data, 0, data.total)
    return Counts(counts.depth)


@operation(numpy_form.side_counts)
def side_counts(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, plan: GridPlan, report: Report
) -> NDArray[np.int32]:
    """Returns (k, 2, buckets) on the host: for each direction, the rows up to each bucket, and those from it on."""
    device = workspace.device
    images = _Images(workspace, WeightedRows.of(device, working_rows(workspace, checked.data, coordinates)), plan)
    return to_host(images.sides(device.upload(plan.forms), device.upload(plan.exact_forms), report))


class _Images:
    """The rows in float32, under the linear map that makes them round."""

    def __init__(self, workspace: Workspace, data: WeightedRows, plan: GridPlan) -> None:
        device, n = workspace.device, len(data)
        self._workspace = workspace
        xs = device.empty(n, np.float32)
        ys = device.empty(n, np.float32)
        count = device.full(1, 0, np.int32)
        self._shared = Shared(rows=data.rows, n=n, radius=plan.radius, far_rows=device.empty(n, np.int32))
        view = device.upload(plan.view)
        device.run(self._shared.bind("image_rows", device.blocks(n), view=view, xs=xs, ys=ys, far_count=count))
        self._shared.update(xs=From(xs), ys=From(ys), far_count=int(to_host(count)[0]))

    def sides(self, forms: Array, exact_forms: Array, report: Report) -> Array:
        """Returns for each direction the rows at or below each bucket, and those at or above it."""
        workspace, device = self._workspace, self._workspace.device
        n = self._shared["n"]
        k = forms.shape[0]
        buckets = GRID_BUCKETS + 1
        sides = device.full((k, 2, GRID_BUCKETS), 0, np.int32)
        workers = workspace.workers(2**20)
        chunk_size = min(k, max(_DIRECTIONS_A_PASS, workspace.batch(buckets)))
        run = min(n, max(workspace.batch(chunk_size), 4 * buckets), workspace.fitting(4 * chunk_size, workers))

        def count(chunk: slice, keys: Array) -> None:
            segments = size(chunk)
            shared = Shared(self._shared, keys=keys, chunk_size=segments, sides=sides[chunk], shift=0, buckets=buckets)
            shared["counts"] = device.full((segments, buckets), 0, np.int32)

            def launches(rows: int) -> list[Launch]:
                counting_blocks = device.blocks(rows, segments, least=2 * buckets)
                return [
                    shared.bind("bucket_images", device.blocks(rows, segments), n=rows, forms=forms[chunk]),
                    shared.bind("count_keys", counting_blocks, n=rows, padded=rows, segments=segments),
                ]

            Batches(device, run, launches).run(slice(0, n))
            far_blocks = device.blocks(shared["far_count"], segments)
            device.run(shared.bind("count_far_rows", far_blocks, exact_forms=exact_forms[chunk]))
            device.run(shared.bind("cumulate_sides", segments))

        def work(chunks: Iterator[slice]) -> None:
            keys = device.empty((chunk_size, run), np.uint16)
            for chunk in chunks:
                count(chunk, keys)

        device.spread(work, spans(k, chunk_size), workers, report)
        return sides


def _min_pixel_counts(
    workspace: Workspace, forms: Array, sides: Array, shape: tuple[int, int], best: Array, report: Report
) -> None:
    device = workspace.device
    rows, columns = shape
    shared = Shared(forms=forms, chunk_size=forms.shape[0], sides=sides, rows=rows, columns=columns, best=best)

    def lower(strip: slice) -> None:
        squares = -(-size(strip) // _TILE_SIDE) * -(-columns // _TILE_SIDE)
        device.run(shared.bind("min_pixel_counts", squares, first_row=strip.start))

    device.for_each(lower, spans(rows, _TILE_SIDE * workspace.tile(32 * _TILE_SIDE * columns)), report=report)
