"""Explorations with no browser, the geometry behind them, and the commands that draw groups."""

import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.path import Path

import gpudepth
from gpudepth import InputError, explore
from gpudepth.location.problem import Problem
from gpudepth.regions import histograms
from gpudepth.regions.contour_set import ContourFinder
from gpudepth.regions.extent import is_in_view, most_left_out, view_extent
from gpudepth.scene.polygons import rows_inside
from tests.samples import shaped

POINTS = shaped("normal", 200, 3)
CURVES = shaped("normal", 80, 30)
SQUARE = [[0, 0], [9, 0], [9, 9], [0, 9]]
KINDS = ["normal", "cauchy", "tied", "wild", "flat"]


def page_data(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text(), re.DOTALL)[1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 4, 30, 3000])
def test_the_view_leaves_out_only_a_small_share(kind, n):
    data = shaped(kind, 3000, 2)[:n]
    assert np.count_nonzero(~is_in_view(data, view_extent(data))) <= most_left_out(n) <= max(1, n / 20)


def test_a_lasso_holds_the_rows_that_matplotlib_says():
    data = shaped("normal", 2000, 2)
    for outline in np.random.default_rng(1).normal(size=(20, 7, 2)):
        assert rows_inside(data, outline).tolist() == np.flatnonzero(Path(outline).contains_points(data)).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_contours_from_histograms_hold_the_exact_ones_closely(kind, offset, fast_backend):
    data = shaped(kind, 11_000, 2) + offset
    finder = ContourFinder(Problem.of(data, fast_backend))
    bands, size = finder.contours([200, 3000], method="approximate"), np.diff(np.reshape(finder.extent, (2, 2))).ravel()
    turns = np.linspace(0, 2 * np.pi, 50)
    directions = np.array([np.cos(turns), np.sin(turns)]) / size[:, None]
    for outline, region in zip(bands.outlines, gpudepth.depth_regions(data, [200, 3000]), strict=True):
        drawn, exact = (((vertices - offset) @ directions).max(axis=0) for vertices in (outline, region.vertices))
        assert -1e-6 < (drawn - exact).min() <= (drawn - exact).max() < 0.006
    excess = finder.depths_of(np.arange(300), "halfspace") - gpudepth.halfspace_depth(data, data[:300], method="exact")
    assert 0 <= excess.min() <= excess.mean() < 0.005


def test_a_change_of_levels_does_not_read_the_data_again(monkeypatch):
    finder = ContourFinder(Problem.of(shaped("normal", 11_000, 2), "auto"))
    finder.contours(4, method="approximate")
    monkeypatch.delattr(histograms, "side_counts")
    assert len(finder.contours(9, method="approximate").outlines) == 9


@pytest.mark.parametrize("wrap", [np.asarray, np.ndarray.tolist, pd.DataFrame, pl.DataFrame, xr.DataArray])
def test_the_selection_comes_in_the_callers_container(wrap):
    view = explore(data := wrap(POINTS), columns=[2, 0])
    assert len(view.selection) == 0
    view.select(SQUARE)
    assert type(view.selection) is type(data)
    assert np.asarray(view.selection).tolist() == POINTS[(POINTS[:, [2, 0]] > 0).all(axis=1)].tolist()


def test_text_columns_name_the_rows_and_the_groups():
    frame = pd.DataFrame(POINTS, columns=list("abc")).assign(id=[f"<{k}>" for k in range(200)], side=["l", "r"] * 100)
    view = explore(frame, by="side")
    texts = [text for trace in view.widget.children[1].data[-2:] for text in trace.hovertext]
    depth = gpudepth.halfspace_depth(POINTS[1::2, :2])[0]
    assert (len(texts), sum(text.startswith(f"&lt;1&gt;<br>depth {depth:.3g} in r<br>") for text in texts)) == (200, 1)
    view.select(SQUARE)
    assert list(view.selection.columns) == list(frame.columns)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (POINTS, "points"),
        (CURVES, "curves"),
        (CURVES.reshape(80, 15, 2), "curves"),
        (pd.DataFrame(CURVES[:, :12], columns=[f"{letter}ness" for letter in "abcdefghijkl"]), "points"),
        (pd.DataFrame(CURVES[:, :6], columns=range(2000, 2006)), "curves"),
        (pd.DataFrame(CURVES[:, :6]), "points"),
    ],
)
def test_points_are_told_from_curves(data, kind):
    assert f" {kind};" in repr(explore(data))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (POINTS[:, 0], {}, "2 or more columns"),
        (POINTS, {"columns": ["a", 1]}, "no column 'a'"),
        (POINTS, {"labels": ["a"]}, "each of the 200 rows"),
        (POINTS, {"kind": "points", "grid": [1, 2, 3]}, "grid has no use with points"),
        (CURVES, {"kind": "curves", "levels": 3}, "levels has no use with curves"),
        (CURVES.reshape(80, 5, 6), {"domain_ndim": 2}, "not images"),
    ],
)
def test_what_cannot_be_explored_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        explore(data, **options)


@pytest.mark.parametrize(
    "data", [shaped(kind, 60, 2) for kind in KINDS] + [[[1, 2]], np.ones((6, 12)), np.where(CURVES > 2, np.nan, CURVES)]
)
def test_awkward_data_make_a_widget_and_a_page(data, tmp_path):
    view = explore(data, **({"nan_policy": "omit"} if np.isnan(data).any() else {}))
    view.to_html(tmp_path / "a.html")
    assert page_data(tmp_path / "a.html")["total"] == len(data)
    assert len(view.widget.children[1].data) > 3


def test_a_curve_is_shown_from_its_own_group():
    curves = xr.DataArray(CURVES.T.copy(), dims=("time", "member"), coords={"model": ("member", ["a", "b"] * 40)})
    curves[:, 1::2] += 100
    curves[7, 33] += 15
    view = explore(curves, by="model", dim="member")
    figure = view.widget.children[1]
    view.show(33)
    assert view.selection.equals(curves[:, [33]])
    assert list(figure.data[-4].y) == curves[:, 33].values.tolist()
    assert re.match(r"row 33: depth .* in b; outlier: above the others at 7", figure.layout.annotations[0].text)


@pytest.mark.parametrize("shape", [(150_000, 2), (6000, 400)])
def test_a_page_stays_small_with_long_names_and_many_outliers(shape, tmp_path):
    data, path = np.random.default_rng(0).standard_t(1.5, shape), tmp_path / "a.html"
    explore(data, labels=[f"{k:060} é" for k in range(len(data))]).to_html(path)
    assert path.stat().st_size < 10**7
    assert len(set(page_data(path)["names"])) > 2000


@pytest.fixture
def groups(run):
    table = pd.DataFrame(POINTS[:, :2] + 50 * (np.arange(200)[:, None] % 2), columns=["x", "y"])
    table.iloc[0] = 50  # usual in the other group
    table.assign(site=np.arange(200) % 2).to_csv("a.csv", index=False)
    return run


def test_the_commands_take_each_group_by_itself(groups, tmp_path):
    assert "\n1,0,50" in groups("bagplot a.csv --by site -o a.svg -q")[1]
    assert groups("contours a.csv --by site --shares 0.5 -o a.geojson -q") == (0, "", "")
    found = [feature["properties"] for feature in json.loads((tmp_path / "a.geojson").read_text())["features"]]
    assert [(own["group"], 0.5 <= own["share"] < 0.56) for own in found] == [("0", True), ("1", True)]
    assert groups("view a.csv --by site -o a.html -q") == (0, "", "")
    assert page_data(tmp_path / "a.html")["groupNames"] == ["0", "1"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("contours a.csv --columns x,y --by place -o a.png", "--by place is no column"),
        ("contours a.csv --shares 0.5 --levels 3 -o a.png", "not two of them"),
        ("view a.csv -o a.png", "must end in .html"),
        ("view a.csv --curves", "-o page.html"),
        ("view a.csv --curves --levels 3 -o a.html", "no use with curves"),
        ("curves a.csv --channel 1", "what --plot draws"),
        ("curves a.csv --channel 2 --plot a.png", "one or two of the channels"),
    ],
)
def test_a_command_refuses_an_option_that_it_would_ignore(groups, line, message):
    status, _, error = groups(line)
    assert (status in (1, 2), message in error) == (True, True)


def test_a_long_table_is_drawn_as_tracks_by_group_and_as_a_page(run, tmp_path):
    rows = [(f"s{k}", f"g{k % 2}", t, CURVES[k, t], CURVES[k + 40, t]) for k in range(40) for t in range(9)]
    pd.DataFrame(rows, columns=["storm", "basin", "hour", "lon", "lat"]).to_csv("a.csv", index=False)
    layout = "a.csv --id storm --time hour --value lon,lat --by basin -q"
    assert run(f"curves {layout} --channel lon,lat --plot a.svg")[0] == 0
    assert all(f"<!-- {text} -->" in (tmp_path / "a.svg").read_text() for text in ("lon", "lat", "g0", "g1"))
    assert run(f"view {layout} -o a.html")[0] == 0
    assert page_data(tmp_path / "a.html")["channels"] == ["lon", "lat"]


@pytest.mark.parametrize("kind", ["normal", "cauchy", "tied", "sorted"])
def test_slabs_met_in_floats_are_those_met_exactly(kind):
    problem = Problem.of(shaped(kind, 300, 2) @ [[1, 0.9], [0, 0.01]], "auto")
    quick, exact = (ContourFinder(problem, is_sorted=flag).contours(8, depth="projection") for flag in (False, True))
    directions = np.random.default_rng(0).normal(size=(2, 200))
    assert len(exact.outlines) > 3
    for ours, theirs in zip(quick.outlines, exact.outlines, strict=True):
        np.testing.assert_allclose((ours @ directions).max(axis=0), (theirs @ directions).max(axis=0), atol=1e-7)


def test_a_warning_names_the_column_that_is_shown(run):
    pd.DataFrame({"heat": POINTS[:, 0], "wind": POINTS[:, 1], "rain": POINTS[:, 2].clip(1) - 1}).to_csv("a.csv")
    assert "over half of column 'rain'" in run("view a.csv -o a.html")[2]
