"""The hardware check, on a machine with no GPU."""

import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import time
import venv
from importlib import metadata
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from tests.hardware import timing
from tests.hardware.checks import checking
from tests.hardware.jobs import JOBS, Job
from tests.hardware.steps import ROOT, Report, Run, Step
from tests.hardware.summary import ratios

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the check is for Linux")

STAGES = ["prepare", "agree", "time", "tests", "sanitize"]
PACKAGES = ["numpy", "scipy", "click", "tqdm", "narwhals", "pytest", "cupy-cuda13x"]
TOOLKIT = ["nvidia-cuda-nvrtc", "nvidia-cuda-runtime"]


def run_check(out, *options, python=sys.executable, **how):
    command = [python, "-m", "tests.hardware", "--out", out, *options]
    done = subprocess.run(command, capture_output=True, text=True, **how)
    return done, {path.stem: json.loads(path.read_text()) for path in out.glob("*.json")}


@pytest.mark.parametrize(("options", "stages"), [([], STAGES), (["--stage", "time"], ["prepare", "time"])])
def test_with_no_gpu_it_fails_says_why_and_writes_its_json(tmp_path, options, stages):
    done, reports = run_check(tmp_path, *options, cwd=ROOT, env=os.environ | {"CUDA_VISIBLE_DEVICES": ""})
    assert done.returncode == 1
    assert {name: report["status"] for name, report in reports.items()} == dict.fromkeys(stages, "failed")
    assert "the cuda back end is not available" in reports["prepare"]["checks"]["gpu"]["reason"]
    assert "the cuda back end is not available" in done.stdout


def misbehave(how):
    """A step that passes one check, and then does as it is told in another."""
    with checking(f"before {how}"):
        pass
    with checking(how):
        if how == "hang":
            time.sleep(600)
        if how == "crash":
            os._exit(9)
        assert how == "pass", "the answer is wrong"


def report_in(folder, seconds):
    report = Report("trial", Run(folder, folder, [], None, is_simulated=False))
    report.begin(seconds)
    return report


def test_a_step_that_fails_or_crashes_keeps_its_earlier_checks_and_stops_no_other(tmp_path):
    report = report_in(tmp_path, 600)
    report.run([Step(how, "test_check.misbehave", (how,)) for how in ("crash", "fail", "pass")])
    written = json.loads((tmp_path / "trial.json").read_text())
    assert written["status"] == "failed"
    assert {name: check["status"] for name, check in written["checks"].items()} == {
        **{f"before {how}": "passed" for how in ("crash", "fail", "pass")},
        **{"crash": "unfinished", "crash: process": "failed", "fail": "failed", "pass": "passed"},
    }


def test_a_step_that_hangs_is_stopped_and_the_stage_does_not_pass(tmp_path):
    report = report_in(tmp_path, 0.5)
    report.run([Step(how, "test_check.misbehave", (how,)) for how in ("hang", "pass")])
    report.end()
    assert report.status == "unfinished"
    assert "stopped at its limit" in report.checks["hang: process"]["reason"]
    assert "no time was left" in report.checks["pass"]["reason"]


@pytest.mark.parametrize(("allowed", "rows"), [(10, 1), (100, 8), (300, 64)])
def test_a_call_is_timed_on_as_much_data_as_time_allows(monkeypatch, allowed, rows):
    """The clock stands still, and a row takes three seconds."""
    job, tell, lengths = Job("halfspace_depth", None, (64,), (), ()), Mock(), []
    monkeypatch.setattr(timing, "time", Mock(monotonic=lambda: 0))
    monkeypatch.setattr(timing, "seconds_of", lambda call, wait: call() or 3 * lengths[-1])
    list(timing.Timing(job, tell, allowed).sizes(lambda data: lambda: lengths.append(len(data))))
    assert max(lengths) == rows
    assert tell.call_args.kwargs["seconds"] == 3 * 64
    assert tell.call_args.kwargs["is_extrapolated"] == (rows < 64)


@pytest.mark.parametrize(("name", "factor"), [("halfspace", 1 + 1e-9), ("curves", 1.001), ("halfspace-auto", 1.2)])
def test_a_wrong_answer_does_not_pass(name, factor):
    depths = np.array([0.1, 0.2])
    JOBS[name].compare(depths, depths)
    for wrong in (factor * depths, np.array([0.1, np.nan])):
        with pytest.raises(AssertionError):
            JOBS[name].compare(wrong, depths)


@pytest.mark.parametrize(("operations", "floor"), [(0, 0.1), (400, 0.4)])
def test_the_floor_is_the_longest_of_the_times_that_the_ceilings_allow(operations, floor):
    checks = {
        "bandwidth": {"device": 1000, "upload": 100, "download": 50},
        "arithmetic": {"float32": 1000},
        "job: from device": {"seconds": 1, "input_bytes": 90, "output_bytes": 10, "operations": operations},
        "job: from host": {"seconds": 2.2},
        "job: cupy": {"seconds": 30},
        "job: torch": {"seconds": 8},
    }
    found = ratios({name: check | {"status": "passed"} for name, check in checks.items()}, "job")
    assert found["device_over_floor"] == pytest.approx(1 / floor)
    assert found["is_near_floor"] == (floor > 1 / 3)
    assert found["host_over_floor"] == pytest.approx(2)
    assert found["plain_over_ours"] == 8
    assert not found["beats_plain_code"]


def bare_python(folder):
    """Makes an environment with only the packages that the check needs, as links to those that are installed."""
    from tests.packaging.test_extras import installed_by  # it needs pandas

    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    for package in map(metadata.distribution, installed_by([*PACKAGES, *TOOLKIT])):
        for name in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(package.locate_file(name))
    return folder / "bin" / "python"


def bare_checkout(folder):
    """Copies the sources alone. The simulator's translated kernels are shared with the other tests."""
    for name in ("gpudepth", "kernels", "tests", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("compiled", "__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    (ROOT / "build").mkdir(exist_ok=True)
    (folder / "build").symlink_to(ROOT / "build")
    return folder


@pytest.mark.slow
@pytest.mark.xdist_group("simulator")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the simulator is for x86-64")
def test_every_stage_passes_on_the_simulator_with_only_the_listed_packages(tmp_path):
    sanitizer = tmp_path / "sanitizer"  # it drops its options, and runs the rest
    sanitizer.write_text('#!/bin/sh\nwhile [ "${1#--}" != "$1" ]; do shift; done\nexec "$@"\n')
    sanitizer.chmod(0o755)
    done, reports = run_check(
        tmp_path / "out",
        *["--simulate", "--sanitizer", sanitizer],
        python=bare_python(tmp_path / "python"),
        cwd=bare_checkout(tmp_path / "checkout"),
        env=os.environ | {"PYTHONPATH": ""},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "SIMULATED" in done.stdout
    assert {name: report["simulated"] for name, report in reports.items()} == dict.fromkeys(STAGES, True)
    assert len(list((tmp_path / "out").iterdir())) == len(STAGES) + 1

    checks = {name: check for report in reports.values() for name, check in report["checks"].items()}
    skipped = {name for name, check in checks.items() if check["status"] == "skipped"}
    assert skipped == {"contours", "torch", "data-depth", "tests/regions/test_bag.py"}
    assert checks["cpu kernels"]["was_built"]
    assert checks["tests/test_known_answers.py"]["cases"] == {"passed": 3}
    assert checks["selftest under racecheck"]["status"] == "passed"
    for name, job in JOBS.items():
        assert checks[f"{name}: cpu"]["agreed_with_gpu_at"] == list(job.toy)
        assert checks[f"{name}: kernels"]["kernels"]
        assert ("plain_over_ours" in checks[f"{name}: from device"]["ratios"]) == bool(job.plain)
