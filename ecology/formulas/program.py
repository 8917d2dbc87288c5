"""Formulas as register programs. The kernels interpret them, and so are compiled once for every model."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ecology.basics.arrays import Array, Floats, record
from ecology.formulas.arithmetic import Interval, Op, bounds, value
from ecology.formulas.tree import Formula, Symbol, parts

INSTRUCTION = record(integers="op", indices="out a b c")
Instruction = tuple[Op, int, int, int, int]


def instructions(some: Iterable[Formula], register: Callable[[Formula], int]) -> list[Instruction]:
    """One for each operation among these parts. An argument that it does not need repeats its first."""
    code = []
    for part in some:
        out, args = register(part), list(map(register, part.args))
        if part.op is not None:
            a, b, c = (*args, args[0], args[0])[:3]
            code.append((part.op, out, a, b, c))
    return code


class Program:
    """Formulas for many calls in Python, with a register for each part. The first hold the `symbols`."""

    def __init__(self, *formulas: Formula) -> None:
        every = parts(*formulas)
        self.symbols: list[Symbol] = [part.label for part in every if part.symbol]
        in_order = sorted(every, key=lambda part: not part.symbol)
        self.registers = {part: at for at, part in enumerate(in_order)}
        self._others = [part.number or 0.0 for part in in_order[len(self.symbols) :]]
        self._code = instructions(every, self.registers.__getitem__)

    def values(self, inputs: Sequence[float]) -> list[float]:
        """Every register, given the symbols' values."""
        known = [*inputs, *self._others]
        for op, out, a, b, c in self._code:
            known[out] = value(op, known[a], known[b], known[c])
        return known

    def bounds(self, inputs: Sequence[Interval], lenient: bool = False) -> list[Interval]:
        """The same on intervals. If `lenient`, they leave out the values at which a rate is negative."""
        known = [*inputs, *zip(self._others, self._others, strict=True)]
        for op, out, a, b, c in self._code:
            known[out] = _bounds(op, known[a], known[b], known[c], lenient)
        return known


def _bounds(op: int, a: Interval, b: Interval, c: Interval, lenient: bool) -> Interval:
    return bounds(op, (0.0, max(a[1], 0.0)) if lenient and op == Op.CHECKED and a[0] < 0 else a, b, c)


class Assembler:
    """Gives each distinct part of some formulas a register, after the `reserved` ones."""

    def __init__(self, reserved: int, inputs: Callable[[Symbol], int | None]) -> None:
        """`inputs` gives the reserved register of a symbol that has one."""
        self._inputs, self._registers = inputs, dict[Formula, int]()
        self._values, self._code = [0.0] * reserved, list[Instruction]()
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
            self._code += instructions(parts(*key), self.register)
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
        ends = _bounds(op, (low[a], high[a]), (low[b], high[b]), (low[c], high[c]), lenient)
        low[step["out"]], high[step["out"]] = ends


COMPILED = (_bounds, execute, enclose)  # for the compiled engine to compile too
