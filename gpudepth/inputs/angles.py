"""Longitudes and directions, which wrap: 179 and -179 are two degrees apart, and so are 359 and 1."""

import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError

Angles = tuple[tuple[int, float, float], ...]
"""For each variable that is a longitude or a direction: its place, the centre that it lies round, and a full turn."""

_LONGITUDE = re.compile(r"(.* )?(lons?|lng|longitudes?)( .*)?|long|degrees? ?e(ast)?")
_LATITUDE = re.compile(r"(.* )?(lats?|latitudes?)( .*)?|degrees? ?n(orth)?")
_DIRECTION = re.compile(r"(.* )?(((wind)?dir(ection)?|wdir|wd|heading|azimuth)( .*)?|bearing( (deg|rad)[a-z]*)?)")
"""A bearing is also a part of a machine, as in `bearing_temp`, so only a unit may follow that word."""
_OF_A_SPREAD = re.compile(r"(.* )?(std|sd|stdev|var|err|error|diff|change|sin|cos)( .*)?")
_LEAST_GAP = 1 / 8  # of a turn, for a cut that parts no neighbours
_LEAST_CONCENTRATION = 0.5  # the length of the mean unit vector


def _words(name: Hashable) -> str:
    """Returns a name in lower case, with a space between its words."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def is_longitude(name: Hashable, units: str = "") -> bool:
    return bool(_LONGITUDE.fullmatch(_words(name)) or _LONGITUDE.fullmatch(_words(units)))


def is_latitude(name: Hashable, units: str = "") -> bool:
    return bool(_LATITUDE.fullmatch(_words(name)) or _LATITUDE.fullmatch(_words(units)))


def full_turn(name: Hashable, units: str = "") -> float | None:
    """Returns 360, or 2 pi for radians, if a variable of this name is a longitude or a direction. Otherwise None."""
    words = _words(name)
    if _OF_A_SPREAD.fullmatch(words) or not (is_longitude(name, units) or _DIRECTION.fullmatch(words)):
        return None
    return 2 * math.pi if re.search(r"\brad(ians?)?\b", f"{words} {_words(units)}") else 360.0


def angle_centre(values: NDArray[Any], turn: float, name: str, advice: str) -> float | None:
    """Returns the angle round which `around` puts these values without parting neighbours.

    Values that do not wrap get a centre that moves none of them. Those that are no angles of one turn get None.
    Angles that go all round are refused, with `advice`.
    """
    angles = np.unique(values[np.isfinite(values)]).astype(np.float64)
    if not len(angles) or angles[0] < -turn / 2 or angles[-1] > turn:
        return None
    middle, span = float(angles[0] + angles[-1]) / 2, angles[-1] - angles[0]
    on_circle = np.unique(angles % turn)
    gaps = np.diff(on_circle, append=on_circle[0] + turn)
    if turn - span >= np.clip(gaps.max() * (1 - 1e-9), _LEAST_GAP * turn, turn / 4):
        return middle
    if gaps.max() >= _LEAST_GAP * turn:
        centre = on_circle[gaps.argmax()] + gaps.max() / 2 + turn / 2
    else:
        mean = np.exp(2j * np.pi / turn * values[np.isfinite(values)]).mean()
        if abs(mean) < _LEAST_CONCENTRATION:
            raise InputError(f"{name} holds angles that wrap and go all round, so they have no middle; {advice}")
        centre = np.angle(mean) * turn / (2 * np.pi)
    return float((centre + turn / 4) % turn - turn / 4)


def around(values: NDArray[Any], centre: float, turn: float) -> NDArray[Any]:
    """Returns the same angles within half a turn of `centre`. A typed decimal stays one."""
    turns = np.round((centre - values) / turn)
    if not np.nan_to_num(turns).any():
        return values
    return np.where(turns == 0, values, np.round(values + turns * turn, 10))
