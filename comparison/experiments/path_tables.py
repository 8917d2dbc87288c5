"""What the world does in the course of a run: one path's changes, its seasons, and their tables."""

from itertools import islice

import numpy as np
import pandas as pd

from comparison.storage.parts import tidy
from ecology.basics.arrays import Floats
from ecology.caching import per_community
from ecology.community import Community
from ecology.files.resolve import at_size
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Reads, parts
from ecology.pulses import Intervention
from ecology.rates.course import PathKey
from ecology.terms import terms
from ecology.world.path import Change, Path

MOST_CHANGES = 50_000
_GOLDEN = (5**0.5 - 1) / 2


@per_community(2)
def changes(community: Community, path: PathKey, t_end: float) -> tuple[Change, ...]:
    """A path's changes up to `t_end`, or else the first MOST_CHANGES."""
    return tuple(islice(Path(community, *path).until(t_end), MOST_CHANGES))


def _last(known: tuple[Change, ...], t_end: float) -> float:
    return known[-1].t if len(known) == MOST_CHANGES else t_end


def inputs_over_time(community: Community, t_end: float, count: int) -> Floats:
    """`now` at so many times on one path, as far as `changes` goes. They are in step with no season."""
    known = changes(community, (0, 0), t_end)
    span = _last(known, t_end) - community.t_start
    times = np.sort(community.t_start + span * (np.arange(count) * _GOLDEN % 1))
    nows = np.array([community.typical, *(one.now for one in known)])
    return np.column_stack([times, nows[nows[1:, 0].searchsorted(times, "right"), 1:]])


def seasons(community: Community, size: float, t_end: float) -> float:
    """How many times the quickest function of t in the rates goes up and down."""
    if not community.rates_change:
        return 0.0
    times = inputs_over_time(community, t_end, 50_000)[:, 0]
    rates, most = (term.rate.whole for term in terms(at_size(community, size))), 0.0
    for part in parts(*rates):
        if part.reads == Reads.TIME:
            with np.errstate(all="ignore"):
                values = on_arrays(part, lambda one: community.typical[one.key] if one.key else times)
                steps = np.diff(np.broadcast_to(values, times.shape))
            signs = np.sign(steps[abs(steps) > 0])
            most = max(most, np.count_nonzero(np.diff(signs)) / 2)
    return most


def has_world(community: Community) -> bool:
    """Whether there is an environment, a catastrophe or a harvest to draw."""
    repeated = (one.rate or (one.every and not one.pulse.projects) for one in community.interventions)
    return bool(community.environment) or any(repeated)


def path_tables(
    community: Community, path: PathKey, first: float, t_end: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The environment on both sides of each jump, and the `time` and `kind` of each intervention."""
    known = changes(community, path, t_end)
    last = _last(known, t_end)
    jumps = np.array([one.now for one in known if one.jumped] or [community.typical])
    jumps = jumps[jumps[:, 0].searchsorted(first, "right") - 1 :]
    jumps[0, 0], known = first, tuple(one for one in known if one.t >= first)
    nows = jumps.repeat(2, 0)
    nows[1::2, 0] = [*jumps[1:, 0], last]
    acts = ((one.t, community.interventions[at]) for one in known for at in one.interventions)
    marks = [(t, _kind(act)) for t, act in acts if not act.pulse.projects]
    table = tidy(
        {"time": nows[:, 0], "name": list(community.variables)}, value=community.environment_at(nows)
    )
    return table, pd.DataFrame(marks, columns=["time", "kind"]).drop_duplicates()


def _kind(intervention: Intervention) -> str:
    is_harvest = intervention.every and not intervention.pulse.raised
    return "catastrophe" if intervention.rate else "harvest" if is_harvest else "intervention"
