import tracemalloc

import numpy as np
import pytest

import gpudepth
from gpudepth.algorithms.prepare.products import sums_of_products
from gpudepth.location.problem import Problem
from gpudepth.location.scatter import _triangles, _triangles_on_device


def test_the_products_of_many_tiles_are_summed_in_little_memory():
    problem = Problem.of(np.random.default_rng(0).normal(size=(3000, 100)), "cpu")
    rows = problem.stack.working.rows(problem.checked.data)
    with gpudepth.configure(memory=2**16, threads=1):
        tracemalloc.start()
        sums, products = sums_of_products(problem.backend, problem.stack)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_allclose(sums[0], rows.sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(products[0], rows.T @ rows, atol=1e-9)
    assert peak < 10 * products.nbytes


def test_both_decompositions_give_the_mean_and_the_covariance():
    rows = np.random.default_rng(0).lognormal(size=(50, 3))
    problem = Problem.of(rows, "cpu")
    working = problem.coordinates.rows(problem.checked.data)
    for middle, triangle in (_triangles(problem.stack), _triangles_on_device(problem.backend, problem.stack)):
        root = triangle[0, 1:, 1:]
        np.testing.assert_allclose(middle[0] + triangle[0, 0, 1:] / triangle[0, 0, 0], working.mean(axis=0))
        np.testing.assert_allclose(root.T @ root / 49, np.cov(working.T))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_column_of_rounding_noise_adds_nothing_to_mahalanobis_depth(dtype):
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], 50).astype(dtype)
    totals = (shares / 3).sum(axis=1)
    assert np.ptp(totals) > 0
    found = gpudepth.mahalanobis_depth(np.column_stack([shares[:, :2], totals]))
    np.testing.assert_allclose(found, gpudepth.mahalanobis_depth(shares[:, :2]))
