"""Packed counts, and the depths that they give. See kernels/halfspace/packed_count.cuh."""

from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array
from gpudepth.backends.device import Device
from gpudepth.backends.workspace import size

NO_COUNT = 2**63 - 1


def side_bits(directions: int) -> int:
    """Returns the bits of a packed count that number its halfspace."""
    return (2 * directions - 1).bit_length()


def weight_bits(directions: int) -> int:
    """Returns the bits of a packed count that are left for its weight."""
    return 62 - side_bits(directions)


@dataclass(frozen=True)
class Counts:
    """The lightest halfspace of each query, in arrays of the back end's own kind."""

    depth: Array
    """Its share of the total weight."""
    sides: Array = None
    """2j if it is the upper side of direction j, and 2j + 1 if the lower. Of several, it is the first."""
    arc_bounds: Array = None
    """(m, ARCS) on the host. No half-plane whose half-turn starts in that arc holds fewer rows."""

    @classmethod
    def empty(cls, device: Device, m: int) -> "Counts":
        return cls(device.empty(m), device.empty(m, np.int32))

    def unpack(self, device: Device, span: slice, packed: Array, queries: WeightedRows, bits: int, total: int) -> None:
        """Fills a span of the results from the queries' packed counts."""
        tables = {"best": packed, "groups": queries.groups, "depths": self.depth[span], "halfspaces": self.sides[span]}
        device.launch("unpack_counts", device.blocks(size(span)), **tables, m=size(span), bits=bits, total=total)
