"""MPCs with constraints, whose costs are known. They share no code with the learner."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, solve_discrete_are

INF = np.inf


@dataclass(frozen=True)
class Machine:
    """A plant ẋ = ax + bu, its MPC, and the steps that it is asked to make."""

    a: list
    b: list
    q: list
    r: list
    steps: list  # the goal of each state jumps within ± this
    control: tuple = ((-INF,), (INF,))  # the lower and the upper bounds
    rate: tuple = ((-INF,), (INF,))  # a second
    state: tuple = ((-INF,), (INF,))
    horizon: int = 15
    terminal: str = "stage"
    preview: bool = False
    moves: int | None = None
    increments: bool = False  # r weighs the change, and ``effort`` the command itself
    effort: float = 0.0
    period: float = 0.05
    dwell: int = 45  # rows between steps, on average
    model_error: float = 0.0  # of the b that the MPC plans with
    clips: bool = False  # it plans with no bounds, and clips its command

    def sampled(self, gain=1.0):
        n, m = np.shape(self.b)
        square = np.vstack([np.hstack([self.a, gain * np.array(self.b)]), np.zeros((m, n + m))])
        return np.hsplit(expm(square * self.period)[:n], [n])

    def parameters(self):
        """What its user knows: the form of the plan, and no model or bound."""
        own = {f"reward.{name}": getattr(self, name) for name in ("preview", "moves", "increments")}
        own |= {"reward.control_features": ["u1^2"] * bool(self.effort)}
        known = {"reward.discrete": True, "reward.horizon": self.horizon, "reward.r": self.r[:1]}
        return known | {"reward.terminal": self.terminal} | {k: v for k, v in own.items() if v}

    @property
    def weights(self):
        return np.array([*self.q, *[self.effort] * bool(self.effort), *self.r[1:]], float)


JOINT = Machine([[0, 1], [0, -0.8]], [[0], [3]], [60, 3], [1], [1.2, 0], ((-1.5,), (2,)))
SPEED = replace(JOINT, state=((-INF, -0.7), (INF, 0.9)), steps=[1.6, 0], horizon=10)
RATE = replace(JOINT, rate=((-3.5,), (4.5,)), steps=[1.5, 0])
PREVIEW = replace(JOINT, control=((-0.5,), (0.6,)), preview=True, steps=[1.5, 0])
# A trolley, and the angle of its load on 1 m of rope. The input is the trolley's acceleration.
CRANE = Machine(
    [[0, 1, 0, 0], [0, -0.3, 0, 0], [0, 0, 0, 1], [0, 0.3, -9.81, -0.1]],
    [[0], [1], [0], [-1]],
    [20, 4, 60, 6],
    [1],
    [2.4, 0, 0, 0],
    ((-1.5,), (1.5,)),
    state=((-INF, -0.6, -INF, -INF), (INF, 0.6, INF, INF)),
    horizon=20,
    period=0.1,
    dwell=50,
)
# Two axes, each of whose drives pulls on the other.
GANTRY = Machine(
    [[0, 1, 0, 0], [0, -1, 0, 0.3], [0, 0, 0, 1], [0, 0.2, 0, -0.6]],
    [[0, 0], [3, 0.6], [0, 0], [-0.5, 2]],
    [50, 3, 80, 6],
    [1, 2],
    [1.15, 0, 1.15, 0],
    ((-1.5, -1.2), (1.5, 1.6)),
    state=((-INF, -0.7, -INF, -INF), (INF, 0.7, INF, INF)),
    horizon=12,
)


class Planner:
    """Solves the plan afresh at each call. The states' bounds share one slack that costs 10⁵·R."""

    def __init__(self, machine):
        self.machine = own = machine
        a, b = own.sampled(1 + own.model_error)
        (n, m), count = b.shape, own.horizon
        moves = own.moves or count
        hold = np.kron(np.eye(moves)[np.minimum(np.arange(count), moves - 1)], np.eye(m))
        powers = [np.linalg.matrix_power(a, k) for k in range(count + 1)]
        self.start = np.vstack(powers[1:])
        lower = [
            [powers[k - j] @ b if j <= k else 0 * b for j in range(count)] for k in range(count)
        ]
        self.effect = np.block(lower) @ hold
        self.q = np.kron(np.eye(count), np.diag(own.q)).astype(float)
        if own.terminal != "stage":
            is_lqr = own.terminal == "riccati"
            last = solve_discrete_are(a, b, np.diag(own.q), np.diag(own.r)) if is_lqr else 0
            self.q[-n:, -n:] = last
        self.change = (np.eye(count * m) - np.eye(count * m, k=-m)) @ hold
        weighed = self.change if own.increments else hold
        self.hessian = np.pad(
            self.effect.T @ self.q @ self.effect
            + weighed.T @ np.kron(np.eye(count), np.diag(own.r)) @ weighed
            + own.effort * hold.T @ hold,
            (0, 1),
        )
        self.hessian[-1, -1] = 1e5 * own.r[0]
        rows = np.vstack([np.eye(moves * m), self.change[: moves * m], self.effect])
        slack = -1.0 * (np.arange(len(rows)) >= 2 * moves * m)[:, None]
        self.limits = np.block([[-rows, slack], [rows, slack]])
        sides = zip(own.control, own.period * np.array(own.rate), own.state, strict=True)
        sizes = moves * m, moves * m, count * n
        self.low, self.high = (np.concatenate(list(map(np.resize, s, sizes))) for s in sides)

    def __call__(self, state, previous, goals):
        """``goals`` has the reference now and later. Return u, and whether a bound was met."""
        import daqp

        own, m, free = self.machine, len(previous), self.start @ state
        goal = goals[1:].ravel() if own.preview else np.tile(goals[0], own.horizon)
        slope = np.append(self.effect.T @ self.q @ (free - goal), 0)
        slope[:m] -= own.increments * np.array(own.r) * previous
        if own.clips:
            return np.clip(-np.linalg.solve(self.hessian, slope)[:m], *own.control), False
        size = len(slope) - 1
        known = np.concatenate([np.zeros(size), -previous, np.zeros(size - m), free])
        room = np.append(known - self.low, self.high - known)
        kept = np.isfinite(room)
        plan, _, flag, details = daqp.solve(self.hessian, slope, self.limits[kept], room[kept])
        assert flag > 0
        return plan[:m], bool(np.any(details["lam"]))


class DoMpc:
    """The same plan by do-mpc, which IPOPT solves with the states as unknowns and hard bounds."""

    def __init__(self, machine):
        import casadi
        import do_mpc

        a, b = machine.sampled(1 + machine.model_error)
        model = do_mpc.model.Model("discrete")
        x, u = (
            model.set_variable(f"_{k}", k, (size, 1)) for k, size in zip("xu", b.shape, strict=True)
        )
        error = x - model.set_variable("_tvp", "goal", (len(a), 1))
        model.set_rhs("x", a @ x + b @ u)
        model.set_expression("q", casadi.bilin(np.diag(machine.q), error, error))
        model.setup()
        self.machine, self.mpc = machine, (mpc := do_mpc.controller.MPC(model))
        mpc.set_param(n_horizon=machine.horizon, t_step=machine.period, use_terminal_bounds=True)
        mpc.settings.supress_ipopt_output()
        effort = np.diag([machine.effort] * len(machine.r) if machine.increments else machine.r)
        cost = model.aux["q"]
        mpc.set_objective(mterm=cost, lterm=cost + casadi.bilin(effort, model.u["u"], model.u["u"]))
        mpc.set_rterm(u=machine.increments * np.array(machine.r, float))
        for side, control, state in zip(
            ("lower", "upper"), machine.control, machine.state, strict=True
        ):
            mpc.bounds[side, "_u", "u"] = np.resize(control, len(machine.r))
            mpc.bounds[side, "_x", "x"] = np.resize(state, len(a))
        self.goals = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self.goals)
        mpc.setup()
        mpc.set_initial_guess()

    def __call__(self, state, previous, goals):
        for step, goal in enumerate(goals):
            self.goals["_tvp", step, "goal"] = goal if self.machine.preview else goals[0]
        self.mpc.reset_history()
        control = self.mpc.make_step(state[:, None])[:, 0]
        return control, bool(np.abs(self.mpc.lam_x_num.full()).max() > 1e-3)


def record(machine, seed, noise=1e-3, rows=2000, planner=Planner, is_seen=False):
    """Return the arguments of ``Learner.update``, and the share of plans that met a bound.

    The noise is a share of each signal's standard deviation, and is in the log alone. If it
    ``is_seen``, it is a share of the steps, the MPC answers it, and the commands are exact.
    """
    random, plan = np.random.default_rng([seed, round(1e6 * noise)]), planner(machine)
    (a, b), steps = machine.sampled(), np.array(machine.steps, float)
    dwells = random.integers(machine.dwell * 2 // 3, machine.dwell * 4 // 3, rows)
    levels = random.uniform(-steps, steps, (rows, len(steps)))
    goals = np.repeat(levels, dwells, axis=0)[: rows + machine.horizon + 1]
    errors = random.standard_normal((rows, len(a))) * noise
    state, control, table = np.zeros(len(a)), np.zeros(len(b.T)), []
    for row in range(rows):
        seen = state + is_seen * errors[row] * steps.max()
        control, is_bound = plan(seen, control, goals[row : row + machine.horizon + 1])
        table.append([*seen, *control, is_bound])
        state = a @ state + b @ control
    states, controls, bound = np.hsplit(np.array(table), [len(a), -1])
    if not is_seen:
        states = states + errors * states.std(axis=0)
        controls = controls + noise * controls.std(axis=0) * random.standard_normal(controls.shape)
    return (machine.period * np.arange(rows), states, controls, goals[:rows]), float(bound.mean())
