"""What the theory predicts for a community, with whatever it leaves open computed and labelled so."""

import html
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.loading import Model, load
from ecology.rates.quadrature import order_within
from ecology.rates.validity import Validity
from ecology.rates.vector_field import VectorField
from ecology.terms import terms as every_term
from ode_reference.coordinates import log
from ode_reference.theory import exclusion, roots
from ode_reference.theory.attractor import Attractor, find_attractor, one_period
from ode_reference.theory.conservation import Totals, conserved
from ode_reference.theory.demography import Demography, demography, staged
from ode_reference.theory.equilibria import Equilibria, analysed
from ode_reference.theory.fates import Fate
from ode_reference.theory.holling import holling
from ode_reference.theory.interactions import COLUMNS, interactions
from ode_reference.theory.terms import MOST_POPULATIONS, RAMP, Finding, Terms

_THEOREMS = (
    exclusion.predator_and_prey,
    exclusion.logistic,
    exclusion.logistic_prey,
    exclusion.open_logistic,
    exclusion.continuous_logistic,
    holling,
)
_BRIEF = 65_000  # terms evaluated: a few seconds
_QUANTITIES = ("capacity", "decay_rate", "ratio_rate", "break_even", "cycle_onset", "bound")


def recognise(terms: Terms) -> Finding:
    """The first theorem whose form the terms have."""
    if terms.community.has_clocks:
        return Finding("a community with ages or fixed delays", "No theorem applies: they assume neither.")
    if terms.changing:
        return Finding(
            "a community in a changing world",
            f"No theorem applies: they assume a constant world, and this one has {terms.changing}.",
        )
    if not terms.small:
        return Finding(
            "not examined", f"No theorem was tried: the limit is {MOST_POPULATIONS:,} populations."
        )
    for theorem in _THEOREMS:
        if finding := theorem(terms):
            if any(one.litter.mean != 1 for one in terms.community.species):
                finding.theorem += " Growth and conversion are multiplied by the mean litter."
            return finding
    form = "a general Lotka-Volterra system" if terms.is_lotka_volterra else "a general community"
    return Finding(form, "No theorem applies.")


class Prediction:
    """The long run of a community's ODE, after its last intervention. Made by `lotka.predict`.

    `form` names the kind of system, and `theorem` says what is proved for it. `basis` is "theorem" if that
    gives the `survivors`, and "computed" if they come from following the ODE. What that could not settle is
    `undecided`. In a world that keeps changing, or with ages, that is everyone, and no equilibria are given.
    """

    def __init__(self, community: Community, *, _brief: bool = False) -> None:
        self._work = _BRIEF if _brief else math.inf
        self.community, self._terms = community, Terms(community)
        field = self._terms.field
        is_start = not any(one.t == community.t_start for one in self._terms.changes)
        if is_start and not self._terms.changing and (error := Validity(field).fault(field.start())):
            raise error
        self.form, self.theorem = self._finding.form, self._finding.theorem
        self.basis = "computed" if self._finding.survivors is None else "theorem"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_finding"}  # it holds closures

    @cached_property
    def _finding(self) -> Finding:
        finding = recognise(self._terms)
        if finding.survivors is not None and Validity(self._terms.field).suspects and self._attractor.error:
            return Finding(finding.form, "No theorem applies, since a rate becomes invalid.")
        return finding

    @cached_property
    def _field(self) -> VectorField:
        if self._terms.typed:
            return self._terms.field
        order = max(order_within(self.community, 200, most=8), 2)  # selection leads to the ranges' ends
        return VectorField(self.community, self.community.size, order, RAMP)

    @cached_property
    def _attractor(self) -> Attractor:
        return find_attractor(self._field, self._terms.since, self._work)

    @cached_property
    def survivors(self) -> list[str]:
        """The names of the populations that remain."""
        return self._with(Fate.SURVIVES) if self._finding.survivors is None else self._finding.survivors

    @cached_property
    def undecided(self) -> list[str]:
        """The names of the populations whose fate could not be settled. None of them is in `survivors`."""
        return self._with(Fate.UNDECIDED) if self._finding.survivors is None else []

    def _with(self, fate: Fate) -> list[str]:
        columns = self.community.columns
        found = [Fate.UNDECIDED] * len(columns) if self._terms.changing else self._attractor.fates
        fates = zip(columns, found, strict=True)
        return [column.name for column, own in fates if own == fate and not column.unborn]

    @cached_property
    def populations(self) -> pd.DataFrame:
        """A row per population, with the quantities that this form has.

        `capacity` ranks the types. A loser falls at the mean exponential `decay_rate`, and its ratio law at
        the `ratio_rate`. A predator needs the prey density `break_even`, and with the prey alone it cycles
        once the carrying capacity passes `cycle_onset`. In the long run a density stays below its `bound`.
        """
        table = {name: self._finding.table[name] for name in _QUANTITIES if name in self._finding.table}
        return pd.DataFrame(table, index=pd.Index(self.community.populations, name="population"), dtype=float)

    @cached_property
    def _totals(self) -> Totals:
        """What is conserved, at its level after the last intervention."""
        field = self._terms.field
        is_moved = bool(self._terms.changes)
        return conserved(
            field, self._terms.present, np.exp(self._attractor.logs) if is_moved else field.start()
        )

    @property
    def _is_enumerated(self) -> bool:
        is_small = self._terms.is_lotka_volterra and len(self._terms.columns) <= roots.MOST_ENUMERATED
        return is_small and (self.basis == "theorem" or not len(self._totals.levels))

    @cached_property
    def _equilibria(self) -> Equilibria:
        terms, named = self._terms, self._finding.equilibria
        if terms.changing or not (terms.typed and terms.small):
            return Equilibria(pd.DataFrame(), pd.DataFrame(), [])
        if self._is_enumerated:
            return analysed(terms, roots.enumerated(terms), Totals.none(terms.field.width))
        if terms.changes and self._attractor.t < terms.since and len(self._totals.levels):
            return Equilibria(pd.DataFrame(), pd.DataFrame(), [])  # the conserved totals are not known
        if not named and self._attractor.kind != "explosion" and terms.field.width <= roots.MOST_NODES:
            end = np.exp(self._attractor.logs) * (self._attractor.fates != Fate.LOST)
            guess = end if self.orbit is None else self.orbit.to_numpy().mean(0)
            rest = roots.polished(terms.field, guess, 10, self._totals)
            is_reached = self._attractor.kind in ("equilibrium", "unstable")
            if rest is not None and (is_reached or roots.is_isolated(terms.field, rest, self._totals)):
                named = [rest]
        found = analysed(terms, [*named, *roots.searched(terms, named, self._totals)], self._totals)
        found.notes.append("The equilibria come from a search, so their list may be incomplete.")
        return found

    @property
    def equilibria(self) -> pd.DataFrame:
        """A row per equilibrium: its densities, its `stability`, and its eigenvalues' greatest real part.

        The stability is "stable", "unstable", "neutral", or "unknown" where the rates have no derivative.
        Where the ODE spirals around an equilibrium, `period` is the time of one small turn.
        A Lotka-Volterra system of up to ten populations gets all its isolated ones. Others get those that a
        theorem names or a search finds, and `notes` says so. Continuous traits get none.
        """
        return self._equilibria.table

    @property
    def invasion_rates(self) -> pd.DataFrame:
        """At each of the `equilibria`, the rate at which each absent population would grow when rare."""
        return self._equilibria.invasion_rates

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """The kind of each interaction: predation, competition, mutualism, commensalism or amensalism."""
        is_plain = self._terms.small and not any(term.reads_clocks for term in every_term(self.community))
        return interactions(self._field) if is_plain else pd.DataFrame(columns=COLUMNS)

    @cached_property
    def demography(self) -> dict[str, Demography]:
        """By species: `r`, `growth_factor`, `R0`, `generation_time`, and the tables of its stages.

        A species is left out if it cannot breed while it is rare, or if its rates then depend on the mix of
        its stages, as with two sexes. So is one with continuous traits, or with a type that needs both its
        age and its time in the type. A model of over 500 populations gets none.
        """
        return demography(self.community, [one.name for one in self.community.species])

    @cached_property
    def _of_stages(self) -> dict[str, Demography]:
        return demography(self.community, staged(self.community))

    @cached_property
    def orbit(self) -> pd.DataFrame | None:
        """One computed period of the cycle that a typed community tends to, or None."""
        if math.isnan(self.period):
            return None
        times, densities = one_period(self._field, self._attractor)
        return pd.DataFrame(densities, pd.Index(times, name="time"), self.community.populations)

    @property
    def period(self) -> float:
        """The length of the `orbit`, or NaN."""
        may_cycle = self._terms.typed and not (self._terms.changing or self._finding.comes_to_rest)
        return self._attractor.period if may_cycle else math.nan

    @property
    def laws(self) -> dict[str, str]:
        """The names of what `evaluate` gives, each with its kind."""
        return {name: law.kind for name, law in self._finding.laws.items()}

    def evaluate(self, result: Any) -> xr.Dataset:
        """The Lyapunov functions, ratio laws and first integrals, on a solution, on runs or on densities.

        A value is NaN where it needs the logarithm of an empty population.
        """
        densities = getattr(result, "densities", result)
        if isinstance(densities, pd.DataFrame):
            densities = xr.DataArray(densities.rename_axis(columns="population"))
        names = list(self.community.populations)
        if not isinstance(densities, xr.DataArray) or list(densities.indexes.get("population", ())) != names:
            raise ModelError(
                "result: it must be a solution, runs or densities with this community's populations"
            )
        densities = densities.transpose(..., "population")
        logs, like = log(densities.to_numpy()), densities.isel(population=0, drop=True)
        with np.errstate(invalid="ignore"):
            values = {name: law.value(logs) for name, law in self._finding.laws.items()}
        return xr.Dataset(
            {name: like.copy(data=np.where(np.isinf(v), np.nan, v)) for name, v in values.items()}
        )

    @property
    def notes(self) -> list[str]:
        """Ties, and what following the ODE showed."""
        notes, terms = list(self._finding.notes), self._terms
        if self.community.uncertainty:
            notes.insert(0, "This is for the medians of the uncertain parameters. Another draw may differ.")
        if terms.changing:
            kinds = ["The interactions are those of the start, in the mean environment."]
            advice = "Use `solve` for one environment path, and `extinction` for the risk over many."
            notes = notes[: bool(self.community.uncertainty)]
            return [*notes, advice, *kinds * (self.community.rates_change and not self.interactions.empty)]
        if terms.since > self.community.t_start:
            notes.append(f"All of this holds after the last intervention, at t = {terms.since:.12g}.")
        if self.basis == "computed" or (terms.small and terms.typed and not self._finding.comes_to_rest):
            end = self._attractor
            cycle = f"a cycle of period {end.period:.6g}" if terms.typed else "a cycle"
            words = {
                "equilibrium": "the ODE comes to rest",
                "unstable": "the ODE comes to an unstable rest, which the least disturbance would end",
                "cycle": f"the ODE tends to {cycle}",
                "unsettled": f"the ODE has not settled by t = {end.t:.3g}",
                "unfinished": f"a brief look at the ODE, to t = {end.t:.3g}, did not show where it ends. "
                "`show --thorough` and `lotka.predict` follow it further",
                "explosion": f"the ODE grows without bound, by t = {end.t:.3g}",
                "error": f"the ODE cannot be followed to its end. {end.error}",
            }
            coarse = "" if terms.typed else " on a coarse grid of traits"
            notes.append(f"Computed from this start{coarse}: {words[end.kind]}.")
        return [*notes, *self._equilibria.notes]

    def _lines(self) -> list[str]:
        def listed(names: list[str]) -> str:
            return ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")

        how = "by the theorem" if self.basis == "theorem" else "computed, not proved"
        none = "none is certain" if self.undecided else "none"
        lines = [f"Form: {self.form}.", self.theorem, f"Survivors ({how}): {listed(self.survivors) or none}."]
        if self._terms.changing:
            lines[-1] = f"Undecided, since the world keeps changing: {listed(self.undecided)}."
        elif self.undecided:
            lines.append(f"Undecided, since following the ODE did not settle it: {listed(self.undecided)}.")
        stages = [f"{name}: {one}" for name, one in self._of_stages.items()]
        if (stages and self.community.projected) or self.community.has_clocks:  # no theorem is about those
            return [*(stages or lines[:2]), "Use `solve` for its course, and `extinction` for its risk."]
        return [*lines, *self.notes, *stages]

    def _tables(self) -> dict[str, pd.DataFrame]:
        rest = self.equilibria
        tables = {
            "populations": self.populations.dropna(how="all"),
            "equilibria": rest.loc[:, (rest != 0).any() | (rest.columns == "leading_rate")].dropna(
                axis=1, how="all"
            ),
            "interactions": self.interactions,
        }
        for name, one in self._of_stages.items():
            tables |= one._tables(name)
        return {name: table for name, table in tables.items() if not table.empty}

    def _json(self) -> dict[str, Any]:
        verdict = ("form", "theorem", "basis", "survivors", "undecided")
        tables = ("populations", "equilibria", "invasion_rates", "interactions")
        found = {name: getattr(self, name) for name in (*verdict, *tables, "period", "laws", "notes")}
        return found | {"demography": {name: vars(one) for name, one in self._of_stages.items()}}

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        return text + "".join(table.to_html(na_rep="", max_rows=24) for table in self._tables().values())


def predict(community: Model) -> Prediction:
    """What the theory says of a community's long run. Its form is recognised from its terms."""
    return Prediction(load(community))
