"""Sobol's indices of a risk, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import lotka
from benchmarks.sensitivity import DYING, true_values
from tests.comparison.test_uncertain import AT_MEDIANS, FOUNDERS, RISK
from tests.helpers import SIGMAS, one, uniform


def holds(result, first, total):
    table = result.indices
    truths = {"first": np.array(first), "total": np.array(total)}
    return all(
        ((table[f"{name}_low"] <= x) & (x <= table[f"{name}_high"])).all() for name, x in truths.items()
    )


def test_the_founders_risk_its_range_and_its_indices():
    result = lotka.sensitivity(FOUNDERS, target=300, seed=1)  # almost none that gets there is lost in time
    assert result.risk == pytest.approx(RISK, abs=0.004) and result.at_medians == pytest.approx(
        AT_MEDIANS, abs=0.012
    )
    assert result.risk_range == pytest.approx((0, 0.972), abs=0.015)
    errors = (
        result.indices[["first_high", "total_high"]].to_numpy() - result.indices[["first", "total"]]
    ) / 2.13
    assert (
        abs(result.indices[["first", "total"]] - np.array([[0.623, 0.778], [0.222, 0.377]])) < 4 * errors
    ).all(axis=None)
    assert not holds(result, [0.5, 0.35], [0.65, 0.5])


@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"engine": "mesa", "workers": 1}, {"replicates": 4000}]
)
@pytest.mark.slow
def test_every_method_finds_the_indices(options):
    result, (risk, first, total) = lotka.sensitivity(DYING, seed=1, **options), true_values()
    assert abs(result.risk - risk) < np.ptp(result.risk_interval) < 0.1
    for name, truth in (("first", first), ("total", total)):
        width = result.indices[f"{name}_high"] - result.indices[f"{name}_low"]
        assert (abs(result.indices[name] - truth) < width).all() and width.max() < 0.9


def test_the_runs_own_noise_is_no_part_of_the_range():
    model = one(count=1, mortality="d + 0 * idle") | {"size": 1, "t_end": 1}
    result = lotka.sensitivity(
        model | {"parameters": {"d": uniform(0.5, 0.9), "idle": uniform(0, 1)}}, seed=1
    )
    assert result.risk_range == pytest.approx(1 - np.exp([-0.51, -0.89]), abs=0.03)
    assert np.ptp(np.quantile(result.table["risk"], [0.025, 0.975])) > 1.4 * np.ptp(result.risk_range)
    assert result.indices["total"].to_numpy() == pytest.approx([1, 0], abs=0.2)


def test_a_risk_that_does_not_vary_has_no_indices():
    result = lotka.sensitivity(
        one(count=1, growth="b") | {"parameters": {"b": uniform(0, 1)}}, t_end=1, seed=1
    )
    assert result.indices.isna().all(axis=None) and "cannot be ranked" in repr(result)
    assert result.risk == 0 < result.risk_interval[1] < 1e-4
    result.plot()


def test_correlated_parameters_have_a_first_index_and_no_total():
    """The risk is nearly linear in x, and y has a correlation of 0.6 with it."""
    x, noise = np.random.default_rng(1).normal(size=(2, 20_000))
    draws = pd.DataFrame({"x": x, "y": 0.6 * x + 0.8 * noise})
    model = one(count=1, mortality="0.7 * exp(0.3 * x) + 0 * y") | {"draws": draws, "size": 1, "t_end": 1}
    indices = lotka.sensitivity(model, seed=1, replicates=400_000).indices
    assert indices["first"].to_numpy() == pytest.approx([1, 0.36], abs=0.12) and indices["total"].isna().all()


def test_spread_makes_each_plain_number_uncertain():
    model = one(count=1, mortality="risk * k * fixed") | {"parameters": {"risk": 2, "k": 0.5, "fixed": "1"}}
    result = lotka.sensitivity(model, spread=0.1, size=1, t_end=1, method="exact", replicates=128, seed=1)
    assert list(result.table) == ["parameters.risk", "k", "risk"] and 0.45 < result.table["k"].min() < 0.46
    assert result.at_medians == pytest.approx(1 - np.exp(-1))
    assert [ax.get_xlabel() for ax in result.plot().figure.figure.axes].count("risk") == 1
    pyplot.close("all")
    with pytest.raises(lotka.ModelError, match="none is uncertain"):
        lotka.sensitivity(model)


@pytest.mark.parametrize("options", [{"replicates": 20_000}, {"method": "exact", "replicates": 128}])
@pytest.mark.slow
def test_it_resumes_from_its_folder_with_any_workers(options, tmp_path):
    whole = lotka.sensitivity(DYING, seed=1, workers=1, **options)
    lotka.sensitivity(DYING, seed=1, out=tmp_path, **options)
    min(tmp_path.glob("*/part-*")).unlink()
    (tmp_path / "table.parquet").unlink()
    lotka.sensitivity(DYING, out=tmp_path, **options)
    opened = lotka.open(tmp_path)
    assert (
        opened.table.equals(whole.table)
        and opened.indices.equals(whole.indices)
        and repr(opened) == repr(whole)
    )


def test_a_row_that_is_drawn_again_gives_no_influence_to_an_idle_parameter():
    draws = dict(zip("xy", np.random.default_rng(1).normal(size=(2, 300)), strict=True))
    model = one(count=1, mortality="0.7 * exp(x) + 0 * y") | {"draws": draws, "size": 1, "t_end": 1}
    first = lotka.sensitivity(model, seed=1).indices["first"]
    assert first["x"] > 0.9 and first["y"] < SIGMAS / np.sqrt(300)
