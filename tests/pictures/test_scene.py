"""The geometry behind every picture."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import ConvexHull

import gpudepth
from gpudepth.location.problem import Problem
from gpudepth.regions import histograms
from gpudepth.regions.contour_set import ContourFinder
from gpudepth.regions.extent import is_in_view, most_left_out, view_extent
from gpudepth.scene.density import densities
from gpudepth.scene.polygons import hull_of, is_inside, lines_touching
from gpudepth.scene.shapes import Effort, Shapes
from gpudepth.scene.ticks import log_ticks
from tests.samples import shaped

KINDS = ["normal", "cauchy", "tied", "wild", "flat"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 4, 30, 3000])
def test_the_view_leaves_out_only_a_small_share(kind, n):
    data = shaped(kind, 3000, 2)[:n]
    assert np.count_nonzero(~is_in_view(data, view_extent(data))) <= most_left_out(n) <= max(1, n / 20)


def test_a_lasso_holds_the_rows_that_matplotlib_says():
    data = shaped("normal", 2000, 2)
    for outline in np.random.default_rng(1).normal(size=(20, 7, 2)):
        assert is_inside(data, [outline]).tolist() == Path(outline).contains_points(data).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_contours_from_histograms_hold_the_exact_ones_closely(kind, offset, fast_backend):
    data = shaped(kind, 11_000, 2) + offset
    finder = ContourFinder(Problem.of(data, fast_backend))
    bands, size = finder.contours([200, 3000], method="approximate"), np.diff(np.reshape(finder.extent, (2, 2))).ravel()
    turns = np.linspace(0, 2 * np.pi, 50)
    directions = np.array([np.cos(turns), np.sin(turns)]) / size[:, None]
    for outline, region in zip(bands.outlines, gpudepth.depth_regions(data, [200, 3000]), strict=True):
        drawn, exact = (((vertices - offset) @ directions).max(axis=0) for vertices in (outline, region.vertices))
        assert -1e-6 < (drawn - exact).min() <= (drawn - exact).max() < 0.006
    excess = finder.depths_of(np.arange(300), "halfspace") - gpudepth.halfspace_depth(data, data[:300], method="exact")
    assert 0 <= excess.min() <= excess.mean() < 0.005


def test_a_change_of_levels_does_not_read_the_data_again(monkeypatch):
    finder = ContourFinder(Problem.of(shaped("normal", 11_000, 2), "auto"))
    finder.contours(4, method="approximate")
    monkeypatch.delattr(histograms, "side_counts")
    assert len(finder.contours(9, method="approximate").outlines) == 9


@pytest.mark.parametrize("kind", ["normal", "cauchy", "tied", "sorted"])
def test_slabs_met_in_floats_are_those_met_exactly(kind):
    problem = Problem.of(shaped(kind, 300, 2) @ [[1, 0.9], [0, 0.01]], "auto")
    quick, exact = (ContourFinder(problem, is_sorted=flag).contours(8, depth="projection") for flag in (False, True))
    directions = np.random.default_rng(0).normal(size=(2, 200))
    assert len(exact.outlines) > 3
    for ours, theirs in zip(quick.outlines, exact.outlines, strict=True):
        np.testing.assert_allclose((ours @ directions).max(axis=0), (theirs @ directions).max(axis=0), atol=1e-7)


@pytest.mark.parametrize("kind", ["normal", "cauchy", "rounded"])
@pytest.mark.parametrize(("n", "is_rough"), [(300, False), (3000, True), (30_000, False)])
def test_a_contour_holds_the_share_that_it_says(kind, n, is_rough):
    data = shaped(kind, n, 2)
    shapes = Shapes(data, view_extent(data), "auto", Effort(is_rough=is_rough))
    bands = shapes.contours([0.5, 0.9])
    for outline, share, wanted in zip(bands.outlines, bands.shares, [0.9, 0.5], strict=True):
        widened = outline + 1e-6 * (outline - outline.mean(axis=0))
        assert share >= wanted - 1e-9
        assert is_inside(data, [widened]).mean() == pytest.approx(share, abs=0.015 if n > 3000 else 1e-9)
    assert np.abs(shapes.bag(data).median - gpudepth.median(data[:3000]).point).max() < 0.15


def test_the_median_of_many_rows_is_at_a_crowd_that_is_the_deepest():
    data = np.abs(shaped("normal", 30_000, 2))
    data[:13_000] = np.random.default_rng(0).uniform(size=(13_000, 2)) * [1e-5, 0]
    assert Shapes(data, view_extent(data), "auto", Effort()).bag(data).median.max() < 1e-3


@pytest.mark.parametrize("kind", ["normal", "cauchy", "tied", "sorted"])
@pytest.mark.parametrize("n", [30, 20_000])
def test_a_loop_is_the_hull(kind, n):
    data = shaped(kind, n, 2)
    expected = data[ConvexHull(data).vertices]
    assert hull_of(data).tolist() == np.roll(expected, -np.lexsort(expected.T[::-1])[0], axis=0).tolist()


@pytest.mark.parametrize(("points", "ends"), [([[1, 2]] * 5, [[1, 2]]), ([[0, 3], [0, 1], [0, 2]], [[0, 1], [0, 3]])])
def test_the_hull_of_flat_points_is_their_ends(points, ends):
    assert hull_of(np.array(points, float)).tolist() == ends


def test_a_brush_finds_the_lines_that_matplotlib_says():
    x, lines = np.cumsum(np.arange(6.0)) / 5, 3 * shaped("normal", 200, 6)
    box = np.array([[0.7, 0], [0.8, 0], [0.8, 0.2], [0.7, 0.2]])  # between two grid points
    for outline in [box, 100 * (box - box.mean(axis=0)), *np.random.default_rng(1).normal(1, 1, size=(12, 5, 2))]:
        shape = Path([*outline, outline[0]])
        paths = [Path(np.column_stack([x, line])) for line in lines]
        expected = [own.intersects_path(shape, filled=False) or shape.contains_point(own.vertices[0]) for own in paths]
        assert lines_touching(x, lines, outline).tolist() == expected


def test_a_large_group_is_a_density_of_all_its_rows_and_a_small_one_is_dots():
    large = np.random.default_rng(0).lognormal(size=(30_000, 2))
    image, small = densities([large, large[:40]], (0, 9, 0, 6), (20, 30), 5000)
    counts = np.histogram2d(*large.T[::-1], (20, 30), [(0, 6), (0, 9)])[0]
    assert small is None
    assert ((image > 0) == (counts > 0)).all()
    assert (np.diff(image.ravel()[np.argsort(counts.ravel())].astype(int)) >= 0).all()


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(2700, 6300, "3000 4000 5000 6000"), (0.4, 30, "0.5 1 2 5 10 20"), (1e-7, 1e7, "0.000001 0.001 1 1000 1000000")],
)
def test_the_ticks_of_a_log_scale_are_in_the_datas_units(low, high, labels):
    places, texts = zip(*log_ticks(np.log10(low), np.log10(high), 6), strict=True)
    assert list(texts) == labels.split()
    assert 10 ** np.array(places) == pytest.approx(list(map(float, texts)))


def test_a_short_log_axis_has_more_than_one_tick():
    assert [text for _, text in log_ticks(-0.9, 0.9, 3)] == ["0.3", "1", "3"]
