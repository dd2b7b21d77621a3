"""Where the work runs: on a GPU, on the CPU kernels, or in plain NumPy."""

from gpudepth.backends.selection import select_backend

__all__ = ["select_backend"]
