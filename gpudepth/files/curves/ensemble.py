"""Curves from files, with their weights and their mask."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.files.lazy import Values, selected
from gpudepth.functional.problem import CurveOptions, CurveProblem


def stand_in(values: Any) -> Any:
    """Returns an array of the same shape and type that takes no memory, for the checks that need no values."""
    return np.broadcast_to(np.zeros((), values.dtype), values.shape)


@dataclass(frozen=True)
class Ensemble:
    """It has no labels, so that it is cheap to send to a worker."""

    parts: list[Values]
    """The data; and then the curves to rank against them, if those are others."""
    domain_ndim: int
    omit: bool
    grid: list[NDArray[Any]] | None = None
    grid_weights: Floats | None = None
    mask: Mask | None = None
    weights: Floats | None = None

    @property
    def domain(self) -> tuple[int, ...]:
        return tuple(self.parts[0].shape[1 : 1 + self.domain_ndim])

    @property
    def has_channels(self) -> bool:
        return self.parts[0].ndim > 1 + self.domain_ndim

    def problem(self, backend: str, *, has_values: bool = True, progress: bool = False) -> CurveProblem:
        """Returns the checked curves. One that has no value will get no depth, and be no error."""
        options = CurveOptions(
            grid=self.grid,
            domain_ndim=self.domain_ndim,
            grid_weights=self.grid_weights,
            mask=self.mask,
            weights=self.weights,
            nan_policy="omit" if self.omit else "raise",
            backend=backend,
            progress=progress,
        )
        data, *others = (part[:] if has_values else stand_in(part) for part in self.parts)
        return replace(CurveProblem.of(data, others[0] if others else None, options), is_lenient=True)

    def along(self, axis: int, span: slice) -> "Ensemble":
        """Returns a run along an axis of the grid."""
        before = (slice(None),) * axis
        parts = [selected(part, 1 + axis, range(span.start, span.stop)) for part in self.parts]
        grid = self.grid and [points[span] if k == axis else points for k, points in enumerate(self.grid)]

        def cut(values: NDArray[Any] | None) -> NDArray[Any] | None:
            return values if values is None or values.shape[axis] == 1 else values[*before, span]

        return replace(self, parts=parts, grid=grid, grid_weights=cut(self.grid_weights), mask=cut(self.mask))

    def of_rows(self, rows: list[Integers]) -> "Ensemble":
        """Returns some of the curves of each part."""
        parts = [selected(part, 0, own) for part, own in zip(self.parts, rows, strict=True)]
        return replace(self, parts=parts, weights=None if self.weights is None else self.weights[rows[0]])
