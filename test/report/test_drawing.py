"""A user's text in a plot, and weights written with their intervals."""

import math

import pytest

from irl_ros.report.equations import typeset
from irl_ros.report.intervals import interval, terms
from irl_ros.report.weights import Weight


@pytest.mark.parametrize("name", [r"$\x$", "_hidden", "a$b$c", "角度"])
def test_a_label_is_drawn_as_it_stands(name):
    matplotlib = pytest.importorskip("matplotlib")
    from irl_ros.report.drawing import literal, new_figure, png

    with matplotlib.rc_context({"text.usetex": True}), new_figure(1, 2) as figure:
        axes = figure.subplots()
        axes.plot([0, 1], label=literal(name))
        (text,) = axes.legend().get_texts()
        assert png(figure)[1:4] == b"PNG"
    assert not matplotlib.cbook.is_math_text(text.get_text())
    assert text.get_text().replace(r"\$", "$").endswith(name)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("e1^2*e2**10", "e1²·e2¹⁰"),
        ("e1^2.5", "e1^2.5"),
        ("e1**2**3", "e1^2³"),
        ("e1^2e0", "e1^2e0"),
    ],
)
def test_only_whole_powers_are_raised(text, written):
    assert typeset(text) == written


@pytest.mark.parametrize(
    ("value", "std", "term", "ends"),
    [
        (-1.234, 0.1, ("−", "1.23", "0.2"), "-1.43 to -1.04"),
        (10.0, 1e-5, ("+", "10", "2e-05"), "9.99998 to 10.00002"),
        (-1e-14, 1e-5, ("+", "0", "2e-05"), "-2e-05 to 2e-05"),
        (2.0, 1e-9, ("+", "2", ""), "within a millionth"),
        (2.0, math.nan, ("+", "2", "?"), "unknown"),
        (math.nan, math.nan, ("+", "?", ""), "unknown"),
    ],
)
def test_a_weight_is_written_no_surer_than_it_is(value, std, term, ends):
    weight = Weight("e1", value, std, math.nan, free=False)
    (written,) = terms([weight], ["e1 - e2"])
    assert (written.sign, written.size, written.spread, written.feature) == (*term, "(e1 - e2)")
    assert interval(weight) == ends
