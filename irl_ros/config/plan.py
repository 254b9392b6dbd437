"""The checks of what an MPC plans with: its bounds, its preview and the length of its plan."""

from dataclasses import replace

from irl_ros.config.fields import spread
from irl_ros.config.schema import Config
from irl_ros.errors import InputError

# A plan with constraints is solved as a dense program, whose work grows as the cube of its moves.
MOST_MOVES = 200


def with_plan(config: Config) -> Config:
    """Check the options of a plan, and give each bound an entry for every state or input."""
    reward, state, control = config.reward, config.state, config.control
    if not reward.horizon and (
        option := "reward.terminal" if reward.terminal else plan_option(config)
    ):
        raise InputError(
            f"{option} is for the plan of an MPC. Set reward.horizon too, such as 10, or [5, 40] "
            "if it is not known."
        )
    if reward.moves and reward.moves > reward.horizons[-1]:
        raise InputError(f"reward.moves must be at most reward.horizon, {reward.horizons[-1]}.")
    if reward.terminal == "none" and reward.horizons[0] == 1:
        raise InputError(
            "With reward.terminal: none, a plan of one move ignores the state. Set reward.horizon "
            "to 2 or more."
        )
    if (option := plan_option(config)) and (obstacle := plan_obstacle(config)):
        raise InputError(f"{option} cannot go with {obstacle}. Remove one.")
    low, high = spread_state_limits(state.min, state.max, config.states, "state in signals.state")
    rate = control.rate_limit and spread(
        control.rate_limit, config.inputs, "control.rate_limit", "input in signals.control"
    )
    return replace(
        config, state=replace(state, min=low, max=high), control=replace(control, rate_limit=rate)
    )


def spread_state_limits(
    low: tuple[float, ...], high: tuple[float, ...], states: int, each: str
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return ``state.min`` and ``state.max`` with an entry for each state, if they have any."""
    low = low and spread(low, states, "state.min", each)
    high = high and spread(high, states, "state.max", each)
    endless = (float("inf"),) * states
    pairs = zip(low or [-limit for limit in endless], high or endless, strict=True)
    for index, (least, most) in enumerate(pairs, 1):
        if least >= most:
            raise InputError(
                f"state.min must be below state.max, but for x{index} they are {least:g} and "
                f"{most:g}."
            )
    return low, high


def plan_option(config: Config) -> str | None:
    """Name a parameter that no linear policy can follow, so that the plan itself must be fitted."""
    reward = config.reward
    given = {
        "reward.preview": reward.preview,
        "reward.moves": reward.moves,
        "state.min": config.state.min,
        "state.max": config.state.max,
        "a range in reward.horizon": len(reward.horizons) > 1,
        "control.rate_limit under reward.horizon": reward.horizon and config.control.rate_limit,
    }
    return next(filter(given.get, given), None)


def plan_obstacle(config: Config) -> str | None:
    """Name a parameter under which no plan with constraints or a preview can be fitted."""
    signals, moves = config.signals, max(config.reward.horizons, default=0) * config.inputs
    obstacles = {
        "signals.path": signals.path,
        "signals.body": signals.body,
        "signals.pose": signals.pose,
        "signals.feedforward": signals.feedforward,
        "rate() in signals.state": config.rates,
        "rate() in signals.reference": config.reference_rates,
        "integral() in signals.state": config.integrals,
        "control.hold: false": not config.control.hold,
        "method: paper": config.method == "paper",
        f"a reward.horizon above {MOST_MOVES // config.inputs}": moves > MOST_MOVES,
    }
    return next(filter(obstacles.get, obstacles), None)
