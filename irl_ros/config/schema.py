"""Every parameter of the learner: its type, default and line in the manual."""

import math
import re
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from irl_ros.config.fields import declared, parameter, required
from irl_ros.config.kinds import (
    FINITE,
    FLAG,
    LIMIT,
    NON_NEGATIVE,
    POSITIVE,
    RATE_LIMIT,
    SEED,
    TERMINAL,
    TEXT,
    choice,
    list_of,
    matrix,
    number,
    whole,
    whole_or_range,
)

# The work grows as the sixth power of the states, since V has n(n + 1)/2 features. These limits
# are twice or more what a quadrotor needs, and still solve in seconds.
MAX_STATES = 24
MAX_INPUTS = 12
MAX_FEATURES = 500
MAX_HORIZON = 1000

RATE = re.compile(r"rate\s*\(\s*x([0-9]{1,4})\s*\)")
INTEGRAL = re.compile(r"integral\s*\(\s*e([0-9]{1,4})\s*\)")

# What signals.path stands for: the reference of the pose, and the feedforward.
PATH_POSE = ("path(x)", "path(y)", "path(yaw)")
PATH_COMMANDS = ("path(speed)", "path(turn)")

# The starts of the names that say how the node runs, and nothing of what is learned.
NODE_ONLY = ("publish.", "checkpoint", "save_as")

_FEATURES = list_of(TEXT, MAX_FEATURES)
_STACK = whole(1, 10_000)


@dataclass(frozen=True)
class Body:
    """A drone or another rigid body, in place of `signals.state` and `signals.reference`."""

    odometry: str | None = parameter(
        TEXT, None, "A `nav_msgs/Odometry` topic, which gives the next three.", absent="none"
    )
    position: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES), (), "x, y and z in the world's frame.", absent="the Odometry's"
    )
    orientation: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES), (), "A quaternion's x, y, z and w.", absent="the Odometry's"
    )
    twist: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES),
        (),
        "The speeds along x, y and z, then the turn rates about them, in the body's frame.",
        absent="the Odometry's",
    )
    goal: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES), (), "The desired x, y, z and yaw.", absent="zero"
    )

    def __bool__(self) -> bool:
        return self != Body()


@dataclass(frozen=True, kw_only=True)
class Signals:
    """Where x, u and x_d come from."""

    state: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES),
        (),
        "The signals that are x1…xn. `rate(x1)` is the unlogged rate of x1, and `integral(e1)` "
        "the controller's unlogged integrator.",
        absent="required, unless there is a `signals.body`",
    )
    control: tuple[str, ...] = required(list_of(TEXT, MAX_INPUTS), "The signals that are u1…um.")
    reference: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES),
        (),
        "The desired state x_d, an entry a state. `rate(x1)` is the rate of x1's reference.",
        absent="zero",
    )
    feedforward: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_INPUTS, may_be_empty=True),
        (),
        "The part of each logged command that is no feedback, such as a planner's command or a "
        "chirp. `signals.control` stays the whole command.",
        absent="none",
    )
    time: str | None = parameter(TEXT, None, "A table's time column.", absent="found by itself")
    time_unit: str | None = parameter(
        choice("s", "ms", "us", "ns"), None, "That column's unit.", absent="found by itself"
    )
    angles: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES, may_be_empty=True),
        (),
        "States in radians that wrap, such as `[x1]`.",
        absent="none",
    )
    pose: tuple[str, ...] = parameter(
        list_of(TEXT, MAX_STATES, may_be_empty=True),
        (),
        "The three states that are a planar x, y and yaw, such as `[x1, x2, x3]`. Their error is "
        "taken in the robot's own frame, and the yaw may wrap.",
        absent="none",
    )
    path: str | None = parameter(
        TEXT,
        None,
        "A `nav_msgs/Path` that the pose follows, in place of `signals.reference` and "
        "`signals.feedforward`. `signals.control` is then the speed and the turn rate.",
        absent="none",
    )
    period: float | None = parameter(
        POSITIVE,
        None,
        "Seconds between rows, for a table with no time column. It replaces a time column unless "
        "`signals.time` names that.",
        absent="none",
    )
    episode: str | None = parameter(
        TEXT,
        None,
        "A signal that is the episode's number, or is true on an episode's last row.",
        absent="none",
    )
    when: str | None = parameter(
        TEXT,
        None,
        "The rows to use: a condition, written as for `policy.when`. Rows that fail it are left "
        "out of everything, as suits an emergency stop.",
        absent="all rows",
    )
    body: Body = Body()


@dataclass(frozen=True)
class Control:
    """How a logged command acts on the plant."""

    hold: bool = parameter(
        FLAG, True, "The command is held until the next sample. False if it varies smoothly."
    )
    min: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_INPUTS),
        (-float("inf"),),
        "Lower limit, for all inputs or for each. A sample at or past a limit teaches the "
        "dynamics, clipped, and not the policy.",
        absent="found from the data",
    )
    max: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_INPUTS),
        (float("inf"),),
        "Upper limit, likewise.",
        absent="found from the data",
    )
    rate_limit: tuple[float, ...] = parameter(
        list_of(RATE_LIMIT, MAX_INPUTS),
        (),
        "The fastest change per second, for all inputs or for each. Under `reward.horizon` it "
        "constrains the plan, as `control.min` and `control.max` then do. Otherwise it is a clip.",
        absent="found from the data",
    )
    delay: float | None = parameter(
        NON_NEGATIVE,
        None,
        "Seconds from a logged command to its effect, beyond the hold.",
        absent="found from the data",
    )
    lag: float | None = parameter(
        NON_NEGATIVE,
        None,
        "The actuator's time constant, in seconds.",
        absent="found from the data",
    )


@dataclass(frozen=True)
class State:
    """The bounds that an MPC puts on the states that it predicts."""

    min: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_STATES),
        (),
        "With `reward.horizon`: the lower bound on the predicted states, for all or for each. "
        "`-.inf` leaves one to be found.",
        absent="found from the data",
    )
    max: tuple[float, ...] = parameter(
        list_of(LIMIT, MAX_STATES), (), "The upper bound, likewise.", absent="found from the data"
    )


@dataclass(frozen=True)
class Dynamics:
    """What is known of the plant."""

    equations: tuple[str, ...] | None = parameter(
        list_of(TEXT, MAX_STATES),
        None,
        "The rate of each state, in x1… and u1…, affine in u. Any other name is an unknown, and "
        "must enter linearly. The equation of a logged integrator is its error, such as `e1`.",
        absent="linear with a constant, all unknown",
    )
    discrete: bool = parameter(
        FLAG,
        False,
        "The equations give the state one row later, not its rate. It sets `reward.discrete`.",
    )
    urdf: str | None = parameter(
        TEXT,
        None,
        "An arm's URDF: a file, relative to the parameter file, or a topic such as "
        "`/robot_description`. The state is then the positions and then the velocities, and the "
        "control is the efforts.",
        absent="none",
    )
    joints: tuple[str, ...] | None = parameter(
        list_of(TEXT, MAX_INPUTS),
        None,
        "The arm's joints, in the state's order. Others are locked at zero.",
        absent="from the signals' names, or else the URDF's order",
    )
    configuration: tuple[float, ...] | None = parameter(
        list_of(FINITE, MAX_INPUTS),
        None,
        "The pose at which an arm's cost is stated.",
        absent="the log's mean",
    )


@dataclass(frozen=True)
class Policy:
    """The form of the feedback, μ = −w_uᵀσ_u(e)."""

    when: str | None = parameter(
        TEXT,
        None,
        "Where the optimal policy is in charge: a condition on `t` (seconds from the first "
        "sample of a log, or after time jumps back), x1…, e1…, u1… and signals in braces.",
        absent="always",
    )
    features: tuple[str, ...] | None = parameter(_FEATURES, None, "σ_u, in e1…en.", absent="e1…en")
    integration: str | None = parameter(
        choice("forward", "trapezoid", "backward"),
        None,
        "How the controller sums `integral(e1)`. `backward` includes the present error, and "
        "`forward` does not.",
        absent="the trapezoid, with standard errors that cover the others",
    )


@dataclass(frozen=True)
class Design:
    """The model on which the gain was designed. It serves the cost alone."""

    a: tuple[float, ...] | None = parameter(
        matrix(MAX_STATES**2),
        None,
        "The designer's A, row by row, for the whole state, integrators included. It is never "
        "tested against the plant.",
        absent="the measured plant",
    )
    b: tuple[float, ...] | None = parameter(
        matrix(MAX_STATES * MAX_INPUTS), None, "B, likewise.", absent="the measured plant"
    )
    form: str | None = parameter(
        choice("continuous", "zoh", "euler", "discrete"),
        None,
        "How the gain came from them: a continuous LQR, or a discrete one after a zero-order hold "
        "or Euler's rule. `discrete` if they already give the next state. It sets "
        "`reward.discrete`.",
        absent="continuous, or zoh under `reward.discrete`",
    )
    period: float | None = parameter(
        POSITIVE, None, "The period of a discrete design, in seconds.", absent="the log's"
    )


@dataclass(frozen=True)
class Reward:
    """The form of the cost, w_qᵀσ_Q(e) + w_nᵀσ_N(e, μ) + μᵀRμ."""

    features: tuple[str, ...] | None = parameter(
        _FEATURES, None, "σ_Q, in e1…en.", absent="e1^2…en^2"
    )
    r: tuple[float, ...] = parameter(
        list_of(POSITIVE, MAX_INPUTS),
        (1.0,),
        "The leading entries of R's diagonal that are known. They set the scale of the cost.",
    )
    discrete: bool | None = parameter(
        FLAG,
        None,
        "The cost is a sum over samples, as for a discrete LQR.",
        absent="false, with a warning if that matters",
    )
    control_features: tuple[str, ...] | None = parameter(
        _FEATURES,
        None,
        "σ_N: further terms of the cost, such as `u1*u2` and `e1*u1`, where u1 stands for μ1.",
        absent="none",
    )
    discount: float = parameter(
        NON_NEGATIVE, 0.0, "The cost is weighed by exp(−discount · t), with the discount in 1/s."
    )
    horizon: int | tuple[int, int] | None = parameter(
        whole_or_range(1, MAX_HORIZON),
        None,
        "With `reward.discrete`: the policy is the first move of a plan over this many periods. "
        "Within a range, such as `[5, 40]`, it is found.",
        absent="infinite",
    )
    terminal: str | None = parameter(
        TERMINAL,
        None,
        "With `reward.horizon`: the last state costs Q, nothing, or the LQR's value.",
        absent="stage",
    )
    preview: bool | None = parameter(
        FLAG, None, "With `reward.horizon`: the plan uses the reference's future.", absent="false"
    )
    moves: int | None = parameter(
        whole(1, MAX_HORIZON),
        None,
        "With `reward.horizon`: the moves that are planned. The last is then held.",
        absent="the horizon",
    )
    increments: bool = parameter(
        FLAG,
        False,
        "With `reward.discrete`: R weighs the command's change from one period to the next.",
    )

    @property
    def horizons(self) -> range:
        """Each horizon that the plan may have. There is none for an infinite one."""
        if isinstance(self.horizon, tuple):
            return range(self.horizon[0], self.horizon[1] + 1)
        return range(self.horizon, self.horizon + 1) if self.horizon else range(0)


@dataclass(frozen=True)
class Value:
    """The form of the value function, w_vᵀσ_V(e)."""

    features: tuple[str, ...] | None = parameter(
        _FEATURES, None, "σ_V, in e1…en.", absent="the squares, then each ei*ej with i < j"
    )


@dataclass(frozen=True)
class Query:
    """Where the learned policy is asked what it would do."""

    enabled: bool = parameter(FLAG, True, "Query the learned policy off the observed trajectory.")
    range: tuple[float, ...] | None = parameter(
        list_of(POSITIVE, MAX_STATES),
        None,
        "Half-width of the box of queried errors, for all states or for each.",
        absent="from the data",
    )
    seed: int = parameter(SEED, 0, "Seed of the random queries.")


@dataclass(frozen=True)
class Publish:
    """What the node sends."""

    rate: float = parameter(
        number("number from 0.001 to 1000", lambda hertz: 1e-3 <= hertz <= 1e3),
        10.0,
        "Estimates that the node publishes a second.",
    )


@dataclass(frozen=True)
class Paper:
    """The gains of ``method: paper``."""

    alpha: float = parameter(POSITIVE, 0.0002, "α, the gain of the reward law.")
    beta: float = parameter(NON_NEGATIVE, 0.5, "β, its forgetting rate, in 1/s.")
    alpha_u: float = parameter(POSITIVE, 1.0, "α_u, the gain of the policy law.")
    beta_u: float = parameter(NON_NEGATIVE, 2.0, "β_u, its forgetting rate, in 1/s.")
    alpha_theta: float = parameter(POSITIVE, 1.0, "The gain of the dynamics law.")
    beta_theta: float = parameter(NON_NEGATIVE, 2.0, "Its forgetting rate, in 1/s.")
    gamma: float = parameter(POSITIVE, 100.0, "Each law starts from Γ = gamma × identity.")
    policy_stack: int = parameter(_STACK, 50, "M, the points in the policy's history stack.")
    reward_stack: int = parameter(_STACK, 50, "N, the points in the reward's history stack.")
    dynamics_stack: int = parameter(_STACK, 50, "The points in the dynamics' history stack.")
    window: float = parameter(POSITIVE, 0.25, "Seconds over which the dynamics are integrated.")
    dwell: float = parameter(POSITIVE, 2.0, "Least seconds between purges of the reward's stack.")
    step: float = parameter(POSITIVE, 0.005, "Seconds between points offered to the stacks.")


@dataclass(frozen=True, kw_only=True)
class Config:
    """The learner's parameters, checked. Build one with ``parse_config`` or ``load_config``."""

    signals: Signals
    control: Control
    state: State
    dynamics: Dynamics
    policy: Policy
    design: Design
    reward: Reward
    value: Value
    method: str = parameter(
        choice("robust", "paper"),
        "robust",
        "`robust` uses every sample and needs no tuning. `paper` has the published history "
        "stacks and laws, and alone reads `paper.*`.",
    )
    query: Query
    publish: Publish
    checkpoint: str | None = parameter(
        TEXT,
        None,
        "A file that the node resumes from, if it exists, and saves to. `irl fit` takes "
        "`--checkpoint` in its place.",
        absent="none",
    )
    checkpoint_period: float = parameter(POSITIVE, 5.0, "Least seconds between the node's saves.")
    save_as: str | None = parameter(
        TEXT,
        None,
        "Where the node's `~/save` writes the result and the report, less the endings `.json` and "
        "`.html`.",
        absent="beside the checkpoint, or else in ROS's home",
    )
    paper: Paper

    @property
    def states(self) -> int:
        """n, the number of states."""
        return len(self.signals.state)

    @property
    def inputs(self) -> int:
        """m, the number of inputs."""
        return len(self.signals.control)

    @property
    def known_r(self) -> tuple[float, ...]:
        """The leading entries of R's diagonal. On a path, the speed costs nothing."""
        return (0.0, *self.reward.r) if self.signals.path else self.reward.r

    @property
    def rates(self) -> dict[int, int]:
        """For each ``rate(...)`` state, the state whose rate it is. Both count from 0."""
        return _sources(RATE, self.signals.state)

    @property
    def reference_rates(self) -> dict[int, int]:
        """The same for the entries of the reference."""
        return _sources(RATE, self.signals.reference)

    @property
    def integrals(self) -> dict[int, int]:
        """For each ``integral(...)`` state, the state whose error it sums."""
        return _sources(INTEGRAL, self.signals.state)

    def to_parameters(self) -> dict[str, Any]:
        """Return the values by dotted name, as ``parse_config`` takes them. None is left out."""
        values = {name: attrgetter(name)(self) for name, _ in declared(Config)}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if value not in (None, ())
        }

    def to_plain(self) -> dict[str, Any]:
        """Return the same for JSON, which has no infinity. The schema reads it as text."""
        return {name: _finite(value) for name, value in self.to_parameters().items()}


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_finite, value))
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _sources(pattern: re.Pattern[str], entries: tuple[str, ...]) -> dict[int, int]:
    matches = enumerate(map(pattern.fullmatch, entries))
    return {index: int(match[1]) - 1 for index, match in matches if match}
