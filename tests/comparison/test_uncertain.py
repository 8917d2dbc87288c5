"""Uncertain parameters: their draws, on every engine and in every kind of study."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lotka
from abm import CommunityModel
from abm.compiled import network
from ecology.files import resolve
from tests.helpers import assert_mean, command, one, uniform

FOUNDERS = one(count=30, growth="b", mortality="d") | {
    "size": 1,
    "t_end": 20,
    "parameters": {"b": uniform(0.8, 1.4), "d": {"lognormal": [1, 0.1]}},
}
RISK, AT_MEDIANS = 0.2452, 0.03751  # by Kendall's formula and quadrature

LAWS = [
    ({"normal": [3, 0.5]}, stats.norm(3, 0.5)),
    ({"uniform": [5, 15]}, stats.uniform(5, 10)),
    ({"lognormal": [200, 0.5]}, stats.lognorm(0.5, scale=200)),
    ({"beta": [0.9, 0.03]}, stats.beta(89.1, 9.9)),
    ({"beta": [0.2, 0.35]}, stats.beta(0.2 * (0.16 / 0.35**2 - 1), 0.8 * (0.16 / 0.35**2 - 1))),
    ({"loguniform": [0.001, 1]}, stats.loguniform(0.001, 1)),
    ({"normal": [1, 0.5], "between": [0, np.inf]}, stats.truncnorm(-2, np.inf, 1, 0.5)),
    ({"loguniform": [0.001, 1], "between": [0.01, 0.1]}, stats.loguniform(0.01, 0.1)),
]


def with_parameters(model, **parameters):
    return model | {"parameters": parameters, "size": 1}


@pytest.mark.parametrize(("law", "expected"), LAWS)
def test_a_parameter_and_a_variable_are_drawn_as_stated(law, expected):
    model = with_parameters(one(count=1), p=law) | {"environment": {"v": law | {"every": 1}}}
    runs = lotka.simulate(model, times=[3], replicates=20_000, seed=1)
    for sample in (runs.parameters["p"], runs.environment.to_numpy().ravel()):
        assert (
            stats.kstest(sample, expected.cdf).pvalue
            > 1e-3
            > stats.kstest(sample * 1.15, expected.cdf).pvalue
        )
    assert lotka.solve(model, times=[3], seed=1, replicate=7).environment.item() == pytest.approx(
        runs.environment[7].item()
    )


@pytest.mark.slow
def test_the_risk_is_averaged_over_the_draws(engine):
    study = engine.extinction(FOUNDERS, target=100, replicates=engine.replicates // 6)
    lost = study.outcomes["status"] == "extinct"
    assert_mean(lost, RISK - 0.002, AT_MEDIANS)  # a few that reach the target would have been lost later
    assert study.parameters["b"][lost].mean() < 1 < study.parameters["b"][~lost].mean()
    assert "averaged over the uncertain parameters 'b', 'd'" in repr(study)


def test_the_seed_and_the_number_fix_a_draw(either_engine):
    options = {"seed": 5, "times": [0.1]}
    drawn = lotka.simulate(FOUNDERS, replicates=9, **options).parameters
    other = FOUNDERS | {"parameters": {"c": uniform(0, 1), **dict(reversed(FOUNDERS["parameters"].items()))}}
    again = either_engine.simulate(other, size=7, first_replicate=4, replicates=2, **options).parameters
    assert again[["b", "d"]].equals(drawn.loc[4:5]) and drawn["b"].nunique() == 9
    assert CommunityModel(FOUNDERS, rng=5).parameters == drawn.loc[0].to_dict()
    assert CommunityModel(FOUNDERS, rng=np.random.default_rng(1)).parameters != drawn.loc[0].to_dict()


CULL = {"t": 0.5, "population": "a", "cull": 0.5}
# Each with its expected count at t = 1, given p.
PLACES = {
    "a rate": (one(count=50, mortality="p"), lambda p: 50 * np.exp(-p)),
    "part of a rate": (
        one(count=50, mortality="exp(p - 1) * (a > 0)"),
        lambda p: 50 * np.exp(-np.exp(p - 1)),
    ),
    "a count": (one(count="50 * p", mortality=0.1), lambda p: np.floor(50 * p + 0.5) * np.exp(-0.1)),
    "a density": (one(initial="50 * p", mortality=0.1), lambda p: np.floor(50 * p + 0.5) * np.exp(-0.1)),
    "a cull": (one(count=50) | {"interventions": [CULL | {"cull": "p"}]}, lambda p: 50 * (1 - p)),
    "an addition": (
        one(count=0, mortality=1) | {"interventions": [{"t": 0.5, "population": "a", "add": "50 * p"}]},
        lambda p: np.floor(50 * p + 0.5) * np.exp(-0.5),
    ),
    "a time": (
        one(count=50) | {"interventions": [CULL | {"t": "2 * p"}]},
        lambda p: np.where(p < 0.5, 25, 50),
    ),
    "a catastrophe": (
        one(count=50) | {"interventions": [{"rate": "3 * p", "population": "a", "cull": 0.5}]},
        lambda p: 50 * np.exp(-1.5 * p),
    ),
    "the weather": (
        one(immigration="exp(v)") | {"environment": {"v": {"every": 0.25, "normal": ["4 * p", "p / 2"]}}},
        lambda p: np.exp(4 * p + p * p / 8),
    ),
    "a switch": (
        one(immigration="v")
        | {"environment": {"v": {"states": [0, 50], "switch": [[0, "p"], ["1 - p", 0]]}}},
        lambda p: 50 * p,
    ),
    "a litter": (
        one(count=20, growth=0.3, litter={1: "p", 3: "1 - p"}),
        lambda p: 20 * np.exp(0.3 * (3 - 2 * p)),
    ),
    "an interaction": (
        {
            "species": {"a": {"count": 50}, "b": {"count": 1}},
            "interactions": [{"on": "a", "by": "b", "rate": "p - 0.5"}],
        },
        lambda p: 50 * np.exp(p - 0.5),
    ),
    "continuous traits": (
        one(count=50, mortality="p * x", traits={"x": uniform(0, 2)}),
        lambda p: 50 * (1 - np.exp(-2 * p)) / (2 * p),
    ),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.slow
def test_a_parameter_serves_wherever_a_constant_does(engine, place):
    model, expected = PLACES[place]
    model = with_parameters(model, p=uniform(0.05, 0.95))
    runs = engine.simulate(model, times=[1], replicates=200)
    counts, p = runs.counts.sel(population="a").to_numpy().ravel(), runs.parameters["p"].to_numpy()
    assert_mean(
        (counts - expected(p)) * np.sign(p - 0.5),
        0,
        np.mean((expected(0.5) - expected(p)) * np.sign(p - 0.5)),
    )
    assert engine.simulate(model, times=[1], replicates=1, first_replicate=3).counts[0].equals(runs.counts[3])


def test_a_large_run_lies_on_the_ode_of_its_own_draw(tmp_path):
    model = lotka.load("logistic-prey", changes={"parameters": {"r": uniform(0.5, 2)}, "prey.growth": "r"})
    runs = lotka.simulate(model, size=1e7, t_end=3, replicates=3, seed=1)
    errors = [
        abs(runs.densities[2] - lotka.solve(model, t_end=3, seed=1, replicate=at).densities).max()
        for at in (2, 1)
    ]
    assert errors[0] < 0.01 < errors[1]
    assert lotka.compare(model, sizes=[100, 1000, 10_000], t_end=2, seed=1).verdict == "converges"
    lotka.report(runs, tmp_path)
    assert lotka.open(tmp_path).parameters.equals(runs.parameters)


@pytest.mark.parametrize("threshold", [None, 2, "50%"])
@pytest.mark.slow
def test_a_start_that_is_lost_already_counts_as_a_loss(either_engine, threshold):
    model = with_parameters(one(count="n"), n=uniform(0, 10))
    study = either_engine.extinction(model, threshold=threshold, t_end=1, replicates=200)
    is_lost = study.parameters["n"] < (2.5 if threshold == 2 else 0.5)
    assert is_lost.any() and (is_lost == (study.outcomes["status"] == "extinct")).all()
    exact = lotka.extinction(model, threshold=threshold, t_end=1, method="exact", replicates=64, seed=1)
    assert (
        exact.probability_interval[0]
        < (0.25 if threshold == 2 else 0.05) + 1e-9
        < exact.probability_interval[1] + 2e-9
    )


@pytest.mark.slow
def test_the_exact_method_and_splitting_average_too():
    model = with_parameters(one(count=3, mortality="d"), d=uniform(0.1, 1))
    d = np.linspace(0.1, 1, 10_001)
    expected, at_median = ((1 - np.exp(-d)) ** 3).mean(), (1 - np.exp(-0.55)) ** 3
    for method in ("exact", "splitting"):
        low, high = lotka.extinction(model, t_end=1, method=method, seed=1).probability_interval
        assert at_median < low < expected < high


def test_viable_and_sweep_average_over_the_others():
    model = with_parameters(one(count=1, mortality="d * k"), d=uniform(0, 2), k=1)
    risk = lambda k: 1 - (1 - np.exp(-2 * k)) / (2 * k)  # noqa: E731
    found = lotka.viable(model, "k", between=[0.1, 3], risk=risk(1), t_end=1, seed=1)
    assert found.interval[0] < 1 < found.interval[1] < 1.2 and "averaged" in repr(found)
    for options in ({"replicates": 4000}, {"method": "exact", "replicates": 64}):
        table = lotka.sweep(model, {"k": [1, 2]}, of="a", t_end=1, seed=1, **options).summary
        assert table["probability"].to_numpy() == pytest.approx(risk(table["k"]), abs=0.03)


def test_changes_fix_a_parameter_or_free_it():
    fixed = lotka.load(FOUNDERS, changes={"b": 1.1, "d": 1})
    assert lotka.simulate(fixed, t_end=1, seed=1).parameters.empty
    assert list(lotka.simulate(lotka.load(fixed, changes={"d": uniform(1, 2)}), t_end=1).parameters) == ["d"]
    assert lotka.predict(FOUNDERS).notes[0].startswith("This is for the medians")


@pytest.mark.parametrize(
    ("model", "law", "said"),
    [
        (one(count=1, mortality="p"), {"normal": [1, 0.5]}, r"mortality = 'p': got -.*p = -.*`between`"),
        (
            one(count=1, mortality="p * a"),
            {"normal": [1, 0.5]},
            r"negative in 2\.\d+% of the draws.*`between`",
        ),
        (one(count="p"), {"normal": [5, 5]}, "count.*`between`"),
        (
            one(count=1, traits={"x": uniform(0, "p")}),
            uniform(1, 2),
            "the same in every run, and p is uncertain",
        ),
        (one(count=1), {"normal": [1, -1]}, r"p.normal: got \[1, -1\], but it must be \[mean, sd\]"),
        (one(count=1), {"beta": [0.9, 0.4]}, "p.beta.*an sd above 0 and below"),
        (one(count=1), {"gamma": [1, 1]}, "unknown distribution 'gamma'"),
        (one(count=1), {"normal": [0, 1], "between": [50, 60]}, "p.between: this leaves 0 of"),
        (one(count=1), {"normal": [0, 1], "uniform": [0, 1]}, "exactly one of"),
    ],
)
def test_a_bad_distribution_is_refused_on_loading(model, law, said):
    with pytest.raises(lotka.ModelError, match=said):
        lotka.load(with_parameters(model, p=law))


@pytest.mark.parametrize("rate", ["p", "p * a"])
def test_a_rare_invalid_draw_is_named(either_engine, rate):
    model = with_parameters(one(count=1, mortality=rate), p={"normal": [1, 0.27]})
    p = lotka.load(model).uncertainty.draw(1, np.arange(100_000))[:, 0]
    first = int(np.argmax(p < 0))
    with pytest.raises(
        lotka.ModelError, match=f"mortality.*replicate {first}, which drew p = {p[first]:.6g}"
    ):
        either_engine.simulate(model, t_end=1, first_replicate=first - 2, replicates=5)


POSTERIOR = pd.DataFrame({"chain": [1, 1, 2], "lp__": -3.5, "b": [0.5, 1.25, 2.0], "d_1": [0.25, 1.5, 3.0]})
SAVED = {
    "pandas": POSTERIOR.to_csv(),
    "Stan": "# model = x\n"
    + POSTERIOR.to_csv(index=False).replace("d_1\n", "d.1\n# Adaptation terminated\n")
    + "#\n",
    "JAGS": '"","b","d[1]","deviance"\n"1",0.5,0.25,NA\n"2",1.25,1.5,3\n"3",2,3,4\n',
    "two chains": "b,d_1\n0.5,0.25\nb,d_1\n1.25,1.5\n2,3\n",
    "a spreadsheet": "My draws;;\r\n;;\r\nnote;b;d_1\r\nok;0,5;0,25\r\n;1,25;1,5\r\n;2;3\r\n",
    "write.table": '"b" "d_1"\n"1" 0.5 0.25\n"2" 1.25 1.5\n"3" 2 3\n',
}


@pytest.mark.parametrize("form", [*SAVED, "a DataFrame"])
def test_a_table_is_drawn_row_by_row(form, tmp_path):
    (tmp_path / "draws.csv").write_text(SAVED.get(form, ""))
    model = one(count=1, growth="b", mortality="d_1") | {
        "draws": tmp_path / "draws.csv" if form in SAVED else POSTERIOR
    }
    runs = lotka.simulate(model, times=[0.01], replicates=900, seed=1, out=tmp_path / "runs")
    (tmp_path / "draws.csv").unlink()
    rows = lotka.open(tmp_path / "runs").parameters.value_counts().sort_index()
    assert rows.index.tolist() == [(0.5, 0.25), (1.25, 1.5), (2, 3)] and rows.min() > 240
    assert list(lotka.simulate(lotka.load(runs.community, changes={"b": 1}), t_end=0.1).parameters) == ["d_1"]
    assert not lotka.load(runs.community, changes={"b": 1, "d_1": 1}).uncertainty


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("b\n1\nNA\n", "row 3, column b: got 'NA'"),
        ("b\n1\n#DIV/0!\n", "row 3, column b: got '#DIV/0!'"),
        ("b,c\n1,1\n,1\n", "row 3, column b: the cell is empty"),
        ("b\n1\n-2\n1\n", "got -2.0.*the draw b = -2"),
        ("b\n1\n-2\n", "at the medians: got -0.5"),
        ("c\n1\n", "no formula names any of its columns"),
        ("b,b\n1,2\n", "occurs twice"),
        ("b\n", "a row per draw"),
    ],
)
def test_a_bad_table_is_refused(text, said, tmp_path):
    (tmp_path / "draws.csv").write_text(text)
    with pytest.raises(lotka.ModelError, match=said):
        lotka.load(one(count=1, mortality="b") | {"draws": tmp_path / "draws.csv"})


@pytest.mark.parametrize("options", [{"of": "any", "t_end": 1000}, {"t_end": 30, "samples": 3}])
def test_a_sweep_shares_one_process_and_each_seed_repeats_its_point(options, monkeypatch):
    readings, read = [], resolve.resolve
    monkeypatch.setattr("ecology.loading.resolve", lambda *arguments: readings.append(0) or read(*arguments))
    values, options = np.linspace(0, 1.5, 60), options | {"size": 10, "replicates": 8}
    table = lotka.sweep("classic", {"predator.mortality": values}, seed=1, workers=1, **options).summary
    assert len(readings) < 10
    for _, row in table.iloc[[0, 7, -1]].iterrows():
        point = lotka.load("classic", changes={"predator.mortality": row["predator.mortality"]})
        alone = (lotka.extinction if "of" in options else lotka.simulate)(
            point, seed=int(row["seed"]), **options
        )
        last = (
            alone.summary
            if "of" in options
            else alone.summary[alone.summary["population"] == row["population"]]
        )
        for name, value in last.iloc[-1].items():
            assert row[name] == pytest.approx(value, nan_ok=True), name


def test_a_history_is_the_same_alone_and_among_many(monkeypatch):
    monkeypatch.setattr(network, "TUNING", network.TUNING._replace(lanes_cost=1e9))
    for model in ("classic", "holling-iii", "two-sexes", "stages", FOUNDERS):
        options = {"size": 30, "t_end": 5, "seed": 1, "workers": 1}
        many, alone = (lotka.simulate(model, replicates=count, **options) for count in (100, 1))
        assert many.counts[:1].equals(alone.counts) and many.extinction_times[:1].equals(
            alone.extinction_times
        )


@pytest.mark.slow
def test_the_commands_take_a_distribution(tmp_path):
    law = "share={uniform=[0.1,0.3]}"
    assert "0.105" in command("show", "harvest", "--set", law).stdout
    done = command(
        "sensitivity", "harvest", "--set", law, "--size", 10, "--replicates", 3000, "--out", tmp_path
    )
    assert "averaged over the uncertain parameters" in done.stdout, done.stderr
    assert (tmp_path / "figures" / "risk-1.png").exists() and list(lotka.open(tmp_path).indices.index) == [
        "share"
    ]
