"""Weights are copies, the order of the rows does not matter, and gaps do not turn the ranking."""

import numpy as np
import pytest

import gpudepth as g

RANDOM = np.random.default_rng(0)
CURVES, COPIES = RANDOM.normal(size=(15, 6, 2)).round(2), RANDOM.integers(0, 5, 15)
x, y = np.mgrid[-20:21, -20:21]


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (0, {"depth": "modal"}),
        (0, {"alpha": 0.25}),
        (slice(2), {"alpha": 0.1}),
        (0, {"depth": "inclusion", "level": 0}),
    ],
)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_whole_weights_are_copies(channels, options, has_gaps):
    curves = CURVES[:, :, channels].copy()
    curves[:6, 2] = np.nan if has_gaps else 0
    weighted = g.functional_depth(curves, weights=COPIES, nan_policy="omit", **options)
    assert weighted == pytest.approx(g.functional_depth(curves.repeat(COPIES, 0), curves, nan_policy="omit", **options))


def test_a_contour_boxplot_takes_its_quartiles_among_the_copies():
    masks = np.array([np.hypot(x, y) <= radius for radius in (9, 9.5, 10, 10.5, 11, 11.5, 3, 3.5, 4)])
    assert g.contour_boxplot(masks, weights=[9] * 6 + [1] * 3).outliers.tolist() == [6, 7, 8]


def test_modal_depth_of_many_curves_does_not_depend_on_their_order():
    curves = RANDOM.normal(size=(3200, 3)) * np.tile([1, 3], 1600)[:, None]
    first, second = (g.functional_depth(own, curves[:5], depth="modal") for own in (curves, curves[::-1]))
    assert first == pytest.approx(second)


@pytest.mark.parametrize("far", [2, 5])
@pytest.mark.parametrize("depth", ["halfspace", "modified-band", "projection"])
def test_far_curves_do_not_become_deep_by_running_on_alone(far, depth):
    curves = np.random.default_rng(0).normal(size=(70, 60))
    curves[far:, 10:], curves[:far] = np.nan, curves[:far] + 100
    depths = g.functional_depth(curves, depth=depth, nan_policy="omit")
    assert depths[:far].max() < np.quantile(depths, 0.15)
    reference = g.Reference(curves, curves=True, depth=depth, nan_policy="omit")
    assert [reference.depth(curves[:1]).item() for _ in range(2)] == [depths[0]] * 2


def test_the_median_is_a_curve_that_was_mostly_observed():
    curves = np.random.default_rng(0).normal(size=(11, 30))
    curves[7] = [0, 0] + [np.nan] * 28
    assert g.functional_depth(curves, nan_policy="omit").argmax() == 7
    assert np.isfinite(g.deepest_curve(curves, nan_policy="omit")).all()


def test_a_gap_in_a_field_is_not_outside_its_contour():
    fields = np.array([radius - np.hypot(x, y) for radius in np.linspace(10, 14, 15)])
    whole = g.contour_boxplot(fields, level=0)
    fields[7, :20] = np.nan
    assert g.contour_boxplot(fields, level=0, nan_policy="omit").depth == pytest.approx(whole.depth, abs=0.03)


@pytest.mark.parametrize(("depth", "channels"), [("modal", 1), ("band", 1), ("zonoid", 2)])
def test_the_time_limit_holds_for_curves(depth, channels):
    with g.configure(time_limit=0.001), pytest.raises(g.InputError, match="time_limit"):
        g.functional_depth(np.arange(20_000).reshape(2000, -1, channels), depth=depth)


def test_among_whole_curves_one_that_lacks_much_is_not_the_median():
    curves = np.random.default_rng(0).normal(size=(21, 30))
    curves[0, :18], curves[0, 18:] = np.median(curves[1:, :18], axis=0), np.nan
    boxplot = g.functional_boxplot(curves, nan_policy="omit")
    assert boxplot.depth.argmax() == 0
    assert boxplot.median_row == np.argsort(boxplot.depth)[-2]
