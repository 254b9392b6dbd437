"""Quadrotors that turn through every heading, simulated without the package's own code.

The plant is a whole rigid body. The gain is a discrete LQR for its linear model at hover.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation

import irl_ros
from benchmarks.harness import heading, options, over_seeds, percent, row

GRAVITY, STEP = 9.81, 0.01
NAMES = {
    "position": ["px", "py", "pz"],
    "orientation": ["qx", "qy", "qz", "qw"],
    "twist": ["vx", "vy", "vz", "wx", "wy", "wz"],
    "goal": ["gx", "gy", "gz", "gyaw"],
}
INPUTS = ["u1", "u2", "u3", "u4"]
# Of the position, the attitude, the speeds and the turn rates, as a motion capture and a gyro have.
NOISE = np.repeat([0.002, 0.002, 0.01, 0.005], 3)


@dataclass(frozen=True)
class Quadrotor:
    mass: float
    inertia: np.ndarray
    drag: float  # for each unit of mass
    q: np.ndarray
    r: np.ndarray
    mixer: np.ndarray  # from the inputs to the thrust and the torques
    lag: float = 0.0  # of the rotors, in seconds. The design does not know of it
    wind: float = 0.0  # metres a second, steady in the world's frame
    move: float = 0.4  # metres that a goal may lie from the origin, along each axis
    in_loop: bool = True  # whether the controller sees the noise

    @property
    def model(self):
        a, b = np.eye(12, k=6), np.zeros((12, 4))
        a[6, 4], a[7, 3], a[6:9, 6:9] = GRAVITY, -GRAVITY, -self.drag * np.eye(3)
        b[8:] = self.mixer / np.append(self.mass, self.inertia)[:, None]
        return a, b

    @property
    def gain(self):
        held = linalg.expm(STEP * np.vstack([np.hstack(self.model), np.zeros((4, 16))]))[:12]
        a, b, r = held[:, :12], held[:, 12:], np.diag(self.r)
        value = linalg.solve_discrete_are(a, b, np.diag(self.q), r)
        return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)

    def parameters(self, with_design=False):
        given = {f"signals.body.{key}": names for key, names in NAMES.items()}
        given |= {"signals.control": INPUTS, "reward.discrete": True, "reward.r": self.r.tolist()}
        design = dict(zip(("design.a", "design.b"), self.model, strict=True))
        return given | (design if with_design else {})

    def rates(self, state, command):
        """The state is the position, a quaternion, the world's velocity, ω and the rotors."""
        _, (x, y, z, w), velocity, (p, q, r), rotors = np.split(state, [3, 7, 10, 13])
        thrust, *torques = self.mixer @ (rotors if self.lag else command)
        up = np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
        turning = np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]]) @ [p, q, r] / 2
        force = up * thrust / self.mass - self.drag * (velocity - [self.wind, 0, 0])
        i, j, k = self.inertia
        spin = (torques + np.array([(j - k) * q * r, (k - i) * p * r, (i - j) * p * q])) / (i, j, k)
        catching = (command - rotors) / (self.lag or np.inf)
        return np.concatenate([velocity, turning, force - [0, 0, GRAVITY], spin, catching])


def quadrotor(seed):
    random = np.random.default_rng([seed, 23])
    usual = [1, 0.01, 0.01, 0.02, 0.1, 4, 4, 20, 5, 5, 2, 1, 1, 4, 0.2, 0.2, 0.2]
    mass, *inertia, drag = (varied := usual * random.uniform(0.7, 1.4, len(usual)))[:5]
    return Quadrotor(
        mass, np.array(inertia), drag, varied[5:], np.array([1, 20, 20, 20.0]), np.eye(4)
    )


def with_rotors(drone):
    """Return it with each rotor's thrust as an input, in an X."""
    signs = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1], [-1, -1, 1, 1]])
    return replace(drone, mixer=signs * [[1], [0.12], [0.12], [0.03]], r=np.full(4, 2.0))


def flight(drone, seconds, seed):
    """Return a table. The yaw's goal goes round and round, and the quaternion keeps w positive."""
    random, count = np.random.default_rng([seed, 24]), round(seconds / STEP)
    goals = np.zeros((count, 4))
    for start in np.arange(0.3, seconds, 2.0):
        first = round((start + random.uniform(0, 0.3)) / STEP)
        goals[first:, :3] = drone.move * random.uniform(-1, 1, 3)
        goals[first:, 3] += random.uniform(0.2, 1.2)
    goals[:, 3] = (goals[:, 3] + np.pi) % (2 * np.pi) - np.pi
    hover = np.linalg.solve(drone.mixer, [drone.mass * GRAVITY, 0, 0, 0])
    state, gain, rows = np.concatenate([np.eye(13)[6], hover]), drone.gain, []
    for goal, noise in zip(goals, NOISE * random.standard_normal((count, 12)), strict=True):
        logged = _reading(state, noise)
        command = hover - gain @ _error(
            logged if drone.in_loop else _reading(state, 0 * noise), goal
        )
        rows.append(np.concatenate([logged, goal, command]))
        first = drone.rates(state, command)
        second = drone.rates(state + STEP / 2 * first, command)
        third = drone.rates(state + STEP / 2 * second, command)
        last = drone.rates(state + STEP * third, command)
        state = state + STEP / 6 * (first + 2 * second + 2 * third + last)
    names = [name for own in NAMES.values() for name in own] + INPUTS
    return {"time": STEP * np.arange(count), **dict(zip(names, np.transpose(rows), strict=True))}


def _reading(state, noise):
    attitude = Rotation.from_quat(state[3:7])
    quaternion = (attitude * Rotation.from_rotvec(noise[3:6])).as_quat()
    twist = np.append(attitude.inv().apply(state[7:10]), state[10:13]) + noise[6:]
    return np.concatenate([state[:3] + noise[:3], quaternion * np.sign(quaternion[3]), twist])


def _error(logged, goal):
    attitude = Rotation.from_quat(logged[3:7])
    roll, pitch, yaw = attitude.as_euler("xyz")
    to_heading = Rotation.from_rotvec([0, 0, -yaw])
    angles = [roll, pitch, (yaw - goal[3] + np.pi) % (2 * np.pi) - np.pi]
    place, velocity = to_heading.apply([logged[:3] - goal[:3], attitude.apply(logged[7:10])])
    return np.concatenate([place, angles, velocity, logged[10:]])


CASES = {
    "Noise in the loop": lambda drone: drone,
    "Noise in the log alone": lambda drone: replace(drone, in_loop=False),
    "Each rotor an input, with a lag of 20 ms": lambda drone: replace(with_rotors(drone), lag=0.02),
    "Moves of 1.2 m, in a wind of 3 m/s": lambda drone: replace(drone, move=1.2, wind=3.0),
}
SECONDS = 40


def outcome(case, with_design, seed):
    drone = CASES[case](quadrotor(seed))
    table, start = flight(drone, SECONDS, seed), time.process_time()
    estimate = irl_ros.fit(table, drone.parameters(with_design))
    misses = np.abs(estimate.w_q - drone.q)
    seconds, changes = time.process_time() - start, len(estimate.changes)
    return estimate.trusted, changes, max(misses / drone.q), misses / estimate.w_q_std, seconds


def main():
    arguments = options(__doc__, seeds=4)
    heading("Flight", "Model", "Trusted", "Changes", "Worst weight", "Intervals that held", "CPU")
    for case in CASES:
        for with_design in (True, False):
            outcomes = over_seeds(outcome, arguments, case, with_design)
            trusted, changes, errors, scores, seconds = zip(*outcomes, strict=True)
            row(
                case,
                "the designer's" if with_design else "none",
                f"{sum(trusted)} of {len(trusted)}",
                sum(changes),
                percent(max(errors)),
                percent(np.mean(np.less(scores, 1.96))),
                f"{np.median(seconds):.0f} s",
            )


if __name__ == "__main__":
    main()
