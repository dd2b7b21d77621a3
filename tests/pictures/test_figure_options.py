"""What every figure does with far points, groups, styles and names."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import gpudepth
from gpudepth import InputError, plot
from tests.samples import shaped

POINTS = shaped("normal", 120, 2)
CURVES = np.sin(np.arange(20) / 3) + shaped("normal", 60, 20) / 5
FIELDS = np.hypot(*np.mgrid[-9:10, -9:10]) + np.arange(8)[:, None, None] / 4
FIGURES = {
    "contours": lambda **style: plot.contours(POINTS, 4, **style),
    "heatmap": lambda **style: gpudepth.depth_grid(POINTS, (30, 30)).plot(**style),
    "bagplot": lambda **style: gpudepth.bagplot(POINTS).plot(**style),
    "regions": lambda **style: gpudepth.depth_regions(POINTS, [2, 9]).plot(**style),
    "boxplot": lambda **style: gpudepth.functional_boxplot(CURVES).plot(**style),
    "curves": lambda **style: gpudepth.resample_curves([np.arange(20)] * 60, list(CURVES)).plot(**style),
    "envelope": lambda **style: gpudepth.global_envelope(CURVES).plot(**style),
    "outliers": lambda **style: gpudepth.functional_outliers(CURVES).plot(**style),
    "local": lambda **style: plot.local_outlyingness(CURVES, **style),
    "contour boxplot": lambda **style: gpudepth.contour_boxplot(FIELDS, level=6).plot(**style),
    "fit": lambda **style: gpudepth.theil_sen(*POINTS.T).plot(**style),
    "scale": lambda **style: gpudepth.scale_curve(POINTS).plot(**style),
}
HAVE_AREAS = ("contours", "bagplot", "regions", "boxplot", "envelope", "contour boxplot")


def panel(inches=5, layout=None):
    return FigureCanvasAgg(Figure((inches, inches), dpi=72, layout=layout)).figure.subplots()


def pixels(ax):
    ax.figure.canvas.draw()
    return bytes(ax.figure.canvas.buffer_rgba())


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


def caption(ax):
    return " ".join(" ".join(artist.txt.get_text() for artist in ax.artists if hasattr(artist, "txt")).split())


@pytest.mark.parametrize("name", FIGURES)
def test_each_style_changes_the_picture(name):
    styles = [{}, {"color": "purple"}, {"cmap": "copper"}, {"alpha": 0.3}, {"label": "ours"}]
    if name in HAVE_AREAS:
        styles.append({"fill": False})
    assert len({pixels(FIGURES[name](ax=panel(3), **style)) for style in styles}) == len(styles)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "red", "cmap": "gray"}, "not both"),
        ({"color": "reddish"}, "not a colour"),
        ({"cmap": "nice"}, "colormaps"),
        ({"alpha": 2}, "alpha must be from 0 to 1"),
        ({"by": "species"}, "no column or coordinate"),
        ({"by": [1, 2]}, "each of the 120 rows"),
        ({"by": np.arange(120)}, "120 different values"),
        ({"by": np.arange(120) % 2, "color": "red"}, "each of the 2 groups"),
        ({"shares": [50]}, "at most 1"),
        ({"shares": [0.5], "levels": 3}, "not both"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        plot.contours(POINTS, ax=panel(), **options)


def test_options_that_come_too_late_for_a_result_are_named():
    with pytest.warns(UserWarning, match="factor: no use with a Bagplot"):
        plot.bagplot(gpudepth.bagplot(POINTS), factor=2, ax=panel())
    with pytest.raises(InputError, match="pass the data"):
        plot.functional_boxplot(gpudepth.functional_boxplot(CURVES), by=np.arange(60) % 2, ax=panel())


def test_with_curves_alpha_is_the_opacity_and_a_depth_may_weigh_the_grid():
    curves = np.random.default_rng(3).lognormal(size=(15, 8)) * [1, 1, 1, 900, 1, 1, 1, 1]
    medians = [
        plot.functional_boxplot(curves, ax=Figure().subplots(), **options).lines[0].get_ydata().tolist()
        for options in ({"alpha": 0.25}, {"depth": gpudepth.depth_with("modified-band", alpha=0.25)})
    ]
    assert medians[0] == gpudepth.deepest_curve(curves).tolist()
    assert medians[1] == gpudepth.deepest_curve(curves, alpha=0.25).tolist() != medians[0]


@pytest.mark.parametrize("figure", [plot.contours, plot.heatmap, plot.bagplot])
@pytest.mark.parametrize("far", [1e3, 1e30])
def test_a_far_point_is_marked_and_counted_but_a_far_third_is_shown(figure, far):
    ax = figure(np.vstack([POINTS, [far, 0]]), ax=panel())
    assert POINTS[:, 0].max() < ax.get_xlim()[1] < 5
    assert caption(ax) == "1 of 121 points beyond the view"
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == ">"] == [[[ax.get_xlim()[1], 0]]]
    ax = figure(np.vstack([POINTS, POINTS[:60] + far]), ax=panel())
    assert ax.get_xlim()[1] > far
    assert "beyond" not in caption(ax)


@pytest.mark.parametrize("figure", [plot.functional_boxplot, plot.curves])
def test_one_far_value_does_not_flatten_curves(figure):
    curves = CURVES.copy()
    curves[gpudepth.functional_boxplot(CURVES).median_row, 4] = 1e6
    ax = figure(curves, ax=panel())
    assert ax.get_ylim()[1] < 3
    assert caption(ax) == "1 of 60 curves beyond the view"


def test_a_later_figure_widens_the_view_until_the_axes_are_cleared():
    ax = plot.bagplot(np.vstack([POINTS, [1e3, 0]]), ax=panel())
    plot.bagplot(POINTS + 20, ax=ax)
    assert ax.get_xlim()[0] < 0
    assert caption(ax) == "1 of 241 points beyond the view"
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == ">"] == [[ax.get_xlim()[1]]]
    ax.clear()
    plot.bagplot(POINTS + 20, ax=ax)
    assert ax.get_xlim()[0] > 10
    assert caption(ax) == ""


def test_the_default_grid_holds_a_far_third():
    assert gpudepth.depth_grid(np.vstack([POINTS, POINTS[:60] + 1e3]), (4, 4)).extent[1] > 1e3


@pytest.mark.parametrize(
    "figure", [plot.contours, plot.bagplot, plot.scale_curve, plot.functional_boxplot, plot.curves]
)
def test_groups_share_the_axes_and_one_legend(figure):
    data = pd.DataFrame(CURVES if figure in (plot.functional_boxplot, plot.curves) else POINTS[:60]).add_prefix("x")
    ax = figure(data.assign(kind=["$a$", "_b", None] * 20), by="kind", ax=panel())
    assert [entry for entry in entries(ax) if "outlier" not in entry][:3] == ["$a$", "_b", "missing"]
    assert ax.get_legend().get_title().get_text() == "kind"
    assert len(ax.figure.axes) == 1


def test_a_group_is_matched_by_label_and_gets_its_own_bag():
    frame = pd.DataFrame(POINTS, [f"r{k}" for k in range(120)])
    ax = plot.bagplot(frame, by=pd.Series(["a"] * 50 + ["b"] * 70, frame.index)[::-1], ax=panel())
    assert ax.patches[1].get_xy()[:-1].tolist() == gpudepth.bagplot(POINTS[:50]).bag.tolist()


@pytest.mark.parametrize("kind", ["normal", "tied"])
def test_contours_hold_the_shares_that_they_are_labelled_with(kind):
    data = shaped(kind, 400, 2)
    ax = plot.contours(data, shares=[0.5, 0.9], points=False, ax=panel())
    regions = [gpudepth.central_region(data, share) for share in (0.9, 0.5)]
    assert [patch.get_xy()[:-1].tolist() for patch in ax.patches] == [region.vertices.tolist() for region in regions]
    assert [text.get_text() for text in ax.texts] == [f"{region.contains(data).mean():.0%}" for region in regions[::-1]]


def test_the_colour_bar_has_round_ticks():
    bar = plot.contours(shaped("normal", 1461, 2), ax=panel()).figure.axes[1]
    assert [label.get_text() for label in bar.get_yticklabels()] == [
        "0.001",
        "0.01",
        "0.05",
        "0.1",
        "0.2",
        "0.3",
        "0.4",
    ]


def test_tied_points_show_their_number():
    data = np.repeat([[0, 0], [1, 0], [0, 1], [1, 1]], [40, 1, 7, 2], axis=0)
    assert {text.xy: text.get_text() for text in plot.bagplot(data, ax=panel()).texts} == {
        (0, 0): "40",
        (0, 1): "7",
        (1, 1): "2",
    }


def test_names_the_legend_and_the_title_do_not_overlap():
    data = np.vstack([shaped("normal", 200, 2).clip(-2, 2), POINTS[:18] / 20 + [6, 6]])
    ax = plot.bagplot(data, fence=True, labels=[f"station number {k}" for k in range(218)], ax=panel(5, "constrained"))
    ax.set_title("Stations")
    pixels(ax)
    boxes = [artist.get_window_extent() for artist in (*ax.texts, ax.get_legend(), ax.title)]
    assert len(boxes) == 20
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())


def test_zoned_dates_make_a_date_axis_in_their_zone():
    hours = pd.date_range("2024-03-01 03:00", periods=20, freq="h", tz="Asia/Tokyo")
    for ax in (
        plot.curves(pd.DataFrame(CURVES, columns=hours), ax=panel()),
        plot.curves(CURVES, grid=hours, ax=panel()),
    ):
        ax.figure.savefig(io.BytesIO(), format="svg")
        assert ax.format_xdata(ax.get_xlim()[0]) == "2024-03-01 03:00:00"
        assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]
        assert ax.get_xlabel() == "(Asia/Tokyo)"


def test_any_channel_can_be_chosen_and_two_are_tracks():
    values = np.stack([CURVES, CURVES[::-1] + 10, CURVES**2 + 20], axis=2)
    curves = xr.DataArray(values, dims=("member", "time", "channel"), coords={"channel": ["u", "v", "w"]})
    median = values[gpudepth.functional_boxplot(curves).median_row]
    ax = plot.functional_boxplot(curves, channel=("w", 0), ax=panel())
    assert [ax.get_xlabel(), ax.get_ylabel()] == ["w", "u"]
    assert ax.lines[0].get_xydata().tolist() == median[:, [2, 0]].tolist()
    assert (
        plot.functional_boxplot(curves, channel="v", ax=panel()).lines[0].get_ydata().tolist() == median[:, 1].tolist()
    )
    with pytest.raises(InputError, match="one of 'u', 'v', 'w'"):
        plot.curves(curves, channel="x", ax=panel())
