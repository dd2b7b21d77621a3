from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpudepth import InputError, medcouple, outlyingness
from tests import curve_oracle
from tests.oracle import dot, read

KINDS = ["adjusted", "directional"]


def test_the_medcouple_is_right_on_ties(backend):
    assert medcouple([1, 5, 5, 5, 7, 11], backend=backend) == pytest.approx(0.1, abs=1e-15)
    assert medcouple([0, 1, 3, 7], backend=backend) == pytest.approx(3 / 14, abs=1e-15)
    assert medcouple([4, 4, 4], backend=backend) == 0


@given(values=st.lists(st.integers(-6, 6) | st.integers(-1000, 1000), min_size=1, max_size=30))
def test_a_line_follows_the_definitions(quick_backend, values):
    exact, tenths = [Fraction(value) for value in values], np.array(values) / 10
    assert medcouple(tenths, backend=quick_backend) == pytest.approx(curve_oracle.medcouple(exact), abs=1e-12)
    for kind in KINDS:
        expected = curve_oracle.outlyingness(exact, exact, kind)
        assert outlyingness(tenths, kind=kind, backend=quick_backend) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("power", [1, 9, 60])
def test_the_medcouple_of_a_long_list_is_that_of_all_pairs(kernel_backend, power):
    values = np.random.default_rng(0).normal(size=1200) ** power
    above, below = (np.abs(side - np.median(values)) for side in np.split(np.sort(values), 2)[::-1])
    expected = np.median(np.subtract.outer(above, below) / np.add.outer(above, below))
    assert medcouple(values, backend=kernel_backend) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_given_directions_follow_the_definitions(backend, kind):
    data = np.random.default_rng(1).exponential(size=(41, 3)).round(1)
    points, directions = data[:9] * 2, [[1, 0, 0], [1, 1, 0], [1, -1, 2], [0, 3, -1]]
    rows, queries = read(data, points)
    table = np.array([
        curve_oracle.outlyingness([dot(row, u) for row in rows], [dot(q, u) for q in queries], kind) for u in directions
    ])  # fmt: skip
    found = outlyingness(data, points, kind=kind, directions=directions, backend=backend, details=True)
    assert found.outlyingness == pytest.approx(table.max(axis=0), rel=1e-9)
    assert np.abs(found.direction).tolist() == np.abs(directions)[table.argmax(axis=0)].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_tail_is_less_outlying_than_a_short_one(kind):
    data = np.random.default_rng(0).lognormal(size=(500, 2))
    long, short = outlyingness(data, [[5, 1], [-3, 1]], kind=kind)
    assert long < short / 2


def test_options_that_have_no_use_are_refused():
    with pytest.raises(InputError, match="no use"):
        outlyingness([1, 2, 3], kind="adjusted", scale="std")
    with pytest.raises(InputError, match="one column"):
        medcouple(np.eye(2))
