"""Whole public calls are timed, checks and whitening included, and their results are checked."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.samples import sample
from gpudepth import halfspace_depth, projection_depth

JOBS = {
    "Random halfspace": (partial(halfspace_depth, method="random"), 100_000, 10),
    "Projection": (partial(projection_depth, method="random"), 100_000, 10),
    "Exact 2-D halfspace": (halfspace_depth, 5000, 2),
}


@pytest.mark.parametrize(
    ("job", "peer", "name", "tolerance", "goal"),
    [
        ("Random halfspace", peers.numpy_halfspace, "NumPy argsort", 3e-5, 35),
        ("Projection", peers.numpy_projection, "NumPy median", 1e-5, 20),
    ],
)
def test_random_directions_beside_numpy(race, backend, job, peer, name, tolerance, goal):
    depth, n, d = JOBS[job]
    data, directions = sample("normal", n, d), np.random.default_rng(1).normal(size=(1000, d))
    _, ours = race.ours(lambda: depth(data, backend=backend))
    expected, theirs = race.other(lambda: peer(data, directions))
    np.testing.assert_allclose(depth(data, directions=directions, backend=backend), expected, rtol=0, atol=tolerance)
    race.faster(job, ours, name, theirs, goal)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("peer", ["data-depth", "ddalpha"])
def test_exact_plane_beside_peers(race, backend, peer):
    data = sample("normal", 5000, 2)
    found, ours = race.ours(lambda: halfspace_depth(data, method="exact", backend=backend), rounds=15)
    if peer == "ddalpha":
        expected, theirs = peers.in_r("ddalpha", "depth.halfspace(x, x, exact = TRUE)", data)
    else:
        halfspace = pytest.importorskip("depth.model.multivariate").halfspace
        expected, theirs = race.other(lambda: halfspace(data, data, exact=True))
    # Their fixed tolerance merges a few nearly parallel lines.
    np.testing.assert_allclose(found, expected, rtol=0, atol=1.01 / 5000)
    assert np.isclose(found, expected).mean() > 0.99
    race.faster("Exact 2-D halfspace", ours, peer, theirs, 100)


@pytest.mark.parametrize("kind", ["Cauchy", "3 clusters", "10 clusters", "100 clusters", "tied"])
@pytest.mark.parametrize("job", JOBS)
def test_hard_data_beside_normal_data(race, backend, job, kind):
    depth, n, d = JOBS[job]
    data, normal = sample(kind, n, d), sample("normal", n, d)
    found, hard = race.ours(lambda: depth(data, backend=backend), rounds=3)
    _, easy = race.other(lambda: depth(normal, backend=backend), rounds=4)
    options = {"directions": 24} if d > 2 else {}
    assert (
        depth(data, backend=backend, **options)[:50].tolist()
        == depth(data, data[:50], backend="numpy", **options).tolist()
    )
    assert 0 <= found.min() < found.max() <= 1
    race.note(f"{job}: {kind} over normal", f"{hard:.3f} s; {easy:.3f} s", hard / easy, at_most=3)


@pytest.mark.parametrize("job", ["Random halfspace", "Projection"])
def test_ten_times_the_rows(race, backend, job):
    depth, n, d = JOBS[job]
    data = sample("normal", 10 * n, d)
    found, large = race.ours(lambda: depth(data, backend=backend), rounds=2)
    _, small = race.other(lambda: depth(data[:n], backend=backend), rounds=5)
    assert np.corrcoef(found, np.linalg.norm(data, axis=1))[0, 1] < -0.6
    race.note(f"{job}: 1,000,000 over 100,000 rows", f"{large:.3f} s; {small:.3f} s", large / small)

    if sys.platform == "linux":
        # A new process, so that the high-water mark is this job's.
        script = f"""if True:
            import re, numpy, gpudepth
            peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
            gpudepth.{depth.func.__name__}(numpy.eye(3), backend={backend!r})
            before = peak()
            data = numpy.random.default_rng(0).normal(size={data.shape})
            gpudepth.{depth.func.__name__}(data, method="random", backend={backend!r})
            print(peak() - before)"""
        peak = int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)
        race.note(
            f"{job}: peak memory over the input's",
            f"{peak / 1e6:.0f} MB, input included",
            peak / data.nbytes,
            at_most=4,
        )
