"""Every function, command and figure gives the verdicts of `find_outliers`, unless a rule or a depth is named."""

import io
import json
import pickle
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth
from gpudepth.batch import job
from gpudepth.learn import DepthOutlierDetector

YEARS = pd.read_csv(Path(__file__).parents[2] / "examples" / "el-nino.csv", index_col=0)


def planted(shape):
    """Curve 3 has a spike, and curve 8 stands still."""
    curves = np.random.default_rng(0).normal(size=(40, *shape))
    curves[3, 5], curves[8] = 60, 0.25
    return curves


def test_the_figure_the_page_and_the_functions_give_one_answer():
    verdicts, found, box = (
        gpudepth.find_outliers(YEARS, curves=True),
        gpudepth.functional_outliers(YEARS),
        gpudepth.functional_boxplot(YEARS),
    )
    page = gpudepth.explore(YEARS)._curves
    for rows in (verdicts.is_outlier, found.outliers, found.scores > found.cutoff, box.outliers, page.is_outlier):
        assert YEARS.index[rows].tolist() == [1983, 1997, 1998]
    assert list(found.kinds) == list(page.findings["reason"]) == list(verdicts.reason)
    assert box.whiskers[1].tolist() == YEARS[~verdicts.is_outlier].max().tolist()


@pytest.mark.parametrize("named", [{"factor": 1.5}, {"depth": "modified-band"}])
def test_a_factor_or_a_depth_gives_the_published_boxplot(named):
    assert YEARS.index[gpudepth.functional_boxplot(YEARS, **named).outliers].tolist() == [1997]


def test_weights_shape_the_bands_and_not_the_flags():
    plain, weighted = (gpudepth.functional_boxplot(YEARS, weights=own) for own in (None, 1 + np.arange(61) ** 2))
    assert weighted.outliers.tolist() == plain.outliers.tolist()
    assert (weighted.central != plain.central).any()


@pytest.mark.parametrize("shape", [(30,), (30, 2), (2500,)])
def test_every_back_end_and_dask_give_the_same_flags(quick_backend, shape):
    curves = planted(shape)
    for given in (curves, dask.array.from_array(curves, (40, shape[0] // 3, *shape[1:]))):
        for function in (gpudepth.functional_outliers, gpudepth.functional_boxplot):
            assert function(given, backend=quick_backend).outliers.tolist() == [3, 8]


@pytest.mark.parametrize("shape", [(30,), (2500,)])
def test_the_command_and_a_job_in_shards_that_was_stopped_give_the_same_flags(run, monkeypatch, shape):
    np.save("a.npy", planted(shape))
    assert np.flatnonzero(pd.read_csv(io.StringIO(run("curves a.npy")[1])).outlier).tolist() == [3, 8]
    line = "batch curves a.npy out.zarr --shard"
    assert [run(f"{line} {shard}/2")[0] for shard in range(2)] == [0, 0]

    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job.Output, "finish", stop)
        status, _, log = run(f"{line} 0/1")
    assert status == 130
    assert {entry["resumed"] for entry in map(json.loads, log.splitlines()) if "resumed" in entry} == {True}
    assert run(f"{line} 0/1")[0] == 0
    assert np.flatnonzero(xr.open_zarr("out.zarr").outlier).tolist() == [3, 8]


@pytest.mark.parametrize("shape", [(30,), (2500,)])
def test_a_job_and_the_command_judge_against_a_file_or_a_saved_reference_alike(run, shape):
    np.save("new.npy", new := planted(shape))
    np.save("old.npy", old := np.random.default_rng(1).normal(size=(60, *shape)))
    gpudepth.Reference(old, curves=True).save("r.npz")
    expected = gpudepth.find_outliers(new, against=old, curves=True).is_outlier.tolist()
    assert expected[3]
    for history in ("old.npy", "r.npz"):
        assert pd.read_csv(io.StringIO(run(f"curves new.npy --against {history}")[1])).outlier.tolist() == expected
        assert run(f"batch curves new.npy {history}.zarr --against {history} --shard 0/1")[0] == 0
        assert xr.open_zarr(f"{history}.zarr").outlier.values.tolist() == expected


def test_no_rule_gives_depths_alone(run):
    np.save("a.npy", curves := planted((30,)))
    assert run("curves a.npy --outliers none --plot a.png")[1].startswith("depth\n")
    assert run("batch curves a.npy out.zarr --outliers none --summaries --shard 0/1")[0] == 0
    found = xr.open_zarr("out.zarr")
    assert "outlier" not in found
    assert found.whiskers[1].values.tolist() == curves.max(axis=0).tolist()


def test_summaries_that_were_begun_under_another_default_are_not_resumed(run):
    np.save("a.npy", planted((30,)))
    line, path = "batch curves a.npy out.zarr --summaries --shard 0/2", Path("out.zarr/unfinished/job.json")
    assert run(line)[0] == 0
    begun = json.loads(path.read_text())
    begun["options"]["outliers"], begun["gpudepth_version"] = None, "0.2.0"
    path.write_text(json.dumps(begun))
    status, _, log = run(line)
    assert status == 3
    assert "outliers was None, not auto" in log


@pytest.mark.parametrize("curves", [False, True])
def test_the_detector_gives_the_verdicts_within_and_against(curves):
    items, new = planted((12,)), 1.5 * planted((12,))[::-1] + 0.1
    detector = pickle.loads(pickle.dumps(DepthOutlierDetector(curves=curves).fit(items)))
    flags = gpudepth.find_outliers(items, curves=curves).is_outlier
    assert flags[3]
    assert (detector.predict(items) < 0).tolist() == flags.tolist()
    expected = gpudepth.find_outliers(new, against=items[~flags], curves=curves)
    assert (detector.predict(new) < 0).tolist() == expected.is_outlier.tolist()
    np.testing.assert_allclose(detector.score_samples(new), expected.p_value, 1e-4, 1e-100)


@pytest.mark.parametrize(("contamination", "count"), [("auto", 0), (None, 1), (0.1, 30)])
def test_the_detector_flags_its_share_of_clean_rows(contamination, count):
    rows = np.random.default_rng(0).normal(size=(300, 4)).clip(-2.5, 2.5)
    assert np.count_nonzero(DepthOutlierDetector(contamination=contamination).fit_predict(rows) < 0) == count


def test_a_reference_of_rows_with_gaps_judges_as_they_do(tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), columns=list("abc"))
    rows = rows.mask(np.random.default_rng(1).random(rows.shape) < 0.2)
    gpudepth.Reference(rows[:40], nan_policy="omit").add(rows[40:70]).save(tmp_path / "r.npz")
    found, expected = (
        gpudepth.find_outliers(rows[70:], against=own) for own in (gpudepth.load(tmp_path / "r.npz"), rows[:70])
    )
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
