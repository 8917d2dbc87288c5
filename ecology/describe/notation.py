"""Write rates as on paper, and define each name that they use."""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ecology.community import Community
from ecology.events import from_other_side
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import evaluate
from ecology.formulas.factors import factors
from ecology.formulas.operations import PRODUCT
from ecology.formulas.parsing import parse
from ecology.formulas.printing import printed
from ecology.formulas.tree import ONE, Formula, Reads, node, number, parts, symbol
from ecology.species import Range, Species


class Member(NamedTuple):
    """One type of a species, or any of its members, which an index then stands for."""

    species: Species
    kind: int | None
    letter: str = "i"

    @property
    def subscript(self) -> str:
        if self.kind is not None:
            return self.species.types[self.kind]
        return {"i": "q", "j": "r"}[self.letter] if self.species.ranges else self.letter

    def label(self, trait: str = "") -> str:
        """Its density or a trait of it, spelt as `--set` spells it."""
        trait = f".{trait}" if trait else ""
        if self.kind is not None:
            return self.species.populations[self.kind] + trait
        return self.species.name + trait + ("({})" if self.species.ranges else "[{}]").format(self.subscript)

    def trait(self, name: str) -> Formula | None:
        """A trait's number or formula, unless it differs among those whom this stands for."""
        values, kinds = self.species.traits[name], slice(None) if self.kind is None else [self.kind]
        if isinstance(values, Range):
            return None
        variants = self.species.variants if self.kind is None else [self.species.formulas[self.kind]]
        formula, *others = {dict(formulas).get(name) for formulas in variants}
        if others or (formula is None and np.ptp(values[kinds])):
            return None
        return formula or number(values[kinds][0])

    def summed(self, body: str) -> str:
        return f"∫{body} d{self.subscript}" if self.species.ranges else f"Σ{self.letter}({body})"


Sides = Mapping[Reads, Member]


def word(text: str, reads: Reads = Reads.NOTHING) -> Formula:
    return symbol("name", text, reads)


def rounded(amount: float) -> Formula:
    """Without the noise of floats."""
    return number(float(f"{amount:.12g}"))


def arranged(formula: Formula) -> tuple[bool, Formula]:
    """Whether a product is negative, and its size, with the number first and the divisors last."""
    coefficient, powers = 1.0, (Counter[Formula](), Counter[Formula]())
    for part, divides in factors(formula, negations=True):
        if part.number is not None and not divides:
            coefficient *= part.number
        else:
            powers[divides][part] += 1
    above, below = (
        [part if times == 1 else node(Op.POWER, (part, number(times))) for part, times in side.items()]
        for side in powers
    )
    top = reduce(Formula.__mul__, above, rounded(abs(coefficient)))
    bottom = reduce(Formula.__mul__, below, ONE)
    return coefficient < 0, top if bottom is ONE or not coefficient else node(Op.DIVIDE, (top, bottom))


def as_term(formula: Formula) -> str:
    return printed(formula, within=PRODUCT)


class Notation:
    """The names of a community whose parameters were kept by name."""

    def __init__(self, community: Community) -> None:
        self.community = community
        self._met: set[str] = set()  # the names that are defined, or are waiting to be
        self._waiting: deque[tuple[str, Formula, Sides]] = deque()
        for name in community.document.get("parameters", ()):
            if not community.parameters[name].reads & Reads.SIDES:
                self.define(name, community.parameters[name])

    def rate(self, formula: Formula, sides: Sides, spell_traits: bool = True) -> Formula:
        """A formula of words. Traits within traits keep their names, or the text could double at each."""
        done: dict[Formula, Formula] = {}
        for part in parts(formula, whole=lambda part: part.name):
            side, leaf = part.reads & Reads.SIDES, part.symbol
            if part.name:
                done[part] = self._parameter(part.name, sides)
            elif leaf is None:
                args = tuple(done[arg] for arg in part.args)
                done[part] = args[0] if part.op == Op.CHECKED else node(part.op, args, part.label)
            elif leaf.kind == "density":
                done[part] = self._density(leaf.key)
            elif leaf.kind == "own":
                done[part] = self._own(sides[side], side)
            elif leaf.kind == "clock":
                done[part] = word(sides[side].label(leaf.name), side)
            elif leaf.kind == "trait":
                done[part] = self._trait(leaf.name, sides[side], side, spell_traits)
            else:
                done[part] = part
        return done[formula]

    def total(self, species: Species) -> Formula:
        """A species' whole density."""
        if species.ranges or len(species.types) > 6:
            anyone = Member(species, None, "j")
            self.define(species.name, word(anyone.summed(anyone.label())))
        elif len(species.types) > 1:
            self.define(species.name, word(" + ".join(species.populations)))
        return word(species.name)

    def define(self, name: str, definition: Formula, sides: Sides | None = None) -> None:
        if name not in self._met:
            self._met.add(name)
            self._waiting.append((name, definition, sides or {}))

    def definitions(self) -> Iterator[str]:
        """Each name that was used and every parameter, with its value if that is a constant."""
        values = dict[Formula, float]()
        constants = [one for one in self.community.parameters.values() if one.reads == Reads.NAMES]
        for part in parts(*constants):  # once each, however long the chains are
            known = node(part.op, tuple(number(values[arg]) for arg in part.args), part.label)
            values[part] = evaluate(known, lambda _: np.nan)
        while self._waiting:
            name, definition, sides = self._waiting.popleft()
            is_derived = definition.args and definition in values
            value = f" = {printed(rounded(values[definition]))}" if is_derived else ""
            yield f"{name} = {printed(self.rate(definition, sides, spell_traits=False))}{value}"
        used = {name.partition("[")[0] for name in self._met}
        for name, given in self.community.document.get("parameters", {}).items():
            if name not in used:
                yield f"{name} = {printed(parse(given).formula)}"

    def _parameter(self, name: str, sides: Sides) -> Formula:
        """One that reads an individual's traits is followed by whose they are."""
        definition = self.community.parameters.get(name, ONE)  # `size` and `pi` have none
        if not (reads := definition.reads & Reads.SIDES):
            return word(name)
        name += f"[{', '.join(sides[side].label() for side in (Reads.ACTOR, Reads.PARTNER) if side & reads)}]"
        self.define(name, definition, sides)
        return word(name, reads)

    def _density(self, columns: range) -> Formula:
        first = self.community.columns[columns.start]
        species = self.community.species[first.species]
        return self.total(species) if len(columns) == len(species.types) else word(first.name)

    def _own(self, member: Member, side: Reads) -> Formula:
        return self.total(member.species) if member.species.ranges else word(member.label(), side)

    def _trait(self, name: str, member: Member, side: Reads, spell: bool) -> Formula:
        if (formula := member.trait(name)) is None:
            return word(member.label(name), side)
        if spell:
            formula = formula if side == Reads.ACTOR else from_other_side(formula)
            return self.rate(formula, {side: member}, spell_traits=False)
        if not formula.reads & Reads.SIDES and member.kind is None:  # it is the same for all of them
            self.define(f"{member.species.name}.{name}", formula)
            return word(f"{member.species.name}.{name}")
        self.define(member.label(name), formula, {Reads.ACTOR: member})
        return word(member.label(name), side)
