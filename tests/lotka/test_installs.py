"""A wheel and a git URL, each in a new environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import FULL, ROOT

pytestmark = pytest.mark.skipif(not FULL, reason="this downloads every dependency: set LOTKA_FULL_TESTS=1")


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_an_install_runs_the_demo(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
        wanted = next(tmp_path.glob("*.whl"))
    else:
        clone = shutil.copytree(
            ROOT, tmp_path / "clone", ignore=shutil.ignore_patterns(".*", "__pycache__", "results")
        )
        for words in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
            run("git", *words.split(), cwd=clone)
        wanted = f"git+{clone.as_uri()}"
    run(sys.executable, "-m", "venv", tmp_path / "env")
    run(tmp_path / "env/bin/pip", "install", "--no-compile", wanted)
    packages = next(tmp_path.glob("env/lib/*/site-packages"))
    assert all(
        (packages / name / "py.typed").exists()
        for name in ("lotka", "abm", "comparison", "ecology", "ode_reference")
    )

    # A file in the way of numba's cache makes the install read-only, even for root.
    (packages / "abm/compiled/__pycache__").touch()
    where = {
        "cwd": tmp_path,
        "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": ""},
    }
    done = run(
        tmp_path / "env/bin/lotka", "compare", "ackleh", "--seed", 1, "--out", "demo", "--json", **where
    )
    assert json.loads(done.stdout)["verdict"] == "converges" and (tmp_path / "demo/report.html").exists()
    assert (
        "Compiling" in done.stderr
        and "Compiling" not in run(tmp_path / "env/bin/lotka", "run", "ackleh", **where).stderr
    )
    missing = subprocess.run([tmp_path / "env/bin/lotka", "app"], capture_output=True, text=True, **where)
    assert missing.returncode == 2 and 'pip install ".[app]"' in missing.stderr
