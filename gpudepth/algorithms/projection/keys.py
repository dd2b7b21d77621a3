"""Keys and their histograms, for chunks of directions. See kernels/projection/key_map.cuh."""

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import BLOCK_THREADS, From, Launch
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


@dataclass(frozen=True)
class Panels:
    """Rows in the layout that is projected fast. See kernels/projection/panels.cu."""

    source: WeightedRows
    values: Array
    lengths: Array

    @classmethod
    def of(cls, device: Device, source: WeightedRows, *, double: bool = False) -> "Panels":
        n, d, padded = len(source), source.width, round_up(len(source), PANEL)
        values = device.empty((padded // PANEL, d, PANEL), np.float64 if double else np.float32)
        lengths = device.empty(padded, np.float32)
        kernel = "fill_double_panels" if double else "fill_single_panels"
        device.launch(
            kernel, device.blocks(padded), rows=source.rows, n=n, padded=padded, d=d, panels=values, lengths=lengths
        )
        return cls(source, values, lengths)

    @property
    def padded(self) -> int:
        return int(self.lengths.size)


class KeyedRows:
    """Panels, and the rows that are too far out to be keyed from them."""

    def __init__(self, device: Device, source: WeightedRows, radius: float, *, fitted: bool) -> None:
        self.source = source
        self.panels = Panels.of(device, source, double=fitted)
        n = len(source)
        self.far_rows, count = device.empty(n, np.int32), device.full(1, 0, np.int32)
        device.launch(
            "list_far_rows",
            device.blocks(n),
            lengths=self.panels.lengths,
            n=n,
            radius=radius,
            far_rows=self.far_rows,
            far_count=count,
        )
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
        """`patience` multiplies the crowding that is put up with. Only keys for the tails may take the straight map."""
        self.device, self.radius, self.count = device, radius, len(directions)
        self.directions = device.upload(_padded_to_groups(directions))
        self.shift = _KEY_BITS - min(max(len(data).bit_length() - 4, 4), _MOST_BUCKET_BITS)
        self.buckets = 1 << _KEY_BITS - self.shift
        self.fitted, self.straight = False, False
        self.data = self.keyed(data)
        if len(data) < _LEAST_ROWS_TO_FIT:
            return
        self._probes = device.upload(_padded_to_groups(directions[np.arange(GROUP) * (self.count - 1) // (GROUP - 1)]))
        if is_for_tails:
            self.straight = True
            if self._has_light_tails():
                return
            self.straight = False
        if self._crowding() > patience and not self._finer_buckets_do(patience):
            self.fitted = True
            del self.data  # before its replacement is made
            self.data = self.keyed(data)

    def _finer_buckets_do(self, patience: float) -> bool:
        """Takes them if so. With many columns the error of float32 makes the even map gentle, so it fills few
        buckets."""
        shift, buckets = self.shift, self.buckets
        bits = _FINER_BITS + (self.data.source.width >= 4 * _MANY_COLUMNS)
        if self.data.source.width >= _MANY_COLUMNS and shift > bits:
            self.shift, self.buckets = shift - bits, buckets << bits
            if self._crowding() <= patience:
                return True
        self.shift, self.buckets = shift, buckets
        return False

    @property
    def group(self) -> int:
        """The directions that one load of a row serves."""
        return GROUP if self.fitted else _BROAD_GROUP

    def keyed(self, rows: WeightedRows) -> KeyedRows:
        return KeyedRows(self.device, rows, self.radius, fitted=self.fitted)

    def unkeyed_marks(self) -> Array:
        """Zeros, one a direction, for the kernels to mark those on which keys cannot order the rows."""
        return self.device.full(self.directions.shape[0], 0, np.int64)

    def chunk_shape(self, workspace: Workspace, rows: int, batch_bytes: int, tiles: int = 1) -> tuple[int, int, int]:
        """Returns the workers, the directions that each keys at once, and those that it then works on at once.

        `rows` are keyed for each direction, and the work on one direction takes `batch_bytes`. A worker takes on that
        many of the usual tiles.
        """
        d, group = self.data.source.width, self.group
        key_bytes = 2 * rows + 8 * (d + _RAMP_VALUES * self.fitted)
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
        self.device.chain(keying + histograms.launches(chunk.keys, chunk.keys.shape[1], GROUP))(range(1))
        return np.asarray(to_host(histograms.counts), np.float64)

    def _crowding(self) -> float:
        """Returns a number above 1 if a row's bucket holds a large share of the rows."""
        n = len(self.data.source)
        return float((self._probed_counts() ** 2).sum() / (GROUP * n) / max(n / 256, 64))

    def _has_light_tails(self) -> bool:
        """Returns whether the straight map spreads the rows well, and leaves few at its ends.

        Those few are compared with each other on every direction.
        """
        n, squares = len(self.data.source), self._probed_counts() ** 2
        ends = [_KEY_MARGIN >> self.shift, _KEYS - _KEY_MARGIN >> self.shift]
        is_spread = squares.sum() / (GROUP * n) <= _MOST_STRAIGHT_CROWDING * n / self.buckets
        return bool(is_spread and squares[:, ends].sum() / GROUP <= n / 8)


class KeyChunk:
    """One worker's keys for a chunk of directions: of the data, and of the queries if those are other points."""

    def __init__(self, plan: KeyPlan, capacity: int, unkeyed: Array, queries: KeyedRows | None = None) -> None:
        device, d = plan.device, plan.data.source.width
        self._plan, self._unkeyed = plan, unkeyed
        self.maps = device.empty((capacity, _MAP_WIDTH))
        self.ramps = device.empty((capacity, _RAMP_VALUES)) if plan.fitted else None
        self._coefficients = (
            device.empty((capacity, d + 1))
            if plan.fitted
            else device.empty((capacity // _BROAD_GROUP, d + 1, _BROAD_PITCH), np.float32)
        )
        self.keys = self.query_keys = device.empty((capacity, plan.data.panels.padded), np.uint16)
        self._targets = [(plan.data, self.keys)]
        if queries is not None and queries is not plan.data:
            self.query_keys = device.empty((capacity, queries.panels.padded), np.uint16)
            self._targets.append((queries, self.query_keys))

    def launches(self, count: int, others: Array | None = None) -> list[Launch]:
        """Keys `count` of the plan's directions, or of `others`, from the chain's position.

        That is a multiple of the capacity.
        """
        plan, device, data = self._plan, self._plan.device, self._plan.data.source
        count, directions = round_up(count, plan.group), From(plan.directions if others is None else others)
        groups = count // plan.group
        fitting, keying = ("fit_ramps", "fitted_keys") if plan.fitted else ("fit_even_maps", "even_keys")
        of_map = {"ramps": self.ramps} if plan.fitted else {"is_straight": int(plan.straight)}
        shared = {"d": data.width, "coefficients": self._coefficients, **of_map}
        chain = [
            Launch(
                fitting,
                count,
                BLOCK_THREADS if plan.fitted else constant("kGpuEvenSample"),
                **shared,
                rows=data.rows,
                n=len(data),
                radius=plan.radius,
                directions=directions,
                maps=self.maps,
            )
        ]
        for keyed, keys in self._targets:
            panels = keyed.panels
            chain += [
                Launch(
                    keying,
                    device.tile_blocks(panels.padded, panels.values.nbytes // panels.padded, groups),
                    **shared,
                    panels=panels.values,
                    padded=panels.padded,
                    groups=groups,
                    keys=keys,
                ),
                Launch(
                    "far_keys",
                    device.blocks(keyed.far_count, count),
                    rows=keyed.source.rows,
                    d=data.width,
                    far_rows=keyed.far_rows,
                    far_count=keyed.far_count,
                    directions=directions,
                    chunk_size=count,
                    maps=self.maps,
                    ramps=self.ramps,
                    is_straight=int(plan.straight),
                    padded=panels.padded,
                    keys=keys,
                    unkeyed=From(self._unkeyed),
                ),
            ]
        return chain


class Histograms:
    """One worker's histograms of segments of keys. See kernels/projection/histogram.cu."""

    def __init__(self, device: Device, data: WeightedRows, capacity: int, buckets: int, shift: int) -> None:
        self._device, self._data, self._buckets, self._shift = device, data, buckets, shift
        self.counts = device.empty((capacity, buckets), np.int32)
        self.masses = None if data.weights is None else device.empty((capacity, buckets), np.int64)

    def blocks(self, segments: int) -> int:
        """Returns a grid for work on the buckets. Each histogram is cut into as few parts as will fill a GPU."""
        least = max(BLOCK_THREADS, self._buckets * segments // BLOCKS_TO_FILL_A_GPU)
        return self._device.blocks(self._buckets, segments, least=least)

    def cumulating(self, segments: int, below: Array) -> Launch:
        """Returns the launch that fills `below` with the running sums of the histograms."""
        tables = {"counts": self.counts, "masses": self.masses, "below": below}
        return Launch("cumulate_buckets", self.blocks(segments), **tables, segments=segments, buckets=self._buckets)

    def launches(self, keys: Array | From, padded: int, segments: int) -> list[Launch]:
        device, n = self._device, len(self._data)
        layout = {"keys": keys, "n": n, "padded": padded, "segments": segments, "shift": self._shift}
        # A block that saw fewer keys than it has buckets would spend its time on the table.
        blocks = device.blocks(n, segments, least=4 * self._buckets)
        chain = [
            device.clearing(self.counts),
            Launch("count_keys", blocks, **layout, buckets=self._buckets, counts=self.counts),
        ]
        if self.masses is not None:
            blocks = device.blocks(n, segments)
            weighing = Launch(
                "weigh_keys", blocks, **layout, buckets=self._buckets, weights=self._data.weights, masses=self.masses
            )
            chain += [device.clearing(self.masses), weighing]
        return chain


def _padded_to_groups(directions: Floats) -> Floats:
    """The last direction is repeated to fill a group of either size."""
    return directions[
        np.minimum(np.arange(round_up(len(directions), math.lcm(GROUP, _BROAD_GROUP))), len(directions) - 1)
    ]
