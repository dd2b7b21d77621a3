"""Numbers as people write them. Each is rounded once, correctly, by Python's `float`."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError

# Statistical offices put letters after a number: p for provisional, e for estimated, b for a break, and so on.
_FLAG = r"(?: +[bcdefnprsuz]{1,3}| *[(\[][a-z]{1,3}[)\]]| *[*\u2020\u2021]+)"
_FLAGGED = re.compile(rf"(.*\d){_FLAG}")
_MISSING = re.compile(rf"|#?n/a|<na>|n\.?a\.?|-?nan|null|none|missing|\?|\.+|[-\u2013\u2014\u2026]+|\*+|:{_FLAG}?")
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_SURE_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})")  # before three digits it may mark thousands
_UNITS = "$€£¥% \u00a0\u202f"
_SPACERS = " \u00a0\u202f'\u2019"
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+|[dD][-+]\d+)?|[-+]?(?i:inf(inity)?)"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str, codes: Collection[str] = ()) -> bool:
    return cell.strip() in codes or bool(_MISSING.fullmatch(cell.strip().lower()))


def without_flag(cell: str) -> str:
    """The number in a cell such as `11.0 p`. A cell with no flag stays as it is."""
    return flagged[1] if (flagged := _FLAGGED.fullmatch(cell.strip())) else cell


def parse_number(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`. Groups of thousands and a unit sign may go with it."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.strip().replace("\u2212", "-").strip(_UNITS)
    if text[:1] == "-":
        text = "-" + text[1:].lstrip(_UNITS)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    digits = re.sub(f"[{_SPACERS}{',' if mark == '.' else '.'}]", "", text).replace(",", ".")
    return float(digits.lower().replace("d", "e"))  # Fortran writes D for the exponent


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell)) or _is_written_number(cell)


@lru_cache(2**12)
def _is_written_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def decimal_marks(cells: Iterable[str]) -> tuple[int, int, str | None]:
    """How many cells need a decimal point, how many a decimal comma, and one with a comma that could be either."""
    points, commas, doubtful = 0, 0, None
    for cell in cells:
        if _SURE_POINT.fullmatch(cell):
            points += 1
        elif "." in cell or "," in cell:
            with_point, with_comma = (parse_number(cell, mark) is not None for mark in ".,")
            points += with_point and not with_comma
            commas += with_comma and not with_point
            if with_point and with_comma and "," in cell:
                doubtful = doubtful or cell
    return points, commas, doubtful


def find_decimal_mark(cells: Iterable[str], name: str, delimiter: str) -> str:
    points, commas, doubtful = decimal_marks(cells)
    if points or commas or doubtful is None:
        return "," if commas > points else "."
    if delimiter == ";":  # what a spreadsheet writes when the comma is taken
        return ","
    raise InputError(
        f"{name}: the comma in {doubtful.strip()!r} may mark decimals or thousands; settle it with --decimal"
    )


def parse_plain(cells: Sequence[str], mark: str) -> Floats | None:
    """The quick way, for a column of nothing but finite numbers with no grouping."""
    joined = "".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    try:
        values = np.array([cell.replace(",", ".") for cell in cells] if mark == "," else cells, dtype=np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
