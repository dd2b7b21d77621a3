"""Plans for more than 2^31 values, on a GPU that has no memory behind its arrays and runs no kernel."""

import math
import mmap

import numpy as np
import pytest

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
from tests.emulator.gpu import EmulatedDevice

_NO_RESERVE = 0x4000  # Linux's MAP_NORESERVE


def empty(shape, dtype=float):
    """The system gives it no memory until it is written."""
    shape, dtype = tuple(np.atleast_1d(shape).tolist()), np.dtype(dtype)
    memory = mmap.mmap(-1, max(1, math.prod(shape)) * dtype.itemsize, flags=mmap.MAP_PRIVATE | _NO_RESERVE)
    return np.ndarray(shape, dtype, memory)


@pytest.fixture
def launches(emulated, monkeypatch):
    """The grid and the longest array of each launch. The launcher has checked that each number fits its parameter."""
    seen = []

    def kernel(grid, block, arguments):
        seen.append((grid, max(getattr(argument, "size", 0) for argument in arguments)))

    emulated.capacity, emulated.multiprocessors = 113 * 10**9, 132
    monkeypatch.setattr(EmulatedDevice, "empty", staticmethod(empty))
    monkeypatch.setattr(EmulatedDevice, "full", lambda self, shape, value, dtype=float: empty(shape, dtype))
    monkeypatch.setattr(EmulatedDevice, "assign", lambda self, target, values: None)
    monkeypatch.setattr(EmulatedDevice, "_kernel", lambda self, signature: kernel)
    return seen


def assert_huge_and_of_one_axis(launches, least_blocks):
    assert max(longest for _, longest in launches) > 2**31
    assert {len(grid) for grid, _ in launches} == {1}
    assert least_blocks < max(blocks for (blocks,), _ in launches) < 2**31


@pytest.mark.parametrize("operation", [count_over_directions, max_over_directions], ids=["halfspace", "outlyingness"])
def test_a_table_of_three_billion_values_is_planned(launches, operation):
    table = Table("data", empty((3 * 10**8, 10)), np.zeros(10, np.int32))
    numbers, frame = (
        CheckedSample(table, None, np.zeros(10, int), np.ones(10)),
        Coordinates(np.zeros(10), np.ones(10), np.eye(10)),
    )
    option = None if operation is count_over_directions else Estimators("median", "mad", np.zeros(8))
    operation(select_backend("cuda"), numbers, frame, np.eye(10)[:8], option, silent)
    assert_huge_and_of_one_axis(launches, 8 * 132)


@pytest.mark.parametrize(("n", "least_blocks"), [(100, 8 * 132), (150, 65_535)], ids=["in lanes", "in buckets"])
def test_curves_of_three_billion_values_are_planned(launches, n, least_blocks):
    points = 3 * 10**9 // n
    sample = CurveSample(Curves("curves", empty((n, points, 1))), None, np.broadcast_to(1.0, points))
    integrate_curves(select_backend("cuda"), sample, "modified-band", silent)
    assert_huge_and_of_one_axis(launches, least_blocks)
