"""Depths of points, references, and tests."""

from operator import attrgetter

import numpy as np

import gpudepth as gd
from benchmarks import peers
from benchmarks.wide import alternatives as plain
from benchmarks.wide.data import column, directions, frame, halves, rows, then, unlike_halves
from benchmarks.wide.row import Other, Row


def _over_directions(function, **options):
    return lambda data: function(data, directions=directions(data.shape[1]), **options)


def _in_groups(data):
    return data, np.arange(len(data)) // 40


def _fitted(samples):
    return gd.Reference(samples[0]), samples[1][:100]


def _saved(data):
    gd.Reference(data).save("reference.npz")
    return "reference.npz"


def _configured(_):
    with gd.configure(time_limit=60):
        pass


ROWS = [
    Row("halfspace_depth, plane", rows, [(150, 2), (10_000, 2)], gd.halfspace_depth),
    Row("halfspace_depth, space", rows, [(150, 3), (2000, 3)], gd.halfspace_depth),
    Row("halfspace_depth, many columns", rows, [(150, 10), (2000, 20)], gd.halfspace_depth),
    Row(
        "halfspace_depth, given directions",
        rows,
        [(150, 5), (50_000, 10)],
        _over_directions(gd.halfspace_depth),
        Other("NumPy, float32", _over_directions(peers.numpy_halfspace), 0.02, heeds_ties=False),
    ),
    Row(
        "halfspace_depth, groups",
        then(rows, _in_groups),
        [(200, 2), (40_000, 2)],
        lambda data: gd.halfspace_depth(data[0], by=data[1]),
        Other("ours, in a loop", lambda data: np.concatenate([*map(gd.halfspace_depth, data[0].reshape(-1, 40, 2))])),
    ),
    Row(
        "least_deep",
        rows,
        [(150, 5), (200_000, 5)],
        lambda data: gd.least_deep(data, 100, directions=directions(5)),
        Other("ours, ranking all", lambda data: np.sort(gd.halfspace_depth(data, directions=directions(5)))[:100]),
        attrgetter("depth"),
    ),
    Row("projection_depth", rows, [(150, 3), (2000, 5)], gd.projection_depth),
    Row(
        "projection_depth, given directions",
        rows,
        [(150, 5), (50_000, 10)],
        _over_directions(gd.projection_depth),
        Other("NumPy, float32", _over_directions(peers.numpy_projection), 1e-4),
    ),
    Row("outlyingness", rows, [(150, 3), (2000, 5)], gd.outlyingness),
    Row("outlyingness, adjusted", rows, [(150, 3), (2000, 5)], lambda data: gd.outlyingness(data, kind="adjusted")),
    Row(
        "mahalanobis_depth", rows, [(150, 3), (1_000_000, 10)], gd.mahalanobis_depth, Other("NumPy", plain.mahalanobis)
    ),
    Row("spatial_depth", rows, [(150, 3), (3000, 3)], gd.spatial_depth, Other("NumPy", plain.spatial)),
    Row("spatial_depth, many columns", rows, [(150, 50), (2000, 768)], gd.spatial_depth, Other("NumPy", plain.spatial)),
    Row("simplicial_depth, plane", rows, [(150, 2), (3000, 2)], gd.simplicial_depth),
    Row("simplicial_depth, space", rows, [(40, 3), (2000, 3)], gd.simplicial_depth),
    Row("oja_depth", rows, [(150, 2), (2000, 2)], gd.oja_depth),
    Row(
        "zonoid_depth",
        rows,
        [(50, 2), (5000, 2)],
        gd.zonoid_depth,
        Other("SciPy's linprog", plain.zonoid, most_items=50),
    ),
    Row("zonoid_depth, more columns", rows, [(150, 8), (1000, 8)], gd.zonoid_depth),
    Row(
        "local_depth",
        rows,
        [(150, 3), (30_000, 3)],
        lambda data: gd.local_depth(data, neighbours=10),
        Other("SciPy's KDTree", lambda data: plain.local(data, 10)),
    ),
    Row(
        "peeling_depth",
        rows,
        [(150, 2), (20_000, 2)],
        gd.peeling_depth,
        Other("SciPy's ConvexHull", plain.peeling, 0.15, heeds_ties=False),
    ),
    Row(
        "medcouple",
        column,
        [(151,), (2001,), (500_000,)],
        gd.medcouple,
        Other("statsmodels", plain.medcouple, 1e-3, heeds_ties=False, most_items=2001),
    ),
    Row("depth_with", column, [(1,)], lambda _: gd.depth_with("projection", scale="iqr")),
    Row("configure", column, [(1,)], _configured),
    Row("find_outliers, table", rows, [(150, 4), (50_000, 8)], gd.find_outliers),
    Row("find_outliers, groups", frame, [(150, 4), (20_000, 4)], lambda data: gd.find_outliers(data, by="group")),
    Row("Reference, fit", rows, [(150, 3), (20_000, 5)], gd.Reference),
    Row("Reference, 100 depths", then(halves(rows), _fitted), [(150, 3), (20_000, 5)], lambda d: d[0].depth(d[1])),
    Row("Reference, 100 ranks", then(halves(rows), _fitted), [(150, 3), (5000, 5)], lambda d: d[0].rank(d[1])),
    Row("load", then(rows, _saved), [(150, 3), (20_000, 5)], gd.load),
    Row("depth_rank", halves(rows), [(150, 3), (2000, 5)], lambda samples: gd.depth_rank(*samples)),
    Row(
        "two_sample_test, points",
        unlike_halves(rows),
        [(30, 2), (100, 3)],
        lambda d: gd.two_sample_test(*d, permutations=199),
    ),
    Row("symmetry_test", rows, [(150, 2), (1000, 2)], gd.symmetry_test),
    Row("symmetry_test, space", rows, [(100, 3), (1000, 3)], lambda data: gd.symmetry_test(data, flips=99)),
    Row(
        "spatial_quantile",
        rows,
        [(150, 2), (100_000, 2)],
        lambda data: gd.spatial_quantile(data, [0.3, 0.1]),
        Other("Weiszfeld in NumPy", lambda data: plain.weiszfeld(data, [0.3, 0.1]), 1e-4, heeds_ties=False),
        np.ravel,
    ),
    Row(
        "median, spatial",
        rows,
        [(150, 3), (5000, 500)],
        lambda data: gd.median(data, depth="spatial"),
        Other("Weiszfeld in NumPy", plain.weiszfeld, 1e-5),
        attrgetter("point"),
    ),
]
