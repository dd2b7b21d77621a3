"""Plans for more than 2^31 values, on a GPU that has no memory behind its arrays and runs no kernel."""

import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided

from gpudepth.backends import select_backend
from gpudepth.backends.base import Standardisation
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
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


@pytest.mark.parametrize("operation", ["halfspace_directions", "outlyingness"])
def test_a_table_of_three_billion_values_is_planned(emulated, launches, operation):
    table = Table("data", emulated.empty((3 * 10**8, 10)), np.zeros(10, np.int32))
    numbers, frame = Numbers(table, None, np.zeros(10, int), np.ones(10)), Frame(np.zeros(10), np.ones(10), np.eye(10))
    option = None if operation == "halfspace_directions" else Standardisation("median", "mad", np.zeros(8))
    getattr(select_backend("cuda"), operation)(numbers, frame, np.eye(10)[:8], option, silent)
    assert_huge_and_of_one_axis(launches, 65_535)


def test_curves_of_three_billion_values_are_planned(emulated, launches):
    sample = CurveSample(Curves("curves", emulated.empty((100, 3 * 10**7, 1))), None, np.broadcast_to(1.0, 3 * 10**7))
    select_backend("cuda").integrate_curves(sample, "modified-band", silent)
    assert_huge_and_of_one_axis(launches, 65_535)
