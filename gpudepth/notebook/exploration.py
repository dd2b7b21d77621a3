"""What the explorations of points and of curves have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from html import escape
from typing import Any

import ipywidgets
import numpy as np
from plotly.graph_objects import FigureWidget

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.notebook.page import write_page
from gpudepth.notebook.traces import CONFIG, Json, shortened
from gpudepth.scene.groups import with_rows
from gpudepth.scene.polygons import rows_inside
from gpudepth.typing import ArrayLike, Result


class Exploration(ABC):
    """An interactive figure. It shows itself in a notebook.

    Attributes
    ----------
    selected_rows
        The places of the selected rows, in rising order.
    """

    def __init__(self, original: object, dim: Hashable | None = None) -> None:
        self._original, self._dim = original, dim
        self.selected_rows: Integers = np.empty(0, np.int64)
        self._figure: Any = None
        self._status: Any = None
        self._lassoed_axis = "x"

    @property
    def selection(self) -> Result:
        """The selected rows, with all their columns, in the container that the data came in."""
        return with_rows(self._original, self.selected_rows, self._dim)

    def select(self, outline: ArrayLike) -> None:
        """Selects among all the rows, drawn or not, as a lasso through these (k, 2) vertices does."""
        vertices = finite_floats("outline", outline)
        if vertices.size and (vertices.ndim != 2 or vertices.shape[1] != 2):
            raise InputError(f"outline must have shape (k, 2), not {vertices.shape}")
        self._select([vertices])

    def _on_lasso(self, layout: Any, _: object) -> None:
        shapes = layout.to_plotly_json().get("selections") or []
        self._select([_outline(shape) for shape in shapes if shape["xref"] == self._lassoed_axis])

    def _select(self, outlines: list[Floats]) -> None:
        found = [rows_inside(self._places(), outline) for outline in outlines]
        self.selected_rows = np.unique(np.concatenate([np.empty(0, np.int64), *found]))
        if self._figure is not None:
            self._show_selection()
            self._say()

    def to_html(self, path: str | os.PathLike[str], title: str = "gpudepth") -> None:
        """Writes one page that needs no server and no network."""
        write_page(os.fspath(path), title, self._page())

    @cached_property
    def widget(self) -> Any:
        """The controls and the figure as one ipywidget, for a layout of your own."""
        self._status = ipywidgets.HTML()
        self._draw()
        return ipywidgets.VBox(
            [ipywidgets.HBox(self._controls(), layout={"flex_flow": "row wrap"}), self._figure, self._status]
        )

    def _repr_mimebundle_(self, **options: object) -> Json:
        widget = self.widget
        self._figure._repr_mimebundle_()  # which makes the figure as it stands the start of the next view
        return {**widget._repr_mimebundle_(**options), "text/plain": repr(self)}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _replace(self, traces: list[Json], layout: Json, lassoed: int) -> None:
        """Shows other traces. The lasso works in the panel of the one at `lassoed`."""
        if (figure := self._figure) is None:
            # A browser gets the traces that a widget was made with. Later edits reach only the views that it has
            # built by then, so a large figure that was filled by edits can come up empty.
            figure = self._figure = FigureWidget(traces, layout)
            figure._config = figure._config | CONFIG
        else:
            figure.data = []
            figure.layout = layout
            figure.add_traces(traces)
        self._lassoed_axis = traces[lassoed].get("xaxis", "x")
        # The event of a selection may come without its outline, but the layout always gets it.
        figure.layout.on_change(self._guarded(self._on_lasso), "selections")
        figure.data[lassoed].on_deselect(self._guarded(lambda trace, points: self._select([])))
        self._say()

    def _say(self, more: str = "") -> None:
        selected = [f"{len(self.selected_rows):,} selected"] * bool(len(self.selected_rows))
        self._status.value = "; ".join([plain_line(self._summary()), *selected, *[plain_line(more)] * bool(more)])

    def _guarded(self, action: Callable[..., None]) -> Callable[..., None]:
        """A notebook would show a callback's error only in its log."""

        def guarded(*arguments: object) -> None:
            try:
                action(*arguments)
            except InputError as error:
                self._say(str(error))

        return guarded

    def _menu(self, name: str, options: Sequence[object], chosen: int, choose: Callable[[int], None]) -> Any:
        """`choose` gets the place of the option."""
        menu = ipywidgets.Dropdown(
            options=[(shortened(option), k) for k, option in enumerate(options)],
            value=chosen,
            description=name,
            layout={"width": "auto", "max_width": "16em"},
            style={"description_width": "auto"},
        )
        menu.observe(self._guarded(lambda change: choose(change["new"])), "value")
        return menu

    @abstractmethod
    def _places(self) -> Floats:
        """(n, 2): where each row lies in the panel that has the lasso."""

    @abstractmethod
    def _summary(self) -> str: ...

    @abstractmethod
    def _controls(self) -> list[Any]: ...

    @abstractmethod
    def _draw(self) -> None: ...

    @abstractmethod
    def _show_selection(self) -> None: ...

    @abstractmethod
    def _page(self) -> Json: ...


def plain_line(text: str) -> str:
    """The class keeps MathJax out."""
    return f'<span class="tex2jax_ignore mathjax_ignore">{escape(text)}</span>'


def _outline(shape: Json) -> Floats:
    """Of one of plotly's selections: a rectangle, or an SVG path of straight lines."""
    if shape.get("type") == "path":
        return np.array([corner.split(",") for corner in shape["path"].strip("MZ").split("L")], float)
    return np.array([[shape[f"x{i}"], shape[f"y{j}"]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
