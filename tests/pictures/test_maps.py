"""Figures of fields: their coordinates, and a caller's transform."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

import gpudepth
from gpudepth.errors import InputError
from tests.ensembles import forecast, ocean

Z = forecast().z.isel(time=0, level=0)[3:]
SEA = ocean()
FIGURES = {
    "boxplot": lambda fields: gpudepth.functional_boxplot(fields, nan_policy="omit"),
    "contours": lambda fields: gpudepth.contour_boxplot(fields, level=float(fields.median()), nan_policy="omit"),
}


def drawn(ax):
    """Returns the vertices of all the contours, in the coordinates of the axes."""
    sets = [own for own in ax.collections if isinstance(own, ContourSet)]
    return np.vstack(
        [(own.get_transform() - ax.transData).transform(p.vertices) for own in sets for p in own.get_paths()]
    )


def test_the_map_of_a_boxplot_has_its_median_and_its_spread():
    box = gpudepth.functional_boxplot(Z)
    ax = box.plot(Figure().subplots())
    spread, median = (own for own in ax.collections if isinstance(own, ContourSet))
    assert spread.zmax == np.ptp(box.central.values, axis=0).max()
    assert median.zmax == box.median.max()
    assert spread.colorbar.ax.get_ylabel() == "width of the central band\nof z (m**2 s**-2)"
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert entries == [f"median (member {Z.number[box.median_row].item()})", "1 outlier (6)"]


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("fields", [SEA, SEA.T, Z, Z.T], ids=["curved", "curved and turned", "plain", "turned"])
def test_fields_are_drawn_at_their_longitudes_and_latitudes(figure, fields):
    ax = FIGURES[figure](fields).plot(Figure().subplots())
    assert [ax.get_xlabel(), ax.get_ylabel()] == ["lon", "lat"]
    for points, coordinate in zip(drawn(ax).round(9).T, (fields.lon, fields.lat), strict=True):
        assert coordinate.min() <= points.min() < coordinate.mean() < points.max() <= coordinate.max()


@pytest.mark.parametrize("figure", FIGURES)
def test_a_transform_is_passed_on_and_a_globe_has_no_slit(figure):
    ax = Figure().subplots()
    FIGURES[figure](Z).plot(ax, transform=Affine2D().translate(1000, 0) + ax.transData)
    assert np.allclose(np.percentile(drawn(ax)[:, 0], [0, 100]), [1000, 1360])
    assert ax.get_xlim()[0] > 900


def test_a_grid_across_the_date_line_is_not_torn():
    moved = SEA.assign_coords(lon=(SEA.lon + 15) % 360 - 180)
    assert np.ptp(drawn(FIGURES["boxplot"](moved).plot(Figure().subplots()))[:, 0]) < 40


def test_a_layer_or_a_channel_is_chosen():
    cube = forecast().isel(time=0)
    ax = gpudepth.plot.functional_boxplot(cube, ax=Figure().subplots(), channel="t", layer=1)
    assert ax.collections[0].colorbar.ax.get_ylabel().endswith("of t (K)")
    with pytest.raises(InputError, match="no use with fields"):
        gpudepth.plot.functional_boxplot(Z, ax=ax, fence=True)


@pytest.mark.parametrize("options", ["", "--depth inclusion --level 13"])
def test_the_command_draws_maps(run, options):
    SEA.to_netcdf("sea.nc")
    assert run(f"curves sea.nc --omit-missing --plot map.svg {options}")[0] == 0
    assert "<!-- lon -->" in Path("map.svg").read_text()
