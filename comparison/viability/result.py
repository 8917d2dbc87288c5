"""The outcome of a viability analysis."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from comparison.experiments.result import Result, counted, describe_levels
from comparison.extinction.printout import describe_method, describe_of
from comparison.extinction.result import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False, kw_only=True)
class Viability(Result):
    """Where the chance of a loss by `t_end` crosses `risk` as a `key` varies, made by `lotka.viable`.

    `value` is on the safe side, and `safe` says whether the values "above" or "below" it are safe too. If no
    crossing was found, `value` is NaN, and `reason` says why.

    `interval` holds the true crossing at least 95% of the time, if the risk is monotone. An end is infinite
    if the runs did not bound that side. Runs that `exploded` count as losses for `value`, and the interval
    spans both of their fates. The exact method's interval allows for its error.

    `curve` has each value tried, with its risk and that risk's own interval. `monotone` is false if the risk
    both rises and falls along it, beyond noise.
    """

    _kind = "viable"

    value: float
    interval: Interval
    safe: str
    reason: str
    monotone: bool
    exploded: int
    curve: pd.DataFrame
    notes: tuple[str, ...]
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __post_init__(self) -> None:
        is_whole = pd.api.types.is_integer_dtype(self.curve["value"])  # a folder gives floats back
        self.value, low, high = (
            int(one) if is_whole and math.isfinite(one) else one for one in (self.value, *self.interval)
        )
        self.interval = low, high
        row = {"key": self.key, "risk": self.risk, "value": self.value, "low": low, "high": high}
        self.summary = pd.DataFrame(
            [row | {"safe": self.safe, "monotone": self.monotone, "exploded": self.exploded}]
        )

    @property
    def key(self) -> str:
        """What was varied."""
        return self.arguments["key"]

    @property
    def risk(self) -> float:
        """The greatest chance of a loss that counts as safe."""
        return self.arguments["risk"]

    def to_frame(self) -> pd.DataFrame:
        """The curve: a row per value tried."""
        return self.curve.copy()

    def _draw(self, ax: "Axes", near: bool = False) -> None:
        from comparison.figures.viability import draw_risk

        label = f"risk of a loss {self._by}"
        draw_risk(ax, self.curve, self.key, label, self.risk, self.value, self.interval, near)

    @property
    def _by(self) -> str:
        return "by t_end" if self.key == "t_end" else f"by t = {self.arguments['t_end']:.12g}"

    def _answer(self) -> list[str]:
        goal = f"the risk of a loss {self._by} at or under {percent(self.risk)}"
        if not self.safe:
            return [f"No {self.key} was found at which the risk of a loss {self._by} crosses "
                    f"{percent(self.risk)}: {self.reason}."]  # fmt: skip
        is_exact, (low, high) = self.arguments["method"] == "exact", self.interval
        bound, cautious = ("at least", high) if self.safe == "above" else ("at most", low)
        if is_exact:
            within = f" (within its error, {spelt(low)} to {spelt(high)})" * (low < high)
            return [f"To keep {goal}, {self.key} must be {bound} {spelt(self.value)}{within}."]
        value, *ends = (
            self._rounded(one, up)
            for one, up in ((self.value, self.safe == "above"), (low, False), (high, True))
        )
        lines = [f"To keep {goal}, {self.key} must be {bound} {value} (95% interval {' to '.join(ends)})."]
        if math.isfinite(cautious) and cautious != self.value:
            lines.append(f"To allow for the runs' noise, take {ends[self.safe == 'above']}.")
        return lines

    def _rounded(self, value: float, up: bool) -> str:
        """To two digits of the interval's width."""
        width = self.interval[1] - self.interval[0]
        if isinstance(value, int) or not 0 < width < math.inf:
            return spelt(value)
        step = 10.0 ** (math.floor(math.log10(width)) - 1)
        return spelt((math.ceil if up else math.floor)(round(value / step, 6)) * step)

    def _lines(self) -> list[str]:
        given = self.arguments
        runs = int(self.curve["runs"].sum()) if "runs" in self.curve else 0
        size = f" at size {spelt(given['size'])}" if given["size"] else ""
        return [
            *self._answer(),
            f"This is the loss of {describe_of(given['of'], self.community)}{size}, "
            f"at {counted(len(self.curve), 'value')} from {' to '.join(map(spelt, given['between']))}, "
            f"{describe_method(given | {'replicates': runs or given.get('replicates')})}.",
            *describe_levels(given),
            *self.notes,
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.curve.assign(value=self.curve["value"].map(spelt))
        return {
            f"the risk at each {self.key} tried": table.drop(
                columns=["exploded"] * (not self.exploded), errors="ignore"
            )
        }

    def _json(self) -> dict[str, Any]:
        return super()._json() | {"key": self.key, "risk": self.risk}


def spelt(value: float) -> str:
    """A key's value, as it can be typed again."""
    return f"{value:.12g}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"
