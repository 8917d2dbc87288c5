"""Give the names in a model's formulas their meanings."""

import graphlib
import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ecology.basics import checks
from ecology.basics.decimals import without_rounding
from ecology.basics.errors import ModelError, shown, unknown
from ecology.clocks import CLOCKS, clock
from ecology.community import Reading
from ecology.events import density, trait
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import enclose, evaluate
from ecology.formulas.parsing import NAME, Parsed, parse
from ecology.formulas.tree import (
    Formula,
    Reads,
    Symbol,
    apply,
    named,
    number,
    parts,
    rebuilt,
    substitute,
    symbol,
    symbols,
    unnamed,
)
from ecology.uncertainty import Input, Uncertainty
from ecology.variables import TIME

Names = Collection[str]
Check = Callable[[Any, str], Any]

_SIDES = {"": Reads.ACTOR, "on.": Reads.ACTOR, "by.": Reads.PARTNER}


class Scope:
    """The names of one model.

    With `keep_names`, a parameter stays a named part, for printing. An uncertain one becomes a number: its
    median, or its value in a draw. Or else each part that reads only such parameters is one of `inputs`.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        densities: Mapping[str, range],
        traits: Names,
        environment: Mapping[str, Formula],
        uncertainty: Uncertainty | None,
        reading: Reading,
        projections: int,
    ) -> None:
        assert reading.size
        self.reads_size, self._reading, self._uncertainty = False, reading, uncertainty
        self.reads_clocks = False
        self.inputs, self._known_inputs = list[Input](), dict[Any, Formula]()
        self.world_width = len(symbols(TIME, *environment.values()))  # its places in `now`
        self._first_input = self.world_width * (1 + projections)
        self._draw: Sequence[float] = reading.draw or (uncertainty.medians.tolist() if uncertainty else [])
        self._densities = {_normal(name): density(name, columns) for name, columns in densities.items()}
        self._meanings: dict[str, dict[str, Formula | None]] = defaultdict(dict)
        for name, formula in self._densities.items():
            self._meanings[name]["a population or a species"] = formula
        for name in traits:
            self._meanings[_normal(name)]["a trait"] = trait(name)
            self._meanings[_normal(f"on.{name}")]["a trait"] = trait(name)
            self._meanings[_normal(f"by.{name}")]["a trait"] = trait(name, Reads.PARTNER)
        own = symbol("own", "own", Reads.ACTOR | Reads.DENSITIES)
        self._meanings["own"]["the density of the individual's own population"] = own
        self._meanings["size"]["the size"] = self._named("size", number(reading.size))
        self._meanings["pi"]["π"] = self._meanings["π"]["π"] = self._named("pi", number(math.pi))
        self._meanings["t"]["the time"] = TIME
        for name, formula in environment.items():
            self._meanings[_normal(name)]["a variable of the environment"] = (
                self._named(name, formula) if formula.args else formula
            )
        for name in parameters:
            self._meanings[_normal(name)]["a parameter"] = None
        for at, name in enumerate(uncertainty.names if uncertainty else ()):
            uncertain = symbol("parameter", name, Reads.PARAMETERS, at)
            self._meanings[_normal(name)]["a parameter"] = self._named(name, uncertain)
        self._clocks = dict[str, set[Symbol]]()  # those that a name reads, itself or as a parameter
        for name, (prefix, side) in product(CLOCKS, _SIDES.items()):
            if name not in traits and prefix + name not in self._meanings:  # a user's name wins
                self._meanings[prefix + name]["a clock"] = clock(name, side)
                self._clocks[prefix + name] = {clock(name, side).label}
        self._sized = {"size"}  # and each parameter that reads it
        self._definitions = self._bind_parameters(parameters)

    @property
    def parameters(self) -> dict[str, Formula]:
        """Each one's definition."""
        uncertain = (
            dict(zip(self._uncertainty.names, map(number, self._draw), strict=True))
            if self._uncertainty
            else {}
        )
        return uncertain | {name: self._fixed(one) for name, one in self._definitions.items()}

    def rate(
        self, text: str, place: str, check: Check, actor: Names, partner: Names | None = None
    ) -> float | Formula:
        """A rate of an individual that has the `actor` traits, and in an interaction meets a `partner`."""

        def fault(leaf: Symbol) -> str | None:
            names = partner if leaf.reads & Reads.PARTNER else actor
            if names is None:
                return f"by.{leaf.name} has a meaning only in an interaction"
            if leaf.kind != "trait" or leaf.name in names:
                return None
            if leaf.name in CLOCKS:
                return f"another species has a trait {leaf.name}, which hides the clock. Rename that trait"
            return f"there is no trait {shown(leaf.name)} here. Allowed: {', '.join(names)}"

        return self._rate(self._bind(parse(text), place, fault), text, place, check)

    def of_the_world(self, text: str, place: str, check: Check) -> float | Formula:
        """The rate of a switch or of a catastrophe. Its path must be the same whoever lives on it."""

        def fault(leaf: Symbol) -> str | None:
            return (
                None if leaf.kind == "time" else f"this may read t and the environment, but not {leaf.name}"
            )

        self._refuse_size(text, place)
        return self._rate(self._bind(parse(text), place, fault), text, place, check)

    def constant_of_the_world(self, value: Any, place: str, check: Check) -> Any:
        """A number that is the same at every size."""
        if isinstance(value, str):
            self._refuse_size(value, place)
        return self.constant(value, place, check)

    def constant(self, value: Any, place: str, check: Check, shapes_model: bool = False) -> Any:
        """A number, which may be given as a formula of constants. An uncertain count is rounded."""
        if not isinstance(value, str):
            return value
        formula = self._bind(
            parse(value), place, lambda leaf: f"this must be a constant, and {leaf.name} is not"
        )
        amount = without_rounding(evaluate(formula, lambda leaf: self._draw[leaf.key]))
        if formula.reads & Reads.PARAMETERS:
            if shapes_model:
                name = symbols(formula)[0].name
                raise ModelError(f"{place}: a range must be the same in every run, and {name} is uncertain")
            if check in (checks.whole, checks.litter):
                formula, amount = apply(Op.FLOOR, formula + number(0.5)), float(np.floor(amount + 0.5))
            self.add_input(Input(formula, place, value, check, is_rate=False))
        return check(amount, self._where(place, value, formula))

    def of_parameters(self, value: Any, place: str, check: Check) -> Formula:
        """A constant that no run reads, as a formula of the uncertain parameters."""
        if not isinstance(value, str):
            return number(check(value, place))
        formula = unnamed(
            self._bind(parse(value), place, lambda leaf: f"this must be a constant, and {leaf.name} is not")
        )
        check(evaluate(formula, lambda leaf: self._draw[leaf.key]), self._where(place, value, formula))
        return formula

    def clocks_in(self, value: Any) -> set[Symbol]:
        """The clocks that a formula or a list of them names. A factor of 0 does not hide one."""
        if isinstance(value, list):
            return set[Symbol]().union(*map(self.clocks_in, value))
        names = parse(value).places if isinstance(value, str) else ()
        return set[Symbol]().union(*(self._clocks.get(one.name, ()) for one in names if one.kind == "name"))

    def _where(self, place: str, text: str, formula: Formula) -> str:
        is_at_medians = formula.reads & Reads.PARAMETERS and not self._reading.draw
        return f"{place} = {shown(text)}" + " at the medians" * bool(is_at_medians)

    def add_input(self, one: Input) -> int:
        """Returns its place in `now`."""
        self.inputs += [one] * self._reading.at_run_time
        return self._first_input + len(self.inputs) - 1

    def _rate(self, formula: Formula, text: str, place: str, check: Check) -> float | Formula:
        """A number, if that is what it comes to. Otherwise a formula, which is checked where it is used."""
        if self._reading.at_run_time and formula.reads == Reads.PARAMETERS:
            return self._input(Input(formula, place, text, check, is_rate=True))  # checked before the run
        if self._reading.at_run_time:
            formula = self._with_inputs(formula, place, text)
        if (fixed := self._fixed(formula)).number is not None:
            return check(fixed.number, self._where(place, text, formula))
        return fixed if check is checks.signed else apply(Op.CHECKED, fixed, label=place)

    def _fixed(self, formula: Formula) -> Formula:
        """With a number for each uncertain parameter."""
        if not formula.reads & Reads.PARAMETERS:
            return formula
        return substitute(
            formula,
            lambda leaf: number(self._draw[leaf.key]) if leaf.kind == "parameter" else None,
            folded=not self._reading.keep_names,
        )

    def _with_inputs(self, formula: Formula, place: str, text: str) -> Formula:
        """With an input for each greatest part that reads only parameters, so that no run recomputes it."""
        done: dict[Formula, Formula] = {}
        for part in parts(formula, whole=lambda part: part.reads == Reads.PARAMETERS):
            if part.reads == Reads.PARAMETERS:
                done[part] = self._input(Input(part, place, text, None, is_rate=True))
            else:
                done[part] = rebuilt(part, [done[arg] for arg in part.args]) if part.args else part
        return done[formula]

    def _input(self, one: Input) -> Formula:
        if (key := (one.formula, one.check)) not in self._known_inputs:
            assert self._uncertainty
            supports = self._uncertainty.supports
            low, high = enclose(one.formula, lambda leaf: supports[leaf.key])
            least = 0.0 if one.check not in (None, checks.signed) else -math.inf
            span = (max(low, least), high) if low <= high else (least, math.inf)
            self._known_inputs[key] = symbol("time", "", Reads.TIME, self.add_input(one), span)
        return self._known_inputs[key]

    def _sized_names(self, text: str) -> list[Symbol]:
        return [one for one in parse(text).places if one.kind == "name" and one.name in self._sized]

    def _refuse_size(self, text: str, place: str) -> None:
        for name in self._sized_names(text):
            through = f", as {name.name} does" * (name.name != "size")
            problem = f"the environment path is the same at every size, so this may not read size{through}"
            raise ModelError(f"{place}: {parse(text).error(name, problem)}")

    def _named(self, name: str, formula: Formula) -> Formula:
        return named(name, formula) if self._reading.keep_names else formula

    def _bind(
        self, parsed: Parsed, place: str, fault: Callable[[Symbol], str | None] | None = None
    ) -> Formula:
        """`fault` says what is wrong with a symbol in this place, if anything is."""
        meanings = {}
        for name in parsed.places:
            try:
                meanings[name] = self._meaning(name)
                leaves = (
                    (leaf for leaf in symbols(meanings[name]) if leaf.kind != "parameter") if fault else ()
                )
                if fault and (problem := next(filter(None, map(fault, leaves)), None)):
                    is_parameter = "a parameter" in self._meanings.get(name.name, ())
                    raise ModelError(f"in {name.name}, {problem}" if is_parameter else problem)
            except ModelError as error:
                raise ModelError(f"{place}: {parsed.error(name, str(error))}") from None
        return substitute(parsed.formula, meanings.get, folded=not self._reading.keep_names)

    def _meaning(self, name: Symbol) -> Formula:
        if name.kind == "quoted":
            if name.name not in self._densities:
                raise ModelError(unknown("population or species", name.name, self._densities))
            return self._densities[name.name]
        if name.name not in self._meanings:
            owner, _, last = name.name.rpartition(".")
            if owner in self._densities and {"a trait", "a clock"} & set(self._meanings.get(last, ())):
                raise ModelError(
                    f"{name.name} has no single value. An individual's own is {last}, and an interaction "
                    f"reads its two sides' as on.{last} and by.{last}"
                )
            known = [one if NAME.fullmatch(one) else f'density("{one}")' for one in self._meanings]
            is_side = name.name.startswith(("on.", "by."))
            plain = [one for one in known if is_side or not one.startswith(("on.", "by."))]
            raise ModelError(unknown("name", name.name, [*plain[::-1]]))
        meanings = self._meanings[name.name]
        if len(meanings) > 1:
            way = f', or write density("{name.name}")' * (name.name in self._densities)
            raise ModelError(f"{name.name} is both {' and '.join(meanings)}. Rename one{way}")
        self.reads_size |= name.name == "size"
        self.reads_clocks |= "a clock" in meanings
        (formula,) = meanings.values()
        assert formula is not None
        return formula

    def _bind_parameters(self, given: Mapping[str, Any]) -> dict[str, Formula]:
        """Each parameter's definition, after those that it uses."""
        spelt = {_normal(name): name for name in given}
        uses = {
            name: [spelt[one.name] for one in parse(text).places if one.kind == "name" and one.name in spelt]
            if isinstance(text, str)
            else []
            for name, text in given.items()
        }
        bound = {}
        for name in in_order(uses, "parameters"):
            value = given[name]
            is_text = isinstance(value, str)
            bound[name] = self._bind(parse(value), f"parameters.{name}") if is_text else number(value)
            self._meanings[_normal(name)]["a parameter"] = self._named(name, bound[name])
            self._clocks[_normal(name)] = self.clocks_in(value)
            if is_text and self._sized_names(value):
                self._sized.add(_normal(name))
        return bound


def in_order(uses: Mapping[str, Names], place: str) -> list[str]:
    """The names, each after those that it uses."""
    try:
        return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in uses]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        names = " → ".join(circle if len(circle) < 12 else [*circle[:10], "..."])
        raise ModelError(f"{place}.{circle[0]}: this is defined in terms of itself: {names}") from None


def _normal(name: str) -> str:
    return unicodedata.normalize("NFC", name)
