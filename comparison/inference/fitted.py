"""The model that goes on from the last row of the counts, with the posterior as its table of draws."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ecology.basics.decimals import ROUNDING, later, latest
from ecology.basics.errors import quoted
from ecology.community import Community
from ecology.files.draws import words_in
from ecology.formulas.parsing import WORD
from ecology.variables import Drawn, Measured


def last_names(community: Community) -> list[str]:
    """A new parameter for each population and each variable, to hold its last value."""
    taken, names = words_in(community.to_dict()) | {*community.document["parameters"], *community.groups}, []
    for one in (*community.populations, *community.variables):
        name = "start_" + "_".join(re.findall(r"[^\W_]+", one))
        name = name if WORD.fullmatch(name) else "start"
        stem, number = name, 1
        while name in taken or name in community.variables or name in names:
            name = f"{stem}_{(number := number + 1)}"
        names.append(name)
    return names


def fitted_document(
    model: Community, draws: pd.DataFrame, last: pd.DataFrame, t: float, size: float, is_whole: bool
) -> dict[str, Any]:
    """`t` is the last row's time. Only the ODE's last state is not in whole numbers."""
    document, names = model.to_dict(), list(last.columns)
    document.pop("observations", None)
    document["parameters"] = {name: one for name, one in document["parameters"].items() if name not in draws}
    t_end = document.get("t_end", t)
    document |= {
        "size": size,
        "t_start": t,
        "t_end": t_end if t_end > t else later(t, t - model.t_start or 1),
    }
    for index, table in enumerate(document["species"].values()):
        own = [(name, one) for name, one in zip(names, model.columns, strict=False) if one.species == index]
        born, unborn = ([name for name, one in own if one.unborn == which] for which in (False, True))
        starts = {"count": born} if is_whole else {"initial": [f"{name} / size" for name in born]}
        starts["initial_unborn"] = [f"{name} / size" for name in unborn]
        for key in ("count", "initial"):
            table.pop(key, None)
        table |= {key: cells if len(cells) > 1 else cells[0] for key, cells in starts.items() if cells}
        if "projection" in table:
            table["projection"].setdefault("since", model.t_start)
    for one, name in zip(model.environment, names[len(model.columns) :], strict=True):
        if not isinstance(one, Measured):
            document["environment"][one.name]["start"] = name
        if isinstance(one, Drawn):
            document["environment"][one.name].setdefault("since", model.t_start)
    document["interventions"] = _still_to_come(model, document.get("interventions", []), t)
    document = {key: value for key, value in document.items() if value not in ([], {})}
    used = words_in(document)
    return document | {"draws": {name: own for name, own in (*draws.items(), *last.items()) if name in used}}


def forgotten(model: Community, t: float) -> Iterator[str]:
    """A step of a matrix reads the world of its start, and the last state has only the present one."""
    for step in (one for one in model.interventions if one.pulse.projects):
        began = latest(step.t, step.every, t)
        read = step.pulse.world_read - {
            one.name
            for one in model.environment
            if isinstance(one, Drawn) and one.last_draw(t, model.t_start) <= began
        }
        if read and began < t:
            yield (
                f"The last row falls between two steps of {step.pulse.place}. In the fitted model, the next "
                f"step reads {quoted(sorted(read))} at that row, and not at the step's start."
            )


def _still_to_come(model: Community, tables: list[Any], t: float) -> list[Any]:
    """A count at the time of an intervention comes after it, so that one is over too."""
    kept = []
    for table, one in zip(tables, model.interventions, strict=False):
        if one.is_uncertain:
            kept.append(table | _by_draw(table, t))
        elif one.rate or one.t > t:
            kept.append(table)
        elif one.every and (first := later(latest(one.t, one.every, t), one.every)) <= one.until:
            kept.append(table | {"t": first})
    return kept


def _by_draw(table: dict[str, Any], t: float) -> dict[str, str]:
    """The same for uncertain times, as formulas. One that is over gets a time before the start."""
    first, every, until, past = *(f"({table.get(key)})" for key in ("t", "every", "until")), later(t, -1)
    if "every" not in table:
        return {"t": f"if({first} > {t}, {first}, {past})"}
    first = f"{first} + {every} * max(floor(({t} - {first}) / {every} + {ROUNDING}) + 1, 0)"
    if "until" not in table:
        return {"t": first}
    return {
        key: f"if({until} - ({first}) >= 0, {one}, {past})" for key, one in (("t", first), ("until", until))
    }
