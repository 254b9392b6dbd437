"""What a user would write for the paper's agent: simulate the loop, and fit it to the log."""

import numpy as np
from scipy import linalg, optimize, signal

R = 10.0


def output_error_fit(log):
    """Return Q's diagonal. The unknowns are the learner's: θ, Q and u_d, and also x(0)."""

    def residuals(values):
        theta, q, feedforward, start = np.split(values, [3, 5, 7])
        a, b = np.array([[0, 1], theta[:2]]), np.array([[0], theta[2:]])
        gain = b.T @ linalg.solve_continuous_are(a, b, np.diag(np.exp(q)), [[R]]) / R
        forward = gain + feedforward
        loop = (
            a - b @ gain,
            b @ forward,
            np.vstack([np.eye(2), -gain]),
            [[0, 0], [0, 0], *forward],
        )
        outputs = signal.lsim(loop, log.reference, log.time, start)[1]
        return (outputs - np.hstack([log.state, log.control])).ravel()

    guess = [-1, -1, 0.5, np.log(2), np.log(2), 0, 0, *log.state[0]]
    return np.exp(optimize.least_squares(residuals, guess).x[3:5])
