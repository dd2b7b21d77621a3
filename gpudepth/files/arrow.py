"""Arrow's own files and streams, which are Feather too."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, islice, takewhile
from typing import Any

from gpudepth.errors import from_extra
from gpudepth.files.columnar import Parts, read_columns
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.places import absolute, open_file
from gpudepth.inputs.limits import check_expansion


class _Batches(Parts):
    def __init__(self, path: str, name: str, options: ReadOptions) -> None:
        self._path, self.key_names, self.lengths, self.unpacked_bytes = absolute(path), [], [], 0
        with open_file(path) as file:
            self.stored_bytes = file.seek(0, 2)
        with self._opened() as (schema, batches):
            self.schema, self.possibly_long = schema, set(schema.names)
            for batch in batches(0):
                self.lengths.append(len(batch))
                self.unpacked_bytes += batch.nbytes
                if not options.is_lazy:
                    check_expansion(self.unpacked_bytes, self.stored_bytes, name, "use gpudepth batch")

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """The schema, and a function that gives the batches from one on. Only a file of today's form can skip them."""
        ipc = from_extra("files", "pyarrow.ipc")
        with open_file(self._path) as file:
            magic = file.read(4)
            file.seek(0)
            if magic == b"ARRO":
                whole = ipc.open_file(file)
                yield whole.schema, lambda first: map(whole.get_batch, range(first, whole.num_record_batches))
                return
            is_old = magic == b"FEA1"
            stream = (
                from_extra("files", "pyarrow.feather").read_table(file).to_reader() if is_old else ipc.open_stream(file)
            )
            yield stream.schema, lambda first: islice(stream, first, None)

    def batches(self, rows: slice, columns: list[str]) -> Iterator[list[Any]]:
        starts = [0, *accumulate(self.lengths)]
        first = bisect_right(starts, rows.start) - 1
        with self._opened() as (_, batches):
            for at, batch in zip(
                takewhile(lambda start: start < rows.stop, starts[first:]), batches(first), strict=False
            ):
                part = batch[max(0, rows.start - at) : rows.stop - at]
                yield [part[name] for name in columns]


def read_arrow(path: str, name: str, options: ReadOptions) -> Dataset:
    return read_columns(_Batches(path, name, options), name, options, [])
