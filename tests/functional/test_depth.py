import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpudepth import InputError, configure, depth_regions, functional_depth, halfspace_depth, projection_depth
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.halfspace import HALFSPACE
from tests import curve_oracle as oracle
from tests.samples import SHAPES, shaped

LINE_DEPTHS = ("halfspace", "projection", "fraiman-muniz", "modified-band", "band", "extremal")


def walks(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).cumsum(axis=1)


def with_gaps(curves, share=0.25, seed=0):
    """The first grid point stays whole, and the last has no value."""
    gaps = np.random.default_rng(seed).random(curves.shape) < share
    gaps[:, 0], gaps[:, -1] = False, True
    return np.where(gaps, np.nan, curves)


@pytest.mark.parametrize("depth", LINE_DEPTHS)
@pytest.mark.parametrize("places", [0, 1, 20])
def test_each_depth_is_its_definition(backend, depth, places):
    curves, others = walks(11, 7).round(places), walks(4, 7, seed=1).round(places)
    curves[3], curves[:, 2] = curves[5], 0.1
    for queries in (None, others):
        found = functional_depth(curves, queries, depth=depth, backend=backend)
        assert found == pytest.approx(oracle.functional_depth(curves, queries, depth), abs=1e-13)


@pytest.mark.parametrize("depth", LINE_DEPTHS)
@given(seed=st.integers(0, 10**6), n=st.integers(2, 9), points=st.integers(3, 6), in_sample=st.booleans())
def test_ties_gaps_and_weights_follow_the_definition(fast_backend, depth, seed, n, points, in_sample):
    curves = with_gaps(walks(n, points, seed=seed).round(), seed=seed)
    others = None if in_sample else with_gaps(walks(3, points, seed=seed + 1).round(), seed=seed + 1)
    weights = np.append(4, np.random.default_rng(seed).integers(0, 4, points - 1))
    expected = oracle.functional_depth(curves, others, depth, weights)
    for backend in (fast_backend, "numpy"):
        found = functional_depth(curves, others, depth=depth, grid_weights=weights, nan_policy="omit", backend=backend)
        assert found == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("n", [255, 256, 257, 3000])
@pytest.mark.parametrize("depth", ["halfspace", "modified-band", "projection"])
def test_awkward_values_agree_with_numpy(fast_backend, depth, n):
    random = np.random.default_rng(n)
    normal, picks = random.normal(size=n), random.integers(0, 3, n)
    columns = [
        normal, normal.round(), picks + 1e-9 * normal, 1e9 + normal.round(3), 1e300 * normal, 1e-310 * normal,
        np.where(picks, 0.0, normal), np.where(picks, 0.0, -0.0), np.exp(30 * normal), np.sort(normal),
        1 + 1e-15 * picks, np.exp(200 * normal), np.maximum(normal, -0.0) ** 3, np.exp(3 * normal) - 0.002,
        1e-40 * np.exp(3 * normal), np.exp(2 * normal).round(),
    ]  # fmt: skip
    curves = np.column_stack(columns[:4] if depth == "projection" else columns)
    for others in (None, curves[:40] * (1 + 1e-12), curves[:40], -curves[:40]):
        found, expected = (
            functional_depth(curves, others, depth=depth, backend=backend, pointwise=True).pointwise
            for backend in (fast_backend, "numpy")
        )
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * (depth == "projection"))


@pytest.mark.parametrize("depth", LINE_DEPTHS)
def test_threads_and_memory_change_nothing(fast_backend, depth):
    curves = with_gaps(walks(60, 333).round(1), 0.01)
    curves[30:40] = curves[:10]
    options = {"depth": depth, "grid": np.arange(333) ** 1.5, "nan_policy": "omit"}
    expected = functional_depth(curves, **options, backend=fast_backend)
    with configure(threads=3, memory="64KiB"):
        assert functional_depth(curves, **options, backend=fast_backend).tolist() == expected.tolist()
    assert functional_depth(curves, **options, backend="numpy") == pytest.approx(expected, abs=1e-12)
    assert expected[30:40].tolist() == expected[:10].tolist()


def test_band_depth_over_many_words_with_few_crossings(kernel_backend):
    curves = (np.arange(20)[:, None] + 0.15 * walks(20, 150)).round(2)
    curves[:, 70] = 0
    expected = oracle.functional_depth(curves, None, "band")
    assert functional_depth(curves, depth="band", backend=kernel_backend) == pytest.approx(expected, abs=1e-15)
    assert len(set(expected)) > 10


def test_extremal_depth_looks_as_far_into_the_profiles_as_it_must(quick_backend):
    curves = np.tile(np.arange(12.0), (12, 1))
    curves = np.array([np.roll(curve, shift) for shift, curve in enumerate(curves)])  # every profile is the same
    curves = np.column_stack([curves, [5, 6, 0, 1, 2, 3, 4, 7, 8, 9, 10, 11]])
    found = functional_depth(curves, depth="extremal", backend=quick_backend)
    assert found.tolist() == oracle.functional_depth(curves, None, "extremal")
    assert found[:2].tolist() == [1, 1]


@pytest.mark.parametrize("places", [0, 1, 20])
def test_two_channels_are_exact(backend, places):
    curves, others = with_gaps(walks(13, 5, 2).round(places), 0.1), with_gaps(walks(3, 5, 2, seed=1).round(places), 0.1)
    curves[:, 1, 1] = ((3 if places < 20 else 4) * curves[:, 1, 0]).round(places)  # on a line, with no rounding
    for queries in (None, others):
        found = functional_depth(curves, queries, nan_policy="omit", backend=backend, details=True)
        assert found.method == "exact"
        assert found.depth == pytest.approx(oracle.functional_depth(curves, queries, "halfspace"), abs=1e-13)


def test_two_channels_in_extreme_units_are_exact(fast_backend):
    whole = walks(12, 3, 2).round()
    for scale in ([1e-200, 1e200], [1e-30, 1]):
        curves = np.array(
            [
                [[float(f"{v:.0f}{s:.0e}".replace("1e", "e")) for v, s in zip(p, scale, strict=True)] for p in c]
                for c in whole
            ]
        )
        assert functional_depth(curves, backend=fast_backend).tolist() == functional_depth(whole).tolist()


@pytest.mark.parametrize(("depth", "function"), [("halfspace", halfspace_depth), ("projection", projection_depth)])
@pytest.mark.parametrize(("n", "d"), [(30, 2), (30, 5), (300, 3), (2100, 3)])
def test_several_channels_have_the_depth_of_each_grid_point(quick_backend, depth, function, n, d):
    curves = (walks(n, 3, d) * 10.0 ** np.arange(d)).round(1)
    options = {"directions": 20, "seed": 3, "backend": quick_backend}
    for others in (None, curves[:7] + 0.5):
        found = functional_depth(curves, others, depth=depth, pointwise=True, **options)
        expected = np.transpose(
            [function(curves[:, t], None if others is None else others[:, t], **options) for t in range(3)]
        )
        np.testing.assert_allclose(found.pointwise, expected, rtol=0, atol=1e-9)
        np.testing.assert_allclose(found.depth, expected.mean(axis=1), rtol=0, atol=1e-9)


def test_gaps_in_several_channels_leave_those_rows_out(backend):
    curves, directions = with_gaps(walks(15, 4, 3), 0.1), walks(5, 3)
    for depth, function in [("halfspace", halfspace_depth), ("projection", projection_depth)]:
        options = {"depth": depth, "directions": directions, "nan_policy": "omit", "backend": backend}
        table = functional_depth(curves, pointwise=True, **options).pointwise
        present = ~np.isnan(curves).any(axis=2)
        assert (np.isnan(table) == ~present).all()
        for t in range(3):
            assert table[present[:, t], t] == pytest.approx(function(curves[present[:, t], t], directions=directions))


def test_the_infimum_is_the_least_pointwise_depth(backend):
    curves = with_gaps(walks(9, 6))
    found = functional_depth(curves, aggregate="infimum", nan_policy="omit", backend=backend)
    table = np.array(oracle.pointwise(curves, None, "halfspace"), float)
    assert found == pytest.approx(np.nanmin(table, axis=1), abs=1e-15)


def test_a_grid_gives_the_trapezoid_rule():
    curves = walks(8, 4)
    expected = oracle.functional_depth(curves, None, "halfspace", [1, 3, 9, 7])
    days = np.datetime64("2020-01-01") + np.array([0, 1, 3, 10], "m8[D]")
    for grid in ([0, 1, 3, 10], [0, -0.1, -0.3, -1], days, (np.array([0, 1, 3, 10]),)):
        assert functional_depth(curves, grid=grid) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("d", [1, 2])
def test_alpha_weighs_by_the_volume_of_the_region(d):
    curves = walks(20, 4, d)
    ordered = np.sort(curves[:, :, 0], axis=0)
    volumes = ordered[-3] - ordered[2] if d == 1 else [depth_regions(curves[:, t], 3)[0].volume for t in range(4)]
    expected = oracle.functional_depth(curves, curves[:5], "halfspace", volumes)
    assert functional_depth(curves, curves[:5], alpha=0.15) == pytest.approx(expected, abs=1e-12)


def test_surfaces_are_curves_on_a_flattened_grid(backend):
    images, land = walks(9, 3, 4, 2), np.arange(12).reshape(3, 4) % 5 == 0
    images[:, land] = np.inf
    options = {"domain_ndim": 2, "grid": ([0, 1, 3], [0, 1, 2, 3]), "grid_weights": [[1], [2], [3]], "mask": land}
    weights = (np.outer([1, 6, 6], [1, 2, 2, 1]) * ~land)[~land]
    for values in (images, images[..., 0], np.asfortranarray(images[..., 0])):
        found = functional_depth(values, **options, backend=backend, pointwise=True)
        assert found.depth == pytest.approx(oracle.functional_depth(values[:, ~land], None, "halfspace", weights))
        assert (np.isnan(found.pointwise) == land).all()


def test_numbers_mean_the_decimals_that_were_typed(backend):
    tenths = walks(9, 5).round(1)
    for depth in ("halfspace", "band", "projection"):
        expected = functional_depth(np.rint(10 * tenths).astype(np.int8), depth=depth)
        for curves, others in [
            (tenths.astype(np.float32), tenths),
            (tenths, tenths.astype(np.float32)),
            ((1e9 + tenths).round(1), None),
            (np.rint(10 * tenths).astype(np.int64) + 2**62, None),
            (tenths.astype(">f4"), None),
        ]:
            assert functional_depth(curves, others, depth=depth, backend=backend) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("depth", CURVE_DEPTHS)
def test_equal_curves_have_depth_one_or_what_the_definition_gives(quick_backend, depth):
    found = functional_depth(np.ones((5, 4)), depth=depth, backend=quick_backend)
    assert (
        found.tolist()
        == [{"fraiman-muniz": 0.5, "total-variation": 0.24, "inclusion": 0.8, "peeling": 0.2}.get(depth, 1)] * 5
    )
    assert functional_depth(np.ones((5, 4)), np.ones((0, 4)), depth=depth).shape == (0,)


def damaged(value, *places, shape=(4, 300)):
    curves = np.zeros(shape)
    for place in places:
        curves[place] = value
    return curves


@pytest.mark.parametrize(
    ("curves", "options", "message"),
    [
        (damaged(np.nan, (3, 0), (1, 299)), {}, "curves has NaN at curve 1, grid point 299; nan_policy"),
        (damaged(np.nan, (1, 9)), {"depth": "band"}, "NaN at curve 1, grid point 9"),
        (damaged(np.inf, (2, 7)), {"nan_policy": "omit", "depth": "projection"}, "infinity at curve 2, grid point 7"),
        (damaged(np.nan, (2, 1, 0, 1), shape=(3, 2, 2, 2)), {"domain_ndim": 2}, r"grid point \(1, 0\), channel 1"),
        (damaged(0), {"others": damaged(np.nan, (2, 5))}, "others has NaN at curve 2, grid point 5"),
        (np.ma.masked_equal(damaged(7, (1, 2)), 7), {}, "masked value or NaN at curve 1, grid point 2"),
        *[(damaged(np.nan, 2), {"nan_policy": "omit", "depth": d}, "curve 2 of curves cannot") for d in LINE_DEPTHS],
        (np.zeros(5), {}, r"shape \(n, T\) or \(n, T, d\), not \(5,\)"),
        (np.zeros((5, 2, 2, 2)), {}, "domain_ndim=2"),
        (np.zeros((0, 3)), {}, "empty"),
        (np.zeros((3, 0)), {}, "empty"),
        ([[1, 2], [3]], {}, "ragged"),
        (np.zeros((3, 4)), {"others": np.zeros((2, 5))}, "must share a grid"),
        (np.zeros((3, 4)), {"grid": [1, 2, 3]}, "each of the 4 grid points"),
        (np.zeros((3, 4)), {"grid": [1, 2, 2, 3]}, "at index 2"),
        (np.zeros((3, 2)), {"grid_weights": [1, -1]}, "negative"),
        (np.zeros((3, 2, 2)), {"grid_weights": [1, 1], "domain_ndim": 2}, "the grid's shape"),
        (np.zeros((3, 2)), {"mask": [True, True]}, "no grid point has any weight"),
        (np.zeros((3, 2)), {"mask": [0.5, 1]}, "True or False"),
        (np.zeros((3, 2)), {"dim": "member"}, "xarray"),
        (np.zeros((3, 2)), {"alpha": 0.25}, "no volume"),
        (np.zeros((3, 2)), {"alpha": 2}, "alpha must be"),
        (np.zeros((1, 2)), {"depth": "band"}, "at least 2 curves"),
        (np.zeros((3, 2, 2)), {"depth": "fraiman-muniz"}, "one channel"),
        (np.zeros((3, 2)), {"depth": "band", "pointwise": True}, "no pointwise"),
        (np.zeros((3, 2)), {"depth": "extremal", "aggregate": "infimum"}, "no use"),
        (np.zeros((3, 2)), {"depth": "mbd"}, "depth must be one of"),
    ],
)
def test_bad_input_is_named(quick_backend, curves, options, message):
    with pytest.raises(InputError, match=message):
        functional_depth(curves, **options, backend=quick_backend)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    ("depth", "options"),
    [
        ("halfspace", {"method": "exact"}),
        ("projection", {"method": "exact"}),
        ("simplicial", {}),
        ("simplicial", {"samples": 200}),
        ("oja", {}),
        ("oja", {"samples": 200}),
        ("spatial", {}),
        ("spatial", {"whiten": True}),
    ],
)
def test_each_depth_of_points_is_taken_at_every_grid_point(quick_backend, depth, options, d):
    curves = np.random.default_rng(d).normal(size=(10, 3, d)).round(1)
    curves[2, 1] = curves[7, 2, 0] = np.nan
    found = functional_depth(curves, depth=depth, nan_policy="omit", pointwise=True, backend=quick_backend, **options)
    expected = np.full((10, 3), np.nan)
    for t in range(3):
        seen = ~np.isnan(curves[:, t]).any(axis=1)
        expected[seen, t] = depth_named(depth).run(
            curves[seen, t], **({} if d == 1 and "samples" in options else options)
        )
    np.testing.assert_allclose(found.pointwise, expected, atol=1e-7)
    np.testing.assert_allclose(found.depth, np.nanmean(expected, axis=1), atol=1e-7)


@pytest.mark.parametrize("depth", DEPTHS)
def test_a_grid_point_where_all_curves_meet_has_depth_one(depth):
    curves = np.random.default_rng(0).normal(size=(9, 2, 2))
    curves[:, 0] = 0.3
    np.testing.assert_allclose(
        functional_depth(curves, depth=depth, pointwise=True).pointwise[:, 0], 1 / 9 if depth == "peeling" else 1
    )


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("depth", ["halfspace", "projection"])
@pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
def test_several_channels_get_the_values_of_numpy(fast_backend, depth, kind):
    for n, d in [(2, 3), (7, 2), (256, 3), (257, 5)]:
        curves = np.stack([shaped(kind, n, d, seed) for seed in range(3)], axis=1)
        curves[2::9, 1] = np.nan
        for others in (None, np.tile(curves, (2, 1, 1)) * np.resize([1, 0.7], (2 * n, 1, 1))):
            options = {"depth": depth, "directions": 40, "nan_policy": "omit"}
            expected = functional_depth(curves, others, backend="numpy", **options)
            assert functional_depth(curves, others, backend=fast_backend, **options) == pytest.approx(
                expected, abs=1e-7
            )


def test_auto_is_not_exact_where_that_would_be_refused():
    curves = np.broadcast_to(np.float32(0), (100, 10**7, 3))
    assert pointwise_request(CurveProblem.of(curves), HALFSPACE).method == "random"
    assert pointwise_request(CurveProblem.of(curves[:, :100]), HALFSPACE).method == "exact"
