from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpudepth import halfspace_depth, projection_depth
from tests.samples import shaped

WHOLE = np.random.default_rng(0).integers(0, 9, (40, 2))
TENTHS = WHOLE / 10
EXPECTED = halfspace_depth(WHOLE, backend="numpy").tolist()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "data",
    [
        TENTHS.tolist(),
        tuple(map(tuple, WHOLE)),
        [[Decimal(int(value)) / 10 for value in row] for row in WHOLE],
        WHOLE.astype(np.uint8),
        WHOLE.astype(np.float16),
        TENTHS.astype(np.float32),
        TENTHS.astype(">f4"),
        TENTHS.astype(np.longdouble),
        np.asfortranarray(TENTHS),
        np.repeat(TENTHS, 2, axis=0)[::2, ::-1],
        read_only(TENTHS),
        np.ma.masked_array(TENTHS),
        pd.DataFrame({"a": TENTHS[:, 0].astype(np.float32), "b": pd.array(WHOLE[:, 1], dtype="Int64")}),
    ],
)
def test_every_kind_of_array_gives_the_same_depths(data, quick_backend):
    found = halfspace_depth(data, backend=quick_backend)
    assert found.dtype == np.float64
    assert found.tolist() == EXPECTED


def test_a_memory_map_is_read_and_left_as_it_was(tmp_path):
    np.save(tmp_path / "rows.npy", TENTHS)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r+")
    assert type(halfspace_depth(mapped)) is np.ndarray
    assert projection_depth(mapped).tolist() == projection_depth(TENTHS).tolist()
    assert (mapped == TENTHS).all()


def test_a_data_frame_gives_a_series_with_the_index_of_the_queries():
    frame = pd.DataFrame(TENTHS, columns=["a", "b"], index=np.arange(40) * 7)
    found = projection_depth(frame, frame.iloc[5:8], method="random", details=True)
    assert found.depth.name == "depth"
    assert found.depth.index.tolist() == found.direction.index.tolist() == [35, 42, 49]
    assert found.direction.columns.tolist() == ["a", "b"]
    assert halfspace_depth(frame["a"]).index.equals(frame.index)


def test_labelled_points_are_matched_by_column_name():
    frame = pd.DataFrame(TENTHS, columns=["a", "b"])
    assert halfspace_depth(frame, frame[["b", "a"]].assign(note="x")).tolist() == EXPECTED
    assert halfspace_depth(frame, frame.iloc[3][["b", "a"]]).tolist() == EXPECTED[3:4]


def test_a_data_array_keeps_its_labels():
    array = xr.DataArray(TENTHS, dims=["site", "variable"], coords={"site": np.arange(40) + 9, "variable": ["a", "b"]})
    found = halfspace_depth(array)
    assert found.dims == ("site",)
    assert found.site[0] == 9
    assert found.values.tolist() == EXPECTED


def test_points_may_be_one_point_a_number_or_none_at_all(backend):
    assert halfspace_depth(TENTHS, TENTHS[3], backend=backend).tolist() == EXPECTED[3:4]
    assert halfspace_depth([1, 2, 3], 2, backend=backend).tolist() == [2 / 3]
    for d in (1, 2, 3):
        for depth in (halfspace_depth, projection_depth):
            options = {"directions": 2} if d == 3 or depth is projection_depth else {}
            assert depth(shaped("normal", 9, d), np.empty((0, d)), backend=backend, **options).shape == (0,)


def test_progress_goes_to_standard_error_only_on_request(capsys):
    halfspace_depth(TENTHS)
    assert capsys.readouterr() == ("", "")
    projection_depth(TENTHS, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err
