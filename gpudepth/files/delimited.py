"""CSV and its kin, read a block of lines at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.files.cells import Block, Body, read_cells
from gpudepth.files.dataset import Dataset, ReadOptions, listing, no_numbers
from gpudepth.files.label_doubts import doubts_about_labels
from gpudepth.files.layout import Layout, find_layout
from gpudepth.files.layout.columns import Columns
from gpudepth.files.layout.delimiter import declared_delimiter, find_delimiter
from gpudepth.files.layout.footer import without_footer
from gpudepth.files.lazy import row_spans
from gpudepth.files.numbers import find_decimal_mark, without_flag
from gpudepth.files.parsers import parse_block, parsed_ahead
from gpudepth.files.spool import spooled
from gpudepth.files.text import Lines, Row, tabbed_blocks
from gpudepth.files.texts import Texts
from gpudepth.inputs.limits import check_size

_HEAD_ROWS = 2048
_HEAD_CELLS = 2**16
_LEAST_HEAD_ROWS = 8
_LEAST_TAIL_CHARACTERS = 2**16
_SLOW_CELLS = 2**14
_JUDGED_CELLS = 2000


def read_lines(blocks: Iterator[Lines], name: str, options: ReadOptions, notes: list[str]) -> Dataset:
    if options.variables or options.dim:
        raise InputError(f"{name}: this is a table, so it has no variables or dimensions; use --columns")
    blocks = _with_long_last((block.split((options.skip or 0) + 1)[1] for block in blocks), options.skip_footer)
    head = _first_lines(blocks)
    delimiter = options.delimiter or find_delimiter(head)
    head = head.split(head.first + 1)[1] if declared_delimiter(head) else head
    layout = find_layout(head, _first_rows(head, delimiter, name, options), delimiter, name, options, notes)

    def body() -> Iterator[Lines]:
        last = head.split(layout.rows[0].line)[1]
        for block in blocks:
            yield last
            last = block
        is_settled = options.skip_footer is not None
        yield last if is_settled else without_footer(last, delimiter, layout.columns, name, notes)

    return _read_body(body(), layout, name, options, notes, has_lines=True)


def read_records(
    names: list[str], records: Iterable[Sequence[str]], name: str, options: ReadOptions, labels: Sequence[int] = ()
) -> Dataset:
    """The table of a format that names its columns and has nothing round them. `labels` are known to be such."""
    blocks = tabbed_blocks(enumerate((cells if any(cells) else ["NA"] * len(cells) for cells in records), 1))
    head = _first_lines(blocks)
    if not (rows := _first_rows(head, "\t", name, options)):
        raise InputError(f"{name}: there are no rows")
    columns = Columns.of(rows, options.missing)
    columns = replace(columns, is_numeric=[own and k not in labels for k, own in enumerate(columns.is_numeric)])
    layout, options = Layout("\t", columns, names, names, rows), replace(options, decimal=options.decimal or ".")
    return _read_body(chain([head], blocks), layout, name, options, [], has_lines=False, known_labels=labels)


def _with_long_last(blocks: Iterator[Lines], skipped: int | None) -> Iterator[Lines]:
    """The last block is long enough to hold a footer, and lacks the `skipped` lines that end the file."""
    held = next(blocks, Lines(1, ""))
    waiting = None
    for block in blocks:
        waiting = waiting + block if waiting else block
        if len(waiting.text.strip()) >= _LEAST_TAIL_CHARACTERS and waiting.count > (skipped or 0):
            yield held
            held, waiting = waiting, None
    held = (held + waiting if held.text else waiting) if waiting else held
    yield held.split(held.first + held.text.rstrip().count("\n") + 1 - skipped)[0] if skipped else held


def _first_lines(blocks: Iterator[Lines]) -> Lines:
    head = Lines(1, "")
    for block in blocks:
        head = head + block if head.text else block
        if sum(1 for _ in islice(filter(str.strip, head), _LEAST_HEAD_ROWS)) == _LEAST_HEAD_ROWS:
            break
    return head


def _first_rows(head: Lines, delimiter: str, name: str, options: ReadOptions) -> list[Row]:
    rows, cells, wide = list[Row](), 0, 0
    for row in islice(head.rows(delimiter, name), _HEAD_ROWS):
        rows.append(row)
        cells, wide = cells + len(row.cells), wide + (len(row.cells) > _HEAD_ROWS)
        if cells > _HEAD_CELLS and not 0 < wide < _LEAST_HEAD_ROWS:
            break
    check_size((len(rows), max((len(row.cells) for row in rows), default=0)), name, are_curves=options.are_curves)
    return rows


def _read_body(
    blocks: Iterator[Lines],
    layout: Layout,
    name: str,
    options: ReadOptions,
    notes: list[str],
    *,
    has_lines: bool,
    known_labels: Sequence[int] = (),
) -> Dataset:
    numeric, is_named = layout.numeric, layout.header is not None
    is_split_sure = numeric or options.like or options.delimiter or layout.delimiter == "\t"
    advice = "" if is_split_sure else "; if they are split wrongly, give --delimiter"
    used, forced = options.choose(layout.names, is_named, numeric, name, advice)
    labelling = sorted(set(range(len(layout.names))) - {*numeric, *used} | set(forced))
    sampled = [cells[k] for _, cells in layout.rows[: _JUDGED_CELLS // len(used) + 8] for k in used if k < len(cells)]
    mark = options.decimal or find_decimal_mark(map(without_flag, sampled), name, layout.delimiter)
    body, parts = Body(name, layout, used, labelling, mark, has_lines), list[Block]()

    def numbers() -> Iterator[Floats]:
        count = 0
        for lines, whole in parsed_ahead(blocks, body):
            for block in [whole] if whole else _parsed(lines, body, count):
                check_size((count := count + len(block.values),), name)
                parts.append(replace(block, values=np.empty(0)))
                yield block.values
        if not count:
            raise InputError(f"{name}: there are no rows under the header")

    values = spooled(numbers())
    if any(part.rests is not None for part in parts):
        rests = [np.zeros((len(part.lines), len(used))) if part.rests is None else part.rests for part in parts]
        values = values.astype(np.longdouble) + np.concatenate(rests)
    present = list(range(len(used))) if options.columns else _filled_columns(values, options)
    if not present:
        raise no_numbers(name, layout.names)
    if empty := [layout.names[used[j]] for j in sorted(set(range(len(used))) - set(present)) if layout.names[used[j]]]:
        notes.append(f"left out, as they hold no value: {listing(empty)}")
    labels = [(layout.names[k], Texts.joined([part.labels[j] for part in parts])) for j, k in enumerate(labelling)]
    unasked = [label for k, label in zip(labelling, labels, strict=True) if k not in (*forced, *known_labels)]
    return Dataset(
        name,
        values[:, present] if len(present) < len(used) else values,
        [layout.names[used[j]] for j in present],
        is_named,
        np.broadcast_to(True, len(values)),
        list(labels),
        [*notes, *body.notes.values()],
        [labelling.index(k) for k in forced],
        doubts=doubts_about_labels(unasked, options),
        is_table=True,
        lines=[part.lines for part in parts] if has_lines else (),
    )


def _parsed(lines: Lines, body: Body, first_row: int) -> Iterator[Block]:
    """Where the parser fails, a few rows are read slowly. That may teach it how a missing value is written."""
    while not (block := parse_block(lines, body)):
        known, rows = len(body.missing), lines.rows(body.layout.delimiter, body.name)
        while len(body.missing) == known:
            if not (taken := list(islice(rows, _SLOW_CELLS // len(body.layout.names) + 1))):
                return
            yield (block := read_cells(taken, body, first_row))
            first_row += len(block.values)
        if (following := next(rows, None)) is None:
            return
        lines = lines.split(following.line)[1]
    yield block


def _filled_columns(values: Floats, options: ReadOptions) -> list[int]:
    empty = np.flatnonzero(np.isnan(values[0]))
    for span in row_spans(values, 2**20):
        empty = empty[np.isnan(values[span, empty]).all(axis=0)]
    kept = set(range(values.shape[1])) - set(empty.tolist())
    return sorted(kept | {values.shape[1] - 1} if options.response else kept)
