"""What a learner reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.findings import AGAINST_COST, WAIVED_BY_DESIGN, Finding, Severity
from irl_ros.core.watched import Watched

CLAIMS = ("policy", "plant", "cost")


class Status(str, Enum):
    """How far an estimate can be trusted."""

    WAITING = "waiting"
    UNINFORMATIVE = "uninformative"
    CONVERGING = "converging"
    CONVERGED = "converged"
    AMBIGUOUS = "ambiguous"
    INCONSISTENT = "inconsistent"

    def __str__(self) -> str:
        return self.value


_COST_VERDICTS = {
    Status.CONVERGED: "sound",
    Status.CONVERGING: "rough",
    Status.INCONSISTENT: "rejected",
}


@dataclass(frozen=True, repr=False)
class Estimate:
    """The cost Q(e) + w_nᵀσ_N(e, μ) + μᵀRμ, with the value function, policy and dynamics behind it.

    Arrays keep their shape from the first estimate on, and hold NaN for what is unknown.
    """

    status: Status
    reason: str
    warnings: tuple[str, ...]
    w_q: Array  # Q(e) = w_qᵀσ_Q(e)
    w_r: Array  # R = diag(w_r), the known entries included
    w_v: Array  # V(e) = w_vᵀσ_V(e)
    w_u: Array  # (features, inputs); μ = −w_uᵀσ_u(e)
    theta: Mapping[str, float]
    w_q_std: Array
    w_r_std: Array
    w_v_std: Array
    w_u_std: Array
    theta_std: Mapping[str, float]
    # The text of σ_Q, σ_V and σ_u, under "w_q", "w_v" and "w_u".
    features: Mapping[str, tuple[str, ...]]
    # The rate of each state, with the unknowns by name.
    equations: tuple[str, ...]
    # The features of Q, and the entries r1…rm of R, whose weights the data leave free.
    free: tuple[str, ...] = ()
    # How far the optimal gain for this cost is from the observed gain, relative. Linear models.
    gain_error: float = float("nan")
    # What is left of the Bellman and stationarity equations, as a share of the control cost.
    bellman_residual: float = float("nan")
    # The times at which the agent's dynamics or policy changed.
    changes: tuple[float, ...] = ()
    # The time of the newest sample.
    time: float = float("nan")
    # How many samples came ("received"), and how many were left out for each cause.
    samples: Mapping[str, int] = field(default_factory=dict)
    # The status is `converged`, the policy is sound, and no finding casts doubt on the cost.
    trusted: bool = False
    # The delay, lag and filter in seconds with their standard errors, and whatever else was found.
    loop: Mapping[str, Any] | None = None
    # For each state, the share of its variance that the learned loop gives from the reference.
    replay: Array = field(default_factory=lambda: np.zeros(0))
    # Other readings of the same gain, each with "reading", "w_q" and "w_r".
    alternatives: tuple[Mapping[str, Any], ...] = ()
    # When inconsistent: "w_q", "w_r" and "regret" of the valid cost that comes nearest.
    nearest: Mapping[str, Any] | None = None
    # For a quadratic cost: "A", "B", "Q", "R", "K" and "period", and "N" if it has cross terms.
    linear: Mapping[str, Any] | None = None
    # The weights of reward.control_features, whose text is under "w_n" in ``features``.
    w_n: Array = field(default_factory=lambda: np.zeros(0))
    w_n_std: Array = field(default_factory=lambda: np.zeros(0))
    # The records behind ``warnings``, each with its code.
    findings: tuple[Finding, ...] = ()
    # Under "policy", "plant" and "cost": "sound", "rough", "rejected" or "unknown".
    verdicts: Mapping[str, str] = field(default_factory=lambda: dict.fromkeys(CLAIMS, "unknown"))
    # The groups that share nothing, each with "states", "inputs", "status" and "trusted".
    axes: tuple[Mapping[str, Any], ...] = ()
    # Each stretch between changes, oldest first, with its times and its cost.
    segments: tuple[Mapping[str, Any], ...] = ()
    # For an MPC with constraints or a preview: its horizon, its bounds and how often each was met.
    mpc: Mapping[str, Any] | None = None
    # For an arm: its law and gains, and the payload, rotors and friction that its URDF lacks.
    arm: Mapping[str, Any] | None = None
    # The rest are no keys of a result.
    # How to read the rest: "discrete_dynamics", "pose", "increments", "discount" and "horizon".
    design: Mapping[str, Any] = field(default_factory=dict, metadata={"internal": True})
    # (1 + n, m): u_d is its transpose times [1; x_d], wherever the reference has been.
    feedforward: Array | None = field(default=None, metadata={"internal": True})
    # The model behind the cost, with the replay's curves and the misfits that the report shows.
    model: ClosedLoop | None = field(default=None, metadata={"internal": True})
    # The policy to test new samples against, if it is not that of the model.
    watched: Watched | None = field(default=None, metadata={"internal": True})
    config: Config | None = field(default=None, metadata={"internal": True})
    # What stands in for the model once it has been saved. Empty if an earlier release saved it.
    stored_loop: Mapping[str, Any] | None = field(default=None, metadata={"internal": True})

    def with_findings(self, findings: tuple[Finding, ...]) -> "Estimate":
        """Return the estimate with these findings, and their texts as its warnings."""
        return replace(self, findings=findings, warnings=tuple(item.text for item in findings))

    def judged(self) -> "Estimate":
        """Return the estimate with the cost's verdict, and ``trusted`` for it and for each axis.

        One that is converged and not trusted gets its first doubt as its reason.
        """
        waived = WAIVED_BY_DESIGN if self.design.get("has_model") else ()
        findings = [replace(f, is_waived=True) if f.code in waived else f for f in self.findings]
        doubts = [item for item in findings if item.severity is Severity.DOUBT]
        cost, reason = _COST_VERDICTS.get(self.status, "unknown"), self.reason
        if cost == "sound" and any(item.code in AGAINST_COST for item in doubts):
            cost = "rough"
        # A plant that is rejected is among the doubts, unless there is a design.
        trusted = cost == self.verdicts["policy"] == "sound" and not doubts
        if self.status is Status.CONVERGED and not trusted:
            why = doubts[0].text if doubts else "The gain is still rough. Record larger moves."
            reason = f"Do not trust this cost yet. {why}"
        is_clear = all(item.is_local for item in doubts)
        axes = [{**axis, "trusted": axis["trusted"] and is_clear} for axis in self.axes]
        if trusted or len(axes) == 1:
            axes = [{**axis, "status": self.status, "trusted": trusted} for axis in axes]
        return replace(
            self.with_findings(tuple(findings)),
            verdicts={**self.verdicts, "cost": cost},
            trusted=trusted,
            axes=tuple(axes),
            reason=reason,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values, with None for what is unknown."""
        names = (item.name for item in fields(self) if not item.metadata.get("internal"))
        return {name: plain(getattr(self, name)) for name in names}

    def save(self, path: str | PathLike[str]) -> None:
        """Write what ``irl fit --json`` prints. ``irl_ros.load`` opens it."""
        _api("results").save(self, path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the result and its evidence as one HTML page."""
        _api("results").report(self, path)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Return a matplotlib figure of the replay over the log, and write it to any PNG path.

        An estimate that was saved or pickled has no samples, and shows its step response.
        """
        return _api("results").plot(self, path)

    def retune(
        self,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        plant: "Estimate | str | PathLike[str] | None" = None,
    ) -> Any:
        """Return the gain ``K`` for other weights, or for the plant of another result.

        ``q`` and ``r`` take the place of ``w_q`` and ``w_r``. The answer's ``stable``, ``poles``
        and ``margins`` allow for the loop's delay, lag and filters, and it has a ``plot``.
        """
        return _api("retuning").retune(self, q, r, plant)

    def predict(self, source: Any) -> Any:
        """Return the ``replay`` and the ``policy_fit`` on another log, given as to ``fit``."""
        return _api("prediction").predict(self, source)

    def __repr__(self) -> str:
        def short(weights: Array) -> str:
            shown = [f"{weight:.4g}" for weight in weights[:4]] + ["…"] * (len(weights) > 4)
            return f"[{', '.join(shown)}]"

        cost = f"w_q={short(self.w_q)}, w_r={short(self.w_r)}"
        return f"<Estimate: {self.status}, {'not ' * (not self.trusted)}trusted, {cost}>"

    def _repr_html_(self) -> str | None:
        return _api("results").as_html(self) if self.config else None

    def __getstate__(self) -> dict[str, Any]:
        """A model has compiled formulas and megabytes of samples, so a pickle stores it instead."""
        stored = _api("loops").stored_loop(self)
        return vars(self) | {"model": None, "watched": None, "stored_loop": stored}


def _api(module: str) -> Any:
    """The core knows no file and no plot, so the methods that do are only looked up from here."""
    return import_module(f"irl_ros.api.{module}")


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it."""
    if isinstance(value, Status):
        return value.value
    if isinstance(value, Finding):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else None
    return value
