"""Faults that showed only where two features met, each with its right value."""

import numpy as np
import pandas as pd
import pytest

import lotka
from abm import CommunityModel, Organism
from ecology.finite import cap
from ecology.rates.vector_field import VectorField
from ecology.world import steps
from ecology.world.path import Path
from tests.helpers import assert_mean, one, uniform

GOOD, BAD = {"states": [1, 3], "switch": 1}, {"states": [0.2, 1], "switch": 0.5}
FROG = one(count=10, growth="good", mortality="bad", crowding=0.1) | {"size": 1, "t_end": 20}
IN_ORDER = FROG | {"environment": {"good": GOOD, "bad": BAD}}
SWAPPED = FROG | {"environment": {"bad": BAD, "good": GOOD}}


def test_a_model_with_its_variables_swapped_shares_no_cache():
    lotka.solve(SWAPPED, seed=1)
    for model in (IN_ORDER, SWAPPED):
        assert lotka.extinction(model, method="exact").probability == pytest.approx(0.35524, abs=1e-5)


def test_swapped_traits_keep_their_names(either_engine):
    traits = {"low": uniform(0, 1), "high": uniform(10, 11)}
    for given in (traits, dict(reversed(traits.items()))):
        means = either_engine.simulate(one(count=9, traits=given), times=[1], replicates=1).traits["mean"]
        assert means.sel(trait="a.low") < 1 < 10 < means.sel(trait="a.high")


def test_a_folder_resumes_only_for_the_same_order_of_variables(tmp_path):
    options = {"seed": 1, "t_end": 1, "out": tmp_path}
    lotka.simulate(IN_ORDER | {"parameters": {"x": 1, "y": 2}}, **options)
    lotka.simulate(IN_ORDER | {"parameters": {"y": 2, "x": 1}}, **options)
    with pytest.raises(lotka.ModelError, match="another model"):
        lotka.simulate(SWAPPED | {"parameters": {"x": 1, "y": 2}}, **options)


def test_own_is_the_born_for_the_unborn_too(engine):
    counts = engine.simulate(one(count=10, initial_unborn=1, gestation_rate="own"), times=[0.1]).counts
    assert_mean(counts.sel(population="a") - 10, 1 - np.exp(-1), 1 - np.exp(-0.1))


NAMES = """seed mean sd time count density probability population status replicate reached exploded of value
    events end_time threshold restricted_area reached_low self source format""".split()  # noqa: SIM905


@pytest.mark.parametrize("of", [None, "a"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_swept_parameter_may_have_any_name(name, of, tmp_path):
    def swept(name, **options):
        model = one(count=5, mortality=name) | {"parameters": {name: 1}}
        return lotka.sweep(model, {name: [1, 2]}, of=of, size=1, t_end=9, replicates=5, seed=1, **options)

    usual, sweep = swept("rate"), swept(name, out=tmp_path)
    for tables in ((usual.summary, sweep.summary), (usual.to_frame(), lotka.open(tmp_path).to_frame())):
        key = f"parameters.{name}" if name in tables[0] else name
        pd.testing.assert_frame_equal(tables[0].rename(columns={"rate": key}), tables[1], check_dtype=False)
    assert list(sweep.summary[sweep.keys[0]]) == [1, 2] and sweep.keys[0] in sweep._repr_html_()
    ax = sweep.plot(pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert ax.get_xlabel() == sweep.keys[0] and "reached" not in ax.get_ylabel()


class Frail(Organism):
    def step(self):
        self.mortality += 1


def test_a_report_says_that_a_class_may_change_the_rates(tmp_path):
    said, model = "The class Frail may change the rates", one(count=20, growth=0.5)
    runs = lotka.simulate(model, size=1, t_end=3, seed=1, organism=Frail)
    assert said in lotka.report(runs, tmp_path / "class").read_text()
    assert said in lotka.solve(model, size=1, t_end=3).plot(runs.plot()).get_title("right")
    plain = lotka.simulate(model, size=1, t_end=3, seed=1)
    assert "may change the rates" not in lotka.report(plain, tmp_path / "file").read_text()


def rescue(**more):
    mutation = {"probability": 0.01, "to": [[0, 1], [0, 1]]}
    bug = {"types": ["wild", "new"], "count": [20, 0], "growth": [0.5, 2], "mortality": 1}
    return {"species": {"bug": bug | {"mutation": mutation}} | more, "size": 1}


@pytest.mark.parametrize("others", [{}, {"tree": {"count": 3}}])
def test_runs_whose_candidate_never_appears_have_an_outcome_of_their_own(either_engine, others):
    study = either_engine.extinction(rescue(**others), of="bug.new", target=10, t_end=500)
    never = study.outcomes["status"] == "never appeared"
    # A founder's line has no mutant with the chance q, where 1.5 q = 1 + 0.5 × 0.99 q².
    q = min(np.roots([0.495, -1.5, 1]))
    assert_mean(never, q**20, q**30)
    assert (study.never_appeared, study.censored, study.mean) == (never.sum(), 0, np.inf)
    assert study.reached_interval[1] - study.reached_interval[0] < 0.05
    assert "never appeared" in repr(study) and "t_end=" not in repr(study)


def test_a_strain_cannot_appear_once_the_infected_are_gone():
    host = {"types": ["S", "old", "new"], "count": [30, 1, 0], "mortality": [0, 1, 1]}
    moves = [("S", "old", "0.5 * host.old / host"), ("S", "new", "host.new / host"), ("old", "new", 0.1)]
    transitions = [{"from": f"host.{a}", "to": f"host.{b}", "rate": rate} for a, b, rate in moves]
    model = {"species": {"host": host}, "transitions": transitions, "size": 1, "t_end": 99}
    study = lotka.extinction(model, of="host.new", replicates=200, seed=1)
    assert study.censored == 0 < study.never_appeared


@pytest.mark.parametrize(
    "change",
    [
        {"bug.immigration": ["t > 600", 0]},
        {"interventions": [{"t": 600, "population": "bug.wild", "add": 1}]},
    ],
)
def test_a_candidate_that_may_come_later_stays_undecided(change):
    study = lotka.extinction(lotka.load(rescue(), changes=change), of="bug.new", target=10, t_end=500, seed=1)
    assert study.never_appeared == 0 < study.censored


def test_splitting_closes_its_interval_for_those_runs_too():
    study = lotka.extinction(
        rescue(), of="bug.new", target=10, t_end=40, method="splitting", replicates=8000, seed=1
    )
    exact = lotka.extinction(rescue(), of="bug.new", target=10, t_end=40, method="exact").reached
    assert study.reached_interval[0] < exact < study.reached_interval[1] < 2 * exact


def rain(folder, header, rows, **keys):
    (folder / "rain.csv").write_text("\n".join([header, *rows]))
    environment = {"rain": {"table": str(folder / "rain.csv"), **keys}}
    return one(immigration="rain") | {"environment": environment, "t_start": 1920, "t_end": 1922}


MONTHS = pd.date_range("1920-01-01", periods=24, freq="MS")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("year,month", "%Y,%m"),
        ("Month,Year", "%b,%Y"),
        ("year,month,day", "%Y,%B,%d"),
        ("date", "%Y-%m-%d"),
        ("time", "%Y-%m"),
        ("", "%Y-%m-%d %H:%M:%S"),
        ("year,date", "%Y,%Y/%m/%d"),
    ],
)
def test_24_months_cover_two_years(tmp_path, header, form):
    model = rain(tmp_path, f"{header},rain", [f"{date:{form}},{at}" for at, date in enumerate(MONTHS)][::-1])
    assert lotka.solve(model).densities[-1].item() == pytest.approx(sum(range(24)) / 12)
    with pytest.raises(lotka.ModelError, match="from t = 1920 to 1922, and this run"):
        lotka.solve(model, t_end=1922.01)


def test_a_date_is_its_share_of_its_own_year(tmp_path):
    model = rain(tmp_path, "date,rain", ["1920-03-01,1", "1921-03-01,2", "1921-03-02T12:00,3"])
    times = lotka.load(model).to_dict()["environment"]["rain"]["t"]
    assert times == pytest.approx([1920 + 60 / 366, 1921 + 59 / 365, 1921 + 60.5 / 365], abs=1e-9)


@pytest.mark.parametrize(
    ("header", "rows", "said"),
    [
        ("year,month", ["1920,1", "1920,2", "1920,4"], "a month is missing, between 1920-2 and 1920-4"),
        ("year,month", ["1920,1", "1920,13"], "row 3.*is not a date"),
        ("year,month", ["1920,1", "1920,1"], "1920-1 is in row 2 too"),
        ("date", ["01/02/1920", "01/03/1920"], "must be written as 1990-12-31"),
    ],
)
def test_a_doubtful_date_is_refused(tmp_path, header, rows, said):
    with pytest.raises(lotka.ModelError, match=said):
        lotka.load(rain(tmp_path, f"{header},rain", [f"{row},1" for row in rows]))


def test_a_line_between_rows_ends_at_the_last(tmp_path):
    with pytest.raises(lotka.ModelError, match="from t = 1920 to 1921,"):
        lotka.solve(rain(tmp_path, "year,rain", ["1920,1", "1921,2"], interpolate="linear"))


def test_the_ode_is_not_followed_for_runs_that_stay_small(engine, monkeypatch):
    monkeypatch.setattr(cap, "_most_individuals", lambda *_: pytest.fail("it looked ahead"))
    assert engine.simulate("seasons", size=100, t_end=1, replicates=2).cap == 100_000
    CommunityModel("seasons", size=100, rng=1).step()


@pytest.mark.parametrize("growth", [3, uniform(2.5, 3.5)])
def test_runs_are_the_same_whenever_the_cap_is_worked_out(engine, growth, monkeypatch):
    monkeypatch.setattr(cap, "LEAST", 100)
    model, options = one(count=1, growth=growth, mortality=1, crowding=0.004), {"t_end": 4, "replicates": 9}
    late = engine.simulate(model, **options)
    assert late.exploded == 0 and 100 < late.counts.max() < late.cap
    assert late.counts.equals(engine.simulate(model, cap=late.cap, **options).counts)


def test_each_of_many_harvests_costs_few_comparisons(monkeypatch):
    harvests = [{"t": at % 7 / 10, "every": 0.3, "population": "a", "cull": 0.1} for at in range(1000)]
    model, calls, time_of = one(count=1) | {"interventions": harvests}, [], steps._time_of
    monkeypatch.setattr(steps, "_time_of", lambda *arguments: calls.append(0) or time_of(*arguments))
    made = [(change.t, at) for change in Path(lotka.load(model)).until(1) for at in change.interventions]
    tenths = sorted((tenth, at) for at in range(1000) for tenth in range(at % 7, 11, 3))
    assert made == [(tenth / 10, at) for tenth, at in tenths] and len(calls) < 40 * len(made)


def test_many_traits_need_no_grid_of_their_corners(monkeypatch, tmp_path):
    widths, build = [], VectorField.__init__
    monkeypatch.setattr(
        VectorField, "__init__", lambda self, *a, **k: build(self, *a, **k) or widths.append(self.width)
    )
    traits = {f"x{at}": uniform(0, 1) for at in range(20)}
    model = one(count=100, growth="x0", gestation_rate=2, traits=traits)
    runs = lotka.simulate(model, size=1, t_end=1, seed=1)
    assert runs.counts[0, 0].values.tolist() == [100, 25]
    with pytest.warns(UserWarning, match="the ODE is left out"):
        lotka.report(runs, tmp_path)
    with pytest.raises(lotka.ModelError, match="so many continuous traits"):
        lotka.solve(model)
    assert max(widths) < 100
