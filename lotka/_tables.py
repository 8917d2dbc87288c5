"""Turn a table into cells of text, for the terminal and the report alike."""

from typing import Any, NamedTuple

import pandas as pd

from comparison.experiments.result import written_number


class Cells(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def as_cells(title: str, frame: pd.DataFrame, most: int) -> Cells:
    frame = frame.reset_index() if frame.index.name else frame
    cut = f" (the first {most} of {len(frame):,} rows)" * (len(frame) > most)
    rows = [[_cell(value) for value in row] for row in frame.head(most).itertuples(index=False, name=None)]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    return Cells(title[0].upper() + title[1:] + cut, list(map(str, frame.columns)), rows, numeric)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        written_number(value)
        if isinstance(value, float)
        else f"{value:,}"
        if isinstance(value, int)
        else str(value)
    )
