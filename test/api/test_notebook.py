"""The functions that a notebook calls, and docs/python.md as it stands."""

import pickle
import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import irl_ros
from irl_ros import InputError, Learner

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")


def test_the_page_goes_from_a_dataframe_to_a_new_gain(machine, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("monday.csv", "tuesday.csv"):
        frame.to_csv(name, index=False)
    Path("page.py").write_text("\n".join(re.findall(r"(?s)```python\n(.*?)```", PAGE)))
    names = runpy.run_path("page.py")
    np.testing.assert_allclose(names["estimate"].w_q, machine.q, rtol=0.01)
    np.testing.assert_allclose(
        names["new"].K, replace(machine, q=machine.q * [4, 1]).gain, rtol=0.01
    )
    assert Path("replay.png").read_bytes().startswith(b"\x89PNG")
    assert "trusted" in Path("monday.html").read_text("utf-8")


def test_the_public_names_are_those_on_the_page():
    listed = set(re.findall(r"^\| `(?:irl_ros\.)?(\w+)", PAGE, re.MULTILINE))
    assert listed == set(irl_ros.__all__)
    assert all(getattr(irl_ros, name) for name in listed)


def test_a_file_a_dataframe_and_arrays_are_read_alike(frame, parameters, tmp_path):
    frame.to_csv(tmp_path / "log.csv", index=False)
    dated = frame.drop(columns="time").set_index(
        pd.Timestamp("2026-01-01") + pd.to_timedelta(frame.time, unit="s")
    )
    arrays = {name: frame[name].to_numpy() for name in frame}
    for source in (tmp_path / "log.csv", frame, frame.set_index("time"), dated, arrays):
        samples = irl_ros.read(source, parameters)
        np.testing.assert_allclose(samples.time, frame.time, atol=1e-6)
        np.testing.assert_allclose(samples.state, frame[["angle", "speed"]])
        np.testing.assert_allclose(samples.control, frame[["torque"]])
        np.testing.assert_allclose(samples.reference, np.outer(frame.goal, [1, 0]))


def test_with_no_parameters_the_roles_are_found(machine, frame):
    np.testing.assert_allclose(irl_ros.fit(frame).w_q, machine.q, rtol=0.01)


def test_a_learner_takes_a_parameter_file(parameters, tmp_path):
    path = tmp_path / "file.yaml"
    path.write_text(yaml.dump({"/**": {"ros__parameters": parameters | {"reward.r": [7]}}}))
    assert Learner(2, 1, str(path)).estimate().w_r.tolist() == [7]


def test_a_pickled_or_saved_estimate_gives_the_same_answers(fitted, saved, frame):
    data = pickle.dumps(fitted)
    assert len(data) < 50_000
    for other in (pickle.loads(data), irl_ros.load(saved)):  # noqa: S301 (our own bytes)
        assert other.to_dict() == fitted.to_dict()
        assert other.retune(r=0.5).to_dict() == fitted.retune(r=0.5).to_dict()
        np.testing.assert_allclose(other.predict(frame).replay, fitted.replay, atol=1e-6)
    assert other.plot().axes


def test_an_estimate_is_one_short_line_and_a_table_that_escapes_names(fitted):
    assert re.fullmatch(r"<Estimate: converged, trusted, .{20,60}>", repr(fitted))
    signals = replace(fitted.config.signals, state=("{<script>}", "speed"))
    table = replace(fitted, config=replace(fitted.config, signals=signals))._repr_html_()
    assert "<table>" in table
    assert "&lt;script&gt;" in table
    assert "<script>" not in table


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (np.zeros((9, 5)), "cannot be read from a ndarray"),
        ([], "empty"),
        (pd.DataFrame(), "no rows"),
        ({"time": [0, 1], "angle": [[0], [0, 1]]}, "one length"),
        ("absent.csv", "no such file"),
    ],
)
def test_a_bad_source_is_refused(parameters, source, said):
    with pytest.raises(InputError, match=said):
        irl_ros.fit(source, parameters)


def test_saving_never_replaces_a_log(fitted, tmp_path):
    (log := tmp_path / "log.csv").write_text("time,x\n0,1\n")
    for write in (fitted.save, fitted.report, fitted.plot):
        with pytest.raises(InputError):
            write(log)
    with pytest.raises(InputError, match="not a result"):
        irl_ros.load(log)
    assert log.read_text() == "time,x\n0,1\n"
