"""Local depth, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from gpudepth import InputError, local_depth

RANDOM = np.random.default_rng(0)
DATA, POINTS = RANDOM.normal(size=(65, 3)).round(1) * [1, 10, 100], RANDOM.normal(size=(33, 3))


def by_definition(distances, k):
    return 1 / (1 + np.sort(distances, axis=1)[:, :k].mean(axis=1))


@pytest.mark.parametrize(("neighbours", "k"), [(None, 9), (1, 1), (7, 7), (500, 65)])
def test_it_follows_the_mean_distance_to_the_nearest_rows(backend, neighbours, k):
    queries = np.vstack([POINTS, DATA[:4]])
    found = local_depth(DATA, queries, neighbours=neighbours, backend=backend)
    assert_allclose(found, by_definition(cdist(queries, DATA), k))


def test_whitening_gives_mahalanobis_distances():
    distances = cdist(POINTS, DATA, "mahalanobis", VI=np.linalg.inv(np.cov(DATA.T)))
    assert_allclose(local_depth(DATA, POINTS, whiten=True), by_definition(distances, 9))


def test_an_offset_and_a_wild_row_change_no_other_depth():
    moved = np.vstack([DATA + 1e9, np.full(3, 1e200)])
    assert_allclose(local_depth(moved, neighbours=5), [*local_depth(DATA, neighbours=5), 0], atol=1e-9)


@pytest.mark.parametrize("neighbours", [0, 2.5, 1001])
def test_a_wrong_number_of_neighbours_is_refused(neighbours):
    with pytest.raises(InputError, match="neighbours"):
        local_depth(DATA, neighbours=neighbours)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("neighbours", [1, 40])
def test_a_tree_of_many_rows_finds_what_all_the_pairs_do(d, neighbours):
    rows = np.random.default_rng(0).lognormal(size=(2100, d)).round(1)
    rows[::3], rows[1] = 0, 1e30
    expected = local_depth(rows, rows[:100], neighbours=neighbours)
    np.testing.assert_allclose(local_depth(rows, neighbours=neighbours)[:100], expected, rtol=1e-12)
    np.testing.assert_allclose(local_depth(rows, rows[:600], neighbours=neighbours)[:100], expected, rtol=1e-12)
