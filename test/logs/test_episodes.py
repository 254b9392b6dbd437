"""Short episodes in one log: marked by a signal, or stacked along an axis."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import expm, solve_continuous_are
from servo import A, B, Q, assert_right, fit, floats, write_bag
from small_run import Read

import irl_ros
from irl_ros.errors import InputError
from irl_ros.logs.formats.arrays import matrices

EPISODES, STEPS, PERIOD = 30, 40, 0.02
GAIN = B.T @ solve_continuous_are(A, B, np.diag(Q), np.eye(1))
SIGNALS = {"state": ["x[0]", "x[1]"], "control": ["u[0]"], "period": PERIOD}
NUMBER, STEP = np.divmod(np.arange(EPISODES * STEPS), STEPS)


def rollouts():
    """States (episodes, steps + 1, 2) and commands (episodes, steps, 1)."""
    step = expm(np.block([[A, B], [np.zeros((1, 3))]]) * PERIOD)[:2]
    random = np.random.default_rng(0)
    states, commands = [random.normal(size=(EPISODES, 2))], []
    for _ in range(STEPS):
        commands.append(-states[-1] @ GAIN.T + 0.05 * random.normal(size=(EPISODES, 1)))
        states.append(np.hstack([states[-1], commands[-1]]) @ step.T)
    return np.stack(states, axis=1), np.stack(commands, axis=1)


X, U = rollouts()
FLAT = {"x": np.concatenate(X[:, :-1]), "u": np.concatenate(U)}


def starts(read):
    firsts = np.cumsum([0, *(len(block.time) for block in read.blocks[:-1])])
    return firsts[[block.starts_episode for block in read.blocks]].tolist()


@pytest.mark.parametrize("batch", [100, 120, 20_000])
@pytest.mark.parametrize(
    "mark",
    [STEP == STEPS - 1, 2.0 * (STEP == STEPS - 1), NUMBER, NUMBER % 2, 7 - NUMBER],
    ids=["flag", "sum of flags", "number", "toggle", "falling"],
)
def test_a_flag_or_a_number_marks_the_episodes(tmp_path, monkeypatch, mark, batch):
    monkeypatch.setattr(matrices, "BATCH", batch)
    np.savez(path := tmp_path / "a.npz", **FLAT, mark=mark)
    assert starts(Read(path, **SIGNALS, episode="mark")) == list(range(0, len(STEP), STEPS))


@pytest.mark.parametrize("episode", ["{fell} + {timeout}", "first"])
def test_marked_episodes_give_the_cost(tmp_path, episode):
    last, odd = STEP == STEPS - 1, NUMBER % 2 == 1
    np.savez(tmp_path / "a.npz", **FLAT, fell=last & odd, timeout=last & ~odd, first=STEP == 0)
    assert_right(fit(tmp_path / "a.npz", signals=SIGNALS | {"episode": episode}))


def test_a_topic_marks_the_episodes_too(tmp_path):
    pytest.importorskip("rosbags")
    types = {"/s": ("a/msg/S", "float64[3] data"), "/episode": ("a/msg/E", "float64 data")}
    rows = enumerate(np.hstack(list(FLAT.values())))
    events = [(1 + k * PERIOD, "/s", floats(*row)) for k, row in rows]
    events += [(0.999 + n * STEPS * PERIOD, "/episode", floats(n)) for n in range(EPISODES)]
    signals = {"state": ["/s/data[0]", "/s/data[1]"], "control": ["/s/data[2]"]}
    read = Read(write_bag(tmp_path / "a.mcap", types, events), **signals, episode="/episode/data")
    assert starts(read) == list(range(0, len(STEP), STEPS))


def save(path, arrays):
    if path.suffix == ".h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("time", [None, STEP[:STEPS], (NUMBER * STEPS + STEP).reshape(-1, STEPS)])
@pytest.mark.parametrize("x", [X, X[:, :-1]], ids=["last state", "no last state"])
@pytest.mark.parametrize("steps_first", [False, True])
def test_stacked_episodes_follow_each_other(tmp_path, monkeypatch, suffix, time, x, steps_first):
    if suffix == ".h5":  # whose large arrays stay in the file
        monkeypatch.setattr(pytest.importorskip("irl_ros.logs.formats.arrays.hdf5"), "SMALL", 100)
    arrays = {"x": x, "u": U} | ({} if time is None else {"t": time * PERIOD})
    if steps_first:
        arrays = {name: a.swapaxes(0, 1) if a.ndim > 1 else a for name, a in arrays.items()}
    path = save(tmp_path / f"a{suffix}", arrays | {"gain": GAIN, "returns": np.ones(EPISODES)})
    read = Read(path, **SIGNALS | {"period": PERIOD if time is None else None})
    read.assert_is(np.column_stack([STEP * PERIOD, *FLAT.values()]))


def test_stacked_episodes_give_the_cost(tmp_path):
    result = fit(save(tmp_path / "a.npz", {"x": X, "u": U}), signals=SIGNALS)
    assert_right(result)
    assert result["samples"]["episodes"] == EPISODES


@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize("shape", [(2, 2), (10, 2)], ids=["covariance", "plan"])
def test_a_matrix_for_each_step_is_no_stack_of_episodes(tmp_path, shape, inputs):
    x, u = X[0, :-1], U[0]
    arrays = {"x": x, "u": np.tile(u, inputs), "extra": x[:, None] + np.ones(shape)}
    arrays["t"] = STEP[:STEPS] * PERIOD
    read = Read(path := save(tmp_path / "a.npz", arrays), **SIGNALS)
    read.assert_is(np.column_stack([STEP[:STEPS] * PERIOD, x, u]))
    with pytest.raises(InputError, match="no signal"):
        Read(path, **SIGNALS | {"control": ["extra[0]"]})


@pytest.mark.statistical
def test_a_policys_own_noise_in_an_exact_simulator_does_not_bias_the_gain():
    """The state's answer to that noise is rough, but it is no noise of a sensor."""
    a, b, gain = np.array([[1, 0.05], [0, 0.975]]), np.array([0, 0.05]), np.array([2.7, 2.2])
    random, commands = np.random.default_rng(0), []
    states = [random.uniform(-1, 1, (120, 2))]
    for _ in range(STEPS):
        commands.append(-states[-1] @ gain + 0.3 * random.standard_normal(120))
        states.append(states[-1] @ a.T + np.outer(commands[-1], b))
    x, u = np.concatenate(np.stack(states[:-1], axis=1)), np.stack(commands, axis=1).ravel()
    signals = SIGNALS | {"control": ["u"], "episode": "n"}
    estimate = irl_ros.fit(
        {"x": x, "u": u, "n": np.arange(len(u)) // STEPS},
        {"signals": signals, "dynamics.discrete": True},
    )
    # With no noise on the state, plain least squares is the best estimate there is.
    assert estimate.w_u.ravel() == pytest.approx(-np.linalg.lstsq(x, u, rcond=None)[0], abs=0.01)
    assert estimate.trusted, estimate.reason
