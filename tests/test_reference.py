"""Known answers from a folder beside the checkout, where there is one."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpudepth

FOLDER = Path(__file__).parents[2] / "shared" / "reference"


def argument(given):
    if not isinstance(given, dict):
        return given
    path = FOLDER / given["file"]
    array = np.load(path) if path.suffix == ".npy" else np.loadtxt(path, delimiter=",", skiprows=1)
    array = array[slice(*given.get("rows", [None]))]
    return array[:, given.get("column", given.get("columns", slice(None)))]


KNOWN = json.loads((FOLDER / "cases.json").read_text()) if FOLDER.exists() else []
CASES = [case for case in KNOWN if hasattr(gpudepth, case["function"])]


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_known_answer(case, quick_backend):
    result = getattr(gpudepth, case["function"])(*map(argument, case["args"]), **case["kwargs"], backend=quick_backend)
    for step in case["pick"].split(".") if case["pick"] else []:
        result = result[int(step)] if step.isdigit() else getattr(result, step)
    np.testing.assert_allclose(np.ravel(result), np.ravel(case["expected"]), rtol=0, atol=case["atol"])
