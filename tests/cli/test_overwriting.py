"""An output never replaces an input, and replaces other data only if it is told to."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

RANDOM = np.random.default_rng(0)
RUNS = [f"runs/run{k}.csv" for k in range(6)]


@pytest.fixture(autouse=True)
def inputs(run):
    Path("runs").mkdir()
    for name in RUNS:
        pd.DataFrame({"time": range(10), "v": RANDOM.normal(size=10).round(2)}).to_csv(name, index=False)
    pd.DataFrame(RANDOM.normal(size=(20, 2)).round(2), columns=["x", "y"]).to_csv("points.csv", index=False)
    Path("new.csv").write_text("x,y\n0.1,0.2\n0.3,0.1\n0.5,0.5\n")
    Path("link.csv").symlink_to("points.csv")
    os.link(RUNS[1], "twin.csv")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "curves runs/*.csv -o runs/run1.csv",
        "curves runs/*.csv -o twin.csv",
        "curves runs -o twin.csv",
        "curves runs/run0.csv runs/run2.csv --against runs/run?.csv -o runs/run5.csv",
        "depth - -o points.csv",
        "depth link.csv -o points.csv",
        "depth points.csv -o link.csv",
        "depth new.csv --points points.csv -o ./runs/../points.csv",
        "depth simplecache::file://{here}/points.csv -o points.csv",
        "bagplot - --outliers points.csv",
        "fit - --y y -o link.csv",
    ],
)
def test_an_input_is_never_replaced(run, monkeypatch, line):
    before = contents()
    with Path("points.csv").open() as source:
        monkeypatch.setattr(sys, "stdin", source)
        status, _, err = run(line.format(here=Path.cwd()) + " --overwrite")
    assert status == 1
    assert "would replace the input" in err
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("run.csv", "time,v\n0,1.5\n1,2.5\n"),
        ("wells.csv", "well,depth\na,12.5\nb,0.5\n"),
        ("soil.csv", "sample,depth\na,0.1\nb,0.25\nc,0.5\n"),
        ("checked.csv", "name,depth,outlier,my note\na,0.3333333333333333,false,fine\n"),
        ("casts.csv", "cast,depth,outlier\na,35.5,false\n"),
        ("notes.txt", "no line ending"),
        ("table.json", '[{"well": "a", "depth": 12.5}]\n'),
        ("table.parquet", "not even Parquet"),
        ("table.csv.gz", "not even gzip"),
    ],
)
def test_other_data_are_replaced_only_with_overwrite(run, name, text):
    Path(name).write_text(text)
    status, _, err = run(f"depth points.csv -o {name}")
    assert status == 1
    assert "--overwrite" in err
    assert Path(name).read_text() == text
    assert run(f"depth points.csv -o {name} --overwrite")[0] == 0
    assert Path(name).read_bytes() != text.encode()


def test_a_users_shapes_are_data_too(run):
    shapes = {"type": "FeatureCollection", "features": [{"type": "Feature", "properties": {"name": "field"}}]}
    Path("fields.geojson").write_text(json.dumps(shapes))
    assert run("contours points.csv -o fields.geojson")[0] == 1
    assert run("bagplot points.csv -o fields.geojson --overwrite")[0] == 0
    assert run("contours points.csv -o fields.geojson")[0] == 0
    assert run("bagplot points.csv -o fields.geojson")[0] == 0


@pytest.mark.parametrize("ending", ["csv", "tsv.gz", "json", "parquet", "txt"])
@pytest.mark.parametrize(
    "line", ["depth points.csv", "depth points.csv --depth projection", "curves runs", "fit points.csv --y y"]
)
def test_an_earlier_result_is_replaced_and_so_is_a_copy_of_one(run, line, ending):
    Path(f"result.{ending}").touch()
    assert run(f"{line} -o result.{ending}")[0] == 0
    shutil.copyfile(f"result.{ending}", f"copy.{ending}")
    for name in ("result", "copy"):
        assert run(f"depth new.csv -o {name}.{ending}")[0] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="results are marked on Linux alone")
@pytest.mark.parametrize("line", ["depth points.csv --points new.csv -o", "bagplot points.csv --factor 1 --outliers"])
def test_a_result_that_could_be_anyones_is_known_by_its_mark_until_it_is_edited(run, line):
    assert run(f"{line} result.csv")[0] == 0
    assert run(f"{line} result.csv")[0] == 0
    with Path("result.csv").open("a") as file:
        file.write("0.75\n")
    assert run(f"{line} result.csv")[0] == 1
