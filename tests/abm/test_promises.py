"""Repeatable, and nothing hidden: on every engine and method."""

import random

import numba
import numpy as np
import pandas as pd
import pytest

import lotka
from abm.compiled import logarithm
from tests.helpers import assert_mean, one, pair

MODELS = ["classic", "cavani", "trait-predator-prey"]


@pytest.mark.parametrize("model", MODELS)
def test_the_seed_and_the_number_fix_a_history(engine, model):
    common = {"size": 100, "t_end": 3}
    runs = engine.simulate(model, replicates=5, samples=4, **common)
    finer = engine.simulate(model, replicates=7, samples=301, workers=2, **common)
    alone = engine.simulate(model, replicates=1, first_replicate=3, times=[2], life_histories=True, **common)
    assert runs.counts.equals(finer.counts.sel(time=runs.counts.time, replicate=runs.counts.replicate))
    assert runs.events.equals(finer.events[:5])
    assert alone.counts.sel(replicate=3, time=2).equals(runs.counts.sel(replicate=3, time=2))
    assert not runs.counts.equals(engine.simulate(model, replicates=5, samples=4, seed=2, **common).counts)
    assert runs.events.nunique() > 1


@pytest.mark.parametrize("size", [50, 20_000])
def test_a_shorter_run_is_the_start_of_a_longer_one(engine, size):
    size = min(size, 200) if engine.name == "mesa" else size
    short, long = (
        engine.simulate("classic", size=size, times=times, replicates=5) for times in ([1], [1, 2])
    )
    assert short.counts.equals(long.counts.sel(time=[1]))


def test_round_times_are_exact():
    assert lotka.solve("classic", t_end=0.7, samples=8).times.tolist() == [at / 10 for at in range(8)]


def test_grids_agree_at_a_hundred_million():
    coarse, fine = (
        lotka.simulate("classic", size=1e8, t_end=0.5, samples=n, seed=1).counts for n in (6, 5001)
    )
    assert coarse.equals(fine.sel(time=coarse.time))


def test_a_seed_is_drawn_and_reported_and_global_state_is_left_alone(either_engine, capsys):
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    runs = either_engine.simulate("classic", size=30, t_end=1, replicates=2, seed=None)
    assert runs.counts.equals(
        either_engine.simulate("classic", size=30, t_end=1, replicates=2, seed=runs.seed).counts
    )
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


def test_an_explosion_is_its_own_outcome_at_its_exact_time(engine):
    options = {"t_end": 50, "cap": 30, "replicates": engine.replicates // 4}
    runs = engine.simulate(one(count=1, growth=1), samples=3, **options)
    assert set(runs.status) == {"exploded"} and runs.exploded == len(runs.status) and set(runs.events) == {30}
    assert runs.counts.sel(time=50).isnull().all() and runs.extinction_times.isna().all(axis=None)
    assert runs.summary["mean"].isna().tolist() == [False, True, True]
    assert f"{runs.exploded:,} exploded" in repr(runs)
    ends = engine.extinction(one(count=1, growth=1), **options).outcomes["time"]
    assert_mean(ends, sum(1 / n for n in range(1, 31)), 4.7)


def test_the_default_cap_stops_an_explosion_but_clears_a_bounded_ode():
    assert lotka.simulate(one(initial=1, growth=1), t_end=1e6, seed=1).status[0] == "exploded"
    far = lotka.simulate(one(count=10, growth=1, crowding=1e-5), size=100, t_end=30, seed=1)
    assert far.status[0] == "finished" and far.counts[0, -1, 0] == pytest.approx(1e7, rel=0.01)


@pytest.mark.parametrize("model", [one(count=5), one(count=5, mortality=1), pair(0, 5, c=0), pair(5, 0, a=0)])
def test_a_community_where_nothing_can_happen_is_held_to_the_end(engine, model):
    runs = engine.simulate(model, t_end=1e9, samples=3, replicates=2)
    assert set(runs.status) == {"finished"} and runs.counts[:, 1].equals(
        runs.counts[:, 2].assign_coords(time=5e8)
    )
    assert not runs.counts.isnull().any()


def test_until_stops_at_the_loss(engine):
    runs = engine.simulate(one(count=[3, 40], mortality=[1, 0.01]), t_end=40, until="a.1", replicates=20)
    assert set(runs.status) == {"extinct"}
    after = runs.counts.time.to_numpy() > runs.extinction_times[["a.1"]].to_numpy()
    assert (runs.counts.isnull().all("population") == after).all()
    assert runs.extinction_times[["a.2", "a"]].isna().all(axis=None)


def test_interventions_happen_on_time_even_after_everything_has_died(engine):
    steps = [
        (0, "a.1", "add_count", 2),
        (100, "a", "add", 0.5),
        (200, "a.2", "set_count", 7),
        (200, "a.1", "set", 0.1),
        (300, "a", "cull", 1),
    ]
    model = one(count=[1, 0], mortality=[1, 0]) | {
        "interventions": [{"t": t, "population": p, k: v} for t, p, k, v in steps]
    }
    runs = engine.simulate(model, size=10, times=[0, 99, 100, 200, 300], replicates=3)
    assert (runs.counts == np.array([[3, 0], [0, 0], [5, 5], [1, 7], [0, 0]])).all()
    # The second type starts empty, so it has to appear before it can be lost.
    assert (runs.extinction_times["a.1"] < 99).all() and (runs.extinction_times["a.2"] == 300).all()


def test_the_unborn_keep_a_population_alive(engine):
    model = one(count=0, initial_unborn=1, gestation_rate=1, mortality=2)
    assert_mean(engine.simulate(model, t_end=60, samples=2).extinction_times["a"], 1.5, 1.25)


def test_densities_round_to_the_nearest_individual(either_engine):
    with pytest.warns(UserWarning, match=r"rounds to no individuals: a\.3"):
        runs = either_engine.simulate(
            one(initial=[0.29, 0.145, 0.001]),
            size=np.int32(100),
            times=[0],
            t_end=1,
            replicates=np.int64(1),
            seed=np.uint8(1),
        )
    assert runs.counts.to_numpy().ravel().tolist() == [29, 15, 0]


@pytest.mark.parametrize("model", MODELS)
def test_life_histories_account_for_every_count(engine, model):
    model = lotka.load(
        model,
        changes={
            "interventions": [
                {"t": 1, "population": "prey", "cull": 0.2},
                {"t": 2, "population": "prey", "add": 0.2},
            ]
        },
    )
    runs = engine.simulate(model, size=60, t_end=3, samples=7, replicates=2, life_histories=True)
    for replicate, lives in runs.life_histories.groupby("replicate"):
        for t in runs.times:
            alive = lives[(lives["birth_time"] <= t) & ~(lives["death_time"] <= t)][
                "population"
            ].value_counts()
            counts = runs.counts.sel(replicate=replicate, time=t).to_series()
            born = counts[[name for name in counts.index if "unborn" not in name]]
            assert alive.reindex(born.index, fill_value=0).tolist() == born.tolist()
        pairs = pd.merge(lives, lives, left_on="parent", right_on="id", suffixes=("", "_parent"))
        conceived = pairs.get("conception_time", pairs["birth_time"]).fillna(pairs["birth_time"])
        assert len(pairs) == lives["parent"].notna().sum() > 0
        assert ((pairs["birth_time_parent"] < conceived) & ~(pairs["death_time_parent"] < conceived)).all()
        assert pairs["growth"].equals(pairs["growth_parent"])
        assert (lives["cause"].isna() == lives["death_time"].isna()).all()
        assert {"predation", "mortality", "intervention"} <= set(lives["cause"].dropna())


@pytest.mark.slow
def test_lifetimes_do_not_depend_on_who_came_first(engine):
    runs = engine.simulate(
        one(count=5, immigration=5, mortality=1), t_end=25, samples=2, replicates=100, life_histories=True
    )
    early = runs.life_histories.query("birth_time < 5")
    assert_mean(early["death_time"] - early["birth_time"], 1, 1.2)
    assert_mean(early["death_time"] - early["birth_time"] > 2, np.exp(-2), 0.07)


def test_the_default_cap_clears_an_equilibrium_far_above_the_start():
    model = pair(1, 1, b=0.001, c=0.1, d=1, start="initial")
    model["species"]["prey"]["crowding"] = 1
    assert lotka.simulate(model, size=1000, t_end=1000, samples=2, seed=1).status[0] == "finished"
    for name in ("ackleh", "trait-logistic"):
        assert {lotka.simulate(name, size=size, samples=2, seed=1).cap for size in (10, 20, 200)} == {100_000}


def culled(share, times):
    steps = [{"t": t, "population": "a", "cull": share} for t in times]
    return one(count=1000, growth=1) | {"interventions": steps}


@pytest.mark.parametrize(
    ("model", "t_end", "end"),
    [
        (culled(0.999, [7, 14, 21]), 28, 1e-6 * np.exp(28)),
        (culled(0.999, [7, 14, 21]), 6, 1e3 * np.exp(6)),
        (culled(0.999999, [15]), 20, 1e-3 * np.exp(20)),
        (culled(0.3, np.arange(1, 51) / 2), 25, 1e3 * np.exp(25) * 0.7**50),
    ],
)
def test_the_default_cap_clears_growth_that_is_culled_or_that_ends_in_time(model, t_end, end):
    runs = lotka.simulate(model, size=1, t_end=t_end, samples=2, replicates=40, seed=1)
    assert runs.exploded == 0
    assert_mean(runs.counts[:, -1, 0], end, 1.2 * end)


def test_keeping_life_histories_changes_no_history(engine):
    model = pair(50, 50, c={"uniform": [0.5, 1]}) | {
        "interventions": [{"t": 1, "population": "prey", "cull": 0.5}]
    }
    kept, plain = (
        engine.simulate(model, size=50, t_end=3, replicates=3, life_histories=keep) for keep in (True, False)
    )
    assert kept.counts.equals(plain.counts)


@pytest.mark.parametrize("growth", [1, "1 + sin(3 * t) / 2", "2 / (1 + prey)"])
def test_a_history_does_not_depend_on_its_neighbours(engine, growth):
    """In a full set of lanes, in what is left over from vector code, and alone."""
    model, count = pair(12, 9, a=growth), 7 if engine.name == "mesa" else 203
    study = engine.extinction(model, size=10, t_end=30, replicates=count)
    fewer = engine.extinction(model, size=10, t_end=30, replicates=count // 3, workers=2)
    assert fewer.outcomes.equals(study.outcomes[: count // 3])
    for replicate in (0, count // 2, count - 1):
        runs, outcome = study.replay(replicate, samples=50), study.outcomes.loc[replicate]
        assert (runs.events[replicate], runs.times[-1]) == (outcome["events"], outcome["time"])
        assert runs.extinction_times.fillna(30).min(axis=None) == outcome["time"]


def test_the_lanes_logarithm_is_right_to_its_last_places():
    values = np.append(np.random.default_rng(1).random(10_000) ** 8, [1 - 2**-53, 2**-53, 0.5**0.5])
    ours = numba.njit(lambda x: logarithm.log(*logarithm.reduced(x)))
    np.testing.assert_allclose([ours(x) for x in values], np.log(values), rtol=5e-16)
