"""Litters and sexes, on every engine and method."""

import numpy as np
import pytest
import roadrunner
from scipy import stats

import lotka
from abm import CommunityModel, Organism
from tests.helpers import assert_mean, assert_variance, one, pair, uniform

MIXED = {1: 0.25, 2: 0.5, 3: 0.25}
SEXES = {"types": ["female", "male"], "born_as": {"female": 0.5, "male": 0.5}}
TWINS = one(
    count=[3, 3], growth=["1.2 * a.male / (2 + a.male)", 0], mortality="0.4 + a / 100", litter=2, **SEXES
)


def logistic(litter, mean, count=20):
    return one(count=count, growth=2 / mean, mortality=1, crowding=0.05, litter=litter)


def few(engine):
    return engine.replicates // 5


@pytest.mark.parametrize(("litter", "mean", "time"), [(3, 3, 34.574693), (MIXED, 2, 60.323562)])
@pytest.mark.slow
def test_litters_shorten_a_populations_life(engine, litter, mean, time):
    replicates = 60 if engine.name == "mesa" else 500
    study = engine.extinction(logistic(litter, mean), t_end=1e4, replicates=replicates)
    assert_mean(study.outcomes["time"], time, 336.76)


@pytest.mark.parametrize(
    ("model", "target", "chance"), [(logistic(3, 3, count=5), 25, 0.654782), (TWINS, 40, 0.580604)]
)
def test_a_litter_can_jump_over_the_target(engine, model, target, chance):
    study = engine.extinction(model, target=target, t_end=1e4, replicates=few(engine))
    assert_mean(
        study.outcomes["status"] == "reached", chance, 0.9 if engine.name == "mesa" else chance + 0.08
    )


@pytest.mark.parametrize("level", [{"cap": 1000}, {"until": "a", "target": 1001}])
def test_a_run_stops_at_the_very_birth(engine, level):
    """Only the founders breed, so the 10th litter of 100 comes after a gamma time."""
    model = one(types=["old", "young"], count=[10, 0], growth=[1, 0], litter=100, born_as="young")
    runs = engine.simulate(model, times=[0.8], t_end=99, replicates=few(engine) // 4, **level)
    assert set(runs.events) == {10}
    assert_mean(runs._batch.ends, 1, 1.3)


def test_each_young_is_typed_on_its_own(engine):
    model = one(
        types=["old", "x", "y"], count=[1, 0, 0], growth=[1, 0, 0], litter=100, born_as={"x": 0.3, "y": 0.7}
    )
    runs = engine.simulate(model, until="a", target=2, times=[0], t_end=99, replicates=1)
    assert runs.events[0] == 1
    study = engine.simulate(model, times=[1], replicates=few(engine))
    litters, xs = study.events.to_numpy(), study.counts.sel(population="a.x").to_numpy().ravel()
    assert (study.counts.sum("population").to_numpy().ravel() == 1 + 100 * litters).all()
    assert_mean(xs[litters == 1], 30, 35)
    assert_variance(xs[litters == 1], 21, 2100)


@pytest.mark.parametrize("to", ["uniform", "neighbours"])
def test_each_young_mutates_on_its_own(engine, to):
    mutation = {"probability": 0.6, "to": to}
    model = one(
        count=[1, 0], growth=[1, 0], litter=4, mutation=mutation, gestation_rate=1e-9, initial_unborn=0
    )
    runs = engine.simulate(model, times=[1], replicates=few(engine))
    mutants = runs.counts.sel(population="a.2 (unborn)").to_numpy().ravel()[runs.events == 1]
    assert_mean(mutants, 1.2, 1.9)
    assert_mean(mutants == 0, 0.7**4, 0.7)


def test_a_coupled_kill_gives_a_whole_litter(engine):
    model = pair(30, 2, a=0, b=0.02, c=0, d=0.02, coupled=True, litter=3)
    counts = engine.simulate(model, times=[1, 3], replicates=50).counts.to_numpy()
    assert (3 * counts[..., 0] + counts[..., 1] == 92).all() and counts[..., 1].max() > 2


def test_litters_of_individuals_with_continuous_traits(either_engine):
    model = one(count=20, growth=0.5, litter={0: 0.5, 4: 0.5}, traits={"x": uniform(0, 1)})
    counts = either_engine.simulate(model, times=[1], replicates=few(either_engine)).counts.to_numpy().ravel()
    assert_mean(counts, 20 * np.e, 20 * np.exp(0.5))
    assert_variance(counts, 20 * 4 * np.e * (np.e - 1), 20 * np.e * (np.e - 1))


@pytest.mark.parametrize(("litter", "second"), [(MIXED, 4.5), (100, 1e4)])
def test_the_noise_at_size_1e8_has_the_mean_square_of_a_litter(litter, second):
    mean = 2 if litter is MIXED else 100
    model = one(initial=0.5, growth=1 / mean, mortality=1, litter=litter, **SEXES)
    counts = lotka.simulate(model, size=1e8, times=[0.002], replicates=1500, seed=1).counts.to_numpy()[:, 0]
    assert_mean(counts.sum(1), 1e8, 1e8 + 2e3)
    assert_variance(counts.sum(1), 2e5 * (second / mean + 1), 2e5 * 2)
    assert_variance(counts[:, 0] - counts[:, 1], 2e5 * 2, 2e5 * (second / mean + 1))


def test_siblings_share_a_parent_and_a_time(engine):
    model = one(
        count=[4, 4],
        growth=[0.6, 0],
        mortality=0.3,
        litter=3,
        eats="a",
        attack=0.02,
        conversion=0.02,
        coupled=True,
        **SEXES,
    )
    options = {"times": [0.7], "replicates": 20}
    runs = engine.simulate(model, life_histories=True, **options)
    assert runs.counts.equals(engine.simulate(model, **options).counts)
    lives = runs.life_histories
    litters = lives[lives["origin"] != "founder"].groupby(["replicate", "birth_time"])
    assert set(litters.size()) == {3} and set(litters["parent"].nunique()) == {1}
    assert (lives["death_time"] != lives["birth_time"]).all()
    alive = lives[lives["death_time"].isna()].groupby("population").size()
    assert alive.tolist() == runs.counts.sum("replicate")[0].values.tolist()


def test_a_class_hands_on_traits_to_each_young():
    class Marked(Organism):
        def inherit(self):
            return super().inherit() | {"mortality": self.random.random()}

    model = CommunityModel(
        one(count=[1, 1], growth=[1, 0], litter=50, **SEXES), organism=Marked, size=1, rng=1, cap=9
    )
    model.advance_to(99)
    assert len({agent.mortality for agent in model.agents}) == 51 and min(model.counts.values()) > 10


def test_splitting_takes_litters():
    model, options = logistic(3, 3, count=40), {"size": 1, "t_end": 1, "seed": 1}
    low, high = lotka.extinction(model, method="splitting", replicates=32_000, **options).probability_interval
    exact, single = (
        lotka.extinction(one, method="exact", **options).probability for one in (model, logistic(1, 1, 40))
    )
    assert low < exact < high and not low < single < high


def test_sbml_has_a_litters_stoichiometry():
    solver = roadrunner.RoadRunner(lotka.export(TWINS, size=1))
    jumps = {tuple(column) for column in np.array(solver.getFullStoichiometryMatrix()).T}
    assert jumps == {(2, 0), (1, 1), (0, 2), (-1, 0), (0, -1)}
    assert solver.simulate(0, 9, 2)[-1, 1:] == pytest.approx(
        lotka.solve(TWINS, size=1, t_end=9).densities[-1], rel=1e-4
    )


def test_a_litter_with_too_many_outcomes_to_list_is_drawn():
    model = one(
        count=[1, *[0] * 9],
        growth=[1, *[0] * 9],
        litter=1000,
        born_as={str(at): 1 / 8 for at in range(3, 11)},
    )
    runs = lotka.simulate(model, size=1, times=[1], replicates=600, seed=1)
    last = runs.counts[:, 0, -1].to_numpy()[runs.events == 1]
    assert_variance(last, stats.binom.var(1000, 1 / 8), 1000)
    with pytest.raises(lotka.ModelError, match="reactions"):
        lotka.export(model)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"litter": 2.5}, "litter: got 2.5, but it must be a whole number"),
        ({"litter": 10_001}, "from 0 to 10000"),
        ({"litter": [1, 2]}, "one value, or a table"),
        ({"litter": {"two": 1}}, "at 'two'"),
        ({"litter": {1: 0.5, "1": 0.5}}, "one outcome twice"),
        ({"litter": {1: 0.33, 2: 0.33, 3: 0.33}}, 'sum to 0.99.*"1/3"'),
        ({"litter": {1: "a", 2: "1 - a"}}, "must be a constant"),
        ({"born_as": {"1": 0.5, "3": 0.5}}, "unknown population"),
        ({"born_as": {"1": 1.5, "2": -0.5}}, "from 0 to 1"),
    ],
)
def test_a_bad_litter_is_refused(keys, said):
    with pytest.raises(lotka.ModelError, match=said):
        lotka.load(one(count=[1, 1], **keys))


def test_a_released_trait_or_parameter_may_be_called_litter_or_draws():
    model = one(count=1, traits={"litter": 2}, growth="litter * draws") | {"parameters": {"draws": 1}}
    changed = lotka.load(model, changes={"a.litter": 3, "draws": "1 / 2"})
    assert lotka.solve(changed, size=1, t_end=1).densities[-1].item() == pytest.approx(np.exp(1.5))
