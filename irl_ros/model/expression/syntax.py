"""From the text of an expression to a tree. Nothing here runs the text.

Python's own parser does not fit: ``lambda`` is a good name for an unknown, ``^`` binds loosely
there, and a signal in braces may hold any character.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import pi

from irl_ros.errors import InputError

# Room for a manipulator's equations written out, and far from Python's recursion limit.
MAX_LENGTH = 10_000
MAX_DEPTH = 32

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_WORDS = ("and", "or", "not")
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<escaped>\{([^{}\\]|\\[{}]|\\(?![{}]))*\})"  # one with no partner: {gain \{raw}
    r"|(?P<signal>\{([^{}]|\{([^{}]|\{[^{}]*\})*\})*\})"  # a name may have braces: {x_{1}}
    r"|(?P<text>\"[^\"]*\"|'[^']*'|\u201c[^\u201d]*\u201d)"
    r"|(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>\u2212\u00b7\u00d7])"
    r"|(?P<other>\S)"
)
# What a paper's typography leaves in pasted text.
_SPELLINGS = {"**": "^", "\u2212": "-", "\u00b7": "*", "\u00d7": "*", "\u03c0": "pi"}
_HINTS = {
    "=": "Give only the right-hand side of an equation; a comparison is ==.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...).",
    "!": "Write 'not'.",
    "{": "Close the signal's name with }.",
    '"': "Close the text with another.",
    ",": "Write decimals with a point.",
}
_ONLY_MATHS = "An expression holds numbers, names, + - * / ^ and functions, and no Python."


@dataclass(frozen=True)
class Node:
    """One step of a calculation.

    ``kind`` is "number", "name" or "text" for a leaf, "call" for a function, "^", or "chain",
    whose operands are joined from left to right by its ``operators``. Chains keep a long sum
    shallow.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    name: str = ""
    value: float = 0.0


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    column: int


def read_tree(text: str) -> Node:
    """Return the tree of ``text``. Messages leave naming the parameter to the caller."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return _Parser(_tokens(text)).whole()


def braced(name: str) -> str:
    """Return the text that stands for a signal in an expression."""
    plain = f"{{{name}}}"
    with suppress(InputError):
        if read_tree(plain) == Node("name", name=plain):
            return plain
    return "{" + re.sub(r"[{}]", r"\\\g<0>", name) + "}"


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), _SPELLINGS.get(match[0], match[0])
        if kind == "other" or (kind == "name" and not word.isidentifier()):
            hint = _HINTS.get(word, _ONLY_MATHS)
            raise InputError(f"{word!r} at character {match.start() + 1} is not allowed. {hint}")
        if kind == "escaped":
            kind, word = "signal", re.sub(r"\\([{}])", r"\1", word)
        if kind == "signal":
            if not word[1:-1].strip():
                raise InputError("the braces are empty. Put a signal's name in them.")
            word = "{" + word[1:-1].strip() + "}"
        tokens.append(_Token("operator" if word in _WORDS else kind, word, match.start() + 1))
    return [*tokens, _Token("end", "", len(text) + 1)]


class _Parser:
    """Recursive descent, with one method for each level of precedence, loosest first."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._left = tokens[::-1]
        self._depth = 0

    def whole(self) -> Node:
        tree = self._either()
        self._close("")
        return tree

    def _either(self) -> Node:
        return self._chain(("or",), self._both)

    def _both(self) -> Node:
        return self._chain(("and",), self._negation)

    def _negation(self) -> Node:
        if self._take("not"):
            return Node("call", (self._nested(self._negation),), name="not")
        chain = self._chain(COMPARISONS, self._sum)
        if len(chain.operators) < 2 or chain.operators[0] not in COMPARISONS:
            return chain
        # a < b < c means a < b and b < c.
        pairs = tuple(
            Node("chain", chain.operands[k : k + 2], (operator,))
            for k, operator in enumerate(chain.operators)
        )
        return Node("chain", pairs, ("and",) * (len(pairs) - 1))

    def _sum(self) -> Node:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain(("*", "/"), self._power)

    def _power(self) -> Node:
        if sign := self._take("+", "-"):
            factor = Node("number", value=-1.0 if sign == "-" else 1.0)
            return Node("chain", (factor, self._nested(self._power)), ("*",))
        base = self._atom()
        return Node("^", (base, self._nested(self._power))) if self._take("^") else base

    def _atom(self) -> Node:
        if self._take("("):
            inner = self._nested(self._either)
            self._close(")")
            return inner
        token = self._left.pop()
        if token.kind == "end":
            raise InputError("it ends where a number or a name should follow.")
        if token.kind == "operator":
            raise InputError(
                f"a number or a name should come before {token.text!r} at character {token.column}."
            )
        if token.kind == "text":
            return Node("text", name=token.text[1:-1])
        if token.kind == "number" or token.text == "pi":
            return Node("number", value=pi if token.text == "pi" else float(token.text))
        if token.kind == "signal" or not self._take("("):
            return Node("name", name=token.text)
        arguments = [self._nested(self._either)]
        while self._take(","):
            arguments.append(self._nested(self._either))
        self._close(")")
        return Node("call", tuple(arguments), name=token.text)

    def _chain(self, allowed: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        operands, operators = [operand()], []
        while operator := self._take(*allowed):
            operators.append(operator)
            operands.append(operand())
        return Node("chain", tuple(operands), tuple(operators)) if operators else operands[0]

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep, which is the limit.")
        node = rule()
        self._depth -= 1
        return node

    def _take(self, *wanted: str) -> str | None:
        return self._left.pop().text if self._left[-1].text in wanted else None

    def _close(self, closer: str) -> None:
        token = self._left.pop()
        if token.text == closer:
            return
        if token.kind == "end":
            raise InputError(
                "a bracket is never closed. In a YAML list, quote an entry that has a comma."
            )
        hint = _HINTS.get(token.text, "An operator such as * is missing before it.")
        if token.text == ")":
            hint = "No bracket is open."
        raise InputError(f"{token.text!r} at character {token.column} is unexpected. {hint}")
