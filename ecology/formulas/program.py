"""Formulas as register programs. The kernels interpret them, and so are compiled once for every model."""

from collections.abc import Callable, Iterable

import numpy as np

from ecology.basics.arrays import Array, Floats, record
from ecology.formulas.arithmetic import Op, bounds, value
from ecology.formulas.tree import Formula, Symbol, parts

INSTRUCTION = record(integers="op", indices="out a b c")


class Assembler:
    """Gives each distinct part of some formulas a register, after the `reserved` ones."""

    def __init__(self, reserved: int, inputs: Callable[[Symbol], int | None]) -> None:
        """`inputs` gives the reserved register of a symbol that has one."""
        self._inputs, self._registers = inputs, dict[Formula, int]()
        self._values, self._code = [0.0] * reserved, list[tuple[int, ...]]()
        self._spans: dict[tuple[Formula, ...], tuple[int, int]] = {}

    def register(self, part: Formula) -> int:
        if part not in self._registers:
            given = self._inputs(part.label) if part.symbol else None
            self._registers[part] = len(self._values) if given is None else given
            self._values += [part.number or 0.0] * (given is None)
        return self._registers[part]

    def span(self, formulas: Iterable[Formula]) -> tuple[int, int]:
        """Where the instructions that compute these formulas start and stop."""
        if (key := tuple(formulas)) not in self._spans:
            start = len(self._code)
            for part in parts(*key):
                out, args = self.register(part), [self.register(arg) for arg in part.args]
                if part.op is not None:
                    self._code.append((part.op, out, *(*args, args[0], args[0])[:3]))
            self._spans[key] = start, len(self._code)
        return self._spans[key]

    def code(self) -> Array:
        return np.array(self._code, INSTRUCTION)

    def values(self) -> Floats:
        """The registers, with the constants in them."""
        return np.array(self._values)


def execute(code: Array, start: int, stop: int, values: Floats) -> None:
    for at in range(start, stop):
        step = code[np.uint64(at)]
        values[step["out"]] = value(int(step["op"]), values[step["a"]], values[step["b"]], values[step["c"]])


def enclose(code: Array, start: int, stop: int, low: Floats, high: Floats, lenient: bool) -> None:
    """The same on intervals."""
    for at in range(start, stop):
        step = code[np.uint64(at)]
        op, a, b, c = int(step["op"]), step["a"], step["b"], step["c"]
        first = (0.0, max(high[a], 0.0)) if lenient and op == Op.CHECKED and low[a] < 0 else (low[a], high[a])
        low[step["out"]], high[step["out"]] = bounds(op, first, (low[b], high[b]), (low[c], high[c]))
