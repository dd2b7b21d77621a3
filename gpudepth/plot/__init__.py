"""Matplotlib figures. Each function but `pairs` draws on `ax`, or on the current axes, and returns the axes."""

from gpudepth.errors import MissingExtraError

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError("plot", error.name) from error

from gpudepth.plot.bags import bagplot
from gpudepth.plot.bands import contours
from gpudepth.plot.curves import curves, functional_boxplot, global_envelope
from gpudepth.plot.fields import contour_boxplot
from gpudepth.plot.matrix import pairs
from gpudepth.plot.outliers import local_outlyingness, outlier_map
from gpudepth.plot.pixels import heatmap
from gpudepth.plot.rank_histogram import rank_histogram
from gpudepth.plot.regions import regions
from gpudepth.plot.regression import fits, regression_depth
from gpudepth.plot.space import dd_plot, regions_3d, scale_curve
from gpudepth.plot.verdicts import verdicts

__all__ = [
    "bagplot",
    "contour_boxplot",
    "contours",
    "curves",
    "dd_plot",
    "fits",
    "functional_boxplot",
    "global_envelope",
    "heatmap",
    "local_outlyingness",
    "outlier_map",
    "pairs",
    "rank_histogram",
    "regions",
    "regions_3d",
    "regression_depth",
    "scale_curve",
    "verdicts",
]
