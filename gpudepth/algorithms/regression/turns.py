"""The orders in which a ray meets hyperplanes as it turns in some planes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.workspace import spans

Steps = NDArray[np.uint32]
"""One sweep, or several, as kernels/regression/crossings.cu takes them."""

_CELLS_A_BATCH = 2**16


def steps_of(order: NDArray[np.intp], is_reversed: Mask, is_cut: Mask) -> Steps:
    """Returns the sweeps through the rows in that order. `is_cut` has a flag for each gap between two of them."""
    cuts = np.concatenate([np.ones((*order.shape[:-1], 1), bool), is_cut], axis=-1)
    return np.asarray(4 * order + 2 * np.take_along_axis(is_reversed, order, axis=-1) + cuts).astype(np.uint32)


def are_apart(values: Floats, errors: Floats) -> Any:
    """Returns, for each gap of sorted values, whether all before it are surely below all after it."""
    highest = np.maximum.accumulate(values + errors, axis=-1)[..., :-1]
    return highest < np.minimum.accumulate((values - errors)[..., ::-1], axis=-1)[..., -2::-1]


@dataclass(frozen=True)
class Turns:
    """In each turn, the hyperplanes come in the order of their normals' heights, over their leads if there are any."""

    normals: Floats
    """The hyperplanes' normals, as (d, n)."""
    heights: Floats
    """The (k, d) directions along which their heights are measured."""
    leads: Floats | None

    def sweeps(self, chosen: Integers) -> Iterator[tuple[Integers, Steps]]:
        """Yields batches of the chosen turns, with their sweeps. A turn is left out if the sign of a lead is in doubt.

        Hyperplanes that rounding could have put in the wrong order are not split, so each cut is a real ray.
        """
        for span in spans(len(chosen), max(1, _CELLS_A_BATCH // self.normals.shape[1])):
            turns = chosen[span]
            heights, errors = project(self.normals, self.heights[turns].T[..., None])
            is_reversed = np.zeros(heights.shape, bool)
            if self.leads is not None:
                leads, lead_errors = project(self.normals, self.leads[turns].T[..., None])
                is_usable = (np.abs(leads) > 2 * lead_errors).all(axis=1)
                turns = turns[is_usable]
                heights, errors, leads, lead_errors = (a[is_usable] for a in (heights, errors, leads, lead_errors))
                heights = heights / leads
                is_reversed = leads < 0
                errors = 4 * (errors + np.abs(heights) * lead_errors) / np.abs(leads)
            if len(turns):
                order = np.argsort(heights, axis=1)
                is_cut = are_apart(*(np.take_along_axis(values, order, 1) for values in (heights, errors)))
                yield turns, steps_of(order, is_reversed, is_cut)
