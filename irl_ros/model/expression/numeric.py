"""From sympy back to numpy, by walking the tree: ``lambdify`` would run generated text."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.model.expression.functions import FUNCTIONS, Function
from irl_ros.model.expression.symbolic import PIECEWISE, Real

_NUMERIC: dict[Any, Callable[..., Any]] = {
    **{PIECEWISE.get(name) or getattr(sympy, name): call for name, (_, call) in FUNCTIONS.items()},
    sympy.Add: lambda *terms: reduce(operator.add, terms),
    sympy.Mul: lambda *factors: reduce(operator.mul, factors),
    sympy.Pow: operator.pow,
    Real: operator.pos,
    # sympy brings these in by itself, as when it turns sqrt(x^2) into Abs(x).
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.DiracDelta: lambda x, *order: np.zeros_like(x),
    sympy.re: np.real,
    sympy.im: np.imag,
    sympy.arg: np.angle,
    sympy.conjugate: np.conjugate,
    sympy.cot: lambda x: 1 / np.tan(x),
}


def compile_sympy(expression: Any) -> Callable[[Mapping[str, Array]], Array]:
    """Return a function from values by symbol name to the expression's value, NaN if undefined.

    The result has the shape of the values that it uses, so () for a constant.
    """
    function = _compile(expression)

    def evaluate(values: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(function(values), dtype=float)

    return evaluate


def _compile(expression: Any) -> Function:
    if expression.is_Symbol:
        name = expression.name
        return lambda values: np.asarray(values[name], dtype=float)
    if expression.is_number:
        constant = np.float64(float(expression) if expression.is_real else np.nan)
        return lambda values: constant
    if expression.func not in _NUMERIC:
        raise InputError(f"cannot evaluate {expression}. Write the formula in a simpler way.")
    function = _NUMERIC[expression.func]
    arguments = [_compile(item) for item in expression.args]
    return lambda values: function(*[argument(values) for argument in arguments])
