"""Projects each sample of a stack on directions of its own. See kernels/projection/stack.cu."""

from gpudepth.arrays import Array, Floats
from gpudepth.backends.device import Device
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.workspace import Workspace


def projecting(
    device: Device, rows: Array, directions: Array, count: int, segments: Array, sign: int = 1, rounding_sign: int = 0
) -> Launch:
    """Returns the launch that fills `count` segments, from the chain's position on.

    The rows are (samples, n, d), and the directions (samples, k, d).
    """
    _, n, d = rows.shape
    tables = {"rows": rows, "n": n, "d": d, "directions": directions, "k": directions.shape[1], "segments": segments}
    grid = device.blocks(n, count), threads_for(n)
    return Launch("project_stack", *grid, **tables, first=POSITION, count=count, sign=sign, rounding_sign=rounding_sign)


def mapped_rows(workspace: Workspace, data: Array, queries: Array, maps: Floats) -> tuple[Array, Array]:
    """Turns (samples, rows, d) data and queries into (samples, d, rows), along each sample's d directions."""
    device = workspace.device
    samples, d, _ = maps.shape
    directions = device.upload(maps)

    def mapped(rows: Array) -> Array:
        columns = device.empty((samples, d, rows.shape[1]))
        device.run(projecting(device, rows, directions, samples * d, columns))
        return columns

    columns = mapped(data)
    return columns, columns if queries is data else mapped(queries)
