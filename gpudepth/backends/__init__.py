"""The machine: a GPU, the CPU kernels or plain NumPy, and the one way to launch a kernel on the first two."""
