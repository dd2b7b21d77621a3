"""Coordinates for the flat that a sample spans, in which it is round."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.location.problem import Problem

_FLATNESS = 1e-12  # a sample that is thinner than this is flat


@dataclass(frozen=True)
class Chart:
    rows: Floats
    """(n, r): the sample, r being the dimension of its flat."""
    origin: Floats
    """One of its points, in working coordinates."""
    forward: Floats
    """(d, r): takes an offset from the origin into the chart. Its transpose takes a direction out."""
    back: Floats
    """(r, d)."""
    normals: Floats
    """(d - r, d): of the flat, in working coordinates."""

    @classmethod
    def of(cls, problem: Problem) -> "Chart":
        rows = problem.frame.rows(problem.numbers.data)
        origin = rows[np.abs(rows).max(axis=1).argmin()]
        offsets = rows - origin
        lengths = np.abs(offsets).max(axis=1, keepdims=True)
        pulled_in = offsets / np.maximum(lengths, np.median(lengths[lengths > 0]) if lengths.any() else 1)
        _, gains, axes = np.linalg.svd(np.linalg.qr(pulled_in, mode="r"))
        rank = int(np.count_nonzero(gains > _FLATNESS * gains[0]))
        gains = gains[:rank] / np.sqrt(len(rows))
        forward = axes[:rank].T / gains
        return cls(offsets @ forward, origin, forward, gains[:, None] * axes[:rank], axes[rank:])

    @property
    def rank(self) -> int:
        return int(self.rows.shape[1])

    def working(self, points: Floats) -> Floats:
        return self.origin + points @ self.back
