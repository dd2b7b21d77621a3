"""What splits a table's lines into cells."""

import re
from collections import Counter
from itertools import islice

from gpudepth.errors import InputError
from gpudepth.files.layout.columns import COMMENT, has_number
from gpudepth.files.numbers import is_missing, is_number
from gpudepth.files.text import WHITESPACE, Lines, Row, split_rows

_DELIMITERS = ("\t", ";", ",", "|")  # the first wins a tie: decimal commas split a line as evenly as its delimiter
_MOST_LINES = 2000
_JUDGED_LINES = 200
_JUDGED_CHARACTERS = 2**17


def find_delimiter(lines: Lines) -> str:
    """The one that splits the most lines into equally many cells, with a number among them."""
    if declared := declared_delimiter(lines):
        return declared
    filled = [line for line in islice(lines, _MOST_LINES) if line.strip() and not COMMENT.match(line.lstrip(" "))]
    filled = filled or [line for line in islice(lines, _JUDGED_LINES) if line.strip()]
    judged = filled[-max(4, min(_JUDGED_LINES, _JUDGED_CHARACTERS * len(filled) // max(1, sum(map(len, filled))))) :]
    if '"' in "".join(filled[: -len(judged)]) and "".join(filled[: -len(judged)]).count('"') % 2:
        judged = filled[: len(judged)]  # the later ones would start within a quote
    for needs_number in (True, False):
        agreeing = {each: _agreeing(judged, each, needs_number) for each in (*_DELIMITERS, WHITESPACE)}
        if needs_number and sum(map(is_number, judged)) > max(agreeing.values()):
            return ","  # there is one column
        if any(agreeing.values()):
            return _best(agreeing, judged)
    return ","


def declared_delimiter(lines: Lines) -> str | None:
    """Excel's own hint, on the first line."""
    return declared[1] if (declared := re.match(r'"?sep=(.)"?\n', lines.text)) else None


def _agreeing(lines: list[str], delimiter: str, needs_number: bool) -> int:
    try:
        rows = [cells for _, cells in split_rows(lines, delimiter, "") if not needs_number or has_number(cells)]
    except InputError:
        return 0
    width, count = max(Counter(map(len, rows)).items(), key=lambda pair: pair[::-1], default=(1, 0))
    return count if width > 1 else 0


def _best(agreeing: dict[str, int], lines: list[str]) -> str:
    """Tabs and semicolons are rare in prose and in numbers, so they count for more."""
    best = max(_DELIMITERS, key=lambda each: agreeing[each] * (1.5 if each in "\t;" else 1))
    spaced_decimals = sum(
        bool(re.fullmatch(r"(\S+ +)*-?\d+,\d+( +-?\d+(,\d+)?)+", line.strip())) for line in lines[-9:]
    )
    if best == "," and agreeing[WHITESPACE] and 2 * spaced_decimals > min(9, agreeing[WHITESPACE]):  # as in "1,5 2,5"
        return WHITESPACE
    return best if 2 * agreeing[best] > agreeing[WHITESPACE] else WHITESPACE


def check_split_decimals(rows: list[Row], name: str, notes: list[str]) -> None:
    """One column with decimal commas has the same bytes as two columns of whole numbers."""
    number = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
    start = next((k for k, (_, cells) in enumerate(rows) if number.fullmatch(",".join(cells).strip())), len(rows))
    texts = {line: ",".join(cells).strip() for line, cells in rows[start:] if len(cells) <= 2}
    if len(texts) < len(rows) - start or not all(is_missing(text) or number.fullmatch(text) for text in texts.values()):
        return
    line, text = next(((line, texts[line]) for line, cells in rows[start:] if len(cells) == 2), (0, ""))
    names = len(rows[start - 1].cells) if start else 0
    if not line or names == 2:
        return
    if names == 1 or any("," not in text or re.search(r",0\d|^-0,|[eE]", text) for text in texts.values()):
        raise InputError(
            f"{name}: line {line}: {text!r} may be one number or two; give --delimiter ';' for one, or --delimiter ','"
        )
    notes.append(f"{text!r} is read as two numbers; --delimiter ';' reads it as one")
