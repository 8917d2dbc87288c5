"""How often a ladder of sizes names the right law, a wrong one, or none."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

import lotka
from comparison.extinction.scaling_laws import choose
from tests.laws import CASES, EXPONENTS, RANDOM_WORLDS, UNSEEN, drawn

_SEEDS = 100
_RUNS = (200, 2000, 10_000)
_CRITICAL = {"species": {"fish": {"initial": 1, "growth": 1, "mortality": 1, "crowding": 1}}}
_STORMS = {
    "species": {"bird": {"initial": 1, "growth": 1, "mortality": 0.5, "crowding": 0.5}},
    "interventions": [{"rate": 0.1, "population": "bird", "cull": 0.8}],
}
# The model, its sizes, the runs at each, t_end and the seeds.
_SIMULATED = {
    "classic, short (linear)": ("classic", [5, 10, 20], 200, 2000, 100),
    "classic (linear)": ("classic", [10, 20, 40, 80], 2000, 5000, 20),
    "classic, by medians (linear)": ("classic", [10, 20, 40, 80], 2000, 60, 20),
    "births n, deaths n + n²/K (power)": (_CRITICAL, [25, 100, 400, 1600], 500, 5000, 20),
    "storms, short (power)": (_STORMS, [25, 50, 100], 200, 10_000, 20),
}


def known_laws() -> Iterator[tuple[str, str]]:
    yield from _drawn([case for case in CASES if case not in UNSEEN], "the chains that it was tuned on")
    yield from _drawn(list(UNSEEN), "the chains that it has not seen")
    yield from _simulated()


def _drawn(cases: list[str], title: str) -> Iterator[tuple[str, str]]:
    """With means that are exact, or drawn from the exact mean and variance."""
    rng, total = np.random.default_rng(1), Counter[str]()
    for case in cases:
        (law, _, ladders), shares = CASES[case], {}
        for sizes in ladders:
            for runs in (0, *_RUNS):
                seeds = _SEEDS if runs else 1
                tally = Counter(word for _ in range(seeds) for word in _verdict(case, sizes, runs, rng))
                shares[sizes, runs] = {word: tally[word] / seeds for word in ("right", "wrong")}
                total += tally + Counter(ladders=seeds)
        right = ", ".join(f"{shares[ladders[-1], runs]['right']:.0%}" for runs in (0, *_RUNS))
        yield (
            f"{case} ({law or 'bounded'})",
            f"at {ladders[-1]}, exactly and with {_RUNS} runs, right: {right}. "
            f"Wrong at the worst ladder: {max(share['wrong'] for share in shares.values()):.0%}",
        )
    yield title, ", ".join(f"{word} {count:,}" for word, count in total.items())


def _verdict(case: str, sizes: tuple[int, ...], runs: int, rng: np.random.Generator) -> Iterator[str]:
    choice = choose(np.array(sizes, float), *drawn(case, sizes, runs, rng), case in RANDOM_WORLDS)
    named = choice.best_fit if choice else ""
    yield "right" if named == CASES[case][0] else "unnamed" if named in ("", "undecided") else "wrong"
    if choice and case in EXPONENTS and np.isfinite(exponent := choice.exponent()).all():
        held = "held" if exponent[1] <= EXPONENTS[case] <= exponent[2] else "missed"
        yield f"exponent {held}{' while undecided' * (named == 'undecided')}"


def _simulated() -> Iterator[tuple[str, str]]:
    for case, (model, sizes, runs, t_end, seeds) in _SIMULATED.items():
        named = Counter(
            lotka.extinction(model, sizes=sizes, replicates=runs, t_end=t_end, seed=seed).best_fit
            for seed in range(seeds)
        )
        yield f"{case}, {runs:,} runs at {sizes}", ", ".join(f"{law!r} {n}" for law, n in named.items())
