"""The `lotka` command."""

import html
import json
import re
import shlex
import sys

import pytest

import lotka
from lotka._cli.main import cli
from lotka._cli.options import pairs
from tests.helpers import ENVIRONMENT, command


@pytest.fixture
def run(capsys):
    """Run a command in this process, and return its exit status and its output."""

    def invoke(words):
        with pytest.raises(SystemExit) as exit:
            cli(shlex.split(words), prog_name="lotka")
        return exit.value.code, capsys.readouterr().out

    return invoke


def test_help_imports_nothing_heavy():
    done = command("--help", env=ENVIRONMENT | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (
        "compare" in done.stdout
        and "typer" in imported
        and not imported & {"mesa", "numba", "pandas", "numpy"}
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run clasic", "Did you mean 'classic'"),
        ("run classic --set prey.count=0.3", "species.prey.count: got 0.3"),
        ("ode classic --set prey.growth=1,2", "decimal point"),
        ("run classic --size many", "size: got 'many'"),
        ("sweep classic --vary prey.growth", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_with_no_traceback(words, message):
    done = command(*words.split())
    assert (
        (done.returncode, done.stdout) == (2, "")
        and message in done.stderr
        and "Traceback" not in done.stderr
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's limit on memory")
def test_a_refusal_comes_even_under_a_cap_on_memory(tmp_path):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)

    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(10**10)
    for words, message in (
        (["show", tmp_path / "huge.toml"], "limit of 16 MB"),
        (["run", "ackleh", "--replicates", "1e5"], "--out FOLDER"),
    ):
        done = command(*words, preexec_fn=cap)
        assert done.returncode == 2 and message in done.stderr


def test_presets_and_show(run):
    assert all(name in run("presets")[1] for name in lotka.presets())
    shown = run("show two-prey")[1]
    assert all(
        part in shown
        for part in ("prey.kiwi", "d stoat/dt", "predation", "Survivors (by the theorem): prey.rabbit")
    )
    assert json.loads(run("show two-prey --set prey.kiwi.growth=2 --json")[1])["survivors"] == [
        "prey.kiwi",
        "stoat",
    ]


def test_json_has_pythons_names_and_values(run):
    found = json.loads(run("run classic --size 1e6 --t-end .1 --samples 2 --seed 3 --json")[1])
    assert (
        found["counts"]
        == lotka.simulate("classic", size=1e6, t_end=0.1, samples=2, seed=3).counts.to_numpy().tolist()
    )
    assert json.loads(run("ode classic --times 0,10 --json")[1])["densities"][1] == pytest.approx(
        [0.6549345327, 2.166675875]
    )
    found = json.loads(
        run("extinction two-prey --of prey.kiwi,stoat --size 5 --t-end 1 --replicates 50 --seed 1 --json")[1]
    )
    assert (
        found["mean"] is None
        and list(found["first_lost"]) == ["prey.kiwi", "stoat"]
        and len(found["probability_interval"]) == 2
    )
    found = json.loads(
        run("sweep classic --vary prey.growth=.5,1 --vary size=10,20 --t-end 1 --replicates 2 --json")[1]
    )
    assert [row["prey.growth"] for row in found["summary"][::4]] == [0.5, 1]


def test_a_difference_exits_1(run):
    words = "compare classic --sizes 100,1000 --t-end 2 --replicates 50 --seed 1 --json"
    assert run(words)[0] == 0
    status, out = run(f"{words} --set prey.growth=1.2 --reference classic")
    assert (status, json.loads(out)["verdict"]) == (1, "differs")


@pytest.mark.parametrize(
    "words",
    [
        "run trait-logistic --size 20 --t-end 2 --replicates 3 --set 'name=A B'",
        "ode cavani --t-end 5",
        "compare two-prey --sizes 100,300 --t-end 1 --replicates 10",
        "extinction two-prey --sizes 5,10,20 --replicates 50",
        "extinction competition --size 4 --method exact --t-end 2",
        "sweep classic --vary prey.growth=1,2 --vary size=5,10 --t-end 2 --replicates 3",
    ],
    ids=lambda words: " ".join(words.split()[:2]),
)
@pytest.mark.slow
def test_the_command_in_a_report_repeats_it(run, words, tmp_path):
    assert run(f"{words} --out {tmp_path}")[0] == 0
    again = html.unescape(re.search(r"<pre>lotka (.*)</pre>", (tmp_path / "report.html").read_text())[1])
    summary = json.loads(run(f"{again} --json")[1])["summary"]
    assert summary == json.loads(run(f"{words} --out {tmp_path} --json")[1])["summary"]
    assert {path.suffix for path in (tmp_path / "figures").iterdir()} == {".png", ".pdf"}


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lotka.ModelError, match=re.escape('pip install ".[sbml]"')):
        lotka.export("classic")
    with pytest.raises(lotka.ModelError, match=re.escape('pip install ".[dask]"')):
        lotka.simulate("classic", scheduler="unused")


def test_long_work_shows_progress_on_standard_error(capsys, monkeypatch):
    monkeypatch.setattr("lotka._terminal._QUIET", 0)
    with lotka.progress():
        lotka.simulate("classic", t_end=1)
    out, err = capsys.readouterr()
    assert out == "" and re.search(r"Simulating: \d+%", err)


@pytest.mark.parametrize(
    ("flag", "text", "expected"),
    [
        ("--set", "if(a <= 1, 2, K)", "if(a <= 1, 2, K)"),
        ("--set", "[1, max(K, 2)]", [1, "max(K, 2)"]),
        ("--set", "[[0, m], [2 * m, 0]]", [[0, "m"], ["2 * m", 0]]),
        ("--vary", "1,.5,min(K, 2),'a,b'", [1, 0.5, "min(K, 2)", "a,b"]),
        ("--vary", 'density("a),b"),K', ['density("a),b")', "K"]),
        ("--vary", "[1,K],[2,3],{ uniform = [0, 1] }", [[1, "K"], [2, 3], {"uniform": [0, 1]}]),
    ],
)
def test_a_formula_needs_no_quotes_even_with_commas(flag, text, expected):
    assert pairs([f"key={text}"], flag) == {"key": expected}


@pytest.mark.parametrize(
    "words",
    ["run --seed 1", "ode --seed 1 --replicate 2", "extinction --replicates 9", "sweep --vary size=5"],
)
def test_a_reports_command_keeps_a_clock_and_a_path(words, run, tmp_path):
    """A start of 0 is no default where the file has another."""
    (model := tmp_path / "rain.toml").write_text(
        "t_start = -9\nt_end = 1\nsize = 5\n[environment.rain]\nevery = 0.3\nuniform = [1, 2]\n"
        '[species.a]\ninitial = 1\nmortality = "rain"\n'
    )
    name, flags = words.split(" ", 1)
    first = json.loads(run(f"{name} {model} {flags} --t-start 0 --json --out {tmp_path / 'out'}")[1])
    page = (tmp_path / "out" / "report.html").read_text()
    again = html.unescape(re.search(r"<pre>lotka (.*)</pre>", page)[1])
    assert "--t-start 0" in again and json.loads(run(f"{again} --json")[1]) == first
    if name == "run":
        assert first["variable"] == ["rain"] and 1 < first["environment"][0][0][0] < 2
