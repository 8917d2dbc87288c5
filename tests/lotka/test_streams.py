"""The command in pipes and files: its exit status, its encoding, and what else is printed."""

import json
import os
import pty
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.helpers import COMMAND, ENVIRONMENT, command

WINDOWS_PIPE = ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}


def run(words, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT}
    return subprocess.run([*COMMAND, *words.split()], **streams | options)


def patched(code, words):
    """Run the command after some code, which stands for a library that misbehaves."""
    script = f"import lotka, lotka._cli.main\n{code}\nlotka._cli.main.main()"
    words = [sys.executable, "-c", script, *words.split()]
    return subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("words", ["--help", "--version", "presets", "ode classic --json"])
@pytest.mark.slow
def test_a_closed_pipe_exits_141_in_silence(words, closed_pipe):
    done = run(words, stdout=closed_pipe)
    assert done.returncode == 141 and b"rror" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="it writes to /dev/full")
@pytest.mark.parametrize("words", ["--help", "--version"])
def test_output_that_cannot_be_written_exits_74(words):
    with open("/dev/full", "w") as full:
        done = run(words, stdout=full)
    assert done.returncode == 74
    assert done.stderr == b"error: standard output cannot be written: No space left on device\n"
    assert run(words, preexec_fn=lambda: os.close(1)).returncode == 74


@pytest.mark.parametrize("words", ["run --no-such-flag", "export no-such-model"])
def test_a_lost_standard_error_changes_nothing_else(words, closed_pipe):
    for options in ({"stderr": closed_pipe}, {"preexec_fn": lambda: os.close(2)}):
        done = run(words, **options)
        assert (done.returncode, done.stdout) == (2, b"")


@pytest.mark.parametrize(
    ("failure", "status"),
    [("EOFError", 70), ("BrokenPipeError(32, '')", 70), ("SystemExit(1)", 70), ("KeyboardInterrupt", 130)],
)
def test_nothing_but_a_difference_exits_1(failure, status):
    assert patched(f"def fail(): raise {failure}\nlotka.presets = fail", "presets").returncode == status


@pytest.mark.slow
def test_a_difference_exits_1_through_the_real_command():
    words = "compare classic --sizes 100,1000 --t-end 2 --replicates 50 --seed 1 --json"
    done = run(f"{words} --set prey.growth=1.2 --reference classic")
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (1, "differs")


def test_a_librarys_prints_stay_out_of_json():
    noisy = """
import ctypes, os
solve = lotka.solve
def noisy(*given, **options):
    print("from Python")
    os.system("echo from a process")
    ctypes.CDLL(None).printf(b"from C, at exit")
    return solve(*given, **options)
lotka.solve = noisy
"""
    done = patched(noisy, "ode classic --times 0,10 --json")
    assert len(json.loads(done.stdout)["densities"]) == 2
    assert all(f"from {who}" in done.stderr for who in ("Python", "a process", "C"))


@pytest.mark.slow
def test_redirected_output_is_utf8_whatever_the_locale(tmp_path):
    model = tmp_path / "mice.toml"
    model.write_text('[species."Mäuse 鼠"]\ninitial = 1\ngrowth = 1\ncrowding = 1\n', encoding="utf-8")
    shown = command("show", model, env=WINDOWS_PIPE, encoding="utf-8").stdout
    assert "−" in shown and "Mäuse 鼠" in shown and "?" not in shown
    sbml = ElementTree.fromstring(run(f"export {model}", env=WINDOWS_PIPE).stdout)
    assert sbml.find(".//{*}species").get("name") == "Mäuse 鼠"
    assert "'鼠'" in run("show 鼠", env=WINDOWS_PIPE).stderr.decode()


def test_a_terminal_that_lacks_a_sign_gets_it_in_ascii():
    ours, theirs = pty.openpty()
    done = run("show classic", stdout=theirs, env=WINDOWS_PIPE | {"TERM": "dumb"})
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:
        shown = terminal.read(4096).decode("cp1252")
    assert done.returncode == 0 and " - " in shown and "?" not in shown and "\\u" not in shown
