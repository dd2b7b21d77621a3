"""The commands that draw."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.pictures.test_explore import CURVES, POINTS, page_parts, table_of


@pytest.fixture
def groups(run):
    table = pd.DataFrame(POINTS[:, :2] + 50 * (np.arange(150)[:, None] % 2), columns=["x", "y"])
    table.iloc[0] = 50  # usual in the other group
    table.assign(site=np.arange(150) % 2).to_csv("a.csv", index=False)
    return run


def test_the_commands_take_each_group_by_itself(groups, tmp_path):
    assert "\n1,0,50" in groups("bagplot a.csv --by site -o a.svg -q")[1]
    assert groups("contours a.csv --by site --shares 0.5 -o a.geojson -q") == (0, "", "")
    found = [feature["properties"] for feature in json.loads((tmp_path / "a.geojson").read_text())["features"]]
    assert [own["group"] for own in found if 0.5 <= own["share"] < 0.58] == ["0", "1"]
    assert groups("view a.csv --by site -o a.html -q") == (0, "", "")
    assert [group["name"] for group in page_parts(tmp_path / "a.html")[0]["about"]["groups"]] == ["0", "1"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("contours a.csv --columns x,y --by place -o a.png", "--by place is no column"),
        ("contours a.csv --shares 0.5 --levels 3 -o a.png", "not two of them"),
        ("contours a.csv --columns x,y --log -o a.geojson", "curved"),
        ("view a.csv -o a.png", "must end in .html"),
        ("view a.csv --curves", "-o page.html"),
        ("view a.csv --curves --levels 3 -o a.html", "no use with curves"),
        ("view a.csv --curves --log -o a.html", "no use with curves"),
        ("curves a.csv --channel 1", "what --plot draws"),
        ("curves a.csv --channel 2 --plot a.png", "one or two of the channels"),
    ],
)
def test_a_command_refuses_an_option_that_it_would_ignore(groups, line, message):
    status, _, error = groups(line)
    assert status in (1, 2)
    assert message in error


def test_with_log_the_bagplot_prints_its_outliers_in_the_datas_units(run):
    pd.DataFrame([[0, 1], [1e-9, 1], *np.exp(POINTS[:, :2].clip(-2, 2))], columns=["x", "y"]).to_csv(
        "a.csv", index=False
    )
    _, table, notes = run("bagplot a.csv --log -o a.png -q")
    assert table == "row,x,y\n2,1e-09,1.0\n"
    assert "1 of 152 rows left out, as not above 0" in notes


@pytest.mark.parametrize("option", ["", "--drop-missing"])
def test_a_page_has_the_rows_of_the_file_and_the_verdicts_of_the_command(run, tmp_path, option):
    table = pd.DataFrame(POINTS.astype(np.float32), columns=list("abc")).assign(island=["Biscoe", "Dream"] * 75)
    table.iloc[3, 1] = np.nan
    table.to_parquet("a.parquet")
    assert run(f"view a.parquet {option} -o a.html -q")[0] == 0
    block = page_parts(tmp_path / "a.html")[1]
    held = table_of(block).set_index("row").sort_index()
    (table.dropna() if option else table).to_parquet("judged.parquet")
    expected = pd.read_csv(io.StringIO(run("outliers judged.parquet -q")[1]))
    assert block["names"] is None
    assert len(held) == (149 if option else 150)
    np.testing.assert_array_equal(held[list("abc")].astype(np.float32), table[list("abc")].iloc[held.index - 1])
    np.testing.assert_allclose(held.score, expected.score, rtol=1e-5)


def test_a_long_table_is_drawn_as_tracks_by_group_and_as_a_page(run, tmp_path):
    rows = [(f"s{k}", f"g{k % 2}", t, CURVES[k, t], CURVES[k + 40, t]) for k in range(40) for t in range(9)]
    pd.DataFrame(rows, columns=["storm", "basin", "hour", "lon", "lat"]).to_csv("a.csv", index=False)
    layout = "a.csv --id storm --time hour --value lon,lat --by basin -q"
    assert run(f"curves {layout} --channel lon,lat --plot a.svg")[0] == 0
    assert all(f"<!-- {text} -->" in (tmp_path / "a.svg").read_text() for text in ("lon", "lat", "g0", "g1"))
    assert run(f"view {layout} -o a.html")[0] == 0
    held = table_of(page_parts(tmp_path / "a.html")[1]).set_index("storm")
    assert held.loc["s3"].filter(like="lat ").tolist() == CURVES[43, :9].tolist()


def test_a_page_notes_ties_and_warns_of_no_depth_but_one_that_was_asked_for(run, tmp_path):
    wet = POINTS[:, 2].clip(1) - 1
    pd.DataFrame({"heat": POINTS[:, 0], "snow": wet * POINTS[:, 1], "rain": wet}).to_csv("a.csv", index=False)
    assert run("view a.csv -o a.html -q") == (0, "", "")
    [note] = page_parts(tmp_path / "a.html")[0]["scenes"]["0 halfspace"]["1,2"]["notes"]
    assert note.startswith(f"{np.mean(wet == 0):.0%} of the rows are at one point")
    assert run("view a.csv --depth projection -o a.html")[2].count("over half of column") == 1
