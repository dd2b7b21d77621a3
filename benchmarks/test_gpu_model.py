"""Models of a GPU, not measurements: what the compiler reports, and the grids that the driver would launch."""

import math
import re
import time
from collections import Counter

import numpy as np
import pytest

import gpudepth
from benchmarks.samples import sample
from gpudepth.backends import selection
from gpudepth.backends.cpu import CpuDevice
from gpudepth.backends.cuda import CudaDevice
from gpudepth.backends.operation import Backend
from gpudepth.backends.sources import expanded_source
from tests.backends.test_nvrtc import FILES, compile_log

# The architecture, and a multiprocessor's threads and KiB of shared memory. Each has 65,536 registers.
GPUS = {"T4": ("sm_75", 1024, 64), "A100": ("sm_80", 2048, 164), "H100": ("sm_90", 2048, 228)}
MULTIPROCESSORS = 132


def test_occupancy(race):
    rows = {}
    for architecture, threads, kilobytes in GPUS.values():
        for file in FILES:
            for part in compile_log(expanded_source(file), architecture).split("Compiling entry function '")[1:]:
                registers, shared = (
                    int((re.search(pattern, part) or "00")[1]) for pattern in (r"Used (\d+) reg", r"(\d+) bytes smem")
                )
                reserved = 1024 * (architecture != "sm_75")
                blocks = min(
                    threads // 256, 256 // (-(-registers // 8) * 8), 1024 * kilobytes // max(1, shared + reserved)
                )
                assert blocks >= 1
                rows.setdefault(part.partition("'")[0], [f"{shared:,}"]).append(
                    f"{registers} | {25_600 * blocks // threads}%"
                )
    for kernel, cells in sorted(rows.items()):
        race.remark("Occupancy", f"| `{kernel}` | {' | '.join(cells)} |")


class PlannedAsH100(CpuDevice):
    """Runs a GPU's plan on the CPU, a launch at a time, and notes how long it spends in grids that leave a GPU idle."""

    tile_cells, batch_cells, _full_grid = CudaDevice.tile_cells, CudaDevice.batch_cells, 16 * MULTIPROCESSORS
    blocks, parts, run_rows, worker_count = (
        CudaDevice.blocks,
        CudaDevice.parts,
        CudaDevice.run_rows,
        CudaDevice.worker_count,
    )

    tile_blocks, grid_cells = CudaDevice.tile_blocks, CudaDevice.grid_cells

    def __init__(self):
        super().__init__()
        self.seconds, self.launches = Counter(), 0

    def memory_budget(self):
        return 8 * 2**30

    def _chained(self, launches):
        steps = [(launch, CpuDevice._chained(self, [launch])) for launch in launches]

        def run(positions):
            for position in positions:
                for launch, step in steps:
                    start = time.perf_counter()
                    step(range(position, position + 1))
                    name = f"{launch.signature.name} ({launch.blocks})" if launch.blocks < MULTIPROCESSORS else None
                    self.seconds[name] += time.perf_counter() - start
                    self.launches += 1

        return run


JOBS = {
    "Random halfspace": (gpudepth.halfspace_depth, (100_000, 10), None, {"method": "random"}),
    "Projection": (gpudepth.projection_depth, (100_000, 10), None, {"method": "random"}),
    "Exact 2-D halfspace": (gpudepth.halfspace_depth, (5000, 2), None, {}),
    "Exact 3-D halfspace": (gpudepth.halfspace_depth, (300, 3), None, {}),
    "Modified band depth": (gpudepth.functional_depth, (20_000, 500), None, {"depth": "modified-band"}),
    "Pixel grid": (gpudepth.depth_grid, (1_000_000, 2), None, {}),
    "Three channels": (gpudepth.functional_depth, (100, 3000, 3), None, {"directions": 100}),
    "Projection by the IQR": (gpudepth.projection_depth, (10**7, 3), 1, {"directions": 20, "scale": "iqr"}),
    "One query, refined": (gpudepth.halfspace_depth, (10**6, 5), 1, {"method": "refined"}),
    "One query, random": (gpudepth.halfspace_depth, (10**7, 3), 1, {"directions": 200}),
    "One query, projection": (gpudepth.projection_depth, (10**7, 3), 1, {"directions": 200}),
    "One query, exact 2-D": (gpudepth.halfspace_depth, (10**7, 2), 1, {"method": "exact"}),
    "One query, spatial": (gpudepth.spatial_depth, (10**7, 3), 1, {}),
    "One query, simplicial": (gpudepth.simplicial_depth, (10**7, 2), 1, {"method": "exact"}),
}


@pytest.mark.parametrize("job", JOBS)
def test_grids(race, monkeypatch, job):
    function, shape, m, options = JOBS[job]
    data, device = sample("normal", shape[0], math.prod(shape[1:])).reshape(shape), PlannedAsH100()
    arguments = (data,) if m is None else (data, data[:m] / 2)
    expected = function(*arguments, backend="cpu", **options)
    monkeypatch.setattr(selection, "_named", lambda name: Backend.on(device))
    found = function(*arguments, backend="cpu", **options)
    np.testing.assert_allclose(getattr(found, "values", found), getattr(expected, "values", expected), rtol=1e-9)
    total = device.seconds.total()
    del device.seconds[None]
    worst = ", ".join(f"{name} {seconds / total:.0%}" for name, seconds in device.seconds.most_common(3))
    race.remark(
        f"Grids: {job}",
        f"  {device.launches} launches; {device.seconds.total() / total:.1%} of the work in small ones: {worst}",
    )
