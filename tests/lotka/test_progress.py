"""Long work says how long it has left, and what would shorten it."""

import re
import subprocess
import sys
from contextlib import suppress

import pytest
from jupyter_client.manager import KernelManager
from typer.testing import CliRunner

import lotka
from comparison.experiments.experiment import Experiment
from ecology.basics.progress import listener, report, setting, shortcuts
from lotka._cli.commands import cli
from lotka._forecast import Forecast, advice, duration
from tests.helpers import COMMAND, ENVIRONMENT


class Enough(Exception):
    """Ends work that would take hours."""


@pytest.fixture
def log(monkeypatch, capsys):
    """The lines that reports give, each made at its time on a mock clock."""

    def play(reports):
        now = 0.0
        monkeypatch.setattr("lotka._terminal.monotonic", lambda: now)
        with lotka.progress():
            for now, task, fraction in reports:  # noqa: B007
                report(task, fraction)
        return capsys.readouterr().err.splitlines()

    return play


def test_a_log_gets_the_time_left_at_once_the_advice_once_and_then_few_lines(log):
    compiling = [(0, "Simulating", 0.0), *((t, "Compiling", None) for t in range(1, 20))]
    start = [*compiling, *((20 + t, "Simulating", t / 10_800) for t in range(10))]
    assert log(start) == [
        "Compiling",
        "Simulating: 0%",
        "Simulating: 0%, about 3 hours left",
        "To shorten it: lower t_end=.",
    ]
    lines = log((t, "Simulating", t / 10_800) for t in range(10_800))
    assert len(lines) == len(set(lines)) < 40 and sum("shorten" in line for line in lines) == 1


def test_work_of_under_ten_minutes_gets_no_advice(log):
    lines = log((t, "Simulating", t / 540) for t in range(540))
    assert lines[1].endswith("about 9 minutes left") and not any("shorten" in line for line in lines)


def test_a_forecast_ignores_what_was_done_before_and_follows_a_change_of_pace():
    forecast = Forecast()
    left = [forecast.seconds_left("a", 0.5 + min(t, 20) / 100 + max(t - 20, 0) / 1000, t) for t in range(61)]
    assert left[10] == pytest.approx(40) and left[60] == pytest.approx(260)
    assert forecast.seconds_left("a", 0.1, 61) is None


def test_a_duration_is_in_a_unit_that_suits_it():
    said = [duration(seconds) for seconds in (0.2, 89, 600, 7300, 3e5, 1e10)]
    assert said == ["1 second", "89 seconds", "10 minutes", "2 hours", "4 days", "320 years"]


def heard(function, *given, **options):
    reports = []
    with setting(listener, lambda task, fraction: reports.append((task, fraction))):
        function(*given, seed=1, t_end=1, **options)
    kinds = ("Comparing", "Simulating", "Sweeping", "Splitting")
    return [(task, fraction) for task, fraction in reports if task.startswith(kinds)]


LADDERS = {
    "compare": (lotka.compare, {"sizes": [10, 1000], "replicates": 4}),
    "extinction": (lotka.extinction, {"sizes": [10, 1000], "replicates": 4}),
    "sweep": (lotka.sweep, {"vary": {"size": [10, 1000]}, "replicates": 4}),
    "splitting": (lotka.extinction, {"sizes": [1, 100], "method": "splitting", "replicates": 1}),
    "exact": (lotka.sweep, {"vary": {"size": [1, 3]}, "method": "exact"}),
}


@pytest.mark.parametrize("name", LADDERS)
def test_progress_is_of_the_whole_experiment(name):
    function, options = LADDERS[name]
    model = "competition" if name == "exact" else "two-prey"
    fractions = [fraction for _, fraction in heard(function, model, **options)]
    assert fractions == sorted(fractions) and fractions[-1] > 0.6


def test_a_comparison_and_its_report_are_one_task(tmp_path, monkeypatch):
    reports = []
    monkeypatch.setattr(
        "lotka._cli.commands.showing_progress", lambda _: setting(listener, lambda *one: reports.append(one))
    )
    monkeypatch.setattr("lotka._report._render", lambda _: reports.append(("drawn", None)) or {"png": b""})
    words = [
        "compare",
        "classic",
        "--t-end",
        "1",
        "--replicates",
        "10",
        "--seed",
        "1",
        "--out",
        str(tmp_path),
    ]
    assert CliRunner().invoke(cli, words).exit_code == 0
    tasks, fractions = zip(*(one for one in reports if one[1] is not None), strict=True)
    assert set(tasks) == {"Comparing"} and list(fractions) == sorted(fractions) and fractions[-1] > 0.8
    before_the_figures = reports[reports.index(("drawn", None)) - 1][1]
    assert 0.1 < before_the_figures < 0.5


@pytest.mark.slow
def test_a_large_size_is_a_large_share_of_a_comparison(monkeypatch):
    reports, begun, gather = [], [], Experiment.gather
    monkeypatch.setattr(Experiment, "gather", lambda *given: begun.append(reports[-1]) or gather(*given))

    def listen(_, fraction):
        reports.append(fraction)
        if len(begun) == 2:
            raise Enough

    with setting(listener, listen), pytest.raises(Enough):
        lotka.compare("classic", sizes=[10, 100_000], t_end=1, replicates=4, engine="mesa", workers=1)
    assert begun[0] == 0 < begun[1] < 0.03


def test_a_small_size_is_a_small_share():
    function, options = LADDERS["sweep"]
    # A run of Mesa on this thread reports at each sample, so about half of the reports are of each size.
    fractions = [one for _, one in heard(function, "classic", engine="mesa", workers=1, **options)]
    assert 0 < fractions[len(fractions) // 3] < 0.03 and fractions[-1] == pytest.approx(1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_mesa_run_without_samples_reports_before_it_ends(workers):
    def listen(_, fraction):
        if fraction:
            raise Enough(fraction)

    with setting(listener, listen), pytest.raises(Enough) as stop:
        lotka.extinction("holling", size=1000, engine="mesa", replicates=2, workers=workers)
    assert stop.value.args[0] < 0.5


@pytest.mark.parametrize(
    ("function", "options", "named"),
    [
        (lotka.simulate, {}, "size t_end"),
        (lotka.simulate, {"times": [0, 1], "replicates": 2}, "replicates size times workers scheduler"),
        (lotka.simulate, {"engine": "mesa", "size": 10}, "engine size t_end"),
        (lotka.compare, {"sizes": [9, 99], "t_end": 1}, "replicates sizes t_end workers scheduler"),
        (lotka.extinction, {"method": "exact", "size": 3}, "size t_end tolerance"),
        (lotka.extinction, {"method": "splitting", "replicates": 1, "size": 3}, "size t_end workers"),
        (lotka.sweep, {"vary": {"size": [9, 99]}}, "replicates vary t_end workers scheduler"),
    ],
)
def test_the_advice_suits_the_work(function, options, named, monkeypatch):
    def listen(task, fraction):
        if task == "Comparing" and not fraction:  # the defaults are still being chosen
            return
        if task.startswith(("Comparing", "Simulating", "Sweeping", "Splitting", "Solving the master")):
            raise Enough(advice(shortcuts.get(), lambda name: f"<{name}>"))

    monkeypatch.setattr("ecology.basics.limits.cores", lambda: 2)
    with setting(listener, listen), pytest.raises(Enough) as stop:
        function("competition", workers=1, **options)
    assert re.findall(r"<(\w+)>", str(stop.value)) == named.split()


@pytest.mark.slow
def test_the_command_advises_in_flags():
    words = [*COMMAND, "extinction", "holling", "--replicates", "1e6", "--workers", "1"]
    with subprocess.Popen(words, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
        try:
            forecast = next(line for line in process.stderr if "left" in line)
            ways = next(process.stderr)
        finally:
            process.kill()
    assert re.fullmatch(r"Simulating: [\d.]+%, about \d+ (hours|days) left\n", forecast)
    assert "lower --replicates (now 1,000,000); lower --size (now 100,000); lower --t-end" in ways


CELL = """
import sys
sys.modules["ipywidgets"] = None
import lotka
with lotka.progress():
    lotka.extinction("holling", replicates=10**6, workers=1)
"""


@pytest.mark.slow
def test_a_notebook_without_ipywidgets_gets_one_bar_and_no_warning(tmp_path):
    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(env=ENVIRONMENT | {"IPYTHONDIR": str(tmp_path)}, cwd=tmp_path)
    client, outputs = manager.client(), []

    def keep(message):
        if message["msg_type"] in ("stream", "error", "display_data", "update_display_data"):
            outputs.append(message)
        if "To shorten" in str(message["content"]):
            raise Enough

    try:
        client.start_channels()
        client.wait_for_ready(120)
        with suppress(Enough):
            client.execute_interactive(CELL, output_hook=keep, timeout=300)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    first, *later = (message["msg_type"] for message in outputs)
    assert first == "display_data" and set(later) == {"update_display_data"}
    page = outputs[-1]["content"]["data"]["text/html"]
    assert re.match(r"<progress value=.* left<br>To shorten it: lower replicates= ", page)
