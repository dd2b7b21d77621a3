"""The edges of histograms that add up over tiles of rows. See kernels/ladders.cu."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers

# In the order of the kernels' enumeration.
HEIGHTS = ("side", "projection", "distance")


@dataclass(frozen=True)
class Ladders:
    directions: Floats
    """(k, d), in working coordinates. Each has two ladders."""
    rungs: Floats
    starts: Integers
    height: str
    centres: Floats

    @classmethod
    def of(
        cls, directions: Floats, lists: Sequence[Floats], height: str = "side", centres: Floats | None = None
    ) -> "Ladders":
        starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
        return cls(
            directions, np.concatenate(lists), starts, height, np.zeros(len(directions)) if centres is None else centres
        )

    def span(self, ladder: int) -> slice:
        return slice(*self.starts[ladder : ladder + 2].tolist())

    def counts(self, tallies: Integers) -> Integers:
        """The rows up to each rung."""
        running = np.concatenate([[0], np.cumsum(tallies)])
        return np.asarray(running[1:] - running[self.starts[:-1]].repeat(np.diff(self.starts)))


@dataclass(frozen=True)
class Scoring:
    """What turns a query's place on ladders into a score; see kernels/score.cuh."""

    counts: Integers
    total: int
    first_side: int
    bits: int
