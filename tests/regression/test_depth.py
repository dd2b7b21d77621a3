from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from gpudepth import InputError, arrangement_depth, arrangement_levels, configure, regression_depth
from tests import regression_oracle as oracle
from tests import space_oracle
from tests.samples import lattice, shaped, typed

FITS = [[a, b] for a in (-1, 0, 0.5, 2) for b in (-1, 0, 0.5, 1)]


def by_definition(planes, point):
    """The least count of the hyperplanes that a ray meets, over a ray in every cell of directions."""
    gaps = planes[:, -1] - planes[:, :-1] @ point
    normals = (planes[:, :-1] * np.sign(gaps)[:, None])[gaps != 0].astype(int)
    depth = space_oracle.halfspace_depth(normals, np.zeros((1, len(point)), int))[0] if len(normals) else 0
    return (round(depth * len(normals)) + (gaps == 0).sum()) / len(planes)


@given(lattice(2))
def test_lines_get_their_depth_on_ties_zeros_and_any_units(quick_backend, data):
    rows = oracle.points(*data.T)
    expected = [oracle.line_count(rows, *map(Fraction, fit)) / len(data) for fit in FITS]
    assert regression_depth(*data.T, FITS, backend=quick_backend).tolist() == expected
    fits = np.column_stack(
        [typed(np.rint(np.array(FITS)[:, k] * 10).astype(int), power) for k, power in enumerate((-10, -19))]
    )
    assert (
        regression_depth(typed(data[:, 0], 9), typed(data[:, 1], -9), fits, backend=quick_backend).tolist() == expected
    )


@pytest.fixture(scope="module", params=[1, 2, 3, 4])
def arrangement(request):
    """Some hyperplanes and points in that many dimensions, and the points' depths."""
    d = request.param
    random = np.random.default_rng(d)
    planes, points = random.integers(-2, 3, (12, d + 1)), random.integers(-2, 3, (6, d)) / 2
    planes = planes[planes[:, :-1].any(axis=1)]
    return planes, points, np.array([by_definition(planes, point) for point in points])


def test_arrangements_get_their_depth_and_random_planes_bound_it(backend, arrangement):
    planes, points, expected = arrangement
    assert arrangement_depth(planes / 10, points, backend=backend).tolist() == expected.tolist()
    assert (arrangement_depth(planes, points, directions=20, backend=backend) >= expected).all()


def test_a_ray_that_is_parallel_to_a_line_meets_it():
    assert arrangement_depth([[0, 1, 1], [0, 2, -2], [0, -1, -3]], [[0, 0], [0, 2], [0, 4]]).tolist() == [
        1 / 3,
        1 / 3,
        0,
    ]


@pytest.mark.parametrize(
    "kind", ["tied", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("normal", "rounded"))]
)
def test_several_regressors_are_exact_or_closely_bounded(kind):
    data, fits = np.rint(10 * shaped(kind, 14, 3)), np.random.default_rng(0).integers(-2, 3, (12, 3)) / 4
    expected = np.array([by_definition(np.column_stack([np.ones(14), data]), fit) for fit in fits])
    assert regression_depth(data[:, :2], data[:, 2], fits).tolist() == expected.tolist()
    excess = (
        regression_depth(
            data[:, :2] + 1e9, data[:, 2], fits - np.outer(fits[:, 1:].sum(axis=1), [1e9, 0, 0]), method="random"
        )
        - expected
    )
    assert 0 <= excess.min() <= excess.mean() < 0.02


def test_many_fits_do_not_depend_on_tiles_and_keep_their_labels():
    data, fits = shaped("rounded", 3000, 2), pd.DataFrame(shaped("rounded", 50, 2, 1), index=np.arange(50) * 2)
    with configure(memory="64KiB"):
        found = regression_depth(*data.T, fits)
    assert found.index.equals(fits.index)
    assert found.tolist() == regression_depth(*data.T, fits.values, backend="numpy").tolist()


@given(lattice(3, most=8))
def test_a_level_follows_the_line_of_its_rank(lines):
    lines[lines[:, 1] == 0, 1] = 3
    x = np.linspace(-20, 20, 81)
    expected = np.sort((lines[:, 2:] - lines[:, :1] * x) / lines[:, 1:2], axis=0)
    found = [np.interp(x, *level.T) for level in arrangement_levels(lines / 10, extent=(-20, 20))]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: regression_depth([1, 2], [1, np.nan], [0, 0]), "y has NaN at row 1"),
        (lambda: regression_depth([1, 2], [1, 2, 3], [0, 0]), "one value of y a row"),
        (lambda: regression_depth([1, 2], [1, 2], [0, 0, 0]), "2 values, an intercept and then the slopes"),
        (lambda: regression_depth([1, 2], [1, 2], [[0, np.inf]]), "fits has infinity at row 0, column 1"),
        (lambda: regression_depth(shaped("normal", 900, 7), np.ones(900), np.ones(8), method="exact"), "would take"),
        (lambda: arrangement_depth([[1, 1, 1], [0, 0, 1]], [0, 0]), "row 1 of hyperplanes is none"),
        (lambda: arrangement_levels([[1, 0, 1]]), "upright one at row 0"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
