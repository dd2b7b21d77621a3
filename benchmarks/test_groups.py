"""Many small groups beside a loop over them, and one small call beside statsmodels."""

import numpy as np
import pytest

import gpudepth

GROUPS, CURVES, POINTS, LOOPED = 5000, 20, 48, 250
JOBS = {
    "modified band depth": lambda items, **options: gpudepth.functional_depth(items, depth="modified-band", **options),
    "halfspace depth of curves": gpudepth.functional_depth,
    "outlying curves": lambda items, **options: gpudepth.find_outliers(items, curves=True, **options).p_value,
    "halfspace depth in the plane": lambda items, **options: gpudepth.halfspace_depth(items[:, :2], **options),
    "outlying rows": lambda items, **options: gpudepth.find_outliers(items[:, :3], **options).p_value,
}


@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
@pytest.mark.parametrize("name", JOBS)
def test_groups_beside_a_loop(race, backend, name):
    """The loop takes each group by its row numbers, which are found beforehand. Its time is scaled up from a part."""
    random, job = np.random.default_rng(0), JOBS[name]
    items = random.lognormal(size=(GROUPS * CURVES, POINTS)).round(2)
    labels = random.permutation(np.repeat(np.arange(GROUPS), CURVES))
    members = np.argsort(labels, kind="stable").reshape(GROUPS, CURVES)[:LOOPED]
    found, ours = race.ours(lambda: job(items, by=labels, backend=backend), rounds=2)
    expected, loop = race.other(lambda: [job(items[rows], backend=backend) for rows in members])
    np.testing.assert_allclose(found[members], expected, rtol=1e-6)
    race.faster(f"5,000 groups of 20, {name}", ours, "a loop", loop * GROUPS / LOOPED, 8)


def test_a_small_call_beside_statsmodels(race, backend):
    banddepth = pytest.importorskip("statsmodels.graphics.functional").banddepth
    tables = np.random.default_rng(0).normal(size=(1000, 50, 100)).cumsum(axis=2)
    found, ours = race.ours(lambda: [JOBS["modified band depth"](table, backend=backend) for table in tables])
    expected, theirs = race.other(lambda: [banddepth(table, "MBD") for table in tables], 5)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    race.faster("Modified band depth, 50 x 100, 1,000 times", ours, "statsmodels", theirs, 1 / 3)
