"""System programs that some tests need. `.ci/run` installs them all, so there none is skipped."""

import os
import shutil

import pytest


def tool(name):
    if not shutil.which(name) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return shutil.which(name) or name
