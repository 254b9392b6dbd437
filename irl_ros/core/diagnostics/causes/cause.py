"""What a suspect's test returns, and what the tests share."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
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


def least_squares(causes: Array, target: Array, rows: Mask | None = None) -> tuple[Array, Array]:
    """Fit ``target`` (N,) by ``causes`` (k, N) on those rows. Return the k weights and N errors."""
    kept = slice(None) if rows is None else rows
    scale = np.linalg.norm(causes[:, kept], axis=1) + 1e-100
    weights = np.linalg.lstsq(causes[:, kept].T / scale, target[kept], rcond=1e-8)[0] / scale
    return weights, target - weights @ causes


def with_constant(causes: Array) -> Array:
    return np.vstack([causes, np.ones(causes.shape[1])])


def and_list(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
