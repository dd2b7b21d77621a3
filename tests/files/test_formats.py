"""Every format gives the result of the clean CSV file, going in and coming out."""

import bz2
import gzip
import io
import json
import pickle
import tracemalloc
import zipfile
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr

from gpudepth import InputError, functional_depth, halfspace_depth
from gpudepth.files import ReadOptions, read_dataset, spool

VALUES = np.random.default_rng(0).integers(0, 12, (40, 2)) / 10
FRAME = pd.DataFrame({"name": [f"n{k}" for k in range(40)], "x": VALUES[:, 0], "y": VALUES[:, 1]})
DEPTHS = halfspace_depth(VALUES).tolist()
FIELDS = xr.DataArray(np.random.default_rng(1).normal(size=(3, 9, 4)), {"run": np.arange(9) + 1}, ("lat", "run", "lon"))


def workbook(path, rows, first_sheet=()):
    book = openpyxl.Workbook()
    book.active.append(first_sheet)
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save(path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["group/table"], file["title"], file["steps"] = VALUES, "text", np.arange(3)


def parts(path):
    Path(path).mkdir()
    for k in range(20):
        FRAME[2 * k : 2 * k + 2].to_parquet(f"{path}/part.{k:02}.parquet", index=False)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", FRAME.to_csv(index=False))


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


TABLE = xr.Dataset({"table": (("row", "column"), VALUES)}, {"column": ["x", "y"]})
WRITERS = {
    "a.xlsx": lambda path: FRAME.to_excel(path),
    "title.xlsx": lambda path: workbook(
        path, [["A title"], [], *([None, *row] for row in [FRAME.columns, *FRAME.values])], ["notes"]
    ),
    "a.parquet": lambda path: FRAME.set_index(np.arange(40) ** 2).to_parquet(path, row_group_size=7),
    "mixed.parquet": lambda path: FRAME.astype({"x": np.float32}).to_parquet(path),
    "decimal.parquet": lambda path: pq.write_table(
        pa.table({name: [Decimal(str(value)) for value in FRAME[name]] for name in "xy"}), path
    ),
    "parts": parts,
    "a.npy": lambda path: np.save(path, np.asfortranarray(VALUES).astype(">f8")),
    "a.npy.gz": lambda path: Path(path).write_bytes(gzip.compress(saved(lambda file: np.save(file, VALUES)))),
    "a.csv.bz2": lambda path: Path(path).write_bytes(bz2.compress(FRAME.to_csv().encode())),
    "a.zip": zipped,
    "a.npz": lambda path: np.savez_compressed(path, table=np.asfortranarray(VALUES), names=np.array([{}]), k=3),
    "columns.npz": lambda path: np.savez(path, x=VALUES[:, 0].astype(np.float32), y=VALUES[:, 1]),
    "a.h5": hdf5,
    "a.nc": lambda path: TABLE.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: TABLE.to_netcdf(path, engine="scipy"),
    "columns.nc": lambda path: FRAME.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "a.zarr": lambda path: zarr.create_array(path, data=VALUES, chunks=(7, 1)),
    "group.zarr": lambda path: TABLE.drop_vars("column").to_zarr(path, consolidated=False),
    "old.zarr": lambda path: TABLE.to_zarr(path, zarr_format=2),
}


def depths_of(out):
    return pd.read_csv(io.StringIO(out), converters={"depth": float})["depth"].tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_depths_of_the_clean_file(run, name):
    WRITERS[name](name)
    status, out, err = run(f"depth {name} -q")
    assert status == 0, err
    assert depths_of(out) == DEPTHS
    lazy = pickle.loads(pickle.dumps(read_dataset(name, ReadOptions(is_lazy=True)).values))
    assert lazy[5:17, 1:].tolist() == VALUES[5:17, 1:].tolist()


def test_every_format_is_read_from_s3_and_results_go_there(run, s3):
    for name in (
        "a.xlsx",
        "a.parquet",
        "parts",
        "a.npy",
        "a.npz",
        "a.nc",
        "classic.nc",
        "a.h5",
        "group.zarr",
        "a.csv.bz2",
    ):
        WRITERS[name](name)
        s3.put(name, f"bucket/{name}", recursive=True)
        assert run(f"depth s3://bucket/{name} -o s3://bucket/out.csv -q")[2] == ""
        assert depths_of(s3.cat("bucket/out.csv").decode()) == DEPTHS
    assert run("depth a.npy -o s3://bucket/out.zarr -q")[0] == 0
    assert zarr.open_group("s3://bucket/out.zarr", mode="r")["depth"][:].tolist() == DEPTHS
    assert "s3://bucket/none.csv: No such file" in run("depth s3://bucket/none.csv")[2]


def test_boxes_of_a_remote_npy_file_are_fetched_alone(s3):
    values = np.random.default_rng(0).normal(size=(3, 100, 101))
    s3.pipe("bucket/a.npy", saved(lambda file: np.save(file, values)))
    lazy = read_dataset("s3://bucket/a.npy", ReadOptions(is_lazy=True, are_curves=True)).values
    for box in (np.s_[1:, 5:7, 3:9], np.s_[:2, 1:]):
        assert lazy[box].tolist() == values[box].tolist()


@pytest.mark.parametrize("name", ["f.nc", "f.zarr"])
def test_an_ensemble_is_chosen_by_variable_and_dimension_and_unpacked(run, name):
    fields = xr.Dataset({"heat": FIELDS.round(2).rename(run="case"), "wind": -(FIELDS.rename(run="case") ** 2)})
    fields.heat[0, 0, 0] = np.nan
    encoding = {"heat": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}}
    fields.to_netcdf(name, encoding=encoding) if name == "f.nc" else fields.to_zarr(
        name, encoding=encoding, zarr_format=2
    )
    assert "the variables heat, wind; choose with --variable" in run(f"curves {name}")[2]
    assert "its dimensions are lat, case, lon" in run(f"curves {name} --variable heat --dim member")[2]
    assert "row 1, column 1, 1: the value is NaN" in run(f"curves {name} --variable heat --dim case")[2]
    out = run(f"curves {name} --variable heat --dim case --omit-missing")[1]
    assert out.startswith("case,depth,outlier\n1,")
    assert depths_of(out) == functional_depth(fields.heat, dim="case", nan_policy="omit").values.tolist()
    both = fields.to_dataarray().transpose("case", ..., "variable")
    out = run(f"curves {name} --variable heat,wind --dim case --omit-missing")[1]
    assert depths_of(out) == functional_depth(both, domain_ndim=2, nan_policy="omit").values.tolist()


def test_a_dimension_that_is_named_like_members_is_taken_for_them(run):
    FIELDS.to_dataset(name="heat").to_netcdf("f.nc")
    assert depths_of(run("curves f.nc")[1]) == functional_depth(FIELDS, dim="run").values.tolist()


def test_faults_in_a_workbook_and_in_parquet_have_their_place(run):
    workbook("a.xlsx", [["x", "y"], [1, 2], [3, "high"], [5, 6.5]])
    assert "a.xlsx: row 2 (line 3), column 'y': 'high' is not a number" in run("depth a.xlsx")[2]
    assert "there is no sheet 'b'; the sheets are Sheet, data" in run("depth a.xlsx --sheet b")[2]
    with pd.ExcelWriter("two.xlsx") as book:
        FRAME[:3].to_excel(book, sheet_name="summary"), FRAME.to_excel(book, sheet_name="data")
    assert "summary, data hold numbers; choose one with --sheet" in run("depth two.xlsx")[2]
    workbook("a.xlsx", [["x"], [1.234], ["2,5"], ["0,25"]])
    assert read_dataset("a.xlsx", ReadOptions()).values.ravel().tolist() == [1.234, 2.5, 0.25]
    pd.DataFrame({"x": pd.array([1, None, 3], "Int64")}).to_parquet("a.parquet")
    assert "row 2, column x: the value is NaN or missing" in run("depth a.parquet")[2]
    assert run("depth a.parquet --drop-missing")[1] == 'depth\n0.5\n""\n0.5\n'


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(lambda file: np.lib.format.write_array_header_1_0(file, header)) + bytes(64)


def claiming_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", npy_header((10**9, 1000)))


def claiming_hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (10**9, 100), "f8", **options)


def cut(name):
    return lambda path: (WRITERS[name](name), Path(path).write_bytes(Path(name).read_bytes()[:-300]))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: Path(path).write_bytes(npy_header((10**9, 1000))), "shorter than its header says"),
        (lambda path: Path(path).write_bytes(gzip.compress(npy_header((10**9, 1000)))), "shorter than its header"),
        (lambda path: Path(path).write_bytes(npy_header((2**40, 2))), "rows; the limit is 1,073,741,824"),
        (lambda path: Path(path).write_bytes(npy_header((2, 2**30))), "columns; the limit is 1,048,576"),
        (claiming_npz, "shorter than its header says"),
        (claiming_hdf5, "holds less than 1%"),
        (lambda path: claiming_hdf5(path, chunks=(10, 10)), "holds less than 1%"),
        (lambda path: zarr.create_array(path, shape=(10**9, 100), chunks=(1, 1), dtype="f8"), "holds less than 1%"),
        (lambda path: Path(path).write_bytes(pickle.dumps(VALUES)), "a pickle, which is never loaded"),
        *((cut(name), "not a usable") for name in ("a.xlsx", "a.parquet", "a.nc", "classic.nc", "a.npz")),
    ],
)
def test_a_file_that_claims_more_than_it_holds_is_refused_in_little_memory(run, write, message):
    write("file")
    read_dataset(str(WRITERS["a.nc"]("warm.nc") or "warm.nc"), ReadOptions())
    tracemalloc.start()
    with pytest.raises(InputError, match=f"^file.*{message}"):
        read_dataset("file", ReadOptions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_long_table_goes_to_a_temporary_file(run, monkeypatch):
    monkeypatch.setattr(spool, "MOST_BYTES_IN_MEMORY", 100)
    FRAME.to_csv("a.csv")
    values = read_dataset("a.csv", ReadOptions()).values
    assert isinstance(values, np.memmap)
    assert values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.json", lambda path: pd.DataFrame(json.loads(Path(path).read_text()))),
        ("out.parquet", pd.read_parquet),
        ("out.tsv", lambda path: pd.read_csv(path, sep="\t")),
        ("out.csv.gz", pd.read_csv),
        ("out.zarr", lambda path: xr.open_zarr(path).to_dataframe()),
    ],
)
def test_results_are_written_in_the_format_of_their_name(run, name, read):
    Path("a.csv").write_text("name,x\na,1\nb,NA\nc,2\n")
    for _ in range(2):
        assert run(f"depth a.csv --drop-missing -q -o {name}")[0] == 0
    found = read(name)
    assert found["name"].tolist() == ["a", "b", "c"]
    assert found["depth"].fillna(-1).tolist() == [0.5, -1, 0.5]
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", name]


def test_a_store_that_is_not_ours_is_not_replaced(run):
    WRITERS["a.zarr"]("a.zarr"), WRITERS["a.npy"]("a.npy")
    assert "is no result of gpudepth" in run("depth a.npy -o a.zarr")[2]
    assert "would replace the input" in run("depth a.zarr -o a.zarr/out.zarr")[2]
    assert zarr.open_array("a.zarr")[:].tolist() == VALUES.tolist()


def test_labels_stay_text_in_a_spreadsheet_and_in_a_plot(run):
    Path("a.csv").write_text("=a,x\n=1+1,1\n@b,2\n-5,3\n-c,4\nd,5\n")
    assert [line.split(",")[0] for line in run("depth a.csv")[1].split()] == ["'=a", "'=1+1", "'@b", "-5", "'-c", "d"]
    FRAME.assign(name="$a_{<$", x=FRAME.x + 50 * (FRAME.index == 3)).rename(columns={"y": "$^$"}).to_csv(
        "b.csv", index=False
    )
    assert run("bagplot b.csv -o b.svg")[0] == 0
    assert "$a_{&lt;$" in Path("b.svg").read_text()
