"""The kind of each pair's interaction, from the signs of their direct effects on each other."""

import itertools

import numpy as np
import pandas as pd

from ecology.basics.arrays import Array, Floats
from ecology.events import Effect
from ecology.rates.vector_field import VectorField

_KINDS = {
    (1, 1): "mutualism",
    (-1, -1): "competition",
    (-1, 1): "predation",
    (0, 1): "commensalism",
    (-1, 0): "amensalism",
}
COLUMNS = ["species", "with", "kind"]
_STATES, _WORK = 100, 2e6  # at most; and states × nodes²


def interactions(field: VectorField) -> pd.DataFrame:
    species, rows, (helps, harms) = field.community.species, [], _signs(field)
    signs, changes = helps.astype(np.int8) - harms, helps & harms
    for one, other in itertools.combinations_with_replacement(range(len(species)), 2):
        there, back = (field.born[one], field.born[other]), (field.born[other], field.born[one])
        low, high = np.minimum(signs[there], signs[back].T), np.maximum(signs[there], signs[back].T)
        # Within a species, it is the effects between different types that are named.
        counted = ~np.eye(len(low), dtype=bool) if one == other else np.ones(low.shape, bool)
        varies = (changes[there] | changes[back].T) & counted
        kinds = [
            kind for (a, b), kind in _KINDS.items() if ((low == a) & (high == b) & counted & ~varies).any()
        ]
        if kinds := kinds + ["depends on the densities"] * bool(varies.any()):
            rows.append((species[one].name, species[other].name, ", ".join(kinds)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _signs(field: VectorField) -> tuple[Array, Array]:
    """As (on, by): whether the effect is ever positive, and ever negative, over many orders of magnitude."""
    start, rng = field.start(), np.random.default_rng(0)
    centre = np.where(start > 0, start, start.max() or 1.0)
    count = 1 if field.is_affine else int(np.clip(_WORK / field.width**2, 2, _STATES))
    helps, harms = np.zeros((2, field.width, field.width), bool)
    for spread in np.resize([0.5, 1, 2, 4, 8], count):
        with np.errstate(all="ignore"):
            effects = _effects(field, centre * np.exp(spread * rng.normal(size=field.width)))
        helps, harms = helps | (effects > 0), harms | (effects < 0)
    return helps, harms


def _effects(field: VectorField, x: Floats) -> Floats:
    """A partner's effect is its rate. In a term with none, a density's is the slope of the rate."""
    effects, sizes = np.zeros((2, field.width, field.width))
    for flux in (one for one in field.fluxes if one.event.effect != Effect.MOVE):
        if flux.partners:
            places = np.ix_(flux.actors.nodes, flux.partners.nodes)
            effect = flux.by_partner(x, field.state(x)) / x[flux.partners.nodes]
        elif not flux.is_static:
            stepped, places = x + 1e-100j * np.eye(field.width), np.ix_(flux.actors.nodes, np.arange(len(x)))
            effect = flux.per_capita(stepped, field.state(stepped)).imag.T * 1e100
        else:
            continue
        effects[places] += -effect if flux.event.effect == Effect.DEATH else effect
        sizes[places] += abs(effect)
    return np.where(abs(effects) > 1e-12 * sizes, effects, 0.0)
