"""Sphinx's settings. `make docs` builds the site."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import abm
import lotka

project, release = "lotka", lotka.__version__
extensions = ["myst_parser"]
html_theme = "furo"
myst_heading_anchors = 3
highlight_language = "text"


def _entry(kind: str, name: str, thing: Any, members: str = "") -> str:
    """Docstrings are Markdown, which Sphinx's autodoc cannot read."""
    arguments = ""
    if kind in ("function", "method") or name.startswith("abm."):
        given = (one for one in inspect.signature(thing).parameters.values() if one.name != "self")
        arguments = str(inspect.Signature([one.replace(annotation=one.empty) for one in given]))
    fence = "````" if kind == "class" else "```"
    return f"{fence}{{py:{kind}}} {name}{arguments}\n\n{inspect.getdoc(thing)}\n\n{members}\n{fence}\n"


def _members(kind: type) -> Iterator[str]:
    own = {
        name: one
        for base in kind.__mro__[::-1]
        if "mesa" not in base.__module__
        for name, one in vars(base).items()
    }
    for name, member in sorted(own.items()):
        if name[0] != "_" and inspect.isfunction(member):
            yield _entry("method", name, member)
        elif name[0] != "_" and isinstance(member, property | cached_property):
            yield _entry("property", name, member)


def _add_api(_: Any, page: str, source: list[str]) -> None:
    for package in (lotka, abm) if page == "reference/api" else ():
        for name in (name for name in package.__all__ if name[0] != "_"):
            thing, full = getattr(package, name), f"{package.__name__}.{name}"
            is_class = inspect.isclass(thing)
            members = "\n".join(_members(thing)) if is_class else ""
            source[0] += "\n" + _entry("class" if is_class else "function", full, thing, members)


def _add_sidebar(_: Any, page: str, source: list[str]) -> None:
    """From the index's lists of links, which can also be read in the repository."""
    for section in source[0].split("\n## ")[1:] if page == "index" else ():
        title, pages = section.partition("\n")[0], "\n".join(re.findall(r"\((\S+)\.md\)", section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


def setup(app: Any) -> None:
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_api)
    app.connect("source-read", _add_sidebar)
