"""A quick lower bound on the greatest regression depth, for data that were simulated round the line y = 0."""

import numpy as np

from gpudepth.arrays import Floats

_TRIED = 300
_REACHES = (3, 1, 0.4)  # in standard errors


def count_of_a_deep_line(x: Floats, errors: Floats) -> int:
    """The greatest count among some random lines, which close in on the best. The errors are standard normal."""
    order, n, random = np.argsort(x), len(x), np.random.default_rng(0)
    x, errors, best, most = x[order], errors[order], np.zeros(2), 0
    low, middle, high = np.quantile(x, [0.2, 0.5, 0.8])
    design = np.array([np.ones(n), 2 * (x - middle) / ((high - low) or np.ptp(x))])
    cuts = np.flatnonzero(np.diff(x, append=np.inf) > 1e-9 * np.abs(x))  # equal x are never split
    for reach in _REACHES:
        lines = best + reach / np.sqrt(n) * random.uniform(-1, 1, (max(8, min(_TRIED, 2**22 // n)), 2))
        sums = (2 * (errors > lines @ design).view(np.int8) - 1).cumsum(axis=1, dtype=np.int32)
        counts = (n - np.abs(2 * sums[:, cuts] - sums[:, -1:]).max(axis=1)) // 2
        if counts.max() > most:
            best, most = lines[counts.argmax()], int(counts.max())
    return most
