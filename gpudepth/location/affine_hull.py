"""The affine hull of a sample, which is the flat that it spans, with coordinates in which the sample is round."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Mask
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored

_FLATNESS = 1e-12  # a sample that is thinner than this is flat


@dataclass(frozen=True)
class AffineHull(Stored):
    rows: Floats
    """(n, r): the sample, r being the dimension of its flat."""
    origin: Floats
    """One of its points, in working coordinates."""
    forward: Floats
    """(d, r): takes an offset from the origin into the hull's coordinates. Its transpose takes a direction out."""
    back: Floats
    """(r, d): takes the hull's coordinates back to an offset."""
    normals: Floats
    """(d - r, d): of the flat, in working coordinates."""

    @classmethod
    def of(cls, problem: Problem) -> "AffineHull":
        rows = problem.coordinates.rows(problem.checked.data)
        origin = rows[np.abs(rows).max(axis=1).argmin()]
        offsets = rows - origin
        lengths = np.abs(offsets).max(axis=1, keepdims=True)
        pulled_in = offsets / np.maximum(lengths, np.median(lengths[lengths > 0]) if lengths.any() else 1)
        _, singular_values, axes = np.linalg.svd(np.linalg.qr(pulled_in, mode="r"))
        rank = int(np.count_nonzero(singular_values > _FLATNESS * singular_values[0]))
        rank = min(rank, len(problem.flat.kept)) if problem.flat else rank
        singular_values = singular_values[:rank] / np.sqrt(len(rows))
        forward = axes[:rank].T / singular_values
        return cls(offsets @ forward, origin, forward, singular_values[:, None] * axes[:rank], axes[rank:])

    @property
    def rank(self) -> int:
        return int(self.rows.shape[1])

    def placed(self, working: Floats) -> tuple[Floats, Mask]:
        """Returns points in the hull's coordinates, and whether each lies in the flat, to within rounding."""
        offsets = np.clip(working - self.origin, -1e100, 1e100)
        heights = np.abs(offsets @ self.normals.T).max(axis=1, initial=0)
        return offsets @ self.forward, heights <= 100 * _FLATNESS * np.abs(offsets).max(axis=1).clip(min(1, self.rank))

    def working(self, points: Floats) -> Floats:
        return self.origin + points @ self.back
