"""What the model and its agents inherit from Mesa does what its name says, on every Mesa that we allow."""

import copy
import inspect
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

import lotka
from abm import CommunityModel, Organism
from tests.helpers import ROOT, assert_mean, one

VERSION = tuple(map(int, mesa.__version__.split(".")[:2]))


def state(model):
    return model.t, model.events, *model.counts.values()


def future(model, t=3):
    model.advance_to(t)
    return state(model)


def times(model):
    return model.datacollector.get_model_vars_dataframe()["t"].tolist()


def test_the_manual_names_everything_that_is_inherited():
    manual, model = (ROOT / "docs/reference/mesa.md").read_text(), CommunityModel(one(count=1))
    plain = mesa.Model()
    names = {name for name in (*dir(plain), *dir(mesa.Agent(plain))) if name[0] != "_"}
    assert [name for name in sorted(names) if f"`{name}`" not in manual and f"`{name}(" not in manual] == []
    assert all(hasattr(model, name) or hasattr(next(iter(model.agents)), name) for name in names)


@pytest.mark.parametrize(
    "reset",
    [
        lambda model, seed: model.reset_rng(seed),
        lambda model, seed: model.reset_rng(np.random.default_rng(seed)),
        lambda model, seed: model.reset_randomizer(np.int64(seed)),
    ],
)
@pytest.mark.filterwarnings("ignore:The use of the `seed`")
def test_a_reset_gives_a_copy_its_own_future_from_the_very_next_event(reset):
    model = CommunityModel(one(count=1, mortality=1), rng=1)
    model.advance_to(1e-6)

    def outcome(seed):
        twin = pickle.loads(pickle.dumps(model)) if seed % 2 else copy.deepcopy(model)
        reset(twin, seed)
        twin.advance_to(100)
        return twin.extinction_times["a"], twin.random.random()

    deaths, draws = zip(*map(outcome, range(300)), strict=True)
    assert len(set(deaths)) == len(set(draws)) == 300 and outcome(7) == (deaths[7], draws[7])
    assert_mean(deaths, 1, 1.6)


def test_reset_rng_is_like_a_new_seed_and_by_default_takes_the_last():
    model, fresh = (CommunityModel("classic", size=50, rng=seed) for seed in (1, 2))
    model.reset_rng(2)
    model.rng.random(), model.random.random()
    model.reset_rng()
    assert model.seed == 2 and future(model) == future(fresh)
    assert (model.rng.random(), model.agents.random.random()) == (fresh.rng.random(), fresh.random.random())


def test_run_until_and_run_for_are_on_the_models_clock_and_collect_each_interval():
    model = CommunityModel("classic", size=50, interval=0.5, rng=1)
    model.run_until(1.2)
    assert model.t == model.time == 1.2 and times(model) == [0, 0.5, 1]
    for _ in range(9):
        model.run_for(0.1)
    model.step()
    model.run_until(5)
    assert times(model) == [n / 2 for n in range(11)] and model.steps == 10 and model.time == 5
    assert state(model) == future(CommunityModel("classic", size=50, rng=1), 5)
    for act, name in ((model.run_until, "end_time"), (model.run_for, "duration")):
        with pytest.raises(lotka.ModelError, match=f"{name}: got -1"):
            act(-1)


@pytest.mark.parametrize("interval", [0.1, 1000])
def test_a_run_that_stops_keeps_its_last_row(interval):
    model = CommunityModel(one(count=5, mortality=1), until="any", interval=interval, rng=1)
    model.run_until(500)
    assert not model.running and times(model)[-1] == model.time == model.extinction_times["a"]
    assert len(times(model)) == model.steps + 1


def test_run_model_ends_at_t_end_unless_there_is_a_rule_for_stopping():
    class Stopping(CommunityModel):
        def step(self):
            super().step()
            self.running = self.t < 2

    community = one(count=50, mortality=0.5) | {"t_end": 1}
    models = CommunityModel(community), Stopping(community), CommunityModel(community, until="any", rng=1)
    for model in models:
        model.run_model()
    assert [model.t for model in models] == [1, 2, models[2].extinction_times["a"]] and models[2].t > 1


class Ageing(Organism):
    age = 0

    def step(self):
        self.age += 1

    def advance(self):
        self.seen = self.model.t, sum(self.model.agents.get("age"))


class Mortal(Organism):
    def step(self):
        if self.random.random() < 0.1:
            self.remove()


@pytest.mark.parametrize("interval", [0.1, 1 / 3])
def test_agents_step_and_then_advance_once_per_interval_however_the_model_is_run(interval):
    stepped, paused = (CommunityModel(one(count=3), organism=Ageing, interval=interval) for _ in range(2))
    for step in range(1, 31):
        stepped.step()
        assert stepped.agents.get("seen") == [(stepped.t, 3 * step)] * 3
    paused.advance_to(interval / 2)
    paused.run_until(1.2 * interval)
    paused.advance_to(stepped.t)
    assert paused.agents.get("seen") == stepped.agents.get("seen")


def test_agents_step_in_an_ensemble_too():
    runs = lotka.simulate(one(count=20), organism=Mortal, times=[1], replicates=300, seed=1, workers=1)
    assert_mean(runs.counts.to_numpy().ravel(), 20 * 0.9**10, 20 * 0.9**9)


def test_the_removed_and_the_unborn_do_not_step():
    class Killer(Organism):
        def step(self):
            assert not self.unborn
            stepped.append(self)
            self.model.remove_all_agents()

    stepped, model = [], CommunityModel("cavani", size=50, organism=Killer, interval=2, until="all", rng=1)
    model.advance_to(1.9)
    assert any(model.agents.get("unborn"))
    model.step()
    assert len(stepped) == 1 and model.status == "extinct" and times(model) == [0, 2]


def test_mesas_ways_to_add_and_remove_agents_reach_the_rates():
    model = CommunityModel(one(count=0), rng=1)
    added = list(Organism.create_agents(model, 3, "a", mortality=[0, 0, 1e3], growth=np.array([1e3, 0, 0])))
    model.deregister_agent(added[0])
    for agent in added:
        with pytest.raises(lotka.ModelError, match="was added before"):
            model.register_agent(agent)
    if VERSION >= (3, 5):
        Organism.from_dataframe(model, pd.DataFrame({"mortality": [1e3, 1e3]}), species="a")
        assert model.counts == {"a": 4}
    model.step()
    assert list(model.agents) == [added[1]] and model.counts == {"a": 1}


def test_ids_stay_unique_beside_other_agents_and_in_copies():
    model = pickle.loads(pickle.dumps(CommunityModel(one(count=2))))
    mesa.Agent(model), Organism(model, "a")
    assert model.agents.get("unique_id") == [1, 2, 3, 4]


def test_a_population_may_have_the_name_of_a_mesa_attribute():
    model = CommunityModel({"species": {"t": {"count": 1}, "time": {"count": 2}}})
    model.step()
    assert model.datacollector.get_model_vars_dataframe().iloc[1].tolist() == [0.1, 2, 1]


def test_agent_reporters_are_labelled_by_step():
    model = CommunityModel(one(count=2), interval=0.5)
    model.datacollector = mesa.DataCollector(agent_reporters={"t": lambda agent: agent.model.t})
    model.run_until(1)
    table = model.datacollector.get_agent_vars_dataframe()
    assert table["t"].to_dict() == {(1, 1): 0.5, (1, 2): 0.5, (2, 1): 1, (2, 2): 1}


def test_batch_run_gives_the_models_own_rows():
    community = one(count=5, mortality=1)
    seeds = {"rng": [1]}
    in_call = seeds if "rng" in inspect.signature(mesa.batch_run).parameters else {}
    parameters = {"community": [community], "until": "any", **seeds}
    rows = mesa.batch_run(
        CommunityModel, parameters, data_collection_period=1, display_progress=False, **in_call
    )
    model = CommunityModel(community, until="any", rng=1)
    model.run_model()
    kept = times(model) if VERSION >= (3, 5) else times(model)[:-1]  # as the manual warns
    assert [(row["Step"], row["t"]) for row in rows] == list(enumerate(kept))


def test_the_manuals_batch_keeps_the_row_with_the_extinction():
    manual, names = (
        (ROOT / "docs/reference/mesa.md").read_text(),
        {"CommunityModel": CommunityModel, "mesa": mesa},
    )
    exec(manual.partition("## `batch_run`")[2].split("```")[1].removeprefix("python"), names)
    assert len(names["rows"]) == 3
    for row in names["rows"]:
        model = CommunityModel("classic", size=5, until="any", rng=row["replicate"])
        model.run_model()
        assert row["t"] == min(model.extinction_times.values()) and 0 in (row["prey"], row["predator"])


if VERSION >= (3, 5):  # earlier ones schedule nothing
    from mesa.time import Schedule

    @pytest.mark.parametrize("method", ["run_until", "advance_to"])
    def test_scheduled_functions_are_called_at_their_times_on_the_models_clock(method):
        def look():
            seen.append(state(model))

        seen, (model, plain) = [], (CommunityModel("classic", size=50, rng=1) for _ in range(2))
        model.advance_to(1)
        model.schedule_event(look, at=2.55)
        model.schedule_event(look, after=0.25)
        model.schedule_event(look, at=1.5).cancel()
        model.schedule_recurring(look, Schedule(interval=2))
        getattr(model, method)(5)
        assert seen == [future(plain, t) for t in (1.25, 2.55, 3, 5)]

    def test_a_scheduled_function_can_end_the_run_in_a_copy_too():
        original = CommunityModel("classic", size=50, until="all", rng=1)
        original.schedule_recurring(original.remove_all_agents, Schedule(interval=0.25))
        for model in (copy.deepcopy(original), original):
            model.run_until(5)
            assert model.status == "extinct" and times(model) == [0, 0.1, 0.2, 0.25]

    def test_time_can_be_observed():
        def hear(signal):
            heard.append(signal.additional_kwargs["new"])

        heard, model = [], CommunityModel(one(count=1))
        model.observe("time", "changed", hear)
        model.run_until(0.25)
        assert heard == [0.1, 0.2, 0.25]
