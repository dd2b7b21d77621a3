"""What a worker keeps between the tiles of a job on points."""

from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from gpudepth.arrays import Array, Integers
from gpudepth.backends.operation import Backend
from gpudepth.batch.rows import SummarizedTables
from gpudepth.inputs.table import Table


@dataclass
class HeldRows:
    values: NDArray[Any]
    """All the rows of the data."""
    on_device: dict[str, Array] = field(default_factory=dict)
    table: Table | None = None
    queries: dict[int, Table] = field(default_factory=dict)
    """The latest run of the other points, by its first."""
    known: dict[int, Integers] = field(default_factory=dict)
    """The least counts so far, by a run's first query."""

    def beside(self, backend: Backend) -> Array:
        """Returns the rows, which go up to a GPU only once if it has the room."""
        if backend.name not in self.on_device:
            with backend.active():
                self.on_device[backend.name] = backend.device.held_copy(self.values) if backend.device else self.values
        return self.on_device[backend.name]

    def tables(self, tables: SummarizedTables, span: slice) -> tuple[Table, Table | None]:
        """Returns the data and a run of the other points, as tables that keep their copies on a GPU."""
        if self.table is None:
            self.table = replace(tables.data.holding(self.values), held=[])
        if tables.points is not None and span.start not in self.queries:
            self.queries = {span.start: replace(tables.points.table(span), held=[])}
        return self.table, self.queries.get(span.start)
