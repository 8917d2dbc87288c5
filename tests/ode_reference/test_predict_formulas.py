"""`predict` on textbook models that are written with formulas."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

import lotka
from tests.helpers import one, uniform
from tests.ode_reference.textbook import (
    ALLEE,
    CEILING,
    RATIO,
    ROCK_PAPER_SCISSORS,
    SIS,
    STAGES,
    hunted,
    sir,
    species,
)

S, U, N = "stable", "unstable", "neutral"
ESCAPED = -lambertw(-1.8 * math.exp(-2)).real / 2  # Kermack and McKendrick's final size
ENDEMIC = [(1, 0, 0, U), (0.55, 0.45 / 11, 4.5 / 11, S)]
LOGISTIC = {"crowding": 0.25}

# Each equilibrium's densities and stability.
EQUILIBRIA = {
    "Allee": (ALLEE, [(0, S), (1, U), (3, S)]),
    "budworm": (
        one(initial=0.1, growth=0.5, mortality="own / 20 + own / (1 + own^2)"),
        [(0, U), (4 - 11**0.5, S), (2, U), (4 + 11**0.5, S)],
    ),
    "births alone": (one(initial=1, growth="1 - own^2 / 4"), [(0, U), (2, S)]),
    "theta-logistic": (one(initial=0.1, growth=2, mortality="1 + sqrt(own)"), [(0, U), (1, S)]),
    "negative rates balance at 3": (one(initial=0.1, growth="2 - own", mortality="5 - 2 * own"), [(0, S)]),
    "a ceiling": (CEILING, [(0, U), (3, S)]),
    "a threshold": (
        one(initial=2, growth="if(own > 1, 2, 0)", mortality="1 + own / 5"),
        [(0, S), (1, U), (5, S)],
    ),
    "prey at a ceiling": (
        hunted({"growth": "if(own < 2, 1, 0)", "mortality": 0.1}, mortality="2 + own", conversion=1.1),
        [(0, 0, U), (2, 0, U), (2, 0.2, S)],
    ),
    "Holling III": (
        hunted(LOGISTIC, attack="x / (1 + x^2)", conversion="x / (1 + x^2)"),
        [(0, 0, U), (4, 0, U), (1, 1.5, S)],
    ),
    "Beddington-DeAngelis": (
        hunted(LOGISTIC, attack="2 / (1 + x + y)", conversion="2 / (1 + x + y)"),
        [(0, 0, U), (4, 0, U), (3**0.5 - 1, 27**0.5 - 4, S)],
    ),
    "ratio dependence": (RATIO, [(0, 0, "unknown"), (1, 0, U)]),
    "chemostat": (
        hunted(
            {"growth": 0, "immigration": 1.5, "mortality": 0.5},
            attack="1 / (1 + x)",
            conversion="1 / (1 + x)",
        ),
        [(3, 0, U), (1, 2, S)],
    ),
    "stages": (STAGES, [(0, 0, U), (2, 2, S)]),
    "patches": (
        one(initial=[1, 0]) | {"transitions": [{"within": "a", "rate": [[0, 1], [3, 0]]}]},
        [(0.75, 0.25, S)],
    ),
    "SIS": (SIS, [(1, 0, U), (0.5, 0.5, S)]),
    "SIS after an arrival": (
        SIS | {"interventions": [{"t": 1, "population": "a.S", "add": 1}]},
        [(2, 0, U), (0.5, 1.5, S)],
    ),
    "SIR": (sir(), [(1, 0, 0, U), (0, 0, 1, N), (ESCAPED, 0, 1 - ESCAPED, N)]),
    "SIR with births": (sir(growth=0.1, mortality=0.1, born_as="S"), ENDEMIC),
    "SIR with arrivals": (sir("2 * a.I / a", immigration=[0.1, 0, 0], mortality=0.1), ENDEMIC),
    "rock-paper-scissors": (
        ROCK_PAPER_SCISSORS,
        [(0.9, 0, 0, U), (0, 0.9, 0, U), (0, 0, 0.9, U), (0.3, 0.3, 0.3, N)],
    ),
    "inflow that is shut at first": (
        species(
            a={"initial": 0.1, "growth": 1} | LOGISTIC, b={"immigration": "max(0, a - 2)", "mortality": 1}
        ),
        [(0, 0, U), (4, 2, S)],
    ),
}


@pytest.mark.parametrize("case", EQUILIBRIA)
@pytest.mark.slow
def test_the_equilibria_of_textbook_models(case):
    model, expected = EQUILIBRIA[case]
    table = lotka.predict(model).equilibria
    assert table["stability"].tolist() == [row[-1] for row in expected]
    np.testing.assert_allclose(table.iloc[:, :-3], [row[:-1] for row in expected], rtol=1e-8)


def test_the_notes_say_what_the_list_is():
    words = repr(lotka.predict(sir()))
    assert all(
        one in words for one in ("conserves a.S + a.I + a.R = 1.", "not isolated", "may be incomplete")
    )
    assert "no derivative" in repr(lotka.predict(RATIO)) and "conserves" not in repr(lotka.predict(STAGES))
    assert lotka.predict(SIS).equilibria["leading_rate"].tolist() == pytest.approx([1, -1])
    assert lotka.predict(CEILING).equilibria["leading_rate"].tolist() == [1, -math.inf]


HOLLING = hunted(LOGISTIC, half_saturation=2, attack=3, conversion=1.5, mortality=0.8)
RESPONSE = {"parameters": {"response": "1.5 * x / (1 + x / 2)"}}
SAME = [
    (
        hunted(),
        species(
            x={"initial": 1, "growth": 1, "mortality": "y"}, y={"initial": 1, "growth": "x", "mortality": 0.5}
        ),
    ),
    (hunted(LOGISTIC), hunted({"growth": "1 - own / 4"})),
    (one(initial=1, growth=[2, 1], crowding=[3, 1]), one(initial=1, growth=[2, 1], mortality=["3 * a", "a"])),
    (
        HOLLING,
        hunted({"mortality": "own / 4"}, attack="response / x", conversion="response / x / 2", mortality=0.8)
        | RESPONSE,
    ),
    (
        HOLLING,
        species(
            x={"initial": 1, "growth": 1, "mortality": "x / 4 + 3 * y / (2 + x)"},
            y={"initial": 1, "growth": "1.5 * x / (x + 2)", "mortality": 0.8},
        ),
    ),
    (
        one(initial=1, growth=uniform(1, 2), crowding=1),
        one(initial=1, traits={"x": uniform(2, 3)}, growth="4 - x", mortality="own"),
    ),
    (
        one(initial=1, growth=[1, 2], crowding=1, mutation={"probability": 1}),
        one(initial=1, growth=[1, 2], mortality="a", mutation={"probability": 1}),
    ),
]


@pytest.mark.parametrize(("plain", "written"), SAME)
def test_a_theorem_applies_however_its_system_is_written(plain, written):
    plain, written = lotka.predict(plain), lotka.predict(written)
    assert (written.basis, written.form, written.survivors) == ("theorem", plain.form, plain.survivors)
    np.testing.assert_allclose(written.populations, plain.populations)


@pytest.mark.parametrize(
    "model",
    [
        one(initial=1, growth=1, mortality="own + 1e-9 * own^2"),
        one(initial=1, growth=1, mortality="min(own, 50)"),
        hunted({"mortality": "if(own > 100, 1, 0)"}),
        hunted(LOGISTIC, attack="1 - exp(-x)", conversion="1 - exp(-x)"),
        hunted(LOGISTIC, attack="1 / (1 + x)", conversion="1 / (2 + x)"),
        hunted(LOGISTIC, half_saturation="1 + y"),
        hunted({"mortality": "own^2"}, half_saturation=1),
        one(initial=1, traits={"x": uniform(0, 4)}, growth="1 + x * (4 - x)", crowding=1),
    ],
)
def test_a_likeness_gets_no_theorem(model):
    assert lotka.predict(model).theorem == "No theorem applies."


def test_an_invalid_rate_ahead_leaves_the_long_run_open():
    crowded = lotka.predict(one(initial=[0.1, 0.1], growth=["1 - a", "2 - a"]))
    assert (crowded.basis, crowded.survivors, crowded.undecided) == ("computed", [], ["a.1", "a.2"])
    assert "a.growth" in repr(crowded) and "turns negative" in repr(crowded)
    with pytest.raises(lotka.ModelError, match="at t = 0,"):
        lotka.predict(one(initial=4, growth="1 - own"))


def test_an_effect_that_starts_late_is_still_an_influence():
    model = species(
        a={"initial": 1, "growth": 1}, b={"initial": 1, "growth": 1, "mortality": "own + 2 * (a > 1e6)"}
    )
    assert lotka.predict(model).survivors == ["a"]


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (hunted(LOGISTIC, attack="x / (1 + x^2)", conversion="x / (1 + x^2)"), "predation"),
        (species(x={"initial": 1, "mortality": "y^2"}, y={"initial": 1, "growth": "exp(-x)"}), "competition"),
        (
            hunted(attack=0) | {"interactions": [{"on": "x", "by": "y", "rate": "1 - y"}]},
            "depends on the densities",
        ),
    ],
)
def test_the_kind_of_a_formulas_interaction(model, kind):
    assert lotka.predict(model).interactions.to_numpy().tolist() == [["x", "y", kind]]
