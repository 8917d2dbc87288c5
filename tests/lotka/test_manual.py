"""The examples and the manual's code run as written."""

import os
import re
import runpy
import shlex

import pytest
from matplotlib import pyplot

from lotka._cli.main import cli
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_draws_its_figure(script):
    runpy.run_path(str(script), run_name="__main__")
    assert os.path.getsize(f"{script.stem}.png") > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page):
    """`python` and `console` blocks are run. A block whose first line names a file is saved as that file."""
    text, names = page.read_text(), {"__name__": "manual"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if file := re.match(r"# (\S+\.(toml|csv))\n", code):
            with open(file[1], "w") as saved:
                saved.write(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for words in re.findall(r"^\$ lotka (.*)", code, re.M):
                assert not cli(shlex.split(words, comments=True), standalone_mode=False), words
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
