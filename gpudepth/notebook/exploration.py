"""What the explorations of points and of curves have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.notebook.blocks import Json, block
from gpudepth.notebook.page import write_page
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.scene.items import Items
from gpudepth.scene.records import with_results
from gpudepth.typing import ArrayLike, Result

_MOST_LISTED = 100
_MOST_SAVED = 100_000  # through a notebook's connection to its browser


class Exploration(ABC):
    """An interactive figure. It shows itself in a notebook."""

    def __init__(self, original: object, items: Items, state: Json, dim: Hashable | None = None) -> None:
        self._original, self._items, self._dim = original, items, dim
        self._numbers = count()
        nothing_chosen: Json = {"lasso": None, "group": None, "hidden": [], "search": "", "shown": None, "zoom": {}}
        self._state = nothing_chosen | state
        self._brushed: Integers | None = None
        """The selected rows; None if nothing has been asked for."""
        self._callbacks: list[Callable[[Exploration], object]] = []

    @property
    @abstractmethod
    def verdicts(self) -> Verdicts:
        """The verdicts of `find_outliers`, on all the columns."""

    @property
    def selected_rows(self) -> Integers:
        """The places of the selected rows, in rising order."""
        return np.empty(0, np.int64) if self._brushed is None else self._brushed

    @property
    def selection(self) -> Result:
        """The selected rows, with all their columns, in the container that the data came in.

        A data frame or a DataArray also gets their depths and verdicts, and `row` unless its index is a unique key.
        """
        rows = self.selected_rows
        return with_results(self._original, rows, lambda: self._items.results(rows), self._dim)

    def to_frame(self) -> Any:
        """The selected rows as a pandas DataFrame, whatever they came in: `row`, their columns, depths and verdicts."""
        import pandas as pd

        return pd.DataFrame(dict(self._items.exported(self.selected_rows)))

    def select_group(self, name: object) -> None:
        """Selects one group, as a click on its name in the legend does. None lets go of it."""
        names = self._items.groups.names if self._items.groups else []
        if name is not None and str(name) not in names:
            raise InputError(f"there is no group {name!r}; the groups are {', '.join(map(repr, names)) or 'none'}")
        self._change(group=None if name is None else names.index(str(name)))

    def on_select(self, callback: Callable[["Exploration"], object]) -> None:
        """Has the callback called with this exploration whenever other rows are selected."""
        self._callbacks.append(callback)

    def to_html(self, path: str | os.PathLike[str], title: str = "gpudepth") -> None:
        """Writes one page that needs no server and no network. It opens on the view and the selection as they are."""
        content = {"about": self._about() | {"mostListed": _MOST_LISTED}, "state": self._state} | self._page()
        write_page(os.fspath(path), title, content, self._items, self._page_block)

    @cached_property
    def widget(self) -> Any:
        """The controls, the figure and the table as one ipywidget, for a layout of your own."""
        from gpudepth.notebook.widget import ExplorerWidget

        about = self._about() | {"mostSaved": _MOST_SAVED}
        widget = ExplorerWidget(about=about, scene=self._scene(), answer=self._answer())
        widget.on_msg(self._on_message)
        return widget

    def _repr_mimebundle_(self, **options: object) -> tuple[Json, Json]:
        bundle, metadata = self.widget._repr_mimebundle_(**options)
        return bundle | {"text/plain": repr(self)}, metadata

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._items.summary()}>"

    def _on_message(self, widget: Any, message: Json, buffers: object) -> None:
        try:
            if "state" in message:
                self._change(**message["state"])
            else:
                widget.send({"saved": message["save"], "rows": block(self._items, self._listable(), is_whole=True)})
        except Exception as error:  # a notebook would show it only in its log, and the browser would go on waiting
            self._state = widget.answer["state"]
            self._brushed = self._brushed_rows()
            widget.answer = widget.answer | {"number": next(self._numbers), "error": f"{type(error).__name__}: {error}"}

    def _change(self, **changes: Any) -> None:
        selected = self.selected_rows
        before = self._state
        self._state = before | changes
        if any(before.get(name) != self._state.get(name) for name in ("lasso", "span", "group", "hidden")):
            self._brushed = self._brushed_rows()
        if "widget" in vars(self):
            scene, answer = self._scene(), self._answer()
            with self.widget.hold_sync():
                self.widget.scene, self.widget.answer = scene, answer
        if not np.array_equal(selected, self.selected_rows):
            for callback in self._callbacks:
                callback(self)

    def _listable(self) -> Integers:
        """Returns the rows that the table and a saved file are of: those selected, or else all that are not hidden."""
        return np.flatnonzero(self._items.is_shown(self._state["hidden"])) if self._brushed is None else self._brushed

    def _answer(self) -> Json:
        """Returns the state, how many rows it selects, and the table: the oddest of those that match the search."""
        rows = self._listable()
        found = self._items.records.matching(rows, self._state["search"])
        return {
            "number": next(self._numbers),
            "state": self._state,
            "isActive": self._brushed is not None,
            "count": len(rows),
            "found": len(found),
            "table": self._drawn_block(self._items.oddest(found, _MOST_LISTED)),
        } | self._drawn_selection()

    def _drawn_block(self, rows: Integers) -> Json:
        """Returns some rows with what it takes to draw them in the present scene."""
        return block(self._items, rows) | {"places": self._places(rows)}

    def _marks(self, rows: Integers) -> Json:
        """Returns no more of some rows than it takes to draw their dots."""
        groups = self._items.group_numbers[rows].tolist()
        return {"numbers": rows.tolist(), "groups": groups, "places": self._places(rows)}

    @staticmethod
    def _outlines(outline: ArrayLike) -> list[Floats]:
        vertices = finite_floats("outline", outline)
        if vertices.size and (vertices.ndim != 2 or vertices.shape[1] != 2):
            raise InputError(f"outline must have shape (k, 2), not {vertices.shape}")
        return [vertices] if vertices.size else []

    @abstractmethod
    def select(self, outline: ArrayLike) -> None:
        """Selects among all the rows, drawn or not, as a lasso through these (k, 2) vertices does."""

    @abstractmethod
    def _about(self) -> Json:
        """Returns what does not depend on the state."""

    @abstractmethod
    def _brushed_rows(self) -> Integers | None: ...

    @abstractmethod
    def _scene(self) -> Json:
        """Returns what the state shows, apart from its selection."""

    @abstractmethod
    def _places(self, rows: Integers) -> Json:
        """Returns where the dots of some rows lie, by axis."""

    @abstractmethod
    def _drawn_selection(self) -> Json: ...

    @abstractmethod
    def _page(self) -> Json:
        """Returns the scenes of a page."""

    @abstractmethod
    def _page_block(self, rows: Integers, is_trial: bool) -> Json:
        """Returns some rows with what it takes to draw them in any scene, and to write them out.

        A trial only measures their size, and may leave out what is dear to compute.
        """
