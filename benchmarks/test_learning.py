"""Accuracy, not time. Every estimator has its defaults, and the data are not scaled unless its name says so."""

import numpy as np
import pytest
from sklearn import datasets
from sklearn.covariance import EllipticEnvelope
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gpudepth.learn import DDClassifier, DepthOutlierDetector, DistanceSpaceClassifier

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer"])]


def test_accuracy(race, backend, name):
    data, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    classifiers = {
        "DD": DDClassifier(backend=backend),
        "distance space": DistanceSpaceClassifier(backend=backend),
        "QDA": make_pipeline(
            StandardScaler(), QuadraticDiscriminantAnalysis(tol=1e-12)
        ),  # scaled only to pass its check of rank
        "k-NN": KNeighborsClassifier(),
        "scaled k-NN": make_pipeline(StandardScaler(), KNeighborsClassifier()),
    }
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=3, random_state=0)
    scores = {key: cross_val_score(own, data, labels, cv=folds).mean() for key, own in classifiers.items()}
    race.remark(f"Accuracy: {name}", "  " + "; ".join(f"{key} {score:.3f}" for key, score in scores.items()))
    assert min(scores["DD"], scores["distance space"]) >= (0.9 if name == "wine" else 0.5)


def test_finding_outliers(race, backend, name):
    """Each class in turn is the bulk, and a tenth as many rows of the others are the outliers."""
    data, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    detectors = {
        "depth": DepthOutlierDetector("projection", backend=backend),
        "IsolationForest": IsolationForest(random_state=0),
        "EllipticEnvelope": EllipticEnvelope(random_state=0),
    }
    random, areas = np.random.default_rng(0), []
    for bulk in np.unique(labels).repeat(5):
        rows = np.flatnonzero(labels == bulk)
        rows = np.append(rows, random.choice(np.flatnonzero(labels != bulk), len(rows) // 10, replace=False))
        areas.append(
            [
                roc_auc_score(labels[rows] == bulk, own.fit(data[rows]).score_samples(data[rows]))
                for own in detectors.values()
            ]
        )
    means = np.mean(areas, axis=0)
    race.remark(
        f"AUC: {name}", "  " + "; ".join(f"{key} {mean:.3f}" for key, mean in zip(detectors, means, strict=True))
    )
    assert means[0] > 0.5
