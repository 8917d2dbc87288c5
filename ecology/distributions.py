"""The distributions of an uncertain parameter, and of a drawn variable of the environment."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecology.basics import limits
from ecology.basics.errors import ModelError
from ecology.formulas.arithmetic import Interval

# What the two numbers of each kind are.
KINDS = {
    "normal": "[mean, sd]",
    "uniform": "[low, high]",
    "lognormal": "[median, sd of the logarithm], with a median above 0",
    "beta": "[mean, sd], with a mean between 0 and 1, and an sd above 0 and below √(mean × (1 − mean))",
    "loguniform": "[low, high], both above 0",
}
ANYWHERE = (-limits.RATE, limits.RATE)


@dataclass(frozen=True)
class Distribution:
    """One of KINDS, with its two numbers, cut off at the ends of `between`."""

    kind: str
    first: float
    second: float
    between: Interval = ANYWHERE

    def checked(self, place: str, least_mass: float = 1e-9) -> "Distribution":
        a, b = self.first, self.second
        is_valid = {
            "normal": b >= 0,
            "uniform": a <= b,
            "lognormal": a > 0 and b >= 0,
            "beta": b > 0 and b * b < a * (1 - a),
            "loguniform": 0 < a <= b,
        }
        if not is_valid[self.kind]:
            raise ModelError(f"{place}.{self.kind}: got [{a:g}, {b:g}], but it must be {KINDS[self.kind]}")
        if self.between != ANYWHERE and not (mass := self._mass()) >= least_mass:
            raise ModelError(
                f"{place}.between: this leaves {max(mass, 0):.2g} of the distribution, and must leave "
                f"at least {least_mass:g}. Give [low, high], around its usual values"
            )
        return self

    @property
    def support(self) -> Interval:
        """No draw lies outside this."""
        own = {"normal": ANYWHERE, "lognormal": (1 / limits.RATE, limits.RATE), "beta": (0.0, 1.0)}
        low, high = own.get(self.kind, (self.first, self.second))
        return max(low, self.between[0]), min(high, self.between[1])

    @property
    def shapes(self) -> tuple[float, float]:
        """The α and β of a beta distribution."""
        total = self.first * (1 - self.first) / self.second**2 - 1
        return self.first * total, (1 - self.first) * total

    @property
    def mean(self) -> float:
        if self.between == ANYWHERE and self.kind in ("normal", "uniform", "beta"):
            return (self.first + self.second) / 2 if self.kind == "uniform" else self.first
        return float(self.quantile((np.arange(10_000) + 0.5) / 10_000).mean())

    def quantile(self, shares: Any) -> Any:
        """The values under which these shares of the draws lie."""
        from scipy import special

        a, b = self.first, self.second
        if self.between != ANYWHERE:
            shares = self._share_under(self.between[0]) + shares * self._mass()
        if self.kind == "beta":
            values = special.betaincinv(*self.shapes, shares)
        elif self.kind in ("uniform", "loguniform"):
            values = a + (b - a) * shares if self.kind == "uniform" else a * (b / a) ** shares
        else:
            deviations = b * special.ndtri(np.clip(shares, 2.0**-60, 1 - 2.0**-53))
            values = a + deviations if self.kind == "normal" else a * np.exp(deviations.clip(max=200))
        return np.clip(values, *self.support)

    def _mass(self) -> float:
        low, high = self.between
        return self._share_under(math.nextafter(high, math.inf)) - self._share_under(low)

    def _share_under(self, x: float) -> float:
        from scipy import special

        a, b = self.first, self.second
        if self.kind == "beta":
            return float(special.betainc(*self.shapes, min(max(x, 0), 1)))
        if self.kind.startswith("log"):
            x, a = math.log(x) if x > 0 else -math.inf, math.log(a)
            b = math.log(b) if self.kind == "loguniform" else b
        if not (width := b - a if self.kind.endswith("uniform") else b):
            return float(x > a)
        scaled = (x - a) / width
        return min(max(scaled, 0), 1) if self.kind.endswith("uniform") else float(special.ndtr(scaled))

    def __str__(self) -> str:
        low, high = self.between
        ends = [f"at least {low:g}"] * (low > ANYWHERE[0]) + [f"at most {high:g}"] * (high < ANYWHERE[1])
        return ", ".join([f"{self.kind} [{self.first:g}, {self.second:g}]", *ends])
