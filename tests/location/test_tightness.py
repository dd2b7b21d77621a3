"""How good the default answer is, on data whose columns are mixed."""

import pickle

import dask.array as da
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import gpudepth
from gpudepth import InputError, halfspace_depth, outlyingness, projection_depth
from gpudepth.learn import DepthOutlierDetector, DepthTransformer
from gpudepth.location.depths import DEPTHS
from tests.samples import shaped

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")


def mixed(data, condition=1e6):
    d, random = data.shape[1], np.random.default_rng(5)
    first, second = np.linalg.qr(random.normal(size=(2, d, d)))[0]
    return data @ (first * np.geomspace(1, 1 / condition, d)) @ second


def skewed(n, d):
    return np.random.default_rng(1).exponential(size=(n, d))


@pytest.mark.parametrize("method", ["random", "adaptive", "refined"])
@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_mixed_columns_leave_a_bound_as_tight(depth, method):
    data = skewed(3000, 10)
    plain, hard = (depth(rows, rows[:300], method=method).mean() for rows in (data, mixed(data)))
    assert hard == pytest.approx(plain, rel=0.1)


def test_the_default_directions_are_not_a_users_random_rows():
    data = np.random.default_rng(0).normal(size=(5000, 50))
    found = outlyingness(data, method="random")
    assert found[:1000].mean() == pytest.approx(found[1000:].mean(), rel=0.02)
    assert (DepthOutlierDetector("projection", contamination="auto").fit_predict(data) < 0).mean() < 0.02


def test_each_method_is_tighter_than_the_next():
    data = mixed(skewed(20_000, 10))
    refined, adaptive, random = (halfspace_depth(data, data[:400], method=m) for m in ("refined", "adaptive", "random"))
    assert (np.maximum(refined, adaptive) <= random).all()
    assert refined.mean() < adaptive.mean() < 0.7 * random.mean()
    assert refined.mean() < 0.3 * random.mean()


def test_refined_projection_depth_is_near_that_of_the_normal_law():
    data = np.random.default_rng(1).normal(size=(20_000, 20))
    expected = 1 / (1 + np.linalg.norm(data[:100], axis=1) / 0.67449)
    assert projection_depth(mixed(data), mixed(data[:100])) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("d", [50, 100])
def test_a_group_along_a_hidden_axis_is_found(d):
    data, is_shifted = np.random.default_rng(2).normal(size=(20_000, d)), np.arange(20_000) % 10 == 3
    data[is_shifted, 0] += 6
    assert roc_auc_score(is_shifted, -projection_depth(mixed(data, 10))) > 0.9
    assert (
        roc_auc_score(is_shifted, -DepthOutlierDetector("projection").fit(mixed(data)).score_samples(mixed(data))) > 0.9
    )


@pytest.mark.parametrize(
    ("n", "d", "halfspace", "projection"),
    [
        (5000, 3, "refined", "refined"),
        (40_000, 10, "refined", "refined"),
        (41_000, 10, "refined", "adaptive"),
        (20_000, 20, "refined", "refined"),
        (100_000, 50, "refined", "adaptive"),
        (100_001, 3, "adaptive", "adaptive"),
        (50_000, 100, "refined", "adaptive"),
        (50_001, 100, "adaptive", "adaptive"),
        (5000, 1001, "random", "random"),
    ],
)
def test_the_table_of_auto(n, d, halfspace, projection):
    assert DEPTHS["halfspace"].request(n, d).method == halfspace
    assert DEPTHS["projection"].request(n, d).method == projection
    assert DEPTHS["halfspace"].with_options(directions=50).request(n, d).method == "random"


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth, gpudepth.bagdistance])
def test_adaptive_directions_do_not_depend_on_the_queries(depth):
    data = skewed(400, 4)
    assert depth(data, data[5:7], method="adaptive") == pytest.approx(depth(data, method="adaptive")[5:7], rel=1e-12)


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_adaptive_depth_is_a_bound_on_every_back_end(backend, depth):
    data = skewed(12, 3)
    assert (depth(data, method="adaptive", directions=3, backend=backend) >= depth(data, method="exact") - 1e-12).all()


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_a_batch_plan_finds_the_same_adaptive_directions(depth):
    data = skewed(34_000, 3)  # more rows than the directions are found from
    options = {"method": "adaptive", "directions": 8, "details": True}
    found, expected = depth(da.from_array(data, (9000, 3)), data[:50], **options), depth(data, data[:50], **options)
    assert found.depth.tolist() == expected.depth.tolist()
    assert found.direction.tolist() == expected.direction.tolist()


@pytest.mark.parametrize("kind", ["normal", "cauchy", "clusters", "tied", "rounded", "flat", "wild"])
def test_a_few_queries_get_the_counts_of_many(kernel_backend, kind):
    data = shaped(kind, 150, 3)
    options = {"directions": 6, "weights": np.arange(150) % 3, "details": True}
    few, many = (
        halfspace_depth(data, data[:2], backend=kernel_backend, **options),
        halfspace_depth(data, backend="numpy", **options),
    )
    assert few.depth.tolist() == many.depth[:2].tolist()
    assert few.direction.tolist() == many.direction[:2].tolist()


def test_the_stages_of_a_search_do_as_well_in_numpy():
    data = mixed(skewed(3000, 6))
    for depth in (halfspace_depth, projection_depth):
        ours, theirs = (depth(data, data[:40], method="refined", directions=1, backend=b) for b in ("cpu", "numpy"))
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.05)


def test_an_estimator_takes_a_method_and_keeps_it():
    data = skewed(300, 4)
    for depth, method in [
        ("halfspace", "random"),
        ("halfspace", "adaptive"),
        ("projection", "random"),
        ("projection", "adaptive"),
    ]:
        fitted = pickle.loads(pickle.dumps(DepthTransformer(depth, method=method).fit(data)))
        assert fitted.transform(data[:9])[:, 0] == pytest.approx(DEPTHS[depth].run(data, data[:9], method=method))
    with pytest.raises(InputError, match="shared directions"):
        DepthTransformer(method="refined").fit(data)
