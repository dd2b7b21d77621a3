"""Halfspace depth on a pixel grid, and the quantiles of projections. See kernels/grid.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.base import Found
from gpudepth.backends.driver.cloud import Cloud
from gpudepth.backends.driver.reading import working_rows
from gpudepth.backends.driver.scores import NO_SCORE, empty_result, unpack_scores
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.grid_plan import GRID_BUCKETS, GridPlan
from gpudepth.backends.launch import From, Launch
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report, part_of

_TILE_SIDE = 16
_MOST_WAVE = 256
_DIRECTIONS_A_PASS = 8  # over the rows, on the CPU


def halfspace_grid(space: Workspace, numbers: Numbers, frame: Frame, plan: GridPlan, report: Report) -> Found:
    device, k = space.device, len(plan.forms)
    images = _Images(space, Cloud.of(device, working_rows(space, numbers.data, frame)), plan)
    pixels = plan.shape[0] * plan.shape[1]
    best = device.full(pixels, NO_SCORE, np.int64)
    counting_share = len(images.data) / (len(images.data) + pixels / 4)
    for wave in spans(k, min(_MOST_WAVE, space.fitting(2 * 8 * GRID_BUCKETS, 1))):
        forms, own = device.upload(plan.forms[wave]), part_of(report, size(wave) / k)
        sides = images.sides(forms, device.upload(plan.exact_forms[wave]), part_of(own, counting_share))
        _lower_pixels(space, forms, sides, plan.shape, best, part_of(own, 1 - counting_share))
    found = empty_result(device, pixels)
    unpack_scores(device, best, images.data, 0, images.data.total, found, slice(0, pixels))
    return Found(found.depth)


class _Images:
    def __init__(self, space: Workspace, data: Cloud, plan: GridPlan) -> None:
        device, n = space.device, len(data)
        self._space, self.data = space, data
        self._xs, self._ys = device.empty(n, np.float32), device.empty(n, np.float32)
        self._far_rows, count = device.empty(n, np.int32), device.full(1, 0, np.int32)
        device.launch(
            "image_rows", device.blocks(n), data.rows, n, device.upload(plan.view), plan.radius, self._xs, self._ys,
            self._far_rows, count,
        )  # fmt: skip
        self._far_count = int(to_host(count)[0])

    def sides(self, forms: Array, exact_forms: Array, report: Report) -> Array:
        """For each direction, the rows at or below each bucket, and those at or above it."""
        space, device, n, k = self._space, self._space.device, len(self.data), forms.shape[0]
        sides = device.full((k, 2, GRID_BUCKETS), 0, np.int32)
        lanes, buckets = space.lanes(2**20), GRID_BUCKETS + 1
        wave = min(k, max(_DIRECTIONS_A_PASS, space.batch(buckets)))
        run = min(n, max(space.batch(wave), 4 * buckets), space.fitting(4 * wave, lanes))

        def count(span: slice, keys: Array) -> None:
            lists = size(span)
            counts = device.full((lists, buckets), 0, np.int32)

            def launches(rows: int) -> list[Launch]:
                images, blocks = (From(self._xs), From(self._ys)), device.blocks(rows, lists, least=2 * buckets)
                return [
                    Launch("bucket_images", device.blocks(rows, lists), *images, rows, forms[span], lists, keys),
                    Launch("count_keys", blocks, keys, rows, rows, lists, 0, buckets, counts),
                ]

            Batches(device, run, launches).run(slice(0, n))
            device.launch(
                "count_far_rows", device.blocks(self._far_count, lists), self.data.rows, self._far_rows,
                self._far_count, exact_forms[span], lists, sides[span],
            )  # fmt: skip
            device.launch("cumulate_sides", lists, counts, n, sides[span])

        def work(waves: Iterator[slice]) -> None:
            keys = device.empty((wave, run), np.uint16)
            for span in waves:
                count(span, keys)
                report(size(span) / k)

        device.spread(work, spans(k, wave), lanes)
        return sides


def _lower_pixels(
    space: Workspace, forms: Array, sides: Array, shape: tuple[int, int], best: Array, report: Report
) -> None:
    rows, columns = shape

    def work(bands: Iterator[slice]) -> None:
        for band in bands:
            blocks = -(-size(band) // _TILE_SIDE) * -(-columns // _TILE_SIDE)
            space.device.launch("lower_pixels", blocks, forms, forms.shape[0], sides, band.start, rows, columns, best)
            report(size(band) / rows)

    space.device.spread(work, spans(rows, _TILE_SIDE * space.tile(32 * _TILE_SIDE * columns)))


def directional_quantiles(
    space: Workspace, numbers: Numbers, frame: Frame, directions: Floats, levels: Integers, report: Report
) -> Floats:
    device, rows = space.device, working_rows(space, numbers.data, frame)
    (n, d), k = rows.shape, len(directions)
    on_device, places = device.upload(directions), [device.upload(levels - 1), device.upload(n - levels)]
    found: list[list[Array]] = [[] for _ in directions]

    def work(numbers: Iterator[int]) -> None:
        ends = device.empty(n), device.empty(n)
        for j in numbers:
            device.launch("project_intervals", device.blocks(n), rows, n, d, on_device[j], *ends)
            found[j] = [device.gather(device.sort(end, None)[0], at) for end, at in zip(ends, places, strict=True)]
            report(1 / k)

    device.spread(work, range(k), space.lanes(24 * n) if n > 2000 else 1)
    return np.array(found).transpose(1, 2, 0)
