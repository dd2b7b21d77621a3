"""What a GPU would do for each main job, counted from the PTX that runs: python -m tests.ptx tests.ptx.work [JOB]..."""

import sys
from collections import Counter, defaultdict

import numpy as np

from gpudepth import functional_depth, halfspace_depth, projection_depth
from tests.ptx.driver import COUNTS, machine

DIRECTIONS = 128
JOBS = {
    "halfspace": (halfspace_depth, (140_000, 10), True),
    "projection": (projection_depth, (140_000, 10), True),
    "wide projection": (projection_depth, (4000, 200), True),
    "many curves": (functional_depth, (20_000, 32), False),
    "long curves": (functional_depth, (100, 4000), False),
    "ensemble": (functional_depth, (51, 8192), False),
    "few curves, three channels": (functional_depth, (50, 32, 3), True),
    "three channels": (functional_depth, (200, 32, 3), True),
}
"""The call, the shape of its float32 input, and whether it searches directions."""


def counted(job):
    """Counts for each cell, which is a row on a direction or a curve at a grid point: in all, and by kernel."""
    call, shape, searches = JOBS[job]
    data, options = (
        np.random.default_rng(61).standard_normal(shape, np.float32),
        {"directions": DIRECTIONS} if searches else {},
    )
    cells = data.size // shape[-1] * DIRECTIONS if searches else data.size
    machine.forget()
    found = call(data, backend="cuda", **options)
    np.testing.assert_allclose(found, call(data, backend="cpu", **options), rtol=0, atol=1e-6)
    kernels = defaultdict(Counter)
    for name, grid in machine.launches:
        kernels[name].update({count: getattr(grid, count) / cells for count in COUNTS})
    total = sum(kernels.values(), Counter())
    total["uploads"] = machine.uploaded / data.nbytes
    total["idle_lanes"] = 1 - total["instructions"] / (32 * total["warp_instructions"])
    total["moved_over_used"] = 32 * total["sectors"] / total["bytes"]
    return total, kernels


if __name__ == "__main__":
    for job in sys.argv[1:] or JOBS:
        total, kernels = counted(job)
        print(f"{job}:", ", ".join(f"{name} {value:.3g}" for name, value in total.items()))
        for name in sorted(kernels, key=lambda name: -kernels[name]["instructions"])[:16]:
            print(f"    {name}:", ", ".join(f"{count} {kernels[name][count]:.3g}" for count in COUNTS[:4]), flush=True)
