"""What we are timed against. The package never imports any of this."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

TILE = 50


def _projections(data, directions):
    columns, directions = np.ascontiguousarray(data.T, np.float32), directions.astype(np.float32)
    return (directions[start : start + TILE] @ columns for start in range(0, len(directions), TILE))


def numpy_halfspace(data, directions):
    """float32, one argsort a direction. It ignores ties."""
    n = len(data)
    places = np.arange(1, n + 1, dtype=np.int32)
    lighter, counts, best = np.minimum(places, places[::-1]), np.empty(n, np.int32), np.full(n, n, np.int32)
    for tile in _projections(data, directions):
        for values in tile:
            counts[np.argsort(values)] = lighter
            np.minimum(best, counts, out=best)
    return best / n


def numpy_projection(data, directions):
    """float32, `median` over tiles of directions."""
    worst = np.zeros(len(data), np.float32)
    for tile in _projections(data, directions):
        deviations = np.abs(tile - np.median(tile, axis=1, keepdims=True))
        deviations /= np.median(deviations, axis=1, keepdims=True)
        np.maximum(worst, deviations.max(axis=0), out=worst)
    return 1 / (1 + worst)


def numpy_grid(data, x, y, directions=256):
    """float32, `sort` and `searchsorted` for each direction. It ignores ties."""
    n, columns = len(data), np.ascontiguousarray(data.T, np.float32)
    x, y = x.astype(np.float32), y.astype(np.float32)[:, None]
    best = np.full((len(y), len(x)), n)
    for angle in np.arange(directions, dtype=np.float32) * np.float32(np.pi / directions):
        cos, sin = np.cos(angle), np.sin(angle)
        below = np.searchsorted(np.sort(cos * columns[0] + sin * columns[1]), cos * x + sin * y)
        np.minimum(best, np.minimum(below, n - below), out=best)
    return best / n


def in_r(package, expression, x, rounds=2):
    """The value of an expression of the matrix x, and its least time. R's start and the files are not timed."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        pytest.skip(f"needs R and its package {package} (Debian: r-cran-{package})")
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(x, float).tofile(Path(folder, "x"))
        script = f"""suppressMessages(library({package}))
            x <- matrix(readBin("x", "double", {x.size}), ncol = {x.shape[1]}, byrow = TRUE)
            seconds <- Inf
            for (round in 1:{rounds}) seconds <- min(seconds, system.time(value <- {expression})[["elapsed"]])
            writeBin(c(seconds, as.double(value)), "value")"""
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        seconds, *value = np.fromfile(Path(folder, "value"))
    return np.array(value), seconds


def numpy_one_pass_count(data, queries):
    """float32: the rows beyond each query, on its own direction alone. No search can take less than one such pass."""
    rows, points = data.astype(np.float32), queries.astype(np.float32)
    tiles = np.array_split(points, 1 + len(points) // 32)
    return np.concatenate(
        [np.count_nonzero(tile @ rows.T >= (tile * tile).sum(axis=1)[:, None], axis=1) for tile in tiles]
    )


def numpy_channels(curves, directions, depth):
    """float32: at each grid point, one product and then `argsort` or `median`. It ignores ties."""
    n, directions, total = len(curves), directions.astype(np.float32), 0
    places = np.arange(1, n + 1, dtype=np.int32)
    lighter, counts = np.minimum(places, places[::-1])[None], np.empty((len(directions), n), np.int32)
    for rows in curves.astype(np.float32).swapaxes(0, 1):
        values = directions @ rows.T
        if depth == "halfspace":
            np.put_along_axis(counts, np.argsort(values, axis=1), lighter, axis=1)
            total += counts.min(axis=0) / n
        else:
            values = np.abs(values - np.median(values, axis=1, keepdims=True))
            total += 1 / (1 + (values / np.median(values, axis=1, keepdims=True)).max(axis=0))
    return total / curves.shape[1]
