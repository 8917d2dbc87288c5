"""A formula's value, derivative and bounds, given those of its symbols."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ecology.formulas.arithmetic import INF, Interval, Op, bounds, value
from ecology.formulas.operations import OPERATIONS, Operation
from ecology.formulas.program import Instruction, instructions
from ecology.formulas.tree import Formula, Reads, Symbol, fold, parts

Lookup = Callable[[Symbol], Any]


def evaluate(formula: Formula, lookup: Lookup) -> float:
    """On single numbers."""

    def visit(part: Formula, args: list[float]) -> float:
        if part.op is not None:
            a, b, c = (*args, 0.0, 0.0)[:3]
            return value(part.op, a, b, c)
        return args[0] if args else float(lookup(part.label)) if part.symbol else part.label

    return fold(formula, visit)


def enclosing(lookup: Callable[[Symbol], Interval]) -> Callable[[Formula], Interval]:
    """`enclose`, for many formulas that share parts. Each part is bounded once."""
    return partial(enclose, lookup=lookup, known={})


def enclose(
    formula: Formula, lookup: Callable[[Symbol], Interval], known: dict[Formula, Interval] | None = None
) -> Interval:
    """The least and the greatest value, by interval arithmetic. Both are NaN if the value might be.

    A named part is kept for someone to change, so it may have any value.
    """

    def visit(part: Formula, args: list[Interval]) -> Interval:
        if part.op is not None:
            a, b, c = (*args, (0.0, 0.0), (0.0, 0.0))[:3]
            return bounds(part.op, a, b, c)
        return (-INF, INF) if args else lookup(part.label) if part.symbol else (part.label, part.label)

    return fold(formula, visit, known)


def _with_derivative(operation: Operation, *args: Any) -> Any:
    """An imaginary part is an infinitesimal change, and goes through by the chain rule (dual numbers)."""
    if not any(map(np.iscomplexobj, args)):
        return operation.value(*args)
    reals = [np.real(arg) for arg in args]
    result, change = operation.value(*reals), np.zeros(())
    for slope, arg in zip(operation.partials(result, *reals), args, strict=True):
        if np.iscomplexobj(arg):  # a side that is unused or unchanged may be undefined
            change = change + np.where((slope == 0) | (arg.imag == 0), 0.0, slope * arg.imag)
    dual = np.empty(np.broadcast(result, change).shape, complex)
    dual.real, dual.imag = result, change
    return dual


class Vectorised:
    """Formulas on arrays, for calling many times. Call within `np.errstate(all="ignore")`.

    The parts that read nothing `variable` are computed once, with the symbols' values from `fixed`.
    """

    def __init__(self, formulas: Sequence[Formula], fixed: Lookup, variable: Reads) -> None:
        registers = {part: at for at, part in enumerate(parts(*formulas))}
        self._values: list[Any] = [None] * len(registers)
        self._inputs = [
            (at, part.label) for part, at in registers.items() if part.symbol and part.reads & variable
        ]
        for part, at in registers.items():
            if not (part.args or part.reads & variable):
                self._values[at] = fixed(part.label) if part.symbol else np.float64(part.label)

        def register(part: Formula) -> int:
            while part.name:
                part = part.args[0]
            return registers[part]

        self._outputs = list(map(register, formulas))
        self._code = instructions((part for part in registers if part.reads & variable), register)
        with np.errstate(all="ignore"):
            _execute(
                instructions((part for part in registers if not part.reads & variable), register),
                self._values,
                _ON_DUALS,
            )

    def __call__(self, lookup: Lookup) -> list[Any]:
        values = self._values.copy()
        for at, symbol in self._inputs:
            values[at] = lookup(symbol)
        _execute(
            self._code,
            values,
            _ON_DUALS if any(np.iscomplexobj(values[at]) for at, _ in self._inputs) else _ON_REALS,
        )
        return [values[at] for at in self._outputs]


def _execute(code: list[Instruction], values: list[Any], functions: dict[Op, Callable[..., Any]]) -> None:
    for op, out, *args in code:
        values[out] = functions[op](*[values[arg] for arg in args[: _ARITY[op]]])


_ARITY = {op: operation.arity for op, operation in OPERATIONS.items()}
_ON_REALS = {op: operation.value for op, operation in OPERATIONS.items()}
_ON_DUALS: dict[Op, Callable[..., Any]] = {
    op: partial(_with_derivative, one) for op, one in OPERATIONS.items()
}


def on_arrays(formula: Formula, lookup: Lookup) -> Any:
    """Once, on arrays that broadcast together."""
    return Vectorised([formula], lookup, Reads.NOTHING)(lookup)[0]
