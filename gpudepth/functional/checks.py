"""Jobs that launch the kernels whose NumPy forms are in this package."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.series import Increments, Series, Standardising
from gpudepth.algorithms.jobs import Job, JobData
from gpudepth.algorithms.sketch.cells import Pool
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import Backend
from gpudepth.functional.detection.deferred import DeferredSketch
from gpudepth.functional.detection.features import features_of, fit_standards
from gpudepth.functional.detection.measuring import whole_curve_measures
from gpudepth.functional.detection.sketch import Cells, Sketch
from gpudepth.functional.detection.views import fit_views
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.functional.series_sums import series_moments
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import silent

_MOST_CURVES = 600  # more than lanes take


def jobs(data: JobData) -> Iterator[Job]:
    with_gaps = np.where(data.weights, data.heavy[:, 0], np.nan)
    showers = np.where(data.weights > 6, np.abs(data.heavy[:, 1]), 0)
    columns = np.column_stack([data.heavy, data.tied, with_gaps, showers, data.tied[:, 0] > 0.75, 0 * showers])
    many = CurveSample(Curves("curves", columns[:_MOST_CURVES, :, None]), None, 1 / np.arange(1, 11), omit=True)
    images = np.resize(columns, (6, 11, 10)).swapaxes(0, 1).reshape(11, 5, 6, 2).astype(np.float32)
    few = CurveSample(Curves("curves", images), None, np.arange(30) % 7 / 6, omit=True)
    values, steps = Series(0, 0.01, 0.5, 0), Series(0, 1.0, 0.0, 2, Increments(1, 0, 1e-3, 1))
    on_images = [replace(values, channel=1), replace(steps, table=3), Series(1, 9, 9, 3, Increments(2, 1, 0.1, 0))]
    tilts = np.arange(4.0), np.arange(6.0)
    cases = {
        "many curves": (many, Standardising([values, steps], (10,), "stahel-donoho", tilts=(np.arange(10.0),))),
        "few images": (few, Standardising(on_images, (4, 6), "stahel-donoho", False, 10, tilts)),
        "new images": (
            replace(few, others=Curves("others", images[:3] * 2)),
            Standardising([values], (5, 6), "directional", True),
        ),
    }
    for name, (sample, how) in cases.items():
        yield Job(f"standardised series, {name}", partial(_series, sample, how), 1e-7)
    curves = np.resize(np.arctan(data.heavy).round(1), (37, 5, 1, 2)) + np.arange(37).reshape(-1, 1, 1, 1) % 11
    sketch = Sketch(Cells((5,), (1,)), np.array([1, 0.5, 0, 1, 1]), curves.astype(np.float32), np.ones(37))
    yield Job("measures of whole curves", partial(_measures, sketch), 1e-7)
    yield Job("measures of long curves", partial(_deferred_measures, curves[:, :, 0]), 1e-7)


def _deferred_measures(curves: Floats, backend: Backend) -> list[Array]:
    problem = replace(CurveProblem.of(curves, None, CurveOptions(backend="numpy")), backend=backend)
    pool, has_gaps = Pool(np.arange(9), np.arange(len(curves)) < 9), np.zeros(len(curves), bool)
    sketch = DeferredSketch.of(problem, Cells((5,), (2,)), np.array([2.0, 2, 1]), pool, has_gaps)
    return _measures(sketch, backend)


def _measures(sketch: Sketch, backend: Backend) -> list[Array]:
    kept = sketch.rows(np.arange(12))
    standards = fit_standards(kept, 0)
    model = standards | fit_views(standards, features_of(standards, kept, backend))
    measures = whole_curve_measures(backend, model, sketch, False, silent)
    return [measures.logs, measures.is_blank, measures.observed]


def _series(sample: CurveSample, how: Standardising, backend: Backend) -> list[Array]:
    moments, has_say = series_moments(backend, sample, how, silent)
    is_tilted = np.isin(np.arange(len(moments)), 1 + np.arange(len(how.tilts)))
    return [moments[~is_tilted], moments[is_tilted, 1:3], has_say]
