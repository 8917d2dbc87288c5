"""Split a file into cells, as a spreadsheet, R or pandas saves it."""

import csv
import io
import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ecology.basics.errors import ModelError, shown
from ecology.files.cells import Cell, is_number
from ecology.files.text import read_text

_DELIMITERS = "\t;|,"  # the comma is last, since the others leave it free to be a decimal mark
_HEADER_SEARCH = 100  # rows
_COMMENT = re.compile(r'^"?#(?![A-Z/0]+[!?]|N/A).*$', re.M)  # but not a spreadsheet's #DIV/0! or #N/A


class Row(NamedTuple):
    """A row that holds something, without the empty cells at its end."""

    line: int
    cells: list[str]
    quoted: bool  # whether its first cell is


@dataclass(frozen=True)
class Sheet:
    """A file's rows. The first is the header, if `read_sheet` found one."""

    path: Path
    delimiter: str
    rows: list[Row]

    def cell(self, row: Row, position: int, title: str = "") -> Cell:
        """A cell that must hold something."""
        place = f"{self.path}, row {row.line}, column {title or position + 1}"
        if position >= len(row.cells) or not row.cells[position]:
            raise ModelError(f"{place}: the cell is empty. Give a value")
        return Cell(place, row.cells[position])

    def titles(self, names: str = "") -> list[str]:
        """The header's cells, one per column. `names` is the title of a column of names, if there is one."""
        header, *rows = self.rows
        titles = ["", *header.cells] if self._lacks_corner(names) else header.cells
        for row in rows:
            for position, text in enumerate(row.cells[1:], 1):
                if text and not (position < len(titles) and titles[position]):
                    raise ModelError(
                        f"{self.cell(row, position).place}: {shown(text)} has no header above it. If a "
                        "comma is part of a number, write a point instead, and no thousands separator"
                    )
        return titles

    def _lacks_corner(self, names: str) -> bool:
        """R's write.table has no cell above the rows' names. But a comma in a number lengthens a row too."""
        header, *rows = self.rows
        if not header.cells[0] or max((len(row.cells) for row in rows), default=0) != len(header.cells) + 1:
            return False
        keys = list(map(as_key, header.cells))
        at = keys.index(names) + 1 if names in keys else 0

        def begins_with_name(row: Row) -> bool:
            first, name = row.cells[0], "".join(row.cells[at : at + 1])
            is_clear = self.delimiter != "," or row.quoted or not is_number(name)
            return is_clear and (first == name or (first.isdigit() and len(row.cells) > len(keys)))

        return all(map(begins_with_name, rows))


def as_key(title: str) -> str:
    """A header's cell as a key is spelt. R writes a space as a point."""
    return re.sub(r"[\s._-]+", "_", title.strip().casefold())


def read_sheet(path: Path, most: int, keys: Collection[str] = (), names: str = "") -> Sheet:
    """The file's rows, of which there may be `most` below a header.

    The header is the row with the most of `keys`, and a title above it is dropped. One of them may be
    `names`: the title of a column of names, which marks the header best, and whose cells may hold spaces.
    """
    return split_sheet(read_text(path), path, most, keys, names)


def split_sheet(text: str, path: Path, most: int, keys: Collection[str] = (), names: str = "") -> Sheet:
    """The same, from the file's text."""

    def rank(row: Row) -> tuple[bool, int]:
        found = set(map(as_key, row.cells[:1000])) & set(keys)
        return names in found, len(found)

    def fit(delimiter: str) -> tuple[tuple[bool, int], bool, bool]:
        rows = _rows(text, delimiter, path, _HEADER_SEARCH)
        best = max(map(rank, rows), default=(False, 0))
        splits = best != (True, 1) and any(len(row.cells) > 1 for row in rows[-1:])
        return best, splits, delimiter == "," and not splits

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    delimiter = max(fits, key=fits.__getitem__)
    (has_names, found), splits, _ = fits[delimiter]
    if not (has_names or (splits and found)):
        (_, spaced), has_spaces, _ = fit(" ")  # as R's write.table and NumPy's savetxt write
        if has_spaces and (not splits or spaced > 1):  # what split it was then a decimal comma
            delimiter = " "
    rows = _rows(text, delimiter, path, _HEADER_SEARCH + most + 2)
    if not rows:
        raise ModelError(f"{path}: the file is empty")
    # A title may be a key too, but it is a lone cell.
    order = [(*rank(row), len(row.cells) > 1) for row in rows[:_HEADER_SEARCH]]
    rows = rows[order.index(max(order)) :] if max(order)[1] else rows
    if len(rows) > most + 1 + (0 if keys else _HEADER_SEARCH):
        raise ModelError(f"{path}: there may be at most {most:,} rows below the header")
    return Sheet(path, delimiter, without_margin(rows))


def without_comments(text: str) -> str:
    """Their lines stay, so that the rows keep their numbers."""
    return _COMMENT.sub("", text)


def without_margin(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns on their left."""
    margin = min(next(at for at, text in enumerate(row.cells) if text) for row in rows)
    return [row._replace(cells=row.cells[margin:]) for row in rows]


def _rows(text: str, delimiter: str, path: Path, most: int) -> list[Row]:
    lines, raw = itertools.tee(io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    read = 0
    try:
        for cells in reader:
            quoted = "".join(itertools.islice(raw, reader.line_num - read)).startswith('"')
            read, cells = reader.line_num, [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(read, cells, quoted))
            if len(rows) == most:
                break
    except csv.Error as error:
        raise ModelError(f"{path}, row {reader.line_num}: {error}") from None
    return rows
