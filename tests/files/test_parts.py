"""Any box of a file's array is read right: from classic NetCDF, and in blocks from a server."""

import functools
import http.server
import pickle
import threading
from contextlib import contextmanager
from pathlib import Path

import fsspec
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest

from gpudepth import InputError
from gpudepth.files import ReadOptions, read_dataset
from gpudepth.files.lazy import selected
from gpudepth.files.places import open_file

VALUES = np.random.default_rng(0).integers(0, 90, size=(5, 61, 401))
BOXES = [np.s_[:], np.s_[1:4, 5:7, 3:9], np.s_[:, 60:], np.s_[4:, :, 400:], np.s_[:, 10:50]]


def classic(path, kind="NETCDF3_CLASSIC", dtype="i2", has_records=True, beside=()):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.history = "long " * 20_000
        for dim, length in zip(("member", "y", "x"), VALUES.shape, strict=True):
            file.createDimension(dim, None if dim == "member" and has_records else length)
        for name in beside:
            file.createVariable(name, "i1", ["member"])[:] = np.arange(5) + 1
        file.createVariable("level", "f8")[:] = 500
        file.createVariable("heat", dtype, ["member", "y", "x"])[:] = VALUES


def hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("heat", data=VALUES.astype(">f4"), **options)


WRITERS = {
    "one variable in records, which is not padded": classic,
    "padded records": functools.partial(classic, dtype="i1", beside=["member"]),
    "long offsets": functools.partial(classic, kind="NETCDF3_64BIT_OFFSET", dtype="f8", has_records=False),
    "contiguous": hdf5,
    "chunks": functools.partial(hdf5, chunks=(2, 20, 100), compression="gzip", shuffle=True),
}


def lazily(path):
    return pickle.loads(pickle.dumps(read_dataset(path, ReadOptions(is_lazy=True, are_curves=True)).values))


@pytest.mark.parametrize("place", ["a.nc", "memory://a.nc"])
@pytest.mark.parametrize("name", WRITERS)
def test_boxes_are_those_of_the_array(run, monkeypatch, name, place):
    monkeypatch.setattr("gpudepth.files.lazy._MOST_VALUES_KEPT", 0)
    WRITERS[name]("a.nc")
    fsspec.filesystem("memory").put_file("a.nc", "a.nc")
    values = lazily(place)
    for box in BOXES:
        assert values[box].tolist() == VALUES[box].tolist()
    across_the_seam = np.r_[390:401, 0:9]
    assert selected(values, 2, across_the_seam)[:].tolist() == VALUES[..., across_the_seam].tolist()


@pytest.mark.parametrize("place", ["a.nc", "memory://a.nc"])
def test_a_variable_that_is_shorter_than_its_dimension_lacks_its_last_values(run, monkeypatch, place):
    monkeypatch.setattr("gpudepth.files.lazy._MOST_VALUES_KEPT", 0)
    with netCDF4.Dataset("a.nc", "w") as file:
        for dim, length in zip(("member", "y", "x"), (None, *VALUES.shape[1:]), strict=True):
            file.createDimension(dim, length)
        file.createVariable("member", "i4", ["member"])[:] = np.arange(5)
        file.createVariable("heat", "i2", ["member", "y", "x"])[:3] = VALUES[:3]
    fsspec.filesystem("memory").put_file("a.nc", "a.nc")
    values, expected = lazily(place), np.concatenate([VALUES[:3], np.full(VALUES[3:].shape, np.nan)])
    for box in BOXES:
        np.testing.assert_array_equal(values[box], expected[box])


def test_a_classic_file_that_does_not_count_its_records_is_read(run):
    classic("a.nc")
    content = Path("a.nc").read_bytes()
    Path("a.nc").write_bytes(content[:4] + b"\xff" * 4 + content[8:])
    assert lazily("a.nc")[:].tolist() == VALUES.tolist()


@pytest.mark.parametrize("length", [6, 50_000, 100_150, -10])
def test_a_classic_file_that_was_cut_short_is_refused(run, length):
    classic("a.nc")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:length])
    with pytest.raises(InputError, match="shorter than its header says"):
        lazily("a.nc")


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.RangeIndex(3), []),
        (pd.RangeIndex(100, 103), [("", ["100", "101", "102"])]),
        (pd.RangeIndex(3, name="id"), [("id", ["0", "1", "2"])]),
    ],
)
def test_a_range_index_is_a_label_unless_it_only_counts_the_rows(run, write, index, labels):
    write(pd.DataFrame(VALUES[0, :3, :2] / 7, index, ["a", "b"]), "table")
    assert read_dataset("table", ReadOptions()).labels == labels


@contextmanager
def served(monkeypatch, *, tells_sizes=True):
    """Yields the address of a server of the current folder, which sends whole files."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_header(self, keyword, value):
            if tells_sizes or keyword != "Content-Length":
                super().send_header(keyword, value)

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=Path.cwd())) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_web_server_that_sends_whole_files_is_read_at_any_place(run, monkeypatch):
    Path("a.bin").write_bytes(content := VALUES.tobytes())
    with served(monkeypatch) as address, open_file(f"{address}/a.bin") as file:
        for start, count in [(500_000, 70_000), (3, 10), (len(content) - 5, 99), (len(content) + 9, 1)]:
            file.seek(start)
            assert file.read(count) == content[start : start + count]


def test_a_web_server_need_not_tell_a_files_size(run, monkeypatch):
    Path("a.csv").write_text("x,y\n1,2\n3,4.5\n")
    with served(monkeypatch, tells_sizes=False) as address:
        assert read_dataset(f"{address}/a.csv", ReadOptions()).values.tolist() == [[1, 2], [3, 4.5]]
