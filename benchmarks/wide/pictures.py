"""Figures, each drawn to pixels; OpenGL; and the explorer's page."""

import time

import numpy as np

import gpudepth as gd
from benchmarks.wide.data import curves, fields, forecasts, halves, observations, rows, then
from benchmarks.wide.row import Other, Row

_POINTS = [(150, 2), (20_000, 2)]
_CURVES = [(50, 100), (1000, 200)]


def _drawn(draw, **axes):
    _on_a_figure(lambda figure: draw(figure.add_subplot(**axes)))


def _on_a_figure(draw):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure())
    draw(canvas.figure)
    canvas.draw()


def _figure(name, **options):
    return lambda data: _drawn(lambda ax: getattr(gd.plot, name)(data, ax=ax, **options))


def _figure_of_two(name):
    return lambda data: _drawn(lambda ax: getattr(gd.plot, name)(*data, ax=ax))


def _plain_lines(data):
    from matplotlib.collections import LineCollection

    paths = np.stack(np.broadcast_arrays(np.arange(data.shape[1]), data), axis=2)

    def draw(ax):
        ax.figure.colorbar(ax.add_collection(LineCollection(paths, array=gd.functional_depth(data), linewidths=0.7)))
        ax.autoscale()

    _drawn(draw)


def _first_view(data):
    """Finds the first sharp picture for a window. It opens none, as the machine may have no display."""
    from gpudepth.render.explorer import Explorer
    from gpudepth.render.picture import Choice
    from gpudepth.scene.points import Points

    explorer = Explorer(Points.of(data), Choice(), (0, 0, 900, 900), lambda: None)
    while explorer.is_busy:
        time.sleep(0.001)


ROWS = [
    Row("plot.bagplot", rows, _POINTS, _figure("bagplot")),
    Row(
        "plot.contours",
        rows,
        [(150, 2), (100_000, 2), (200_000, 2)],
        _figure("contours"),
        Other("ours, approximate", _figure("contours", method="approximate"), None),
    ),
    Row("plot.pairs", rows, [(150, 3), (5000, 4)], lambda data: _on_a_figure(lambda f: gd.plot.pairs(data, figure=f))),
    Row("plot.heatmap", rows, _POINTS, _figure("heatmap")),
    Row("plot.regions", then(rows, lambda data: gd.depth_regions(data, [0.05, 0.2])), _POINTS, _figure("regions")),
    Row(
        "plot.regions_3d",
        rows,
        [(60, 3), (2000, 3)],
        lambda data: _drawn(lambda ax: gd.plot.regions_3d(data, ax=ax), projection="3d"),
    ),
    Row("plot.dd_plot", halves(rows), [(150, 2), (3000, 2)], _figure_of_two("dd_plot")),
    Row("plot.scale_curve", rows, [(150, 2), (2000, 2)], _figure("scale_curve")),
    Row("plot.verdicts", then(rows, gd.find_outliers), [(150, 4), (20_000, 4)], _figure("verdicts")),
    Row("plot.curves", curves, _CURVES, _figure("curves"), Other("Matplotlib, and our depth", _plain_lines, None)),
    Row("plot.functional_boxplot", curves, _CURVES, _figure("functional_boxplot")),
    Row("plot.outlier_map", curves, _CURVES, _figure("outlier_map")),
    Row("plot.local_outlyingness", curves, _CURVES, _figure("local_outlyingness")),
    Row("plot.global_envelope", then(curves, gd.global_envelope), _CURVES, _figure("global_envelope")),
    Row(
        "plot.contour_boxplot",
        then(fields, lambda data: gd.contour_boxplot(data, level=0.5)),
        [(30, 32, 32), (100, 256, 256)],
        _figure("contour_boxplot"),
    ),
    Row(
        "plot.rank_histogram",
        then(forecasts, lambda data: gd.rank_histogram(*data)),
        [(50, 20, 10), (2000, 50, 50)],
        _figure("rank_histogram"),
    ),
    Row("plot.fits", then(observations, lambda data: gd.l1_regression(*data)), [(150,), (100_000,)], _figure("fits")),
    Row("plot.regression_depth", observations, [(150,), (10_000,)], _figure_of_two("regression_depth")),
    Row("render.contours", rows, [(150, 2), (200_000, 2)], lambda data: gd.render.contours(data)),
    Row("render.view, without the window", rows, [(150, 3), (200_000, 3)], _first_view),
    Row("explore, page of points", rows, [(150, 4), (50_000, 4)], lambda data: gd.explore(data).to_html("page.html")),
    Row("explore, page of curves", curves, _CURVES, lambda data: gd.explore(data, kind="curves").to_html("page.html")),
]
