"""Read a matrix between types from a file, with any labels that it has.

Every part of this sheet is optional, but for the values:

    Competition in 2019                 a title, which is dropped
         ,     , oak, ash, notes        the header, which labels the columns
        1, oak , 0.1, 0.2, measured     a row's number, as R and pandas write it, its label, values and a note
        2, ash , 0.3, k/2, guessed

`_header_and_body` finds the rows, and `_layout` the columns. A word such as `k` may be a label or a formula,
so `_best_layout` tries both readings against the number of types.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError
from ecology.basics.values import Labelled
from ecology.files.cells import Cell, cell_formula, cell_number, decimal_mark, is_formula, is_number
from ecology.files.labels import Axis, is_numbering
from ecology.files.sheets import Row, Sheet, read_sheet, without_margin
from ecology.files.tables import warn_of_others

IsValue = Callable[[str], bool]


class _Layout(NamedTuple):
    """Where a sheet's values are."""

    titles: list[str] | None
    rows: list[Row]
    first: int  # the first column after the rows' labels
    positions: list[int]  # the columns of values
    notes: list[str]  # the titles of the columns that are left out


def read_matrix(path: Path, down: Axis, across: Axis, has_gaps: bool = False) -> Labelled:
    """A matrix with a row per type of `down` and a column per type of `across`.

    With `has_gaps`, a cell that cannot be read holds its ModelError, for the caller to judge.
    """
    sheet = read_sheet(path, limits.POPULATIONS)
    titles, rows, first, positions, notes = _best_layout(sheet, down, across, has_gaps)
    warn_of_others(path, notes)
    texts = (Cell("", row.cells[at]) for row in rows for at in positions if at < len(row.cells))
    mark = decimal_mark(texts, sheet.delimiter)

    def value(row: Row, position: int) -> Any:
        try:
            cell = sheet.cell(row, position)
            if is_formula(cell.text):
                return cell_formula(cell)
            return checks.signed(cell_number(cell, mark), cell.place)
        except ModelError as error:
            if has_gaps:
                return error
            raise

    return Labelled(
        [[value(row, at) for at in positions] for row in rows],
        [sheet.cell(row, first - 1).text for row in rows] if first else None,
        [titles[at] for at in positions] if titles else None,
    )


def _best_layout(sheet: Sheet, down: Axis, across: Axis, has_gaps: bool) -> _Layout:
    """A row or a column of words holds labels or notes, unless the matrix fits only if they are formulas."""

    def is_number_or_formula(text: str) -> bool:
        return is_number(text) or (is_formula(text) and not any(down.find([text]) + across.find([text])))

    def fit(is_value: IsValue) -> int:
        """2 for the right number of rows, and 1 for that of columns."""
        with suppress(ModelError):
            layout = _layout(sheet, down, across, is_value, has_gaps)
            return 2 * (len(layout.rows) == len(down.types)) + (len(layout.positions) == len(across.types))
        return 0

    plain = fit(is_number)
    has_formulas = plain < 3 and fit(is_number_or_formula) > plain
    return _layout(sheet, down, across, is_number_or_formula if has_formulas else is_number, has_gaps)


def _layout(sheet: Sheet, down: Axis, across: Axis, is_value: IsValue, has_gaps: bool) -> _Layout:
    """The columns of values are those after the rows' labels, less any notes."""
    header, rows = _header_and_body(sheet, down, across, is_value, has_gaps)
    titles = replace(sheet, rows=[header, *rows]).titles() if header else None
    width = len(titles) if titles else max(len(row.cells) for row in rows)

    def is_text(position: int, is_value: IsValue = is_value) -> bool:
        """Whether a column has no value at all, or names some type."""
        texts = [text for row in rows for text in row.cells[position : position + 1] if text]
        words = [text for text in texts if not is_value(text)]
        return words == texts or any(down.find(words))

    first, notes = int(is_text(0)), list[int]()
    # Labels may look like numbers. Then their title names no type, and is blank or is one too many.
    if titles and not any(across.find(titles[:1])) and (not titles[0] or width > len(across.types)):
        is_numbered = not titles[0] and is_numbering([row.cells[0] for row in rows])
        first = 2 if is_numbered and width > len(across.types) + 1 and is_text(1) else 1
    positions = list(range(first, max(width, first + 1)))
    if titles and len(positions) > len(across.types):
        names_a_type = across.find(titles)
        notes = [at for at in range(first, width) if not names_a_type[at] and is_text(at, is_number)]
        positions = [at for at in positions if at not in notes] or positions
    return _Layout(titles, rows, first, positions, [titles[at] for at in notes if titles and titles[at]])


def _header_and_body(
    sheet: Sheet, down: Axis, across: Axis, is_value: IsValue, has_gaps: bool
) -> tuple[Row | None, list[Row]]:
    """A matrix's header, if it has one, and its rows of values. A title above them is dropped."""

    def has_values(cells: list[str]) -> bool:
        return any(map(is_number, cells)) or (any(map(is_value, cells)) and not any(across.find(cells[1:])))

    rows = sheet.rows
    filled = [at for at, row in enumerate(rows) if has_values(row.cells)]
    if not filled:
        raise ModelError(f"{sheet.path}: no numbers found. A matrix has a row of them for each type")
    width = len(rows[filled[-1]].cells)
    # A title may hold a number too. It is narrower than the matrix, and leaves enough rows below it.
    start = next(at for at in filled if len(rows[at].cells) >= width or len(rows) - at <= len(down.types))
    above, body = rows[start - 1] if start else None, rows[start:]
    # With gaps, a blank first cell may be the diagonal's, and not the corner of a header.
    if _is_header(body, down, across) and not (has_gaps and len(body) == len(down.types)):
        above, body = body[0], body[1:]
    elif above and not any(across.find(above.cells)):
        # A header may be one cell short, as R writes it. Anything shorter is a title.
        is_title = width == 1 or len(above.cells) < min(width, max(width - 1, len(across.types)))
        above = None if is_title else above
    if not above:
        return None, without_margin(body)
    header, *body = without_margin([above, *body])
    return header, body


def _is_header(rows: list[Row], down: Axis, across: Axis) -> bool:
    """Whether the first of these rows holds labels, such as 1, 2, 3, though they look like values."""
    if len(rows) < 2:
        return False
    first, second = (row.cells for row in without_margin(rows[:2]))
    labels = first[-len(across.types) :]
    if not first[0] and second[0]:  # a blank corner, above the rows' labels
        return True
    return len(rows) > len(down.types) and (is_numbering(labels) or all(across.find(labels)))
