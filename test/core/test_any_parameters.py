"""Any mixture of the parameters' features, on poor logs: an estimate or a refusal, and no crash."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.agents import SERVO
from irl_ros import InputError, Learner

FEATURES = [
    {"method": "paper"},
    {"signals.state": ["x", "rate(x1)"]},
    {"signals.reference": ["goal", "rate(x1)"]},
    {"signals.angles": ["x1"]},
    {"signals.feedforward": ["f"]},
    {"dynamics.equations": ["x2", "a*x1 + b*x2 + c*u1"]},
    {"dynamics.equations": ["x2", "a*sin(x1) + b*x2*abs(x2) + 25*u1"]},
    {"dynamics.discrete": True},
    {"control.delay": 0.003},
    {"control.lag": 0.004},
    {"control.hold": False},
    {"control.min": -1, "control.max": 1},
    {"policy.when": "abs(x1) < 0.3"},
    {"policy.features": ["monomials(1)", "e1^3"]},
    {"reward.discrete": True},
    {"reward.discount": 0.3},
    {"reward.horizon": 5},
    {"reward.increments": True},
]
INTEGRAL = {"signals.state": ["x", "v", "integral(e1)"], "signals.reference": ["goal", "0", "0"]}
LOG = replace(SERVO, interval=0.2).run(1.2, delay=2)


@pytest.mark.filterwarnings("error")
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    features=st.lists(st.sampled_from(FEATURES), max_size=4),
    has_integral=st.booleans(),
    rows=st.sampled_from([1, 7, 40, 150, 600, 600]),
    constant=st.sets(st.sampled_from(["state", "control", "reference"]), max_size=3),
    jitter=st.sampled_from([0, 0.02, 0.45]),
    noise=st.sampled_from([0, 1e-3]),
)
def test_nothing_raises(features, has_integral, rows, constant, jitter, noise):
    log = LOG[:rows].noisy(noise, noise, 0)
    log = replace(log, **{name: 0 * getattr(log, name) + 0.25 for name in constant})
    time = log.time + jitter * SERVO.step * np.random.default_rng(rows).uniform(-1, 1, rows)
    parameters = {key: value for item in features for key, value in item.items()}
    try:
        learner = Learner(2 + has_integral, 1, parameters | (INTEGRAL if has_integral else {}))
    except InputError:
        return  # a mixture that is not built is refused by name
    state, goal = (np.pad(own, ((0, 0), (0, has_integral))) for own in (log.state, log.reference))
    added = 0 * log.control if "signals.feedforward" in parameters else None
    learner.update(time, state, log.control, goal, added)
    result = json.loads(json.dumps(learner.estimate().to_dict(), allow_nan=False))
    assert result["samples"]["received"] == rows
    assert not (result["trusted"] and constant & {"state", "control"})
