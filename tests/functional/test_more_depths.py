"""Total variation, modal and inclusion depth, weights for members, and the global envelope, by definition."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

import gpudepth
from gpudepth import InputError, functional_depth

RNG = np.random.default_rng(0)
WALKS = RNG.normal(size=(23, 9)).cumsum(axis=1).round(0)
OTHERS = RNG.normal(size=(4, 9)).cumsum(axis=1).round(1)
COUNTS = RNG.integers(0, 4, 23)
GRID_WEIGHTS = np.array([0, 1, 2, 3, 1, 1, 2, 1, 5.0])


def test_total_variation_depth(backend):
    shares = rankdata(WALKS, axis=0) / len(WALKS)
    found = functional_depth(WALKS, depth="total-variation", grid_weights=GRID_WEIGHTS, backend=backend)
    assert found == pytest.approx(np.average(shares * (1 - shares), axis=1, weights=GRID_WEIGHTS))
    assert functional_depth(WALKS, np.full(9, 99), depth="total-variation", backend=backend) == [0]


@pytest.mark.parametrize("depth", ["modified-band", "total-variation"])
def test_several_channels_get_the_mean_of_each_ones_depth(backend, depth):
    channels = np.stack([WALKS, WALKS[::-1] ** 2, -WALKS[:, ::-1]], axis=2)
    each = [functional_depth(channel, depth=depth, pointwise=True) for channel in channels.transpose(2, 0, 1)]
    found = functional_depth(channels, depth=depth, pointwise=True, backend=backend)
    assert found.depth == pytest.approx(np.mean([own.depth for own in each], axis=0))
    assert found.pointwise == pytest.approx(np.mean([own.pointwise for own in each], axis=0))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1, 1e9), (1e200, 0)])
def test_modal_depth(scale, offset):
    def distances(a):
        return np.sqrt(np.average((a[:, None] - WALKS) ** 2, axis=2, weights=GRID_WEIGHTS))

    bandwidth = np.quantile(distances(WALKS)[np.triu_indices(23, 1)], 0.15)
    for queries in (WALKS, OTHERS):
        found = functional_depth(
            scale * WALKS + offset, scale * queries + offset, depth="modal", grid_weights=GRID_WEIGHTS
        )
        assert found == pytest.approx(np.exp(-(distances(queries) ** 2) / (2 * bandwidth**2)).mean(axis=1), abs=1e-6)


def test_modal_depth_uses_what_two_curves_share_and_survives_a_huge_value():
    curves = np.where(RNG.random(WALKS.shape) < 0.1, np.nan, WALKS)
    curves[0, 0] = 1e30
    squares = np.nanmean((curves[:, None] - curves) ** 2, axis=2)
    found = functional_depth(curves, depth="modal", bandwidth=2, nan_policy="omit")
    assert found == pytest.approx(np.exp(-squares / 8).mean(axis=1))


def inclusion(masks):
    flat = masks.reshape(len(masks), -1).astype(float)
    areas = flat.sum(axis=1, keepdims=True)
    shares = np.divide(flat @ flat.T, areas, out=np.ones((len(flat),) * 2), where=areas > 0)
    return ((np.minimum(shares.sum(axis=0), shares.sum(axis=1)) - 1) / len(flat)).clip(0)


def blobs(n=14, shape=(30, 41)):
    """Fields that are positive within a ball."""
    rng, places = np.random.default_rng(1), np.indices(shape).T - np.array(shape) / 2
    return np.array(
        [rng.normal(9, 0.6) - np.linalg.norm(places - rng.normal(0, 0.6, len(shape)), axis=-1).T for _ in range(n)]
    )


@pytest.mark.parametrize("kind", [bool, np.uint8, np.int64, np.float32, "fuzzy", "with an empty one", "3-D"])
def test_inclusion_depth(backend, kind):
    fields = blobs(shape=(5, 20, 21)) if kind == "3-D" else blobs()
    masks = (
        1 / (1 + np.exp(-fields)) if kind == "fuzzy" else (fields >= 0).astype(bool if isinstance(kind, str) else kind)
    )
    masks[3] = masks[3] * (kind != "with an empty one")
    options = {"depth": "inclusion", "domain_ndim": masks.ndim - 1, "backend": backend}
    assert functional_depth(masks, **options) == pytest.approx(inclusion(masks), abs=1e-12)
    assert functional_depth(masks, masks[2:6], **options) == pytest.approx(inclusion(masks)[2:6], abs=1e-12)


def test_fields_need_a_level_and_their_faults_are_named(backend):
    fields, options = blobs(), {"depth": "inclusion", "domain_ndim": 2, "backend": backend}
    assert functional_depth(fields, level=1, **options) == pytest.approx(inclusion(fields >= 1))
    with pytest.raises(InputError, match="curve 0 of curves has others; for fields, give a level"):
        functional_depth(fields, **options)
    fields[2, 3, 4] = np.nan
    with pytest.raises(InputError, match=r"NaN at curve 2, grid point \(3, 4\)"):
        functional_depth(fields, level=1, **options)
    assert functional_depth(fields, level=1, mask=np.isnan(fields[2]), **options) == pytest.approx(
        inclusion(fields >= 1)
    )


def test_a_contour_boxplot_is_the_same_for_masks_and_for_fields():
    fields = blobs(30)
    fields[4], fields[9] = np.roll(fields[4], 9, axis=1), fields[9] - 6
    masks = fields >= 0
    order = np.argsort(-inclusion(masks), kind="stable")
    low, high = np.quantile(inclusion(masks), [0.25, 0.75])
    outliers = np.flatnonzero(inclusion(masks) < low - 2 * (high - low)).tolist()
    assert {4, 9} <= set(outliers)
    for box in (gpudepth.contour_boxplot(masks), gpudepth.contour_boxplot(fields, level=0)):
        assert box.outliers.tolist() == outliers
        assert box.median_row == order[0]
        assert (box.median == masks[order[0]]).all()
        for band, members in ((box.central, masks[order[:15]]), (box.outer, np.delete(masks, outliers, axis=0))):
            assert (band == members.any(axis=0) & ~members.all(axis=0)).all()


@pytest.mark.parametrize(
    "depth", ["halfspace", "modified-band", "fraiman-muniz", "total-variation", "modal", "inclusion"]
)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_whole_weights_are_copies_and_equal_ones_change_nothing(backend, depth, has_gaps):
    curves = np.where(has_gaps & (np.random.default_rng(2).random(WALKS.shape) < 0.2), np.nan, WALKS)
    options = {"depth": depth, "nan_policy": "omit", "backend": backend}
    options |= {"modal": {"bandwidth": 2}, "inclusion": {"level": -1}}.get(depth, {})
    for others in (None, OTHERS):
        copies = functional_depth(curves.repeat(COUNTS, axis=0), curves if others is None else others, **options)
        assert functional_depth(curves, others, weights=COUNTS, **options) == pytest.approx(copies)
    assert functional_depth(curves, weights=[1 / 23] * 23, **options) == pytest.approx(
        functional_depth(curves, **options)
    )


def test_weights_with_several_channels_and_in_the_summaries():
    pairs, copies = np.stack([WALKS, WALKS[::-1]], axis=2), WALKS.repeat(COUNTS, axis=0)
    assert functional_depth(pairs, weights=COUNTS) == pytest.approx(
        functional_depth(pairs.repeat(COUNTS, axis=0), pairs)
    )
    box, of_copies = (
        gpudepth.functional_boxplot(WALKS, factor=1.5, weights=COUNTS),
        gpudepth.functional_boxplot(copies, factor=1.5),
    )
    for part in ("median", "central", "whiskers"):
        assert (getattr(box, part) == getattr(of_copies, part)).all()
    assert gpudepth.trimmed_mean(WALKS, 0, weights=COUNTS) == pytest.approx(copies.mean(axis=0))
    with pytest.raises(InputError, match="weights has no use with projection depth"):
        functional_depth(WALKS, depth="projection", weights=COUNTS)


def test_a_boxplot_takes_the_callers_depths_by_label():
    frame = pd.DataFrame(WALKS, [f"c{k}" for k in range(23)])
    own = functional_depth(frame, depth="projection")
    box, expected = (
        gpudepth.functional_boxplot(frame, depths=own[::-1]),
        gpudepth.functional_boxplot(frame, depth="projection"),
    )
    assert box.median_row == expected.median_row
    assert box.central.tolist() == expected.central.tolist()
    with pytest.raises(InputError, match="one value for each of the 23 curves"):
        gpudepth.functional_boxplot(WALKS, depths=[1, 2])
    with pytest.raises(InputError, match="NaN at curve 0"):
        gpudepth.functional_boxplot(WALKS * np.nan, depths=own.to_numpy())


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("shape", [(20, 9), (20, 3, 3)])
def test_the_global_envelope(backend, alternative, shape):
    curves, ranks = WALKS[:20], rankdata(WALKS[:20], axis=0)
    folded = {"less": ranks, "greater": 21 - ranks}.get(alternative, np.minimum(ranks, 21 - ranks))
    keys = [tuple(row) for row in np.sort(folded, axis=1)]
    shares = np.array([sum(other <= key for other in keys) / 20 for key in keys])
    inside = curves[shares > 0.15]
    found = gpudepth.global_envelope(curves.reshape(shape), alpha=0.15, alternative=alternative, backend=backend)
    assert found.p_value == shares[0]
    assert found.depth.tolist() == shares.tolist()
    assert (found.lower.ravel() == (-np.inf if alternative == "greater" else inside.min(axis=0))).all()
    assert (found.upper.ravel() == (np.inf if alternative == "less" else inside.max(axis=0))).all()
    with pytest.raises(InputError, match="needs at least 100 curves"):
        gpudepth.global_envelope(curves, alpha=0.01)
