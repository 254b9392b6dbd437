"""``--report``, ``--estimates`` and ``--plot``, as a user runs them."""

import csv
import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import yaml

from benchmarks import loop_agents
from irl_ros.core.learner import Learner
from irl_ros.report import outputs
from irl_ros.report.recorder import Recorder
from irl_ros.sim import Agent, load_scenario

pytest.importorskip("matplotlib")
pytest.importorskip("jinja2")
# A warning from numpy or matplotlib would reach the user. Old libraries also warn of each other.
pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"
)

NAMES = ["<script>alert(1)</script>", r"$\x$", "=1+1", "_hidden", "@SUM(A1)"]
FIT = ("fit", "run.csv", "--params", "robot.yaml")
BOTH = ("--report", "page.html", "--estimates", "over_time.csv")


class Page(HTMLParser):
    """A report's elements, the text of each section, and the cells of each table row."""

    def __init__(self, path="page.html"):
        super().__init__()
        self.elements, self.sections, self.rows = [], {"": ""}, []
        self._in_cell = False
        self.source = Path(path).read_text("utf-8")
        self.feed(self.source)
        self.sections = {key: " ".join(text.split()) for key, text in self.sections.items()}

    def handle_starttag(self, tag, attributes):
        self._in_cell = tag == "td" or (self._in_cell and tag in ("code", "span", "b"))
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self.sections[dict(attributes)["id"]] = ""
        elif tag == "tr":
            self.rows.append([dict(attributes).get("data-key")])
        elif tag == "td":
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def matrix(self, name):
        return [row[1:] for row in self.rows if row[0] == name]

    def handle_data(self, data):
        self.sections[list(self.sections)[-1]] += data
        if self._in_cell:
            self.rows[-1][-1] = (self.rows[-1][-1] or "") + data.strip()


def write_robot(samples=801, noise=1e-3, sign=1, **parameters):
    """Log the paper's agent under hostile names, and write the parameters for it."""
    run = Agent(load_scenario("paper").agent).advance(samples)
    state = run.state + noise * np.random.default_rng(0).standard_normal(run.state.shape)
    table = np.column_stack([100 + run.time, state, sign * run.control, run.reference])
    np.savetxt("run.csv", table, delimiter=",", header=",".join(["time", *NAMES]), comments="")
    given = {
        "signals": {"state": NAMES[:2], "control": NAMES[2:3], "reference": NAMES[3:]},
        "control.hold": False,
        "dynamics.equations": ["x2", "a*x1 + b*x2 + u1"],
        "reward.r": [10.0],
    }
    Path("robot.yaml").write_text(yaml.dump({"/**": {"ros__parameters": given | parameters}}))


@pytest.fixture(autouse=True)
def few_estimates(monkeypatch):
    """These tests are of the files. Those of the recorder have curves of the usual length."""
    monkeypatch.setattr("irl_ros.report.recorder._GROWTH", 1.0)
    monkeypatch.setattr("irl_ros.report.recorder._SNAPSHOTS", 1)


def result_of(irl, *arguments):
    code, out, err = irl(*arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def table():
    with open("over_time.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_page_has_the_result_and_loads_nothing(irl):
    write_robot()
    result = result_of(irl, *FIT, *BOTH)
    assert result == result_of(irl, *FIT)
    page = Page()
    order = "verdict replay warnings cost loop residuals weights samples parameters"
    assert list(page.sections)[1:] == order.split()
    assert page.sections["verdict"].startswith(result["status"])
    assert result["reason"] in page.sections["verdict"]

    (q1, upper), (lower, q2) = page.matrix("Q")
    assert upper == lower == "0"
    values, halves = np.array([q1.split("±"), q2.split("±")], float).T
    np.testing.assert_allclose(halves, 1.96 * np.array(result["w_q_std"]), rtol=0.05)
    assert (np.abs(values - result["w_q"]) < halves / 10).all()
    ends = [row[4].split(" to ") for row in page.rows if row[0] == "w_q"]
    expected = np.array(result["w_q"])[:, None] + halves[:, None] * [-1, 1]
    np.testing.assert_allclose(np.array(ends, float), expected, atol=halves.max() / 10)
    assert "Truth" not in page.source
    assert "Of 801 samples" in page.sections["samples"]
    assert "'time'" in page.sections["samples"]

    assert all(name in page.sections["cost"] for name in NAMES)
    assert not {tag for tag, _ in page.elements} & {"script", "link", "a", "iframe", "object"}
    sources = [attributes["src"] for _, attributes in page.elements if "src" in attributes]
    assert len(sources) >= 4
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in sources)
    assert not re.search(r"https?:|url\(|@import", page.source)


def test_a_delayed_loop_shows_its_replay_fault_margins_and_matrices(irl):
    machine = loop_agents.motor(0)
    log = loop_agents.run(machine, loop_agents.Faults(delay=0.015), 8, 0)
    columns = np.column_stack([log.time, log.state, log.control, log.reference[:, 0]])
    np.savetxt("run.csv", columns, delimiter=",", header="t,angle,speed,torque,goal", comments="")
    signals = {"state": ["angle", "speed"], "control": ["torque"], "reference": ["goal", "0"]}
    Path("robot.yaml").write_text(yaml.dump({"/**": {"ros__parameters": {"signals": signals}}}))
    assert result_of(irl, *FIT, "--report", "page.html")["trusted"]
    page = Page()
    assert page.sections["verdict"].startswith("converged, trusted")
    assert "simulated from the logged reference alone" in page.sections["replay"]
    assert "e1angle" in page.sections["cost"]
    gain = [float(cell.split("±")[0]) for cell in page.matrix("K")[0]]
    np.testing.assert_allclose(gain, machine.gain[0], rtol=0.01)
    assert float(re.search(r"Delay: (\S+)", page.sections["loop"])[1]) == pytest.approx(15, abs=1)
    assert "even step of 10 ms" in page.sections["samples"]

    # The delay that the true loop bears, less the 15 ms and the half period that it has already.
    s = 1j * np.linspace(1, 100, 10_000)
    response = np.linalg.solve(s[:, None, None] * np.eye(2) - machine.a, machine.b[None])
    loop = (machine.gain @ response).ravel()
    at = np.argmin(np.abs(np.abs(loop) - 1))
    (row,) = [row for row in page.rows if row[1:2] == ["u1: torque"] and len(row) == 5]
    spare = 1000 * np.angle(-loop[at]) / s[at].imag - 20
    assert float(row[4].removesuffix(" ms")) == pytest.approx(spare, rel=0.03)


def test_a_misfit_has_the_same_figure_in_the_warning_and_among_the_residuals(irl):
    write_robot(samples=401, **{"dynamics.equations": ["x2", "-0.5*x1 - 0.5*x2 + 2*u1"]})
    result = result_of(irl, *FIT, "--report", "page.html")
    figure = re.search(r"rate of x2 .*?is off by (\d+%)", " ".join(result["warnings"]))[1]
    page = Page()
    assert [f"rate of x2: {NAMES[1]}", figure] in [row[1:] for row in page.rows]
    assert ", not trusted" in page.sections["verdict"]


def test_the_table_suits_plotjuggler_and_holds_no_formula(irl):
    write_robot(**{"reward.features": ["+e1 ^ 2", "-cos(e2) + 1", "atan2(e1, 2)^4"]})
    result = result_of(irl, *FIT, "--estimates", "over_time.csv")
    rows, header = table(), Path("over_time.csv").read_text().splitlines()[0]
    assert header.startswith("time,status,status_code,w_q/+e1^2,w_q_std/+e1^2,")
    assert not set(header) & set(' ;\t"')
    assert all(name[0].isalpha() for name in rows[0])
    cells = [cell for row in rows for name, cell in row.items() if name != "status"]
    assert all(re.fullmatch(r"(-?\d+(\.\d+)?)?", cell) for cell in cells)
    assert (np.diff([float(row["time"]) for row in rows]) > 0).all()
    assert (float(rows[-1]["time"]), rows[-1]["status"]) == (4, result["status"])
    for key in ("w_q", "w_r", "w_v", "w_u", "theta", "w_q_std", "w_u_std", "theta_std"):
        last = [float(c) if c else None for n, c in rows[-1].items() if n.startswith(f"{key}/")]
        values = list(result[key].values()) if "theta" in key else np.ravel(result[key]).tolist()
        assert last == values


@pytest.mark.parametrize(
    ("robot", "status"),
    [
        ({"samples": 1}, "uninformative"),
        ({"samples": 9}, "uninformative"),
        ({"sign": -1, "dynamics.equations": ["x2", "-0.5*x1 - 0.5*x2 + u1"]}, "inconsistent"),
    ],
)
def test_no_answer_does_not_look_like_one(irl, robot, status):
    write_robot(**robot, **{"signals.time_unit": "s"})
    assert result_of(irl, *FIT, *BOTH)["status"] == status
    page = Page()
    assert page.sections["verdict"].startswith(f"{status}, not trusted No cost")
    in_view = re.sub(r"(?s)<details class=.rejected.>.*?</details>", "", page.source)
    assert 'data-matrix="Q"' not in in_view
    assert 'data-key="w_q"' not in in_view
    assert status != "uninformative" or table()[-1]["w_q/e1^2"] == ""


def test_a_run_stopped_before_any_sample_still_gets_its_files(irl):
    scenario = load_scenario("paper")
    recorder = Recorder(scenario.config)
    recorder.finish(Learner.from_config(scenario.config).estimate())
    files = {
        "--report": Path("page.html"),
        "--estimates": Path("over_time.csv"),
        "--plot": Path("a.png"),
    }
    with outputs.written_after(files, recorder, outputs.Source("demo", ["paper"], scenario.path)):
        pass
    assert Page().sections["verdict"].startswith("waiting, not trusted No cost")
    assert [row["status"] for row in table()] == ["waiting"]


def test_free_weights_are_marked_and_get_no_interval(irl):
    write_robot(noise=0, **{"reward.features": ["monomials(2)"]})
    result = result_of(irl, *FIT, *BOTH)
    assert result["status"] == "ambiguous"
    marked = [row for row in Page().rows if row[0] == "w_q" and row[4].startswith("free")]
    assert len(marked) == len(result["free"]) > 0


def test_two_logs_and_a_rate_state_keep_time_rising(irl):
    signals = {"state": [NAMES[0], "rate(x1)"], "control": NAMES[2:3], "reference": NAMES[3:]}
    write_robot(samples=301, noise=0, signals=signals)
    os.rename("run.csv", "before.csv")
    write_robot(samples=301, noise=1e-9, signals=signals)
    result_of(irl, "fit", "before.csv", *FIT[1:], *BOTH)
    times = [float(row["time"]) for row in table()]
    assert (np.diff(times) > 0).all()
    assert times[-1] == pytest.approx(3.005)
    assert "2 episodes" in Page().sections["samples"]


def test_samples_before_a_change_are_not_counted_as_used(irl):
    write_robot(samples=2001, noise=1e-4)
    logged = np.loadtxt("run.csv", delimiter=",", skiprows=1)
    os.rename("run.csv", "before.csv")
    header = Path("before.csv").read_text().partition("\n")[0]
    logged[:, 3] *= 2  # another agent: twice the command, with half the effect
    np.savetxt("run.csv", logged, delimiter=",", header=header, comments="")
    Path("robot.yaml").write_text(Path("robot.yaml").read_text().replace("+ u1", "+ c*u1"))
    assert result_of(irl, "fit", "before.csv", *FIT[1:], *BOTH)["changes"]
    (earlier,) = [row[2] for row in Page().rows if row[1:2] == ["before the change"]]
    assert int(earlier.replace(",", "")) == pytest.approx(2001, rel=0.2)


@pytest.mark.statistical
def test_a_resumed_run_says_what_came_before(irl):
    write_robot(samples=301, **{"policy.when": "t > 0.4999"})
    resume = (*FIT, "--checkpoint", "saved")
    result_of(irl, *resume)
    result_of(irl, *resume, *BOTH)  # nothing is new, and the log is still shown
    assert "Of 301 samples" in Page().sections["samples"]
    assert len(table()) == 1

    write_robot(samples=201, noise=2e-3, **{"policy.when": "t > 0.4999"})
    result_of(irl, *resume, *BOTH)
    page = Page()
    assert "Of 201 samples" in page.sections["samples"]
    assert "the learner has had 502" in page.sections["samples"]
    assert ["outside policy.when", "100", "200"] in [row[1:4] for row in page.rows]


@pytest.mark.statistical
def test_a_simulation_of_twelve_states_shows_the_truth(irl, monkeypatch):
    monkeypatch.setattr("irl_ros.report.recorder._FEWEST_ESTIMATES", 2)
    monkeypatch.setattr("irl_ros.report.recorder._SHORTEST_WAIT", 10**6)
    monkeypatch.setattr("irl_ros.report.weight_charts.MOST_PLOTS", 4)
    result = result_of(irl, "simulate", "quadrotor", "--duration", 10, *BOTH, "--plot", "q.png")
    rows = [row for row in Page().rows if row[0] == "w_q"]
    assert [float(row[5]) for row in rows] == [4, 4, 10, 3, 3, 2, 1, 1, 2, 0.2, 0.2, 0.5]
    np.testing.assert_allclose([float(row[3]) for row in rows], result["w_q"], rtol=1e-3)
    assert len(table()[0]) == 3 + 2 * (12 + 4 + 78 + 48 + 6)
    assert Path("q.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--estimates run.csv", "would overwrite the log"),
        ("--estimates hard.csv", "would overwrite the log"),
        ("--report soft.html", "would overwrite the parameter file"),
        ("--report saved --checkpoint saved", "would overwrite the checkpoint"),
        ("--report out --estimates ./out", "would overwrite the file of --report"),
        ("bag --report bag/part.mcap", "would overwrite the log"),
        ("bag/metadata.yaml --report bag/part.mcap", "would overwrite the log"),
        ("--estimates other.csv", "other.csv, which is not a table of estimates"),
        ("--report other.csv", "not a report"),
        ("--plot other.csv", "not a PNG"),
        ("--report absent/page.html", "Create its folder first"),
        ("--plot bag", "that is a folder"),
    ],
)
def test_a_bad_path_is_refused_before_anything_is_touched(irl, tmp_path, arguments, message):
    write_robot(samples=9)
    os.link("run.csv", "hard.csv")
    os.symlink("robot.yaml", "soft.html")
    Path("other.csv").write_text("time,angle\n0,1\n")
    os.mkdir("bag")
    for name in ("metadata.yaml", "part.mcap"):
        Path("bag", name).write_text(name)

    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = files()
    code, out, err = irl(*FIT[:2], *arguments.split(), *FIT[2:])
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert files() == before


def test_a_missing_library_is_named_first_and_the_table_needs_none(irl, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    code, out, err = irl("simulate", "paper", "--report", "page.html")
    assert (code, out) == (2, "")
    assert f"pip install jinja2 numpy=={np.__version__}" in err
    assert irl("simulate", "paper", "--duration", 0.05, "--estimates", "over_time.csv")[0] == 0


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_loses_neither_the_result_nor_the_other_file(irl):
    write_robot(samples=60)
    code, out, err = irl(*FIT, "--json", "--report", "/dev/full", "--estimates", "over_time.csv")
    assert code == 2
    assert "--report /dev/full could not be written: No space left" in err
    assert json.loads(out)["status"] == table()[-1]["status"]


def command(*arguments, options=(), **streams):
    source = {"PYTHONPATH": os.pathsep.join(sys.path)}
    words = [sys.executable, *options, "-m", "irl_ros.cli.main", *arguments]
    return subprocess.run(words, env=os.environ | source, text=True, **streams)


def test_a_closed_pipe_does_not_lose_the_files(irl):
    write_robot(samples=60)
    reader, writer = os.pipe()
    os.close(reader)
    assert (
        command(*FIT, "--estimates", "over_time.csv", stdout=writer, stderr=writer).returncode
        == 141
    )
    os.close(writer)
    assert float(table()[-1]["time"]) == 0.295


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_stream_does_not_lose_the_files(irl, monkeypatch, stream):
    write_robot(samples=60)
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)  # as after >&-
        code, out, _ = irl(*FIT, "--estimates", "over_time.csv")
        getattr(sys, stream).close()
    assert (code, "Time" in out) == (0, False)
    assert float(table()[-1]["time"]) == 0.295


def test_each_output_replaces_its_own_kind(irl):
    words = ("simulate", "paper", *BOTH, "--plot", "q.png", "--log", "run.csv", "--duration")
    Path("run.csv").touch()
    assert irl(*words, 0.01)[0] == irl(*words, 0.02)[0] == 0
    assert table()[-1]["time"] == "0.02"


def test_without_the_flags_nothing_of_the_report_is_loaded(irl):
    write_robot(samples=60)
    lines = command(*FIT, options=("-X", "importtime"), capture_output=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in lines.splitlines()}
    assert "irl_ros.core.learner" in loaded
    assert not loaded & {"matplotlib", "jinja2", "irl_ros.report.recorder", "irl_ros.report.page"}
