"""One HTML file that holds plotly, our scripts, the scenes, and as many of the rows as fit."""

import json
import zlib
from base64 import b64encode
from collections.abc import Callable
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
from plotly.offline import get_plotlyjs

from gpudepth.arrays import Integers
from gpudepth.files import atomic_path
from gpudepth.notebook.blocks import Json
from gpudepth.regions.extent import some_rows
from gpudepth.scene.items import Items

_BUDGET = 8_500_000
"""Bytes of data. With plotly's own five million, a page stays under fifteen."""
_MOST_ROWS = 100_000
_FEWEST_ROWS = 20
_ROWS_MEASURED = 400
_SMALL_GROUP = 500
_SHARED_SCRIPTS = (
    "geometry.js",
    "painter.js",
    "rows.js",
    "controls.js",
    "figure.js",
    "point_panel.js",
    "points.js",
    "curves.js",
    "explorer.js",
)


def web_file(name: str) -> str:
    return files(__package__).joinpath("web", name).read_text("utf-8")


def script(last: str) -> str:
    """Returns plotly and our scripts as one module, which ends with the script of that name."""
    return "\n;\n".join([get_plotlyjs(), *map(web_file, (*_SHARED_SCRIPTS, last))])


def write_page(path: str, title: str, content: Json, items: Items, block_of: Callable[[Integers, bool], Json]) -> None:
    """Writes the content, and the block of as many items as there is room for beside it."""
    packed = _packed(content)
    tried = some_rows(len(items), _ROWS_MEASURED)
    room = (_BUDGET - len(packed)) / (len(_packed(block_of(tried, True))) / len(tried))
    held = _held_rows(items, int(np.clip(room, _FEWEST_ROWS, _MOST_ROWS)))
    while len(packed) + len(rows := _packed(block_of(held, False))) > 1.1 * _BUDGET and len(held) > _FEWEST_ROWS:
        held = _held_rows(items, len(held) // 2)  # the rows that were measured were shorter than these
    parts = {"style": web_file("explorer.css"), "script": script("page.js"), "content": packed, "rows": rows}
    with atomic_path(path) as draft:
        draft.write_text(Template(web_file("page.html")).substitute(parts, title=escape(title)), encoding="utf-8")


def _held_rows(items: Items, most: int) -> Integers:
    """Returns the oddest outliers, for up to half of the room; then small groups whole; then others, at random."""
    order = np.random.default_rng(0).permutation(len(items))
    sizes = np.bincount(items.group_numbers)[items.group_numbers[order]]
    others = order[np.argsort(sizes > _SMALL_GROUP, kind="stable")]
    others = others[~items.is_outlier[others]]
    outliers = items.outliers[: max(most // 2, most - len(others))]
    return np.concatenate([outliers, others[: most - len(outliers)]])


def _packed(content: Json) -> str:
    """Returns compressed JSON in base 64, in which no text of the user's can be taken for markup."""
    return b64encode(zlib.compress(json.dumps(content, separators=(",", ":"), allow_nan=False).encode(), 3)).decode()
