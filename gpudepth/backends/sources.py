"""The kernels' source files, and the signatures, constants and enumerations that they declare."""

import re
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

_PACKAGE = Path(__file__).resolve().parents[1]
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

# `long` is missing on purpose: its width differs between platforms.
_TYPES = {
    "double": np.float64,
    "float": np.float32,
    "int": np.int32,
    "unsigned": np.uint32,
    "short": np.int16,
    "unsigned char": np.uint8,
    "Index": np.int64,
    "Weight": np.int64,
    "Word": np.uint64,
    "Key": np.uint16,
}


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype[np.generic]
    is_array: bool
    is_written: bool
    is_nullable: bool

    @cached_property
    def integers(self) -> range:
        """The whole numbers that fit the parameter. There are none for an array or a float."""
        if self.is_array or self.dtype.kind == "f":
            return range(0)
        limits = np.iinfo(self.dtype.name)
        return range(limits.min, limits.max + 1)


@dataclass(frozen=True)
class Signature:
    name: str
    file: str
    parameters: tuple[Parameter, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def name_set(self) -> frozenset[str]:
        return frozenset(self.names)


def parse_signatures(source: str, file: str) -> dict[str, Signature]:
    kernels = re.findall(r"^KERNEL void (\w+)\(([^)]*)\)", source, re.MULTILINE)
    return {name: Signature(name, file, tuple(map(_parameter, text.split(",")))) for name, text in kernels}


def _parameter(text: str) -> Parameter:
    match = re.fullmatch(r"(NULLABLE )?(const )?([\w ]+?)(\*)? (\w+)", " ".join(text.split()))
    if not match or match[3] not in _TYPES:
        raise TypeError(f"a kernel parameter must be a number or an array of one of {list(_TYPES)}: {text.strip()}")
    return Parameter(match[5], np.dtype(_TYPES[match[3]]), bool(match[4]), not match[2], bool(match[1]))


@cache
def _sources() -> dict[str, str]:
    """Returns the text of every kernel file and header, by its path under kernels/."""
    paths = sorted(KERNELS.rglob("*.cu*"))
    return {path.relative_to(KERNELS).as_posix(): path.read_text(encoding="utf-8") for path in paths}


@cache
def signatures() -> dict[str, Signature]:
    """Returns every kernel, by name."""
    by_file = (parse_signatures(text, file) for file, text in _sources().items())
    return {name: signature for declared in by_file for name, signature in declared.items()}


@cache
def _constants() -> dict[str, str]:
    declarations = re.findall(r"\n(?:inline )?constexpr \w+ (k[^;]*);", "".join(_sources().values()))
    return dict(re.findall(r"(k\w+) = ([^,;]+)", ";".join(declarations)))


def constant(name: str) -> int:
    """Returns a whole number that the kernels declare as a literal, such as "kPanel"."""
    return int(_constants()[name], 0)


def real_constant(name: str) -> float:
    return float(_constants()[name].removesuffix("f"))


@cache
def enumeration(name: str) -> tuple[str, ...]:
    """Returns the members of one of the kernels' enumerations, in order. kModifiedBand becomes "modified-band"."""
    [members] = re.findall(rf"\nenum {name} {{(.*?)}}", "".join(_sources().values()), re.DOTALL)
    return tuple("-".join(re.findall(r"[A-Z][a-z]*", member)).lower() for member in members.split(","))


@cache
def source_checksum() -> int:
    """Returns a checksum of the sources. A library that was built from others would misread a launch's arguments."""
    return sum(zlib.crc32(path.read_bytes()) for path in KERNELS.rglob("*.cu*")) % 2**31


def expanded_source(file: str) -> str:
    """Returns a kernel file with our headers written in. CuPy's cache would not notice a change in an included file."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda m: expand((path.parent / m[1]).resolve()), text, flags=re.MULTILINE)

    return expand(KERNELS / file)
