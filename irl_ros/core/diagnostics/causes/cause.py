"""What a suspect's test returns, and what the tests share."""

from dataclasses import dataclass

from irl_ros.core.findings import Code, Finding
from irl_ros.model.expression.syntax import braced

# The findings that a wrong signal raises about the model.
MODEL_MISFITS = (Code.DYNAMICS_MISFIT, Code.MODEL_CONTRADICTED, Code.STATE_LIMIT, Code.DISTURBANCE)
# Those that it raises about the policy, with the elements that then only mimic the fault.
POLICY_MISFITS = (
    Code.POLICY_MISFIT,
    Code.SHIFTED_SIGNAL,
    Code.POLICY_FILTER,
    Code.INTEGRAL_ACTION,
    Code.REFERENCE_RATE,
    Code.INTEGRATOR_CLAMP,
)


@dataclass(frozen=True)
class Cause:
    """A fault that the data show, and its remedy. It becomes the reason for the status."""

    code: Code
    text: str
    replaces: tuple[Code, ...] = ()  # the codes of findings that are only its symptoms
    voids_cost: bool = False  # whatever weights were fitted mean nothing
    explains_all: bool = True  # if not, the data may also be too few
    is_local: bool = False  # it concerns no axis that is trusted, and there is one

    @property
    def finding(self) -> Finding:
        return Finding(self.code, self.text, is_local=self.is_local)


def term(entry: str) -> str:
    """Return an entry of ``signals`` as a part of an expression."""
    return f"({entry})" if "{" in entry else braced(entry)


def and_list(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
