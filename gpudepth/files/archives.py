"""The two text formats of the archives of time series: Weka's ARFF, and the .ts of sktime and aeon."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.files.arrays import Variable, array_dataset, as_texts
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.delimited import read_records
from gpudepth.files.numbers import is_missing, parse_number, parse_plain
from gpudepth.files.text import Lines

_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(.*)""", re.IGNORECASE)


def _split(blocks: Iterator[Lines], name: str) -> tuple[list[str], Iterator[tuple[int, str]]]:
    """The declarations, and the numbered lines after "@data". Neither has comments."""
    numbered = chain.from_iterable(enumerate(map(str.strip, block), block.first) for block in blocks)
    lines, declarations = ((number, line) for number, line in numbered if line and line[0] not in "#%"), list[str]()
    for _, line in lines:
        if line.lower() == "@data":
            return declarations, lines
        declarations.append(line)
    raise InputError(f"{name}: there is no line @data")


def read_arff(blocks: Iterator[Lines], name: str, options: ReadOptions) -> Dataset:
    """Its body is CSV. SciPy reads those that nest a curve in a cell; it takes no column of strings."""
    declarations, lines = _split(blocks, name)
    attributes = [
        (match[1] or match[2] or match[3], match[4].lower()) for match in map(_ATTRIBUTE.match, declarations) if match
    ]
    if any(kind.startswith("relational") for _, kind in attributes):
        return _read_nested_arff("\n".join([*declarations, "@data", *(line for _, line in lines)]), name, options)
    labels = [k for k, (_, kind) in enumerate(attributes) if not kind.startswith(("numeric", "real", "integer"))]

    def cells(number: int, line: str) -> list[str]:
        if line.startswith("{"):
            raise InputError(f"{name}: line {number}: ARFF's sparse form is not read; save it in the full one")
        quote = "'" if re.search("(^|,) *'", line) else '"'
        return next(csv.reader([line], quotechar=quote, escapechar="\\", skipinitialspace=True))

    return read_records([title for title, _ in attributes], (cells(*line) for line in lines), name, options, labels)


def _read_nested_arff(text: str, name: str, options: ReadOptions) -> Dataset:
    from scipy.io import arff

    records, _ = arff.loadarff(io.StringIO(text))
    nested = next(key for key in records.dtype.names if records.dtype[key].kind == "O")
    members = [[np.array(channel, np.float64) for channel in member.tolist()] for member in records[nested]]
    labels = [(key, as_texts(records[key])) for key in records.dtype.names if key != nested]
    return _curves(members, labels, name, options)


def read_ts(blocks: Iterator[Lines], name: str, options: ReadOptions) -> Dataset:
    """A line has a curve's channels, and then perhaps its class, with colons between them."""
    declarations, lines = _split(blocks, name)
    chosen = {words[0] for line in declarations if (words := line.lower().split())[1:2] == ["true"]}
    if "@timestamps" in chosen:
        raise InputError(f"{name}: a .ts file with time stamps is not read; save it as a long table")
    label = "class" if "@classlabel" in chosen else "target" if "@targetlabel" in chosen else None
    members, classes = [], []
    for number, line in lines:
        channels = line.split(":")
        classes += [channels.pop().strip()] if label else []
        members.append([_numbers(channel.split(","), f"{name}: line {number}", options) for channel in channels])
    return _curves(members, [(label, classes)] if label else [], name, options)


def _numbers(cells: list[str], place: str, options: ReadOptions) -> Floats:
    if (plain := parse_plain(cells, ".")) is not None:
        return plain
    values = [np.nan if is_missing(cell, options.missing) else parse_number(cell, ".") for cell in cells]
    if None in values:
        raise InputError(f"{place}: {cells[values.index(None)].strip()[:40]!r} is not a number")
    return np.array(values)


def _curves(
    members: list[list[Floats]], labels: list[tuple[str, list[str]]], name: str, options: ReadOptions
) -> Dataset:
    """A curve that is shorter than the longest lacks its last values."""
    if not members or not members[0]:
        raise InputError(f"{name}: there are no rows")
    length, width = max(len(channel) for member in members for channel in member), len(members[0])
    values = np.full((len(members), length, width), np.nan)
    for row, member in enumerate(members):
        if len(member) != width:
            raise InputError(f"{name}: row {row + 1} has {len(member)} channels, and the first has {width}")
        for k, channel in enumerate(member):
            values[row, : len(channel), k] = channel
    data = array_dataset([Variable("", values if width > 1 else values[:, :, 0])], name, options)
    return replace(data, labels=[*data.labels, *labels])
