"""What every back end is told about a pixel grid, so that all put each row and each pixel in the same bucket."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant
from gpudepth.inputs.coordinates import Coordinates

GRID_BUCKETS = constant("kGridBuckets")
_BUCKETS_A_UNIT = GRID_BUCKETS // 2  # at the steepest


@dataclass(frozen=True)
class GridPlan:
    """The directions of a pixel grid, fixed on the host. The kernels say how each part is used."""

    shape: tuple[int, int]
    view: Floats
    radius: float
    forms: NDArray[np.float32]
    """(k, 7), as in GridDirection."""
    exact_forms: Floats
    """(k, 6), as in count_far_rows."""
    gains: Floats
    """(k,): each form is its direction times this, plus a constant."""

    @classmethod
    def of(
        cls, coordinates: Coordinates, directions: Floats, x: Floats, y: Floats, *, resolves_tails: bool = False
    ) -> "GridPlan":
        """Gives each direction a centre and a gain that spend its buckets where both the data and the pixels are.

        Depths need most buckets where the rows are dense. Contours need enough in the tails too.
        """
        corners = np.array([[x[0], y[0]], [x[-1], y[-1]]])
        first, last = corners * coordinates.scale - coordinates.centre * coordinates.scale
        pixels = np.array([len(x), len(y)])
        step = (last - first) / np.maximum(pixels - 1, 1)
        origin = np.clip(0, first, last)
        view = coordinates.plane_view
        turned = directions @ np.linalg.inv(view)  # the same directions, for the rows' images
        exact = turned @ view
        sizes = np.abs(turned) @ np.abs(view)  # no less than any term that was added up to an entry of `exact`

        some_rows = coordinates.subsample[:: len(coordinates.subsample) // 256 + 1]
        projections = np.sort(np.einsum("kd,nd->kn", exact, some_rows - origin))
        centre = projections[:, projections.shape[1] // 2]
        spread = 1.5 * np.quantile(np.abs(projections - centre[:, None]), 0.75, axis=1)
        if resolves_tails:
            spread = np.maximum(spread, (projections[:, -1] - projections[:, 0]) / 4)
        middle, reach = exact @ ((first + last) / 2 - origin), np.abs(exact) @ (last - first) / 2
        reach = np.maximum(reach, 1e-12 * sizes @ (np.abs(first) + coordinates.spread))
        centre = np.where(spread < reach, np.clip(centre, middle - reach, middle + reach), middle)
        gain = 1 / np.clip(spread, reach / 1024, reach)  # any steeper, and the margin would outgrow a bucket
        length = np.abs(turned).max(axis=1) * gain
        radius = float(np.clip(128 / np.median(length), 1e-30, 1e30))

        at_corner = (exact @ (first - origin) - centre) * gain
        per_pixel = exact * step * gain[:, None]
        single_error = 2.0**-22 * (
            length * radius + np.abs(centre) * gain + np.abs(per_pixel) @ pixels + np.abs(at_corner)
        )
        # In float64: the pixels' own coordinates, the images of the near rows, and this plan's sums.
        magnitudes = np.abs(corners).max(axis=0) * coordinates.scale + np.abs(first) + np.abs(last)
        double_error = 2.0**-49 * gain * (sizes @ (magnitudes + np.abs(np.linalg.inv(view)).sum(axis=1) * radius))
        margin = np.minimum(_BUCKETS_A_UNIT * (single_error + double_error) + 0.01, 1e4)
        forms = np.column_stack([turned * gain[:, None], -centre * gain, per_pixel, at_corner, margin])
        far = np.column_stack(
            [exact, -centre - exact @ origin, 2.0**-48 * sizes, 2.0**-48 * (np.abs(centre) + sizes @ np.abs(origin))]
        )
        forms[np.abs(forms) < 1e-37] = 0  # as a GPU would read them
        shape = (len(y), len(x))
        return cls(shape, np.append(origin, view), radius, forms.astype(np.float32), far * gain[:, None], gain)


def place_of(x: NDArray[Any]) -> NDArray[Any]:
    """Returns the place of a standardised projection among the buckets, as the kernels' grid_place does."""
    return np.asarray(x / (1 + np.abs(x)) * _BUCKETS_A_UNIT + GRID_BUCKETS / 2)


def projection_at(places: Floats) -> Floats:
    """Returns the inverse of `place_of`, which is infinite past the ends."""
    squashed = np.clip((places - GRID_BUCKETS / 2) / _BUCKETS_A_UNIT, -1, 1)
    with np.errstate(divide="ignore"):
        return np.asarray(squashed / (1 - np.abs(squashed)))


def bucket_at(places: NDArray[Any]) -> Integers:
    return np.asarray(np.clip(places, 0, GRID_BUCKETS - 1), np.int64)
