"""The directions of a search."""

from dataclasses import dataclass
from numbers import Number

import numpy as np

from gpudepth.algorithms.curves.stack_directions import MOST_COLUMNS_FOR_MAPS, StackDirections
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.options import checked_seed, finite_floats, whole_number
from gpudepth.inputs.stack import Stack

DEFAULT_DIRECTIONS = 1000
MOST_DIRECTIONS = 2**24
_STREAM = int.from_bytes(b"dirs")


def normal_draws(seed: int, count: int, d: int) -> Floats:
    """Returns (count, d) draws from a stream of their own.

    A user's data may well be the numbers of `default_rng(seed)`, and would then each lie along a direction.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_STREAM])).standard_normal((count, d))


@dataclass(frozen=True)
class Directions:
    working: Floats
    """(k, d) in working coordinates, no component above 1. For a stack, (g, k, d)."""
    reported: Floats
    """The same directions in the caller's coordinates."""

    @classmethod
    def of(cls, directions: object, seed: object, coordinates: Coordinates) -> "Directions":
        """Returns as many random directions as were asked for, those given, or those that a function works out."""
        seed = checked_seed(seed)
        d = coordinates.scale.shape[-1]
        if callable(directions):
            return cls.from_working(directions(coordinates), coordinates)
        if directions is not None and not isinstance(directions, Number):
            given = _checked(directions, d)
            return cls(_rescaled(given, 1 / coordinates.scale), given)
        count = _count(directions)
        if d == 1:
            return cls.of([[1.0]], seed, coordinates)
        return cls.from_working(coordinates.whiten(normal_draws(seed, count, d)), coordinates)

    @classmethod
    def from_working(cls, working: Floats, coordinates: Coordinates) -> "Directions":
        working = _rescaled(working, np.ones(working.shape[-1]))
        reported = _rescaled(working, coordinates.scale)
        return cls(working, reported / np.linalg.norm(reported, axis=-1, keepdims=True))

    def joined(self, other: "Directions") -> "Directions":
        return Directions(np.vstack([self.working, other.working]), np.vstack([self.reported, other.reported]))

    def facing(self, sides: Array) -> Floats:
        """Returns direction j for each side 2 j, and its opposite for each side 2 j + 1."""
        sides = to_host(sides)
        facing: Floats = self.reported[sides >> 1] * (1 - 2 * (sides & 1))[:, None] + 0.0
        return facing


def _count(directions: object) -> int:
    return whole_number("directions", DEFAULT_DIRECTIONS if directions is None else directions, 1, MOST_DIRECTIONS)


def _checked(directions: object, d: int) -> Floats:
    given = finite_floats("directions", directions)
    if given.ndim == 1:
        given = given[:, None] if d == 1 else given[None, :]
    if given.ndim != 2 or given.shape[1] != d or not len(given):
        raise InputError(f"directions must be a number or have shape (k, {d}), not {given.shape}")
    whole_number("the number of directions", len(given), 1, MOST_DIRECTIONS)
    if not given.any(axis=1).all():
        raise InputError(f"directions has only zeros at row {int(given.any(axis=1).argmin())}")
    return given


def _rescaled(directions: Floats, powers_of_two: Floats) -> Floats:
    """Returns directions * powers_of_two, with each row times the power of two that brings it just under 1."""
    mantissas, exponents = np.frexp(directions)
    exponents = np.where(directions == 0, -10_000, exponents + np.frexp(powers_of_two)[1][..., None, :])
    return np.ascontiguousarray(np.ldexp(mantissas, exponents - exponents.max(axis=-1, keepdims=True)))


def stack_directions(directions: object, seed: int, stack: Stack) -> StackDirections:
    """Returns what `Directions.of` does, for a stack. Random ones stay shared draws and each sample's whitening."""
    is_drawn = directions is None or isinstance(directions, Number)
    coordinates = stack.coordinates if callable(directions) else stack.working
    d = coordinates.scale.shape[-1]
    if not is_drawn or not 1 < d <= MOST_COLUMNS_FOR_MAPS:
        return StackDirections(Directions.of(directions, seed, coordinates).working)
    return StackDirections(normal_draws(seed, _count(directions), d), coordinates.whitening.matrix)
