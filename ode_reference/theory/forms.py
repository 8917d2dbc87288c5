"""A typed population's rates, multiplied out, where they are sums of constants, densities and saturations."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array
from ecology.events import Effect
from ecology.formulas.arithmetic import Op, value
from ecology.formulas.tree import Formula, Reads, fold
from ecology.rates.flux import Flux
from ecology.rates.vector_field import VectorField


class Shape(NamedTuple):
    """The product of the densities of the columns `above`, over (half + that of the column `below`)."""

    above: tuple[int, ...] = ()
    below: int | None = None
    half: float = 0.0


Form = dict[Shape, float]  # a sum, with each shape's coefficient
CONSTANT = Shape()
_MOST_PRODUCTS = 10_000


class OtherForm(Exception):
    """The rate is no such sum."""


def per_capita(field: VectorField, present: Array, column: int, effect: Effect) -> Form:
    """All the rates with one effect on a column, with the absent at 0. Births count the young."""
    forms = []
    for flux in (one for one in field.fluxes if one.event.effect == effect):
        for actor in np.flatnonzero(flux.actors.nodes == column).tolist():
            weights = flux.weights[actor]
            if flux.partners:
                nodes = flux.partners.nodes
                weights = weights * present[nodes]
                met = {at: {Shape((int(nodes[at]),)): weights[at]} for at in np.flatnonzero(weights).tolist()}
            else:
                met = {0: {CONSTANT: weights.sum()}} if weights.any() else {}
            forms += [_times(_read(flux, present, actor, at), factor) for at, factor in met.items()]
    return total(*forms)


def total(*forms: Form) -> Form:
    sums: Form = defaultdict(float)
    for form in forms:
        for shape, coefficient in form.items():
            sums[shape] += coefficient
    return {shape: coefficient for shape, coefficient in sums.items() if coefficient}


def negated(form: Form) -> Form:
    return {shape: -coefficient for shape, coefficient in form.items()}


def _read(flux: Flux, present: Array, actor: int, partner: int) -> Form:
    def leaf(part: Formula) -> Form:
        if not (symbol := part.symbol):
            return total({CONSTANT: part.label})
        side, at = (flux.partners, partner) if symbol.reads & Reads.PARTNER else (flux.actors, actor)
        assert side
        if symbol.kind == "trait":
            return total({CONSTANT: float(side.traits[symbol.name][at])})
        columns = [int(side.columns[at])] if symbol.kind == "own" else symbol.key
        return {Shape((column,)): 1.0 for column in columns if present[column]}

    return fold(flux.term.rate.whole, lambda part, args: _applied(part.op, args) if args else leaf(part))


def _applied(op: Op | None, args: list[Form]) -> Form:
    first, last = args[0], args[-1]
    if op is not None and all(form.keys() <= {CONSTANT} for form in args):
        a, b, c = (*(form.get(CONSTANT, 0.0) for form in args), 0.0, 0.0)[:3]
        return total({CONSTANT: value(op, a, b, c)})
    if op == Op.MAX and not last and len({coefficient > 0 for coefficient in first.values()}) == 1:
        return first if min(first.values()) > 0 else {}
    rules = {
        Op.CHECKED: partial(total, first),
        Op.ADD: partial(total, first, last),
        Op.SUBTRACT: partial(total, first, negated(last)),
        Op.NEGATE: partial(negated, first),
        Op.MULTIPLY: partial(_times, first, last),
        Op.DIVIDE: partial(_over, first, last),
    }
    if op not in rules:
        raise OtherForm
    return rules[op]()


def _times(first: Form, second: Form) -> Form:
    def both(one: Shape, other: Shape) -> Shape:
        above = tuple(sorted(one.above + other.above))
        if len(above) > 2 or None not in (one.below, other.below):
            raise OtherForm
        return (other if one.below is None else one)._replace(above=above)

    if len(first) * len(second) > _MOST_PRODUCTS:
        raise OtherForm
    return total(*({both(one, other): a * b} for one, a in first.items() for other, b in second.items()))


def _over(first: Form, second: Form) -> Form:
    constant, varying = second.get(CONSTANT, 0.0), [shape for shape in second if shape != CONSTANT]
    if constant and not varying:
        return _times(first, {CONSTANT: 1 / constant})
    if len(varying) != 1 or len(varying[0].above) != 1 or varying[0].below is not None:
        raise OtherForm
    (column,), slope = varying[0].above, second[varying[0]]
    if constant / slope > 0:
        return _times(first, {Shape((), column, constant / slope): 1 / slope})
    if constant or not all(column in shape.above for shape in first):
        raise OtherForm

    def cancelled(shape: Shape) -> Shape:
        at = shape.above.index(column)
        return shape._replace(above=shape.above[:at] + shape.above[at + 1 :])

    return {cancelled(shape): coefficient / slope for shape, coefficient in first.items()}
