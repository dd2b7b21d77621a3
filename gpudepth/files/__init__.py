"""Files in and out."""

from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.output.atomic import atomic_path
from gpudepth.files.output.guard import check_writable
from gpudepth.files.output.writing import check_table_output, write_table
from gpudepth.files.reading import read_dataset

__all__ = [
    "Dataset",
    "ReadOptions",
    "atomic_path",
    "check_table_output",
    "check_writable",
    "read_dataset",
    "write_table",
]
