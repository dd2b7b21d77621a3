import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpudepth
from gpudepth import functional_boxplot, functional_depth

EXAMPLE = Path(__file__).parents[2] / "examples" / "el-nino.csv"
CURVES = (np.random.default_rng(0).normal(size=(12, 8)) + 20).round(2)
CURVES[4] += 30
GRID = [0, 0.5, 1, 2, 3, 5, 8, 13]
NAMES = [f"c{k}" for k in range(12)]


def table(result):
    status, output, _ = result
    assert status == 0
    return pd.read_csv(io.StringIO(output), converters={"depth": lambda text: float(text or "nan")})


def long_table():
    frame = pd.DataFrame(CURVES, pd.Index(NAMES, name="unit"), pd.Index(GRID, name="t"))
    return frame.stack().rename("y").reset_index()


def test_the_strongest_el_ninos_are_flagged_and_drawn(run):
    found = table(run(f"curves {EXAMPLE} --plot a.png"))
    assert list(found) == ["YEAR", "depth", "outlier"]
    assert found.YEAR[found.outlier].tolist() == [1983, 1997, 1998]
    assert found.YEAR[table(run(f"curves {EXAMPLE} --outliers boxplot")).outlier].tolist() == [1997]
    assert found.depth.tolist() == functional_depth(pd.read_csv(EXAMPLE, index_col=0)).tolist()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("header", "options", "grid"),
    [
        (GRID, {"index": False}, GRID),
        (GRID, {"index": False, "sep": ";", "decimal": ","}, GRID),
        (GRID, {}, GRID),
        (GRID, {"index_label": "unit"}, GRID),
        (GRID[::-1], {"index": False}, GRID[::-1]),
        (pd.to_datetime("2020-01-01") + pd.to_timedelta(2 * np.array(GRID), "D"), {"index": False}, GRID),
        (list("abcdefgh"), {"index": False}, None),
        (GRID, {"index": False, "header": False}, None),
    ],
)
def test_a_numeric_header_is_the_grid(run, header, options, grid):
    pd.DataFrame(CURVES, columns=header).to_csv("a.csv", **options)
    found = table(run("curves a.csv --depth modified-band"))
    assert found.depth.tolist() == pytest.approx(functional_depth(CURVES, depth="modified-band", grid=grid), abs=1e-14)
    assert np.flatnonzero(found.outlier).tolist() == functional_boxplot(CURVES, grid=grid).outliers.tolist()


def test_rising_curves_are_not_taken_for_a_grid(run):
    heights = (70 + CURVES.cumsum(axis=1)).round(1)
    np.savetxt("bare.csv", heights, "%g", ",")
    np.savetxt("ages.csv", np.vstack([GRID, heights]), "%g", ",")
    assert table(run("curves bare.csv")).depth.tolist() == functional_depth(heights).tolist()
    assert table(run("curves ages.csv")).depth.tolist() == functional_depth(heights, grid=GRID).tolist()


def test_a_long_table_in_any_order_is_the_wide_one(run):
    long_table().sample(frac=1, random_state=0).assign(z=lambda rows: rows.y**2 % 3)[["y", "t", "z", "unit"]].to_csv(
        "a.csv"
    )
    found = table(run("curves a.csv --id unit --time t --value y --outliers directional")).set_index("unit").loc[NAMES]
    assert found.depth.tolist() == functional_depth(CURVES, grid=GRID).tolist()
    assert found.outlier["c4"]
    both = table(run("curves a.csv --id unit --time t --value y,z")).set_index("unit").loc[NAMES]
    assert both.depth.tolist() == functional_depth(np.dstack([CURVES, CURVES**2 % 3]), grid=GRID).tolist()


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d %H:%M", "%Y-%m-%dT%H:%MZ"])
def test_times_may_be_dates(run, form):
    days = pd.to_datetime("2020-01-01") + pd.to_timedelta(2 * long_table().t, "D")
    long_table().assign(t=days.dt.strftime(form)).to_csv("a.csv", index=False)
    found = table(run("curves a.csv --id UNIT --time t --value y"))
    assert found.depth.tolist() == functional_depth(CURVES, grid=GRID).tolist()


def test_missing_values_are_named_omitted_or_dropped(run):
    gappy = CURVES.copy()
    gappy[2, 3] = np.nan
    pd.DataFrame(gappy, NAMES, GRID).to_csv("wide.csv")
    long_table().drop(index=19).to_csv("long.csv", index=False)
    for source, place in [
        ("wide.csv", "row 3 (line 4), column '2.0'"),
        ("long.csv --id unit --time t --value y", "curve 'c2' has no value at t 2;"),
    ]:
        status, output, errors = run(f"curves {source}")
        assert status == 1
        assert output == ""
        assert place in errors
        assert "--omit-missing" in errors
        omitted, dropped = (table(run(f"curves {source} --{how}-missing")).depth for how in ("omit", "drop"))
        assert omitted.tolist() == functional_depth(gappy, grid=GRID, nan_policy="omit").tolist()
        assert np.flatnonzero(dropped.isna()).tolist() == [2]


def test_an_array_may_hold_curves_or_images(run):
    np.save("a.npy", CURVES.reshape(12, 2, 4))
    assert table(run("curves a.npy --domain-ndim 2")).depth.tolist() == functional_depth(CURVES).tolist()
    assert table(run("curves a.npy")).depth.tolist() == functional_depth(CURVES.reshape(12, 2, 4)).tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("u,t,y\na,1,2\na,1.0,3\n", "--id u --time t --value y", "row 2: curve 'a' has a second value at t 1;"),
        ("u,t,y\na,1,2\na,noon,3\n", "--id u --time t --value y", "row 2, column 't': 'noon' is not a number"),
        ("u,t,y\na,2020-01-01,2\na,2020-13-01,3\n", "--id u --time t --value y", "row 2, column 't'"),
        ("u,t,y\na,1/2/2020,2\na,1/3/2020,3\n", "--id u --time t --value y", "day or the month first"),
        ("u,1,two,3,4\na,1,2,3,4\nb,2,3,4,5\n", "", "header, which holds the grid, 'two' is not a number"),
        ("u,t,y\na,1,2\n,2,3\n", "--id u --time t --value y", "row 2, column 'u'"),
        ("u,t,y\na,1,2\n", "--value y", "needs --id"),
        ("u,t,y\na,1,2\n", "--id u --time x --value y", "no column 'x'"),
        ("u,1,2,2\na,1,2,3\nb,2,3,4\n", "--header", "grid point 2 twice"),
        ("a,b\n1,2\n", "", "a.csv: it holds one curve"),
        ("name,a\nu,1\nv,2\n", "", "its curves have one grid point"),
        ("a,b\n1,2\n", "--plot a.gif", "must end in"),
    ],
)
def test_bad_input_gets_one_line(run, text, options, message):
    Path("a.csv").write_text(text)
    status, output, errors = run(f"curves a.csv -q -o out.csv {options}")
    assert status > 0
    assert output == ""
    assert not Path("out.csv").exists()
    assert message in errors
    assert errors.count("\n") == 1


def write_tracks():
    """Each starts a month after the last, and is longer. The last lies far off."""
    rng, parts = np.random.default_rng(0), []
    for k in range(10):
        times = pd.date_range(f"2020-{k + 1}-01", periods=8 + k // 2, freq="6h")
        lon, lat = np.arange(len(times)) + rng.normal(0, 0.5, (2, len(times))) + 60 * (k == 9)
        parts.append(pd.DataFrame({"storm": f"T{k}", "time": times, "lon": lon, "lat": lat}))
    pd.concat(parts).to_csv("tracks.csv", index=False)
    return parts


@pytest.mark.parametrize("options", ["", "--omit-missing", "--align none"])
def test_curves_that_share_no_time_are_refused_with_the_option_that_helps(run, options):
    write_tracks()
    status, _, err = run(f"curves tracks.csv --id storm --time time --value lon,lat {options}")
    assert status == 1
    assert "curve 'T0'" in err
    assert "--align start" in err


@pytest.mark.parametrize("align", ["start", "span"])
def test_tracks_are_aligned_and_drawn(run, align):
    parts = write_tracks()
    line = f"curves tracks.csv --id storm --time time --value lon,lat --align {align} --depth projection"
    status, out, _ = run(f"{line} --outliers combined --plot tracks.png")
    curves = gpudepth.resample_curves(
        [part.time for part in parts], [part[["lon", "lat"]] for part in parts], align=align
    )
    found = pd.read_csv(io.StringIO(out))
    expected = gpudepth.functional_depth(curves.values, grid=curves.grid, nan_policy="omit", depth="projection")
    np.testing.assert_allclose(found.depth, expected)
    assert status == 0
    assert found.depth.argmin() == 9
    assert "level" in found.kinds[9]
    assert Path("tracks.png").exists()
