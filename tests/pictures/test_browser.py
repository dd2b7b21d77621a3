"""The notebook's widget and the page, worked with the mouse in a real browser."""

import numpy as np
import pandas as pd
import pytest

from gpudepth import explore, find_outliers, halfspace_depth
from gpudepth.notebook import page
from gpudepth.scene import palette
from tests.pictures.browser import PLOT, browser_tab, notebook_tab, run_cell

pytestmark = pytest.mark.slow

NAMES = ["<b>$x$</b> & </script>", "=1+1", "007", '"quoted", <img src=x onerror=alert(1)>']
POINTS = f"""import gpudepth, numpy as np, pandas as pd
data = pd.DataFrame(np.random.default_rng(0).normal(size=(30_000, 3)), columns=list("abc"))
data = data.rename(index={{7: {NAMES[0]!r}}})
data.iloc[7] = 6
data["day"] = pd.date_range("2020-01-01", periods=len(data), freq="h")
view = gpudepth.explore(data, labels=data.index)
view"""
CURVES = """curves = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)), [f"n{k}" for k in range(300)])
curves.iloc[5] += 9
curves.iloc[8, 20] = -12
view.widget.close()
view = gpudepth.explore(curves)
view"""
CHECK = """print("got", len(view.selection), "from", f"{view.selection.iloc[:, 0].min():.0f}".lstrip("-"))"""


def move_selection(tab, edge, start, end):
    """plotly moves a selection once a click on its edge has made it the active one."""
    tab.page.wait_for_timeout(400)
    if tab.figure("_fullLayout._activeSelectionIndex") != 0:
        tab.click(*edge)
    tab.drag(None, [start, end])


def test_a_notebook_from_its_first_cell(tmp_path):
    with notebook_tab(tmp_path, [POINTS, CHECK, CURVES]) as tab:
        run_cell(tab, 0)
        tab.shows("30,000 points")
        assert tab.listed()[0] == NAMES[0]
        tab.click(-3, 3)
        tab.until(f"{PLOT}._fullData.length == 1")
        assert tab.tip(6, 6).startswith(NAMES[0])

        assert not tab.has_colour(palette.SELECTED)
        tab.drag("Box Select", [(0, 0), (2, 2)])
        count = tab.selected()
        assert count == pytest.approx(30_000 * 0.4772**2, rel=0.05)
        assert tab.has_colour(palette.SELECTED)
        move_selection(tab, (0, 0.3), (1, 1), (2, 1))
        moved = tab.selected(count)
        assert moved == pytest.approx(30_000 * 0.4772 * 0.1573, rel=0.1)
        assert len(tab.saved()[1]) == moved
        run_cell(tab, 1)
        tab.shows(f"got {moved} from 1")

        tab.press("Clear the selection")
        tab.choose("range", "day")
        count = tab.selected(moved)
        assert count == pytest.approx(7500, rel=0.05)
        tab.part("[name=to]").fill("100")
        assert tab.selected(count) == pytest.approx(15_000, rel=0.05)
        tab.shows("contours hold")

        run_cell(tab, 2)
        tab.shows("300 curves")
        tab.part(".figure").scroll_into_view_if_needed()
        tab.drag("Box Select", [(19, -9), (21, -11)])
        assert tab.selected() == 1
        tab.click(20, -12)
        tab.shows("n8 is an outlier: below the others at 20")
        assert "Warning" not in tab.page.inner_text("body")


def test_a_page_of_points(run, tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 3)).round(4) + 9, columns=["a", "$b$ <i>", "c"])
    data.iloc[0] = 14
    data = data.assign(name=[*NAMES, *(f"p{k}" for k in range(4, 150))], side=["<u>", "r"] * 75)
    data.to_csv("a.csv", index=False)
    assert run("view a.csv --by side -o a.html -q") == (0, "", "")
    with browser_tab((tmp_path / "a.html").as_uri()) as tab:
        tab.shows("150 points")
        assert tab.part(".ytitle").text_content() == "$b$ <i>"
        assert tab.listed()[0] == tab.tip(14, 14).split("\n")[0] == NAMES[0]
        assert "among the outermost" in tab.tip(14, 14)
        saved = tab.saved(dtype={"name": str})[1]
        assert saved.name.tolist() == [NAMES[0], "'=1+1", *data.name[2:]]
        assert saved.row.tolist() == list(range(1, 151))
        assert saved[list(data)[:3]].equals(data.iloc[:, :3])
        assert saved.is_outlier.tolist() == find_outliers(data, by="side").is_outlier.tolist()
        np.testing.assert_allclose(saved.depth[1::2], halfspace_depth(data.iloc[1::2, :3]), rtol=1e-5)

        tab.drag("Lasso Select", [(9, 9), (13, 9), (13, 13), (9, 13)], "2")
        count = tab.selected()
        assert count == pytest.approx(((data.a > 9) & (data.c > 9)).sum() - 1, abs=2)
        tab.part("[name=search]").fill("P1")
        tab.shows("that match")
        assert all(name.startswith("p1") for name in tab.listed())
        tab.press("Clear the selection")
        tab.press("<u>")
        assert tab.selected(count) == 75

        tab.choose("x", "c")
        tab.part("[name=log]").check()
        tab.shows("they were judged on the values")
        assert tab.figure("_fullLayout.xaxis.title.text") == "c"
        assert "10" in tab.figure("_fullLayout.xaxis.ticktext")
        assert tab.tip(np.log10(14), np.log10(14)).startswith(NAMES[0])
        tab.press("Clear the selection")
        tab.part("[name='show r']").uncheck()
        tab.shows("Save all 75 rows")
        assert not tab.has_colour(palette.group_colours(2)[1])


def test_a_page_that_holds_a_part_says_so_everywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_BUDGET", 300_000)
    explore(np.random.default_rng(0).lognormal(size=(25_000, 2))).to_html(tmp_path / "a.html")
    with browser_tab((tmp_path / "a.html").as_uri()) as tab:
        tab.shows("of the 25,000 rows")
        assert tab.tip(1.2, 1.2) == "This contour holds 25% of all the rows"
        tab.drag("Box Select", [(0, 0), (2, 2)])
        count = tab.selected()
        tab.shows("selected that this page holds")
        name, saved = tab.saved()
        assert name == "selection-in-part.csv"
        assert len(saved) == count
        assert saved.coverage.str.endswith("of 25000 rows").all()
        move_selection(tab, (2, 0.3), (1, 1), (3, 1))
        assert tab.selected(count) < count
        tab.drag("Zoom", [(4, 4), (6, 6)])
        tab.until(f"{PLOT}._fullLayout.xaxis.range[0] > 3")
        tab.press("Reset the view")
        tab.until(f"{PLOT}._fullLayout.xaxis.range[0] < 0")


def test_a_page_of_curves(run, tmp_path):
    curves = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)), [f"n{k}" for k in range(300)])
    curves.iloc[5] += 9
    curves.iloc[8, 20] = -12
    curves.add_prefix("t").to_csv("a.csv", index_label="name")
    assert run("view a.csv -o a.html -q") == (0, "", "")
    with browser_tab((tmp_path / "a.html").as_uri()) as tab:
        tab.shows("300 curves")
        tab.click(20, -12)
        tab.shows("n8 is an outlier: below the others at")
        tab.drag("Box Select", [(19.4, -4), (19.6, -8)])  # between two grid points
        assert tab.selected() == 1
        [row] = tab.saved()[1].to_dict("records")
        assert [row["name"], row["t20"], row["is_outlier"]] == ["n8", -12, True]
        assert row["score"] == pytest.approx(find_outliers(curves, curves=True).score["n8"], rel=1e-5)

        (left, right), (bottom, top) = (tab.figure(f"_fullLayout.{axis}axis2.range") for axis in "xy")
        tab.drag("Box Select", [(left + 0.2, bottom + 0.2), (right - 0.1, top - 0.1)], "2")
        assert tab.selected(1) == 300
        assert tab.has_colour(palette.tint(palette.SELECTED, 0.97))
