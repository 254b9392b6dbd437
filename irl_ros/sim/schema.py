"""Every parameter of a simulated agent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from irl_ros.config.fields import BUILT_IN, build, exactly, flatten, parameter, required, spread
from irl_ros.config.kinds import (
    FINITE,
    FLAG,
    LIMIT,
    NON_NEGATIVE,
    POSITIVE,
    RATE_LIMIT,
    TERMINAL,
    TEXT,
    choice,
    list_of,
    number,
    whole,
)
from irl_ros.config.parsing import spread_limits
from irl_ros.config.plan import MOST_MOVES, spread_state_limits
from irl_ros.config.schema import MAX_FEATURES, MAX_HORIZON, MAX_INPUTS, MAX_STATES
from irl_ros.errors import InputError

EACH_STATE = "equation"
EACH_INPUT = "input in the equations"
_WITH_ARM = (
    *("arm.", "noise.", "initial_state", "step_size", "duration", "control.min", "control.max"),
    *("reference.expressions", "reference.steps", "reference.interval", *BUILT_IN),
)

_PER_STATE = list_of(TEXT, MAX_STATES)
_PER_INPUT = list_of(TEXT, MAX_INPUTS)
_PER_JOINT = list_of(NON_NEGATIVE, MAX_INPUTS)
_STATE = list_of(FINITE, MAX_STATES)
_WEIGHTS = list_of(FINITE, MAX_FEATURES * MAX_INPUTS)


@dataclass(frozen=True)
class Cost:
    """The cost eᵀQe + 2eᵀNμ + μᵀRμ that the agent minimises."""

    q: tuple[float, ...] | None = parameter(
        list_of(FINITE, MAX_STATES**2),
        None,
        "Q: its diagonal, or all n² entries row by row. The agent is then the LQR of its "
        "equations, linearised at x = 0.",
        absent="give `policy`",
    )
    r: tuple[float, ...] = parameter(
        list_of(FINITE, MAX_INPUTS**2),
        (1.0,),
        "R: its diagonal, for all inputs or for each, or all m² entries row by row.",
    )
    n: tuple[float, ...] | None = parameter(
        list_of(FINITE, MAX_STATES * MAX_INPUTS),
        None,
        "N, row by row, for a further cost of 2eᵀNμ.",
        absent="zero",
    )
    discount: float = parameter(NON_NEGATIVE, 0.0, "Weigh the cost by exp(−discount · t).")
    discrete: bool = parameter(FLAG, False, "Sum the cost over samples. Needs `control.hold`.")
    horizon: int | None = parameter(
        whole(1, MAX_HORIZON),
        None,
        "With `cost.discrete`: plan this many moves, with Q on the last state, and take the first.",
        absent="infinite",
    )
    terminal: str | None = parameter(
        TERMINAL, None, "With `cost.horizon`: as `reward.terminal`.", absent="stage"
    )
    preview: bool = parameter(
        FLAG, False, "With `cost.horizon`: the plan knows the coming `reference.steps`."
    )
    moves: int | None = parameter(
        whole(1, MAX_HORIZON), None, "With `cost.horizon`: as `reward.moves`.", absent="the horizon"
    )
    constrained: bool = parameter(
        FLAG,
        False,
        "With `cost.horizon`: plan within the limits under `control` and `state`, and do not just "
        "clip. It needs the extra `mpc`.",
    )
    increments: bool = parameter(
        FLAG, False, "With `cost.discrete`: R weighs the command's change from step to step."
    )

    @property
    def plan_options(self) -> list[str]:
        """The names of those given that make the agent solve its plan at every step."""
        names = ("terminal", "preview", "moves", "constrained")
        return [f"cost.{name}" for name in names if getattr(self, name)]


@dataclass(frozen=True)
class StatedTruth:
    """The weights behind a written policy. They are only shown beside the estimates."""

    w_q: tuple[float, ...] | None = parameter(
        _WEIGHTS, None, "With `policy`: the true weights of `reward.features`.", absent="unknown"
    )
    w_r: tuple[float, ...] | None = parameter(
        list_of(POSITIVE, MAX_INPUTS), None, "Likewise R's diagonal.", absent="unknown"
    )
    w_v: tuple[float, ...] | None = parameter(
        _WEIGHTS, None, "Likewise for `value.features`.", absent="unknown"
    )
    w_u: tuple[float, ...] | None = parameter(
        _WEIGHTS, None, "Likewise for `policy.features`, feature by feature.", absent="unknown"
    )


@dataclass(frozen=True)
class Reference:
    """The desired state x_d, and the control u_d that keeps to it."""

    expressions: tuple[str, ...] | None = parameter(
        _PER_STATE, None, "x_d as formulas in `t`.", absent="none"
    )
    dynamics: tuple[str, ...] | None = parameter(
        _PER_STATE, None, "The rate of x_d, in xd1… and `t`.", absent="none"
    )
    initial: tuple[float, ...] | None = parameter(
        _STATE, None, "x_d(0), for `reference.dynamics`.", absent="zero"
    )
    steps: tuple[float, ...] | None = parameter(
        list_of(NON_NEGATIVE, MAX_STATES),
        None,
        "x_d jumps to random levels within ± these, for all states or for each. Beside a moving "
        "reference they are added to it, as a new plan would be.",
        absent="none",
    )
    interval: float | None = parameter(
        POSITIVE, None, "Seconds between those jumps.", absent="required with steps"
    )
    feedforward: tuple[str, ...] | None = parameter(
        _PER_INPUT,
        None,
        "u_d, in xd1… and `t`.",
        absent="the control that best follows x_d",
    )
    log_feedforward: bool = parameter(
        FLAG, False, "Publish and log u_d too, as `/agent/feedforward/u1/effort` and so on."
    )


@dataclass(frozen=True)
class Control:
    """How the command reaches the plant."""

    hold: bool = parameter(
        FLAG, True, "Hold the command over each step. False applies the policy continuously."
    )
    min: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_INPUTS),
        (-float("inf"),),
        "The command is clipped below at this, for all inputs or for each.",
        absent="none",
    )
    max: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_INPUTS), (float("inf"),), "And above at this.", absent="none"
    )
    rate_limit: tuple[float, ...] = parameter(
        list_of(RATE_LIMIT, MAX_INPUTS),
        (float("inf"),),
        "With `cost.constrained`: the fastest change per second, for all inputs or for each.",
        absent="none",
    )


@dataclass(frozen=True)
class State:
    """The bounds on the states that the agent predicts."""

    min: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_STATES),
        (-float("inf"),),
        "With `cost.constrained`: the lower bound, for all states or for each. It is soft, with a "
        "slack that costs 10⁵ times the first entry of R.",
        absent="none",
    )
    max: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_STATES), (float("inf"),), "The upper bound, likewise.", absent="none"
    )


@dataclass(frozen=True)
class Noise:
    """White Gaussian noise, drawn once a sample."""

    state: tuple[float, ...] = parameter(
        list_of(NON_NEGATIVE, MAX_STATES),
        (0.0,),
        "Standard deviation of the noise on the logged x, for all states or for each.",
    )
    control: tuple[float, ...] = parameter(
        list_of(NON_NEGATIVE, MAX_INPUTS), (0.0,), "Likewise on the logged u."
    )
    resolution: tuple[float, ...] = parameter(
        list_of(NON_NEGATIVE, MAX_STATES),
        (0.0,),
        "The logged x is rounded to multiples of this, as by an encoder.",
        absent="none",
    )
    in_loop: bool = parameter(
        FLAG, False, "The controller sees the noise on x too, though not the rounding."
    )


@dataclass(frozen=True)
class Arm:
    """An arm, in place of ``equations`` and of a cost or a policy."""

    urdf: str | None = parameter(
        TEXT,
        None,
        "An arm's URDF file. x is then its positions and velocities, and u its efforts.",
        absent="give `equations`",
    )
    joints: tuple[str, ...] | None = parameter(
        _PER_INPUT, None, "The joints that move.", absent="all, in the URDF's order"
    )
    controller: str = parameter(choice("pd_gravity", "computed_torque"), "pd_gravity", "Its law.")
    kp: tuple[float, ...] | None = parameter(
        list_of(POSITIVE, MAX_INPUTS), None, "Each joint's gain on position.", absent="required"
    )
    kd: tuple[float, ...] | None = parameter(
        list_of(POSITIVE, MAX_INPUTS), None, "And on velocity.", absent="required"
    )
    model: str = parameter(
        choice("plant", "urdf"), "plant", "Whether the controller knows the arm, or only its URDF."
    )
    gravity_inside: bool = parameter(FLAG, False, "The logged effort lacks gravity's part.")
    mass_scale: tuple[float, ...] = parameter(
        list_of(POSITIVE, MAX_INPUTS), (1.0,), "Each body's true inertia over the URDF's, in turn."
    )
    payload: float = parameter(NON_NEGATIVE, 0.0, "Kilograms near the last joint.")
    rotor_inertia: tuple[float, ...] = parameter(_PER_JOINT, (0.0,), "For all joints or for each.")
    viscous_friction: tuple[float, ...] = parameter(_PER_JOINT, (0.0,), "Likewise.")
    coulomb_friction: tuple[float, ...] = parameter(_PER_JOINT, (0.0,), "Likewise.")


@dataclass(frozen=True, kw_only=True)
class AgentConfig:
    """The ``agent:`` section of a scenario, but for ``theta``, whose keys the user names."""

    equations: tuple[str, ...] = required(
        _PER_STATE,
        "The true rate of each state, in x1…, u1… and the names under `theta`. An integrator's "
        "is an error, such as `e1`.",
    )
    discrete: bool = parameter(
        FLAG, False, "The equations give the next state, not its rate. It sets `cost.discrete`."
    )
    pose: tuple[str, ...] | None = parameter(
        _PER_STATE,
        None,
        "The states that are a planar x, y and yaw. The error is then taken in the agent's own "
        "frame, the LQR is made for the reference's first speeds, and the logged yaw wraps.",
        absent="none",
    )
    initial_state: tuple[float, ...] = parameter(_STATE, (0.0,), "x(0).", absent="zero")
    arm: Arm
    cost: Cost
    policy: tuple[str, ...] | None = parameter(
        _PER_INPUT, None, "μ = u − u_d, in e1…, x1…, xd1… and `t`.", absent="give `cost.q`"
    )
    truth: StatedTruth
    reference: Reference
    control: Control
    state: State
    noise: Noise
    step_size: float = parameter(
        number("number from 1e-6 to 1000", lambda seconds: 1e-6 <= seconds <= 1e3),
        0.005,
        "Seconds between samples.",
    )
    duration: float = parameter(POSITIVE, 30.0, "Seconds that a run lasts.")


def read_agent(parameters: Mapping[str, object]) -> tuple[AgentConfig, dict[str, float]]:
    """Return the agent's parameters and its θ, with the choices among them checked."""
    given = flatten(parameters)
    theta = {
        name.removeprefix("theta."): FINITE.read(given.pop(name), name)
        for name in list(given)
        if name.startswith("theta.")
    }
    if "theta" in given:
        raise InputError("theta takes names with values, indented under it, such as 'mass: 2.0'.")
    if any(name.startswith("arm.") for name in given):
        return _read_arm(given), theta
    config = build(AgentConfig, given)
    if (config.cost.q is None) == (config.policy is None):
        raise InputError("give either cost.q or policy.")
    unused, beside = ("truth.", "cost.q") if config.policy is None else ("cost.", "policy")
    for name in given:
        if name.startswith(unused):
            raise InputError(f"{name} has no effect beside {beside}. Remove it.")
    if config.discrete:
        config = replace(config, cost=replace(config.cost, discrete=True))
    if config.cost.discrete and not config.control.hold:
        name = "discrete" if config.discrete else "cost.discrete"
        raise InputError(f"{name} needs control.hold to be true.")
    for name in ("horizon", "increments"):
        if getattr(config.cost, name) and not config.cost.discrete:
            raise InputError(f"cost.{name} needs cost.discrete to be true.")
    _check_reference(config.reference, config.step_size)
    _check_plan(config, given)
    return config, theta


def _read_arm(given: Mapping[str, object]) -> AgentConfig:
    for name in given:
        if not name.startswith(_WITH_ARM):
            raise InputError(f"{name} cannot go with arm. Remove it.")
    for name in sorted({"arm.urdf", "arm.kp", "arm.kd"} - given.keys()):
        raise InputError(f"an arm needs {name}. Give it.")
    config = build(AgentConfig, {**given, "equations": ["0"]})
    _check_reference(config.reference, config.step_size)
    return config


def sized(config: AgentConfig, inputs: int) -> AgentConfig:
    """Return ``config`` with an entry for each state or input wherever one value serves all."""
    n, reference, noise = len(config.equations), config.reference, config.noise
    for where, entries, count, each in (
        ("policy", config.policy, inputs, EACH_INPUT),
        ("reference.feedforward", reference.feedforward, inputs, EACH_INPUT),
        ("reference.expressions", reference.expressions, n, EACH_STATE),
        ("reference.dynamics", reference.dynamics, n, EACH_STATE),
    ):
        if entries is not None:
            exactly(entries, count, where, each)
    low, high = spread_limits(config.control.min, config.control.max, inputs, EACH_INPUT)
    rate_limit = spread(config.control.rate_limit, inputs, "control.rate_limit", EACH_INPUT)
    return replace(
        config,
        initial_state=spread(config.initial_state, n, "initial_state", EACH_STATE),
        control=replace(config.control, min=low, max=high, rate_limit=rate_limit),
        state=State(*spread_state_limits(config.state.min, config.state.max, n, EACH_STATE)),
        reference=replace(
            reference,
            initial=spread(reference.initial or (0.0,), n, "reference.initial", EACH_STATE),
            steps=reference.steps and spread(reference.steps, n, "reference.steps", EACH_STATE),
        ),
        noise=replace(
            noise,
            state=spread(noise.state, n, "noise.state", EACH_STATE),
            resolution=spread(noise.resolution, n, "noise.resolution", EACH_STATE),
            control=spread(noise.control, inputs, "noise.control", EACH_INPUT),
        ),
    )


def _check_plan(config: AgentConfig, given: Mapping[str, object]) -> None:
    cost, reference = config.cost, config.reference
    for name in given.keys() & {"control.rate_limit", "state.min", "state.max"}:
        if not cost.constrained:
            raise InputError(f"{name} needs cost.constrained to be true.")
    for name in cost.plan_options:
        if not cost.horizon or cost.horizon > MOST_MOVES:
            raise InputError(f"{name} needs a cost.horizon, of at most {MOST_MOVES}.")
        if config.pose or reference.expressions or reference.dynamics:
            raise InputError(f"{name} goes with reference.steps alone, and with no pose.")


def _check_reference(reference: Reference, step_size: float) -> None:
    if reference.expressions and reference.dynamics:
        raise InputError("give only one of reference.expressions and reference.dynamics.")
    if reference.initial and not reference.dynamics:
        raise InputError("reference.initial needs reference.dynamics.")
    if (reference.steps is None) != (reference.interval is None):
        raise InputError("reference.steps and reference.interval need each other. Give both.")
    if reference.interval and reference.interval < step_size:
        raise InputError("reference.interval must be at least step_size.")
