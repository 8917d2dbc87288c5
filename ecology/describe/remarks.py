"""What the equations leave out: the individuals' traits and offspring, the world and the matrices."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ecology.community import Community
from ecology.describe.equations import delay_in_words
from ecology.describe.surroundings import world, written
from ecology.litters import SINGLE
from ecology.species import Species
from ecology.terms import terms

_MOST_COLUMNS = 24


def remarks(community: Community) -> list[str]:
    lines = [line for species in community.species for line in _offspring(community, species)]
    for name, (index, trait) in community.continuous_traits.items():
        if not (span := community.species[index].ranges.get(trait)):
            continue
        founders = "each founder draws its own" if span.start is None else f"founders have {span.start:g}"
        lines.append(f"{name} is from {span.low:g} to {span.high:g}, and {founders}")
    if community.uncertainty:
        lines.append("each run draws its own uncertain parameters. The values here are their medians")
    return [*lines, *_clocks(community), *world(community)]


def _clocks(community: Community) -> Iterator[str]:
    if any(term.reads_clocks for term in terms(community)):
        yield "each individual has its own age and time_in_type, so a term that reads one is a sum over them"
    for one in community.delays:
        does, when = delay_in_words(community, one)
        yield f"besides these terms, {community.populations[one.column]} {does} {when}"
    for name, table in community.document["species"].items():
        if "initial_age" in table:
            given = table["initial_age"] if isinstance(table["initial_age"], list) else [table["initial_age"]]
            yield f"the initial age of {name} is {'; '.join(map(_initial_age, given))}"


def _initial_age(given: Any) -> str:
    if isinstance(given, dict):
        return "uniform from {} to {}".format(*map(written, given["uniform"]))
    return "that of its stable population" if given == "stable" else written(given)


def _offspring(community: Community, species: Species) -> Iterator[str]:
    if (litter := species.litter) != SINGLE:
        sizes = ", ".join(
            f"{size} with chance {chance:g}" for size, chance in list(zip(*litter, strict=True))[:12]
        )
        young = f"{sizes}{', ...' * (len(litter.sizes) > 12)}" if litter.sizes[1:] else litter.sizes[0]
        yield f"the number of young in a birth of {species.name} is {young}. Its birth rates count litters"
    for chance, columns in species.born_as:
        whole = community.species[community.columns[columns[0]].species].name
        kind = whole if len(set(columns)) > 1 else community.populations[columns[0]]
        who = f"with chance {chance:g}, an" if species.born_as[1:] else "every"
        yield f"{who} offspring of {species.name} is born as {kind}"
    if not (mutation := species.mutation):
        return
    if mutation.sd:
        how = "a reflected normal step in " + ", ".join(f"{k} (sd {v:g})" for k, v in mutation.sd.items())
    elif mutation.redraws:
        how = "traits drawn anew" if species.ranges else "any type, all equally likely"
    else:
        how = "a neighbouring type" if isinstance(mutation.to, str) else "a type drawn from the matrix"
    yield f"mutate: with probability {mutation.probability:g}, an offspring of {species.name} gets {how}"


def tables(community: Community) -> dict[str, pd.DataFrame]:
    """The traits, and each matrix with its labels, by title."""
    document, names = community.document, {one.name: list(one.populations) for one in community.species}
    found = {"traits": community.to_frame()}
    if uncertainty := community.uncertainty:
        drawn = [*map(str, uncertainty.distributions.values())]
        drawn += [f"one of {uncertainty.rows:,} rows of `draws`"] * len(uncertainty.table)
        shares = {"median": 0.5, "2.5%": 0.025, "97.5%": 0.975}
        columns = {"drawn from": drawn} | {
            name: uncertainty.quantiles(share) for name, share in shares.items()
        }
        found["uncertain parameters"] = pd.DataFrame(columns, pd.Index(uncertainty.names, name="parameter"))

    def add(key: str, cells: Any, down: Any, across: Any, corner: str) -> None:
        if isinstance(cells, list):
            frame = pd.DataFrame(cells, down, across)
            if corner == "from \\ to":
                frame = frame.mask([[row == column for column in frame.index] for row in frame.index])
            cut = f" (the first {_MOST_COLUMNS} of {len(cells[0]):,} columns)" * (
                len(cells[0]) > _MOST_COLUMNS
            )
            found[f"matrix {key}{cut}"] = frame.iloc[:, :_MOST_COLUMNS].rename_axis(corner)

    for at, table in enumerate(document.get("interactions", ()), 1):
        add(f"interactions.{at}", table["rate"], names[table["on"]], names[table["by"]], "on \\ by")
    for at, table in enumerate(document.get("transitions", ()), 1):
        types = names.get(table.get("within"))
        add(f"transitions.{at}", table.get("rate"), types, types, "from \\ to")
    for name, table in document.get("environment", {}).items():
        states = list(map(written, table.get("states", ())))
        add(f"{name}.switch", table.get("switch"), states, states, "from \\ to")
    for name, table in document["species"].items():
        for key in ("survival", "fertility", "matrix"):
            cells = table.get("projection", {}).get(key)
            add(f"{name}.projection.{key}", cells, names[name], names[name], "to \\ from")
        add(
            f"{name}.mutation.to",
            table.get("mutation", {}).get("to"),
            names[name],
            names[name],
            "parent \\ mutant",
        )
    return found
