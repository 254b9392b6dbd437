"""``irl watch`` on a real node, in Chromium."""

import os
import shutil

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("jinja2")
pytest.importorskip("selenium")

from ros_simulator import Q
from selenium import webdriver

JOINT = "<img src=x onerror=alert(1)>"
PHONE = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
QUIET = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options.binary_location = chromium
    for flag in (*QUIET, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def test_the_page_follows_a_node_until_it_has_gone(ros, browser):
    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.innerText)"
        return browser.execute_script(script, selector)

    def shows(text):
        ros.wait(lambda: ros.pause(0.2) or text in texts("body")[0])

    watch = ros.spawn("-m", "irl_ros.cli.main", "watch", "--namespace", "left")
    node = ros.start(
        "irl_node",
        *("-r", "__ns:=/left"),
        *("-p", f"signals.state:=[/joint_states/{JOINT}/position, /joint_states/{JOINT}/velocity]"),
        *("-p", 'signals.control:=["/effort_controller/commands/data[0]"]'),
        *("-p", 'signals.reference:=[/elbow_goal/data, "0"]'),
    )
    address = watch.stdout.readline().strip()
    browser.get(address)
    shows("no topic holds /elbow_goal/data")
    assert JOINT in texts("#next")[0]

    ros.simulate(120, "--joint", JOINT)
    shows("converged, trusted")
    assert [float(text) for text in texts(".reading b")] == pytest.approx(Q, rel=0.05)
    assert "/joint_states" in texts("#topics")[0]
    drawn = "return document.querySelector('.line').getBBox().width"
    ros.wait(lambda: browser.execute_script(drawn))
    assert texts("img") == []
    assert browser.get_log("browser") == []  # where a refused script or request would show
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert {entry["name"].rpartition("/")[0] + "/" for entry in loaded} == {address}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE["width"]
    sent = ros.node.get_publisher_names_and_types_by_node("irl_watch", "/left")
    assert {topic for topic, _ in sent} <= {"/parameter_events"}

    node.kill()
    shows("The node has gone")
    assert texts("#verdict") == []
    watch.terminate()
    assert watch.wait(30) == 0
    shows("The program behind this page has ended")
