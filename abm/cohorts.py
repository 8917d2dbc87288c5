"""Cut a population into cohorts, over which rates that read a clock can be bounded closely.

Both engines group individuals by when their clock started, so nobody changes group by growing older. Once the
bounds have wasted about as much work as sorting takes, the cohorts are cut anew. They are made narrow where
the bounds were loose. No cut can change the law of a run. This plain code also runs compiled.
"""

import math

from ecology.basics.arrays import Floats

# What is known of a cohort: when its clocks started, how many it has, and the gap between its bounds.
EARLIEST, LATEST, COUNT, SLACK = range(4)


def recut(old: Floats, edges: Floats) -> None:
    """Write the times that part the new cohorts, from the latest down. Those that are not needed are -inf.

    `old` has a row for each of the old cohorts, in the same order.
    """
    everyone = slack = total = 0.0
    for row in range(len(old)):
        everyone, slack = everyone + old[row, COUNT], slack + old[row, SLACK]
    for row in range(len(old)):
        total += _weight(old, row, everyone, slack)
    wanted, at, passed = min(len(edges), int(1.1 * everyone ** (1 / 3))), 0, 0.0
    each = total / (wanted + 1)
    for row in range(len(old)):
        weight = _weight(old, row, everyone, slack)
        while at < wanted and each * (at + 1) < passed + weight:
            share = (each * (at + 1) - passed) / weight
            edges[at] = old[row, LATEST] - share * (old[row, LATEST] - old[row, EARLIEST])
            at += 1
        passed += weight
    for unused in range(at, len(edges)):
        edges[unused] = -math.inf


def _weight(old: Floats, row: int, everyone: float, slack: float) -> float:
    """A cohort's share of the new ones. Cutting it in n parts divides its slack by n, hence the root."""
    if not old[row, COUNT]:
        return 0.0
    return math.sqrt(old[row, COUNT] / everyone + (old[row, SLACK] / slack if 0 < slack < math.inf else 0.0))


COMPILED = (_weight, recut)  # for the compiled engine to compile too
