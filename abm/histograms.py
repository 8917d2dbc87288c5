"""A trait's distribution as it is recorded: its mean, its sd, and a histogram."""

import math
from functools import partial

import numpy as np

from ecology.ages.founders import timed_span
from ecology.basics.arrays import Floats, Ints
from ecology.community import Community
from ecology.formulas.arithmetic import Interval
from ecology.formulas.evaluation import enclose
from ecology.formulas.tree import Symbol
from ecology.rates.quadrature import HISTOGRAM_BINS
from ecology.species import TRAITS, Species
from ecology.terms import written_out

TRAIT_COLUMNS = ["mean", "sd", *(f"bin_{at + 1}" for at in range(HISTOGRAM_BINS))]


def every_trait(community: Community) -> dict[str, tuple[int, str]]:
    """Each trait, as "prey.growth", with its species and its own name."""
    return {
        f"{species.name}.{trait}": (index, trait)
        for index, species in enumerate(community.species)
        for trait in (*species.traits, *species.timed)
    }


def span(community: Community, index: int, trait: str) -> Interval:
    """What a histogram covers: the trait's range, or else up to twice its greatest size in the file."""
    species = community.species[index]
    if trait in species.ranges:
        return species.ranges[trait].low, species.ranges[trait].high
    if trait in species.timed:
        return timed_span(community, index, trait)
    sizes = np.abs(species.values(trait)).tolist()
    for formulas, types in species.variants.items():
        if formula := dict(formulas).get(trait):
            sizes += map(
                abs, enclose(written_out(formula, formulas), partial(_in_file, community, species, types))
            )
    top = 2 * max(filter(math.isfinite, sizes), default=0.0) or 1.0
    return 0.0 if trait in TRAITS else -top, top


def _in_file(community: Community, species: Species, types: Ints, symbol: Symbol) -> Interval:
    """The values that some types give a symbol, at a typical start where every density is 1."""
    if symbol.kind == "time":
        return (value := float(community.typical[symbol.key])), value
    if symbol.kind != "trait":
        return 1.0, 1.0
    low, high = species.extremes(symbol.name)
    return float(low[types].min()), float(high[types].max())


def described(values: Floats, counts: Floats, ends: Interval, bins: int = HISTOGRAM_BINS) -> Floats:
    """As TRAIT_COLUMNS, given the `counts` (..., value) of each value. Outliers go in the end bins."""
    (low, high), is_known = ends, np.isfinite(values)
    values, counts = values[is_known], counts[..., is_known]
    scale = bins / (high - low) if high > low else 0.0
    places = ((values - low) * scale).clip(0, bins - 1).astype(int)
    found = np.zeros((*counts.shape[:-1], 2 + bins))
    np.add.at(found.T, 2 + places, counts.T)
    with np.errstate(all="ignore"):
        shares = counts / counts.sum(-1, keepdims=True)
        found[..., 0] = shares @ values if len(values) else np.nan
        found[..., 1] = np.sqrt((shares * (values - found[..., :1]) ** 2).sum(-1)) if len(values) else np.nan
    return found


def from_counts(community: Community, species: int, trait: str, counts: Floats) -> Floats:
    """The distribution while everyone has their type's value. The last axis of `counts` is the columns."""
    values, born = community.species[species].values(trait), counts[..., community.born(species)]
    found = described(values, born, span(community, species, trait))
    found[np.isnan(born[..., 0])] = np.nan
    return found
