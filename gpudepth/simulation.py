"""The p-value of a test that is calibrated by simulation."""

from collections.abc import Callable

import numpy as np

from gpudepth.arrays import Mask

_MOST_A_BATCH = 100


def p_value(as_extreme: Callable[[int], Mask], most: int, batch: int = 1, enough: int = 50) -> float:
    """`as_extreme` runs that many simulations, and says of each whether it was as extreme as the data.

    They stop once `enough` were, which keeps the test exact (Besag and Clifford, 1991).
    """
    outcomes, batch = np.empty(0, bool), max(1, min(batch, _MOST_A_BATCH))
    while len(outcomes) < most:
        outcomes = np.append(outcomes, as_extreme(min(batch, most - len(outcomes))))
        if len(found := np.flatnonzero(outcomes)) >= enough:
            return enough / (int(found[enough - 1]) + 1)
    return (int(outcomes.sum()) + 1) / (most + 1)
