import io
import pathlib
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

from gpudepth import InputError, functional_boxplot, functional_outliers, plot
from gpudepth.plot.axes import new_axes

FIGURES = [plot.functional_boxplot, plot.curves, plot.outlier_map, plot.local_outlyingness]


def waves(n, points=30, outliers=0):
    curves = np.sin(np.arange(points) / 5) + np.random.default_rng(0).uniform(size=(n, 1)) * np.linspace(1, 2, points)
    curves[:outliers] += 50
    return curves


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("curves", [waves(20), waves(20, outliers=1), np.ones((5, 4)), np.ones((2, 2)), waves(8, 5000)])
def test_each_figure_draws_on_the_axes_given(figure, curves):
    ax = new_axes()
    assert figure(curves, ax=ax) is ax
    drawn(ax)
    assert ax.has_data()


@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_legend_counts_the_outliers_and_names_stay_text(count):
    frame = pd.DataFrame(waves(30, outliers=count), [f"${k}^{{$" for k in range(30)], [f"${k}^{{$" for k in range(30)])
    for found in (functional_boxplot(frame), functional_outliers(frame, method="magnitude-shape")):
        ax = found.plot(new_axes())
        assert [entry for entry in drawn(ax) if "outlier" in entry] == [[], ["1 outlier"], ["2 outliers"]][count]
        assert sorted(text.get_text() for text in ax.texts) == list(frame.index[:count])


def test_of_very_many_curves_few_are_drawn():
    curves = waves(20_000, outliers=900)
    ax = plot.functional_boxplot(curves, factor=1.5, ax=new_axes())
    assert "900 outliers (300 drawn)" in drawn(ax)
    assert len(plot.curves(curves, ax=new_axes()).collections[-1].get_segments()) == 300
    assert plot.local_outlyingness(curves, ax=new_axes()).collections[0].get_array().shape == (150, 30)


def test_the_heat_map_names_each_outlier_legibly_though_it_cannot_name_every_row():
    found = functional_outliers(waves(100, outliers=4))
    drawn(ax := plot.local_outlyingness(found, ax=new_axes()))
    names = ax.get_yticklabels()
    assert sorted(name.get_text() for name in names[:4]) == list("0123")
    boxes = [name.get_window_extent() for name in names]
    assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))


def test_the_names_keep_clear_of_the_outlying_curves():
    years = pd.read_csv(pathlib.Path(__file__).parents[2] / "examples" / "el-nino.csv", index_col="YEAR")
    ax = plot.functional_boxplot(years, ax=new_axes())
    ax.figure.draw_without_rendering()
    assert len(ax.texts) == 3
    for vertices in ax.collections[-2].get_segments():
        line = Path(ax.transData.transform(vertices))
        assert not any(line.intersects_bbox(name.get_window_extent(), filled=False) for name in ax.texts)


def test_a_thinned_curve_keeps_its_spike():
    curves = waves(9, 50_000)
    curves[np.argmax(curves[:, 0]), 31_234] = 77
    line = plot.functional_boxplot(curves, ax=(ax := new_axes())).collections[-2].get_segments()[0]
    assert len(line) == 2000
    assert line[:, 1].max() == 77
    assert ax.collections[-1].get_offsets()[0, 1] == 77  # the mark of where it is farthest out


def test_an_image_shows_where_it_is_outlying():
    images = np.random.default_rng(0).normal(size=(30, 6, 8))
    images[4, 2, 5] = 90
    ax = plot.local_outlyingness(images, ax=new_axes(), domain_ndim=2)
    assert ax.get_title() == "4"
    assert ax.collections[0].get_array().argmax() == 2 * 8 + 5
    with pytest.raises(InputError, match="not surfaces"):
        plot.curves(images, ax=new_axes(), domain_ndim=2)
