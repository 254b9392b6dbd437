"""What a user should know beside the numbers. The codes are public, and the texts are not."""

from dataclasses import dataclass
from enum import Enum

from irl_ros.config import Config


class Severity(str, Enum):
    """What a finding means for the cost."""

    NOTE = "note"  # something was noticed and dealt with
    DOUBT = "doubt"  # the cost may be further off than its standard errors say


class Code(str, Enum):
    """The kinds of finding. Each equals its word, and has a severity."""

    severity: Severity

    def __new__(cls, word: str, severity: Severity = Severity.DOUBT) -> "Code":
        member = str.__new__(cls, word)
        member._value_, member.severity = word, severity
        return member

    def __str__(self) -> str:
        return str(self.value)

    # Reading a log or the topics
    DATA_NOTE = "data_note", Severity.NOTE
    DATA_DOUBT = "data_doubt"
    SAMPLES_LEFT_OUT = "samples_left_out", Severity.NOTE
    MANY_LEFT_OUT = "many_left_out"
    TEXT_CELLS = "text_cells", Severity.NOTE
    CUT_OFF = "cut_off", Severity.NOTE
    DAMAGED_FILE = "damaged_file"
    FILE_MISSING = "file_missing", Severity.NOTE
    FILE_LEFT_OUT = "file_left_out"
    GUESSED_TIME = "guessed_time"
    WRONG_CLOCK = "wrong_clock"
    COARSE_STAMPS = "coarse_stamps", Severity.NOTE
    REPEATED_TIMES = "repeated_times"
    BURSTS = "bursts"
    UNSURE_PAIRING = "unsure_pairing"
    PAIRED_BY_LAW = "paired_by_law", Severity.NOTE
    THINNED_SIGNAL = "thinned_signal"
    WRITTEN_ON_CHANGE = "written_on_change", Severity.NOTE
    TWO_PUBLISHERS = "two_publishers"
    JOINT_ORDER = "joint_order"
    UNWRAPPED = "unwrapped", Severity.NOTE
    UNKNOWN_WRAP = "unknown_wrap"
    UNMATCHED_WORD = "unmatched_word"
    UNSURE_ROLES = "unsure_roles"
    UNSAVED_CHECKPOINT = "unsaved_checkpoint", Severity.NOTE
    QUEUE_OVERFLOW = "queue_overflow", Severity.NOTE
    LEARNER_FAILED = "learner_failed"

    # The samples
    OUTLIERS = "outliers", Severity.NOTE
    OVERFLOW = "overflow", Severity.NOTE
    UNSOLVABLE = "unsolvable", Severity.NOTE
    CHANGE = "change", Severity.NOTE
    REPEATED_RUN = "repeated_run", Severity.NOTE
    REPEATED_STATE = "repeated_state"

    # The signals that were named
    CONSTANT_STATE = "constant_state"
    CONSTANT_COMMAND = "constant_command"
    TIED_STATES = "tied_states"
    TIED_COMMANDS = "tied_commands"
    IDLE_INPUT = "idle_input"
    WRONG_UNIT = "wrong_unit"
    UNSIGNED_RATE = "unsigned_rate"
    TWIST_FRAME = "twist_frame"
    NO_FEEDBACK = "no_feedback"
    STATE_ORDER = "state_order"
    LOGGED_INTEGRATOR = "logged_integrator"
    INTEGRATOR_EQUATION = "integrator_equation"

    # The loop
    DEADBAND = "deadband", Severity.NOTE
    RATE_LIMIT = "rate_limit", Severity.NOTE
    STATE_LIMIT = "state_limit", Severity.NOTE
    NO_EFFECT = "no_effect", Severity.NOTE
    INTEGRATOR_CLAMP = "integrator_clamp", Severity.NOTE
    SHIFTED_SIGNAL = "shifted_signal", Severity.NOTE
    POLICY_FILTER = "policy_filter", Severity.NOTE
    POLICY_LEFTOVER = "policy_leftover", Severity.NOTE
    COMPENSATION = "compensation", Severity.NOTE
    UNMODELLED_COMPENSATION = "unmodelled_compensation"
    SLOW_LOG = "slow_log"
    UNFITTED_ELEMENT = "unfitted_element"

    # The policy
    POLICY_MISFIT = "policy_misfit"
    POLICY_NONLINEAR = "policy_nonlinear"
    POLICY_MEMORY = "policy_memory"
    STALE_POLICY = "stale_policy"
    FEW_ROWS = "few_rows"
    ASSUMED_APART = "assumed_apart"
    SHIFTED_COMMAND = "shifted_command"
    INTEGRAL_ACTION = "integral_action"
    REFERENCE_RATE = "reference_rate"
    UNLOGGED_GOAL = "unlogged_goal"
    UNLOGGED_STEPS = "unlogged_steps"
    UNLOGGED_TERM = "unlogged_term"
    SECOND_CONTROLLER = "second_controller"
    UNDECLARED_PLAN = "undeclared_plan"
    PLAN_MISFIT = "plan_misfit"
    UNFITTED_PLAN = "unfitted_plan"
    OPEN_HORIZON = "open_horizon", Severity.NOTE

    # The plant
    DISTURBANCE = "disturbance", Severity.NOTE
    CURVATURE = "curvature", Severity.NOTE
    TOLERATED_MISFIT = "tolerated_misfit", Severity.NOTE
    DYNAMICS_MISFIT = "dynamics_misfit"
    MODEL_CONTRADICTED = "model_contradicted"

    # The cost
    DISCRETE_READING = "discrete_reading", Severity.NOTE
    DESIGN_DIFFERS = "design_differs", Severity.NOTE
    OPEN_AXIS = "open_axis"
    GIVEN_R = "given_r"
    WIDER_COST = "wider_cost"
    SENSITIVE_COST = "sensitive_cost"
    BELLMAN_RESIDUAL = "bellman_residual"
    GAIN_ERROR = "gain_error"
    STALE_STACKS = "stale_stacks"


# What speaks against each of a result's three claims.
AGAINST_POLICY = {
    Code.POLICY_MISFIT,
    Code.POLICY_MEMORY,
    Code.POLICY_NONLINEAR,
    Code.REFERENCE_RATE,
    Code.INTEGRAL_ACTION,
    Code.PLAN_MISFIT,
}
AGAINST_PLANT = {Code.DYNAMICS_MISFIT, Code.MODEL_CONTRADICTED}
AGAINST_COST = {
    Code.GIVEN_R,
    Code.WIDER_COST,
    Code.SENSITIVE_COST,
    Code.BELLMAN_RESIDUAL,
    Code.GAIN_ERROR,
}
# These doubt only the measured plant, or a model's digits. A cost on a design rests on neither.
WAIVED_BY_DESIGN = {
    *AGAINST_PLANT,
    Code.SENSITIVE_COST,
    Code.REPEATED_STATE,
    Code.LOGGED_INTEGRATOR,
    Code.INTEGRATOR_EQUATION,
    Code.UNMODELLED_COMPENSATION,
}


@dataclass(frozen=True)
class Finding:
    """One warning. A later one on the same ``subject``, or else ``code``, replaces a kept one."""

    code: Code
    text: str
    subject: str = ""  # tells several findings of one code apart, such as by a signal's name
    is_waived: bool = False  # its code casts doubt, but not on this cost
    is_local: bool = False  # it concerns only axes that are not trusted anyway

    @property
    def severity(self) -> Severity:
        return Severity.NOTE if self.is_waived else self.code.severity

    def to_dict(self) -> dict[str, object]:
        """Return an entry of a result's ``findings``."""
        is_doubt = self.severity is Severity.DOUBT
        return {"code": self.code.value, "doubt": is_doubt, "text": self.text}


def label(config: Config, letter: str, index: int) -> str:
    """Return a state (x) or an input (u) by its number, and by the user's name for it."""
    own = (config.signals.state if letter == "x" else config.signals.control)[index]
    short = f"{letter}{index + 1}"
    return short if own == short else f"{short} ({own})"
