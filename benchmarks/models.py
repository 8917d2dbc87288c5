"""The models that are timed."""

from typing import Any

import numpy as np

import lotka

HOLLING_III = lotka.load(
    {
        "parameters": {"K": 3, "response": "prey / (1 + prey^2)"},
        "species": {
            "prey": {"initial": 1, "growth": 1, "mortality": "prey / K"},
            "predator": {
                "eats": "prey",
                "initial": 1,
                "attack": "response",
                "conversion": "response",
                "mortality": 0.4,
            },
        },
    }
)
SEASONAL = lotka.load("logistic-prey", changes={"prey.growth": "1 + 0.5 * sin(2 * pi * t)"})
UNCERTAIN = lotka.load(
    "classic",
    changes={
        "parameters": {"a": {"uniform": [0.8, 1.2]}, "c": {"lognormal": [0.6, 0.1]}},
        "prey.growth": "a",
        "predator.mortality": "c",
    },
)
_LITTER = {1: 0.25, 2: 0.5, 3: 0.25}  # with half the births, the ODE is the same
LITTERS = lotka.load(
    "classic",
    changes={
        "prey.litter": _LITTER,
        "prey.growth": 0.5,
        "predator.litter": _LITTER,
        "predator.conversion": 0.6,
    },
)
KISDI = lotka.load(
    {
        "species": {
            "plant": {
                "initial": 1,
                "traits": {"x": {"between": [0, 4], "start": 1.2}},
                "growth": "4 - x",
                "mutation": {"probability": 0.03, "sd": {"x": 0.1}},
            }
        },
        "interactions": [
            {"on": "plant", "by": "plant", "rate": "-2 * (1 - 1 / (1 + 1.2 * exp(-4 * (on.x - by.x))))"}
        ],
    }
)


def _guilds(types: int) -> tuple[dict, dict]:
    s = np.linspace(0, 90, types)
    start = np.full(types, 1 / types)
    prey = {"initial": start, "growth": 1 - 0.01 * s, "vulnerability": 0.8 + 0.008 * s}
    return prey, {"initial": start, "mortality": 0.6 + 0.006 * s, "conversion": 1.2 - 0.012 * s}


def guilds(types: int) -> lotka.Community:
    """So many types of prey and of predator, over the range of Ackleh's example. One of each is `classic`."""
    prey, predator = _guilds(types)
    return lotka.load({"species": {"prey": prey, "predator": predator | {"eats": "prey"}}})


def separate_species(count: int) -> lotka.Community:
    """The same as `guilds`, with each type a species of its own."""
    prey, predators = (
        {f"{name}{at}": {key: values[at] for key, values in guild.items()} for at in range(count)}
        for name, guild in zip(("prey", "predator"), _guilds(count), strict=True)
    )
    return lotka.load(
        {"species": prey | {name: one | {"eats": list(prey)} for name, one in predators.items()}}
    )


# Killer whales, from Brault and Caswell (1993).
WHALE_SURVIVAL = np.diag([0, 0.9111, 0.9534, 0.9804]) + np.diag([0.9775, 0.0736, 0.0452], -1)
WHALE_CALVES = np.array([0, 0.0043, 0.1132, 0])
WHALE_START = np.array([1, 8, 9, 7])
_MATRICES = {"survival": WHALE_SURVIVAL, "fertility": np.outer([1, 0, 0, 0], WHALE_CALVES)}
WHALE = lotka.load({"species": {"whale": {"initial": WHALE_START / 25, "projection": _MATRICES}}})


def epidemic(**tally: str) -> lotka.Community:
    """One that goes on, with a yearly vaccination. Infections and vaccinations may be tallied."""
    moves = [
        {"from": "host.S", "to": "host.I", "rate": "3 * host.I"} | tally,
        {"from": "host.I", "to": "host.R", "rate": 1},
        {"from": "host.R", "to": "host.S", "rate": 0.5},
    ]
    shots = {"t": 1, "every": 1, "population": "host.S", "move": 0.1, "to": "host.R"} | tally
    host = {"types": ["S", "I", "R"], "initial": [0.4, 0.2, 0.4]}
    return lotka.load({"species": {"host": host}, "transitions": moves, "interventions": [shots]})


def life_history(**more: Any) -> dict[str, Any]:
    """Gompertz mortality, births from age 2 to 8, and crowding. It starts at its equilibrium."""
    rates = {"growth": "0.5 * (2 <= age < 8)", "mortality": "0.05 * exp(0.3 * age)", "crowding": 0.1}
    return {"species": {"deer": rates | {"initial": 1.1828, "initial_age": "stable"} | more}}
