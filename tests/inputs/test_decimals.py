from fractions import Fraction

import numpy as np
import pytest

from gpudepth.algorithms.prepare.convert import summarize_columns, working_rows
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import to_host
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import decimal_values, nearest_floats
from gpudepth.inputs.table import as_table
from tests import oracle


def awkward_values(dtype, least, most):
    """Decimals of every length at every size, powers of ten and of two, and the floats beside them."""
    random = np.random.default_rng(0)
    texts = [f"{random.integers(1, 10**k) / 10**k}e{e}" for k in range(1, 18) for e in range(least + 1, most + 1)]
    texts += [f"{start}e{e}" for start in ("1", "0.999999", "0.999999999999999") for e in range(least + 1, most)]
    values = np.array([*map(float, texts), *2.0 ** np.arange(3 * least, 3 * most)]).astype(dtype)
    return np.concatenate([values, -np.nextafter(values, 0), np.nextafter(values, np.inf), [0]], dtype=dtype)[None, :]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_value_means_what_it_prints_as(dtype):
    values = awkward_values(dtype, -30, 30)
    nearest, rest = decimal_values(as_table(values, "data"))
    for meant, high, low in zip(oracle.read(values)[0][0], nearest[0], rest[0], strict=True):
        assert high == float(meant)
        assert abs(Fraction(high) + Fraction(low) - meant) <= abs(meant) / 2**104


@pytest.mark.parametrize(("dtype", "most"), [(np.float32, 5), (np.float64, 14)])
def test_the_kernels_read_as_numpy_does(kernel_backend, dtype, most):
    values = awkward_values(dtype, -5, most)
    table, backend = as_table(values, "data"), select_backend(kernel_backend)
    frame = Coordinates(table.host_floats()[0], np.ones(table.width), values)  # leaves what the float lacks
    with backend.device.active():
        assert (to_host(working_rows(Workspace(backend.device, 1), table, frame)) == frame.rows(table)).all()
    part = as_table(values[:, ::9], "data")
    assert (
        summarize_columns(backend, part, False).places == summarize_columns(select_backend("numpy"), part, False).places
    ).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(3000, 1), (700, 7), (40, 300)])
def test_a_guess_at_the_places_changes_no_value(kernel_backend, dtype, shape):
    random = np.random.default_rng(1)
    values = random.normal(size=shape).round(2)
    for odd in (1.2345, 1e-5, 12345.0, -0.0):  # more places than the guess, or too many digits with them
        values[random.integers(shape[0], size=3), random.integers(shape[1], size=3)] = odd
    values[-1, 1::3] = np.pi  # the last row makes these columns binary
    table, backend = as_table(values.astype(dtype), "data"), select_backend(kernel_backend)
    one_by_one = np.array([decimal_values(as_table(value[None], "data")) for value in table.values.ravel()[::17]])
    assert np.array_equal(np.reshape(decimal_values(table), (2, -1))[:, ::17], one_by_one[:, :, 0, 0].T)
    assert np.array_equal(nearest_floats(table), decimal_values(table)[0])

    found, expected = (summarize_columns(chosen, table, False) for chosen in (backend, select_backend("numpy")))
    assert np.array_equal(found.places, expected.places)
    assert np.array_equal(found.largest, expected.largest)
    frame = Coordinates(table.host_floats()[0], np.ones(table.width), values)
    with backend.device.active():
        assert np.array_equal(to_host(working_rows(Workspace(backend.device, 1), table, frame)), frame.rows(table))
