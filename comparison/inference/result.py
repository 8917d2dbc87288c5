"""The outcome of a fit."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from comparison.experiments.result import Result, at_size, counted, labelled_array, spanned, written_number
from comparison.inference.fitted import fitted_document
from comparison.inference.forecast import forecast
from comparison.storage.files import as_csv, plain
from ecology.basics import checks
from ecology.basics.errors import quoted
from ecology.community import Community
from ecology.loading import load
from ecology.variables import Measured

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_HOW = {
    "exact": "the exact process, by its master equation",
    "particles": "the exact process, by {:,} particles for each draw",
    "linear_noise": "linear noise",
    "ode": "the ODE",
}
_LIMITS = {
    "linear_noise": "Linear noise is good for large counts, and poor near zero.",
    "ode": "The ODE leaves out the chance in births and deaths. Where that adds up, the intervals are far "
    "too narrow.",
}


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A model's parameters as some counts show them, made by `lotka.fit`.

    `community` is the fitted model. It starts at the last row's time, and each of its runs takes one row of
    `draws` and of `last`, the last state.

    `summary` has each parameter's mean, sd, median and middle 95%. It flags those that are `poorly_known` or
    `at_prior_end`. `confounded` has the pairs that the counts cannot tell apart. `draws` are equally
    weighted, and are worth `ess` independent ones.

    `states` has the true numbers at each row, given the counts up to then, with their middle 95%. `residuals`
    holds each count against the rows before it. `warnings` says where they show a poor model.

    `evidence` is the logarithm of the counts' chance under the model and its priors, and `evidence_error` its
    Monte Carlo sd. If the method "auto" had to be `approximate`, `reason` says why.
    """

    _kind = "fit"

    draws: pd.DataFrame
    last: pd.DataFrame
    method: str
    particles: int
    reason: str
    ess: float
    evidence: float
    evidence_error: float
    states: pd.DataFrame
    residuals: pd.DataFrame
    confounded: pd.DataFrame
    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        self._model, t, size = self.community, float(self.states["t"].max()), self.arguments["size"]
        self.community = load(
            fitted_document(self.model, self.draws, self.last, t, size, self.method != "ode")
        )
        self._forecasts: dict[float, pd.DataFrame] = {}

    @property
    def model(self) -> Community:
        """The model that was given, with its priors."""
        return self._model

    @property
    def approximate(self) -> bool:
        """Whether the likelihood is not that of the exact process."""
        return self.method in _LIMITS

    @property
    def posterior(self) -> "xr.Dataset":
        """The draws by `chain` and `draw`, as ArviZ reads them. They are no Markov chain: use `ess`."""
        import xarray as xr

        axes = {"chain": [0], "draw": range(len(self.draws))}
        names = {f"parameters.{name}" if name in axes else name: own for name, own in self.draws.items()}
        return xr.Dataset(
            {name: labelled_array(str(name), own.to_numpy(), **axes) for name, own in names.items()}
        )

    def to_frame(self) -> pd.DataFrame:
        """A row per draw: the parameters, and the last state."""
        return self.draws.join(self.last)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        of: str | None = None,
        parameter: str | None = None,
        residuals: bool = False,
        t_end: float | None = None,
    ) -> "Axes":
        """Draw the counts over the fitted states, with a forecast to `t_end`.

        `of` names one column or population. Instead it draws one `parameter` over its prior, or the
        `residuals`.
        """
        from comparison.figures import fits

        if parameter is not None:
            name = checks.choice(parameter, "parameter", self.summary.index)
            assert self.model.uncertainty
            prior, row = self.model.uncertainty.distributions[name], self.summary.loc[name]
            return self._on(ax, partial(fits.draw_posterior, draws=self.draws[name], prior=prior, row=row))
        every = (self.residuals if residuals else self.states)["name"].unique().tolist()
        names = self.residuals["name"].unique().tolist() if of is None else [checks.choice(of, "of", every)]
        if residuals:
            return self._on(ax, partial(fits.draw_residuals, table=self.residuals, names=names))
        draw = partial(fits.draw_states, states=self.states, forecast=self._forecast(t_end), names=names)
        return self._on(ax, draw)

    def _forecast(self, t_end: Any) -> pd.DataFrame:
        t, first = self.community.t_start, self.model.t_start
        if t_end is None:
            t_end = min(self.community.t_end, t + ((t - first) / 2 or 1), *self._measured_until.values())
            if t_end == t:
                return self.states[:0]
        t_end = checks.time_grid(t_end, None, None, t_end, t)[0]
        if t_end not in self._forecasts:
            is_ode = self.method == "ode"
            self._forecasts[t_end] = forecast(
                self.model, self.community, self.states, t_end, self.seed or 0, is_ode
            )
        return self._forecasts[t_end]

    @property
    def _measured_until(self) -> dict[str, float]:
        return {one.name: one.end for one in self.model.environment if isinstance(one, Measured)}

    @property
    def _as_asked(self) -> Community:
        return self.model

    def _json(self) -> dict[str, Any]:
        return super()._json() | {"approximate": self.approximate}

    def _copies(self) -> dict[str, bytes]:
        import tomli_w

        document = plain(self.community.to_dict())
        table, text = pd.DataFrame(document["draws"]), tomli_w.dumps(document | {"draws": "draws.csv"})
        return super()._copies() | {"draws.csv": as_csv(table), "fitted.toml": text.encode()}

    def _lines(self) -> list[str]:
        given, residuals, summary = self.arguments, self.residuals, self.summary
        lines = [
            f"{counted(len(summary), 'parameter')} fitted to {counted(len(residuals), 'count')}, "
            f"{spanned(self.model.t_start, self.community.t_start)}{at_size(given['size'])}, "
            f"with seed {self.seed}.",
            f"The likelihood is that of {_HOW[self.method].format(self.particles)}. There are "
            f"{self.ess:,.0f} effective draws. "
            f"The log evidence is {self.evidence:.2f} ± {self.evidence_error:.2f}.",
        ]
        if self.approximate:
            lines.append(" ".join(filter(None, ["This is approximate.", self.reason, _LIMITS[self.method]])))
        if self.ess < given["ess"]:
            lines.append(
                f"The fit stopped short of {given['ess']:,} effective draws, so do not trust its numbers. "
                "Try narrower priors, more particles, or a model that explains the counts better."
            )
        for flag, what in {
            "poorly_known": "The counts say little about {}.",
            "at_prior_end": "The posterior of {} presses on the end of its prior. Widen that, "
            "unless it is a true limit.",
        }.items():
            lines += [what.format(quoted(list(summary.index[summary[flag]])))] * bool(summary[flag].any())
        lines += [
            f"The counts cannot tell {first} from {second} well: their correlation is {correlation:.2f}."
            for first, second, correlation in self.confounded.head(6).to_numpy()
        ]
        for worst in residuals.loc[residuals["residual"].abs().nlargest(1).index].to_dict("records"):
            lines.append(
                "The worst residual is {residual:+.1f}, in row {row} (t = {t:.12g}): {name} is "
                "{count:,.10g}, where about {} was expected.".format(
                    written_number(worst["expected"]), **worst
                )
            )
        lines += [
            f"{name} is known only up to t = {end:.12g}. To go further, add its future to the fitted model."
            for name, end in self._measured_until.items()
            if end < self.community.t_end
        ]
        return [*lines, *self.warnings]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"the posterior, with its middle 95%": self.summary.reset_index()}

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.summary.to_string(float_format='{:.4g}'.format)}"
