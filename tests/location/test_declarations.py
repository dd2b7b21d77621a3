"""A depth is declared once, and everything that takes a depth reads that declaration."""

import inspect
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpudepth
from gpudepth import depth_with, learn
from gpudepth.functional.depths import CURVE_DEPTHS, DISTANCES
from gpudepth.location.depths import DEPTHS, OTHER_NAMES
from gpudepth.typing import CurveDepth, Distance
from tests.location.consumers import CONSUMERS, DATA, POINTS

ROOT = Path(__file__).parents[2]
WITH_OPTIONS = [
    depth_with("projection", scale="iqr"),
    depth_with("spatial", whiten=True),
    depth_with("oja", standardize=False),
    depth_with("mahalanobis", location=[0.25, 0]),
]


@pytest.mark.parametrize("consumer", CONSUMERS)
@pytest.mark.parametrize("depth", [*map(depth_with, DEPTHS), *WITH_OPTIONS], ids=repr)
def test_every_consumer_agrees_with_the_depths_own_function(consumer, depth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    consumer(depth)


@pytest.mark.slow
def test_a_new_depth_is_one_file_and_two_lines(tmp_path):
    for folder in ("gpudepth", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(Path(__file__).with_name("toy_depth.py"), tmp_path / "gpudepth/location/toy.py")
    names, start = tmp_path / "gpudepth/typing.py", "PointDepth: TypeAlias = Literal["
    names.write_text(names.read_text().replace(start, start + '"toy", '))
    with (tmp_path / "gpudepth/api.py").open("a") as api:
        api.write("from gpudepth.location.toy import toy_depth as toy_depth\n")
    script = "import gpudepth, tests.location.consumers as all\n"
    script += "for consumer in all.CONSUMERS: consumer(gpudepth.depth_with('toy', power=0.5))"
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | paths, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr


def test_the_types_list_the_declared_names():
    assert set(get_args(CurveDepth)) == {*CURVE_DEPTHS, *OTHER_NAMES}
    assert set(get_args(Distance)) == set(DISTANCES)
    assert all(pickle.loads(pickle.dumps(depth)) is depth for depth in (CURVE_DEPTHS | DISTANCES).values())


@pytest.mark.parametrize("name", DEPTHS)
def test_a_function_takes_the_shared_options_and_those_that_its_depth_declares(name):
    shared = {
        "by": None,
        "method": "auto",
        "nan_policy": "raise",
        "backend": "auto",
        "seed": 0,
        "progress": False,
        "details": False,
    }
    assert getattr(gpudepth, f"{name}_depth").__kwdefaults__ == shared | DEPTHS[name].options


@pytest.mark.parametrize("name", DEPTHS)
def test_a_function_pickles_and_its_help_names_the_types(name):
    function = getattr(gpudepth, f"{name}_depth")
    assert pickle.loads(pickle.dumps(function)) is function
    assert str(inspect.signature(function)).startswith("(data: 'ArrayLike', points: 'ArrayLike | None' = None, *, ")


@pytest.mark.parametrize(
    ("function", "method"),
    [
        ("halfspace_depth", "refined"),
        ("projection_depth", "refined"),
        ("outlyingness", "refined"),
        ("simplicial_depth", "random"),
        ("oja_depth", "random"),
        ("spatial_depth", "exact"),
        ("bagdistance", "exact"),
    ],
)
def test_approximate_is_the_best_method_that_is_not_exact(function, method):
    assert getattr(gpudepth, function)(DATA, POINTS, method="approximate", details=True).method == method


def test_either_name_of_an_approximation_is_taken_everywhere():
    x, y = np.column_stack([DATA, DATA[::-1, 0]]), DATA[::-1, 1]
    for method in ("approximate", "random"):
        assert not gpudepth.median(DATA, method=method).exact
        assert not gpudepth.lms_regression(DATA[:, 0], y, method=method).exact
        assert gpudepth.regression_depth(x, y, [0, 1, 1, 1], method=method, details=True).method == "random"
        assert gpudepth.functional_depth(DATA.reshape(12, 2, 2), method=method, details=True).method == "random"


def test_tukey_is_another_name_of_halfspace_depth(run):
    np.save("data.npy", DATA)
    for line in ("depth data.npy -q", "curves data.npy -q", "median data.npy"):
        assert run(f"{line} --depth tukey") == run(line)
    for call in (
        lambda depth: gpudepth.median(DATA, depth=depth).point,
        lambda depth: gpudepth.depth_grid(DATA, (3, 3), depth=depth).values,
        lambda depth: gpudepth.functional_boxplot(DATA, depth=depth).depth,
        lambda depth: gpudepth.scale_curve(DATA, depth=depth).volumes,
        lambda depth: learn.DepthOutlierDetector(depth).fit(DATA).score_samples(POINTS),
        lambda depth: learn.k_medoids(DATA, 2, depth=depth).depths,
    ):
        assert (call("tukey") == call("halfspace")).all()


SEEDED = {
    "least_deep": (DATA, 3),
    "rank_histogram": (np.stack([DATA, DATA]), DATA[:2]),
    "functional_depth": (DATA.reshape(12, 2, 2),),
    "functional_outliers": (DATA.reshape(12, 2, 2),),
    "regression_depth": (DATA[:, 0], DATA[:, 1], [0, 1]),
    "arrangement_depth": (DATA, [0.5]),
    "two_sample_test": (DATA, DATA + 1),
    **dict.fromkeys(
        ("deepest_regression", "lms_regression", "theil_sen", "repeated_median", "linearity_test"), tuple(DATA.T)
    ),
}


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1), np.random.RandomState(1)])
def test_every_seed_may_be_none_or_a_generator(seed):
    functions = [function for name in gpudepth.__all__ if inspect.isfunction(function := getattr(gpudepth, name))]
    takers = [function for function in functions if "seed" in (function.__kwdefaults__ or {})]
    assert len(takers) > 15
    for function in takers:
        assert function(*SEEDED.get(function.__name__, (DATA,)), seed=seed) is not None
    assert len(learn.k_medoids(DATA, 2, seed=seed).labels) == len(DATA)
    classifier = learn.DDClassifier("halfspace", directions=3, seed=seed).fit(DATA, np.arange(len(DATA)) % 2)
    assert (classifier.predict(DATA) == classifier.predict(DATA)).all()


def test_equal_generators_give_equal_depths_and_none_gives_fresh_ones():
    def directions(seed):
        return gpudepth.halfspace_depth(DATA, directions=2, seed=seed, details=True).direction

    assert (directions(np.random.default_rng(3)) == directions(np.random.default_rng(3))).all()
    assert (directions(None) != directions(None)).any()


def test_estimators_pass_samples_and_whiten_on():
    features = learn.DepthTransformer("simplicial", samples=50).fit(DATA).transform(POINTS)
    assert (features[:, 0] == gpudepth.simplicial_depth(DATA, POINTS, samples=50)).all()
    with pytest.raises(gpudepth.InputError, match="whiten has no use with projection depth"):
        learn.DepthOutlierDetector(whiten=True).fit(DATA)


@pytest.mark.parametrize(("first", "second"), [(50, np.int64(50)), (np.eye(2), np.eye(2))])
def test_equal_options_make_equal_depths_and_may_be_given_twice(first, second):
    depth = depth_with("halfspace", directions=first)
    assert {depth} == {depth_with("halfspace", directions=second)}
    assert depth != depth_with("halfspace", directions=2 * second)
    assert len(gpudepth.Reference(DATA, depth=depth, directions=second)) == len(DATA)


def test_contours_take_the_options_of_projection_depth():
    depth = depth_with("projection", scale="std", location="mean")
    ax = gpudepth.plot.contours(DATA, levels=[0.5], depth=depth, points=False, ax=Figure().subplots())
    outline = ax.patches[0].get_path().vertices
    assert gpudepth.mahalanobis_depth(DATA, outline) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: depth_with("halfspace", scale="iqr"), "scale has no use with halfspace depth"),
        (lambda: depth_with("spatial", whitten=True), "no option 'whitten'; it takes whiten"),
        (lambda: gpudepth.functional_depth(DATA, depth=depth_with("halfspace", seed=1), seed=2), "seed is given twice"),
        (lambda: gpudepth.median(DATA, depth=depth_with("modal")), "depth must be one of"),
        (lambda: gpudepth.explore(DATA, depth=depth_with("projection", scale="iqr")), "no options"),
        (lambda: learn.k_medoids(DATA, 2, depth=depth_with("halfspace", weights=np.ones(24))), "with weights"),
    ],
)
def test_an_option_is_honoured_or_refused(call, message):
    with pytest.raises(gpudepth.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
@pytest.mark.parametrize("options", [{"scale": "iqr"}, {"scale": "std", "location": "mean"}, {"scale": np.ptp}])
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_options_hold_at_each_grid_point_of_tied_curves_with_gaps(options, unit):
    random = np.random.default_rng(0)
    curves = random.poisson(random.choice([0, 0.4, 9], 20), (15, 20)) * unit
    curves[random.random(curves.shape) < 0.15] = np.nan
    found = gpudepth.functional_depth(curves, depth="projection", pointwise=True, nan_policy="omit", **options)
    for depths, values in zip(found.pointwise.T, curves.T, strict=True):
        is_present = ~np.isnan(values)
        assert np.isnan(depths[~is_present]).all()
        assert depths[is_present] == pytest.approx(gpudepth.projection_depth(values[is_present], **options))
