"""Nodes as child processes, on a DDS domain that nothing else on the machine or network shares."""

import os
import random
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

# Domains whose ports avoid Linux's ephemeral range, without the low ones that people pick.
DOMAINS = (*range(30, 102), *range(215, 233))
# These would lead discovery off the machine.
OUTWARD = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)
# Seconds that a node gets to stop before it is killed.
GRACE = 10.0


def isolate() -> None:
    """Put this process, and those it starts, on loopback and an unused domain."""
    for variable in OUTWARD:
        os.environ.pop(variable, None)
    domains = [domain for domain in DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    random.SystemRandom().shuffle(domains)
    os.environ["ROS_DOMAIN_ID"] = str(next(filter(_unused, domains), domains[0]))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later distributions warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


@contextmanager
def running(executable: str, arguments: Sequence[str], log: IO[Any]) -> Iterator[subprocess.Popen]:
    """Run ``irl_node`` or ``agent_node``, which colcon does not put on PATH, for a while."""
    code = f"from irl_ros.nodes.main import {executable} as main; raise SystemExit(main())"
    command = [sys.executable, "-c", code, "--ros-args", *arguments]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(GRACE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _unused(domain: int) -> bool:
    """Whether the port that DDS gives to a domain's first participant is free."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError:
            return False
    return True
