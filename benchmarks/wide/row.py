"""What a row of the wide benchmark is, how it is timed, and how the times are printed."""

import gc
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

KINDS = ("skewed", "rounded")
_MOST_ROUNDS = 7
_SECONDS_FOR_ROUNDS = 0.1
_CLIFF = 1.5  # times the time of a larger input


@dataclass(frozen=True)
class Other:
    """Another way to do a row's job."""

    name: str
    run: Callable
    tolerance: float | None = 1e-6
    """By how much its answer may differ from ours, as a share of the largest value. None if it has another answer."""
    _: KW_ONLY
    heeds_ties: bool = True
    """If not, the answers are compared only on data that are not rounded."""
    most_items: float = np.inf
    """With more it would take too long, and is left out."""


@dataclass(frozen=True)
class Row:
    title: str
    """The public name or the command; then, after a comma, what sets this row apart from its others."""
    make: Callable
    """It returns the input, from a kind and the numbers of a size. That is not timed."""
    sizes: list[tuple[int, ...]]
    """The smallest first."""
    run: Callable
    other: Other | None = None
    read: Callable = np.asarray
    """It returns the numbers of our result that the other's should equal. That is not timed."""

    @property
    def name(self):
        return self.title.split(",")[0]


@dataclass(frozen=True)
class Timing:
    """Of one row at one size, in seconds for each kind of data."""

    row: Row
    size: tuple[int, ...]
    ours: list[float]
    others: list[float]

    @property
    def ratio(self):
        return max(ours / other for ours, other in zip(self.ours, self.others, strict=True))


def measure(row, clock):
    """Yields the row's timing at each size, once its answers agree with the other's."""
    for size in row.sizes:
        ours, others, is_first = [], [], size == row.sizes[0]
        for kind in KINDS:
            data, warms_up = row.make(kind, *size), is_first and kind == KINDS[0]
            found, seconds = _least_time(row.run, data, clock, warms_up)
            ours.append(seconds)
            if (other := row.other) is None or size[0] > other.most_items:
                continue
            expected, seconds = _least_time(other.run, data, clock, warms_up)
            others.append(seconds)
            if other.tolerance is not None and (other.heeds_ties or kind != "rounded"):
                error = other.tolerance * np.nanmax(np.abs(expected))
                np.testing.assert_allclose(row.read(found), expected, 0, error, err_msg=f"{kind}, {size}")
        yield Timing(row, size, ours, others)


def _least_time(job, data, clock, warms_up):
    """Returns the job's result and its least time. A quick job runs several times, and a slow one once."""
    if warms_up:  # the first call loads modules
        job(data)
    times = []
    gc.disable()  # as timeit does
    try:
        while len(times) < _MOST_ROUNDS and sum(times) < _SECONDS_FOR_ROUNDS:
            start = clock()
            result = job(data)
            times.append(max(clock() - start, 1e-6))
    finally:
        gc.enable()
    return result, min(times)


def table(timings):
    """Yields lines: the timings with an alternative, worst first, and then the others, slowest first."""

    def milliseconds(times):
        return "".join(f"{1000 * seconds:10.{2 if seconds < 0.01 else 0}f}" for seconds in times)

    def line(timing):
        larger = [
            t for t in timings if t.row is timing.row and t.row.sizes.index(t.size) > t.row.sizes.index(timing.size)
        ]
        is_cliff = any(max(timing.ours) > _CLIFF * max(t.ours) + 0.01 for t in larger)
        ratio = f"{timing.ratio:8.2f}" if timing.others else " " * 8
        size = " x ".join(f"{length:,}" for length in timing.size)
        other = f"{milliseconds(timing.others)}  {timing.row.other.name}" if timing.others else ""
        return (
            f"{ratio}  {timing.row.title:48}{size:>22}{milliseconds(timing.ours)}{other}{'  CLIFF' if is_cliff else ''}"
        )

    yield "The ratio is our time over the alternative's, on the kind of data that is worse for us. Times are in ms."
    yield "CLIFF marks an input that takes longer than a larger one."
    kinds = "".join(f"{kind:>10}" for kind in KINDS)
    yield f"{'ratio':>8}  {'job':48}{'size':>22}{kinds}{kinds}  alternative"
    yield from map(line, sorted((t for t in timings if t.others), key=lambda t: -t.ratio))
    yield from map(line, sorted((t for t in timings if not t.others), key=lambda t: -max(t.ours)))
