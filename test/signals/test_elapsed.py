"""The ``t`` of ``policy.when`` restarts only where time jumps back, whatever the source."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from playback import EPOCH, PLAIN, K, N, T, play, topic

from irl_ros.config import parse_config
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.preprocess.validation import Validator
from irl_ros.logs import read_samples
from irl_ros.logs.formats.text import rows
from irl_ros.model.problem import build_problem
from irl_ros.signals import align

WHEN = {**PLAIN, "policy.when": "t < 0.995"}
FIRST, SECOND = set(range(100)), set(range(300, 400))
# The stamps, and the samples that fall in the first second of an episode.
CASES = {
    "gap": (K * T + 30 * (K >= 300), FIRST),
    "loop": (K % 300 * T, FIRST | SECOND),
    "jump to an earlier start": (K * T + 50 * (K < 300), FIRST | SECOND),
    "two swapped": (np.where(K == 300, 301, np.where(K == 301, 300, K)) * T, FIRST),
    "one far ahead": (np.where(K == 300, 900, K * T), FIRST),
    "one far back": (np.where(K == 300, 0, K * T + 5), FIRST),
}


def accepted(blocks, parameters=WHEN):
    intake = Validator(controller_of(build_problem(parse_config(parameters))))
    tracks = [intake.accept(block) for block in blocks]
    track = tracks[0].followed_by(*tracks[1:])
    x = track.state[0]
    return Message(
        teaching=set(x[track.on_policy]), starts=x[track.starts].tolist(), time=track.time
    )


def live(stamps, _):
    return play(topic("/x", K, K * T, stamps), topic("/u", K, K * T + 0.002)).blocks


def table(stamps, folder):
    path = folder / "log.csv"
    np.savetxt(path, np.column_stack([stamps, K, K]), delimiter=",", header="t,/x/data,/u/data")
    return read_samples([path], parse_config(WHEN))


def bag(stamps, folder):
    rosbag2, typesys = (pytest.importorskip(f"rosbags.{name}") for name in ("rosbag2", "typesys"))
    store, kind = typesys.get_typestore(typesys.Stores.LATEST), "lab/msg/Reading"
    store.register(typesys.get_types_from_msg("builtin_interfaces/Time stamp\nfloat64 data", kind))
    with rosbag2.Writer(folder / "bag", version=9) as writer:
        links = [writer.add_connection(name, kind, typestore=store) for name in ("/x", "/u")]
        for k in range(N):
            for lag, (link, stamp) in enumerate(zip(links, (stamps[k], 0), strict=True)):
                time = store.types["builtin_interfaces/msg/Time"](
                    *divmod(round(stamp * 1e9), 10**9)
                )
                data = store.serialize_cdr(store.types[kind](time, float(k)), kind)
                writer.write(link, EPOCH * 10**9 + k * 10**7 + lag * 10**6, data)
    return read_samples([folder / "bag"], parse_config(WHEN))


@pytest.mark.parametrize("source", [live, table, bag])
@pytest.mark.parametrize("name", CASES)
def test_every_source_counts_t_alike(tmp_path, source, name):
    stamps, expected = CASES[name]
    assert accepted(source(stamps, tmp_path)).teaching == expected


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("cut", [300, 301])
def test_a_table_cut_at_the_fault_counts_t_alike(tmp_path, monkeypatch, name, cut):
    monkeypatch.setattr(rows, "CHUNK", 75 * cut - 1)  # a row has 75 characters
    stamps, expected = CASES[name]
    assert accepted(table(stamps, tmp_path)).teaching == expected


def test_t_runs_on_when_another_topic_becomes_the_clock():
    slow = K[(K < 200) | (K % 3 == 0)]
    parameters = {**WHEN, "signals.state": ["/x/data", "/y/data"]}
    blocks = play(
        topic("/x", K, K * T, K * T),
        topic("/y", slow, slow * T + 1e-4, slow * T, epoch=0),
        topic("/u", K, K * T + 0.002),
        parameters=parameters,
    ).blocks
    result = accepted(blocks, parameters)
    assert result.teaching == FIRST
    assert len(result.starts) == 2  # the dynamics skip the interval between the two clocks
    assert result.time[-1] == pytest.approx(slow[-1] * T, abs=0.001)


def test_t_runs_on_when_a_full_history_is_flushed(monkeypatch):
    monkeypatch.setattr(align, "MAX_MESSAGES", 140)
    assert accepted(live(K * T, None)).teaching == FIRST
