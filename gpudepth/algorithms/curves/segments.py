"""The projections of a stack of samples, and how a plan takes them in batches."""

from dataclasses import dataclass

from gpudepth.algorithms.curves.stack_directions import DeviceDirections, StackDirections
from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.segments.rank import segment_bytes
from gpudepth.arrays import Array
from gpudepth.backends.workspace import Workspace, spans
from gpudepth.inputs.stack import Stack

_SEGMENTS_TO_FILL = 1024  # a GPU, where a block finds the scales of each


@dataclass(frozen=True)
class Segments:
    """Each direction of each sample has a segment of projections. They are numbered sample by sample."""

    rows: Array
    queries: Array
    directions: DeviceDirections
    workers: int
    batch: int
    tiles: list[slice]

    @classmethod
    def of(
        cls, workspace: Workspace, stack: Stack, directions: StackDirections, stacked: tuple[Array, Array] | None = None
    ) -> "Segments":
        """`stacked` is the rows and the queries, if they are on the device already."""
        g, n, m, d = stack.shape
        count, bytes_each = g * directions.count, segment_bytes(n, m) + 8 * (n + m)
        workers = workspace.workers(bytes_each)
        batch = max(workspace.batch(4 * (n + m)), workspace.device.parts(_SEGMENTS_TO_FILL))
        batch = min(count, batch, workspace.fitting(bytes_each, workers))
        tile = max(batch, min(workspace.tile((n + m) * (1 + d // 8)), -(-count // workers)))
        rows, queries = stacked or stacked_rows(workspace, stack, stack.working)
        on_device = DeviceDirections.of(workspace.device, directions, stack.working)
        return cls(rows, queries, on_device, workers, batch, spans(count, tile))
