"""A small result of every public class, and the plain values that it shows to its user."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

import gpudepth
from gpudepth import learn

_RANDOM = np.random.default_rng(2)
PLANE, SPACE = _RANDOM.normal(size=(24, 2)).round(2), _RANDOM.normal(size=(12, 3)).round(2)
CURVES = _RANDOM.normal(size=(20, 6)).cumsum(axis=1).round(2) + 30 * (np.arange(20) == 3)[:, None]
CHANNELS = np.dstack([CURVES, _RANDOM.normal(size=(20, 6)).round(2)])
FIELDS = np.hypot(*np.mgrid[-4:5, -4:5]) + _RANDOM.normal(size=(8, 1, 1))
LINES = [[1, 0, 0], [0, 1, 0], [1, 1, 3], [1, -1, 1]]
FRAME = pd.DataFrame(CURVES, [f"r{k}" for k in range(20)], [0.5, 1, 2, 4, 5, 7])
CUBE = xr.DataArray(CURVES.reshape(20, 2, 3), {"lat": [10, 20]}, ("member", "lat", "lon"), "height")
GAPS = np.where(CURVES[5, 2] == CURVES, np.nan, CURVES)

REFERENCES = {
    "reference": lambda: gpudepth.Reference(PLANE, directions=8),
    "reference with weights": lambda: gpudepth.Reference(PLANE, weights=np.arange(24) % 3),
    "reference with options": lambda: gpudepth.Reference(PLANE, depth="projection", scale="iqr", directions=8),
    "reference of curves": lambda: gpudepth.Reference(CURVES, depth="modified-band", grid=FRAME.columns),
    "reference with a mask": lambda: gpudepth.Reference(CURVES, grid_weights=FRAME.columns, mask=CURVES[0] > 0),
    "reference with gaps": lambda: gpudepth.Reference(GAPS, curves=True, nan_policy="omit"),
}
CALLS = REFERENCES | {
    "details": lambda: gpudepth.halfspace_depth(SPACE, directions=8, details=True),
    "outlyingness": lambda: gpudepth.projection_depth(SPACE, directions=8, details=True),
    "pointwise": lambda: gpudepth.functional_depth(CURVES, pointwise=True),
    "least deep": lambda: gpudepth.least_deep(PLANE, 3),
    "median": lambda: gpudepth.median(PLANE),
    "symmetry": lambda: gpudepth.symmetry_test(PLANE, [0, 0]),
    "two samples": lambda: gpudepth.two_sample_test(PLANE, PLANE + 1, permutations=19),
    "scale curve": lambda: gpudepth.scale_curve(PLANE, [0.5, 1]),
    "bagplot": lambda: gpudepth.bagplot(PLANE),
    "grid": lambda: gpudepth.depth_grid(PLANE, (4, 4), directions=16),
    "regions": lambda: gpudepth.depth_regions(PLANE, [1, 5]),
    "region": lambda: gpudepth.central_region(PLANE, 0.5),
    "approximate regions": lambda: gpudepth.depth_regions(PLANE, method="approximate"),
    "flat region": lambda: gpudepth.depth_regions(PLANE[:, :1] * [1, 1 / 3], 2)[0],
    "solid region": lambda: gpudepth.depth_regions(SPACE, 2)[0],
    "dynamic": lambda: gpudepth.DynamicDepth(PLANE),
    "dynamic with regions": lambda: _with_regions(gpudepth.DynamicDepth(PLANE)),
    "boxplot": lambda: gpudepth.functional_boxplot(CURVES, factor=1.5),
    "boxplot of channels": lambda: gpudepth.functional_boxplot(CHANNELS, factor=1.5),
    "boxplot with gaps": lambda: gpudepth.functional_boxplot(GAPS, factor=1.5, nan_policy="omit", grid=FRAME.columns),
    "boxplot with weights": lambda: gpudepth.functional_boxplot(CURVES, factor=1.5, weights=np.arange(20) % 3),
    "boxplot from pandas": lambda: gpudepth.functional_boxplot(FRAME, factor=1.5),
    "boxplot from xarray": lambda: gpudepth.functional_boxplot(CUBE, factor=1.5, dim="member"),
    "outliers": lambda: gpudepth.functional_outliers(CURVES, method="directional"),
    "outliers of channels": lambda: gpudepth.functional_outliers(CHANNELS, method="magnitude-shape", directions=8),
    "combined outliers": lambda: gpudepth.functional_outliers(CURVES, method="combined"),
    "outliers from pandas": lambda: gpudepth.functional_outliers(FRAME, method="stahel-donoho"),
    "envelope": lambda: gpudepth.global_envelope(CURVES, alpha=0.1),
    "contour boxplot": lambda: gpudepth.contour_boxplot(FIELDS, level=3),
    "rank histogram": lambda: gpudepth.rank_histogram(FIELDS, FIELDS[:, 0] / 2),
    "resampled": lambda: gpudepth.resample_curves([[0, 2], [5, 6]], [[0, 4], [1, 3]], align="start"),
    "cut": lambda: gpudepth.cut_series(np.arange(7), 3),
    "fit": lambda: gpudepth.theil_sen(*PLANE.T),
    "trends": lambda: gpudepth.theil_sen(np.arange(20), CURVES),
    "linearity": lambda: gpudepth.linearity_test(*PLANE.T, simulations=19),
    "arrangement": lambda: gpudepth.arrangement_regions(LINES)[0],
    "quantile regions": lambda: gpudepth.quantile_regions(CURVES[:, 0], PLANE[:20], 0.1),
    "medoids": lambda: learn.k_medoids(PLANE, 2),
    "tree": lambda: learn.hierarchical_clusters(PLANE, 2),
    "bound depth": lambda: gpudepth.depth_with("projection", scale="iqr"),
    "verdicts": lambda: gpudepth.find_outliers(PLANE),
    "verdicts on curves": lambda: gpudepth.find_outliers(CURVES, curves=True),
    "two centres": lambda: learn.two_centres(PLANE),
}
_PROPERTIES = ("local", "halfspaces", "depths", "residuals")


def _with_regions(sample):
    sample.regions([2, 3])
    return sample


def _answers(result):
    """Returns what the result's methods answer. The sample that changes is changed."""
    kind = type(result).__name__
    if kind == "Region":
        return {"contains": result.contains((PLANE if result.vertices.shape[1] == 2 else SPACE) / 2)}
    if kind == "ArrangementRegion":
        return {"contains": result.contains(PLANE)}
    if kind == "QuantileRegions":
        return {"at": result.at(0.5).volume}
    if kind == "Clusters" and getattr(result, "_nearest", None) is not None:
        return {"predict": result.predict(PLANE / 2)}
    if kind == "Reference":
        new = CURVES[:3] / 2 if result.are_curves else PLANE[:3] / 2
        return {"depth": result.depth(new), "rank": result.rank(new)}
    if kind == "DynamicDepth":
        result.add([0.25, 0.5])
        return {"added": result.depths, "area": result.regions(2)[0].volume}
    return {}


def shown(result):
    """Returns the public fields, properties and answers of a result, as plain lists, numbers and texts."""
    if isinstance(result, list):
        return {f"{k}.{name}": value for k, part in enumerate(result) for name, value in shown(part).items()}
    names = [field.name for field in dataclasses.fields(result)] if dataclasses.is_dataclass(result) else []
    names += [name for name in _PROPERTIES if hasattr(type(result), name)]
    found = {name: getattr(result, name) for name in names if name[0] != "_" and name not in ("ranking", "fractions")}
    for name, by_key in list(found.items()):
        if isinstance(by_key, dict | list):
            parts = by_key.items() if isinstance(by_key, dict) else enumerate(by_key)
            found |= {f"{name}.{key}": part for key, part in parts}
            del found[name]
    return {name: np.asarray(value).tolist() for name, value in (found | _answers(result)).items()}
