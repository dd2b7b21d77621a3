"""Regions, grids, medians and bagplots."""

import numpy as np

import gpudepth as gd
from benchmarks import peers
from benchmarks.wide import alternatives as plain
from benchmarks.wide.data import halves, rows, solar, then
from benchmarks.wide.row import Other, Row

_EXTENT = (0, 4, 0, 4)
_PIXELS = (np.arange(256) + 0.5) / 64


def _changed(data):
    sample, points = data
    for point in points[:20]:
        sample.add(point)
        sample.remove(point)
    return sample.depths


ROWS = [
    Row("median, plane", rows, [(150, 2), (100_000, 2)], gd.median),
    Row(
        "median, space",
        rows,
        [(200, 3), (20_000, 3), (50_000, 3)],
        gd.median,
        Other("ours, approximate", lambda data: gd.median(data, method="approximate"), None),
    ),
    Row("median, projection", rows, [(150, 3), (5000, 3)], lambda data: gd.median(data, depth="projection")),
    Row("centerpoint", rows, [(150, 3), (20_000, 3), (100_000, 3)], gd.centerpoint),
    Row("central_region", rows, [(150, 2), (20_000, 2)], gd.central_region),
    Row(
        "central_region, contains",
        then(rows, lambda data: (gd.central_region(data[:1000]), data + np.array([1.37e-4, 2.11e-5]))),
        [(150, 2), (500_000, 2)],
        lambda data: data[0].contains(data[1]),
        Other("SciPy's ConvexHull", lambda data: plain.in_hull(data[0].vertices, data[1])),
    ),
    Row("depth_regions, all levels", rows, [(150, 2), (1000, 2), (20_000, 2)], gd.depth_regions),
    Row(
        "depth_regions, one level in space",
        rows,
        [(50, 3), (150, 3)],
        lambda data: gd.depth_regions(data, 10),
        Other("NumPy and Qhull", lambda data: plain.region_volume(data, 10), heeds_ties=False),
        lambda regions: regions[0].volume,
    ),
    Row(
        "geojson",
        then(rows, lambda data: gd.depth_regions(data, [0.05, 0.1, 0.3])),
        [(150, 2), (20_000, 2)],
        gd.geojson,
    ),
    Row("scale_curve", rows, [(150, 2), (5000, 2)], gd.scale_curve),
    Row("bagplot", rows, [(150, 2), (20_000, 2)], gd.bagplot),
    Row("bagplot, solar power and light", solar, [(1000,), (46_000,)], gd.bagplot),
    Row("bagdistance, plane", rows, [(150, 2), (20_000, 2)], gd.bagdistance),
    Row(
        "bagdistance, more columns",
        rows,
        [(150, 5), (200_000, 5)],
        gd.bagdistance,
        Other("ours, outlyingness", lambda data: gd.outlyingness(data, method="random"), None),
    ),
    Row(
        "depth_grid",
        rows,
        [(150, 2), (100_000, 2)],
        lambda data: gd.depth_grid(data, (256, 256), extent=_EXTENT),
        Other("NumPy, float32", lambda data: peers.numpy_grid(data, _PIXELS, _PIXELS), 0.05),
        lambda grid: grid.values,
    ),
    Row("depth_grid, projection", rows, [(150, 2), (100_000, 2)], lambda data: gd.depth_grid(data, depth="projection")),
    Row("depth_grid, zonoid", rows, [(30, 2), (150, 2)], lambda data: gd.depth_grid(data, depth="zonoid")),
    Row("DynamicDepth, start", rows, [(150, 2), (3000, 2)], lambda data: gd.DynamicDepth(data).depths),
    Row(
        "DynamicDepth, 40 changes",
        then(halves(rows), lambda samples: (gd.DynamicDepth(samples[0]), samples[1])),
        [(150, 2), (1000, 2)],
        _changed,
    ),
]
