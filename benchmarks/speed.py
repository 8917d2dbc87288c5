"""Events a second, on one thread and warm, against the peers."""

import random
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import mesa
import numpy as np

import lotka
from benchmarks.models import HOLLING_III, KISDI, LITTERS, SEASONAL, UNCERTAIN, guilds, separate_species
from benchmarks.peers import PEERS, network, rebop_holling_iii

Row = tuple[str, str]  # the work, and its figure
T_END = 10
_LONG = {1: 2e5, 10: 2e4, 100: 1e4}  # the size of a peer's run, by the number of types


def seconds(run: Callable[[], object]) -> float:
    """The best of five, since a shared machine only ever adds time."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def ours(model: Any, size: float, replicates: int, t_end: float = T_END, **options: Any) -> float:
    """Real events a second, through `lotka.simulate` with its default samples."""

    def run() -> lotka.Runs:
        return lotka.simulate(
            model, size=size, t_end=t_end, replicates=replicates, seed=1, workers=1, **options
        )

    return run().events.sum() / seconds(run)


def to_extinction(model: Any, size: float) -> float:
    """The same through `lotka.extinction`, over 20,000 runs."""

    def run() -> lotka.Study:
        return lotka.extinction(model, size=size, t_end=10_000, replicates=20_000, seed=1, workers=1)

    return run().outcomes["events"].sum() / seconds(run)


def _community(types: int) -> lotka.Community:
    return lotka.load("ackleh") if types == 10 else guilds(types)


def _events(types: int) -> float:
    """In a peer's one long run. At these sizes a run's events are within 1% of their mean."""
    runs = lotka.simulate(_community(types), size=_LONG[types], t_end=T_END, samples=2, replicates=20, seed=1)
    return runs.events.mean()


def peers(types: int, names: Iterable[str] = PEERS) -> dict[str, float]:
    """Each peer's events a second."""
    net, events = network(_community(types), _LONG[types]), _events(types)
    return {name: events / min(map(seconds, PEERS[name](net, T_END))) for name in names}


def rebop_with_formulas() -> float:
    events = lotka.simulate(
        HOLLING_III, size=5e4, t_end=T_END, samples=2, replicates=20, seed=1
    ).events.mean()
    return events / min(map(seconds, rebop_holling_iii(5e4, T_END)))


def bare_agents() -> float:
    """Makings and removals a second, each counted as one event."""
    model = mesa.Model()
    living = [mesa.Agent(model) for _ in range(2000)]
    doomed = random.Random(1).choices(range(2000), k=100_000)

    def churn() -> None:
        for at in doomed:
            living[at].remove()
            living[at] = mesa.Agent(model)

    return 200_000 / seconds(churn)


def row(work: str, rate: float, rival: str, theirs: float) -> Row:
    return work, f"{rate / theirs:,.3g}× {rival} ({rate / 1e6:,.3g} against {theirs / 1e6:.3g})"


def small_populations() -> Iterator[Row]:
    rebop = peers(1, ["rebop"])["rebop"]
    yield row("classic, size 30, 20,000 runs to extinction", to_extinction("classic", 30), "rebop", rebop)
    yield row("classic, size 100, 4,000 runs to t = 10", ours("classic", 100, 4000), "rebop", rebop)
    yield row("classic, size 1e3, 400 runs to t = 20", ours("classic", 1e3, 400, 20), "rebop", rebop)
    for t_end in (20, 200):
        yield row(
            f"classic, size 1e3, one run to t = {t_end}", ours("classic", 1e3, 1, t_end), "rebop", rebop
        )
    yield row(
        "Kisdi's model, size 1e3, 20 runs to t = 100", ours(KISDI, 1e3, 20, 100), "rebop on classic", rebop
    )
    rebop = rebop_with_formulas()
    yield row(
        "Holling III, size 10, 20,000 runs to extinction", to_extinction(HOLLING_III, 10), "rebop", rebop
    )
    yield row("Holling III, size 1e3, 400 runs to t = 20", ours(HOLLING_III, 1e3, 400, 20), "rebop", rebop)
    yield row("Holling III, size 1e8, 2 runs to t = 20", ours(HOLLING_III, 1e8, 2, 20), "rebop", rebop)


def against_ourselves() -> Iterator[Row]:
    seasonal, plain = (ours(model, 1e3, 400, 20) for model in (SEASONAL, "logistic-prey"))
    yield row("seasonal prey and a predator, size 1e3, 400 runs", seasonal, "without seasons", plain)
    apart, together = (ours(model, 2e4, 100) for model in (separate_species(100), guilds(100)))
    yield row("100+100 separate species, size 2e4, 100 runs", apart, "the same as types", together)
    mesa = ours("classic", 1e3, 1, 50, engine="mesa")
    yield row("the Mesa engine, classic, size 1e3", mesa, "bare agents", bare_agents())


def one_process() -> Iterator[Row]:
    uncertain, fixed = (to_extinction(model, 30) for model in (UNCERTAIN, "classic"))
    yield row("classic, size 30, to extinction with two uncertain rates", uncertain, "fixed ones", fixed)
    for size, runs, t_end in ((1e3, 400, 20), (1e8, 2, 10)):
        litters, single = (ours(model, size, runs, t_end) for model in (LITTERS, "classic"))
        yield row(
            f"classic with litters of 1 to 3, size {size:g}, {runs} runs", litters, "single births", single
        )
    options = {"size": 30, "t_end": 10_000, "of": "any", "seed": 1, "workers": 1}
    vary = {"predator.mortality": np.linspace(0.59, 0.61, 1000)}
    swept = seconds(lambda: lotka.sweep("classic", vary, replicates=64, **options))
    whole = seconds(lambda: lotka.extinction("classic", replicates=64_000, **options))
    yield "a sweep of 1,000 points × 64 runs of classic, size 30", f"{whole / swept:.3g}× one study of 64,000"


def large_populations() -> Iterator[Row]:
    for work, types, size, replicates in (
        ("classic, size 1e8, 5 runs", 1, 1e8, 5),
        ("Ackleh's 10+10 types, size 2e4, 100 runs", 10, 2e4, 100),
        ("100+100 types, size 2e4, 100 runs", 100, 2e4, 100),
    ):
        rates = peers(types)
        best = max(rates, key=rates.__getitem__)
        yield row(work, ours(_community(types), size, replicates), best, rates[best])
