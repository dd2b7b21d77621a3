"""The two ends: how far the main kernels are from the least that the machine could do, and what a tiny call costs."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.samples import sample
from gpudepth import functional_depth, halfspace_depth, projection_depth
from gpudepth.location.depths import depth_named


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
def test_random_directions_over_the_matrix_product(race, backend, depth):
    data, directions = sample("normal", 100_000, 10), sample("normal", 1000, 10).astype(np.float32)
    found, ours = race.ours(lambda: depth(data, method="random", backend=backend))
    rows, product = data.astype(np.float32).reshape(-1, 200, 10), np.empty((200, 1000), np.float32)
    _, floor = race.other(lambda: [np.matmul(tile, directions.T, out=product) for tile in rows], rounds=7)
    assert np.corrcoef(found, np.linalg.norm(data, axis=1))[0, 1] < -0.6
    job = f"Floor: {depth.__name__}, float32 product in the cache"
    race.note(job, f"{ours:.3f} s; {floor:.3f} s", ours / floor, at_most=3)


@pytest.mark.parametrize("depth", ["modified-band", "halfspace", "projection"])
def test_curves_over_one_pass(race, backend, depth):
    curves = sample("normal", 20_000, 500).cumsum(axis=1)
    found, ours = race.ours(lambda: functional_depth(curves, depth=depth, backend=backend))
    _, floor = race.other(curves.max, rounds=7)
    assert np.corrcoef(found, np.abs(curves).mean(axis=1))[0, 1] < -0.6
    race.note(f"Floor: {depth} of curves, one pass", f"{ours:.3f} s; {floor:.4f} s", ours / floor)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("depth", "d", "options", "function", "their_options"),
    [
        ("halfspace", 2, {}, "halfspace", {"exact": True}),
        ("halfspace", 3, {}, "halfspace", {"exact": True}),
        ("halfspace", 5, {"method": "random"}, "halfspace", {"exact": False, "solver": "simplerandom"}),
        ("projection", 5, {"method": "random"}, "projection", {"solver": "simplerandom"}),
        ("simplicial", 2, {}, "simplicial", {"exact": True}),
        ("oja", 2, {}, "simplicialVolume", {"exact": True}),
        ("spatial", 2, {"whiten": True}, "spatial", {}),
    ],
)
def test_fifty_points(race, backend, depth, d, options, function, their_options):
    data, peer = sample("normal", 50, d), getattr(pytest.importorskip("depth.model.multivariate"), function)
    found, ours = race.ours(lambda: depth_named(depth).run(data, backend=backend, **options), rounds=100)
    expected, theirs = race.other(lambda: peer(data, data, **their_options), rounds=20)
    assert np.corrcoef(found, expected)[0, 1] > 0.7
    race.note(
        f"50 points: {depth}, d = {d}",
        f"{ours * 1e3:.2f} ms; data-depth {theirs * 1e3:.2f} ms",
        theirs / ours,
        at_least=1,
    )


def test_help(race):
    shown, ours = race.ours(lambda: subprocess.check_output([sys.executable, "-m", "gpudepth", "--help"]))
    _, bare = race.other(lambda: subprocess.check_call([sys.executable, "-c", "import numpy"]), rounds=7)
    assert b"selftest" in shown
    race.note("gpudepth --help over importing NumPy", f"{ours:.3f} s; {bare:.3f} s", ours / bare)
