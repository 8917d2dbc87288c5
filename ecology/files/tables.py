"""Read a species' table, which has a row per type."""

import difflib
from pathlib import Path
from typing import Any

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, quoted, shown, unknown, warn
from ecology.basics.values import Labelled
from ecology.files.cells import Cell, cell_formula, cell_number, decimal_mark, is_formula, is_number
from ecology.files.schema import NEWER_KEYS, SpeciesTable
from ecology.files.sheets import Sheet, as_key, read_sheet
from ecology.files.species import COLUMN_KEYS
from ecology.species import TRAITS

_KEYS = ("type", *COLUMN_KEYS)
_OWN = "traits."  # begins the title of an own trait's column


def read_species(path: Path) -> dict[str, Any]:
    """The table's columns as keys of a species, labelled with its `types` if it names them."""
    sheet = read_sheet(path, limits.POPULATIONS, _KEYS, names="type")
    rows = sheet.rows[1:]
    if not rows:
        raise ModelError(f"{path}: there must be a header such as `type,growth`, and a row per type below it")
    positions = _positions(sheet)
    last = {as_key(text) for at, text in enumerate(rows[-1].cells) if at == 0 or at in positions.values()}
    if len(rows) > 1 and last & {"total", "totals", "sum"}:
        raise ModelError(f"{path}, row {rows[-1].line}: this looks like a row of totals. Remove or rename it")
    columns = {key: [sheet.cell(row, at, key) for row in rows] for key, at in positions.items()}
    types = [cell.text for cell in columns.pop("type", ())] or None
    mark = decimal_mark((cell for column in columns.values() for cell in column), sheet.delimiter)
    table = {
        key: Labelled([_value(cell, mark, key) for cell in column], types) for key, column in columns.items()
    }
    own = {key.removeprefix(_OWN): table.pop(key) for key in list(table) if key.startswith(_OWN)}
    return table | ({"traits": own} if own else {}) | ({"types": types} if types else {})


def _value(cell: Cell, mark: str | None, key: str) -> float | str:
    if is_formula(cell.text):
        return cell_formula(cell)
    value = cell_number(cell, mark, is_count=key == "count")
    if key == "count":
        return checks.whole(value, cell.place)
    if key == "growth" or key.startswith(_OWN):
        return checks.signed(value, cell.place)
    return (checks.positive if TRAITS.get(key, 0) is None else checks.number)(value, cell.place)


def _positions(sheet: Sheet) -> dict[str, int]:
    """Where each key's column is."""
    place, titles = f"{sheet.path}, row {sheet.rows[0].line}", sheet.titles("type")
    keys, positions, others = list(map(as_key, titles)), dict[str, int](), []
    for at, (title, key) in enumerate(zip(titles, keys, strict=True)):
        key = _OWN + title[len(_OWN) :] if title.casefold().startswith(_OWN) else key
        if key in positions:
            raise ModelError(f"{place}, column {at + 1}: `{key}` occurs twice")
        if key in _KEYS or key.startswith(_OWN):
            positions[key] = at
        elif _is_near_miss(key, keys):
            raise ModelError(f"{place}, column {at + 1}: {unknown('key', title, _KEYS)}")
        elif title:
            others.append(title)
    if not titles[0]:  # the rows' names, as R and pandas write them
        positions.setdefault("type", 0)
    if not positions and any(map(is_number, titles)):
        raise ModelError(f"{place}: no header found. Add a first row of keys, such as `type,growth`")
    if others and not positions.keys() - {"type"}:
        raise ModelError(
            f"{place}: no header of a column is a key. Rename {shown(others[-1])} to what its column holds: "
            f"one of {', '.join(COLUMN_KEYS)}. The column of names is `type`"
        )
    if others and "type" not in positions:
        raise ModelError(
            f"{place}: no column names the types. Rename {shown(others[0])} to `type`, or add one"
        )
    warn_of_others(sheet.path, others)
    return positions


def warn_of_others(path: Path, titles: list[str]) -> None:
    if titles:
        warn(f"{path}: these columns are not part of a model, and are left out: {quoted(titles)}")


def _is_near_miss(key: str, header: list[str]) -> bool:
    """Whether a title was likely meant as a key. Beside `growth`, `growth_se` is not."""
    if key in SpeciesTable.model_fields.keys() - {"traits", "born_as", *NEWER_KEYS}:  # those may head notes
        return True
    for known in _KEYS:
        if f"_{known}_" in f"_{key}_" or (len(key) > 3 and known.startswith(key)):
            if known not in header:
                return True
        elif difflib.get_close_matches(key[:200], [known], cutoff=0.75):
            return True
    return False
