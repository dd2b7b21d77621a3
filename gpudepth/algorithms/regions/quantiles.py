"""Quantiles of projections, whose halfspaces hold a depth region."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.halfspace.sorted import projected_intervals
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.regions import numpy_form
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


@operation(numpy_form.directional_quantiles)
def directional_quantiles(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    levels: Integers,
    report: Report,
) -> Floats:
    """(2, levels, k): a lower bound on the level-th lowest projection, and an upper one on the level-th highest."""
    device, n, k = workspace.device, len(checked.data), len(directions)
    rows, on_device = working_rows(workspace, checked.data, coordinates), device.upload(directions)
    places = device.upload(levels - 1), device.upload(n - levels)
    quantiles = np.empty((2, len(levels), k))

    def work(numbers: Iterator[int]) -> None:
        for j in numbers:
            for side, values in enumerate(projected_intervals(device, rows, on_device[j])):
                quantiles[side, :, j] = device.gather(device.sort(values, None)[0], places[side])
            report(1 / k)

    device.spread(work, range(k), workspace.workers(24 * n) if n > 2000 else 1)
    return quantiles
