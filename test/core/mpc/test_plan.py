"""The plan's program and its derivatives, against a rollout, another MPC and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are
from scipy.optimize import minimize

from benchmarks.mpc_agents import GANTRY, Planner
from irl_ros.core.controllers.mpc.bounds import bounds_of
from irl_ros.core.controllers.mpc.plan import CONTROL, RATE, Form, Plan, Side
from irl_ros.core.controllers.mpc.solver import Solver

pytest.importorskip("daqp")

MACHINE = replace(GANTRY, rate=((-8,), (8,)), horizon=6)
FORMS = [Form(6), Form(6, "none", True), Form(6, "riccati", moves=3)]


def plan_of(form):
    a, b = MACHINE.sampled()
    bounds = bounds_of(MACHINE.control, (8, 8), MACHINE.state, MACHINE.period)
    plant, cost = np.column_stack([a, b, np.zeros(4)]), np.diag([*MACHINE.q, *MACHINE.r]) * 1.0
    return Plan(form, plant, cost, np.zeros((2, 5)), bounds, np.full(4, 1e-5))


def situations(form, count=40):
    random = np.random.default_rng(1)
    values = random.uniform(-0.65, 0.65, (count, 7 + 4 * (1 + form.ahead)))
    values[:, 6] = 1
    return values


@pytest.mark.parametrize("form", FORMS)
def test_the_first_move_is_that_of_an_mpc_written_apart(form):
    other, rows = Planner(replace(MACHINE, **form._asdict())), situations(form)
    solution = Solver(plan := plan_of(form)).solve(rows)
    expected = [other(row[:4], row[4:6], row[7:].reshape(-1, 4))[0] for row in rows]
    np.testing.assert_allclose(solution.moves, expected, atol=1e-5)
    assert solution.active(len(plan.bounds)).any(axis=0).sum() >= 6


def test_a_load_a_feedforward_a_discount_and_increments_match_a_rollout():
    plant, steady = np.array([[1, 0.1, 0, 0], [-0.2, 0.9, 0.3, 0.05]]), np.array([[0.2, 0.5, 0]])
    cost = block_diag(np.diag([30, 2]), [[1, -1], [-1, 1.4]])
    bounds = {Side(CONTROL, 0, 1): 0.9, Side(RATE, 0, 1): 0.5}
    plan = Plan(Form(5, preview=True), plant, cost, steady, bounds, np.ones(2), 0.9)
    goals = np.column_stack([[0, 0, 0.1, 0.4, 0.4, 0.4], np.zeros(6)])

    def total(moves):
        state, previous, summed = np.zeros(2), 0.1, 0.0
        for step, (move, goal) in enumerate(zip(moves, goals, strict=False)):
            held = steady[0] @ [1, *goal]
            terms = np.array([*(state - goal), previous - held, move - held])
            summed += 0.9**step * terms @ cost @ terms
            state, previous = plant @ [*state, move, 1], move
        return summed + 0.9**5 * (state - goals[5]) @ cost[:2, :2] @ (state - goals[5])

    rises = {"type": "ineq", "fun": lambda moves: 0.5 - np.diff(moves, prepend=0.1)}
    best = minimize(total, np.zeros(5), bounds=[(None, 0.9)] * 5, constraints=rises, tol=1e-14)
    solution = Solver(plan).solve(np.array([[0, 0, 0.1, 1, *goals.ravel()]]))
    np.testing.assert_allclose(solution.points[0, :5], best.x, atol=1e-5)


def test_a_free_plan_with_the_riccati_cost_is_the_lqr():
    (a, b), r = MACHINE.sampled(), np.diag(MACHINE.r)
    value = solve_discrete_are(a, b, np.diag(MACHINE.q), r)
    gain = np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)
    np.testing.assert_allclose(-Solver(plan_of(Form(3, "riccati"))).free[:2, :4], gain, rtol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_the_derivatives_through_the_active_set_are_finite_differences(form):
    plan, rows, step = plan_of(form), situations(form), 1e-7
    solution, random = Solver(plan).solve(rows), np.random.default_rng(2)
    moved = replace(
        plan,
        plant=plan.plant + step * random.normal(size=plan.plant.shape),
        cost=plan.cost * (1 + step * random.normal(size=6)),
        bounds={side: level + step * random.normal() for side, level in plan.bounds.items()},
    )
    change = Solver(moved).solve(rows).moves - solution.moves
    np.testing.assert_allclose(solution.change(moved.program()), change, rtol=1e-2, atol=step / 100)
    way = step * random.normal(size=6)
    change = Solver(plan).solve(rows + np.pad(way, (0, rows.shape[1] - 6))).moves - solution.moves
    np.testing.assert_allclose(solution.gains(6) @ way, change, rtol=1e-2, atol=step / 100)
