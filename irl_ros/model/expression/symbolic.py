"""From a checked tree to sympy, with no text in between."""

from typing import Any

import sympy

from irl_ros.model.expression.functions import FUNCTIONS, check_exponent, check_finite
from irl_ros.model.expression.syntax import Node

# Whole numbers up to here stay exact, so that x^2 is a polynomial and x - 1*x cancels.
_MAX_EXACT = 1000
# Functions within functions up to which sympy may simplify a hyperbolic one: see `Real`.
_PLAIN_NESTING = 3


def _piecewise(name: str, slope: Any) -> Any:
    """Return a sympy function of real numbers whose derivative is ``slope(index, *arguments)``.

    sympy's own Abs, sign, Min and Max allow for complex values, and so differentiate to things
    with no numerical meaning unless they can prove their arguments real.
    """

    def on_numbers(cls: Any, /, *arguments: Any) -> Any:
        if all(item.is_Number for item in arguments):
            return _number(float(FUNCTIONS[name][1](*map(float, arguments))))
        return None

    members = {
        "eval": classmethod(on_numbers),
        "fdiff": lambda self, argindex=1: slope(argindex - 1, *self.args),
        "_eval_is_extended_real": lambda self: True,
    }
    # sympy orders and caches by class name, so these must not share one with its own.
    return type(f"real_{name}", (sympy.Function,), members)


_SIGN = _piecewise("sign", lambda index, x: sympy.S.Zero)
PIECEWISE = {
    "sign": _SIGN,
    "abs": _piecewise("abs", lambda index, x: _SIGN(x)),
    "min": _piecewise("min", lambda index, *x: (1 - _SIGN(x[index] - x[1 - index])) / 2),
    "max": _piecewise("max", lambda index, *x: (1 + _SIGN(x[index] - x[1 - index])) / 2),
}


class Real(sympy.Function):
    """Its argument, declared real.

    sympy would otherwise split the argument of a hyperbolic function into real and imaginary
    parts, at a cost that grows exponentially with its nesting.
    """

    is_real = is_extended_real = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.One

    def _sympystr(self, printer: Any) -> str:
        return str(printer.doprint(self.args[0]))


def to_sympy(node: Node) -> Any:
    """Return the sympy form of a tree that ``parse`` has checked."""
    if node.kind == "number":
        return _number(node.value)
    if node.kind == "name":
        return sympy.Symbol(node.name, real=True)
    result = _combine(node, [to_sympy(item) for item in node.operands])
    # Names can cancel, as in 9^(x/x*9)^..., and leave constants that parse could not see.
    if result.is_number:
        value = complex(result) if result.is_finite else complex("nan")
        return _number(check_finite(float("nan") if value.imag else value.real))
    if result.has(sympy.zoo, sympy.nan, sympy.I):
        check_finite(float("nan"))
    return result


def _nesting(node: Node) -> int:
    return (node.kind in ("call", "^")) + max(map(_nesting, node.operands), default=0)


def _number(value: float) -> Any:
    exact = value.is_integer() and abs(value) <= _MAX_EXACT
    return sympy.Integer(int(value)) if exact else sympy.Float(value)


def _combine(node: Node, operands: list[Any]) -> Any:
    if node.kind == "call":
        if node.name in ("sinh", "cosh", "tanh") and _nesting(node) > _PLAIN_NESTING:
            operands = [Real(operands[0])]
        return (PIECEWISE.get(node.name) or getattr(sympy, node.name))(*operands)
    if node.kind == "^":
        if operands[1].is_number:
            check_exponent(float(operands[1]))
        return sympy.Pow(*operands)
    pairs = list(zip(node.operators, operands[1:], strict=True))
    if node.operators[0] in ("+", "-"):
        return sympy.Add(operands[0], *(item if op == "+" else -item for op, item in pairs))
    if node.operators[0] in ("*", "/"):
        return sympy.Mul(operands[0], *(item if op == "*" else 1 / item for op, item in pairs))
    raise TypeError("a condition has no symbolic form")
