"""Seeded fuzzing of the reader's own guesses."""

import csv
import gzip
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpudepth import InputError
from gpudepth.files import ReadOptions, formats, read_dataset, text

NUMBERS = st.integers(-(10**6), 10**6).map(lambda k: k / 100) | st.floats(-1e300, 1e300)
WORDS = st.text("abcdfgé ,;\"'", min_size=2, max_size=8).map(lambda word: f"k{word}z")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "table"

    def read(content):
        path.write_bytes(content)
        return read_dataset(str(path), ReadOptions(missing=["none"]))

    return read


@settings(max_examples=400)
@given(st.data())
def test_a_table_reads_as_the_clean_one_or_names_the_option_that_settles_it(read, data):
    pick = lambda *choices: data.draw(st.sampled_from(choices))  # noqa: E731
    n, d, delimiter, has_header = pick(4, 7, 30), pick(1, 2, 5), pick(",", ";", "\t", "|", " "), pick(True, True, False)
    values = data.draw(st.lists(st.lists(NUMBERS, min_size=d, max_size=d), min_size=n, max_size=n))
    labels = data.draw(st.none() | st.lists(WORDS, min_size=n, max_size=n))
    mark, pad = pick(".", ",") if delimiter in ";\t" else ".", "" if delimiter == " " else pick("", " ")
    rows = [[pad + repr(value).replace(".", mark) + pad for value in row] for row in values]
    names = [f"x{k}" for k in range(d)]
    if labels:
        names, rows = ["name", *names], [[label, *row] for label, row in zip(labels, rows, strict=True)]
    if has_header:
        rows.insert(0, names)
    rows.insert(pick(0, 1, n), pick([], [""] * len(rows[0])) if delimiter != " " else [])
    file, end = io.StringIO(), pick("\n", "\r\n", "\r")
    if has_header:
        file.write(pick("", "", f"Results{end}{end}", f"# saved by hand, in a hurry{end}"))
    csv.writer(file, delimiter=delimiter, lineterminator=end).writerows(rows)
    content = file.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_CHARACTERS_A_BLOCK", pick(2001, 2**20))
        try:
            found = read(pick(bytes, gzip.compress)(content))
        except InputError as error:
            found = str(error)
    if isinstance(found, str):
        assert any(option in found for option in ("--decimal", "--delimiter", "--encoding", "sum of the others"))
    elif (d, mark, has_header, labels) != (1, ",", False, None):  # which has the bytes of two columns
        assert found.values.tolist() == values
        assert [texts for _, texts in found.labels] == ([labels] if labels else [])


def test_a_bare_column_with_decimal_commas_is_not_split_silently(read):
    for content in (b"1,5\n2,05\n3,5\n", b"1,5\n-0,5\n3,5\n", b"1,5\n2\n3,5\n4,5\n", b"1,5\n2,5e3\n"):
        with pytest.raises(InputError, match="may be one number or two; give --delimiter"):
            read(content)
    assert read(b"1,5\n2,0\n3,5\n").values.tolist() == [[1, 5], [2, 0], [3, 5]]


def test_a_table_that_is_split_wrongly_names_the_option(read):
    with pytest.raises(InputError, match="--delimiter"):
        read(b"name:x\na:1.5\nc:2\ne:3\n")


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"\x93NUMPY\x01\x00", b"PK\x03\x04", b"PAR1\x15", b"\x1f\x8b", b"\xff\xfe"]),
    st.binary(max_size=60) | st.text('019.,;\t\n\r "-eNAx#', max_size=60).map(str.encode),
)
def test_any_bytes_give_finite_numbers_or_an_error_that_is_no_bug(read, magic, rest):
    try:
        is_sound = np.isfinite(read(magic + rest).values).all()
    except InputError as error:  # the reader wraps whatever a library raises, and so would hide its own slips
        is_text = magic in (b"", b"\xff\xfe") and not any(re.match(form, rest, re.S) for form in formats._BINARY)
        is_sound = not is_text or isinstance(error.__cause__, UnicodeError | csv.Error | OSError | EOFError | None)
    assert is_sound


def test_a_first_row_whose_quoted_label_holds_the_delimiter_is_no_title(read):
    assert read(b'"Smith, J",1.5\nJones,2.5\nBrown,4\nGreen,3\n').values.ravel().tolist() == [1.5, 2.5, 4, 3]
