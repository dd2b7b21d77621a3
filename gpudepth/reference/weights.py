"""The weights of a reference's items."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.weights import whole_weights


def checked_weights(weights: object, n: int) -> Floats:
    """Returns a copy of n weights, and refuses any that cannot be used."""
    whole_weights(weights, n, bits=60)  # only for its checks
    return finite_floats("weights", weights)


def joined_weights(own: Floats | None, n: int, added: object, m: int) -> Floats:
    """Returns the weights of n items and of m more. An item that was given none weighs 1."""
    first = np.ones(n) if own is None else own
    second = np.ones(m) if added is None else checked_weights(added, m)
    return np.append(first, second)
