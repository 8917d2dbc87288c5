"""Projections, interventions that read the state, moves and tallies, on every engine."""

import numpy as np
import pytest
from scipy import stats

import abm
import lotka
from tests.helpers import assert_mean, assert_variance, one
from tests.matrices import BIRD_AFTER, BIRD_BEFORE, QUOTA, TURTLE, WHALE, projected, split


def acting(model, **table):
    return model | {"interventions": [*model.get("interventions", []), {"t": 1, "population": "a"} | table]}


@pytest.mark.parametrize(
    ("model", "options", "risk", "wrong"),
    [
        (projected(WHALE, [0, 1, 1, 0]), {"t_end": 100}, 0.1415923, 0.3),
        (projected(BIRD_AFTER, [0, 0, 5]), {"t_end": 20}, 0.0754175, 0.4934594),
        (projected(BIRD_AFTER, [0, 0, 5], breeders="survivors"), {"t_end": 20}, 0.4934594, 0.0754175),
        (projected(BIRD_BEFORE, [6, 4]), {"t_end": 20, "threshold": 3}, 0.1461951, 0.02),
    ],
)
@pytest.mark.slow
def test_published_matrices_have_their_risks(either_engine, model, options, risk, wrong):
    replicates = 500 if either_engine.name == "mesa" else 100_000
    study = either_engine.extinction(model, replicates=replicates, target=60, **options)
    assert_mean(study.outcomes["status"] == "extinct", risk, wrong)


def test_the_turtle_has_its_risk():
    study = lotka.extinction(projected(TURTLE, [0] * 6 + [10]), t_end=50, replicates=50_000, seed=1)
    assert_mean(study.outcomes["status"] == "extinct", 0.3167505, 0.33)


def test_a_huge_population_lies_on_the_recursion():
    model, matrix = projected(TURTLE, [1] * 7, "initial"), sum(split(TURTLE))
    recursion = np.array([np.linalg.matrix_power(matrix, year) @ np.ones(7) for year in range(31)])
    options = {"t_end": 30, "samples": 31}
    np.testing.assert_allclose(lotka.solve(model, **options).densities, recursion, rtol=1e-12)
    np.testing.assert_allclose(
        lotka.simulate(model, size=1e8, seed=1, **options).densities[0], recursion, 3e-3
    )


@pytest.mark.parametrize(("count", "chance"), [(7, 0.3), (40, 0.9), (300, 0.4), (10**6, 2e-5), (10**9, 0.5)])
def test_survivors_are_binomial(count, chance):
    model = projected(([0], [chance], []), [count])
    left = (
        lotka.simulate(model, times=[1], replicates=200_000, seed=1, cap=2 * 10**9).counts.to_numpy().ravel()
    )
    edges = np.unique(stats.binom.ppf(np.linspace(0.002, 0.998, 40), count, chance))

    def fit(chance):
        expected = np.diff([0, *stats.binom.cdf(edges, count, chance), 1]) * len(left)
        seen = np.bincount(edges.searchsorted(left), minlength=len(expected))
        return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue

    assert fit(chance) > 1e-4 > fit(chance * (1 + 0.05 / np.sqrt(count * chance)))


def test_a_step_reads_the_year_that_it_starts_in_and_acts_before_a_harvest(engine):
    model = projected(([0], [1], []), [10], survival=[["good"]])
    model["environment"] = {"good": {"t": [0, 1, 2, 3], "values": [1, 0, 1, 1]}}
    runs = engine.simulate(acting(model, t=2, add_count="3 + a"), times=[1, 2, 3], replicates=3)
    assert (runs.counts[..., 0] == [10, 3, 3]).all()


def test_species_step_together(engine):
    def species(other):
        return {"count": 5, "projection": {"survival": [[f"if({other} > 0, 0, 1)"]]}}

    runs = engine.simulate({"species": {"a": species("b"), "b": species("a")}}, times=[1], replicates=3)
    assert (runs.counts == 0).all()


def test_continuous_rates_act_between_the_steps(engine):
    model = projected(([1], [0.5], []), [10], every=0.5)
    model["species"]["a"]["mortality"] = 1
    assert_mean(engine.simulate(model, times=[1]).counts[:, 0, 0], 22.5 / np.e, wrong=15 / np.e)


@pytest.mark.slow
def test_a_quota_has_its_risk(engine):
    study = engine.extinction(QUOTA, replicates=200 if engine.name == "mesa" else 20_000)
    assert_mean(study.outcomes["status"] == "extinct", 0.353103, wrong=0.65)


def test_counts_are_removed_down_to_nobody_and_tallied(engine):
    model = acting(one(count=12), every=1, remove_count="if(a > 1, 5, 0)", tally="bag")
    runs = engine.simulate(
        acting(model, t=4, set_count="a + 2.5", tally="bag"), times=[1, 2, 3, 4], replicates=2
    )
    assert (runs.counts[..., 0] == [7, 2, 0, 3]).all() and (runs.tallies[..., 0] == [5, 10, 12, 15]).all()


def test_a_move_is_binomial_and_keeps_the_total(engine):
    model = acting(one(types=["S", "R"], count=[20, 1]), population="a.S", move=0.8, to="a.R", tally="shots")
    runs = engine.simulate(model, times=[1])
    shots = runs.tallies.sel(tally="shots")[:, 0]
    assert (runs.counts.sum("population") == 21).all() and (runs.counts[:, 0, 1] == shots + 1).all()
    assert_mean(shots, 16, wrong=15)
    assert_variance(shots, 3.2, wrong=16)


def test_a_transition_is_tallied(engine):
    model = one(types=["S", "I"], count=[200, 0], mortality=[0, 1])
    model["transitions"] = [{"from": "a.S", "to": "a.I", "rate": 0.5, "tally": "cases"}]
    runs = engine.simulate(model, times=[0.3, 1], replicates=100)
    assert (runs.tallies[..., 0] == 200 - runs.counts[..., 0]).all()
    assert_mean(runs.tallies[:, 1, 0], 200 * (1 - np.exp(-0.5)), wrong=70)
    assert lotka.solve(model, size=1, times=[1]).tallies.item() == pytest.approx(
        200 * (1 - np.exp(-0.5)), 1e-7
    )


def test_a_catastrophe_may_have_a_drawn_severity(engine):
    model = one(count=10) | {"environment": {"harm": {"uniform": [0.2, 0.8], "every": 1}}}
    model["interventions"] = [{"rate": 1, "population": "a", "cull": "harm"}]
    mean = 10 * (np.exp(-0.2) - np.exp(-0.8)) / 0.6
    assert_mean(engine.simulate(model, times=[0.999999]).counts[:, 0, 0], mean, wrong=10 / np.e)


def test_survival_from_a_formula_is_checked_at_each_step(engine):
    model = projected(([0], [1], []), [5], survival=[["0.9 + t / 10"]])
    with pytest.raises(lotka.ModelError, match=r"projection: the survival of a sums to 1.1 .* t = 3"):
        engine.simulate(model, t_end=5, replicates=20)


def test_life_histories_follow_each_individual_through_the_steps(either_engine):
    runs = either_engine.simulate(projected(BIRD_BEFORE, [6, 4]), t_end=5, replicates=20, life_histories=True)
    lives = runs.life_histories
    assert (
        lives["death_time"].isna().groupby(lives["replicate"]).sum() == runs.counts[:, -1].sum("population")
    ).all()
    assert set(lives["cause"].dropna()) == {"projection"}
    young = lives.dropna(subset="parent").merge(
        lives, left_on=["replicate", "parent"], right_on=["replicate", "id"], suffixes=("", "_parent")
    )
    assert len(young) > 500 and (young["birth_time"] > young["birth_time_parent"]).all()
    assert not (young["birth_time"] > young["death_time_parent"]).any()


def test_agents_keep_their_identity():
    model = abm.CommunityModel(projected(([0, 0], [0, 1], [1]), [5, 0]), rng=1)
    before = set(model.agents)
    model.advance_to(2)
    assert set(model.agents) == before and {agent.population for agent in before} == {"a.s1"}


@pytest.mark.parametrize("count", [7, 29, 55])
def test_a_level_in_individuals_is_exact_at_any_size(either_engine, count):
    rule = f"(a > {count} / size) + 2 * (a < {count} / size) + 4 * (a >= {count} / size)"
    runs = either_engine.simulate(
        acting(one(count=count), remove_count=rule), size=100, times=[1], replicates=1
    )
    assert runs.counts.item() == count - 4
