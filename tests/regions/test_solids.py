import io
from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from gpudepth import InputError, configure, depth_regions, geojson, halfspace_depth, median, plot, scale_curve
from gpudepth.plot.axes import new_axes

CUBE = np.array(list(product([0, 2], repeat=3)))


def sample(kind, n, d):
    random = np.random.default_rng(n)
    return (
        random.integers(0, 4, (n, d)) / 10 if kind == "tied" else random.exponential(size=(n, d)) * 10.0 ** np.arange(d)
    )


def test_the_regions_of_a_cube_are_a_cube_an_octahedron_and_a_point():
    regions = depth_regions(CUBE)
    assert [(len(region.vertices), len(region.facets)) for region in regions] == [(8, 6), (6, 8), (1, 0), (1, 0)]
    assert [region.volume for region in regions] == pytest.approx([8, 4 / 3, 0, 0])
    assert median(CUBE).point == pytest.approx([1, 1, 1])
    assert regions[3].contains([[1, 1, 1], [1, 1, 1 + 1e-12]]).tolist() == [True, False]
    assert [len(region.vertices) for region in depth_regions(CUBE, [5, 99])] == [0, 0]
    for facet in regions[0].facets:  # in order round the face
        assert np.linalg.norm(np.diff(regions[0].vertices[facet], axis=0), axis=1) == pytest.approx([2] * 3)


@pytest.mark.parametrize("kind", ["skewed", "tied"])
@pytest.mark.parametrize(("n", "d"), [(12, 1), (20, 2), (25, 3), (16, 4)])
def test_a_region_is_where_the_depth_reaches_its_level(kind, n, d):
    data = sample(kind, n, d)
    points = np.vstack([data, np.random.default_rng(0).dirichlet(np.full(n, 0.2), 200) @ data])
    counts, regions = np.rint(halfspace_depth(data, points) * n), depth_regions(data)
    assert counts.max() <= len(regions) == round(median(data).depth * n)
    for region in regions:
        assert region.exact
        assert region.contains(points).tolist() == (counts >= region.level).tolist()
        heights = points[n:] @ region.halfspaces[:, :-1].T - region.halfspaces[:, -1]
        assert (heights.max(axis=1) <= 1e-10).tolist() == (counts[n:] >= region.level).tolist()
        if region.volume:
            centre = region.vertices.mean(axis=0)
            inside, outside = (
                halfspace_depth(data, centre + k * (region.vertices - centre)) * n for k in (0.99999, 1.00001)
            )
            assert outside.max() < region.level - 0.5 < inside.min()
            assert region.volume == pytest.approx(
                ConvexHull(region.vertices).volume if d > 1 else np.ptp(region.vertices)
            )


def test_flat_data_have_the_regions_of_their_flat():
    plane, lift = sample("tied", 30, 2), np.array([[1, 0, 2], [0, 1, -1]])
    for flat, lifted in zip(depth_regions(plane), depth_regions((plane @ lift).round(1)), strict=True):
        assert sorted((flat.vertices @ lift).round(7).tolist()) == sorted(lifted.vertices.round(7).tolist())
        assert lifted.volume == 0
    assert median(np.ones((5, 3))).point.tolist() == [1, 1, 1]
    with pytest.raises(InputError, match="in the plane"):
        geojson(lifted)


def test_an_envelope_holds_the_exact_region_closely(quick_backend):
    data = sample("skewed", 60, 3)
    for exact, envelope in zip(
        *(depth_regions(data, [1, 6, 15], method=method, backend=quick_backend) for method in ("exact", "approximate")),
        strict=True,
    ):
        assert not envelope.exact
        assert envelope.contains(exact.vertices).all()
        assert exact.volume < envelope.volume < 1.3 * exact.volume


def test_a_far_value_leaves_the_inner_regions_alone():
    data = sample("skewed", 30, 3)
    near, far = (depth_regions(np.vstack([data, [value, 0, 0]]), 4)[0].volume for value in (1e9, 1e30))
    assert far == pytest.approx(near, rel=1e-6)


def test_the_scale_curve_rises_to_the_hull_and_follows_the_scale():
    data = sample("skewed", 80, 3)
    found = scale_curve(data, depth="spatial")
    assert (np.diff(found.volumes) >= 0).all()
    assert found.volumes[-1] == pytest.approx(ConvexHull(data).volume)
    assert scale_curve(2 * data, depth="spatial").volumes == pytest.approx(8 * found.volumes)
    assert plot.scale_curve(found, ax=new_axes()).lines[0].get_ydata().tolist() == found.volumes.tolist()


def test_the_dd_plot_has_each_points_two_depths():
    first, second = sample("skewed", 20, 2), sample("skewed", 30, 2)
    x, y = plot.dd_plot(first, second, ax=new_axes()).lines[0].get_data()
    assert x.tolist() == halfspace_depth(first).tolist()
    assert y.tolist() == halfspace_depth(second, first).tolist()


def test_regions_are_drawn_in_three_dimensions():
    ax = plot.regions_3d(CUBE, [1, 2, 3, 7], ax=Figure().add_subplot(projection="3d"))
    ax.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["depth 0.125", "depth 0.25", "depth 0.375"]


def test_the_axes_of_a_3d_plot_fit_the_data():
    data = np.random.default_rng(0).normal(size=(30, 3)) + 50
    ax = plot.regions_3d(data, [2, 5], ax=Figure().add_subplot(projection="3d"))
    assert np.abs(np.array(ax.get_w_lims()) - 50).max() < 4


def test_more_levels_than_the_time_limit_allows_are_refused_at_once():
    with pytest.raises(InputError, match=r"2,500 levels in 6 dimensions would take about [\d.]+ hours.*levels="):
        depth_regions(sample("normal", 5000, 6))
    data = sample("normal", 400, 4)
    with configure(time_limit=1):
        with pytest.raises(InputError, match="200 levels in 4 dimensions"):
            depth_regions(data)
        found = depth_regions(data, [0.25, *range(301, 320)])  # empty regions cost nothing
    assert [region.volume > 0 for region in found] == [True] + [False] * 19


def test_a_region_above_six_dimensions_is_refused_unless_its_rows_are_few():
    with pytest.raises(InputError, match="in 7 dimensions has millions of vertices"):
        depth_regions(sample("normal", 100, 7), 10)
    [simplex] = depth_regions(np.vstack([np.zeros(7), np.eye(7)]), 1)
    assert simplex.volume == pytest.approx(1 / 5040)
