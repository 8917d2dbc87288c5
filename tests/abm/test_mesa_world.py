"""The Mesa model, stepped by hand in a changing world."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import lotka
from abm import CommunityModel, Organism
from abm.job import Chunk, make_job
from abm.mesa_engine import run_chunk
from ecology.world.path import Path
from tests.helpers import assert_mean, one, uniform

RAIN = {"rain": {"t": [1990, 1992, 1995], "values": [1, 3, 0], "interpolate": "linear"}}
WILD = one(count=30, growth="2 * exp(year) + sin(t) / 2", mortality="weather", crowding=1) | {
    "size": 30,
    "environment": {
        "weather": {"states": [0.2, 1.2], "switch": "1 + cos(t)"},
        "year": {"every": 0.5, "normal": [0, 0.2], "correlation": 0.5},
    },
    "interventions": [{"rate": 1, "population": "a", "cull": 0.1}],
}


def table(model):
    return model.datacollector.get_model_vars_dataframe()


def state(model):
    return model.t, model.events, *model.counts.values(), *model.environment.values()


def on_path(model, times, *seed_and_replicate):
    community = lotka.load(model)
    return community.environment_at(Path(community, *seed_and_replicate).sample(np.array(times, float)))


@pytest.mark.parametrize("t_start", [1990, -3])
def test_the_clock_the_steps_and_the_agents_start_at_t_start(t_start):
    class Noting(Organism):
        def step(self):
            turns.append(self.model.time)

    def note():
        scheduled.append(model.t)

    turns, scheduled = [], []
    model = CommunityModel(one(count=1), t_start=t_start, interval=0.5, organism=Noting, rng=1)
    assert model.t == model.time == next(iter(model.agents)).birth_time == t_start
    if hasattr(model, "schedule_event"):
        model.schedule_event(note, after=0.25)
        model.schedule_event(note, at=t_start + 1)
    model.step()
    model.run_for(0.75)
    model.run_model()
    assert table(model)["t"].tolist() == [t_start, *turns] == [t_start + n / 2 for n in range(201)]
    assert scheduled == [t_start + 0.25, t_start + 1] * hasattr(model, "schedule_event")


@pytest.mark.parametrize(("rng", "replicate"), [(1, 0), (np.random.SeedSequence(1, spawn_key=[3]), 3)])
def test_a_seed_gives_its_replicates_environment(rng, replicate):
    model = CommunityModel(WILD, interval=0.25, rng=rng)
    model.run_until(5)
    rows = table(model)
    np.testing.assert_array_equal(rows[["weather", "year"]], on_path(WILD, rows["t"], 1, replicate))
    assert model.environment == rows.iloc[-1][["weather", "year"]].to_dict()


def test_each_generator_gives_another_environment():
    first, again, other = (CommunityModel(WILD, rng=np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first.environment == again.environment != other.environment


def test_replicates_can_share_a_path():
    model = one(count=0) | {"environment": WILD["environment"]}
    model["interventions"] = [{"rate": 5, "population": "a", "add_count": 1}]
    job = make_job(community := lotka.load(model), size=1, t_end=4, times=np.arange(5.0), engine="mesa")
    batch = run_chunk(Chunk(dataclasses.replace(job, path=(7, 2)), 0, 3))
    arrivals = sum(len(change.interventions) for change in Path(community, 7, 2).until(4))
    assert (batch.environment == on_path(model, job.times, 7, 2)).all()
    assert batch.counts[:, -1, 0].tolist() == [arrivals] * 3


def test_pauses_and_copies_change_nothing():
    stepped, straight = (CommunityModel(WILD, interval=1 / 16, rng=3) for _ in range(2))
    stepped.run_until(2.3)
    twins = [pickle.loads(pickle.dumps(stepped)), copy.deepcopy(stepped)]
    stepped.run_until(6)
    for model in (straight, *twins):
        model.advance_to(6)
    assert len(set(map(state, (stepped, straight, *twins)))) == 1


@pytest.mark.parametrize("reset", ["reset_rng", "reset_randomizer"])
@pytest.mark.filterwarnings("ignore:The use of the `seed`")
def test_a_reset_keeps_the_present_environment_and_draws_its_future(reset):
    environment = {"year": {"every": 1, "normal": [0, 1], "correlation": 0.8}}
    catastrophes = [{"rate": 1, "population": "a", "cull": 1}]
    model = CommunityModel(one(count=0) | {"environment": environment, "interventions": catastrophes}, rng=1)
    model.advance_to(0.5)
    Organism(model, "a")
    year, saved, futures = model.environment["year"], pickle.dumps(model), []
    for seed in range(2, 302):
        getattr(branch := pickle.loads(saved), reset)(seed)
        assert branch.environment == model.environment
        branch.advance_to(1)
        futures.append((branch.counts["a"], (branch.environment["year"] - 0.8 * year) ** 2))
    spared, squares = np.transpose(futures)
    assert_mean(spared, np.exp(-0.5), np.exp(-1))
    assert_mean(squares, 0.36, 1)


def test_a_formula_reads_as_its_value_now_even_for_a_founder():
    class Noting(Organism):
        def on_birth(self):
            self.first = self.mood

    world = one(count=1, traits={"mood": "rain * (t - 1989) + luck"})
    world |= {"t_start": 1990, "environment": RAIN | {"luck": {"every": 9, "uniform": [0, 1]}}}
    model = CommunityModel(world, organism=Noting, rng=1)
    (agent,), luck = model.agents, model.environment["luck"]
    model.advance_to(1991.5)
    assert model.environment["rain"] == 2.5 and (agent.first, agent.mood) == (1 + luck, 6.25 + luck)


def test_a_model_runs_to_a_tables_last_row_and_no_further():
    model = CommunityModel(one(immigration="rain") | {"environment": RAIN}, size=5, t_start=1990, rng=1)
    for act in (model.run_model, lambda: model.run_until(1996), lambda: model.advance_to(1996)):
        with pytest.raises(lotka.ModelError, match="rain: its rows go from t = 1990 to 1995"):
            act()
        assert model.t == 1990
    model.run_until(1995)
    with pytest.raises(lotka.ModelError, match=r"from 1990 to 1995\.1"):
        model.step()
    assert (model.t, model.steps, model.environment) == (1995, 50, {"rain": 0})
    with pytest.raises(lotka.ModelError, match="this run goes from 0"):
        CommunityModel(one(count=1) | {"environment": RAIN})


def test_a_subclass_may_keep_an_environment_of_its_own():
    model = CommunityModel(WILD, rng=1)
    model.environment = "forest"
    model.step()
    assert model.environment == "forest" and table(model)["year"].notna().all()


def test_a_short_spell_of_a_negative_rate_is_found():
    model = CommunityModel(one(count=1, mortality="-(mod(t, 50) > 49.99)"), rng=1)
    with pytest.raises(lotka.ModelError, match=r"is negative at t = 49\.99"):
        model.advance_to(100)


def test_a_rate_that_is_valid_only_for_the_living_follows_the_time():
    """Their traits' range holds values at which it is negative, so each is bounded on its own."""
    model = CommunityModel(
        one(count=0, traits={"x": uniform(0, 2)}, mortality="t * (abs(x - 1.5) - 0.1)"), rng=1
    )
    alive = []
    for seed in range(300):
        (branch := copy.deepcopy(model)).reset_rng(seed)
        Organism(branch, "a", x=1.1), Organism(branch, "a", x=1.9)
        branch.advance_to(2)
        alive.append(branch.counts["a"])
    assert_mean(alive, 2 * np.exp(-0.6), 2 * np.exp(-1.2))
