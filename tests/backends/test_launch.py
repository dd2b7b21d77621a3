"""The launcher's guard."""

from typing import get_args

import numpy as np
import pytest

from gpudepth.algorithms.selection import select_backend
from gpudepth.backends.launch import From, Shared
from gpudepth.backends.sources import constant, enumeration, parse_signatures, real_constant
from gpudepth.typing import Distance, Location, Scale


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda table: (table,), "lacks the argument 'length'"),
        (lambda table: (table, 8, 1), "has no argument 'size'"),
        (lambda table: (table, np.int64(8)), "'length' must be int32, not int64"),
        (lambda table: (table, 2**31), "must fit in int32"),
        (lambda table: (table, 8.0), "must be int32, not float"),
        (lambda table: (table[::2], 4), "'table' must be contiguous"),
        (lambda table: (From(table[::2]), 4), "'table' must be contiguous"),
        (lambda table: (None, 8), "must be an array on"),
        (lambda table: ([0] * 8, 8), "must be an array on"),
    ],
)
def test_a_wrong_argument_is_refused_before_the_kernel_runs(kernel_backend, arguments, message):
    device = select_backend(kernel_backend).device
    table = device.full(8, 7, np.int32)
    with pytest.raises(TypeError, match=message):
        device.launch("clear_counts", 1, **dict(zip(("table", "length", "size"), arguments(table), strict=False)))
    assert int(table.min()) == 7


def test_an_array_of_the_wrong_width_is_refused(kernel_backend):
    device = select_backend(kernel_backend).device
    with pytest.raises(TypeError, match="must hold int32, not int64"):
        device.launch("clear_counts", 1, table=device.empty(8, np.int64), length=8)


def test_a_read_only_array_is_not_written():
    with pytest.raises(TypeError, match="must be writable"):
        select_backend("cpu").device.launch("clear_counts", 1, table=np.frombuffer(bytes(32), np.int32), length=8)


def test_an_empty_grid_runs_nothing(kernel_backend):
    device = select_backend(kernel_backend).device
    table = device.full(8, 7, np.int32)
    device.launch("clear_counts", 0, table=table, length=8)
    assert int(table.min()) == 7


def test_a_parameter_whose_width_varies_is_refused():
    with pytest.raises(TypeError, match="long n"):
        parse_signatures("KERNEL void bad(long n) {}", "bad.cu")


def test_a_kernel_takes_the_shared_arguments_that_it_declares(kernel_backend):
    device = select_backend(kernel_backend).device
    shared = Shared(table=device.full(8, 7, np.int32), length=8, size=1)
    device.run(shared.bind("clear_counts", 1, length=2))
    assert shared["table"].tolist() == [0, 0, 7, 7, 7, 7, 7, 7]
    with pytest.raises(TypeError, match="has no argument 'size'"):
        shared.bind("clear_counts", 1, size=2)


def test_constants_and_enumerations_are_read_from_the_kernels():
    assert constant("kPanel") == 32
    assert constant("kLeftOutBetween") == 7
    assert real_constant("kDescentMomentum") == 0.5
    assert enumeration("Kind") == get_args(Distance)
    assert enumeration("Location") == get_args(Location)
    assert enumeration("Scale") == get_args(Scale)
