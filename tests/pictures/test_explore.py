"""Explorations with no browser: what they select and give back, and what they send to one."""

import base64
import json
import re
import zlib

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import gpudepth
from gpudepth import InputError, explore, find_outliers, halfspace_depth
from gpudepth.notebook import page
from gpudepth.notebook.blocks import STEPS
from tests.samples import shaped

POINTS = shaped("normal", 150, 3)
POINTS[7] = [0.1, 0.1, 9]
CURVES = shaped("normal", 80, 30)
SQUARE = [[0, 0], [9, 0], [9, 9], [0, 9]]
IN_SQUARE = np.flatnonzero((POINTS[:, :2] > 0).all(axis=1))
RESULTS = ["depth", "score", "p_value", "is_outlier", "reason"]
FRAME = pd.DataFrame(POINTS, columns=list("abc")).assign(
    side=["r", "l"] * 75, day=pd.date_range("2024-01-01", periods=150, tz="Asia/Tokyo")
)


def page_parts(path):
    """The content and the rows."""
    texts = re.findall(r'type="text/plain">(.*?)</script>', path.read_text())
    return [json.loads(zlib.decompress(base64.b64decode(text))) for text in texts]


def table_of(block):
    return pd.DataFrame(dict(zip(block["header"], block["cells"], strict=True)))


def change(view, **state):
    """Sends a state as a browser does, and gives the answer."""
    view.widget._handle_custom_msg({"state": view.widget.answer["state"] | state}, [])
    assert "error" not in view.widget.answer
    return view.widget.answer


def outline_of(view, pair, steps):
    low, high = np.transpose(
        [view.widget.about["axes"][k]["limits"][view.widget.answer["state"]["isLog"]] for k in pair]
    )
    return low + np.array(steps) / STEPS * (high - low)


@pytest.mark.parametrize("wrap", [np.asarray, np.ndarray.tolist])
def test_the_selection_of_an_array_is_its_rows(wrap):
    view = explore(data := wrap(POINTS), columns=[2, 0])
    assert len(view.selection) == len(view.to_frame()) == 0
    view.select(SQUARE, columns=[0, 1])
    assert type(view.selection) is type(data)
    assert np.asarray(view.selection).tolist() == POINTS[IN_SQUARE].tolist()
    assert list(view.to_frame()) == ["row", "column 1", "column 2", "column 3", *RESULTS]


@pytest.mark.parametrize(
    ("data", "key"),
    [
        (FRAME, []),
        (FRAME.set_axis([0] * 150), ["row"]),
        (pl.from_pandas(FRAME), ["row"]),
        (pa.Table.from_pandas(FRAME), ["row"]),
    ],
)
def test_the_selection_of_a_frame_has_a_key_all_the_columns_the_depth_and_the_verdict(data, key):
    view = explore(data, by="side")
    view.select(SQUARE)
    assert type(view.selection) is type(data)
    chosen = view.selection if isinstance(data, pd.DataFrame) else view.selection.to_pandas()
    assert list(chosen) == [*FRAME, *key, *RESULTS]
    assert list(chosen.row if key else chosen.index) == IN_SQUARE.tolist()
    assert chosen.reason.tolist() == find_outliers(FRAME, by="side").reason[IN_SQUARE].tolist()
    assert (
        chosen.depth[chosen.side == "l"].tolist()
        == halfspace_depth(POINTS[1::2])[IN_SQUARE[IN_SQUARE % 2 == 1] // 2].tolist()
    )
    assert view.to_frame().day.tolist() == FRAME.day[IN_SQUARE].tolist()


def test_the_callers_columns_keep_their_names():
    view = explore(FRAME.rename(columns={"a": "depth", "b": "row"}))
    view.select(SQUARE)
    assert view.selection.depth.tolist() == view.to_frame().depth.tolist() == POINTS[IN_SQUARE, 0].tolist()
    assert view.to_frame().row_.tolist() == IN_SQUARE.tolist()
    assert view.selection.depth_.max() <= 0.5


def test_the_verdicts_are_those_of_find_outliers_whichever_pair_is_shown():
    frame = FRAME.assign(id=np.arange(150) ** 2, b=FRAME.b.mask(FRAME.index == 3))
    view, expected = explore(frame, by="side", columns=["a", "b"]), find_outliers(frame, by="side")
    pd.testing.assert_frame_equal(view.verdicts.to_frame(), expected.to_frame())
    for pair in ([0, 1], [2, 1], None):
        change(view, pair=pair)
        dots = table_of(view.widget.scene["dots"])
        assert sorted(dots.row[dots.is_outlier]) == np.flatnonzero(expected.is_outlier).tolist()
    assert 7 in dots.row[dots.is_outlier].tolist()
    assert {key: own["leftOut"] for key, own in view.widget.scene["panels"].items()} == {
        "0,1": "1 of 150 rows left out for gaps",
        "0,2": "",
        "1,2": "1 of 150 rows left out for gaps",
    }


def test_with_log_the_verdicts_and_the_contours_are_of_the_logarithms():
    view = explore(10**POINTS, log=True, columns=[0, 1], shares=[0.5])
    np.testing.assert_allclose(view.verdicts.score, find_outliers(POINTS).score, atol=1e-4)
    assert view.verdicts.reason[7].startswith("log10 column 3 is high")
    view.select(10.0 ** np.array(SQUARE))
    assert view.selected_rows.tolist() == IN_SQUARE.tolist()
    [rung] = view.widget.answer["contours"]["0,1"]
    region = gpudepth.central_region(POINTS[IN_SQUARE, :2], 0.5)
    np.testing.assert_allclose(outline_of(view, (0, 1), rung["outline"]), region.vertices, atol=1e-3)


@pytest.mark.parametrize(
    ("select", "is_selected"),
    [
        (lambda view: view.select_group("l"), FRAME.side == "l"),
        (lambda view: view.select_range("c", -1, 0), FRAME.c.between(-1, 0)),
        (lambda view: view.select_range("day", "2024-02-01"), FRAME.index >= 31),
        (lambda view: view.select_range("day", None, pd.Timestamp("2024-01-31 15:00Z")), FRAME.index <= 31),
        (
            lambda view: (view.select(SQUARE), change(view, hidden=[0])),
            FRAME.index.isin(IN_SQUARE) & (FRAME.side == "r"),
        ),
    ],
)
def test_a_selection_has_its_own_contours_in_every_panel(select, is_selected):
    view = explore(FRAME, by="side")
    assert not view.widget.answer["isActive"]
    select(view)
    assert view.selected_rows.tolist() == np.flatnonzero(is_selected).tolist()
    for key, (inner, _) in view.widget.answer["contours"].items():
        pair = list(map(int, key.split(",")))
        region = gpudepth.central_region(rows := POINTS[is_selected][:, pair], 0.5)
        np.testing.assert_allclose(outline_of(view, pair, inner["outline"]), region.vertices, atol=1e-3)
        assert inner["share"] == pytest.approx(region.contains(rows).mean(), abs=1e-5)
    assert len(view.widget.answer["contours"]) == 3


def test_a_callback_hears_of_each_new_selection():
    view, heard = explore(POINTS), []
    view.on_select(lambda own: heard.append(len(own.selection)))
    view.select(SQUARE)
    change(view, search="row")
    change(view, lasso=None)
    assert heard == [len(IN_SQUARE), 0]


def test_the_table_lists_the_oddest_and_is_searched_among_all_the_rows():
    view = explore(FRAME.assign(tag=[f"Bird {k}" for k in range(150)]).drop(columns="day"))
    assert view.widget.answer["table"]["names"][0] == "Bird 7"
    assert sorted(change(view, search="bird 14")["table"]["numbers"]) == [14, *range(140, 150)]


def test_a_zoom_brings_in_the_rows_that_a_density_stood_for():
    data = shaped("normal", 30_000, 2)
    view = explore(data, by=np.arange(30_000) < 40)
    assert [image is None for image in view.widget.scene["panels"]["0,1"]["cloud"]["images"]] == [False, True]
    assert set(range(40)) <= set(view.widget.scene["dots"]["numbers"])
    assert len(view.widget.scene["dots"]["numbers"]) <= 120
    change(view, zoom={"0,1": [1, 2, 1, 2]})
    assert set(np.flatnonzero(((data >= 1) & (data <= 2)).all(axis=1))) <= set(view.widget.scene["dots"]["numbers"])


def test_an_error_in_the_kernel_reaches_the_browser():
    view = explore(POINTS)
    view.widget._handle_custom_msg({"state": {"depth": "oja"}}, [])
    assert "oja" in view.widget.answer["error"]
    assert change(view, share=0.5)["state"]["depth"] == "halfspace"


@pytest.mark.parametrize(
    ("data", "options", "kind"),
    [
        (POINTS, {}, "points"),
        (np.where(POINTS > 2, np.nan, POINTS), {"nan_policy": "omit"}, "points"),
        (CURVES, {}, "curves"),
        (CURVES.reshape(80, 15, 2), {}, "curves"),
        (pd.DataFrame(CURVES[:, :12], columns=[f"{letter}ness" for letter in "abcdefghijkl"]), {}, "points"),
        (pd.DataFrame(CURVES[:, :6], columns=range(2000, 2006)), {}, "curves"),
        (pd.DataFrame(CURVES[:, :6]), {}, "points"),
    ],
)
def test_points_are_told_from_curves(data, options, kind):
    assert f" {kind};" in repr(explore(data, **options))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (POINTS[:, 0], {}, "2 or more columns"),
        (POINTS, {"columns": ["a", 1]}, "no column 'a'"),
        (POINTS, {"columns": [1, 1]}, "different columns"),
        (POINTS, {"labels": ["a"]}, "each of the 150 rows"),
        (POINTS, {"shares": [50]}, "at most 1"),
        (FRAME, {"log": "mass"}, "log must be True, False or name some of 'a', 'b', 'c'"),
        (np.where(POINTS > 8, np.inf, POINTS), {}, "infinity at row 7, column 2"),
        (np.where(POINTS > 8, np.nan, POINTS), {"nan_policy": "raise"}, "NaN at row 7"),
        (POINTS, {"kind": "points", "grid": [1, 2, 3]}, "grid has no use with points"),
        (CURVES, {"kind": "curves", "levels": 3}, "levels has no use with curves"),
        (CURVES.reshape(80, 5, 6), {"domain_ndim": 2}, "not images"),
    ],
)
def test_what_cannot_be_explored_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        explore(data, **options)


@pytest.mark.parametrize(
    "data",
    [
        *(shaped(kind, 30, 2) for kind in ("cauchy", "tied", "wild", "flat")),
        [[1, 2]],
        pd.DataFrame({"x": range(9), "y": range(3, 12), "code": ["1.5", "2.25", "3.0"] * 3}),
        [[1, np.nan, 3], [2, np.nan, 1], [np.nan, np.nan, np.nan]],
        np.ones((6, 12)),
        np.where(CURVES > 2, np.nan, CURVES),
        pd.DataFrame(
            {"a": pd.array([1, None, 3], "Int64"), "b": [True, False, True], "c": np.float32([0.1, np.nan, 2])}
        ),
    ],
)
def test_awkward_data_make_a_widget_and_a_page(data, tmp_path):
    view = explore(data)
    view.select(1e40 * np.array([[-1, -1], [1, -1], [0, 1]]))
    view.to_html(tmp_path / "a.html")
    assert sorted(page_parts(tmp_path / "a.html")[1]["numbers"]) == list(range(len(data)))
    json.dumps([view.widget.about, view.widget.scene, view.widget.answer], allow_nan=False)


def test_a_page_that_holds_a_part_has_the_outliers_and_the_small_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_BUDGET", 500_000)
    data, path = np.random.default_rng(0).standard_t(3, (25_000, 2)), tmp_path / "a.html"
    view = explore(data, by=np.arange(len(data)) < 40, labels=[f"{k:060} é" for k in range(len(data))])
    view.to_html(path)
    held = page_parts(path)[1]["numbers"]
    assert path.stat().st_size < len(page.script("page.js").encode()) + 560_000
    assert 1000 < len(set(held)) == len(held) < len(data)
    assert {*range(40), *np.flatnonzero(view.verdicts.is_outlier)} <= set(held)


def test_a_page_of_a_wide_table_has_the_contours_of_every_pair(tmp_path):
    data = shaped("normal", 40, 24)
    data[:, 0] = np.arange(40) % 3
    explore(data, kind="points").to_html(tmp_path / "a.html")
    content = page_parts(tmp_path / "a.html")[0]
    assert content["about"]["matrix"] == [1, 2, 3, 4, 5, 6]
    assert len(content["scenes"]["0 halfspace"]) == 24 * 23 // 2


def test_a_curve_is_shown_from_its_own_group():
    curves = xr.DataArray(CURVES.T.copy(), dims=("time", "member"), coords={"model": ("member", ["b", "a"] * 40)})
    curves[:, 1::2] += 100
    curves[7, 33] += 15
    view = explore(curves, by="model", dim="member")
    view.show(33)
    assert view.selection.values.tolist() == curves[:, [33]].values.tolist()
    assert view.selection.reason.item().startswith("above the others at 7")
    assert view.selection.reason.item() == view.verdicts.reason[33]
    assert np.argmax(view.widget.answer["shown"]["local"][0]) == 7


def test_brushing_curves_selects_them_with_their_scores():
    days = pd.Series(CURVES[:, :24].ravel(), pd.date_range("2024-01-01", periods=80 * 24, freq="h"))
    view = explore(gpudepth.cut_series(days, "1D"))
    view.select_curves([[4.999, 1], [5.001, 1], [5.001, 9], [4.999, 9]])
    rows = np.flatnonzero(CURVES[:, 5] > 1)
    assert view.selected_rows.tolist() == view.widget.answer["marks"]["numbers"] == rows.tolist()
    assert view.selection.starts.tolist() == view.to_frame().start.tolist() == days.index[24 * rows].tolist()
    assert view.to_frame().iloc[:, 2:26].to_numpy().tolist() == CURVES[rows, :24].tolist()
    assert view.to_frame().score.tolist() == view.verdicts.score[rows].tolist()


@pytest.mark.parametrize(
    ("frame", "options", "added"),
    [
        (FRAME.set_axis(range(1, 151)).assign(index="x"), {}, "index_"),
        (FRAME.rename_axis("a"), {}, "a_"),
        (FRAME.assign(name="x"), {"labels": range(150)}, "name_"),
        (FRAME.assign(group="x"), {"by": [0, 1] * 75}, "group_"),
        (FRAME, {"by": FRAME.a > 0}, "a_"),
        (FRAME, {"by": FRAME.side.where(FRAME.a > 0, "l")}, "side_"),
    ],
)
def test_what_an_export_adds_takes_no_name_from_the_callers_columns(frame, options, added):
    view = explore(frame, **options)
    view.select_range("a")
    exported = view.to_frame()
    assert set(exported) == {"row", added, *frame, *RESULTS}
    assert exported[list(frame)].equals(frame.reset_index(drop=True))


def test_a_saved_file_has_no_name_twice(tmp_path):
    explore(FRAME[list("aab")][:30]).to_html(tmp_path / "page.html")
    assert page_parts(tmp_path / "page.html")[1]["header"] == ["row", "a", "a_", "b", *RESULTS]


def test_a_selection_keeps_columns_that_have_levels():
    view = explore(pd.DataFrame(POINTS, columns=pd.MultiIndex.from_product([["u"], list("abc")])))
    view.select(SQUARE, columns=[("u", "a"), ("u", "b")])
    assert view.selection["u"].to_numpy().tolist() == POINTS[IN_SQUARE].tolist()
    assert view.selection["depth"].tolist() == halfspace_depth(POINTS)[IN_SQUARE].tolist()


def test_an_empty_column_takes_no_depth_away():
    view = explore(FRAME.assign(empty=np.nan))
    view.select(SQUARE)
    assert view.selection.depth.tolist() == halfspace_depth(POINTS)[IN_SQUARE].tolist()
