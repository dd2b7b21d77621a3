"""Files in and out."""

from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.reading import read_dataset
from gpudepth.io.writing import atomic_path, check_writable, write_table

__all__ = ["Dataset", "ReadOptions", "atomic_path", "check_writable", "read_dataset", "write_table"]
