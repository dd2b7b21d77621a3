"""Halfspace counts from order statistics that were kept. See kernels/halfspace/order_statistics.cu."""

import numpy as np

from gpudepth.algorithms.halfspace import numpy_form
from gpudepth.algorithms.halfspace.sorted import projected_intervals
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.arrays import Array, Integers, Mask, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample


def kept_ranks(n: int, most: int) -> Integers:
    """Returns at most that many rising ranks from 1 to n: first every one, and then some in a fixed ratio."""
    if n <= most:
        return np.arange(1, n + 1)
    spaced_count = most // 8
    last_in_a_row = most - spaced_count
    spaced = np.geomspace(last_in_a_row, n, spaced_count + 1).round().astype(np.int64)
    return np.unique(np.append(np.arange(1, last_in_a_row), spaced))


@operation(numpy_form.order_statistics)
def order_statistics(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, directions: Array, ranks: Integers
) -> Array:
    """Returns the (k, 2, len(ranks)) projections that have those ranks from each end of each direction.

    Those from the upper end are negated, so that both rise. They stay where the back end keeps its arrays.
    """
    device, n = workspace.device, len(checked.data)
    rows = working_rows(workspace, checked.data, coordinates)
    vectors = device.upload(directions)
    statistics = device.empty((len(directions), 2, len(ranks)))
    from_below, from_above = device.upload(ranks - 1), device.upload(n - ranks)

    def keep(j: int) -> None:
        lows, highs = projected_intervals(device, rows, vectors[j])
        lows.sort()
        highs.sort()
        statistics[j, 0], statistics[j, 1] = lows[from_below], -highs[from_above]

    device.for_each(keep, range(len(directions)), workspace.workers(16 * n))
    return statistics


@operation(numpy_form.least_places)
def least_places(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, directions: Array, statistics: Array
) -> tuple[Integers, Mask]:
    """Returns each query's least place among the statistics, and an (m, k) mask of the directions that give it.

    A place is the number of one side's statistics that lie no further in than the query.
    """
    device, m = workspace.device, len(checked.queries)
    k, _, length = statistics.shape
    places = device.empty((m, k), np.int32)
    device.launch(
        "place_among_statistics",
        device.blocks(k, m),
        queries=working_rows(workspace, checked.queries, coordinates),
        m=m,
        d=checked.data.width,
        directions=device.upload(directions),
        k=k,
        statistics=device.upload(statistics),
        length=length,
        places=places,
    )
    return numpy_form.least_of(to_host(places))
