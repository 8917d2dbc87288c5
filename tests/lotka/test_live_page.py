"""The live page in a browser. Neither the browser nor the server may reach beyond 127.0.0.1."""

import os
import re
import select
import socket
import subprocess
import sys
import time

import psutil
import pytest
from playwright.sync_api import expect

import lotka
from tests.helpers import ENVIRONMENT, one

# Refuses each look-up of another host and each packet to one, and writes it in a file.
GUARD = """
import sys
def guard(event, args):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        host = args[1][0] if isinstance(args[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = args[0]
    else:
        return
    if host not in (None, "127.0.0.1"):
        with open("strays.txt", "a") as strays:
            print(host, file=strays)
        raise OSError("refused by the test")
sys.addaudithook(guard)
"""
SERVER = GUARD + "import runpy; runpy.run_module('lotka', run_name='__main__')"
MODEL = """
name = "<b>x</b>"
size = 1
environment.rain = { t = [0, 0.075], values = [1, 2] }
[species.doomed]
count = [3, 1]
mortality = 500
mutation = { probability = 0.001 }
"""


def server_strays(folder):
    return [host for file in folder.glob("strays.txt") for host in file.read_text().split()]


@pytest.fixture
def address(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # As on a first use. Solara keeps quiet under pytest, and a proxy would hide where a request goes.
    environment = {k: v for k, v in ENVIRONMENT.items() if not re.search("(?i)^pytest|^solara|_proxy$", k)}
    with subprocess.Popen(
        [sys.executable, "-c", SERVER, "app", "m.toml", "--port", str(port), "--no-browser"],
        env=environment | {"SOLARA_HOME": os.fspath(tmp_path / "solara")},
        cwd=tmp_path,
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


@pytest.mark.slow
def test_the_live_page(page, address, tmp_path):
    def sees(text):
        expect(page.get_by_text(text).first).to_be_visible(timeout=60_000)

    def button(label):
        return page.get_by_role("button", name=label, exact=True)

    def slider(text):
        return page.get_by_text(text, exact=True).locator("..").get_by_role("slider")

    def clock():
        return float(re.search(r"t = (\S+), size", page.inner_text("body"))[1])

    page.goto(address)
    sees("<b>x</b>")
    button("Step").click()
    sees("doomed was lost at t =")
    button("Reset").click()  # values between a slider's stops are kept
    sees("t = 0, size 1, 4 agents")
    sees("doomed mutation: 0.001")
    assert "Model Parameters" not in page.inner_text("body")
    assert page.locator("img.widget-image").count() == 1  # its types are alike, and do not interact
    button("Step").click()
    sees("A table of the environment ends at t = 0.15.")
    page.locator(".v-select").first.click()
    page.get_by_role("option", name="ackleh-open").click()
    sees("t = 0, size 400, 800 agents")
    button("Step").click()
    sees("t = 5,")
    assert page.locator("img.widget-image").count() == 3

    slider("prey growth × 1").press("ArrowRight")
    sees("prey growth × 1.05")
    slider("size: 400").press("Home")
    sees("size: 8")
    button("Reset").click()
    sees("t = 0, size 8,")
    sees("prey growth × 1.05")

    button("▶").click()
    expect(page.get_by_text("t = 0, size")).to_have_count(0, timeout=60_000)
    button("❚❚").click()
    expect(button("Step")).to_be_enabled(timeout=60_000)
    readings = [0, clock()]
    while readings[-1] != readings[-2]:  # a frame may have been under way
        assert len(readings) < 6, "it runs on"
        page.wait_for_timeout(2000)
        readings.append(clock())
    button("Step").click()
    sees(f"t = {readings[-1] + 5:g},")

    # Developer tools ask for source maps, and Solara would fetch what its package of assets lacks.
    assert not page.request.get(f"{address}/_solara/cdn/requirejs@2.3.6/require.js.map").ok
    assert page.strays == set() and server_strays(tmp_path) == []


def test_the_guards_see_and_stop_each_kind_of_request(page, tmp_path):
    """A listener of our own stands for the outside, under a name that the guards do not allow."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        away = f"//localhost:{port}"
        (tmp_path / "page.html").write_text(
            f"""<link rel="preconnect" href="http:{away}/hint"><img src="http:{away}/image">
            <style>@font-face {{ font-family: f; src: url(http:{away}/font) }}</style>
            <p style="font-family: f">text</p><iframe src="http:{away}/frame"></iframe>
            <script>new WebSocket("ws:{away}/socket").onclose = () => window.closedAtLast = true</script>"""
        )
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_function("window.closedAtLast && document.fonts.status == 'loaded'")
        assert {url.split("/")[-1] for url in page.strays} == {"hint", "image", "font", "frame", "socket"}
        script = GUARD + f"import socket; socket.create_connection(('localhost', {port}))"
        done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        assert "refused by the test" in done.stderr and server_strays(tmp_path) == ["localhost"]
        assert select.select([listener], [], [], 0)[0] == []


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


def test_the_sliders_and_the_panels_take_formulas_and_own_traits():
    from matplotlib.figure import Figure

    from lotka._app import live, panels

    finch = {
        "count": 20,
        "traits": {"beak": {"between": [-1, 2], "start": 1}},
        "growth": "r * (2 - beak)",
        "mutation": {"probability": "mu", "sd": {"beak": 0.1}},
    }
    frog = {"count": [0, 0], "born_as": "1", "mortality": [1, "twice"]}
    parameters = {"r": 0.5, "mu": 0, "a": -2, "twice": "2 * r"}
    community = lotka.load({"parameters": parameters, "species": {"finch": finch, "frog": frog}})
    sliders = live.sliders(community)
    ends = {one.label: (one.stops()[0], one.stops()[-1]) for one in sliders.values() if "×" not in one.label}
    assert ends == {"size:": (20, 5000), "r:": (0, 1.5), "mu:": (0, 1), "a:": (-6, 0)}
    moved = {"parameters r": 1, "finch.beak": 0.5, "finch.growth": 2, "frog.mortality": 3}
    assert moved.keys() <= sliders.keys()
    model = live.LiveModel(community, moved)
    assert model.news() == [] and {(agent.beak, agent.growth) for agent in model.agents} == {(0.5, 3)}
    for index in (1, 0):
        panels.draw_trait_space(ax := Figure().subplots(), model, index)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beak", "growth")
    assert ax.collections[0].get_offsets().tolist() == [[0.5, 3]]


def test_the_ages_are_drawn_against_time_and_under_their_limit():
    from matplotlib.figure import Figure

    from lotka._app import live, panels

    model = live.LiveModel(lotka.load(one(count=30, initial_age=0.3, lifespan=20) | {"size": 1}), {})
    while model.t < 2.2:
        model.step()
    ages, limit = model.ages[-1], model.ages_in_the_limit()
    assert ages[2] == ages.sum() == 30 and limit[2] == pytest.approx(30)  # each bin is one year wide
    for over_time in (True, False):
        panels.draw_ages(ax := Figure().subplots(), model, over_time)
        assert "a.age" in (ax.get_xlabel(), ax.get_ylabel())[over_time]


def test_the_counts_are_drawn_in_calendar_time_over_their_own_world():
    from matplotlib.figure import Figure

    from lotka._app import live, panels

    environment = {"rain": {"t": [1990, 1991.5], "values": [1, 2]}, "luck": {"every": 1, "uniform": [0, 9]}}
    interventions = [{"rate": 20, "add_count": 1}, {"t": 1991, "every": 1, "cull": 0}]
    model = one(count=0) | {"t_start": 1990, "environment": environment}
    model["interventions"] = [each | {"population": "a"} for each in interventions]
    model = live.LiveModel(lotka.load(model), {})
    while model.running:
        model.step()
    assert model.t == pytest.approx(1993, abs=1e-9) and "ends at t = 1993." in model.news()[0]
    panels.draw_counts((figure := Figure()).subplots(), model)
    counts, _, luck, marks = figure.axes
    agents, ode = (line.get_ydata() for line in counts.lines)
    catastrophes, harvests = (len(lines.get_segments()) for lines in marks.collections)
    assert counts.get_xlim() == pytest.approx((1990, 1993), abs=1e-9) and harvests == 3
    assert agents[-1] == catastrophes == pytest.approx(ode[-1])
    assert luck.lines[0].get_ydata()[-1] == model.environment["luck"]
