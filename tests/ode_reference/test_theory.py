"""The theorems, with the numbers and the counterexamples of docs/mathematics.md."""

import numpy as np
import pandas as pd
import pytest

import lotka
from ode_reference.theory.crossing import crossing_times
from ode_reference.theory.prediction import recognise
from ode_reference.theory.terms import Terms
from tests.helpers import one, pair, uniform


def system(x, y, **rates):
    return pair(x, y, start="initial", **rates)


def holling(K=1, start=(0.5, 0.1), m=(1, 2), a=(0.35, 1.08), D=0.5, r=1, **more):
    predator = {
        "initial": start[1],
        "eats": "prey",
        "attack": m,
        "conversion": m,
        "half_saturation": a,
        "mortality": D,
    }
    return {
        "species": {
            "prey": {"initial": start[0], "growth": r, "crowding": r / K},
            "predator": predator | more,
        }
    }


def slopes(model, t=0.0):
    """Each law's derivative at time t, by a one-sided difference of second order."""
    values = lotka.predict(model).evaluate(lotka.solve(model, times=t + np.array([0, 1e-4, 2e-4])))
    return {name: float(one.to_numpy() @ [-3, 4, -1]) / 2e-4 for name, one in values.items()}


@pytest.mark.parametrize(
    ("name", "basis", "survivors"),
    [
        ("classic", "theorem", ["prey", "predator"]),
        ("logistic-prey", "theorem", ["prey", "predator"]),
        ("ackleh", "theorem", ["prey.1", "predator.1"]),
        ("two-prey", "theorem", ["prey.rabbit", "stoat"]),
        ("two-predators", "theorem", ["prey", "predator.1"]),
        ("pest-control", "theorem", ["prey.harmless", "predator"]),
        ("trait-logistic", "theorem", ["population"]),
        ("competition", "computed", ["competitor.2"]),
        ("holling", "computed", ["prey", "predator.1"]),
        ("trait-predator-prey", "computed", ["prey", "predator"]),
    ],
)
def test_the_presets_survivors(name, basis, survivors):
    prediction = lotka.predict(name)
    assert (prediction.basis, prediction.survivors) == (basis, survivors)
    assert ("computed, not proved" in repr(prediction)) == (basis == "computed")


def test_open_reproduction_keeps_inferior_types():
    logistic = one(initial=[1, 0], growth=[1, 0.2], crowding=1, mutation={"probability": 1})
    assert (lotka.predict(logistic).basis, lotka.predict(logistic).survivors) == ("theorem", ["a.1", "a.2"])
    conjectured = lotka.predict("ackleh-open")
    assert conjectured.basis == "computed" and len(conjectured.survivors) == 20


def test_a_form_is_recognised_from_its_terms():
    matrix = [[0, 0, -1], [0, 0, -1], [1, 1, 0]]
    model = one(initial=1, growth=[0.9, 1, 0], mortality=[0, 0, 1]) | {
        "interactions": [{"on": "a", "by": "a", "rate": matrix}]
    }
    assert "Korobeinikov" in lotka.predict(model).theorem and lotka.predict(model).survivors == ["a.2", "a.3"]
    assert (
        lotka.predict(lotka.load("two-prey", changes={"prey.crowding": 1})).theorem == "No theorem applies."
    )


def test_ties_and_absent_types():
    assert lotka.predict(system(1, 1, a=[0.3, 0.9, 1], b=[0.1, 0.3, 1])).survivors == [
        "prey.1",
        "prey.2",
        "predator",
    ]
    assert lotka.predict(system([0, 1, 1], 1, a=[3, 2, 1])).survivors == ["prey.2", "predator"]


def test_the_classical_centre():
    prediction = lotka.predict("classic")
    assert prediction.period == pytest.approx(8.489282659, rel=1e-8)
    assert prediction.equilibria.iloc[-1].tolist() == pytest.approx(
        [0.5, 1.25, "neutral", 0, 2 * np.pi / np.sqrt(0.6)]
    )
    assert prediction.evaluate(prediction.orbit)["k"].to_numpy() == pytest.approx(2)


@pytest.mark.parametrize(("crowding", "rest"), [(0.5, [0.5, 0.9375]), (2, [0.5, 0]), (4, [0.25, 0])])
def test_logistic_prey(crowding, rest):
    prediction = lotka.predict(lotka.load("logistic-prey", changes={"prey.crowding": crowding}))
    assert len(prediction.survivors) == np.count_nonzero(rest)
    assert prediction.equilibria.query("stability != 'unstable'").iloc[0, :2].tolist() == pytest.approx(rest)


def test_acklehs_example():
    prediction = lotka.predict("ackleh")
    laws = prediction.evaluate(lotka.solve("ackleh"))
    assert (
        laws["ackleh_H"][0] == pytest.approx(4.332282180, rel=1e-9) and (np.diff(laws["ackleh_H"]) < 0).all()
    )
    assert laws["k"][-1] == pytest.approx(1.795970400, rel=1e-9)
    assert prediction.evaluate(prediction.orbit)["k"].to_numpy() == pytest.approx(1.796109972, rel=1e-6)
    for name, rate in prediction.populations["ratio_rate"].dropna().items():
        assert np.diff(laws[f"ratio {name}"]) / 1.25 == pytest.approx(-rate, rel=1e-7)
    assert prediction.populations.loc["prey.2"].tolist() == pytest.approx(
        [0.98 / 0.816, 0.04, 1.25 - 0.98 / 0.816]
    )


def test_the_weights_in_acklehs_function_matter():
    model = system([2, 1], [1, 1], a=[1, 1.9], b=[1, 2], c=[1, 2.1], d=[1, 2])
    assert slopes(model)["ackleh_H"] == pytest.approx(-0.1928571429, rel=1e-5)
    x = lotka.solve(model, times=[0, 1e-6]).densities.to_numpy()
    assert np.diff(x.sum(1) - np.log(x[:, [0, 2]]).sum(1)) / 1e-6 == pytest.approx(0.8, rel=1e-4)


A, B, D = np.array([1.0, 1.2, 0.5]), np.array([0.8, 1.5, 0.9]), np.array([0.7, 1.1, 0.4])
PREY = system([0.5, 1, 2], 1.5, a=A, b=B, c=0.6, d=1)
PREY["species"]["prey"]["nutrition"] = D
PREDATORS = system(1.5, [0.5, 1, 2], a=0.6, b=1, c=A, d=B, attack=D)


def test_korobeinikov_and_wakes_functions():
    start = np.array([0.5, 1, 2])
    assert slopes(PREY)["kw_H"] == pytest.approx((A / B - 1.25) * D @ start, rel=1e-5)
    assert slopes(PREDATORS)["kw_G"] == pytest.approx((0.5 / 0.9 - A / B) * D @ start, rel=1e-5)
    # V and W are the ratio laws' exponentials.
    assert B[0] * B[1] * slopes(PREY, 3)["ratio prey.2"] == pytest.approx(
        B[0] * B[1] * (0.8 - 1.25), rel=1e-5
    )
    assert B[2] * B[0] * slopes(PREDATORS, 3)["ratio predator.1"] == pytest.approx(
        A[2] * B[0] - A[0] * B[2], rel=1e-5
    )


def test_reversing_time_turns_several_prey_into_several_predators():
    end = lotka.solve(PREY, times=[3]).densities.to_numpy()[0]
    back = lotka.load(PREDATORS, changes={"prey.initial": end[3], "predator.initial": end[:3]})
    assert lotka.solve(back, times=[3]).densities.to_numpy()[0] == pytest.approx([1.5, 0.5, 1, 2], rel=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_random_guilds_lose_at_the_predicted_rates(seed):
    a, b, nutrition, c, d, attack = np.random.default_rng(seed).uniform(0.5, 1.5, (6, 3))
    model = system(0.3, 0.3, a=a, b=b, c=c, d=d, attack=attack)
    model["species"]["prey"]["nutrition"] = nutrition
    prediction, solution = lotka.predict(model), lotka.solve(model, t_end=250)
    assert prediction.survivors == [f"prey.{(a / b).argmax() + 1}", f"predator.{(d / c).argmax() + 1}"]
    assert (np.diff(prediction.evaluate(solution)["ackleh_H"]) < 1e-9).all()
    measured = -np.polyfit(solution.times[50:], np.log(solution.densities[50:]), 1)[0]
    assert measured == pytest.approx(prediction.populations["decay_rate"].to_numpy(), abs=0.02)


@pytest.mark.parametrize(
    ("x", "first", "last"), [(1, 61.8243, 73.6845), (0.01, 115.3652, 115.3652), (5, 12.1207, 69.8944)]
)
def test_the_extinction_estimate_is_no_bound(x, first, last):
    terms = Terms(lotka.load(system([x, 1], 1, a=[1, 0.9], b=1, c=1, d=1)))
    assert crossing_times(terms, recognise(terms), 1, 1000) == pytest.approx((69.0776, first, last), abs=1e-4)


def test_pest_control():
    assert lotka.predict("pest-control").populations["decay_rate"]["prey.pest"] == pytest.approx(0.2)


def test_the_largest_capacity_need_not_win_a_competition():
    prediction = lotka.predict("competition")
    assert prediction.equilibria["stability"].tolist() == ["unstable", "unstable", "stable"]
    np.testing.assert_allclose(prediction.invasion_rates, [[2, 1], [np.nan, 0.6], [-1, np.nan]])
    assert lotka.solve("competition", times=[60]).densities.to_numpy()[0] == pytest.approx([0, 1], abs=1e-9)


def test_shared_crowding_and_continuous_traits():
    assert lotka.predict(one(initial=1, growth=[2, 1], crowding=[3, 1])).survivors == ["a.2"]
    assert lotka.predict(one(initial=1, mortality=uniform(1, 2), crowding=1)).survivors == []
    assert lotka.predict("trait-logistic").populations["capacity"].item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("signs", "kind"),
    [
        ((1, 1), "mutualism"),
        ((-1, -1), "competition"),
        ((1, -1), "predation"),
        ((0, 1), "commensalism"),
        ((-1, 0), "amensalism"),
    ],
)
def test_the_kind_of_an_interaction(signs, kind):
    tables = [{"on": on, "by": by, "rate": sign} for (on, by), sign in zip(("ab", "ba"), signs, strict=True)]
    model = {"species": {name: {"initial": 1} for name in "ab"}, "interactions": tables}
    assert lotka.predict(model).interactions.to_numpy().tolist() == [["a", "b", kind]]


@pytest.mark.parametrize(
    ("keys", "onset"), [({}, 1.05), ({"gestation_rate": 1}, 0.927166), ({"gestation_rate": 2, "r": 3}, None)]
)
def test_the_onset_of_cycles_is_where_the_equilibrium_loses_stability(keys, onset):
    row = lotka.predict(holling(m=1, a=0.35, **keys)).populations.loc["predator"]
    assert row["break_even"] == pytest.approx(0.35) and (
        onset is None or row["cycle_onset"] == pytest.approx(onset, abs=1e-6)
    )
    sides = [
        lotka.predict(holling(row["cycle_onset"] * by, m=1, a=0.35, **keys)).equilibria
        for by in (0.9999, 1.0001)
    ]
    assert [table["stability"].iloc[-1] for table in sides] == ["stable", "unstable"]


def test_a_predator_must_break_even_below_the_capacity():
    prediction = lotka.predict(holling(m=(1, 0.5, 1), a=(0.3, 0.1, 1)))
    assert (prediction.basis, prediction.survivors) == ("theorem", ["prey", "predator.1"])


@pytest.mark.parametrize(
    ("model", "period"), [(holling(a=(0.2, 1), D=(0.5, 0.4)), 15.36555), (holling(gestation_rate=1), 20.112)]
)
@pytest.mark.slow
def test_two_predators_remain_on_a_cycle(model, period):
    prediction = lotka.predict(model)
    assert len(prediction.survivors) == 3 and prediction.period == pytest.approx(period, rel=1e-5)


def test_without_the_delay_the_second_predator_vanishes():
    assert lotka.solve("holling", times=[3000]).densities.to_numpy()[0] == pytest.approx(
        [0.35, 0.455, 0], abs=1e-8
    )


@pytest.mark.slow
def test_the_papers_absorbing_bound_fails_and_the_corrected_one_holds():
    model = holling(20, (10, 0.1), m=(20, 20), a=(5, 6), D=4, gestation_rate=10)
    most = lotka.solve(model, times=np.linspace(60, 100, 8001)).densities.max("time").to_series()
    assert 10 * most["predator.1 (unborn)"] == pytest.approx(55.6, abs=0.1)  # the paper's bound is 21
    bounds = lotka.predict(model).populations["bound"]
    assert bounds.tolist() == pytest.approx([20, 21.25, 21.25, 20, 20]) and (most <= bounds).all()


def test_laws_are_evaluated_on_runs_and_are_nan_at_zero():
    runs = lotka.simulate("classic", size=5, t_end=50, replicates=5, seed=1)
    k = lotka.predict("classic").evaluate(runs)["k"]
    assert k.dims == ("replicate", "time") and k[:, 0].to_numpy() == pytest.approx(2)
    assert (k.isnull() == ~(runs.counts > 0).all("population")).all() and k.isnull().any()
    with pytest.raises(lotka.ModelError, match="this community's populations"):
        lotka.predict("two-prey").evaluate(pd.DataFrame({"x": [1.0]}))


def test_a_rare_survivor_is_not_overlooked():
    grass, deer = (
        {"initial": 1e5, "growth": 1, "crowding": 1e-5},
        {"initial": 2, "growth": 0.01, "crowding": 0.01},
    )
    assert lotka.predict({"species": {"grass": grass, "deer": deer}}).survivors == ["grass", "deer"]


def test_nothing_refills_between_interventions_at_one_time():
    model = one(initial=[1, 1], growth=1, crowding=1, mutation={"probability": 1})
    model["interventions"] = [{"t": 5, "population": name, "set": 0} for name in ("a.1", "a.2")]
    assert lotka.predict(model).survivors == []
