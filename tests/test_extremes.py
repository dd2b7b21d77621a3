"""`.exact` tells the truth beside constant decimals and fill values, and long calls end or can be interrupted."""

import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from sklearn.datasets import load_wine

import gpudepth as g
from gpudepth.regression import l1
from tests.awkward import KINDS, awkward
from tests.test_sweep import OBJECTIVES, least_objective

TIMES = 1_700_000_000_000_000_000 + 100 * np.arange(7)


def answer(call, constant):
    try:
        return np.asarray(call(np.array([[1, constant], [2, constant], [4, constant]]))).round(9).tolist()
    except g.InputError as error:
        return str(error)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: g.median(data, depth="oja").point[0],
        lambda data: (found := g.median(data, depth="projection")).point[0] + found.depth,
        g.oja_depth,
        lambda data: g.spatial_depth(data, whiten=True),
        lambda data: g.functional_depth(data[:, None], depth="oja"),
    ],
)
def test_a_constant_decimal_column_is_as_constant_as_a_whole_one(call):
    assert answer(call, 0.1) == answer(call, 1234.567) == answer(call, 3.0)


def test_the_projection_median_of_tied_rows_is_as_deep_as_any():
    rain = [[3.6, 0, 0.7, 0, 0, 6.9, 0, 17.5, 1.4, 1.1], [11.6, 1, 0, 4.1, 0, 0, 0, 0, 0, 0.8]]
    found = g.median(data := np.transpose(rain), depth="projection")
    assert found.depth >= g.projection_depth(data).max() > 0.48
    assert found.exact
    assert g.projection_depth(data, found.point)[0] == pytest.approx(found.depth)


@pytest.mark.parametrize("depth", ["halfspace", "projection"])
def test_a_median_beside_a_fill_value_claims_no_more_than_is_known(depth):
    data = awkward("fill 1e37", 14, 3)
    found = g.median(data, depth=depth)
    assert not found.exact
    again = getattr(g, f"{depth}_depth")(data, found.point)[0]
    assert found.depth == pytest.approx(again, abs=0.01 if depth == "projection" else 1e-6)  # that is two bounds


@pytest.mark.parametrize("depth", ["halfspace", "projection", "spatial"])
def test_the_median_of_long_integers_has_its_depth(depth):
    assert g.median(TIMES, depth=depth).depth == g.median(np.arange(7), depth=depth).depth


def test_lms_beside_a_fill_value_is_the_best_line():
    found = g.lms_regression([0, 5, 3, 2, 4, 2, 2], [1e20, 3, 0, 2, 1, 3, 0])
    assert found.objective == 0.25
    assert found.coefficients.tolist() == [-2.5, 1]
    assert found.exact


@pytest.mark.parametrize("kind", ["normal", "rain", "fill 1e20", "fill 1e37"])
@pytest.mark.parametrize("seed", range(3))
def test_lms_of_too_many_rows_for_one_sweep_is_the_best_line(kind, seed):
    x, y = awkward(kind, 36, 2, seed).T
    assert g.lms_regression(x, y).objective == pytest.approx(least_objective(x, y, OBJECTIVES["lms_regression"]), 1e-9)


@pytest.mark.parametrize(
    "fit", [g.theil_sen, g.repeated_median, g.l1_regression, g.lms_regression, g.deepest_regression]
)
def test_residuals_and_predictions_are_right_for_times_in_nanoseconds(fit):
    found = fit(TIMES, [1, 3, 5, 7, 9, 11, 90])
    assert found.residuals == pytest.approx([0] * 6 + [77], abs=1e-9)
    assert found.predict(TIMES + 50) == pytest.approx(np.arange(2, 15, 2))
    assert g.learn.DeepestRegressor().fit(TIMES[:, None], np.arange(7)).predict(TIMES[:2, None]) == pytest.approx(
        [0, 1]
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "constant" not in kind])
def test_l1_of_many_rows_has_the_objective_of_the_whole_programme(kind, monkeypatch):
    table = awkward(kind, 3000, 4)
    found = g.l1_regression(table[:, :-1], table[:, -1])
    monkeypatch.setattr(l1, "_MOST_ROWS_FOR_HIGHS", 10**9)
    assert found.objective == pytest.approx(g.l1_regression(table[:, :-1], table[:, -1]).objective, 1e-8, 1e-8)


@pytest.mark.parametrize(("n", "level"), [(30, 2), (300, 30)])
def test_the_volume_of_a_region_with_many_vertices_is_that_of_their_hull(n, level):
    [region] = g.depth_regions(awkward("normal", n, 4), level)
    assert region.volume == pytest.approx(ConvexHull(region.vertices, qhull_options="QJ").volume, 1e-6)


def test_a_region_in_five_dimensions_is_found_and_one_in_thirteen_is_refused():
    assert g.depth_regions(awkward("normal", 300, 5), 0.1)[0].volume > 10
    with pytest.raises(g.InputError, match="a depth region in 13 dimensions"):
        g.depth_regions(load_wine().data, 0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_ends_a_call_that_is_inside_qhull():
    script = (
        "import threading, numpy, scipy.spatial, gpudepth\n"
        "hull = scipy.spatial.HalfspaceIntersection\n"
        "def announced(*arguments, **options):\n"
        "    threading.Timer(0.2, print, ['inside'], {'flush': True}).start()\n"
        "    return hull(*arguments, **options)\n"
        "scipy.spatial.HalfspaceIntersection = announced\n"
        "gpudepth.configure(time_limit='inf')\n"
        "gpudepth.depth_regions(numpy.random.default_rng(1).normal(size=(200, 13)), 0.1)\n"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"inside\n"
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]  # Qhull itself would never return
        finally:
            process.kill()


def test_a_result_from_a_gpu_opens_where_there_is_none(emulated, monkeypatch):
    stored = pickle.dumps(found := g.functional_outliers(awkward("normal", 9, 3), backend="cuda"))
    monkeypatch.setitem(sys.modules, "cupy", None)
    g.backends.selection.forget_backends()
    assert pickle.loads(stored).local.tolist() == found.local.tolist()


def test_the_picture_shows_the_curves_that_the_table_flags(run):
    file = Path(__file__).parents[1] / "examples/el-nino.csv"
    out = run(f"curves {file} --outliers directional --depth projection --plot p.svg")[1]
    years = [line.split(",")[0] for line in out.splitlines() if line.endswith("true")]
    assert len(years) == 3
    assert all(f"<!-- {text} -->" in Path("p.svg").read_text() for text in [*years, "3 outliers"])
