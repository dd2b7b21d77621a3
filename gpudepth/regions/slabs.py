"""The intersection of slabs in floats, for pictures."""

import numpy as np

from gpudepth.arrays import Floats

_LEAST_ROOM = 1e-5  # about the centre, beside the widest reach or the centre's own size


def corners_about(centre: Floats, directions: Floats, lows: Floats, highs: Floats) -> Floats | None:
    """Anticlockwise, for directions that rise over a half-turn. None unless the centre is well inside every slab.

    Seen from the centre, a side is a point of the dual plane, and the sides that matter are the corners of their hull.
    """
    along = directions @ centre
    room = np.concatenate([highs - along, along - lows])
    if not room.min() > _LEAST_ROOM * max(room.max(), np.abs(centre).max()):
        return None
    normals = directions[:, 0] + 1j * directions[:, 1]
    dual = np.concatenate([normals, -normals]) / (room / room.max())
    while True:
        steps = np.diff(dual, prepend=dual[-1], append=dual[0])
        turns = steps[:-1].conj() * steps[1:]
        if (is_corner := turns.imag > 0).all():
            break
        dual = dual[is_corner]
    corners = -1j * steps[1:] / (dual.conj() * steps[1:]).imag * room.max()
    return np.asarray(centre + np.column_stack([corners.real, corners.imag]))
