"""Opens what 0.1.0 (format 1) and 0.2.0 (format 2) stored. No other module knows of those releases.

`import gpudepth` loads this file, so that the old names can be found, and so it imports nothing heavy until it is used.
"""

import math
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from itertools import product
from types import ModuleType, SimpleNamespace
from typing import Any

Values = dict[str, Any]

# ---- Names. Old pickles name classes by their modules.

_RECORD = "migrations.Record"
_OLD_NAMES = {
    "backends.twins": {"NumpyBackend": _RECORD},
    "functional.resampling": {"ResampledCurves": "series.resample.ResampledCurves"},
    "functional.study": {"Study": _RECORD},
    "functional.summaries": {"Ranking": "functional.ranking.Ranking"},
    "inputs.frame": {"Frame": "inputs.coordinates.Coordinates"},
    "inputs.sample": {"Numbers": "inputs.sample.CheckedSample"},
    "learn.references": {"Reference": "learn.rankers.Ranker"},
    "location.standards": {"Standards": "location.fitted.FittedOutlyingness"},
    "regions.region": {"_PlaneShape": "regions.plane_shape.PlaneShape"},
    "regression.fit": {"_as_it_is": "inputs.containers.as_numpy"},
}
"""For each module, the names that it no longer has, and where each is now. The module itself may be gone."""


class Record(SimpleNamespace):
    """Stands for a class that is gone, and holds its values until the result round it has read them."""


class _OldNames(SourceFileLoader):
    """Loads a module as usual, or as an empty one if it is gone, and lets it answer to its old names."""

    @classmethod
    def find_spec(cls, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("gpudepth.") or name.removeprefix("gpudepth.") not in _OLD_NAMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        if spec.loader is None or isinstance(spec.loader, SourceFileLoader):
            spec.loader = cls(name, spec.origin or "")
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        moved = _OLD_NAMES[module.__name__.removeprefix("gpudepth.")]

        def find(name: str) -> Any:
            if name not in moved:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return _named(moved[name])

        vars(module)["__getattr__"] = find


def serve_old_names() -> None:
    """Lets the modules in `_OLD_NAMES` answer to their old names, from now on."""
    sys.meta_path.insert(0, _OldNames)


def _named(path: str) -> Any:
    """Returns what has that name inside gpudepth, such as "pickles.maker_of", and imports its module."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"gpudepth.{module}"), name)


# ---- Values. Format 1 stored every object's attributes, cached ones too, and format 2 did so for results.

_RENAMED = {
    "table": {"unusual": "needs_host"},
    "observations": {"numbers": "checked", "backend": "backend_name"},
    "fitted outlyingness": {"frame": "coordinates"},
    "lattice": {"frame": "coordinates"},
    "region": {"_frame": "_coordinates"},
    "polytope region": {"polytope": "known_polytope"},
}
"""For each tag, the old names of attributes and their new ones."""


_LATER_FITTED_ATTRIBUTES = {"DepthOutlierDetector": {"_tie_break": None}, "DeepestRegressor": {"_line": None}}


def upgraded(tag: str, format_number: int, stored: Values) -> Values:
    """Returns the values that make today's object of that tag."""
    new_names = _RENAMED.get(tag, {})
    values = {new_names.get(name, name): value for name, value in stored.items()}
    if tag == "reference":
        values = _ranker(values, format_number == 1 or values.get("is_of_first_release", False))
    elif tag in _UPGRADES:
        values |= _UPGRADES[tag](values)
    fields = _named("pickles.maker_of")(tag).__dataclass_fields__
    return {name: value for name, value in values.items() if name in fields}


def upgraded_estimator(estimator: Any, state: Values) -> Values:
    """Returns an estimator's attributes, with the defaults of the options that came after it was pickled."""
    kind = type(estimator)
    if not kind.__module__.startswith("gpudepth."):  # a user's subclass may not be made without arguments
        return state
    defaults: Values = vars(kind())
    if "n_features_in_" in state:  # it was fitted
        defaults |= _LATER_FITTED_ATTRIBUTES.get(kind.__name__, {})
    return defaults | state


def _curve_problem(old: Any) -> Any:
    """Returns today's problem for the old problem or study that a result of curves held."""
    backend = getattr(old, "backend", None) or _named("backends.selection.restored_backend")("numpy")
    zone = getattr(old, "zone", None)
    return _named("functional.problem.CurveProblem")(old.sample, backend, old.data, old.data, old.grid, zone=zone)


def _ranking(old: Any) -> Any:
    """Returns today's ranking for the one that an old result held."""
    problem = _curve_problem(vars(old).get("study") or old.problem)
    return _named("functional.ranking.Ranking").given(problem, old.depths, old.depth_name)


def _kept_curves(problem: Any) -> Any:
    """Returns the curves of a problem as a result now keeps them."""
    return _named("functional.kept.KeptCurves")(_layout(problem), problem.sample.data.values)


def _layout(problem: Any) -> Any:
    return _named("functional.kept.CurveLayout").of(problem)


def _boxplot(values: Values) -> Values:
    """Returns what a functional boxplot now keeps in place of its ranking."""
    ranking = _ranking(values["ranking"])
    return {"_depth_name": ranking.depth_name, "_curves": _kept_curves(ranking.problem)}


def _contour_boxplot(values: Values) -> Values:
    """Returns what a contour boxplot now keeps in place of its ranking."""
    ranking = _ranking(values["ranking"])
    fields = _named("functional.contour_boxplot.outlying_fields")(ranking, values["outliers"])
    return {"_layout": _layout(ranking.problem), "_outlying_fields": fields}


def _outliers(values: Values) -> Values:
    """Returns what functional outliers now keep in place of their local outlyingness."""
    local, request = values["_local"], vars(values["_local"].request)
    depth = request["depth"].with_options(seed=request["seed"], **request["options"])
    return {
        "_curves": _kept_curves(_curve_problem(local.problem)),
        "_outlyingness": depth.as_value(),
        "_typical_scales": local.typical,
    }


def _problem(values: Values) -> Values:
    """Returns the values that a problem of points has gained."""
    return {"sample": _named("inputs.sample.Sample")(values["checked"].data, None), "known_flat": None}


_UPGRADES: dict[str, Callable[[Values], Values]] = {
    "contour boxplot": _contour_boxplot,
    "functional boxplot": _boxplot,
    "functional outliers": _outliers,
    "global envelope": lambda values: {"_layout": _layout(_curve_problem(values["_problem"]))},
    "problem": _problem,
}


def _ranker(old: Values, is_of_first_release: bool) -> Values:
    """Returns the values of what an estimator keeps. It held its rows as an array, beside its depth's options."""
    depth, kept, scales = _named("functional.depths.declared")(old["measure"]), old["kept"], old.get("scales")
    if hasattr(kept, "ndim"):  # the rows themselves, and not a fitted outlyingness
        options = {name: old[name] for name in ("directions", "samples", "whiten", "method", "seed") if name in old}
        depth = depth.with_options(**options)
        kept = _named("learn.rankers.fitted_reference")(kept, depth, scales, "auto")
        if is_of_first_release:
            kept = _with_first_directions(kept)
    return {"depth": depth.as_value(), "kept": kept, "scales": scales}


def _with_first_directions(reference: Any) -> Any:
    """Returns a reference that draws the directions which 0.1.0 drew, if it draws any."""
    request = reference.request
    count = request.depth.chosen("directions") or 1000
    were_given = hasattr(count, "__len__")
    if were_given or not request.searches_directions:
        return reference
    method = "random" if request.method == "adaptive" else request.method
    depth = request.depth.without("directions", "method")
    depth = depth.with_options(directions=FirstDirections(count, request.seed), method=method)
    return import_module("dataclasses").replace(reference, depth=depth.as_value())


class FirstDirections:
    """The random directions of 0.1.0, which made the data round in three rounds about a fixed centre."""

    def __init__(self, count: int, seed: int) -> None:
        self.count, self.seed = count, seed

    def __reduce__(self) -> Any:
        return _named("pickles.stored_as")("first directions", count=self.count, seed=self.seed)

    def __call__(self, coordinates: Any) -> Any:
        """Returns the directions in those working coordinates."""
        numpy, steps = import_module("numpy"), import_module("gpudepth.inputs.whitening")
        rows = steps._standardized(coordinates.subsample, coordinates.middle, coordinates.spread)
        stretches = []
        for _ in range(3):
            variances, axes = steps._gram_axes(rows * steps._pulling_weights(rows))
            stretches.append((axes, steps._evening_factors(variances, steps._LEAST_VARIANCE_BY_GRAM)))
            rows = steps._stretched(rows, *stretches[-1])
        draws = numpy.random.default_rng(self.seed).standard_normal((self.count, rows.shape[-1]))
        return steps.Whitening(coordinates.middle, coordinates.spread, stretches).directions(draws)


# ---- Zarr results. Those of 0.1.0 have no manifest.

_METADATA = "zarr.json"
_ATTRIBUTES = {"format_version", "gpudepth_version", "inputs", "options", "depth_crc32", "method", "backends"}
_ATTRIBUTES |= {"columns", "domain_ndim"}


def files_without_a_manifest(read_json: Callable[[str], Values]) -> dict[str, list[int]]:
    """Returns the files that a Zarr group's root lists, if it and every array have just the form that 0.1.0 wrote."""
    root = read_json(_METADATA)
    attributes = root.get("attributes", {})
    arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
    if "gpudepth_version" not in attributes or not attributes.keys() <= _ATTRIBUTES or "depth" not in arrays:
        return {}
    files: dict[str, list[int]] = {_METADATA: []}
    for name, listed in arrays.items():
        array = read_json(f"{name}/{_METADATA}") or listed
        if not _has_our_form(name, array, is_fit="intercept" in arrays):
            return {}
        steps = array["chunk_grid"]["configuration"]["chunk_shape"]
        counts = (math.ceil(length / max(step, 1)) for length, step in zip(array["shape"], steps, strict=True))
        chunks = ("/".join(map(str, index)) for index in product(*map(range, counts)))
        files |= {f"{name}/{file}": [] for file in (_METADATA, *(f"c/{chunk}" for chunk in chunks))}
    return files


def _has_our_form(name: str, array: dict[str, Any], is_fit: bool) -> bool:
    """Returns whether we wrote the array. xarray gives floats an attribute for their fill value, and we gave none."""
    is_result = name in ("depth", "directions", "outlier", "exact")
    is_coefficient = is_fit and array.get("data_type") == "float64"
    is_label = array.get("data_type") == "string"
    has_our_axes = array.get("dimension_names") in (["row"], ["direction", "column"])
    return (is_result or is_coefficient or is_label) and has_our_axes and not array.get("attributes")
