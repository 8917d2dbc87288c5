"""The four likelihoods, against closed forms, an independent forward algorithm, and each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lotka
from tests.field_counts import VOLES, dying, simulated, voles
from tests.helpers import SIGMAS, assert_mean

DECLINE = pd.DataFrame({"t": [0, 0.5, 2, 2.25], "a": [40, 33, 22, 22]})
LAWS = {
    "binomial": ({"scale": 0.7}, lambda true: stats.binom(true, 0.7).pmf),
    "poisson": ({"scale": 0.7}, lambda true: stats.poisson(0.7 * true).pmf),
    "negative_binomial": ({"dispersion": 3}, lambda true: stats.nbinom(3, 3 / (3 + true)).pmf),
    "normal": ({"sd": 2, "scale": 0.5}, lambda true: stats.norm(0.5 * true, 2).pdf),
    "lognormal": ({"sd": 0.3, "scale": 0.5}, lambda true: stats.lognorm(0.3, scale=0.5 * true).pdf),
}


@pytest.mark.parametrize(("error", "value"), [("binomial", -31.537605), ("poisson", -32.941080)])
def test_the_master_equation_gives_the_known_values(error, value):
    found = lotka.likelihood(voles(error=error), VOLES)
    assert (found.value, found.error) == (pytest.approx(value, abs=1e-5), 0)


def test_exact_counts_of_a_decline_are_binomial():
    chances = stats.binom.logpmf([33, 22, 22], [40, 33, 22], np.exp(-0.3 * np.diff(DECLINE["t"])))
    assert lotka.likelihood(dying(), DECLINE, error="exact").value == pytest.approx(chances.sum(), abs=1e-6)


@pytest.mark.parametrize("error", LAWS)
def test_each_error_follows_its_law(error):
    keys, law = LAWS[error]
    model, data = dying(t_start=0, observations={"a": {"error": error} | keys}), {"t": [1], "a": [17]}
    true = np.arange(1, 41)
    chance = stats.binom.pmf(true, 40, np.exp(-0.3)) @ law(true)(17)
    assert lotka.likelihood(model, data).value == pytest.approx(np.log(chance), abs=1e-6)
    found = lotka.likelihood(model, data, method="particles", particles=20_000, seed=1)
    assert abs(found.value - np.log(chance)) < SIGMAS * found.error < 0.1
    if error != "binomial":
        value = np.log(law(40 * np.exp(-0.3))(17))
        assert lotka.likelihood(model, data, method="ode").value == pytest.approx(value, abs=1e-5)


ADD = {"population": "a", "add_count": 100}


@pytest.mark.parametrize(
    ("keys", "acts"),
    [
        ({"mortality": 3}, [ADD | {"rate": 0.7}]),
        ({"mortality": 4, "growth": 0.05, "litter": 100}, []),
        ({}, [ADD | {"t": 0.3}, {"t": 0.6, "population": "a", "cull": 0.9}]),
        ({"growth": 3}, [{"t": 1, "population": "a", "cull": 0.95}]),
    ],
)
def test_the_master_equation_follows_those_who_come_back_from_far_beyond_the_counts(keys, acts):
    model = dying(0.1, 10, t_start=0, interventions=acts)
    model["species"]["a"] |= keys
    chances = stats.poisson.pmf(
        9, lotka.simulate(model, times=[1], replicates=100_000, seed=1).counts
    ).ravel()
    exact = np.exp(lotka.likelihood(model, {"t": [1], "a": [9]}, error="poisson").value)
    assert_mean(chances, exact, 0.85 * exact)


def stepping(every):
    model = dying(0, 200)
    model["species"]["a"]["projection"] = {"survival": [[0.7]], "every": every}
    return model, [200, 140, 98, 69, 48, 34]


@pytest.mark.parametrize(
    "times", [np.arange(6) * (1 / 12), [float(f"{2004 + month / 12:.15g}") for month in range(1, 7)]]
)
def test_a_row_within_rounding_of_a_step_comes_after_it(times):
    model, counts = stepping("1/12")
    found = lotka.likelihood(model, {"t": times, "a": counts}, error="exact").value
    assert found == pytest.approx(stats.binom.logpmf(counts[1:], counts[:-1], 0.7).sum(), abs=1e-6)


def test_dates_on_both_sides_of_a_yearly_step_give_a_warning():
    model, counts = stepping(1)
    dates = [f"{year}-06-15" for year in range(2004, 2010)]
    with pytest.warns(UserWarning, match="row 2 .* falls just before a step"):
        lotka.likelihood(model, {"date": dates, "a": counts}, error="poisson")


def test_linear_noise_refuses_a_year_that_a_harvest_shows_at_a_row():
    model = dying("0.5", 1000, t_start=0, environment={"r": {"every": 1, "normal": [0, 0.1]}})
    data, options = {"t": [1, 2], "a": [300, 90]}, {"error": "poisson", "method": "linear_noise", "seed": 1}
    harvest = {"every": 1, "population": "a", "cull": "0.5 + r / 2"}
    assert lotka.likelihood(model | {"interventions": [harvest | {"t": 0.5}]}, data, **options).value < 0
    with pytest.raises(lotka.ModelError, match="lasts from one row to the next"):
        lotka.likelihood(model | {"interventions": [harvest | {"t": 1}]}, data, **options)


def test_particles_are_unbiased_and_know_their_error():
    each = [
        lotka.likelihood(voles(), VOLES, method="particles", particles=200, seed=seed) for seed in range(150)
    ]
    values, wrong = np.array([one.value for one in each]), lotka.likelihood(voles(b=0.85), VOLES).value
    assert_mean(np.exp(values + 31.537605), 1, wrong=np.exp(wrong + 31.537605))
    assert np.sqrt(np.mean([one.error**2 for one in each])) == pytest.approx(values.std(), rel=0.25)


def test_linear_noise_has_the_binomials_mean_and_variance():
    counts, alive = 100 * DECLINE["a"].to_numpy(), np.exp(-0.3 * np.diff(DECLINE["t"]))
    counts[1:] = [3420, 2200, 2030]
    normal = stats.norm(counts[:-1] * alive, np.sqrt(counts[:-1] * alive * (1 - alive)))
    found = lotka.likelihood(
        dying(count=4000), DECLINE.assign(a=counts), error="exact", method="linear_noise"
    )
    assert found.value == pytest.approx(normal.logpdf(counts[1:]).sum(), abs=0.01)


HERD = {
    "types": ["x", "y"],
    "count": [600, 400],
    "growth": "0.3",
    "mortality": "0.25 * fault",
    "born_as": "x",
}
GROWING = {"transitions": [{"from": "a.x", "to": "a.y", "rate": 0.4, "tally": "grown"}]}
FEATURES = {
    "a tally": ({}, {}),
    "seasons and litters": ({"growth": "0.1 * (1 + sin(2 * pi * t))", "litter": {"1": 0.5, "4": 0.5}}, {}),
    "a harvest": ({}, {"interventions": [{"t": 0, "every": 0.5, "population": "a.y", "cull": 0.1}]}),
    "a matrix": ({"projection": {"survival": [[0.6, 0], [0.3, 0.8]], "fertility": [[0, 0.5], [0, 0]]}}, {}),
    "random years": ({"growth": "0.3 * e"}, {"environment": {"e": {"every": 1, "uniform": [0.7, 1.3]}}}),
    "catastrophes": ({}, {"interventions": [{"rate": 0.4, "population": "a", "cull": 0.05}]}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_linear_noise_agrees_with_particles_on_large_counts(feature):
    keys, more = FEATURES[feature]
    model = (
        {"size": 1, "t_start": 0, "parameters": {"fault": 1}, "species": {"a": HERD | keys}} | GROWING | more
    )
    data = simulated(model, [1, 2, 4, 5])
    model["observations"] = {name: {"error": "normal", "sd": 25} for name in data}
    found = lotka.likelihood(model, data, method="particles", particles=4000, seed=1)
    right, wrong = (
        lotka.likelihood(lotka.load(model, changes={"fault": one}), data, method="linear_noise", seed=1)
        for one in (1, 1.6)
    )
    allowed = SIGMAS * np.hypot(found.error, right.error) + 0.15  # linear noise is itself an approximation
    assert abs(right.value - found.value) < allowed < abs(wrong.value - found.value)


@pytest.mark.parametrize(
    "variable",
    [
        {"states": [0, 1], "switch": 1},
        {"every": 0.25, "normal": [0, 1], "correlation": 0.5},
        {"every": 1, "choice": [0, 1]},
    ],
)
def test_linear_noise_refuses_an_environment_that_it_would_forget(variable):
    with pytest.raises(lotka.ModelError, match="lasts from one row to the next, as 'e' does"):
        lotka.likelihood(dying(environment={"e": variable}), DECLINE, error="poisson", method="linear_noise")


@pytest.mark.parametrize("method", ["exact", "particles", "ode"])
def test_nobody_is_sure_to_be_counted_as_nobody(method):
    model = dying(count="n") | {"parameters": {"m": 1, "n": 0}}
    assert lotka.likelihood(model, DECLINE.assign(a=0), error="poisson", method=method).value == 0


def test_a_filter_that_loses_its_particles_says_where():
    with pytest.raises(
        lotka.ModelError, match=r"row 3 \(t = 2\): the filter lost all its 50 .*more particles"
    ):
        lotka.likelihood(
            dying(), DECLINE.assign(a=[40, 33, 2, 2]), error="exact", method="particles", particles=50, seed=1
        )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (voles(b={"uniform": [0, 1]}), {}, "one value for each, and 'b'"),
        (voles(), {"method": "exact", "particles": 5}, "has none"),
        (
            voles() | {"environment": {"e": {"every": 1, "choice": [1, 2]}}},
            {"method": "ode"},
            "a random environment",
        ),
        (voles() | {"species": {"vole": {"count": 3, "lifespan": 2}}}, {}, "with age"),
        (
            voles() | {"species": {"vole": {"count": 3, "growth": {"uniform": [0, 1]}}}},
            {},
            "continuous traits",
        ),
    ],
)
def test_what_a_method_cannot_take_is_refused_by_name(model, options, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.likelihood(model, VOLES, **options)
