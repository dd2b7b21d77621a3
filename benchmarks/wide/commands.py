"""The commands, from a file to a file. They run in this process, so the start of Python has a row of its own."""

import subprocess
import sys
from itertools import count

import numpy as np

from benchmarks.wide import alternatives as plain
from benchmarks.wide.data import curves, rows, then
from benchmarks.wide.row import Other, Row
from gpudepth.cli import main

_OUTPUTS = count()


def _as_csv(values):
    import pyarrow
    from pyarrow import csv

    csv.write_csv(pyarrow.table({f"x{k}": column for k, column in enumerate(values.T)}), "input.csv")
    return "input.csv"


def _as_npy(values):
    np.save("input.npy", values)
    return "input.npy"


def _command(line):
    """Returns a job that runs the line, with the input as IN and a fresh name as OUT, and returns its last word."""

    def run(path):
        words = line.replace("IN", path).replace("OUT", f"output-{next(_OUTPUTS)}").split()
        assert main(words) == 0
        return words[-1]

    return run


def _depths_in(path):
    from pyarrow import csv

    return csv.read_csv(path)["depth"].to_numpy()


def _with_pyarrow(depth):
    def run(path):
        import pyarrow
        from pyarrow import csv

        depths = depth(np.column_stack([column.to_numpy() for column in csv.read_csv(path).columns]))
        csv.write_csv(pyarrow.table({"depth": depths}), "plain.csv")
        return depths

    return run


def _python(*arguments):
    return lambda path: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


_TABLE, _ROWS, _CURVES = then(rows, _as_csv), then(rows, _as_npy), then(curves, _as_npy)
_PLANE = [(150, 2), (20_000, 2)]

ROWS = [
    Row("gpudepth depth", _TABLE, [(150, 2), (10_000, 2)], _command("depth IN -o OUT.csv")),
    Row(
        "gpudepth depth, Mahalanobis",
        _TABLE,
        [(150, 3), (2_000_000, 3)],
        _command("depth IN --depth mahalanobis -o OUT.csv"),
        Other("NumPy and pyarrow", _with_pyarrow(plain.mahalanobis)),
        _depths_in,
    ),
    Row(
        "gpudepth depth, to JSON",
        _TABLE,
        [(150, 3), (200_000, 3)],
        _command("depth IN --depth mahalanobis -o OUT.json"),
    ),
    Row(
        "gpudepth depth, in a new process",
        _TABLE,
        [(150, 2)],
        _python("-m", "gpudepth", "depth", "input.csv"),
        Other("Python, and pandas to read", _python("-c", "import pandas; pandas.read_csv('input.csv')"), None),
    ),
    Row("gpudepth outliers", _TABLE, [(150, 4), (30_000, 4)], _command("outliers IN -o OUT.csv")),
    Row("gpudepth curves", then(curves, _as_csv), [(50, 100), (2000, 200)], _command("curves IN -o OUT.csv")),
    Row("gpudepth median", _TABLE, _PLANE, _command("median IN")),
    Row("gpudepth contours", _TABLE, _PLANE, _command("contours IN -o OUT.png")),
    Row("gpudepth bagplot", _TABLE, _PLANE, _command("bagplot IN -o OUT.png")),
    Row("gpudepth view", _TABLE, _PLANE, _command("view IN -o OUT.html")),
    Row("gpudepth fit", _TABLE, _PLANE, _command("fit IN --y x1 --x x0")),
    Row(
        "gpudepth batch depth",
        _ROWS,
        [(150, 5), (50_000, 5)],
        _command("batch depth IN OUT.zarr --method random --shard 0/1"),
    ),
    Row("gpudepth batch curves", _CURVES, [(50, 100), (200, 20_000)], _command("batch curves IN OUT.zarr --shard 0/1")),
    Row("gpudepth batch curves, on a cluster", _CURVES, [(200, 20_000)], _command("batch curves IN OUT.zarr")),
    Row(
        "gpudepth batch status",
        then(_CURVES, _command("batch curves --shard 0/2 IN OUT.zarr")),
        [(50, 100), (200, 20_000)],
        _command("batch status IN"),
    ),
    Row("gpudepth selftest", lambda kind, n: str(n), [(200,)], _command("selftest --rows IN --directions 8")),
]
