"""The depths of any dimension, beside the faster of data-depth and ddalpha."""

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.samples import sample
from gpudepth.location.depths import depth_named

pytestmark = pytest.mark.filterwarnings("ignore")

# Our depth and options, (n, m, d), data-depth's function and options, ddalpha's, and the goal.
EXACT, SIMPLICES = {"method": "exact"}, ("simplicial", {"exact": True}, "simplicial(q, x, exact = TRUE)")
HALFSPACE = ("halfspace", {"exact": True}, "halfspace(q, x, exact = TRUE)")
VOLUMES = ("simplicialVolume", {"exact": True}, "simplicialVolume(q, x, exact = TRUE)")
JOBS = {
    "Exact halfspace, 3-D": ("halfspace", EXACT, (300, 300, 3), HALFSPACE, 30),
    "Exact halfspace, 4-D": ("halfspace", EXACT, (100, 100, 4), HALFSPACE, 15),
    "Simplicial, 2-D": ("simplicial", EXACT, (5000, 5000, 2), SIMPLICES, 15),
    "Simplicial, 3-D": ("simplicial", EXACT, (60, 60, 3), SIMPLICES, 20),
    "Oja, 2-D": ("oja", EXACT, (1000, 100, 2), VOLUMES, 100),
    "Whitened spatial": ("spatial", {"whiten": True}, (5000, 5000, 10), ("spatial", {}, "spatial(q, x)"), 50),
}


@pytest.mark.parametrize("job", JOBS)
def test_exact_depths_beside_peers(race, backend, job):
    depth, options, (n, m, d), (function, their_options, call), goal = JOBS[job]
    theirs = getattr(pytest.importorskip("depth.model.multivariate"), function)
    data = sample("normal", n, d)
    found, ours = race.ours(lambda: depth_named(depth).run(data, data[:m], backend=backend, **options))
    results = {
        "data-depth": race.other(lambda: theirs(data[:m], data, **their_options), rounds=1),
        "ddalpha": peers.in_r("ddalpha", f"{{q <- x[1:{m}, ]; depth.{call}}}", data, rounds=1),
    }
    if job == "Simplicial, 2-D":  # their counts overflow at this size, so a smaller sample is compared
        found = depth_named(depth).run(data[:300], backend=backend)
        np.testing.assert_allclose(found, theirs(data[:300], data[:300], exact=True), atol=1e-6)
    elif job == "Simplicial, 3-D":  # they can lose a simplex that has the query as a corner
        found = depth_named(depth).run(data, data[:20] / 2, backend=backend)
        np.testing.assert_allclose(found, theirs(data[:20] / 2, data, exact=True), atol=1e-6)
    else:
        np.testing.assert_allclose(found, results["ddalpha"][0], atol=1.01 / n if depth == "halfspace" else 1e-3)
    peer = min(results, key=lambda name: results[name][1])
    race.faster(job, ours, peer, results[peer][1], goal)


@pytest.mark.parametrize("d", [5, 10, 20])
@pytest.mark.parametrize("kind", ["lognormal", "Cauchy"])
def test_refined_beside_data_depth(race, backend, kind, d):
    theirs = pytest.importorskip("depth.model.multivariate").halfspace
    data = sample(kind, 5000, d) @ np.random.default_rng(1).normal(size=(d, d))
    white = (data - data.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(data.T))).T
    found, ours = race.ours(lambda: depth_named("halfspace").run(data, data[:100], method="refined", backend=backend))
    expected, seconds = race.other(lambda: theirs(white[:100], white, exact=False), rounds=1)
    share = found.mean() / np.mean(expected)
    race.faster(
        f"Refined halfspace, {kind}, d = {d}", ours, f"{share:.2f} of the mean depth of data-depth", seconds, 50
    )
    assert share <= 1


@pytest.mark.parametrize(
    ("depth", "n", "d"),
    [
        *(("halfspace", n, d) for n, d in [(5000, 2), (1000, 3), (300, 4), (120, 5), (60, 6)]),
        *(("projection", n, d) for n, d in [(300, 2), (18, 3)]),
        *((depth, n, d) for depth in ("simplicial", "oja") for n, d in [(1000, 2), (200, 3), (60, 4), (40, 5)]),
    ],
)
def test_error_beside_exact_depth(race, backend, depth, n, d):
    data = sample("normal", n, d)
    points = data[:50] / 2
    exact = depth_named(depth).run(data, points, method="exact", backend=backend)
    is_bound, errors = depth in ("halfspace", "projection"), []
    for method in ("random", "refined") if is_bound else ("random",):
        excess = depth_named(depth).run(data, points, method=method, backend=backend) - exact
        assert excess.min() >= -1e-9 or not is_bound
        errors.append(f"{method} {np.abs(excess).mean():.4f}, at most {np.abs(excess).max():.4f}")
    race.remark(f"Error: {depth}, n = {n}, d = {d}", f"  mean depth {exact.mean():.3f}; " + "; ".join(errors))
