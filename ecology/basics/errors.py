"""The one error for bad input, and the helpers that word it."""

import difflib
import importlib
import os
import reprlib
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType

_PACKAGES = {"abm", "comparison", "ecology", "lotka", "ode_reference", "functools"}


class ModelError(ValueError):
    """Bad input. The message names the place, the value and what is allowed."""


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def shown(value: object) -> str:
    """A value as a message quotes it: short, however large the input."""
    from ecology.basics.values import scalar  # it imports NumPy, which `lotka --help` does without

    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(scalar(value))


def quoted(names: Sequence[str]) -> str:
    """Names as a message lists them."""
    return ", ".join(map(shown, names[:24])) + (f" and {len(names) - 24:,} more" if len(names) > 24 else "")


def unknown(what: str, name: object, known: Iterable[str], hint: str = "") -> str:
    """Say that a name is not known, with a `hint`, or else with a known name that is really close to it."""
    names = list(known)
    folded = {one.casefold(): one for one in names}
    given = str(name)[:200].casefold()
    near = [one for one in folded if one.endswith(f".{given}")]  # a type without its species
    tails = {".".join(one.split(".")[-1 - given.count(".") :]): one for one in reversed(folded)} | {
        one: one for one in folded
    }
    slips = [tails[one] for one in difflib.get_close_matches(given, tails) if _is_slip(given, one)]
    near = near[:3] or slips[:1] or [one for one in folded if given.startswith(f"{one} ")][:1]
    if near and not hint:
        hint = f"Did you mean {' or '.join(repr(folded[one]) for one in near)}?"
    listed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    return f"unknown {what} {shown(name)}.{' ' * bool(hint)}{hint} Allowed: {listed or 'none'}"


def _is_slip(given: str, meant: str) -> bool:
    """Whether one word is the other with a letter or two wrong, missing or out of order."""
    edits = difflib.SequenceMatcher(None, given, meant).get_opcodes()
    wrong = sum(max(b - a, d - c) for kind, a, b, c, d in edits if kind != "equal")
    return sorted(given) == sorted(meant) or wrong <= (len(meant) > 2) + (len(meant) > 5)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(
            f'this needs the {extra} extra ({error}). In your clone of lotka, run: pip install ".[{extra}]"'
        ) from error
