"""What three real rigs give, with their designers' models and with none.

Usage: python -m benchmarks.recordings FOLDER, laid out as docs/benchmarks.md says.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from benchmarks.harness import heading, row
from irl_ros import Learner
from irl_ros.config import load_config, parse_config, shipped_path
from irl_ros.logs import read_samples


@dataclass(frozen=True)
class Rig:
    files: list
    parameters: dict  # the signals and R
    design: dict  # the designers' model
    q: np.ndarray  # the designers' cost

    def learner(self, with_model):
        model = {"design": self.design} if with_model else {}
        config = parse_config(self.parameters | model)
        learner = Learner.from_config(config)
        for samples in read_samples(self.files, config, join=len(self.files) > 1):
            learner.feed(samples)
        return learner


def link(folder, stage):
    path = folder / "flexible_link" / "lqr_full_10deg.mat"
    design = loadmat(path, variable_names=[f"{name}{stage}" for name in "ABQ"])
    a, b, q = (design[f"{name}{stage}"].astype(float) for name in "ABQ")
    # The second stage's names mislead.
    names = {1: ("stage1_X1_meas", "stage1_X1_ref"), 2: ("stage2_X2_sim", "stage2_X2_meas")}
    state, reference = ([f"{name}[{k}]" for k in range(4)] for name in names[stage])
    signals = {"state": state, "reference": reference, "control": [f"data_Im{stage}[1]"]}
    return Rig([path], {"signals": signals, "reward.r": [10.0]}, {"a": a, "b": b}, np.diag(q))


def acrobot(folder):
    parameters = load_config(shipped_path("acrobot")).to_parameters()
    model = {key: parameters.pop(f"design.{key}") for key in ("a", "b", "form")}
    q = np.array([0.68, 0.99, 0.42, 0.72])
    return Rig([folder / "acrobot" / "trajectory.csv"], parameters, model, q)


def pendulum(folder):
    files = [folder / "pendulum" / f"data_{name}.csv" for name in ("measured", "desired")]
    parameters = {
        "signals.state": ["{data_measured/position} + pi", "data_measured/velocity"],
        "signals.control": ["data_desired/torque"],
        "policy.when": "5.12 < t < 7.47",
    }
    design = {"a": [0, 1, 19.62, -2.0725], "b": [0, 2.702]}
    return Rig(files, parameters, design, np.array([10.0, 1]))


RIGS = {
    "Link, stage 1": lambda folder: link(folder, 1),
    "Link, stage 2": lambda folder: link(folder, 2),
    "Acrobot": acrobot,
    "Pendulum": pendulum,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    heading(
        "Rig",
        "Designers' Q",
        "Model",
        "Q",
        "Status",
        "`trusted`",
        "Policy, plant, cost",
        "Replay of x1",
    )
    for name, make in RIGS.items():
        rig = make(folder)
        for with_model in (False, True):
            found = rig.learner(with_model).estimate()
            pairs = zip(found.w_q, found.w_q_std, strict=True)
            row(
                name,
                ", ".join(f"{value:g}" for value in rig.q),
                "Designers'" if with_model else "None",
                ", ".join(
                    f"{value * (abs(value) > 1e-6 * std):.4g} ± {std:.2g}" for value, std in pairs
                ),
                f"`{found.status}`",
                found.trusted,
                ", ".join(found.verdicts.values()),
                f"{found.replay[0]:.2f}",
            )


if __name__ == "__main__":
    main()
