"""The manual's `sh`, `python` and `toml` blocks run, page by page. `text` blocks do not."""

import doctest
import inspect
import re
import tomllib

import pytest
from helpers import ROOT, call, python

import fpsphere

PAGES = sorted((ROOT / "docs").glob("*.md"))


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(sh|python|toml)", p.read_text())],
    ids=lambda p: p.stem,
)
def test_examples_run(page):
    """In an empty folder, as after a `pip install`."""
    base = fpsphere.load_case(ROOT / "runs/stt-si.toml").to_dict()
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "sh":
            call(["bash", "-e", "-c", code], timeout=900)
        elif language == "python":
            call(python("-c", code))
        elif language == "toml":
            fpsphere.Case(**base | tomllib.loads(code))


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_case_key_is_in_the_manual():
    from fpsphere.case.schema import TABLES

    text = (ROOT / "docs" / "case-file.md").read_text()
    assert [
        key for table in TABLES.values() for key in table.model_fields if f"`{key}`" not in text
    ] == []


@pytest.mark.parametrize(
    "name", [name for name in fpsphere.__all__ if inspect.isfunction(getattr(fpsphere, name))]
)
def test_a_public_function_documents_its_arguments_and_its_example_runs(name):
    function = getattr(fpsphere, name)
    text = inspect.getdoc(function)
    public = [p for p in inspect.signature(function).parameters if not p.startswith("_")]
    assert [p for p in public if f"    {p}: " not in text] == []
    assert "Returns:" in text
    names = {name: getattr(fpsphere, name) for name in fpsphere.__all__}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
