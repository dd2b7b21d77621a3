"""Numbers as people write them. Each is rounded once, correctly."""

import re
from collections.abc import Collection, Iterable

from gpudepth.errors import InputError

_MISSING = re.compile(r"|#?n/a|<na>|n\.?a\.?|-?nan|null|none|missing|\?|\.+|[-\u2013\u2014\u2026]+|\*+|:")
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_SURE_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})")  # no group of thousands looks so
_SIGNS = "$€£¥% \u00a0\u202f"
_SPACERS = " \u00a0\u202f'\u2019"
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        r"|[-+]?(?i:inf(inity)?)"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str, codes: Collection[str] = ()) -> bool:
    return cell.strip() in codes or bool(_MISSING.fullmatch(cell.strip().lower()))


def parse_number(cell: str, mark: str) -> float | None:
    """Returns the number in a cell whose decimal mark is `mark`. It may have groups of thousands, `%` or a currency."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.strip().replace("\u2212", "-").strip(_SIGNS)
    if text[:1] == "-":
        text = "-" + text[1:].lstrip(_SIGNS)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[{_SPACERS}{',' if mark == '.' else '.'}]", "", text).replace(",", "."))


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str], name: str, delimiter: str = "") -> str | None:
    """Returns the mark that most of these cells need, or None if none has one. A doubtful comma is refused."""
    points, commas, doubtful = 0, 0, None
    for cell in cells:
        if _SURE_POINT.fullmatch(cell):
            points += 1
        elif "." in cell or "," in cell:
            with_point, with_comma = (parse_number(cell, mark) is not None for mark in ".,")
            points += with_point and not with_comma
            commas += with_comma and not with_point
            if with_point and with_comma and (doubtful is None or "," in cell):
                doubtful = cell
    if points or commas:
        return "," if commas > points else "."
    if doubtful is None or "," not in doubtful:
        return "." if doubtful else None
    if delimiter == ";":  # what a spreadsheet writes when the comma is taken
        return ","
    fault = f"the comma in {doubtful.strip()!r} may mark decimals or thousands"
    raise InputError(f"{name}: {fault}; settle it with --decimal")
