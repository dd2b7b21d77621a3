"""pyarrow's parser, NumPy's and the slow path read the same table."""

import numpy as np
import pytest

from gpudepth import InputError
from gpudepth.files import ReadOptions, delimited, parsers, read_dataset, text

ROWS = 600


@pytest.fixture(params=["pyarrow", "numpy", "slow"])
def read(request, monkeypatch, tmp_path):
    """It reads in many small blocks, and counts the rows that went the slow way."""
    monkeypatch.setattr(text, "_BYTES_A_BLOCK", 2**11)
    monkeypatch.setattr(delimited, "_LEAST_TAIL_CHARACTERS", 2**9)
    monkeypatch.setattr(delimited, "_SLOW_CELLS", 20)
    monkeypatch.setattr(parsers, "_suits_arrow", lambda lines, body: request.param == "pyarrow" and lines.count > 0)
    if request.param == "slow":
        monkeypatch.setattr(delimited, "parse_block", lambda lines, body: None)
    read_cells, slow = delimited.read_cells, []
    monkeypatch.setattr(delimited, "read_cells", lambda rows, *more: slow.extend(rows) or read_cells(rows, *more))

    def read(content):
        (tmp_path / "table").write_text(content)
        found = read_dataset(str(tmp_path / "table"), ReadOptions(keep_missing=True))
        assert len(slow) == ROWS if request.param == "slow" else len(slow) < ROWS / 4
        return found

    return read


@pytest.mark.parametrize("gap", ["", "NA", "***", "-"])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_numbers_are_rounded_correctly_and_labels_stay_as_they_are(read, delimiter, mark, gap):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(ROWS, 3)) * 10.0 ** rng.integers(-30, 12, (ROWS, 3))
    values[rng.random(values.shape) < 0.1] = np.nan
    names = [gap if k % 50 == 7 else f"Fernanda {k % 9}" for k in range(ROWS)]
    cells = [[gap if np.isnan(value) else repr(value).replace(".", mark) for value in row] for row in values.tolist()]
    rows = [["x", "name", "y", "z"], *([row[0], name, *row[1:]] for name, row in zip(names, cells, strict=True))]
    found = read("".join(delimiter.join(row) + "\n" for row in rows))
    np.testing.assert_array_equal(found.values, values)
    assert found.labels == [("name", names)]


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,x", "'x' is not a number"), ("1,inf", "not finite"), ("1,2,3", "3 cells"), ("1", "ends after 1")],
)
def test_a_bad_cell_far_down_is_named(read, row, message):
    with pytest.raises(InputError, match=rf"row 501 \(line 503\).*{message}"):
        read("a,b\n\n" + "1.25,2.75\n" * 500 + f"{row}\n" + "1.5,2.5\n" * 500)
