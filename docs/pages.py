"""Run the code of the manual's pages. As a script, it also draws their pictures: `python docs/pages.py`."""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

from lotka._cli.main import cli

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("**/*.md"))]


def run(page: Path) -> None:
    """Run its `python` and `console` blocks. A block whose first line names a file is saved as that file."""
    names = {"__name__": "manual"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if file := re.match(r"# (\S+\.(toml|csv))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for words in re.findall(r"^\$ lotka (.*)", code, re.M):
                assert not cli(shlex.split(words, comments=True), standalone_mode=False), words


def picture_of(page: Path) -> Path | None:
    """A page's picture is the first figure that its own code draws."""
    name = f"figures/{page.stem.lower()}.png"
    return DOCS / name if name in page.read_text("utf-8") else None


if __name__ == "__main__":
    for page in PAGES:
        if (picture := picture_of(page)) and page.stem in (sys.argv[1:] or [page.stem]):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                run(page)
            pyplot.figure(pyplot.get_fignums()[0]).savefig(picture, dpi=110, bbox_inches="tight")
            pyplot.close("all")
