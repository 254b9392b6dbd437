"""An MPC at its constraints. Name some parts to run only those, as in --parts accuracy solvers.

The part `foreign` needs do-mpc, and `solvers` uses whichever of its libraries are installed.
"""

import argparse
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.harness import heading, options, over_seeds, percent, row
from benchmarks.mpc_agents import (
    CRANE,
    GANTRY,
    INF,
    JOINT,
    PREVIEW,
    RATE,
    SPEED,
    DoMpc,
    Planner,
    record,
)
from irl_ros import Learner
from irl_ros.core.controllers.mpc.solver import Solver

MACHINES = {
    "Joint, speed limit": SPEED,
    "Joint, rate limit": RATE,
    "Joint, preview": PREVIEW,
    "Crane": CRANE,
    "Two inputs": GANTRY,
}
INPUT_ONLY = replace(JOINT, control=((-0.5,), (0.6,)))
NONE = ((-INF,), (INF,))
COLUMNS = ("Runs", "Active plans", "Median error", "Worst error", "Trusted", "Held", "Wrong")


def fitted(machine, data, changes):
    """Return the estimate and its CPU seconds. A change to None takes a parameter away."""
    parameters = {k: v for k, v in (machine.parameters() | changes).items() if v is not None}
    learner, start = Learner(*np.shape(machine.b), parameters), time.process_time()
    learner.update(*data)
    return learner.estimate(), time.process_time() - start


def run(machine, noise, changes, planner, seed):
    data, active = record(machine, seed, noise, planner=planner)
    estimate, seconds = fitted(machine, data, changes)
    weights = np.concatenate([estimate.w_q, estimate.w_n, estimate.w_r[1:]])
    std = np.concatenate([estimate.w_q_std, estimate.w_n_std, estimate.w_r_std[1:]])
    gap = np.abs(weights - machine.weights)
    is_off = np.any((gap > 4 * std) & (gap > 0.05 * machine.weights))
    return {
        "active": active,
        "error": np.max(gap / machine.weights),
        "held": gap <= 1.96 * std,
        "trusted": estimate.trusted,
        "wrong": bool(estimate.trusted and is_off),
        "seconds": seconds,
        "horizons": estimate.mpc["horizons"] if estimate.mpc else (),
        "said": " ".join(estimate.warnings),
    }


def runs(arguments, machine, noise=1e-3, changes=None, planner=Planner):
    return over_seeds(run, arguments, machine, noise, changes or {}, planner)


def cells(results):
    active, errors = (np.array([own[key] for own in results]) for key in ("active", "error"))
    return (
        len(results),
        f"{100 * active.min():.0f} to {100 * active.max():.0f} %",
        percent(np.median(errors)),
        percent(errors.max()),
        sum(own["trusted"] for own in results),
        percent(np.concatenate([own["held"] for own in results]).mean()),
        sum(own["wrong"] for own in results),
    )


def free_seconds(machine, noise, seed):
    free = replace(machine, control=NONE, rate=NONE, state=NONE, preview=False)
    return fitted(free, record(free, seed, noise)[0], {})[1]


def accuracy(arguments):
    heading("Agent", "Noise", *COLUMNS, "CPU seconds", "Over the unconstrained fit")
    every = []
    for name, machine in MACHINES.items():
        for noise in (1e-3, 1e-2):
            every += (results := runs(arguments, machine, noise))
            seconds = np.median([own["seconds"] for own in results])
            free = np.median(over_seeds(free_seconds, arguments, machine, noise))
            row(name, percent(noise), *cells(results), f"{seconds:.1f}", f"{seconds / free:.1f}")
    row("All", "", *cells(every), "", "")


def other_model(arguments):
    heading("Agent whose B is 10 % off", "Model", *COLUMNS)
    for name, machine in {"Joint, input bounds alone": INPUT_ONLY, **MACHINES}.items():
        machine = replace(machine, model_error=0.1)
        row(name, "measured", *cells(runs(arguments, machine)))
        if machine.state != NONE:
            design = {"design.a": machine.a, "design.b": 1.1 * np.array(machine.b)}
            row(name, "`design`", *cells(runs(arguments, machine, changes=design)))


def foreign(arguments):
    heading("Agent run by do-mpc", *COLUMNS)
    agents = {
        "Joint, speed limit": SPEED,
        "Joint, preview and a cost on the change": replace(PREVIEW, increments=True, effort=0.5),
        "Crane": CRANE,
    }
    for name, machine in agents.items():
        row(name, *cells(runs(arguments, machine, planner=DoMpc)))


def horizons(arguments):
    heading("Agent", "True horizon", "Found exactly", "Widest range", *COLUMNS[2:])
    agents = {
        **MACHINES,
        "Joint, speed limit, long plan": replace(SPEED, horizon=20),
        "Joint, input bounds alone": INPUT_ONLY,
    }
    for name, machine in agents.items():
        results = runs(arguments, machine, changes={"reward.horizon": [5, 40]})
        exact = sum(own["horizons"] == (machine.horizon,) * 2 for own in results)
        low, high = max((own["horizons"] or (5, 40) for own in results), key=np.ptp)
        found = f"{exact} of {len(results)}", f"{low} to {high}"
        row(name, machine.horizon, *found, *cells(results)[2:])


def mistakes(arguments):
    heading("What the parameters say", "Runs", "Trusted", "Wrong", "Remedy named")
    unplanned = dict.fromkeys(("reward.horizon", "reward.terminal", "reward.preview"))
    cases = {
        "A horizon of 13 for 10, speed limit": (SPEED, {"reward.horizon": 13}, "horizon of 10"),
        "A horizon of 10 for 15, rate limit": (RATE, {"reward.horizon": 10}, "horizon of 15"),
        "A horizon of 10 for 15, input bounds": (INPUT_ONLY, {"reward.horizon": 10}, "horizon of"),
        "`riccati` for `stage`": (SPEED, {"reward.terminal": "riccati"}, "terminal: stage"),
        "A speed limit 5 % too high": (SPEED, {"state.max": [INF, 0.945]}, "Correct state.max"),
        "No preview": (PREVIEW, {"reward.preview": None}, "Set reward.preview: true"),
        "A preview that is not there": (SPEED, {"reward.preview": True}, "preview: false"),
        "No horizon, speed limit": (SPEED, unplanned, "state.max"),
        "No horizon, rate limit": (RATE, unplanned, "control.rate_limit"),
        "No horizon, preview": (PREVIEW, unplanned, "reward.preview: true"),
    }
    for name, (machine, changes, remedy) in cases.items():
        results = runs(arguments, machine, changes=changes)
        counts = (sum(own[key] for own in results) for key in ("trusted", "wrong"))
        row(name, len(results), *counts, sum(remedy in own["said"] for own in results))


def shortest_by(library, normals):
    """Return a function from b to the shortest z with normals·z ≤ b, set up once."""
    module, size = __import__(library), normals.shape[1]
    identity, zero, loose = np.eye(size), np.zeros(size), np.ones(len(normals))
    if library == "quadprog":
        return lambda room: module.solve_qp(identity, zero, -normals.T, -room)[0]
    if library == "daqp":
        (model := module.Model()).setup(identity, zero, normals, loose)
        model.settings = {"primal_tol": 1e-9}
        return lambda room: (model.update(bupper=room), model.solve()[0])[1]
    if library == "piqp":
        model = module.DenseSolver()
        model.setup(np.asfortranarray(identity), zero, G=np.asfortranarray(normals), h_u=loose)
        return lambda room: (model.update(h_u=room), model.solve(), np.array(model.result.x))[2]
    from scipy.sparse import csc_matrix

    model, accuracy = module.OSQP(), {"eps_abs": 1e-7, "eps_rel": 1e-7, "verbose": False}
    model.setup(csc_matrix(identity), zero, csc_matrix(normals), -INF * loose, loose, **accuracy)
    return lambda room: (model.update(u=room), np.array(model.solve(raise_error=False).x))[1]


def solvers(arguments):
    """Time each library on the programs that a fit solves, in their order."""
    heading("Agent", "Solver", "µs a plan", "Largest difference from daqp")
    for name in ("Joint, rate limit", "Crane", "Two inputs"):
        machine = MACHINES[name]
        model = fitted(machine, record(machine, arguments.first_seed)[0], {})[0].model
        solver = Solver(model.plan)
        situations = model.situations(model.record, model.record.on_policy).values(model.plan.form)
        rooms, first = [own for own in situations @ solver.room.T if own.min() < 0], None
        for library in filter(find_spec, ("daqp", "quadprog", "piqp", "osqp")):
            solve, start = shortest_by(library, solver.normals), time.process_time()
            points = np.array([solve(room) for room in rooms])
            each = 1e6 * (time.process_time() - start) / len(rooms)
            first = points if first is None else first
            row(name, library, f"{each:.0f}", f"{np.abs(points - first).max():.0e}")


PARTS = (accuracy, other_model, foreign, horizons, mistakes, solvers)


def main():
    parser = argparse.ArgumentParser(add_help=False)
    names = [part.__name__ for part in PARTS]
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    chosen, sys.argv[1:] = parser.parse_known_args()
    arguments = options(f"{__doc__} The parts are {', '.join(names)}.", seeds=10)
    for part in PARTS:
        if part.__name__ in chosen.parts:
            part(arguments)


if __name__ == "__main__":
    main()
