"""How far ahead to bound rates that read `t`. This plain code also runs compiled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

# Intervals cannot show that a rate such as t − floor(t) is never negative. So over a stretch of time shorter
# than this, its bounds are lenient, and it is checked at each proposed event instead.
LENIENT_BELOW = 1e-4


def fit_stretch(
    looseness: Callable[[Any, float, float], float], state: Any, t: float, stretch: float
) -> tuple[float, float]:
    """Halve a stretch from t until its bounds are tight. Returns its end, and the length to try next time.

    `looseness(state, t, stretch)` sets the bounds, and says how much work they waste. Up to 1 is tight.
    """
    while True:
        loose = looseness(state, t, stretch)
        if loose <= 1 or t + stretch == t:
            break
        stretch /= 2
    # Never 0, which could not grow, nor infinite, which could not shrink.
    following = min(max(stretch, 1e-300) * (2.0 if loose < 0.25 else 1.0), 1e300)
    return max(t + stretch, np.nextafter(t, math.inf)), following
