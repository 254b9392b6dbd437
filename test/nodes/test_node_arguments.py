import pytest

from irl_ros.errors import InputError
from irl_ros.nodes.arguments import split_arguments


def parameters(*words):
    return split_arguments(["--ros-args", *words]).parameters("irl", "/")


def test_rcl_gets_everything_but_the_parameters():
    words = ["--ros-args", "-r", "__ns:=/a", "-p", "x:=1", "--", "--ros-args", "--params-file", "f"]
    assert split_arguments(words).ros == ("--ros-args", "-r", "__ns:=/a", "--", "--ros-args")


def test_the_later_of_a_file_and_a_rule_wins(tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text("irl:\n  ros__parameters:\n    method: paper\n")
    file, rule = ("--params-file", str(path)), ("-p", "method:=robust")
    assert parameters(*file, *rule) == {"method": "robust"}
    assert parameters(*rule, *file) == {"method": "paper"}


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        ('a:=[/goal/data, 0, "/cmd/data[0]"]', ["/goal/data", "0", "/cmd/data[0]"]),
        ("a:=abs({/cmd/data[0]}) < 4", "abs({/cmd/data[0]}) < 4"),
        ("a:={mode} > 0", "{mode} > 0"),
        ("a:={torque}", "{torque}"),
        ("irl:a:=2", "2"),
        ("a:=paper\n...\n", "paper"),  # as launch_ros writes it
    ],
)
def test_a_rule_gives_its_value(rule, value):
    assert parameters("-p", rule) == {"a": value}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "method=paper"], "NAME:=VALUE"),
        (["-p"], "needs a value"),
        (["-p", "other:method:=paper"], "addressed to other"),
        (["-p", "signals.control:=[/cmd/data[0]]"], "quotes"),
        (["--", "params.yaml"], "not under --ros-args"),
    ],
)
def test_a_bad_command_line_is_refused(words, cause):
    with pytest.raises(InputError, match=cause):
        parameters(*words)
