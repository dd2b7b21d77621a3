"""One new item against a fitted reference, beside the least work that a pass over the reference could be."""

from itertools import cycle

import numpy as np
import pytest

import gpudepth

LAWS = {
    "normal": lambda random, shape: random.normal(size=shape),
    "rounded lognormal": lambda random, shape: random.lognormal(size=shape).round(2),
}


def each_query(race, reference, new):
    """The mean time of a query, as some are deep and cost more."""
    items = cycle(new)
    _, seconds = race.ours(lambda: [reference.depth(next(items)) for _ in new], rounds=3)
    return seconds / len(new)


@pytest.mark.parametrize("law", LAWS)
def test_reference_of_curves(race, backend, law):
    curves, new = np.split(LAWS[law](np.random.default_rng(0), (100_200, 200)), [100_000])
    reference, fit = race.other(lambda: gpudepth.Reference(curves, depth="modified-band", backend=backend), 1)
    expected, direct = race.other(lambda: gpudepth.functional_depth(curves, new[0], depth="modified-band"))
    assert reference.depth(new[0]).tolist() == expected.tolist()
    ours, (_, one_pass) = each_query(race, reference, new), race.other(curves.sum, 5)
    detail = f"{1000 * ours:.2f} ms; the fit {fit:.2f} s; the direct call {1000 * direct:.0f} ms"
    race.note(f"one curve against 100,000 x 200, {law}, over a pass", detail, one_pass / ours, at_least=10)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("depth", ["halfspace", "projection"])
def test_reference_of_points(race, backend, depth, law):
    random = np.random.default_rng(0)
    (rows, new), directions = np.split(LAWS[law](random, (100_200, 10)), [100_000]), random.normal(size=(10, 1000))
    reference, fit = race.other(lambda: gpudepth.Reference(rows, depth=depth, method="random", backend=backend), 1)
    expected, direct = race.other(lambda: getattr(gpudepth, f"{depth}_depth")(rows, new[0], method="random"))
    assert reference.depth(new[0]).tolist() == expected.tolist()
    ours, room = each_query(race, reference, new), np.empty((250, 1000))
    _, product = race.other(lambda: [np.matmul(part, directions, out=room) for part in np.split(rows, 400)], 5)
    detail = f"{1000 * ours:.2f} ms; the fit {fit:.2f} s; the direct call {1000 * direct:.0f} ms"
    race.note(f"one point against 100,000 x 10, {depth}, {law}, over projecting", detail, product / ours, at_least=50)
