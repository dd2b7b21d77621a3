import csv
import io
import os
import signal
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from gpudepth import halfspace_depth, projection_depth
from gpudepth.files.output import atomic
from tests.samples import shaped

WEATHER = Path(__file__).parents[2] / "examples" / "seattle-weather.csv"
SQUARE = 'name,x,y\n"a, b",0,0\nb,2,0\nc,2,2\nd,0,2\ne,1,1\n'


@pytest.mark.parametrize(("name", "depth"), [("halfspace", halfspace_depth), ("projection", projection_depth)])
def test_a_real_file_gets_the_depths_of_the_function(run, name, depth):
    Path("weather.csv").write_bytes(WEATHER.read_bytes())
    status, out, err = run(f"depth weather.csv --depth {name} --backend cpu")
    frame, found = pd.read_csv(WEATHER), pd.read_csv(io.StringIO(out), converters={"depth": float})
    assert status == 0
    assert found.equals(frame[["date", "weather"]].assign(depth=depth(frame.select_dtypes("number"))))
    for told in (
        "columns: precipitation, temp_max, temp_min, wind",
        "method: refined",
        "back end: cpu",
    ):
        assert told in err
    assert "\r" not in err  # standard error is no terminal, so it gets no frames of the progress bar


@pytest.mark.parametrize("points", ["y,x,z\n1,1,7\n0,2,7\n", "1,1\n2,0\n"])
def test_points_are_matched_by_name_or_by_position(run, points):
    Path("a.csv").write_text(SQUARE)
    Path("b.csv").write_text(points)
    assert run("depth a.csv --points b.csv -q")[:2] == (0, "depth\n0.6\n0.2\n")


def test_npy_goes_in_and_a_file_comes_out(run):
    np.save("a.npy", shaped("normal", 20, 3))
    assert run("depth a.npy --columns 1,3 -o out.csv -q") == (0, "", "")
    assert np.loadtxt("out.csv", skiprows=1).tolist() == halfspace_depth(np.load("a.npy")[:, ::2]).tolist()


def test_dropped_rows_keep_their_place(run):
    Path("a.csv").write_text(SQUARE.replace("b,2,0", "b,,0"))
    status, out, err = run("depth a.csv --drop-missing -q")
    assert status == 0
    assert list(csv.reader(io.StringIO(out)))[1:4] == [["a, b", "0.25"], ["b", ""], ["c", "0.25"]]
    assert "1 of 5 rows" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bad.csv", "bad.csv: row 3 (line 4), column 'y': 'two' is not a number"),
        ("a.csv --points bad.csv", "bad.csv: row 3"),
        ("none.csv", "none.csv: No such file"),
        (". -o -", "Is a directory"),
        ("a.csv --columns x,z", "no column 'z'; the columns are name, x, y"),
        ("a.csv --columns name", "column 'name': 'a, b' is not a number"),
        ("a.csv --depth spatial --method random -q", "a.csv: method must be"),
        ("a.csv --backend gpu", "backend must be"),
        ("a.csv --backend cuda:99", "not available"),
        ("a.csv --method best", "--method"),
        ("a.csv -o no/out.csv", "does not exist"),
        ("a.csv -o a.csv", "would replace the input"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output_alone(run, line, message):
    files = {"a.csv": SQUARE, "bad.csv": SQUARE.replace("2,2", "2,two"), "out.csv": "depth\n0.3333333333333333\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    status, out, err = run(f"depth -o out.csv {line}")
    assert status > 0
    assert out == ""
    assert err.count("\n") == 1
    assert message in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_a_failed_write_leaves_nothing_behind(run, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    Path("a.csv").write_text(SQUARE)
    monkeypatch.setattr(atomic.os, "fsync", fail)
    assert run("depth a.csv -o out.csv -q") == (
        1,
        "",
        "gpudepth: error: out.csv: cannot be written: No space left on device\n",
    )
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


def test_standard_input_and_a_closed_pipe():
    reader, writer = os.pipe()
    command = [sys.executable, "-m", "gpudepth", "depth", "-", "-q"]
    assert subprocess.run(command, input=SQUARE, capture_output=True, text=True).stdout.endswith("e,0.6\n")
    os.close(reader)
    assert subprocess.run(command, input=SQUARE, stdout=writer, stderr=subprocess.PIPE, text=True).stderr == ""
    os.close(writer)


def test_ctrl_c_ends_a_long_job_with_no_output(tmp_path):
    np.save(tmp_path / "a.npy", shaped("normal", 1_000_000, 2))
    command = [sys.executable, "-m", "gpudepth", "depth", "a.npy", "--method", "exact", "-o", "out.csv"]
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as job:
        os.close(terminal)  # so that reading fails, and does not hang, if the job dies
        while os.read(screen, 1) != b"%":  # the progress bar, which a terminal gets
            pass
        job.send_signal(signal.SIGINT)
    assert b"Traceback" not in os.read(screen, 2**16)
    os.close(screen)
    assert job.returncode == 130
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("columns", "is_tied", "options", "depth"),
    [
        (3, False, "", "halfspace"),
        (10, False, "", "projection"),
        (10, False, "--depth halfspace", "halfspace"),
        (10, True, "", "spatial"),
    ],
)
def test_a_depth_that_can_rank_is_taken_if_none_is_named(run, columns, is_tied, options, depth):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(120, columns)).round(2)).add_prefix("v")
    table.assign(v0=table.v0.clip(0.5) if is_tied else table.v0).to_csv("t.csv", index=False)
    status, out, err = run(f"depth t.csv -q {options}")
    assert status == 0
    assert out == run(f"depth t.csv --depth {depth}")[1]
    assert (f"so {depth} depth is taken" in err) == (depth != "halfspace")
    assert run(f"batch depth t.csv out.zarr --shard 0/1 {options}")[0] == 0
    assert zarr.open_group("out.zarr")["depth"][:] == pytest.approx(pd.read_csv(io.StringIO(out)).depth, abs=1e-6)
