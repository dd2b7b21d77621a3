import json
import sys
from pathlib import Path

import pytest

DIAMOND = "id,x,y\na,2,2\nb,2,-2\nc,,\nd,-2,2\ne,-2,-2\nf,1,0\ng,-1,0\nh,0,1\ni,0,-1\n"


@pytest.fixture(autouse=True)
def _files(run):
    Path("a.csv").write_text(DIAMOND.replace("c,,\n", ""))
    Path("gaps.csv").write_text(DIAMOND)
    Path("wide.csv").write_text("u,v,w\n1,2,3\n")


@pytest.mark.parametrize("command", ["contours", "contours --depth projection", "bagplot"])
@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("geojson", b'{"type": "FeatureCollection"')]
)
def test_the_name_of_the_output_chooses_its_format(run, command, kind, start):
    assert run(f"{command} a.csv -o out.{kind}")[0] == 0
    assert Path(f"out.{kind}").read_bytes().startswith(start)


def test_contours_at_given_levels(run):
    run("contours a.csv --at 1,0.25 -o out.geojson")
    features = json.loads(Path("out.geojson").read_text())["features"]
    assert [feature["properties"] for feature in features] == [
        {"depth": k / 8, "level": k, "exact": True} for k in (1, 2)
    ]


def test_bagplot_prints_the_outlying_rows_by_their_place_in_the_file(run):
    assert (
        run("bagplot gaps.csv --drop-missing")[1]
        == "row,id,x,y\n1,a,2.0,2.0\n2,b,2.0,-2.0\n4,d,-2.0,2.0\n5,e,-2.0,-2.0\n"
    )


def test_median_prints_the_point_and_its_depth(run):
    assert run("median a.csv -q") == (0, "x,y,depth,exact\n0.0,0.0,0.5,true\n", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *[
            (f"{command} wide.csv", "the numeric columns are u, v, w; choose two with --columns")
            for command in ("median", "bagplot", "contours -o out.png")
        ],
        ("contours a.csv -o out.gif", "must end in .png"),
        ("contours a.csv -o out.png --at 1.5", "a level must be"),
        ("bagplot a.csv -o out.png --factor 0", "factor must be"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(run, line, message):
    status, out, err = run(line)
    assert status == 1
    assert out == ""
    assert err.count("\n") == 1
    assert message in err
    assert list(Path().glob("*out*")) == []


@pytest.mark.parametrize(
    ("line", "package", "extra"),
    [("contours a.csv -o out.png", "matplotlib", "plot"), ("view a.csv", "moderngl", "gl")],
)
def test_a_missing_extra_is_named(run, monkeypatch, line, package, extra):
    for name in [name for name in sys.modules if name.startswith(("gpudepth.plot", "gpudepth.render"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, package, None)
    assert f'pip install ".[{extra}]"' in run(line)[2]
