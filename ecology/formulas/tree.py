"""A formula is a graph of operations on numbers and symbols. Equal parts are one object, and so are shared.

Every pass over a formula is a loop, so that a long chain of parameters cannot overflow the stack.
"""

import threading
from collections.abc import Callable, Hashable, Iterable
from enum import IntFlag
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from ecology.formulas.arithmetic import Interval, Op, value

T = TypeVar("T")


class Reads(IntFlag):
    """What a formula depends on."""

    NOTHING = 0
    ACTOR = 1  # who it happens to
    PARTNER = 2
    DENSITIES = 4
    TIME = 8  # or the environment
    NAMES = 16  # parameters that were kept by name, for printing
    PARAMETERS = 32  # uncertain ones
    CLOCK = 64  # an individual's age, or its time in its type
    SIDES = ACTOR | PARTNER


class Symbol(NamedTuple):
    """A leaf whose value comes from outside.

    | kind | key |
    |---|---|
    | "name", "quoted" | none: it is as parsed, and has no meaning yet |
    | "density" | the range of columns |
    | "own" | none: it is the density of that side's own population |
    | "trait" | none: it is that side's trait of this name |
    | "clock" | none: it is that side's clock of this name. The limit has keys for a cohort's two ends |
    | "time" | its place in `now`: the time, the environment, their earlier values, and the parameters |
    | "parameter" | its place in a draw of the uncertain parameters |
    | "count" | the index of a column or a pool, in `Reactions` |
    """

    kind: str
    name: str
    reads: Reads
    key: Any = None
    span: Interval | None = None  # which holds its value, where that is known


class Formula:
    """A number or a symbol (in `label`), a named part (a name in `label`), or `op` applied to `args`."""

    __slots__ = ("__weakref__", "args", "label", "op", "reads")
    op: Op | None
    args: tuple["Formula", ...]
    label: Any  # for Op.CHECKED, the key of the model file
    reads: Reads

    @property
    def number(self) -> float | None:
        return self.label if isinstance(self.label, float) else None

    @property
    def symbol(self) -> Symbol | None:
        return self.label if isinstance(self.label, Symbol) else None

    @property
    def name(self) -> str | None:
        return self.label if self.op is None and self.args else None

    def __add__(self, other: "Formula") -> "Formula":
        return apply(Op.ADD, self, other)

    def __sub__(self, other: "Formula") -> "Formula":
        return apply(Op.SUBTRACT, self, other)

    def __mul__(self, other: "Formula") -> "Formula":
        return apply(Op.MULTIPLY, self, other)

    def __truediv__(self, other: "Formula") -> "Formula":
        return apply(Op.DIVIDE, self, other)

    def __neg__(self) -> "Formula":
        return apply(Op.NEGATE, self)

    def __reduce__(self) -> tuple[Any, ...]:
        places = {part: at for at, part in enumerate(parts(self))}
        return _unflattened, ([(one.op, [places[arg] for arg in one.args], one.label) for one in places],)


_known: WeakValueDictionary[Hashable, Formula] = WeakValueDictionary()
_lock = threading.Lock()


def node(op: Op | None, args: tuple[Formula, ...] = (), label: Any = None) -> Formula:
    """The one formula with these contents, as it stands."""
    key = op, args, repr(label) if isinstance(label, float) else (label,)
    with _lock:
        if (found := _known.get(key)) is None:
            found = _known[key] = Formula()
            reads = int(
                label.reads if isinstance(label, Symbol) else Reads.NAMES if op is None and args else 0
            )
            for arg in args:
                reads |= int(arg.reads)
            found.op, found.args, found.label, found.reads = op, args, label, Reads(reads)
    return found


def _unflattened(rows: list[tuple[Any, list[int], Any]]) -> Formula:
    built: list[Formula] = []
    for op, places, label in rows:
        built.append(node(op, tuple(built[at] for at in places), label))
    return built[-1]


def number(amount: float) -> Formula:
    return node(None, (), float(amount) + 0.0)


def symbol(kind: str, name: str, reads: Reads, key: Hashable = None, span: Interval | None = None) -> Formula:
    return node(None, (), Symbol(kind, name, reads, key, span))


def named(name: str, definition: Formula) -> Formula:
    """The definition, to be printed as its name."""
    return node(None, (definition,), name)


ZERO, ONE = number(0), number(1)


def apply(op: Op, *args: Formula, label: Any = None) -> Formula:
    """An operation, folded where its result is plain. A check that fails is kept, for its error."""
    numbers: list[Any] = [arg.number for arg in args]
    if None not in numbers:
        a, b, c = (*numbers, 0.0, 0.0)[:3]
        if (result := value(op, a, b, c)) == result or op != Op.CHECKED:
            return number(result)
    first, last = args[0], args[-1]
    if op == Op.IF and numbers[0] is not None and numbers[0] == numbers[0]:
        return args[1] if numbers[0] else last
    if op == Op.MULTIPLY and ZERO in args:
        return ZERO
    if (op, last) in _KEEPS_FIRST:
        return first
    if (op, first) in _KEEPS_LAST:
        return last
    if op == Op.POWER and last.number == 2:
        return node(Op.SQUARE, (first,))
    if op == Op.NEGATE and first.op == Op.NEGATE:
        return first.args[0]
    return node(op, args, label)


_KEEPS_LAST = {(Op.MULTIPLY, ONE), (Op.ADD, ZERO)}
_KEEPS_FIRST = _KEEPS_LAST | {(Op.DIVIDE, ONE), (Op.POWER, ONE), (Op.SUBTRACT, ZERO)}


def parts(*formulas: Formula, whole: Callable[[Formula], Any] = lambda part: False) -> list[Formula]:
    """Each distinct part once, after its arguments. The parts that are `whole` are not looked into."""
    done: dict[Formula, None] = {}
    stack = [(formula, False) for formula in reversed(formulas)]
    while stack:
        part, is_ready = stack.pop()
        if part in done:
            continue
        if is_ready or not part.args or whole(part):
            done[part] = None
        else:
            stack += [(part, True), *((arg, False) for arg in reversed(part.args))]
    return list(done)


def symbols(*formulas: Formula) -> list[Symbol]:
    return [part.label for part in parts(*formulas) if part.symbol]


def fold(
    formula: Formula, visit: Callable[[Formula, list[T]], T], known: dict[Formula, T] | None = None
) -> T:
    """Compute something for each part from what was computed for its arguments.

    `known` keeps the results from one call to the next.
    """
    results = {} if known is None else known
    for part in parts(formula, whole=results.__contains__):
        if part not in results:
            results[part] = visit(part, [results[arg] for arg in part.args])
    return results[formula]


def rebuilt(part: Formula, args: Iterable[Formula]) -> Formula:
    """A part with other arguments, folded."""
    if part.op is None:
        return node(None, tuple(args), part.label)
    return apply(part.op, *args, label=part.label)


def substitute(
    formula: Formula, replacement: Callable[[Symbol], Formula | None], folded: bool = True
) -> Formula:
    """The formula with each symbol replaced, unless its replacement is None."""

    def visit(part: Formula, args: list[Formula]) -> Formula:
        if part.symbol:
            return replacement(part.label) or part
        return rebuilt(part, args) if folded else node(part.op, tuple(args), part.label)

    return fold(formula, visit)


def unnamed(formula: Formula) -> Formula:
    """The formula with each named part's definition in its place."""

    def visit(part: Formula, args: list[Formula]) -> Formula:
        return args[0] if part.name else rebuilt(part, args)

    return fold(formula, visit)
