"""Robots under LQR, simulated here so that the expected cost owes nothing to the product."""

import time
from dataclasses import dataclass

import numpy as np
from builtin_interfaces.msg import Time
from scipy.linalg import expm, solve_continuous_are


@dataclass(frozen=True)
class Run:
    time: np.ndarray
    state: np.ndarray
    control: np.ndarray
    goal: np.ndarray

    def goal_changes(self, k):
        return k == 0 or (self.goal[k] != self.goal[k - 1]).any()


def run_lqr(a, b, q, goals, hold, step):
    """Track each goal for ``hold`` seconds with R = I, the command held over each step."""
    a, b = np.array(a, float), np.array(b, float)
    n, m = b.shape
    gain = b.T @ solve_continuous_are(a, b, np.diag(q), np.eye(m))
    transition = expm(np.block([[a, b], [np.zeros((m, n + m))]]) * step)[:n]
    goal = np.repeat(np.array(goals, float), round(hold / step), axis=0)
    feedforward = -goal @ (np.linalg.pinv(b) @ a).T
    state, states, controls = goal[-1], [], []
    for wanted, steady in zip(goal, feedforward, strict=True):
        control = steady - gain @ (state - wanted)
        states.append(state)
        controls.append(control)
        state = transition @ np.concatenate([state, control])
    return Run(np.arange(len(goal)) * step, np.array(states), np.array(controls), goal)


def run_joint(q):
    """The plant of config/joint.yaml, for six seconds at 50 Hz."""
    goals = [[level, 0] for level in (1.0, -0.5, 0.7, -1.0, 0.2, 0.9)]
    return run_lqr([[0, 1], [0, -1.5]], [[0], [4]], q, goals, hold=1.0, step=0.02)


def in_real_time(times):
    """Yield each index at its time, with a stamp. A stall delays the rest, as on a robot."""
    first = time.time_ns()
    for index, step in enumerate(np.diff(times, prepend=times[0])):
        time.sleep(step)
        yield index, stamp(first + round(times[index] * 1e9))


def stamp(nanoseconds):
    sec, nanosec = divmod(nanoseconds, 10**9)
    return Time(sec=sec, nanosec=nanosec)
