import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_wine, make_blobs
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from gpudepth import functional_depth, halfspace_depth, outlyingness, projection_depth
from gpudepth.learn import (
    DDClassifier,
    DeepestRegressor,
    DepthOutlierDetector,
    DepthTransformer,
    DistanceSpaceClassifier,
    hierarchical_clusters,
    k_medoids,
)
from tests.samples import shaped

WINE = load_wine(return_X_y=True)


def waves(seed, channels=()):
    labels = np.arange(60) % 3
    noise = np.random.default_rng(seed).normal(size=(*channels, 60, 20)) / 2
    curves = np.sin(np.linspace(0, 6, 20) + 2 * labels[:, None]) + noise
    return np.moveaxis(curves, 0, -1) if channels else curves, labels


@pytest.mark.parametrize(
    "kind",
    [
        DepthOutlierDetector,
        DeepestRegressor,
        DepthTransformer,
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in (DDClassifier, DistanceSpaceClassifier)),
    ],
)
def test_each_passes_the_checks_of_scikit_learn(kind):
    results = check_estimator(kind(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.parametrize("classifier", [DDClassifier(), DistanceSpaceClassifier()])
def test_wine_is_classified_in_its_own_units(classifier):
    assert cross_val_score(classifier, *WINE).mean() >= 0.9


def test_depths_are_features_in_a_pipeline_under_a_grid_search():
    pipeline = make_pipeline(DepthTransformer(directions=200), KNeighborsClassifier())
    search = GridSearchCV(pipeline, {"depthtransformer__depth": ["halfspace", "projection"]}, cv=3).fit(*WINE)
    assert pickle.loads(pickle.dumps(search)).score(*WINE) > 0.9
    assert len(search.best_estimator_[:1].get_feature_names_out()) == 3


@pytest.mark.parametrize("kind", ["stahel-donoho", "adjusted", "directional"])
def test_a_fit_keeps_the_standards_of_each_direction_and_not_the_rows(kind):
    sizes, points = [], shaped("rounded", 9, 3, 1)
    for n in (2000, 8000):
        data = shaped("rounded", n, 3)
        detector = DepthOutlierDetector(kind, directions=30).fit(data)
        expected = outlyingness(data, points, kind=kind, directions=30)
        np.testing.assert_allclose(detector.score_samples(points), 1 / (1 + expected), rtol=1e-12)
        sizes.append(len(pickle.dumps(detector)))
    assert abs(sizes[1] - sizes[0]) < 100


@pytest.mark.parametrize("depth", ["projection", "bagdistance", "adjusted"])
def test_the_automatic_cutoff_flags_outliers_and_little_else(depth):
    data = shaped("normal", 1000, 2) + 12 * (np.arange(1000) < 20)[:, None]
    flags = DepthOutlierDetector(depth, contamination="auto").fit_predict(data) < 0
    assert flags[:20].all()
    assert flags[20:].mean() <= 0.02


def test_a_point_outside_every_class_gets_that_of_its_nearest_neighbour():
    data, labels = make_blobs(90, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
    far = [[-9, -9], [30, 1], [1, 30]]
    assert not DepthTransformer("halfspace").fit(data, labels).transform(far).any()
    assert DDClassifier("halfspace").fit(data, labels).predict(far).tolist() == [0, 1, 2]


def test_a_boundary_in_the_dd_plot_beats_the_deepest_class_where_scales_differ():
    labels = np.arange(600) % 2
    train, test = (shaped("normal", 600, 2, seed) * (1 + 3 * labels[:, None]) for seed in (0, 1))
    deepest = DepthTransformer().fit(train, labels).transform(test).argmax(axis=1)
    assert DDClassifier().fit(train, labels).score(test, labels) > 0.8 > (deepest == labels).mean()


@pytest.mark.parametrize("channels", [(), (2,)])
def test_curves_are_classified_and_screened(channels):
    (train, labels), (test, _), options = waves(0, channels), waves(1, channels), {"curves": True}
    for classifier in (DDClassifier("halfspace", **options), DistanceSpaceClassifier(directions=20, **options)):
        assert classifier.fit(train, labels).score(test, labels) > 0.95
    detector = DepthOutlierDetector("halfspace", **options).fit(train[::3])
    assert detector.score_samples(test).tolist() == functional_depth(train[::3], test).tolist()
    assert (detector.predict(test[1::3]) == -1).all()


@pytest.mark.parametrize("cluster", [k_medoids, hierarchical_clusters])
def test_clusters_report_their_depths_and_their_deepest_members(cluster):
    data, _ = make_blobs(2100, centers=[[0, 0], [19, 0], [0, 19]], shuffle=False, random_state=0)
    found = cluster(data, 3, depth="halfspace")
    expected = np.array([halfspace_depth(part) for part in np.split(data, 3)])
    assert found.labels.tolist() == np.arange(3).repeat(700).tolist()
    assert found.depths.tolist() == expected.ravel().tolist()
    assert found.deepest.tolist() == (expected.argmax(axis=1) + 700 * np.arange(3)).tolist()
    curves, labels = waves(0)
    assert cluster(curves, 3, curves=True).labels.tolist() == labels.tolist()


def test_no_swap_improves_the_medoids():
    data = shaped("cauchy", 25, 2)
    found, distances = k_medoids(data, 3), cdist(data, data)
    swaps = [[*kept, row] for kept in combinations(found.medoids, 2) for row in range(25)]
    assert distances[found.medoids].min(axis=0).sum() == pytest.approx(
        min(distances[s].min(axis=0).sum() for s in swaps)
    )
    assert found.depths[found.labels == 0].tolist() == projection_depth(data[found.labels == 0]).tolist()
