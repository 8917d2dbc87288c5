"""The Mesa model, as Mesa's users expect it."""

import copy
import gc
import pickle
import subprocess
import sys
import weakref

import mesa
import numpy as np
import pytest

import lotka
from abm import CommunityModel, Organism
from tests.helpers import ENVIRONMENT, assert_mean, one, pair


def test_three_steps_make_four_rows():
    model = CommunityModel("two-prey", size=50, interval=0.1, rng=np.int64(1))
    while model.t < 0.3:
        model.step()
    table = model.datacollector.get_model_vars_dataframe()
    assert table["t"].tolist() == [0, 0.1, 0.2, 0.3] and model.steps == 3
    assert table.iloc[-1, 1:].to_dict() == model.counts


def test_agents_are_mesas_and_carry_their_own_traits():
    model = CommunityModel("two-prey", size=50, rng=1)
    model.advance_to(1)
    assert isinstance(model, mesa.Model) and len(model.agents) == sum(model.counts.values())
    kiwi = model.agents.select(lambda agent: agent.type == "kiwi")
    assert set(kiwi.get("growth")) == {0.9} and len(kiwi) == model.counts["prey.kiwi"]
    assert model.agents.groupby("population").count() == model.counts
    assert all((agent.parent is None) == (agent.birth_time == 0) for agent in model.agents)
    assert len(set(model.agents.get("unique_id"))) == len(model.agents)
    collector = mesa.DataCollector(agent_reporters={"growth": "growth", "half": "half_saturation"})
    collector.collect(model)
    assert len(collector.get_agent_vars_dataframe()) == len(model.agents)


def test_pauses_copies_and_a_users_draws_do_not_change_the_history():
    stepped, straight = (CommunityModel("cavani", size=100, interval=0.25, rng=3) for _ in range(2))
    for _ in range(4):
        stepped.step()
        stepped.agents.shuffle()
    twins = [pickle.loads(pickle.dumps(stepped)), copy.deepcopy(stepped)]
    for model in (stepped, straight, *twins):
        model.advance_to(3)
    assert len({(model.events, *model.counts.values()) for model in (stepped, straight, *twins)}) == 1


def test_the_rates_follow_what_a_user_does_between_steps():
    model = CommunityModel(one(count=2000), rng=1)
    model.step()
    founders = list(model.agents)
    for agent in founders[:1000]:
        agent.mortality = 2
    for agent in founders[1500:]:
        agent.remove()
        agent.remove()
    added = [Organism(model, "a", mortality=0.5) for _ in range(1000)]
    model.advance_to(1.1)
    assert_mean([agent in model.agents for agent in founders[:1000]], np.exp(-2), np.exp(-1.4))
    assert_mean([agent in model.agents for agent in added], np.exp(-0.5), np.exp(-0.8))
    assert all(agent in model.agents for agent in founders[1000:1500])
    model.agents.set("mortality", 0)
    before = model.events
    model.advance_to(1e9)
    model.remove_all_agents()
    model.step()
    assert model.events == before and model.extinction_times == {"a": 1e9}


class Drifting(Organism):
    def inherit(self):
        return super().inherit() | {"growth": self.growth / 2}

    def on_birth(self):
        vars(self.model).setdefault("log", []).append("birth")

    def on_death(self, cause):
        self.model.log.append(cause)


def test_a_subclass_changes_inheritance_and_hears_births_and_deaths():
    model = CommunityModel(pair(30, 30), size=30, organism=Drifting, rng=1)
    model.advance_to(1)
    assert set(model.log) == {"birth", "predation", "mortality"} and len(model.log) == 60 + model.events
    assert all(
        type(a) is Drifting and (a.growth < 1) == (a.parent is not None)
        for a in model.agents
        if a.species == "prey"
    )
    # A founder has t offspring on average, and each generation breeds at half the rate of the last.
    counts = lotka.simulate(
        one(count=1, growth=1), organism=Drifting, times=[1], replicates=1000, seed=1
    ).counts
    assert_mean(counts.to_numpy().ravel(), 1 + 1 + 1 / 4 + 1 / 48 + 1 / 1536, np.e)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda model: Organism(model, "stoet"), "Did you mean 'stoat'"),
        (lambda model: Organism(model, "prey"), "kiwi, rabbit"),
        (lambda model: Organism(model, "stoat", grwth=1), "Did you mean 'growth'"),
        (lambda model: model.agents.set("growth", -1), r"prey\.growth: got -1"),
        (lambda model: model.agents.set("half_saturation", 1), "must give the species one"),
        (lambda model: model.advance_to(-1), "t: got -1"),
        (lambda model: model.life_histories, "life_histories=True"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(act, message):
    model = CommunityModel("two-prey", size=10, rng=1)
    with pytest.raises(lotka.ModelError, match=message):
        act(model)
    assert len(model.agents) == sum(model.counts.values()) == 30


def test_models_are_freed():
    references = []
    for seed in range(200):
        model = CommunityModel("classic", size=10, rng=seed)
        model.step()
        references.append(weakref.ref(model))
    del model
    gc.collect()
    assert not any(reference() for reference in references)


SCRIPT = """
import os, pathlib, lotka, abm, comparison.workers.dispatch
comparison.workers.dispatch._WORTH_PROCESSES = 0
class Signing(abm.Organism):
    def on_death(self, cause):
        pathlib.Path(f"{os.getpid()}.pid").touch()
options = dict(size=20, t_end=2, replicates=8, seed=1, organism=Signing)
runs = [lotka.simulate("classic", workers=n, **options) for n in (2, 1)]
assert runs[0].counts.equals(runs[1].counts)
print(len(list(pathlib.Path().glob("*.pid"))))
"""


@pytest.mark.slow
def test_ensembles_use_processes_from_a_script_with_no_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 1
