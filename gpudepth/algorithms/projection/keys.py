"""Keys and their histograms, for chunks of directions. See kernels/projection/key_map.cuh."""

import math

import numpy as np

from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import BLOCK_THREADS, From, Launch, Shared
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up

PANEL = constant("kPanel")
GROUP = constant("kGroup")
_BROAD_GROUP, _BROAD_PITCH = constant("kBroadGroup"), constant("kBroadPitch")
BLOCKS_TO_FILL_A_GPU = 160
_KEYS, _KEY_MARGIN = constant("kKeys"), constant("kKeyMargin")
_KEY_BITS = _KEYS.bit_length() - 1
_MAP_WIDTH = constant("kMapWidth")
_RAMP_VALUES = constant("kCells") * constant("kRampWidth")

_MOST_BUCKET_BITS = 15
_LEAST_ROWS_TO_FIT = 512
_MANY_COLUMNS = 48
_FINER_BITS = 3
_MOST_STRAIGHT_CROWDING = 6  # the rows in a row's bucket, over those in the mean one; normal rows give 3


class Panels:
    """Rows in the layout that is projected fast. See kernels/projection/panels.cu."""

    def __init__(self, device: Device, source: WeightedRows, *, double: bool) -> None:
        n = len(source)
        d = source.width
        padded = round_up(len(source), PANEL)
        self.source = source
        self.padded = padded
        self.values = device.empty((padded // PANEL, d, PANEL), np.float64 if double else np.float32)
        self.lengths = device.empty(padded, np.float32)
        kernel = "fill_double_panels" if double else "fill_single_panels"
        tables = {"rows": source.rows, "panels": self.values, "lengths": self.lengths}
        device.launch(kernel, device.blocks(padded), **tables, n=n, d=d, padded=padded)


class KeyedRows(Panels):
    """Panels, and the rows that are too far out to be keyed from them."""

    def __init__(self, device: Device, source: WeightedRows, radius: float, *, double: bool) -> None:
        super().__init__(device, source, double=double)
        n = len(source)
        count = device.full(1, 0, np.int32)
        self.far_rows = device.empty(n, np.int32)
        tables = {"lengths": self.lengths, "far_rows": self.far_rows, "far_count": count}
        device.launch("list_far_rows", device.blocks(n), **tables, n=n, radius=radius)
        self.far_count = int(to_host(count)[0])


class KeyPlan:
    """How the data are keyed on a set of directions: by the straight map, the even one or fitted ones.

    It takes the first of those that does not crowd the buckets.
    """

    def __init__(
        self,
        device: Device,
        data: WeightedRows,
        radius: float,
        directions: Floats,
        patience: float = 1,
        *,
        is_for_tails: bool = False,
    ) -> None:
        """Chooses the map. `patience` multiplies the crowding that is borne. Only keys for tails may be straight."""
        self.device, self.radius, self.count = device, radius, len(directions)
        self.directions = device.upload(_padded_to_groups(directions))
        self.shift = _KEY_BITS - min(max(len(data).bit_length() - 4, 4), _MOST_BUCKET_BITS)
        self.fitted = self.straight = False
        self.data = self.keyed(data)
        if len(data) < _LEAST_ROWS_TO_FIT:
            return
        self._probes = device.upload(_padded_to_groups(directions[np.arange(GROUP) * (self.count - 1) // (GROUP - 1)]))
        if is_for_tails:
            self.straight = True  # the probes are keyed by the map that is on trial
            if self._has_light_tails():
                return
            self.straight = False
        if self._crowding() > patience and not self._takes_finer_buckets(patience):
            self.fitted = True
            del self.data  # before its replacement is made
            self.data = self.keyed(data)

    def _takes_finer_buckets(self, patience: float) -> bool:
        """Takes finer buckets if they end the crowding, and returns whether it has.

        With many columns the error of float32 makes the even map gentle, so it fills few buckets.
        """
        d = self.data.source.width
        bits = _FINER_BITS + 1 if d >= 4 * _MANY_COLUMNS else _FINER_BITS
        if d < _MANY_COLUMNS or self.shift <= bits:
            return False
        self.shift -= bits
        if self._crowding() <= patience:
            return True
        self.shift += bits
        return False

    @property
    def buckets(self) -> int:
        return _KEYS >> self.shift

    @property
    def group(self) -> int:
        """The directions that one load of a row serves."""
        return GROUP if self.fitted else _BROAD_GROUP

    def keyed(self, rows: WeightedRows) -> KeyedRows:
        return KeyedRows(self.device, rows, self.radius, double=self.fitted)

    def unkeyed_marks(self) -> Array:
        """Returns a zero for each direction, for the kernels to mark those on which keys cannot order the rows."""
        return self.device.full(self.directions.shape[0], 0, np.int64)

    def chunk_shape(self, workspace: Workspace, rows: int, batch_bytes: int, tiles: int = 1) -> tuple[int, int, int]:
        """Returns the workers, the directions that each keys at once, and those that it then works on at once.

        `rows` are keyed for each direction, and the work on one direction takes `batch_bytes`. A worker takes on that
        many of the usual tiles.
        """
        d, group = self.data.source.width, self.group
        key_bytes = 2 * rows + 8 * (d + _RAMP_VALUES if self.fitted else d)
        workers = workspace.workers(group * key_bytes + batch_bytes)
        least = (3 if self.fitted else 2) * group
        wanted = max(least, tiles * workspace.tile(rows * -(-d // 32) + 8 * self.buckets))
        even_share = -(-self.count // workers) if rows > 1000 else self.count
        chunk = min(wanted, workspace.fitting(2 * key_bytes, workers), even_share)
        chunk = round_up(chunk, group) if chunk < wanted else chunk // group * group
        batch = min(chunk, tiles * workspace.batch(rows), workspace.fitting(batch_bytes, workers, chunk * key_bytes))
        return workers, chunk, batch

    def _probed_counts(self) -> Floats:
        """Returns the histograms of a few directions from all over the list."""
        chunk = KeyChunk(self, self.group, self.unkeyed_marks())
        histograms = Histograms(self.device, self.data.source, GROUP, self.buckets, self.shift)
        keying = chunk.launches(GROUP, self._probes)
        self.device.run(*keying, *histograms.launches(chunk.keys, self.data.padded, GROUP))
        return np.asarray(to_host(histograms.counts), np.float64)

    def _crowding(self) -> float:
        """Returns a number above 1 if a row's bucket holds a large share of the rows."""
        n = len(self.data.source)
        return float((self._probed_counts() ** 2).sum() / (GROUP * n) / max(n / 256, 64))

    def _has_light_tails(self) -> bool:
        """Returns whether the straight map spreads the rows well, and leaves few at its ends.

        Those few are compared with each other on every direction.
        """
        n = len(self.data.source)
        squares = self._probed_counts() ** 2
        ends = [_KEY_MARGIN >> self.shift, _KEYS - _KEY_MARGIN >> self.shift]
        is_spread = squares.sum() / (GROUP * n) <= _MOST_STRAIGHT_CROWDING * n / self.buckets
        return bool(is_spread and squares[:, ends].sum() / GROUP <= n / 8)


class KeyChunk:
    """One worker's keys for a chunk of directions: of the data, and of the queries if those are other points."""

    def __init__(self, plan: KeyPlan, capacity: int, unkeyed: Array, queries: KeyedRows | None = None) -> None:
        device, data = plan.device, plan.data.source
        self._plan = plan
        self.maps = device.empty((capacity, _MAP_WIDTH))
        self.ramps = device.empty((capacity, _RAMP_VALUES)) if plan.fitted else None
        self._shared = Shared(n=len(data), d=data.width, radius=plan.radius, is_straight=int(plan.straight))
        self._shared.update(maps=self.maps, ramps=self.ramps, directions=From(plan.directions), unkeyed=From(unkeyed))
        if plan.fitted:
            self._shared["coefficients"] = device.empty((capacity, data.width + 1))
        else:
            shape = capacity // _BROAD_GROUP, data.width + 1, _BROAD_PITCH
            self._shared["coefficients"] = device.empty(shape, np.float32)
        self.keys = self.query_keys = device.empty((capacity, plan.data.padded), np.uint16)
        self._targets = [(plan.data, self.keys)]
        if queries is not None and queries is not plan.data:
            self.query_keys = device.empty((capacity, queries.padded), np.uint16)
            self._targets.append((queries, self.query_keys))

    def launches(self, count: int, others: Array | None = None) -> list[Launch]:
        """Returns the chain that keys `count` of the plan's directions, or of `others`.

        They start at the chain's position, which is a multiple of the capacity.
        """
        plan, device = self._plan, self._plan.device
        shared = self._shared if others is None else Shared(self._shared, directions=From(others))
        groups = -(-count // plan.group)
        count = groups * plan.group
        fitting, keying = ("fit_ramps", "fitted_keys") if plan.fitted else ("fit_even_maps", "even_keys")
        threads = BLOCK_THREADS if plan.fitted else constant("kGpuEvenSample")
        chain = [shared.bind(fitting, count, threads, rows=plan.data.source.rows)]
        for keyed, keys in self._targets:
            own = Shared(shared, rows=keyed.source.rows, padded=keyed.padded, keys=keys, chunk_size=count)
            blocks = device.tile_blocks(keyed.padded, keyed.values.nbytes // keyed.padded, groups)
            far_blocks = device.blocks(keyed.far_count, count)
            chain.append(own.bind(keying, blocks, panels=keyed.values, groups=groups))
            chain.append(own.bind("far_keys", far_blocks, far_rows=keyed.far_rows, far_count=keyed.far_count))
        return chain


class Histograms:
    """One worker's histograms of segments of keys. See kernels/projection/histogram.cu."""

    def __init__(self, device: Device, data: WeightedRows, capacity: int, buckets: int, shift: int) -> None:
        self._device = device
        self._buckets = buckets
        self.counts = device.empty((capacity, buckets), np.int32)
        self.masses = None if data.weights is None else device.empty((capacity, buckets), np.int64)
        self._shared = Shared(n=len(data), weights=data.weights, buckets=buckets, shift=shift)
        self._shared.update(counts=self.counts, masses=self.masses)

    def blocks(self, segments: int) -> int:
        """Returns a grid for work on the buckets. Each histogram is cut into as few parts as will fill a GPU."""
        least = max(BLOCK_THREADS, self._buckets * segments // BLOCKS_TO_FILL_A_GPU)
        return self._device.blocks(self._buckets, segments, least=least)

    def cumulating(self, segments: int, below: Array) -> Launch:
        """Returns the launch that fills `below` with the running sums of the histograms."""
        return self._shared.bind("cumulate_buckets", self.blocks(segments), segments=segments, below=below)

    def launches(self, keys: Array | From, padded: int, segments: int) -> list[Launch]:
        """Returns the chain that counts the keys, and sums their weights if they have any."""
        device, n = self._device, self._shared["n"]
        shared = Shared(self._shared, keys=keys, padded=padded, segments=segments)
        # A block that saw fewer keys than it has buckets would spend its time on the table.
        blocks = device.blocks(n, segments, least=4 * self._buckets)
        chain = [device.clearing(self.counts), shared.bind("count_keys", blocks)]
        if self.masses is not None:
            chain += [device.clearing(self.masses), shared.bind("weigh_keys", device.blocks(n, segments))]
        return chain


def _padded_to_groups(directions: Floats) -> Floats:
    """Returns the directions, with the last one repeated to fill a group of either size."""
    padded = round_up(len(directions), math.lcm(GROUP, _BROAD_GROUP))
    return directions[np.minimum(np.arange(padded), len(directions) - 1)]
