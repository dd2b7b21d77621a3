"""One table of cases for the rules in `gpudepth.files.layout` and `gpudepth.files.roles`.

Each case wraps the same numbers in another layout, and names a word of the evidence that the reader must give.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest

from gpudepth import InputError
from gpudepth.files import ReadOptions, read_dataset
from gpudepth.files.curves.wide import read_wide

VALUES = np.random.default_rng(3).normal(20, 2, (12, 6)).round(2)
MONTHS, YEARS, NAMES = "Jan,Feb,Mar,Apr,May,Jun", "2001,2002,2003,2004,2005,2006", "a,b,c,d,e,f"


def rows(before="", after="", values=VALUES, between=","):
    """`before` and `after` are formats of the row's number."""
    return "".join(
        before.format(k=k + 1, year=1990 + k, kind=k % 2 + 1, nm=400 + 10 * k)
        + between.join(f"{value:.2f}" for value in row)
        + after.format(kind=k % 2)
        + "\n"
        for k, row in enumerate(values)
    )


PLAIN, SPACED = f"{NAMES}\n{rows()}", f"a b c d e f\n{rows(between='  ')}"
PAIRS = f"body,heart\n{rows(values=VALUES[:, :2])}"


@dataclass
class Case:
    text: str
    evidence: str = ""
    """Empty if nothing is to be said."""
    are_curves: bool = False
    options: dict = field(default_factory=dict)
    values: np.ndarray = field(default_factory=lambda: VALUES)


def curves(text, evidence="", values=VALUES, **options):
    return Case(text, evidence, True, options, values)


def points(text, evidence="", values=VALUES, **options):
    return Case(text, evidence, False, options, values)


CASES = {
    "plain": points(PLAIN),
    "a title with the delimiter": points(f"Weights of cats, 1947\n{PAIRS}", "starts on line 2", VALUES[:, :2]),
    "a title with the delimiter, and no header": points(
        f"Weights of cats, 1947\n{rows(values=VALUES[:, :2])}", "starts on line 2", VALUES[:, :2]
    ),
    "a title of words with the delimiter": points(f"Cats, weighed by hand\n{PAIRS}", "on line 2", VALUES[:, :2]),
    "a padded title": points(f"Results,,,,,\n,,,,,\n{PLAIN}", "starts on line 3"),
    "settings": points(f"Instrument,X200\nAverages,5\nGain,1.5\n\n{PLAIN}", "starts on line 5"),
    "prose above spaces": points(f"   Mean of 6 sites in 0.01 degrees\n\n  base: 1951-1980\n\n{SPACED}", "line 5"),
    **{
        f"comments with {mark}": points(f"{mark} made in 2020, by us\n{mark} 1 2 3\n{SPACED}", "starts on line 3")
        for mark in ("#", "%", "!", "//")
    },
    "a header in a comment": points(f"# about\n# {SPACED}", "starts on line 2"),
    "a comment among the rows": points(PLAIN.replace("\n1", "\n# moved\n1", 1), "comment among the rows"),
    "a rule under the header": points(SPACED.replace("\n", "\n--- --- --- --- --- ---\n", 1), "line 2"),
    "units": points(f"{NAMES}\nm,m,degC,km/h,%,hPa\n{rows()}", "line 2 is read as units"),
    "units with blanks": points(f"id,{NAMES}\n ,north,east,kts,mb,x,y\n{rows('s{k},')}", "line 2 is read as units"),
    "units in brackets": points(f"{NAMES}\n[a],[b],[c],[d],[e],[f]\n{rows()}", "line 2 is read as units"),
    "dashes for units": points(f"{NAMES}\n-,-,-,-,-,-\n{rows()}", "line 2 is read as units"),
    "a total under years": curves(f"Year,{MONTHS}\n{rows('{year},')}Total,1,2,3,4,5,6\n", "from line 14"),
    "a repeated header": points(f"{NAMES}\n{rows(values=VALUES[:8])}{NAMES}\n{rows(values=VALUES[8:])}", "repeated"),
    "a source": points(f"{PLAIN}Source: the lake office\n", "from line 14"),
    "notes after a blank": points(f"{PLAIN}\n1,Provisional\n2,Revised in 2020\n", "from line 15"),
    "a padded footer": points(f"{PLAIN},,,,,\nNote: all in metres,,,,,\n", "from line 15"),
    "a first line of years, and a last of the code": curves(
        f" 1990 2001\n{rows('{year} ', between=' ')}  -99.99\n Index of the lake\n", "from line 14"
    ),
    "--skip": points(f"1,2,3,4,5,6\n{PLAIN}", skip=1),
    "--skip-footer": points(f"{PLAIN}1,2,3,4,5,6\n\n", skip_footer=1),
    "years as the header": curves(
        f'"Source","Bank"\n\n"Updated","2024"\n\nPlace,{YEARS},\n{rows("p{k},", ",")}', "years"
    ),
    "a grid as the header": curves(f"1,2,3,50,1000,2000\n{rows()}", "line 1 is read as the grid"),
    "R's write.table": curves('"400" "410" "420" "430" "440" "450"\n' + rows('"{k}" ', between=" ")),
    "R's write.table, unquoted": points(f"400 410 420 430 440 450\n{rows('{k} ', between=' ')}"),
    "an id": points(f"id,{NAMES}\n{rows('{k},')}", "named like an id"),
    "an id with a prefix": points(f"patient_id,{NAMES}\n{rows('{kind}{k},')}", "named like an id"),
    "a year among curves": curves(f"Year,{MONTHS}\n{rows('{year},')}", "'Year' is read as a label"),
    "a mean beside months": curves(f"Year,{MONTHS},Annual\n{rows('{year},', ',20.5')}", "'Annual' is read as a label"),
    "a class first": curves(rows("{kind}\t", between="\t"), "column 1 is read as a label"),
    "a class last": curves(rows(after=",{kind}"), "column 7 is read as a label"),
    "a curve a column": curves(f"Wavelength (nm),{NAMES}\n{rows('{nm},')}", "--no-transpose", VALUES.T),
    "a first column that rises": curves(f"q,{NAMES}\n{rows('{nm}.5,')}", "give --transpose"),
    "dates in the first column": curves(f"date,{NAMES}\n{rows('{year}-01-01,')}", "give --transpose"),
    "--transpose": curves(f"q,{NAMES}\n{rows('{nm}.5,')}", values=VALUES.T, transpose=True),
    "--transpose, with dates": curves(f"date,{NAMES}\n{rows('{year}-01-01,')}", values=VALUES.T, transpose=True),
    "flags": points(PLAIN.replace("\n", " p\n").replace("f p", "f").replace(" p\n1", "\n1"), "flag after a number"),
    "Fortran's exponents": points(PLAIN.replace(",1", "D+00,1")),
    "values below a limit": points(f"lead,{NAMES}\n2.5,{rows('<0.5,')[5:]}", "though it holds numbers"),
}


def read(tmp_path, case):
    (path := tmp_path / "table").write_text(case.text)
    options = ReadOptions(**case.options)
    return read_wide(str(path), options).rows if case.are_curves else read_dataset(str(path), options)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_numbers_are_found_with_evidence(tmp_path, case):
    found = read(tmp_path, case)
    np.testing.assert_array_equal(found.values, case.values)
    said = "\n".join([*found.notes, *found.doubts])
    assert case.evidence in said if case.evidence else not said


@pytest.mark.parametrize("name", ["year", "class", "month"])
def test_among_points_a_doubtful_column_stays_a_variable_with_a_warning(tmp_path, name):
    found = read(tmp_path, points(f"{name},{NAMES}\n{rows('{kind},')}"))
    assert found.columns[0] == name
    assert f"--labels {name}" in found.doubts[0]
    assert not read(tmp_path, points(f"{name},{NAMES}\n{rows('{kind},')}", columns=[name, "a"])).doubts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1,2,3,4\n", r"row 13 \(line 14\).* ends after 4 of 6 cells; --skip-footer"),
        (PLAIN + "1,2,3,4,5,six\n", r"row 13 \(line 14\), column 'f': 'six' is not a number"),
        (f"{NAMES}\n1,2,three,4,5,6\n{rows()}", r"row 1 \(line 2\), column 'c': 'three'.*--skip"),
        (f"{NAMES}\n1,2,3\n{rows()}", r"row 1 \(line 2\).* ends after 3 of 6"),
    ],
)
def test_a_faulty_row_at_either_end_is_refused_and_never_skipped(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, points(text))


@pytest.mark.parametrize("code", ["***", ":", ": c", "..", "n/a", "#N/A"])
def test_the_usual_marks_are_missing_values(tmp_path, code):
    found = read(tmp_path, curves(PLAIN.replace(f"{VALUES[3, 2]:.2f}", code), keep_missing=True))
    np.testing.assert_array_equal(found.values, np.where(VALUES[3, 2] == VALUES, np.nan, VALUES))


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "1e+20", "-32768"])
@pytest.mark.parametrize("kind", [points, curves])
def test_a_usual_code_gets_a_warning_whose_advice_works(tmp_path, kind, code):
    text = PLAIN.replace(f"{VALUES[3, 2]:.2f}", code)
    assert read(tmp_path, kind(text)).doubts[0].endswith(f"--missing={code}")
    found = read(tmp_path, kind(text, missing=[code], keep_missing=True))
    np.testing.assert_array_equal(found.values, np.where(VALUES[3, 2] == VALUES, np.nan, VALUES))
    assert not found.doubts


def test_a_code_among_values_of_its_size_gets_no_warning(tmp_path):
    assert not read(tmp_path, points("x,y\n910,1\n999,2.5\n850,4\n700,3\n")).doubts
