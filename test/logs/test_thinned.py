"""Logs that keep only some of a loop's values: at lower rates, or where they changed."""

import numpy as np
import pytest
from servo import SIGNALS, assert_right, fit, simulate
from small_run import Read

from irl_ros.logs.formats.text import rows as text_rows

COUNTS = np.array([0.002, 0.01])
ENCODED = simulate(2400, counts=COUNTS)


def saved(path, table, kept=True, empty=""):
    """Write the cells that are `kept`, and no row that has none."""
    kept = np.broadcast_to(kept, table[:, 1:].shape)
    lines = (
        ",".join([f"{t:.3f}", *(f"{v:.8g}" if k else empty for v, k in zip(row, ks, strict=True))])
        for (t, *row), ks in zip(table, kept, strict=True)
        if ks.any()
    )
    path.write_text("\n".join(["time,x,v,u,r", *lines, ""]))
    return path


def every(table, *rows):
    return np.arange(len(table))[:, None] % rows == 0


def changed(table):
    return np.diff(table[:, 1:], axis=0, prepend=np.nan) != 0


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ((1, 1, 25, 1), "u at 4 Hz"),
        ((20, 10, 10, 20), "u changes about 2 times"),
        ((4, 4, 1, 1), "sample of x"),
    ],
)
def test_a_thinned_signal_is_named_and_the_full_rate_gives_the_cost(tmp_path, rows, named):
    table = simulate(2400)
    result = fit(saved(tmp_path / "a.csv", table, every(table, *rows)))
    texts = [each["text"] for each in result["findings"] if each["code"] == "thinned_signal"]
    assert not result["trusted"] and named in " ".join(texts)
    assert_right(fit(saved(tmp_path / "a.csv", table)))


def test_a_controller_that_is_truly_slower_is_not_called_thinned(tmp_path):
    table = simulate(hold=4)
    assert_right(fit(saved(tmp_path / "a.csv", table, every(table, 1, 1, 4, 1))))


@pytest.mark.parametrize("state", [["x", "v"], ["x", "rate(x1)"]])
@pytest.mark.parametrize("refreshed", [10**6, 500])
def test_cells_written_on_change_give_the_cost(tmp_path, state, refreshed):
    table = ENCODED if "v" in state else simulate(2400, counts=np.array([2e-4, 1e-3]))
    path = saved(tmp_path / "a.csv", table, changed(table) | every(table, refreshed))
    result = fit(path, signals=SIGNALS | {"state": state})
    assert "written_on_change" in result["codes"] and result["error"] < 0.03


def test_a_value_is_held_from_one_piece_of_the_file_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(text_rows, "CHUNK", 10_000)
    kept = changed(ENCODED)
    read = Read(saved(tmp_path / "a.csv", ENCODED, kept), **SIGNALS)
    np.testing.assert_allclose(read.table, ENCODED[kept.any(axis=1), :4], atol=1e-6)


@pytest.mark.parametrize("table", [ENCODED, simulate(2400)], ids=["encoded", "exact"])
@pytest.mark.parametrize("gaps", ["lost", "slower"])
def test_cells_that_were_lost_or_come_slower_are_not_held(tmp_path, table, gaps):
    lost = np.random.default_rng(0).random((len(table), 4)) < 0.15
    path = saved(tmp_path / "a.csv", table, ~lost if gaps == "lost" else every(table, 2, 1, 1, 1))
    assert "written_on_change" not in Read(path, **SIGNALS).codes


def test_a_goal_that_is_sent_on_change_in_rows_of_its_own_makes_no_samples(tmp_path):
    table = np.repeat(simulate(), 2, axis=0)
    table[1::2, 0] += 0.004
    table[:, 4] = np.repeat(ENCODED[:1200, 2], 2)
    kept = np.tile([[True, True, True, False], [False, False, False, True]], (1200, 1))
    kept[1::2, 3] = changed(table[1::2])[:, 3]
    read = Read(saved(tmp_path / "a.csv", table, kept), **SIGNALS)
    assert "written_on_change" not in read.codes and len(read.table) <= 1200


def test_a_blank_row_is_not_filled(tmp_path):
    path = saved(tmp_path / "a.csv", ENCODED, changed(ENCODED))
    path.write_text(path.read_text().replace("\n0.050,", "\n,,,,\n0.050,"))
    assert Read(path, **SIGNALS).codes == {"written_on_change"}


def test_nan_in_place_of_an_empty_cell_is_never_held(tmp_path):
    kept = changed(ENCODED)
    kept[:, 3] = True
    read = Read(saved(tmp_path / "a.csv", ENCODED, kept, "NaN"), **SIGNALS)
    np.testing.assert_array_equal(np.isfinite(read.table[:, 1:]), kept[:, :3])
