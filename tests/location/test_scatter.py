import tracemalloc

import numpy as np

import gpudepth
from gpudepth.algorithms.prepare.products import sums_of_products
from gpudepth.location.problem import Problem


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
