import io

import numpy as np
import pandas as pd
import pytest

from gpudepth import bagplot, depth_regions, plot
from gpudepth.plot.axes import new_axes
from tests.samples import shaped


@pytest.mark.parametrize("figure", [plot.contours, plot.heatmap, plot.bagplot])
@pytest.mark.parametrize("data", [shaped("normal", 60, 2), shaped("tied", 60, 2), shaped("flat", 60, 2), [[1, 2]]])
def test_a_figure_draws_on_its_axes_and_labels_them(figure, data):
    ax = new_axes()
    assert figure(pd.DataFrame(data, columns=["cost $", "$a^{$"]), ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert ax.get_xlabel() == "cost $"
    assert ax.get_ylabel() == "$a^{$"
    assert ax.has_data()


def test_contours_are_the_regions():
    data = shaped("normal", 80, 2)
    drawn = plot.contours(data, [3, 0.25], ax=new_axes()).patches
    for patch, region in zip(drawn, depth_regions(data, [3, 20]), strict=True):
        assert patch.get_xy()[:-1].tolist() == region.vertices.tolist()


def test_a_bagplot_marks_and_names_its_outliers():
    data = np.vstack([shaped("normal", 50, 2).clip(-2, 2), [[30, 0]]])
    ax = bagplot(data).plot(new_axes(), labels=[f"row {i}" for i in range(51)])
    assert next(line for line in ax.lines if line.get_marker() == "*").get_xydata().tolist() == [[ax.get_xlim()[1], 0]]
    assert "1 outlier" in ax.get_legend_handles_labels()[1]
    assert [text.get_text() for text in ax.texts] == ["row 50"]
