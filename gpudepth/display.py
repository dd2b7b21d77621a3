"""How results show themselves: in a line of text, as a table in a notebook, and as a figure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from html import escape
from importlib import import_module
from typing import Any, TypeVar, Unpack

import numpy as np

from gpudepth.pickles import stored_as
from gpudepth.typing import Axes, RegionStyle

Kind = TypeVar("Kind")

_MOST_VALUES_IN_FULL = 8
_FIRST_VALUES = 3
_MOST_ITEMS = 6
_MOST_LETTERS = 80


def summarised(kind: type[Kind]) -> type[Kind]:
    """Gives a dataclass a `repr` and a `_repr_html_` whose length does not grow with its arrays."""

    def as_text(result: object) -> str:
        return f"{type(result).__name__}({', '.join(f'{name}={text}' for name, text in _parts(result))})"

    def as_html(result: object) -> str:
        return html_table(type(result).__name__, [], [[name, text] for name, text in _parts(result)])

    for name, method in (("__repr__", as_text), ("_repr_html_", as_html)):
        setattr(kind, name, method)
    return kind


class Regions(list[Kind]):
    """A list of regions that prints only its ends, and can be drawn."""

    def __init__(self, regions: Iterable[Kind] = ()) -> None:  # a pickle passes them by this name
        super().__init__(regions)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_as("regions", regions=list(self))

    def __repr__(self) -> str:
        return "[" + ",\n ".join(part if isinstance(part, str) else repr(part) for part in self._ends()) + "]"

    def _repr_html_(self) -> str:
        names = [name for name, _ in _parts(self[0])] if self else []
        rows = [[part] if isinstance(part, str) else [text for _, text in _parts(part)] for part in self._ends()]
        return html_table(f"{len(self):,} regions", names, rows)

    def plot(self, ax: Axes | None = None, **options: Unpack[RegionStyle]) -> Axes:
        """Draws them with `gpudepth.plot.regions`, and returns the axes."""
        return figure("regions", self, ax, options)

    def _ends(self) -> list[Kind | str]:
        half = _MOST_ITEMS // 2
        if len(self) <= _MOST_ITEMS:
            return [*self]
        return [*self[:half], f"... {len(self) - 2 * half:,} more", *self[-half:]]


def figure(name: str, result: object, ax: Axes | None, options: Mapping[str, object]) -> Axes:
    """Calls a function of `gpudepth.plot`, which is imported only now."""
    drawn: Axes = getattr(import_module("gpudepth.plot"), name)(result, ax=ax, **options)
    return drawn


def html_table(title: str, header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    head = line("th", header) if header else ""
    body = head + "".join(line("td", row) for row in rows)
    return f'<table><caption style="text-align: left; caption-side: top"><b>{escape(title)}</b></caption>{body}</table>'


def _parts(result: Any) -> Iterator[tuple[str, str]]:
    for field in fields(result):
        if field.repr and (value := getattr(result, field.name)) is not None:
            yield field.name, _short(value)


def _short(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        items = ", ".join(map(_short, value[:_MOST_ITEMS]))
        if len(value) > _MOST_ITEMS:
            items += f", ... {len(value):,} in all"
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if not hasattr(value, "shape"):
        text = repr(value)
        return text if len(text) <= _MOST_LETTERS else text[:_MOST_LETTERS] + "..."
    size = " x ".join(f"{length:,}" for length in value.shape)
    if hasattr(value, "dims"):
        plain = getattr(value, "data", None)
    else:
        plain = value.to_numpy() if hasattr(value, "iloc") else value
    if not isinstance(plain, np.ndarray):  # it is on a GPU, or not yet computed
        return f"<{type(value).__name__} of {size}>"
    if plain is value and value.size <= _MOST_VALUES_IN_FULL:
        return " ".join(repr(value).split())
    first = plain.flat[: _MOST_VALUES_IN_FULL if plain.size <= _MOST_VALUES_IN_FULL else _FIRST_VALUES].tolist()
    texts = [f"{item:.4g}" if isinstance(item, float) else _short(item) for item in first]
    kind = "array" if plain is value else type(value).__name__
    rest = ", ..." if len(first) < plain.size else ""
    return f"<{kind} of {size or 1}: {', '.join(texts)}{rest}>"
