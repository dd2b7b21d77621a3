"""Zonoid depth by the kernel, and on a line by running sums, against its linear programme."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gpudepth import functional_depth, zonoid_depth


def by_definition(rows, query):
    solution = linprog(-np.ones(len(rows)), A_eq=(rows - query).T, b_eq=np.zeros(rows.shape[1]), bounds=(0, 1))
    return -solution.fun / len(rows)


@pytest.mark.parametrize("d", [1, 2, 4])
@pytest.mark.parametrize("decimals", [0, 9])
def test_many_queries_get_the_depth_that_each_has_alone(fast_backend, d, decimals):
    rows = np.random.default_rng(0).lognormal(size=(90, d)).round(decimals)
    queries = np.vstack([rows, (rows + rows[::-1]) / 2, rows - 0.5, rows.mean(axis=0)])
    found = zonoid_depth(rows, queries, backend=fast_backend)
    np.testing.assert_allclose(found[::15], [by_definition(rows, query) for query in queries[::15]], atol=1e-8)
    np.testing.assert_allclose(found, zonoid_depth(rows, queries, backend="numpy"), atol=1e-9)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_curves_with_gaps_have_each_grid_points_depth(quick_backend, offset):
    random = np.random.default_rng(0)
    curves = np.where(random.random((12, 4)) < 0.2, np.nan, random.poisson(2, (12, 4)) / 10)
    curves[:, 3] = 0.1
    found = functional_depth(
        (curves + offset).round(1), depth="zonoid", nan_policy="omit", pointwise=True, backend=quick_backend
    )
    for column, depths in zip(curves.T, found.pointwise.T, strict=True):
        known = column[~np.isnan(column), None]
        expected = [np.nan if np.isnan(value) else by_definition(known, value) for value in column]
        np.testing.assert_allclose(depths, expected, atol=1e-9)
