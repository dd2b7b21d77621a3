"""The arrays of an HDF5 or NetCDF-4 file."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from gpudepth.errors import from_extra
from gpudepth.files.places import is_url, open_file
from gpudepth.files.store import StoredArray

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


class Hdf5Store:
    def __init__(self, root: Any, path: str) -> None:
        self._root, self._path, self._h5py = root, path, from_extra("files", "h5py")

    def names(self) -> list[str]:
        names: list[str] = []
        self._root.visit(names.append)
        return [name for name in names if self._dataset(name) is not None]

    def array(self, name: str) -> StoredArray | None:
        if (dataset := self._dataset(name)) is None:
            return None
        is_linked = dataset.is_virtual or bool(dataset.external)
        return StoredArray(
            dataset,
            _dimensions(dataset),
            dataset.attrs,
            dataset.chunks,
            own_fill=dataset.fillvalue if dataset.dtype.kind in "iuf" else None,
            is_netcdf="_NCProperties" in self._root.attrs or "_Netcdf4Dimid" in dataset.attrs,
            extent=None if is_linked else partial(_extent, dataset),
            lost_sources=partial(self._lost_sources, dataset) if dataset.is_virtual else None,
        )

    def linked_files(self) -> list[str]:
        datasets = (self._root[name] for name in self.names())
        sources = {source.file_name for data in datasets if data.is_virtual for source in data.virtual_sources()}
        return sorted(path.resolve().as_posix() for name in sources - {"."} if (path := self._source_path(name)))

    def _dataset(self, name: str) -> Any:
        node = self._root.get(name)
        if not isinstance(node, self._h5py.Dataset) or node.shape is None:
            return None
        label = node.attrs.get("NAME")
        return None if isinstance(label, bytes) and label.startswith(_BARE_DIMENSION) else node

    def _lost_sources(self, dataset: Any) -> list[str]:
        """HDF5 reads these as the fill value, and says nothing. A name with "%b" is a pattern, which may match none."""
        lost = []
        for file, inner in sorted({(source.file_name, source.dset_name) for source in dataset.virtual_sources()}):
            if file == "." or "%b" in file + inner:
                continue
            if (path := self._source_path(file)) is None:
                lost.append(file)
                continue
            with open_hdf5(str(path)) as source:
                lost += [f"{inner} in {file}"] * (source.array(inner) is None)
        return lost

    def _source_path(self, name: str) -> Path | None:
        """HDF5 tries an absolute name; then HDF5_VDS_PREFIX, this file's folder, and the working folder."""
        if is_url(self._path):
            return None
        source, origin = Path(name), str(Path(self._path).parent)
        prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", origin).split(os.pathsep)
        relative = source.name if source.is_absolute() else source
        places = [source] * source.is_absolute() + [Path(at, relative) for at in (*prefixes, origin, ".") if at]
        return next((place for place in places if place.is_file()), None)


@contextmanager
def open_hdf5(path: str) -> Iterator[Hdf5Store]:
    """A local file is opened by its path, as only then does HDF5 find the files that it refers to."""
    h5py = from_extra("files", "h5py")
    with ExitStack() as stack:
        source = stack.enter_context(open_file(path)) if is_url(path) else path
        try:
            root = h5py.File(source, "r")
        except BlockingIOError:  # another process has it open for writing
            root = h5py.File(source, "r", locking=False)
        yield Hdf5Store(stack.enter_context(root), path)


def linked_files(path: str) -> list[str]:
    """The sources of a local file's virtual data sets. A file of any other kind has none."""
    with open_file(path) as file:
        if file.read(4) != b"\x89HDF":
            return []
    with open_hdf5(path) as store:
        return store.linked_files()


def _dimensions(dataset: Any) -> tuple[str, ...]:
    names = [dataset.name] if dataset.is_scale else [axis[0].name if axis else axis.label for axis in dataset.dims]
    return tuple(name.rpartition("/")[2] for name in names) if len(names) == dataset.ndim and all(names) else ()


def _extent(dataset: Any) -> tuple[float, int]:
    size = dataset.id.get_storage_size()
    if dataset.chunks is None:
        return size / dataset.nbytes, size
    claimed = math.prod(-(-length // step) for length, step in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() / claimed, size
