"""The two text formats of the archives of time series: Weka's ARFF, and the .ts of sktime and aeon."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.files.arrays import array_dataset
from gpudepth.files.dataset import Dataset, Label, ReadOptions, Variable, as_texts
from gpudepth.files.documents import read_records

_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(.*)""", re.IGNORECASE)


def read_archive(text: str, name: str, options: ReadOptions) -> Dataset:
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "#%"]
    start = next((k for k, line in enumerate(lines) if line.lower() == "@data"), None)
    if start is None:
        raise InputError(f"{name}: there is no line @data")
    read = _read_arff if lines[0].lower().startswith("@relation") else _read_ts
    return read(lines[:start], lines[start + 1 :], name, options)


def _read_arff(declarations: list[str], rows: list[str], name: str, options: ReadOptions) -> Dataset:
    """Reads its body as CSV. SciPy reads the files that nest a curve in a cell; it takes no column of strings."""
    from scipy.io import arff

    attributes = filter(None, map(_ATTRIBUTE.match, declarations))
    kinds = {found[1] or found[2] or found[3]: found[4].lower() for found in attributes}
    if nested := next((key for key, kind in kinds.items() if kind.startswith("relational")), None):
        records, _ = arff.loadarff(io.StringIO("\n".join([*declarations, "@data", *rows])))
        members = [[np.array(channel, np.float64) for channel in member.tolist()] for member in records[nested]]
        others = [(key, as_texts(records[key])) for key in records.dtype.names if key != nested]
        return _curves(members, others, name, options)
    if any(row.startswith("{") for row in rows):
        raise InputError(f"{name}: ARFF's sparse form is not read; save it in the full one")
    labels = [key for key, kind in kinds.items() if not kind.startswith(("numeric", "real", "integer"))]
    quote = "'" if any(re.search("(^|,) *'", row) for row in rows) else '"'
    cells = csv.reader(rows, quotechar=quote, escapechar="\\", skipinitialspace=True)
    return read_records([*kinds], cells, name, replace(options, optional_labels=[*options.optional_labels, *labels]))


def _read_ts(declarations: list[str], rows: list[str], name: str, options: ReadOptions) -> Dataset:
    """Reads lines that have a curve's channels, and then perhaps its class, with colons between them."""
    chosen = {words[0] for line in declarations if (words := line.lower().split())[1:2] == ["true"]}
    if "@timestamps" in chosen:
        raise InputError(f"{name}: a .ts file with time stamps is not read; save it as a long table")
    label = "class" if "@classlabel" in chosen else "target" if "@targetlabel" in chosen else None
    parts = [row.split(":") for row in rows]
    labels = [(label, [channels.pop().strip() for channels in parts])] if label else []
    members = [[np.array(channel.replace("?", "nan").split(","), np.float64) for channel in own] for own in parts]
    return _curves(members, labels, name, options)


def _curves(members: list[list[Floats]], labels: Sequence[Label], name: str, options: ReadOptions) -> Dataset:
    """Returns the curves as one array, in which one that is shorter than the longest lacks its last values."""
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
