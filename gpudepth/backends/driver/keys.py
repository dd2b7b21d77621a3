"""Keys and their histograms, for waves of directions. See kernels/key_map.cuh."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.driver.cloud import Cloud
from gpudepth.backends.driver.workspace import Workspace, round_up
from gpudepth.backends.launch import From, Launch

# As in kernels/projection.cuh and kernels/key_map.cuh.
PANEL = 32
GROUP = 4
_KEY_BITS = 16
_MAP_WIDTH = 2
_RAMP_VALUES = 1024 * 4

_MOST_BUCKET_BITS = 15
_LEAST_ROWS_TO_FIT = 512


@dataclass(frozen=True)
class Panels:
    """A cloud's rows in the layout that is projected fast. See kernels/panels.cu."""

    cloud: Cloud
    values: Array
    lengths: Array

    @classmethod
    def of(cls, device: Device, cloud: Cloud, *, double: bool = False) -> "Panels":
        n, d, padded = len(cloud), cloud.width, round_up(len(cloud), PANEL)
        values = device.empty((padded // PANEL, d, PANEL), np.float64 if double else np.float32)
        lengths = device.empty(padded, np.float32)
        kernel = "fill_double_panels" if double else "fill_single_panels"
        device.launch(kernel, device.blocks(padded), cloud.rows, n, padded, d, values, lengths)
        return cls(cloud, values, lengths)

    @property
    def padded(self) -> int:
        return int(self.lengths.size)


class Keyed:
    """Panels, and the rows too far out to be keyed from them."""

    def __init__(self, device: Device, cloud: Cloud, radius: float, *, fitted: bool) -> None:
        self.cloud = cloud
        self.panels = Panels.of(device, cloud, double=fitted)
        n = len(cloud)
        self.far_rows, count = device.empty(n, np.int32), device.full(1, 0, np.int32)
        device.launch("list_far_rows", device.blocks(n), self.panels.lengths, n, radius, self.far_rows, count)
        self.far_count = int(to_host(count)[0])


class KeyPlan:
    """How one cloud is keyed on one set of directions: by the even map, or by fitted ones if that crowds."""

    def __init__(self, device: Device, cloud: Cloud, radius: float, directions: Floats, patience: float = 1) -> None:
        """`patience` multiplies the crowding that is put up with."""
        self.device, self.radius, self.count = device, radius, len(directions)
        self.directions = device.upload(padded_to_groups(directions))
        self.shift = _KEY_BITS - min(max(len(cloud).bit_length() - 4, 4), _MOST_BUCKET_BITS)
        self.buckets = 1 << _KEY_BITS - self.shift
        self.fitted = False
        self.data = self.keyed(cloud)
        if len(cloud) >= _LEAST_ROWS_TO_FIT and self._crowding() > patience:
            self.fitted = True
            del self.data  # before its replacement is made
            self.data = self.keyed(cloud)

    def keyed(self, cloud: Cloud) -> Keyed:
        return Keyed(self.device, cloud, self.radius, fitted=self.fitted)

    def flags(self) -> Array:
        """Zeros, one a direction, for the kernels to mark those that they leave `unkeyed`."""
        return self.device.full(self.directions.shape[0], 0, np.int64)

    def wave_shape(self, space: Workspace, rows: int, batch_bytes: int) -> tuple[int, int, int]:
        """Lanes, the directions that a lane keys at once, and those that it works on at once.

        `rows` are keyed for each direction, and the work on one takes `batch_bytes`.
        """
        key_bytes = 2 * rows + 8 * (self.data.cloud.width + _RAMP_VALUES * self.fitted)
        lanes = space.lanes(GROUP * key_bytes + batch_bytes)
        wanted = max(
            (3 if self.fitted else 2) * GROUP, space.tile(rows * -(-self.data.cloud.width // 32) + 8 * self.buckets)
        )
        wave = min(
            wanted,
            space.fitting(2 * key_bytes, lanes),
            -(-self.count // lanes) if rows > 1000 else self.count,
        )
        wave = round_up(wave, GROUP) if wave < wanted else wave // GROUP * GROUP
        return lanes, wave, min(wave, space.batch(rows), space.fitting(batch_bytes, lanes, wave * key_bytes))

    def _crowding(self) -> float:
        """Above 1 if, on the first few directions, a row's bucket holds a large share of the rows."""
        n = len(self.data.cloud)
        wave = KeyWave(self, GROUP, self.flags())
        histograms = Histograms(self.device, self.data.cloud, GROUP, self.buckets, self.shift)
        self.device.chain(wave.launches(GROUP) + histograms.launches(wave.keys, wave.keys.shape[1], GROUP))(range(1))
        counts = to_host(histograms.counts).astype(np.float64)
        return float((counts**2).sum() / (GROUP * n) / max(n / 256, 64))


class KeyWave:
    """One lane's keys of the data, and of the queries if those are other points."""

    def __init__(self, plan: KeyPlan, capacity: int, unkeyed: Array, queries: Keyed | None = None) -> None:
        device, d = plan.device, plan.data.cloud.width
        self._plan, self._unkeyed = plan, unkeyed
        self.maps = device.empty((capacity, _MAP_WIDTH))
        self.ramps = device.empty((capacity, _RAMP_VALUES)) if plan.fitted else None
        self._coefficients = device.empty(capacity * (d + 1), np.float64 if plan.fitted else np.float32)
        self.keys = self.query_keys = device.empty((capacity, plan.data.panels.padded), np.uint16)
        self._targets = [(plan.data, self.keys)]
        if queries is not None and queries is not plan.data:
            self.query_keys = device.empty((capacity, queries.panels.padded), np.uint16)
            self._targets.append((queries, self.query_keys))

    def launches(self, count: int) -> list[Launch]:
        """Keys `count` directions from the chain's position, which is a multiple of the capacity."""
        plan, device, data = self._plan, self._plan.device, self._plan.data.cloud
        count, d, directions = round_up(count, GROUP), data.width, From(plan.directions)
        groups, ramps = count // GROUP, [self.ramps] if plan.fitted else []
        fit, key = ("fit_ramps", "fitted_keys") if plan.fitted else ("fit_even_maps", "even_keys")
        chain = [
            Launch(
                fit,
                count,
                data.rows,
                len(data),
                d,
                plan.radius,
                directions,
                self.maps,
                *ramps,
                self._coefficients,
            )
        ]
        for keyed, keys in self._targets:
            panels, far = keyed.panels, keyed.far_count
            runs = -(-panels.padded // device.run_rows(panels.values.nbytes // panels.padded))
            chain += [
                Launch(key, groups * runs, panels.values, panels.padded, d, self._coefficients, *ramps, groups, keys),
                Launch(
                    "far_keys", device.blocks(far, count), keyed.cloud.rows, d, keyed.far_rows, far, directions, count,
                    self.maps, self.ramps, panels.padded, keys, From(self._unkeyed),
                ),
            ]  # fmt: skip
        return chain


class Histograms:
    """One lane's histograms of lists of a cloud's keys. See kernels/histogram.cu."""

    def __init__(self, device: Device, cloud: Cloud, capacity: int, buckets: int, shift: int) -> None:
        self._device, self._cloud, self._buckets, self._shift = device, cloud, buckets, shift
        self.counts = device.empty((capacity, buckets), np.int32)
        self.masses = None if cloud.weights is None else device.empty((capacity, buckets), np.int64)

    def launches(self, keys: Array | From, padded: int, lists: int) -> list[Launch]:
        device, n = self._device, len(self._cloud)
        layout = (n, padded, lists, self._shift, self._buckets)
        # A block that saw fewer keys than it has buckets would spend its time on the table.
        blocks = device.blocks(n, lists, least=2 * self._buckets)
        chain = [device.clearing(self.counts), Launch("count_keys", blocks, keys, *layout, self.counts)]
        if self.masses is not None:
            weighing = Launch("weigh_keys", device.blocks(n, lists), keys, self._cloud.weights, *layout, self.masses)
            chain += [device.clearing(self.masses), weighing]
        return chain


def padded_to_groups(directions: Floats) -> Floats:
    """The last direction, repeated to fill its group."""
    return directions[np.minimum(np.arange(round_up(len(directions), GROUP)), len(directions) - 1)]
