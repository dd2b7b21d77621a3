"""The main jobs keep a large GPU fed. tests/backends/test_real_cupy.py runs these tests."""

from functools import cache

import numpy as np
import pytest

from tests.ptx.at_scale import JOBS, counted

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")

LIMITS = {
    "halfspace": (60, 0.5, 1.5),
    "projection": (60, 0.5, 1.5),
    "grid": (20, 1.1, 1.1),
    "curves": (40, 0.02, 1.05),
    "curve outliers": (60, 0.05, 1.05),
    "curve map": (40, 0.05, 1.05),
    "fields": (40, 0.01, 1.05),
    "extremal": (40, 0.02, 1.05),
    "field outliers": (60, 0.02, 1.05),
    "combined": (40, 0.01, 1.05),
    "rain": (40, 0.01, 1.05),
    "gaps": (60, 0.04, 1.05),
    "combined with gaps": (40, 0.01, 1.05),
    "boxplot": (60, 0.3, 1.05),
}
"""The most waits, and the most bytes that may come down and go up, over those of the input."""
HEAVY_MEGABYTES = 30
"""A kernel is heavy if its launches take larger arrays. An H100 reads that much in the time of two launches."""
READ_LITTLE = {
    "count_present",
    "far_keys",
    "find_middles",
    "fit_even_maps",
    "fit_segment_scales",
    "fit_segment_standards",
    "narrow_sectors",
    "screen_queries",
}
"""These take large arrays, of which their small launches read only a sample, a few items or a few directions."""


def numbers(result):
    return next((getattr(result, name) for name in ("scores", "values", "depth") if hasattr(result, name)), result)


@cache
def counts_of(job):
    """Returns a job's counts, once its answer has been compared with the CPU's."""
    data, result, counts = counted(job)
    np.testing.assert_allclose(numbers(result), numbers(JOBS[job][0](data, "cpu")), rtol=0, atol=1e-6)
    return counts


@pytest.mark.parametrize("job", LIMITS)
def test_the_input_goes_up_once_and_little_comes_down(job):
    counts, limits = counts_of(job), dict(zip(("waits", "down", "up"), LIMITS[job], strict=True))
    assert {name: getattr(counts, name) for name, most in limits.items() if getattr(counts, name) > most} == {}


@pytest.mark.parametrize("job", JOBS)
def test_no_heavy_kernel_runs_in_a_grid_too_small_for_the_card(job):
    heavy = {kernel for kernel, size in counts_of(job).in_small_grids.items() if size > HEAVY_MEGABYTES}
    assert heavy - READ_LITTLE == set()


def test_a_small_grid_is_noticed(monkeypatch):
    monkeypatch.setattr("gpudepth.algorithms.sketch.totals._THREADS", 256)
    monkeypatch.setattr("gpudepth.functional.detection.sketch._MOST_CELLS", 64)
    assert counted("field outliers")[2].in_small_grids["add_to_cells"] > HEAVY_MEGABYTES
