"""The measures of many curves by one model. Those that have no gap never leave the device."""

from dataclasses import fields

import numpy as np

from gpudepth.algorithms.detection.numpy_form import Filters
from gpudepth.algorithms.detection.whole_curves import SUMMARIES, Neighbours, Yardsticks, measure_whole_curves
from gpudepth.algorithms.selection import select_backend
from gpudepth.algorithms.sketch.cells import TOTALS
from gpudepth.arrays import Arrays, Integers, Mask
from gpudepth.backends.launch import Argument
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.functional.detection.features import COARSE, features_of
from gpudepth.functional.detection.sketch import Sketch
from gpudepth.functional.detection.texture import whole_weights
from gpudepth.functional.detection.views import NEIGHBOUR_SHARES, as_measures, measures_of, run_starts, value_gains
from gpudepth.location.detection.evidence import Measures
from gpudepth.location.detection.neighbours import neighbourhood
from gpudepth.location.detection.standards import FARTHEST, NEGLIGIBLE
from gpudepth.progress import Report, part_of

_VALUES_A_TILE = 2**19
_FEWEST_FOR_THE_DEVICE = 257  # no more curves than a model keeps are as quickly measured by their features


def measures_by(
    model: Arrays, sketch: Sketch, items: Mask, backend: Backend, report: Report, *, is_clean: bool
) -> Measures:
    """Returns the measures of some of the curves."""
    is_whole = np.zeros(len(sketch), bool)
    has_all_medians = not np.isnan(model["medians"][:, : len(model["gains"])]).any()
    if backend.device and len(sketch) >= _FEWEST_FOR_THE_DEVICE and len(model["kept_values"]) > 1 and has_all_medians:
        is_whole = items & sketch.is_whole(model["cells"])
    if (share := is_whole.mean()) < 0.5:
        return _by_features(model, sketch, np.flatnonzero(items), backend, report, is_clean)
    measures = whole_curve_measures(backend, model, sketch, is_clean, part_of(report, share))
    if len(rest := np.flatnonzero(items & ~(is_whole & (measures.observed == 1)))):
        of_rest = _by_features(model, sketch, rest, backend, part_of(report, 1 - share), is_clean)
        for field in fields(Measures):
            getattr(measures, field.name)[..., rest] = getattr(of_rest, field.name)
    return Measures(*(getattr(measures, field.name)[..., items] for field in fields(Measures)))


def _by_features(
    model: Arrays, sketch: Sketch, rows: Integers, backend: Backend, report: Report, is_clean: bool
) -> Measures:
    """Returns the measures of those curves, which come to the host a few at a time."""
    parts = []
    for span in spans(len(rows), max(1, _VALUES_A_TILE // (model["medians"].size + len(model["texture_centre"])))):
        features = features_of(model, sketch.rows(rows[span]), backend)
        parts.append(measures_of(model, features, backend, is_clean=is_clean))
        report(size(span) / len(rows))
    return Measures.joined(parts)


def _in_numpy(model: Arrays, sketch: Sketch, is_clean: bool, report: Report) -> Measures:
    return _by_features(model, sketch, np.arange(len(sketch)), select_backend("numpy"), report, is_clean)


@operation(_in_numpy)
def whole_curve_measures(
    workspace: Workspace, model: Arrays, sketch: Sketch, is_clean: bool, report: Report
) -> Measures:
    """Returns the measures of all the curves. Those of a curve that is not wholly `observed` are of no use."""
    width = len(sketch.weights) * len(model["gains"]) * (1 if sketch.cells.are_points else len(TOTALS))
    found = measure_whole_curves(workspace, sketch.on_device, len(sketch), width, _yardsticks(model, is_clean), report)
    distances = dict(zip((*SUMMARIES, *NEIGHBOUR_SHARES), found, strict=True))
    farthest = distances["farthest-departure"]
    coverage = np.where(sketch.coverage > 0, sketch.coverage, 1)  # a curve may have no value at all
    return as_measures(model, distances, coverage, farthest <= NEGLIGIBLE, 1.0 - np.isnan(farthest))


def _yardsticks(model: Arrays, is_clean: bool) -> Yardsticks:
    """Returns the model as the kernels take it."""
    tables = model | {"value_gains": value_gains(model)}
    by_table, by_cell = (
        np.array([tables[name.replace("-", "_")] for name in enumeration(kind)]) for kind in ("KindTable", "CellTable")
    )
    edges = np.append(run_starts(len(model["cells"])), len(model["cells"]))
    described: dict[str, Argument] = {
        "cells": model["cells"].astype(np.int32),
        "weights": model["weights"],
        "by_cell": by_cell,
        "by_table": by_table,
        "kinds": len(model["units"]) // len(model["gains"]),
        "units": model["units"],
        "gains": model["gains"],
        "coarsest_moves": COARSE * model["usual_moves"],
        "roughnesses": np.concatenate([model["roughness_centre"], model["roughness_scale"]]),
        "run_edges": edges.astype(np.int32),
        "runs": len(edges) - 1,
        "levels": np.concatenate([model["level_centre"], model["level_scale"]]),
        "least_roughness": NEGLIGIBLE,
        "most": FARTHEST,
    }
    return Yardsticks(
        described,
        Filters(*(model[name] for name in Filters._fields)),
        whole_weights(model["weights"]),
        [(model[f"{view}_centre"], model[f"{view}_scale"]) for view in ("texture", "peaks")],
        [
            Neighbours(*neighbourhood(model[f"kept_{view}"], None if is_clean else share), not is_clean)
            for view, share in NEIGHBOUR_SHARES.items()
        ],
    )
