"""Whether two units, as files and arrays state them, are the same. Nothing is converted."""

import re
from collections import Counter

from gpudepth.errors import InputError

_SPELLINGS = {
    "K": r"kelvins?|deg(rees?)?[ _]?k(elvin)?",
    "degC": r"(deg(rees?)?[ _]?|°)c(elsius)?|celsius|℃",
    "degF": r"(deg(rees?)?[ _]?|°)f(ahrenheit)?|fahrenheit",
    "degree": r"deg(rees?)?([ _]?(n|e|north|east))?|°",
    "m": r"met(er|re)s?",
    "km": r"kilomet(er|re)s?",
    "s": r"sec(ond)?s?",
    "h": r"hours?|hr",
    "d": r"days?",
    "Pa": r"pascals?",
    "hPa": r"mbar|mb|millibars?",
    "%": r"percent",
}
_FACTOR = re.compile(r"(/?)\s*([^\s/*.^\d-]+|\d[\d.]*(?:e-?\d+)?)(?:\^|\*\*)?(-?\d+)?")


def _symbol(word: str) -> str:
    """Returns the usual symbol of a unit that has several spellings."""
    return next((symbol for symbol, spelt in _SPELLINGS.items() if re.fullmatch(spelt, word, re.IGNORECASE)), word)


def _powers(unit: str) -> dict[str, int]:
    """Returns the power of each symbol, so that "m/s" and "m s-1" give the same."""
    powers = Counter[str]()
    for slash, word, power in _FACTOR.findall(_symbol(unit.strip())):
        powers[_symbol(word)] += int(power or 1) * (-1 if slash else 1)
    return {symbol: power for symbol, power in powers.items() if power and symbol != "1"}


def check_same_units(unit: str | None, other: str | None, names: tuple[str, str]) -> None:
    """Refuses two units that differ. One that is not stated agrees with any."""
    if unit and other and _powers(unit) != _powers(other):
        raise InputError(f"{names[0]} is in {unit} and {names[1]} is in {other}; convert them to the same units")
