"""One HTML file that holds plotly, the figures, some of the rows, and the script that ties them together."""

import json
from base64 import b64encode
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
from numpy.typing import NDArray
from plotly.offline import get_plotlyjs

from gpudepth.files import atomic_path
from gpudepth.notebook.traces import CONFIG, Json

BUDGET = 4_000_000
"""Bytes of data. With plotly's own five million, a page stays under ten."""


def write_page(path: str, title: str, content: Json) -> None:
    template, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.js"))
    data = _as_json(content | {"config": CONFIG})
    with atomic_path(path) as draft:
        text = Template(template).substitute(title=escape(title), plotly=get_plotlyjs(), data=data, script=script)
        draft.write_text(text, encoding="utf-8")


def packed(array: NDArray[np.generic]) -> Json:
    """In plotly's form for typed arrays."""
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    data = b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()
    return {"dtype": array.dtype.str[1:], "bdata": data, **shape}


def size_of(content: object) -> int:
    return len(_as_json(content))


def _as_json(content: object) -> str:
    """No text in it can end the script element that holds it."""
    return json.dumps(content, separators=(",", ":"), default=packed, allow_nan=False).replace("<", "\\u003c")
