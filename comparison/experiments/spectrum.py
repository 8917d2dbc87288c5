"""The spectrum of some runs, by Welch's method, beside the one that linear noise predicts."""

from typing import TYPE_CHECKING

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, warn
from ecology.community import Community

if TYPE_CHECKING:
    import xarray as xr

FEWEST_SAMPLES = 16
_AVERAGED, _SHORTEST = 32, 256  # a few long runs are cut into about so many segments, of so many samples


def spectrum(
    community: Community, size: float, times: Floats, counts: Floats, predicts: bool
) -> "xr.Dataset":
    """From `counts` by (run, time, column)."""
    import xarray as xr
    from scipy.signal import welch

    from ode_reference.spectrum import linear_spectrum

    steps, lasted = np.diff(times), np.isnan(counts[:, -1:, 0]).sum(1) == 0
    if len(times) < FEWEST_SAMPLES or np.ptp(steps) > 1e-6 * steps[0]:
        raise ModelError(
            f"after: a spectrum needs at least {FEWEST_SAMPLES} evenly spaced samples from that time on. "
            "Simulate with more `samples`, and not with `times`"
        )
    if not lasted.any():
        raise ModelError("spectrum: every run stopped before t_end. Raise the size, or lower t_end")
    if not lasted.all():
        warn(f"{(~lasted).sum():,} of {len(lasted):,} runs stopped early, and are left out of the spectrum")
    counts = counts[lasted]
    length = min(len(times), max(len(times) * len(counts) // _AVERAGED, _SHORTEST))
    # Each segment's own mean would hide the slowest swings.
    apart = counts - counts.mean((0, 1))
    frequencies, power = welch(apart, 1 / steps[0], nperseg=length, detrend=False, axis=1)
    kept = slice(1, (length + 1) // 2)  # the two ends are not doubled, as the others are
    frequencies, measured = frequencies[kept], power.mean(0)[kept]
    predicted = linear_spectrum(community, size, times[0], frequencies) if predicts else measured * np.nan
    axes = {"frequency": frequencies, "population": list(community.populations)}
    return xr.Dataset({"measured": (tuple(axes), measured), "predicted": (tuple(axes), predicted)}, axes)
