"""The expression parser, against Python's own arithmetic and finite differences."""

import math
import operator
import random

import numpy as np
import pytest
import sympy

from irl_ros.errors import InputError
from irl_ros.model.expression import FUNCTIONS, parse
from irl_ros.model.expression.numeric import compile_sympy

POINT = {"x1": 0.7, "gamma": -1.3, "lambda": 2.1, "I": 0.4}
BINARY = [
    ("+", 1, operator.add),
    ("-", 1, operator.sub),
    ("*", 2, operator.mul),
    ("/", 2, operator.truediv),
]


def random_formula(rng, depth):
    """Return text with no needless brackets, how tightly it binds, and its value at POINT."""
    if depth == 0:
        number = round(rng.uniform(0.1, 3), 2)
        return rng.choice([(str(number), 5, number), *((k, 5, v) for k, v in POINT.items())])

    def operand(needs):
        text, binds, value = random_formula(rng, rng.randrange(depth))
        return (text if binds >= needs else f"({text})"), value

    pick = rng.random()
    if pick < 0.6:
        symbol, binds, join = rng.choice(BINARY)
        (left, a), (right, b) = operand(binds), operand(binds + 1)
        if symbol != "/" or abs(b) > 1e-3:
            return f"{left}{rng.choice(['', ' '])}{symbol} {right}", binds, join(a, b)
    if pick < 0.7:
        text, value = operand(3)
        return f"-{text}", 3, -value
    if pick < 0.8:
        text, value = operand(5)
        return f"{text}{rng.choice(['^', '**'])}2", 4, value**2
    name, (text, value) = rng.choice(["sin", "cos", "tanh", "atan"]), operand(0)
    return f"{name}({text})", 5, getattr(math, name)(value)


def test_random_formulas_have_their_value_in_numpy_and_in_sympy():
    rng = random.Random(0)
    for _ in range(300):
        text, _, value = random_formula(rng, 5)
        expression, expected = parse(text, "test"), pytest.approx(value, rel=1e-8, abs=1e-9)
        assert expression.evaluate(POINT) == expected, text
        assert compile_sympy(expression.to_sympy())(POINT) == expected, text


def test_random_text_is_either_usable_or_refused():
    rng = random.Random(1)
    pieces = ["x1", "0", "9", "1e308", ".", "(", ")", "(", ")", "{a}", "{", ",", "'", "\0", "²"]
    pieces += ["+", "-", "*", "/", "^", "<", " and ", " not ", "log(", "max(", "exp(", "x1/x1"]
    accepted = 0
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        condition = "<" in text
        try:
            expression = parse(text, "test", condition=condition)
            form = None if condition else expression.to_sympy()
        except InputError as error:
            assert str(error).startswith("test: ")
            continue
        accepted += 1
        values = dict.fromkeys([*expression.names, "{a}"], np.array([-1.0, 0.0, 2.0]))
        assert expression.evaluate(values).dtype == (bool if condition else float), text
        assert form is None or compile_sympy(form)(values).dtype == float, text
    assert accepted > 500


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivative_of_each_function_matches_a_finite_difference(name):
    # sympy cannot prove these arguments real, which is the hard case.
    arguments = ["sqrt(x) / (1 + x)", "1 - x"][: FUNCTIONS[name][0]]
    expression = parse(f"x * {name}({', '.join(arguments)})", "test")
    x, h = np.array([0.2, 0.9, 3.0]), 1e-6
    slope = compile_sympy(expression.to_sympy().diff(sympy.Symbol("x", real=True)))
    difference = expression.evaluate({"x": x + h}) - expression.evaluate({"x": x - h})
    np.testing.assert_allclose(slope({"x": x}), difference / (2 * h), rtol=1e-6)


@pytest.mark.parametrize("pair", ["tanh(sqrt(", "cosh(log(", "sinh(sqrt("])
def test_deeply_nested_functions_are_differentiated_and_keep_their_text(pair):
    expression = parse(text := f"{pair * 6}x{'))' * 6}", "test")
    x, h = np.array([0.5, 2.0]), 1e-5
    slope = compile_sympy(expression.to_sympy().diff(sympy.Symbol("x", real=True)))
    difference = expression.evaluate({"x": x + h}) - expression.evaluate({"x": x - h})
    np.testing.assert_allclose(slope({"x": x}), difference / (2 * h), rtol=1e-4, atol=1e-10)
    assert str(expression.to_sympy()) == text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2 / 2^-1", 1024),
        ("1 + 2^2 * 3", 13),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("−2·π", -2 * math.pi),
        ("arctan2(1, 1) + ln(1)", math.pi / 4),
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=lambda item: str(item)[:20],
)
def test_precedence_and_spellings(text, value):
    assert parse(text, "test").evaluate({}) == pytest.approx(value)


def test_names_and_signals_come_in_order_of_appearance():
    expression = parse("{/cmd/data[0]} * pi + E - {Time (s)} / beta * E", "test")
    assert expression.names == ("E", "beta")
    assert expression.signals == ("/cmd/data[0]", "Time (s)")


def test_every_digit_survives_sympy():
    assert float(parse("46.99531553396063", "test").to_sympy()) == 46.99531553396063


def test_conditions_chain_and_combine():
    condition = parse("not 1 < t <= 3 and t != 0 or {mode} == 2", "test", condition=True)
    values = {"t": np.array([0, 0.5, 2, 3, 3]), "{mode}": np.array([0, 0, 0, 0, 2])}
    assert condition.evaluate(values).tolist() == [False, True, False, False, True]


@pytest.mark.filterwarnings("error")
def test_undefined_value_is_nan_without_a_warning():
    assert np.isnan(parse("x^0.5 + 1/(x + 1)", "test").evaluate({"x": -1.0}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "no Python"),
        ("x1.real", "no Python"),
        ("[x1][0]", "no Python"),
        ("x1 if x2 else 0", "'if' at character 4"),
        ("print(x1)", "print is not a function"),
        ("2x1", r"such as \* is missing"),
        ("x1²", "not allowed"),
        ("0,5*x1", "decimals with a point"),
        ("dx = x2", "right-hand side"),
        ("sin * 2", "sin is a function"),
        ("atan2(x1)", "takes 2 arguments"),
        ("(x1", "never closed"),
        ("x1 +", "it ends"),
        ("{ }", "braces are empty"),
        ("x1 > 2", "a number is needed"),
        ("x1 / (1 - 1)", "divides by zero"),
        ("x2 / (x1 - x1)", "divides by zero"),
        ("sqrt(-1)", "not a real number"),
        ("1e999 * x1", "too large"),
        ("2^9^9^9", "the limit is 32"),
        ("((x1 + x2)^9)^9", "the limit is 32"),
        ("9^(9*x1/x1)^(9*x1/x1)^9", "the limit is 32"),
        ("exp(exp(exp(exp(9*x1/x1))))", "too large"),
        ("(" * 33 + "1" + ")" * 33, "nested more than 32"),
        ("-" * 5000 + "1", "nested more than 32"),
        ("1+" * 5000 + "1", "the limit is 10000"),
    ],
    ids=lambda item: item[:24],
)
def test_bad_formula_is_refused_with_its_parameter_and_cause(text, message):
    with pytest.raises(InputError, match=rf"^dynamics\.equations: .*{message}"):
        parse(text, "dynamics.equations").to_sympy()


@pytest.mark.parametrize("text", ["t", "t > 1 and 2", "(t > 1) + 1 > 0"])
def test_condition_and_number_are_not_mixed(text):
    with pytest.raises(InputError, match="is needed"):
        parse(text, "policy.when", condition=True)


MODES = np.array(["auto", "manual", " auto ", "", "3"])


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ('{m} == "auto"', MODES, [1, 0, 1, 0, 0]),
        ("'auto' != {m}", MODES, [0, 1, 0, 0, 1]),
        ('{m} == "manual" or {m} == 3', MODES, [0, 1, 0, 0, 1]),
        ("{m}", [1, 0, np.nan, 2], [1, 0, 0, 1]),
        ("not {m}", [1, 0, np.nan], [0, 1, 0]),
        ("{m} == true", ["True", "FALSE"], [1, 0]),
    ],
)
def test_a_condition_takes_text_and_truth_and_never_holds_on_the_unknown(text, column, expected):
    result = parse(text, "policy.when", condition=True).evaluate({"{m}": column})
    np.testing.assert_array_equal(result, np.array(expected, dtype=bool))


@pytest.mark.parametrize("text", ['{m} > "a"', '"a" == "a"', '{m} + "a" == 1', 'x1 == "a"', '"a"'])
def test_text_is_only_for_comparing_with_a_signal(text):
    with pytest.raises(InputError, match="text can only be compared"):
        parse(text, "policy.when", condition=True)


def test_a_signals_name_may_hold_braces():
    assert parse(r"{x_{1}} - {\dot{q}_{ref}}", "").signals == ("x_{1}", r"\dot{q}_{ref}")
