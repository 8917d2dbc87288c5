"""Turn a species' table into a Species, checking that its keys fit one another."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import entries, label
from ecology.files.scope import Check, Scope, in_order
from ecology.formulas.arithmetic import Interval
from ecology.formulas.tree import ONE, Formula, symbols
from ecology.litters import Litter
from ecology.species import TRAITS, Formulas, Mutation, Range, RateMatrix, Species

COLUMN_KEYS = ("initial", "count", "initial_unborn", "immigration", *TRAITS)  # that a CSV table may have
PER_TYPE_KEYS = (*COLUMN_KEYS, "initial_age", "lifespan", "gestation_time")

Table = dict[str, Any]


def per_type_values(table: Table) -> Table:
    """The keys that take a value per type. An own trait is under its path, as `traits.beak`."""
    own = table.get("traits")
    own = {f"traits.{name}": value for name, value in own.items()} if isinstance(own, dict) else {}
    return {key: table[key] for key in PER_TYPE_KEYS if key in table} | own


def type_names(table: Table) -> list[str]:
    """A species' types: as named, or numbered up to the length of its first list."""
    if checks.is_list(table.get("types")):
        return list(map(label, entries(table["types"])))
    lengths = (len(value) for value in per_type_values(table).values() if checks.is_list(value))
    return [str(kind + 1) for kind in range(next(lengths, 1))]


def trait_names(table: Table) -> list[str]:
    built_in = [name for name, default in TRAITS.items() if name in table or default is not None]
    return [*built_in, *table.get("traits", ())]


def trait_check(name: str) -> Check:
    """What a number must be, to be this trait."""
    if name not in TRAITS:
        return checks.signed
    return checks.growth if name == "growth" else checks.positive if TRAITS[name] is None else checks.number


def check_distinct(names: Iterable[str], place: str) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise ModelError(f"{place}: the name {name!r} occurs {times} times, but names must differ")


def check_shape(rows: list[list[Any]], shape: tuple[int, int], place: str, what: str = "type") -> None:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        lengths = " or ".join(map(str, sorted({len(row) for row in rows})))
        raise ModelError(
            f"{place}: got {len(rows)} rows of {lengths} values, but it must have {shape[0]} rows of "
            f"{shape[1]}, one for each {what}"
        )


def species_index(name: str, names: list[str], place: str) -> int:
    if name not in names:
        raise ModelError(f"{place}: {unknown('species', name, names)}")
    return names.index(name)


def frozen(values: Any) -> Floats:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def rate_matrix(
    cells: Any, place: str, bind: Callable[[str, str, Check], float | Formula], check: Check
) -> RateMatrix:
    """A matrix's numbers as weights on 1, and each distinct formula with weights of 1 where it stands."""
    cells = np.atleast_2d(np.array(cells, object))
    texts = dict.fromkeys(cell for cell in cells.flat if isinstance(cell, str))
    numbers = np.array(
        [[0.0 if isinstance(cell, str) else cell for cell in row] for row in cells] if texts else cells, float
    )
    formulas: dict[Formula, Any] = {}
    for text in texts:
        if isinstance(value := bind(text, place, check), Formula):
            formulas[value] = formulas.get(value, False) | (cells == text)
        else:
            numbers[cells == text] = value
    parts = [(numbers, ONE), *((where, formula) for formula, where in formulas.items())]
    return tuple((frozen(weights), formula) for weights, formula in parts if weights.any())


def chances(given: Table, place: str, scope: Scope) -> dict[str, float]:
    """The outcomes that can happen, with their chances, which must sum to 1."""
    found = {key: scope.constant(one, f"{place}.{key}", checks.fraction) for key, one in given.items()}
    if abs((total := math.fsum(found.values())) - 1) > 1e-9:
        hint = '. A chance may be a formula, such as "1/3"' * (abs(total - 1) < 0.02)
        raise ModelError(f"{place}: the chances sum to {total:.12g}, but they must sum to 1{hint}")
    return {key: chance / total for key, chance in found.items() if chance}


class SpeciesReader:
    def __init__(self, name: str, table: Table, scope: Scope) -> None:
        self.name, self.table, self.scope, self.place = name, table, scope, f"species.{name}"
        self.types, self.values = type_names(table), per_type_values(table)
        self.bind = partial(scope.rate, actor=trait_names(table))

    def species(self, names: list[str]) -> Species:
        """`names` are those of all the species."""
        table, place = self.table, self.place
        eats = table.get("eats", [])
        eats = [eats] if isinstance(eats, str) else eats
        check_distinct(eats, f"{place}.eats")
        if "initial" in table and "count" in table:
            raise ModelError(f"{place}: give `initial` (a density) or `count` (individuals), not both")
        if len(gestation := table.keys() & {"gestation_rate", "gestation_time"}) > 1:
            raise ModelError(f"{place}: give `gestation_rate` or `gestation_time`, not both")
        needs = {"coupled": "eats", "half_saturation": "eats"}
        for key, needed in (needs if gestation else needs | {"initial_unborn": "gestation_rate"}).items():
            if table.get(key) and needed not in table:
                raise ModelError(f"{place}.{key}: this has no meaning without `{needed}`")
        if "born_as" in table and "mutation" in table:
            raise ModelError(
                f"{place}.born_as: this sets every offspring's type, so there can be no `mutation`"
            )
        traits, formulas = self._traits()
        fixed = [name for name, value in traits.items() if not isinstance(value, Range)]
        species = Species(
            name=self.name,
            types=tuple(self.types),
            traits=traits,
            formulas=formulas,
            start=self.constants("count", checks.whole) if "count" in table else self.constants("initial"),
            start_is_count="count" in table,
            initial_unborn=self.constants("initial_unborn") if "initial_unborn" in table else None,
            immigration=self._immigration(
                [name for name in fixed if not self._varies(name, traits, formulas)]
            ),
            eats=tuple(species_index(prey, names, f"{place}.eats") for prey in eats),
            coupled=table.get("coupled", False),
            litter=self._litter(),
            gestates=bool(gestation),
            initial_ages=tuple(map(self._initial_age, self._cells("initial_age"))),
        )
        return replace(species, mutation=self._mutation(species)) if "mutation" in table else species

    def _cells(self, key: str, default: float | None = 0.0) -> list[Any]:
        value: Any = self.values.get(key, default)
        if not isinstance(value, list):
            return [value] * len(self.types)
        if len(value) != len(self.types):
            lists = (key for key, one in self.values.items() if isinstance(one, list))
            raise ModelError(
                f"{self.place}.{key}: got {len(value)} values, but "
                f"`{'types' if 'types' in self.table else next(lists)}` has {len(self.types)}. "
                "Give one number, or one per type"
            )
        return value

    def constants(self, key: str, check: Check = checks.number) -> Floats:
        return frozen([self.scope.constant(cell, f"{self.place}.{key}", check) for cell in self._cells(key)])

    def _traits(self) -> tuple[dict[str, Floats | Range], tuple[Formulas, ...]]:
        traits: dict[str, Floats | Range] = {}
        by_type: list[dict[str, Formula]] = [{} for _ in self.types]
        for name in trait_names(self.table):
            key, check = name if name in TRAITS else f"traits.{name}", trait_check(name)
            if isinstance(self.values.get(key), dict):
                traits[name] = self._range(self.values[key], f"{self.place}.{key}", check)
                continue
            cells = self._cells(key, TRAITS.get(name))
            meanings = {
                cell: self.bind(cell, f"{self.place}.{key}", check) if isinstance(cell, str) else cell
                for cell in dict.fromkeys(cells)
            }
            for own, cell in zip(by_type, cells, strict=True):
                if isinstance(meaning := meanings[cell], Formula):
                    own[name] = meaning
            traits[name] = frozen(
                [np.nan if isinstance(meanings[one], Formula) else meanings[one] for one in cells]
            )
        ordered = cache(self._in_order)
        return traits, tuple(ordered(tuple(own.items())) for own in by_type)

    def _in_order(self, formulas: Formulas) -> Formulas:
        uses = {name: [one.name for one in symbols(own) if one.kind == "trait"] for name, own in formulas}
        return tuple((name, dict(formulas)[name]) for name in in_order(uses, self.place))

    def _range(self, given: Table, place: str, check: Check) -> Range:
        if len(self.types) > 1:
            raise ModelError(f"{place}: a species has either several types or ranges, not both")
        low, high = (
            self.scope.constant(end, place, check, shapes_model=True)
            for end in given.get("uniform") or given["between"]
        )
        if low > high:
            raise ModelError(f"{place}: got {shown([low, high])}, but a range must be [low, high]")
        if "start" not in given:
            return Range(low, high)
        start = self.scope.constant(given["start"], f"{place}.start", check)
        return Range(low, high, checks.number(start, f"{place}.start", low, high))

    @staticmethod
    def _varies(name: str, traits: dict[str, Floats | Range], formulas: tuple[Formulas, ...]) -> bool:
        """Whether a trait that is a formula reads a continuous one, however indirectly."""
        varying = {one for one, value in traits.items() if isinstance(value, Range)}
        for one, formula in formulas[0] if varying else ():
            varying |= {one for leaf in symbols(formula) if leaf.kind == "trait" and leaf.name in varying}
        return name in varying

    def _immigration(self, traits: list[str]) -> RateMatrix:
        """Nobody has arrived yet, so it reads only the traits that a whole type shares."""
        cells = [[cell] for cell in self._cells("immigration")]
        bind = partial(self.scope.rate, actor=traits)
        return rate_matrix(cells, f"{self.place}.immigration", bind, checks.number)

    def _initial_age(self, given: Any) -> Interval | None:
        if given == "stable":
            return None
        place, ends = (
            f"{self.place}.initial_age",
            given["uniform"] if isinstance(given, dict) else [given] * 2,
        )
        low, high = (self.scope.constant(end, place, checks.number) for end in ends)
        if low > high:
            raise ModelError(f"{place}: got {shown([low, high])}, but a range must be [low, high]")
        return low, high

    def _litter(self) -> Litter:
        given, place = self.table.get("litter", 1), f"{self.place}.litter"
        if not isinstance(given, dict):
            return Litter((self.scope.constant(given, place, checks.litter),))
        sizes = {int(size): chance for size, chance in chances(given, place, self.scope).items()}
        return Litter(*zip(*sorted(sizes.items()), strict=True))

    def _mutation(self, species: Species) -> Mutation | None:
        table, place, types = self.table["mutation"], f"{self.place}.mutation", len(self.types)
        to, sd = table.get("to", "uniform"), table.get("sd", {})
        if species.ranges and (to != "uniform" or (sd and "to" in table)):
            raise ModelError(
                f'{place}.to: continuous traits mutate by `sd` or to = "uniform", one or the other'
            )
        for trait in sd:
            if trait not in species.ranges:
                raise ModelError(f"{place}.sd: {unknown('continuous trait', trait, species.ranges)}")
        if not isinstance(to, str):
            check_shape(to, (types, types), f"{place}.to")
            to = np.array(to)
            for row, total in enumerate(to.sum(1), 1):
                if abs(total - 1) > 1e-9:
                    raise ModelError(
                        f"{place}.to: row {row} sums to {total:.12g}, but each row must sum to 1"
                    )
            to = frozen(to / to.sum(1, keepdims=True))
        chance = self.scope.constant(table["probability"], f"{place}.probability", checks.fraction)
        stepped = filter(sd.__contains__, species.ranges)  # so that the order of `sd` changes no history
        sd = {name: self.scope.constant(sd[name], f"{place}.sd.{name}", checks.number) for name in stepped}
        return Mutation(chance, to, sd) if chance > 0 and (types > 1 or species.ranges) else None
