"""The stored form of results, and of what fitted estimators keep.

Each such object is pickled as a lasting tag, the format's number and a dictionary of plain values, so that its class is
free to move and to change. `migrations.py` reads the earlier formats.
"""

from dataclasses import fields
from importlib import import_module
from typing import Any

from gpudepth.errors import InputError

FORMAT = 3

MAKERS = {
    "affine hull": "location.affine_hull.AffineHull",
    "arrangement": "regression.depth.Arrangement",
    "arrangement region": "regression.arrangement_regions.ArrangementRegion",
    "axis": "inputs.grids.Axis",
    "back end": "backends.selection.restored_backend",
    "bagplot": "regions.bag.Bagplot",
    "bound depth": "location.binding.BoundDepth",
    "boundary": "learn.classifiers._Boundary",
    "centred line": "regression.fit.CentredLine",
    "checked sample": "inputs.sample.CheckedSample",
    "clusters": "learn.clusters.Clusters",
    "contour boxplot": "functional.contour_boxplot.ContourBoxplot",
    "coordinates": "inputs.coordinates.Coordinates",
    "curve layout": "functional.kept.CurveLayout",
    "curve reference": "reference.curves.CurveReference",
    "cut series": "series.cut.CutSeries",
    "depth details": "location.results.DepthDetails",
    "depth grid": "regions.grid.DepthGrid",
    "distances": "learn.metrics.Distances",
    "dynamic depth": "regions.dynamic.restored_sample",
    "envelope": "regions.plane_shape.Envelope",
    "episode": "functional.detection.reasons.Episode",
    "first directions": "migrations.FirstDirections",
    "fit": "regression.fit.Fit",
    "fitted outlyingness": "location.fitted.FittedOutlyingness",
    "fitted reference": "reference.fitted.restored_reference",
    "fitted rule": "learn.default_rule.FittedRule",
    "flat": "inputs.flat.Flat",
    "functional boxplot": "functional.summaries.FunctionalBoxplot",
    "functional details": "functional.depth.FunctionalDetails",
    "functional outliers": "functional.outliers.FunctionalOutliers",
    "global envelope": "functional.envelope.GlobalEnvelope",
    "kept curves": "functional.kept.KeptCurves",
    "lattice": "regions.lattice.Lattice",
    "least deep": "location.least_deep.LeastDeep",
    "linearity test": "regression.deepest.LinearityTest",
    "median": "regions.deepest.Median",
    "nearest medoid": "learn.metrics.NearestMedoid",
    "observations": "regression.fit.Observations",
    "outline": "outliers.verdicts.Outline",
    "outlyingness details": "location.results.OutlyingnessDetails",
    "plane shape": "regions.plane_shape.PlaneShape",
    "point reference": "reference.points.PointReference",
    "polygon": "regions.polygon.Polygon",
    "polytope": "regions.polytope.Polytope",
    "polytope region": "regions.polytope_regions.PolytopeRegion",
    "problem": "location.problem.Problem",
    "quantile regions": "regression.quantile_regions.QuantileRegions",
    "rank histogram": "functional.rank_histogram.RankHistogram",
    "reference": "learn.rankers.Ranker",
    "region": "regions.region.Region",
    "regions": "display.Regions",
    "resampled curves": "series.resample.ResampledCurves",
    "sample": "inputs.sample.Sample",
    "scale curve": "regions.scale_curve.ScaleCurve",
    "stated axis": "inputs.statement.StatedAxis",
    "statement": "inputs.statement.Statement",
    "symmetry test": "symmetry.SymmetryTest",
    "table": "inputs.table.Table",
    "tie break": "learn.scoring.TieBreak",
    "trends": "regression.trends.Trends",
    "two centres": "learn.covering.TwoCentres",
    "two-sample test": "comparison.TwoSampleTest",
    "verdicts": "outliers.verdicts.Verdicts",
}
"""For each tag, the class or the function that makes the object from its values. A tag never changes."""
_TAGS = {f"gpudepth.{path}": tag for tag, path in MAKERS.items()}


class Stored:
    """The base of the frozen dataclasses that are listed above. A field with `compare=False` is not stored."""

    def __reduce__(self: Any) -> tuple[object, ...]:
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.compare and getattr(self, field.name) is not field.default
        }
        return stored_as(_tag_of(self), **values)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Loads a pickle of an earlier format, which named the class itself."""
        vars(self).update(vars(restore(_tag_of(self), 1, state)))


def stored_as(tag: str, /, **values: object) -> tuple[object, ...]:
    """Returns what `__reduce__` must, for an object that the tag's maker can make again from those values."""
    return restore, (tag, FORMAT, values)


def restore(tag: str, format_number: int, values: dict[str, object]) -> object:
    if format_number > FORMAT:
        raise InputError(f"this pickle has format {format_number}, so it needs a later version of gpudepth")
    if format_number < FORMAT:
        values = import_module("gpudepth.migrations").upgraded(tag, format_number, values)
    return maker_of(tag)(**values)


def maker_of(tag: str) -> Any:
    module, _, name = MAKERS[tag].rpartition(".")
    return getattr(import_module(f"gpudepth.{module}"), name)


def _tag_of(stored: Stored) -> str:
    return _TAGS[f"{type(stored).__module__}.{type(stored).__name__}"]
