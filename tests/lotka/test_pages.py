"""The report in a browser, and results in a notebook."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import lotka
from tests.helpers import HOSTILE, hostile_model, one


@pytest.mark.slow
def test_the_report_is_self_contained_and_names_stay_text(page, tmp_path):
    result = lotka.compare(
        hostile_model(), sizes=[200, 2000], replicates=30, seed=5, t_end=1, both_engines=True
    )
    page.goto(lotka.report(result, tmp_path / "out").as_uri())
    text = page.inner_text("body")
    assert all(part in text for part in (*HOSTILE, "Verdict: converges", "/dt", "seed=5", "on both engines"))
    assert page.evaluate("[window.ran, document.querySelectorAll('b, script').length]") == [None, 0]
    assert page.evaluate(
        "document.images.length > 5 && [...document.images].every(image => image.naturalWidth > 1000)"
    )
    assert not page.strays and [path.name for path in tmp_path.iterdir()] == ["out"]


def test_names_stay_text_in_the_csv_and_in_figures(tmp_path):
    runs = lotka.simulate(hostile_model(), size=20, replicates=3, seed=1, out=tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv")["population"][0] == "'=1+1.=1+1"
    assert lotka.open(tmp_path).summary["population"][0] == "=1+1.=1+1"
    ax = lotka.simulate({"species": {name: {"count": 1} for name in HOSTILE}}).plot(Figure().subplots())
    ax.figure.savefig(tmp_path / "figure.png")
    assert [text.get_text().replace(r"\$", "$").strip() for text in ax.get_legend().get_texts()] == HOSTILE
    assert "<b>x" not in runs._repr_html_()


@pytest.mark.parametrize(
    "make",
    [
        lambda model: lotka.simulate(model, size=20, replicates=2, seed=1),
        lambda model: lotka.solve(model),
        lambda model: lotka.compare(model, sizes=[20, 40], replicates=2, seed=1),
        lambda model: lotka.extinction(model, size=4, replicates=20, seed=1),
        lambda model: lotka.extinction(model, sizes=[4, 8], replicates=20, seed=1),
        lambda model: lotka.sweep(model, {"size": [20, 40]}, replicates=2, seed=1),
    ],
)
def test_in_a_notebook_results_are_small_tables_and_plots_take_an_ax(make):
    result, ax = make(hostile_model()), Figure().subplots()
    assert result.plot(ax=ax) is ax and ax.lines
    for shown in (result, result.community, lotka.predict("two-prey")):
        assert (
            "<table" in shown._repr_html_()
            and "<b>x" not in shown._repr_html_()
            and len(shown._repr_html_()) < 20_000
        )


@pytest.mark.parametrize("make", [lambda model: lotka.simulate(model, seed=1), lotka.solve])
def test_a_traits_distribution_is_drawn_as_it_moves(make):
    ax = make("trait-logistic").plot(Figure().subplots(), trait="population.growth")
    shares = ax.collections[0].get_array() * 0.5 / 200  # each bin's width
    assert shares.sum(0).data == pytest.approx(1, abs=1e-3)
    assert shares[-10:, 0].sum() < 0.1 < 0.5 < shares[-30:, -1].sum()


@pytest.mark.parametrize("model", [one(count=0), one(initial=1, growth=9), one(count=[1] * 30, mortality=1)])
def test_odd_runs_still_get_a_report(model, tmp_path):
    assert lotka.report(lotka.simulate(model, size=5, replicates=2, seed=1), tmp_path).exists()
