"""``irl demo`` writes what its real nodes did."""

import csv
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from irl_ros.config import shipped_path
from irl_ros.core.estimate import Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.learner import Learner


def demo(folder, before=""):
    """Return what the demo said, its page, and the rows of its table."""
    pytest.importorskip("matplotlib")
    pytest.importorskip("jinja2")
    scenario, page, table = (folder / name for name in ("quick.yaml", "a.html", "a.csv"))
    text = shipped_path("paper").read_text()
    scenario.write_text(text.replace("method: paper", "method: robust"))
    code = f"{before}from irl_ros.cli.main import main; raise SystemExit(main())"
    flags = ["--duration", "4", "--report", page, "--estimates", table]
    command = [sys.executable, "-c", code, "demo", scenario, *flags]
    result = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    return result, page.read_text("utf-8"), list(csv.DictReader(table.read_text().splitlines()))


def test_the_page_has_the_learners_estimates_and_nothing_that_needs_samples(domain, tmp_path):
    result, page, rows = demo(tmp_path)
    assert "over DDS" in result.stderr
    received = re.search(r"([\d,]+) received", result.stdout)[1]
    assert "irl demo" in page
    assert re.search(r"converge at http://127\.0\.0\.1:\d+/", result.stderr)
    assert f"has had {received} samples" in page
    assert "differs from the learned policy's" in page
    assert "The weights over time" in page
    assert "The residuals" not in page
    assert "the data do not fix" not in page
    assert "simulated from the logged reference alone" in page
    assert len(rows) > 1
    assert rows[-1]["status"] == "converged"
    assert float(rows[-1]["w_q/e1^2"]) == pytest.approx(1, rel=0.01)


def test_without_ros_the_files_are_still_written(tmp_path):
    result, page, rows = demo(tmp_path, before="import sys; sys.modules['rclpy'] = None; ")
    assert "without ROS" in result.stderr
    assert "irl simulate" in page
    assert float(rows[-1]["time"]) == 4


def test_the_agent_waits_for_as_many_listeners_as_it_is_told(ros):
    from sensor_msgs.msg import JointState

    heard = {"first": [], "second": []}

    def listen(name):
        for topic, keep in (("state", heard[name].append), ("control", lambda _: None)):
            ros.node.create_subscription(JointState, f"/agent/{topic}", keep, 1000)

    listen("first")
    ros.start("agent_node", "-p", "listeners:=2")
    ros.wait(lambda: ros.node.count_publishers("/agent/control"))
    ticks = []
    ros.node.create_timer(1.5, lambda: ticks.append(None))  # thrice what one listener would take
    ros.wait(lambda: ticks)
    listen("second")
    ros.wait(lambda: heard["second"])
    assert list(heard["second"][0].position) == [2.0, -1.0]  # the scenario's initial state


@pytest.mark.parametrize(("code", "is_ok"), [(Code.DATA_NOTE, True), (Code.DATA_DOUBT, False)])
def test_only_a_doubt_makes_the_diagnostic_a_warning(domain, code, is_ok):
    from irl_ros.nodes.diagnostics import estimate_status

    estimate = replace(Learner(1, 1).estimate(), status=Status.CONVERGED)
    status = estimate_status("/irl", estimate.with_findings((Finding(code, "Odd."),)))
    assert (status.level == status.OK) is is_ok
