"""What a checkpoint holds of a learner, key by key, in the present format.

A key is fixed for good, whatever its attribute comes to be called. To change its meaning, raise
``VERSION`` in ``document.py`` and migrate the old content, as ``format_2.py`` does.
"""

from collections import Counter
from typing import Any

import numpy as np

from irl_ros.checkpoint.codec import (
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    Plain,
    Record,
    Several,
    Symmetric,
    Table,
)
from irl_ros.checkpoint.elements import ELEMENT
from irl_ros.checkpoint.inherited import inherited, old_labels, old_layout
from irl_ros.checkpoint.labels import Labels, labels, orders
from irl_ros.core.differences import Numbers
from irl_ros.core.elements.structure import Structure
from irl_ros.core.findings import Code, Finding
from irl_ros.core.identification import Identification
from irl_ros.core.learner import Learner
from irl_ros.core.preprocess import record
from irl_ros.core.preprocess.track import BadRun, Quality, Track
from irl_ros.core.preprocess.validation import Previous
from irl_ros.core.regression.accumulation import Closed, Statistics
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments
from irl_ros.core.regression.visited import Visited
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.segments import Segment
from irl_ros.core.structure.reservoir import Piece, Reservoir


def _generator(state: dict[str, Any]) -> np.random.Generator:
    generator = np.random.Generator(np.random.PCG64())
    generator.bit_generator.state = state
    return generator


COUNTS = Plain(Counter, dict)
SPAN = Plain(lambda ends: slice(*map(int, ends)), lambda own: [int(own.start), int(own.stop)])

_ROWS: dict[str, Any] = {
    "values": Table("signals", None),
    "states": WHOLE,
    "feedforwards": WHOLE,
    "time": Table(None),
    "on_policy": Table(None),
    "fresh": Table(None),
    "starts": Table(None),
}
TRACK = Record(Track, **_ROWS)
RECORD = Record(record.Record, **_ROWS, usable=Table(None))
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
            memory=Table(None),
        ),
        selector=Record(origin=NUMBER, newest=NUMBER),
        reruns=Record(
            known=Table(None),
            openings=Table(None),
            recent=Table(None, None),
            changes=WHOLE,
            episodes=WHOLE,
            age=WHOLE,
            stayed=WHOLE,
            misses=WHOLE,
            on=("is_on", FLAG),
            begun=("has_begun", FLAG),
        ),
        restart=FLAG,
        gap=FLAG,
        counts=COUNTS,
    ),
    cutter=Record(track=TRACK, done=WHOLE, integrals=Table(None), quality=QUALITY),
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
VISITED = Record(
    Visited, error=Table("states", None), reference=Table("states", None), weight=Table(None)
)
STATISTICS = Record(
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
        seen_noise=Table("signals", "signals"),
    ),
    visited=VISITED,
    changes=Several(NUMBER),
    period=NUMBER,
    step=NUMBER,
    closed=Several(
        Record(Closed, sums=SUMS, visited=VISITED, log=WHOLE, margin=WHOLE, seam=Several(NUMBER))
    ),
    logs=WHOLE,
    newest=NUMBER,
)
# A summary outlives the structure of its time, so its arrays follow the parameters alone.
SEGMENT = Record(
    Segment,
    status=TEXT,
    trusted=FLAG,
    w_q=Table(None),
    w_q_std=Table(None),
    w_r=Table(None),
    numbers=Record(
        Numbers,
        w_u=Table(None, None),
        w_u_std=Table(None, None),
        theta=Table(None),
        theta_std=Table(None),
        spread=Table("states"),
        step=NUMBER,
        times=Plain(dict, lambda times: {name: np.array(own) for name, own in times.items()}),
    ),
    cost_form=TEXT,
    last_log=WHOLE,
    seam=Several(NUMBER),
)
PIECE = Record(Piece, rows=RECORD, first=WHOLE, log=WHOLE, excitation=Table(None, "states"))
IDENTIFICATION = Record(
    statistics=STATISTICS,
    reservoir=Record(Reservoir, pieces=Several(PIECE), offered=WHOLE, logs=WHOLE, newest=NUMBER),
    tail=RECORD,
    confirmed_changes=("confirmed", Several(NUMBER)),
    rows_before_change=("since", WHOLE),
    rows_at_search=("searched", WHOLE),
    began=NUMBER,
    segments=Several(SEGMENT),
    rows_lost=("lost", WHOLE),
    unfitted_until=(
        "failed",
        Plain(lambda t: t and float(t), lambda t: None if t is None else repr(t)),
    ),
)
BLOCK = Record(record.Block, record=RECORD, own=SPAN, period=NUMBER, quality=QUALITY)
# Their columns follow the unknowns and the features as the parameters give them.
STACK = Record(points=Table(None, None, None), count=WHOLE)
LAW = Record(information=Table(None, None), weights=Table(None, None))
PAPER = Record(
    cutter=Record(track=TRACK, done=WHOLE),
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
FINDING = Record(Finding, code=Plain(Code, str), text=TEXT, subject=TEXT)
STRUCTURE = Record(Structure, elements=Several(ELEMENT), held=("is_held", FLAG))
LEARNER = Record(
    preprocessor=PREPROCESSOR,
    identification=IDENTIFICATION,
    waiting=Several(BLOCK),
    paper=PAPER,
    noted=Several(FINDING),
)


def stored(learner: Learner) -> dict[str, Any]:
    """Return the ``labels`` and the ``learner`` of a checkpoint's content."""
    layout = learner.identification.statistics.layout
    structure = STRUCTURE.store(layout.structure) | {"step": NUMBER.store(layout.step)}
    return {"labels": labels(layout), "learner": {"structure": structure} | LEARNER.store(learner)}


def restore(learner: Learner, data: Any, names: Labels) -> None:
    """Fill a new learner. The structure comes first, since the arrays' axes follow from it."""
    declared, structure = learner.identification.statistics.layout, data["structure"]
    if structure:
        step = float(structure["step"])
        layout = Layout(learner.controller, STRUCTURE.load(structure, {}, None), step)
    else:
        layout = old_layout(declared)
    learner.identification = Identification(Statistics(layout))
    LEARNER.load(data, orders(labels(layout) if structure else old_labels(layout), names), learner)
    if not structure:
        learner.identification = inherited(learner.identification, declared)
