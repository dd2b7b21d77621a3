"""The hardware check: `python -m tests.hardware --out DIR`. docs/gpu.md says what it needs and does.

A run has five *stages* (`stages`). Each is a list of *steps*, and each step is a process with a time limit (`steps`),
since a kernel's fault ruins its process and a hang cannot be stopped from within. A step makes *checks* (`checks`),
which go into the stage's JSON file as they come. The first process never touches the GPU.

To time and compare another call, add a row to `jobs.JOBS`.
"""
