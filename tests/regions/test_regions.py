import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpudepth import InputError, centerpoint, central_region, configure, depth_regions, geojson, halfspace_depth, median
from gpudepth.regions import contours
from tests import oracle
from tests.samples import SHAPES, lattice, shaped, typed

SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2]]


def rounded(corners):
    return sorted([float(x), float(y)] for x, y in corners)


@settings(max_examples=50)
@given(
    lattice(2, most=7, span=2),
    st.sampled_from([lambda a: a, lambda a: typed(a + 10**10, -1), lambda a: a / 3 * [1e-150, 1]]),
)
def test_regions_and_median_match_the_oracle(fast_backend, whole, convert):
    data = convert(whole)
    expected, found = oracle.regions(data), depth_regions(data, backend=fast_backend)
    assert [sorted(region.vertices.tolist()) for region in found] == [rounded(corners) for corners in expected]
    assert [region.volume for region in found] == pytest.approx(
        [float(oracle.area_and_centroid(c)[0]) for c in expected], rel=1e-14, abs=0
    )
    centre = median(data, backend=fast_backend)
    assert centre.point == pytest.approx(
        [float(value) for value in oracle.area_and_centroid(expected[-1])[1]], rel=1e-14, abs=1e-17
    )
    assert centre.depth == len(expected) / len(data)
    assert centre.exact


@pytest.mark.parametrize("kind", ["normal", "tied", "flat"])
def test_every_back_end_gives_the_same_corners(backend, kind):
    data = shaped(kind, 70, 2)
    ours, plain = (depth_regions(data, [2, 20, 60], backend=name) for name in (backend, "cpu"))
    assert [region.vertices.tolist() for region in ours] == [region.vertices.tolist() for region in plain]


def near_line(n):
    x = np.random.default_rng(0).normal(size=n)
    return np.column_stack([x, x / 3 + 1])


@pytest.mark.parametrize("kind", [*SHAPES, "near a line", "circle"])
def test_a_region_holds_exactly_the_points_that_are_that_deep(kind):
    n, angles = 500, np.arange(500) * 2 * np.pi / 500
    special = {"near a line": near_line(n), "circle": np.column_stack([np.cos(angles), np.sin(angles)])}
    data = special[kind] if kind in special else shaped(kind, n, 2)
    for region in depth_regions(data, [1, 2, 17, 100, 210, 240]):
        corners = region.vertices
        beside = [np.nextafter(corners, side) for side in (np.inf, -np.inf)]
        points = np.vstack([data, corners, *beside, (corners + np.roll(corners, 1, axis=0)) / 2])
        counts = np.rint(halfspace_depth(data, points) * n)
        assert region.contains(points).tolist() == (counts >= region.level).tolist()


@pytest.mark.parametrize("kind", SHAPES)
def test_an_approximate_region_holds_the_exact_one(kind):
    data = shaped(kind, 400, 2)
    levels = [1, 30, 150]
    for exact, outer in zip(
        depth_regions(data, levels), depth_regions(data, levels, method="approximate"), strict=True
    ):
        assert exact.exact
        assert not outer.exact
        assert all(outer._shape.polygon.holds(corner) for corner in exact._shape.polygon.corners)
        assert kind not in ("normal", "correlated", "rounded") or outer.volume < 1.03 * exact.volume


def test_levels_are_counts_or_shares_in_decimals_and_keep_their_order():
    data = shaped("normal", 100, 2)
    found = depth_regions(data, [0.07, 3, 0.001, 3.0, 1000])
    assert [region.level for region in found] == [7, 3, 1, 3, 1000]
    assert found[-1].vertices.shape == (0, 2)
    assert found[-1].volume == 0
    assert found[-1].contains([0, 0]).tolist() == [False]
    assert depth_regions(data, 0.25)[0].level == 25
    assert depth_regions(data, []) == []


def test_auto_is_exact_while_the_work_is_bounded():
    data = shaped("normal", 50_000, 2)
    assert depth_regions(data, 100)[0].exact
    assert not depth_regions(data, range(1, 42))[0].exact


def test_regions_are_the_same_in_little_memory():
    data = shaped("rounded", 500, 2)
    with configure(memory="64KiB", threads=3):
        tight = depth_regions(data, [5, 100])
    assert [r.vertices.tolist() for r in tight] == [r.vertices.tolist() for r in depth_regions(data, [5, 100])]


@pytest.mark.parametrize("most_ranked", [10_000, 10])
@pytest.mark.parametrize("kind", ["normal", "tied", "half equal"])
def test_the_central_region_is_the_smallest_that_holds_its_share(kind, most_ranked, monkeypatch):
    monkeypatch.setattr(contours, "_MOST_ROWS_TO_RANK", most_ranked)
    data = shaped(kind, 2000, 2)
    counts = np.rint(halfspace_depth(data) * 2000)
    for share in (0.001, 0.5, 1):
        level = central_region(data, share).level
        assert (counts >= level).mean() >= share > (counts > level).mean()


@pytest.mark.parametrize("kind", SHAPES)
def test_a_centerpoint_is_deep_enough_and_no_deeper_than_the_median(kind):
    data = shaped(kind, 300, 2)
    centre, near, deepest = centerpoint(data), median(data, method="approximate"), median(data)
    assert 1 / 3 <= centre.depth <= deepest.depth >= near.depth
    assert near.exact == (kind == "flat")  # a line has one method
    assert not len(depth_regions(data, round(deepest.depth * 300) + 1)[0].vertices)


def test_the_median_of_a_line_and_of_many_dimensions():
    assert median([0.1, 0.2, 0.7, 0]).point == 0.15
    assert median([0.1, 0.2, 0.7, 0]).depth == 0.5
    assert median(np.float32([0.1, 0.1, 0.7])).depth == 2 / 3
    found = median(shaped("normal", 2000, 4) + 5)
    assert not found.exact
    assert found.depth > 0.44
    assert np.abs(found.point - 5).max() < 0.1


def test_geojson_has_each_kind_of_shape():
    shapes = [*depth_regions(SQUARE, [1, 2, 3]), *depth_regions([[0, 0], [1, 1]], 1)]
    geometries = [feature["geometry"] for feature in json.loads(json.dumps(geojson(shapes)))["features"]]
    assert [geometry and geometry["type"] for geometry in geometries] == ["Polygon", "Point", None, "LineString"]
    ring = geometries[0]["coordinates"][0]
    assert ring[0] == ring[-1]
    assert oracle.area_and_centroid(ring[:-1])[0] == 4


def test_contains_keeps_labels():
    frame = pd.DataFrame([[0, 0], [4, 0], [0, 1]], columns=["a", "b"])
    found = depth_regions(frame, 1)[0].contains(pd.DataFrame({"b": [0, 3], "a": [3, 0]}, index=["in", "out"]))
    assert found.to_dict() == {"in": True, "out": False}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: central_region(np.eye(3)), "2 columns, not 3"),
        (lambda: depth_regions([[0, np.nan]]), "NaN at row 0, column 1"),
        *[
            (lambda level=level: depth_regions(SQUARE, level), "a level must be")
            for level in (0, -1, 1.5, np.nan, "a", [True])
        ],
        (lambda: depth_regions(SQUARE, 1)[0].contains([[0, np.inf]]), "infinity at row 0"),
        (lambda: central_region(SQUARE, 0), "share must be"),
        (lambda: median(np.eye(3), depth="simplicial", method="exact"), "at most 2 columns"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
