"""From raw parameters to a Config: the checks that need more than one parameter."""

import re
from collections.abc import Mapping
from dataclasses import replace

from irl_ros.config.arm import with_arm
from irl_ros.config.body import with_body
from irl_ros.config.design import with_design
from irl_ros.config.fields import build, exactly, spread
from irl_ros.config.plan import with_plan
from irl_ros.config.schema import PATH_COMMANDS, PATH_POSE, RATE, Config
from irl_ros.errors import InputError

_STATE = "state in signals.state"
_INPUT = "input in signals.control"
_ZERO = re.compile(r"\s*0+\.?0*\s*")


def parse_config(parameters: Mapping[str, object]) -> Config:
    """Check parameters, under dotted or nested keys, and fill in the defaults."""
    config = _with_path(with_design(with_arm(with_body(build(Config, parameters)))))
    n, m = config.states, config.inputs
    signals, query = config.signals, config.query

    reference = exactly(signals.reference or ("0",) * n, n, "signals.reference", _STATE)
    if signals.feedforward:
        exactly(signals.feedforward, m, "signals.feedforward", _INPUT)
    low, high = spread_limits(config.control.min, config.control.max, m, _INPUT)
    if config.dynamics.equations is not None:
        exactly(config.dynamics.equations, n, "dynamics.equations", _STATE)
    if len(config.reward.r) > m:
        raise InputError(
            f"reward.r has {len(config.reward.r)} entries but takes at most {m}, one for each "
            f"{_INPUT}."
        )
    if query.range is not None:
        query = replace(query, range=spread(query.range, n, "query.range", _STATE))
    _check_angles(config)
    _check_derived(config)
    _check_pose(config)
    _check_distinct(config)
    config = with_plan(config)
    return replace(
        config,
        signals=replace(signals, reference=reference),
        control=replace(config.control, min=low, max=high),
        query=query,
    )


def spread_limits(
    low: tuple[float, ...], high: tuple[float, ...], inputs: int, each: str
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return ``control.min`` and ``control.max`` with an entry for each input, in order."""
    low, high = spread(low, inputs, "control.min", each), spread(high, inputs, "control.max", each)
    for index, (least, most) in enumerate(zip(low, high, strict=True), 1):
        if least >= most:
            raise InputError(
                f"control.min must be below control.max, but for u{index} they are {least:g} "
                f"and {most:g}."
            )
    return low, high


def _check_angles(config: Config) -> None:
    states = [f"x{index}" for index in range(1, config.states + 1)]
    for name in config.signals.angles:
        if name not in states:
            raise InputError(f"signals.angles has {name!r}. Name states: {', '.join(states)}.")
        if states.index(name) in config.rates | config.integrals:
            raise InputError(
                f"signals.angles has {name}, which is a rate or an integral and cannot wrap."
            )


def _check_derived(config: Config) -> None:
    signals, derived = config.signals, config.rates | config.integrals
    measured = [index for index in range(config.states) if index not in derived]
    for where, entries, sources in (
        ("state", signals.state, derived),
        ("reference", signals.reference, config.reference_rates),
    ):
        for index, source in sources.items():
            if source not in measured or source in sources:
                name, letter = entries[index].partition("(")[0], "xe"[index in config.integrals]
                names = [f"{letter}{k + 1}" for k in measured if k not in sources]
                raise InputError(
                    f"signals.{where} has {entries[index]}, but {name}() takes a measured state: "
                    f"{', '.join(names) or 'there is none'}."
                )
    for index, text in enumerate(signals.reference):
        of = config.reference_rates.get(index)
        is_other = of is not None and config.rates.get(index, of) != of
        if is_other or (index in config.integrals and not _ZERO.fullmatch(text)):
            raise InputError(
                f"signals.reference has {text} for {signals.state[index]}. Write 0 there"
                f"{f', or {signals.state[index]}' if is_other else ''}."
            )
    others = {
        "state": [signals.state[index] for index in measured],
        "control": signals.control,
        "feedforward": signals.feedforward,
        "reference": [text for text in signals.reference if not RATE.fullmatch(text)],
    }
    for where, texts in others.items():
        for text in texts:
            if re.match(r"(rate|integral)\s*\(\s*([xe][0-9]|\{)", text):
                raise InputError(
                    f"signals.{where} has {text!r}. rate() stands alone in signals.state or "
                    "signals.reference and takes a state, as in rate(x1). integral() stands alone "
                    "in signals.state and takes an error, as in integral(e1)."
                )
    if config.integrals and config.method == "paper":
        raise InputError(
            "method: paper has no law for the unknown start of integral() in signals.state. Set "
            "method to robust, or log the integrator."
        )


def _check_pose(config: Config) -> None:
    pose, states = config.signals.pose, [f"x{index + 1}" for index in range(config.states)]
    if not pose:
        return
    if len(pose) != 3 or len({*pose} & {*states}) != 3:
        raise InputError(
            f"signals.pose takes x, y and yaw: three different ones of {', '.join(states)}."
        )
    derived = {*config.rates, *config.rates.values(), *config.integrals}
    conflicts = {
        "method: paper": config.method == "paper",
        "dynamics.discrete": config.dynamics.discrete,
        "rate() or integral() for one of its states": derived & set(map(states.index, pose)),
        "a position in signals.angles": {*pose[:2]} & {*config.signals.angles},
    }
    for text in filter(conflicts.get, conflicts):
        raise InputError(f"signals.pose cannot go with {text}. Remove one.")


def _with_path(config: Config) -> Config:
    """Fill in the reference and the feedforward that ``signals.path`` gives."""
    signals = config.signals
    if not signals.path:
        return config
    if not signals.pose:
        raise InputError(
            "signals.path needs signals.pose, the states that are x, y and yaw. Give it, such as "
            "[x1, x2, x3]."
        )
    if config.inputs != len(PATH_COMMANDS):
        raise InputError(
            "With signals.path, signals.control is the speed and then the turn rate, such as "
            "[/cmd_vel/linear/x, /cmd_vel/angular/z]. Give those two."
        )
    if len(config.reward.r) > 1:
        raise InputError(
            "With signals.path the speed is no part of the cost, so reward.r is the weight of the "
            "turn rate alone. Give one entry."
        )
    nearest = dict(zip(signals.pose, PATH_POSE, strict=False))
    reference = tuple(nearest.get(f"x{index + 1}", "0") for index in range(config.states))
    conflicts = {
        "signals.reference": signals.reference not in ((), reference),
        "signals.feedforward": signals.feedforward not in ((), PATH_COMMANDS),
        "reward.increments": config.reward.increments,
    }
    for text in filter(conflicts.get, conflicts):
        raise InputError(f"signals.path cannot go with {text}. Remove one.")
    return replace(config, signals=replace(signals, reference=reference, feedforward=PATH_COMMANDS))


def _check_distinct(config: Config) -> None:
    lists = {
        "signals.state": config.signals.state,
        "signals.control": config.signals.control,
        "signals.angles": config.signals.angles,
        "policy.features": config.policy.features,
        "reward.features": config.reward.features,
        "value.features": config.value.features,
    }
    for where, entries in lists.items():
        seen: set[str] = set()
        for text in entries or ():
            if text in seen:
                raise InputError(f"{where} has {text!r} twice. Each entry must differ.")
            seen.add(text)
