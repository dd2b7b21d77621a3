"""Mahalanobis, zonoid and peeling depth, own estimators, spatial quantiles and missing rows, against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gpudepth
from gpudepth import InputError
from gpudepth.location.depths import DEPTHS

RNG = np.random.default_rng(0)
SAMPLES = {
    "line": RNG.normal(size=(15, 1)).round(1),
    "plane": RNG.normal(size=(60, 2)),
    "tied": RNG.integers(0, 5, (60, 2)) / 10,
    "tied in space": RNG.integers(0, 3, (40, 3)) * 1.0,
    "skewed": RNG.exponential(size=(50, 4)),
    "flat": RNG.integers(0, 6, (30, 2)) @ np.array([[1.0, 0, 1], [0, 1, 1]]),
}


def queries_for(rows):
    return np.vstack([rows[:12], rows[:8] / 2 + rows[-8:] / 2, rows[:4] + 0.3, [rows.mean(axis=0) + 50]]).round(12)


@pytest.mark.parametrize("name", SAMPLES)
def test_zonoid_depth_is_its_linear_programme(name):
    rows = SAMPLES[name].round(6)
    points = queries_for(rows)
    expected = [
        -optimize.linprog(-np.ones(len(rows)), A_eq=(rows - q).T, b_eq=0 * q, bounds=(0, 1)).fun for q in points
    ]
    assert gpudepth.zonoid_depth(rows, points) == pytest.approx(np.array(expected) / len(rows), abs=1e-7)
    assert gpudepth.zonoid_depth(rows * 1e-9) == pytest.approx(gpudepth.zonoid_depth(rows), abs=1e-7)


def peeled(rows, points):
    """Exact halfspace depth says what a hull holds. A row is inside if it stays so, moved along any axis."""
    layers, steps = np.zeros(len(points)), 1e-7 * np.vstack([np.eye(rows.shape[1]), -np.eye(rows.shape[1])])
    while len(rows):
        layers += gpudepth.halfspace_depth(rows, points, method="exact") > 0
        moved = gpudepth.halfspace_depth(rows, (rows[:, None] + steps).reshape(-1, rows.shape[1]), method="exact")
        rows = rows[(moved.reshape(len(rows), -1) > 0).all(axis=1)]
    return layers


@pytest.mark.parametrize("name", [*list(SAMPLES)[:-1], "many"])
def test_peeling_depth_counts_the_layers(name):
    rows = np.random.default_rng(1).exponential(size=(700, 2)).round(2) if name == "many" else SAMPLES[name].round(3)
    for points in (rows, queries_for(rows)):
        found = gpudepth.peeling_depth(rows, None if points is rows else points)
        assert np.rint(found * len(rows)).tolist() == peeled(rows, points).tolist()


def test_mahalanobis_depth_takes_a_labelled_location_and_scatter():
    frame = pd.DataFrame(SAMPLES["skewed"] * [1, 1e-6, 1e6, 1], columns=list("abcd"))
    centred = SAMPLES["skewed"] - SAMPLES["skewed"].mean(axis=0)
    expected = 1 / (1 + (centred @ np.linalg.inv(np.cov(centred.T)) * centred).sum(axis=1))
    assert gpudepth.mahalanobis_depth(frame).to_numpy() == pytest.approx(expected)
    turned = frame[list("dcba")]
    found = gpudepth.mahalanobis_depth(frame[:9], frame, location=turned.mean(), scatter=turned.cov())
    assert found.to_numpy() == pytest.approx(expected)
    flat = SAMPLES["flat"]
    assert gpudepth.mahalanobis_depth(flat, [flat[0], flat[0] + 1]) == pytest.approx(
        [gpudepth.mahalanobis_depth(flat[:, :2])[0], 0]
    )
    with pytest.raises(InputError, match="positive definite"):
        gpudepth.mahalanobis_depth(frame, scatter=np.ones((4, 4)))


def test_projection_depth_takes_functions_for_its_location_and_scale():
    rows, directions = SAMPLES["skewed"], RNG.normal(size=(30, 4))
    values = directions @ rows.T
    expected = (np.abs(values - stats.trim_mean(values, 0.2, axis=1)[:, None]) / np.ptp(values, axis=1)[:, None]).max(
        axis=0
    )
    found = gpudepth.projection_depth(
        rows, directions=directions, location=lambda own: stats.trim_mean(own, 0.2), scale=np.ptp
    )
    assert found == pytest.approx(1 / (1 + expected))
    for scale in ("mad", "iqr", "std", "aad"):
        assert gpudepth.outlyingness(rows, location=np.mean, scale=scale) == pytest.approx(
            gpudepth.outlyingness(rows, location="mean", scale=scale)
        )
    with pytest.raises(InputError, match="scale must give one finite number of at least 0"):
        gpudepth.projection_depth(rows, scale=lambda own: -1)


@pytest.mark.parametrize("name", ["line", "plane", "tied", "skewed"])
@pytest.mark.parametrize("length", [0, 0.3, 0.95])
def test_a_spatial_quantile_has_the_least_loss(name, length):
    rows = SAMPLES[name]
    u, weights = np.full(rows.shape[1], length / np.sqrt(rows.shape[1])), np.arange(len(rows)) % 4

    def loss(point):
        return weights @ (np.linalg.norm(rows - point, axis=1) + (rows - point) @ u)

    found = gpudepth.spatial_quantile(rows, u, weights=weights)
    assert loss(found) <= optimize.minimize(loss, found + 0.1, method="Nelder-Mead", tol=1e-12).fun + 1e-9
    assert found == pytest.approx(gpudepth.spatial_quantile(rows.repeat(weights, axis=0), u), abs=1e-7)
    if not length:
        own, copies = (
            gpudepth.median(rows, depth="spatial", weights=weights),
            gpudepth.median(rows.repeat(weights, axis=0), depth="spatial"),
        )
        assert own.point == pytest.approx(copies.point, abs=1e-7)
        assert own.depth == pytest.approx(copies.depth, abs=1e-7)


@pytest.mark.parametrize("name", [*(f"{depth}_depth" for depth in DEPTHS), "outlyingness", "bagdistance"])
def test_a_row_with_a_missing_value_keeps_its_place(name):
    frame, function = pd.DataFrame(SAMPLES["plane"], index=np.arange(60) * 2), getattr(gpudepth, name)
    frame.iloc[3, 0] = frame.iloc[7, 1] = np.nan
    options = {"weights": pd.Series(np.arange(60.0), frame.index)} if name == "halfspace_depth" else {}
    expected = function(frame.dropna(), **{key: value[frame.dropna().index] for key, value in options.items()}).reindex(
        frame.index
    )
    pd.testing.assert_series_equal(function(frame, nan_policy="omit", **options), expected)
    masked = np.ma.masked_invalid(frame.to_numpy())
    np.testing.assert_allclose(function(masked, masked[2:5], nan_policy="omit", **options), expected.iloc[2:5])
