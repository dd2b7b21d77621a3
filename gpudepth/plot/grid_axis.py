"""Labels an axis of a figure with the grid of curves."""

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from gpudepth.scene.grid_axis import GridAxis

_LETTERS_AN_INCH = 11


def label_grid(ax: Axes, grid: GridAxis, which: str = "x") -> None:
    axis, points, zone = ax.xaxis if which == "x" else ax.yaxis, grid.axis.points, grid.axis.zone
    axis.set_label_text(f"{grid.axis.name} ({zone})".strip() if zone else grid.axis.name, parse_math=False)
    letters = int(_LETTERS_AN_INCH * ax.bbox.width / ax.figure.dpi) if which == "x" else 200
    if points.dtype.kind == "M":
        locator = AutoDateLocator(zone, minticks=3, maxticks=max(5, min(9, letters // 7)))  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    elif named := grid.named_ticks(letters):
        axis.set_ticks(*named, parse_math=False)
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=bool((points % 1 == 0).all())))
