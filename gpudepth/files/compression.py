"""gzip, bzip2 and xz, unpacked no further than a limit, so that a tiny file cannot fill the disk or run for hours."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from typing import IO, Any

from gpudepth.inputs.limits import check_expansion

MOST_UNCHECKED_BYTES = 2**28
ADVICE = "unpack it first"

_OPENERS: dict[tuple[bytes, ...], Callable[..., Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
_BYTES_A_READ = 2**22
_SUSPICIOUS_RATIO = 20


class _Limited(io.RawIOBase):
    def __init__(self, content: IO[bytes], packed_bytes: int, name: str) -> None:
        self._content, self._packed_bytes, self._name = content, packed_bytes, name

    def readinto(self, buffer: Any) -> int:
        block = self._content.read(min(len(buffer), _BYTES_A_READ))
        check_expansion(self.tell(), self._packed_bytes, self._name, ADVICE, MOST_UNCHECKED_BYTES)
        buffer[: len(block)] = block
        return len(block)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._content.seek(offset, whence)

    def tell(self) -> int:
        return self._content.tell()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._content.close()
        super().close()


def unpacked(file: IO[bytes], head: bytes, name: str) -> IO[bytes] | None:
    """The content of a file that starts with `head`, or None if it is not compressed."""
    opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
    if opener is None:
        return None
    packed_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    content = io.BufferedReader(_Limited(opener(file), packed_bytes, name))
    # Parsing is far slower than unpacking. So while a file expands suspiciously, it is first unpacked and thrown away.
    while len(content.read(_BYTES_A_READ)) == _BYTES_A_READ and content.tell() > _SUSPICIOUS_RATIO * file.tell():
        pass
    content.seek(0)
    return content
