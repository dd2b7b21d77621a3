"""The medcouple."""

from __future__ import annotations

import numpy as np

from gpudepth.algorithms.curves.ratios import stack_max_over_directions
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import to_host
from gpudepth.errors import InputError
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import silent
from gpudepth.typing import ArrayLike


def medcouple(values: ArrayLike, *, backend: str = "auto") -> float:
    """A robust skewness in [-1, 1], in O(n log n).

    It is the median of (a - b) / (a + b) over all pairs of a distance a above the median and a distance b below it.

    Parameters
    ----------
    values
        (n,).
    backend
        As for `halfspace_depth`.

    Returns
    -------
    A float, which is positive if the values are skewed to the right.

    Examples
    --------
    >>> round(medcouple([1, 5, 5, 5, 7, 11]), 12)
    0.1

    References
    ----------
    Brys, Hubert and Struyf (2004), A robust measure of skewness.
    """
    sample = Sample.of(values)
    if sample.data.width != 1:
        raise InputError(f"medcouple takes one column of values, not {sample.data.width}")
    selected = select_backend(backend, sample.device)
    stack = Stack.of(sample.read(summarizer(selected)).among_data(np.array([0])))
    line = StackDirections(np.ones((1, 1, 1)), tolerances=np.zeros((1, 1)))
    ratios = stack_max_over_directions(selected, stack, line, "adjusted", silent)
    return float(to_host(ratios.location_scales)[0, 0, 3])
