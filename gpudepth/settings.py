"""The number of threads, the memory budget and the time limit."""

import os
import re
from dataclasses import dataclass, replace
from numbers import Integral
from types import TracebackType

from gpudepth.errors import InputError

HOST_MEMORY = 256 * 2**20
_LEAST_MEMORY = 2**16


@dataclass(frozen=True)
class _Settings:
    threads: int | None = None
    memory: int | None = None
    time_limit: float | None = None


_current = _Settings()


class _Restorer:
    def __init__(self, previous: _Settings) -> None:
        self._previous = previous

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        global _current
        _current = self._previous


def configure(
    *, threads: int | None = None, memory: int | str | None = None, time_limit: float | str | None = None
) -> _Restorer:
    """Set the threads, the memory budget or the time limit for the whole process. What is left out stays as it is.

    Used in a `with` statement, the change lasts until its end. Threads and memory change no result.

    Parameters
    ----------
    threads
        Threads of the `cpu` back end. By default `GPUDEPTH_THREADS`, or every core that the process may use.
    memory
        Scratch memory for tiles, in bytes or as text such as "2GB". It comes on top of one working copy of
        the data. By default `GPUDEPTH_MEMORY`, or 256 MiB on the host and most of what is free on a GPU.
    time_limit
        An exact job is refused if it is estimated to take more seconds than this on two CPU cores; "inf" refuses none.
        By default `GPUDEPTH_TIME_LIMIT`, or an hour.

    Returns
    -------
    A context manager, which need not be used.

    Examples
    --------
    >>> with configure(threads=1, memory="64MB"):
    ...     thread_count(), memory_budget()
    (1, 64000000)
    """
    global _current
    previous = changed = _current
    if threads is not None:
        changed = replace(changed, threads=_parse_threads(threads, "threads"))
    if memory is not None:
        changed = replace(changed, memory=parse_bytes(memory, "memory"))
    if time_limit is not None:
        changed = replace(changed, time_limit=_parse_seconds(time_limit, "time_limit"))
    _current = changed
    return _Restorer(previous)


def thread_count() -> int:
    if _current.threads is not None:
        return _current.threads
    if text := os.environ.get("GPUDEPTH_THREADS"):
        return _parse_threads(text, "GPUDEPTH_THREADS")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_budget() -> int | None:
    """Returns the budget in bytes, if the user has set one."""
    if _current.memory is None and (text := os.environ.get("GPUDEPTH_MEMORY")):
        return parse_bytes(text, "GPUDEPTH_MEMORY")
    return _current.memory


def host_budget() -> int:
    return memory_budget() or HOST_MEMORY


def time_limit() -> float:
    if _current.time_limit is not None:
        return _current.time_limit
    text = os.environ.get("GPUDEPTH_TIME_LIMIT")
    return _parse_seconds(text, "GPUDEPTH_TIME_LIMIT") if text else 3600.0


def _parse_seconds(value: object, name: str) -> float:
    if not re.fullmatch(r"inf|\d+\.?\d*(e[-+]?\d+)?", text := str(value).strip().lower()):
        raise InputError(f"{name} must be a number of seconds, or 'inf', not {value!r}")
    return float(text)


def _parse_threads(value: object, name: str) -> int:
    text = str(value).strip()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(text)


def parse_bytes(value: object, name: str) -> int:
    size = 0
    if isinstance(value, Integral):
        size = int(value)
    elif match := re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])(i?))?b?", str(value).strip().lower()):
        power = "kmgt".index(match[2]) + 1 if match[2] else 0
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** power)
    if size < _LEAST_MEMORY:
        raise InputError(f"{name} must be a size of at least 64KiB, such as '2GB', not {value!r}")
    return size
