"""Arms for the benchmark and the tests: random ones, real URDFs in MuJoCo, and other laws."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.linalg import expm, solve_discrete_are

import irl_ros
from irl_ros.config import parse_config
from irl_ros.config.urdf import parse_urdf
from irl_ros.sim.arm import ArmLoop
from irl_ros.sim.schema import read_agent

# Of a position, a velocity, and an effort as a share of its standard deviation.
NOISE = (2e-5, 2e-3, 0.005)
REAL = {
    "ur5": ("ur_description/urdf/ur5_robot.urdf", [0.3, -1.0, 1.2, -0.6, 0.9, 0.2]),
    "panda": ("panda_description/urdf/panda.urdf", [0.2, -0.3, 0.2, -1.8, 0.2, 1.6, 0.5]),
}


def random_urdf(joints, rng):
    """Return a serial arm whose axes are in turn along and across it, and whose links taper."""
    parts = ['<robot name="random"><link name="link0"/>']
    length = 0.15
    for k in range(1, joints + 1):
        mass = 5 * 0.68 ** (k - 1) * rng.uniform(0.8, 1.2)
        axis, side = ("0 0 1" if k % 2 else "0 1 0"), rng.uniform(-0.04, 0.04)
        parts.append(
            f'<joint name="joint{k}" type="revolute"><parent link="link{k - 1}"/>'
            f'<child link="link{k}"/><origin xyz="0 {side} {length}"/><axis xyz="{axis}"/>'
            '<limit lower="-6" upper="6" effort="500" velocity="20"/></joint>'
        )
        length = 0.28 * 0.85**k * rng.uniform(0.8, 1.2)
        across, along = mass * (length**2 / 12 + 0.0006), mass * 0.0012
        parts.append(
            f'<link name="link{k}"><inertial><origin xyz="0.01 {side / 3} {length / 2}"/>'
            f'<mass value="{mass}"/><inertia ixx="{across}" ixy="0" ixz="0" iyy="{across}" iyz="0" '
            f'izz="{along}"/></inertial></link>'
        )
    return "".join([*parts, "</robot>"])


@dataclass
class Run:
    """An arm with masses 10 % off, and a payload, rotors and friction that its URDF lacks."""

    seed: int
    controller: str = "pd_gravity"
    robot: int | str = 6  # so many joints, or one of REAL
    moves: str = "smooth"  # or "steps" or "both"
    noise: str = "seen"  # by the controller too; or "logged" only; or "none"
    loudness: float = 1.0
    seconds: float = 10.0
    step: float = 0.002
    law: object = None  # makes another law: see OTHER_LAWS
    command_late: int = 0
    goal_late: int = 0
    arm: dict = field(default_factory=dict)  # further parameters of the simulated arm

    def __post_init__(self):
        rng = self.rng = np.random.default_rng([self.seed, 23])
        if self.robot in REAL:
            path, pose = REAL[self.robot]
            self.urdf = (Path(os.environ["EXAMPLE_ROBOT_DATA"]) / path).read_text()
        else:
            self.urdf = random_urdf(self.robot, rng)
            pose = np.resize([0.2, 0.7, -0.3, 1.1], self.robot) + rng.uniform(-0.2, 0.2, self.robot)
        self.pose, m = np.array(pose), len(pose)
        self.joints = parse_urdf(self.urdf).driven[:m]
        taper = 0.75 ** np.arange(m)
        agent = {
            "urdf": self.urdf,
            "joints": self.joints,
            "controller": self.controller,
            "kp": [1.0] * m,
            "kd": [1.0] * m,
            "mass_scale": rng.choice([0.9, 1.1], m).tolist(),
            "payload": 1.0,
            "rotor_inertia": (0.5 * taper * rng.uniform(0.7, 1.3, m)).tolist(),
            "viscous_friction": (taper * rng.uniform(0.7, 1.3, m)).tolist(),
            "coulomb_friction": (taper * rng.uniform(0.7, 1.3, m)).tolist(),
        }
        loop = self.loop = ArmLoop(*read_agent({"arm": agent | self.arm}))
        self.inertia = loop.plant.rigid(np.append(pose, np.zeros(m)))[0]
        if self.controller == "pd_gravity":
            # Damped enough for a valid cost, however the joints are coupled.
            own, rates = np.diag(self.inertia), rng.uniform(4, 7, m)
            coupled = np.linalg.eigvalsh(self.inertia / np.sqrt(np.outer(own, own)))[-1]
            loop.kd = own * coupled * rng.uniform(16, 24, m)
            loop.kp = rates * loop.kd
        else:
            loop.kp = rng.uniform(100, 250, m)
            loop.kd = np.sqrt(2 * loop.kp + rng.uniform(200, 500, m))
        self.parameters = {
            "dynamics.urdf": self.urdf,
            "dynamics.joints": self.joints,
            "dynamics.configuration": self.pose.tolist(),
            "reward.r": [1.0] * (1 if self.controller == "pd_gravity" else m),
        }
        names = {"signals.state": [f"x{k}" for k in range(2 * m)], "signals.control": self.joints}
        self.truth = loop.truth(parse_config(names | self.parameters))

    def goals(self, time):
        """Return the goal (N, 2m), and its acceleration (N, m)."""
        m, rng = len(self.pose), self.rng
        rates, phases = rng.uniform(0.6, 3, (3, 1, m)), rng.uniform(0, 7, (3, 1, m))
        angles, size = rates * time[:, None] + phases, 0.25 * (self.moves != "steps")
        position = self.pose + size * np.sin(angles).sum(axis=0)
        if self.moves != "smooth":
            levels = rng.uniform(-1, 1, (int(time[-1] / 0.8) + 1, m))
            position += (0.3 if self.moves == "steps" else 0.1) * levels[(time / 0.8).astype(int)]
        velocity = size * (rates * np.cos(angles)).sum(axis=0)
        return np.hstack([position, velocity]), -size * (rates**2 * np.sin(angles)).sum(axis=0)

    def samples(self):
        """Return the arguments of ``Learner.update``."""
        loop, m = self.loop, len(self.pose)
        time = self.step * np.arange(round(self.seconds / self.step))
        goals, accelerations = self.goals(time)
        loudness = self.loudness * (self.noise != "none")
        noise = loudness * np.repeat(NOISE[:2], m) * self.rng.standard_normal(goals.shape)
        moved = in_mujoco(self) if self.robot in REAL else loop.plant.moved
        law = self.law(self) if self.law else lambda _, *seen: loop.command(*seen)
        state, states, efforts = goals[0], np.empty_like(goals), np.empty_like(accelerations)
        for k, now in enumerate(time):
            seen = state + noise[k] * (self.noise == "seen")
            states[k], efforts[k] = state, law(now, seen, goals[k], accelerations[k])
            state = moved(state, efforts[k], self.step)
            if loop.config.arm.gravity_inside:
                efforts[k] -= loop.model.gravity(seen)
        efforts += (
            loudness * NOISE[2] * efforts.std(axis=0) * self.rng.standard_normal((len(time), m))
        )
        efforts, goals = np.roll(efforts, self.command_late, 0), np.roll(goals, self.goal_late, 0)
        return [own[3:-3] for own in (time, states + noise, efforts, goals)]

    def learner(self, **more):
        return irl_ros.Learner(2 * len(self.pose), len(self.pose), self.parameters | more)

    def fit(self, **more):
        learner = self.learner(**more)
        learner.update(*self.samples())
        return learner.estimate()

    def errors(self, estimate):
        """Return the gains' and the weights' relative errors, and both in standard errors."""
        arm, truth = estimate.arm, self.truth
        gains, true = np.append(arm["kp"], arm["kd"]), np.append(self.loop.kp, self.loop.kd)
        weights = np.append(estimate.w_q / truth.w_q, estimate.w_r / truth.w_r) - 1
        scores = (gains - true) / np.append(arm["kp_std"], arm["kd_std"])
        return gains / true - 1, weights, scores, (estimate.w_q - truth.w_q) / estimate.w_q_std


def in_mujoco(run):
    """Return the step of the same arm in MuJoCo, which reads the URDF by itself, and sticks."""
    import mujoco

    robot, loop = ElementTree.fromstring(run.urdf), run.loop
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")
    for joint in robot.findall("joint"):
        if joint.get("name") not in run.joints:
            joint.set("type", "fixed")
        joint[:] = [own for own in joint if own.tag not in ("mimic", "dynamics")]
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, "unicode"))
    spec.compiler.fusestatic = False
    last = spec.joint(run.joints[-1]).parent.add_body(name="payload", pos=[0, 0.02, 0.06])
    last.mass, last.inertia = loop.config.arm.payload, [0.4 * 0.04**2 * loop.config.arm.payload] * 3
    last.explicitinertial, last.ipos = True, [0, 0, 0]
    model = spec.compile()
    for body in range(1, model.nbody):
        joint = model.body_jntadr[model.body_weldid[body]]
        if joint >= 0 and model.body(body).name != "payload":
            model.body_mass[body] *= loop.config.arm.mass_scale[joint]
            model.body_inertia[body] *= loop.config.arm.mass_scale[joint]
    model.dof_armature, model.dof_damping = loop.plant.rotors, loop.plant.viscous
    model.dof_frictionloss, model.jnt_limited[:] = loop.plant.coulomb, 0
    model.opt.timestep, model.opt.integrator = run.step / 4, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    data, m = mujoco.MjData(model), len(run.pose)
    mujoco.mj_setConst(model, data)
    data.qpos = run.pose
    mujoco.mj_forward(model, data)
    inertia = np.eye(m)
    for row in inertia:
        mujoco.mj_mulM(model, data, row, row.copy())
    assert np.allclose(inertia, run.inertia, atol=1e-4), "the truth is not that of MuJoCo's arm"

    def moved(state, effort, _seconds):
        data.qpos, data.qvel, data.qfrc_applied = state[:m], state[m:], effort
        mujoco.mj_step(model, data, 4)
        return np.append(data.qpos, data.qvel)

    return moved


# Each of the following takes a strength, and then a run. It gives law(t, seen, goal, acceleration).
def _law(change):
    """``change`` also gets the run, the strength and a memory, and the usual law's effort."""

    def with_strength(strength):
        def for_run(run):
            memory = {}

            def law(now, seen, goal, acceleration):
                usual = run.loop.command(seen, goal, acceleration)
                return change(run, strength, memory, now, seen, goal, acceleration, usual)

            return law

        return for_run

    return with_strength


def _lagging(memory, value, step, seconds):
    before = memory.get("lagged", value)
    memory["lagged"] = before + (value - before) * step / (seconds + step)
    return memory["lagged"]


@_law
def integrator(run, rate, memory, now, seen, goal, acceleration, usual):
    memory["sum"] = memory.get("sum", 0) + (goal - seen) * run.step
    m = len(usual)
    return run.loop.command(
        seen, goal + np.append(rate * memory["sum"][:m], 0 * usual), acceleration
    )


@_law
def command_filter(run, seconds, memory, now, seen, goal, acceleration, usual):
    return _lagging(memory, usual, run.step, seconds)


@_law
def speed_filter(run, seconds, memory, now, seen, goal, acceleration, usual):
    position, speed = seen.reshape(2, -1)
    seen = np.append(position, _lagging(memory, speed, run.step, seconds))
    return run.loop.command(seen, goal, acceleration)


@_law
def goal_filter(run, seconds, memory, now, seen, goal, acceleration, usual):
    return run.loop.command(seen, _lagging(memory, goal, run.step, seconds), acceleration)


@_law
def slower_controller(run, rows, memory, now, seen, goal, acceleration, usual):
    if round(now / run.step) % rows == 0:
        memory["held"] = usual
    return memory["held"]


@_law
def saturation(run, limit, memory, now, seen, goal, acceleration, usual):
    gravity = run.loop.model.gravity(np.append(run.pose, 0 * run.pose))
    most = np.abs(gravity) + limit * (np.diag(run.inertia) + 0.1 * np.abs(gravity))
    return np.clip(usual, -most, most)


@_law
def squashed(run, error, memory, now, seen, goal, acceleration, usual):
    sizes = error * np.repeat([1, 10], len(usual))
    return run.loop.command(seen, seen + sizes * np.tanh((goal - seen) / sizes), acceleration)


@_law
def deadband(run, width, memory, now, seen, goal, acceleration, usual):
    widths = width * np.repeat([1, 0], len(usual))
    return run.loop.command(seen, goal - np.clip(goal - seen, -widths, widths), acceleration)


@_law
def friction_compensation(run, share, memory, now, seen, goal, acceleration, usual):
    return usual + share * run.loop.plant.coulomb * np.tanh(goal[len(usual) :] / 0.05)


@_law
def feedforward(run, share, memory, now, seen, goal, acceleration, usual):
    return usual + share * run.inertia @ acceleration


@_law
def gravity_at_goal(run, share, memory, now, seen, goal, acceleration, usual):
    return usual + share * (run.loop.model.gravity(goal) - run.loop.model.gravity(seen))


@_law
def no_gravity(run, share, memory, now, seen, goal, acceleration, usual):
    return usual - share * run.loop.model.gravity(seen)


@_law
def scheduled(run, slope, memory, now, seen, goal, acceleration, usual):
    factor = 1 + slope * np.sin(seen[1] - run.pose[1])
    return run.loop.command(seen, seen + factor * (goal - seen), acceleration)


@_law
def coupled(run, share, memory, now, seen, goal, acceleration, usual):
    mixed = np.roll((goal - seen).reshape(2, -1), 1, axis=1).ravel()
    return run.loop.command(seen, goal + share * mixed, acceleration)


@_law
def discrete_lqr(run, _, memory, now, seen, goal, acceleration, usual):
    m = len(usual)
    if not memory:
        rates = np.eye(3 * m, k=m)
        rates[m : 2 * m, 2 * m :] = np.linalg.inv(run.inertia)
        a, b = np.hsplit(expm(rates * run.step)[: 2 * m], [2 * m])
        r = np.diag(run.truth.w_r)
        p = solve_discrete_are(a, b, np.diag(run.truth.w_q), r)
        memory["gain"] = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
    return run.loop.model.gravity(seen) + memory["gain"] @ (goal - seen)


@_law
def retune(run, factor, memory, now, seen, goal, acceleration, usual):
    """The first 45 % of the run has other gains on position."""
    factors = np.repeat([factor if now < 0.45 * run.seconds else 1, 1], len(usual))
    return run.loop.command(seen, seen + factors * (goal - seen), acceleration)


# Each law with its strength in a strong form, and in a faint one.
OTHER_LAWS = {
    "integrator": (integrator, 1.0, 0.03),
    "command_filter": (command_filter, 0.01, 0.001),
    "speed_filter": (speed_filter, 0.01, 0.001),
    "goal_filter": (goal_filter, 0.03, 0.001),
    "slower_controller": (slower_controller, 5, 2),
    "saturation": (saturation, 3.0, 20.0),
    "squashed": (squashed, 0.02, 0.3),
    "deadband": (deadband, 0.002, 0.0001),
    "friction_compensation": (friction_compensation, 0.8, 0.05),
    "feedforward": (feedforward, 0.5, 0.02),
    "gravity_at_goal": (gravity_at_goal, 1.0, 0.2),
    "no_gravity": (no_gravity, 1.0, 0.7),
    "scheduled": (scheduled, 0.3, 0.03),
    "coupled": (coupled, 0.1, 0.01),
    "discrete_lqr": (
        discrete_lqr,
        None,
    ),
    "retune": (retune, 1.3, 1.03),
}
