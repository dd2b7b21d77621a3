"""The largest shapes that are taken."""

import math
from collections.abc import Sequence

from gpudepth.errors import InputError

MOST_ROWS = 2**30
MOST_COLUMNS = 2**20
MOST_CURVE_VALUES = 2**32  # grid points times channels
MOST_EXPANSION = 250


def check_size(shape: Sequence[int], name: str, *, are_curves: bool = False) -> None:
    across = ("values a curve", MOST_CURVE_VALUES) if are_curves else ("columns", MOST_COLUMNS)
    for count, (unit, most) in ((shape[0], ("rows", MOST_ROWS)), (math.prod(shape[1:]), across)):
        if count > most:
            raise InputError(f"{name} has {count:,} {unit}; the limit is {most:,}")


def check_expansion(size: int, stored: int, name: str, advice: str, unchecked: int = 2**30) -> None:
    """Refuses compressed or sparse input that takes `stored` bytes, and would take `size` once it is read."""
    if size > max(unchecked, MOST_EXPANSION * stored):
        raise InputError(
            f"{name} expands to over {unchecked // 2**20:,} MiB and over {MOST_EXPANSION} times its own size, "
            f"which is the limit; {advice}"
        )
