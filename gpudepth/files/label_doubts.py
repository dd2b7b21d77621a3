"""What a table's label columns suggest that the user did not mean."""

import re
from collections.abc import Sequence

from gpudepth.files.dataset import ReadOptions
from gpudepth.files.layout.footer import SUMMARY
from gpudepth.files.numbers import is_missing, is_number

_JUDGED_CELLS = 200
_NUMBER = r"[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(rf"{_NUMBER} ?([^\d\s.,]{{1,6}})")
_DECORATED = re.compile(rf"([<>≤≥~≈(]=? ?{_NUMBER}\)?|{_NUMBER} ?(±|\+/-|\() ?{_NUMBER}%?\)?|[-+]?\d*\.\d+ ?[^\d\s.]+)")


def doubts_about_labels(labels: Sequence[tuple[str, Sequence[str]]], options: ReadOptions) -> list[str]:
    doubts = []
    for name, texts in labels:
        if SUMMARY.fullmatch(texts[-1]):
            doubts.append(
                f"the last row is labelled {texts[-1]!r}, and is used like any other; --skip-footer 1 leaves it out"
            )
        is_chosen = options.columns or options.like or (options.transpose and not name)
        if not is_chosen and (doubt := _measured(name, texts[:: len(texts) // _JUDGED_CELLS + 1])):
            doubts.append(doubt)
    return doubts


def _measured(name: str, texts: Sequence[str]) -> str | None:
    """Whole numbers alone are ids, and words with digits are names. Anything else with a number was measured."""
    cells = [text for text in texts if not is_missing(text)]
    column = f"column {name!r}" if name else "the unnamed column"
    if all(text.lstrip("-").isdecimal() for text in cells):
        return None
    if len(units := {match and match[1] for match in map(_WITH_UNIT.fullmatch, cells)}) == 1 and None not in units:
        return f"{column} has the unit {units.pop()!r} in its cells, so it is a label, not a variable"
    if 10 * sum(is_number(text) or bool(_DECORATED.fullmatch(text)) for text in cells) < len(cells):
        return None
    if (word := next((text for text in cells if not is_number(text)), None)) is None:
        return f"{column} is read as a label, though it holds numbers; --labels confirms that"
    return (
        f"{column} is read as a label, though it holds numbers, as most of its cells are like {word[:40]!r}; "
        "mend those, name them in --missing, or confirm it with --labels"
    )
