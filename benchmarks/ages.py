"""Individuals that age: against rebop on `classic`, as they grow in number, and their limit."""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import lotka
from benchmarks.models import life_history
from benchmarks.scaling import added_bytes, mesa_rate
from benchmarks.speed import Row, ours, peers, row, seconds


def ages() -> Iterator[Row]:
    model, rebop = lotka.load(life_history()), peers(1, ["rebop"])["rebop"]
    for individuals, runs in ((1e3, 100), (1e6, 1)):
        own = ours(model, individuals / 1.1828, runs, 100)
        yield row(f"{individuals:,.0f} that age, to t = 100", own, "rebop on classic", rebop)
    yield row("blowflies, size 10, to t = 200", ours("blowflies", 10, 1, 200), "rebop on classic", rebop)
    if sys.platform == "linux":
        for what, more in (("", {}), (" and have a lifespan", {"lifespan": 15})):
            call = f"lotka.simulate({life_history(**more)!r}, size=n / 1.1828, t_end=3, samples=2, seed=1)"
            yield f"memory for each of 1e7 that age{what}", f"{added_bytes(call, 10**7) / 1e7:.0f} bytes"
    rates = [mesa_rate(model, size) for size in (1e3, 1e4, 1e5)]
    steps = ", ".join(f"{before / after:.2f}×" for before, after in pairwise(rates))
    yield "cost per event for ten times the Mesa agents that age, 1e3 to 1e5", steps
    for name in ("ageing", "blowflies"):
        yield f"the limit of {name}", f"{seconds(partial(lotka.solve, name)):.2g} s"
