"""Finds, from a table's first rows, where it starts, what its columns are called and which hold numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpudepth.errors import InputError
from gpudepth.io.dataset import ReadOptions
from gpudepth.io.numbers import decimal_marks, is_missing, is_number, parse_number
from gpudepth.io.text import Row

_JUDGED_CELLS = 20_000


@dataclass(frozen=True)
class Layout:
    names: list[str]
    is_named: bool
    start: int
    """The first row of data, counted among the rows that are not empty."""
    is_numeric: list[bool]


def find_layout(rows: list[Row], name: str, delimiter: str, options: ReadOptions, notes: list[str]) -> Layout:
    if not rows:
        raise InputError(f"{name}: the file is empty")
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    if len(rows) <= 3:
        width = max(width, len(rows[0][1]) * all(map(str.strip, rows[0][1])))
    first = _past_titles(rows, width, options.are_curves)
    line, top = rows[first]
    top = [cell.strip() for cell in top]
    body = [cells for _, cells in rows[first + 1 :] if len(cells) >= width]
    columns = [[cells[k] for cells in body] for k in range(width)]
    if delimiter == "," and options.delimiter is None and any(len(cells) == 2 for _, cells in rows[first:]):
        _check_split_decimals(rows[first:], name, notes)

    is_numeric = [_holds_numbers(column, _JUDGED_CELLS // width + 20) for column in columns]
    is_short = len(top) == width - 1 and not any(map(is_number, top))  # R names all but the row names
    top = [""] * is_short + top
    is_named = options.header
    if is_named is None:
        is_named = _is_header(top, columns, is_numeric)
        if not is_named and options.are_curves and (is_named := _is_grid(top, columns, is_numeric)):
            notes.append(f"line {line} is read as the grid; --no-header reads it as a curve")
    if first:
        notes.append(f"the table starts on line {line}; what is above is skipped")
    if not is_named:
        if options.header is None:
            notes.append(f"line {line} is read as data; --header reads it as column names")
        is_numeric = [_holds_numbers([cell, *column[:200]], 201) for cell, column in zip(top, columns, strict=False)]
        return Layout([str(k + 1) for k in range(width)], False, first, (is_numeric + [True] * width)[:width])
    if first + 1 == len(rows):
        raise InputError(f"{name}: there are no rows under the header")
    names = top + [""] * (width - len(top))
    if any(names[width:]):  # the rows are at fault, and the first one will be named
        return Layout(names, True, first + 1, [True] * len(names))
    is_numeric[0] &= bool(names[0]) and names[0] != "Unnamed: 0"
    return Layout(names[:width], True, first + 1, is_numeric)


def find_decimal_mark(cells: list[str], name: str, delimiter: str) -> str:
    points, commas, doubtful = decimal_marks(cells)
    if points or commas or doubtful is None:
        return "," if commas > points else "."
    if delimiter == ";":  # what a spreadsheet writes when the comma is taken
        return ","
    raise InputError(
        f"{name}: the comma in {doubtful.strip()!r} may mark decimals or thousands; settle it with --decimal"
    )


def _past_titles(rows: list[Row], width: int, are_curves: bool) -> int:
    """Comments, and lines of text with too few cells to be the header, are titles."""
    for place, (_, cells) in enumerate(rows[:-1]):
        filled = [cell for cell in cells if cell.strip()]
        following = rows[place + 1][1]
        header_follows = not any(map(is_number, following)) and not all(map(is_missing, following))
        is_comment = cells[0].startswith("#") and (len(cells) != width or header_follows)
        is_sparse = len(filled) == 1 < width - 1 and (len(cells) < width or is_number(following[-are_curves]))
        is_text = not is_number(cells[0]) and bool(cells[0].strip())
        is_above_header = header_follows and (len(cells) != width or len(filled) == 1)
        if not (is_comment or (is_text and (is_sparse or is_above_header))):
            return place
    return len(rows) - 1


def _check_split_decimals(rows: list[Row], name: str, notes: list[str]) -> None:
    """One column with decimal commas has the same bytes as two columns of whole numbers. Some row has two cells."""
    has_one_name = len(rows[0][1]) == 1 and not is_number(rows[0][1][0])
    texts = {line: ",".join(cells).strip() for line, cells in rows[has_one_name:]}
    if not all(is_missing(text) or re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", text) for text in texts.values()):
        return
    line, text = next((line, text) for line, text in texts.items() if "," in text)
    unlike_pairs = any("," not in text or re.search(r",0\d|^-0,|[eE]", text) for text in texts.values())
    if has_one_name or unlike_pairs:
        raise InputError(
            f"{name}: line {line}: {text!r} may be one number or two; give --delimiter ';' for one, or --delimiter ','"
        )
    notes.append(f"{text!r} is read as two numbers; --delimiter ';' reads it as one")


def _holds_numbers(column: list[str], most: int) -> bool:
    """Half of the cells decide, so that a stray word is an error and does not turn numbers into labels."""
    present = [cell for cell in column if not is_missing(cell)]
    judged = present[:: len(present) // most + 1]
    return 2 * sum(map(is_number, judged)) >= len(judged)


def _is_header(top: list[str], columns: list[list[str]], is_numeric: list[bool]) -> bool:
    over_numbers = [(cell, column) for cell, column, numeric in zip(top, columns, is_numeric, strict=False) if numeric]
    if not over_numbers or not columns[0]:
        return not any(map(is_number, top))
    if any(
        not is_number(cell) and not is_missing(cell)
        for cell, column in over_numbers
        if not all(map(is_missing, column))
    ):
        return True
    if not top[0] and all(top[1:]) and len(top) > 1 and not any(map(is_missing, columns[0])):
        return True  # the corner that pandas leaves empty
    # Years, or the numbers that pandas gives to columns, above values that are not whole.
    if len(over_numbers) < 2 or not all(cell.isdecimal() for cell, _ in over_numbers):
        return False
    steps = {int(b) - int(a) for (a, _), (b, _) in pairwise(over_numbers)}
    below = [cell for _, column in over_numbers for cell in column[:50]]
    return steps == {1} and len(below) > 8 and not any(cell.strip().lstrip("-").isdecimal() for cell in below)


def _is_grid(top: list[str], columns: list[list[str]], is_numeric: list[bool]) -> bool:
    """Whether a first row of numbers rises or falls all the way, and is unlike the curves under it."""
    chosen = [k for k, numeric in enumerate(is_numeric[: len(top)]) if numeric and is_number(top[k])]
    if len(chosen) < 3 or not columns[0]:
        return False
    chosen = chosen[:: len(chosen) // 400 + 1]
    cells = [[top[k], *columns[k][:: len(columns[k]) // 50 + 1]] for k in chosen]
    points, commas, _ = decimal_marks(cell for column in cells for cell in column)
    table = np.array([[parse_number(cell, ".,"[commas > points]) for cell in column] for column in cells], float).T
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(table) * np.sign(table[0, -1] - table[0, 0])
        is_onward = (steps > 0).all(axis=1)
        is_even = is_onward & (np.ptp(steps, axis=1) < 0.02 * steps[:, 0])
        middle = np.sort(table[1:], axis=0)[(len(table) - 2) // 2]
        distances = np.abs(table - middle)
        is_apart = distances[0] > 8 * np.sort(distances[1:], axis=0)[(len(table) - 1) // 2]
        zigzags = ((steps[1:] < 0).mean(axis=1) > 0.2).mean()
    if not is_onward[0]:
        return False
    if is_even[0] and is_even[1:].mean() < 0.5:
        return True
    return bool(
        (len(chosen) > 5 and zigzags > 0.8) or (len(table) > 4 and is_apart.mean() > 0.8 and _is_roundest(cells))
    )


def _is_roundest(columns: list[list[str]]) -> bool:
    """A grid is typed in fewer digits than any measured curve, even an outlying one."""
    digits = np.array([[len(re.sub(r"\D", "", cell).strip("0")) for cell in column] for column in columns]).sum(axis=0)
    return bool(digits[0] < 0.85 * digits[1:].min())
