"""How many neighbours the rule's local depth takes."""

import numpy as np

from gpudepth.algorithms.detection.nearest import mean_nearest
from gpudepth.arrays import Floats
from gpudepth.backends.operation import Backend
from gpudepth.location.detection.standards import in_order
from gpudepth.progress import silent

_IN_A_HISTORY = 3
_FEWEST_IN_A_SAMPLE = 5


def remoteness(backend: Backend, kept: Floats, points: Floats, share: float | None) -> Floats:
    """Returns each point's mean distance to its neighbours among the kept ones. Local depth is 1 / (1 + this)."""
    ordered, k = neighbourhood(kept, share)
    return mean_nearest(backend, ordered, points, k, share is not None, silent) if k else np.zeros(points.shape[:-1])


def neighbourhood(kept: Floats, share: float | None) -> tuple[Floats, int]:
    """Returns the kept points in the order in which they are tried, and how many of them are a point's neighbours.

    A clean history has no `share`, and few neighbours will do. In a sample that may hold outliers they are that share
    of the kept points, so that a group of outliers cannot hide among each other, and no point is its own neighbour.
    They are never more than half, or an outlier would be among the neighbours of all.
    """
    # With the central points first, the kernel turns most of the others away at once.
    kept = in_order(kept, np.argsort(np.einsum("...c,...c->...", kept, kept), axis=0))
    if share is None:
        return kept, min(len(kept), _IN_A_HISTORY)
    return kept, min(len(kept) // 2, max(_FEWEST_IN_A_SAMPLE, int(share * len(kept))))
