"""What every figure of points does with frames, gaps, logarithms, groups and many rows; and the matrix."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

import gpudepth
from gpudepth import InputError, plot
from tests.pictures.test_figure_options import caption, entries, panel, pixels
from tests.samples import shaped

VALUES = np.exp(shaped("normal", 90, 3) / 2)
FRAME = pd.DataFrame(VALUES, columns=["wing", "mass", "tail"]).assign(kind=["b", "c", "a"] * 30, isle="x")
IN_THE_PLANE = [plot.contours, plot.bagplot, plot.heatmap]
FIGURES = [*IN_THE_PLANE, plot.scale_curve]


def stars(ax):
    return np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines if line.get_marker() == "*")])


@pytest.mark.parametrize("figure", FIGURES)
def test_a_frame_with_x_and_y_gives_the_picture_of_those_columns(figure):
    expected = pixels(figure(FRAME[["tail", "wing"]], ax=panel(3)))
    for data, x, y in [(FRAME, "tail", "wing"), (FRAME, 2, 0), (None, FRAME["tail"], FRAME.wing[::-1])]:
        assert pixels(figure(data, x=x, y=y, ax=panel(3))) == expected


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pd.DataFrame.convert_dtypes])
def test_rows_with_gaps_are_left_out_and_counted(figure, wrap):
    frame = FRAME.copy()
    frame.iloc[[1, 5], 0], frame.iloc[8, 1], frame.iloc[9, 2] = np.nan, 0, np.nan
    ax = figure(wrap(frame), x="wing", y="mass", by="kind", log="y", ax=panel())
    assert caption(ax) == "3 of 90 rows left out: 2 with gaps, 1 not above 0"


def test_the_figures_in_more_dimensions_take_frames_too():
    frame = FRAME[FRAME.kind != "c"].assign(wing=FRAME.wing.mask(FRAME.index == 0))
    ax = plot.dd_plot(frame, x="wing", y="mass", by="kind", log=True, ax=panel())
    first, second = (np.log10(frame[frame.kind == kind][["wing", "mass"]].dropna()) for kind in "ab")
    assert ax.lines[0].get_ydata().tolist() == gpudepth.halfspace_depth(second, first).tolist()
    solid = FigureCanvasAgg(Figure()).figure.add_subplot(projection="3d")
    plot.regions_3d(frame, [3], x="tail", y="wing", z="mass", by="kind", log="z", ax=solid)
    pixels(solid)
    for own in (ax, solid):
        assert entries(own) == ["a", "b"]
        assert caption(own) == "1 of 60 rows left out for gaps"


def test_log_takes_the_depth_of_the_logarithms_on_axes_in_the_datas_units():
    ax = plot.bagplot(FRAME, x="wing", y="mass", log=True, ax=panel())
    pixels(ax)
    np.testing.assert_allclose(ax.patches[1].get_xy()[:-1], 10 ** gpudepth.bagplot(np.log10(VALUES[:, :2])).bag)
    assert [ax.get_xscale(), ax.get_yscale()] == ["log", "log"]
    assert {"0.5", "1", "2"} <= {label.get_text() for label in ax.get_xticklabels()}


def test_a_figure_of_positive_data_survives_a_change_to_a_log_scale():
    data = np.random.default_rng(0).lognormal(size=(500, 2))
    ax = plot.contours(data, ax=panel(5, "constrained"))
    pixels(ax)
    assert ax.get_xlim()[0] < 0
    ax.set(xscale="log")
    assert data[:, 0].min() / 3 < ax.get_xlim()[0] < data[:, 0].min()


@pytest.mark.parametrize("figure", IN_THE_PLANE)
def test_a_groups_colour_follows_neither_the_order_of_the_rows_nor_their_gaps(figure):
    def colours(frame):
        legend = figure(frame, x="wing", y="mass", by="kind", ax=panel(3)).get_legend()
        return {
            text.get_text(): own.get_facecolor()
            for text, own in zip(legend.get_texts(), legend.get_patches(), strict=False)
        }

    usual = colours(FRAME)
    assert list(usual) == ["a", "b", "c"]
    assert colours(FRAME[::-1]) == usual
    assert colours(FRAME.assign(wing=FRAME.wing.mask(FRAME.kind == "b"))) == {name: usual[name] for name in "ac"}


@pytest.mark.parametrize(
    ("keys", "names"),
    [([10, 9, None], ["9", "10", "missing"]), (pd.Categorical(list("lmh"), list("lmh")), list("lmh"))],
)
def test_groups_go_by_their_numbers_or_their_categories(keys, names):
    by = pd.Series(keys, dtype=getattr(keys, "dtype", object)).repeat(30).reset_index(drop=True)
    assert entries(plot.contours(VALUES[:, :2], by=by, ax=panel())) == names


@pytest.mark.parametrize("figure", IN_THE_PLANE)
def test_a_figure_takes_what_a_grid_of_seaborn_passes(figure):
    """PairGrid calls it with two Series for each hue, with a colour and a label, and then gathers the labels."""
    ax = panel()
    for label, colour in (("a", "red"), (7, "blue"), ("none", "green")):
        rows = FRAME[FRAME.kind == {7: "b"}.get(label, label)]
        figure(rows.wing, rows.mass, color=colour, label=label, ax=ax)
    assert ax.get_legend_handles_labels()[1] == ["a", "7"]
    assert ax.get_legend() is None
    assert ax.figure.axes == [ax]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "2 columns, not 3; choose them with x and y"),
        ({"x": "wing"}, "give x and y together"),
        ({"x": "wing", "y": "beak"}, "y is 'beak', but the columns are wing, mass"),
        ({"x": "wing", "y": "kind"}, "number"),
        ({"x": "wing", "y": [1, 2]}, "y has 2 values, and x has 90"),
        ({"x": "wing", "y": "mass", "log": "z"}, "log must be"),
        ({"x": "wing", "y": -FRAME.mass, "log": True}, "nothing to draw"),
    ],
)
def test_columns_that_cannot_be_drawn_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plot.contours(FRAME, ax=panel(), **options)


def test_by_default_contours_say_what_they_hold():
    ax = plot.contours(data := shaped("normal", 800, 2), ax=panel())
    held = [f"{patch.get_path().contains_points(data, radius=1e-9).mean():.0%}" for patch in ax.patches]
    assert len(ax.texts) == 2
    assert {text.get_text() for text in ax.texts} <= set(held)


def test_many_rows_are_a_density_with_marks_for_the_worst_few_under_the_median():
    bag = gpudepth.bagplot(data := np.random.default_rng(0).lognormal(size=(25_000, 2)))
    ax = bag.plot(panel())
    assert len(bag.outliers) > 1000
    assert len(ax.images) == 1
    assert 3 < len(stars(ax)) <= 40
    assert stars(ax).max(axis=1).min() > np.quantile(data, 0.99)
    assert max(ax.lines, key=lambda line: line.get_zorder()).get_xydata().tolist() == [bag.median.tolist()]


def test_the_matrix_marks_the_same_outliers_in_every_panel():
    frame = pd.DataFrame(shaped("normal", 300, 3), columns=FRAME.columns[:3]).assign(kind=["b", "a"] * 150)
    frame.iloc[4, 2], frame.iloc[6, 1] = 7, np.nan
    axes = plot.pairs(frame, by="kind", figure=FigureCanvasAgg(Figure(layout="constrained")).figure)
    pixels(axes[0, 0])
    outliers = frame[gpudepth.find_outliers(frame, by="kind").is_outlier].to_numpy()
    assert frame.iloc[4, 2] in outliers[:, 2]
    for i, j in [(1, 0), (0, 1), (2, 0), (1, 2)]:
        assert sorted(stars(axes[i, j]).tolist()) == sorted(outliers[:, [j, i]].tolist())
    bag = gpudepth.bagplot(frame[frame.kind == "a"][["wing", "tail"]]).bag
    assert axes[2, 0].patches[1].get_xy()[:-1].tolist() == bag.tolist()
    assert [ax.get_xlabel() for ax in axes[-1]] == ["wing", "mass", "tail"]
    assert "1 of 300 rows left out of some panels" in axes[0, 0].figure.get_supxlabel()


def test_a_matrix_of_some_columns_says_so():
    axes = plot.pairs(np.exp(shaped("normal", 40, 12)), columns=[11, 3], log=[3], figure=Figure())
    assert [ax.get_xscale() for ax in axes[-1]] == ["linear", "log"]
    assert axes[0, 0].figure.get_supxlabel().startswith("2 of 12 columns shown; outliers judged on all 12")


@pytest.mark.parametrize("figure", IN_THE_PLANE)
@pytest.mark.parametrize("n", [60, 21_000])
def test_a_transform_moves_all_that_is_drawn(figure, n):
    data = np.round(shaped("normal", n, 2), 1)
    data[0] = 12

    def drawn(shift):
        ax = panel(2, "constrained")
        figure(data + shift, ax=ax, transform=Affine2D().translate(*(500 - shift)) + ax.transData)
        assert 480 < ax.get_xlim()[0] < 500 < ax.get_xlim()[1] < 520
        ax.set(xlim=(495, 515), ylim=(495, 515))
        return np.frombuffer(pixels(ax), np.uint8)

    assert np.mean(drawn(np.zeros(2)) != drawn(np.array([64, -32]))) < 0.01


def test_under_a_transform_a_far_outlier_is_marked_where_it_is():
    ax = panel()
    plot.bagplot(np.vstack([VALUES[:, :2], [900, 800]]), ax=ax, transform=Affine2D().scale(2) + ax.transData)
    assert [900, 800] in stars(ax).tolist()
    assert ax.get_xlim()[1] > 1800


@pytest.mark.parametrize(("values", "log"), [(np.nan, False), (-1.0, True)])
def test_a_matrix_draws_round_a_column_that_has_no_place(values, log):
    figure = Figure()
    plot.pairs(FRAME.assign(tail=values), log=log, figure=figure)
    assert "90 of 90 rows left out of some panels" in figure.get_supxlabel()


@pytest.mark.parametrize("labels", [[2, 0, 1], [2019, 2020, 2021], [("u", "a"), ("u", "b"), ("v", "a")]])
def test_a_column_goes_by_its_label_before_its_number(labels):
    frame, (first, _, last) = pd.DataFrame(VALUES, columns=pd.Index(labels)), labels
    ax = plot.bagplot(frame, x=last, y=first, log=[first], ax=panel())
    corner = plot.pairs(frame, columns=[last, first], log=[first], figure=Figure())[1, 0]
    for own in (ax, corner):
        assert [own.get_xlabel(), own.get_ylabel()] == [str(last), str(first)]
        assert [own.get_xscale(), own.get_yscale()] == ["linear", "log"]
