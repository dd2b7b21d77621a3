"""The calls that the check compares with the CPU and times."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

import gpudepth
from gpudepth.algorithms.crosscheck import disagreement
from tests.hardware import plain
from tests.hardware.checks import is_simulated

_EXAMPLES = Path(__file__).parents[2] / "examples"
_PARTS = 16
_TOY_DIRECTIONS = 8
_TRACK_POINTS = 20
_MOST_SEARCH_DIFFERENCE = 0.1


@dataclass(frozen=True)
class Job:
    function: str
    example: Callable[[], np.ndarray]
    full: tuple[int, ...]
    """The shape of the normal float32 data that it is timed on."""
    medium: tuple[int, ...]
    """The shape at which it is compared with the CPU, several times."""
    toy: tuple[int, ...]
    """The shape that serves for both on the simulator."""
    options: dict = field(default_factory=dict)
    toy_options: dict = field(default_factory=dict)
    directions: int = 0
    """How many directions to hand it, and its plain form, if it takes any."""
    group_size: int = 0
    """How many neighbouring items `by=` puts in a group, if it is given."""
    result: str | None = None
    """The attribute of its result to compare, unless that is an array."""
    tolerance: float | None = 1e-6
    """None for a search, whose path may differ between back ends."""
    grows_with_data: bool = True
    """Whether its time is roughly in proportion to the data, so that a part of them can stand for all."""
    plain: Callable | None = None
    """What a user would write instead."""
    peer: str | None = None
    """The method of data-depth that computes the same."""

    def data(self, size, share=1.0):
        """Returns the data of that size, "full" or "medium", with a share of their longest axis."""
        shape = list(self.toy if is_simulated() else getattr(self, size))
        shape[shape.index(max(shape))] = math.ceil(share * max(shape))
        return _normal(tuple(shape))

    def options_for(self, data):
        options = self.options | (self.toy_options if is_simulated() else {})
        if self.directions:
            count = _TOY_DIRECTIONS if is_simulated() else self.directions
            options["directions"] = np.random.default_rng(1).standard_normal((count, data.shape[-1]))
        if self.group_size:
            options["by"] = np.arange(len(data)) % (len(data) // self.group_size)  # so that no curve is left alone
        return options

    def run(self, data, backend):
        found = getattr(gpudepth, self.function)(data, backend=backend, **self.options_for(data))
        return getattr(found, self.result) if self.result else found

    def operations(self, data):
        """Returns the count of the multiplications and additions that project the data on the directions."""
        return 2 * data.size * len(self.options_for(data)["directions"]) if self.directions else 0

    def compare(self, found, expected):
        """Raises unless a result from the GPU, brought to the host, agrees with the CPU's."""
        if self.tolerance is not None:
            fault = disagreement([found], [expected], self.tolerance)
            assert fault is None, fault
        else:
            difference = np.abs(found - expected).mean() / expected.mean()
            assert difference <= _MOST_SEARCH_DIFFERENCE, f"the depths differ by {difference:.0%} on average"


@lru_cache(3)
def _normal(shape):
    """Returns the same numbers in every process. Threads draw them, as one takes many seconds over gigabytes."""
    values = np.empty(shape, np.float32)

    def draw(seed, part):
        np.random.default_rng(seed).standard_normal(dtype=np.float32, out=part)

    with ThreadPoolExecutor(_PARTS) as threads:
        list(threads.map(draw, range(100, 100 + _PARTS), np.array_split(values.reshape(-1), _PARTS)))
    return values


def _columns(file, columns, dtype=float):
    return np.loadtxt(_EXAMPLES / file, dtype, delimiter=",", skiprows=1, usecols=columns, encoding="utf-8")


def weather():
    days = _columns("seattle-weather.csv", range(1, 5))
    return days[:40] if is_simulated() else days


def heat_and_wind():
    return weather()[:, [1, 3]]


def sea_temperatures():
    return _columns("el-nino.csv", range(1, 13))


def hurricanes():
    """Returns each storm's longitude, latitude and wind at equally many of its readings."""
    storms, readings = _columns("hurricanes.csv", 0, str), _columns("hurricanes.csv", range(2, 5))
    tracks = [readings[storms == storm] for storm in np.unique(storms)]
    return np.array([track[np.linspace(0, len(track) - 1, _TRACK_POINTS).astype(int)] for track in tracks])


# Each kind of data has its example, and then its full, medium and toy shapes.
_ROWS = (weather, (10_000_000, 10), (300_000, 10), (640, 4))
_SEARCHED_ROWS = (weather, (10_000_000, 10), (300_000, 10), (30, 4))
_PLANE = (heat_and_wind, (1_000_000, 2), (300_000, 2), (640, 2))
_CURVES = (sea_temperatures, (1_000_000, 500), (300_000, 64), (640, 8))
_FIELDS = (sea_temperatures, (51, 10_000_000), (51, 300_000), (21, 168))
_CHANNELS = (hurricanes, (51, 1_000_000, 3), (51, 10_000, 3), (11, 32, 3))
_FEW_FIELDS = (sea_temperatures, (10, 50_000_000), (10, 1_000_000), (10, 168))
_JUDGED_CURVES = (sea_temperatures, (1_000_000, 500), (20_000, 2000), (24, 8))
_GROUPED_CURVES = (sea_temperatures, (1_000_000, 48), (100_000, 48), (160, 8))
_EXACT_PLANE = (heat_and_wind, (1_000_000, 2), (50_000, 2), (300, 2))
_RANDOM, _SEARCH = {"method": "random"}, {"method": "adaptive", "directions": _TOY_DIRECTIONS}

# The slowest come last, where they get the time that the others have left over.
JOBS = {
    "halfspace": Job(
        "halfspace_depth", *_ROWS, _RANDOM, directions=1000, tolerance=0, plain=plain.halfspace, peer="halfspace"
    ),
    "projection": Job("projection_depth", *_ROWS, _RANDOM, directions=1000, plain=plain.projection, peer="projection"),
    "grid": Job(
        "depth_grid",
        *_PLANE,
        {"shape": (1024, 1024)},
        {"shape": (16, 16), "directions": _TOY_DIRECTIONS},
        result="values",
        tolerance=0,
        grows_with_data=False,
        plain=plain.grid,
    ),
    "curves": Job("functional_depth", *_CURVES, {"depth": "modified-band"}, plain=plain.modified_band),
    "fields": Job("functional_depth", *_FIELDS, plain=plain.integrated_halfspace),
    "few-fields": Job("functional_depth", *_FEW_FIELDS, plain=plain.integrated_halfspace),
    "field-band": Job("functional_depth", *_FIELDS, {"depth": "modified-band"}, plain=plain.modified_band),
    "field-projection": Job("functional_depth", *_FIELDS, {"depth": "projection"}),
    "field-extremal": Job("functional_depth", *_FIELDS, {"depth": "extremal"}),
    "curve-extremal": Job("functional_depth", *_CURVES, {"depth": "extremal"}),
    "groups": Job("functional_depth", *_GROUPED_CURVES, group_size=20),
    "field-default": Job("functional_outliers", *_FIELDS, result="scores"),
    "field-combined": Job("functional_outliers", *_FIELDS, {"method": "combined"}, result="scores"),
    "boxplot": Job("functional_boxplot", *_FIELDS, result="whiskers", tolerance=0),
    "least-deep": Job("least_deep", *_ROWS, _RANDOM | {"k": 10}, directions=1000, result="depth", tolerance=0),
    "halfspace-auto": Job("halfspace_depth", *_SEARCHED_ROWS, toy_options=_SEARCH, tolerance=None),
    "projection-auto": Job("projection_depth", *_SEARCHED_ROWS, toy_options=_SEARCH, tolerance=None),
    "channels": Job("functional_depth", *_CHANNELS, _RANDOM, directions=1000, plain=plain.channels),
    "field-outliers": Job(
        "functional_outliers", *_FIELDS, {"method": "directional"}, result="scores", plain=plain.outliers
    ),
    "curve-outliers": Job(
        "functional_outliers", *_CURVES, {"method": "directional"}, result="scores", plain=plain.outliers
    ),
    "curve-default": Job("functional_outliers", *_JUDGED_CURVES, result="scores"),
    "exact-plane": Job("halfspace_depth", *_EXACT_PLANE, {"method": "exact"}, tolerance=0, grows_with_data=False),
}
