"""The examples in docstrings and in the manual run, and give what they show."""

import dataclasses
import doctest
import inspect
import re
import runpy

import numpy as np
import pytest

import gpudepth
from tests.manual import PAGES, ROOT, run_page
from tests.modules import MODULES


def short_name(page):
    return page.relative_to(ROOT).as_posix()


def test_docstring_examples():
    results = [doctest.testmod(module) for module in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text()], ids=short_name)
def test_manual_examples(page, tmp_path):
    for picture in run_page(page, tmp_path):
        assert picture.exists()
        assert f"pictures/{picture.name})" in page.read_text()


def test_the_demo_names_the_outliers_and_writes_a_picture_and_a_page(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))["main"](tmp_path)
    assert re.findall(r"(\d+) is above the others", capsys.readouterr().out) == ["1983", "1997", "1998"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo.html", "demo.png"]


def test_the_manual_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*gpudepth.__all__, *gpudepth.plot.__all__, *gpudepth.render.__all__, *gpudepth.learn.__all__]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {gpudepth.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("depth", "options", "ignores_units"),
    [
        *[(name, {}, True) for name in ("halfspace", "projection", "simplicial", "oja")],
        *[(name, {}, True) for name in ("mahalanobis", "zonoid", "peeling")],
        ("spatial", {}, False),
        ("spatial", {"whiten": True}, True),
        ("local", {}, False),
        ("local", {"whiten": True}, True),
        ("oja", {"standardize": False}, False),
    ],
)
def test_the_depths_that_the_manual_names_ignore_units(depth, options, ignores_units):
    data, rank = np.random.default_rng(0).gamma(2, size=(30, 2)), getattr(gpudepth, f"{depth}_depth")
    assert np.allclose(rank(data * [1000, 0.3] + 7, **options), rank(data, **options)) == ignores_units


@pytest.mark.parametrize("page", PAGES, ids=short_name)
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
