"""Rank depths of a small table of floats, by a launch that is prepared once for each shape.

On a small input, reading the options and planning the launch take many times as long as the kernel does. Small inputs
come in loops, such as those of a bootstrap, so the launch is kept, with arrays of its own for the input and the sums.
"""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.curves.ensembles import FusedKernel, SumLayout, is_ensemble
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, Totals
from gpudepth.arrays import Floats
from gpudepth.backends.cpu import CpuDevice
from gpudepth.backends.operation import Backend
from gpudepth.inputs.curves import Curves, CurveSample

MOST_VALUES = 2**15
_MOST_SHAPES = 16


def prepared_depths(backend: Backend, curves: NDArray[Any], formula: str | None) -> Floats | None:
    """Returns the means of a formula's depths over the grid, for (n, T) floats with equally weighted points.

    It returns None if the usual plan must do the work, as it must if a value is not finite.
    """
    if not isinstance(backend.device, CpuDevice) or formula not in RANK_DEPTHS:
        return None
    launch = _prepared(backend.device, curves.shape, curves.dtype, formula)
    return None if launch is None else launch.depths(curves)


@lru_cache(_MOST_SHAPES)
def _prepared(
    device: CpuDevice, shape: tuple[int, int], dtype: np.dtype[Any], formula: str
) -> "_PreparedLaunch | None":
    sample = CurveSample(Curves("curves", np.zeros((*shape, 1), dtype)), None, np.broadcast_to(1.0, shape[1]))
    return _PreparedLaunch(device, sample, formula) if is_ensemble(device, sample, formula) else None


class _PreparedLaunch:
    """A launch with its own input and sums. One thread at a time may use it."""

    def __init__(self, device: CpuDevice, sample: CurveSample, formula: str) -> None:
        totals = Totals.of_formula(sample, formula)
        layout = SumLayout(gain=totals.gain, weight_gain=totals.missed_gain)
        kernel = FusedKernel(device, sample, formula, layout, totals.table[None])
        self._values, self._sums, self._faults = sample.data.values[:, :, 0], totals.table, kernel.faults
        self._divisor = totals.observed(sample.weights) * totals.gain * totals.denominator
        [(tile, sources)] = kernel.read(iter([slice(0, sample.data.size)]))
        self._run = device.chain([kernel.launch_of(tile, sources)])
        self._lock = threading.Lock()

    def depths(self, curves: NDArray[Any]) -> Floats | None:
        """Returns the curves' depths, or None if a value is not finite."""
        with self._lock:
            self._values[...] = curves
            self._sums[0] = self._faults[:] = 0
            self._run(range(1))
            return None if any(self._faults.tolist()) else np.minimum(1, self._sums[0] / self._divisor)
