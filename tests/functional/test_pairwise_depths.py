"""Band and modal depth, on the data and the sizes at which their short cuts run."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import gpudepth
from gpudepth import functional_depth


def tied_curves(kind, n, points):
    random = np.random.default_rng(0)
    noise = random.normal(size=(n, points))
    smooth = noise.cumsum(axis=1) / 10 + random.normal(size=(n, 1))
    rain = random.gamma(0.7, 3, noise.shape) * (noise > 0.5)
    return {
        "rain": rain,
        "dry days": rain.round() * (noise > 1.5) * (smooth[:, :1] > 0),
        "rounded": smooth.round(1),
        "some ties": smooth.round(2),
        "signs": np.sign(smooth),
        "gaps": np.where(noise > 1.5, np.nan, smooth),
    }[kind]


@pytest.mark.parametrize("kind", ["rain", "dry days", "rounded", "some ties", "signs", "gaps"])
@pytest.mark.parametrize("shape", [(130, 6), (97, 70), (49, 330), (260, 70)])
def test_band_depth_of_tied_curves_counts_every_pair(kernel_backend, kind, shape):
    curves = tied_curves(kind, *shape)
    found, expected = (
        functional_depth(curves, curves[:9], depth="band", nan_policy="omit", backend=backend)
        for backend in (kernel_backend, "numpy")
    )
    assert found.tolist() == expected.tolist()


def test_curves_that_differ_late_keep_their_own_band_depths(fast_backend):
    curves = np.hstack([np.zeros((40, 130)), tied_curves("signs", 40, 3)])
    found = functional_depth(curves, depth="band", backend=fast_backend)
    assert found.tolist() == functional_depth(curves[:, 130:], depth="band", backend="numpy").tolist()


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_modal_depth_over_several_blocks_follows_its_definition(quick_backend, memory):
    curves = tied_curves("rounded", 450, 30)
    curves[-40:] = curves[:40]
    distances = pdist(curves) / 30**0.5
    expected = np.exp(-0.5 * (squareform(distances) / np.quantile(distances, 0.15)) ** 2).mean(axis=1)
    with gpudepth.configure(memory=memory):
        found = functional_depth(curves, depth="modal", backend=quick_backend)
        others = functional_depth(curves, curves[::2], depth="modal", backend=quick_backend)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(others, expected[::2], atol=1e-12)
    assert found[-40:].tolist() == found[:40].tolist()


@pytest.mark.parametrize("kind", ["rounded", "gaps"])
@pytest.mark.parametrize(("points", "shift"), [(slice(None), 1e7), (slice(3, 5), 9.97e36)])
def test_modal_depth_is_right_within_a_far_cluster(quick_backend, kind, points, shift):
    curves = tied_curves(kind, 21, 30)
    curves[:, 3:5] = np.nan_to_num(curves[:, 3:5])
    curves[1::2, points] += shift
    squares = np.nanmean((curves[:, None] - curves) ** 2, axis=2)
    bandwidth = np.quantile(squareform(squares) ** 0.5, 0.15)
    found = functional_depth(
        curves, depth="modal", nan_policy="omit" if kind == "gaps" else "raise", backend=quick_backend
    )
    np.testing.assert_allclose(found, np.exp(-0.5 * squares / bandwidth**2).mean(axis=1), atol=1e-7)


def test_a_vast_bandwidth_makes_every_curve_as_deep_as_can_be():
    assert (functional_depth(tied_curves("rounded", 5, 4) * 1e-200, depth="modal", bandwidth=1) == 1).all()
