"""Arms: accuracy, honesty, laws that are not built, speed, and the node at 500 Hz.

The real robots need ``pip install mujoco example-robot-data``, and EXAMPLE_ROBOT_DATA set to that
package's folder ``robots``.
"""

import os
import sys
import time
from dataclasses import replace

import numpy as np

import irl_ros
from benchmarks.agents import SERVO
from benchmarks.arm_agents import OTHER_LAWS, REAL, Run
from benchmarks.harness import heading, options, over_seeds, row

LAWS = {"pd_gravity": "PD", "computed_torque": "Computed torque"}
CASES = {
    "Smooth moves": {},
    "The same, with noise only in the log": {"noise": "logged"},
    "Smooth moves and steps": {"moves": "both"},
    "The same, with noise only in the log, and a command or a goal a row late": {
        "moves": "both",
        "noise": "logged",
        "late": True,
    },
    "Steps alone": {"moves": "steps"},
    "Steps alone, with noise only in the log": {"moves": "steps", "noise": "logged"},
    "Smooth moves, gravity inside, and the URDF as the controller's model": {
        "arm": {"gravity_inside": True, "model": "urdf"}
    },
    "Smooth moves and steps, with five times the noise": {"moves": "both", "loudness": 5},
    "UR5 and Panda in MuJoCo, smooth moves": {"real": True},
    "The same with steps too, noise only in the log, and the URDF as the model": {
        "real": True,
        "moves": "both",
        "noise": "logged",
        "arm": {"model": "urdf"},
    },
}


def outcome(controller, case, seed):
    """Return whether a run is trusted, and its errors, if any. Odd seeds have seven joints."""
    case = dict(case)
    robot = list(REAL)[seed % 2] if case.pop("real", False) else 6 + seed % 2
    if case.pop("late", False):
        case["goal_late" if seed // 2 % 2 else "command_late"] = 1
    if "other" in case:
        law, *strengths = OTHER_LAWS[case.pop("other")]
        case["law"] = law(strengths[case.pop("form")])
        case["moves"], case["noise"] = (("smooth", "logged"), ("both", "seen"))[seed % 2]
    run = Run(seed, controller, robot, **case)
    estimate = run.fit()
    is_named = estimate.arm and estimate.arm["controller"] == controller
    assert is_named or not estimate.trusted, "the wrong law is trusted"
    return estimate.trusted, run.errors(estimate) if is_named else None


def worst(errors, index):
    return f"{100 * max(np.abs(own[index]).max() for own in errors):.2f} %" if errors else ""


def accuracy(arguments):
    heading("Case", "Law", "Trusted", "Worst gain", "Worst weight", "Within 2 % and 6 %")
    scores = {name: ([], []) for name in LAWS.values()}
    for title, case in CASES.items():
        if case.get("real") and "EXAMPLE_ROBOT_DATA" not in os.environ:
            continue
        for controller, name in LAWS.items():
            runs = over_seeds(outcome, arguments, controller, case)
            trusted = [errors for is_trusted, errors in runs if is_trusted]
            good = sum(abs(g).max() < 0.02 and abs(w).max() < 0.06 for g, w, *_ in trusted)
            share = f"{len(trusted)} of {len(runs)}"
            row(title, name, share, worst(trusted, 0), worst(trusted, 1), good)
            for errors in filter(None, (errors for _, errors in runs)):
                for kept, own in zip(scores[name], errors[2:], strict=True):
                    kept += np.abs(own).tolist()
    heading("Law", "Numbers", "Count", "Within their 95 % interval", "Most standard errors off")
    for name, both in scores.items():
        for what, own in zip(("Gains", "Weights of Q"), map(np.array, both), strict=True):
            row(name, what, f"{len(own):,}", f"{np.mean(own < 1.96):.0%}", f"{own.max():.1f}")


def other_laws(arguments):
    heading("Law", "Strength", "Runs", "`other`", "Trusted", "Worst gain", "Worst weight")
    for name, (_, *strengths) in OTHER_LAWS.items():
        for form, strength in enumerate(strengths):
            case = {"other": name, "form": form}
            controllers = list(LAWS)[: 1 if strength is None else 2]
            runs = [run for own in controllers for run in over_seeds(outcome, arguments, own, case)]
            trusted = [errors for is_trusted, errors in runs if is_trusted]
            others = sum(errors is None for _, errors in runs)
            errors = worst(trusted, 0), worst(trusted, 1)
            row(f"`{name}`", strength or "", len(runs), others, len(trusted), *errors)


def seconds_to_fit(learner, samples):
    start = time.process_time()
    (learner := learner()).update(*samples)
    assert learner.estimate().trusted
    return time.process_time() - start


def speed(arguments):
    heading("From arrays in memory", "Median CPU time", "Over the first")
    seeds, joint = range(arguments.first_seed, arguments.first_seed + arguments.seeds), []
    for seed in seeds:
        log = replace(SERVO, step=0.01).run(30).noisy(0.001, 0.001, seed)
        samples = log.time, log.state, log.control, log.reference
        joint.append(seconds_to_fit(lambda: irl_ros.Learner(2, 1), samples))
    row("One joint, 30 s at 100 Hz", f"{np.median(joint):.2f} s", "1.0")
    for controller, name in LAWS.items():
        runs = [Run(seed, controller, 7) for seed in seeds]
        own = np.median([seconds_to_fit(run.learner, run.samples()) for run in runs])
        row(
            f"Seven joints, 10 s at 500 Hz: {name}", f"{own:.2f} s", f"{own / np.median(joint):.1f}"
        )


def node(arguments):
    from benchmarks.arm_node import keeps_up

    heading("Law", "Sent", "Received", "Share of a core", "Peak", "Gains", "Weights")
    for controller, name in LAWS.items():
        row(name, *keeps_up(Run(arguments.first_seed, controller, 7, "both", seconds=60)))


if __name__ == "__main__":
    parts = {own.__name__: own for own in (accuracy, other_laws, speed, node)}
    chosen = [parts[sys.argv.pop(1)]] if {*sys.argv[1:2]} & {*parts} else parts.values()
    given = options(f"{__doc__}\nA first argument chooses one of: {', '.join(parts)}.", seeds=10)
    for part in chosen:
        part(given)
