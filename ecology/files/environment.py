"""Turn the tables under `environment` into its variables."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecology import distributions
from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, shown
from ecology.distributions import Distribution
from ecology.files.scope import Scope
from ecology.files.species import Table, frozen, rate_matrix
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import ZERO, symbols
from ecology.species import RateMatrix
from ecology.uncertainty import Input
from ecology.variables import TIME, Drawn, Measured, Switching, Variable

_JOINED = {"start", "since"}  # of a drawn variable that began before the run
# The keys that each kind of variable needs, and those that it may have.
KINDS = (
    ({"states", "switch"}, {"start"}),
    *(({"every", kind}, {"correlation", *_JOINED}) for kind in ("normal", "lognormal")),
    *(({"every", kind}, {"between", *_JOINED}) for kind in distributions.KINDS),
    ({"every", "choice"}, _JOINED),
    ({"t", "values"}, {"interpolate"}),
    ({"table"}, {"interpolate"}),  # by now it has been read into those
)


def read_variable(name: str, table: Table, scope: Scope) -> Variable:
    place = f"environment.{name}"
    if not any(needed <= table.keys() <= needed | optional for needed, optional in KINDS):
        raise ModelError(
            f"{place}: got {', '.join(table) or 'no keys'}, but a variable has `states` and `switch` (and "
            "`start`); or `every` and one of `normal`, `lognormal`, `uniform`, `loguniform` and `beta` (and "
            "`between`, or for the first two `correlation`); or `every` and `choice`; or a `table`, or `t` "
            "and `values` (and `interpolate`)"
        )

    def numbers(key: str) -> Floats:
        return frozen(
            [scope.constant_of_the_world(one, f"{place}.{key}", checks.signed) for one in table[key]]
        )

    if "states" in table:
        return _switching(name, table, numbers("states"), scope)
    if "every" in table:
        start = scope.constant_of_the_world(table.get("start"), f"{place}.start", checks.signed)
        return replace(_drawn(name, table, numbers, scope), start=start, since=table.get("since"))
    return _measured(name, frozen(table["t"]), numbers("values"), table.get("interpolate") == "linear")


def _measured(name: str, times: Floats, values: Floats, linear: bool) -> Measured:
    place = f"environment.{name}"
    if len(times) != len(values) or len(times) < 2:
        raise ModelError(
            f"{place}: `t` has {len(times)} entries and `values` {len(values)}. Give both the same, 2 or more"
        )
    if np.all(np.diff(times) < 0):
        times, values = times[::-1], values[::-1]
    if (late := np.flatnonzero(np.diff(times) <= 0)).size:
        raise ModelError(
            f"{place}.t: entry {late[0] + 2} is {times[late[0] + 1]:.12g}, but the times must increase"
        )
    return Measured(name, times, values, linear)


def _drawn(name: str, table: Table, numbers: Callable[[str], Floats], scope: Scope) -> Drawn:
    place, constant = f"environment.{name}", scope.constant_of_the_world
    every = constant(table["every"], f"{place}.every", checks.positive)
    if "choice" in table:
        return Drawn(name, every, None, numbers("choice"))
    (kind,) = table.keys() & distributions.KINDS
    if len(table[kind]) != 2:
        raise ModelError(
            f"{place}.{kind}: got {shown(table[kind])}, but it must be {distributions.KINDS[kind]}"
        )
    # A spread is checked on its own, since it may be an uncertain parameter.
    own_checks = (
        checks.positive if kind == "lognormal" else checks.signed,
        checks.signed if kind == "uniform" else checks.number,
    )
    first, second = (
        constant(one, f"{place}.{kind}", check) for one, check in zip(table[kind], own_checks, strict=True)
    )
    low, high = numbers("between").tolist() if "between" in table else distributions.ANYWHERE
    # A draw outside `between` is made again, so a narrow one would take long.
    distribution = Distribution(kind, first, second, (low, high)).checked(place, least_mass=0.01)
    correlation = constant(table.get("correlation", 0.0), f"{place}.correlation", checks.correlation)
    return Drawn(name, every, distribution, frozen([]), correlation)


def _switching(name: str, table: Table, states: Floats, scope: Scope) -> Switching:
    place, count = f"environment.{name}", len(states)
    if len(set(states)) < count:
        raise ModelError(f"{place}.states: got {shown(table['states'])}, but the states must differ")
    cells = np.where(np.eye(count, dtype=bool), 0.0, np.array(table["switch"], object))
    rates = rate_matrix(cells, f"{place}.switch", scope.of_the_world, checks.number)
    for weights, _ in rates:
        checks.number(np.min(weights), f"{place}.switch")
    if "start" in table:
        start = scope.constant_of_the_world(table["start"], f"{place}.start", checks.signed)
        if not (chances := np.isclose(states, start, rtol=1e-14, atol=0)).any():
            raise ModelError(
                f"{place}.start: got {start:g}, but it must be one of the states, {shown(states.tolist())}"
            )
        return Switching(name, states, rates, frozen(chances))
    read = symbols(*(rate for _, rate in rates))
    is_even = not isinstance(table["switch"], list) and not any(one.name == name for one in read if one.key)
    if not is_even and any(one.span for one in read):  # the first state's chances follow the parameters
        scope.add_input(Input(ZERO, f"{place}.start", "", None, is_rate=False))
        is_even = True
    return Switching(
        name, states, rates, frozen([1 / count] * count) if is_even else _stationary(name, states, rates)
    )


def _stationary(name: str, states: Floats, rates: RateMatrix) -> Floats:
    """A rate may read the variable itself, which then stands for the state that is left."""
    count, read = len(states), symbols(*(rate for _, rate in rates))
    own = [one for one in read if one.name == name and one != TIME.label]
    if own == read:
        from scipy.linalg import null_space

        matrix = np.zeros((count, count))
        with np.errstate(all="ignore"):
            for weights, rate in rates:
                matrix += np.where(weights, weights * on_arrays(rate, lambda _: states[:, None]), 0)
        if np.isfinite(matrix).all():
            distributions = null_space((matrix - np.diag(matrix.sum(1))).T, 1e-14)
            if distributions.shape[1] == 1:
                return frozen(abs(distributions[:, 0]) / abs(distributions).sum())
    raise ModelError(
        f"environment.{name}: this `switch` has no single stationary distribution to draw the first state "
        "from. Give `start`"
    )
