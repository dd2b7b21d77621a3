"""--align: a file's curves, interpolated onto one grid."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.arrays import as_texts
from gpudepth.files.curves.wide import CurveFile
from gpudepth.files.dataset import ReadOptions
from gpudepth.files.lazy import loaded
from gpudepth.files.missing import checked
from gpudepth.series.resample import resampled

ALIGN_ADVICE = (
    "--align none interpolates them onto one grid, --align start counts from each one's first time, and --align span "
    "stretches each from 0 to 1"
)


def aligned(
    source: CurveFile,
    curves: Integers,
    times: NDArray[Any],
    values: NDArray[Any],
    align: str,
    grid: NDArray[Any] | None,
    options: ReadOptions,
) -> CurveFile:
    """Of readings, each with the number of its curve among the source's rows."""
    rows, time = source.rows, source.axis_names[0] or "time"

    def name_of(curve: int) -> str:
        return repr(", ".join(texts[curve] for _, texts in rows.labels)) if rows.labels else str(curve + 1)

    try:
        found = resampled(curves, times, values, len(rows.kept), grid, align, name_of)
    except InputError as error:
        raise InputError(f"{rows.name}: {error}") from error
    is_seen = ~np.isnan(found.values.reshape(*found.values.shape[:2], -1)[:, :, 0])
    is_alone = ~is_seen[:, is_seen.sum(axis=0) > 1].any(axis=1) & (np.bincount(curves, minlength=len(is_seen)) > 1)
    if align == "none" and grid is None and len(is_seen) > 1 and 2 * is_alone.sum() > len(is_alone):
        raise InputError(
            f"{rows.name}: curve {name_of(int(is_alone.argmax()))} overlaps no other in {time!r}; {ALIGN_ADVICE}"
        )
    title = {"none": time, "start": f"{time} since the start", "span": f"share of the span of {time}"}[align]
    names = [f"{point:.6g}" for point in found.grid] if found.grid.dtype.kind == "f" else as_texts(found.grid)
    rows = replace(rows, values=found.values, columns=names, is_named=True, axes=(), lines=(), domain_ndim=1)
    rows = checked(
        replace(rows, kept=np.broadcast_to(True, len(is_seen))), replace(options, keep_missing=True, are_curves=True)
    )
    return replace(source, rows=rows, grid=found.grid, axis_names=(title, source.axis_names[1]))


def aligned_rows(source: CurveFile, align: str, grid: NDArray[Any] | None, options: ReadOptions) -> CurveFile:
    """Of curves that have a grid already, and gaps or different lengths on it."""
    values = loaded(source.rows.values)
    if source.rows.domain_ndim > 1 or values.ndim > 3:
        raise InputError(f"{source.rows.name}: --align takes curves, not images")
    points = np.arange(values.shape[1]) if source.grid is None else np.asarray(source.grid)
    rows, places = np.nonzero(~np.isnan(values.reshape(*values.shape[:2], -1)).any(axis=2))
    return aligned(
        source, np.flatnonzero(source.rows.kept)[rows], points[places], values[rows, places], align, grid, options
    )
