"""Records what a release stores. Run it once, on that release: python -m tests.releases.freeze

It writes a folder named after the version, beside this file. A folder that exists is never written again.
"""

import contextlib
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gpudepth
from gpudepth import learn
from gpudepth.cli import main
from tests.releases import results

FORMATS = ("csv", "tsv", "csv.gz", "json", "parquet", "zarr")
TABLES = {
    "depth": "depth points.csv",
    "curves": "curves curves.csv --header",
    "fit": "fit points.csv --y c --method deepest,l1",
    "outliers": "outliers points.csv",
}
DATA_SETS = {
    "summaries": "curves fields.nc --weights cos-lat --summaries --local",
    "verdicts": "outliers fields.nc",
}
HISTORIES = {
    "rows": "points.csv",
    "curves": "curves.csv --header --curves",
    "fields": "fields.nc",
    "days": "series.csv --id meter --by meter --time time --period 1D",
}
JOBS = {
    "search": "depth points.csv {} --directions 32",
    "projection": "depth points.csv {} --depth projection --directions 32 --seed 2",
    "exact": "depth points.csv {} --columns a,b",
    "curves": "curves curves.csv {} --header --depth modified-band",
    "gaps": "curves gaps.csv {} --header --omit-missing",
    "summaries": "curves curves.csv {} --header --summaries --outliers boxplot",
    "fields": "curves fields.nc {} --weights cos-lat --summaries --local",
}
ANSWERS = ("predict", "predict_proba", "decision_function", "score_samples", "transform")


def write_inputs(random):
    names = pd.Index([f"r{k}" for k in range(24)], name="name")
    pd.DataFrame(random.normal(size=(24, 3)).round(2), names, list("abc")).to_csv("points.csv")
    curves = pd.DataFrame(random.normal(size=(9, 4)).cumsum(axis=1).round(2), names[:9], [0.5, 1.5, 3.5, 4.5])
    curves.to_csv("curves.csv")
    curves.iloc[1:, 3] = np.nan
    curves.to_csv("gaps.csv")
    fields = xr.DataArray(random.normal(size=(12, 2, 3)), {"lat": [10, 20]}, ("member", "lat", "lon"), "height")
    fields.assign_attrs(units="m").to_netcdf("fields.nc")
    times = pd.date_range("2024-03-25", periods=48, freq="6h")
    readings = pd.MultiIndex.from_product([["a", "b"], times], names=["meter", "time"])
    pd.Series(random.normal(size=96).round(2), readings, name="load").to_csv("series.csv")


def write_outputs():
    lines = [f"{line} -o {name}-result.{ending}" for name, line in TABLES.items() for ending in FORMATS]
    lines += [f"{line} -o {name}-result.nc" for name, line in DATA_SETS.items()]
    for name, source in HISTORIES.items():
        lines += [f"outliers {source} --save {name}-history.npz -o {name}-within.csv"]
        lines += [f"outliers {source} --against {name}-history.npz -o {name}-against.csv"]
    for name, line in JOBS.items():
        lines += ["batch " + line.format(f"{name}-finished.zarr") + " --shard 0/1"]
        lines += ["batch " + line.format(f"{name}-unfinished.zarr") + " --shard 0/2"]
    for line in lines:
        assert main([*line.split(), "-q"]) == 0, line


def fitted(random):
    """Each object's name, the object, and new items to ask it about."""
    labels = np.arange(24) % 2
    points = random.normal(size=(24, 2)).round(2) + 2 * labels[:, None]
    curves = random.normal(size=(24, 5)).round(2) + 2 * labels[:, None]
    samples = {"points": points, "rain": np.maximum(points - 1.5, 0), "curves": curves}
    samples |= {"showers": np.maximum(curves - 1.5, 0), "channels": np.dstack([curves, curves[:, ::-1] ** 2])}
    kinds = ("stahel-donoho", "adjusted", "directional", "bagdistance")
    for sample, items in samples.items():
        is_curves, new = items.shape[1] > 2, items[:6] * 1.25 - 0.5
        depths = ("projection", "halfspace", "simplicial", "oja", "spatial")[: 3 if sample == "rain" else 5]
        of_one_channel = ["modified-band"] if is_curves and items.ndim == 2 else []
        for depth in (*depths, *kinds, *of_one_channel):
            searches = depth in ("projection", *kinds[:3])
            options = {"curves": is_curves, "directions": 16 if searches else None}
            estimators = [learn.DepthOutlierDetector(depth, **options)]
            if depth in ("projection", "spatial"):
                estimators += [learn.DDClassifier(depth, **options), learn.DepthTransformer(depth, **options)]
            if depth in (kinds[0], kinds[3]):
                estimators += [learn.DistanceSpaceClassifier(depth, **options)]
            for estimator in estimators:
                yield f"{type(estimator).__name__}-{depth}-{sample}", estimator.fit(items, labels), new
    yield "DepthOutlierDetector-auto", learn.DepthOutlierDetector(contamination="auto").fit(points), 3 * points[:6]
    yield "DepthOutlierDetector-default-curves", learn.DepthOutlierDetector(curves=True).fit(curves), 3 * curves[:6]
    for depth in ("mahalanobis", "zonoid", "peeling", "local"):
        yield f"DepthOutlierDetector-{depth}", learn.DepthOutlierDetector(depth).fit(points), points[:6] / 2
    for depth in ("band", "extremal", "modal", "total-variation"):
        yield f"DepthTransformer-{depth}", learn.DepthTransformer(depth, curves=True).fit(curves), curves[:6] / 2
    yield "DeepestRegressor", learn.DeepestRegressor().fit(points, curves[:, 0]), points[:6] / 3
    x, y = pd.Series(points[:, 0], name="x"), pd.Series(points[:, 1], name="y")
    for name in ("deepest_regression", "theil_sen", "repeated_median", "l1_regression", "lms_regression"):
        yield f"Fit-{name}", getattr(gpudepth, name)(x, y), points[:6, 0] / 3
    yield "Fit-plane", gpudepth.deepest_regression(pd.DataFrame(points, columns=["a", "b"]), curves[:, 0]), points[:6]


def answers(model, new):
    found = {name: getattr(model, name)(new) for name in ANSWERS if hasattr(model, name)}
    if isinstance(model, gpudepth.Fit):
        found |= {"coefficients": model.coefficients, "residuals": model.residuals, "exact": model.exact}
    return {name: np.asarray(values).tolist() for name, values in found.items()}


def write_pickles(random):
    Path("pickles").mkdir()
    expected = {}
    for name, model, new in fitted(random):
        expected[name] = {"new": new.tolist(), "answers": answers(model, new)}
        Path("pickles", name).write_bytes(pickle.dumps(model))
    Path("answers.json").write_text(json.dumps(expected))


def write_results(calls):
    Path("results").mkdir()
    expected = {}
    for name, call in calls.items():
        result = call()
        Path("results", name).write_bytes(pickle.dumps(result))
        expected[name] = results.shown(result)
    Path("results.json").write_text(json.dumps(expected))


def write_references():
    Path("references").mkdir()
    expected = {}
    for name, call in results.REFERENCES.items():
        reference = call()
        reference.save(Path("references", f"{name}.npz"))
        expected[name] = results.shown(reference)
    Path("references.json").write_text(json.dumps(expected))


def freeze():
    folder = Path(__file__).resolve().with_name(gpudepth.__version__)
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        random = np.random.default_rng(1)
        write_inputs(random)
        write_outputs()
        write_pickles(random)
        write_results(results.CALLS)
        write_references()
        commands = {"tables": TABLES, "data sets": DATA_SETS, "histories": HISTORIES, "jobs": JOBS}
        Path("commands.json").write_text(json.dumps(commands))
        shutil.make_archive(str(folder / "stored"), "xztar", owner="root", group="root")


if __name__ == "__main__":
    freeze()
