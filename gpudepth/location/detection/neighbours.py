"""How many neighbours the rule's local depth takes."""

import numpy as np

from gpudepth.algorithms.detection.nearest import mean_nearest
from gpudepth.arrays import Floats
from gpudepth.backends.operation import Backend
from gpudepth.progress import silent

_IN_A_HISTORY = 3
_FEWEST_IN_A_SAMPLE = 5


def remoteness(backend: Backend, kept: Floats, points: Floats, share: float | None) -> Floats:
    """Returns each point's mean distance to its neighbours among the kept ones. Local depth is 1 / (1 + this).

    A clean history has no `share`, and few neighbours will do. In a sample that may hold outliers they are that share
    of the kept points, so that a group of outliers cannot hide among each other, and no point is its own neighbour.
    """
    kept = kept[
        np.argsort(np.einsum("rc,rc->r", kept, kept))
    ]  # with the central ones first, most others are turned away
    if share is None:
        return mean_nearest(backend, kept, points, min(len(kept), _IN_A_HISTORY), False, silent)
    k = min(len(kept) - 1, max(_FEWEST_IN_A_SAMPLE, int(share * len(kept))))
    return mean_nearest(backend, kept, points, k, True, silent) if k else np.zeros(len(points))
