"""Contours, resampling, the rates of the outlier methods, and Dask arrays that have a member a chunk."""

from functools import partial

import dask.array
import numpy as np
import pytest

import gpudepth
from tests.outlier_models import MODELS, noise, simulated


def discs(n=100, side=512):
    rng, (x, y) = np.random.default_rng(0), np.mgrid[:side, :side] / side - 0.5
    return np.array([rng.normal(0.3, 0.02) - np.hypot(x - a, y - b) for a, b in rng.normal(0, 0.02, (n, 2))])


@pytest.mark.parametrize("kind", ["bool", "uint8", "float32", "float64"])
def test_inclusion_depth(race, kind):
    peer, masks = pytest.importorskip("contour_depth"), (discs() > 0).astype(kind)
    found, ours = race.ours(
        partial(gpudepth.functional_depth, masks, depth="inclusion", domain_ndim=2, backend=race.backend)
    )
    expected, theirs = race.other(partial(peer.compute_epsilon_inclusion_depth, list(masks)))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    race.faster(f"inclusion depth, 100 x 512 x 512, {kind}", ours, "contour-depth", theirs, 20)
    one_pass = race.other(masks.sum, 5)[1]
    race.note(f"inclusion depth, {kind}: over one pass", f"NumPy's sum {one_pass:.3f} s", ours / one_pass, at_most=3)


def test_resampling(race):
    rng = np.random.default_rng(0)
    times = [np.sort(rng.uniform(0, 100, length)) for length in rng.integers(20, 80, 100_000)]
    values = [np.sin(own) for own in times]
    found, ours = race.ours(partial(gpudepth.resample_curves, times, values, align="start"), rounds=2)
    expected, theirs = race.other(
        lambda: np.array(
            [np.interp(found.grid, t - t[0], v, np.nan, np.nan) for t, v in zip(times, values, strict=True)]
        )
    )
    is_outage = np.isnan(found.values) & ~np.isnan(expected)  # NumPy draws a line over those
    assert is_outage.mean() < 0.02
    np.testing.assert_allclose(found.values[~is_outage], expected[~is_outage], atol=1e-9)
    race.faster("resampling 100,000 curves", ours, "numpy.interp, given the grid", theirs, None)


@pytest.mark.parametrize("shape", [(100, 100_000), (100_000, 100), (100, 316, 316)])
def test_combined_outliers(race, shape):
    curves = np.random.default_rng(0).normal(size=shape).cumsum(axis=1)
    find = partial(gpudepth.functional_outliers, curves, domain_ndim=len(shape) - 1, backend=race.backend)
    ours, theirs = (
        race.ours(partial(find, method="combined"), rounds=2)[1],
        race.other(partial(find, method="directional"))[1],
    )
    race.note(f"combined outliers of {shape}: over the map", f"{ours:.3f} s", ours / theirs)


def flags_by(method, curves):
    if not method.startswith("fdars"):
        return gpudepth.functional_outliers(curves, method=method).outliers
    found = getattr(pytest.importorskip("fdars.outliers"), method.removeprefix("fdars "))(curves)
    return [row for key, rows in found.items() if key.endswith("_outliers") for row in rows]


@pytest.mark.parametrize("method", ["combined", "directional", "outliergram", "muod", "fdars tvdmss", "fdars muod"])
def test_rates(race, method):
    """In per cent: the outliers that are found in each model, and the false alarms among clean curves."""
    rng, sizes = np.random.default_rng(1), (100, 200) * 50
    found = [
        [np.isin(np.arange(n // 10), flags_by(method, simulated(model, n, rng))).mean() for n in sizes]
        for model in MODELS
    ]
    alarms = [[len(set(flags_by(method, law(noise(rng, n))))) / n for n in sizes] for law in (np.positive, np.exp)]
    rates = " | ".join(
        [*(f"{100 * np.mean(own):.0f}" for own in found), *(f"{100 * np.mean(own):.1f}" for own in alarms)]
    )
    race.remark(f"rates of {method}", rates)


def test_a_member_a_chunk(race):
    lazy = dask.array.random.default_rng(0).normal(size=(100, 500, 500), chunks=(1, 500, 500))
    rank = partial(gpudepth.functional_depth, domain_ndim=2, backend=race.backend)
    found, ours = race.ours(partial(rank, lazy), rounds=2)
    expected, theirs = race.other(lambda: rank(lazy.compute()))
    np.testing.assert_array_equal(found, expected)
    race.note("Dask, a member a chunk: over loading it first", f"{ours:.3f} s", ours / theirs)
