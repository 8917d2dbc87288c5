"""Over random models that mix features, every engine and method gives the same answer."""

import warnings
from functools import cache

import numpy as np
import pytest

import lotka
from tests.field_counts import simulated
from tests.helpers import SIGMAS, assert_mean
from tests.mixtures import CLOCKS, LUCK, mixed_model, rename, renamed, reordered

SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in (6, 7))) for seed in range(14)]
LOSS = {"of": "prey_", "threshold": 2}


def wrong(seed):
    return lotka.load(mixed_model(seed), changes={"fault_": 5})


def exact_risk(model, name=str):
    is_uncertain = lotka.load(model).uncertainty
    each = [lotka.load(model, changes={name("luck_"): one}) for one in LUCK] if is_uncertain else [model]
    options = LOSS | {"of": name("prey_"), "method": "exact", "tolerance": 1e-4}
    return np.mean([lotka.extinction(one, **options).probability for one in each])


@cache
def risks(seed):
    return exact_risk(mixed_model(seed)), exact_risk(wrong(seed))


@cache
def compiled_counts(seed, is_right):
    model = mixed_model(seed) if is_right else wrong(seed)
    return lotka.simulate(model, times=[0.15, 0.5, 1], replicates=20_000, seed=2).counts.to_numpy()


def largest_score(first, second):
    """Of the differences between two samples' means and mean squares, at each time and in each column."""
    first, second = (np.stack([one, one**2], 1) for one in (first, second))
    errors = np.sqrt(first.var(0) / len(first) + second.var(0) / len(second) + 1e-300)
    return (abs(first.mean(0) - second.mean(0)) / errors).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_mesa_agrees_with_the_compiled_engine(seed):
    runs = lotka.simulate(
        mixed_model(seed), times=[0.15, 0.5, 1], replicates=600, seed=1, engine="mesa", workers=1
    )
    counts = runs.counts.to_numpy()
    assert largest_score(counts, compiled_counts(seed, True)) < SIGMAS
    assert largest_score(counts, compiled_counts(seed, False)) > SIGMAS


@pytest.mark.parametrize("seed", SEEDS)
def test_the_runs_agree_with_the_master_equation(engine, seed):
    enough = int((4 / np.ptp(risks(seed))) ** 2)  # to put the wrong risk eight standard errors away
    replicates = max(enough, 300) if engine.name == "mesa" else 20_000
    study = engine.extinction(mixed_model(seed), size=3, replicates=replicates, **LOSS)
    assert_mean(study.outcomes["status"] == "extinct", *risks(seed))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("changed", "name"), [(renamed, rename), (reordered, str)])
def test_names_and_order_change_no_answer(seed, changed, name):
    model, other = mixed_model(seed), changed(mixed_model(seed))
    solutions = [lotka.solve(one, seed=1, samples=3).densities for one in (other, model)]
    if changed is renamed or not lotka.load(model).is_random:  # a variable's place fixes its random numbers
        names = list(map(name, lotka.load(model).populations))
        np.testing.assert_allclose(solutions[0].sel(population=names), solutions[1], rtol=1e-7, atol=1e-10)
    assert exact_risk(other, name) == pytest.approx(risks(seed)[0], rel=3e-4)
    runs = lotka.simulate(other, times=[0.15, 0.5, 1], replicates=20_000, seed=3)
    counts = runs.counts.sel(population=list(map(name, lotka.load(model).populations))).to_numpy()
    assert largest_score(counts, compiled_counts(seed, True)) < SIGMAS


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engines_agree_on_ages_and_delays(seed):
    def counts(engine, replicates, fault=1):
        model = lotka.load(mixed_model(seed, CLOCKS[seed % 3]), changes={"fault_": fault})
        options = {"engine": engine, "replicates": replicates, "seed": 1, "workers": 1}
        return lotka.simulate(model, times=[0.15, 0.5, 1], **options).counts.to_numpy()

    agents = counts("mesa", 500)
    assert (
        largest_score(agents, counts("compiled", 4000))
        < SIGMAS
        < largest_score(agents, counts("compiled", 4000, 5))
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_large_run_with_ages_or_delays_lies_on_the_limit(seed):
    model = mixed_model(seed, CLOCKS[seed // 2 % 2])
    for table in model["species"].values():
        table["initial"] = np.divide(table.pop("count"), 3).tolist()
    model["parameters"]["room_"] = 0.7  # at a threshold, runs and limit part by more than chance
    options = {"size": 200_000, "times": [0.15, 0.5, 1], "seed": seed}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        right, wrong = (lotka.solve(lotka.load(model, changes={"fault_": it}), **options) for it in (1, 1.5))
    run = lotka.simulate(model, **options).densities[0]
    # A density under 3 has an sd under 0.006 here, litters and all.
    assert abs(run - right.densities).max() < SIGMAS * 0.006 < abs(run - wrong.densities).max()


def observed(model, **how):
    names = lotka.load(model).populations
    return model | {"t_start": 0, "observations": {name: how for name in names if "unborn" not in name}}


@pytest.mark.parametrize("seed", SEEDS)
def test_particles_agree_with_the_master_equation(seed):
    model = observed(mixed_model(seed), error="binomial", scale=0.8)
    right = lotka.load(model, changes={"luck_": 1} if "draws" in model else None)
    counts = np.floor(0.8 * simulated(right, [0.2, 0.5, 0.85, 1]))[list(model["observations"])]
    found = lotka.likelihood(right, counts, method="particles", particles=40_000, seed=1)
    values = [
        lotka.likelihood(one, counts).value for one in (right, lotka.load(right, changes={"fault_": 5}))
    ]
    assert abs(found.value - values[0]) < SIGMAS * found.error < abs(found.value - values[1])


@pytest.mark.parametrize("seed", SEEDS)
def test_after_counts_that_say_nothing_the_fitted_model_goes_on_as_the_model_would(seed):
    model, t = observed(mixed_model(seed), error="normal", sd=1e6), 0.5 if seed % 3 else 0.65
    model["parameters"] |= {"luck_": {"uniform": LUCK}}
    model.pop("draws", None)
    fit = lotka.fit(model, {"t": [t]} | {name: [1] for name in model["observations"]}, ess=1500, seed=1)
    later, right, wrong = (
        lotka.simulate(one, times=[t, 1], replicates=count, seed=2).counts.to_numpy()
        for one, count in (
            (fit.community, 400),
            (model, 20_000),
            (lotka.load(model, changes={"fault_": 5}), 2000),
        )
    )
    # The runs draw from about 1,500 states, which adds an eighth to their standard error.
    assert largest_score(later, right) < 1.13 * SIGMAS < largest_score(later, wrong)
