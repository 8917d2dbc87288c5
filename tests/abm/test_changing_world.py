"""Rates in time, environments, catastrophes and harvests, against exact laws, on every engine and method."""

import numpy as np
import pytest
from scipy import integrate, stats

import lotka
from ecology.basics.philox import philox
from ecology.world.path import Path
from tests.helpers import assert_mean, assert_variance, one, uniform

SWITCHING = {"environment": {"weather": {"states": [0.2, 1.8], "switch": 0.5, "start": 0.2}}}


def logistic(size, **keys):
    return one(**{"count": size, "growth": 2, "mortality": 1, "crowding": 1} | keys) | {"size": size}


def hit(model, **keys):
    return model | {"interventions": [{"population": "a"} | keys]}


def ends(runs):
    return runs.counts[:, -1, 0].to_numpy()


def test_philox_gives_its_published_answers():
    """From the Random123 library's table of known answers."""
    assert philox(0, 0, 0, 0, 0, 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    assert philox(*[2**32 - 1] * 6) == (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)


@pytest.mark.parametrize(
    ("rate", "integral", "frozen"),
    [
        ("t^3", 4, 0),
        ("t - sin(t)", 1 + np.cos(2), 0),  # no interval from the start shows that this is never negative
        ("2 * (t > 1.5)", 1, 0.5),
        ("t - floor(t)", 1, 0.5),
        ("t * t - 2 * t + 1", 2 / 3, 1.3),
        ("1 + sin(40 * t)", 2 + (1 - np.cos(80)) / 40, 1.5),
    ],
)
@pytest.mark.slow
def test_a_rate_is_not_frozen_between_events(engine, rate, integral, frozen):
    replicates = min(engine.replicates, 100 if "t - " in rate else 4000)
    runs = engine.simulate(one(count=10, mortality=rate), times=[2], replicates=replicates)
    assert_mean(ends(runs), 10 * np.exp(-integral), 10 * np.exp(-frozen))


def test_samples_see_the_rate_at_their_own_times(engine):
    times = np.array([0.3, 1, 2.5, 4])
    runs = engine.simulate(one(immigration="20 * (1 + cos(2 * t))"), times=times, t_end=5, replicates=600)
    for counts, mean in zip(runs.counts[..., 0].T, 20 * times + 10 * np.sin(2 * times), strict=True):
        assert_mean(counts, mean, 1.2 * mean)
        assert_variance(counts, mean, 1.7 * mean)


def test_an_empty_island_does_not_sleep_through_its_season(engine):
    model = one(immigration="10 * (mod(t, 50) > 49.9)")
    assert_mean(ends(engine.simulate(model, times=[210], replicates=engine.replicates // 4)), 4, 3)


@pytest.mark.parametrize(("t_start", "lost"), [(0, 0.506871), (5, 0.939732)])
@pytest.mark.slow
def test_a_founders_chance_depends_on_its_season(engine, t_start, lost):
    """Kendall's formula. A line that reaches 400 is safe."""
    model = one(count=1, growth="1.5 * (1 + 0.8 * sin(2 * pi * t / 10))", mortality=1) | {"t_start": t_start}
    runs = engine.simulate(model, samples=2, until="a", cap=400, replicates=engine.replicates // 4)
    assert_mean(runs.status == "extinct", lost, 0.72)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (logistic(20, mortality="weather") | SWITCHING, 30.899644),
        (logistic(40, mortality="weather") | SWITCHING, 90.764327),
        (hit(logistic(20), rate=0.5, cull=0.5), 18.411708),
        (hit(logistic(50), rate=0.5, cull=0.5), 79.986622),
    ],
    ids=range(4),
)
@pytest.mark.slow
def test_mean_times_to_extinction(engine, model, mean):
    replicates = 40 if engine.name == "mesa" else 2000 if engine.name == "compiled" else 300
    study = engine.extinction(model, size=model["size"], t_end=1e9, replicates=replicates)
    assert_mean(study.outcomes["time"], mean, mean * (1 + 10 / np.sqrt(replicates)))


@pytest.mark.parametrize(
    ("first", "every", "until", "times"),
    [(0.1, 0.1, 0.3, 3), (0, 0.7, 4.9, 8), (1, 1, None, 5), ("1/6", "1/6", 2, 12), (1 / 7, 1 / 7, 1, 7)],
)
def test_the_last_harvest_is_not_lost_to_rounding(engine, first, every, until, times):
    model = hit(one(count=0), t=first, every=every, until=until, add_count=1)
    assert ends(engine.simulate(model, times=[until or 5], replicates=1)) == times
    assert ends(engine.simulate(model, times=[5.5], replicates=1)) == times


def test_the_environment_jumps_and_then_the_interventions_act_in_order(engine):
    steps = [
        {"t": 1991, "add_count": 5},
        {"t": 1990, "every": 1, "set_count": 2},
        {"t": 1991, "add_count": 1},
    ]
    model = one(count=0) | {
        "t_start": 1990,
        "environment": {"rain": {"t": [1980, 1991, 2000], "values": [3, 4, 5]}},
        "interventions": [step | {"population": "a"} for step in steps],
    }
    runs = engine.simulate(model, times=[1990, 1991, 1992], replicates=1)
    assert runs.counts.to_numpy().ravel().tolist() == [2, 3, 2]
    assert runs.environment.to_numpy().ravel().tolist() == [3, 4, 4]


def test_a_catastrophe_hits_a_list_at_once_at_a_rate_that_reads_the_world(engine):
    model = {"species": {"a": {"count": 1}, "b": {"count": 1}}} | SWITCHING
    model["interventions"] = [{"rate": "0.2 * t * (weather < 1)", "population": ["a", "b"], "cull": 1}]
    counts = engine.simulate(model, times=[3]).counts[:, 0].to_numpy()

    def slope(t, chances):
        return np.array([[-0.5 - 0.2 * t, 0.5], [0.5, -0.5]]) @ chances

    spared = integrate.solve_ivp(slope, (0, 3), [1, 0], rtol=1e-9).y[:, -1].sum()
    assert (counts[:, 0] == counts[:, 1]).all()
    assert_mean(counts[:, 0], spared, np.exp(-0.9))


def test_a_measured_rate_is_held_or_interpolated(engine):
    for interpolate, mean, other in (("hold", 30, 45), ("linear", 45, 30)):
        rain = {"t": [0, 1, 3], "values": [30, 0, 30], "interpolate": interpolate}
        model = one(immigration="rain") | {"environment": {"rain": rain}}
        assert_mean(ends(engine.simulate(model, times=[3], replicates=300)), mean, other)


WILD = hit(logistic(10, growth="2 * exp(year)", mortality="weather"), rate="0.3 * weather", cull=0.2) | {
    "environment": SWITCHING["environment"] | {"year": {"every": 0.5, "normal": [0, 0.3], "correlation": 0.5}}
}


def test_the_seed_and_the_number_alone_fix_the_path(engine):
    times = np.arange(9.0)
    wanted = [lotka.load(WILD).environment_at(Path(lotka.load(WILD), 1, at).sample(times)) for at in range(4)]
    runs = engine.simulate(WILD, size=3, times=times, until="a", replicates=4)
    other = engine.simulate(WILD, size=30, t_end=20, samples=41, first_replicate=2, replicates=1)
    np.testing.assert_allclose(runs.environment, wanted, rtol=1e-12)
    assert other.environment.sel(replicate=2, time=times).equals(runs.environment.sel(replicate=2))
    assert not np.allclose(wanted[0], wanted[1])


def test_a_history_does_not_depend_on_where_it_ends_or_on_its_samples(engine):
    model = WILD | {"species": {"a": WILD["species"]["a"] | {"crowding": "1 + sin(t) / 2"}}}
    short, long = (
        engine.simulate(model, size=50, times=times, replicates=5, **more)
        for times, more in (([2.3], {"until": "a"}), (np.arange(61) / 10, {}))
    )
    assert short.counts.equals(long.counts.sel(time=[2.3]))


def test_each_kind_of_variable_has_its_law():
    environment = {
        "normal": {"every": 1, "normal": [1, 2], "correlation": 0.6},
        "uniform": {"every": 1, "uniform": [1, 3]},
        "choice": {"every": 1, "choice": [1, 2, 2, 7]},
        "switch": {"states": [0, 1], "switch": [[0, 1], [3, 0]]},
    }
    runs = lotka.simulate(
        one(count=0) | {"environment": environment}, times=[0, 0.5, 1], replicates=20_000, seed=1
    )
    normal, flat, choice, switch = runs.environment.to_numpy().T
    assert (normal[0] == normal[1]).all()
    for values in (normal[0], normal[2]):
        right, wrong = (stats.kstest(values, stats.norm(1, sd).cdf).pvalue for sd in (2, 1.8))
        assert right > 1e-4 > wrong
    assert_mean((normal[0] - 1) * (normal[2] - 1) / 4, 0.6, 0.5)
    assert_mean((flat[0] - 2) ** 2 + (flat[0] - 2) * (flat[2] - 2), 1 / 3, 0.4)
    assert_mean(choice[2] == 2, 0.5, 1 / 3)
    assert_mean(switch[0], 0.25, 0.3)
    assert_mean(switch[0] * switch[1], 0.25 * (0.25 + 0.75 * np.exp(-2)), 0.0625)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (one(count=5, mortality="(2 - t) / 1e3"), r"mortality: this is negative.* at t = 2[,.]"),
        (
            one(count=5, growth="rain / 1e3")
            | {"environment": {"rain": {"t": [0, 7, 200], "values": [1, -3, 1]}}},
            r"growth: this is negative.* at t = 7, with rain = -3,",
        ),
        (hit(one(count=5), rate="3 - t", cull=0), r"interventions\.1\.rate: this is negative.* at t = 3"),
        (
            one(count=5) | {"environment": {"rain": {"t": [0, 7], "values": [1, 2]}}},
            "rain: its rows go from t = 0 to 14",
        ),
    ],
    ids=range(4),
)
def test_what_goes_wrong_in_time_is_named(engine, model, message):
    with pytest.raises(lotka.ModelError, match=message):
        engine.simulate(model, replicates=1)


@pytest.mark.slow
def test_a_rate_that_is_flat_in_time_for_long_meets_its_step(engine):
    """Each of the 2,000 harvests, of nobody, lets the next stretch of time be longer."""
    model = hit(one(count=50, mortality="1e-9 + (t > 20)"), t=0, every=0.01, until=20, cull=0)
    counts = ends(engine.simulate(model, times=[21], replicates=20))
    assert_mean(counts, 50 / np.e, 25)


def test_a_brief_negative_rate_is_found_after_a_long_calm(engine):
    with pytest.raises(lotka.ModelError, match=r"is negative at t = 49999\.99"):
        engine.simulate(one(count=5, mortality="if(abs(t - 5e4) < 0.01, -1, 1e-9)"), t_end=6e4, replicates=1)


@pytest.mark.parametrize(("start", "order"), [(0, 1), (3, -1)])
def test_only_what_a_moments_interventions_leave_counts_as_a_loss(engine, start, order):
    steps = [{"t": 1, "population": "a"} | action for action in ({"add": 2}, {"cull": 1})]
    runs = engine.simulate(one(count=start) | {"interventions": steps[::order]}, times=[2], replicates=1)
    assert ends(runs) == 2 * bool(start) and runs.extinction_times["a"].isna().all()


def test_more_changes_than_a_run_could_meet_are_refused():
    with pytest.raises(lotka.ModelError, match=r"interventions\.1\.every: that comes 1e\+13 times"):
        lotka.solve(hit(one(count=5), t=0, every=1e-12, cull=0), t_end=10)


def test_a_rate_may_turn_negative_once_nobody_meets_it(engine):
    model = hit(one(count=5, mortality="(2 - t) / 1e3"), t=1, cull=1)
    assert ends(engine.simulate(model, t_end=1e6, samples=2, replicates=1)) == 0


def test_continuous_traits_meet_the_seasons(either_engine):
    model = one(count=10, traits={"x": uniform(0, 2)}, mortality="(x - t)^2")
    alive = integrate.quad(lambda x: np.exp(-(x**3 - (x - 2) ** 3) / 3), 0, 2)[0] / 2
    assert_mean(ends(either_engine.simulate(model, times=[2])), 10 * alive, 11.5 * alive)


def test_leaps_follow_the_seasons_at_a_hundred_million():
    model = one(immigration="(1 + sin(t)) * (t < 2.5)")
    counts = ends(lotka.simulate(model, size=1e8, times=[3], replicates=200, seed=1))
    mean = 1e8 * (3.5 - np.cos(2.5))
    assert_mean(counts, mean, 1.00005 * mean)
    assert_variance(counts, mean, 2 * mean)
