"""A stand-in for CuPy and a GPU, which runs the CUDA form of the kernels and reports their faults."""
