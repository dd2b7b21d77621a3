"""Decides when a reference makes the arrays that spare each query a pass over its items."""

from collections.abc import Callable

from gpudepth.arrays import Arrays


class Index:
    """A reference's fitted arrays. They cost several passes, so they are made by `make`, or at the second query."""

    def __init__(self, make: Callable[[], Arrays | None]) -> None:
        self._make: Callable[[], Arrays | None] | None = make
        self._arrays: Arrays | None = None
        self._was_asked_for = False

    def make(self) -> None:
        """Makes the arrays now, unless that has been done."""
        if (make := self._make) is not None:
            self._arrays = make()
            self._make = None

    def arrays(self) -> Arrays | None:
        """Returns the arrays for a query, or None if they are not made yet, or the depth gains nothing from any."""
        if self._was_asked_for:
            self.make()
        self._was_asked_for = True
        return self._arrays
