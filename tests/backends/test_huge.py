"""Plans for more than 2^31 values, on a GPU that has no memory behind its arrays and runs no kernel."""

import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided

from gpudepth.algorithms.curves.univariate import integrate_curves
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.selection import select_backend
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.progress import silent


@pytest.fixture
def launches(emulated, monkeypatch):
    """The grid and the longest array of each launch. The launcher has checked that each number fits its parameter."""
    seen = []

    def empty(shape, dtype=float):
        shape, one = tuple(np.atleast_1d(shape).tolist()), np.zeros(1, dtype)
        strides = [one.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
        return emulated.ndarray(as_strided(one, shape, strides))

    def kernel(grid, block, arguments):
        seen.append((grid, max(getattr(argument, "size", 0) for argument in arguments)))

    emulated.machine.capacity, emulated.machine.multiprocessors = 141 * 10**9, 132
    monkeypatch.setattr(emulated, "empty", empty)
    monkeypatch.setattr(emulated.ndarray, "fill", lambda self, value: None)
    monkeypatch.setattr(emulated.ndarray, "set", lambda self, values: None)
    monkeypatch.setattr(emulated.ndarray, "get", lambda self: np.zeros(self.shape, self.dtype))
    monkeypatch.setattr(emulated.RawModule, "__init__", lambda self, **options: None)
    monkeypatch.setattr(emulated.RawModule, "get_function", lambda self, name: kernel)
    return seen


def assert_huge_and_of_one_axis(launches, least_blocks):
    assert max(longest for _, longest in launches) > 2**31
    assert {len(grid) for grid, _ in launches} == {1}
    assert least_blocks < max(blocks for (blocks,), _ in launches) < 2**31


@pytest.mark.parametrize("operation", [count_over_directions, max_over_directions], ids=["halfspace", "outlyingness"])
def test_a_table_of_three_billion_values_is_planned(emulated, launches, operation):
    table = Table("data", emulated.empty((3 * 10**8, 10)), np.zeros(10, np.int32))
    numbers, frame = (
        CheckedSample(table, None, np.zeros(10, int), np.ones(10)),
        Coordinates(np.zeros(10), np.ones(10), np.eye(10)),
    )
    option = None if operation is count_over_directions else Estimators("median", "mad", np.zeros(8))
    operation(select_backend("cuda"), numbers, frame, np.eye(10)[:8], option, silent)
    assert_huge_and_of_one_axis(launches, 65_535)


def test_curves_of_three_billion_values_are_planned(emulated, launches):
    sample = CurveSample(Curves("curves", emulated.empty((100, 3 * 10**7, 1))), None, np.broadcast_to(1.0, 3 * 10**7))
    integrate_curves(select_backend("cuda"), sample, "modified-band", silent)
    assert_huge_and_of_one_axis(launches, 65_535)
