"""The entry to the master equation."""

import math

import numpy as np

from ecology.basics.errors import ModelError, quoted
from ecology.community import Community
from ecology.litters import SINGLE
from ecology.rates.reactions import pair_count
from ecology.variables import Drawn, Switching
from ode_reference.master.answer import UNCERTAIN, Exact
from ode_reference.master.changing import solve_changing
from ode_reference.master.clock import settling_time
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import INSTEAD
from ode_reference.master.steady import solve_steady

_MOST_OUTCOMES = 2000  # of births with litters. Each is a reaction, whose rate is found in every state


def check_community(community: Community) -> None:
    """Refuse what the master equation cannot take."""
    if community.has_clocks:
        raise ModelError(
            'method: "exact" cannot take age, time_in_type or fixed delays. Use method="simulate"'
        )
    if community.continuous_traits:
        raise ModelError('method: "exact" cannot take continuous traits. Use method="simulate"')
    if drawn := [one.name for one in community.environment if isinstance(one, Drawn)]:
        raise ModelError(f'method: "exact" cannot take a drawn environment ({quoted(drawn)}). {INSTEAD}')
    switches = {one.name for one in community.environment if isinstance(one, Switching)}
    for one in community.interventions:
        read = {each.name for each in one.pulse.symbols if each.kind == "time"}
        if one.pulse.projects and (names := sorted(read & switches)):
            what = f"a matrix that reads a switching variable ({quoted(names)})"
        elif one.rate and (read - switches or (one.pulse.stocked and not one.pulse.is_constant)):
            what = "a catastrophe whose amount reads the clock, or that brings a varying number"
        else:
            continue
        raise ModelError(f'method: "exact" cannot take {what}, as in {one.pulse.place}. {INSTEAD}')
    has_litters = any(one.litter != SINGLE for one in community.species)
    if has_litters and (outcomes := pair_count(community)) > _MOST_OUTCOMES:
        raise ModelError(
            f'method: "exact" lists every way in which a litter can fall among the types. That would take '
            f"{outcomes:,} reactions here, and the limit is {_MOST_OUTCOMES:,}. {INSTEAD}"
        )


def solve_master(process: JumpProcess, t_end: float, tolerance: float, only_curve: bool = False) -> Exact:
    """`t_end` is on the clock. If `only_curve` is wanted, the rest may be NaN."""
    community, never = process.reactions.community, np.eye(len(process.groups) + 2)[-1]
    if not process.axes:  # no watched population ever has anyone
        return Exact(
            curve=lambda _: never,
            error=0.0,
            is_whole=True,
            axes=[],
            states=process.start.states,
            ever=never[:-1],
            mean=math.inf,
            reason=UNCERTAIN,
        )
    settles = settling_time(community, process.factors, list(process.timed.values()), t_end)
    if settles > -math.inf:
        return solve_changing(process, t_end, settles, tolerance, only_curve)
    steady = process.steady_from(community.t_start)
    return solve_steady(steady, t_end, t_end - community.t_start, tolerance, only_curve)
