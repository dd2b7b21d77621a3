"""The package build's hook, which runs build.py. A failure of that does not fail the install."""

import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = Path(__file__).resolve().parents[1]


def compile_libraries(output: Path) -> bool:
    """Fills `output` with the libraries. Returns whether the baseline one was built."""
    return subprocess.run([sys.executable, KERNELS / "host" / "build.py", output]).returncode == 0


class KernelBuild(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            compile_libraries(KERNELS.parent / "gpudepth" / "backends" / "compiled")
            return
        self._scratch = tempfile.TemporaryDirectory()
        output = Path(self._scratch.name, "compiled")
        if compile_libraries(output):
            build_data["pure_python"] = False
            build_data["tag"] = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
        build_data["force_include"][str(output)] = "gpudepth/backends/compiled"
        for path in KERNELS.rglob("*.cu*"):
            build_data["force_include"][str(path)] = f"gpudepth/kernels/{path.relative_to(KERNELS).as_posix()}"
