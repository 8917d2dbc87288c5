"""Write a typed community as SBML Level 3, from the event table's reactions."""

import math
import os
import re
from collections import Counter, defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from comparison.storage.files import write_bytes
from ecology.ages.structure import clock_places
from ecology.basics import checks, limits
from ecology.basics.decimals import later
from ecology.basics.errors import ModelError, quoted, require, shown, warn
from ecology.community import Community
from ecology.files.resolve import as_written
from ecology.finite.start import in_individuals
from ecology.formulas.arithmetic import ROUNDING, Op
from ecology.formulas.evaluation import enclose
from ecology.formulas.operations import OPERATIONS, applied, constant, piecewise
from ecology.formulas.tree import ONE, Formula, fold, parts, symbols, unnamed
from ecology.loading import Model, load
from ecology.pulses import DEAD, Action, Intervention, Pulse, together
from ecology.rates.reactions import NOBODY, Reaction, Reactions, pair_count
from ecology.rates.smoothing import JUMPS
from ecology.terms import terms
from ecology.variables import TIME, Measured
from ecology.world.path import regular

_MOST_REACTIONS = 200_000
_UNITS = ("item", "dimensionless", "per_item")  # of a constant, by the order of its reaction
_LONGEST = 1500  # characters of MathML in one part of a law
_SID = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_MATH = (
    '<math xmlns="http://www.w3.org/1998/Math/MathML" '
    'xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core">{}</math>'
)
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
_NOT_FINITE = {"nan": "<notanumber/>", "inf": "<infinity/>", "-inf": applied("minus", "<infinity/>")}
# Operations in which a rounding error near zero would change the result wholly.
_SHARP = (*JUMPS, Op.SQRT, Op.LOG, Op.POWER)
_A, _B, _C = "<ci>a</ci>", "<ci>b</ci>", "<ci>c</ci>"
# `rem` is exact, where a − b·floor(a/b) rounds. It takes a's sign, and `mod` takes b's.
_REM = applied("rem", _A + _B)
_OTHER_SIGN = applied("lt", applied("times", _REM + _B) + constant(0))
_IS_ROUNDING = applied("lt", applied("abs", _A) + applied("times", constant(ROUNDING) + applied("abs", _B)))
_FUNCTIONS = {  # each with the id that it wants
    "if": ("choose", piecewise(applied("neq", _A + constant(0)), _B, _C)),
    "mod": ("modulo", piecewise(_OTHER_SIGN, applied("plus", _REM + _B), _REM)),
    "rounded": ("rounded", piecewise(_IS_ROUNDING, constant(0), _A)),
}


def export(community: Model, out: Any = None, *, size: float | None = None, overwrite: bool = False) -> str:
    """A typed community as SBML Level 3, in individuals at this `size`. It needs the `sbml` extra.

    The text is returned, and also written to the file `out`, if that is given. SBML's clock starts at 0, so
    its `time` is the time since `t_start`.
    """
    community = load(community)
    _check_expressible(community)
    size = checks.size(size, community.size)
    if (pairs := pair_count(as_written(community, size))) > _MOST_REACTIONS:
        raise ModelError(f"export: this would take {pairs:,} reactions, and the limit is {_MOST_REACTIONS:,}")
    text = _Writer(community, size).text()
    _warn_of_spikes(community)
    if community.uncertainty:
        warn(f"SBML has no random draws, so {quoted(community.uncertainty.names)} are at their medians")
    if out is not None:
        if not isinstance(out, str | os.PathLike) or (Path(out).exists() and not Path(out).is_file()):
            raise ModelError(f"out: got {shown(out)}, but it must be a file's path")
        if Path(out).exists() and not overwrite and Path(out).read_bytes() != text.encode():
            raise ModelError(f"{out}: this file exists. Choose another, or give --overwrite (overwrite=True)")
        write_bytes(Path(out), text.encode())
    return text


def _check_expressible(community: Community) -> None:
    steps = [one for one in community.interventions if one.pulse.projects]
    beyond = {
        "continuous traits": [f"{one.name}.{name}" for one in community.species for name in one.ranges],
        "ages or fixed delays": clock_places(community),
        "a random environment": [
            f"environment.{one.name}" for one in community.environment if not isinstance(one, Measured)
        ],
        "catastrophes": [
            f"interventions.{at}" for at, one in enumerate(community.interventions, 1) if one.rate
        ],
        "a matrix that reads the time or the environment": [
            one.pulse.place for one in steps if any(each.kind == "time" for each in one.pulse.symbols)
        ],
        "matrices with different steps": [one.pulse.place for one in steps]
        * (len({one.every for one in steps}) > 1),
    }
    if told := [f"{what} ({', '.join(names)})" for what, names in beyond.items() if names]:
        raise ModelError(f"export: SBML cannot carry {' or '.join(told)}")


def _warn_of_spikes(community: Community) -> None:
    """Sums and products of sines change slowly enough for any solver. Other functions of t may not."""
    slow = (None, Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATE, Op.CHECKED, Op.SQUARE, Op.SIN, Op.COS)
    places, reads_t = dict[str, None](), dict[Formula, bool]()
    for term in terms(community):
        fold(term.rate.whole, lambda part, args: part is TIME or any(args), reads_t)
        fast = (part for part in parts(term.rate.whole) if part.op not in slow)
        if any(reads_t[part.args[1] if part.op == Op.DIVIDE else part] for part in fast):
            places[term.event.place] = None
    if places:
        warn(
            f"{quoted(list(places))} may jump or pulse in t, and another tool's solver can step over a short "
            "pulse. Ask it for output times that are closer together than the shortest pulse"
        )


def _fill(element: Any, **attributes: Any) -> Any:
    """Call an element's setters. libSBML reports a refusal only by what they return."""
    for name, value in attributes.items():
        # It leaves what looks like an entity unescaped, so "&lt;" would come back as "<".
        if getattr(element, f"set{name}")(value.replace("&", "&amp;") if name == "Name" else value):
            raise RuntimeError(f"libSBML refused {name} = {value!r}")
    return element


class _Writer:
    """A parameter's id is its name, if SBML allows that and it is no species': x1, x2 and so on."""

    def __init__(self, community: Community, size: float) -> None:
        self.sbml = require("libsbml", "sbml")
        self.document = self.sbml.SBMLDocument(3, 2)
        self._species = [f"x{column + 1}" for column in range(len(community.counted))]
        reserved = {"time", *self._species}  # simulators take `time` for their clock
        self._own_ids = {
            name: name
            for name in as_written(community, size).parameters
            if _SID.fullmatch(name) and name not in reserved
        }
        self._taken, self._wanted = {*reserved, *self._own_ids}, Counter[str]()
        self._functions: dict[str, str] = {}
        self._written: dict[Formula, str] = {}
        self.model = model = _fill(
            self.document.createModel(),
            Id=self._new_id("community"),
            Name=community.name,
            SubstanceUnits="item",
            ExtentUnits="item",
            TimeUnits="dimensionless",
        )
        per_item = _fill(model.createUnitDefinition(), Id="per_item").createUnit()
        _fill(per_item, Kind=self.sbml.UNIT_KIND_ITEM, Exponent=-1, Scale=0, Multiplier=1)
        habitat = self._new_id("habitat")
        _fill(model.createCompartment(), Id=habitat, Constant=True, Size=1, Units="dimensionless")
        self.reactions = Reactions(as_written(community, size), size, tallied=True)
        start, counts = in_individuals(community, size), [0] * len(community.tallies)
        every = [part.amount for one in start.interventions for part in one.pulse.parts]
        self._amounts = {
            one: self.reactions.in_counts(one, {}) for one in every
        }  # before the pools are written
        self._values = dict(enumerate(map(_ci, self._species)))
        for sid, name, count in zip(self._species, community.counted, [*start.counts, *counts], strict=True):
            species = _fill(model.createSpecies(), Id=sid, Name=name, Compartment=habitat)
            _fill(
                species,
                InitialAmount=float(count),
                HasOnlySubstanceUnits=True,
                BoundaryCondition=False,
                Constant=False,
            )
        for number, (pool, value) in enumerate(self.reactions.pools.items(), 1):
            terms = (applied("times", constant(by) + self._values[at]) for at, by in zip(*pool, strict=True))
            self._values[value] = self._add_parameter(
                f"total{number}", "", applied("plus", "".join(terms)), "item"
            )
        self._t_start = t_start = community.t_start
        self._now = [applied("plus", _TIME + constant(t_start)) if t_start else _TIME]
        for variable in community.environment:
            assert isinstance(variable, Measured)
            self._add_measured(variable)
        for number, reaction in enumerate(self.reactions.rows, 1):
            self._add_reaction(number, reaction)
        for number, intervention in enumerate(start.interventions, 1):
            if number - 1 not in community.missed and not intervention.pulse.projects:
                self._add_intervention(number, intervention)
        if steps := [one for one in start.interventions if one.pulse.projects]:
            self._add_intervention(-1, steps[0]._replace(pulse=together(*(one.pulse for one in steps))))

    def text(self) -> str:
        return self.sbml.writeSBMLToString(self.document)

    def _new_id(self, wanted: str) -> str:
        sid = wanted
        while sid in self._taken:
            self._wanted[wanted] += 1
            sid = f"{wanted}_{self._wanted[wanted] + 1}"
        self._taken.add(sid)
        return sid

    def _math(self, element: Any, mathml: str) -> None:
        text, namespaces = _MATH.format(mathml), self.document.getNamespaces()
        _fill(element, Math=self.sbml.readMathMLFromStringWithNamespaces(text, namespaces))

    def _add_parameter(self, wanted: str, name: str, value: float | str, units: str = "dimensionless") -> str:
        """A constant, or what follows a rule in MathML. Returns the MathML that reads it."""
        sid = self._own_ids.pop(name, None) or self._new_id(wanted)
        parameter = _fill(
            self.model.createParameter(), Id=sid, Units=units, Constant=not isinstance(value, str)
        )
        if name:
            _fill(parameter, Name=name)
        if isinstance(value, str):
            self._math(_fill(self.model.createAssignmentRule(), Variable=sid), value)
        else:
            _fill(parameter, Value=float(value))
        return _ci(sid)

    def _part(self, part: Formula, args: list[str]) -> str:
        """In MathML, where a named part is a parameter. So is a long one, or shared parts could double."""
        if part.number is not None:
            return _NOT_FINITE.get(repr(part.number)) or constant(part.number)
        if part.symbol and part.symbol.kind == "time":
            return self._now[part.symbol.key]
        if part.symbol:
            return applied("divide", self._values[part.label.key] + constant(1, "item"))
        if part.op is None:
            if part.label not in self.reactions.community.parameters:  # the size, π, or a linear variable
                return args[0]
            value = args[0] if part.args[0].number is None else part.args[0].number
            return self._add_parameter(part.label if _SID.fullmatch(part.label) else "p", part.label, value)
        if (
            part.op == Op.DIVIDE
            and (count := part.args[0].symbol)
            and count.kind == "count"
            and part.args[1].number == self.reactions.size
        ):
            args = [self._values[count.key], constant(self.reactions.size, "item")]
        if part.op in _SHARP:
            args = [self._rounded(arg) or text for arg, text in zip(part.args, args, strict=True)]
        if part.op in (Op.IF, Op.MOD):
            text = self._call(OPERATIONS[part.op].name, *args)
        else:
            text = OPERATIONS[part.op].mathml.format(*args)
        # A simulator may write a function out in place, and `mod` reads its first argument four times.
        is_short = len(text) <= _LONGEST and part.op != Op.MOD
        return text if is_short else self._add_parameter("part", "", text)

    def _add_reaction(self, number: int, row: Reaction) -> None:
        one, names = self.reactions.one, self.reactions.community.counted
        if not (row.gains or row.jump):  # an empty litter
            return
        who = " + ".join(names[column] for column, _ in row.gains) if row.loss == NOBODY else names[row.loss]
        reaction = _fill(
            self.model.createReaction(),
            Id=self._new_id(f"r{number}"),
            Name=f"{row.cause}: {who}",
            Reversible=False,
        )
        # Whoever the rate counts goes in and comes out again, as mass action is usually written.
        counted = [value for value in (row.first, row.second) if value != one]
        before = Counter({value for value in counted if value < one})
        after = before + Counter(dict(row.gains)) - Counter([row.loss])
        for create, side in ((reaction.createReactant, before), (reaction.createProduct, after)):
            for column in sorted(side.keys() - {NOBODY}):
                _fill(create(), Species=self._species[column], Stoichiometry=side[column], Constant=True)
        k = self._add_parameter(f"k{number}", "", row.constant, _UNITS[len(counted)])
        terms = [k, *(self._values[value] for value in counted)]
        if row.factor is not ONE:
            terms.append(self._guarded(row.factor, counted))
        read = {
            one.key for one in symbols(row.factor) if one.kind == "count" and one.key < self.reactions.one
        }
        for column in sorted(read - before.keys() - after.keys()):
            _fill(reaction.createModifier(), Species=self._species[column])
        self._math(reaction.createKineticLaw(), applied("times", "".join(terms)) if terms[1:] else k)

    def _guarded(self, factor: Formula, counted: list[int]) -> str:
        """A factor that may be undefined counts only where those who meet it exist."""
        text = fold(factor, self._part, self._written)
        if not counted or _is_finite(factor):
            return text
        exist = [applied("gt", self._values[value] + constant(0, "item")) for value in dict.fromkeys(counted)]
        test = piecewise(applied("and", "".join(exist)) if exist[1:] else exist[0])
        return self._call("if", test, text, constant(0))

    def _rounded(self, part: Formula) -> str | None:
        """A sum that is zero where it is within rounding of zero, as in the engines."""
        if part.op not in (Op.ADD, Op.SUBTRACT):
            return None
        return self._call("rounded", self._written[part], self._written[part.args[0]])

    def _call(self, name: str, *args: str) -> str:
        """One of `_FUNCTIONS`. libRoadRunner cannot compile a rule's variable within a bare piecewise."""
        if name not in self._functions:
            wanted, body = _FUNCTIONS[name]
            self._functions[name] = self._new_id(wanted)
            variables = "".join(f"<bvar>{one}</bvar>" for one in (_A, _B, _C)[: len(args)])
            definition = _fill(self.model.createFunctionDefinition(), Id=self._functions[name])
            self._math(definition, f"<lambda>{variables}{body}</lambda>")
        return f"<apply>{_ci(self._functions[name])}{''.join(args)}</apply>"

    def _add_state(self, wanted: str, name: str, value: float) -> str:
        """A parameter that events change. Returns its id."""
        sid = self._new_id(wanted if _SID.fullmatch(wanted) else "v")
        _fill(
            self.model.createParameter(),
            Id=sid,
            Name=name,
            Units="dimensionless",
            Constant=False,
            Value=value,
        )
        return sid

    def _add_event(self, number: int, name: str, test: str, results: dict[str, str]) -> None:
        """At one time, events act in the order of their numbers."""
        event = _fill(
            self.model.createEvent(),
            Id=self._new_id(f"e{abs(number)}"),
            Name=name,
            UseValuesFromTriggerTime=False,
        )
        self._math(_fill(event.createTrigger(), InitialValue=False, Persistent=True), test)
        self._math(event.createPriority(), constant(-number))
        for sid, result in results.items():
            self._math(_fill(event.createEventAssignment(), Variable=sid), result)

    def _elapsed(self, t: float) -> float:
        return later(t, -self._t_start) if t < math.inf else t

    def _reaches(self, t: float) -> str:
        return applied("geq", _TIME + constant(self._elapsed(t)))

    def _add_measured(self, variable: Measured) -> None:
        """Each row is an event, which a solver cannot step over as it can over a piece of a function."""
        names = [f"{variable.name}{suffix}" for suffix in ("", "_slope", "_since")]
        ids = list(map(self._add_state, names, names, variable.typical(self._t_start)))
        self._now += map(_ci, ids)
        for t, row in zip(variable.times.tolist(), variable.rows, strict=True):
            if t > self._t_start:
                results = dict(zip(ids, map(constant, row), strict=True))
                self._add_event(0, f"{variable.name} at t = {t:.12g}", self._reaches(t), results)

    def _add_intervention(self, number: int, intervention: Intervention) -> None:
        pulse, t, every, until = intervention[:4]
        action = pulse.place.rpartition(".")[2].removesuffix("_count")
        name, test, changed = f"{action} at t = {t:.12g}", self._reaches(t), {}
        if every:
            first, step, scale, count = map(
                constant, regular(self._elapsed(t), every, self._elapsed(until), 0)
            )
            done = self._add_state(f"done{abs(number)}", f"how often {pulse.place} has acted", 0.0)
            due = applied("divide", applied("plus", first + applied("times", _ci(done) + step)) + scale)
            test = applied("and", applied("geq", _TIME + due) + applied("lt", _ci(done) + count))
            name, changed[done] = f"{name} and every {every:.12g}", applied("plus", _ci(done) + constant(1))
        if pulse.projects or not (pulse.sets_counts or {one.amount.number for one in pulse.parts} <= {0, 1}):
            name += ", as its expected share"
            does = (
                "removes exactly its expected share"
                if action == "cull"
                else "has exactly its expected result"
            )
            warn(f"SBML has no random draws, so the {action} at t={t:.12g} {does}")
        self._add_event(number, name, test, changed | self._after(pulse))

    def _after(self, pulse: Pulse) -> dict[str, str]:
        """The mean counts after a pulse, by their ids."""
        nobody, gains, counted = constant(0, "item"), defaultdict[int, list[str]](list), []
        for part in pulse.parts:
            before = self._values[part.origin]
            is_needed = part.action in (Action.ADD, Action.SET)
            amount = self._guarded(self._amounts[part.amount], [] if is_needed else [part.origin])
            if not pulse.sets_counts:
                counted.append(moved := applied("times", before + amount))
                gains[part.origin] += [] if pulse.projects else [applied("minus", moved)]
                gains[part.target].append(moved)
                continue
            if not pulse.is_constant:
                scaled = applied("times", amount + constant(1 if pulse.is_count else self.reactions.size))
                amount = applied("floor", applied("plus", scaled + constant(0.5)))
            amount = applied("times", amount + constant(1, "item"))
            change = {
                Action.ADD: amount,
                Action.SET: applied("minus", amount + before),
                Action.REMOVE: applied("minus", applied("min", amount + before)),
            }[part.action]
            gains[part.origin].append(change)
            counted.append(applied("abs", change))
        if pulse.tally is not None:
            gains[len(self.reactions.community.columns) + pulse.tally] = counted
        return {
            self._species[at]: applied(
                "plus", (nobody if pulse.projects else self._values[at]) + "".join(terms)
            )
            for at, terms in gains.items()
            if at != DEAD
        }


def _ci(sid: str) -> str:
    return f"<ci>{sid}</ci>"


@lru_cache(maxsize=4096)
def _is_finite(factor: Formula) -> bool:
    ends = enclose(
        unnamed(factor), lambda one: (-limits.RATE, limits.RATE) if one.kind == "time" else (0.0, limits.CAP)
    )
    return all(map(math.isfinite, ends))
