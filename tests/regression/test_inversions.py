"""Inversions beside a table of every pair, from orders that nearly agree to orders that have nothing in common."""

import numpy as np
import pytest

from gpudepth.regression.inversions import count_inversions, inversions_of_each, list_inversions, pick_inversions


@pytest.mark.parametrize("reach", [0, 1.5, 2.5, 4.5, 9, 33, 1e6])
def test_inversions_are_those_of_a_table_of_pairs(reach):
    random = np.random.default_rng(0)
    for n in (1, 2, 3, 4, 5, 15, 16, 17, 63, 96, 129, 300):
        rows = np.arange(n)
        for moves in (random.uniform(0, reach, n), reach * random.integers(0, 2, n)):
            second = np.argsort(rows + moves)
            places = np.argsort(second)
            inverted = np.triu(places[:, None] > places)
            count = count_inversions(rows, second)
            assert count == inverted.sum()
            assert (inversions_of_each(second) == inverted.sum(0) + inverted.sum(1)).all()
            if count:
                pairs = np.hstack(list(list_inversions(rows, second))).T
                assert sorted(np.sort(pairs).tolist()) == np.argwhere(inverted).tolist()
                numbers = np.sort(random.integers(0, count, count))
                assert (np.transpose(pick_inversions(rows, second, numbers)) == pairs[numbers]).all()
