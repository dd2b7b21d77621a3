"""Ensembles of 50 million values beside one NumPy sort. The goals are for two cores with AVX-512."""

from functools import partial

import numpy as np
import pytest

from gpudepth import functional_depth, global_envelope

pytestmark = pytest.mark.filterwarnings("ignore")

VALUES = 50_000_000
HARD_FIELDS = {
    "rounded": lambda fields: (fields + 20).round(1),
    "skewed": lambda fields: np.exp(3 * fields),
    "rain-like": lambda fields: fields.clip(0) ** 3,
    "with gaps": lambda fields: np.where(fields > 1.7, np.nan, fields),
    "float64": lambda fields: fields.astype(np.float64) * np.pi,
}


def normal_fields(n, values=VALUES):
    return np.random.default_rng(0).standard_normal((n, values // n), np.float32)


@pytest.mark.parametrize(
    ("job", "n", "goal"),
    [
        *[(depth, n, goal) for depth in ("modified-band", "halfspace") for n, goal in ((10, 10), (51, 5))],
        *[("modified-band", n, None) for n in (128, 129, 1024, 1025)],
        ("extremal", 51, 2),
        ("envelope", 51, 2),
        ("projection", 51, 4),
    ],
)
def test_beside_a_sort(race, backend, job, n, goal):
    fields, call = normal_fields(n), global_envelope if job == "envelope" else partial(functional_depth, depth=job)
    ours = race.ours(partial(call, fields, backend=backend), rounds=5)[1]
    race.faster(f"{job}, {n} members", ours, "numpy.sort", race.other(partial(np.sort, fields, axis=0))[1], goal)


@pytest.mark.parametrize("depth", ["modified-band", "projection"])
@pytest.mark.parametrize("kind", HARD_FIELDS)
def test_hard_fields_beside_normal_ones(race, backend, kind, depth):
    normal, rank = normal_fields(51, VALUES // 2), partial(functional_depth, depth=depth, backend=backend)
    fields, policy = HARD_FIELDS[kind](normal), "omit" if kind == "with gaps" else "raise"
    hard = race.ours(partial(rank, fields, nan_policy=policy), rounds=5)[1]
    easy = race.other(partial(rank, normal), rounds=5)[1]
    race.note(f"{depth}, 51 members: {kind} over normal", f"{hard:.3f} s; {easy:.3f} s", hard / easy, at_most=3)
