"""Short runs of rows that defy the policy of all the others, such as a goal logged a row late.

The policy is fitted by trimmed least squares. A bad run has large residuals that begin and end
abruptly. What a delay, a lag, a filter or a limit does to a loop fades gradually, recurs at every
step of the reference, or sits at the command's extreme, and is kept.
"""

from collections.abc import Iterator

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.numerics import TINY, least_squares, within_groups
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.outliers import LONGEST_RUN, Run, if_rare, most_bad, short_runs
from irl_ros.core.preprocess.spikes import NEIGHBOURS, QUANTA
from irl_ros.core.preprocess.timing import Clock, reference_jumps
from irl_ros.core.preprocess.track import Track
from irl_ros.core.preprocess.validation import LARGEST
from irl_ros.core.thresholds import CLEARANCE, GROSS, MOST_ROUNDS, NEGLIGIBLE, NOTABLE, ROWS_EACH
from irl_ros.model.stack import SignalStack


def off_policy(
    form: Policy, track: Track, clock: Clock, suspect: Mask, quantum: Array, responses: Array
) -> tuple[list[Run], Array]:
    """Return the bad runs, and ``responses`` with the steps of the reference in this track added.

    A step's response is the largest residual near it, over the jump that the policy asks of the
    command. ``suspect`` rows are judged, but take no part in the fit.
    """
    problem = form.problem
    known = problem.derived.differentiate(track, clock.steps, clock.joined)
    problem.derived.integrate(track, clock.steps, clock.starts)
    seen = track.error, track.reference, track.policy_command
    regressors = form.regressors(*seen, clock.time, clock.joined)
    rows = np.flatnonzero(track.on_policy & known & np.all(np.abs(regressors) < LARGEST, axis=0))
    signals, fitted = track.with_values(track.values.take(rows, 1)), ~suspect[rows]
    problem.derived.clear(track)
    if fitted.sum() < 4 * len(regressors) + LONGEST_RUN:
        return [], responses
    control = signals.control
    # Commands and residuals count in units of the least that could matter.
    unit = NEGLIGIBLE * np.ptp(control[:, fitted], axis=1)
    unit = np.maximum(unit, QUANTA * quantum[problem.rows.control])[:, None]
    control /= unit
    given = signals.feedforward / unit if signals.feedforwards else 0
    # Each episode starts with integrals of its own.
    episodes = clock.episode[rows] if problem.derived.integrals else None
    residuals, floor = _trimmed_fit(regressors.take(rows, 1), control - given, fitted, episodes)
    policy, size = control - residuals, np.abs(residuals).max(axis=0)

    steps = np.searchsorted(rows, np.flatnonzero(reference_jumps(track.reference)), "right")
    steps = np.unique(steps[(steps > 0) & (steps < len(rows))]) - 1
    spans = list(_isolated(size, floor))
    if problem.derived.has_rates or problem.config.reward.horizon:
        # The controller's filter or bounds are not known yet, and show after each step and start.
        onsets = np.append(steps, np.flatnonzero(np.diff(clock.episode[rows], prepend=-1)))
        spans = [(a, b) for a, b in spans if np.abs(onsets - a).min() > 2]
    steps = steps[np.abs(np.diff(policy)[:, steps]).max(axis=0) > floor]
    spans, responses = _unusual(spans, size, policy, steps, responses)
    # A bad command stays bad for as long as it is held.
    renewed = np.append(np.flatnonzero(track.fresh), len(track))
    runs = []
    for start, stop in spans:
        is_law = _is_rescaled(control[:, start:stop], policy[:, start:stop])
        if not (is_law or _is_limited(control, policy, floor, start, stop)):
            last = rows[stop - 1]
            end = min(renewed[np.searchsorted(renewed, last, "right")], last + LONGEST_RUN)
            runs.append(Run(rows[start], end, _blamed(signals, policy, start, stop)))
    return if_rare(runs, len(track)), responses[-ROWS_EACH:]


def _trimmed_fit(
    regressors: Array, control: Array, fitted: Mask, groups: Index | None
) -> tuple[Array, float]:
    """Return the residuals, and the least one that stands clear of the others.

    Each round leaves out those above a third of the largest. Any ``groups`` get a constant each.
    """
    # With more left out, the fit would be to the noise of a loop at rest, and not to its motion.
    fewest = fitted.sum() - most_bad(len(fitted))
    for _ in range(MOST_ROUNDS):
        if groups is not None:
            regressors, control = (within_groups(x, groups, fitted) for x in (regressors, control))
        residuals = least_squares(regressors, control, fitted)[1]
        size = np.abs(residuals).max(axis=0)
        largest, clear = size[fitted].max(), CLEARANCE * np.sqrt(np.mean(size[fitted] ** 2))
        fitted = fitted & (size < largest / 3)
        if largest < max(1, clear / 2) or fitted.sum() < fewest:
            break
    return residuals, max(1, clear)


def _isolated(size: Array, floor: float) -> Iterator[tuple[int, int]]:
    """Yield the short runs of large residuals that stand clear of the rows beside them."""
    large = size > floor / 2
    large[1:-1] |= large[:-2] & large[2:]  # a bad value may fit by chance
    for start, stop in short_runs(large):
        if size[start:stop].max() > floor:
            sides = size[max(start - NEIGHBOURS, 0) : start], size[stop : stop + NEIGHBOURS]
            beside = max(np.median(side) if len(side) else 0 for side in sides)
            if min(size[start], size[stop - 1]) > CLEARANCE * beside:
                yield start, stop


def _unusual(
    spans: list[tuple[int, int]], size: Array, policy: Array, steps: Index, earlier: Array
) -> tuple[list[tuple[int, int]], Array]:
    """Drop the spans that respond to a step as most steps do. Return the responses too."""
    asked = policy[:, steps + 1] - policy[:, steps]
    response = np.array([size[max(step - 1, 0) : step + 3].max() for step in steps])
    response /= np.abs(asked).max(axis=0)
    is_step = np.ones(len(steps), bool)
    nearby = [(steps >= start - 2) & (steps <= stop) for start, stop in spans]
    for near in nearby:
        # A reference that jumps out and straight back has not stepped.
        if np.abs(asked[:, near].sum(axis=1)).max() < np.abs(asked[:, near]).max(initial=0) / 2:
            is_step &= ~near
    responses = np.append(earlier, response[is_step])
    usual = np.sort(responses)[(len(responses) - 1) // 2] if len(responses) else 0
    unusual = [np.all(response[near & is_step] > CLEARANCE * usual) for near in nearby]
    return [span for span, kept in zip(spans, unusual, strict=True) if kept], responses


def _is_rescaled(control: Array, policy: Array) -> bool:
    """Whether a run follows the policy under another gain, as no mishap of a logger does."""
    gains = np.sum(control * policy, axis=1) / (np.sum(policy**2, axis=1) + TINY)
    left, gap = (np.linalg.norm(control - own * policy) for own in (gains[:, None], 1))
    is_near = np.all((gains > GROSS) & (gains < 1 / GROSS))
    return bool(control.shape[1] > 3 and is_near and left < NOTABLE * gap)


def _is_limited(control: Array, policy: Array, noise: float, start: int, stop: int) -> bool:
    """Whether the policy asked for more than a command within ``noise`` of its extreme."""
    for sign in (1, -1):
        values, asked = sign * control[:, start:stop], sign * policy[:, start:stop]
        at_extreme = values > np.max(sign * control, axis=1, keepdims=True) - noise
        if np.any(at_extreme & (asked > values + 0.5)):
            return True
    return False


def _blamed(signals: SignalStack, policy: Array, start: int, stop: int) -> tuple[int, ...]:
    """Return the signals that jump at an end of the run, or else the command that is off."""
    first = max(start - 2, 0)
    changes = np.abs(np.diff(signals.values[:, first : stop + 2]))
    inside = changes[:, max(start - 1, 0) - first : stop - first].max(axis=1)
    beside = np.maximum(changes[:, 0] * (start > 1), changes[:, -1] * (stop + 1 < policy.shape[1]))
    residuals = np.abs(signals.control - policy)[:, start:stop]
    command = signals.states + int(np.argmax(residuals.max(axis=1)))
    jumping = np.flatnonzero(inside > CLEARANCE * beside).tolist()
    return tuple(jumping) if jumping and stop - start > 1 else tuple(sorted({*jumping, command}))
