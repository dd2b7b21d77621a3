"""The detectors, classifiers and clusters on data with ties, few rows or extreme values."""

from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale

from gpudepth import functional_outliers
from gpudepth.learn import DDClassifier, DepthOutlierDetector, DistanceSpaceClassifier, hierarchical_clusters, k_medoids
from gpudepth.typing import OutlierMethod

KINDS = ["projection", "adjusted", "directional", "bagdistance"]
RAIN = pd.read_csv(Path(__file__).parents[2] / "examples/seattle-weather.csv")[["precipitation"]].to_numpy()


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("depth", KINDS)
@pytest.mark.parametrize("contamination", [0.1, "auto"])
@pytest.mark.parametrize("data", [np.array([0] * 12 + [1, 2, 1, 3, 2, 1, 4, 500])[:, None], RAIN])
def test_a_flood_is_flagged_and_a_drizzle_is_not(data, contamination, depth):
    detector = DepthOutlierDetector(depth, contamination=contamination).fit(data)
    assert detector.predict([[500], [1e9], [0.5], [0]]).tolist() == [-1, -1, 1, 1]
    assert np.mean(detector.predict(data) < 0) <= (0.05 if contamination == "auto" else 0.1)


@pytest.mark.parametrize("depth", [*KINDS, "halfspace", "spatial"])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_switch_does_not_hide_an_outlier_or_draw_every_flag(depth, unit):
    data = np.column_stack([normal((500, 2)), np.arange(500) % 5 == 1]) * [1, 1, unit]
    data[0] = [10, 10, 0]
    detector = DepthOutlierDetector(depth, contamination=0.05, directions=500 if depth == "halfspace" else None)
    is_flagged = detector.fit_predict(data) < 0
    assert is_flagged[0]
    assert detector.predict(data)[0] == -1
    assert np.mean(data[is_flagged, 2] > 0) < 0.7


@pytest.mark.parametrize("contamination", [0.05, "auto"])
def test_counts_and_a_mask_have_few_false_alarms(contamination):
    def draw(seed):
        random = np.random.default_rng(seed)
        return np.column_stack([random.poisson([0.3, 1, 4], (1000, 3)), random.random(1000) < 0.1])

    detector = DepthOutlierDetector("projection", contamination=contamination).fit(draw(0))
    assert np.mean(detector.predict(draw(1)) < 0) < (0.02 if contamination == "auto" else 0.08)
    assert detector.predict([[40, 1, 4, 0], [0, 1, 4, 30]]).tolist() == [-1, -1]


@pytest.mark.parametrize("depth", ["halfspace", "simplicial"])
@pytest.mark.parametrize("contamination", [0.1, "auto"])
def test_a_depth_that_ties_on_the_hull_still_finds_the_outlier(depth, contamination):
    data = np.vstack([np.full(5, 1000), normal((200, 5))])
    detector = DepthOutlierDetector(depth, contamination=contamination).fit(data)
    share = np.mean(detector.predict(normal((500, 5), 1)) < 0)
    assert detector.predict(data)[0] == -1
    assert share < 0.02 if contamination == "auto" else 0.04 < share < 0.15


@pytest.mark.parametrize("seed", range(5))
def test_the_threshold_holds_on_new_rows_when_the_rows_are_few(seed):
    detector = DepthOutlierDetector("projection", contamination=0.05)
    assert np.count_nonzero(detector.fit_predict(normal((100, 30), seed + 1)) < 0) == 5
    assert np.mean(detector.predict(normal((2000, 30), 99)) < 0) < 0.08
    assert (detector.predict(normal((50, 30), 99) + 3) < 0).all()


@pytest.mark.parametrize(
    "classifier", [DDClassifier(), DistanceSpaceClassifier(), DistanceSpaceClassifier("bagdistance")]
)
@pytest.mark.parametrize("d", [1, 2, 4])
def test_a_class_that_is_mostly_one_point_is_told_apart(classifier, d):
    labels, data = np.arange(100) // 50, normal((100, d))
    data[:30] = 0
    data, fresh = (rows + 14 * labels[:, None] for rows in (data, normal((100, d), 1)))
    assert classifier.fit(data, labels).score(data, labels) == classifier.score(fresh, labels) == 1


def test_spatial_depth_classifies_wine_in_any_units():
    data, labels = load_wine(return_X_y=True)
    raw, scaled = (cross_val_score(DDClassifier("spatial"), rows, labels).mean() for rows in (data, scale(data)))
    assert raw == pytest.approx(scaled, abs=0.01)
    assert raw > 0.93


def showers(seed, shape=(80, 50)):
    random = np.random.default_rng(seed)
    return random.gamma(2, 2, shape) * (random.random(shape) < 0.3)


@pytest.mark.parametrize("method", [name for name in get_args(OutlierMethod) if name not in ("outliergram", "muod")])
@pytest.mark.parametrize("shape", [(80, 50), (80, 12, 2)])
def test_a_shifted_curve_is_found_among_curves_that_are_mostly_zero(method, shape):
    curves = showers(0, shape)
    curves[7] += 1000
    found = functional_outliers(curves, method=method)
    assert found.scores.argmax() == 7
    assert 7 in found.outliers
    assert len(found.outliers) <= 4


def test_a_spike_is_found_where_every_other_curve_is_zero():
    curves = normal((40, 24)) * (np.arange(24) > 5)
    curves[3, 2] = 1000
    assert functional_outliers(curves).outliers.tolist() == [3]
    found = functional_outliers(curves, method="directional")
    assert found.scores.argmax() == 3
    assert 3 in found.outliers
    assert np.flatnonzero(found.flat).tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize("depth", ["projection", "directional"])
def test_the_detector_weighs_the_size_of_a_shower(depth):
    detector, fresh = DepthOutlierDetector(depth, contamination=0.05, curves=True).fit(showers(0)), showers(1)
    assert np.mean(detector.predict(fresh) < 0) < 0.15
    assert np.mean(detector.predict(fresh * 1000) < 0) > (0.9 if depth == "directional" else 0.5)


@pytest.mark.parametrize("cluster", [k_medoids, hierarchical_clusters])
def test_clusters_are_found_in_any_units(cluster):
    assert cluster(np.array([0, 1, 10, 11]) * 1e-200, 2).labels.tolist() == [0, 0, 1, 1]
    assert cluster([0, 1, 10, 11, -1.797e308], 3).labels.tolist() == [0, 0, 1, 1, 2]
    assert cluster(1_700_000_000_000_000_000 + np.array([0, 1, 10, 11]), 2).labels.tolist() == [0, 0, 1, 1]


def test_the_tree_is_in_the_callers_units():
    assert hierarchical_clusters([0, 3, 1000], 2, linkage="single").tree[:, 2].tolist() == [3, 997]


@pytest.mark.parametrize("seed", range(4))
def test_a_small_far_group_among_many_rows_is_a_cluster(seed):
    data = normal((20_008, 2), seed) + 1e5 * (np.arange(20_008) >= 20_000)[:, None]
    assert np.bincount(k_medoids(data, 2, depth="spatial", seed=seed).labels).tolist() == [20_000, 8]


@pytest.mark.parametrize("depth", ["modified-band", "oja", "simplicial"])
def test_a_cluster_of_one_has_a_depth(depth):
    found = k_medoids(np.vstack([normal((9, 2)), [99, 99]]), 2, depth=depth, curves=depth == "modified-band")
    assert found.labels.tolist() == [0] * 9 + [1]
    assert found.depths[9] == 1
    assert found.deepest[1] == 9
