"""What a user would write without gpudepth, with care for speed. A library is imported only when it is timed."""

from itertools import combinations

import numpy as np


def mahalanobis(rows):
    offsets = rows - rows.mean(axis=0)
    whitened = offsets @ np.linalg.cholesky(np.linalg.inv(np.cov(offsets.T)))
    return 1 / (1 + np.einsum("ij,ij->i", whitened, whitened))


def _squared_distances(rows):
    rows = rows - rows.mean(axis=0)
    lengths = np.einsum("ij,ij->i", rows, rows)
    return rows, np.maximum(0, lengths[:, None] + lengths - 2 * (rows @ rows.T))


def spatial(rows):
    rows, squares = _squared_distances(rows)
    gains = 1 / np.sqrt(np.where(squares > 1e-9, squares, np.inf))
    return 1 - np.linalg.norm(gains @ rows - gains.sum(axis=1)[:, None] * rows, axis=1) / len(rows)


def local(rows, neighbours):
    from scipy.spatial import KDTree

    return 1 / (1 + KDTree(rows).query(rows, neighbours)[0].mean(axis=1))


def peeling(rows):
    from scipy.spatial import ConvexHull

    layers, left, layer = np.zeros(len(rows)), np.arange(len(rows)), 1
    while len(left) > 8:
        corners = ConvexHull(rows[left]).vertices
        layers[left[corners]], left, layer = layer, np.delete(left, corners), layer + 1
    layers[left] = layer
    return layers / len(rows)


def zonoid(rows):
    from scipy.optimize import linprog

    ones, zeros = np.ones(len(rows)), np.zeros(rows.shape[1])
    return np.array([-linprog(-ones, A_eq=(rows - row).T, b_eq=zeros, bounds=(0, 1)).fun for row in rows]) / len(rows)


def medcouple(values):
    from statsmodels.stats.stattools import medcouple

    return medcouple(values)


def weiszfeld(rows, u=0.0):
    point = rows.mean(axis=0)
    for _ in range(500):
        offsets = rows - point
        gains = 1 / np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        step = (gains @ offsets + len(rows) * np.asarray(u)) / gains.sum()
        point = point + step
        if np.abs(step).max() < 1e-9:
            break
    return point


def region_volume(rows, level):
    """In space: the planes through three rows that cut off level - 1 others, and Qhull. It ignores ties."""
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    planes, pairs = [], np.array(list(combinations(range(len(rows)), 2)))
    for first, row in enumerate(rows[:-2]):
        offsets, own = rows - row, pairs[pairs[:, 0] > first]
        normals = np.cross(offsets[own[:, 0]], offsets[own[:, 1]])
        heights = normals @ offsets.T
        for sign, is_beyond in ((1, heights > 1e-12), (-1, heights < -1e-12)):
            found = sign * normals[np.count_nonzero(is_beyond, axis=1) == level - 1]
            planes.append(np.column_stack([found, -found @ row]))
    planes = np.vstack(planes)
    inside = np.median(rows, axis=0)
    return ConvexHull(HalfspaceIntersection(planes[planes[:, :3].any(axis=1)], inside).intersections).volume


def in_hull(vertices, points):
    from scipy.spatial import ConvexHull

    planes, tiles = ConvexHull(vertices).equations, np.array_split(points, 1 + len(points) // 2000)
    return np.concatenate([(planes[:, :-1] @ tile.T <= -planes[:, -1:]).all(axis=0) for tile in tiles]).astype(float)


def _ranks(curves):
    """Returns how many curves are below each value. It ignores ties."""
    ranks = np.empty(curves.T.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(curves.T, axis=1), np.arange(len(curves), dtype=np.int32)[None], axis=1)
    return ranks.T


def curves_halfspace(curves):
    below = _ranks(curves)
    return np.minimum(below + 1, len(curves) - below).mean(axis=1) / len(curves)


def modified_band(curves):
    below, n = _ranks(curves), len(curves)
    return ((below * (n - 1.0 - below)).mean(axis=1) + n - 1) / (n * (n - 1) / 2)


def deepest_curves(curves, count):
    return curves[np.argsort(-modified_band(curves))[:count]]


def central_band(curves):
    central = deepest_curves(curves, -(-len(curves) // 2))
    return np.array([central.min(axis=0), central.max(axis=0)])


def functional_boxplot(curves):
    """Returns the central band, and which curves leave the fence."""
    low, high = band = central_band(curves)
    return band, ((curves < low - 1.5 * (high - low)) | (curves > high + 1.5 * (high - low))).any(axis=1)


def curves_projection(curves, median=np.median, mean=np.mean):
    deviations = np.abs(curves - median(curves, axis=0))
    return mean(1 / (1 + deviations / median(deviations, axis=0)), axis=1)


def curves_mahalanobis(curves):
    offsets = np.ascontiguousarray((curves - curves.mean(axis=0)).swapaxes(0, 1))
    whitened = offsets @ np.linalg.cholesky(np.linalg.inv(offsets.mT @ offsets / (len(curves) - 1)))
    return (1 / (1 + np.einsum("tij,tij->ti", whitened, whitened))).mean(axis=0)


def curves_zonoid(curves):
    """A sort and a running sum at each grid point. It ignores ties at the ends."""
    n, total = len(curves), 0
    for values in curves.T:
        amounts = []
        for own in (values, -values):
            ordered = np.sort(own)
            sums = ordered.cumsum()
            whole = (sums / np.arange(1, n + 1)).searchsorted(own, "right").clip(1, n - 1)
            part = (whole * own - sums[whole - 1]) / (ordered[whole] - own)
            amounts.append(np.where(own < sums[-1] / n, whole + part, n))
        total += np.minimum(*amounts)
    return total / curves.size


def modal(curves):
    squares = _squared_distances(curves)[1]
    width = np.quantile(np.sqrt(squares[np.tri(len(curves), k=-1, dtype=bool)]), 0.15)
    return np.exp(squares / (-2 * width**2)).mean(axis=1)


def inclusion(masks):
    masks = masks.reshape(len(masks), -1).astype(np.float32)
    areas = masks.sum(axis=1)
    return (np.minimum(masks @ masks.sum(axis=0) / areas, masks @ (masks.T @ (1 / areas))) - 1) / len(masks)


def envelope_p_value(curves):
    below = _ranks(curves)
    folded = np.sort(np.minimum(below, len(curves) - 1 - below), axis=1)
    order = np.lexsort(folded.T[::-1])
    kept = curves[order[len(curves) // 20 :]]
    return (order.argmin() + 1) / len(curves), kept.min(axis=0), kept.max(axis=0)


def two_samples_by_modified_band(samples, permutations=999):
    """Returns the observed statistic, once all are found: by one sort, and a running sum for each. It ignores ties."""
    pooled, n, random = np.concatenate(samples), len(samples[0]), np.random.default_rng(0)
    order, ranks, statistics = np.argsort(pooled, axis=0), _ranks(pooled), []
    for deal in range(permutations + 1):
        is_first, ranked = (random.permutation(len(pooled)) if deal else np.arange(len(pooled))) < n, []
        through_first = np.take_along_axis(is_first[order].cumsum(axis=0), ranks, axis=0)
        for is_own, through in ((is_first, through_first), (~is_first, ranks + 1 - through_first)):
            below, above = through - is_own[:, None], is_own.sum() - through
            depths = -(below * (below - 1) + above * (above - 1)).sum(axis=1)
            own = np.sort(depths[is_own])
            ranked.append(
                sum(own.searchsorted(depths[~is_own], end).mean() for end in ("left", "right")) / len(own) / 2
            )
        statistics.append(min(ranked))
    return statistics[0]


def days(series):
    return series.groupby([series.index.floor("D"), series.index.hour * 60 + series.index.minute]).mean().unstack()


def scipy_slope(name, x, y):
    from scipy import stats

    return getattr(stats, name)(y, x)[0]


def quantile_regression(x, y):
    """Returns the sum of the absolute residuals."""
    from statsmodels.regression.quantile_regression import QuantReg

    return np.abs(QuantReg(y, np.column_stack([np.ones(len(y)), x])).fit(0.5).resid).sum()


def regression_depth(x, y, fits, directions=1000):
    """One `argsort` for each random direction, and a running sum for each fit. It ignores ties."""
    signs = np.sign(y - fits[:, :1] - fits[:, 1:] @ x.T).astype(np.int32)
    whitened, best = np.linalg.qr(x - x.mean(axis=0))[0].T.copy(), np.full(len(fits), len(y))
    for direction in np.random.default_rng(0).normal(size=(directions, x.shape[1])):
        sums = signs.take(np.argsort(direction @ whitened), axis=1).cumsum(axis=1)
        least = np.minimum(2 * sums.min(axis=1) - sums[:, -1], sums[:, -1] - 2 * sums.max(axis=1))
        best = np.minimum(best, (len(y) + least) // 2)
    return best / len(y)
