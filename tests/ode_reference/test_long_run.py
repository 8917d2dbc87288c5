"""`predict` where no theorem applies: what it settles, what it leaves open, and that units do not matter."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate
from typer.testing import CliRunner

import lotka
from ecology.rates.vector_field import VectorField
from lotka._cli.commands import cli
from ode_reference.theory.prediction import Prediction
from tests.helpers import one, pair


def hunted(prey, **predator):
    return {"species": {"prey": {"initial": 1} | prey, "predator": {"initial": 1, "eats": "prey"} | predator}}


def competing(matrix, initial, **more):
    rates = (-np.array(matrix, float)).tolist()
    species = {"a": {"initial": initial, "growth": 1}} | more
    return {"species": species, "interactions": [{"on": "a", "by": "a", "rate": rates}]}


def may_leonard(alpha, beta, **more):
    return competing([np.roll([1, alpha, beta], shift) for shift in range(3)], [0.5, 0.3, 0.1], **more)


def chain(top_mortality):
    """Hastings and Powell's chaotic food chain."""
    eater = {"attack": 5 / 3, "conversion": 5 / 3, "half_saturation": 1 / 3, "mortality": 0.4}
    top = {"attack": 0.05, "conversion": 0.05, "half_saturation": 0.5, "mortality": top_mortality}
    model = hunted({"initial": 0.8, "growth": 1, "crowding": 1}, initial=0.2, **eater)
    model["species"]["top"] = {"initial": 8 / np.size(top_mortality), "eats": "predator"} | top
    return model


ENRICHED = {"growth": 1, "crowding": 0.02}
CYCLING = {"growth": 1, "crowding": 0.5}
GRASS = {"initial": 2, "growth": 1, "crowding": 1}
DOOMED = {"initial": 1, "mortality": 0.1}
BOOM = {"initial": 1, "growth": 1}
THREE = ["a.1", "a.2", "a.3"]


def affected(rate, **others):
    return {"species": {"a": BOOM} | others, "interactions": [{"on": "b", "by": "a", "rate": rate}]}


# The model, its survivors, those left undecided, and words of its notes.
CASES = {
    "deep trough": (
        hunted(ENRICHED, mortality=[0.2, 0.1], half_saturation=0.5),
        ["prey", "predator.2"],
        [],
        "a cycle",
    ),
    "deep trough, unborn": (
        hunted(ENRICHED, mortality=[0.2, 0.1], half_saturation=0.5, gestation_rate=5),
        ["prey", "predator.2"],
        [],
        "a cycle",
    ),
    "deep trough, mutation": (
        hunted(
            ENRICHED | {"initial": [1, 0], "mutation": {"probability": 0.01}},
            mortality=0.1,
            half_saturation=0.5,
        ),
        ["prey.1", "prey.2", "predator"],
        [],
        "a cycle",
    ),
    "slow loser on a cycle": (
        hunted(CYCLING, mortality=[0.4, 0.40001], half_saturation=0.5),
        ["prey", "predator.1"],
        [],
        "a cycle",
    ),
    "slow invader on a cycle": (
        hunted(CYCLING, initial=[1, 1e-6], mortality=[0.4, 0.3999], half_saturation=0.5),
        ["prey", "predator.2"],
        [],
        "a cycle",
    ),
    "slow loser at rest": (competing([[1, 1 + 1e-9], [1 - 2e-9, 1]], [1, 1]), ["a.2"], [], "comes to rest"),
    "slow spiral": (
        hunted({"growth": 1, "crowding": 1 / 1.499}, mortality=0.5, half_saturation=0.5),
        ["prey", "predator"],
        [],
        "comes to rest",
    ),
    "heteroclinic": (may_leonard(0.8, 1.3), [], THREE, "not settled"),
    "fast heteroclinic": (may_leonard(0.5, 3), [], THREE, "not settled"),
    "slow heteroclinic": (may_leonard(0.8, 1.2001), [], THREE, "not settled"),
    "heteroclinic beside others": (
        may_leonard(0.8, 1.3, grass=GRASS, b=DOOMED),
        ["grass"],
        THREE,
        "not settled",
    ),
    "repelling heteroclinic": (may_leonard(0.8, 1.19), THREE, [], "comes to rest"),
    "knife's edge": (competing([[1, 2], [2, 1]], [0.1, 0.1]), [], ["a.1", "a.2"], "unstable rest"),
    "chaos": (chain(0.01), ["prey", "predator", "top"], [], "not settled"),
    "algebraic decline": (
        {"species": {"a": GRASS, "b": {"initial": 1, "crowding": 1}}},
        ["a"],
        [],
        "to rest",
    ),
    "a rare equilibrium": (
        {"species": {"a": GRASS, "b": {"initial": 1, "growth": 1e-12, "crowding": 1}}},
        ["a", "b"],
        [],
        "comes to rest",
    ),
    "endless immigration": (one(immigration=1), ["a"], [], "not settled"),
    "explosion": ({"species": {"a": BOOM, "b": DOOMED}}, ["a"], [], "without bound"),
    "explosion beside others": (
        {"species": {"a": BOOM, "b": DOOMED | {"mortality": 1e-6}, "c": GRASS, "d": BOOM | {"growth": 0.01}}},
        ["a", "c", "d"],
        [],
        "without bound",
    ),
    "explosion that feeds": (affected(1, b=GRASS), ["a", "b"], [], "without bound"),
    "explosion that kills": (affected(-1, b=GRASS), ["a"], [], "without bound"),
    "blow-up": (
        {"species": {"a": BOOM, "b": DOOMED}, "interactions": [{"on": "a", "by": "a", "rate": 1}]},
        ["a"],
        [],
        "without bound",
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_who_remains(case):
    model, survivors, undecided, words = CASES[case]
    prediction = lotka.predict(model)
    assert (prediction.survivors, prediction.undecided) == (survivors, undecided)
    assert words in repr(prediction) and ("Undecided" in repr(prediction)) == bool(undecided)
    assert math.isnan(prediction.period) == (words != "a cycle")


HOPF = hunted({"growth": 1, "crowding": 1 / 3}, mortality=0.5, half_saturation=1)
CULLS = [{"t": 1, "every": 1, "until": 5000, "population": "prey", "cull": 0.1}]


@pytest.mark.parametrize(
    ("model", "survivors", "undecided"),
    [
        (HOPF, ["prey", "predator"], []),
        ({"species": HOPF["species"] | {"grass": GRASS}}, [], ["prey", "predator", "grass"]),
        (HOPF | {"interventions": CULLS}, ["prey", "predator"], []),
    ],
    ids=["by the theorem", "computed", "through many culls"],
)
def test_a_brief_look_stops_when_its_work_is_done(model, survivors, undecided, monkeypatch):
    calls, rates = [], VectorField.rates
    monkeypatch.setattr("ode_reference.theory.prediction._BRIEF", 4000)
    monkeypatch.setattr(VectorField, "rates", lambda *given: calls.append(1) or rates(*given))
    prediction = Prediction(lotka.load(model), _brief=True)
    assert (prediction.survivors, prediction.undecided) == (survivors, undecided)
    assert math.isnan(prediction.period) and len(calls) < 1200
    assert "--thorough" in repr(prediction)


def test_show_is_brief_unless_it_is_asked_to_be_thorough(monkeypatch):
    monkeypatch.setattr("ode_reference.theory.prediction._BRIEF", 10)
    brief, thorough = (
        CliRunner().invoke(cli, ["show", "competition", *more]) for more in ([], ["--thorough"])
    )
    assert "Undecided" in brief.stdout and "comes to rest" in thorough.stdout


@pytest.mark.slow
def test_a_slow_loser_is_not_hidden_by_chaos():
    prediction = lotka.predict(chain([0.01, 0.010001]))
    assert "top.2" not in prediction.survivors and "top.1" in prediction.survivors + prediction.undecided


@pytest.mark.parametrize("crowding", [1e-9, 0.03, 0.05, 0.12, 0.2])
@pytest.mark.parametrize("others", [{}, {"grass": GRASS}], ids=["by the theorem", "computed"])
def test_a_spiral_is_no_cycle(crowding, others):
    model = lotka.load("logistic-prey", changes={"prey.crowding": crowding}).to_dict()
    prediction = lotka.predict(model | {"species": model["species"] | others})
    assert "cycle" not in repr(prediction) and prediction.orbit is None
    assert prediction.survivors == ["prey", "predator", *others]


def in_units(x, y, time, half):
    prey = {"initial": x, "growth": time, "crowding": 0.25 * time / x, "vulnerability": time / y}
    predator = {"initial": y, "mortality": 0.5 * time, "conversion": time / x}
    if half:
        predator |= {"half_saturation": half * x, "attack": x, "conversion": time}
    return lotka.predict(hunted(prey, **predator))


@pytest.mark.parametrize("half", [None, 1])
@pytest.mark.parametrize("units", [(1e9, 1e-3, 1), (1e-12, 1e12, 1e-9), (1e15, 1e-9, 1e6)], ids=str)
def test_units_change_nothing(units, half):
    plain, scaled = in_units(1, 1, 1, half), in_units(*units, half)
    assert scaled.equilibria["stability"].tolist() == plain.equilibria["stability"].tolist()
    columns = ["prey", "predator", "leading_rate"]
    np.testing.assert_allclose(scaled.equilibria[columns] / list(units), plain.equilibria[columns], rtol=1e-8)
    assert scaled.period * units[2] == pytest.approx(plain.period, rel=1e-6, nan_ok=True)
    if not half:
        assert plain.equilibria["leading_rate"].tolist() == pytest.approx([1, 3.5, -0.0625])


def test_the_washout_is_listed():
    prediction = lotka.predict(hunted({"immigration": 1, "mortality": 1}, mortality=0.5))
    np.testing.assert_allclose(prediction.equilibria[["prey", "predator"]], [[1, 0], [0.5, 1]])
    assert prediction.equilibria["stability"].tolist() == ["unstable", "stable"]
    assert prediction.invasion_rates["predator"][0] == pytest.approx(0.5)
    assert "may be incomplete" in repr(prediction)


def test_both_sides_of_a_threshold_are_listed():
    """4x / (1 + x) = 1 + 0.3x has two roots, and the start lies below both."""
    model = one(initial=0.01, eats="a", attack=0, conversion=4, half_saturation=1, mortality=1, crowding=0.3)
    table = lotka.predict(model).equilibria
    assert table["a"].tolist() == pytest.approx([0, *sorted(np.roots([0.3, -2.7, 1]))])
    assert table["stability"].tolist() == ["stable", "unstable", "stable"]


def test_types_that_mutate_invade_together():
    prediction = lotka.predict(one(initial=[1, 1], growth=1, crowding=1, mutation={"probability": 0.5}))
    assert prediction.invasion_rates.iloc[0].tolist() == pytest.approx([1, 1])


def test_a_prediction_survives_pickling():
    prediction = lotka.predict("classic")
    words, again = repr(prediction), pickle.loads(pickle.dumps(prediction))
    assert repr(again) == words and again.evaluate(again.orbit)["k"].to_numpy() == pytest.approx(2)


SPLIT = {
    "mutation": {"initial": [0.5, 0.5], "mutation": {"probability": 0.01}},
    "an empty type": {"initial": [1, 0, 0], "mutation": {"probability": 0.01, "to": "neighbours"}},
    "one way": {"initial": [1, 0], "mutation": {"probability": 0.01, "to": [[0, 1], [0, 1]]}},
    "steps": {"attack": {"uniform": [1, 2]}, "mutation": {"probability": 0.1, "sd": {"attack": 0.1}}},
}


@pytest.mark.parametrize(("crowding", "times"), [(0.05, [600]), (0.01, [600, 1500])])
@pytest.mark.parametrize("split", SPLIT)
@pytest.mark.slow
def test_types_that_are_alike_add_up_to_one_through_any_trough(split, crowding, times):
    def slope(_, logs):
        x, y = np.exp(logs.clip(max=50))
        return 1 - crowding * x - y / (0.5 + x), x / (0.5 + x) - 0.1

    truth = integrate.solve_ivp(slope, (0, times[-1]), [0, 0], "DOP853", times, rtol=1e-12, atol=1e-12).y
    model = hunted({"growth": 1, "crowding": crowding} | SPLIT[split], mortality=0.1, half_saturation=0.5)
    found = lotka.solve(model, times=times).densities.to_numpy()
    np.testing.assert_allclose([found[:, :-1].sum(1), found[:, -1]], np.exp(truth), rtol=1e-3, atol=1e-300)


def test_the_unborn_come_through_a_trough():
    model = one(initial=1, initial_unborn=0, growth=1, mortality=3, gestation_rate=1)
    model["interventions"] = [{"t": 100, "population": "a", "cull": 0}]
    early, late = lotka.solve(model, times=[50, 1000]).densities.to_numpy()[:, 0]
    assert np.log(late / early) == pytest.approx(950 * (math.sqrt(2) - 2), rel=1e-9)


def test_the_classical_period_has_no_unit():
    fast = lotka.predict(pair(1, 1, a=1e15, b=0.8e15, c=0.6e15, d=1.2e15, start="initial"))
    assert fast.period == pytest.approx(8.489282659e-15, rel=1e-7, abs=0)
