"""Pictures and geometry as the output of a command."""

import json
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import gpudepth
from gpudepth.errors import InputError
from gpudepth.io import atomic_path, check_writable

PICTURE_FORMATS = ("png", "svg", "pdf")


def picture_writer(output: str, file: str, formats: Sequence[str] = PICTURE_FORMATS) -> Callable[..., None]:
    """Checks all that it can before the work starts."""
    kind = Path(output).suffix.lower().removeprefix(".")
    if kind not in formats:
        raise InputError(f"{output}: the name must end in {', '.join('.' + known for known in formats)}")
    check_writable(output, [file])
    figures = None if kind == "geojson" else import_module("gpudepth.plot.axes")

    def write(shapes: Any, figure: str, panels: Sequence[Mapping[str, Any]] = ({},), **options: Any) -> None:
        """Each panel has some options of its own."""
        with atomic_path(output) as path:
            if figures is None:
                path.write_text(json.dumps(gpudepth.geojson(shapes)), encoding="utf-8")
            else:
                for ax, own in zip(figures.new_panels(len(panels)), panels, strict=True):
                    drawn = getattr(gpudepth.plot, figure)(shapes, ax=ax, **options, **own)
                figures.save(drawn, path, kind)

    return write
