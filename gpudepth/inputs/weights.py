"""Observation weights, as whole numbers whose sums do not depend on the order of adding."""

import math

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats


def whole_weights(weights: object, n: int, bits: int) -> Integers | None:
    """The weights, scaled by a power of two to add up to nearly 2^bits, and rounded.

    Whole numbers that fit keep their ratios exactly. A weight above zero stays above zero.
    """
    if weights is None:
        return None
    values = finite_floats("weights", weights)
    if values.shape != (n,):
        raise InputError(f"weights must have one value for each of the {n} rows, not shape {values.shape}")
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(f"weights has the negative value {values[row]} at row {row}")
    if not values.any():
        raise InputError("weights are all zero")
    scaled = np.ldexp(values, -math.frexp(values.max())[1])
    scaled = np.rint(np.ldexp(scaled, bits - 1 - math.frexp(math.fsum(scaled))[1]))
    return np.maximum(scaled, values > 0).astype(np.int64)
