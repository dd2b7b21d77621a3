"""What tells one version of an input from another."""

import hashlib
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpudepth.files.native import linked_files
from gpudepth.files.places import file_system, files_under, is_folder, is_on_web, is_url, plain, reading, version_of

_MOST_BYTES_TO_HASH = 2**27


@dataclass(frozen=True)
class Fingerprint:
    """Digests of an input: of its content if it is small and local, or else of each file's size and ETag or time."""

    path: str
    digest: str
    linked_digest: str | None
    """The digest of the files behind the input: a virtual data set's sources, or what a web server holds for it."""
    files: dict[str, int]
    """A checksum for each file of either kind, by which a change is named."""
    stored_bytes: int = field(compare=False)
    infos: dict[str, Any] = field(compare=False)
    """What the file system said of the input's own files."""

    @classmethod
    def of(cls, path: str, before: "Fingerprint | None" = None) -> "Fingerprint":
        """Returns the input's fingerprint. Files whose sizes and times are as they were `before` are not read again."""
        path = plain(path)
        system, root = file_system(path)
        with reading(path):
            is_file = is_on_web(path) or (not is_url(path) and Path(path).is_file())
            infos = {root: system.info(root)} if is_file else files_under(path)
            if before and before.infos == infos and not before.linked_digest:
                return before
            digest, files = _digests(system, root, infos, may_read=not is_url(path))
            if is_on_web(path):
                linked = system.find(f"{root}/") if is_folder(path) else [root]
            else:
                linked = linked_files(path) if is_file else []
            linked_infos = {name: system.info(name) for name in linked}
            linked_digest, more = _digests(system, root, linked_infos, may_read=True)
        stored_bytes = sum(info["size"] or 0 for info in (infos | linked_infos).values())
        return cls(path, digest, linked_digest if linked else None, files | more, stored_bytes, infos)

    def changed_files(self, now: "Fingerprint") -> list[str]:
        """Returns the names of the files that were changed, added or removed."""
        return sorted(name for name in self.files | now.files if self.files.get(name) != now.files.get(name))

    def has_same_values(self, now: "Fingerprint") -> bool:
        """Returns whether files were only added, and none is a chunk of Zarr, so that nothing read has changed."""
        return all(name not in self.files and not name[-1].isdecimal() for name in self.changed_files(now))


def _digests(system: Any, root: str, infos: dict[str, Any], may_read: bool) -> tuple[str, dict[str, int]]:
    """Returns the digest of all the files together, and a checksum of each."""
    is_read = may_read and sum(info["size"] or 0 for info in infos.values()) <= _MOST_BYTES_TO_HASH
    whole = hashlib.sha256()
    each = {}
    for name, info in sorted(infos.items()):
        content = f"\0{info['size']}\0".encode() + (system.cat_file(name) if is_read else version_of(info).encode())
        # A file outside the input goes by its last name, so that moving both together changes nothing.
        own_name = name.removeprefix(root) if name.startswith(root) else name.rpartition("/")[2]
        whole.update(own_name.encode() + content)
        each[name] = zlib.crc32(content)
    return whole.hexdigest(), each
