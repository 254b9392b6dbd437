"""The node's checkpoint, with the nodes as processes."""

import re
import signal

import numpy as np

from irl_ros.checkpoint.store import read_checkpoint
from irl_ros.config import shipped_path

PAPER = ("--params-file", shipped_path("paper"))


def stored(path):
    return read_checkpoint(path)[1].estimate()


def test_a_killed_node_resumes_and_a_stopped_one_saves_everything(ros, tmp_path):
    path = tmp_path / "kept.json"
    options = (*PAPER, "-p", "method:=robust", "-p", f"checkpoint:={path}")
    ros.start("agent_node", *PAPER)
    killed = ros.start("irl_node", *options, "-p", "checkpoint_period:=0.01")
    ros.settled(400)
    killed.kill()
    killed.wait()
    before = stored(path)
    np.testing.assert_allclose(before.w_q, [1, 1], rtol=0.01)

    resumed = ros.start("irl_node", *options, "-p", "checkpoint_period:=1000")
    count = ros.wait(lambda: re.search(r"Resumed from .* with (\d+) samples", ros.log))[1]
    assert int(count) == before.samples["received"] >= 400
    ros.settled(int(count) + 200)
    resumed.send_signal(signal.SIGTERM)
    assert resumed.wait(30) == 0
    after = stored(path)
    assert after.samples["received"] >= int(count) + 200
    np.testing.assert_allclose(after.w_q, [1, 1], rtol=0.01)


def test_a_damaged_file_stops_the_node_at_its_start(ros, tmp_path):
    path = tmp_path / "kept.json"
    path.write_text('{"format": "irl_ros checkpoint", "ver')
    assert ros.start("irl_node", *PAPER, "-p", f"checkpoint:={path}").wait(30) == 2
    assert "kept.json is damaged" in ros.log
    assert path.read_text().endswith('"ver')


def test_a_save_that_fails_is_a_warning_and_learning_goes_on(ros, tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    options = ("-p", f"checkpoint:={folder / 'kept.json'}", "-p", "checkpoint_period:=0.1")
    ros.start("agent_node", *PAPER)
    ros.start("irl_node", *PAPER, *options)
    ros.wait((folder / "kept.json").exists)
    folder.rename(tmp_path / "gone")
    ros.wait(lambda: "could not be saved" in str(ros.detail("/irl: estimate")))
    ros.settled(ros.received() + 100)
    folder.mkdir()
    ros.wait(lambda: "could not be saved" not in str(ros.detail("/irl: estimate")))
    assert (folder / "kept.json").exists()
