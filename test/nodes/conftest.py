"""Each test that uses ROS gets loopback and a domain of its own."""

import os
from contextlib import ExitStack
from unittest.mock import patch

import pytest

from irl_ros.nodes.private import isolate


@pytest.fixture
def domain(tmp_path):
    pytest.importorskip("rclpy")
    with patch.dict(os.environ, ROS_LOG_DIR=str(tmp_path / "ros_log")):
        isolate()
        yield


@pytest.fixture
def ros(domain, tmp_path):
    from ros_bench import Bench

    with ExitStack() as stack:
        yield Bench(stack, tmp_path)
