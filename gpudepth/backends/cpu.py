"""The kernels as a C library, called through ctypes, which releases the interpreter's lock."""

import ctypes
import math
import os
import struct
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth import settings
from gpudepth.arrays import Array, is_single, to_host
from gpudepth.backends.device import Device, Shape
from gpudepth.backends.launch import BLOCK_THREADS, POSITION, From, Launch
from gpudepth.backends.sources import source_checksum
from gpudepth.errors import BackendError

COMPILED = Path(__file__).with_name("compiled")
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_FIRST_LEVEL_BYTES = 2**14  # half of the smallest common cache
_LINE_BYTES = 64
_LEAST_ALIGNED = 1024
_SLOTS = {"float64": "d", "float32": "f4x", "int32": "i4x", "int64": "q", "uint64": "Q"}


def _library_path(instruction_set: str) -> Path:
    return COMPILED / (instruction_set + (".dll" if sys.platform == "win32" else ".so"))


def _why_absent(library: Path) -> str:
    """Returns why a library is not there, and what to do. A build that failed has left a note in its place."""
    note = library.with_suffix(".failed")
    project = library.parents[3]  # it holds gpudepth/backends/compiled
    if not note.exists() and (project / "pyproject.toml").exists():
        return (
            f"Python imported gpudepth from its source folder {project}, where the CPU kernels were never compiled; "
            "`pip install -e .` there compiles them"
        )
    reason = f" ({note.read_text(encoding='utf-8').strip()})" if note.exists() else ""
    return (
        f"the CPU kernels were not compiled when gpudepth was installed{reason}; "
        "install a C++17 compiler, then gpudepth again"
    )


def _load(instruction_set: str) -> ctypes.CDLL:
    path = _library_path(instruction_set)
    if not path.exists():
        raise BackendError(_why_absent(path))
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise BackendError(f"the CPU kernels do not load: {error}") from error
    if library.source_checksum() != source_checksum():
        raise BackendError("the kernels have changed since they were compiled; install gpudepth again")
    return library


def usable_instruction_sets() -> list[str]:
    """Returns the instruction sets that were built and that this processor has, best last."""
    level = _load("baseline").instruction_level()
    return [name for name in INSTRUCTION_SETS[: level + 1] if _library_path(name).exists()]


class CpuDevice(Device):
    name = "cpu"
    xp = np
    tile_cells = 2**20  # their keys stay in the last-level cache
    batch_cells = 2**14
    grid_cells = 2**21

    def __init__(self, instruction_set: str | None = None) -> None:
        usable = usable_instruction_sets()
        self.description = instruction_set or os.environ.get("GPUDEPTH_INSTRUCTIONS") or usable[-1]
        if self.description not in usable:
            raise BackendError(f"the instruction set {self.description!r} is not among those usable here: {usable}")
        self._library = _load(self.description)
        self._library.run_chain.argtypes = [ctypes.c_void_p, *[ctypes.c_longlong] * 4]
        self._library.run_chain.restype = None
        self._entries: dict[str, tuple[int | None, struct.Struct]] = {}

    def active(self) -> AbstractContextManager[object]:
        return nullcontext()

    def memory_budget(self) -> int:
        return settings.host_budget()

    def worker_count(self) -> int:
        return settings.thread_count()

    def blocks(self, length: int, segments: int = 1, *, least: int = BLOCK_THREADS) -> int:
        return segments if length else 0

    def parts(self, most: int) -> int:
        return 1

    def upload_floats(self, array: Array) -> Array:
        floats = np.asarray(to_host(array), np.float32 if is_single(array) else np.float64, order="C")
        return floats if floats.flags.aligned else floats.copy()

    def run_rows(self, row_bytes: int) -> int:
        return 32 * max(1, _FIRST_LEVEL_BYTES // (32 * row_bytes))

    def tile_blocks(self, rows: int, row_bytes: int, groups: int) -> int:
        return groups * -(-rows // self.run_rows(row_bytes))

    def block_threads(self, threads: int) -> int:
        return 1

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        """Returns an array that starts on a cache line if it is long, so that no vector straddles two."""
        count = shape if isinstance(shape, int) else math.prod(shape)
        if count < _LEAST_ALIGNED:
            return np.empty(shape, dtype)
        memory = np.empty(count * np.dtype(dtype).itemsize + _LINE_BYTES, np.uint8)
        return np.ndarray(shape, dtype, memory, -_address(memory) % _LINE_BYTES)

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(to_host(array))

    def assign(self, target: Array, values: NDArray[Any]) -> None:
        target[...] = values

    def wait(self) -> None:
        """Does nothing, as a launch returns only when it has finished."""

    def _holds(self, array: object) -> bool:
        return isinstance(array, np.ndarray)

    def _chained(self, launches: Sequence[Launch]) -> Callable[[range], None]:
        """Packs the launches into the words that kernels/host/chain.cpp reads."""
        words = np.frombuffer(bytearray().join(map(self._packed, launches)), np.int64)  # the library writes to them

        def run(positions: range, keep_alive: object = launches) -> None:
            self._library.run_chain(_address(words), len(words), positions.start, positions.stop, positions.step)

        return run

    def _packed(self, launch: Launch) -> bytes:
        name, parameters = launch.signature.name, launch.signature.parameters
        if name not in self._entries:
            entry = ctypes.cast(getattr(self._library, f"launch_{name}"), ctypes.c_void_p).value
            slots = "".join("Q" if p.is_array else _SLOTS[p.dtype.name] for p in parameters)
            self._entries[name] = entry, struct.Struct("=4Q" + slots)
        entry, layout = self._entries[name]
        values = list(launch.arguments)
        moving: list[int] = []
        for slot, value in enumerate(values):
            if type(value) is int:
                continue
            if isinstance(value, np.ndarray):
                values[slot] = _address(value)
            elif isinstance(value, From):
                rows = len(value.array)
                moving += [slot, _address(value.array), value.array.nbytes // rows, rows]
                values[slot] = 0
            elif value is POSITION:
                moving += [slot, 0, 1, 2**62]
                values[slot] = 0
            elif value is None:
                values[slot] = 0
        header = layout.pack(entry, launch.blocks, len(values), len(moving) // 4, *values)
        if not moving:
            return header
        return header + struct.pack(f"={len(moving)}Q", *moving)


def _address(array: Array) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times as quick as the general way
    except (TypeError, ValueError):  # read-only, or empty
        return int(array.ctypes.data)
