"""What an MPC's parameters may be, and what they may go with."""

import pytest

from irl_ros import InputError, Learner
from irl_ros.config import parse_config

JOINT = {"signals.state": ["a", "b"], "signals.control": ["c"], "reward.discrete": True}
PLAN = JOINT | {"reward.horizon": 10}


def test_a_range_and_one_bound_for_all_survive_a_round_trip():
    config = parse_config(PLAN | {"reward.horizon": [5, 40], "state.max": 2, "state.min": "-.inf"})
    assert (config.reward.horizons, config.state.max) == (range(5, 41), (2, 2))
    assert parse_config(config.to_plain()) == config
    assert parse_config(PLAN | {"reward.horizon": [7, 7]}).reward.horizon == 7


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        (JOINT | {"reward.preview": True}, "Set reward.horizon"),
        (JOINT | {"state.max": [1, 2]}, "state.max is for the plan"),
        (PLAN | {"reward.horizon": [40, 5]}, "lower end first"),
        (PLAN | {"reward.horizon": [5, 500]}, "above 200"),
        (PLAN | {"reward.moves": 11}, "at most reward.horizon"),
        (PLAN | {"reward.horizon": 1, "reward.terminal": "none"}, "2 or more"),
        (PLAN | {"state.min": [0, 1], "state.max": 1}, "for x2 they are 1 and 1"),
        (PLAN | {"state.max": [1, 2, 3]}, "needs 2"),
        (PLAN | {"control.rate_limit": 0}, "positive"),
        (PLAN | {"reward.preview": True, "signals.feedforward": ["f"]}, "signals.feedforward"),
        (PLAN | {"state.max": 1, "signals.state": ["a", "rate(x1)"]}, r"go with rate\(\)"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(parameters, said):
    with pytest.raises(InputError, match=said):
        parse_config(parameters)


def test_a_logged_integrator_is_refused_by_name():
    parameters = PLAN | {"reward.preview": True, "dynamics.equations": ["u1", "e1"]}
    with pytest.raises(InputError, match=r"reward\.preview cannot go with an error"):
        Learner(2, 1, parameters)
