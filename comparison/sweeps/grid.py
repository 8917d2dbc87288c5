"""The points of a sweep: every combination of the varied keys' values."""

import itertools
import json
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from abm.job import Job
from comparison.experiments.arguments import recorded, table_stamp
from comparison.experiments.options import Options
from comparison.storage.files import plain
from comparison.sweeps.family import Family
from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, shown
from ecology.community import Community

_RANGE = re.compile(r"-?[\d.e]+(\s*(:|\.\.+|;|\sto\s|\s)\s*-?[\d.e]+)+")  # as other programs write one


class Grid:
    """The last key varies fastest."""

    def __init__(self, community: Community, vary: Any) -> None:
        if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
            raise ModelError(
                f"vary: got {shown(vary)}, but it must be a dict such as {{'prey.growth': [0.8, 1.0]}}"
            )
        self.community = community
        self._given = {key: checks.listed(values, key, limits.SWEEP_POINTS) for key, values in vary.items()}
        self._plain = recorded(self._given)
        self.values = {  # as a folder records them
            key: [
                table_stamp(one) if key.endswith(".table") and isinstance(one, str) else one for one in values
            ]
            for key, values in self._plain.items()
        }
        self.count = math.prod(map(len, self.values.values()))
        if self.count > limits.SWEEP_POINTS:
            raise ModelError(f"vary: this is {self.count:,} points, and the limit is {limits.SWEEP_POINTS:,}")
        self._cells = [_cells(key, values) for key, values in self._plain.items()]

    def jobs(self, options: Options) -> Callable[[], Iterator[Job]]:
        """Returns what makes each point's job, in turn."""
        family = Family(self.community, self._given, options)

        def each() -> Iterator[Job]:
            for values in itertools.product(*self._given.values()):
                changes = dict(zip(self.values, values, strict=True))
                try:
                    yield family.job(changes)
                except ModelError as error:
                    raise at_point(changes, error) from None

        return each

    def labels(self) -> Iterator[dict[str, Any]]:
        """Each point's values, as cells of a table."""
        return (dict(zip(self.values, cells, strict=True)) for cells in itertools.product(*self._cells))


def _cells(key: str, values: list[Any]) -> list[Any]:
    """All of one type: numbers, text, or else JSON."""
    if all(isinstance(one, numbers.Real) and not isinstance(one, bool) for one in values):
        cells: list[Any] = [float(one) for one in values]
    else:
        cells = [one if isinstance(one, str) else json.dumps(plain(one), default=str) for one in values]
    if len(set(cells)) < len(cells):
        raise ModelError(f"{key}: got {shown(values)}, but it must be a list without repeats")
    return cells


def at_point(changes: Mapping[str, Any], error: ModelError) -> ModelError:
    at = ", ".join(f"{key}={shown(value)}" for key, value in changes.items())
    if any(isinstance(value, str) and _RANGE.fullmatch(value) for value in changes.values()):
        return ModelError(f"at {at}: this is not one value. List every value, with commas, as in K=1,2,3")
    return ModelError(f"at {at}: {error}")
