"""A kernel launch, and its check against the kernel's declaration, which neither CuPy nor ctypes makes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpudepth.arrays import Array
from gpudepth.backends.sources import Parameter, constant, signatures

BLOCK_THREADS = constant("kBlockThreads")
WARP = constant("kWarp")
_MOST_BLOCKS = 2**31 - 1  # grids have one axis, the long one


def threads_for(length: int) -> int:
    """Returns the threads for a block that works on that many items. Few items would leave a full block idle."""
    return min(BLOCK_THREADS, WARP * max(1, -(-length // (2 * WARP))))


@dataclass(frozen=True)
class From:
    """An argument that moves with a chain: `array` from the chain's position on, modulo its length."""

    array: Array


class _Position:
    """An argument that is a chain's position."""


POSITION = _Position()

Argument: TypeAlias = Array | From | _Position | float | None


class Launch:
    """A kernel, its grid, and its arguments under the names that its declaration gives them.

    The kernel must take all of its `own` arguments. Any others that it declares are looked up in `shared`, at once.
    """

    def __init__(
        self,
        kernel: str,
        blocks: int,
        threads: int = BLOCK_THREADS,
        shared: dict[str, Argument] | None = None,
        /,
        **own: Argument,
    ) -> None:
        self.signature = signatures()[kernel]
        self.blocks = blocks
        self.threads = threads
        given = own if shared is None else {**shared, **own}
        try:
            self.arguments = [given[name] for name in self.signature.names]
        except KeyError as error:
            raise TypeError(f"{kernel} lacks the argument {error}") from None
        if not self.signature.name_set.issuperset(own):
            raise TypeError(f"{kernel} has no argument {min(own.keys() - self.signature.names)!r}")

    def check(self, holds: Callable[[object], bool], device: str) -> None:
        """Raises an error if the kernel cannot take the launch. `holds` tells whether an array is on the device."""
        kernel, parameters = self.signature.name, self.signature.parameters
        if not 0 <= self.blocks <= _MOST_BLOCKS or self.threads % WARP or not 0 < self.threads <= BLOCK_THREADS:
            raise ValueError(f"{kernel} cannot run as {self.blocks} blocks of {self.threads} threads")
        for parameter, argument in zip(parameters, self.arguments, strict=True):
            if type(argument) is int and argument in parameter.integers:
                continue
            if not parameter.is_array:
                fault = _number_fault(parameter, 0 if argument is POSITION else argument)
            elif argument is None and parameter.is_nullable:
                fault = None
            elif holds(array := argument.array if isinstance(argument, From) else argument):
                fault = _array_fault(parameter, array)
            else:
                fault = f"must be an array on {device}, not a {type(array).__module__}.{type(array).__name__} elsewhere"
            if fault:
                raise TypeError(f"{kernel}: argument {parameter.name!r} {fault}")


class Shared(dict[str, Any]):
    """The sizes and the tables of a plan, under the names that its kernels give them.

    If two kernels give one name to different things, pass that as an argument of `bind`. Workers may all read one, but
    a worker that adds to it must make its own copy: `Shared(shared, name=value)`.
    """

    def bind(self, kernel: str, blocks: int, threads: int = BLOCK_THREADS, /, **own: Argument) -> Launch:
        """Returns a launch with its `own` arguments, and with the rest of those that the kernel declares from here."""
        return Launch(kernel, blocks, threads, self, **own)


def _array_fault(parameter: Parameter, array: Array) -> str | None:
    if array.dtype != parameter.dtype:
        return f"must hold {parameter.dtype}, not {array.dtype}"
    flags = array.flags
    if not flags.c_contiguous:
        return "must be contiguous"
    return "must be writable" if parameter.is_written and not getattr(flags, "writeable", True) else None


def _number_fault(parameter: Parameter, value: Any) -> str | None:
    """Returns what is wrong with a number. Python's own need only fit, but a NumPy scalar must have the right width."""
    dtype = parameter.dtype
    if isinstance(value, np.generic):
        return None if value.dtype == dtype else f"must be {dtype}, not {value.dtype}"
    if dtype.kind == "f" and isinstance(value, int | float):
        return None
    if not isinstance(value, int):
        return f"must be {dtype}, not {type(value).__name__}"
    return None if int(value) in parameter.integers else f"must fit in {dtype}, and {value} does not"
