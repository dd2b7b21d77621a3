"""A stored array gives the same numbers whichever format holds it, and whichever way it is named."""

import base64
import bz2
import gzip
import io
import struct
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr

from gpudepth import InputError, functional_depth
from gpudepth.files import ReadOptions, read_dataset
from gpudepth.files.reading import read_unchecked

with warnings.catch_warnings(action="ignore"):  # of the NumPy that it was built with
    import netCDF4

STORED = np.array([[10, 20, 30], [40, -9999, 60], [70, 80, 900], [15, 25, 35]])
DIMS = ("member", "time")


def read(path, **options):
    return read_unchecked(path, ReadOptions(are_curves=True, **options))


def in_netcdf(form):
    def write(stored, attributes):
        with netCDF4.Dataset("a.nc", "w", format=form) as file:
            for name, length in zip(DIMS, stored.shape, strict=True):
                file.createDimension(name, length)
            variable = file.createVariable("tas", stored.dtype, DIMS, fill_value=attributes.get("_FillValue"))
            variable.set_auto_maskandscale(False)
            variable.setncatts({name: value for name, value in attributes.items() if name != "_FillValue"})
            variable[:] = stored
        return "a.nc"

    return write


def in_hdf5(stored, attributes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("group/tas", data=stored).attrs.update(attributes)
    return "a.h5"


def in_zarr(version, dims, ending):
    def write(stored, attributes):
        attributes = {name: np.asarray(value).tolist() for name, value in attributes.items()}
        options = {"dimension_names": dims} if version == 3 else {"fill_value": attributes.pop("_FillValue", None)}
        attributes |= {"_ARRAY_DIMENSIONS": dims} if version == 2 else {}
        if version == 3 and dims and isinstance(fill := attributes.get("_FillValue"), float):  # as xarray has it
            attributes["_FillValue"] = base64.b64encode(struct.pack("<d", fill)).decode()
        group = zarr.open_group("a.zarr", mode="w", zarr_format=version)
        group.create_array("tas", data=stored, attributes=attributes, **options)
        return "a.zarr" + ending

    return write


WRITERS = [in_netcdf("NETCDF4"), in_netcdf("NETCDF3_CLASSIC"), in_hdf5]
WRITERS += [in_zarr(*form, ending) for form in [(3, DIMS), (3, None), (2, DIMS)] for ending in ("", "/tas/")]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("kind", "attributes", "missing"),
    [
        ("i2", {"_FillValue": np.int16(-9999), "scale_factor": 0.5, "add_offset": 3.0}, [-9999]),
        ("f4", {"missing_value": np.float32(-9999)}, [-9999]),
        ("f4", {"missing_value": -9999.0001}, [-9999]),
        ("f8", {"_FillValue": -9999.0, "missing_value": 900.0}, [-9999, 900]),
        ("i4", {"valid_range": np.array([0, 100], "i4")}, [-9999, 900]),
        ("f4", {"valid_min": np.float32(0)}, [-9999]),
        ("i2", {"valid_max": np.int16(80), "scale_factor": 0.5}, [900]),
        ("i2", {"valid_range": np.array([0.0, 40.0]), "scale_factor": 0.5}, [-9999, 900]),
    ],
)
def test_fill_values_and_values_outside_the_valid_range_are_missing(run, write, kind, attributes, missing):
    unpacked = STORED * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    found = read(write(STORED.astype(kind), attributes)).values
    np.testing.assert_array_equal(found, np.where(np.isin(STORED, missing), np.nan, unpacked))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kind", ["f4", "f8", "i2", "i4"])
def test_what_netcdf_never_had_written_is_missing(run, form, kind):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        file.createDimension("member", 4), file.createDimension("time", 3)
        file.createVariable("tas", kind, DIMS)[:3] = STORED[:3]
    np.testing.assert_array_equal(read("a.nc").values, np.vstack([STORED[:3], [np.nan] * 3]))


@pytest.mark.parametrize(("fill", "expected"), [(-9999, np.nan), (0, 0)])
def test_a_formats_own_fill_value_is_missing_if_it_is_a_code(run, fill, expected):
    zarr.create_array("a.zarr", shape=(2, 2), dtype="i2", fill_value=fill)[0] = [1, 2]
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (2, 2), "f4", fillvalue=fill)[0] = [1, 2]
    for name in ("a.zarr", "a.h5"):
        np.testing.assert_array_equal(read(name).values, [[1, 2], [expected] * 2])


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_named_directly_keeps_its_dimensions_and_labels(run, version):
    tas = xr.DataArray(np.where(STORED < 0, np.nan, STORED / 2).T, {"member": [5, 6, 7, 8]}, DIMS[::-1])
    encoding = {"tas": {"_FillValue": -1.0, "dtype": "f4"}}
    tas.to_dataset(name="tas").to_zarr("a.zarr", encoding=encoding, zarr_format=version, consolidated=False)
    status, out, _ = run("curves a.zarr/tas --omit-missing")
    assert status == 0
    assert out == run("curves a.zarr --omit-missing")[1]
    assert out.startswith("member,depth,outlier\n5,")


def virtual(members, fill=None):
    layout = h5py.VirtualLayout((len(members), 3), "f8")
    Path("data").mkdir()
    for k, member in enumerate(members):
        with h5py.File(f"data/{k}.h5", "w") as file:
            file["x"] = member.astype(float)
        layout[k] = h5py.VirtualSource(f"{k}.h5", "x", (3,))
    with h5py.File("data/all.h5", "w") as file:
        file.create_virtual_dataset("x", layout, fill)


def test_a_virtual_data_set_is_read_from_its_sources(run):
    virtual(STORED)
    assert read("data/all.h5").values.tolist() == STORED.tolist()
    assert run("batch curves data/all.h5 out.zarr --shard 0/1 --missing none")[0] == 0
    assert zarr.open_group("out.zarr")["depth"][:].tolist() == functional_depth(STORED).tolist()
    with h5py.File("data/2.h5", "r+") as file:
        file["x"][0] = 0
    assert run("batch curves data/all.h5 out.zarr --shard 0/1 --missing none")[0] == 3
    Path("data/2.h5").unlink()
    assert "its source 2.h5 is not found" in run("curves data/all.h5")[2]


def test_a_lost_source_is_missing_if_the_fill_value_says_so(run):
    virtual(STORED, np.nan)
    Path("data/2.h5").unlink()
    assert np.isnan(read("data/all.h5").values).all(axis=1).tolist() == [False, False, True, False]


def test_channels_stay_channels_when_the_members_dimension_is_given(run):
    curves = xr.DataArray(np.random.default_rng(0).normal(size=(9, 5, 2)), dims=("member", "time", "channel"))
    curves.to_dataset(name="track").to_netcdf("a.nc", engine="h5netcdf")
    assert run("curves a.nc --dim member") == run("curves a.nc")
    assert functional_depth(curves, dim="member").values.tolist() == functional_depth(curves.values).tolist()


def test_stale_consolidated_metadata_is_not_used(run):
    first = xr.Dataset({"tas": (DIMS, STORED.astype(float))}, {"member": [1, 2, 3, 4]})
    first.to_zarr("a.zarr", zarr_format=2, consolidated=True)
    stale = Path("a.zarr/.zmetadata").read_bytes()
    first.assign_coords(member=[5, 6, 7, 8]).to_zarr("a.zarr", append_dim="member")
    Path("a.zarr/.zmetadata").write_bytes(stale)
    found = read("a.zarr")
    assert found.values.tolist() == STORED.tolist() * 2
    assert found.labels == [("member", list("12345678"))]


def test_a_parquet_folder_gives_pyarrows_rows_in_its_order(run):
    files = ["p.10.parquet", "p.2.parquet", "sub/a.parquet", "no-ending", ".hidden.parquet", "_tmp/a.parquet"]
    for number, name in enumerate(files):
        Path("rows", name).parent.mkdir(exist_ok=True, parents=True)
        pq.write_table(pa.table({"x": [number, 10 + number]}), f"rows/{name}")
    expected = ds.dataset("rows").to_table()["x"].to_pylist()
    Path("rows/_SUCCESS").touch(), Path("rows/README").write_text("words")
    assert len(expected) == 8
    assert read("rows").values.ravel().tolist() == expected


def test_hive_partitions_are_labels_unless_they_are_asked_for(run, s3):
    frame = pd.DataFrame({"year": [2021, 2020, 2021, 2020], "site": list("abab"), "x": [1.0, 2, 3, 4]})
    frame.to_parquet("rows", partition_cols=["year", "site"])
    s3.put("rows", "bucket/rows", recursive=True)
    for path in ("rows", "s3://bucket/rows"):
        found = read_dataset(path, ReadOptions())
        assert found.values.ravel().tolist() == [2, 4, 1, 3]
        assert found.labels == [("year", ["2020"] * 2 + ["2021"] * 2), ("site", list("bbaa"))]
    assert read_dataset("rows", ReadOptions(columns=["year", "x"])).values[0].tolist() == [2020, 2]


LONG = 1_700_000_000_000_000_000 + np.arange(5)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="needs a long double that holds 64-bit integers")
@pytest.mark.parametrize(
    "write",
    [
        lambda path: pq.write_table(pa.table({"t": LONG}), path),
        lambda path: pq.write_table(pa.table({"t": [*LONG, None], "c": [0.1] * 6}), path, write_statistics=False),
        lambda path: pd.DataFrame({"t": LONG, "c": 0.1}).to_csv(path, index=False),
        lambda path: np.savez(path, t=LONG, c=np.full(5, 0.1)),
        lambda path: xr.Dataset({"t": ("row", LONG), "c": ("row", [0.1] * 5)}).to_netcdf(path, engine="h5netcdf"),
    ],
)
def test_integers_past_2_to_the_53_stay_apart(run, write):
    write("file.npz")
    assert run("depth file.npz --drop-missing")[1].split()[1:6] == ["0.2", "0.4", "0.6", "0.4", "0.2"]


def far_row_workbook(path):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in ([1, 2], [3, 4], [5, 6]):
        book.active.append(row)
    book.save(buffer)
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(path, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(b'<row r="3"', b'<row r="2000000000"'))


def repeated(compress, start, block):
    """Members that follow each other unpack as one stream, so 2 GiB are made at once."""
    return lambda path: Path(path).write_bytes(compress(start) + compress(block * (2**22 // len(block))) * 512)


def constant_parquet(path):
    with pq.ParquetWriter(path, (table := pa.table({"x": np.zeros(2**22, np.int8)})).schema) as writer:
        for _ in range(40):
            writer.write_table(table)


def zip_of_blanks(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a.csv", "w") as member:
        for _ in range(65):
            member.write(b"\n" * 2**22)


@pytest.mark.parametrize(
    "write",
    [
        pytest.param(far_row_workbook, marks=pytest.mark.slow),
        repeated(gzip.compress, b"", b"\n"),
        repeated(gzip.compress, b"x,y\n", b"1,1\n"),
        repeated(bz2.compress, b"PAR1\x15", b"\0"),
        constant_parquet,
        zip_of_blanks,
        lambda path: Path(path).write_bytes(b"x\n1\n" + b"\n" * 2**22),
    ],
)
def test_a_small_file_that_expands_past_the_limit_is_refused_in_little_memory(run, write):
    write("file")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"^file.*limit"):
        read_dataset("file", ReadOptions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_response_is_numbered_among_the_files_columns(run):
    Path("a.csv").write_text("name,a,b,c\n" + "".join(f"r{k},{k},{2 * k},{k * k}\n" for k in range(7)))
    assert run("fit a.csv --y 3 --method l1")[1] == run("fit a.csv --y b --method l1")[1]
    assert run("fit a.csv --y 3 --x 2")[1].splitlines()[1].startswith("deepest,0.0,2.0,")


@pytest.mark.parametrize("name", ["box.png", "box.PDF", "a.feather", "a.parquet.gz", "a.html"])
def test_a_table_is_not_written_under_the_name_of_another_format(run, name):
    np.save("a.npy", STORED)
    assert run(f"curves a.npy -o {name}")[0] == 1
    assert not Path(name).exists()


def test_the_ending_before_gz_names_the_format(run):
    np.save("a.npy", np.abs(STORED) % 100)
    assert run("curves a.npy -o a.tsv.gz")[0] == run("curves a.npy -o a.json.gz")[0] == 0
    pd.testing.assert_frame_equal(pd.read_table("a.tsv.gz"), pd.read_json("a.json.gz"), check_dtype=False)


def test_a_formula_after_a_tab_or_a_line_break_stays_text(run):
    labels = ["\t=1+1", "\r=1+1", " =1+1", "a\r=1+1", "plain"]
    pd.DataFrame({"name": labels, "x": range(5)}).to_parquet("a.parquet")
    assert run("depth a.parquet -o out.csv")[0] == 0
    assert pd.read_csv("out.csv")["name"].tolist() == ["'\t=1+1", "'\r=1+1", "' =1+1", "a\r=1+1", "plain"]
