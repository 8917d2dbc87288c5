"""The clock, the environment and the interventions, in words."""

from collections.abc import Iterator
from typing import Any

from ecology.community import Community
from ecology.files.interventions import ACTIONS
from ecology.files.species import Table

_ACTS = {
    "add": "the density {amount} is added to {who}",
    "set": "{who} is set to the density {amount}",
    "add_count": "the count {amount} is added to {who}",
    "set_count": "{who} is set to the count {amount}",
    "remove": "the density {amount} is removed from {who}, or all if there is less",
    "remove_count": "the count {amount} is removed from {who}, or all if there are fewer",
    "move": "each individual of {who} moves to {to} with chance {amount}",
    "cull": "each individual of {who} is removed with chance {amount}",
}
_DISTRIBUTIONS = {
    "normal": "normal, with mean {} and sd {}",
    "uniform": "uniform from {} to {}",
    "lognormal": "lognormal, with median {} and an sd of {} in the logarithm",
    "beta": "beta, with mean {} and sd {}",
    "loguniform": "uniform in the logarithm, from {} to {}",
}


def world(community: Community) -> Iterator[str]:
    """A line for each, with any formula as the file has it."""
    if community.t_start or community.rates_change or community.is_random:
        yield f"t is the time, which starts at {written(community.t_start)}"
    for name, table in community.document.get("environment", {}).items():
        kind = _switching if "states" in table else _drawn if "every" in table else _measured
        yield f"{name} {kind(table)}"
    for at, table in enumerate(community.document.get("interventions", ())):
        action, names = next(filter(table.__contains__, ACTIONS)), table["population"]
        who = _listed(names) if isinstance(names, list) else names
        if (pulse := community.interventions[at].pulse).sets_counts and len(pulse.parts) > 1:
            who = f"each type of {who}"
        note = " (never, since that is before the start)" * (at in community.always_missed)
        act = _ACTS[action].format(who=who, amount=written(table[action]), to=table.get("to"))
        yield f"{_when(table)}{note}: {act}" + (
            f". The tally is {table['tally']}" if "tally" in table else ""
        )
    for name in community.projected:
        table = community.document["species"][name]["projection"]
        after = f"t = {written(table['since'])}" if "since" in table else "the start"
        every = written(table.get("every", 1))
        yield f"every {every} after {after}, {name} takes a step of its projection matrix"
    yield from breeders(community)


def breeders(community: Community) -> Iterator[str]:
    """What each matrix leaves open, and what was assumed. The risk depends on it, and λ does not."""
    for name in community.projected:
        who = community.document["species"][name]["projection"].get("breeders", "all")
        whom = "whether or not they survive it" if who == "all" else "only if they survive it"
        yield f'In a step of {name}, parents have a Poisson number of young {whom} (breeders = "{who}").'


def written(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def _listed(values: list[Any]) -> str:
    *others, last = map(written, values if len(values) <= 12 else [*values[:11], f"{len(values) - 11} more"])
    return f"{', '.join(others)} and {last}" if others else last


def _switching(table: Table) -> str:
    rate = table["switch"]
    how = "the rates of its matrix" if isinstance(rate, list) else f"the rate {written(rate)} to each other"
    start = (
        f"is {written(table['start'])}" if "start" in table else "is drawn from the stationary distribution"
    )
    return f"switches between the states {_listed(table['states'])}, at {how}. The first {start}"


def _drawn(table: Table) -> str:
    if "choice" in table:
        distribution = f"one of {_listed(table['choice'])}, all equally likely"
    else:
        (kind,) = table.keys() & _DISTRIBUTIONS
        distribution = _DISTRIBUTIONS[kind].format(*map(written, table[kind]))
    if "between" in table:
        distribution += ", cut off at {} and {}".format(*map(written, table["between"])).replace(
            "1e+30", "inf"
        )
    if table.get("correlation"):
        distribution += f", and correlation {written(table['correlation'])} with the draw before"
    first = (
        f"is {written(table['start'])} at the start, and is drawn"
        if "start" in table
        else "is drawn at the start, and"
    )
    after = f"t = {written(table['since'])}" if "since" in table else "it"
    return f"{first} every {written(table['every'])} after {after}: {distribution}"


def _measured(table: Table) -> str:
    times, how = table["t"], "linear" if table.get("interpolate") == "linear" else "held"
    span = f"from t = {written(min(times))} to {written(max(times))}"
    return f"is measured at {len(times):,} times {span}, and is {how} from each to the next"


def _when(table: Table) -> str:
    if "rate" in table:
        return f"a catastrophe, at random times at the rate {written(table['rate'])}"
    again = f", and every {written(table['every'])} after it" if "every" in table else ""
    until = f", up to and including {written(table['until'])}" if "until" in table else ""
    return f"at t = {written(table['t'])}{again}{until}"
