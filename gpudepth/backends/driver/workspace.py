"""Sizes tiles from the memory budget."""

from dataclasses import dataclass

from gpudepth.backends.device import Device


@dataclass(frozen=True)
class Workspace:
    device: Device
    share: float
    """Of the budget and of the usual tile: 1, or less after memory has run out."""

    def budget(self) -> int:
        return int(self.share * self.device.memory_budget())

    def lanes(self, least_bytes: int) -> int:
        """How many lanes to run if each needs that much scratch at the least. Always one."""
        return max(1, min(self.device.lane_count(), self.budget() // max(1, least_bytes)))

    def fitting(self, item_bytes: int, lanes: int, reserved: int = 0) -> int:
        """How many items of that size each lane may hold beside `reserved` bytes. Always one."""
        return max(1, (self.budget() // lanes - reserved) // item_bytes)

    def tile(self, item_cells: int) -> int:
        """How many items, of that many pairs each, a launch should cover."""
        return max(1, int(self.share * self.device.tile_cells) // max(1, item_cells))


def spans(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def size(span: slice) -> int:
    return int(span.stop - span.start)


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
