"""The default methods on large tables: how long they take, and how tight their bounds are."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from benchmarks import peers
from benchmarks.samples import mixed, sample
from gpudepth import halfspace_depth, least_deep, projection_depth, simplicial_depth

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(("depth", "n"), [(halfspace_depth, 40_000), (projection_depth, 20_000)])
def test_refined_over_one_pass(race, backend, depth, n):
    data = sample("normal", n, 10)
    found, ours = race.other(lambda: depth(data, method="refined", backend=backend), rounds=1)
    counts, floor = race.other(lambda: peers.numpy_one_pass_count(data, data))
    assert spearmanr(found, counts)[0] > 0.95
    detail = f"{ours:.2f} s, {1e9 * ours / n**2:.1f} ns a pair; {floor:.2f} s"
    race.note(f"Refined {depth.__name__} over one NumPy pass", detail, ours / floor)


@pytest.mark.parametrize(
    ("kind", "n", "d"),
    [("normal", 50_000, 20), ("exponential", 50_000, 20), ("exponential", 100_000, 10), ("normal", 100_000, 50)],
)
def test_default_halfspace_depth_over_the_gram_product(race, backend, kind, n, d):
    """The best count known is the least over searches in four systems of coordinates, with the rows in four orders."""
    data = sample(kind, n, d)
    found, ours = race.other(lambda: halfspace_depth(data, details=True, backend=backend), rounds=1)
    assert found.method == "refined"
    rows, product = data.astype(np.float32), np.empty((200, 1000), np.float32)
    _, floor = race.other(lambda: [np.matmul(tile, rows[:1000].T, out=product) for tile in rows.reshape(-1, 200, d)], 7)
    floor *= n / 1000
    race.note(
        f"Default halfspace, {kind}, {n} x {d}, over Gram", f"{ours:.1f} s; {floor:.1f} s", ours / floor, at_most=4
    )
    best = found.depth[:500]
    for power in range(1, 4):
        other = mixed(data, 10**power)
        best = np.minimum(best, halfspace_depth(np.roll(other, power, axis=0), other[:500], backend=backend))
    race.note("Its counts over the best known", "", np.mean(found.depth[:500] / best), at_most=1.25)


@pytest.mark.parametrize("kind", ["normal", "exponential"])
@pytest.mark.parametrize(("d", "directions"), [(2, 1000), (5, 1000), (10, 1000), (20, 1000), (5, None), (20, None)])
def test_least_deep_beside_ranking_all(race, backend, kind, d, directions):
    data, options = sample(kind, 10**6, d), {"directions": directions, "backend": backend}
    found, ours = race.other(lambda: least_deep(data, 1000, **options))
    everyone, theirs = race.other(lambda: halfspace_depth(data, **options), rounds=1)
    assert found.depth.tolist() == everyone[found.rows].tolist() == np.sort(everyone)[:1000].tolist()
    method = "random" if directions else "default"
    race.faster(f"1,000 least deep of 1,000,000 x {d}, {kind}, {method}", ours, "all", theirs, 5)


@pytest.mark.parametrize("kind", ["normal", "exponential"])
@pytest.mark.parametrize(("n", "d"), [(200_000, 5), (200_000, 10), (200_000, 20), (10**6, 10)])
def test_default_halfspace_depth_beyond_the_size_for_refining(race, backend, kind, n, d):
    """It is set beside `refined` for 300 of the least deep hundredth of the rows, and for 300 of all."""
    data = sample(kind, n, d)
    found, errors = halfspace_depth(data, backend=backend), []
    least = np.argsort(found, kind="stable")[: n // 100]
    for name, rows in ("least deep", least[:: len(least) // 300]), ("all", np.arange(300)):
        ratios = found[rows] / halfspace_depth(data, data[rows], method="refined", backend=backend)
        errors.append(f"{name} {ratios.mean():.2f} (median {np.median(ratios):.2f})")
    assert found[least].mean() < found.mean()
    race.remark(f"Default over refined: {kind}, {n} x {d}", "  " + "; ".join(errors))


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
