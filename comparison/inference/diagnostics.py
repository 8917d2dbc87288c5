"""What a reviewer asks of a fit: what the counts taught, and whether the model explains them."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from comparison.inference.problem import Filtered, Problem
from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import quoted
from ecology.uncertainty import Uncertainty

BAND = {"low": 0.025, "median": 0.5, "high": 0.975}
_MOST_OF_PRIOR, _WIDE = (
    0.6,
    5.0,
)  # a poorly known interval holds this share of the prior, or spans this factor
_ALIKE = 0.9  # a rank correlation
_RARE = 0.01  # the chance of a false alarm, in each test of the residuals


def summary(uncertainty: Uncertainty, draws: pd.DataFrame, scores: Floats) -> pd.DataFrame:
    from scipy.special import ndtr

    table = pd.DataFrame({"mean": draws.mean(), "sd": draws.std()})
    table[list(BAND)] = draws.quantile(list(BAND.values())).T.to_numpy()
    presses = np.zeros(len(table), bool)
    for side, ends in zip((1, -1), np.transpose(uncertainty.supports), strict=True):
        # As shares of the prior, counted from this end.
        near, quarter, middle, far = ndtr(np.quantile(side * scores, [0.025, 0.25, 0.5, 0.975], axis=0))
        is_cut = (abs(ends) < limits.RATE) & (ends != 1 / limits.RATE)
        presses |= np.where(is_cut, (near < 0.03 * (far - near)) & (quarter < 1 / 6), middle < 0.01)
    is_wide = (table["low"] > 0) & (table["high"] > _WIDE * table["low"])
    table["poorly_known"], table["at_prior_end"] = (far - near > _MOST_OF_PRIOR) | is_wide, presses
    return table.rename_axis("parameter")


def confounded(draws: pd.DataFrame) -> pd.DataFrame:
    ranks, names = draws.corr("spearman").to_numpy(), draws.columns
    first, second = np.nonzero(np.triu(abs(ranks) > _ALIKE, 1))
    return pd.DataFrame({"first": names[first], "second": names[second], "correlation": ranks[first, second]})


def band(values: Floats) -> dict[str, Floats]:
    """Along the first axis."""
    return dict(zip(BAND, np.quantile(values, list(BAND.values()), 0, method="inverted_cdf"), strict=True))


def states(problem: Problem, checked: Filtered, draws: Floats) -> pd.DataFrame:
    """The true numbers behind each column, and in each population that no column counts alone."""
    data, names = problem.data, problem.community.counted
    samples = np.moveaxis(checked.states[checked.values > -np.inf], 2, 1).reshape(
        -1, len(data.times), len(names)
    )
    samples = samples if len(samples) else np.full((1, *samples.shape[1:]), np.nan)
    scales = np.median(problem.numbers(draws)[..., 0], 0)
    series = {one.name: (one.of, data.values[:, at] / scales[at]) for at, one in enumerate(data.observations)}
    alone = {one.of for one in data.observations}
    series |= {
        name: ((at,), np.nan) for at, name in enumerate(names) if (at,) not in alone and name not in series
    }
    return pd.concat(
        [
            pd.DataFrame(
                {"t": data.times, "name": name, "of": "+".join(names[at] for at in of), "scaled_count": seen}
                | band(samples[..., list(of)].sum(-1))
            )
            for name, (of, seen) in series.items()
        ],
        ignore_index=True,
    )


def residuals(problem: Problem, checked: Filtered) -> pd.DataFrame:
    """Each count against what the rows before it led one to expect, over the posterior.

    A `residual` is the standard normal deviate with the count's quantile. Its `chance` is that of a count as
    far out, on either side.
    """
    from scipy.special import ndtri

    data = problem.data
    rows, columns = np.nonzero(~np.isnan(data.values))
    expected = np.ma.masked_invalid(checked.expected[:, rows, columns])
    mean, less, no_more = expected.mean(0).filled(np.nan).T
    return pd.DataFrame(
        {
            "row": np.array(data.lines)[rows],
            "t": data.times[rows],
            "name": [data.observations[at].name for at in columns],
            "count": data.values[rows, columns],
            "expected": mean,
            "residual": ndtri(((less + no_more) / 2).clip(1e-9, 1 - 1e-9)),
            "chance": (2 * np.minimum(no_more, 1 - less)).clip(0, 1),
        }
    )


def misfits(problem: Problem, residuals: pd.DataFrame) -> Iterator[str]:
    from scipy.special import chdtrc, ndtri

    residuals = residuals.dropna()
    count, squares = len(residuals), float((residuals["residual"] ** 2).sum())
    if len(odd := residuals[residuals["chance"] * count < _RARE].sort_values("chance")):
        rows = list(map(str, odd["row"].unique()))
        listed = ", ".join(rows[:6]) + ", ..." * bool(rows[6:])
        yield (
            f"The model cannot explain row{'s' * (len(rows) > 1)} {listed} "
            "of the data. Check the counts, or allow for a catastrophe or a wider error."
        )
    if is_noisy := chdtrc(count, squares) < _RARE:
        yield (
            f"The counts vary {math.sqrt(squares / count):.2g} times as much as the model can explain. "
            "The intervals are probably too narrow."
        )
    runs = [
        str(name)
        for name, own in residuals.groupby("name", sort=False)["residual"]
        if (own * own.shift()).sum() * math.sqrt(len(own))
        > -ndtri(_RARE / len(problem.data.observations)) * (own**2).sum()
    ]
    if runs:
        yield f"The residuals of {quoted(runs)} keep their sign for too long. The model misses a slow change."
    if (is_noisy or runs) and not problem.community.is_random:
        yield (
            "The model has no environmental noise, and the residuals want some. Without it, a risk of "
            "extinction is usually too low. Add good and bad years under `environment`."
        )
