"""The life cycle of a rare population: its growth, its stable stages, and what matters most to them.

The quantities are those of Caswell (2001), Matrix Population Models. The generation time is that of Bienvenu
and Legendre (2015), doi:10.1086/681104.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, sparse

from ecology.ages.life_table import GRID, UNSTABLE, Growth, Life, NoLifeTable, Spells, growth
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.process.graph import downstream
from ecology.pulses import Action, Pulse
from ecology.rates.quadrature import node_count, order_within
from ecology.rates.vector_field import VectorField
from ecology.species import Species
from ecology.terms import terms

_MOST_NODES, _CLASSES = 500, 400
_RARE, _NOTHING = 1e-30, 1e-14  # a density, and a rate that only that density keeps above 0


@dataclass(frozen=True, eq=False, repr=False)
class Demography:
    """Of one species while it is rare. `note` says what else was assumed. What is not defined is NaN.

    `r` is the growth rate per unit of time, and `growth_factor` is λ for one step of a matrix, or else e^r.
    `R0` is the growth per generation. `generation_time` is the mothers' mean age in the stable population.
    `stable` has each stage's share of that population. `reproductive_value` is 1 for the first stage that has
    any. `elasticities` are laid out as the matrix is, and sum to 1. They are None without a matrix.

    Where ages matter, `stable` and `reproductive_value` are by the middle of narrow classes of age, and by
    stage too if there are several. `mean_age` is then that of everyone in the stable population.
    """

    r: float
    growth_factor: float
    R0: float
    generation_time: float
    stable: pd.Series
    reproductive_value: pd.Series
    elasticities: pd.DataFrame | None
    note: str
    mean_age: float = math.nan

    def __repr__(self) -> str:
        growth = f"r = {self.r:.7g}, " + f"λ = {self.growth_factor:.7g}, " * (self.elasticities is not None)
        numbers = f"{growth}R0 = {self.R0:.7g}, and the generation time is {self.generation_time:.6g}"
        ages = f" The stable population's mean age is {self.mean_age:.6g}." * (self.mean_age >= 0)
        return f"{numbers.replace('nan', 'not defined')}.{ages} {self.note}"

    def _tables(self, name: str) -> dict[str, pd.DataFrame]:
        if self.elasticities is None and self.stable.isna().all():
            return {}
        if "age" in self.stable.index.names:  # too many rows to print
            shares = (
                self.stable.groupby(level="stage", sort=False).sum()
                if self.stable.index.nlevels > 1
                else None
            )
            return {} if shares is None else {f"stages of {name}": shares.to_frame()}
        tables = {f"stages of {name}": pd.concat([self.stable, self.reproductive_value], axis=1)}
        if self.elasticities is not None:
            tables[f"elasticities of {name}"] = self.elasticities.where(self.elasticities > 0)
        return tables


def staged(community: Community) -> list[str]:
    """The species whose types are the stages of a life, as far as the model shows."""
    moving = {one.species for one in community.transitions}
    moving |= {community.columns[one.column].species for one in community.delays}
    names = [
        one.name for at, one in enumerate(community.species) if (at in moving and one.born_as) or one.has_age
    ]
    return [one.name for one in community.species if one.name in (*names, *community.projected)]


def demography(community: Community, names: list[str]) -> dict[str, Demography]:
    """Only for the species that breed while they are rare, at rates that the mix of stages leaves alone."""
    names = [one.name for one in community.species if one.name in names and not one.ranges]
    order = order_within(community, _MOST_NODES, most=8)
    if not names or order < 2 or node_count(community, order) > _MOST_NODES:
        return {}
    field = VectorField(community, community.size, order, 1e-100)
    with np.errstate(all="ignore"):
        each = {
            name: (_of_clocks if _has_clocks(community, name) else _of_species)(field, name) for name in names
        }
    return {name: found for name, found in each.items() if found}


def _has_clocks(community: Community, name: str) -> bool:
    index = community.columns[(own := community.groups[name])[0]].species
    is_read = any(term.reads_clocks and term.event.actor == index for term in terms(community))
    return is_read or community.species[index].has_age or any(one.column in own for one in community.delays)


def _of_clocks(field: VectorField, name: str) -> Demography | None:
    """From life tables on ever finer grids, extrapolated as the limit is."""
    community = field.community
    life = Life(community, community.size, community.columns[community.groups[name][0]].species)
    levels, better, error = list[Floats](), list[Floats](), 1.0
    try:
        for spells in life.tables():
            levels.append(_lifetime_numbers(spells, found := growth(spells), len(life.species.types)))
            better += (
                [np.where(np.isinf(levels[-1]), np.inf, (4 * levels[-1] - levels[-2]) / 3)]
                if levels[1:]
                else []
            )
            if better[1:]:
                scale = abs(better[-1]) + np.nan_to_num(np.eye(1, 4)[0] / better[-1][2])
                if (error := np.nan_to_num(abs(better[-1] - better[-2]) / scale).max()) < 1e-7:
                    break
    except NoLifeTable:
        return None
    r, lifetime, generation, mean_age = better[-1].tolist()
    is_aged = life.aged.is_aged[life.nodes[: len(life.species.types)]].all() and mean_age >= 0
    stages = pd.Index(_stages(life.species), name="stage")
    stable, value = (
        _by_age(spells, found, stages[: len(life.species.types)])
        if is_aged
        else (pd.Series(found.stable.sum(0), stages), pd.Series(found.values, stages))
    )
    note = _note(community, None) + f" These numbers are only good to {error:.1g}." * bool(error > 1e-6)
    if np.isnan(found.stable).any():
        note += f" It has no stable ages: {UNSTABLE}."
        note += " So r is the growth of its births, and may not be that of its number."
    return Demography(
        r,
        float(np.exp(r)),
        lifetime,
        generation,
        stable.rename("stable"),
        (value / next(iter(found.values[found.values > 0]), 1)).rename("reproductive_value"),
        None,
        note,
        mean_age if is_aged else math.nan,
    )


def _lifetime_numbers(spells: Spells, found: Growth, born: int) -> Floats:
    """r, R0, the generation time, and the mean of the clocks of the born."""
    births, begun = spells.discounted(0)
    never_die = spells.births[spells.middles > GRID[-1] / 2].sum() > 1e-9 * births.sum()
    lifetime = math.inf if never_die else _lifetime(births, np.eye(len(begun)) - begun)
    young, waited = spells.discounted(found.r)[0], np.add(*spells.discounted(found.r, power=1))
    generation = (found.values @ waited @ found.starts) / (found.values @ young @ found.starts)
    shares = found.stable[:, :born].sum(1)
    return np.array([found.r, lifetime, generation, shares @ spells.middles / shares.sum()])


def _by_age(spells: Spells, found: Growth, stages: pd.Index) -> tuple[pd.Series, pd.Series]:
    """The stable shares and the reproductive values, in classes of a round width."""
    edges, widths, values = (
        spells.edges,
        np.diff(spells.edges),
        np.zeros((len(spells.edges), len(found.values))),
    )
    gains, discounts = found.values @ spells.yields, np.exp(np.minimum(-found.r * widths / 2, 100))
    for at in reversed(range(len(widths))):
        values[at] = discounts[at] * (gains[at] + discounts[at] * values[at + 1] @ spells.steps[at])
    under = np.vstack([0 * found.stable[:1], found.stable.cumsum(0)])[:, : len(stages)]
    oldest = edges[under.sum(1).searchsorted((1 - 1e-7) * under[-1].sum())]
    unit = 10.0 ** math.floor(math.log10(oldest / _CLASSES))
    width = next(step * unit for step in (1, 2, 5, 10) if step * unit >= oldest / _CLASSES)
    classes = width * np.arange(math.ceil(oldest / width) + 1)
    middles = pd.Index([float(f"{age:.12g}") for age in classes[:-1] + width / 2], name="age")
    index = pd.MultiIndex.from_product([stages, middles]) if len(stages) > 1 else middles
    shares = np.ravel(
        [np.diff(interpolate.pchip_interpolate(edges, own, classes.clip(max=edges[-1]))) for own in under.T]
    )
    worth = np.ravel([np.interp(middles, edges, own) for own in values.T[: len(stages)]])
    return pd.Series(shares / shares.sum(), index)[shares > 0], pd.Series(worth, index)[shares > 0]


def _stages(species: Species) -> list[str]:
    return [*species.types, *(f"{kind} (unborn)" for kind in species.types if species.gestates)]


def _of_species(field: VectorField, name: str) -> Demography | None:
    community, own = field.community, list(field.community.groups[name])
    steps = [one for one in community.interventions if one.pulse.projects and one.pulse.columns[0] in own]
    pulse, mixes = steps[0].pulse if steps else None, (np.ones(len(own)), np.sqrt(np.arange(len(own)) + 2))
    found, other = (_linear_parts(field, own, _RARE * mix, pulse) for mix in mixes)
    found[abs(found) < _NOTHING] = 0
    moves, births, survival, fertility = found
    if not (np.allclose(found, other, 1e-9, _NOTHING) and np.isfinite(found).all() and (births >= 0).all()):
        return None
    if not (pulse or births.any()):
        return None
    stages = _stages(community.species[community.columns[own[0]].species])
    index, elasticities = pd.Index(stages, name="stage"), None
    if pulse:
        every, whole = steps[0].every, survival + fertility
        between = linalg.expm((moves + births) * every)
        factor, stable, value = _dominant(whole @ between)
        r, young = float(np.log(factor)) / every, fertility @ between
        shares = whole * np.outer(value, between @ stable) / (factor * value @ stable)
        elasticities = pd.DataFrame(shares, index.rename("to \\ from"), stages)
        lifetime = _lifetime(young, np.eye(len(own)) - survival @ between)
        age = every * factor * (value @ stable) / (value @ young @ stable)
        if births.any():  # one step may then hold several generations
            lifetime = age = math.nan
    else:
        r, stable, value = _dominant(moves + births)
        factor, lifetime = float(np.exp(r)), _lifetime(births, -moves)
        age = value @ stable / (value @ births @ stable)
    return Demography(
        r,
        factor,
        lifetime,
        float(age) if np.isfinite(age) else math.nan,
        pd.Series(stable, index, name="stable"),
        pd.Series(value, index, name="reproductive_value"),
        elasticities,
        _note(community, pulse),
    )


def _linear_parts(field: VectorField, own: list[int], rare: Floats, pulse: Pulse | None) -> Floats:
    """As (to, from): the rates of moving and dying, the birth rates, and a step's survival and fertility."""
    x, parts = field.start(), np.zeros((4, field.width, field.width))
    nodes = np.array([span.start for span in field.columns])
    x[nodes[own]] = rare
    rates = field.rates(x)
    only_moves = rates._replace(births=0 * x, arrivals=0 * x)
    parts[0] = field.gains(np.eye(field.width), only_moves).T - np.diag(rates.losses)
    parts[1] = field.jacobian(x) - parts[0]
    parts[1][abs(parts[1]) < 1e-12 * abs(parts[0])] = 0  # the subtraction's rounding
    if pulse:
        which = np.where(pulse.actions == Action.GO, 2, 3)
        amounts = pulse.amounts(field.totals(x), field.community.typical)
        parts[which, nodes[pulse.targets], nodes[pulse.origins]] = amounts
    return parts[:, nodes[own]][:, :, nodes[own]]


def _dominant(matrix: Floats) -> tuple[float, Floats, Floats]:
    """The leading eigenvalue, and its right and left eigenvectors. They are NaN if it is not the only one."""
    values, left, right = linalg.eig(matrix, left=True)
    at = values.real.argmax()
    if (abs(values - values[at]) <= 1e-9 * abs(matrix).max()).sum() > 1:
        return float(values[at].real), values.real * np.nan, values.real * np.nan
    stable, value = (np.where(abs(one) > 1e-14, abs(one), 0) for one in (right[:, at], left[:, at]))
    return float(values[at].real), stable / stable.sum(), value / value[value > 0][0]


def _lifetime(births: Floats, leaving: Floats) -> float:
    """R0, the leading eigenvalue of births × leaving⁻¹. Stages that can never breed again do not count."""
    kept = downstream(sparse.csr_array(leaving != 0), np.flatnonzero(births.any(0)))
    if not kept.any():
        return 0.0
    births, leaving = (one[np.ix_(kept, kept)] for one in (births, leaving))
    if linalg.eigvals(leaving).real.min() < 1e-12 * abs(leaving).max(initial=0) or not leaving.any():
        return math.inf  # some never die
    return float(abs(linalg.eigvals(births @ linalg.inv(leaving))).max())


def _note(community: Community, pulse: Pulse | None) -> str:
    changes = community.rates_change or bool(pulse and any(one.kind == "time" for one in pulse.symbols))
    assumed = {
        f"in the typical environment at t = {community.t_start:.12g}": changes,
        "with the other species as they start": len(community.species) > 1,
        "with no interventions": len(community.interventions) > len(community.projected),
        "at the medians of the uncertain parameters": community.uncertainty,
    }
    return ", ".join(["This is for a rare population", *filter(assumed.get, assumed)]) + "."
