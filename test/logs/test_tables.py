"""Tables with no time or several, grouped digits, words, and signals in rows."""

import numpy as np
import pytest
from small_run import NAMES, ROWS, TABLE, TEXT, K, N, Read, as_text

from irl_ros.errors import InputError
from irl_ros.logs.formats.text import rows
from irl_ros.model.expression import parse

UNTIMED = [row[1:] for row in [NAMES, *ROWS]]


@pytest.fixture(params=[1 << 20, 400])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(rows, "CHUNK", request.param)


def test_a_period_times_a_table_with_no_time(save, any_chunks):
    path = save(as_text(UNTIMED))
    Read(path, period=0.01).assert_is()
    with pytest.raises(InputError, match=r"signals\.period"):
        Read(path)


@pytest.mark.parametrize("separator", ", ")
def test_a_spoilt_row_still_takes_its_period(save, separator):
    path = save(as_text([*UNTIMED[:10], [1, 2], *UNTIMED[11:]], separator))
    Read(path, period=0.01).assert_is(np.delete(TABLE, 9, axis=0), "Left out 1 of 60 rows")


def test_a_period_wins_over_a_time_that_was_not_named(save):
    assert Read(save(TEXT), period=0.5).table[1, 0] == 0.5
    assert Read(save(TEXT), period=0.5, time="time").table[1, 0] == 0.01


@pytest.mark.parametrize(
    "header",
    [
        "Time,angle,Time,speed,Time,torque",
        "t,angle,t,speed,t,torque",
        "time,angle,time.1,speed,time.2,torque",
        "t_angle,angle,t_speed,speed,t_torque,torque",
        "angle,angle time,speed,speed time,torque,torque time",
    ],
)
@pytest.mark.parametrize("late", [0, 3])
def test_each_signal_goes_by_the_time_beside_it(save, any_chunks, header, late):
    order = -1 if header.startswith("angle") else 1
    commands = [[row[0], row[3]] for row in ROWS[late:]] + [["", ""]] * late
    body = [
        [*[t, x][::order], *[t, v][::order], *command[::order]]
        for (t, x, v, _), command in zip(ROWS, commands, strict=True)
    ]
    Read(save(header + "\n" + as_text(body))).assert_is(TABLE[late:], "3 of 60" if late else None)


@pytest.mark.parametrize("other", ["loop_time", "sim_time", "t2", "time_to_goal"])
def test_another_column_with_time_in_its_name_is_no_second_clock(save, other):
    body = [[t, x, 7 * t + 3, v, u] for t, x, v, u in ROWS]
    Read(save(as_text([["time", "angle", other, "speed", "torque"], *body]))).assert_is()


def echoed(first_second, *words):
    stamps = (divmod(first_second * 10**9 + (k + 70) * 10**7, 10**9) for k in range(N))
    return [[*stamp, *words, *row[1:]] for stamp, row in zip(stamps, ROWS, strict=True)]


@pytest.mark.parametrize("time", [{}, {"time": "column1"}])
@pytest.mark.parametrize(("second", "frame"), [(1_760_000_000, ""), (12, "base_link")])
def test_the_output_of_ros2_topic_echo_is_timed_by_both_parts_of_its_stamp(
    save, time, second, frame
):
    path = save(as_text(echoed(second, frame)))
    Read(path, state=["column4", "column5"], control=["column6"], **time).assert_is()


def test_echoed_joints_that_change_places_are_refused(save):
    path = save(as_text(echoed(9, "", "hip", "knee")[:50] + echoed(9, "", "knee", "hip")[50:]))
    with pytest.raises(InputError, match="not the same joint"):
        Read(path, state=["column6"], control=["column8"])


def grouped(table, separator, mark):
    cells = [[f"{int(value):,}".replace(",", mark) for value in row] for row in table]
    return as_text([["time (ms)", *NAMES[1:]], *cells], separator)


@pytest.mark.parametrize(("separator", "mark"), ["\t,", ";,", ";.", "\t.", ";'", "\t "])
@pytest.mark.parametrize("scale", [10, 10_000])
def test_thousands_are_told_by_millions_or_by_bare_small_numbers(save, separator, mark, scale):
    table = (TABLE * [1000, scale, scale, 2000]).round(-1)
    Read(save(grouped(table, separator, mark))).assert_is(table / [1000, 1, 1, 1])


def test_a_comma_that_could_be_either_is_refused_unless_semicolons_tell(save):
    table = np.column_stack([K * 10, 1001 + K, 2001 + K, 3001 + K])
    with pytest.raises(InputError, match="1,001 could be a decimal mark or group"):
        Read(save(grouped(table, "\t", ",")))
    Read(save(grouped(table, ";", ","))).assert_is(table / 1000)


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("title", ["", "Run\n"])
def test_signals_in_rows_are_read(save, separator, title):
    Read(save(title + as_text(zip(NAMES, *ROWS, strict=True), separator))).assert_is()


def test_rows_with_no_names_are_read_if_the_first_is_a_time(save):
    path = save(as_text(TABLE.T.tolist()))
    Read(path, state=["row2", "row3"], control=["row4"]).assert_is()


def test_a_wide_table_under_numbered_columns_is_not_turned(save):
    path = save(as_text([range(30), *([*row, *[0] * 26] for row in ROWS)]))
    result = Read(path, time="column1", state=["column2", "column3"], control=["column4"])
    np.testing.assert_allclose(result.table[-N:], TABLE)


def test_names_may_hold_braces_alone_or_in_an_expression(save):
    path = save(TEXT.replace("angle,speed,torque", r"x_{1},\dot{x}_{1},u^{cmd}"))
    Read(path, state=["x_{1}", r"\dot{x}_{1}"], control=["u^{cmd}"]).assert_is()
    Read(path, state=["1 * {x_{1}}", r"{\dot{x}_{1}}"], control=["{u^{cmd}}"]).assert_is()


@pytest.mark.parametrize(
    ("when", "before", "after", "between"),
    [
        ('{mode} == "auto"', "manual", "auto", None),
        ('{mode} != "by hand"', "by hand", "2", None),
        ('{mode} == "auto"', "manual", "auto", ""),
        ("{mode}", "False", "True", None),
        ("not {mode}", "TRUE", "false", None),
    ],
)
def test_a_column_of_words_says_who_is_in_charge(save, any_chunks, when, before, after, between):
    modes = [before if k < 20 else after for k in K]
    if between is not None:  # written only where it changes
        modes = [mode if k in (0, 20) else between for k, mode in enumerate(modes)]
    body = [[*row, mode] for row, mode in zip(ROWS, modes, strict=True)]
    result = Read(save(as_text([[*NAMES, "mode"], *body])), when=when)
    result.assert_is()
    in_charge = parse(when, "", condition=True).evaluate({"{mode}": result.extra("mode")})
    np.testing.assert_array_equal(in_charge, K >= 20)


def test_a_word_that_never_comes_is_named(save):
    path = save(as_text([[*NAMES, "mode"], *([*row, "auto"] for row in ROWS)]))
    Read(path, when='{mode} == "Auto"').assert_is(warning="'Auto', which it never is")


@pytest.mark.parametrize("spoilt", ["{},nan,1,1", "{},oops,1,1", "{},1"])
@pytest.mark.parametrize(("count", "is_doubt"), [(2, False), (7, True)])
def test_lost_rows_are_a_warning_and_only_many_cast_doubt(save, spoilt, count, is_doubt):
    lines = TEXT.splitlines() + [f"{k / 100},1,{k},1" for k in range(60, 400)]
    for row in range(330, 330 + count**2):
        lines[row] = spoilt.format((row - 1) / 100)
    read = Read(save("\n".join(lines) + "\n"))
    assert f"Left out {count**2} of 400" in read.warnings
    assert read.codes - {"text_cells"} == {"many_left_out" if is_doubt else "samples_left_out"}


@pytest.mark.parametrize("name", ["angle {rad}", "angle (raw) {rad}", "x_{1}"])
def test_a_name_with_braces_needs_none_around_it(save, name):
    Read(save(TEXT.replace("angle", name)), state=[name, "speed"]).assert_is()


def test_a_word_matches_however_its_accent_is_encoded(save):
    text = as_text([[*NAMES, "mode"], *([*row, "re\u0301gule\u0301"] for row in ROWS)])
    Read(save(text), when='{mode} == "r\u00e9gul\u00e9"').assert_is()
