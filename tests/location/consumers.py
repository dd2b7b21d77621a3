"""For each consumer of a depth, a check that it agrees with that depth's own function."""

from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gpudepth
from gpudepth import learn
from gpudepth.cli import main
from gpudepth.location.depths import DEPTHS

RANDOM = np.random.default_rng(0)
DATA, POINTS = RANDOM.normal(size=(24, 2)).round(3), RANDOM.normal(size=(5, 2)).round(3) / 2


def own(name, *arguments, **options):
    return getattr(gpudepth, f"{name}_depth")(*arguments, **options)


def command(name):
    np.savetxt("data.csv", DATA, "%.3f", ",")
    assert main(f"depth data.csv --depth {name} -o out.csv -q".split()) == 0
    assert_allclose(np.loadtxt("out.csv", skiprows=1), own(name, DATA))


def batch(name):
    np.save("data.npy", DATA)
    assert main(f"batch depth data.npy out.zarr --depth {name} --shard 0/1 -q".split()) == 0
    assert_allclose(xr.open_zarr("out.zarr").depth, own(name, DATA))
    assert not Path("out.zarr/unfinished").exists()


def dask(name):
    assert_allclose(own(name, da.from_array(DATA, chunks=(7, 2)), POINTS), own(name, DATA, POINTS))


def grid(name):
    pixels = gpudepth.depth_grid(DATA, (4, 5), depth=name, extent=(-1, 1, -1, 1), directions=4000)
    expected = own(name, DATA, np.dstack(np.meshgrid(pixels.x, pixels.y)).reshape(-1, 2))
    assert_allclose(pixels.values.ravel(), expected, atol=1e-3)


def curves(name):
    values = np.stack([DATA, DATA[::-1] ** 3, DATA * [1, -2]], axis=1)
    for channels in (values, values[:, :, :1]):
        expected = np.mean([own(name, channels[:, t]) for t in range(3)], axis=0)
        for array in (channels, da.from_array(channels)):
            assert_allclose(gpudepth.functional_depth(array, depth=name, method="exact"), expected)


def median(name):
    for rows in (DATA, DATA[:, :1]):
        deepest = gpudepth.median(rows, depth=name)
        assert deepest.depth >= own(name, rows).max() - 1e-9
        if name != "simplicial":  # its median is a crossing of two lines, which rounding moves off them
            assert_allclose(own(name, rows, deepest.point[None]), deepest.depth, 1e-6)


def estimators(name):
    options = {"whiten": True} if DEPTHS[name].needs_scaling else {}
    features = learn.DepthTransformer(name, **options).fit(DATA).transform(POINTS)[:, 0]
    assert_allclose(features, own(name, DATA, POINTS, **options), atol=0.005)  # a fit takes random directions
    assert learn.DepthOutlierDetector(name).fit(DATA).predict([[50, 50]]).tolist() == [-1]
    classifier = learn.DDClassifier(name).fit(np.vstack([DATA, DATA + 9]), np.repeat([0, 1], len(DATA)))
    assert classifier.predict([[0, 0], [9, 9]]).tolist() == [0, 1]


def clusters(name):
    assert_allclose(learn.k_medoids(DATA, 1, depth=name).depths, own(name, DATA))


def comparisons(name):
    ax = gpudepth.plot.dd_plot(DATA, POINTS, depth=name, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_xdata(), own(name, DATA))
    assert gpudepth.scale_curve(DATA, [0.5, 1], depth=name).volumes.argmax() == 1


CONSUMERS = [command, batch, dask, grid, curves, median, estimators, clusters, comparisons]
