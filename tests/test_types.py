"""A user's type checker passes ordinary calls, and catches ordinary mistakes."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
from typing import Any, assert_type

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import gpudepth as g
from gpudepth import learn

X: NDArray[np.float64] = np.zeros((9, 2))
assert_type(g.halfspace_depth(X), NDArray[np.float64])
assert_type(g.oja_depth([[1, 2], [3, 4.5]], [1, 2], samples=5, seed=None), NDArray[np.float64])
assert_type(g.halfspace_depth(xr.DataArray(X), method="approximate"), xr.DataArray)
assert_type(g.projection_depth(X, details=True, seed=np.random.default_rng()), g.OutlyingnessDetails)
assert_type(g.spatial_depth(data=X, points=xr.DataArray(X), whiten=True), xr.DataArray)
assert_type(g.zonoid_depth(X, X, details=True), g.DepthDetails)
assert_type(g.outlyingness(X, kind="adjusted", details=len(X) > 5), Any)
assert_type(g.functional_depth(X, depth="tukey", details=True), g.FunctionalDetails)
assert_type(g.functional_boxplot(X, nan_policy="omit", grid=[1, 2]), g.FunctionalBoxplot)
learn.DDClassifier("spatial", whiten=True).fit(X, list("aaaabbbbb")).predict(X)

g.halfspace_depth(X, method="exat")  # wrong
g.halfspace_depth(X, direction=100)  # wrong
g.halfspace_depth(X, samples=100)  # wrong
g.halfspace_depth(X, samples=100, details=True)  # wrong
g.halfspace_depth(X, X, "exact")  # wrong
g.halfspace_depth("data.csv")  # wrong
g.halfspace_depth(X).depth  # wrong
g.halfspace_depth(X, details=True).argmax()  # wrong
g.projection_depth(X, scale="MAD")  # wrong
g.median(X, depth="band")  # wrong
g.functional_depth(X, nan_policy="drop")  # wrong
g.functional_boxplot(X, dept="band")  # wrong
g.functional_outliers(X, method="exact")  # wrong
g.plot.contours(X, depth="oja")  # wrong
learn.DepthOutlierDetector(contamination="0.1")  # wrong
"""


@pytest.mark.slow
def test_mypy_flags_exactly_the_wrong_lines(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    root = Path(__file__).parents[1]
    options = ["--config-file=", "--follow-imports=silent", f"--cache-dir={root / 'build' / 'mypy'}"]
    ran = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "program.py"], cwd=root, capture_output=True, text=True
    )
    flagged = set(map(int, re.findall(r"program\.py:(\d+): error", ran.stdout)))
    assert flagged == {number for number, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, ran.stdout
