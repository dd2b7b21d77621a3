"""Round numbers for an axis or a colour bar."""

import math
from decimal import Decimal

_MOST_LETTERS = 8
_ROUND_DEPTHS = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)


def ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Returns round numbers in a range, with their labels."""
    return [(float(value), _text(value)) for value in _round_numbers(low, high, most)]


def short_ticks(low: float, high: float, most: int) -> tuple[list[tuple[float, str]], str]:
    """Returns ticks, and the text of an offset from which they count if their labels would otherwise be long."""
    values = _round_numbers(low, high, most)
    if len(values) < 2 or max(len(_text(value)) for value in values) <= _MOST_LETTERS:
        return ticks(low, high, most), ""
    unit = Decimal(10) ** math.ceil(math.log10(high - low))
    offset = int(values[-1] / unit if low > 0 else values[0] / unit) * unit
    labelled = [(float(value), _text(value - offset)) for value in values]
    return labelled, f"{'+' if offset > 0 else '-'} {_text(abs(offset))}" if offset else ""


def log_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Returns the logarithms of round numbers in a range of logarithms, with labels in the data's units."""
    low, high = max(low, -307), min(high, 308)
    if high - low < 1:
        return [(math.log10(value), label) for value, label in ticks(10**low, 10**high, most) if value > 0]
    multiples = next((own for own in ((1, 2, 5), (1, 3)) if len(own) * (high - low) <= most + 1), (1,))
    powers = [k for k in range(math.floor(low), math.ceil(high) + 1) if k % math.ceil((high - low) / most) == 0]
    values = [multiple * Decimal(10) ** power for power in powers for multiple in multiples]
    return [(math.log10(value), _text(value)) for value in values if low <= math.log10(value) <= high]


def share_text(share: float) -> str:
    """Returns a share as a percentage that is rounded neither to 0 nor to 100."""
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{100 * share:.{0 if 0.01 <= share < 0.993 or share == 1 else 1}f}%"


def depth_ticks(low: float, high: float) -> list[float]:
    """Returns the ticks of a colour bar that is even in the square root of the depth."""
    found = [depth for depth in _ROUND_DEPTHS if low <= depth <= high]
    return found if len(found) > 2 else [value for value, _ in ticks(low, high, 5)]


def _round_numbers(low: float, high: float, most: int) -> list[Decimal]:
    rough = (high - low) / max(most, 1)
    power = Decimal(10) ** math.floor(math.log10(rough))
    step = next(multiple * power for multiple in (1, 2, 5, 10, 20) if multiple * power >= Decimal(str(rough)))
    return [k * step for k in range(math.ceil(Decimal(str(low)) / step), math.floor(Decimal(str(high)) / step) + 1)]


def _text(value: Decimal) -> str:
    plain, scientific = f"{value.normalize():f}", f"{value.normalize():e}"
    return plain if len(plain) <= max(_MOST_LETTERS, len(scientific)) or 0 <= value.adjusted() < 12 else scientific
