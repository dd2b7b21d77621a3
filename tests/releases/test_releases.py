"""Programs that were written for a release keep working, and what it stored keeps opening."""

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
from tests.releases import freeze, interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, run):
    """Unpacks the release's files into the working folder, and gives the command lines that made them."""
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(filter="data")
    return json.loads(Path("commands.json").read_text())


def broken_arguments(before, now):
    """The arguments that would make an old call fail, or mean something else."""
    places, broken = [name for name, own in now.items() if own["kind"] in POSITIONAL], []
    for place, (name, own) in enumerate(before.items()):
        if own["kind"].startswith("VAR_"):  # `test_forwarded_options_are_still_taken` covers these
            continue
        has_moved = own["kind"] in POSITIONAL and places[place : place + 1] != [name]
        if name not in now or has_moved or ("default" in own and now[name].get("default") != own["default"]):
            broken.append(name)
    is_required = {name: "default" not in own and not own["kind"].startswith("VAR_") for name, own in now.items()}
    return broken + [name for name in now if name not in before and is_required[name]]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda data, points=None, *, seed=0, more=1: 0, []),
        (lambda data, points=None, *, seed=1: 0, ["seed"]),
        (lambda data, *, points=None, seed=0: 0, ["points"]),
        (lambda data, points=None, *, more: 0, ["seed", "more"]),
    ],
)
def test_the_comparison_of_arguments_sees_a_break(changed, broken):
    before = interface.arguments(lambda data, points=None, *, seed=0: 0)
    assert broken_arguments(before, interface.arguments(changed)) == broken


def test_every_name_is_there_with_its_arguments_and_defaults(release):
    names = interface.names()
    for name, before in json.loads((release / "names.json").read_text()).items():
        now = names[name]
        assert broken_arguments(before.get("arguments", {}), now.get("arguments", {})) == [], name
        assert set(before.get("bases", [])) <= set(now.get("bases", [])), name
        for member, arguments in before.get("members", {}).items():
            assert member in now["members"], (name, member)
            assert arguments is None or broken_arguments(arguments, now["members"][member]) == [], (name, member)


def test_forwarded_options_are_still_taken():
    """A signature does not show what `**options` takes."""
    curves = xr.DataArray(np.random.default_rng(0).normal(size=(9, 3)), dims=("member", "time"))
    shared = {"directions": None, "seed": 0, "progress": False, "backend": "cpu"}
    of_curves = {"grid": [0, 1, 3], "domain_ndim": 1, "dim": "member", "grid_weights": [1, 2, 1], "mask": [0, 0, 1]}
    of_curves |= {"nan_policy": "omit", **shared}
    of_depth = {"depth": "halfspace", "aggregate": "mean", "alpha": 0, "method": "auto", "samples": None}
    for name in ("deepest_curve", "central_band", "trimmed_mean", "functional_boxplot"):
        assert getattr(gpudepth, name)(curves, **of_curves, **of_depth, whiten=False) is not None
    assert gpudepth.functional_outliers(curves, **of_curves).scores.shape == (9,)
    assert gpudepth.scale_curve(curves, [1], method="exact", weights=np.ones(9), **shared).volumes > 0


def test_every_command_is_there_with_its_flags_and_defaults(release):
    commands = json.loads(json.dumps(interface.commands()))
    for command, flags in json.loads((release / "commands.json").read_text()).items():
        for name, before in flags.items():
            [now] = [flag for flag in commands[command].values() if name in flag["spellings"]]
            assert all(set(before[key]) <= set(now[key]) for key in ("spellings", "choices")), (command, name)
            assert (now["default"], now["takes_value"]) == (before["default"], before["takes_value"]), (command, name)
        required = {name for name, flag in commands[command].items() if flag["required"]}
        assert required <= {name for name, flag in flags.items() if flag["required"]}, command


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
def test_an_unfinished_job_goes_on_from_its_tiles(stored, run, name):
    log = batch(run, stored["jobs"][name], f"{name}-unfinished.zarr")
    last_stage = [entry["resumed"] for entry in log if entry.get("stage") == log[-2]["stage"]]
    assert last_stage.count(True) == last_stage.count(False) > 0
    pd.testing.assert_frame_equal(table(f"{name}-unfinished.zarr"), table(f"{name}-finished.zarr"))
    assert not Path(f"{name}-unfinished.zarr/unfinished").exists()


def test_tiles_of_a_method_that_has_changed_are_made_again_with_a_word(stored, run):
    log = batch(run, stored["jobs"]["gaps"], "gaps-unfinished.zarr")
    assert "another method" in "".join(entry["message"] for entry in log if entry["event"] == "note")
    assert not any(entry.get("resumed") for entry in log)
    assert not Path("gaps-unfinished.zarr/unfinished").exists()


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
