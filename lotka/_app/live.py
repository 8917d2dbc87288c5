"""The model behind the page, and the sliders that rebuild it."""

import warnings
from typing import Any

import numpy as np

from abm.model import CommunityModel
from ecology.arrays import Floats
from ecology.community import TRAITS, Community
from ecology.errors import ModelError
from ecology.loading import load
from ecology.start import Start
from ode_reference import limit

_SAMPLES = 1001
_MOST_FOUNDERS = 5000
_CAP = 200_000  # more agents than this would freeze the page


def _mutable(community: Community) -> list[str]:
    return [one.name for one in community.species if len(one.types) > 1 or one.ranges]


def _slider(label: str, value: float, low: float, high: float, step: float) -> dict[str, Any]:
    return {"type": "SliderFloat", "label": label, "value": value, "min": low, "max": high, "step": step}


def sliders(community: Community) -> dict[str, Any]:
    """SolaraViz's `model_params`. A trait's slider multiplies it, and so serves types and ranges alike."""
    density = sum(one.start.sum() for one in community.species if not one.start_is_count) or 1.0
    most = float(f"{_MOST_FOUNDERS / density:.1g}")
    found: dict[str, Any] = {
        "community": community,
        "size": _slider("size", min(community.size, most / 5), most / 250, most, most / 250),
    }
    for name, table in community.document["species"].items():
        found |= {
            f"{name}.{trait}": _slider(f"{name} {trait} ×", 1.0, 0.05, 3.0, 0.05)
            for trait in TRAITS
            if trait in table
        }
        if name in _mutable(community):
            given = table.get("mutation", {}).get("probability", 0.0)
            found[f"{name}.mutation"] = _slider(f"{name} mutation", given, 0.0, max(given, 0.2), 0.005)
    return found


def _scaled(value: Any, factor: float) -> Any:
    return (
        {"uniform": _scaled(value["uniform"], factor)}
        if isinstance(value, dict)
        else np.multiply(value, factor).tolist()
    )


def adjusted(community: Community, moved: dict[str, Any]) -> Community:
    document = community.to_dict()
    for name, table in document["species"].items():
        for trait in TRAITS.keys() & table.keys():
            table[trait] = _scaled(table[trait], moved.get(f"{name}.{trait}", 1.0))
        if f"{name}.mutation" in moved:
            table.setdefault("mutation", {})["probability"] = moved[f"{name}.mutation"]
    return load(document)


class LiveModel(CommunityModel):
    """SolaraViz's Reset calls this with the sliders' values as keywords."""

    def __init__(self, community: Community, size: float, **kwargs: Any) -> None:
        self.problems: list[str] = []
        try:
            community = adjusted(community, kwargs)
        except ModelError as error:
            self.problems.append(f"The sliders were ignored: {error}")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            super().__init__(community, size=size, interval=float(f"{community.t_end / 200:.1g}"), cap=_CAP)
        self.problems += [str(one.message) for one in caught if one.category is UserWarning]
        self._ode: tuple[Floats, Floats] = np.zeros(1), np.zeros((1, 1))

    def ode(self) -> tuple[Floats, Floats]:
        """Times, and the ODE's counts (time, column), for the present and some way ahead."""
        if self._ode[0][-1] <= self.t:
            times = np.linspace(0, max(2 * self.t, 50 * self.interval), _SAMPLES)
            solved = limit.solve(
                self.community, self.size, times, Start(self._job.start, self._job.interventions)
            )
            self._ode = times, solved.densities * self.size
        return self._ode

    def history(self) -> tuple[Floats, Floats]:
        """Times, and the agents' counts (time, column)."""
        rows = np.array(list(zip(*self.datacollector.model_vars.values(), strict=False)), float)
        at = list(self.datacollector.model_vars).index("t")
        return rows[:, at], np.delete(rows, at, axis=1)

    def news(self) -> list[str]:
        species = [one.name for one in self.community.species]
        lost = [
            f"{name} was lost at t = {t:.4g}."
            for name, t in list(self.extinction_times.items())
            if name in species
        ]
        blown = f"The community exploded at t = {self.t:.4g}: it passed {self.cap:,} individuals."
        return [*self.problems, *lost, *[blown] * (self.status == "exploded")]
