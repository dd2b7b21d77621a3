"""One table of cases for the seven rules of docs/files.md. Each wraps the same numbers in another layout."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest

from gpudepth import InputError
from gpudepth.cli.curve_input import CurveReading
from gpudepth.files import ReadOptions, read_dataset, text

VALUES = np.random.default_rng(3).normal(20, 2, (12, 6)).round(2)
MONTHS, YEARS, NAMES = "Jan,Feb,Mar,Apr,May,Jun", "2001,2002,2003,2004,2005,2006", "a,b,c,d,e,f"


def rows(before="", after="", values=VALUES, between=","):
    """`before` and `after` are formats of the row's number."""
    return "".join(
        before.format(k=k + 1, year=1990 + k, kind=k % 2 + 1, nm=400 + 10 * k)
        + between.join(f"{value:.2f}" for value in row)
        + after.format(kind=k % 2, nm=400 + 10 * k)
        + "\n"
        for k, row in enumerate(values)
    )


PLAIN, SPACED = f"{NAMES}\n{rows()}", f"a b c d e f\n{rows(between='  ')}"
PAIRS = f"body,heart\n{rows(values=VALUES[:, :2])}"


@dataclass
class Case:
    text: str
    evidence: str = ""
    """A word of the note, or of the refusal. It is empty if nothing is to be said."""
    are_curves: bool = False
    options: dict = field(default_factory=dict)
    values: np.ndarray = field(default_factory=lambda: VALUES)


def curves(text, evidence="", values=VALUES, **options):
    return Case(text, evidence, True, options, values)


def points(text, evidence="", values=VALUES, **options):
    return Case(text, evidence, False, options, values)


LONG = "".join(f"p{k // 3},{k % 3},{value}\n" for k, value in enumerate(VALUES[:, 0]))
TWO = VALUES[:, :2]
CASES = {
    "plain": points(PLAIN),
    "a title with the delimiter": points(f"Weights of cats, 1947\n{PAIRS}", "up to 1", TWO),
    "a title with the delimiter, and no header": points(f"Weights of cats, 1947\n{rows(values=TWO)}", "", TWO),
    "a title of words with the delimiter": points(f"Cats, weighed by hand\n{PAIRS}", "up to 1", TWO),
    "a padded title": points(f"Results,,,,,\n,,,,,\n{PLAIN}", "title"),
    "settings": points(f"Instrument,X200\nAverages,5\nGain,1.5\n\n{PLAIN}", "up to 3"),
    "settings above two columns": points(f"Instrument,X200\nAverages,5\n{PAIRS}", "up to 2", TWO),
    "names of groups": points(f",left,,,right,,\nname,{NAMES}\n{rows('s{k},')}", "up to 1"),
    "prose above spaces": points(f"   Mean of 6 sites in 0.01 degrees\n\n  base: 1951-1980\n\n{SPACED}", "up to 3"),
    **{
        f"comments with {mark}": points(f"{mark} made in 2020, by us\n{mark} 1 2 3\n{SPACED}")
        for mark in ("#", "%", "!", "//")
    },
    "a header in a comment": points(f"# about\n# {SPACED}", columns=list("abcdef")),
    "a comment among the rows": points(PLAIN.replace("\n1", "\n# moved\n1", 1)),
    "a rule under the header": points(SPACED.replace("\n", "\n--- --- --- --- --- ---\n", 1), "line 2"),
    "units": points(f"{NAMES}\nm,m,degC,km/h,%,hPa\n{rows()}", "line 2 is read as units"),
    "units with blanks": points(f"id,{NAMES}\n ,north,east,kts,mb,x,y\n{rows('s{k},')}", "line 2 is read as units"),
    "units beside a label": points(f"id,{NAMES}\ntext,m,m,kg,kg,%,%\n{rows('s{k},')}", "line 2 is read as units"),
    "units in brackets": points(f"{NAMES}\n[a],[b],[c],[d],[e],[f]\n{rows()}", "line 2 is read as units"),
    "dashes for units": points(f"{NAMES}\n-,-,-,-,-,-\n{rows()}", "line 2 is read as units"),
    "percent and currency": points(PLAIN.replace(",1", "%,$1")),
    "a source": points(f"{PLAIN}Source: the lake office\n", "footer"),
    "a padded footer": points(f"{PLAIN},,,,,\nNote: all in metres,,,,,\n", "footer"),
    "a padded footer under labels": points(
        f"name,{NAMES}\n{rows('s{k},')}Weighed by the lake office,,,,,,\n", "footer"
    ),
    "--skip": points(f"1,2,3,4,5,6\n{PLAIN}", skip=1),
    "--skip-footer": points(f"{PLAIN}1,2,3,4,5,6\n\n", skip_footer=1),
    "a last row that is called Max": points(f"name,{NAMES}\n" + rows("s{k},").replace("s12", "Max")),
    "a total as it stands": points(f"name,{NAMES}\n" + rows("s{k},").replace("s12", "Total"), skip_footer=0),
    "years as the header": curves(
        f'"Source","Bank"\n\n"Updated","2024"\n\nPlace,{YEARS},\n{rows("p{k},", ",")}', "title"
    ),
    "a grid as the header": curves(f"1,2,3,50,1000,2000\n{rows()}"),
    "R's write.table": curves('"400" "410" "420" "430" "440" "450"\n' + rows('"{k}" ', between=" ")),
    "R's write.table, unquoted": points(f"400 410 420 430 440 450\n{rows('{k} ', between=' ')}"),
    **{f"a column {name}": points(f"{name},{NAMES}\n{rows('{kind},')}") for name in ("patient_id", "year", "class")},
    "a count of the rows": points(f"n,{NAMES}\n{rows('{k},')}"),
    "whole numbers": points(f"age,count,cases per day,a,b,c\n{rows(values=VALUES.round())}", values=VALUES.round()),
    "a year among curves": curves(f"Year,{MONTHS}\n{rows('{year},')}"),
    "a mean beside months": curves(f"Year,{MONTHS},Annual\n{rows('{year},', ',20.5')}"),
    "dates beside hours": curves(f"date,h0,h1,h2,h3,h4,h5\n{rows('{year}-01-01,')}"),
    "a class first": curves(rows("{kind}\t", between="\t")),
    "a class last": curves(rows(after=",{kind}")),
    "a curve a column": curves(f"Wavelength (nm),{NAMES}\n{rows('{nm},')}", values=VALUES.T),
    "a curve a column, with the axis last": curves(f"{NAMES},t\n{rows(after=',{nm}')}", values=VALUES.T),
    "--transpose": curves(f"q,{NAMES}\n{rows('{nm}.5,')}", values=VALUES.T, transpose=True),
    "--no-transpose": curves(f"date,{NAMES}\n{rows('{year}-01-01,')}", transpose=False),
    "a date in parts": curves(f"year,month,day,{NAMES}\n{rows('2023,5,{k},')}", values=VALUES.T, transpose=True),
    "facts above the grid": curves(
        f"date,{NAMES}\nlatitude,1,2,3,4,5,6\n{rows('{year}-01-01,')}", values=VALUES.T, transpose=True
    ),
    "a variable a row": points(rows(values=VALUES.T), transpose=True),
}
REFUSED = {
    "a repeated header": points(f"{PLAIN}{PLAIN}", r"row 13 \(line 14\), column 'a': 'a' is not a number"),
    "a footer with numbers": points(f"{PLAIN}\n1,Provisional\n", r"line 15.*'Provisional'.*--skip-footer"),
    "a flag": points(f"{PLAIN}1 p,2,3,4,5,6\n", "'1 p' is not a number"),
    "Fortran's exponent": points(f"{PLAIN}1D+02,2,3,4,5,6\n", "is not a number"),
    "a short row": points(f"{NAMES}\n1,2,3\n{rows()}", r"row 1 \(line 2\), column 'd': the value is missing"),
    "a long first row": points(f"{NAMES}\n1,2,3,4,5,6,7,8\n{rows()}", "line 2 has more than 6 cells"),
    "a word in the first row": points(f"{NAMES}\n1,2,three,4,5,6\n{rows()}", r"row 1 \(line 2\), column 'c': 'three'"),
    **{
        f"{cell} in the {end} row": points(table.replace("?", cell), f"'{cell}' is not a number")
        for cell in ("#DIV/0!", "<0.5", "n.d.", "failed")
        for end, table in [
            ("first", "name,x,y\nA,?,?\n" + rows("s{k},", values=TWO)),
            ("last", "name,x,y\n" + rows("s{k},", values=TWO) + "Z,?,?\n"),
        ]
    },
    "a total": curves(f"Year,{MONTHS}\n{rows('{year},')}Total,1,2,3,4,5,6\n", "'Total'.*--skip-footer 1 "),
    "several summaries": points(f"n,x,y\n{rows('s{k},', values=TWO)}Mean,1,2\nStd dev,1,2\n", "--skip-footer 2 "),
    "a total on top": points(f"n,x,y\nTotal,1,2\n{rows('s{k},', values=TWO)}", "row 1 is labelled 'Total'"),
    "a sum with no label": points(PAIRS + rows(values=[TWO.sum(axis=0)]), "sum of the others"),
    "values below a limit": points(f"lead,{NAMES}\n2.5,{rows('<0.5,')[5:]}", "column 'lead' holds measurements"),
    "units in the cells": points(f"mass,{NAMES}\n{rows('{nm} kg,')}", "column 'mass' holds measurements"),
    "a first column that rises": curves(f"q,{NAMES}\n{rows('{nm}.5,')}", "give --transpose"),
    "dates in the first column": curves(f"date,{NAMES}\n{rows('{year}-01-01,')}", "give --transpose"),
    "years in the first column": curves(f"year,{NAMES}\n{rows('{year},')}", "give --transpose"),
    "a date in parts": curves(f"year,month,day,{NAMES}\n{rows('2023,5,{k},')}", "give --transpose"),
    "an axis with a repeated point": curves(f"nm,{NAMES}\n{rows('{nm},')}510,1,2,3,4,5,6\n", "grid point 510 twice"),
    "too many columns": points("1," * 2**20 + "1\n", "the limit is 1,048,576"),
    "a long table": curves(f"patient,week,weight\n{LONG}", "--id patient --time week --value weight"),
    "a long table with a repeat": curves(f"site,t,flow\n{LONG}p0,0,1\n", "--id site --time t --value flow"),
    "a long table with no times": curves(f"batch,x,y\n{LONG}", "--id batch"),
    "one long series": curves("time,load\n" + rows("{year}-01-01,", values=VALUES[:, :1]), "--time time --period"),
    "a variable a row": points(rows(values=VALUES.T[:3]), "give --transpose"),
    "a code that recurs": points(f"{PAIRS}-200,20\n-200,21\n", "-200, in column 'body'.*--missing=-200"),
}


def read(tmp_path, case):
    (path := tmp_path / "table").write_text(case.text)
    options = ReadOptions(**case.options)
    if not case.are_curves:
        return read_dataset(str(path), options)
    return CurveReading.taken_from({"omit_missing": options.keep_missing}).read([str(path)], options).queries


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_numbers_are_found(tmp_path, case):
    found = read(tmp_path, case)
    np.testing.assert_array_equal(found.values, case.values)
    said = "\n".join(found.notes)
    assert case.evidence in said if case.evidence else not said


@pytest.mark.parametrize("case", REFUSED.values(), ids=REFUSED)
def test_what_is_faulty_or_in_doubt_is_refused(tmp_path, case):
    with pytest.raises(InputError, match=case.evidence):
        read(tmp_path, case)


@pytest.mark.parametrize("code", ["***", ":", "..", "n/a", "#N/A"])
@pytest.mark.parametrize("place", [(0, 0), (3, 0), (11, 5)])
def test_the_usual_marks_are_missing_values(tmp_path, code, place):
    found = read(tmp_path, curves(PLAIN.replace(f"{VALUES[place]:.2f}", code), keep_missing=True))
    np.testing.assert_array_equal(found.values, np.where(VALUES[place] == VALUES, np.nan, VALUES))


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "1e+20", "-32768"])
@pytest.mark.parametrize("kind", [points, curves])
def test_a_usual_code_is_refused_with_advice_that_works(tmp_path, kind, code):
    coded = PLAIN.replace(f"{VALUES[3, 2]:.2f}", code)
    with pytest.raises(InputError, match=re.escape(f"--missing={code}, or --missing=none")):
        read(tmp_path, kind(coded))
    for answer, value in [(code, np.nan), ("none", float(code))]:
        found = read(tmp_path, kind(coded, missing=[answer], keep_missing=True))
        np.testing.assert_array_equal(found.values, np.where(VALUES[3, 2] == VALUES, value, VALUES))


@pytest.mark.parametrize("column", [[910, 999, 850, 700], [-1, -1, 0, 5, 12], [-40, -40, -3, 2], [1, 2, 3, 500, 500]])
def test_values_that_are_like_the_rest_or_plain_outliers_are_no_codes(tmp_path, column):
    assert read(tmp_path, points("x\n" + "\n".join(map(str, column)))).values.ravel().tolist() == column


def test_a_header_of_several_lines_takes_no_row_from_a_large_file(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BYTES_READ_WHOLE", range(10**6))
    np.testing.assert_array_equal(read(tmp_path, points(PLAIN.replace("a,", '"a\n(m)",'))).values, VALUES)


@pytest.mark.parametrize("sizes", [range(0), range(10**6)])
@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("end", [",,", ",,,", ",,7"])
def test_an_early_row_with_further_cells_shifts_no_column(tmp_path, monkeypatch, sizes, line, end):
    monkeypatch.setattr(text, "_BYTES_READ_WHOLE", sizes)
    lines = PLAIN.split("\n")
    lines[line - 1] += end
    with pytest.raises(InputError, match=f"line {line} has more than 6 cells"):
        read(tmp_path, points("\n".join(lines)))


@pytest.mark.parametrize("sizes", [range(0), range(10**6)])
@pytest.mark.parametrize(("delimiter", "mark", "gap"), [(",", ".", ""), (";", ",", "NA"), ("\t", ".", "***")])
def test_numbers_are_rounded_correctly_and_a_fault_has_its_line(tmp_path, monkeypatch, sizes, delimiter, mark, gap):
    monkeypatch.setattr(text, "_CHARACTERS_A_BLOCK", 2**12)
    monkeypatch.setattr(text, "_BYTES_READ_WHOLE", sizes)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 3)) * 10.0 ** rng.integers(-30, 12, (600, 3))
    values[rng.random(values.shape) < 0.1] = np.nan
    names = [gap if k % 50 == 7 else f"Fernanda {k % 9}" for k in range(600)]
    cells = [[gap if np.isnan(value) else repr(value).replace(".", mark) for value in row] for row in values.tolist()]
    lines = [delimiter.join([name, *row]) for name, row in zip(["name", *names], ["xyz", *cells], strict=True)]
    found = read(tmp_path, points("\n".join(lines), keep_missing=True))
    np.testing.assert_array_equal(found.values, values)
    assert found.labels == [("name", names)]
    for fault in (["a", "1", "2", "x"], ["a", "1", "2", "3", "4"], ["a", "1", "2", "3", "4", "5"]):
        with pytest.raises(InputError, match="line 503"):
            read(tmp_path, points("\n".join([*lines[:501], "", delimiter.join(fault), *lines[501:]])))
