"""Paths, and fsspec's URLs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from gpudepth.errors import InputError, MissingExtraError, ServiceError, UnreadableError, from_extra

ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")


def is_url(path: str) -> bool:
    return bool(re.match(r"[a-zA-Z][\w+.-]+(://|::.*://)", path))


def plain(path: str) -> str:
    """Returns the path of a file: URL, and anything else as it is."""
    if not path.startswith("file://"):
        return path
    from urllib.request import url2pathname  # which is slow to load

    return url2pathname(path.removeprefix("file://"))


def absolute(path: str) -> str:
    """Returns the same place, for a process in another folder."""
    return path.rstrip("/") if is_url(path := plain(path)) else str(Path(path).resolve())


def file_system(path: str) -> tuple[Any, str]:
    """Returns the file system and the path in it. It keeps no listings, as other processes write too."""
    import fsspec

    if not is_url(path):
        return fsspec.filesystem("file"), Path(path).resolve().as_posix()
    if path.startswith("s3://"):
        from_extra("s3", "s3fs")
    try:
        system, inner = fsspec.core.url_to_fs(path, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    return system, inner.rstrip("/")


def open_file(path: str) -> BinaryIO:
    if not is_url(path):
        return Path(path).open("rb")
    system, inner = file_system(path)
    file: BinaryIO = system.open(inner, "rb")
    return file


def is_folder(path: str) -> bool:
    if not is_url(path):
        return Path(path).is_dir()
    system, inner = file_system(path)
    if path.startswith("http"):
        return any(system.exists(f"{inner}/{name}") for name in ZARR_ROOTS)
    return bool(system.info(inner)["type"] == "directory")  # `isdir` would take an outage for a "no"


def names_in(folder: str) -> list[str]:
    if not is_url(folder):
        return [entry.name for entry in Path(folder).iterdir()]
    system, inner = file_system(folder)
    return [entry.rstrip("/").rpartition("/")[2] for entry in system.ls(inner, detail=False)]


@contextmanager
def reading(name: str, what: str = "") -> Iterator[None]:
    """Turns whatever a reader raises, as they have no common base, into an error that names the file."""
    try:
        yield
    except (InputError, MissingExtraError, ServiceError):
        raise
    except FileNotFoundError as error:
        raise UnreadableError(f"{name}: No such file or directory") from error
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise (ServiceError if _is_outage(error) else UnreadableError)(f"{name}: {what}{reason}") from error


def _is_outage(error: BaseException | None) -> bool:
    """Returns whether another try may succeed. Expired credentials are renewed when a job starts again."""
    if error is None:
        return False
    if isinstance(error, PermissionError):
        return bool(
            re.search(r"expired|TokenRefreshRequired|TimeTooSkewed", f"{error} {error.__cause__}", re.IGNORECASE)
        )
    is_remote = type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp")
    return is_remote or isinstance(error, ConnectionError | TimeoutError) or _is_outage(error.__cause__)
