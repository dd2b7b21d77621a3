"""Small inputs whose answers were worked out without this package. Each case says how it was confirmed."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpudepth

CASES = json.loads(Path(__file__).with_name("known_answers.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_known_answer(case, quick_backend):
    result = getattr(gpudepth, case["function"])(*case["args"], **case["kwargs"], backend=quick_backend)
    for step in case["pick"].split(".") if case["pick"] else []:
        result = result[int(step)] if step.isdigit() else getattr(result, step)
    np.testing.assert_allclose(np.ravel(result), np.ravel(case["expected"]), rtol=0, atol=case["atol"])
