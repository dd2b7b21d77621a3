"""Jobs that launch the kernels of this family. Their searches are short, as rounding sends long ones different ways."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.projection.longest_first import Frame, longest_first
from gpudepth.algorithms.refinement.descent import descend_on_ratio
from gpudepth.algorithms.refinement.halfspace import lightest_halfspaces
from gpudepth.algorithms.refinement.schedule import ROW_MULTIPLE, CountSchedule, RatioSchedule, Stage
from gpudepth.arrays import Array
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import round_up
from gpudepth.progress import silent


def jobs(data: JobData) -> Iterator[Job]:
    if len(data.heavy) < 10:  # among fewer rows a search soon has nothing to gain
        return
    rows = np.arctan(data.heavy[:1100])
    points = np.arctan(data.heavy[:2]) / 3
    bandwidths = np.array([0.5, 0.3, 0.2])
    weights = data.weights[:1100] + 1
    stages = [Stage(bandwidths, 64, 8, early_end=64), Stage(bandwidths[1:] / 4, 128, 1), Stage(bandwidths / 8, 64, 0)]
    counting = CountSchedule(stages, 64, 4)
    sizes = np.minimum([1024, 1152, 1152], round_up(len(rows), ROW_MULTIPLE))

    def on_count(backend: Backend) -> list[Array]:
        checked, coordinates = read(backend, rows, np.vstack([points, 0.9 * rows[:2], [[9, 9, 9]]]))
        found: list[Array] = []
        for each in (None, weights):
            ordered = longest_first(backend, checked.data, coordinates, Frame.fit(checked.data, coordinates), each)
            found += lightest_halfspaces(backend, ordered, checked.queries, coordinates, counting, silent)
        return found

    def on_ratio(backend: Backend) -> list[Array]:
        schedule = RatioSchedule(sizes, bandwidths, bandwidths / 2)
        return [descend_on_ratio(backend, *read(backend, rows, points), schedule, silent)]

    yield Job("refined halfspace", on_count, 1e-3)
    yield Job("refined projection", on_ratio, 1e-3)
