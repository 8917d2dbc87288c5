"""Print results on standard output. Users' text is never read as markup."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40


def _console() -> Console:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe has no edge to wrap at
    return console


def print_lines(lines: Iterable[str], title: str = "", style: str = "") -> None:
    console = _console()
    if title:
        console.print(Text(f"\n{title}", "bold"))
    for line in lines:
        console.print(line, style=style)


def print_rows(header: Iterable[str], rows: Iterable[Iterable[str]], right: Iterable[bool] = ()) -> None:
    table, right = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), iter(right)
    for name in header:
        table.add_column(Text(name), justify="right" if next(right, False) else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    _console().print(table)


def print_tables(tables: dict[str, "pd.DataFrame"]) -> None:
    from lotka._tables import as_cells

    for title, frame in tables.items():
        cells = as_cells(title, frame, _MOST_ROWS)
        print_lines([], cells.title)
        print_rows(cells.header, cells.rows, cells.numeric)


def print_json(value: Any) -> None:
    from comparison.storage.files import plain

    print(json.dumps(plain(value), allow_nan=False))
