"""Projects each sample of a stack on directions of its own. See kernels/projection/stack.cu."""

from gpudepth.arrays import Array, Floats
from gpudepth.backends.device import Device
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.workspace import Workspace


def projecting(
    device: Device,
    rows: Array,
    directions: Array,
    count: int,
    segments: Array,
    *,
    sign: float = 1,
    rounding_sign: float = 0,
) -> Launch:
    """Fills `count` segments from the chain's position on. Rows are (samples, n, d), directions (samples, k, d)."""
    _, n, d = rows.shape
    return Launch(
        "project_stack",
        device.blocks(n, count),
        threads_for(n),
        rows=rows,
        n=n,
        d=d,
        directions=directions,
        k=directions.shape[1],
        first=POSITION,
        count=count,
        sign=sign,
        rounding_sign=rounding_sign,
        segments=segments,
    )


def mapped_rows(workspace: Workspace, data: Array, queries: Array, maps: Floats) -> tuple[Array, Array]:
    """From (samples, rows, d) to (samples, d, rows), along each sample's d directions."""
    device = workspace.device
    (samples, d, _), directions = maps.shape, device.upload(maps)

    def mapped(rows: Array) -> Array:
        columns = device.empty((samples, d, rows.shape[1]))
        device.chain([projecting(device, rows, directions, samples * d, columns)])(range(1))
        return columns

    columns = mapped(data)
    return columns, columns if queries is data else mapped(queries)
