"""Plays made-up topics to LiveSignals. Message k of each carries k, so a wrong pair shows."""

from types import SimpleNamespace as Message

import numpy as np

from irl_ros.config import parse_config
from irl_ros.signals.live import LiveSignals

T = 0.01
N = 600
EPOCH = 1_750_000_000
K = np.arange(N)
PLAIN = {"signals.state": ["/x/data"], "signals.control": ["/u/data"]}
TRACKING = {**PLAIN, "signals.reference": ["/r/data"]}


def header(seconds, epoch=EPOCH):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Message(stamp=Message(sec=epoch + sec, nanosec=nanosec))


def topic(name, values, received, stamps=None, epoch=EPOCH):
    """Events (received, topic, message), with a header where there are stamps."""
    messages = [Message(data=float(value)) for value in values]
    for message, stamp in zip(messages, [] if stamps is None else stamps, strict=False):
        message.header = header(stamp, epoch)
    return [(at, name, message) for at, message in zip(received, messages, strict=True)]


def joined(blocks):
    def column(name):
        return np.concatenate([getattr(block, name) for block in blocks])

    starts = np.concatenate([[b.starts_episode] + [False] * (len(b.time) - 1) for b in blocks])
    return Message(
        time=column("time"),
        states=column("state"),
        x=column("state")[:, 0],
        u=column("control")[:, 0],
        r=column("reference")[:, 0],
        fresh=column("fresh"),
        starts=starts,
    )


def play(*topics, parameters=PLAIN, drain_every=0.1, order=True, epoch=EPOCH):
    signals = LiveSignals(parse_config(parameters))
    events = [event for each in topics for event in each]
    blocks, drained = [], 0.0
    for at, name, message in sorted(events, key=lambda e: e[0]) if order else events:
        if abs(at - drained) > drain_every:
            blocks += signals.drain(epoch + at)
            drained = at
        signals.add(name, message, epoch + at)
    blocks += signals.drain(np.inf)
    result = joined(blocks) if blocks else Message()
    result.problems = " ".join(signals.problems(epoch + max(e[0] for e in events)))
    result.blocks, result.findings = blocks, signals.findings()
    result.statistics = signals.statistics()
    return result


def jitter(seed, size):
    return np.random.default_rng(seed).uniform(0, size, N)


def assert_clean(result, at_least=N):
    assert result.fresh.sum() >= at_least
    np.testing.assert_array_equal(result.u[result.fresh], result.x[result.fresh])
    assert result.problems == ""


STATE = topic("/x", K, K * T + 0.001, K * T)
