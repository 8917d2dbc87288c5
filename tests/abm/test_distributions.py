"""Every engine and method against the master equation, and against closed forms."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import lotka
from tests.helpers import SIGMAS, assert_mean, assert_variance, one, pair, score
from tests.oracle import Oracle, p_value, random_formula_model, random_model


def twins(build, right, wrong, most):
    return build(right), build(wrong), most


def changed(model, species, **keys):
    return model | {"species": model["species"] | {species: model["species"][species] | keys}}


def hunting(attack, x=6, y=3, **more):
    return changed(
        pair(x, y, a=0.6, b=1), "predator", **{"attack": attack, "conversion": "attack / 2"} | more
    )


OPEN = one(count=[4, 0, 1], growth=[1.0, 0.5, 0.2], mortality=[0.3, 0.4, 0.5], crowding=0.6)
MATRIX = [[0.1, 0.2, 0.7], [1, 0, 0], [0, 0.5, 0.5]]
RIVALS = one(count=[3, 4], growth=0.3)
CHAIN = pair(4, 3, a=0.4, d=0.8)
CHAIN["species"]["top"] = {
    "count": 2,
    "eats": ["predator", "prey"],
    "mortality": 0.4,
    "half_saturation": 0.5,
    "conversion": 0.3,
}

# The model, a wrong twin that the same sample must reject, and the most individuals to allow for.
CASES = {
    "closed": (pair(4, 5), pair(4, 5, b=1.0), 50),
    "closed types": (
        pair([3, 2], 3, a=[0.5, 0.2], b=[0.4, 1.5], d=0.5),
        pair([3, 2], 3, a=[0.5, 0.2], b=[0.8, 1.1], d=0.5),
        25,
    ),
    "coupled": (pair(5, 3, a=0.2, b=1.2, c=0.1, coupled=True), pair(5, 3, a=0.2, b=1.2, c=0.1), 30),
    "cannibal": twins(lambda c: one(count=6, eats="a", conversion=c, coupled=True, growth=0.5), 0.5, 0.7, 40),
    "holling": twins(lambda h: pair(6, 3, half_saturation=h), 0.4, 1.5, 60),
    "holling types": twins(
        lambda h: pair(5, [2, 2], a=0.3, d=0.7, half_saturation=h), [0.1, 3], [3, 0.1], 28
    ),
    "gestation": twins(lambda g: pair(4, 3, a=0.3, gestation_rate=g, initial_unborn=0.5), 2, 1.4, 28),
    "food chain": (CHAIN, changed(CHAIN, "top", attack=1.6), 26),
    "immigration": twins(lambda m: one(count=[0, 2], immigration=[m, 0.1], crowding=1), 0.8, 0.95, 20),
    "interactions": twins(
        lambda r: RIVALS | {"interactions": [{"on": "a", "by": "a", "rate": r}]},
        [[-0.5, 0.2], [-1, 0]],
        [[-0.5, -1], [0.2, 0]],
        35,
    ),
    "holling III": twins(lambda h: hunting(f"1.5 * prey / ({h} + prey^2)"), 1, 0.5, 45),
    "a pole at zero": twins(lambda k: hunting(f"{k} / (prey + predator)", x=2, y=1), 1.2, 1.8, 40),
    "an if": twins(lambda k: one(count=5, growth=f"if(a < {k}, 2, 0.2)", mortality=1), 1.5, 2, 40),
    "a ceiling": twins(lambda k: one(count=5, growth=f"3 * (1 - a / {k})", mortality=0.3), 1.75, 2.25, 9),
    "a rate that touches zero": twins(
        lambda k: one(count=4, growth=1, mortality=f"a^2 - 2 * a + {k}"), 1, 1.4, 30
    ),
    "a change of sign": twins(
        lambda k: (
            one(count=[3, 2], mortality=0.2) | {"interactions": [{"on": "a", "by": "a", "rate": f"{k} - a"}]}
        ),
        1.5,
        1.9,
        30,
    ),
    "a kernel": twins(
        lambda k: (
            one(count=[3, 3, 3], growth="1 + beak", traits={"beak": [-0.5, 0, 1]})
            | {"interactions": [{"on": "a", "by": "a", "rate": f"-exp(-(on.beak - by.beak - {k})^2)"}]}
        ),
        0.5,
        -0.5,
        32,
    ),
    "coupled formulas": twins(
        lambda k: hunting("1 / (1 + predator)", conversion=f"{k} * attack * prey / (1 + prey)", coupled=True),
        1,
        0.3,
        35,
    ),
    "patches": twins(
        lambda rate: (
            one(count=[6, 0], growth=1, mortality=["own", 0.5])
            | {"transitions": [{"within": "a", "rate": rate}]}
        ),
        [[0, "own"], [0.3, 0]],
        [[0, 0.3], ["own", 0]],
        35,
    ),
    "stages": twins(
        lambda rate: {
            "species": {
                "adult": {"count": 3, "growth": 1.5, "mortality": 0.5, "born_as": "egg"},
                "egg": {"count": 0, "mortality": "egg"},
            },
            "transitions": [{"from": "egg", "to": "adult", "rate": rate}],
        },
        1,
        0.5,
        28,
    ),
    "an infection": twins(
        lambda k: (
            one(types=["s", "i"], count=[8, 1], immigration=["max(0, 1 - a.i)", 0], mortality=[0, 0.5])
            | {"transitions": [{"from": "a.s", "to": "a.i", "rate": f"{k} * a.i / a"}]}
        ),
        3,
        2,
        25,
    ),
    **{
        f"open, {name}": (
            changed(OPEN, "a", mutation={"probability": 0.6, "to": to}),
            changed(OPEN, "a", mutation={"probability": 0.35, "to": to}),
            22,
        )
        for name, to in (("uniform", "uniform"), ("neighbours", "neighbours"), ("matrix", MATRIX))
    },
}


@cache
def expected(case, start):
    right, wrong, most = CASES[case]
    states, chances = Oracle(right, 4).distribution(start, 1.0, most)
    assert chances.sum() > 1 - 1e-4
    return (states, chances), Oracle(wrong, 4).distribution(start, 1.0, most)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_whole_distribution_is_the_master_equations(engine, case):
    # t_end lies beyond the sample, so that it falls inside a window or a leap.
    counts = engine.simulate(CASES[case][0], size=4, times=[0, 1], t_end=1.2).counts.to_numpy()
    right, wrong = expected(case, tuple(counts[0, 0].astype(int).tolist()))
    assert p_value(counts[:, 1], *right) > 2e-5
    assert p_value(counts[:, 1], *wrong) < 2e-5


@pytest.mark.filterwarnings("ignore:at size")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("make", [random_model, random_formula_model])
@pytest.mark.slow
def test_random_communities_drift_as_their_rates_say(engine, make, seed):
    """Dynkin's formula: a count's change less the integral of its drift has mean 0."""
    model, times = make(seed), np.linspace(0, 0.5, 5)
    runs = engine.simulate(model, size=5, times=times, replicates=engine.replicates // 4)
    counts, oracle = runs.counts.to_numpy(), Oracle(model, 5)
    assert (counts >= 0).all() and (counts % 1 == 0).all()
    states = counts.transpose(2, 0, 1).reshape(counts.shape[2], -1)
    drift = np.zeros(states.shape)
    for rate, gain, loss in oracle.jumps(states):
        for column, sign in ((gain, 1), (loss, -1)):
            if column is not None:
                drift[column] += sign * rate
    integral = drift.reshape(-1, len(counts), 5) @ (np.array([1, 4, 2, 4, 1]) * 0.5 / 12)
    change = (counts[:, -1] - counts[:, 0]).T
    assert max(score(row, 0) for row in change - integral) < SIGMAS
    assert max(score(row, 0) for row in change - 1.6 * integral) > SIGMAS


def birth_death(n, birth, death, t):
    grown = np.exp((birth - death) * t)
    return n * grown, n * (birth + death) / (birth - death) * grown * (grown - 1)


def immigration_death(n, arrivals, death, t):
    kept = np.exp(-death * t)
    return n * kept + arrivals / death * (1 - kept), n * kept * (1 - kept) + arrivals / death * (1 - kept)


# The cases of the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008) that a
# community can express: the keys, the time and count of a reset, and about how many events a run has.
SUITE = {
    "00001": ({"count": 100, "growth": 0.1, "mortality": 0.11}, None, 600),
    "00003": ({"count": 100, "growth": 1, "mortality": 1.1}, None, 2000),
    "00004": ({"count": 10, "growth": 0.1, "mortality": 0.11}, None, 60),
    "00005": ({"count": 10000, "growth": 0.1, "mortality": 0.11}, None, 60_000),
    "00020": ({"immigration": 1, "mortality": 0.1}, None, 50),
    "00021": ({"immigration": 10, "mortality": 0.1}, None, 500),
    "00023": ({"immigration": 1000, "mortality": 0.1}, None, 50_000),
    "00028": ({"immigration": 1, "mortality": 0.1}, (25, 50), 100),
    "00029": ({"immigration": 1, "mortality": 0.1}, (22.5, 20), 70),
}


@pytest.mark.parametrize("case", SUITE)
@pytest.mark.slow
def test_birth_death_and_immigration_death_moments(engine, case):
    keys, reset, events = SUITE[case]
    t = 10 if case == "00003" else 30
    model = one(**keys) | {
        "interventions": [{"t": reset[0], "population": "a", "set_count": reset[1]}] if reset else []
    }
    replicates = int(
        np.clip(engine.replicates * 150 / events * (1 if engine.name == "mesa" else 3), 6, engine.replicates)
    )
    counts = engine.simulate(model, times=[t], t_end=t + 1, replicates=replicates).counts.to_numpy().ravel()

    def moments(factor):
        if "count" in keys:
            return birth_death(keys["count"], keys["growth"], keys["mortality"] * factor, t)
        since, count = reset or (0, 0)
        return immigration_death(count, keys["immigration"], keys["mortality"] * factor, t - since)

    (mean, variance), error = moments(1), np.sqrt(moments(1)[1] / replicates)
    assert abs(counts.mean() - mean) < SIGMAS * error < abs(counts.mean() - moments(1.3)[0])
    if replicates >= 300:
        assert_variance(counts, variance, 2 * variance)


def test_a_row_shows_the_state_at_its_own_time(engine):
    counts = engine.simulate(one(count=1, mortality=0.1), times=[0, 10, 20]).counts
    assert_mean(counts.sel(time=10, population="a"), np.exp(-1), np.exp(-1.4))


def test_a_cull_takes_each_individual_by_chance(engine):
    model = one(count=20) | {"interventions": [{"t": 1, "population": "a", "cull": 0.3}]}
    counts = engine.simulate(model, times=[1]).counts.to_numpy().ravel()
    assert_mean(counts, 14, 13.5)
    assert_variance(counts, 20 * 0.3 * 0.7, 6)


def test_a_billion_individuals_between_samples_inside_a_leap():
    times = [0.01, 0.01 + 2e-6]
    runs = lotka.simulate(
        one(count=10**9, growth=1, mortality=0.5), times=times, t_end=0.011, replicates=4000, seed=1
    )
    counts = runs.counts.to_numpy()[..., 0]
    mean, variance = birth_death(1e9, 1, 0.5, times[0])
    assert_mean(counts[:, 0], mean, birth_death(1e9, 1.0001, 0.5, times[0])[0])
    assert_variance(counts[:, 0], variance, 1.25 * variance)
    grown, spread = birth_death(mean, 1, 0.5, 2e-6)
    assert_mean(counts[:, 1] - counts[:, 0], grown - mean, 1.01 * (grown - mean))
    assert_variance(counts[:, 1] - counts[:, 0], spread, 1.25 * spread)


def test_three_rare_individuals_die_out_on_time_among_a_million():
    model = one(count=[10**6, 3], growth=[1, 0], mortality=[1, 20])
    study = lotka.extinction(model, of="a.2", t_end=10, replicates=4000, seed=1)
    times = study.outcomes["time"]
    assert_mean(times, (1 + 1 / 2 + 1 / 3) / 20, 0.1)
    assert stats.kstest(times, lambda t: (1 - np.exp(-20 * t)) ** 3).pvalue > 1e-4
