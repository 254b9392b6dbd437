"""What a suspect's test returns, and what the tests share."""

from dataclasses import dataclass

from irl_ros.core.findings import Code, Finding

# The findings that a wrong signal raises about the model.
MODEL_MISFITS = (Code.DYNAMICS_MISFIT, Code.MODEL_CONTRADICTED)


@dataclass(frozen=True)
class Cause:
    """A fault that the data show, and its remedy. It becomes the reason for the status."""

    code: Code
    text: str
    replaces: tuple[Code, ...] = ()  # the codes of findings that are only its symptoms
    voids_cost: bool = False  # whatever weights were fitted mean nothing
    explains_all: bool = True  # if not, the data may also be too few

    @property
    def finding(self) -> Finding:
        return Finding(self.code, self.text)


def and_list(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
