"""Ages and fixed delays on both engines, against closed forms and published chances."""

import math

import numpy as np
import pytest
from scipy import stats

import lotka
from abm import CommunityModel, Organism
from tests.helpers import assert_mean, one
from tests.life_histories import GOMPERTZ, deer, hunted, stages


def ends(engine, model, t, **options):
    return engine.simulate(model, times=[t], **options).counts.to_numpy()[:, -1]


@pytest.mark.parametrize(
    ("keys", "chance", "other"),
    [({}, 0.4232621, 0.6241054), ({"litter": 3, "growth": "(2 <= age < 8) / 6"}, 0.6241054, 0.4232621)],
)
def test_the_line_of_one_newborn_is_lost_as_the_renewal_equation_says(either_engine, keys, chance, other):
    study = either_engine.extinction(deer(**keys), t_end=10)
    assert_mean(study.outcomes["status"] == "extinct", chance, other)


def test_an_epidemic_with_a_fixed_infectious_time_follows_balls_law(either_engine):
    model = stages(("x", "y", {"rate": "0.15 * a.y"}), ("y", "z", {"after": 1}), count=[10, 1, 0])
    ill = 10 - ends(either_engine, model, 12, replicates=3 * either_engine.replicates)[:, 0]
    assert_mean(ill == 0, 0.2231302, wrong=0.4)  # which is the chance if the time is exponential
    assert_mean(ill == 1, 0.0936119, wrong=0.14)
    assert_mean(ill == 10, 0.0540120, wrong=0.1)


@pytest.mark.parametrize(
    ("mortality", "t", "hazard"),
    [
        (GOMPERTZ, 10, (math.exp(3) - 1) / 6),
        ("exp(3 * (age - 70))", 70.5, math.exp(1.5) / 3),
        ("500 * exp(-1000 * age)", 30, 0.5),
        ("1000 * (5 < age < 5.001)", 9, 1),
        ("age - floor(age)", 2, 1),
        ("age * t", 1.5, 1.125),
        ("1 / (4 - age)", 3, math.log(4)),
    ],
)
def test_any_hazard_of_age_needs_no_bound(either_engine, mortality, t, hazard):
    alive = ends(either_engine, one(count=400, mortality=mortality), t, replicates=20)[:, 0]
    assert_mean(alive / 400, math.exp(-hazard), math.exp(-1.25 * hazard))


def test_both_clocks_run_in_one_type(either_engine):
    """They become y at t = 1, at the age of 3."""
    model = stages(("x", "y", {"after": 1}), initial_age=2, mortality=[0, "age * time_in_type / 4", 0])
    alive = ends(either_engine, model, 2, replicates=400)[:, 1]
    assert_mean(alive / 10, math.exp(-(3 / 2 + 1 / 3) / 4), math.exp(-(1 / 3) / 4))


def test_a_partners_age_counts(either_engine):
    """Each of 5 killers is 3 years older than its prey, so the rate is 0.02 × 3 × 5."""
    model = {
        "species": {"a": {"count": 50}, "b": {"count": 5, "initial_age": 3}},
        "interactions": [
            {"on": "a", "by": "b", "rate": "-0.02 * max(by.age - on.age, 0) - 0.01 * (by.age > 4)"}
        ],
    }
    assert_mean(ends(either_engine, model, 2, replicates=200)[:, 0] / 50, math.exp(-0.65), math.exp(-0.75))


def test_what_is_due_comes_before_the_pulses_and_the_sample_of_that_time(either_engine):
    model = stages(
        ("x", "y", {"after": 0.1}),
        ("y", "z", {"after": 0.2, "tally": "grown"}),
        initial_age=0.7,
        lifespan=1.1,
    )
    model["interventions"] = [{"t": 0.3, "population": "a.z", "remove_count": 4}]
    runs = either_engine.simulate(model, times=[0.09, 0.1, 0.29, 0.3, 0.39, 0.4], replicates=1)
    expected = [[10, 0, 0], [0, 10, 0], [0, 10, 0], [0, 0, 6], [0, 0, 6], [0, 0, 0]]
    assert runs.counts[0].values.tolist() == expected
    by_age = {"transitions.1.at_age": 0.8, "transitions.2.at_age": 1}
    limit = lotka.solve(lotka.load(model, changes=by_age), times=runs.times)
    np.testing.assert_allclose(limit.densities, expected, atol=1e-12)
    assert runs.tallies.values[0, -1, 0] == 10 and runs.extinction_times["a"][0] == 0.4


@pytest.mark.parametrize(("steps", "t_start"), [(3, 0), (6, 2000), (12, 0), (17, 0), (52, 1990.5)])
def test_steps_that_are_a_fraction_of_a_lifespan_meet_each_age_once(either_engine, steps, t_start):
    """One comes at each step. A cull can take it at its last step, and finds it dead at the next."""
    each = {"t": t_start, "every": f"1/{steps}", "population": "a"}
    acts = [{"cull": f"age > {steps - 0.5} / {steps}", "tally": "too_old"}, {"add_count": 1}]
    model = one(count=0, lifespan=1) | {"size": 1, "t_start": t_start, "t_end": t_start + 3}
    for last, alive in (([], steps), ([f"age >= {steps - 1} / {steps}"], steps - 1)):
        model["interventions"] = [each | act for act in (*acts, *({"cull": test} for test in last))]
        runs, limit = either_engine.simulate(model, replicates=1, samples=4), lotka.solve(model, samples=4)
        for counts, tallies in ((runs.counts[0], runs.tallies[0]), (limit.densities, limit.tallies)):
            assert counts.values[1:, 0] == pytest.approx(alive) and not tallies.any()


def test_a_loss_is_judged_after_all_that_is_due_together(either_engine):
    model = stages(("x", "y", {"after": 1}), ("z", "x", {"after": 1}), count=[3, 0, 2])
    assert either_engine.extinction(model, of="a.x", t_end=5, replicates=2).outcomes["time"].tolist() == [
        2,
        2,
    ]


def test_one_who_is_older_than_at_age_moves_at_once(either_engine):
    model = stages(("x", "y", {"at_age": 2}), ("y", "z", {"after": 0}), initial_age={"uniform": [0, 8]})
    counts = ends(either_engine, model, 0, replicates=300)
    assert not counts[:, 1].any()
    assert_mean(counts[:, 2], 7.5, wrong=6.5)


@pytest.mark.parametrize("way", ["lifespan", "at_age", "immigration"])
def test_entering_a_type_too_old_does_not_turn_the_clock_back(either_engine, way):
    onward = [("y", "z", {"at_age": 1.5})] * (way != "lifespan")
    keys = {"lifespan": {"lifespan": [math.inf, 1.5, math.inf]}, "immigration": {"immigration": [0, 20, 0]}}
    model = stages(("x", "y", {"rate": 0.5}), *onward, initial_age=2, **keys.get(way, {}))
    counts = ends(either_engine, model, 4, replicates=200, size=1)
    assert not counts[:, 1].any()
    assert_mean(counts[:, 0], 10 * math.exp(-2), wrong=10 * math.exp(-3))
    if way == "immigration":
        assert_mean(counts.sum(1), 90, wrong=95)


def test_one_who_dies_while_waiting_never_arrives(either_engine):
    model = stages(("x", "y", {"after": 2}), mortality=[0.5, 0, 0])
    assert_mean(ends(either_engine, model, 3, replicates=500)[:, 1], 10 / math.e, wrong=10 / math.e**1.25)


def test_a_gestation_time_starts_from_a_constant_history(either_engine):
    """At first 40 are unborn, and they are born evenly. Those conceived later take the whole time."""
    model = one(count=20, growth="age > 5", initial_age=6, gestation_time=2)
    counts = either_engine.simulate(model, times=[0, 1, 2], replicates=200).counts.to_numpy()
    assert (counts[:, 0] == [20, 40]).all() and (counts[:, 2, 0] == 60).all()
    assert_mean(counts[:, 1, 0], 40, wrong=38)


@pytest.mark.parametrize("act", [{"cull": "0.5 * (age > 3)"}, {"move": "0.5 * (age > 3)", "to": "a.y"}])
def test_a_pulse_may_read_age(either_engine, act):
    model = stages(initial_age={"uniform": [0, 4]})
    model["interventions"] = [{"t": 1, "population": "a.x", "tally": "taken"} | act]
    runs = either_engine.simulate(model, times=[2], replicates=500)
    assert_mean(runs.tallies.values[:, 0, 0], 2.5, wrong=1.25)
    assert (runs.counts.values[:, 0, 0] == 10 - runs.tallies.values[:, 0, 0]).all()
    assert lotka.solve(model, times=[2]).tallies.item() == pytest.approx(2.5)


def test_stable_ages_grow_at_the_rate_r_from_the_start(either_engine):
    runs = either_engine.simulate(deer(count=200, initial_age="stable"), times=[0, 3], replicates=60)
    assert_mean(runs.traits["mean"].values[:, 0, 0], 2.777534, wrong=3)
    assert_mean(runs.counts.values[:, 1, 0], 200 * math.exp(3 * 0.118277), wrong=200 * math.exp(3 * 0.14))


def test_the_recorded_ages_and_traits_are_those_of_the_individuals(either_engine):
    model = one(
        count=7, initial_age=1.5, lifespan=10, traits={"mass": "2 * age^2", "load": "mass + 1", "beak": 1}
    )
    traits = either_engine.simulate(model, times=[0.75], replicates=1).traits
    assert traits["trait"].values.tolist() == ["a.age", "a.mass", "a.load"]
    assert traits["mean"].values.ravel() == pytest.approx([2.25, 10.125, 11.125])
    assert traits["histogram"].values[0, 0, 0, 4] == 7 and traits["edges"].values[0, -1] == 10


def test_life_histories_have_every_birth_and_fixed_time_and_change_nothing(either_engine):
    model = hunted()
    model["interventions"] = [{"t": 2, "population": "predator.adult", "move": 0.5, "to": "predator.young"}]
    model["species"]["prey"] |= {"lifespan": 5, "gestation_time": 0.5}
    plain, kept = (
        either_engine.simulate(model, size=150, t_end=8, replicates=1, life_histories=it)
        for it in (False, True)
    )
    assert plain.counts.equals(kept.counts)
    lives = kept.life_histories.set_index("id")
    prey, alive = (
        lives[lives["population"] == "prey"],
        lives[lives["death_time"].isna()].dropna(subset="birth_time"),
    )
    old = prey[prey["cause"] == "lifespan"]
    assert len(old) > 20 and np.allclose(old["death_time"] - old["birth_time"], 5)
    young = prey[prey["origin"] == "growth"].dropna(subset="birth_time")
    assert np.allclose(young["birth_time"] - young["conception_time"], 0.5)
    assert (young["conception_time"] - lives["birth_time"][young["parent"]].to_numpy()).between(2, 5).all()
    eaten = prey[prey["cause"] == "predation"]
    assert (eaten["death_time"] - eaten["birth_time"]).between(0, 3).all()
    assert (
        alive["population"].value_counts().sort_index().tolist()
        == kept.counts.values[0, -1, [1, 2, 0]][[1, 0, 2]].tolist()
    )
    founders = prey[prey["origin"] == "founder"].dropna(subset="birth_time").query("birth_time < 0")
    assert stats.kstest(-founders["birth_time"] / 4, "uniform").pvalue > 1e-4


def test_a_history_depends_on_neither_the_samples_nor_the_other_replicates(either_engine):
    few = either_engine.simulate(hunted(), size=60, times=[3, 6], replicates=3)
    many = either_engine.simulate(hunted(), size=60, t_end=9, samples=91, replicates=1, first_replicate=2)
    assert (few.counts[2] == many.counts[0].sel(time=[3, 6])).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (one(count=5, growth="1 - age / 2"), r"growth: this is negative at t = 2.* with age = 2"),
        (
            one(count=5, initial_age=1) | {"interventions": [{"t": 1, "population": "a", "cull": "age"}]},
            "this chance is 2 for a at t = 1",
        ),
    ],
)
def test_a_rate_that_is_invalid_at_an_age_that_is_reached_is_an_error(either_engine, model, message):
    with pytest.raises(lotka.ModelError, match=message):
        either_engine.simulate(model, t_end=3, replicates=1)
    with pytest.raises(lotka.ModelError, match=message):
        lotka.solve(model, t_end=3)


def test_a_rate_need_not_be_valid_past_the_lifespan(either_engine):
    model = one(count=100, mortality="1 - age / 2", lifespan=2)
    assert_mean(ends(either_engine, model, 1.999, replicates=40)[:, 0], 100 / math.e, wrong=30)


def test_an_uncertain_delay_is_drawn_for_each_run(either_engine):
    model = one(count=3, lifespan="span") | {"parameters": {"span": {"uniform": [1, 2]}}}
    study = either_engine.extinction(model, t_end=3, replicates=8)
    assert study.outcomes["time"].to_numpy() == pytest.approx(study.parameters["span"].to_numpy())


def test_an_agent_has_its_clocks():
    model = CommunityModel(stages(("x", "y", {"after": 1}), initial_age=2), rng=1)
    added = Organism(model, "a", "z", age=0.5)
    model.advance_to(1.25)
    first = next(iter(model.agents))
    assert (first.age, first.time_in_type, first.birth_time, first.type) == (3.25, 0.25, -2, "y")
    assert (added.age, added.time_in_type) == (1.75, 1.25)


def test_setting_an_age_that_the_model_uses_gives_a_warning():
    with pytest.warns(UserWarning, match="still use its clock"):
        next(iter(CommunityModel(one(count=2, lifespan=3), size=1, rng=1).agents)).age = 2.5


def test_a_subclass_keeps_its_own_age():
    class Counted(Organism):
        def on_birth(self):
            self.age = 0

        def step(self):
            self.age += 1

    model = CommunityModel(one(count=2), size=1, organism=Counted, interval=0.5, rng=1)
    model.run_until(2)
    assert [agent.age for agent in model.agents] == [4, 4]


@pytest.mark.parametrize(
    "model",
    [
        one(count=10, mortality="age", traits={"age": 0.5}),
        one(count=10, mortality="age") | {"parameters": {"age": 0.5}},
        one(count=10, mortality="time_in_type", traits={"time_in_type": 0.5, "lifespan": 1}),
        {"species": {"a": {"count": 10, "mortality": "age / 2"}, "age": {"count": 1}}},
    ],
)
def test_a_users_own_age_keeps_its_meaning(either_engine, model):
    assert not lotka.load(model).has_clocks
    assert_mean(ends(either_engine, model, 2, replicates=300)[:, 0], 10 / math.e, wrong=10 / math.e**2)
