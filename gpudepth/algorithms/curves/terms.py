"""What the kernels in kernels/curves/products.cu take for a value of a curve."""

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.curves import Curves, CurveSample


@dataclass(frozen=True)
class Terms:
    """The value itself, unless one of these is given. A missing value gives 0."""

    level: float | None = None
    """The term is 1 if the value is at least this, and otherwise 0."""
    offsets: tuple[Floats, Floats] | None = None
    """What is taken from each curve of the data, and from each query."""

    def level_of(self, curves: Curves) -> float:
        """Returns the level, or NaN. It is rounded as the values are, so that one that was typed alike reaches it."""
        if self.level is None:
            return math.nan
        with np.errstate(over="ignore"):
            return float(curves.values.dtype.type(self.level)) if curves.values.dtype.kind == "f" else self.level

    def offsets_of(self, curves: Curves, sample: CurveSample) -> Floats:
        return np.zeros(len(curves)) if self.offsets is None else self.offsets[curves is not sample.data]
