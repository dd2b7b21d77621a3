"""What tells one version of an input from another."""

import hashlib
from pathlib import Path
from typing import Any

from gpudepth.io.places import file_system, is_url, plain, reading

_MOST_BYTES_TO_HASH = 2**27
_MARKS = ("ETag", "etag", "md5Hash", "mtime", "last_modified", "LastModified", "Last-Modified", "updated", "created")


def fingerprint(path: str) -> str:
    """Of the content, if it is small and on a disk. Otherwise of each file's size, and its ETag or its time."""
    (system, root), digest = file_system(path := plain(path)), hashlib.sha256()
    with reading(path):
        is_file = (not is_url(path) and Path(path).is_file()) or path.startswith("http")
        files: dict[str, Any] = {root: system.info(root)} if is_file else system.find(root, detail=True)
        is_read = not is_url(path) and sum(info["size"] for info in files.values()) <= _MOST_BYTES_TO_HASH
        for name, info in sorted(files.items()):
            digest.update(f"{name.removeprefix(root)}\0{info['size']}\0".encode())
            mark = next((info[key] for key in _MARKS if info.get(key)), "")
            digest.update(Path(name).read_bytes() if is_read else str(mark).encode())
    return digest.hexdigest()
