"""The options that every figure takes: `color`, `cmap`, `alpha`, `label` and `fill`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, is_color_like, to_rgb

from gpudepth.errors import InputError
from gpudepth.inputs.options import real_number
from gpudepth.plot.lettering import as_entry
from gpudepth.scene import palette
from gpudepth.scene.groups import Grouped, Groups
from gpudepth.typing import Colormap as ColormapLike
from gpudepth.typing import Colours

Part = TypeVar("Part")
RGB = tuple[float, float, float]

_MOST_LISTED_COLOURS = 20  # a colormap with no more is a list of colours for groups


@dataclass(frozen=True)
class Style:
    color: Any = None
    cmap: Colormap | None = None
    alpha: float = 1
    label: str | None = None
    fill: bool = True

    @classmethod
    def of(
        cls, color: Colours | None, cmap: ColormapLike | None, alpha: float | None, label: str | None, fill: bool = True
    ) -> Style:
        if color is not None and cmap is not None:
            raise InputError("give color or cmap, not both")
        if isinstance(cmap, str) and cmap not in colormaps:
            raise InputError(f"cmap is {cmap!r}, which is not among Matplotlib's colormaps")
        opacity = real_number("alpha", 1 if alpha is None else alpha, "from 0 to 1", lambda value: 0 <= value <= 1)
        text = None if label is None else str(label)
        return cls(color, None if cmap is None else colormaps.get_cmap(cmap), float(opacity), text, fill)

    @property
    def is_coloured(self) -> bool:
        return self.color is not None or self.cmap is not None

    def main(self, usual: Any) -> RGB:
        """Returns the one colour of a figure that has no range of them."""
        if self.cmap is not None:
            return to_rgb(self.cmap(0.75))
        return _rgb(usual if self.color is None else self.color)

    def shade(self, usual: Any, strength: float) -> RGB:
        """Returns a tint of the caller's colour, or above 1 a darker shade. `usual` stands if there is none."""
        if not self.is_coloured:
            return _rgb(usual)
        colour = np.array(self.main(usual))
        return _rgb(palette.tint(colour, strength) if strength <= 1 else colour / strength)

    def ramp(self, usual: Colormap) -> Colormap:
        if self.color is None:
            return self.cmap or usual
        return LinearSegmentedColormap.from_list("tints", [self.shade(None, 0.12), self.shade(None, 1)])

    def area(self, face: Any, edge: Any, opacity: float = 1) -> dict[str, Any]:
        """Returns the options of a filled shape."""
        facecolor = (*to_rgb(face), opacity * self.alpha) if self.fill else "none"
        return {"facecolor": facecolor, "edgecolor": (*to_rgb(edge), self.alpha)}

    def inner_area(self, opacity: float = 1) -> dict[str, Any]:
        """Returns the options of a shape that is coloured as a bag is."""
        return self.area(self.shade(palette.BAG, 0.7), self.shade(palette.EDGE, 1.25), opacity)

    def outer_area(self, opacity: float = 1) -> dict[str, Any]:
        """Returns the options of a shape that is coloured as a loop is."""
        return self.area(self.shade(palette.LOOP, 0.22), self.shade(palette.BAG, 0.7), opacity)

    def main_entry(self, usual: str = "_") -> str:
        """Returns the legend's entry for the figure's main part, which takes its label. "_" stays out of a legend."""
        return usual if self.label is None else as_entry(self.label)

    def entry(self, part: str) -> str:
        """Returns the legend's entry for any other part. A figure that has a label shows none of those."""
        return part if self.label is None else "_"

    def for_groups(self, groups: Groups | None) -> list[Style]:
        if groups is None:
            return [self]
        everyone = groups.all_names or groups.names
        colours = dict(zip(everyone, self.colours(everyone), strict=True))
        return [replace(self, color=colours[name], cmap=None, label=name) for name in groups.names]

    def colours(self, names: list[str]) -> list[RGB]:
        """Returns a colour for each group."""
        count = len(names)
        given = self.color
        if self.cmap is not None:
            is_listed = count <= self.cmap.N <= _MOST_LISTED_COLOURS
            given = self.cmap(np.arange(count) if is_listed else np.linspace(0.15, 0.9, count))
        elif given is None:
            given = palette.group_colours(count)
        elif isinstance(given, Mapping):
            by_name = {str(name): colour for name, colour in given.items()}
            if missing := [name for name in names if name not in by_name]:
                raise InputError(f"color has none for the group {missing[0]!r}")
            given = [by_name[name] for name in names]
        elif is_color_like(given):
            given = [given]
        if len(given) < count:
            raise InputError(f"color must have one colour for each of the {count} groups")
        return [_rgb(colour) for colour in given[:count]]

    def legend_title(self, groups: Groups | None) -> str | None:
        return None if groups is None else self.label or groups.title or None


def _rgb(colour: Any) -> RGB:
    if not is_color_like(colour):
        raise InputError(f"color is {colour!r}, which is not a colour that Matplotlib knows")
    return to_rgb(colour)


def given_result(
    data: object, kind: type[Part], options: Mapping[str, Any], by: Any, x: Any = None, y: Any = None, log: Any = False
) -> Grouped[Part] | None:
    """Returns what a figure was given if that is a result, for which the options of computing it come too late."""
    if isinstance(data, Grouped):
        return data
    if not isinstance(data, kind):
        return None
    if x is not None or y is not None or log is not False:
        raise InputError(f"x, y and log have no use with a {kind.__name__}; pass the data")
    if by is not None:
        raise InputError(f"by has no use with a {kind.__name__}, which is of all the rows; pass the data")
    warn_if_unused(kind, options)
    return Grouped(None, [data])


def warn_if_unused(kind: type, options: Mapping[str, object]) -> None:
    if options:
        names = ", ".join(sorted(options))
        warnings.warn(f"{names}: no use with a {kind.__name__}, which has been computed already", stacklevel=4)
