"""Decides when a reference makes the arrays that spare each query a pass over its items."""

from collections.abc import Callable

from gpudepth.arrays import Arrays


class Index:
    """It costs several passes to make, so it is made on request, or else once a second call has asked for it."""

    def __init__(self, make: Callable[[], Arrays | None]) -> None:
        self._make: Callable[[], Arrays | None] | None = make
        self._arrays: Arrays | None = None
        self._was_asked_for = False

    def make(self) -> None:
        if (make := self._make) is not None:
            self._arrays, self._make = make(), None

    def arrays(self) -> Arrays | None:
        """Returns None if it has not been made, or if the depth has nothing to gain from one."""
        if self._was_asked_for:
            self.make()
        self._was_asked_for = True
        return self._arrays
