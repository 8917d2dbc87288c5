"""The report and the live page in a browser, and results in a notebook."""

import socket
import subprocess
import time

import pandas as pd
import psutil
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect

import lotka
from tests.helpers import COMMAND, ENVIRONMENT, HOSTILE, hostile_model, one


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
    shares = ax.collections[0].get_array()
    assert shares[-1, 0] < 0.1 < 0.5 < shares[-3:, -1].sum()


@pytest.mark.parametrize("model", [one(count=0), one(initial=1, growth=9), one(count=[1] * 30, mortality=1)])
def test_odd_runs_still_get_a_report(model, tmp_path):
    assert lotka.report(lotka.simulate(model, size=5, replicates=2, seed=1), tmp_path).exists()


@pytest.fixture
def address(tmp_path):
    (tmp_path / "m.toml").write_text(
        'name = "<b>x</b>"\nsize = 20\n[species.doomed]\ncount = 3\nmortality = 50\n'
    )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with subprocess.Popen(
        [*COMMAND, "app", "m.toml", "--port", str(port), "--no-browser"], env=ENVIRONMENT, cwd=tmp_path
    ) as server:
        try:
            while not (
                open_ports := [
                    c.laddr for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"
                ]
            ):
                assert server.poll() is None
                time.sleep(0.2)
            assert open_ports == [("127.0.0.1", port)]
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


def test_the_live_page(page, address):
    def sees(text):
        expect(page.get_by_text(text).first).to_be_visible(timeout=30_000)

    def press(label):
        page.get_by_role("button", name=label, exact=True).click()

    page.goto(address)
    sees("<b>x</b>")
    press("Step")
    sees("doomed was lost at t =")
    page.locator(".v-select").first.click()
    page.get_by_role("option", name="ackleh-open").click()
    sees("t = 0, size 400, 800 agents")
    press("Step")
    sees("t = 0.2,")
    assert page.locator("img.widget-image").count() == 3
    page.locator(".v-input", has_text="size").get_by_role("slider").press("Home")
    press("Reset")
    sees("t = 0, size 8,")
    press("▶")
    expect(page.get_by_text("t = 0, size")).to_have_count(0, timeout=30_000)
    assert not page.strays


def test_the_sliders_rebuild_the_model_and_an_explosion_is_announced(monkeypatch):
    from lotka._app import live

    monkeypatch.setattr(live, "_CAP", 500)
    moved = {"size": 20, "prey.growth": 3, "prey.mutation": 0.1, "stoat.mortality": 500}
    assert moved.keys() == live.sliders(lotka.load("two-prey")).keys()
    model = live.LiveModel(lotka.load("two-prey"), moved)
    prey = model.community.to_dict()["species"]["prey"]
    assert prey["growth"] == pytest.approx([2.7, 3]) and prey["mutation"] == {"probability": 0.1}
    while model.running:
        model.step()
    assert [line.split(" at ")[0] for line in model.news()] == ["stoat was lost", "The community exploded"]
