"""Thresholds, targets and sums in studies, runs, sweeps, folders and commands."""

import json
import math
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import abm
import lotka
from lotka._cli.commands import cli
from tests.helpers import assert_mean, one, pair

GAMBLER = one(count=5, growth=1.2, mortality=1)
LEVELS = {"threshold": 2, "target": 12}
WINS = (1 - 1.2**-3) / (1 - 1.2**-10)
QUICK = {"size": 1, "seed": 1, "workers": 1}


def times(study):
    return study.outcomes["time"]


def test_twenty_mortals_fall_to_nine(either_engine):
    study = either_engine.extinction(one(count=20, mortality=1), threshold=9, replicates=400)
    assert_mean(times(study), 0.768771, 0.768771 + 1 / 9 + 1 / 8)
    assert set(study.counts_at_loss["a"]) == {9}
    assert math.isnan(study.reached) and "target" not in repr(study) and "reached" not in study.summary


def test_a_logistic_population_falls_to_twenty():
    model = one(count=50, growth=2, mortality=1, crowding=1 / 50)
    study = lotka.extinction(model, threshold=20, t_end=1e4, replicates=1500, **QUICK)
    assert_mean(times(study), 128.91091, 165)
    assert_mean(times(study) <= 100, 0.538442, 0.43)


def test_ten_animals_establish_despite_an_allee_effect(either_engine):
    model = one(count=10, growth="3 * a / (20 + a)", mortality="0.75 + a / 40")
    runs = 250 if either_engine.name == "mesa" else 10_000
    study = either_engine.extinction(model, target=60, t_end=1e3, replicates=runs)
    assert_mean(study.outcomes["status"] == "reached", 0.364969, 1 - 0.364969)
    assert_mean(times(study), 6.486427, 3.5)
    assert study.reached + study.probability == pytest.approx(1) and study.censored == 0
    assert study.mean == pytest.approx(times(study).mean()) and study.survival["survival"].iloc[-1] == 0
    assert study.quantiles["time"][0.5] == np.quantile(times(study), 0.5, method="inverted_cdf")
    assert "mean time of either end" in repr(study)


def test_a_moran_mutant_takes_over():
    model = one(count=1, growth="1.01 * (1 - a / 2000)", mortality="1 - a / 2000")
    study = lotka.extinction(model, target=2000, t_end=1e5, replicates=8000, **QUICK)
    assert_mean(study.outcomes["status"] == "reached", 0.00990099, 1 / 2000)


def test_the_risk_at_the_least_viable_size():
    model = one(count=27, growth=2, mortality=1, crowding=1 / 27)
    study = lotka.extinction(model, t_end=100, replicates=6000, **QUICK)
    assert_mean(study.outcomes["status"] == "extinct", 0.040902, 0.07)


def test_a_founder_establishes_in_a_good_season(either_engine):
    """Kendall's formula. A line that has reached 100 outlasts the bad season almost surely."""
    model = one(count=1, growth="1.5 * (1 + 0.8 * sin(2 * pi * t / 10))", mortality=1)
    runs = 100 if either_engine.name == "mesa" else 2000
    study = either_engine.extinction(model, target=100, t_end=500, replicates=runs)
    assert_mean(study.outcomes["status"] == "reached", 1 - 0.506871, 1 - 0.939732)


def test_a_threshold_in_a_changing_world(either_engine):
    """Each of 20 outlives a season and a cull on its own, so the number left is binomial."""
    model = one(count=20, mortality="0.5 * (1 + sin(t))")
    model["interventions"] = [{"t": 0.5, "population": "a", "cull": 0.3}]
    study = either_engine.extinction(model, threshold="40%", t_end=1, replicates=600)
    alive = 0.7 * math.exp(-0.5 * (2 - math.cos(1)))
    assert_mean(study.outcomes["status"] == "extinct", *stats.binom.cdf([8, 7], 20, alive))


def test_a_catastrophe_crosses_a_threshold(either_engine):
    model = one(count=10) | {"interventions": [{"rate": 2, "population": "a", "set_count": 3}]}
    study = either_engine.extinction(model, threshold=5, t_end=100, replicates=300)
    assert_mean(times(study), 0.5, 1)
    assert set(study.counts_at_loss["a"]) == {3}


def test_the_unborn_count_toward_a_target(either_engine):
    model = one(count=3, growth=1, gestation_rate=1e-9, initial_unborn=0)
    runs = either_engine.simulate(model, until="a", target=7, samples=2, replicates=5)
    assert set(runs.events) == {4} and runs.reached == 5


def test_reached_allows_for_the_undecided():
    study = lotka.extinction(GAMBLER, t_end=1, replicates=500, **LEVELS, **QUICK)
    reached = (study.outcomes["status"] == "reached").sum()
    assert study.censored == (study.outcomes["status"] == "finished").sum() > 0
    assert study.reached == reached / 500 < WINS < study.reached_interval[1]
    assert math.isnan(study.mean) and study.survival["survival"].iloc[-1] == pytest.approx(
        study.censored / 500
    )


def test_a_replay_is_the_run_that_the_study_saw(either_engine, tmp_path):
    options = {"of": "prey+predator", "threshold": "50%", "target": 30, "t_end": 2, "replicates": 40}
    either_engine.extinction(pair(10, 10, b=0.1, d=0.1), **options).save(tmp_path)
    study = lotka.open(tmp_path)
    assert set(study.outcomes["status"]) == {"extinct", "reached", "finished"}
    for _, seen in study.outcomes.groupby("status").head(1).iterrows():
        run, left = study.replay(seen["replicate"], samples=3), study.counts_at_loss.loc[seen["replicate"]]
        assert (run.status.item(), run.events.item()) == (seen["status"], seen["events"])
        if seen["status"] == "extinct":
            assert list(left) == list(run.counts[0, -1]) and left.sum() == 10
            assert run.extinction_times["prey+predator"].item() == seen["time"]
        else:
            assert left.isna().all()


def test_a_folder_keeps_the_levels_and_refuses_others(tmp_path):
    options = {"replicates": 50, "t_end": 100, **LEVELS, **QUICK}
    for function, more in ((lotka.extinction, {}), (lotka.simulate, {"until": "a", "samples": 3})):
        folder = tmp_path / function.__name__
        made = function(GAMBLER, out=folder, **options, **more)
        again = function(GAMBLER, out=folder, **options, **more)
        assert again.reached == made.reached > 0 and repr(again) == repr(made)
        pd.testing.assert_frame_equal(again.summary, made.summary)
        for name in LEVELS:
            with pytest.raises(lotka.ModelError, match=f"its {name} is"):
                function(GAMBLER, out=folder, **options | {name: None}, **more)


def test_a_percentage_follows_each_point_of_a_sweep():
    model, vary = one(count=10, mortality=1), {"a.count": [10, 20]}
    table = lotka.sweep(model, vary, of="a", threshold="50%", replicates=4000, **QUICK).summary
    for (_, row), start in zip(table.iterrows(), vary["a.count"], strict=True):
        expected = sum(1 / count for count in range(start // 2 + 1, start + 1))
        assert abs(row["mean"] - expected) < 2.3 * (row["mean_high"] - row["mean"]) < 1 / start


def test_a_sweep_reports_the_target():
    options = {"replicates": 200, "t_end": 100, **LEVELS, **QUICK}
    study = lotka.sweep(GAMBLER, {"a.growth": [1.2]}, of="a", **options).summary.iloc[0]
    runs = lotka.sweep(GAMBLER, {"a.growth": [1.2]}, until="a", samples=2, **options).summary.iloc[0]
    assert runs["reached"] / 200 == study["reached"] == pytest.approx(WINS, abs=0.16)


def test_a_mesa_model_stops_at_its_levels():
    for keys, level, end in (
        ({"growth": 1}, {"target": 9}, ("reached", 9)),
        ({"mortality": 1}, {"threshold": "50%"}, ("extinct", 2)),
    ):
        model = abm.CommunityModel(one(count=5, **keys), size=1, rng=1, until="a", **level)
        model.run_model()
        assert (model.status, model.counts["a"]) == end


def test_the_recorded_command_repeats_the_levels(tmp_path):
    words = "extinction classic --size 10 --of prey+predator --threshold 50% --target 40 --replicates 20"
    done = CliRunner().invoke(cli, [*shlex.split(words), "--json", "--out", str(tmp_path)])
    found, page = json.loads(done.stdout), (tmp_path / "report.html").read_text()
    assert (found["threshold"], found["target"]) == ("50%", 40)
    assert found["reached"] + found["probability"] == pytest.approx(1)
    assert "--of prey+predator --threshold 50% --target 40" in page and "target first" in page
