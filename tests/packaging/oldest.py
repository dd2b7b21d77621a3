"""Prints pip's constraints for the oldest versions that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for name, version in re.findall(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", "\n".join(requirements)):
        print(f"{name}=={version}")
