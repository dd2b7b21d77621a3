"""The estimators and the clusters of gpudepth.learn."""

import gpudepth as gd
from benchmarks.wide.data import classes, observations, rows
from benchmarks.wide.row import Other, Row
from gpudepth import learn


def _fit_and(step, estimator):
    return lambda data: getattr(estimator().fit(*data), step)(data[0])


def _ward_and_depths(data):
    from scipy.cluster.hierarchy import fcluster, linkage

    labels = fcluster(linkage(data[0], "ward"), 3, "maxclust")
    return [gd.projection_depth(data[0][labels == label], method="random") for label in (1, 2, 3)]


_SIZES = [(150, 4), (5000, 4)]

ROWS = [
    Row("learn.DepthOutlierDetector", classes, _SIZES, _fit_and("predict", learn.DepthOutlierDetector)),
    Row("learn.DepthTransformer", classes, _SIZES, _fit_and("transform", learn.DepthTransformer)),
    Row("learn.DDClassifier", classes, _SIZES, _fit_and("predict", learn.DDClassifier)),
    Row("learn.DistanceSpaceClassifier", classes, _SIZES, _fit_and("predict", learn.DistanceSpaceClassifier)),
    Row("learn.DeepestRegressor", observations, [(150, 2), (5000, 2)], _fit_and("predict", learn.DeepestRegressor)),
    Row(
        "learn.k_medoids",
        classes,
        [(150, 4), (20_000, 8)],
        lambda data: learn.k_medoids(data[0], 3),
        Other("ours, Mahalanobis depth", lambda data: learn.k_medoids(data[0], 3, depth="mahalanobis"), None),
    ),
    Row(
        "learn.hierarchical_clusters",
        classes,
        _SIZES,
        lambda data: learn.hierarchical_clusters(data[0], 3),
        Other("SciPy, and random depths", _ward_and_depths, None),
    ),
    Row("learn.two_centres", rows, [(150, 2), (100_000, 2)], learn.two_centres),
]
