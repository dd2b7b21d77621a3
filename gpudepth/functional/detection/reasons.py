"""Says why curves are outliers: in which channel, when, and in which direction."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.workspace import spans
from gpudepth.functional.detection.features import departures_of
from gpudepth.functional.detection.rule import JudgedCurves
from gpudepth.functional.detection.sketch import HIGHEST, LOWEST, MEAN, STEPS
from gpudepth.functional.detection.views import reaches, roughness, smoothed
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import Labels, is_xarray
from gpudepth.location.detection.standards import standardised, written
from gpudepth.pickles import stored_as
from gpudepth.series.cut import CutSeries

_CURVES_A_TILE = 256
_MOST_EPISODES = 3
_CLEARLY_FAR = 1.5  # in usual reaches
_SHARPNESS = 0.6  # smoothing blurs an episode's ends, so it must gain more than this loses
_ABOVE_NOISE = 3  # in usual reaches; this far out there is nothing to gain
_EDGE = 0.4  # of an episode's peak
_CLEARLY_ROUGH = 3  # in scales
_MANY_RUNS = 5
_FEWEST_BENDS = 18
_USUAL_BEND = 0.8
_SPIKE = 6  # in usual bends
_LONE = 1.5  # in the curve's next greatest bends
_CLEARLY_FLAT = -np.log(0.01)
_PHRASES = {
    "above": "above the others",
    "below": "below the others",
    "rough": "rougher than the others",
    "smooth": "smoother than the others",
    "flat": "stuck at one value",
}


class Episode(NamedTuple):
    """A stretch of the grid on which an outlying curve departs from the others."""

    item: Hashable
    """The curve's label, or else its number."""
    channel: Hashable
    """The channel's name, or else its number."""
    start: Any
    """The first grid point. For surfaces it has one coordinate an axis, and the episode lies within a box."""
    end: Any
    """The last grid point."""
    direction: str
    """One of "above", "below", "rough", "smooth" and "flat"."""

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_as("episode", **self._asdict())


@dataclass(frozen=True)
class Names:
    """What the caller calls the items, the channels and the grid's points."""

    items: Labels
    channels: Labels
    axes: Sequence[Axis]

    @classmethod
    def of(cls, problem: CurveProblem) -> "Names":
        """Returns the names for a problem's curves. The periods of a series are called by their starts."""
        items, original = problem.queries.member_names, problem.data.original
        channels: Labels | None = None
        if isinstance(series := problem.queries.original, CutSeries):
            items, channels = list(series.starts), series.channels
        elif is_xarray(original) and problem.data.has_channels:
            channels = original.indexes.get(original.dims[-1])
        if items is None:
            items = range(problem.m)
        if channels is None:
            channels = range(problem.d)
        return cls(items, channels, problem.axes)


@dataclass(frozen=True)
class _Reading:
    """A curve's value at one point of the flattened grid, and the median there."""

    point: int
    value: float
    median: float


@dataclass(frozen=True)
class _Stretch:
    channel: int
    cells: Integers
    """Among all the cells of the sketch."""
    direction: str
    remark: str = ""
    farthest: _Reading | None = None


def explained(judged: JudgedCurves, rows: Integers, names: Names) -> tuple[list[str], list[list[Episode]]]:
    """Returns a reason and some episodes for each of those curves of the sketch. `names.items` labels just those."""
    model, reasons, episodes = judged.model, [], []
    for span in spans(len(rows), _CURVES_A_TILE):
        sketch = judged.sketch.rows(rows[span])
        features = departures_of(model, sketch)
        plain = reaches(model, features)
        rough = standardised(roughness(model, features), model["roughness_centre"], model["roughness_scale"])
        by_curve = (sketch.tables, plain, smoothed(plain), rough, features.is_still, features.is_observed)
        for row, item, *own in zip(rows[span].tolist(), names.items[span], *by_curve, strict=True):
            stretches = _stretches(judged, row, *own)
            episodes.append([_episode(judged, item, stretch, names) for stretch in stretches])
            reasons.append("; ".join(_sentence(*pair, names) for pair in zip(episodes[-1], stretches, strict=True)))
    return reasons, episodes


def _stretches(
    judged: JudgedCurves,
    row: int,
    own: Floats,
    plain: Floats,
    smooth: Floats,
    roughness: Floats,
    is_still: Mask,
    is_observed: Mask,
) -> list[_Stretch]:
    """Returns what is oddest about one curve: where it is far out, where it is stuck, or else how rough it is.

    `own` is its row of the sketch. `plain` and `smooth` are its (cells, tables) reaches, as they are and smoothed. Here
    they are divided by how far most curves reach, so that beyond 1 is unusual.
    """
    model, d = judged.model, is_still.shape[1]
    plain, smooth = plain / model["usual_reaches"][0], smooth * is_observed / model["usual_reaches"][1]
    stretches = []
    if judged.judgement.evidence["flat"][row] >= _CLEARLY_FLAT and (is_still * model["surprise"] > 0).any():
        stretches.append(stuck := _stuck(judged, is_still))
        plain[np.isin(model["cells"], stuck.cells), stuck.channel :: d] = 0  # that stretch is not named twice
        smooth[:, stuck.channel :: d] = 0
    sharp, blurred = np.abs(plain).max(), np.abs(smooth).max()
    reach = plain if sharp >= min(_ABOVE_NOISE, _SHARPNESS * blurred) else smooth
    farthest = max(sharp, blurred)
    index = int(np.abs(roughness).argmax())
    is_rough = abs(roughness[index]) >= _CLEARLY_ROUGH
    is_local = judged.judgement.strongest_view(row) in ("peaks", "reach", "level")
    strays_often = _count_of_runs(np.abs(plain[:, index % d]) > 1) >= _MANY_RUNS
    is_far_by_roughness = is_rough and (strays_often or not is_local)
    if farthest >= (_ABOVE_NOISE if is_far_by_roughness else _CLEARLY_FAR):
        return stretches + list(_departures(judged, own, reach))
    if stretches := stretches or _lone_spike(judged, plain[:, :d]):
        return stretches
    if is_rough:
        cells = model["cells"][is_observed[:, index % d]]
        if len(cells):
            return [_Stretch(index % d, cells, "rough" if roughness[index] > 0 else "smooth")]
    return list(_departures(judged, own, reach, "" if farthest > 1 else ", and of an unusual shape"))


def _count_of_runs(is_inside: Mask) -> int:
    return int(np.count_nonzero(np.diff(is_inside.astype(int), prepend=0) > 0))


def _lone_spike(judged: JudgedCurves, reach: Floats) -> list[_Stretch]:
    """Returns the one point at which a curve leaves its own course, if it has one. That may lie among the others."""
    bends = 2 * reach[1:-1] - reach[:-2] - reach[2:]
    if len(bends) < _FEWEST_BENDS:
        return []
    cell, channel = np.unravel_index(np.abs(bends).argmax(), bends.shape)
    sizes = np.abs(bends[:, channel])
    elsewhere = sizes[np.abs(np.arange(len(sizes)) - cell) > 1]
    if sizes[cell] <= max(_SPIKE * np.quantile(sizes, _USUAL_BEND), _LONE * elsewhere.max()):
        return []
    direction = "above" if bends[cell, channel] > 0 else "below"
    return [_Stretch(int(channel), judged.model["cells"][[cell + 1]], direction, ", by a sudden jump")]


def _stuck(judged: JudgedCurves, is_still: Mask) -> _Stretch:
    """Returns the most surprising run over which a channel keeps its value."""
    surprises = is_still * judged.model["surprise"]
    channel = int(surprises.sum(axis=0).argmax())
    runs = np.cumsum(~is_still[:, channel])
    run = np.flatnonzero(is_still[:, channel] & (runs == np.bincount(runs, surprises[:, channel]).argmax()))
    if judged.sketch.cells.are_points:
        run = np.append(run, run[-1] + 1)
    return _Stretch(channel, judged.model["cells"][run], "flat")


def _departures(judged: JudgedCurves, own: Floats, reach: Floats, remark: str = "") -> Iterator[_Stretch]:
    """Yields the region round the farthest of (cells, tables) values, and then any others that are clearly far."""
    model, sketch = judged.model, judged.sketch
    d, left = sketch.tables.shape[3], np.zeros((len(sketch.weights), reach.shape[1]))
    left[model["cells"]] = reach if sketch.cells.are_points else _without_side_effects(reach, d)
    for number in range(_MOST_EPISODES):
        cell, table = np.unravel_index(np.abs(left).argmax(), left.shape)
        peak, (kind, channel) = left[cell, table], divmod(int(table), d)
        if number and abs(peak) < _CLEARLY_FAR:
            return
        heights = (left[:, table] * np.sign(peak)).reshape(sketch.cells.shape)
        core, whole = (_region(heights >= _EDGE * height, int(cell)) for height in (abs(peak), min(1, abs(peak))))
        if kind == STEPS:
            cells, direction = np.flatnonzero(whole), "rough" if peak > 0 else "smooth"
        else:
            cells, direction = np.flatnonzero(core), "above" if peak > 0 else "below"
        value = own[cell, kind, channel]
        farthest = None
        if sketch.cells.are_points and not np.isnan(value):
            farthest = _Reading(int(cell), value, model["medians"][np.searchsorted(model["cells"], cell), table])
        yield _Stretch(channel, cells, direction, remark, farthest)
        left[whole, channel::d] = 0


def _without_side_effects(reach: Floats, d: int) -> Floats:
    """Returns the reaches of a long grid without the steps that a spike or a shift makes, or the extremes of noise."""
    by_kind = reach.reshape(len(reach), -1, d).copy()
    by_kind[:, HIGHEST], by_kind[:, LOWEST] = by_kind[:, HIGHEST].clip(0), by_kind[:, LOWEST].clip(None, 0)
    is_high, is_low = by_kind[:, HIGHEST] >= 1, by_kind[:, LOWEST] <= -1
    is_rough = is_high & is_low & (by_kind[:, STEPS] >= 1)
    is_shifted = np.abs(by_kind[:, MEAN]) >= 1
    by_kind[:, STEPS][(is_high != is_low) | (np.roll(is_shifted, -1, axis=0) & ~is_rough)] = 0
    by_kind[:, HIGHEST][is_rough] = by_kind[:, LOWEST][is_rough] = 0
    return by_kind.reshape(reach.shape)


def _region(is_inside: Mask, cell: int) -> Mask:
    """Returns the connected part of a mask on the grid that holds a cell, flattened."""
    if is_inside.ndim == 1:
        labels = np.where(is_inside, 1 + np.cumsum(~is_inside), 0)
    else:
        from scipy import ndimage  # which takes longer to load than a small call takes

        labels = ndimage.label(is_inside)[0].ravel()
    return np.asarray(labels == labels[cell])


def _episode(judged: JudgedCurves, item: Hashable, stretch: _Stretch, names: Names) -> Episode:
    """Returns the stretch in the caller's terms."""
    cells, starts, ends = judged.sketch.cells, [], []
    for axis, places, side in zip(names.axes, np.unravel_index(stretch.cells, cells.shape), cells.sides, strict=True):
        starts.append(_plain(axis.points[places.min() * side]))
        ends.append(_plain(axis.points[min((places.max() + 1) * side, len(axis.points)) - 1]))
    start, end = (tuple(corner) if len(corner) > 1 else corner[0] for corner in (starts, ends))
    return Episode(_plain(item), _plain(names.channels[stretch.channel]), start, end, stretch.direction)


def _plain(value: Any) -> Any:
    """Returns a Python number or string for NumPy's. Its dates and durations stay as they are."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value


def _sentence(episode: Episode, stretch: _Stretch, names: Names) -> str:
    """Returns a phrase such as "temp is above the others from 9 to 12 (31.5 at 10, median 20.1)"."""
    start, end = (_place(corner, names.axes) for corner in (episode.start, episode.end))
    when = f"at {start}" if start == end else f"from {start} to {end}"
    words = f"{_PHRASES[episode.direction]} {when}"
    if farthest := stretch.farthest:
        place = None if start == end else _place(_grid_point(farthest.point, names.axes), names.axes)
        words += f" ({written(farthest.value, farthest.median, place)})"
    words += stretch.remark
    if len(names.channels) == 1:
        return words
    return f"{episode.channel if isinstance(episode.channel, str) else f'channel {episode.channel}'} is {words}"


def _grid_point(number: int, axes: Sequence[Axis]) -> Any:
    """Returns the coordinate of a point of the flattened grid, or on a surface the tuple of its coordinates."""
    indices = np.unravel_index(number, [len(axis.points) for axis in axes])
    coordinates = tuple(_plain(axis.points[index]) for axis, index in zip(axes, indices, strict=True))
    return coordinates if len(axes) > 1 else coordinates[0]


def _place(point: Any, axes: Sequence[Axis]) -> str:
    """Returns a grid point as text. A date is in its axis's zone."""
    if len(axes) > 1:
        return f"({', '.join(_place(value, [axis]) for value, axis in zip(point, axes, strict=True))})"
    if isinstance(point, np.timedelta64):
        return str(point.astype("m8[us]").item())
    if isinstance(point, np.datetime64) and axes[0].zone:
        return str(point.astype("M8[us]").item().replace(tzinfo=UTC).astimezone(axes[0].zone))
    if isinstance(point, np.datetime64):
        return str(np.datetime_as_string(point, "auto"))
    return f"{point:.10g}" if isinstance(point, float) else str(point)
