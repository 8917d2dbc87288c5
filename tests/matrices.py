"""Published projection matrices, and what branching theory says of them."""

import numpy as np

# The fertilities, the chances of staying in a stage, and those of growing into the next.
TURTLE = (  # Crouse, Crowder and Caswell (1987)
    [0, 0, 0, 0, 127, 4, 80],
    [0, 0.7370, 0.6610, 0.6907, 0, 0, 0.8089],
    [0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091],
)
WHALE = (
    [0, 0.0043, 0.1132, 0],
    [0, 0.9111, 0.9534, 0.9804],
    [0.9775, 0.0736, 0.0452],
)  # Brault and Caswell (1993)
BIRD_AFTER = [0.7, 1.225, 1.75], [0, 0, 0.5], [0.2, 0.35]  # from Legendre's ULM, counted after breeding
BIRD_BEFORE = [0.7, 0.7], [0, 0.5], [0.35]

QUOTA = {
    "size": 1,
    "t_end": 30,
    "species": {"a": {"count": 40, "growth": 0.5, "mortality": "0.3 + a / 200"}},
    "interventions": [{"t": 1, "every": 1, "population": "a", "remove_count": 2}],
}


def split(rates):
    """The survival and the fertility."""
    young, stay, grow = rates
    return np.diag(stay) + np.diag(grow, -1), np.outer(np.eye(len(young))[0], young)


def projected(rates, start, key="count", **keys):
    survival, fertility = split(rates)
    projection = {"survival": survival.tolist(), "fertility": fertility.tolist()} | keys
    types = [f"s{at}" for at in range(len(start))]
    return {"size": 1, "species": {"a": {"types": types, key: start, "projection": projection}}}


def chance_gone(rates, start, steps):
    """By the generating function, where all breed."""
    (survival, fertility), gone = split(rates), np.zeros(len(start))
    for _ in range(steps):
        gone = (1 + (gone - 1) @ survival) * np.exp((gone - 1) @ fertility)
    return np.prod(gone**start)
