"""Which method `auto` takes, and which exact jobs are refused."""

import math

from gpudepth import settings
from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of

METHODS = ("auto", "exact", "refined", "random")
_OFFERED = {
    "halfspace": METHODS,
    "projection": METHODS,
    "simplicial": ("auto", "exact", "random"),
    "oja": ("auto", "exact", "random"),
    "spatial": ("auto", "exact"),
}

# The most rows for which `auto` is exact, for d = 2, 3, and so on; the last holds for every higher d. First for one
# sample, then for each of the many points of a grid. On a line it always is.
_EXACT_ROWS = {
    "halfspace": ((50_000, 1000, 200, 80, 40, 28, 22, 16), (10_000, 100, 30, 18, 12)),
    "projection": ((500, 18, 0), (0,)),
    "simplicial": ((25_000, 1000, 200, 70, 35, 24, 0), (2000, 60, 24, 0)),
    "oja": ((25_000, 1000, 200, 70, 40, 28, 0), (2000, 100, 30, 0)),
}
_REFINED_WORK = {"halfspace": 1e9, "projection": 1e8}  # n^2 (d + 10)

_SECONDS_A_STEP = {"halfspace": 6e-9, "simplicial": 1e-8, "oja": 1e-8}  # for a point in a plane, on two cores


def choose_method(depth: str, n: int, d: int, method: str, search: object = None, *, for_grid: bool = False) -> str:
    """`search` is the caller's `directions` or `samples`."""
    if one_of("method", method, _OFFERED[depth]) == "exact" and search is not None:
        option = "directions" if "refined" in _OFFERED[depth] else "samples"
        raise InputError(f"{option} has no use with method='exact'; leave out one of the two")
    if method != "auto":
        return method
    if depth == "spatial":
        return "exact"
    if search is not None:
        return "random"
    most_rows = _EXACT_ROWS[depth][for_grid]
    if d == 1 or n <= most_rows[min(d - 2, len(most_rows) - 1)]:
        return "exact"
    return "refined" if not for_grid and n * n * (d + 10) <= _REFINED_WORK.get(depth, 0) else "random"


def exact_seconds(depth: str, n: int, d: int, m: int) -> float:
    """A rough estimate, for two CPU cores and data in general position."""
    if d == 1:
        return 0.0
    if depth == "spatial":
        return 1e-10 * n * m * (d + 10)
    if depth == "projection":
        rank = max(1, min(d, n - 1, 40))
        return _bounded(n ** (rank - 1) * 4**rank) * (4e-4 + 1e-6 * n + 1e-9 * m)
    if depth == "simplicial":
        planes = sum(math.perm(n, k) >> k for k in range(min(d - 1, 40)))
    else:
        planes = sum(math.comb(n, k) for k in range(min(d - 1, 40)))
    step = _SECONDS_A_STEP[depth] / (4 if (depth, d) == ("halfspace", 2) else 1)
    return _bounded(planes) * m * (n + 30) * step * max(1, d / 4)


def _bounded(count: float) -> float:
    return float(min(count, 1e200))


def check_time(seconds: float, job: str, instead: str) -> None:
    """Refuses an exact job that would take longer than the time limit."""
    if seconds <= settings.time_limit():
        return
    units = [("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)]
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    amount = float(f"{seconds / length:.2g}")
    raise InputError(
        f"{job} would take about {amount:,g} {unit} on two CPU cores; {instead}. To insist, call "
        "gpudepth.configure(time_limit='inf') or set GPUDEPTH_TIME_LIMIT=inf"
    )


def check_exact(depth: str, n: int, d: int, m: int, samples: int = 1) -> None:
    instead = {
        "spatial": "rank fewer points, or against a subsample",
        "simplicial": "method='random' samples the simplices",
        "oja": "method='random' samples the simplices",
    }.get(depth, "method='refined' or 'random' gives an upper bound")
    job = f"exact {depth} depth of {m * samples:,} points among {n:,} rows in {d} dimensions"
    check_time(samples * exact_seconds(depth, n, d, m), job, instead)
