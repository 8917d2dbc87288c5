"""The interpreter of formulas, as the kernels call it."""

from abm.compiled.jit import helper, inline, never_inline
from ecology.basics.arrays import Array, Floats
from ecology.formulas import arithmetic, program, stretches

for function in (
    *arithmetic.HELPERS,
    arithmetic.value,
    *program.COMPILED,
    stretches.fit_stretch,
):
    inline(function)
helper(arithmetic.bounds)


@helper
def execute(code: Array, start: int, stop: int, values: Floats) -> None:
    never_inline()
    program.execute(code, start, stop, values)


@helper
def enclose(code: Array, start: int, stop: int, low: Floats, high: Floats, lenient: bool) -> None:
    never_inline()
    program.enclose(code, start, stop, low, high, lenient)
