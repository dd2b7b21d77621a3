from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from gpudepth import InputError, learn


def least_radius(points):
    """Each disc of an optimal pair is fixed by at most three points."""
    centres = [*points, *((a + b) / 2 for a, b in combinations(points, 2))]
    for a, *others in combinations(points, 3):
        if abs(np.linalg.det(edges := np.array(others) - a)) > 1e-12:
            centres.append(a + np.linalg.solve(edges, (edges**2).sum(axis=1) / 2))
    distances = cdist(centres, points)
    return np.minimum(distances[:, None], distances).max(axis=2).min()


@pytest.mark.parametrize("seed", range(20))
def test_two_centres_have_the_least_radius(seed):
    rng = np.random.default_rng(seed)
    ring = np.exp(2j * np.pi * np.arange(seed + 1)[:12] / 12)[:, None].view(float)
    points = [rng.normal(size=(11, 2)), rng.integers(0, 4, (11, 2)) * 1.0, ring, np.outer(rng.normal(size=7), [1, 2])][
        seed % 4
    ]
    found = learn.two_centres(points)
    assert found.radius == pytest.approx(least_radius(points), abs=1e-10)
    assert np.linalg.norm(points - found.centres[found.labels], axis=1).max() == pytest.approx(found.radius)
    assert found.labels[0] == 0


ROWS = np.random.default_rng(0).exponential(size=(40, 3)) * [1, 2, 5]


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "cosine", "seuclidean", lambda a, b: abs(a - b).max()])
def test_medoids_follow_the_metric_or_given_distances_and_predict(metric):
    frame = pd.DataFrame(ROWS, columns=list("abc"))
    options = {"V": ROWS.var(axis=0, ddof=1)} if metric == "seuclidean" else {}
    table, new = cdist(ROWS, ROWS, metric, **options), cdist(ROWS[:9] + 1, ROWS, metric, **options)
    found, given = learn.k_medoids(frame, 3, metric=metric), learn.k_medoids(table, 3, metric="precomputed")
    assert found.medoids.tolist() == given.medoids.tolist()
    assert found.labels.tolist() == given.labels.tolist()
    swaps = [np.append(np.delete(found.medoids, place), row) for place in range(3) for row in range(40)]
    assert table[found.medoids].min(axis=0).sum() <= min(table[own].min(axis=0).sum() for own in swaps) + 1e-9
    expected = new[:, found.medoids].argmin(axis=1).tolist()
    assert found.predict(frame[list("cab")][:9] + 1).tolist() == given.predict(new).tolist() == expected
    assert given.deepest.tolist() == given.medoids.tolist()


def test_bad_metrics_and_distances_are_named():
    with pytest.raises(InputError, match="metric='nearest' cannot be used"):
        learn.k_medoids(ROWS, 2, metric="nearest")
    with pytest.raises(InputError, match=r"must be \(n, n\) distances"):
        learn.k_medoids(ROWS, 2, metric="precomputed")
    with pytest.raises(InputError, match=r"each of the clustered items has \(3,\)"):
        learn.k_medoids(ROWS, 2).predict(ROWS[:, :2])
