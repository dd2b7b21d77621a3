"""How the searches are to run. Every back end follows the same schedule."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import round_up

ROW_MULTIPLE = 64
"""The kernels take rows in runs of this many."""
_MOST_ROWS_IN_ONE_STAGE = 1024
_ROWS_IN_A_STAGE = 768
# On a long and narrow table, the longer schedule would take twice the time and gain one percent.
_MOST_ROWS_FOR_MANY_STEPS = 8192
_MOST_COLUMNS_FOR_FEW_STEPS = 12


def shuffled(n: int) -> Integers:
    """The order in which a search takes the rows, so that the leading ones are a random sample."""
    return np.random.default_rng(n).permutation(n)


@dataclass(frozen=True)
class CountSchedule:
    """See kernels/refinement/halfspace.cu."""

    stages: list[Floats]
    """Each has a bandwidth for each step, as a cosine."""
    capacity: int
    stride: float = 0.6
    """A step's length, in bandwidths."""

    @classmethod
    def of(cls, n: int) -> "CountSchedule":
        last = float(np.clip(8 / n, 0.004, 0.02))
        if n <= _MOST_ROWS_IN_ONE_STAGE:
            return cls([np.geomspace(0.4, last, 60)], round_up(n, ROW_MULTIPLE))
        return cls([np.geomspace(0.4, 0.12, 15), *np.geomspace(0.12, last, 48).reshape(6, 8)], _ROWS_IN_A_STAGE)


@dataclass(frozen=True)
class RatioSchedule:
    """See kernels/refinement/outlyingness.cu. Each array has an entry for each step."""

    sizes: Integers
    """How many rows it takes, padding included."""
    bandwidths: Floats
    """In MADs."""
    strides: Floats

    @classmethod
    def of(cls, n: int, d: int) -> "RatioSchedule":
        padded = round_up(n, ROW_MULTIPLE)
        if n <= constant("kMostRowsToSelect"):
            bandwidths = np.geomspace(1, 0.02, 60)
            return cls(np.full(60, padded), bandwidths, 0.3 * bandwidths)
        if n <= _MOST_ROWS_FOR_MANY_STEPS or d > _MOST_COLUMNS_FOR_FEW_STEPS:
            sizes = np.minimum(np.repeat([2048, 4096, 16384], [24, 8, 6]), padded)
        else:
            sizes = np.minimum(np.repeat([1024, 3072, 12288], [24, 4, 2]), padded)
        return cls(sizes, np.geomspace(1, 0.2, len(sizes)), np.geomspace(0.4, 0.015, len(sizes)))
