"""What a release stored keeps opening."""

import io
import json
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import gpudepth
from gpudepth.pickles import FORMAT, restore
from tests.releases import freeze

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/stored.tar.xz"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, run):
    """Unpacks the release's files into the working folder, and gives the command lines that made them."""
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(filter="data")
    return json.loads(Path("commands.json").read_text())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_give_the_same_answers_also_when_they_are_pickled_again(stored):
    for name, case in json.loads(Path("answers.json").read_text()).items():
        model = pickle.loads(Path("pickles", name).read_bytes())
        for copy in (model, pickle.loads(pickle.dumps(model))):
            found = freeze.answers(copy, np.array(case["new"]))
            for method, expected in case["answers"].items():
                np.testing.assert_allclose(found[method], expected, 1e-9, 1e-12, err_msg=f"{name}: {method}")


def table(path):
    if path.endswith(".zarr"):
        return xr.open_zarr(path).drop_vars("directions", errors="ignore").to_dataframe().sort_index(axis=1)
    readers = {"json": pd.read_json, "parquet": pd.read_parquet, "tsv": pd.read_table}
    return readers.get(path.rpartition(".")[2], pd.read_csv)(path)


@pytest.mark.parametrize("ending", freeze.FORMATS)
def test_a_table_of_results_is_replaced_by_an_equal_one(stored, run, ending):
    for name, line in stored["tables"].items():
        before = table(path := f"{name}-result.{ending}")
        assert run(f"{line} -o {path}")[0] == 0
        pd.testing.assert_frame_equal(table(path), before)


def batch(run, line, output, more=""):
    status, _, err = run(f"batch {line.format(output)} --shard 0/1 {more}")
    assert status == 0, err
    return [json.loads(entry) for entry in err.splitlines()]


def test_a_finished_job_is_known_and_left_as_it_is(stored, run):
    for name, line in stored["jobs"].items():
        files = {path: path.read_bytes() for path in Path(f"{name}-finished.zarr").rglob("*") if path.is_file()}
        assert "finished already" in batch(run, line, f"{name}-finished.zarr")[-1]["message"]
        assert {path: path.read_bytes() for path in files} == files


@pytest.mark.parametrize("name", ["search", "projection", "exact", "curves"])
def test_an_unfinished_job_is_finished_with_tiles_of_this_version(stored, run, name):
    log = batch(run, stored["jobs"][name], f"{name}-unfinished.zarr")
    assert "another version" in "".join(entry["message"] for entry in log if entry["event"] == "note")
    assert not any(entry.get("resumed") for entry in log)
    assert not Path(f"{name}-unfinished.zarr/unfinished").exists()
    batch(run, stored["jobs"][name], "afresh.zarr")
    pd.testing.assert_frame_equal(table(f"{name}-unfinished.zarr"), table("afresh.zarr"))


def test_an_old_output_is_overwritten_unless_the_user_has_added_to_it(stored, run):
    line = f"batch {stored['jobs']['search']} --seed 5 --overwrite --workers 1 -q"
    assert run(line.format("search-finished.zarr"))[0] == 0
    assert xr.open_zarr("search-finished.zarr").attrs["options"]["seed"] == 5
    result = xr.open_zarr("exact-finished.zarr").load()
    result.assign(rank=result.depth.argsort()).to_zarr("derived.zarr", consolidated=False)
    zarr.create_array("projection-finished.zarr/mine", data=np.arange(3))
    for name in ("derived.zarr", "projection-finished.zarr"):
        files = sorted(Path(name).rglob("*"))
        assert (run(line.format(name))[0], sorted(Path(name).rglob("*"))) == (1, files)


def test_a_lost_label_of_an_old_output_is_made_again(stored, run):
    before = table("exact-finished.zarr")
    Path("exact-finished.zarr/name/c/0").unlink()
    batch(run, stored["jobs"]["exact"], "exact-finished.zarr")
    pd.testing.assert_frame_equal(table("exact-finished.zarr"), before)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_names_no_inner_class(stored):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] * module.startswith("gpudepth"))
            return super().find_class(module, name)

    for path in Path("pickles").iterdir():
        Noting(io.BytesIO(pickle.dumps(pickle.loads(path.read_bytes())))).load()
    assert named - set(gpudepth.learn.__all__) == {"restore"}
    with pytest.raises(gpudepth.InputError, match="needs a later version"):
        restore("fit", FORMAT + 1, {})
