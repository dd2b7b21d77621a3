"""How the searches are to run. Every back end follows the same schedule."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import round_up

ROW_MULTIPLE = 64
"""The kernels take rows in runs of this many."""
_MOST_ROWS_IN_ONE_STAGE = 1024
_MOST_ROWS_FOR_MANY_ROUNDS = 10_000
_NO_LIMIT = 2**31 - 1
_LEAST_PROBES = 512
_ROWS_A_PROBE = 64
# On a long and narrow table, the longer schedule would take twice the time and gain one percent.
_MOST_ROWS_FOR_MANY_STEPS = 8192
_MOST_COLUMNS_FOR_FEW_STEPS = 12


def shuffled(n: int) -> Integers:
    """Returns the order in which a search takes the rows, so that the leading ones are a random sample."""
    return np.random.default_rng(n).permutation(n)


def even_steps(n: int, count: int) -> Integers:
    """Returns the middles of that many equal runs of n rows."""
    return (2 * np.arange(count) + 1) * n // (2 * count)


@dataclass(frozen=True)
class Stage:
    """The steps of one round of the search for a light halfspace, and the pass that follows them."""

    bandwidths: Floats
    """One for each step, as a cosine."""
    capacity: int
    """The most rows that the steps take."""
    probes_in_band: float
    """The least that the band of the pass is to hold. With 0 the search ends."""
    early_end: int = _NO_LIMIT
    most_thinning: int = _NO_LIMIT
    most_left: float = math.inf
    """A query goes on only if the pass leaves less than this share of its least weight so far."""
    least_steps: int = 4


@dataclass(frozen=True)
class CountSchedule:
    """The rounds of the search for a light halfspace. See kernels/refinement/halfspace.cu."""

    stages: list[Stage]
    """The first is on a sample of the rows."""
    probes: int
    probes_if_deep: float
    """A query with so many probes beyond its own direction takes the first stage's steps."""

    @classmethod
    def of(cls, n: int) -> "CountSchedule":
        if n <= _MOST_ROWS_IN_ONE_STAGE:
            bandwidths = np.geomspace(0.4, np.clip(8 / n, 0.004, 0.02), 60)
            return cls([Stage(bandwidths, round_up(n, ROW_MULTIPLE), 0, least_steps=0)], ROW_MULTIPLE, 0)
        is_long = n > _MOST_ROWS_FOR_MANY_ROUNDS
        rounds, rows_in_band, capacity = (4, 208, 384) if is_long else (6, 320, 512)
        probes = round_up(max(_LEAST_PROBES, n // _ROWS_A_PROBE), ROW_MULTIPLE)
        in_band = rows_in_band * probes / n
        stages = [Stage(np.geomspace(0.4, 0.12, 8), 512, in_band)]
        for widest in np.geomspace(0.14, 0.04, rounds):
            stages.append(Stage(np.geomspace(widest, widest / 4, 16), capacity, in_band))
        for number, parts in enumerate([12, 4] if is_long else []):
            stages[number] = replace(stages[number], early_end=round_up(n // parts, ROW_MULTIPLE))
        # A few queries near a flat side of the data are still gaining fast, and they alone go on.
        further = replace(stages.pop(), most_thinning=2, most_left=0.85)
        return cls([*stages, *[further] * 3, replace(further, probes_in_band=0)], probes, probes / 100)


@dataclass(frozen=True)
class RatioSchedule:
    """The steps of the search in kernels/refinement/outlyingness.cu. Each array has an entry for each step."""

    sizes: Integers
    """How many rows it takes, padding included."""
    bandwidths: Floats
    """The widths of the smoothing, in MADs."""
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
