"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.sketch.cells import TOTALS, CellGrid, Placement, Pool
from gpudepth.algorithms.sketch.totals import fill_cell_totals
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import size
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    with_gaps = np.where(data.weights[:, None], data.heavy, np.nan)
    lines = Curves("curves", np.resize(data.tied, (11, 150, 1)).astype(np.float32))
    images = Curves("curves", np.resize(with_gaps, (9, 8, 7, 2)))
    others = Curves("others", np.resize(data.heavy, (3, 8, 7, 2)))
    in_lines = Placement(CellGrid((150,), (70,)), (0,), (150,))
    in_images = Placement(CellGrid((20, 9), (3, 4)), (4, 2), (7, 7))
    yield Job("cells of lines", partial(_totals, CurveSample(lines, None, np.ones(150)), in_lines), 1e-9)
    for name, queries in (("cells of images", None), ("cells of new images", others)):
        yield Job(name, partial(_totals, CurveSample(images, queries, np.arange(56) % 5 / 4, True), in_images), 1e-9)


def _totals(sample: CurveSample, placement: Placement, backend: Backend) -> list[Array]:
    totals = np.empty((len(sample.queries) + 1, *map(size, placement.touched), len(TOTALS), sample.data.width))
    is_pooled = (np.arange(len(sample.queries)) > 0) & (sample.others is None)
    pool = Pool(np.arange(1, len(sample.data)), is_pooled)
    return [totals, fill_cell_totals(backend, sample, placement, pool, totals, silent)]
