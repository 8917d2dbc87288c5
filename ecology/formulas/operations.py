"""The table of operations: how each is spelt, its value on arrays, and its derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ecology.formulas.arithmetic import ROUNDING, Op

COMPARISON, SUM, PRODUCT, SIGN, EXPONENT, ATOM = range(6)  # how tightly each binds


class Operation(NamedTuple):
    name: str  # a function's, or an operator's sign
    arity: int
    binds: int
    value: Callable[..., Any]  # as `arithmetic.value`, on arrays
    partials: Callable[..., tuple[Any, ...]]  # from the result, and then the arguments
    mathml: str = ""  # for SBML, with {0} and {1} for the arguments. The export defines those that have none


def _plus(a: Any, b: Any) -> Any:
    total = a + b
    return np.where(abs(total) < ROUNDING * abs(a), 0.0, total)


def _test(holds: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


def _choose(test: Any, yes: Any, no: Any) -> Any:
    return np.where(test == 0, no, np.where(np.isnan(test), np.nan, yes))


def _power(a: Any, b: Any) -> Any:
    undefined = np.isnan(a) | np.isnan(b) | ((a < 0) & ((b != np.floor(b)) | np.isinf(b)))
    return np.where(undefined, np.nan, np.power(a + 0.0, b))


def applied(tag: str, args: str = "{0}{1}") -> str:
    """An operator with its arguments, in MathML."""
    return f"<apply><{tag}/>{args}</apply>"


def constant(amount: float, units: str = "dimensionless") -> str:
    """A finite number, in MathML."""
    return f'<cn sbml:units="{units}">{float(amount)!r}</cn>'


def piecewise(test: str, yes: str = constant(1), no: str = constant(0)) -> str:
    """A choice, in MathML."""
    return f"<piecewise><piece>{yes}{test}</piece><otherwise>{no}</otherwise></piecewise>"


def _function(name: str, value: Any, slope: Callable[..., Any], tag: str = "") -> Operation:
    return Operation(name, 1, ATOM, value, lambda y, a: (slope(y, a),), applied(tag or name, "{0}"))


OPERATIONS = {
    Op.ADD: Operation("+", 2, SUM, _plus, lambda y, a, b: (1, 1), applied("plus")),
    Op.SUBTRACT: Operation("−", 2, SUM, lambda a, b: _plus(a, -b), lambda y, a, b: (1, -1), applied("minus")),
    Op.MULTIPLY: Operation("·", 2, PRODUCT, np.multiply, lambda y, a, b: (b, a), applied("times")),
    Op.DIVIDE: Operation(
        "/",
        2,
        PRODUCT,
        lambda a, b: np.divide(a, b + 0.0),
        lambda y, a, b: (np.divide(1, b), np.divide(-y, b)),
        applied("divide"),
    ),
    Op.NEGATE: Operation("−", 1, SIGN, np.negative, lambda y, a: (-1,), applied("minus", "{0}")),
    Op.SQUARE: Operation(
        "^2", 1, EXPONENT, np.square, lambda y, a: (2 * a,), applied("power", "{0}" + constant(2))
    ),
    Op.POWER: Operation(
        "^",
        2,
        EXPONENT,
        _power,
        lambda y, a, b: (np.where(b == 0, 0, b * _power(a, b - 1)), np.where(y == 0, 0, y * np.log(a))),
        applied("power"),
    ),
    Op.LESS: Operation("<", 2, COMPARISON, _test(np.less), lambda y, a, b: (0, 0), piecewise(applied("lt"))),
    Op.AT_MOST: Operation(
        "<=", 2, COMPARISON, _test(np.less_equal), lambda y, a, b: (0, 0), piecewise(applied("leq"))
    ),
    Op.IF: Operation(
        "if",
        3,
        ATOM,
        _choose,
        lambda y, a, b, c: (0, a != 0, a == 0),
    ),
    Op.MIN: Operation("min", 2, ATOM, np.minimum, lambda y, a, b: (a < b, a >= b), applied("min")),
    Op.MAX: Operation("max", 2, ATOM, np.maximum, lambda y, a, b: (a > b, a <= b), applied("max")),
    Op.MOD: Operation(
        "mod",
        2,
        ATOM,
        lambda a, b: np.where(np.isinf(b), np.nan, np.mod(a, b)),
        lambda y, a, b: (1, -np.floor(np.divide(a, b))),
    ),
    Op.EXP: _function("exp", np.exp, lambda y, a: y),
    Op.LOG: _function("log", np.log, lambda y, a: np.divide(1, a), "ln"),
    Op.SQRT: _function("sqrt", np.sqrt, lambda y, a: np.divide(0.5, y), "root"),
    Op.ABS: _function("abs", np.abs, lambda y, a: np.where(a < 0, -1, 1)),
    Op.SIN: _function("sin", np.sin, lambda y, a: np.cos(a)),
    Op.COS: _function("cos", np.cos, lambda y, a: -np.sin(a)),
    Op.TANH: _function("tanh", np.tanh, lambda y, a: 1 - y * y),
    Op.FLOOR: _function("floor", np.floor, lambda y, a: 0),
    Op.CHECKED: Operation("", 1, ATOM, lambda a: np.where(a >= 0, a, np.nan), lambda y, a: (1,), "{0}"),
}
FUNCTIONS = {one.name: op for op, one in OPERATIONS.items() if one.name.isalpha()}
