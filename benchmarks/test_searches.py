"""The default methods on large tables: how long they take, and how tight their bounds are."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from benchmarks import peers
from benchmarks.samples import mixed, sample
from gpudepth import halfspace_depth, projection_depth, simplicial_depth

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(("depth", "n"), [(halfspace_depth, 40_000), (projection_depth, 20_000)])
def test_refined_over_one_pass(race, backend, depth, n):
    data = sample("normal", n, 10)
    found, ours = race.other(lambda: depth(data, method="refined", backend=backend), rounds=1)
    counts, floor = race.other(lambda: peers.numpy_one_pass_count(data, data))
    assert spearmanr(found, counts)[0] > 0.95
    detail = f"{ours:.2f} s, {1e9 * ours / n**2:.1f} ns a pair; {floor:.2f} s"
    race.note(f"Refined {depth.__name__} over one NumPy pass", detail, ours / floor)


def test_one_query_over_the_matrix_product(race, backend):
    data, directions = sample("normal", 100_000, 10), sample("normal", 1000, 10).astype(np.float32)
    found, ours = race.ours(lambda: halfspace_depth(data, data[7], method="random", backend=backend))
    assert found[0] == halfspace_depth(data, method="random", backend=backend)[7]
    rows, product = data.astype(np.float32).reshape(-1, 200, 10), np.empty((200, 1000), np.float32)
    _, floor = race.other(lambda: [np.matmul(tile, directions.T, out=product) for tile in rows], rounds=7)
    race.note("One query, over the product in the cache", f"{ours:.3f} s; {floor:.3f} s", ours / floor, at_most=3)


def test_adaptive_over_random(race, backend):
    data = sample("exponential", 10**6, 10)
    found, ours = race.other(lambda: halfspace_depth(data, method="adaptive", backend=backend), rounds=1)
    looser, random = race.other(lambda: halfspace_depth(data, method="random", backend=backend), rounds=1)
    assert (found <= looser).all()
    race.note("Adaptive over random, 1,000,000 x 10", f"{ours:.1f} s; {random:.1f} s", ours / random, at_most=5)


@pytest.mark.parametrize("kind", ["normal", "exponential"])
@pytest.mark.parametrize(("n", "d"), [(20_000, 5), (20_000, 20), (20_000, 50), (10**6, 10), (10**6, 50)])
@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_error_on_large_tables(race, backend, depth, n, d, kind):
    """No exact depth is to be had at these sizes, so each method is set beside `refined`."""
    data = mixed(sample(kind, n, d), 10)
    points = (data[:100] + data.mean(axis=0)) / 2
    found = {
        method: depth(data, points, method=method, backend=backend) for method in ("refined", "adaptive", "random")
    }
    least = found.pop("refined")
    assert (found["random"] >= np.maximum(found["adaptive"], least) - 1e-9).all()
    errors = (
        f"{name} {values.mean() / least.mean():.2f} ({spearmanr(values, least)[0]:.2f})"
        for name, values in found.items()
    )
    race.remark(f"Error: {depth.__name__}, {kind}, {n} x {d}", f"  mean {least.mean():.4f}; " + "; ".join(errors))


def test_time_to_an_accuracy_beside_data_depth(race, backend):
    """Their search is given whitened rows, and more and more directions. Its time is linear in the queries."""
    theirs, (n, m) = pytest.importorskip("depth.model.multivariate").halfspace, (10_000, 40)
    data = sample("exponential", n, 10)
    white = (data - data.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(data.T))).T
    found, ours = race.other(lambda: halfspace_depth(mixed(data), backend=backend))
    runs = {
        k: race.other(lambda k=k: theirs(white[:m], white, exact=False, NRandom=k), rounds=1)
        for k in (1000, 3000, 10_000)
    }
    least = np.min([found[:m], *(depths for depths, _ in runs.values())], axis=0).mean()
    for k, (depths, seconds) in runs.items():
        detail = f"ours {ours:.2f} s, {found[:m].mean() / least:.2f} of the least bound; "
        detail += f"theirs {seconds * n / m:.0f} s, {np.mean(depths) / least:.2f}"
        race.note(f"10,000 x 10 beside data-depth, {k} directions", detail, seconds * n / m / ours)
    assert found[:m].mean() < 1.25 * least


@pytest.mark.parametrize("kind", ["standardised", "thin", "shares", "two planes"])
@pytest.mark.parametrize("depth", [halfspace_depth, simplicial_depth])
def test_nearly_degenerate_over_normal(race, backend, depth, kind):
    normal = sample("normal", 200, 3)
    rounded, positive = normal.round(1), np.exp(normal)
    data = {
        "standardised": (rounded - rounded.mean(axis=0)) / rounded.std(axis=0),
        "thin": mixed(normal * [1, 1, 1e-12], 1),
        "shares": positive / positive.sum(axis=1, keepdims=True),
        "two planes": mixed(np.column_stack([normal[:, :2], np.arange(200) % 2]), 1),
    }[kind]
    found, hard = race.ours(lambda: depth(data, method="exact", backend=backend), rounds=2)
    _, easy = race.other(lambda: depth(normal, method="exact", backend=backend), rounds=3)
    assert found[0] == depth(data, data[0], method="exact", backend="numpy")[0]
    race.note(f"Exact {depth.__name__}: {kind} over normal", f"{hard:.3f} s; {easy:.3f} s", hard / easy, at_most=20)


@pytest.mark.parametrize("decimals", [2, None])
def test_dummy_columns_over_normal(race, backend, decimals):
    normal = sample("normal", 60, 5)
    measured = normal[:, 0] if decimals is None else normal[:, 0].round(decimals)
    data = np.column_stack([measured, normal[:, 1:] > 0])
    found, hard = race.ours(lambda: halfspace_depth(data, method="exact", backend=backend), rounds=1)
    _, easy = race.other(lambda: halfspace_depth(normal, method="exact", backend=backend), rounds=3)
    assert (found <= halfspace_depth(data, method="random", backend=backend)).all()
    kind = "full precision" if decimals is None else f"{decimals} decimals"
    race.note(f"Four dummies beside {kind}, over normal", f"{hard:.3f} s; {easy:.3f} s", hard / easy)
