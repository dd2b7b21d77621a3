"""Pictures and geometry as the output of a command."""

import json
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

import gpudepth
from gpudepth.errors import InputError
from gpudepth.files import Dataset, atomic_path, check_writable
from gpudepth.files.dataset import listing
from gpudepth.files.output.guard import check_holds_no_data
from gpudepth.scene.groups import Groups
from gpudepth.scene.records import Column, Records, as_series

PICTURE_FORMATS = ("png", "svg", "pdf")


def picture_writer(
    output: str, inputs: Sequence[str | None], formats: Sequence[str] = PICTURE_FORMATS, overwrite: bool = False
) -> Callable[..., None]:
    """Returns a function that writes the picture, having checked all that can be checked before the work starts."""
    kind = Path(output).suffix.lower().removeprefix(".")
    if kind not in formats:
        raise InputError(f"{output}: the name must end in {', '.join('.' + known for known in formats)}")
    check_writable(output, inputs)
    if kind == "geojson" and not overwrite:
        check_holds_no_data(output, ".geojson")
    figures = None if kind == "geojson" else import_module("gpudepth.plot.axes")

    def write(shapes: Any, figure: str, panels: Sequence[Mapping[str, Any]] = ({},), **options: Any) -> None:
        """Draws the shapes with that function of `gpudepth.plot`. Each panel has some options of its own."""
        with atomic_path(output) as path:
            if figures is None:
                path.write_text(json.dumps(gpudepth.geojson(shapes)), encoding="utf-8")
            else:
                for ax, own in zip(figures.new_panels(len(panels)), panels, strict=True):
                    drawn = getattr(gpudepth.plot, figure)(shapes, ax=ax, **options, **own)
                figures.save(drawn, path, kind)

    return write


def row_names(data: Dataset, by: str | None = None) -> Sequence[object]:
    """Returns each kept row's first label but that of the groups, or else its number from 1."""
    texts = next((texts for name, texts in data.labels if name != by), None)
    rows = np.flatnonzero(data.kept)
    if texts is None:
        return list((rows + 1).tolist())
    return texts if data.kept.all() else [texts[row] for row in rows.tolist()]


def records_of(data: Dataset, values: Sequence[Column] = ()) -> Records:
    """Returns the rows that were kept, with all their labels. Their keys are their numbers in the file, from 1."""
    import pandas as pd

    rows = np.flatnonzero(data.kept)
    labels = [(name or "label", as_series(pd.Series(texts, dtype=str).iloc[rows])) for name, texts in data.labels]
    return Records(rows + 1, labels, list(values))


def groups_of(data: Dataset, by: str | None) -> Groups | None:
    if by is None:
        return None
    if by not in (labels := dict(data.labels)):
        raise InputError(f"{data.name}: --by {by} is no column; the labels are {listing(list(labels)) or 'none'}")
    try:
        return Groups.of(np.array(list(compress(labels[by], data.kept)), object), len(data.values), by)
    except InputError as error:
        raise InputError(f"{data.name}: --{error}") from error
