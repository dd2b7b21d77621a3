"""`DataWarning` names the cause and what to use, and is rare on clean data."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine

import gpudepth as g
from gpudepth import learn

pytestmark = pytest.mark.filterwarnings("error::gpudepth.errors.DataWarning")

EXAMPLES = Path(__file__).parents[1] / "examples"
WEATHER = pd.read_csv(EXAMPLES / "seattle-weather.csv")
RAIN, WINE = WEATHER[["precipitation", "wind"]], load_wine().data
NOISE = np.random.default_rng(0).normal(size=(40, 30))
MOSTLY_LEVEL = NOISE[:, :2] * np.column_stack([np.ones(40), np.arange(40) % 8 == 0])
SHOWERS = np.maximum(0, NOISE - 0.6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.projection_depth(RAIN), "over half of column 'precipitation' is one value .*use halfspace"),
        (lambda: g.projection_depth(da.from_array(RAIN.to_numpy()), directions=8), "over half of column 0"),
        (lambda: g.outlyingness(RAIN.precipitation, [1], kind="directional"), "over half of column 0"),
        (lambda: g.outlyingness([0, 0, 1, 1, 1, 1, 1, 2, 2, 3, 4], kind="directional"), "much of column 0"),
        (lambda: g.depth_grid(RAIN, (4, 4), depth="projection"), "over half of column 'precipitation'"),
        (lambda: g.median(RAIN, depth="projection"), "over half of column 'precipitation'"),
        (lambda: g.projection_depth([[k, k] for k in range(7)] + [[0, 3], [5, 1]]), "lie in one hyperplane"),
        (lambda: g.projection_depth(NOISE), "over half of any 40 rows in 30 dimensions.*spatial depth"),
        (lambda: g.halfspace_depth(WINE), r"9\d% of the rows .* projection depth"),
        (lambda: g.simplicial_depth(WINE), "least simplicial depth"),
        (lambda: g.halfspace_depth(WINE[::2], WINE[1::2]), "outside the data's convex hull"),
        (lambda: g.global_envelope(np.vstack([50 * np.eye(30)[0], NOISE])), "more simulations"),
        (lambda: g.bagdistance(MOSTLY_LEVEL), "infinitely far"),
        (lambda: g.median([0] * 6 + [1, 2, 2, 3, 8], depth="spatial"), "another row is deeper"),
        (lambda: g.mahalanobis_depth(np.append(NOISE[0], 1e30)), "has the value 1e.30.*rules Mahalanobis depth"),
        (lambda: g.functional_depth(NOISE, depth="band"), "modified band depth can rank them"),
        (lambda: g.functional_depth(NOISE.reshape(40, 2, 15), domain_ndim=1), "corners of the convex hull at every"),
        (lambda: g.functional_depth(NOISE.reshape(40, 2, 15), depth="spatial"), "the channels come last"),
        (lambda: g.functional_depth(SHOWERS, depth="projection"), "of the grid points over half of the curves"),
        (lambda: g.functional_depth(da.from_array(SHOWERS), depth="projection"), "over half of the curves"),
        (lambda: g.functional_boxplot(SHOWERS[:, :2], factor=1.5), "the band has no width"),
    ],
)
def test_an_answer_that_tells_little_comes_with_one_warning_at_the_callers_line(call, message):
    with pytest.warns(g.DataWarning, match=message) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("law", ["normal", "exponential", "standard_cauchy"])
@pytest.mark.parametrize(("n", "d"), [(8, 1), (30, 2), (100, 3), (2000, 5)])
def test_clean_points_get_no_warning(law, n, d):
    data = getattr(np.random.default_rng(n), law)(size=(n, d))
    for function in (g.halfspace_depth, g.projection_depth, g.simplicial_depth, g.spatial_depth, g.bagdistance):
        assert function(data.round(3)).shape == (n,)
    assert g.median(data, depth="spatial").exact


def test_projection_depth_beside_a_fill_value_is_not_called_exact():
    data = NOISE[:15, :2].copy()
    data[3, 0] = 1e5
    near = g.projection_depth(data, details=True)
    data[3, 0] = 9.96921e36
    far = g.projection_depth(data, details=True)
    assert near.method == "exact"
    assert far.method == "refined"
    assert (far.depth >= near.depth - 1e-4).all()


def test_real_tables_and_curves_get_no_warning():
    years = pd.read_csv(EXAMPLES / "el-nino.csv", index_col="YEAR")
    for table in (load_iris().data, WEATHER[["temp_max", "temp_min", "wind"]]):
        assert g.halfspace_depth(table).max() > 0.1 < g.projection_depth(table).max()
    for depth in ("halfspace", "projection", "band", "modified-band", "extremal"):
        assert g.functional_depth(years, depth=depth).max() > 0.05
    assert len(g.functional_boxplot(years, factor=1.5).outliers) == 1
    assert len(g.functional_outliers(SHOWERS).scores) == len(learn.DepthOutlierDetector().fit_predict(SHOWERS))


@pytest.mark.parametrize("channels", [1, 2])
def test_a_curve_is_not_ranked_where_it_is_alone(backend, channels):
    curves = np.full((7, 20), np.nan)
    curves[:6, :5], curves[6] = np.arange(1, 7)[:, None], 500
    curves = np.dstack([curves] * channels)
    depths = g.functional_depth(curves, nan_policy="omit", backend=backend)
    assert (7 * depths).round(9).tolist() == [1, 2, 3, 4, 3, 2, 1]
    with pytest.raises(g.InputError, match=r"curve 0 of curves cannot be ranked.*enough other curves"):
        g.functional_depth(np.dstack([np.where(np.eye(3), 1, np.nan)] * channels), nan_policy="omit", backend=backend)


def test_a_pair_that_runs_on_alone_is_not_deep():
    curves = np.full((8, 20), np.nan)
    curves[:6, :5], curves[6:] = np.arange(1, 7)[:, None], [[500], [501]]
    assert (8 * g.functional_depth(curves, nan_policy="omit")).tolist() == [1, 2, 3, 4, 4, 3, 2, 1]


def test_a_summary_takes_a_depth_that_can_rank_its_curves():
    curves = NOISE.reshape(20, 6, 10)
    assert (g.deepest_curve(curves) == g.deepest_curve(curves, depth="modified-band")).all()


def test_the_commands_show_the_warning_even_when_quiet(run):
    line = f"depth {EXAMPLES / 'seattle-weather.csv'} {{}} --columns precipitation,wind --depth projection -q"
    status, _, err = run(line.format(""))
    assert status == 0
    assert err.startswith("gpudepth: warning: over half of column 'precipitation'")
    status, _, err = run("batch " + line.format("out.zarr --shard 0/1"))
    assert status == 0
    assert json.loads(err)["event"] == "warning"
    assert "'precipitation'" in err
