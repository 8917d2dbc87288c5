"""The limits on input and on the machine, and the refusal of work that cannot fit in memory."""

import math
import os
import sys

from ecology.basics import cgroups
from ecology.basics.errors import ModelError

FILE_BYTES = 16_000_000
DRAWS, DRAWS_BYTES = 1_000_000, 200_000_000  # of a table of draws
SPECIES = 200
POPULATIONS = 20_000
TYPES_WITHIN = 1000  # of a species whose members move between them all
PARAMETERS = 10_000
VARIABLES = 100  # of the environment
STATES = 100  # of a variable that switches
ROWS = 100_000  # of one that is measured
OWN_TRAITS = 20
LITTER = 10_000  # young
INTERVENTIONS = 10_000
CHANGES = 1e9  # of one variable or one intervention, in a run
SIZE = 1e12
COUNT = 10**13
CAP = 10**15  # counts stay exact in a float64
RATE = 1e30
TIME = 1e200
SAMPLES = 10_000_000
REPLICATES = 1_000_000_000
SWEEP_POINTS = 100_000
FEWEST_WALKERS = 8000


def cores() -> int:
    """How many cores this process can keep busy, under the machine's or a container's limit."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(allowed, cgroups.cpu_quota())), 1)


def free_memory() -> float:
    """Bytes that this process can still take, under the machine's, a container's or its own limit."""
    import psutil

    free = float(psutil.virtual_memory().available)
    if sys.platform == "linux":
        import resource

        held = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data)):
            allowed = resource.getrlimit(kind)[0]
            if allowed != resource.RLIM_INFINITY:
                free = min(free, allowed - used)
        free = min(free, cgroups.free_memory(held.rss))
    return max(free, 0.0)


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed > 2e7 and needed > (free := free_memory()):
        raise ModelError(
            f"{what} would take about {needed / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB are free. "
            + advice
        )
