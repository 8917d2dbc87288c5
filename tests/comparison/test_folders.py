"""Saved results: they come back whole, and nothing is lost or overwritten."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
from filelock import FileLock

import lotka
from abm import Organism
from comparison.experiments import experiment
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, command, hostile_model, one

SMALL = {"size": 20, "t_end": 2, "replicates": 4, "seed": 1}
MAKERS = {
    "runs": lambda **where: lotka.simulate(
        "trait-logistic", samples=3, life_histories=True, **SMALL, **where
    ),
    "stopped": lambda **where: lotka.simulate(
        hostile_model(), until=["=1+1.../a"], **SMALL | {"t_end": 9}, **where
    ),
    "comparison": lambda **where: lotka.compare(
        "two-prey", sizes=[50, 100], t_end=1, samples=3, replicates=4, seed=1, **where
    ),
    "extinction": lambda **where: lotka.extinction("classic", **SMALL | {"size": 3}, **where),
    "exact": lambda **where: lotka.extinction(one(count=3, mortality=1), method="exact", **where),
    "scaling": lambda **where: lotka.extinction("two-prey", sizes=[3, 4, 5], replicates=20, seed=1, **where),
    "sweep": lambda **where: lotka.sweep("classic", {"prey.growth": [1, 2]}, samples=3, **SMALL, **where),
}


def assert_same(got, wanted):
    assert (type(got), got.community, got.arguments, repr(got)) == (
        type(wanted),
        wanted.community,
        wanted.arguments,
        repr(wanted),
    )
    pd.testing.assert_frame_equal(got.to_frame(), wanted.to_frame())
    for name, value in wanted._values().items():
        if isinstance(value, pd.DataFrame):
            assert getattr(got, name).to_csv() == value.to_csv(), name
        else:
            assert repr(getattr(got, name)) == repr(value), name
    if isinstance(wanted, lotka.Runs):
        assert got.counts.equals(wanted.counts) and got.traits.equals(wanted.traits)
        assert got.extinction_times.equals(wanted.extinction_times) and got.status.equals(wanted.status)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_comes_back_whole_however_it_was_written(kind, tmp_path):
    result = MAKERS[kind]()
    result.save(tmp_path / "saved")
    assert_same(MAKERS[kind](out=tmp_path / "streamed"), result)
    lotka.open(tmp_path / "streamed").save(tmp_path / "copied")
    lotka.open(tmp_path / "copied").save(tmp_path / "copied", overwrite=True)
    for name in ("saved", "streamed", "copied"):
        assert_same(lotka.open(tmp_path / name), result)
    if kind == "runs":
        assert lotka.open(tmp_path / "copied").life_histories.equals(result.life_histories)


def test_a_solution_comes_back_whole(tmp_path):
    for name in ("classic", "trait-logistic"):
        (solution := lotka.solve(name, times=[0, 1])).save(tmp_path / name)
        assert_same(lotka.open(tmp_path / name), solution)
        assert lotka.open(tmp_path / name).traits.equals(solution.traits)


def test_pandas_reads_the_folder_without_lotka(tmp_path):
    sweep = MAKERS["sweep"](out=tmp_path)
    assert pd.read_parquet(tmp_path / "counts").equals(sweep.to_frame())
    assert pd.read_csv(tmp_path / "summary.csv")["mean"].tolist() == sweep.summary["mean"].tolist()
    manifest = json.loads((tmp_path / "lotka.json").read_text())
    assert (manifest["format"], manifest["arguments"]["seed"], manifest["versions"]["lotka"]) == (
        1,
        1,
        lotka.__version__,
    )
    assert lotka.load(manifest["model"]) == lotka.load("classic")


@pytest.mark.parametrize(
    "folder",
    sorted((ROOT / "tests" / "data").glob("format-1*/*")),
    ids=lambda path: "-".join(path.parts[-2:]),
)
def test_folders_of_format_1_still_open(folder):
    result = lotka.open(folder)
    assert result._kind == folder.name and repr(result)
    summary = pd.read_csv(folder / "summary.csv")
    pd.testing.assert_frame_equal(result.summary, summary, check_dtype=False)
    if (folder / "counts").exists():
        assert result.to_frame()["count"].equals(pd.read_parquet(folder / "counts")["count"])


@pytest.mark.parametrize("kind", ["runs", "solution", "comparison"])
@pytest.mark.slow
def test_folders_of_format_1_take_a_report_and_keep_their_versions(kind, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "format-1" / kind, tmp_path / kind)
    before = json.loads((folder / "lotka.json").read_text())
    lotka.report(lotka.open(folder), folder)
    after = json.loads((folder / "lotka.json").read_text())
    assert "figures/species.png" in after["report"] and after == before | {"report": after["report"]}


def edit(folder, **changes):
    (folder / "lotka.json").write_text(json.dumps(json.loads((folder / "lotka.json").read_text()) | changes))


def first_part(folder):
    return min((folder / "counts").iterdir())


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: edit(folder, format=2), "newer format 2"),
        (lambda folder: edit(folder, complete=False), "unfinished"),
        (lambda folder: edit(folder, files={"../x.parquet": ""}), "damaged"),
        (lambda folder: edit(folder, values={}), "damaged"),
        (lambda folder: (folder / "lotka.json").write_text("{"), "damaged"),
        (lambda folder: first_part(folder).unlink(), "damaged"),
        (lambda folder: first_part(folder).write_bytes(b"PAR1"), "damaged"),
        (shutil.rmtree, "no such folder"),
    ],
)
def test_a_bad_folder_says_what_is_wrong(harm, message, tmp_path):
    MAKERS["sweep"](out=tmp_path)
    harm(tmp_path)
    with pytest.raises(lotka.ModelError, match=message):
        lotka.open(tmp_path)


def test_the_same_call_mends_a_damaged_folder(tmp_path):
    whole = MAKERS["sweep"](out=tmp_path).to_frame()
    first_part(tmp_path).write_bytes(b"")
    assert MAKERS["sweep"](out=tmp_path).to_frame().equals(whole)


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(lotka.ModelError, match=r"did not write, such as 'thesis\.tex'"):
        MAKERS["sweep"](out=tmp_path)
    assert os.listdir(tmp_path) == ["thesis.tex"]
    MAKERS["sweep"](out=tmp_path, overwrite=True)
    with pytest.raises(lotka.ModelError, match=r"different experiment \(its seed is 1\)"):
        lotka.sweep("classic", {"prey.growth": [1, 2]}, samples=3, **SMALL | {"seed": 2}, out=tmp_path)
    assert_same(MAKERS["runs"](out=tmp_path, overwrite=True), MAKERS["runs"]())
    assert (tmp_path / "thesis.tex").read_text() == "mine" and len(os.listdir(tmp_path / "counts")) == 1


def test_a_result_never_shows_what_later_took_its_folder(tmp_path):
    first = lotka.simulate("classic", **SMALL, out=tmp_path)
    lotka.simulate("classic", **SMALL | {"seed": 2}, out=tmp_path, overwrite=True)
    with pytest.raises(lotka.ModelError, match="has changed"):
        first.to_frame()


def test_an_edited_class_is_another_experiment(tmp_path):
    def run(inherit):
        organism = type("Mine", (Organism,), {"inherit": inherit})
        return lotka.simulate("classic", organism=organism, **SMALL, out=tmp_path)

    assert run(lambda self: {"growth": 1}).counts.equals(run(lambda self: {"growth": 1}).counts)
    with pytest.raises(lotka.ModelError, match="its organism is"):
        run(lambda self: {"growth": 2})


def test_a_second_writer_is_turned_away(tmp_path):
    with FileLock(tmp_path / ".lotka.lock"):
        done = command("run", "classic", "--t-end", 1, "--out", tmp_path)
    assert done.returncode == 2 and "another command is writing" in done.stderr


def test_work_goes_on_after_a_full_disk(tmp_path, monkeypatch):
    options = {"vary": {"prey.growth": [1, 2, 3]}, "size": 20, "t_end": 1, "replicates": 3}
    sync, calls, stored = os.fsync, iter(range(6)), []

    def filling(file):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    with monkeypatch.context() as patch, pytest.raises(lotka.ModelError, match=r"No space left.*goes on"):
        patch.setattr(os, "fsync", filling)
        lotka.sweep("classic", **options, out=tmp_path)
    monkeypatch.setattr(
        experiment, "store", lambda *both, store=experiment.store: stored.append(1) or store(*both)
    )
    resumed = lotka.sweep("classic", **options, out=tmp_path)  # with the seed that the folder has
    assert len(stored) == 2 and resumed.to_frame().equals(
        lotka.sweep("classic", **options, seed=resumed.seed).to_frame()
    )


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_work_goes_on_after_a_kill_with_any_number_of_workers(stop, tmp_path):
    options = {"vary": {"prey.growth": [0.9, 1]}, "t_end": 10, "samples": 3, "replicates": 3000, "seed": 1}
    whole = lotka.sweep("classic", **options)
    flags = [
        "--vary",
        "prey.growth=0.9,1",
        "--t-end",
        "10",
        "--samples",
        "3",
        "--replicates",
        "3000",
        "--seed",
        "1",
        "--workers",
        "1",
    ]
    with subprocess.Popen(
        [*COMMAND, "sweep", "classic", *flags, "--out", tmp_path],
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while len(done := list(tmp_path.glob("replicates/part-*"))) < 2:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read() and process.wait() == (
            130 if stop == signal.SIGINT else -9
        )
    with pytest.raises(lotka.ModelError, match="unfinished"):
        lotka.open(tmp_path)
    written = done[0].stat().st_mtime_ns
    assert_same(lotka.sweep("classic", **options, workers=3, out=tmp_path), whole)
    assert done[0].stat().st_mtime_ns == written
