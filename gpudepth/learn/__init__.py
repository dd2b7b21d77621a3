"""Estimators for scikit-learn, and clustering, for points and for curves."""

from gpudepth.errors import MissingExtraError

try:
    import sklearn  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError("learn", "scikit-learn") from error

from gpudepth.learn.classifiers import DDClassifier, DistanceSpaceClassifier
from gpudepth.learn.clusters import Clusters, hierarchical_clusters, k_medoids
from gpudepth.learn.covering import TwoCentres, two_centres
from gpudepth.learn.estimators import DeepestRegressor, DepthOutlierDetector, DepthTransformer

__all__ = [
    "Clusters",
    "DDClassifier",
    "DeepestRegressor",
    "DepthOutlierDetector",
    "DepthTransformer",
    "DistanceSpaceClassifier",
    "TwoCentres",
    "hierarchical_clusters",
    "k_medoids",
    "two_centres",
]
