import gzip

import numpy as np
import pytest

from gpudepth import InputError
from gpudepth.files import ReadOptions, read_dataset

CLEAN = "name,x,y\nZoë,1.5,-2\nJo Ann,0.1,1200.25\nRené,3,4.125\nAl,7,8\n"
VALUES = [[1.5, -2], [0.1, 1200.25], [3, 4.125], [7, 8]]
NAMES = ["Zoë", "Jo Ann", "René", "Al"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_dataset(str(path), ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " , ")),
        CLEAN.replace("Jo Ann", '"Jo Ann"').replace(",", "   "),
        SEMICOLONS,
        SEMICOLONS.replace("1200", "1.200"),
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace("1200.25", '"1,200.25"').replace("-2", "\u22122"),
        *(title + CLEAN for title in ("Heights\n\n", "Heights,,\n", "# a, b, c\n", "Site,north\nMade by hand\n")),
        CLEAN.rstrip(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    found = read(content)
    assert found.columns == ["x", "y"]
    assert found.values.tolist() == VALUES
    assert found.labels == [("name", NAMES)]


@pytest.mark.parametrize("header", [",x,y", '"","x","y"', "x,y", ",0,1"])
def test_the_row_names_of_r_and_pandas_are_labels(read, header):
    found = read(header + "\n1,5.5,6\n2,7,8\n3,9,1\n4,2,2\n")
    assert found.values[0].tolist() == [5.5, 6]
    assert found.labels == [("", ["1", "2", "3", "4"])]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("a,1,2\nb,3,4\n", [[1, 2], [3, 4]]),
        ("1.5 2\n3 4\n", [[1.5, 2], [3, 4]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("5\n", [[5]]),
        ("body mass\n1\n2\n", [[1], [2]]),
        ("x,y\n1,2\n", [[1, 2]]),
        ("0,1\n" + "0.5,1.5\n" * 5, [[0.5, 1.5]] * 5),
        ("x\n0.30000000000000004\n2.2250738585072011e-308\n", [[0.1 + 0.2], [2.225073858507201e-308]]),
    ],
)
def test_small_and_bare_tables(read, content, values):
    assert read(content).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.1", "high"), r"table: row 2 \(line 3\), column 'x': 'high' is not a number"),
        ("x,y\n" + "1,2\n" * 5000 + "1,1_0\n", r"row 5001 \(line 5002\), column 'y': '1_0' is not a number"),
        (CLEAN.replace("4.125", "NA"), r"row 3 \(line 4\), column 'y': the value is missing; --drop-missing"),
        (CLEAN.replace("4.125", "1e999"), "column 'y': the value is not finite"),
        (CLEAN.replace(",4.125", ""), r"row 3 \(line 4\), column 'y': the value is missing"),
        (CLEAN.replace("4.125", "4,125"), "line 4 has more than 3 cells"),
        (CLEAN.replace("Al,", ",,,,,,\nAl,"), "line 5 has more than 3 cells"),
        pytest.param(CLEAN + "Bo,1,2\n" * 2000 + '"' + "Cy,5,6\n" * 30_000, "a quote is left open", id="quote"),
        ("x\n1,5\n2,5\n", "one number or two"),
        ('x,y\n"1,234",5\n"2,345",6\n', "decimals or thousands; settle it with --decimal"),
        ("a,b\nu,v\nw,z\n", "no column holds numbers"),
        ("x,y\n", "no rows under the header"),
        ("\n", "empty"),
        ("x,y\nЖизнь,1\n".encode("cp1251"), "name the encoding with --encoding"),
        (CLEAN.encode().replace("ë".encode(), b"\xeb"), "name the encoding with --encoding"),
        (b"\x01\x02\x00\x00\x03\x04\x05\x06\x07\x08", "zero byte"),
        ("x,y\n1,2\n".encode("utf-16-le"), "give its --encoding"),
        (b"PK\x03\x04", "not a usable .xlsx, .npz or zip file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "ended before"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read('x\n"1,234"\n', decimal=",").values.tolist() == [[1.234]]
    assert read("x\n1,5\n2,5\n", delimiter=";").values.tolist() == [[1.5], [2.5]]
    assert read("7,9\n1,2\n", header=True).columns == ["7", "9"]
    assert read("n,x\nЖизнь,1\n".encode("cp1251"), encoding="cp1251").labels == [("n", ["Жизнь"])]
    assert read(CLEAN, columns=["y", "2"]).values[0].tolist() == [-2, 1.5]
    assert [name for name, _ in read(CLEAN, labels=["x"]).labels] == ["name", "x"]


def test_columns_and_labels_take_patterns(read):
    table = "plot,temp_min,temp_max,wind\n7,1.5,2,3\n9,4,5,6.5\n"
    assert read(table, columns=["TEMP*"]).columns == ["temp_min", "temp_max"]
    assert read(table, labels=["p*", "*max"]).columns == ["temp_min", "wind"]


def test_a_npy_file_keeps_its_type_and_is_checked(read, tmp_path):
    def saved(array):
        np.save(tmp_path / "a.npy", array, allow_pickle=True)
        return (tmp_path / "a.npy").read_bytes()

    assert read(saved(np.ones((3, 2), np.float32))).values.dtype == np.float32
    assert read(saved(np.array([1, np.nan, 3])), drop_missing=True).kept.tolist() == [True, False, True]
    for content, message in [
        (saved(np.array([[1, 2], [3, np.nan]])), "row 2, column 2: the value is NaN"),
        (saved(np.array([{}], object)), "Python objects"),
        (saved(np.ones((2, 2, 2))), "shape"),
        (saved(np.ones(100))[:200], "shorter than its header says"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)
