"""Message definitions in the forms that recorders store."""

import pytest
from servo import CDR, floats, write_bag
from small_run import ROWS, Read

pytest.importorskip("rosbags")

LINE = "=" * 80 + "\n"
FIELDS = "Pair pair\nfloat64 u\n"
PAIR = f"{LINE}MSG: lab/Pair\nfloat64 x\nfloat64 v\n"
PAIR_IDL = f"""{LINE}IDL: lab/msg/Pair
#ifndef PAIR
#define PAIR
module lab {{ module msg {{ /* a "pair */ struct Pair {{ @key double x; double v; }}; }}; }};
#endif
"""


def idl(folder, name):
    return f"""{LINE}IDL: lab/{folder}/{name.partition("_")[0]}
// generated, with a " in the comment
#include "lab/msg/Pair.idl"

module lab {{
  module {folder} {{
    module {name}_Constants {{
      @verbatim (language="comment", text="See #1 (or not), " "\\n" "at a \\"low\\" rate.")
      const string HOME = "robot://home@dock";
    }};
    struct {name} {{
      lab::msg::Pair pair;
      @default (value=-2.0)
      double u;
    }};
  }};
}};
{PAIR_IDL}"""


def test_an_idl_definition_may_have_includes_comments_and_annotations(tmp_path):
    types = {"/s": ("lab/msg/Loop", idl("msg", "Loop"), "ros2idl")}
    path = write_bag(tmp_path / "a", types, [(t, "/s", floats(*row)) for t, *row in ROWS])
    Read(path, state=["/s/pair/x", "/s/pair/v"], control=["/s/u"]).assert_is()


@pytest.mark.parametrize(
    "definition",
    [
        (
            "unique_identifier_msgs/UUID goal_id\nlab/action/Go_Feedback feedback\n"
            f"{LINE}MSG: lab/action/Go_Feedback\n{FIELDS}{PAIR}",
        ),
        (f"{LINE}ACTION: lab/action/Go\nfloat64 goal\n---\n---\n{FIELDS}\n{PAIR}",),
        (f"float64 goal\n---\nbool done\n---\n{FIELDS}{PAIR}",),
        (idl("action", "Go_Feedback"), "ros2idl"),
    ],
    ids=["message", "action with a heading", "action", "idl"],
)
def test_an_actions_feedback_is_decoded_by_the_definition_in_the_bag(tmp_path, definition):
    events = [(t, "/s", CDR + bytes(16) + floats(*row)[len(CDR) :]) for t, *row in ROWS]
    path = write_bag(tmp_path / "a", {"/s": ("lab/action/Go_FeedbackMessage", *definition)}, events)
    state = ["/s/feedback/pair/x", "/s/feedback/pair/v"]
    Read(path, state=state, control=["/s/feedback/u"]).assert_is()
