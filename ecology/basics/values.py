"""NumPy's, pandas' and xarray's values, as Python's own."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

Labels = list[str] | None


class Labelled:
    """A column or a matrix from a file, pandas or xarray, with the labels along each axis that has any."""

    def __init__(self, values: list[Any], *labels: Labels) -> None:
        self.values, self.labels = values, labels

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __repr__(self) -> str:
        return repr(self.values)


def scalar(value: Any) -> Any:
    """The number or text in a value of no dimensions. Any other value is left as it is."""
    if getattr(value, "ndim", None) != 0:
        return value
    if np.ma.is_masked(value):
        return math.nan
    array = np.asarray(value)
    return array[()] if array.dtype.kind in "mM" else array.item()  # `item` makes a date a number


def entries(value: Any) -> list[Any]:
    """The entries of a list in any form. A matrix gives its rows, which keep their labels."""
    if hasattr(value, "iterrows"):
        return [row for _, row in value.iterrows()]
    if isinstance(value, np.matrix) or (hasattr(value, "dims") and value.ndim == 1):
        value = np.asarray(value)
    return [scalar(entry) for entry in value]


def label(value: Any) -> str:
    """A label as text. 1 and 1.0 are both "1"."""
    value = scalar(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def labelled(value: Any) -> Any:
    """A Series, a DataFrame or a DataArray as `Labelled`. Any other value is left as it is."""
    if getattr(value, "ndim", 0) not in (1, 2):
        return value
    if hasattr(value, "axes"):
        axes, array = value.axes, value.to_numpy(dtype=object)
    elif hasattr(value, "dims"):
        axes, array = [value[dim] if dim in value.coords else None for dim in value.dims], np.asarray(value)
    else:
        return value
    labels = (None if axis is None else list(map(label, entries(axis))) for axis in axes)
    return Labelled(entries(array), *labels)


def keyed(value: Any) -> Any:
    """A Series or a DataArray with distinct labels as a dict. Any other value is left as it is."""
    column = labelled(value)
    if isinstance(column, Labelled) and len(column.labels) == 1:
        keys = column.labels[0] or []
        if len(set(keys)) == len(column):
            return dict(zip(keys, column, strict=True))
    return value


def summands(text: str) -> list[str]:
    """The names in a sum such as "a + b". A name may end in a plus, as the age class "3+" does."""
    return [part.strip() for part in re.split(r"\+(?!\s*(?:\+|$))", text)]
