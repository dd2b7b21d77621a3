import numpy as np
import pytest

from gpudepth import InputError, configure, depth_grid, halfspace_depth, projection_depth
from tests.samples import SHAPES, shaped, typed


def pixels(grid):
    return np.stack(np.meshgrid(grid.x, grid.y), axis=-1).reshape(-1, 2)


def excess(data, grid):
    return grid.values.ravel() - halfspace_depth(data, pixels(grid), method="exact")


@pytest.mark.parametrize("extent", [None, (0.1, 0.1001, 0.2, 0.2002), (-1e9, 1e9, -1, 1), (50, 51, 0, 1)])
@pytest.mark.parametrize("kind", SHAPES)
def test_the_grid_is_a_bound_and_the_same_on_every_back_end(fast_backend, kind, extent):
    data = shaped(kind, 900, 2)
    ours, plain = (
        depth_grid(data, (33, 17), extent=extent, directions=40, backend=name) for name in (fast_backend, "numpy")
    )
    assert ours.values.tolist() == plain.values.tolist()
    assert excess(data, ours).min() >= 0


@pytest.mark.parametrize("extent", [None, (0.5, 0.5001, 0.5, 0.5001)])
@pytest.mark.parametrize("convert", [lambda a: a, lambda a: a @ [[1, 1], [0, 1e-2]], np.exp])
def test_the_error_is_under_a_thousandth(convert, extent):
    data = convert(shaped("normal", 100_000, 2))
    assert excess(data, depth_grid(data, (9, 9), extent=extent)).max() < 0.001


def test_pixels_on_tied_decimals_count_closed_halfplanes():
    data = typed(np.random.default_rng(0).integers(0, 5, (200, 2)) + 10**10, -1)
    grid = depth_grid(data, (5, 5), extent=np.array([-0.05, 0.45, -0.05, 0.45]) + 1e9)
    assert (grid.values.ravel() >= halfspace_depth(data, np.round(pixels(grid), 1))).all()


def test_the_grid_is_the_same_in_little_memory_and_in_other_units():
    data = shaped("normal", 40_000, 2)
    grid = depth_grid(data, (40, 50), directions=300)
    with configure(memory="1MB", threads=3):
        assert depth_grid(data, (40, 50), directions=300).values.tolist() == grid.values.tolist()
    np.testing.assert_allclose(depth_grid(data * [1e-9, 1e12], (40, 50), directions=300).values, grid.values, atol=3e-4)


def test_projection_and_other_depths(backend):
    data = shaped("normal", 51, 2) * [1, 100]
    grid = depth_grid(data, (4, 5), depth="projection", directions=64, backend=backend)
    evaluated = depth_grid(data, (4, 5), depth=lambda data, points: projection_depth(data, points, directions=20_000))
    np.testing.assert_allclose(grid.values, evaluated.values, rtol=0.05)


def test_the_default_extent_covers_the_data_but_not_a_wild_value():
    assert depth_grid([[0, 5], [10, 5]], (1, 1)).extent == (-0.5, 10.5, 2.5, 7.5)
    assert depth_grid(np.vstack([shaped("normal", 99, 2), [[1e30, 0]]]), (1, 1)).extent[1] < 50


@pytest.mark.parametrize(
    "options",
    [
        {"shape": 5},
        {"shape": (0, 5)},
        {"shape": (5, 10**6)},
        {"extent": (1, 0, 0, 1)},
        {"extent": (0, np.nan, 0, 1)},
        {"depth": "deep"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        depth_grid([[0, 0]], **options)


@pytest.mark.parametrize(("n", "noise"), [(600, 0.005), (600, 0), (9000, 0.02), (9000, 3)])
def test_pixels_are_0_outside_the_hull_and_right_beside_clusters(backend, n, noise):
    data = np.resize([[0, 0], [10, 0], [5, 8.0]], (n, 2)) + noise * np.random.default_rng(0).normal(size=(n, 2))
    grid = depth_grid(data, (30, 40), backend=backend)
    assert not grid.values.ravel()[halfspace_depth(data, pixels(grid)) == 0].any()
    assert 0 <= excess(data, grid).min() <= excess(data, grid).max() < 0.05
