"""Whose loss is meant by `until` and `of`, and at what count a run stops."""

import math
import re
from collections.abc import Container
from fractions import Fraction
from typing import Any, NamedTuple

from ecology.basics import checks, limits
from ecology.basics.arrays import Ints
from ecology.basics.errors import ModelError, shown
from ecology.basics.values import scalar, summands
from ecology.community import Community


class StoppingCondition(NamedTuple):
    """Columns whose loss, at `threshold` individuals or fewer, is noted, and whether it `stops` the run.

    One that has a positive threshold, or a `target`, does. One that `starts_empty` must appear to be lost.
    """

    name: str
    columns: tuple[int, ...]
    stops: bool
    threshold: int = 0
    target: float = math.inf
    share: Fraction | None = None  # of the start, if the threshold was given so
    starts_empty: bool = False

    def from_start(self, start: Ints) -> "StoppingCondition":
        """The same, for a run that starts from these counts. A share is rounded down."""
        if self.share is None:
            return self
        return self._replace(threshold=math.floor(self.share * int(start[list(self.columns)].sum())))

    def is_lost_at_start(self, counts: Ints) -> Any:
        """An uncertain start may be a loss already. The columns are the last axis."""
        is_low = counts[..., list(self.columns)].sum(-1) <= self.threshold
        return is_low & (self.stops and not self.starts_empty)


class AlreadyLost(ModelError):
    """A candidate starts at or under its threshold."""


def candidates(community: Community, of: Any, place: str) -> dict[str, tuple[int, ...]]:
    """The groups whose first loss counts, each with its columns."""
    if isinstance(of := scalar(of), str):
        if of == "all":
            return {"all": tuple(range(len(community.columns)))}
        of = [species.name for species in community.species] if of == "any" else [of]
    return dict(
        _candidate(community, name, place) for name in checks.listed(of, place, 2 * limits.POPULATIONS)
    )


def _candidate(community: Community, name: Any, place: str) -> tuple[str, tuple[int, ...]]:
    """A population, a species, or a sum of those. An exact name wins."""
    is_sum = isinstance(name, str) and "+" in name and name not in community.groups
    parts = summands(name) if is_sum else [name]
    names = list(dict.fromkeys(community.group(part, place) for part in parts))
    return "+".join(names), tuple(dict.fromkeys(column for one in names for column in community.groups[one]))


def stopping_conditions(
    groups: dict[str, tuple[int, ...]],
    start: Ints,
    threshold: Any,
    target: Any,
    uncertain: Container[int] = (),
) -> dict[str, StoppingCondition]:
    """One for each candidate. Where a column's start is `uncertain`, each run is judged by its own."""
    if not groups and not (threshold is None and target is None):
        raise ModelError(
            f"{'target' if threshold is None else 'threshold'}: say whose it is, with `until` or `of`"
        )
    most = math.inf if target is None else checks.whole(target, "target", 1)
    (least, share), conditions = _threshold(threshold), {}
    for name, columns in groups.items():
        count = int(start[list(columns)].sum())
        one = StoppingCondition(name, columns, True, least, most, share, not count).from_start(start)
        if any(column in uncertain for column in columns):
            one = one._replace(starts_empty=False)
        elif 0 < one.threshold >= count:
            raise AlreadyLost(
                f"threshold: {name} starts with {count:,}, "
                f"which is not above the threshold of {one.threshold:,}"
            )
        elif count >= most:
            raise ModelError(
                f"target: {name} starts with {count:,}, which is not below the target of {most:,}"
            )
        conditions[name] = one
    return conditions


def _threshold(given: Any) -> tuple[int, Fraction | None]:
    """A count, or else a share of the start, which is reckoned in decimals."""
    if not isinstance(given := scalar(given), str):
        return 0 if given is None else checks.whole(given, "threshold"), None
    if not (found := re.fullmatch(r"\s*([0-9]{1,3}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})\s*%\s*", given)):
        raise ModelError(
            f'threshold: got {shown(given)}, but it must be a count, or a share of the start such as "10%"'
        )
    return 0, Fraction(found[1]) / 100
