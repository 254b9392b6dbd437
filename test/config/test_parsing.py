"""Parameters given as a mapping."""

import math
import subprocess
import sys

import numpy as np
import pytest

from irl_ros.config import parse_config
from irl_ros.errors import InputError

BASE = {"signals.state": ["a", "b"], "signals.control": ["u"]}


def test_defaults_are_those_of_the_manual():
    config = parse_config(BASE)
    assert (config.states, config.inputs, config.method) == (2, 1, "robust")
    assert config.signals.reference == ("0", "0")
    assert (config.control.min, config.control.max) == ((-math.inf,), (math.inf,))
    assert config.control.hold is True
    assert config.reward.r == (1.0,)
    assert config.dynamics.equations is None
    assert config.query.range is None


def test_nested_and_dotted_keys_agree():
    assert parse_config({"signals": {"state": ["a", "b"], "control": "u"}}) == parse_config(BASE)


def test_values_are_read_as_people_write_them():
    config = parse_config(
        BASE
        | {
            "signals.reference": [0, 1.5],
            "control.delay": "1e-3",
            "control.max": 2,
            "control.min": "-.inf",
            "control.hold": "False",
            "query.range": np.float32(0.5),
            "query.seed": 3.0,
            "reward.r": np.array([2]),
            "reward.features": "e1^2",
        }
    )
    assert config.signals.reference == ("0", "1.5")
    assert (config.control.delay, config.control.max, config.control.hold) == (0.001, (2.0,), False)
    assert (config.query.range, config.query.seed) == ((0.5, 0.5), 3)
    assert (config.reward.r, config.reward.features) == ((2.0,), ("e1^2",))
    assert parse_config(config.to_parameters()) == config


def test_rate_states_are_mapped_to_their_source():
    assert parse_config(BASE | {"signals.state": ["a", "b", "rate( x2 )"]}).rates == {2: 1}


def test_parameters_that_every_node_has_are_tolerated():
    built_in = {"use_sim_time": True, "qos_overrides": {"/irl/w_q": {"publisher": {"depth": 1}}}}
    assert parse_config(BASE | built_in) == parse_config(BASE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reward.R": [1]}, r"'reward.R' is not a parameter. Did you mean reward.r\?"),
        ({"contrl.hold": True}, "Did you mean control.hold"),
        ({"equations": ["x2", "u1"]}, "Did you mean dynamics.equations"),
        ({"reward": None}, "reward is a section"),
        ({"signals": {"control": "v"}}, "signals.control is given twice"),
        ({"policy.when": {"a": None}}, "policy.when takes a value.*quotes"),
        ({"signals.state": [{"a": None}]}, r"signals.state \(entry 1\).*quotes"),
        ({"signals.state": []}, "signals.state is an empty list"),
        ({"signals.state": ["a", "a"]}, "signals.state has 'a' twice"),
        ({"signals.state": [f"s{k}" for k in range(25)]}, "signals.state.*limit is 24"),
        ({"signals.state": ["a", "rate(x3)"]}, r"rate\(\) takes a measured state: x1"),
        ({"signals.state": ["a", "rate(x2)"]}, "takes a measured state"),
        ({"signals.control": ["rate(x1)"]}, "signals.control.*stands alone"),
        ({"signals.reference": [0]}, "signals.reference has 1 entry but needs 2"),
        ({"signals.angles": ["x3"]}, "signals.angles has 'x3'"),
        ({"dynamics.equations": ["x2"]}, "dynamics.equations has 1 entry but needs 2"),
        ({"reward.r": [0]}, "reward.r.*positive"),
        ({"reward.r": [-1.0]}, "reward.r.*positive"),
        ({"reward.r": [math.nan]}, "reward.r.*positive"),
        ({"reward.r": [True]}, "reward.r.*positive"),
        ({"reward.r": [10**400]}, "reward.r.*positive"),
        ({"reward.r": "0,27"}, "reward.r.*decimals with a point"),
        ({"reward.r": [1, 5]}, "reward.r has 2 entries"),
        ({"reward.features": [f"e1*{k}" for k in range(501)]}, "limit is 500"),
        ({"control.min": 1, "control.max": 1}, "control.min must be below control.max"),
        ({"control.delay": -0.1}, "control.delay must be"),
        ({"control.delay": None}, "control.delay has no value"),
        ({"control.hold": "maybe"}, "control.hold must be true or false"),
        ({"query.seed": 1.5}, "query.seed must be a whole number"),
        ({"query.range": [1, 2, 3]}, "query.range has 3 entries but needs 2"),
        ({"method": "robbust"}, "method must be robust or paper"),
    ],
)
def test_bad_parameter_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        parse_config(BASE | change)


def test_missing_signals_are_named():
    with pytest.raises(InputError, match=r"signals\.control is required"):
        parse_config({"signals.state": ["a"]})


def test_reading_parameters_loads_no_heavy_library():
    code = "import sys, irl_ros.config; print(sorted({'numpy', 'sympy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
