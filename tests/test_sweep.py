"""Every public function on awkward data gives an answer that passes a check, or an `InputError`.

A failed check is excused only by the `DataWarning` that `EXCUSES` names for that case. Any other exception or kind of
warning fails. Every result must also survive pickling and deep copying.
"""

import copy
import dataclasses
import inspect
import pickle
import tempfile
import warnings
from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest

import gpudepth as g
from gpudepth import learn
from tests import curve_oracle, oracle
from tests.awkward import CONTAINERS, KINDS, awkward

DEPTHS = ("halfspace", "projection", "simplicial", "oja", "spatial", "mahalanobis", "zonoid", "peeling", "local")
CURVE_DEPTHS = (*DEPTHS, "fraiman-muniz", "modified-band", "band", "extremal", "total-variation", "modal")
SHAPES = [(1, 1), (1, 2), (2, 1), (2, 2), (3, 2), (3, 5), (11, 1), (12, 2), (9, 3)]
CASES = {}
SLOW_TO_FIT = ("classifier", "detector")
# The few cases whose answer may fail its check, each with the words of the one warning that must then stand beside it.
EXCUSES = {
    **{f"outlyingness-{kind}": "scale is 0" for kind in ("stahel-donoho", "adjusted", "directional")},
    "bagdistance": "the bag is flat",
    "median-spatial": "another row is deeper",
}


def case(*names, **options):
    """Registers a call, once for each value of the one option, with the public names that it covers."""

    def register(function):
        [(option, values)] = options.items() or [("", [None])]
        for value in values:
            call = (lambda table, value=value: function(table, **{option: value})) if option else function
            CASES[f"{function.__name__}-{value}" if option else function.__name__] = (names, call)
        return function

    return register


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=g.DataWarning):
        return np.asarray(function(*arguments, **options))


def values_of(table):
    return g.inputs.conversion.as_array(table, "table")


def are_depths(depths, table):
    """In [0, 1], and equal for equal rows."""
    depths, which = np.asarray(depths), np.unique(values_of(table), axis=0, return_inverse=True)[1].ravel()
    spreads = [np.ptp(depths[which == k]) for k in set(which)]
    return depths.shape == which.shape and ((depths >= 0) & (depths <= 1)).all() and max(spreads) < 1e-9


@case(*(f"{depth}_depth" for depth in DEPTHS), depth=DEPTHS)
def depths(table, depth):
    found, rows = getattr(g, f"{depth}_depth")(table, details=True), values_of(table)
    if depth == "halfspace" and rows.shape[1] <= 2:
        exact, queries = oracle.read(rows, rows)
        return found, list(np.asarray(found.depth)) == [oracle.least_weight(exact, q) / len(rows) for q in queries]
    return found, are_depths(found.depth, table)


@case("outlyingness", kind=("stahel-donoho", "adjusted", "directional"))
def outlyingness(table, kind):
    found = g.outlyingness(table, kind=kind, directions=50)
    return found, np.isfinite(found).all() and (np.asarray(found) >= 0).all()


@case("bagdistance")
def bagdistance(table):
    found = g.bagdistance(table)
    return found, np.isfinite(found).all() and (np.asarray(found) <= 1 + 1e-9).any()


@case("median", depth=DEPTHS)
def median(table, depth):
    found, rows = g.median(table, depth=depth), values_of(table)
    own = quietly(getattr(g, f"{depth}_depth"), table)
    is_inside = (found.point >= rows.min(axis=0) - 1e-6).all() and (found.point <= rows.max(axis=0) + 1e-6).all()
    assert depth == "spatial" or found.depth >= own.max() - 1e-6, "not even a warning excuses this"
    return found, is_inside and found.depth >= own.max() - 1e-6


@case("centerpoint")
def centerpoint(table):
    found = g.centerpoint(table)
    return found, found.depth >= 1 / (len(found.point) + 1) - 1e-12


@case("medcouple")
def medcouple(table):
    column = values_of(table)[:, -1]
    found = g.medcouple(column)
    return found, found == pytest.approx(curve_oracle.medcouple([Fraction(str(value)) for value in column]), abs=1e-9)


@case("spatial_quantile")
def spatial_quantile(table):
    found = g.spatial_quantile(table, np.full(values_of(table).shape[1], 0.2))
    return found, np.isfinite(found).all()


@case("least_deep", method=("auto", "random"))
def least_deep(table, method):
    found = g.least_deep(table, 1, method=method)
    return found, np.min(found.depth) == np.min(g.halfspace_depth(table, method=method))


@case("depth_rank", "two_sample_test")
def comparisons(table):
    found = g.two_sample_test(table, values_of(table)[::-1], permutations=5)
    return found, 0 < found.p_value <= 1 and np.max(g.depth_rank(table, table)) == 1


@case("load", "depth_with", depth=("halfspace", "projection"))
def reference(table, depth):
    with tempfile.TemporaryDirectory() as folder:
        g.Reference(table, depth=g.depth_with(depth, directions=20)).save(f"{folder}/saved.npz")
        found = g.load(f"{folder}/saved.npz").depth(table)
    return found, np.array_equal(found, quietly(getattr(g, f"{depth}_depth"), table, table, directions=20))


@case("quantile_regions")
def quantile_regions(table):
    rows = values_of(table)
    found = g.quantile_regions(np.arange(len(rows)) % 2, table, 1)
    return found, np.all(found.at(0).contains(rows[::2]))


@case("arrangement_regions")
def arrangement_regions(table):
    found = g.arrangement_regions(np.column_stack([np.ones(len(values_of(table))), values_of(table)]))
    return found, all(outer.volume >= inner.volume for outer, inner in pairwise(found))


@case("two_centres")
def two_centres(table):
    found, rows = learn.two_centres(table), values_of(table)
    return found, np.hypot(*(rows - found.centres[found.labels]).T).max() <= found.radius * (1 + 1e-5) + 1e-6


@case("symmetry_test")
def symmetry_test(table):
    found = g.symmetry_test(table, flips=9)
    return found, 0 <= found.p_value <= 1


@case("scale_curve")
def scale_curve(table):
    found = g.scale_curve(table, [0.5, 1])
    return found, 0 <= found.volumes[0] <= found.volumes[1] * (1 + 1e-9)


@case("depth_regions", "geojson")
def depth_regions(table):
    found, rows = g.depth_regions(table, [1, 2]), values_of(table)
    counts = np.rint(quietly(g.halfspace_depth, rows) * len(rows))
    assert rows.shape[1] != 2 or len(g.geojson(found)["features"]) == 2
    holds = [(np.asarray(region.contains(table)), counts >= region.level, region.exact) for region in found]
    return found, all((inside == deep).all() if exact else inside[deep].all() for inside, deep, exact in holds)


@case("central_region")
def central_region(table):
    found = g.central_region(table)
    return found, np.mean(found.contains(table)) >= 0.5


@case("bagplot")
def bagplot(table):
    found = g.bagplot(table)
    return found, len(found.outliers) <= len(found.data) / 2 and np.isfinite(found.bag).all()


@case("explore")
def explore(table):
    view, rows = g.explore(table), values_of(table)
    view.select(1e150 * np.array([[-1, -1], [1, -1], [0, 1]]))
    return view.selected_rows, view.widget is not None and len(view.selected_rows) == len(rows)


@case("depth_grid", depth=DEPTHS)
def depth_grid(table, depth):
    found = g.depth_grid(table, (3, 3), depth=depth)
    return found, ((found.values >= 0) & (found.values <= 1)).all()


@case("DynamicDepth")
def dynamic_depth(table):
    found = g.DynamicDepth(table)
    found.add(found.data[0]), found.regions(1)
    return found, found.depths.tolist() == quietly(g.halfspace_depth, found.data).tolist()


@case("functional_depth", depth=CURVE_DEPTHS)
def functional_depth(table, depth):
    found = g.functional_depth(table, depth=depth)
    if depth in (
        "oja",
        "spatial",
        "simplicial",
        "mahalanobis",
        "zonoid",
        "peeling",
        "local",
        "total-variation",
        "modal",
    ):
        return found, are_depths(found, table)
    return found, np.allclose(found, curve_oracle.functional_depth(values_of(table), None, depth))


@case(depth=DEPTHS)
def depth_of_channels(table, depth):
    rows = values_of(table)
    found = g.functional_depth(np.stack([rows, rows[:, ::-1]], axis=1), depth=depth)
    return found, are_depths(found, table)


@case("deepest_curve", "central_band", "trimmed_mean", "functional_boxplot")
def summaries(table):
    found, rows = g.functional_boxplot(table), values_of(table)
    low, high = np.asarray(g.central_band(table, 1))
    mean, deepest = np.asarray(g.trimmed_mean(table)), np.asarray(g.deepest_curve(table))
    is_inside = (low - 1e-9 <= mean).all() and (mean <= high + 1e-9).all() and (low == rows.min(axis=0)).all()
    return found, is_inside and (deepest == rows[found.median_row]).all()


def has_fill(rows):
    return np.abs(rows.reshape(len(rows), -1)).max(axis=1) > 1000


@case(
    "functional_outliers",
    method=("auto", "directional", "adjusted", "stahel-donoho", "bagdistance", "magnitude-shape", "combined"),
)
def functional_outliers(table, method):
    found, rows = g.functional_outliers(table, method=method), values_of(table)
    finds_fill = len(rows) < 9 or set(np.flatnonzero(has_fill(rows))) <= set(found.outliers)
    return found, np.isfinite(found.scores).all() and not np.isnan(np.asarray(found.local)).any() and finds_fill


@case("find_outliers", curves=(False, True))
def find_outliers(table, curves):
    found, rows = g.find_outliers(table, curves=curves), values_of(table)
    flags = np.asarray(found.is_outlier)
    finds_fill = len(rows) < 9 or flags[has_fill(rows)].all()
    are_explained = (flags == (np.asarray(found.reason) != "")).all()
    return (found.score, found.p_value), are_depths(found.p_value, table) and finds_fill and are_explained


@case(curves=(False, True))
def outliers_against_a_history(table, curves):
    rows = values_of(table)
    found = g.find_outliers(np.vstack([rows, np.full_like(rows[:1], -1e60)]), against=table, curves=curves)
    is_oddest = (found.score[-1] > found.score[:-1][~has_fill(rows)]).all()
    return found.p_value, ((found.p_value >= 0) & (found.p_value <= 1)).all() and is_oddest


@case("global_envelope")
def global_envelope(table):
    found = g.global_envelope(table, alpha=0.5)
    return found, 0 < found.p_value <= 1 and np.all(found.lower <= found.upper)


@case("rank_histogram")
def rank_histogram(table):
    found = g.rank_histogram(table, values_of(table)[:, 0])
    return found, found.counts.sum() == len(found.ranks)


@case("contour_boxplot")
def contour_boxplot(table):
    found, rows = g.contour_boxplot(table, level=0.25), values_of(table)
    return found, are_depths(found.depth, table) and np.array_equal(found.median, rows[found.median_row] >= 0.25)


@case("cut_series")
def cut_series(table):
    rows = values_of(table)
    found = g.cut_series(rows.reshape(-1), max(2, rows.shape[1]))
    return found, np.array_equal(found.values.reshape(-1)[: rows.size], rows.reshape(-1))


@case("resample_curves")
def resample_curves(table):
    rows = values_of(table)
    found = g.resample_curves([range(rows.shape[1])] * len(rows), rows)
    return found, np.array_equal(found.values, rows)


@case(method=("directional", "bagdistance", "magnitude-shape", "combined", "outliergram", "muod"))
def outliers_of_channels(table, method):
    rows = np.ascontiguousarray(values_of(table))
    found = g.functional_outliers(np.stack([rows, rows[:, ::-1]], axis=1), method=method)
    return found, np.isfinite(found.scores).all()


def x_and_y(table):
    rows = values_of(table)
    return rows[:, :-1] if rows.shape[1] > 1 else np.arange(len(rows)), rows[:, -1]


def least_objective(x, y, objective):
    """Over the slopes through two points, exactly."""
    x, y = ([Fraction(str(value)) for value in np.ravel(column)] for column in (x, y))
    slopes = {(y[i] - y[j]) / (x[i] - x[j]) for i, j in combinations(range(len(x)), 2) if x[i] != x[j]}
    return float(min(objective(sorted(b - slope * a for a, b in zip(x, y, strict=True))) for slope in slopes))


OBJECTIVES = {
    "l1_regression": lambda r: sum(abs(value - r[len(r) // 2]) for value in r),
    "lms_regression": lambda r: min((b - a) / 2 for a, b in zip(r, r[len(r) // 2 :], strict=False)) ** 2,
}
FITS = ("deepest_regression", "theil_sen", "repeated_median", *OBJECTIVES)


@case(*FITS, "regression_depth", name=FITS)
def fit(table, name):
    x, y = x_and_y(table)
    found = getattr(g, name)(x, y)
    is_right = np.allclose(found.predict(x) + found.residuals, y, atol=1e-9 * np.abs(found.residuals).max() + 1e-9)
    if name in OBJECTIVES and np.size(x) == len(y):
        is_right &= found.objective == pytest.approx(least_objective(x, y, OBJECTIVES[name]), 1e-7, 1e-9)
    return found, is_right and g.regression_depth(x, y, found)[0] == pytest.approx(
        found.depth or 0.5, abs=0.5 * (not found.depth)
    )


@case("linearity_test")
def linearity_test(table):
    found = g.linearity_test(*x_and_y(table), simulations=3)
    return found, 0 < found.p_value <= 1


@case("arrangement_depth", "arrangement_levels")
def arrangement(table):
    rows = values_of(table)
    found = g.arrangement_depth(table, rows[:, 1:])
    return found, are_depths(found, rows[:, 1:]) and (
        rows.shape[1] != 3 or np.isfinite(g.arrangement_levels(table, 1)).all()
    )


@case("DepthOutlierDetector", depth=(None, *DEPTHS, "adjusted", "directional", "bagdistance"))
def detector(table, depth):
    found, rows = learn.DepthOutlierDetector(depth).fit(table), values_of(table)
    scores, far = found.score_samples(table), np.full_like(rows[:1], -1e60)
    # Among so few tied rows, one that is held out may itself be infinitely far, so the default rule flags nothing.
    finds_far = found.predict(far) == -1 or (depth is None and len(rows) < 10)
    return found, are_depths(scores, table) and np.mean(found.predict(table) < 0) <= 0.5 and finds_far


@case("DDClassifier", "DistanceSpaceClassifier", kind=(learn.DDClassifier, learn.DistanceSpaceClassifier))
def classifier(table, kind):
    rows = values_of(table)
    both, labels = np.vstack([rows, rows + 100]), np.repeat(["near", "far"], len(rows))
    found = kind().fit(both, labels)
    return found, len(rows) < 9 or (found.predict(both) == labels)[~has_fill(both)].all()


@case("DepthTransformer", "DeepestRegressor")
def other_estimators(table):
    found = learn.DepthTransformer().fit(table), learn.DeepestRegressor().fit(table, values_of(table)[:, 0])
    return found, are_depths(found[0].transform(table)[:, 0], table) and np.isfinite(found[1].predict(table)).all()


@case("k_medoids", "hierarchical_clusters", depth=DEPTHS)
def clusters(table, depth):
    found, is_far = (
        [f(table, 2, depth=depth) for f in (learn.k_medoids, learn.hierarchical_clusters)],
        has_fill(values_of(table)),
    )
    are_apart = [not set(own.labels[is_far]) & set(own.labels[~is_far]) for own in found]
    return found, all(are_apart) and all(((own.depths >= 0) & (own.depths <= 1)).all() for own in found)


def contents(result):
    """The public numbers of a result, for comparing it with a copy or with that of another container."""
    if isinstance(result, list | tuple):
        return [contents(part) for part in result]
    if dataclasses.is_dataclass(result):
        names = [field.name for field in dataclasses.fields(result) if field.repr and field.name != "columns"]
        return [contents(getattr(result, name)) for name in names]
    if hasattr(result, "get_params"):
        return [vars(result).get(name) for name in ("offset_", "n_features_in_", "intercept_")]
    return np.asarray(result.depths if isinstance(result, g.DynamicDepth) else result).tolist()


def outcome(name, table):
    """The result's contents, or the word that was given in their place."""
    with warnings.catch_warnings(record=True, action="error") as words:
        warnings.simplefilter("always", g.DataWarning)
        try:
            result, is_right = CASES[name][1](table)
        except g.InputError:
            return "refused"
    assert is_right or any(name in EXCUSES and EXCUSES[name] in str(word.message) for word in words)
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        np.testing.assert_equal(contents(other), contents(result))
    return contents(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_awkward_data_get_an_answer_a_warning_or_an_input_error(name):
    failures, answered = [], 0
    for kind in KINDS:
        for n, d in SHAPES:
            try:
                answered += outcome(name, awkward(kind, n, d)) != "refused"
            except Exception as error:
                failures.append(f"{kind}, {n} x {d}: {error!r:.80}")
    assert not failures, "\n".join(failures)
    assert answered >= len(KINDS)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) if name.startswith(SLOW_TO_FIT) else name for name in CASES],
)
def test_every_container_gives_the_answer_of_the_array(name):
    table = awkward("rain column", 12, 2) + np.array([0, 0.5])
    expected = outcome(name, table)
    assert expected != "refused"
    for kind, container in CONTAINERS.items():
        np.testing.assert_equal(outcome(name, container(table)), expected, kind)


def test_every_public_function_is_swept():
    public = [(name, getattr(module, name)) for module in (g, learn) for name in module.__all__]
    wanted = {name for name, value in public if inspect.isfunction(value) or hasattr(value, "fit")}
    assert wanted - {name for names, _ in CASES.values() for name in names} == {"configure"}
