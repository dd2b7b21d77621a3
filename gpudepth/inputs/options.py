"""Checks of the options that several functions share."""

import math
from collections.abc import Callable, Collection
from fractions import Fraction
from numbers import Integral, Real

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array


def one_of(name: str, value: object, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}; the limit is {most:,}")
    return int(value)


def checked_seed(seed: object) -> int:
    """Returns a whole number to stand for the caller's seed. None gives a fresh one, and a generator gives its next."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes((np.random.default_rng() if seed is None else seed).bytes(8)) >> 1
    return whole_number("seed", seed, 0)


def real_number(name: str, value: object, wanted: str, is_allowed: Callable[[float], bool]) -> Fraction:
    """Returns the decimal that was typed, or refuses a value that is not the `wanted` kind of number."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or not is_allowed(number):
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return Fraction(str(value))


def finite_floats(name: str, value: object) -> Floats:
    """Returns a small array of options, as float64 on the host."""
    array = to_host(as_array(value, name)).astype(np.float64)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        place = ", column ".join(map(str, index))
        raise InputError(f"{name} has {np.atleast_1d(array)[tuple(index)]} at row {place}")
    return array
