"""Tells a type checker what the function of a depth returns for each kind of container.

A decorator cannot take one keyword out of a signature. So the overloads name `details` ahead of the function's own
options, where it is found first.
"""

from collections.abc import Callable
from typing import Any, Concatenate, Literal, ParamSpec, Protocol, TypeVar, cast, overload

from gpudepth.arrays import Floats
from gpudepth.typing import ArrayLike, DataArray, PandasData, Result, Series, XarrayData

P = ParamSpec("P")
Details = TypeVar("Details", covariant=True)
_No = Literal[False]


class DepthFunction(Protocol[P, Details]):
    """A function of data and points with the options `P`, whose result is in the container of the queries."""

    __name__: str

    @overload
    def __call__(
        self, data: XarrayData, points: None = ..., details: _No = ..., *args: P.args, **options: P.kwargs
    ) -> DataArray: ...
    @overload
    def __call__(
        self, data: ArrayLike, points: XarrayData, details: _No = ..., *args: P.args, **options: P.kwargs
    ) -> DataArray: ...
    @overload
    def __call__(
        self, data: PandasData, points: None = ..., details: _No = ..., *args: P.args, **options: P.kwargs
    ) -> Series: ...
    @overload
    def __call__(
        self, data: ArrayLike, points: PandasData, details: _No = ..., *args: P.args, **options: P.kwargs
    ) -> Series: ...
    @overload
    def __call__(
        self, data: ArrayLike, points: ArrayLike | None = ..., details: _No = ..., *args: P.args, **options: P.kwargs
    ) -> Floats: ...
    @overload
    def __call__(
        self,
        data: ArrayLike,
        points: ArrayLike | None = ...,
        details: Literal[True] = ...,
        *args: P.args,
        **options: P.kwargs,
    ) -> Details: ...
    @overload
    def __call__(
        self, data: ArrayLike, points: ArrayLike | None = ..., *args: P.args, **options: P.kwargs
    ) -> Result: ...


def depth_function(
    details: type[Details],
) -> Callable[[Callable[Concatenate[ArrayLike, ArrayLike | None, P], Result]], DepthFunction[P, Details]]:
    """Returns a decorator that leaves a function as it is, and types it. `details` is what `details=True` gives."""
    return lambda function: cast(Any, function)
