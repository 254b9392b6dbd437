"""Hears every topic of a running robot for a while, as if it were a log. It sends nothing."""

import re
import time
from collections.abc import Iterator

from irl_ros.logs.description import DESCRIPTION
from irl_ros.logs.formats.bag.listing import TopicLister
from irl_ros.logs.recording import Batch
from irl_ros.nodes.feed import Feed
from irl_ros.nodes.main import ros_node
from irl_ros.signals.streams import Remark

# Seconds between looks at the queues, and at the graph.
POLL, DISCOVERY = 0.1, 0.5
# Types that hold no state or command. Subscribing to the large ones would load the robot.
SKIPPED = re.compile(
    r"^(rcl_interfaces|diagnostic_msgs|visualization_msgs|rosgraph_msgs|statistics_msgs|map_msgs)/"
    r"|Image|PointCloud|LaserScan|OccupancyGrid|Costmap|CameraInfo|Octomap|Packet|Mesh"
)


def listen(seconds: float, remark: Remark, urdfs: dict[str, str]) -> Iterator[Batch]:
    """Yield what is heard, with times of receipt that count from the start. Fill in ``urdfs``."""
    feeds: dict[str, Feed] = {}
    listers: dict[str, TopicLister] = {}
    with ros_node("irl_inspect", ("--ros-args", "--disable-rosout-logs")) as node:
        zero, start, looked = time.time(), time.monotonic(), -DISCOVERY
        while (elapsed := time.monotonic() - start) < seconds:
            if elapsed > looked + DISCOVERY:
                looked = elapsed
                for topic, (kind, *_) in node.get_topic_names_and_types():
                    if topic not in feeds and not SKIPPED.search(kind):
                        feeds[topic], listers[topic] = Feed(node, topic), TopicLister(topic, remark)
                    if topic in feeds:
                        feeds[topic].match(kind)
            time.sleep(POLL)
            for topic, feed in feeds.items():
                for received, message in feed.take():
                    listers[topic].add(message, received - zero)
                    if topic.endswith(DESCRIPTION):
                        urdfs[topic] = str(getattr(message, "data", ""))
                if feed.problem:
                    remark(topic, feed.problem)
                if feed.overflows:
                    remark(f"lost {topic}", f"Messages of {topic} came too fast to keep.")
            messages = [each for lister in listers.values() for each in lister.take(int(zero))]
            yield Batch(messages, elapsed / seconds)
