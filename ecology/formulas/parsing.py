"""Read a formula's text. Python's own parser gives ^ the wrong precedence, and refuses `if(` and `prey.1`."""

import re
import unicodedata
from functools import lru_cache, reduce
from typing import NamedTuple

from ecology.basics.errors import ModelError, shown, unknown
from ecology.formulas.arithmetic import Op
from ecology.formulas.operations import COMPARISON, EXPONENT, FUNCTIONS, OPERATIONS, PRODUCT, SIGN, SUM
from ecology.formulas.tree import Formula, Reads, Symbol, node, number, symbol

MOST_CHARACTERS, MOST_LEVELS = 10_000, 100

_LETTER = r"[\w\u0300-\u036f]"
WORD = re.compile(rf"[^\W\d]{_LETTER}*")
NAME = re.compile(rf"{WORD.pattern}(?:\.{_LETTER}+)*")
_TOKEN = re.compile(
    rf"""\s*+(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)|(?P<name>{NAME.pattern})
    |(?P<quoted>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|.)|(?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_OPERATORS = {
    **{"<": (Op.LESS, COMPARISON), "<=": (Op.AT_MOST, COMPARISON)},
    **{">": (Op.LESS, COMPARISON), ">=": (Op.AT_MOST, COMPARISON)},
    **{"+": (Op.ADD, SUM), "-": (Op.SUBTRACT, SUM), "*": (Op.MULTIPLY, PRODUCT), "/": (Op.DIVIDE, PRODUCT)},
    "^": (Op.POWER, EXPONENT),
}
_HINTS = {
    ",": "Write a number with a decimal point and no thousands separator",
    "%": "Write a share as a fraction, and a remainder as mod(a, b)",
    **dict.fromkeys(("=", "==", "!="), "The comparisons are <, <=, > and >="),
    **dict.fromkeys("[]{}", "Use round brackets"),
}
_NO_PAST = "A formula cannot read the past. For a delay, see docs/guides/age.md."


class Parsed(NamedTuple):
    text: str
    formula: Formula  # its symbols are of the kinds "name" and "quoted"
    places: dict[Symbol, int]  # where each first stands in the text

    def error(self, name: Symbol, problem: str) -> ModelError:
        return _error(self.text, self.places[name], problem)


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def _error(text: str, at: int, problem: str) -> ModelError:
    """The problem, and under it the text around its place, with a caret."""
    start = max(at - 60, 0)
    line = "".join(letter if letter.isprintable() else " " for letter in text[start : at + 40])
    before, after = "..." * (start > 0), "..." * (at + 40 < len(text))
    return ModelError(f"{problem}\n    {before}{line}{after}\n    {' ' * (len(before) + at - start)}^")


@lru_cache(maxsize=4096)
def parse(text: str) -> Parsed:
    """The formula as written, or a ModelError that points at the fault."""
    if len(text) > MOST_CHARACTERS:
        raise ModelError(
            f"the formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Give parts of it names, as parameters"
        )
    parser = _Parser(text)
    formula = parser.expression(COMPARISON, 0)
    parser.expect("end")
    return Parsed(text, formula, parser.places)


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text, self.places = text, dict[Symbol, int]()
        self.tokens = (
            _Token(kind, _SYNONYMS.get(found[kind], found[kind]), found.start(kind))
            for found in _TOKEN.finditer(text)
            if (kind := found.lastgroup)
        )
        self.next = next(self.tokens)

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def error(self, token: _Token, problem: str) -> ModelError:
        return _error(self.text, token.at, problem)

    def expect(self, wanted: str) -> None:
        token = self.take()
        if wanted == (token.kind if token.kind == "end" else token.text if token.kind == "sign" else ""):
            return
        if token.kind == "end":
            raise self.error(token, f"a {wanted!r} is missing")
        is_operand = token.kind != "sign" or token.text == "("
        hint = "Write * between factors" if is_operand else _HINTS.get(token.text, "")
        raise self.error(token, f"{shown(token.text)} was not expected here{'. ' * bool(hint)}{hint}")

    def expression(self, loosest: int, level: int) -> Formula:
        if level > MOST_LEVELS:
            raise self.error(self.next, f"the formula is nested over {MOST_LEVELS} levels deep")
        left, compared = self.operand(level), None
        while self.next.kind == "sign" and _OPERATORS.get(self.next.text, (None, -1))[1] >= loosest:
            sign = self.take().text
            op, binds = _OPERATORS[sign]
            right = self.expression(SIGN, level + 1) if op == Op.POWER else self.expression(binds + 1, level)
            if binds != COMPARISON:
                left = node(op, (left, right))
                continue
            pair = (compared or left, right)  # 0 < x < 1 means both, as on paper
            test = node(op, pair[::-1] if sign[0] == ">" else pair)
            left, compared = node(Op.MULTIPLY, (left, test)) if compared else test, right
        return left

    def operand(self, level: int) -> Formula:
        token = self.take()
        if token.kind == "number":
            if (amount := float(token.text.replace("−", "-"))) == float("inf"):
                raise self.error(token, "this number is too large")
            return number(amount)
        if token.kind == "name":
            return self.call(token, level) if self.next[:2] == ("sign", "(") else self.name("name", token)
        if token.kind == "quoted":
            raise self.error(token, "a name in quotes goes inside density(...)")
        if token.text in ("+", "-"):
            inner = self.expression(SIGN, level + 1)
            return inner if token.text == "+" else node(Op.NEGATE, (inner,))
        if token.text == "(":
            inner = self.expression(COMPARISON, level + 1)
            self.expect(")")
            return inner
        found = "the formula ends" if token.kind == "end" else f"got {shown(token.text)}"
        hint = _HINTS.get(token.text, "")
        raise self.error(token, f"{found} where a number or a name must be{'. ' * bool(hint)}{hint}")

    def name(self, kind: str, token: _Token) -> Formula:
        text = unicodedata.normalize("NFC", token.text[1:-1] if token.kind == "quoted" else token.text)
        leaf = symbol(kind, text, Reads.NAMES)
        self.places.setdefault(leaf.label, token.at)
        return leaf

    def call(self, function: _Token, level: int) -> Formula:
        self.take()
        if function.text == "density":
            if (token := self.take()).kind not in ("quoted", "name"):
                raise self.error(token, 'density takes a name in quotes, as in density("field vole")')
            self.expect(")")
            return self.name("quoted", token)
        if function.text not in FUNCTIONS:
            is_delay = re.match(r"t\s*[-−]", self.text[self.next.at :])
            problem = unknown("function", function.text, [*FUNCTIONS, "density"], _NO_PAST * bool(is_delay))
            problem = "write log for the natural logarithm" if function.text == "ln" else problem
            raise self.error(function, f"{problem}. For a product, write * before the bracket")
        op, args = FUNCTIONS[function.text], [self.expression(COMPARISON, level + 1)]
        while self.next[:2] == ("sign", ","):
            self.take()
            args.append(self.expression(COMPARISON, level + 1))
        self.expect(")")
        if op in (Op.MIN, Op.MAX) and len(args) > 2:
            return reduce(lambda a, b: node(op, (a, b)), args)
        if len(args) != (arity := OPERATIONS[op].arity):
            raise self.error(
                function, f"{function.text} takes {arity} value{'s' * (arity > 1)}, and got {len(args)}"
            )
        return node(op, tuple(args))
