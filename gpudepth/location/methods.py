"""The ways in which a depth can be computed: when `auto` takes each, and what it costs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

from gpudepth import settings
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of
from gpudepth.typing import Method

Options: TypeAlias = Mapping[str, Any]
"""A depth's own options, by name. Each depth knows the types of its own."""
SizeRule: TypeAlias = Callable[[int, int], bool]
"""It takes n and d."""

_GPU_ALLOWANCE = 50  # times the limit. It is a guess from the rates of float64 arithmetic, not a measurement.


def always(n: int, d: int) -> bool:
    return True


def never(n: int, d: int) -> bool:
    return False


def up_to_rows(*most: int) -> SizeRule:
    """Returns a rule from the most rows for d = 2, 3 and so on. The last holds for any higher d; d = 1 has no limit."""
    return lambda n, d: d == 1 or n <= most[min(d - 2, len(most) - 1)]


def is_searchable(n: int, d: int) -> bool:
    """Returns whether the whitening fits in a matrix, as a search needs."""
    return d <= 1000


@dataclass(frozen=True, kw_only=True)
class MethodRule:
    is_automatic: SizeRule = always
    """Whether `auto` takes it for one sample, if it has not taken an earlier method."""
    is_automatic_on_grid: SizeRule = always
    """Whether `auto` takes it for the many pixels of a picture or the many grid points of curves."""
    seconds: Callable[[int, int, int], float] = lambda n, d, m: 1e-8 * n * m * d
    """A rough estimate from n, d and m, for two CPU cores and data in general position."""
    refusal: Callable[[Options, int], str | None] = lambda options, d: None
    """Why it cannot serve those options in d dimensions, if it cannot."""
    has_costly_setup: bool = False
    """Whether much of its work does not depend on the queries, so that a batch job should not cut them finely."""


def recursive_projection_seconds(planes: int, n: int, d: int, m: int, step: float) -> float:
    """Returns the time of an exact depth that visits that many planes a query, at `step` seconds a row in each."""
    return 0.0 if d == 1 else bounded(planes) * m * (n + 30) * step * max(1, d / 4)


def planes_of_rising_pivots(n: int, d: int) -> int:
    return sum(math.comb(n, k) for k in range(min(d - 1, 40)))


def bounded(count: float) -> float:
    """Returns a count as a float that further factors cannot overflow."""
    return float(min(count, 1e200))


def is_exact(method: str, auto_is_exact: bool) -> bool:
    """Returns whether to take the exact one of a function's two methods. Any name of an approximation is the other."""
    return auto_is_exact if one_of("method", method, get_args(Method)) == "auto" else method == "exact"


def check_time(seconds: float, job: str, instead: str, backend: Backend | None = None) -> None:
    """Refuses an exact job that would take longer than the time limit."""
    is_on_gpu = backend is not None and backend.name.startswith("cuda")
    if seconds <= settings.time_limit() * (_GPU_ALLOWANCE if is_on_gpu else 1):
        return
    units = [("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)]
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    amount = float(f"{seconds / length:.2g}")
    raise InputError(
        f"{job} would take about {amount:,g} {unit} on two CPU cores; {instead}. To insist, call "
        "gpudepth.configure(time_limit='inf') or set GPUDEPTH_TIME_LIMIT=inf"
    )
