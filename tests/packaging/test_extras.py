"""Each feature runs with its own extra alone, and without it names the extra."""

import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
USES = {
    "plot": "main('bagplot a.npy -o a.png'.split())",
    "gl": "bool(gpudepth.render.contours) - 1",
    "files": "main('depth a.parquet -o a.zarr'.split())",
    "batch": "main('batch depth a.npy b.zarr --shard 0/1'.split())",
    "notebook": "main('view a.npy -o a.html'.split()) or gpudepth.explore([[0, 1], [1, 0]]).widget is None",
    "learn": "bool(gpudepth.learn.DDClassifier) - 1",
}


def write_inputs(folder):
    """Writes the files that those uses read."""
    np.save(folder / "a.npy", np.eye(2))
    pd.DataFrame({"x": [1.0, 2]}).to_parquet(folder / "a.parquet")


def installed_by(lines):
    waiting, seen = [(line, ("",)) for line in lines], set()
    while waiting:
        line, extras = waiting.pop()
        wanted = Requirement(line)
        key = (normal(wanted.name), *sorted(wanted.extras))
        if key in seen or (wanted.marker and not any(wanted.marker.evaluate({"extra": extra}) for extra in extras)):
            continue
        seen.add(key)
        if wanted.name == "gpudepth":
            waiting += [(own, ("",)) for extra in wanted.extras for own in PROJECT["optional-dependencies"][extra]]
        else:
            waiting += [(own, ("", *wanted.extras)) for own in metadata.requires(wanted.name) or []]
    return {name for name, *_ in seen}


def normal(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def run(statement, extra, folder):
    """With every package hidden that installing that extra would not bring."""
    kept = installed_by([*PROJECT["dependencies"], *([f"gpudepth[{extra}]"] if extra else [])]) | {"gpudepth"}
    owners = metadata.packages_distributions()
    hidden = [
        module
        for module, names in owners.items()
        if not kept & set(map(normal, names)) and module not in sys.stdlib_module_names
    ]
    script = f"""if True:
        import sys
        from importlib.machinery import PathFinder
        find = PathFinder.find_spec
        PathFinder.find_spec = lambda name, *rest: None if name in {hidden} else find(name, *rest)
        import gpudepth
        from gpudepth.cli import main
        sys.exit({statement})"""
    return subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("extra", USES)
def test_an_extra_is_enough_and_is_named_if_it_is_missing(extra, tmp_path):
    write_inputs(tmp_path)
    assert f".[{extra}]" in run(USES[extra], None, tmp_path).stderr
    done = run(USES[extra], extra, tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_help_loads_no_numpy_and_the_functions_nothing_heavier():
    script = """if True:
        import sys, gpudepth, gpudepth.cli
        gpudepth.cli.main(["--help"])
        assert "numpy" not in sys.modules
        gpudepth.halfspace_depth([1, 2], backend="cpu")
        assert not {"scipy", "pandas", "dask", "matplotlib", "cupy"} & set(sys.modules)"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
