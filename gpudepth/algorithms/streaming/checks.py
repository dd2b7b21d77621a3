"""Jobs that launch the kernels of this family."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.jobs import Job, JobData, read
from gpudepth.algorithms.streaming.edges import BinCounts, Edges
from gpudepth.algorithms.streaming.histograms import bound_by_edges, tally_bins
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import Backend


def jobs(data: JobData) -> Iterator[Job]:
    yield Job("streamed histograms", partial(_histograms, np.vstack([data.heavy, data.tied]), data.directions[:8]))


def _histograms(data: Floats, directions: Floats, backend: Backend) -> list[Array]:
    checked, coordinates = read(backend, data)
    values = [np.linspace(-3, 1, 9 + k) for k in range(2 * len(directions))]
    sides, distances = Edges.of(directions, values), Edges.of(directions, values, "distance", directions[:, 0].copy())
    tallies = [tally_bins(backend, checked.data, coordinates, edges) for edges in (sides, distances)]
    bound = partial(
        bound_by_edges, backend, checked.data, coordinates, sides, BinCounts(sides.counts(tallies[0]), len(data), 2, 6)
    )
    best, _ = bound(np.full(len(data), 2**62), False)
    return [*tallies, best, bound(best, True)[1]]
