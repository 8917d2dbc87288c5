"""Fits, against posteriors that are known, and what goes on from them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lotka
from benchmarks.calibration import MODELS, trial
from comparison.inference import fitting
from ecology.basics import progress
from tests.field_counts import PRIORS, VOLES, dying, simulated, voles
from tests.helpers import HOSTILE, SIGMAS, assert_mean, command, uniform

DECLINE = pd.DataFrame({"t": [0, 1, 2, 4], "a": [40, 31, 22, 13]})


@cache
def fitted_voles():
    return lotka.fit(voles(**PRIORS), VOLES, seed=1)


def test_the_posterior_and_the_risk_are_those_of_the_master_equation():
    fit = fitted_voles()
    assert (fit.method, fit.approximate, fit.warnings) == ("particles", False, ()) and fit.ess >= 1000
    means, sds = np.array([0.614, 0.0210]), np.array([0.186, 0.0148])
    assert (abs(fit.summary["mean"] - means) < SIGMAS * sds / np.sqrt(fit.ess)).all()
    assert fit.summary["sd"].to_numpy() == pytest.approx(sds, rel=0.15)
    risk = lotka.extinction(fit.community, t_end=35, replicates=20_000, seed=1).probability
    assert abs(risk - 0.412) < SIGMAS * 0.3 / np.sqrt(fit.ess)  # the risk's sd over the draws is under 0.3
    assert lotka.extinction(voles(), t_end=35, seed=1).probability < 0.3


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_posterior_and_the_evidence_match_a_quadrature(method):
    rates, counts = np.linspace(0, 2, 4001)[1:, None], DECLINE["a"].to_numpy()
    chances = stats.binom.pmf(counts[1:], counts[:-1], np.exp(-rates * np.diff(DECLINE["t"]))).prod(1)
    fit = lotka.fit(dying(uniform(0, 2)), DECLINE, error="exact", method=method, ess=300, seed=1)
    mean, row = chances @ rates[:, 0] / chances.sum(), fit.summary.loc["m"]
    assert abs(row["mean"] - mean) < SIGMAS * row["sd"] / np.sqrt(fit.ess) < 0.1 * mean
    assert abs(fit.evidence - np.log(chances.mean())) < SIGMAS * fit.evidence_error < 0.3
    assert set(fit.last["start_a"]) == {13} and not fit.summary[["poorly_known", "at_prior_end"]].any(
        axis=None
    )


def test_the_ode_with_an_unknown_start_and_error_is_a_regression():
    times = np.arange(20)
    logs = np.log(500) - 0.2 * times + np.random.default_rng(1).normal(0, 0.1, 20)
    model = dying(uniform(0, 1), observations={"a": {"error": "lognormal", "sd": "noise"}})
    model["parameters"] |= {"first": {"loguniform": [10, 1e4]}, "noise": {"loguniform": [0.01, 1]}}
    model["species"]["a"] = {"initial": "first", "mortality": "m"}
    fit, line = (
        lotka.fit(model, {"t": times, "a": np.exp(logs)}, method="ode", seed=1),
        stats.linregress(times, logs),
    )
    sd = line.stderr * stats.t(18).std()
    assert abs(fit.summary.loc["m", "mean"] + line.slope) < SIGMAS * sd / np.sqrt(fit.ess)
    assert fit.summary.loc["m", "sd"] == pytest.approx(sd, rel=0.12) and fit.approximate
    assert fit.plot(Figure().subplots()).lines[1].get_ydata()[0] == pytest.approx(500 * np.exp(-3.8), rel=0.1)


def test_large_exact_counts_get_linear_noise_with_the_reason(monkeypatch):
    monkeypatch.setattr(fitting, "_BUDGET", 1e6)
    fit = lotka.fit(
        dying(uniform(0, 2), 10**6), simulated(dying(0.3, 10**6), [0, 1, 2]), error="exact", ess=100, seed=1
    )
    assert fit.approximate and "This is approximate. The exact process is out of reach" in repr(fit)
    assert abs(fit.summary.loc["m", "mean"] - 0.3) < SIGMAS * fit.summary.loc["m", "sd"] < 0.01


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=[pytest.mark.slow] * ("zeros" not in one)) for one in MODELS]
)
def test_intervals_and_risks_come_true_as_often_as_they_say(name):
    found = pd.DataFrame([trial(name, 50, seed) for seed in range(30)])
    assert_mean(np.square(found["errors"].tolist()).mean(1), 1, wrong=3)
    assert stats.binom.cdf(np.sum(found["held"].tolist()), np.size(found["held"].tolist()), 0.95) > 1e-4
    assert abs((found["lost"] - found["risk"]).sum()) < SIGMAS * np.sqrt(found["risk"] @ (1 - found["risk"]))


@pytest.mark.slow
def test_a_wrong_rate_fails_the_calibration():
    errors = [
        trial("small counts with zeros", 50, seed, {"vole.mortality": 0.9})["errors"] for seed in range(30)
    ]
    assert stats.ttest_1samp(np.array(errors)[:, 0], 0).statistic > SIGMAS


def test_flags_name_what_the_counts_cannot_show():
    model = dying(observations={"a": {"error": "exact"}}, t_start=0)
    model["parameters"] = {"x": {"loguniform": [0.1, 3]}, "y": {"loguniform": [0.1, 3]}, "m": "x * y"}
    fit = lotka.fit(model, DECLINE, ess=200, seed=1)
    assert fit.summary["poorly_known"].all() and "cannot tell x from y" in repr(fit)
    assert fit.confounded[["first", "second"]].to_numpy().tolist() == [["x", "y"]]
    tight = lotka.fit(dying(uniform(0, 0.2)), DECLINE, error="exact", ess=200, seed=1)
    assert tight.summary.loc["m", "at_prior_end"] and "presses on the end" in repr(tight)


def test_residuals_find_an_odd_row_and_ask_for_random_years():
    calm = {
        "size": 1,
        "parameters": {"K": uniform(50, 600)},
        "species": {"a": {"count": 200, "growth": 0.5, "crowding": "0.5 / K"}},
    }
    counts = simulated(lotka.load(calm, changes={"K": 200}), range(20))
    fit = lotka.fit(
        calm, counts.assign(a=counts["a"].where(counts.index != 7, 110)), error="poisson", ess=100, seed=1
    )
    assert "The model cannot explain row 8" in fit.warnings[0] and "in row 8 (t = 7)" in repr(fit)
    wild = lotka.load(
        calm | {"environment": {"e": {"every": 1, "lognormal": [1, 0.5]}}},
        changes={"K": 200, "a.growth": "0.5 * e"},
    )
    counts = simulated(wild, range(20))
    without = lotka.fit(calm, counts, error="poisson", method="linear_noise", ess=100, seed=1)
    assert "no environmental noise" in without.warnings[-1]
    right = lotka.fit(
        lotka.load(wild, changes={"K": uniform(50, 600)}), counts, error="poisson", ess=100, seed=1
    )
    assert not right.warnings and right.evidence > without.evidence + 5


def test_the_last_state_of_the_environment_goes_on():
    """Only in a harsh spell do so many die, and a spell lasts long."""
    model = dying(uniform(0.5, 2), 200, environment={"harsh": {"states": [0, 1], "switch": 0.05, "start": 0}})
    model["species"]["a"]["mortality"] = "0.01 + m * harsh"
    fit = lotka.fit(model, {"t": [0, 1, 2, 3], "a": [200, 198, 150, 60]}, error="poisson", ess=100, seed=1)
    assert fit.last["start_harsh"].mean() > 0.9
    assert lotka.simulate(fit.community, times=[4], replicates=200, seed=1).counts.median() < 35


def test_the_fitted_model_keeps_the_rhythm_of_its_steps_and_years():
    """A year kills all or none."""
    model = dying(uniform(0, 1e-9), 10, environment={"e": {"every": 1, "choice": [0, 1]}})
    model["species"]["a"]["projection"] = {"survival": [["e"]]}
    fit = lotka.fit(model, {"t": [0, 1.5], "a": [10, 10]}, error="exact", ess=50, seed=1)
    runs = lotka.simulate(fit.community, times=[1.9, 2], replicates=50, seed=1)
    assert not fit.warnings and set(runs.parameters["start_e"]) == {0, 1}
    assert runs.counts[..., 0].values.tolist() == [[10, 10 * one] for one in runs.parameters["start_e"]]
    model["environment"]["e"] = {"states": [0, 1], "switch": 1}
    fit = lotka.fit(model, {"t": [0, 1.5], "a": [10, 10]}, error="exact", ess=50, seed=1)
    assert "falls between two steps" in fit.warnings[0]


@pytest.mark.filterwarnings("error:.*will never happen")
def test_an_intervention_at_an_uncertain_time_goes_on_only_in_the_draws_that_have_not_had_it():
    """Nobody counts b, so the time keeps its prior."""
    model = dying(uniform(0, 1), interventions=[{"t": "when", "population": "b", "add_count": 1}])
    model["parameters"]["when"], model["species"]["b"] = uniform(1, 5), {"count": 0}
    fit = lotka.fit(model, DECLINE, error="poisson", ess=100, seed=1)
    runs = lotka.simulate(fit.community, times=[4, 6], replicates=60, seed=1)
    added = runs.counts.sel(population="b").to_numpy()
    assert added.tolist() == [[when < 4, 1] for when in runs.parameters["when"]] and not added[:, 0].all()


@pytest.mark.parametrize(
    ("times", "prior"),
    [
        ({"t": 1, "every": 1, "until": "x"}, uniform(2, 8)),
        ({"t": 4, "every": "x"}, uniform(0.5, 3)),
        ({"t": "floor(x)"}, uniform(3, 6)),
    ],
)
def test_an_uncertain_intervention_does_not_act_again_at_the_last_row(times, prior):
    model = dying(0, interventions=[times | {"population": "b", "add_count": 1}])
    model["parameters"] = {"m": uniform(0, 1), "x": prior}
    model["species"]["b"] = {"count": 0}
    fit = lotka.fit(model, DECLINE, error="poisson", ess=50, seed=1)
    runs = lotka.simulate(fit.community, times=[4, 5, 9], replicates=20, seed=1)
    for x, counts in zip(runs.parameters["x"], runs.counts.to_numpy(), strict=True):
        whole = lotka.solve(lotka.load(model, changes={"m": 0, "x": x}), times=[4, 5, 9])
        assert counts[:, 1] == pytest.approx(whole.densities.values[:, 1])


def test_linear_noise_gives_each_draw_a_next_year_of_its_own():
    model = dying(uniform(0.4, 0.5), 1000, environment={"r": {"every": 1, "uniform": [0, "m"]}})
    model["species"]["a"]["mortality"] = "r"
    data = {"t": [0, 1, 2], "a": [1000, 800, 600]}
    fit = lotka.fit(model, data, error="poisson", method="linear_noise", ess=200, seed=1)
    assert_mean((fit.last["start_r"] / fit.draws["m"]).unique(), 0.5, 0.3)


def test_the_master_equation_keeps_the_state_of_a_switch_that_nothing_reads_yet():
    model = dying(uniform(0, 1), environment={"w": {"states": [0, 1], "switch": 0.05, "start": 1}})
    fit = lotka.fit(model, DECLINE, error="poisson", method="exact", ess=100, seed=1)
    assert_mean(fit.to_frame().drop_duplicates()["start_w"], (1 + np.exp(-0.4)) / 2, 0.5)


def test_a_name_may_end_in_a_plus():
    model = dying(uniform(0, 1e-9), [5, 70], observations={"both": {"of": "a.3+ + a.3"}})
    model["species"]["a"]["types"] = ["3", "3+"]
    fit = lotka.fit(model, {"t": [0, 1], "a.3+": [70, 70], "both": [75, 75]}, error="exact", ess=50, seed=1)
    medians = fit._forecast(2).groupby("name")["median"].unique().map(list).to_dict()
    assert medians == {"a.3": [5], "a.3+": [70], "both": [75]}
    for threshold, chance in ((74, 0), (75, 1)):
        study = lotka.extinction(fit.community, of="a.3+a.3+", threshold=threshold, replicates=5, seed=1)
        assert study.probability == chance


def test_a_cap_that_binds_gives_a_warning():
    model = {"size": 1, "parameters": {"b": uniform(0, 1)}, "species": {"a": {"count": 50, "growth": "b"}}}
    fit = lotka.fit(model, {"t": [0, 1], "a": [50, 90]}, error="poisson", cap=90, ess=50, seed=1)
    assert "passed the cap of 90" in fit.warnings[0]


def test_a_world_that_was_measured_only_so_far_gets_no_forecast():
    model = dying(
        uniform(0, 1), environment={"rain": {"t": [0, 4], "values": [1, 2], "interpolate": "linear"}}
    )
    fit = lotka.fit(model, DECLINE, error="poisson", ess=50, seed=1)
    assert "rain is known only up to t = 4" in repr(fit)
    assert not len(fit.plot(Figure().subplots()).lines[1].get_xdata())


def test_every_study_takes_the_fitted_model():
    model = fitted_voles().community
    assert model.t_start == 15 and set(lotka.sensitivity(model, replicates=4000, seed=1).indices.index) == {
        "b",
        "c",
        "start_vole",
    }
    found = lotka.viable(model, "vole.mortality", between=(0.01, 0.6), risk=0.2, replicates=400, seed=1)
    assert 0.1 < found.value < 0.4


def test_a_seed_fixes_a_fit_whatever_the_workers_and_the_stops(tmp_path):
    def fit(**options):
        return lotka.fit(voles(**PRIORS), VOLES, ess=300, seed=2, **options)

    def stop(task, _):
        if any((tmp_path / "points").glob("*")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), progress.setting(progress.listener, stop):
        fit(out=tmp_path)
    first = fit(workers=1)
    for other in (fit(workers=3), fit(out=tmp_path), lotka.open(tmp_path)):
        assert (
            repr(other) == repr(first) and other.community == first.community and other.model == first.model
        )
        pd.testing.assert_frame_equal(other.states, first.states)
    with pytest.raises(lotka.ModelError, match="a different experiment"):
        lotka.fit(voles(**PRIORS), VOLES[:-1], ess=300, seed=2, out=tmp_path)
    assert dict(first.posterior.sizes) == {"chain": 1, "draw": len(first.draws)}


@pytest.mark.slow
def test_two_commands_go_from_counts_to_a_risk(tmp_path):
    name = HOSTILE[2].replace("\\", "")
    model = f"size = 1\nparameters.m.uniform = [0, 2]\nspecies.'{name}' = {{count = 40, mortality = 'm'}}"
    (tmp_path / "m.toml").write_text(model)
    DECLINE.rename(columns={"a": name}).to_csv(tmp_path / "counts.csv", index=False)
    words = [
        "fit",
        "m.toml",
        "counts.csv",
        "--error",
        "exact",
        "--ess",
        200,
        "--seed",
        1,
        "--out",
        "fit",
        "--json",
    ]
    shown = json.loads(command(*words, cwd=tmp_path).stdout)
    assert (
        shown["approximate"] is False
        and "lotka fit m.toml counts.csv --error exact" in (tmp_path / "fit/report.html").read_text()
    )
    assert lotka.load(tmp_path / "fit/fitted.toml") == (fit := lotka.open(tmp_path / "fit")).community
    done = command(
        "extinction",
        "fit/fitted.toml",
        "--t-end",
        14,
        "--replicates",
        20_000,
        "--seed",
        1,
        "--json",
        cwd=tmp_path,
    )
    assert json.loads(done.stdout)["probability"] == pytest.approx(
        ((1 - np.exp(-10 * fit.draws["m"])) ** 13).mean(), abs=0.017
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (dying(), {}, "none is uncertain"),
        (dying(draws={"x": [1, 2]}, rate="x"), {}, "a table cannot be a prior"),
        (dying(uniform(0, 1)), {"ess": 3}, "ess"),
        (dying(uniform(0, 1)), {"data": DECLINE.assign(a=[40, 30, 35, 3])}, r"row 3 \(t = 2\)"),
    ],
)
def test_bad_input_is_refused(model, options, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.fit(model, **{"data": DECLINE, "error": "exact", "seed": 1} | options)
