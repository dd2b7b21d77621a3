"""Paths, and fsspec's URLs."""

import re
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

from gpudepth.errors import InputError, MissingExtraError, ServiceError, UnreadableError, from_extra
from gpudepth.files.blocks import BlockReader, RemoteFile
from gpudepth.files.storage import current_storage, known_files

ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")
AT_ONCE = 16
"""How many requests wait for a store together."""

Item = TypeVar("Item")
Result = TypeVar("Result")
File = str | RemoteFile
"""A file that any process can open."""

_VERSION_KEYS = (
    "ETag",
    "etag",
    "md5Hash",
    "mtime",
    "last_modified",
    "LastModified",
    "Last-Modified",
    "updated",
    "created",
)
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError")
_MISTAKES = (*_NO_CREDENTIALS, "ProfileNotFound", "ParamValidationError", "InvalidRegionError", "InvalidURL")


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


def storage_options(path: str) -> dict[str, Any] | None:
    """Returns fsspec's options for a URL, and None for a path. No listing is kept, as other processes write too."""
    if not is_url(path):
        return None
    # To fetch a large object in parts, s3fs would first ask for the size of every object.
    own = {"max_concurrency": 1} if path.startswith(("s3://", "s3a://")) else {}
    return {"use_listings_cache": False, **own, **current_storage.get().options_for(path)}


def file_system(path: str) -> tuple[Any, str]:
    """Returns the file system and the path in it."""
    import fsspec

    if (options := storage_options(path)) is None:
        return fsspec.filesystem("file"), Path(path).resolve().as_posix()
    if path.startswith("s3://"):
        from_extra("s3", "s3fs")
    try:
        system, inner = fsspec.core.url_to_fs(path, **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"{path}: {current_storage.get().without_secrets(str(error))}") from None
    return system, inner.rstrip("/")


def _known(path: str) -> dict[str, dict[str, Any]]:
    """Returns what stores have said in this job, by URL. For a local path it is empty, and is not kept."""
    known = known_files.get()
    return known if known is not None and is_url(path) else {}


def file_info(path: str) -> dict[str, Any]:
    """Returns what the file system says of a file or a folder, or what it has said in this job."""
    if path not in (known := _known(path)):
        system, inner = file_system(path)
        known[path] = system.info(inner)
    return known[path]


def files_under(path: str) -> dict[str, dict[str, Any]]:
    """Returns what the file system now says of a file, or of each one under a folder, by its path in that system."""
    system, root = file_system(path)
    infos: dict[str, dict[str, Any]] = system.find(root, detail=True)
    if is_url(path) and not is_on_web(path):
        _known(path).update({absolute(path) + name.removeprefix(root): info for name, info in infos.items()})
    return infos


def version_of(info: dict[str, Any]) -> str:
    """Returns a file's ETag or time, or nothing if the file system has given neither."""
    return str(next((info[key] for key in _VERSION_KEYS if info.get(key)), ""))


def located(path: str) -> File:
    """Returns the file as it is now. One whose size the server does not tell can only be read from start to end."""
    if not is_url(path) or (info := file_info(path))["size"] is None:
        return absolute(path)
    return RemoteFile(path, info["size"], version_of(info) or secrets.token_hex(8), *file_system(path))


def open_file(file: File) -> BinaryIO:
    file = located(file) if isinstance(file, str) and is_url(file) else file
    if isinstance(file, RemoteFile):
        return cast(BinaryIO, BlockReader(file))
    if not is_url(file):
        return Path(file).open("rb")
    system, inner = file_system(file)
    return cast(BinaryIO, system.open(inner, "rb"))


def is_on_web(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def is_folder(path: str) -> bool:
    if not is_url(path):
        return Path(path).is_dir()
    if is_on_web(path):
        system, inner = file_system(path)
        return any(system.exists(f"{inner}/{name}") for name in ZARR_ROOTS)
    return bool(file_info(path)["type"] == "directory")  # `isdir` would take an outage for a "no"


def names_in(folder: str) -> list[str]:
    if not is_url(folder):
        return [entry.name for entry in Path(folder).iterdir()]
    system, inner = file_system(folder)
    infos = {info["name"].rstrip("/").rpartition("/")[2]: info for info in system.ls(inner, detail=True)}
    if not is_on_web(folder):
        _known(folder).update({f"{absolute(folder)}/{name}": info for name, info in infos.items() if name})
    return list(infos)


def side_by_side(act: Callable[[Item], Result], items: Sequence[Item], is_remote: bool) -> list[Result]:
    """Returns what the function gives for each item. If it waits for a store, it is called in several threads."""
    if not is_remote or len(items) < 2:
        return list(map(act, items))
    context = copy_context()
    with ThreadPoolExecutor(AT_ONCE) as threads:
        return list(threads.map(lambda item: context.copy().run(act, item), items))


@contextmanager
def about(name: str) -> Iterator[None]:
    """Puts the name of a file or a group before a plain InputError."""
    try:
        yield
    except InputError as error:
        if type(error) is not InputError:
            raise
        raise InputError(f"{name}: {error}") from error


@contextmanager
def reading(name: str, what: str = "") -> Iterator[None]:
    """Turns whatever a reader raises, as they have no common base, into an error that names the file."""
    try:
        yield
    except (InputError, MissingExtraError, ServiceError):
        raise
    except FileNotFoundError as error:
        fault = "the bucket does not exist" if _code_of(error) == "NoSuchBucket" else "No such file or directory"
        raise UnreadableError(f"{name}: {fault}") from error
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if type(error).__name__ in _NO_CREDENTIALS:
            reason += "; give them, or for a public bucket give --input-option anon=true"
        shown = current_storage.get().without_secrets(reason)
        kind = ServiceError if _is_outage(error) else UnreadableError
        raise kind(f"{name}: {what}{shown}") from (error if shown == reason else None)  # a worker logs the cause too


def _code_of(error: BaseException) -> str | None:
    """Returns S3's name for an error, which s3fs has turned into one of Python's."""
    code: str | None = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
    return code


def _is_outage(error: BaseException | None) -> bool:
    """Returns whether another try may succeed. Expired credentials are renewed when a job starts again."""
    if error is None or type(error).__name__ in _MISTAKES:
        return False
    if isinstance(error, PermissionError):
        return _code_of(error) in ("ExpiredToken", "TokenRefreshRequired", "RequestTimeTooSkewed")
    is_remote = type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp")
    return is_remote or isinstance(error, ConnectionError | TimeoutError) or _is_outage(error.__cause__)
