"""Tables and curves as people really have them, and the containers that they come in."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr


def _with_column(values):
    def make(random, n, d):
        table = random.normal(size=(n, d)).round(2)
        table[:, -1] = values(random, table)
        return table

    return make


def _with_fill(fill):
    def make(random, n, d):
        table = random.normal(size=(n, d)).round(2)
        table[random.integers(n), random.integers(d)] = fill
        return table

    return make


KINDS = {
    "normal": lambda random, n, d: random.normal(size=(n, d)),
    "constant": lambda random, n, d: np.full((n, d), 0.1),
    "constant column": _with_column(lambda random, table: 0.1),
    "repeated column": _with_column(lambda random, table: table[:, 0]),
    "repeated rows": lambda random, n, d: random.normal(size=(3, d)).round(1)[random.integers(0, 3, n)],
    "one row mostly": lambda random, n, d: random.normal(size=(n, d)).round(1) * (random.random((n, 1)) < 0.4) + 0.3,
    "rain column": _with_column(lambda random, table: np.maximum(0, random.normal(-0.4, 1, len(table))).round(1)),
    "rain": lambda random, n, d: np.maximum(0, random.normal(-0.2, 1, (n, d))).round(1),
    "switch column": _with_column(lambda random, table: random.random(len(table)) < 0.25),
    "switches": lambda random, n, d: 1.0 * (random.random((n, d)) < 0.4),
    "fill -9999": _with_fill(-9999),
    "fill 1e20": _with_fill(1e20),
    "fill 1e37": _with_fill(9.96921e36),
}


def awkward(kind, n, d, seed=0):
    return KINDS[kind](np.random.default_rng([seed, n, d]), n, d)


def named(table):
    return {f"c{k}": column for k, column in enumerate(table.T)}


def records(table):
    return np.rec.fromarrays(table.T, names=list(named(table)))


LABELLED = {
    "pandas": lambda table: pd.DataFrame(named(table), index=np.arange(len(table))[::-1] * 3),
    "polars": lambda table: pl.DataFrame(named(table)),
    "arrow": lambda table: pa.table(named(table)),
    "arrow batch": lambda table: pa.record_batch(named(table)),
    "records": records,
    "xarray": lambda table: xr.DataArray(table, {"column": list(named(table))}, ("row", "column")),
    "list of series": lambda table: [pd.Series(row, list(named(table))) for row in table],
}
CONTAINERS = {
    **LABELLED,
    "list": np.ndarray.tolist,
    "masked": np.ma.masked_array,
    "list of masked": lambda table: list(np.ma.masked_array(table, False)),
    "sparse": lambda table: pd.DataFrame(named(table)).astype(pd.SparseDtype(float, 0)),
    "nullable": lambda table: pd.DataFrame(named(table)).astype("Float64"),
    "arrow-backed": lambda table: pd.DataFrame(named(table)).astype("double[pyarrow]"),
}
