"""What a checkpoint holds of a learner, key by key, in the present format.

A key is also the name of an attribute. To rename one or change its meaning, raise ``VERSION`` in
``document.py`` and migrate the old content, as ``format_1.py`` does.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from irl_ros.checkpoint.codec import Plain, Record, Several, Symmetric, Table
from irl_ros.core.findings import Code, Finding
from irl_ros.core.learner import Learner
from irl_ros.core.preprocess.track import BadRun, Quality, Track
from irl_ros.core.preprocess.validation import Previous
from irl_ros.core.regression.moments import Moments
from irl_ros.core.regression.statistics import Statistics, Visited
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.structure.reservoir import Piece, Reservoir
from irl_ros.model.basis import numbered


def _generator(state: dict[str, Any]) -> np.random.Generator:
    generator = np.random.Generator(np.random.PCG64())
    generator.bit_generator.state = state
    return generator


WHOLE, FLAG, TEXT = Plain(int), Plain(bool), Plain(str)
NUMBER = Plain(float, lambda value: repr(float(value)))  # as text, since JSON has no NaN
COUNTS = Plain(Counter, dict)

TRACK = Record(
    Track,
    values=Table("signals", None),
    states=WHOLE,
    feedforwards=WHOLE,
    time=Table(None),
    on_policy=Table(None),
    fresh=Table(None),
    starts=Table(None),
)
QUALITY = Record(
    Quality,
    quantum=Table("signals"),
    repeats=Table("states", None),
    step_responses=Table(None),
    bad_runs=Several(Record(BadRun, time=NUMBER, signals=Several(WHOLE))),
    counts=COUNTS,
)
PREPROCESSOR = Record(
    validator=Record(
        previous=Record(
            Previous,
            time=NUMBER,
            origin=NUMBER,
            signals=Table("signals"),
            turns=Table(None),
            odometer=Table(None),
        ),
        restart=FLAG,
        gap=FLAG,
        counts=COUNTS,
    ),
    segmenter=Record(track=TRACK, done=WHOLE, integrals=Table(None), quality=QUALITY),
)
SUMS = Record(
    Moments,
    point=Table("parameters"),
    score=Table("parameters"),
    information=Symmetric("parameters"),
    noise_errors=Symmetric("parameters"),
    noise_total=Symmetric("parameters"),
    instrument_score=Table("parameters"),
    instrument_information=Symmetric("parameters"),
    cross=Table("parameters", "parameters"),
    chance=Symmetric("parameters"),
    exposed=Symmetric("parameters"),
    exposed_dof=Table("parameters"),
    magnitude=Table("parameters"),
    residual=Table("equations"),
    misfit=Table("equations"),
    uneven_misfit=Table("equations"),
    modelled=Table("equations"),
    sums=Table("channels"),
    squares=Table("equation_channels"),
    mean_variance=Table("equations"),
)
STATISTICS = Record(
    Statistics,
    sums=SUMS,
    windows=Record(
        Windows,
        rows=Table("channels", None),
        time=Table(None),
        width=WHOLE,
        intervals=WHOLE,
        step=NUMBER,
        breaks=Table(None),
        noise=Table("signals", "signals"),
    ),
    visited=Record(
        Visited, error=Table("states", None), reference=Table("states", None), weight=Table(None)
    ),
    changes=Several(NUMBER),
    period=NUMBER,
    step=NUMBER,
)
PIECE = Record(
    Piece,
    values=Table("signals", None),
    states=WHOLE,
    feedforwards=WHOLE,
    first=WHOLE,
    log=WHOLE,
    time=Table(None),
    valid=Table(None),
    on_policy=Table(None),
    starts=Table(None),
    excitation=Table(None, "states"),
)
RESERVOIR = Record(
    Reservoir,
    pieces=Several(PIECE),
    intervals=WHOLE,
    logs=WHOLE,
    newest=NUMBER,
    change=NUMBER,
    changed=WHOLE,
)
# Their columns follow the unknowns and the features as the parameters give them.
STACK = Record(points=Table(None, None, None), count=WHOLE)
LAW = Record(information=Table(None, None), weights=Table(None, None))
PAPER = Record(
    segmenter=Record(track=TRACK, done=WHOLE),
    random=Plain(_generator, lambda generator: generator.bit_generator.state),
    dynamics_stack=STACK,
    dynamics=LAW,
    policy_stack=STACK,
    policy=LAW,
    reward_stack=STACK,
    spare_stack=STACK,
    reward=LAW,
    window=Table(None, "integrals"),
    largest_error=Table("states"),
    clock=NUMBER,
    last_purge=NUMBER,
    changes=WHOLE,
)


def _finding(data: dict[str, str]) -> Finding:
    if "severity" in data:  # format 2, whose code was any text
        code = Code.DATA_DOUBT if data["severity"] == "doubt" else Code.DATA_NOTE
        return Finding(code, data["text"], data["code"])
    return Finding(Code(data["code"]), data["text"], data["subject"])


FINDING = Plain(
    _finding, lambda item: {"code": item.code.value, "text": item.text, "subject": item.subject}
)
LEARNER = Record(
    preprocessor=PREPROCESSOR,
    statistics=STATISTICS,
    reservoir=RESERVOIR,
    paper=PAPER,
    noted=Several(FINDING),
)


class UnknownLabelError(Exception):
    """The stored entries of an axis are not those that this run has."""


def labels(learner: Learner) -> dict[str, list[str]]:
    """Return the name of each entry, for each kind of axis."""
    problem, layout = learner.problem, learner.identifier.layout
    states, inputs = numbered("x", problem.config.states), numbered("u", problem.config.inputs)
    references = [f"{name} reference" for name in states]
    terms = [f"term {text}" for text in problem.dynamics.terms.texts]
    features = [f"feature {text}" for text in problem.policy.texts]
    increments = [f"increment {name}" for name in states]
    on_policy = [f"{name} on policy" for name in ("1", *features, *references, *inputs)]
    given = [f"{name} feedforward" for name in inputs[: problem.rows.feedforwards]]
    signals = [*states, *inputs, *references, *given]
    return {
        "states": list(states),
        "signals": signals,
        "equations": [*(states[index] for index in layout.fitted), *inputs],
        "equation_channels": [*increments, *terms, *on_policy],
        "channels": [*increments, *terms, *on_policy, "1", *signals],
        "integrals": ["time", *increments, *terms],
        "parameters": [
            *(problem.dynamics.unknowns[index] for index in layout.unknowns),
            *(f"{name} by {cause}" for cause in (*features, *references) for name in inputs),
        ],
    }


def restore(learner: Learner, data: Any, stored: Mapping[str, list[str]]) -> None:
    """Fill a new learner. An axis with no ``stored`` labels is taken to be in the present order."""
    orders = {}
    for axis, names in labels(learner).items():
        places = {name: index for index, name in enumerate(stored.get(axis, names))}
        if unknown := set(places) ^ set(names):
            raise UnknownLabelError(min(unknown))
        orders[axis] = [places[name] for name in names]
    LEARNER.load(data, orders, learner)
