"""Puts a reading to the core's strict test of the policy, which knows shifts, filters and noise."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from irl_ros.config import parse_config
from irl_ros.core.diagnostics.causes.unknown import PASSED
from irl_ros.core.estimate import Estimate
from irl_ros.core.learner import Learner
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.thresholds import NOTABLE
from irl_ros.errors import InputError
from irl_ros.logs import read_samples
from irl_ros.logs.memory import in_memory
from irl_ros.roles.excerpt import Table
from irl_ros.roles.guess import as_guess
from irl_ros.roles.option import Option

# The rows that are tested. More would take longer, and show little more.
MOST_ROWS = 2500
_TIME = "time of the trial"


def passes(option: Option, table: Table) -> bool:
    """Whether the policy passes on the rows of the ``table`` in which the state moves most."""
    state = option.relations.table.values[option.loop.axes[0].position]
    starts = range(0, max(len(state) - MOST_ROWS, 0) + 1, MOST_ROWS // 4)
    rows = max((slice(own, own + MOST_ROWS) for own in starts), key=lambda own: state[own].std())
    time = table.time[rows]
    columns = {name: np.full(len(time), value) for name, value in table.constants.items()}
    columns |= dict(zip(table.names, table.values[:, rows], strict=True))
    clock = {"signals.time": _TIME, "signals.time_unit": "s"}
    with suppress(InputError, *UNSOLVABLE):
        config = parse_config(as_guess([option], is_timed=True).parameters() | clock)
        learner = Learner.from_config(config)
        for samples in read_samples([in_memory("the excerpt", columns | {_TIME: time})], config):
            learner.feed(samples)
        estimate = learner.estimate()
        return estimate.verdicts["policy"] in PASSED and _needs_its_integrals(estimate)
    return False


def _needs_its_integrals(estimate: Estimate) -> bool:
    """A policy passes with a needless integral too, whose gain is then zero."""
    if estimate.model is None:
        return True
    shares = np.abs(estimate.w_u).max(axis=1) * estimate.model.visited.std(axis=1)
    return bool(
        np.all(shares[[*estimate.model.problem.derived.integrals]] > NOTABLE * shares.max())
    )


def variants(option: Option) -> Iterator[Option]:
    """Yield a loop on one goal with other terms of a PID, which a limit or a filter may hide."""
    axis, *others = option.loop.axes
    if len(option.commands) > 1 or not option.has_goal or option.first.faults:
        return
    # A logged rate of the state beside a made-up one of the goal may only mimic the integral.
    derives_goal = axis.derives_goal and not axis.rate
    forms = [replace(axis, is_integrated=not axis.is_integrated, derives_goal=derives_goal)]
    if not (axis.rate or axis.is_derived):
        forms += [replace(own, is_derived=True) for own in (axis, *forms)]
    yield from (replace(option, loop=replace(option.loop, axes=[own, *others])) for own in forms)
