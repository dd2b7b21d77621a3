"""The operations that every back end has. All give equal counts, and real values that agree to 1e-6."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.grid_plan import GridPlan
from gpudepth.backends.ladders import Ladders, Scoring
from gpudepth.backends.sectors import Leaf
from gpudepth.backends.totals import Scores, Totals
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers, Survey
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.progress import Report

# In the order of the enumerations in kernels/location_scale.cu.
LOCATIONS = ("median", "mean")
SCALES = ("mad", "std", "iqr", "aad")
# In the order of the enumeration in kernels/list_scales.cu.
KINDS = ("stahel-donoho", "adjusted", "directional", "bagdistance")

Sweeps = Callable[[], Iterable[NDArray[np.uint32]]]
"""Gives batches (k, n) of steps, as in kernels/crossings.cu."""
Settle = Callable[[Integers, Integers], Integers]
"""Gives the exact signs for some pairs of a form and a row."""


def kind_of(score: str) -> str:
    return KINDS[0] if score == "projection" else score


def relative_tolerance(d: int) -> float:
    """Of a projection; kernels/projection.cuh derives it."""
    return 0.0 if d == 1 else 2.0**-52 * (d + 8)


def side_bits(directions: int) -> int:
    """The bits of a score that number its halfspace; see kernels/score.cuh."""
    return (2 * directions - 1).bit_length()


def weight_bits(directions: int) -> int:
    """The bits of a score that are left for its weight."""
    return 62 - side_bits(directions)


@dataclass(frozen=True)
class Found:
    """One value a query, in arrays of the back end's own kind."""

    depth: Array
    sides: Array = None
    """2j if the upper side of direction j gave the depth, 2j + 1 if the lower; the first such."""
    outlyingness: Array = None
    floors: Array = None
    """(m, ARCS) on the host: no halfplane whose half-turn starts in that arc holds fewer rows."""


@dataclass(frozen=True)
class Standardisation:
    location: str
    scale: str
    noise: Floats
    """For each direction, how far rounding can have moved its location."""
    fitted: Floats | None = None
    """(2, k): the locations and the scales, if they are known."""


@dataclass(frozen=True)
class Outlying:
    """Of a stack's queries, on the host."""

    values: Floats
    """(g, m)."""
    sides: Array
    standards: Floats
    """(g, k, 4): each direction's median, lower scale, upper scale, and medcouple if that was needed."""


@dataclass(frozen=True)
class Descent:
    whitening: Floats
    """(d, d): the directions, in working coordinates, of the axes in which the search runs."""
    bandwidths: Floats
    """One a step."""
    stride: float
    """A step's length, in bandwidths."""
    is_projection: bool


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def description(self) -> str:
        """What it runs on, for a person."""

    def survey(self, table: Table, are_queries: bool) -> Survey:
        """One long value makes a column of data binary; among queries it stands alone."""

    def halfspace_line(self, numbers: Numbers, weights: Integers | None, report: Report) -> Found: ...

    def halfspace_plane(self, numbers: Numbers, frame: Frame, weights: Integers | None, report: Report) -> Found: ...

    def halfspace_directions(
        self, numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None, report: Report,
        known: Integers | None = None,
    ) -> Found:  # fmt: skip
        """`known` has a weight for each query that other directions gave. A result above it may be too high."""

    def outlyingness(
        self, numbers: Numbers, frame: Frame, directions: Floats, rule: Standardisation, report: Report
    ) -> Found: ...

    def standards(
        self, numbers: Numbers, frame: Frame, directions: Floats, rule: Standardisation, report: Report
    ) -> Floats:
        """(2, k): each direction's location and scale."""

    def plane_floors(self, numbers: Numbers, frame: Frame, report: Report) -> Found:
        """`halfspace_plane` with the floors too."""

    def halfspace_grid(self, numbers: Numbers, frame: Frame, plan: GridPlan, report: Report) -> Found:
        """Pixels row by row."""

    def directional_quantiles(
        self, numbers: Numbers, frame: Frame, directions: Floats, levels: Integers, report: Report
    ) -> Floats:
        """(2, levels, k): a lower bound on the level-th lowest projection, and an upper one on the level-th highest."""

    def level_leaves(
        self, rows: Floats, weights: Integers | None, faces: Integers, ranks: Integers
    ) -> list[list[Leaf]]:
        """See backends/sectors.py. Each coordinate of `rows` must be right to a relative 2^-51."""

    def curve_scores(self, sample: CurveSample, span: slice, score: str) -> Scores:
        """Of univariate curves: one of RANK_SCORES, "projection" depth, or one of KINDS with a sign."""

    def integrate_curves(self, sample: CurveSample, score: str, report: Report) -> Totals:
        """The totals of `curve_scores` over the whole grid."""

    def band_counts(self, sample: CurveSample, report: Report) -> Integers: ...

    def stack_plane(self, stack: Stack, report: Report) -> Floats:
        """(g, m) exact halfspace depths. Every result for a stack is on the host, with NaN where it is missing."""

    def stack_halfspace(self, stack: Stack, directions: Floats, report: Report) -> Floats:
        """Directions are (g, k, d), in the stack's frames."""

    def stack_outlyingness(
        self, stack: Stack, directions: Floats, noises: Floats, kind: str, report: Report
    ) -> Outlying: ...

    def stack_space(self, stack: Stack, weights: Integers | None, report: Report) -> Floats:
        """Exact halfspace depths for d > 2."""

    def stack_simplices(self, stack: Stack, report: Report) -> Floats:
        """Exact simplicial depths for d > 1."""

    def stack_determinants(self, stack: Stack, report: Report) -> Floats:
        """For d > 1, in working coordinates: the sum of |det| over all sets of d offsets from each query."""

    def stack_unit_vectors(self, stack: Stack, frame: Frame, maps: Floats | None, report: Report) -> Floats:
        """The length of the sum of the unit vectors to the data, once each sample is taken along its map's rows."""

    def count_holding(self, forms: Floats, ends: NDArray[np.bool_], queries: Floats, report: Report) -> Integers:
        """See kernels/forms.cu. The queries are (m, width), on the host."""

    def sum_magnitudes(self, forms: Floats, queries: Floats, report: Report) -> Floats: ...

    def descend(
        self, numbers: Numbers, frame: Frame, plan: Descent, weights: Integers | None, report: Report
    ) -> Floats:
        """(m, d): a direction for each query, in the plan's axes. It may differ between back ends."""

    def weights_above(self, numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None) -> Integers:
        """In the closed halfspace of each query and its own direction."""

    def tally_rungs(self, table: Table, frame: Frame, ladders: Ladders) -> Integers:
        """For each rung, the rows that are above the one before and not above it."""

    def bound_by_rungs(
        self, table: Table, frame: Frame, ladders: Ladders, scoring: Scoring, best: Integers, with_open: bool
    ) -> tuple[Integers, NDArray[np.bool_] | None]:
        """The queries' scores, lowered to what the ladders prove; and (2 k, m) flags that cover every side that may be
        lighter still."""

    def least_crossings(self, rows: Floats, forms: Floats, settle: Settle, sweeps: Sweeps) -> Integers:
        """For rows (width, n) and forms (m, width), on the host: each form's least count over the sweeps."""
