"""The examples in docstrings and in the manual run, and give what they show."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pytest

import gpudepth
from tests.modules import MODULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_docstring_examples():
    results = [doctest.testmod(module) for module in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name)
def test_manual_examples(page, monkeypatch, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(page.read_text().replace("```", ""), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


def test_the_reference_has_every_public_name_and_no_option_that_is_gone():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*gpudepth.__all__, *gpudepth.plot.__all__, *gpudepth.render.__all__, *gpudepth.learn.__all__]
    assert [name for name in names if not re.search(f"`{name}[`(]", text)] == []
    for name, arguments, options in re.findall(r"^\| `(\w+)\((.*?)\)` \|(.*?)\|", text, re.MULTILINE):
        parameters = inspect.signature(getattr(gpudepth, name)).parameters
        assert "options" in parameters or set(re.findall(r"\w+", f"{arguments} {options}")) <= set(parameters), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


PUBLIC = [
    getattr(module, name)
    for module in (gpudepth, gpudepth.plot, gpudepth.render, gpudepth.learn)
    for name in module.__all__
]


def documented(value, section):
    """The names that head the entries of one section of a NumPy docstring."""
    text = re.search(rf"^{section}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(value), re.MULTILINE | re.DOTALL)
    return set(re.findall(r"\w+", " ".join(re.findall(r"^\w.*", text[1] if text else "", re.MULTILINE))))


@pytest.mark.parametrize("value", PUBLIC, ids=lambda value: f"{value.__module__}.{value.__name__}")
def test_a_docstring_names_every_argument_and_field(value):
    if dataclasses.is_dataclass(value):
        assert {name for name in value.__annotations__ if name[0] != "_"} <= documented(value, "Attributes")
    elif inspect.isfunction(value) or not issubclass(value, Exception):
        assert set(inspect.signature(value).parameters) == documented(value, "Parameters")
        is_window = value is gpudepth.render.view
        assert is_window or ("Returns" if inspect.isfunction(value) else "Attributes") in value.__doc__
        assert "render" in value.__module__ or ">>>" in value.__doc__
