"""The edges of histograms that add up over tiles of rows. See kernels/streaming/histograms.cu."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers


@dataclass(frozen=True)
class Edges:
    directions: Floats
    """(k, d), in working coordinates. Each has two histograms."""
    values: Floats
    """The rising edges of each histogram in turn."""
    starts: Integers
    binned: str
    """What is binned of each row: "side", "projection" or "distance"."""
    centres: Floats

    @classmethod
    def of(
        cls, directions: Floats, edges: Sequence[Floats], binned: str = "side", centres: Floats | None = None
    ) -> "Edges":
        starts = np.cumsum([0, *map(len, edges)], dtype=np.int64)
        centres = np.zeros(len(directions)) if centres is None else centres
        return cls(directions, np.concatenate(edges), starts, binned, centres)

    def span(self, histogram: int) -> slice:
        return slice(*self.starts[histogram : histogram + 2].tolist())

    def counts(self, tallies: Integers) -> Integers:
        """Returns the number of rows up to each edge, given the number in each bin."""
        running = np.concatenate([[0], np.cumsum(tallies)])
        return np.asarray(running[1:] - running[self.starts[:-1]].repeat(np.diff(self.starts)))


@dataclass(frozen=True)
class BinCounts:
    """What turns a query's place among the edges into a packed count."""

    counts: Integers
    """The rows up to each edge."""
    total: int
    first_side: int
    """The number of the first histogram's halfspace."""
    bits: int
