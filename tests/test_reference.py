"""Known answers from a folder beside the checkout, where there is one."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpudepth

FOLDER = Path(__file__).parents[2] / "shared" / "reference"
EXACT_UP_TO = {"halfspace_depth": 2, "projection_depth": 1}


def argument(given):
    if not isinstance(given, dict):
        return given
    path = FOLDER / given["file"]
    array = np.load(path) if path.suffix == ".npy" else np.loadtxt(path, delimiter=",", skiprows=1)
    array = array[slice(*given.get("rows", [None]))]
    return array[:, given.get("column", given.get("columns", slice(None)))]


def is_offered(case):
    if not hasattr(gpudepth, case["function"]):
        return False
    d = np.shape(argument(case["args"][0]))[-1]
    if case["function"] in ("median", "depth_regions"):
        return d <= 2 and case["kwargs"].get("depth", "halfspace") == "halfspace"
    return case["kwargs"].get("method") != "exact" or d <= EXACT_UP_TO.get(case["function"], d)


CASES = list(filter(is_offered, json.loads((FOLDER / "cases.json").read_text()))) if FOLDER.exists() else []


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_known_answer(case, quick_backend):
    result = getattr(gpudepth, case["function"])(*map(argument, case["args"]), **case["kwargs"], backend=quick_backend)
    for step in case["pick"].split(".") if case["pick"] else []:
        result = result[int(step)] if step.isdigit() else getattr(result, step)
    np.testing.assert_allclose(np.ravel(result), np.ravel(case["expected"]), rtol=0, atol=case["atol"])
