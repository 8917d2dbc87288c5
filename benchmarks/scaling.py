"""How the cost grows with cores, individuals, types and replicates; and how long a start takes."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from abm import CommunityModel
from benchmarks.models import KISDI, guilds
from benchmarks.speed import Row, ours, seconds

_WORK = """
import sys, time, lotka
run = lambda n: lotka.simulate("classic", t_end=10, samples=2, replicates=n, seed=1, workers={workers})
run(2); print(flush=True); sys.stdin.readline()
start = time.perf_counter(); run({replicates}); print(time.perf_counter() - start)
"""
# The high-water mark of a new process's own memory, in KiB.
_PEAK = """
import lotka
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
run = lambda n: {call}
run(10); before = peak(); run({count}); print(peak() - before)
"""


def _together(processes: int, workers: int) -> float:
    """Seconds for the same replicates, shared among processes that start at the same moment."""
    words = [sys.executable, "-c", _WORK.format(workers=workers, replicates=20_000 // processes)]
    started = [
        subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for _ in range(processes)
    ]
    for process in started:
        process.stdout.readline()
    for process in started:
        print(file=process.stdin, flush=True)
    return max(float(process.communicate()[0]) for process in started)


def added_bytes(call: str, count: int) -> float:
    return 1024 * float(subprocess.check_output([sys.executable, "-c", _PEAK.format(call=call, count=count)]))


def mesa_rate(community: Any, size: float) -> float:
    """Events a second, once the founders are made: a short run of many would mostly time those."""
    model, rates = CommunityModel(community, size=size, rng=1), []
    for _ in range(5):
        start, before = time.perf_counter(), model.events
        model.advance_to(model.t + 4e4 / size)
        rates.append((model.events - before) / (time.perf_counter() - start))
    return max(rates)


def growth() -> Iterator[Row]:
    threads, processes = (min(_together(*way) for _ in range(2)) for way in ((1, 2), (2, 1)))
    yield "two threads, as a share of two processes", f"{processes / threads:.0%}"
    for what, rates in (
        (
            "individuals with continuous traits, 1e4 to 1e7",
            [
                ours("trait-predator-prey", n / 2, max(1, int(3e5 / n)), min(10, 3e7 / n), samples=2)
                for n in (1e4, 1e5, 1e6, 1e7)
            ],
        ),
        (
            "individuals in Kisdi's model, 1e3 to 1e6",
            [ours(KISDI, n, max(1, int(1e5 / n)), 2, samples=2) for n in (1e3, 1e4, 1e5, 1e6)],
        ),
        (
            "types, 1+1 to 1,000+1,000, size 2e4",
            [ours(guilds(types), 2e4, 100) for types in (1, 10, 100, 1000)],
        ),
        (
            "types, with 200 individuals of each",
            [ours(guilds(types), 200 * types, max(5, 4000 // types), 5) for types in (1, 10, 100, 1000)],
        ),
        ("Mesa agents, 2e3 to 2e5", [mesa_rate("classic", size) for size in (1e3, 1e4, 1e5)]),
    ):
        steps = ", ".join(f"{before / after:.2f}×" for before, after in pairwise(rates))
        yield f"cost per event for ten times the {what}", steps
    few, many = (ours("classic", 100, count, 5) for count in (10_000, 100_000))
    yield "time for ten times the replicates", f"{10 * few / many:.1f}×"


def memory() -> Iterator[Row]:
    if sys.platform != "linux":
        return
    runs = added_bytes('lotka.simulate("classic", size=10, t_end=1, replicates=n, seed=1)', 200_000)
    yield "memory for 200,000 runs, over their counts' own", f"{runs / (200_000 * 201 * 16):.2f}×"
    each = (
        added_bytes('lotka.simulate("trait-predator-prey", size=n / 2, t_end=0.1, samples=2, seed=1)', 10**7)
        / 1e7
    )
    yield "memory for each of 1e7 individuals with continuous traits", f"{each:.0f} bytes"
    study = added_bytes('lotka.extinction("classic", size=5, replicates=n, seed=1)', 10**6)
    yield "memory for an extinction study of a million runs", f"{study / 1e6:.0f} MB"
    with tempfile.TemporaryDirectory() as folder:
        call = f"""lotka.sweep("classic", {{"prey.growth": [1 + at / 1e4 for at in range(n)]}},
            size=20, t_end=1, replicates=500, seed=1, out={folder!r} + f"/{{n}}")"""
        short, long = (added_bytes(call, points) / 1e6 for points in (40, 400))
    yield "added memory for a streamed sweep of 40 points, and of 400", f"{short:.0f} MB, and {long:.0f} MB"


def interruption() -> Iterator[Row]:
    words = [sys.executable, "-m", "lotka", "extinction", "classic", "--size", "100", "--replicates", "1e6"]
    with subprocess.Popen([*words, "--t-end", "1e4"], stderr=subprocess.PIPE, text=True) as study:
        while "Simulating" not in study.stderr.readline():
            assert study.poll() is None
        start = time.perf_counter()
        study.send_signal(signal.SIGINT)
    yield "Ctrl-C stops a study of a million runs in", f"{time.perf_counter() - start:.2f} s"


def starts() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def run(model: str) -> float:
            start, words = time.perf_counter(), [sys.executable, "-m", "lotka", "run", model]
            subprocess.run(
                words, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True
            )
            return time.perf_counter() - start

        yield "first `lotka run classic`, which compiles", f"{run('classic'):.0f} s"
        yield "first `lotka run ackleh`, which compiles", f"{run('ackleh'):.0f} s"
        for name in ("trait-logistic", "ageing"):
            yield f"first `lotka run {name}`, which compiles", f"{run(name):.0f} s"
        yield "later `lotka run classic`", f"{seconds(lambda: run('classic')):.1f} s"
