"""The manual's recipes for a container, Slurm and Kubernetes, and its tutorial, as far as they can run here."""

import json
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import xarray as xr
import yaml

import gpudepth
from gpudepth.cli import command
from tests.batch.test_ownership import NoCluster
from tests.manual import ROOT, run_page

RECIPES = (ROOT / "docs" / "batch.md").read_text().partition("## On a cluster")[2]
HEAT = xr.DataArray(np.random.default_rng(0).normal(size=(9, 32)), dims=("member", "x"), name="heat")
# Each stand-in prints its own arguments. That of sbatch then runs the wrapped line, once for each task.
STAND_INS = """
docker() { echo "docker $*"; }
gpudepth() { echo "gpudepth $*" >&3; }
sbatch() {
    echo "sbatch $*" >&3
    for last; do case $last in --array=*) tasks=$(seq $(echo "${last#*=}" | tr - ' ')) ;; esac; done
    for SLURM_ARRAY_TASK_ID in ${tasks:-none}; do eval "$last"; done
    echo "7;cluster"
}
exec 3>&1
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", RECIPES, re.DOTALL | re.MULTILINE)


def printed_by(script, program):
    """The arguments of each call of that program."""
    out = subprocess.run(["sh", "-euc", STAND_INS + script], capture_output=True, text=True, check=True).stdout
    return [line.removeprefix(f"{program} ") for line in out.splitlines() if line.startswith(f"{program} ")]


@pytest.fixture
def finishes(run, s3, emulated, monkeypatch):
    """Runs command lines, and checks that they leave the whole result."""
    monkeypatch.setattr("gpudepth.batch.job.Cluster", NoCluster)

    def finishes(lines, place):
        HEAT.to_zarr(f"{place}ensemble.zarr", consolidated=False)
        for line in lines:
            status, _, err = run(line)
            assert status == 0, err
        found = xr.open_zarr(f"{place}ranked.zarr")
        assert found.attrs["backends"] == ["cuda:0"]
        np.testing.assert_allclose(found.central, gpudepth.functional_boxplot(HEAT, backend="cpu").central)
        return [json.loads(entry) for entry in err.splitlines()]

    return finishes


def test_the_container_has_its_extras_its_gpus_and_its_cache(finishes):
    [dockerfile], project = blocks("dockerfile"), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(re.search(r"gpudepth\[(.*)\]", dockerfile)[1].split(",")) <= project["optional-dependencies"].keys()
    cache = re.search(r"ENV CUPY_CACHE_DIR=(\S+)", dockerfile)[1]
    _, *runs = (line.partition(" gpudepth ") for line in printed_by(blocks("sh")[0], "docker"))
    assert [(f":{cache} " in f"{options} ", "--gpus" in options) for options, _, _ in runs] == [(True, True)] * 2
    selftest, job = (line for _, _, line in runs)
    name, *arguments = selftest.split()  # the emulator's own tests run it
    assert command.get_command(None, name).make_context(name, arguments).params["required"] == ("cuda",)
    finishes([job], "s3://bucket/")


def test_slurm_asks_for_what_each_job_needs(finishes):
    script = blocks("sh")[1]
    array, merge = printed_by(script, "sbatch")
    for need in ("--gpus=1", "--cpus-per-task=", "--mem=", "--time="):
        assert need in array
        assert need in merge
    assert "afterany:7 " in merge
    assert "export CUPY_CACHE_DIR=" in script
    lines = printed_by(script, "gpudepth")
    assert len(lines) == 17
    assert not any(entry.get("resumed") is False for entry in finishes(lines, ""))


def test_kubernetes_asks_for_what_each_pod_needs(finishes):
    shards, merge = (job["spec"] for job in yaml.safe_load_all(blocks("yaml")[0]))
    [shard], [merging] = (job["template"]["spec"]["containers"] for job in (shards, merge))
    assert shard["resources"]["limits"].keys() == {"memory", "nvidia.com/gpu"}
    assert f"CUPY_CACHE_DIR={shard['volumeMounts'][0]['mountPath']}\n" in blocks("dockerfile")[0]
    assert 4 not in shards["podFailurePolicy"]["rules"][-1]["onExitCodes"]["values"]
    line = " ".join(shard["args"])
    lines = [line.replace("$(JOB_COMPLETION_INDEX)", str(index)) for index in range(shards["completions"])]
    finishes([*lines, " ".join(merging["args"])], "s3://bucket/")


def test_the_tutorial_runs_on_s3(s3, tmp_path):
    page = tmp_path / "tutorials" / "batch.md"
    page.parent.mkdir()
    page.write_text(re.sub(r"\bbucket/", "s3://bucket/", (ROOT / "docs" / "tutorials" / "batch.md").read_text()))
    [picture] = run_page(page, tmp_path)
    assert picture.exists()
    assert s3.exists("bucket/ranked.zarr/zarr.json")
