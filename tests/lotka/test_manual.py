"""The examples and the manual's code run as written."""

import os
import re
import runpy

import pytest
from matplotlib import pyplot

from docs.pages import PAGES, picture_of, run
from tests.helpers import ROOT


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def named(path):
    return path.relative_to(ROOT).with_suffix("").as_posix()


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_an_example_draws_its_figure(script):
    runpy.run_path(str(script), run_name="__main__")
    assert os.path.getsize(f"{script.stem}.png") > 10_000


@pytest.mark.parametrize("page", PAGES, ids=named)
@pytest.mark.slow
def test_a_pages_code_runs(page):
    run(page)
    assert pyplot.get_fignums() or not picture_of(page)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_a_pages_links_lead_somewhere(page):
    """`make docs` checks the anchors."""
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_pages_that_messages_name_are_there():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "ecology").rglob("*.py"))
    pages = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert pages and all((ROOT / page).exists() for page in pages)
