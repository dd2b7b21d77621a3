"""Runs the real CuPy, and the PTX that NVRTC makes for it, on a machine with no GPU.

`python -m tests.ptx MODULE ARGUMENT...` runs a module, such as pytest or gpudepth, with two simulated GPUs. `parse`
reads PTX, `instructions` and `translate` turn it into C++, `warp.h` runs that a warp at a time and counts its work, and
`driver` stands in for CUDA's driver and runtime, by way of `patches`. `streams` notices a missing wait. It needs
x86-64 Linux.

It sees neither races within a kernel, nor anything that happens between PTX and machine code.
"""
