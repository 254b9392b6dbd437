"""The element that docs/architecture.md adds, taken from that page and run as it stands."""

import re
import runpy
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from benchmarks.loop_agents import Faults, LinearPlant, motor, run
from irl_ros.checkpoint import Checkpoint
from irl_ros.core.elements.catalogue import ELEMENTS
from irl_ros.report.loop import loop_lines

PAGE = Path(__file__).parents[3] / "docs/architecture.md"
MOTOR = motor(0)


class WeakInReverse(LinearPlant):
    def advance(self, command, force, seconds):
        super().advance(np.where(command < 0, 0.7, 1) * command, force, seconds)


def log_of(plant, faults):
    return run(MOTOR, faults, 15, 0, plant(MOTOR, faults, MOTOR.step, np.zeros(1)))


@pytest.fixture
def documented(tmp_path):
    """Add the page's file and its line in the catalogue, for the length of one test."""
    section = PAGE.read_text("utf-8").partition("### Adding an element")[2]
    path = tmp_path / "reverse_gain.py"
    path.write_text(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], "utf-8")
    ELEMENTS.append(runpy.run_path(str(path))["ReverseGain"])
    yield
    ELEMENTS.pop()


def test_the_product_alone_misses_the_cost():
    estimate = MOTOR.learn(log_of(WeakInReverse, Faults(delay=0.015)))
    assert not MOTOR.error(estimate) < 0.01


@pytest.mark.parametrize("delay", [0, 0.015])
def test_the_search_finds_it_and_the_cost_is_right(documented, delay):
    estimate = MOTOR.learn(log_of(WeakInReverse, Faults(delay=delay)))
    assert estimate.loop["reverse_gain"] == {"u1": pytest.approx(0.7, abs=0.005)}
    assert estimate.loop["delay"] == pytest.approx(delay, abs=5e-4)
    assert MOTOR.error(estimate) < 0.01
    assert estimate.trusted
    assert np.all(estimate.replay > 0.999)
    assert any(line.startswith("Reverse gain of u1: 0.") for line in loop_lines(estimate))


def test_it_is_not_found_in_a_loop_that_lacks_it(documented):
    estimate = MOTOR.learn(log_of(LinearPlant, Faults(delay=0.015)))
    assert "reverse_gain" not in estimate.loop
    assert MOTOR.error(estimate) < 0.01


def test_a_checkpoint_keeps_it(documented, tmp_path):
    faults, path = Faults(), tmp_path / "kept.json"
    log = run(MOTOR, faults, 300, 0, WeakInReverse(MOTOR, faults, MOTOR.step, np.zeros(1)))
    first, second = MOTOR.learner(), MOTOR.learner()
    with closing(Checkpoint(path, first.problem.config, first)) as checkpoint:
        first.update(*vars(log).values())  # long enough for the search to settle the structure
        checkpoint.save(first)
    Checkpoint(path, second.problem.config, second).close()
    stored = second.identification.statistics.layout.structure
    assert [e.gain for e in stored if e.name == "reverse_gain"] == [pytest.approx(0.7, abs=0.005)]
