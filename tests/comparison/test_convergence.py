"""The verdict: its power, its false alarms, and what it sets beside the theory."""

import numpy as np
import pytest

import lotka
from comparison.convergence.bending import Bending
from comparison.convergence.verdict import Rung, judge
from ecology.rates.vector_field import VectorField
from tests.helpers import SIGMAS, one, pair
from tests.ode_reference import textbook

LADDER = {"sizes": [300, 3000, 30_000], "t_end": 8, "replicates": 100, "seed": 1}


@pytest.fixture(scope="module")
def ackleh():
    return lotka.compare("ackleh", seed=1)


@pytest.mark.slow
def test_acklehs_defaults_converge_at_the_right_slope(ackleh):
    assert ackleh.verdict == "converges" and abs(ackleh.slope + 0.5) < 0.05
    assert ackleh.slope_interval[0] < ackleh.slope < ackleh.slope_interval[1]
    assert ackleh.summary["spread"].between(0.85, 1.15).all()
    assert "sizes and t_end" in repr(ackleh)


def test_the_theorems_stand_beside_the_individuals(ackleh):
    leads = ackleh.leaders.query("among == 'prey'")["favoured_leads"]
    assert 0.5 < leads.iloc[0] < leads.iloc[-1] == 1
    laws = ackleh.ratio_laws.query("size == size.max()")
    assert len(laws) == 18 and laws["until"].min() < ackleh.t_end == laws["until"].max()
    assert (abs(laws["measured_rate"] - laws["predicted_rate"]) < SIGMAS * laws["standard_error"]).all()
    assert (abs(laws["measured_rate"] - 1.2 * laws["predicted_rate"]) > SIGMAS * laws["standard_error"]).all()
    end = ackleh.lyapunov.iloc[-1]
    assert abs(end["mean"] - end["ode"]) < SIGMAS * end["standard_error"] < 0.02 * end["ode"]


@pytest.mark.parametrize(
    "change",
    [
        {"prey.growth": 1.01},
        {"prey.vulnerability": 0.808},
        {"predator.mortality": 0.594},
        {"predator.conversion": 1.212},
    ],
    ids=str,
)
def test_a_rate_one_percent_off_differs(change):
    assert (
        lotka.compare("classic", reference=lotka.load("classic", changes=change), **LADDER).verdict
        == "differs"
    )


def test_the_bias_of_small_sizes_is_no_difference():
    result = lotka.compare("classic", sizes=[100, 300, 1000], t_end=8, replicates=5000, seed=1)
    small = result.means.query("size == 100 and time > 0")
    assert (abs(small["mean"] - small["ode"]) / small["sd"] * np.sqrt(5000)).max() > 8
    assert result.verdict == "converges"


def test_false_alarms_are_as_rare_as_stated():
    """Runs are dealt into 1,000 small comparisons. At the stated 0.1%, over 5 alarms has the chance 6e-4."""
    times, sizes, each = np.linspace(0, 4, 9), (50, 500), 12
    ode = lotka.solve("classic", times=times).densities.to_numpy()
    runs = [
        lotka.simulate(
            "classic", size=size, times=times, replicates=1000 * each, seed=size
        ).densities.to_numpy()
        for size in sizes
    ]

    def alarms(ode, count):
        ladders = (
            [
                Rung.measure(size, x[at * each :][:each], ode, ode * np.nan)
                for size, x in zip(sizes, runs, strict=True)
            ]
            for at in range(count)
        )
        return sum(
            judge(rungs, times, ["x", "y"], np.random.default_rng(0)).verdict == "differs"
            for rungs in ladders
        )

    assert alarms(ode, 1000) <= 5
    assert (
        alarms(
            lotka.solve(
                lotka.load("classic", changes={"prey.growth": 1.6}), times=times
            ).densities.to_numpy(),
            20,
        )
        > 15
    )


@pytest.mark.parametrize(
    ("model", "options", "advice"),
    [
        ("classic", {"sizes": [100, 1000], "replicates": 3}, "Raise replicates"),
        ("classic", {"sizes": [1000, 1200], "replicates": 20}, "widen the sizes"),
        ("classic", {"sizes": [1000]}, "Add sizes"),
        (one(initial=1), {"sizes": [10, 100]}, "nothing happened"),
        (one(initial=1, growth=2), {"sizes": [10, 100], "cap": 2000}, "exploded"),
        (one(count=[1], growth=8, crowding=8), {"sizes": [100, 1000, 10_000]}, "give densities"),
    ],
)
def test_too_little_evidence_says_what_to_raise(model, options, advice):
    result = lotka.compare(model, t_end=3, seed=1, **options)
    assert result.verdict == "inconclusive" and advice in result.explanation


def test_losses_and_explosions_are_counted():
    summary = lotka.compare(
        pair(1, 1, b=0.3, start="initial"), sizes=[2, 2000], t_end=15, replicates=50, seed=1
    ).summary
    assert summary["lost"][0] > summary["exploded"][0] > 0 == summary["lost"][1]


def test_many_cycles_get_more_samples_and_the_same_verdicts():
    ladder = {"sizes": [1000, 100_000], "t_end": 50, "replicates": 30, "seed": 1}
    result, coarse = lotka.compare("classic", **ladder), lotka.compare("classic", samples=101, **ladder)
    assert result.arguments["samples"] > 30 * 50 / 8.2  # the period is a little over 2π / √0.6
    shared = result.means[result.means["time"].isin(coarse.means["time"])]
    assert shared["mean"].tolist() == coarse.means["mean"].tolist()
    assert result.verdict == coarse.verdict == "converges"
    wrong = lotka.load("classic", changes={"prey.growth": 1.02})
    assert lotka.compare("classic", reference=wrong, **ladder).verdict == "differs"


def test_the_slope_holds_up_to_a_hundred_million():
    result = lotka.compare("classic", sizes=[1e2, 1e4, 1e6, 1e8], t_end=2, replicates=50, seed=1)
    assert result.verdict == "converges" and result.slope == pytest.approx(-0.5, abs=0.04)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("trait-logistic", {"sizes": [100, 3000]}),
        ("cavani", {"sizes": [333, 10_000]}),
        ("pest-control", {"sizes": [1000, 30_000], "t_end": 27}),
        ("classic", {"sizes": [20, 400], "engine": "mesa", "t_end": 1, "workers": 1}),
    ],
)
@pytest.mark.slow
def test_other_mechanisms_converge(model, options):
    assert lotka.compare(model, **{"t_end": 4, "replicates": 60, "seed": 1} | options).verdict == "converges"


def test_a_difference_in_the_traits_alone_is_seen():
    model, reference = (
        one(initial=1, growth=1, crowding=1, attack={"uniform": ends}) for ends in ([1, 2], [1, 2.1])
    )
    assert lotka.compare(model, reference=reference, sizes=[100, 1000], t_end=1, seed=1).verdict == "differs"


def test_a_rare_species_beside_an_abundant_one_raises_no_alarm():
    rare = {"initial": 0.02, "growth": 5, "mortality": 4.5, "crowding": 25}
    model = {"species": {"grass": {"initial": 1, "growth": 1, "crowding": 1}, "rare": rare}}
    assert lotka.compare(model, sizes=[100, 1000], t_end=10, seed=1).verdict != "differs"


@pytest.mark.parametrize("name", ["ALLEE", "CEILING", "SIS", "STAGES", "ROCK_PAPER_SCISSORS"])
@pytest.mark.slow
def test_models_with_formulas_converge_by_default(name):
    result = lotka.compare(getattr(textbook, name), seed=1)
    assert result.verdict == "converges" and result.summary["spread"].iloc[-1] == pytest.approx(1, abs=0.2)


def test_a_ceiling_is_neither_a_difference_nor_a_hiding_place():
    def capped(ceiling):
        return one(initial=1, growth=f"if(own < {ceiling}, 2, 0)", mortality=1)

    ladder = {"sizes": [100, 1000], "replicates": 2000, "seed": 1}
    assert lotka.compare(capped(3), t_end=2 * np.log(3), **ladder).verdict == "converges"
    assert lotka.compare(capped(1), t_end=2, **ladder).verdict == "converges"
    assert lotka.compare(capped(3), reference=capped(3.03), t_end=4, **ladder).verdict == "differs"


def bent(growth, f_growth=1, mortality=0.4):
    f = {"initial": 1, "growth": f_growth, "crowding": 1}
    return textbook.species(f=f, g={"initial": 1, "growth": growth, "mortality": mortality})


@pytest.mark.parametrize(
    "growth", ["0.4 + 0.3*tanh(100*(f - 0.98))", "0.4 + sqrt((f - 1)^2)", "0.4 + 0.3 * (f > 0.995)"]
)
def test_a_rate_that_bends_within_the_spread_is_no_difference(growth):
    ladder = {"sizes": [1000, 10_000], "t_end": 4, "samples": 41, "seed": 1}
    result = lotka.compare(bent(growth), **ladder)
    end = result.means.iloc[-1]
    assert abs(end["mean"] - end["ode"]) > 10 * end["sd"] / np.sqrt(200) and result.verdict != "differs"
    assert lotka.compare(bent(growth), reference=bent(growth, f_growth=1.01), **ladder).verdict == "differs"


def test_the_bias_of_a_corner_is_estimated_from_the_runs():
    """f − 1 is normal with the variance (1 − exp(−2t)) / size, so the mean of |f − 1| is known."""
    size, times, community = 10_000, np.linspace(0, 4, 41), lotka.load(bent("0.4 + sqrt((f - 1)^2)"))
    runs = lotka.simulate(community, size=size, times=times, replicates=200, seed=1).densities.to_numpy()
    bias = Bending.measure(VectorField(community, size), (0, 0), times, runs).bias[-1, 1]
    area = 4 + np.log(1 + np.sqrt(1 - np.exp(-8))) - np.sqrt(1 - np.exp(-8))
    assert bias == pytest.approx(np.expm1(area * np.sqrt(2 / np.pi / size)), rel=0.2)


def test_a_costly_default_ladder_is_cut_down(monkeypatch):
    chosen = []
    monkeypatch.setattr("comparison.convergence.compare.conduct", lambda *given: chosen.append(given[2]))
    eater = {"eats": "food", "coupled": True, "initial": 0.01, "half_saturation": [0.3, 0.8], "mortality": 1}
    food = {"initial": 10, "immigration": 10, "mortality": 1}
    chemostat = textbook.species(food=food, eater=eater | {"attack": [4, 6], "conversion": [2, 3]})
    for model, options in [("ackleh", {}), (chemostat, {}), (chemostat, {"replicates": 300})]:
        lotka.compare(model, **options)
    assert [(len(one["sizes"]), one["replicates"]) for one in chosen] == [(5, 200), (3, 50), (3, 300)]


def test_a_busy_community_gets_few_mesa_agents():
    busy = one(initial=1, growth=100, mortality=99, crowding=1)
    engines = lotka.compare(busy, sizes=[400], t_end=10, replicates=2, both_engines=True, seed=1).engines
    assert (engines["size"] * engines["replicates"]).max() * 2000 < 5e5  # events, against 2.4e7 at full size


def test_each_size_has_its_own_ode_if_a_formula_reads_it():
    community = lotka.load(one(initial=1, mortality="1 + 100 / size"))
    result = lotka.compare(community, sizes=[100, 1000], t_end=1, seed=1)
    assert result.means.query("time == 1")["ode"].tolist() == pytest.approx(np.exp([-2, -1.1]))
    assert result.verdict == "converges" and result.community is community


def test_the_runs_and_the_ode_share_one_path_in_a_random_world():
    world = {
        "environment": {"y": {"every": 1, "normal": [0, 0.5]}},
        "interventions": [{"rate": 0.5, "population": "a", "cull": 0.5}],
    }
    model = one(initial=1, growth="exp(y)", crowding=1) | world
    result = lotka.compare(model, t_start=1990, t_end=1996, sizes=[300, 3000], replicates=100, seed=1)
    assert result.verdict == "converges" and "replicate 0" in repr(result)
    assert result.summary["spread"].to_numpy() == pytest.approx(1, abs=0.2)
    solution = lotka.solve(model, t_start=1990, times=result.environment["time"], seed=1)
    assert np.array_equal(result.environment["value"], solution.environment[:, 0])


def test_the_default_span_waits_for_a_season_to_open():
    island = one(initial=0, mortality=1, immigration="mod(t, 50) > 49.9") | {"t_end": 200}
    result = lotka.compare(island, replicates=30, seed=1)
    assert result.t_end > 50 and result.verdict == "converges"


def test_litters_of_two_sexes_converge_with_their_own_noise():
    model = lotka.load("two-sexes").to_dict()
    wolf = model["species"]["wolf"]
    wolf["initial"] = wolf.pop("count")
    ladder = {"sizes": [10, 100], "t_end": 10, "replicates": 300, "seed": 1}
    result = lotka.compare(model, **ladder)
    assert result.verdict == "converges"
    # A standard deviation of 300 runs has a relative error of 1 / √600.
    assert abs(result.summary["spread"] - 1).max() < SIGMAS / np.sqrt(600)
    # Single births at four times the rate have the same ODE, and less noise.
    singly = lotka.load(model, changes={"breeding": 2, "wolf.litter": 1})
    assert lotka.compare(model, reference=singly, **ladder).summary["spread"].min() > 1 + SIGMAS / np.sqrt(
        600
    )


def test_an_offset_of_one_large_litter_is_no_evidence():
    """The larger size is 1,000 individuals off the ODE. Among single births, that is plain to see."""
    times, ode, rng = np.linspace(0, 1, 3), np.ones((3, 1)), np.random.default_rng(0)
    noise = {size: rng.normal(size=(20, 3, 1)) / np.sqrt(size) for size in (1e4, 1e5)}

    def verdict(litter):
        rungs = [
            Rung.measure(size, ode + x + 0.01 * (size == 1e5), ode, ode, litter=litter)
            for size, x in noise.items()
        ]
        return judge(rungs, times, ["x"], rng).verdict

    assert verdict(1) == "differs"
    assert verdict(1000) != "differs"
