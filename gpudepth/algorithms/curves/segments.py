"""A stack of samples and their directions on the device, and how a plan takes their projections in batches."""

from collections.abc import Callable, Iterator

from gpudepth.algorithms.curves.stack_directions import MOST_COLUMNS_FOR_MAPS, StackDirections
from gpudepth.algorithms.segments.rank import segment_bytes
from gpudepth.arrays import Array, Integers
from gpudepth.backends.device import Device
from gpudepth.backends.launch import POSITION, Shared, threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, ChainFor, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

_SEGMENTS_TO_FILL = 1024  # a GPU, where a block finds the scales of each


class Segments:
    """Each direction of each sample has a segment of projections. They are numbered sample by sample.

    The rows and the queries are those of `stacked_rows`. `maps` is None if the kernels for small samples cannot serve.
    """

    def __init__(self, workspace: Workspace, stack: Stack, given: StackDirections, rows: Array, queries: Array) -> None:
        g, n, m, d = stack.shape
        k = given.count
        self.workspace, self.rows, self.queries = workspace, rows, queries
        self.directions, self.tolerances, self.maps = _on_device(workspace.device, given, stack.working)
        self.shared = Shared(
            rows=rows,
            n=n,
            queries=queries,
            m=m,
            d=d,
            k=k,
            directions=self.directions,
            location_tolerances=self.tolerances,
            direction_maps=self.maps,
            first=POSITION,
        )
        bytes_each = segment_bytes(n, m) + 8 * (n + m)
        self._workers = workspace.workers(bytes_each)
        batch = max(workspace.batch(4 * (n + m)), workspace.device.parts(_SEGMENTS_TO_FILL))
        self.batch = min(g * k, batch, workspace.fitting(bytes_each, self._workers))
        even_share = -(-g * k // self._workers)
        self._tile = max(self.batch, min(workspace.tile((n + m) * (1 + d // 8)), even_share))

    def run(self, chain: Callable[[], ChainFor], report: Report, samples: Integers | None = None) -> None:
        """Takes the segments of some samples, or of all, through a chain that each worker makes with its scratch."""
        device = self.workspace.device
        g, k, _ = self.directions.shape
        if samples is None or len(samples) == g:
            tiles = spans(g * k, self._tile)
        else:
            tiles = [tile for s in samples.tolist() for tile in spans((s + 1) * k, self._tile, s * k)]

        def work(drawn: Iterator[slice]) -> None:
            Batches(device, self.batch, chain()).run_each(drawn)

        device.spread(work, tiles, self._workers, report)


def _on_device(device: Device, given: StackDirections, coordinates: Coordinates) -> tuple[Array, Array, Array | None]:
    """Returns the (g, k, d) directions and their locations' tolerances, which the device works out where it can.

    It then also gives what kernels/curves/small_samples.cuh needs of each direction.
    """
    g, d = coordinates.scale.shape
    k = given.count
    if not 1 < d <= MOST_COLUMNS_FOR_MAPS or given.tolerances is not None:
        return device.upload(given.working), device.upload(given.location_tolerances(coordinates).ravel()), None
    shared = Shared(k=k, width=d, vectors=None, maps=None)
    whitening = coordinates.whitening
    by_sample = {
        "centres": device.upload(whitening.centre),
        "roots": device.upload(whitening.inverse),
        "sizes": device.upload(coordinates.typical_size),
        "tolerances": device.empty((g, k)),
        "direction_maps": device.empty((g, k, constant("kDirectionMapWidth"))),
    }
    if given.maps is None:
        by_sample["directions"] = device.upload(given.vectors.copy())
    else:
        shared["vectors"] = device.upload(given.vectors)
        by_sample.update(maps=device.upload(given.maps), directions=device.empty((g, k, d)))

    def prepare(span: slice) -> None:
        own = {name: array[span] for name, array in by_sample.items()}
        grid = device.blocks(k, size(span)), threads_for(2 * k)
        device.run(shared.bind("prepare_stack_directions", *grid, **own, samples=size(span)))

    device.for_each(prepare, spans(g, max(1, device.tile_cells // (16 * k))))
    return by_sample["directions"], by_sample["tolerances"].ravel(), by_sample["direction_maps"]
