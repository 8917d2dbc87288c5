"""How the kernels are compiled and cached, and the few machine instructions that they need."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from abm.compiled.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Casts. numba compiles a function anew for each literal or kind of integer that it is called with.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
boolean: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

# Kernels allocate nothing, so numba's reference counting (_nrt) would be pure cost.
_OPTIONS = {"error_model": "numpy", "_nrt": False}

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from (abm\.compiled[\w.]*) import ([\w, ]*)|import (abm\.compiled[\w.]*))", re.M)
# The files outside this folder that kernels call, or take constants from.
_SHARED = (
    "abm/cohorts.py",
    "abm/job.py",
    "abm/lives.py",
    "ecology/basics/philox.py",
    "ecology/clocks.py",
    "ecology/events.py",
    "ecology/formulas/arithmetic.py",
    "ecology/formulas/program.py",
    "ecology/formulas/stretches.py",
    "ecology/pulses.py",
    "ecology/world/steps.py",
)


def sources(module: str) -> list[Path]:
    """The files that a module's kernels are made from. Those of this folder are found by their imports."""
    found, waiting = {_ROOT / name for name in _SHARED}, [module]
    while waiting:
        path = _ROOT.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path not in found and path.exists():
            found.add(path)
            for package, names, whole in _IMPORT.findall(path.read_text("utf-8")):
                waiting += [whole] if whole else [package, *(f"{package}.{one}" for one in names.split(", "))]
    return sorted(found)


def inline(function: F) -> F:
    """Part of a kernel, merged into its caller."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def helper(function: F) -> F:
    """Part of a kernel that is long or seldom called, and so compiled once."""
    return register_jitable(forceinline=False, **_OPTIONS)(function)  # or it would inherit its caller's


def kernel(module: str, function: F) -> F:
    """An entry point of a module, which runs without the GIL."""
    # numba's cache looks only at the file that holds the function, so its name stands for all that it calls.
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources(module))).hexdigest()[:12]
    function.__qualname__ = f"{module.rpartition('.')[2]}_{function.__name__.strip('_')}_{digest}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        compiled._cache = KernelCache(function)
    return compiled


@intrinsic
def high_word(_: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


@intrinsic
def select(_: Any, test: Any, yes: Any, no: Any) -> Any:
    """`yes if test else no`, with no branch."""
    return numba.float64(
        numba.boolean, numba.float64, numba.float64
    ), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c with one rounding, on any processor."""
    return numba.float64(*[numba.float64] * 3), lambda _, builder, __, args: builder.fma(*args)


@intrinsic
def as_float(_: Any, word: Any) -> Any:
    """The float with these bits."""
    return numba.float64(numba.uint64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def as_word(_: Any, value: Any) -> Any:
    """A float's bits."""
    return numba.uint64(numba.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def highest_bit(_: Any, word: Any) -> Any:
    """The place of the highest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(arguments[0].type(63), builder.ctlz(arguments[0], cgutils.true_bit))

    return numba.int64(numba.uint64), generate


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling function whole. Copies of it would only lengthen the compilation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.void(), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]]
    )


@intrinsic
def reread(_: Any, array: Any, index: Any) -> Any:
    """Load a number that another thread may write, so that the compiler cannot lift it out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "monotonic", 8)

    return numba.float64(array, numba.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an entry from memory. The index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(call, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate
