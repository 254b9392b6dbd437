"""A guess as parameters, and as a parameter file that gives its evidence in comments."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from irl_ros.logs.recording import Timing
from irl_ros.logs.survey import Summary
from irl_ros.roles.arms import Offer
from irl_ros.roles.guess import Choice, Guess

# Signals that are offered where nothing was found; a robot may have thousands.
MOST_OFFERED = 40
_LETTERS = {"state": "x", "control": "u", "reference": "for x", "feedforward": "for u"}


def parameters(guess: Guess, timing: Timing) -> dict[str, object]:
    """Return the guess as ``parse_config`` takes it."""
    return {f"signals.{key}": value for key, value in _timing(timing).items()} | guess.parameters()


def summary(guess: Guess) -> Iterator[str]:
    """Yield the guess and its doubts, as lines for the terminal."""
    if guess.control:
        yield "The roles, as found from the data:"
        yield from _indented(_signal_lines(guess), 2)
    if guess.when:
        yield f"  policy.when: {_annotated(guess.when, '')}"
    if guess.loops > 1:
        yield f"  reward.r: {_weights(guess)}"
    yield from (f"Another loop, which is left out: {each}" for each in guess.other_loops)
    yield from (f"Unsure: {doubt}" for doubt in guess.doubts)


def _signal_lines(guess: Guess) -> Iterator[str]:
    """Yield the guess as the YAML under ``signals``, with the evidence for each entry."""
    for key, choices in guess.lists().items():
        yield f"{key}:"
        for number, choice in enumerate(choices, 1):
            label = f"{_LETTERS[key]}{number}" if key in _LETTERS else ""
            yield f"  - {_annotated(choice, label)}"
    if guess.path:
        yield f"path: {_annotated(guess.path, '')}"


def starter_file(
    guess: Guess, signals: Sequence[Summary], timing: Timing, live: bool, arm: Offer | None = None
) -> str:
    """Return a parameter file that runs as it is, or else says what to fill in."""
    run = "ros2 launch irl_ros robot.launch.py params:=" if live else "irl fit LOG --params "
    task = (
        "The roles were found from the data. Check them"
        if guess.control
        else "Fill in the state and the control"
    )
    lines = [f"# {task}, then run", f"#   {run}THIS_FILE"]
    lines += _comment(
        "Any name that irl inspect lists may go under any key, and so may an expression such as "
        '"{angle} * pi / 180".'
    )
    for title, items in (
        ("Unsure", guess.doubts),
        ("Other loops in the log", guess.other_loops),
        ("Runners-up", guess.runners_up),
    ):
        lines += ["#", f"# {title}:"] * bool(items)
        lines += (line for item in items for line in _comment(item, "- "))
    body = [f"{key}: {_as_yaml(value)}" for key, value in _timing(timing).items()]
    if guess.period:
        why = "The log has no time. This step fits if its rates are per second"
        body.append(f"period: {_as_yaml(guess.period)}  # {why}")
    elif not any(signal.rate for signal in signals):
        body.append("# period: 0.01  # Fill in the seconds between rows, since the log has no time")
    body += _signal_lines(guess) if guess.control else _blanks(signals)
    lines += ["/**:", "  ros__parameters:", "    signals:", *_indented(body, 6)]
    if guess.when:
        lines += ["    policy:", f"      when: {_annotated(guess.when, '')}"]
    moves = {"reference", "feedforward", "pose"} & guess.lists().keys()
    further = [*_further(guess, bool(moves))] if not (arm and arm.fits) else []
    further += _arm_lines(arm, len(guess.control)) if arm else ()
    return "\n".join([*lines, *_indented(further, 4), ""])


def _arm_lines(arm: Offer, inputs: int) -> Iterator[str]:
    urdf = ("dynamics:", f"  urdf: {_as_yaml(arm.topic)}")
    if arm.fits:
        yield from _comment("These are joints of the robot's URDF, so it is learned as an arm.")
        yield from urdf
        yield from ("# reward:", f"#   r: {[1.0] * inputs}  # Uncomment under computed torque")
    else:
        yield from _comment(
            "The robot publishes its URDF. For an arm that is commanded in effort, list all the "
            "positions and then all the velocities as the state, and give this as its dynamics. "
            f"The joints are: {', '.join(arm.joints[:MOST_OFFERED])}."
        )
        yield from (f"# {line}" for line in urdf)


def _blanks(signals: Sequence[Summary]) -> Iterator[str]:
    moving = [signal.name for signal in signals if signal.low < signal.high]
    offered = [f"  # - {_as_yaml(name)}" for name in moving[:MOST_OFFERED]]
    yield from ("state:  # Uncomment x1, x2, ... in this order", *offered)
    yield from ("control:  # Uncomment u1, u2, ...", *offered)
    yield "# reference: [goal, 0]  # the goal of each state, which is zero if left out"


def _further(guess: Guess, moves: bool) -> Iterator[str]:
    weighed = "u2" if guess.path else "u1"
    if guess.loops > 1:
        yield from ("reward:", f"  r: {_weights(guess)}")
    else:
        yield from ("# reward:", f"#   r: [1.0]  # R of {weighed}. It sets the scale of the cost")
    if not moves:
        yield from _comment(
            "No goal was seen to move, so the data may not give the dynamics. Write the rate of "
            "each state here; any name but x1... and u1... is learned."
        )
        yield from ("# dynamics:", '#   equations: ["x2", "a*x1 + b*x2 + 2.5*u1"]')


def _weights(guess: Guess) -> str:
    return f"{[1.0] * guess.loops}  # the loops share nothing, so each cost has a scale of its own"


def _timing(timing: Timing) -> dict[str, str | float]:
    given = {"time": timing.column, "time_unit": timing.unit, "period": timing.period}
    return {key: value for key, value in given.items() if value}


def _annotated(choice: Choice, label: str) -> str:
    note = ": ".join(filter(None, (label, choice.why)))
    return f"{_as_yaml(choice.entry)}  # {_one_line(note)}"


def _as_yaml(value: str | float) -> str:
    """JSON's quoting is YAML's too, and keeps any name on one line. YAML takes 1e-05 for text."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return np.format_float_positional(value, trim="0")


def _one_line(text: str) -> str:
    """A name in a comment must not end that comment."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _comment(text: str, bullet: str = "") -> list[str]:
    first, later = f"# {bullet}", f"# {' ' * len(bullet)}"
    return textwrap.wrap(
        _one_line(text),
        92,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _indented(lines: Iterable[str], width: int) -> Iterator[str]:
    return (" " * width + line for line in lines)
