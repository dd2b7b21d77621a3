import time

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.samples import sample
from gpudepth import DynamicDepth, bagplot, depth_grid, depth_regions, halfspace_depth, median


def grid_errors(data, grid, count=300):
    """At pixels inside the data, against exact depth."""
    rows, columns = np.unravel_index(
        np.random.default_rng(0).choice(np.flatnonzero(grid.values > 0.002), count), grid.values.shape
    )
    errors = grid.values[rows, columns] - halfspace_depth(
        data, np.column_stack([grid.x[columns], grid.y[rows]]), method="exact"
    )
    assert errors.min() >= 0
    return errors


def test_pixel_grid_beside_numpy(race, backend):
    data = sample("normal", 1_000_000, 2)
    grid, ours = race.ours(lambda: depth_grid(data, (1024, 1024), backend=backend))
    expected, theirs = race.other(lambda: peers.numpy_grid(data, grid.x, grid.y), rounds=1)
    assert np.abs(grid.values - expected).max() < 0.001
    assert grid_errors(data, grid).max() < 0.001
    race.faster("Pixel grid", ours, "NumPy sort and searchsorted", theirs, 100)


@pytest.mark.parametrize("n", [1000, 1_000_000])
@pytest.mark.parametrize("kind", ["normal", "Cauchy", "lognormal", "tied", "3 clusters"])
def test_pixel_grid_error(race, kind, n):
    data = sample(kind, n, 2)
    errors = grid_errors(data, race.benchmark.pedantic(lambda: depth_grid(data, (1024, 1024), backend=race.backend)))
    race.remark(f"Pixel grid error: {kind}, {n:,} rows", f"mean {errors.mean():.5f}, most {errors.max():.5f}")


@pytest.fixture(scope="module")
def aplpack():
    data = sample("normal", 1000, 2)
    return data, *peers.in_r("aplpack", "compute.bagplot(x, approx.limit = 2000)$center", data, rounds=3)


def test_bagplot_beside_aplpack(race, backend, aplpack):
    data, centre, theirs = aplpack
    found, ours = race.ours(lambda: bagplot(data, backend=backend), rounds=15)
    np.testing.assert_allclose(found.median, centre, atol=0.01)
    race.faster("Exact bagplot", ours, "aplpack", theirs, 30)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "tied", "3 clusters"])
def test_large_bagplot_beside_small_aplpack(race, backend, aplpack, kind):
    data = sample(kind, 100_000, 2)
    found, ours = race.ours(lambda: bagplot(data, backend=backend), rounds=2)
    assert len(found.outliers) < len(data) / 5
    detail = f"{ours:.3f} s; {aplpack[2]:.3f} s"
    race.note(f"Bagplot of 100,000, {kind}, over aplpack on 1,000", detail, ours / aplpack[2])


def test_large_median_beside_small_aplpack(race, backend, aplpack):
    data = sample("normal", 100_000, 2)
    found, ours = race.ours(lambda: median(data, backend=backend), rounds=3)
    assert found.exact
    assert halfspace_depth(data, found.point, method="exact")[0] == found.depth
    race.note(
        "Tukey median of 100,000 over aplpack on 1,000",
        f"{ours:.3f} s; {aplpack[2]:.3f} s",
        ours / aplpack[2],
        at_most=5,
    )


def test_all_levels_of_twice_the_rows(race, backend):
    data = sample("normal", 2000, 2)
    found, large = race.ours(lambda: depth_regions(data, backend=backend), rounds=1)
    _, small = race.other(lambda: depth_regions(data[:1000], backend=backend))
    assert (np.diff([region.volume for region in found]) < 0).all()
    race.note("All levels: 2,000 over 1,000 rows", f"{large:.3f} s; {small:.3f} s", large / small)


def test_adding_a_point_beside_starting_afresh(race, backend):
    pool = sample("normal", 5200, 2)
    current, points = DynamicDepth(pool[:5000], backend=backend), iter(pool[5000:])
    race.ours(lambda: (current.add(next(points)), current.depths), rounds=60)
    fresh, theirs = race.other(lambda: halfspace_depth(current.data, backend=backend), rounds=15)
    assert current.depths.tolist() == fresh.tolist()
    race.faster("DynamicDepth.add (mean of 60)", race.benchmark.stats.stats.mean, "afresh", theirs, 5)


def test_a_frame_of_a_million_points(race, backend):
    from gpudepth.render.context import canvas, headless_context
    from gpudepth.render.explorer import Explorer
    from gpudepth.render.picture import Choice
    from gpudepth.render.screen import Screen, plot_box
    from gpudepth.scene.points import Points

    def mean_frame(n):
        """Pans and zooms as a hand would, with the viewer's background work running beside the frames."""
        points = Points.of(sample("normal", n, 2), backend=backend)
        explorer = Explorer(points, Choice(), plot_box(1280, 760), lambda: None)
        while explorer.is_busy:
            time.sleep(0.1)
        with headless_context() as context, canvas(context, 1280, 760) as target:
            screen, start = Screen(context), 0.0
            for frame in range(-10, 120):
                start = time.perf_counter() if frame == 0 else start
                explorer.pan(np.array([2.0, 1.0])) if frame % 2 else explorer.zoom(1.01, np.array([500.0, 350.0]))
                screen.draw(target, explorer)
                context.finish()
            seconds = (time.perf_counter() - start) / 120
            assert min(target.read()) < 255
        assert explorer.is_sharp
        return seconds

    small, large = mean_frame(10_000), race.benchmark.pedantic(mean_frame, [1_000_000])
    race.note("A frame: 1,000,000 over 10,000 points", f"{large:.4f} s; {small:.4f} s", large / small, at_most=2)


@pytest.mark.parametrize(("n", "least"), [(50_000, 3), (250_000, 15)])
def test_planar_depth_in_groups_beside_one_by_one(race, backend, n, least):
    """So few queries are taken one by one. Their time is scaled to all the rows."""
    data, m = sample("normal", n, 2), 1400
    found, ours = race.ours(lambda: halfspace_depth(data, method="exact", backend=backend), rounds=1)
    expected, theirs = race.other(lambda: halfspace_depth(data, data[:m], method="exact", backend=backend))
    assert found[:m].tolist() == expected.tolist()
    race.faster(f"Exact planar depth of {n:,}", ours, "one query at a time", theirs * n / m, least)


@pytest.mark.parametrize("kind", ["lognormal", "Cauchy", "tied", "3 clusters"])
def test_planar_depth_of_other_shapes(race, backend, kind):
    data, normal = sample(kind, 100_000, 2), sample("normal", 100_000, 2)
    found, ours = race.ours(lambda: halfspace_depth(data, method="exact", backend=backend), rounds=1)
    _, usual = race.other(lambda: halfspace_depth(normal, method="exact", backend=backend), rounds=1)
    assert found[:99].tolist() == halfspace_depth(data, data[:99], method="exact").tolist()
    race.note(f"Exact planar depth of 100,000: {kind} over normal", f"{ours:.2f} s; {usual:.2f} s", ours / usual)


@pytest.mark.parametrize(("slope", "decimals"), [(1, 15), (0.3, 4), (0.3, None)])
def test_planar_depth_with_a_heavy_line(race, backend, slope, decimals):
    normal = sample("normal", 100_000, 2)
    data = normal.astype(np.float64)
    data[::3, 1] = slope * data[::3, 0]
    data = data if decimals is None else data.round(decimals)
    found, ours = race.ours(lambda: halfspace_depth(data, method="exact", backend=backend), rounds=1)
    _, usual = race.other(lambda: halfspace_depth(normal, method="exact", backend=backend), rounds=1)
    assert found[:99].tolist() == halfspace_depth(data, data[:99], method="exact").tolist()
    title = f"Exact planar depth of 100,000: a third at slope {slope}, {decimals or 'all'} decimals, over normal"
    race.note(title, f"{ours:.2f} s; {usual:.2f} s", ours / usual, at_most=4)


def test_planar_depth_of_a_million(race, backend):
    data = sample("normal", 1_000_000, 2)
    found = race.benchmark.pedantic(lambda: halfspace_depth(data, method="exact", backend=backend))
    assert found[:99].tolist() == halfspace_depth(data, data[:99], method="exact").tolist()
    race.remark("Exact planar depth of 1,000,000", f"{race.benchmark.stats.stats.min:.0f} s")
