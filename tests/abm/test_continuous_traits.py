"""Individuals with their own traits, against integrals over those traits."""

import numpy as np
import pytest
from scipy import integrate, stats

import lotka
from abm.compiled import channels
from tests.helpers import SIGMAS, assert_mean, assert_variance, one, uniform
from tests.ode_reference.textbook import finches


def average(function, low, high):
    return integrate.quad(function, low, high)[0] / (high - low)


@pytest.mark.parametrize(("low", "high"), [(0.5, 1.5), (0, 4), (0.01, 10)])
@pytest.mark.slow
def test_each_dies_at_its_own_rate(either_engine, low, high):
    runs = either_engine.simulate(one(count=20, mortality=uniform(low, high)), times=[2])
    alive, counts = average(lambda m: np.exp(-2 * m), low, high), runs.counts.to_numpy().ravel()
    assert_mean(counts, 20 * alive, 20 * np.exp(-low - high))
    assert_variance(counts, 20 * alive * (1 - alive), 30 * alive)
    total = (runs.traits["mean"].fillna(0) * runs.counts.sum("population")).to_numpy().ravel()
    assert_mean(total, 20 * average(lambda m: m * np.exp(-2 * m), low, high), 10 * alive * (low + high))
    assert (runs.traits["histogram"].sum("bin").to_numpy().ravel() == counts).all()


def test_offspring_inherit_their_parents_growth(either_engine):
    counts = either_engine.simulate(one(count=3, growth=uniform(0, 2)), times=[1.5]).counts.to_numpy().ravel()
    assert_mean(counts, 3 * average(lambda g: np.exp(1.5 * g), 0, 2), 3 * np.exp(1.5))


@pytest.mark.parametrize("saturates", [False, True])
def test_a_kill_depends_on_both_partners(either_engine, saturates):
    predator = {"count": 1, "eats": "prey", "attack": uniform(0.1, 4), "conversion": 0}
    predator |= {"half_saturation": uniform(0.01, 3)} if saturates else {}
    model = {"species": {"prey": {"count": 1, "vulnerability": uniform(0, 3)}, "predator": predator}}
    alive = either_engine.simulate(model, size=2, times=[2]).counts.sel(population="prey").to_numpy().ravel()

    def chance(s):
        return average(lambda a: average(lambda v: np.exp(-v * a / s), 0, 3), 0.1, 4)

    expected = average(lambda h: chance(h + 0.5), 0.01, 3) if saturates else chance(1)
    assert_mean(alive, expected, expected - 0.12)


def test_a_coupled_birth_follows_the_pairs_own_chance(either_engine):
    prey = {"count": 1, "vulnerability": uniform(1, 4), "nutrition": uniform(0, 1)}
    model = {"species": {"prey": prey, "predator": {"count": 1, "eats": "prey", "coupled": True}}}
    born = either_engine.simulate(model, times=[50]).counts.sel(population="predator").to_numpy().ravel() - 1
    assert_mean(born, 0.5 * np.log(4) / 3, 0.35)


def test_a_mutant_takes_a_reflected_normal_step(either_engine):
    model = one(
        count=300, growth=1, attack=uniform(1, 2), mutation={"probability": 0.5, "sd": {"attack": 0.4}}
    )
    lives = either_engine.simulate(
        model, t_end=3, samples=2, replicates=1, life_histories=True
    ).life_histories.set_index("id")
    children = lives.dropna(subset="parent")
    own, parents = children["attack"].to_numpy(), lives["attack"][children["parent"]].to_numpy()
    assert_mean(own != parents, 0.5, 0.4)
    own, parents, mirrors = (
        own[own != parents] - 1,
        parents[own != parents] - 1,
        2.0 * np.arange(-3, 4)[:, None],
    )

    def fit(sd):
        below = stats.norm.cdf(mirrors + own, parents, sd) - stats.norm.cdf(mirrors - own, parents, sd)
        return stats.kstest(below.sum(0), "uniform").pvalue

    assert fit(0.4) > 1e-4 > fit(0.25)


def test_newcomers_are_drawn_as_founders_and_removals_are_at_random(either_engine):
    steps = [{"t": 1, "population": "a", "add_count": 30}, {"t": 2, "population": "a", "set_count": 1}]
    model = one(immigration=2, attack=uniform(0.1, 10)) | {"interventions": steps}
    kept = either_engine.simulate(model, times=[2]).traits["mean"].to_numpy().ravel()
    assert (
        stats.kstest(kept, "uniform", (0.1, 9.9)).pvalue
        > 1e-4
        > stats.kstest(kept, "uniform", (0.1, 8.5)).pvalue
    )


MIXED = {
    "species": {
        "prey": {
            "initial": 1,
            "growth": uniform(0.2, 2),
            "crowding": 0.5,
            "gestation_rate": uniform(0.5, 3),
            "mutation": {"probability": 0.3},
        },
        "predator": {
            "initial": [0.2, 0.3],
            "eats": "prey",
            "mortality": [0.4, 0.6],
            "half_saturation": [0.5, 1],
        },
    },
    "interventions": [{"t": 1, "population": "prey", "set": 0.5}],
}


@pytest.mark.slow
def test_ranges_beside_types_tend_to_the_structured_equation(either_engine):
    size, replicates = (400, 40) if either_engine.name == "mesa" else (4000, 200)
    runs = either_engine.simulate(MIXED, size=size, times=[2], replicates=replicates)
    right = lotka.solve(MIXED, times=[2])
    wrong = lotka.solve(lotka.load(MIXED, changes={"prey.growth": uniform(0.2, 3)}), times=[2])
    for name in ("prey", "prey (unborn)"):
        assert_mean(
            runs.densities.sel(population=name).to_numpy().ravel(),
            *(s.densities.sel(population=name).item() for s in (right, wrong)),
        )
    assert_mean(runs.traits["mean"][:, 0, 0], *(s.traits["mean"][0, 0].item() for s in (right, wrong)))


def test_kisdis_model_agrees_with_ibmpopsim():
    """The means over 400 runs of IBMPopSim 1.1.0 (Giorgi, Kaakai and Lemaire), and their standard errors."""
    theirs = np.array([[2259, 1099], [1.580, 2.823], [0.1354, 0.1345]])
    errors = np.array([[4, 5], [0.004, 0.005], [0.0013, 0.0013]])

    def misses(sd):
        runs = lotka.simulate(finches(sd), size=1000, times=[10, 50], replicates=20, seed=1)
        ours = np.array([runs.counts, runs.traits["mean"], runs.traits["sd"]])[..., 0]
        return abs(ours.mean(1) - theirs) > SIGMAS * np.hypot(errors, ours.std(1, ddof=1) / np.sqrt(20))

    assert not misses(0.1).any() and misses(0.12).any()


@pytest.mark.parametrize("kernel", ["exp(-(on.x - by.x)^2 / 0.002)", "2 * (abs(on.x - by.x) < 0.25)"])
def test_bounds_on_cells_decide_just_as_the_formula_would(kernel, monkeypatch):
    def history():
        channels._tables.cache_clear()
        model = finches(interactions=[{"on": "a", "by": "a", "rate": f"-0.5 - {kernel}"}])
        runs = lotka.simulate(model, size=200, t_end=10, seed=1)
        return runs.traits["mean"].to_numpy(), channels._tables(runs.community, 200, False)[0].grids

    squeezed, grids = history()
    monkeypatch.setattr(channels, "_MOST_GRIDS", 0)
    plain, none = history()
    channels._tables.cache_clear()
    assert grids > none == 0 and np.array_equal(squeezed, plain)
