"""The model behind the page, and the sliders that rebuild it."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from abm.mesa_support.distributions import Distributions
from abm.mesa_support.timeline import known_until
from abm.model import CommunityModel
from comparison.experiments.path_tables import has_world, path_tables
from comparison.figures.environment import Backdrop
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.finite.start import Start
from ecology.loading import load
from ecology.rates.quadrature import HISTOGRAM_BINS
from ecology.species import TRAITS
from ode_reference import limit

_SAMPLES = 1001
_MOST_FOUNDERS = 5000
_CAP = 200_000  # more agents than this would freeze the page


class Slider(NamedTuple):
    label: str
    value: float
    min: float
    max: float
    step: float

    def stops(self) -> list[float]:
        """The first value is one of them, or the browser would round it and so change the model."""
        grid = np.arange(round(self.min / self.step), round(self.max / self.step) + 1) * self.step
        return sorted({self.value, *(float(f"{stop:.12g}") for stop in grid)})


def sliders(community: Community) -> dict[str, Slider]:
    """A parameter's slider sets it. A trait's multiplies it, and so serves types, ranges and formulas."""
    density = sum(one.start.sum() for one in community.species if not one.start_is_count) or 1.0
    most = float(f"{_MOST_FOUNDERS / density:.1g}")
    found = {"size": Slider("size:", min(community.size, most / 5), most / 250, most, most / 250)}
    for name, value in community.document.get("parameters", {}).items():
        if not isinstance(value, str | dict):
            low, high = sorted((0.0, 3 * value or 1.0))
            found[f"parameters {name}"] = Slider(f"{name}:", value, low, high, abs(value or 1.0) / 20)
    for one in community.species:
        name, table = one.name, community.document["species"][one.name]
        for trait in _traits(table):
            found[f"{name}.{trait}"] = Slider(f"{name} {trait} ×", 1.0, 0.05, 3.0, 0.05)
        given = table.get("mutation", {}).get("probability", 0.0)
        if (len(one.types) > 1 or one.ranges) and not one.born_as and not isinstance(given, str):
            found[f"{name}.mutation"] = Slider(f"{name} mutation:", given, 0.0, max(given, 0.2), 0.005)
    return found


def _traits(table: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The traits that a species' table gives, each with the table that holds it."""
    own = table.get("traits", {})
    return {trait: table for trait in TRAITS if trait in table} | dict.fromkeys(own, own)


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {key: _scaled(one, factor) for key, one in value.items()}
    if isinstance(value, list):
        return [_scaled(one, factor) for one in value]
    return f"{factor!r} * ({value})" if isinstance(value, str) else value * factor


def adjusted(community: Community, moved: dict[str, Any]) -> Community:
    document = community.to_dict()
    for name, value in document.get("parameters", {}).items():
        document["parameters"][name] = moved.get(f"parameters {name}", value)
    for name, table in document["species"].items():
        for trait, holder in _traits(table).items():
            if f"{name}.{trait}" in moved:
                holder[trait] = _scaled(holder[trait], moved[f"{name}.{trait}"])
        if f"{name}.mutation" in moved:
            table.setdefault("mutation", {})["probability"] = moved[f"{name}.mutation"]
    return load(document)


class LiveModel(CommunityModel):
    """A community with the sliders that were `moved`."""

    def __init__(self, community: Community, moved: dict[str, float]) -> None:
        size = moved.get("size", sliders(community)["size"].value)
        self.problems: list[str] = []
        self.ageing = [f"{one.name}.age" for one in community.species if "age" in one.timed][:1]
        self.ages: list[Floats] = []  # at each row of the data: the counts in each bin of that trait
        try:
            community = adjusted(community, moved)
        except ModelError as error:
            self.problems.append(f"The sliders were ignored: {error}")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            interval = float(f"{(community.t_end - community.t_start) / 1000:.1g}")
            super().__init__(community, size=size, interval=interval, cap=_CAP)
        self.problems += [str(one.message) for one in caught if one.category is UserWarning]
        self._ode: tuple[Floats, Floats] = np.array([self.t]), np.zeros((1, 1))
        self._ode_traits = np.zeros((1, 0, 0))

    def step(self) -> None:
        """An invalid rate, or the end of a table, stops the run and is news."""
        if not self.running:
            return
        try:
            if (end := known_until(self.community, self._step_end())) == self._step_end():
                super().step()
            else:
                self.advance_to(end)
                self._collect()
                self._halt(f"A table of the environment ends at t = {end:.12g}.")
        except ModelError as error:
            self._halt(str(error))

    def _collect(self) -> None:
        super()._collect()
        for index, name in map(self.community.continuous_traits.__getitem__, self.ageing):
            self.ages.append(
                Distributions(self.community, HISTOGRAM_BINS).of(self.formula_inputs, index, name)[2:]
            )

    def ages_in_the_limit(self) -> Floats:
        """As the last of `ages`."""
        row = abs(self.ode()[0] - self.t).argmin()
        return (
            self._ode_traits[row, list(self.community.continuous_traits).index(self.ageing[0]), 2:]
            * self.size
        )

    def _halt(self, reason: str) -> None:
        self.problems.append(f"The run stopped. {reason}")
        self.running = False

    def ode(self) -> tuple[Floats, Floats]:
        """Times, and the ODE's counts (time, column) on the agents' path, up to some way ahead."""
        t_start = self.community.t_start
        end = known_until(self.community, t_start + max(2 * (self.t - t_start), 200 * self.interval))
        if self._ode[0][-1] <= self.t and self._ode[0][-1] < end:
            times = np.linspace(t_start, end, _SAMPLES)
            solved = limit.solve(
                self.community,
                self.size,
                times,
                Start(self._job.start, self._job.interventions),
                strict=False,
                path=self._path_seed,
            )
            self._ode, self._ode_traits = (times, solved.densities * self.size), solved.traits
        return self._ode

    def history(self) -> tuple[Floats, Floats]:
        """Times, and the agents' counts (time, column)."""
        names = ["t", *("t (population)" if name == "t" else name for name in self.community.populations)]
        rows = np.array(list(zip(*map(self.datacollector.model_vars.get, names), strict=False)), float)
        return rows[:, 0], rows[:, 1:]

    def world(self) -> Backdrop | None:
        """The environment and the interventions, as far as the ODE goes."""
        community, end = self.community, float(self.ode()[0][-1])
        if not has_world(community):
            return None
        try:
            return Backdrop(*path_tables(community, self._path_seed, community.t_start, end), "", None)
        except ModelError:  # a catastrophe's rate turns invalid, which the run says when it gets there
            return None

    def news(self) -> list[str]:
        species = [one.name for one in self.community.species]
        lost = [
            f"{name} was lost at t = {t:.6g}."
            for name, t in list(self.extinction_times.items())
            if name in species
        ]
        blown = f"The community exploded at t = {self.t:.6g}: it passed {self.cap:,} individuals."
        return [*self.problems, *lost, *[blown] * (self.status == "exploded")]
