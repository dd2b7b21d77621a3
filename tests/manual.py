"""Runs the code on the manual's pages. As a program, it keeps the pictures that they draw."""

import contextlib
import doctest
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from gpudepth.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in PAGES if page.parent != ROOT or page.stem in ("README", "CONTRIBUTING", "CHANGELOG")]


def run_page(page, folder):
    """Its Python, and in a tutorial its commands too. Gives the pictures that it saved."""
    (folder / "examples").symlink_to(ROOT / "examples")
    names = {}
    with contextlib.chdir(folder):
        for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
            if code.startswith(">>>"):
                examples = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
                runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
                assert runner.run(examples, clear_globs=False).failed == 0
                names = examples.globs
            elif language == "python":
                exec(code, names)
            elif page.parent.name == "tutorials":
                assert [line for line in code.splitlines() if main(shlex.split(line)[1:])] == []
    plt.close("all")
    return [folder / name for name in re.findall(r'savefig\("(.*?)"', page.read_text())]


if __name__ == "__main__":
    for own in PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            for picture in run_page(own, Path(scratch)):
                shutil.copy(picture, ROOT / "docs" / "pictures")
