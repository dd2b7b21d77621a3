import subprocess
import sys

import numpy as np
import pytest

from benchmarks import peers
from gpudepth import functional_depth

pytestmark = pytest.mark.filterwarnings("ignore")


def walks(*shape):
    return np.random.default_rng(0).normal(size=shape).cumsum(axis=1)


@pytest.mark.parametrize(("n", "points", "goal"), [(20_000, 500, 25), (100, 200_000, 8)])
def test_modified_band_depth_beside_the_fastest_peer(race, backend, n, points, goal):
    fdars, skfda = pytest.importorskip("fdars"), pytest.importorskip("skfda")
    banddepth = pytest.importorskip("statsmodels.graphics.functional").banddepth
    curves = walks(n, points)
    found, ours = race.ours(lambda: functional_depth(curves, depth="modified-band", backend=backend), rounds=15)
    times = {}
    for peer, job, rounds, tolerance in [
        ("statsmodels", lambda: banddepth(curves, "MBD"), 3, 1e-12),
        ("fdars", lambda: fdars.depth.modified_band_1d(curves, curves), 1, 3 / points),  # by the trapezoid rule
        ("scikit-fda", lambda: skfda.exploratory.depth.ModifiedBandDepth()(skfda.FDataGrid(curves)), 1, 3 / points),
    ]:
        expected, times[peer] = race.other(job, rounds)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
    fastest = min(times, key=times.get)
    race.faster(f"Modified band depth, {n:,} x {points:,}", ours, fastest, times[fastest], goal)


def test_extremal_depth_beside_modified_band_depth(race, backend):
    curves = walks(100_000, 200)
    _, ours = race.ours(lambda: functional_depth(curves, depth="extremal", backend=backend))
    _, band = race.other(lambda: functional_depth(curves, depth="modified-band", backend=backend), rounds=7)
    race.faster("Extremal depth, 100,000 x 200", ours, "our modified band depth", band, 0.8)


def test_band_depth_beside_fdars(race, backend):
    fdars, curves = pytest.importorskip("fdars"), walks(1500, 100)
    found, ours = race.ours(lambda: functional_depth(curves, depth="band", backend=backend))
    expected, theirs = race.other(lambda: fdars.depth.band_1d(curves, curves), rounds=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    race.faster("Band depth", ours, "fdars", theirs, 50)


def test_bivariate_curves_beside_data_depth(race, backend):
    halfspace, curves = pytest.importorskip("depth.model.multivariate").halfspace, walks(1000, 20, 2)
    slices = np.ascontiguousarray(curves.swapaxes(0, 1))
    found, ours = race.ours(lambda: functional_depth(curves, backend=backend), rounds=15)
    expected, theirs = race.other(lambda: np.mean([halfspace(rows, rows, exact=True) for rows in slices], axis=0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-4)  # their tolerance merges a few lines
    race.faster("Bivariate functional halfspace", ours, "data-depth", theirs, 40)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_of_a_mapped_ensemble(race, backend, tmp_path):
    """The file's own pages are the system's cache, so what counts is the anonymous memory of the whole process."""
    fields = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (100, 2500, 4000))
    random = np.random.default_rng(0)
    for k, field in enumerate(fields):
        field[:] = random.standard_normal(field.shape, np.float32) * (1 + k / 10)
    fields.flush()
    script = f"""if True:
        import re, threading, time, numpy, gpudepth
        fields = numpy.load({str(tmp_path / "a.npy")!r}, mmap_mode="r")
        found, peak = [], 0
        rank = lambda: found.append(gpudepth.functional_depth(fields, domain_ndim=2, backend={backend!r}))
        (job := threading.Thread(target=rank)).start()
        while job.is_alive():
            peak = max(peak, 1024 * int(re.search(r"RssAnon:\\s*(\\d+)", open("/proc/self/status").read())[1]))
            time.sleep(0.005)
        assert (numpy.diff(found[0]) < 0).all()
        print(peak)"""
    try:
        run = race.benchmark.pedantic(
            lambda: subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
        )
    finally:
        (tmp_path / "a.npy").unlink()
    peak, seconds = int(run.stdout), race.benchmark.stats.stats.min
    race.note(
        "A 4 GB memory map: our memory over 500 MB", f"{peak / 1e6:.0f} MB; {seconds:.1f} s", peak / 5e8, at_most=1
    )


@pytest.mark.parametrize(
    ("depth", "n", "goal"),
    [
        ("halfspace", 50, 8),
        ("halfspace", 200, 8),
        ("halfspace", 1000, 10),
        ("projection", 50, 8),
        ("projection", 200, 8),
    ],
)
def test_three_channels_beside_numpy(race, backend, depth, n, goal):
    curves, directions = walks(n, 60_000 // n, 3), np.random.default_rng(1).normal(size=(1000, 3))
    _, ours = race.ours(lambda: functional_depth(curves, depth=depth, directions=1000, backend=backend), rounds=5)
    expected, theirs = race.other(lambda: peers.numpy_channels(curves, directions, depth), rounds=1)
    np.testing.assert_allclose(
        functional_depth(curves, depth=depth, directions=directions, backend=backend), expected, atol=1e-4
    )
    race.faster(f"Three channels, {depth}, n = {n}", ours, "a NumPy loop", theirs, goal)


@pytest.mark.parametrize("kind", ["rounded", "lognormal", "half zeros"])
def test_hard_curves_beside_normal_ones(race, backend, kind):
    normal = np.random.default_rng(0).normal(size=(20_000, 500))
    curves = {"rounded": normal.round(2), "lognormal": np.exp(2 * normal), "half zeros": normal.clip(0) ** 3}[kind]
    _, hard = race.ours(lambda: functional_depth(curves, depth="modified-band", backend=backend))
    _, easy = race.other(lambda: functional_depth(normal, depth="modified-band", backend=backend), rounds=7)
    some = [functional_depth(curves[:, :3], depth="modified-band", backend=name) for name in (backend, "numpy")]
    assert some[0].tolist() == some[1].tolist()
    race.note(f"Modified band depth: {kind} over normal", f"{hard:.3f} s; {easy:.3f} s", hard / easy, at_most=3)
