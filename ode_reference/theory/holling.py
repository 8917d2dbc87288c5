"""Holling II predators on one logistic prey, with or without Cavani's delay."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ecology.events import Effect
from ode_reference.theory import forms
from ode_reference.theory.forms import CONSTANT, Form, Shape
from ode_reference.theory.terms import Finding, Terms, exceeds


class _Predator(NamedTuple):
    """It gives birth at m S / (a + S), dies at the rate D, and its unborn mature at the rate α."""

    m: float
    a: float
    D: float
    alpha: float  # inf without a delay
    births_per_kill: float

    @property
    def break_even(self) -> float:
        return self.a * self.D / (self.m - self.D) if exceeds(self.m, self.D) else math.inf

    def cycle_onset(self, r: float) -> float:
        """The carrying capacity past which its equilibrium with the prey alone gives way to a cycle."""
        a, level, D, alpha = self.a, self.break_even, self.D, self.alpha
        if math.isinf(level) or math.isinf(alpha):
            return a + 2 * level

        def margin(K: float) -> float:  # Routh and Hurwitz's condition
            A = r * level * (K - a - 2 * level) / (K * (a + level))
            return -A * (D + alpha) * (D + alpha - A) - alpha * D * r * a * (1 - level / K) / (a + level)

        return brentq(margin, level, a + 2 * level, xtol=1e-300, rtol=1e-14)

    def bounds(self, r: float, K: float) -> tuple[float, float]:
        """The most of it, born and unborn, in the long run."""
        p = min(1.0, (self.D if math.isinf(self.alpha) else self.alpha) / r)
        most = self.births_per_kill * K * (1 + p) ** 2 / (4 * p)
        if math.isinf(self.alpha):
            return most, 0.0
        return min(self.alpha * most / self.D, most + self.births_per_kill * r * K / (4 * self.D)), most


def _read(terms: Terms) -> tuple[int, float, float, dict[int, _Predator]] | None:
    """The prey's column, r, K, and the predators by column, if the terms have this form."""
    if not (terms.typed and terms.small and terms.closed and len(terms.columns) > 1) or terms.field.is_affine:
        return None
    rates = partial(forms.per_capita, terms.field, terms.present)
    prey, hunters = list[tuple[int, Form]](), dict[int, tuple[Shape, float, float, float]]()
    for column in terms.columns.tolist():
        births, deaths = rates(column, Effect.BIRTH), rates(column, Effect.DEATH)
        net = forms.total(births, forms.negated(deaths))
        unborn = terms.community.groups[terms.names[column]][1:]
        if (constant := net.pop(CONSTANT, 0.0)) > 0 and not (prey or unborn):
            prey.append((column, net | {CONSTANT: constant}))
            continue
        maturation = rates(unborn[0], Effect.MOVE) if unborn else {CONSTANT: math.inf}
        if constant >= 0 or len(net) != 1 or maturation.keys() != {CONSTANT} or (unborn and births != net):
            return None
        hunters[column] = *net.popitem(), -constant, maturation[CONSTANT]
    if not prey:
        return None
    (x, net), predators = prey[0], {}
    r, crowding = net.pop(CONSTANT), -net.pop(Shape((x,)), 0.0)
    kills = {shape.above: (shape, -rate) for shape, rate in net.items()}
    if not (crowding > 0 and len(net) == len(hunters) and kills.keys() == {(y,) for y in hunters}):
        return None
    for y, (meal, m, D, alpha) in hunters.items():
        kill, attack = kills[y,]
        if (meal.above, meal.below, kill.below) != ((x,), x, x) or not (m > 0 and attack > 0):
            return None
        if not math.isclose(meal.half, kill.half, rel_tol=1e-12):
            return None
        predators[y] = _Predator(m, meal.half, D, alpha, m / attack)
    return x, r, r / crowding, predators


def holling(terms: Terms) -> Finding | None:
    try:
        read = _read(terms)
    except forms.OtherForm:
        return None
    if read is None:
        return None
    (x, r, K, predators), names, community = read, terms.names, terms.community
    delayed = any(math.isfinite(one.alpha) for one in predators.values())
    viable = [y for y, one in predators.items() if one.break_even < math.inf and exceeds(K, one.break_even)]
    finding = Finding(
        f"logistic prey and Holling II predators{', with gestation' * delayed}",
        f"{'Cavani' if delayed else 'Hsu, Hubbell and Waltman'}: a predator vanishes unless it breaks even "
        "below the prey's carrying capacity. If just one does, it remains.",
        list(names[sorted([x, *viable])]) if len(viable) <= 1 else None,
        table={
            "capacity": {names[x]: K},
            "break_even": {names[y]: one.break_even for y, one in predators.items()},
            "cycle_onset": {names[y]: one.cycle_onset(r) for y, one in predators.items()},
            "bound": {names[x]: K},
        },
        equilibria=[np.where(np.arange(len(names)) == x, K, 0.0)],
    )
    if len(viable) > 1:
        finding.theorem += " Here several do, and the theorem does not choose among them."
    for y, one in predators.items():
        columns = list(community.groups[names[y]])
        finding.table["bound"] |= dict(zip(names[columns], one.bounds(r, K), strict=False))
        if y in viable:
            rest, level = np.zeros(len(names)), one.break_even
            density = one.births_per_kill * r * level * (1 - level / K) / one.D
            rest[[x, *columns]] = (level, density, one.D * density / one.alpha)[: len(columns) + 1]
            finding.equilibria.append(rest)
    return finding
