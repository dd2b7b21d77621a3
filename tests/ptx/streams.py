"""Notices a missing wait.

The simulator does all work at once. This keeps the order that a GPU would be held to: each stream has a clock, which
says how much of every stream's work has surely ended before its next piece starts. Events and the host have one too.
"""

import ctypes
import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass


class MissingWaitError(RuntimeError):
    pass


@dataclass(frozen=True)
class _Work:
    stream: object
    number: int
    """Its place among the work of its stream."""
    addresses: tuple[int, ...] = ()
    """The arguments of a launch that may be pointers, or where a fill or a download starts."""
    target: range = range(0)
    """What an upload writes."""
    source: int = 0
    checksum: int | None = None
    """That of an upload's source, if it is pinned. The GPU may read such a source at any time until the upload ends."""

    def meets(self, other):
        return any(address in self.target for address in (*other.addresses, *other.target[:1]))


def _checksum(address, size):
    return zlib.crc32((ctypes.c_char * size).from_address(address))


class StreamOrder:
    def __init__(self):
        self._clocks, self._host, self._unfinished = defaultdict(Counter), Counter(), []

    def use(self, stream, addresses):
        self._add(stream, addresses=tuple(addresses))

    def upload(self, stream, target, source, size, is_pinned):
        checksum = _checksum(source, size) if is_pinned else None
        self._add(stream, target=range(target, target + size), source=source, checksum=checksum)

    def record(self, event, stream):
        self._clocks[event] = self._clocks[stream].copy()

    def wait_in_stream(self, stream, event):
        self._clocks[stream] |= self._clocks[event]

    def has_ended(self, event):
        """Nothing ends before the host has waited for it."""
        return self._clocks[event] <= self._host

    def wait_on_host(self, *streams_or_events):
        """With no argument it waits for everything."""
        for handle in streams_or_events or list(self._clocks):
            self._host |= self._clocks[handle]
        ended = [work for work in self._unfinished if work.number <= self._host[work.stream]]
        self._unfinished = [work for work in self._unfinished if work.number > self._host[work.stream]]
        for work in ended:
            if work.checksum is not None and work.checksum != _checksum(work.source, len(work.target)):
                raise MissingWaitError("the host wrote to a pinned buffer that the GPU may still have been reading")

    def _add(self, stream, **fields):
        clock = self._clocks[stream]
        clock[stream] += 1
        new = _Work(stream, clock[stream], **fields)
        for earlier in self._unfinished:
            if earlier.number <= clock[earlier.stream]:
                continue
            if new.meets(earlier):
                raise MissingWaitError("an upload may overwrite memory that another stream is still using")
            if earlier.meets(new):
                raise MissingWaitError("memory is used while another stream may still be uploading to it")
        self._unfinished.append(new)
