"""The notebook's widget and the page, worked with the mouse in a real browser."""

import re

import numpy as np
import pandas as pd
import pytest

from gpudepth import halfspace_depth
from tests.pictures.browser import PLOT, browser_tab, notebook_tab, run_cell

pytestmark = pytest.mark.slow

NAME = "<b>$x$</b> & </script>"
POINTS = f"""import gpudepth, numpy as np, pandas as pd
data = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000, 3)), columns=list("abc"))
data = data.rename(index={{7: {NAME!r}}})
data.iloc[7] = 6
view = gpudepth.explore(data)
view"""
CURVES = """curves = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)), [f"n{k}" for k in range(300)])
curves.iloc[5] += 9
curves.iloc[8, 20] = -12
view.widget.close()
view = gpudepth.explore(curves)
view"""
CHECK = """chosen = view.selection
print("got", type(chosen).__name__, *chosen.shape, chosen.iloc[:, 0].min().round(1))"""
MARKS = "_fullData.at(-2)"
CAPTION = f"{PLOT}._fullLayout.annotations[0].text"


def marks_within(tab, low, high):
    x, y = (np.array(tab.page.evaluate(f"Array.from({PLOT}.{MARKS}.{axis})")) for axis in "xy")
    return int(((x > low) & (x < high) & (y > low) & (y < high)).sum())


def click_on_scores(tab, row, name):
    place = tab.figure("_fullData.at(-5).customdata").index(row)
    tab.click(*(tab.figure(f"_fullData.at(-5).{axis}[{place}]") for axis in "xy"), name, "2")


def test_a_notebook_from_its_first_cell(tmp_path):
    with notebook_tab(tmp_path, [POINTS, CHECK, CURVES]) as tab:
        run_cell(tab, 0)
        tab.shows("200,000 points")
        tab.until("document.querySelectorAll('.scatterlayer .point').length > 3000")
        tab.hover(6, 6, NAME + "depth 5e-06")

        tab.drag("Lasso Select", [(0, 0), (2, 0), (2, 2), (0, 2)])
        tab.shows(" selected")
        run_cell(tab, 1)
        tab.shows("got DataFrame")
        count, width, least = re.search(r"got DataFrame (\d+) (\d+) (\S+)", tab.page.inner_text("body")).groups()
        assert (int(count), int(width), abs(float(least))) == (pytest.approx(200_000 * 0.4772**2, rel=0.05), 3, 0)

        assert marks_within(tab, -2, -1) < 100
        tab.drag("Zoom", [(-1, -1), (-2, -2)])
        tab.until(f"Math.max(...{PLOT}.{MARKS}.x) < -0.9")
        assert marks_within(tab, -2.1, -0.9) == 3000
        tab.page.locator(".widget-dropdown select").nth(1).select_option("c")
        tab.until(f"{PLOT}._fullLayout.yaxis.title.text == 'c'")
        tab.page.locator(".widget-dropdown select").nth(2).select_option("heatmap")
        tab.until(f"{PLOT}._fullData[0]?.type == 'heatmap' && document.querySelector('.heatmaplayer image')")

        run_cell(tab, 2)
        tab.shows("300 curves")
        tab.until(f"{PLOT}?._fullLayout?.annotations?.[0]?.text.startsWith('n')")
        tab.page.locator(".js-plotly-plot").scroll_into_view_if_needed()
        tab.click(20, -12, "n8")
        tab.until(f"/^n8: .*below the others at/.test({CAPTION})")
        click_on_scores(tab, 5, "n5")
        tab.until(f"/^n5: .*above the others from/.test({CAPTION})")
        run_cell(tab, 1)
        tab.shows("got DataFrame 1 40")
        assert "Warning" not in tab.page.inner_text("body")


def test_a_page_of_points(run, tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(9000, 3)).round(4), columns=list("abc"))
    data.iloc[7] = 6
    data.set_axis([NAME if k == 7 else f"p{k}" for k in range(9000)]).to_csv("a.csv", index_label="name")
    assert run("view a.csv -o a.html -q") == (0, "", "")
    with browser_tab((tmp_path / "a.html").as_uri()) as tab:
        tab.shows("9,000 points; exact halfspace depth")
        tab.hover(6, 6, NAME + "depth 0.000111")
        tab.drag("Lasso Select", [(0, 0), (2, 0), (2, 2), (0, 2)])
        with tab.page.expect_download() as saving:
            tab.page.get_by_text("Save them as CSV").click()
        saved = pd.read_csv(saving.value.path())
        assert len(saved) == pytest.approx(9000 * 0.4772**2, rel=0.1)
        expected = halfspace_depth(data[["a", "b"]])[saved.name.str[1:].astype(int)]
        np.testing.assert_allclose(saved.depth, expected, rtol=1e-5)

        before = marks_within(tab, 0, 1)
        tab.drag("Zoom", [(-0.1, -0.1), (1.1, 1.1)])
        tab.until(f"Math.min(...{PLOT}.{MARKS}.x) > -0.2")
        assert before < marks_within(tab, 0, 1) == ((data[["a", "b"]] > 0) & (data[["a", "b"]] < 1)).all(axis=1).sum()
        tab.page.select_option("[name=columns]", label="c against b")
        tab.page.select_option("[name=display]", "bagplot")
        tab.shows("Tukey median")
        assert tab.figure("_fullLayout.xaxis.title.text") == "b"


def test_a_page_of_curves(run, tmp_path):
    curves = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 40)), [f"n{k}" for k in range(300)])
    curves.iloc[5] += 9
    curves.iloc[8, 20] = -12
    curves.add_prefix("t").to_csv("a.csv", index_label="name")
    assert run("view a.csv -o a.html -q") == (0, "", "")
    with browser_tab((tmp_path / "a.html").as_uri()) as tab:
        tab.shows("300 curves")
        click_on_scores(tab, 5, "n5")
        tab.until(f"/^n5: .*above the others from/.test({CAPTION})")
        tab.click(20, -12, "n8")
        tab.until(f"/^n8: .*below the others at/.test({CAPTION})")
        assert tab.figure("data.at(-4).y") == pytest.approx(curves.iloc[8].tolist())
        assert tab.figure("data.at(-3).y")[20] == -12
