"""SBML export, checked by libSBML and solved by libRoadRunner."""

import warnings

import libsbml
import numpy as np
import pytest
import roadrunner

import lotka
from ecology.rates.reactions import Reactions
from tests.helpers import hostile_model, one
from tests.matrices import WHALE, projected
from tests.oracle import random_formula_model, random_model

STEPS = [{"t": 0, "add": 1}, {"t": 1.1, "set_count": 7}, {"t": 1.1, "add": 0.5}, {"t": 2.1, "cull": 1}]
RATES = [
    "own * 2 / (1 + own) - own / 9",
    "exp(-own) + sqrt(own) + log(1 + own)",
    "own^2 + own^1.5 + 2^-own",
    "abs(sin(pi * own)) + cos(own)^2 * tanh(own)",
    "min(own, 0.5) * max(own, 0.55, a.1)",
    "if(own < 0.4, 0.5, 1) * (1 + (own >= 0.2) + (own <= 0.1))",
    "0.4 * floor(1.6 + own / 2) + mod(-own, 2) / size",
]
NAMES = [
    "x1",
    "k1",
    "r1",
    "habitat",
    "community",
    "time",
    "lambda",
    "β",
    "γ",
    "exp",
    "inf",
    "avogadro",
    "p",
    "_a",
]
PRESETS = {name: lotka.load(name) for name in lotka.presets()}
MODELS = {name: name for name, model in PRESETS.items() if not (model.keeps_individuals or model.is_random)}
MODELS |= {f"random {seed}": random_model(seed) for seed in range(6)}
MODELS |= {f"formulas {seed}": random_formula_model(seed) for seed in range(8)}
MODELS["every operation"] = one(initial=[0.6] * len(RATES), growth=0.3, mortality=RATES, crowding=0.01)
MODELS["undefined when empty"] = one(
    initial=[0, 0, 1], growth=["1 / own", "-log(own) ^ 2 + 900", 0], mortality=1
)
MODELS["awkward names"] = one(initial=1, growth=" + ".join(NAMES), crowding=1) | {
    "parameters": {name: 0.01 * at for at, name in enumerate(NAMES)}
}
MODELS["whale"] = projected(WHALE, [0, 1, 1, 0], "initial")  # the preset's export has medians, and not a draw
MODELS["hostile"] = hostile_model()
MODELS["steps"] = one(initial=[1, 2], mortality=1, immigration=1) | {
    "interventions": [step | {"population": "a"} for step in STEPS]
}
MODELS["management"] = one(types=["S", "R"], initial=[1, 2], growth=0.2) | {
    "transitions": [{"from": "a.R", "to": "a.S", "rate": 0.3, "tally": "waned"}],
    "interventions": [
        {
            "t": 1.1,
            "every": 2,
            "population": "a.S",
            "move": "0.8 / (1 + a.R / a)",
            "to": "a.R",
            "tally": "shots",
        },
        {"t": 0.6, "every": 1.5, "population": "a", "cull": "max(own - 1, 0) / own", "tally": "bag"},
    ],
}
ROWS = {"t": [1980, 1990.2, 1995.1, 1995.11, 2003.3, 2030], "values": [9, 1, 300, 0.5, 2, 1]}
MODELS["calendar"] = one(
    initial=[1, 2],
    growth="if(t < 1999.5, season, 0.2)",
    mortality="own * (1 + (wet > 1))",
    immigration="rain",
) | {
    "t_start": 1990.3,
    "parameters": {"season": "1 + sin(t) + t / size / 10", "wet": "β / 2"},
    "environment": {"rain": ROWS, "β": ROWS | {"interpolate": "linear"}},
    "interventions": [
        {"t": 1985, "population": "a", "set": 0},
        {"t": 1980.1, "every": 0.4, "until": 2004.1, "population": "a.1", "cull": 0.3},
        {"t": 2004.1, "population": "a.1", "add": 2},
        {"t": 1992.1, "every": 3, "population": "a", "add_count": 50},
    ],
}


@pytest.mark.filterwarnings("ignore:at size", "ignore:SBML has no random", "ignore:.*will never happen")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_it_is_valid_and_solves_as_ours_does(name):
    community = lotka.load(MODELS[name])
    text = lotka.export(community, size=200)
    document = libsbml.readSBMLFromString(text)
    assert document.getLevel() == 3 and document.checkConsistency() == 0, document.getErrorLog().toString()
    species = document.getModel().getListOfSpecies()
    assert tuple(one.getName() for one in species) == tuple(community.counted)
    # The export starts from whole individuals, and so must our ODE.
    counts = np.array([one.getInitialAmount() for one in species])
    start = {f"{s.name}.initial": counts[community.born(at)] / 200 for at, s in enumerate(community.species)}
    start |= {
        f"{s.name}.initial_unborn": counts[community.unborn(at)] / 200
        for at, s in enumerate(community.species)
        if s.gestates
    }
    # Some of the formulas explode later. At the very time of a harvest, a solver may give either side.
    end = 2.8 if name.startswith("formulas") else 43.3 if name in ("harvest", "whale") else 28
    solution = lotka.solve(
        lotka.load(community, changes=start), size=200, t_end=community.t_start + end, samples=15
    )
    ours = np.hstack([solution.densities, solution.tallies]) * 200
    solver = roadrunner.RoadRunner(text)
    solver.integrator.relative_tolerance, solver.integrator.absolute_tolerance = 1e-10, 1e-12
    theirs = solver.simulate(0, end, 15, [one.getId() for one in species])
    np.testing.assert_allclose(np.array(theirs)[1:], ours[1:], rtol=1e-5, atol=1e-7)


@pytest.mark.filterwarnings("ignore:SBML has no random")
def test_counts_that_read_the_state_are_rounded_and_tallied():
    quota = {"t": 0.5, "every": 1, "population": "a", "remove_count": "2 + a / 4", "tally": "bag"}
    text = lotka.export(one(count=10) | {"interventions": [quota]}, size=1)
    assert solved(text).tolist() == [[10, 0], [5, 5], [2, 8], [0, 10], [0, 10]]
    with pytest.raises(lotka.ModelError, match=r"a matrix that reads the time .*species.a.projection"):
        lotka.export(one(count=10, projection={"survival": [["exp(-t)"]]}))


def solved(text, **values):
    solver = roadrunner.RoadRunner(text)
    solver.integrator.relative_tolerance = 1e-10
    for name, value in values.items():
        solver[name] = value
    return np.array(solver.simulate(0, 4, 5))[:, 1:]


@pytest.mark.parametrize("changes", [{"K": 5}, {"m": 0.3}, {"effect": 0.1}, {"k1": 2, "effect": 0}])
def test_a_parameter_can_be_changed_in_another_tool(changes):
    """Even from zero, across zero, or through another parameter."""
    model = one(initial=[1, 2], growth=["k1", 1], mortality="pressure", mutation={"probability": 0.2}) | {
        "parameters": {"K": 2, "room": "2 * K", "pressure": "own / room", "m": 0, "effect": -0.2, "k1": 0.5},
        "interactions": [{"on": "a", "by": "a", "rate": [["effect", 0], [0, -0.1]]}],
        "transitions": [{"from": "a.1", "to": "a.2", "rate": "m"}],
    }
    ours = lotka.solve(lotka.load(model, changes=changes), t_end=4, samples=5).densities.to_numpy() * 1000
    text = lotka.export(model)
    assert solved(text, **changes) == pytest.approx(ours, rel=1e-5)
    assert solved(text) != pytest.approx(ours, rel=1e-2)


def test_deep_and_much_shared_formulas_stay_short():
    doubling = {f"p{at}": f"(p{at - 1} + p{at - 1}) / 2" for at in range(1, 60)}
    chain = "own"
    for _ in range(40):
        chain = f"mod({chain}, 7)"
    rates = ["p59", chain, " + ".join(["own / 500"] * 500)]
    model = one(initial=[1, 2, 3], mortality=rates) | {"parameters": doubling | {"p0": "own"}}
    assert len(text := lotka.export(model)) < 2_000_000
    assert solved(text)[-1] == pytest.approx([1000 * x / (1 + 4 * x) for x in (1, 2, 3)], rel=1e-5)


def test_what_sbml_cannot_carry_is_named():
    with pytest.raises(lotka.ModelError, match=r"continuous traits \(population\.growth"):
        lotka.export("trait-logistic")
    with pytest.raises(lotka.ModelError, match=r"\(environment\.year\) or catastrophes \(interventions\.1\)"):
        lotka.export("bad-years")
    with pytest.warns(UserWarning, match="cull at t=1 removes exactly its expected share"):
        lotka.export(one(initial=1) | {"interventions": [{"t": 1, "population": "a", "cull": 0.5}]})


def test_a_file_is_not_overwritten_unasked(tmp_path):
    text = lotka.export("classic", tmp_path / "model.xml")
    with pytest.raises(lotka.ModelError, match="exists"):
        lotka.export("ackleh", tmp_path / "model.xml")
    assert (tmp_path / "model.xml").read_text() == text


def _rate_at_the_start(model):
    return roadrunner.RoadRunner(lotka.export(model | {"size": 10})).getReactionRates()[0]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("mod(a, 0.1)", 1 % 0.1),
        ("mod(-a, 0.3)", -1 % 0.3),
        ("1 + mod(a, -0.3)", 1 + 1 % -0.3),
        ("1 + mod(a, 0.5)", 1),
        ("2 + floor(0.3 - 3 * (0.1 * a))", 2),
        ("1 + sqrt(0.3 - 3 * (0.1 * a))", 1),
    ],
)
def test_a_rate_at_a_jump_is_the_engines(rate, expected):
    model = one(initial=1, mortality=rate)
    assert _rate_at_the_start(model) == pytest.approx(10 * expected)
    assert next(Reactions(lotka.load(model), 10).propensities([10.0, 1.0, 0.0])) == pytest.approx(
        10 * expected
    )


def test_a_species_keeps_its_id_beside_a_parameter_of_that_name():
    text = lotka.export(one(count=7, mortality="x1") | {"parameters": {"x1": 0.5}})
    solver = roadrunner.RoadRunner(text)
    assert (solver["x1"], solver["x1_2"]) == (7, 0.5)


def test_a_pulse_is_warned_of_and_a_fine_output_grid_finds_it():
    with pytest.warns(UserWarning, match="species.a.immigration.*output times"):
        text = lotka.export(one(immigration="1000 * (5 < t < 5.01)"), size=1)
    assert roadrunner.RoadRunner(text).simulate(0, 10, 5001)[-1, 1] == pytest.approx(10, rel=1e-3)
    with warnings.catch_warnings(action="error"):
        lotka.export(one(immigration="1 + sin(2 * pi * t / 3)^2"))
