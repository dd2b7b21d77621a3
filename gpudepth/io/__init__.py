"""Files in and out."""

from gpudepth.io.atomic import atomic_path, check_writable
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.reading import read_dataset
from gpudepth.io.writing import check_table_output, write_table

__all__ = [
    "Dataset",
    "ReadOptions",
    "atomic_path",
    "check_table_output",
    "check_writable",
    "read_dataset",
    "write_table",
]
