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
from matplotlib.figure import Figure

import gpudepth
from gpudepth.pickles import FORMAT, MAKERS, restore
from tests.releases import freeze, results

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/stored.tar.xz"))
WITH_REFERENCES = [folder for folder in RELEASES if folder.name not in ("0.1.0", "0.2.0")]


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


def stored_results():
    """Those of the working folder, with what they showed. pandas and xarray do not read a later version's pickles."""
    for name, expected in json.loads(Path("results.json").read_text()).items():
        if " from " not in name or int(pd.__version__.partition(".")[0]) >= 3:
            yield name, pickle.loads(Path("results", name).read_bytes()), expected


def assert_shows(result, expected, name):
    found = results.shown(result)
    for field, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[field], values, 1e-9, 1e-12, err_msg=f"{name}: {field}")
        else:
            assert found[field] == values, f"{name}: {field}"


def test_results_show_what_they_did_also_when_they_are_pickled_again(stored):
    for name, result, expected in stored_results():
        assert_shows(pickle.loads(pickle.dumps(result)), expected, name)
        assert_shows(result, expected, name)


def test_results_can_still_be_drawn(stored):
    drawn = [(name, result) for name, result, _ in stored_results() if hasattr(result, "plot")]
    for name, result in drawn:
        if name not in ("solid region", "boxplot from xarray"):  # these need a figure of their own
            assert result.plot(Figure().subplots()).has_data(), name
    assert "boxplot" in dict(drawn)


def test_every_public_class_has_a_stored_pickle():
    """A class that is new since the last release must be among those that the next one will store."""
    public = [getattr(module, name) for module in (gpudepth, gpudepth.learn) for name in module.__all__]
    classes = {kind.__name__ for kind in public if isinstance(kind, type) and not issubclass(kind, Exception)}
    with tarfile.open(RELEASES[-1] / "stored.tar.xz") as archive:
        names = [Path(name) for name in archive.getnames()]
    estimators = {name.name.partition("-")[0] for name in names if name.parent.name == "pickles"}
    missing = {name.name for name in names if name.parent.name == "results"} - results.CALLS.keys()
    assert missing == set()
    assert classes - estimators - {type(call()).__name__ for call in results.CALLS.values()} == set()


def test_every_tag_is_in_a_stored_pickle():
    """So that a change to the fields of any stored class is noticed. The one left out is made by a migration."""
    stored = b""
    for release in RELEASES:
        with tarfile.open(release / "stored.tar.xz") as archive:
            pickles = [member for member in archive if Path(member.name).parent.name in ("pickles", "results")]
            stored += b"".join(archive.extractfile(member).read() for member in pickles)
    tags = {tag for tag in MAKERS if pickle.SHORT_BINUNICODE + bytes([len(tag)]) + tag.encode() in stored}
    assert MAKERS.keys() - tags == {"first directions"}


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


@pytest.mark.parametrize("release", WITH_REFERENCES, ids=lambda folder: folder.name)
def test_a_data_set_is_replaced_by_an_equal_one(stored, run):
    for name, line in stored["data sets"].items():
        before = xr.load_dataset(path := f"{name}-result.nc")
        assert run(f"{line} -o {path}")[0] == 0
        xr.testing.assert_allclose(xr.load_dataset(path), before)


@pytest.mark.parametrize("release", WITH_REFERENCES, ids=lambda folder: folder.name)
def test_a_saved_reference_gives_the_same_depths_and_ranks(stored):
    for name, expected in json.loads(Path("references.json").read_text()).items():
        assert_shows(gpudepth.load(Path("references", f"{name}.npz")), expected, name)


@pytest.mark.parametrize("release", WITH_REFERENCES, ids=lambda folder: folder.name)
def test_a_saved_history_gives_the_same_verdicts(stored, run):
    for name, source in stored["histories"].items():
        assert run(f"outliers {source} --against {name}-history.npz -o now.csv")[0] == 0
        pd.testing.assert_frame_equal(table("now.csv"), table(f"{name}-against.csv"))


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
def test_an_unfinished_job_is_finished_with_tiles_of_this_version(release, stored, run, name):
    log = batch(run, stored["jobs"][name], f"{name}-unfinished.zarr")
    is_this_version = release.name == gpudepth.__version__
    notes = "".join(entry["message"] for entry in log if entry["event"] == "note")
    assert ("another version" in notes) != is_this_version
    assert is_this_version or not any(entry.get("resumed") for entry in log)
    assert not Path(f"{name}-unfinished.zarr/unfinished").exists()
    batch(run, stored["jobs"][name], "afresh.zarr")
    pd.testing.assert_frame_equal(table(f"{name}-unfinished.zarr"), table("afresh.zarr"))


def test_an_old_output_is_overwritten_unless_the_user_has_added_to_it(stored, run):
    line = f"batch {stored['jobs']['search']} --seed 5 --overwrite --workers 1 -q"
    assert run(line.format("search-finished.zarr"))[0] == 0
    assert json.loads(xr.open_zarr("search-finished.zarr").attrs["options"])["seed"] == 5
    result = xr.open_zarr("exact-finished.zarr").load()
    result.assign(rank=result.depth.argsort()).to_zarr("derived.zarr", consolidated=False)
    zarr.create_array("projection-finished.zarr/mine", data=np.arange(3))
    for name in ("derived.zarr", "projection-finished.zarr"):
        files = sorted(Path(name).rglob("*"))
        assert run(line.format(name))[0] == 1
        assert sorted(Path(name).rglob("*")) == files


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
            if module.startswith("gpudepth"):
                named.add(name)
            return super().find_class(module, name)

    old = [pickle.loads(path.read_bytes()) for path in Path("pickles").iterdir()]
    for kept in [*old, *(result for _, result, _ in stored_results()), *(call() for call in results.CALLS.values())]:
        Noting(io.BytesIO(pickle.dumps(kept))).load()
    assert named - set(gpudepth.learn.__all__) == {"restore"}
    with pytest.raises(gpudepth.InputError, match="needs a later version"):
        restore("fit", FORMAT + 1, {})
