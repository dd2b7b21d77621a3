"""For each consumer of a depth, a check that it agrees with that depth's own function, with the same options."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gpudepth
from gpudepth import depth_with, learn
from gpudepth.cli import main
from gpudepth.location.depths import DEPTHS

RANDOM = np.random.default_rng(0)
DATA, POINTS = RANDOM.normal(size=(24, 2)).round(3), RANDOM.normal(size=(5, 2)).round(3) / 2


def own(depth, *arguments, **options):
    return getattr(gpudepth, f"{depth.name}_depth")(*arguments, **depth.options, **options)


def flags(depth):
    values = {name: value if isinstance(value, str) else json.dumps(value) for name, value in depth.options.items()}
    return ["-q", "--depth", depth.name, *(f"--depth-option={name}={value}" for name, value in values.items())]


def command(depth):
    np.savetxt("data.csv", DATA, "%.3f", ",")
    assert main(["depth", "data.csv", "-o", "out.csv", *flags(depth)]) == 0
    assert_allclose(np.loadtxt("out.csv", skiprows=1), own(depth, DATA))


def batch(depth):
    curves = np.stack([DATA, DATA[::-1]], axis=1)
    for kind, values, expected in [
        ("depth", DATA, own(depth, DATA)),
        ("curves", curves, gpudepth.functional_depth(curves, depth=depth)),
    ]:
        np.save(f"{kind}.npy", values)
        assert main(["batch", kind, f"{kind}.npy", f"{kind}.zarr", "--shard", "0/1", *flags(depth)]) == 0
        assert_allclose(xr.open_zarr(f"{kind}.zarr").depth, expected)
        assert not Path(f"{kind}.zarr/unfinished").exists()


def dask(depth):
    assert_allclose(own(depth, da.from_array(DATA, chunks=(7, 2)), POINTS), own(depth, DATA, POINTS))


def grid(depth):
    pixels = gpudepth.depth_grid(DATA, (4, 5), depth=depth, extent=(-1, 1, -1, 1), directions=4000)
    expected = own(depth, DATA, np.dstack(np.meshgrid(pixels.x, pixels.y)).reshape(-1, 2))
    assert_allclose(pixels.values.ravel(), expected, atol=1e-3)


def curves(depth):
    values, method = (
        np.stack([DATA, DATA[::-1] ** 3, DATA * [1, -2]], axis=1),
        "random" if "scale" in depth.options else "exact",
    )
    for channels in (values, values[:, :, :1])[: 1 if "location" in depth.options else 2]:
        expected = np.mean([own(depth, channels[:, t], method=method) for t in range(3)], axis=0)
        for array in (channels, da.from_array(channels)):
            assert_allclose(gpudepth.functional_depth(array, depth=depth, method=method), expected)
        assert_allclose(gpudepth.functional_depth(channels, depth=depth.name, method=method, **depth.options), expected)
        assert_allclose(gpudepth.functional_boxplot(channels, depth=depth, method=method).depth, expected)


def median(depth):
    for rows in (DATA, DATA[:, :1])[: 1 if "location" in depth.options else 2]:
        deepest, looseness = gpudepth.median(rows, depth=depth), 5e-3 if "scale" in depth.options else 1e-9
        assert deepest.depth >= own(depth, rows).max() - looseness
        if depth.name != "simplicial":  # its median is a crossing of two lines, which rounding moves off them
            assert_allclose(own(depth, rows, deepest.point[None]), deepest.depth, 1e-6, looseness)


def estimators(depth):
    plain = depth_with(depth, whiten=True) if DEPTHS[depth.name].needs_scaling else depth
    features = learn.DepthTransformer(plain).fit(DATA).transform(POINTS)[:, 0]
    assert_allclose(features, own(plain, DATA, POINTS), atol=0.005)  # a fit takes random directions
    assert learn.DepthOutlierDetector(depth).fit(DATA).predict([[50, 50]]).tolist() == [-1]
    if "location" not in depth.options:  # which would be every class's
        classifier = learn.DDClassifier(depth).fit(np.vstack([DATA, DATA + 9]), np.repeat([0, 1], len(DATA)))
        assert classifier.predict([[0, 0], [9, 9]]).tolist() == [0, 1]


def clusters(depth):
    assert_allclose(learn.k_medoids(DATA, 1, depth=depth).depths, own(depth, DATA))


def reference(depth):
    gpudepth.Reference(DATA, depth=depth).save("saved.npz")
    assert_allclose(gpudepth.load("saved.npz").depth(POINTS), own(depth, DATA, POINTS))
    assert gpudepth.depth_rank(DATA, [[0, 0], [50, 50]], depth=depth).argmin() == 1


def comparisons(depth):
    ax = gpudepth.plot.dd_plot(DATA, POINTS, depth=depth, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_xdata(), own(depth, DATA))
    assert gpudepth.scale_curve(DATA, [0.5, 1], depth=depth).volumes.argmax() == 1
    assert gpudepth.two_sample_test(DATA, 5 * DATA[::-1] + 0.1, depth=depth, permutations=9).p_value == 0.1


CONSUMERS = [command, batch, dask, grid, curves, median, estimators, clusters, reference, comparisons]
