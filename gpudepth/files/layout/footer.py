"""Where a table's rows end, and its sources and notes begin."""

import re

from gpudepth.files.layout.columns import Columns
from gpudepth.files.text import Lines, Row

_JUDGED_LINES = 200
SUMMARY = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_NOTE = re.compile(r"\s*(sources?|notes?|copyright|©|\*|generated|exported|downloaded|end of)(\W|$)|.*:( |$)", re.I)


def without_footer(lines: Lines, delimiter: str, columns: Columns, name: str, notes: list[str]) -> Lines:
    """`lines` are the file's last. The footer starts at the first note after the last row of data."""
    tail = lines.split(lines.first + lines.text.rstrip(' \t\n,;|"').count("\n") - _JUDGED_LINES)[1]
    rows = list((lines if tail.text.count('"') % 2 else tail).rows(delimiter, name))
    last = next((k for k in reversed(range(len(rows))) if _is_data(rows[k].cells, columns)), len(rows))
    for k in range(last + 1, len(rows)):
        if _is_note(rows[k], rows[max(0, k - 2) : k], columns):
            text = " ".join(" ".join(rows[k].cells).split())[:40]
            notes.append(
                f"from line {rows[k].line} ({text!r}) the file is read as a footer, and skipped; "
                "--skip-footer sets that"
            )
            return lines.split(rows[k].line)[0]
    return lines


def _is_data(cells: list[str], columns: Columns) -> bool:
    """A row with one bad cell counts, and is refused later."""
    kind = columns.kind_of(cells)
    return kind == "data" or (
        kind == "mixed"
        and not SUMMARY.fullmatch(cells[0].strip())
        and 2 * sum(columns.is_value(cells[k]) for k in columns.measured) > len(columns.measured)
    )


def _is_note(row: Row, above: list[Row], columns: Columns) -> bool:
    """What could be a row that is empty, cut short or mistyped needs evidence."""
    kind, filled = columns.kind_of(row.cells), sum(bool(cell.strip()) for cell in row.cells)
    follows_blank = len(above) == 2 and row.line - above[1].line > above[1].line - above[0].line
    reads_as_note = bool(_NOTE.match(row.cells[0]) or SUMMARY.fullmatch(row.cells[0].strip()))
    if kind == "gaps":
        return filled == 1 and (follows_blank or reads_as_note)
    if kind == "partial":
        return follows_blank or reads_as_note or (filled == 1 and columns.width > 2)
    if kind == "prose":
        numbers = sum(map(columns.is_value, row.cells))
        return follows_blank or reads_as_note or 2 * numbers < len(row.cells)
    if kind in ("mixed", "words"):
        return follows_blank or reads_as_note or (kind == "words" and len(columns.measured) > 1)
    return True
