"""The fused kernels for few members give what the NumPy forms do, on either side of each size that they change at."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
import pytest

from gpudepth import InputError, functional_depth
from gpudepth.algorithms.curves.totals import RANK_DEPTHS
from gpudepth.algorithms.curves.univariate import integrate_curves
from gpudepth.algorithms.selection import select_backend
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import silent

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")

SIZES = [2, 3, 8, 16, 17, 51, 129, 1024, 1025]
POINTS = 112


def awkward_fields(n, dtype, seed=0):
    """Each run of 16 grid points is of another kind, and the last ones mix them."""
    rng, limits = np.random.default_rng(seed), np.finfo(dtype)
    normal = rng.normal(size=(n, 16))
    steps = rng.integers(0, 2 * n, normal.shape)
    kinds = [
        normal,
        (280 + normal).round(1),
        np.maximum(normal, 0) ** 9 * rng.choice([-1, 1], normal.shape),  # zeros of both signs
        np.where(rng.random(normal.shape) < 0.1, -1e30 * normal, 1 + steps * limits.eps),  # keys cannot part these
        steps * limits.smallest_subnormal,
        np.char.mod("%.5g", 100 + normal / 50).astype(float),  # decimals with more places below 100
    ]
    fields = np.hstack(kinds)
    return np.hstack([fields, fields[:, ::6]]).astype(dtype)


def with_gaps(fields):
    rng = np.random.default_rng(1)
    is_missing = rng.random(fields.shape) < rng.choice([0, 0.1, 0.9], fields.shape[1])
    is_missing[:, 0] = False
    return np.where(is_missing, np.nan, fields)


def sample_of(fields, others=None, weights=None):
    queries = None if others is None else Curves("others", others[:, :, None])
    weights = np.ones(fields.shape[1]) if weights is None else weights
    return CurveSample(Curves("curves", fields[:, :, None]), queries, weights, omit=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", SIZES)
def test_sums_of_ranks_are_equal_to_the_bit(fast_backend, n, dtype):
    assert_equal_sums(fast_backend, n, dtype)


@pytest.mark.parametrize(("n", "dtype"), [(10, np.float32), (33, np.float32), (128, np.float64)])
def test_the_gpu_form_gives_those_sums_too(emulated, n, dtype):
    assert_equal_sums("cuda", n, dtype)


def assert_equal_sums(backend, n, dtype):
    fields = awkward_fields(n, dtype)
    mask, uneven = np.arange(POINTS) % 40 > 19, np.arange(POINTS) % 5 / 7
    samples = [
        sample_of(fields),
        sample_of(np.where(mask, np.inf, fields), weights=1.0 - mask),
        sample_of(with_gaps(fields)[:, 5:], weights=uneven[5:]),
        sample_of(with_gaps(fields), with_gaps(np.vstack([fields[:1], awkward_fields(2, dtype, 1)]))),
    ]
    for number, sample in enumerate(samples):
        for formula in RANK_DEPTHS[(n + number) % 2 :: 2]:
            found, expected = (
                integrate_curves(select_backend(on), sample, formula, silent) for on in (backend, "numpy")
            )
            np.testing.assert_array_equal(found.table, expected.table, f"{formula}, sample {number}")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [2, 5, 10, 51, 1030])
@pytest.mark.parametrize("depth", ["projection", "modified-band", "halfspace"])
def test_pointwise_depths_agree_with_numpy(fast_backend, depth, n, dtype):
    fields = np.delete(awkward_fields(n, dtype), np.s_[48:80], axis=1)[:, :64]
    own = {"others": fields[:2] + dtype(0.5)} if depth == "projection" else {"weights": 1.5 + np.arange(n) % 3}
    for curves, options in (fields, {}), (with_gaps(fields), own), (with_gaps(fields), {"mask": np.arange(64) % 7 > 4}):
        options = {"depth": depth, "nan_policy": "omit", **options}
        found, expected = (
            functional_depth(curves, pointwise=True, backend=on, **options) for on in (fast_backend, "numpy")
        )
        np.testing.assert_allclose(found.pointwise, expected.pointwise, rtol=0, atol=1e-9)
        assert not np.signbit(np.nan_to_num(found.pointwise)).any()
        np.testing.assert_array_equal(functional_depth(curves, backend=fast_backend, **options), found.depth)


@pytest.mark.parametrize("n", [7, 40, 1100])
@pytest.mark.parametrize("runs", [1, 2, 7, 56])
def test_each_run_of_the_grid_has_the_depths_that_it_has_alone(fast_backend, n, runs):
    fields, weights = with_gaps(awkward_fields(n, np.float32)), np.linspace(1, 0.5, POINTS // runs)
    for own_weights in weights, np.ones(len(weights)):
        whole = sample_of(fields, weights=np.tile(own_weights, runs))
        found = integrate_curves(select_backend(fast_backend), whole, "modified-band", silent, runs)
        for run, part in enumerate(np.split(fields, runs, axis=1)):
            alone = integrate_curves(
                select_backend("numpy"), sample_of(part, weights=own_weights), "modified-band", silent
            )
            np.testing.assert_array_equal(found.table[run], alone.table)
            np.testing.assert_array_equal(found.observed(whole.weights)[run], alone.observed(own_weights))


def test_sums_over_a_long_grid_do_not_overflow(fast_backend):
    levels = np.arange(1024, dtype=np.float32)
    sample = replace(sample_of(np.repeat(levels[:, None], 10_000, axis=1)), omit=False)
    totals = integrate_curves(select_backend(fast_backend), sample, "total-variation", silent)
    share = (np.arange(1024) + 1) / 1024
    np.testing.assert_allclose(totals.mean(sample.weights), share * (1 - share), rtol=1e-15)


@pytest.mark.parametrize(("n", "points"), [(5, 400), (20, 300), (300, 12), (1100, 4)])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_extremal_depth_follows_whole_profiles(fast_backend, n, points, has_gaps):
    curves = np.random.default_rng(2).integers(0, 3 * n, (n, points)).astype(float)
    curves[1], curves[2, 1:] = curves[0], curves[0, 1:]  # a copy, and one that only a later entry can part from it
    curves[3:, : points // 4] = np.nan if has_gaps else curves[3:, : points // 4]
    below, above = ((sign * (curves[:, None] - curves) > 0).sum(axis=1) for sign in (1, -1))
    present = np.count_nonzero(~np.isnan(curves), axis=0)
    depths = np.where(np.isnan(curves), np.nan, 1 - abs(below - above) / present).round(9)
    levels = np.unique(depths[~np.isnan(depths)])
    shares = (depths[:, :, None] <= levels).sum(axis=1) / np.count_nonzero(~np.isnan(depths), axis=1)[:, None]
    profiles = shares.tolist()
    in_order = sorted(profiles)
    expected = [(n - bisect_left(in_order, own)) / n for own in profiles]
    found = functional_depth(curves, depth="extremal", nan_policy="omit" if has_gaps else "raise", backend=fast_backend)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("aggregate", ["mean", "infimum"])
def test_the_depth_of_several_channels_is_the_mean_of_theirs_at_each_grid_point(fast_backend, aggregate):
    curves = np.random.default_rng(3).normal(size=(20, 30, 3))
    rank = {"depth": "modified-band", "backend": fast_backend}
    pointwise = np.mean([functional_depth(curves[..., c], pointwise=True, **rank).pointwise for c in range(3)], axis=0)
    expected = pointwise.mean(axis=1) if aggregate == "mean" else pointwise.min(axis=1)
    np.testing.assert_allclose(functional_depth(curves, aggregate=aggregate, **rank), expected, rtol=1e-14)


@pytest.mark.parametrize("depth", ["halfspace", "projection", "extremal"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_bad_value_is_refused_by_its_place(fast_backend, depth, dtype, value, name):
    good = np.random.default_rng(4).normal(size=(20, 199)).astype(dtype)
    bad = good.copy()
    bad[3, 198] = value
    for curves, others, owner in (bad, None, "curves"), (good, bad[:4], "others"):
        with pytest.raises(InputError, match=f"{owner} has {name} at curve 3, grid point 198"):
            functional_depth(curves, others, depth=depth, backend=fast_backend)
