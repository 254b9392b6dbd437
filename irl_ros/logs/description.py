"""A URDF that a bag holds on a topic, as /robot_description does."""

from collections.abc import Sequence

from irl_ros.config import Config
from irl_ros.config.arm import described, urdf_topic
from irl_ros.errors import InputError
from irl_ros.logs.formats.registry import open_recording
from irl_ros.logs.recording import Place, Timing, text_of

DESCRIPTION = "/robot_description"


def descriptions(logs: Sequence[Place], timing: Timing, name: str = DESCRIPTION) -> dict[str, str]:
    """Return the last text of each topic whose name ends as this one does."""
    found = {}
    for log in logs:
        with open_recording(log, timing, lambda *_: None) as recording:
            for topic in recording.names():
                if topic.endswith(f"/{name.lstrip('/')}") and (text := text_of(recording, topic)):
                    found[topic] = text
    return found


def with_description(config: Config, logs: Sequence[Place]) -> Config:
    """Return the parameters with their URDF, if they name a topic for it."""
    if not (name := urdf_topic(config)):
        return config
    signals = config.signals
    found = descriptions(logs, Timing(signals.time, signals.time_unit, signals.period), name)
    # A name with no leading slash may be in any namespace, as a signal's may.
    own = f"/{name.lstrip('/')}"
    topics = [own] if own in found else [] if own == name else list(found)
    if len(topics) == 1:
        return described(config, found[topics[0]])
    if found:
        raise InputError(f"dynamics.urdf: write the topic in full, as {' or '.join(found)}.")
    raise InputError(
        f"dynamics.urdf: {name} is no file, and {logs[0]} has no text on such a topic. Record it "
        "too, or give the URDF's file."
    )
