"""Whether a first row of numbers names the columns, as years or wavelengths do, or is data."""

import re

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.files.layout.columns import Columns
from gpudepth.files.numbers import decimal_marks, is_missing, is_number, parse_number
from gpudepth.files.text import Row

_JUDGED_ROWS = 50
_JUDGED_COLUMNS = 100


def evidence_of_header(top: list[str], rows: list[Row], columns: Columns, are_curves: bool) -> str | None:
    """The reason to take it for a header, if there is one."""
    body = [cells for _, cells in rows if len(cells) >= columns.width]
    body = body[:: len(body) // _JUDGED_ROWS + 1]
    if not body or len(top) < 2:
        return None
    if not top[0] and all(top[1:]) and not any(is_missing(cells[0]) for cells in body):
        return "its first cell is empty, as pandas leaves it"
    chosen = [k for k in range(min(len(top), columns.width)) if columns.is_numeric[k] and is_number(top[k])]
    stride = len(chosen) // _JUDGED_COLUMNS + 1
    cells = [[row[k] for k in chosen[::stride]] for row in (top, *body)]
    points, commas, _ = decimal_marks(cell for row in cells[:9] for cell in row)
    table = np.array([[parse_number(cell, ".,"[commas > points]) for cell in row] for row in cells], float)
    if len(chosen) < 2:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        return _counts(table, cells, stride) or (_is_grid(table, cells) if are_curves and len(chosen) > 2 else None)


def _is_whole_above_decimals(cells: list[list[str]]) -> bool:
    below = [bool(re.fullmatch(r"\s*-?\d+\s*", cell)) for row in cells[1:] for cell in row if not is_missing(cell)]
    return all(cell.strip().isdecimal() for cell in cells[0]) and len(below) > 8 and sum(below) < 0.03 * len(below)


def _counts(table: Floats, cells: list[list[str]], stride: int) -> str | None:
    """Years, or the numbers that pandas gives to columns."""
    goes_by_one = (np.diff(table) == stride).all(axis=1)
    if not goes_by_one[0]:
        return None
    if table.shape[1] > 2 and 1700 < table[0, 0] < 2200 and not goes_by_one[1:].any():
        return "it holds successive years"
    return "it counts up, above numbers with decimals" if _is_whole_above_decimals(cells) else None


def _is_grid(table: Floats, cells: list[list[str]]) -> str | None:
    """It rises or falls all the way, and is unlike the curves under it."""
    steps = np.diff(table) * np.sign(table[0, -1] - table[0, 0])
    is_onward = (steps > 0).all(axis=1)
    if not is_onward[0]:
        return None
    is_even = is_onward & (np.ptp(steps, axis=1) < 0.02 * steps[:, 0])
    if is_even[0] and is_even[1:].mean() < 0.5:
        return "it moves in even steps"
    if table.shape[1] > 3 and _is_whole_above_decimals(cells):
        return "it holds whole numbers in order, above numbers with decimals"
    if table.shape[1] > 5 and ((steps[1:] < 0).mean(axis=1) > 0.2).mean() > 0.8:
        return "it alone is in order"
    distances = np.abs(table - np.sort(table[1:], axis=0)[(len(table) - 2) // 2])
    is_apart = distances[0] > 8 * np.sort(distances[1:], axis=0)[(len(table) - 1) // 2]
    digits = np.array([sum(len(re.sub(r"\D", "", cell).strip("0")) for cell in row) for row in cells])
    # A grid is typed in fewer digits than any measured curve, even an outlying one.
    if len(table) > 4 and is_apart.mean() > 0.8 and digits[0] < 0.85 * digits[1:].min():
        return "it holds round numbers in order, far from the rest"
    return None
