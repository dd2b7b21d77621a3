"""The p-value of a test that is calibrated by simulation."""

from collections.abc import Callable

import numpy as np

from gpudepth.arrays import Mask

_MOST_A_BATCH = 100


def p_value(as_extreme: Callable[[int], Mask], most: int, batch: int = 1, enough: int = 50) -> float:
    """Returns the p-value from up to `most` simulations.

    `as_extreme` runs a number of them, and says of each whether it was as extreme as the data. They stop once `enough`
    were, which keeps the test exact (Besag and Clifford, 1991).
    """
    outcomes = np.empty(0, bool)
    batch = max(1, min(batch, _MOST_A_BATCH))
    while len(outcomes) < most:
        outcomes = np.append(outcomes, as_extreme(min(batch, most - len(outcomes))))
        if len(found := np.flatnonzero(outcomes)) >= enough:
            return enough / (int(found[enough - 1]) + 1)
    return (int(outcomes.sum()) + 1) / (most + 1)
