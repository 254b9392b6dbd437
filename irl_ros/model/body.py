"""A rigid body in space, in the frame of its heading: the world's, turned about z by the yaw ψ.

Its state is the position, roll φ, pitch θ and ψ, the velocity v in that frame, and the body's rates
(p, q, r). Nothing then depends on the place or the heading, and x, y and ψ are a ``Pose``.
"""

import numpy as np

from irl_ros.arrays import Array

ANGLES = ("roll", "pitch", "yaw")
# Which states those are, counted from 0.
ATTITUDE = (3, 4, 5)
# ψ', from the body's rates.
_TURN = "(x11*sin(x4) + x12*cos(x4))/cos(x5)"
# What the body's z axis adds to each axis of the heading's frame, beyond what it does when level.
_TILT = ("cos(x4)*sin(x5)", "sin(-x4)", "(cos(x4)*cos(x5) - 1)")
_SPIN = ("x11*x12", "x10*x12", "x10*x11")
# The states that each equation has. A body that is alike left and right, and front and back, ties
# its motion ahead only to its pitch, and its motion to the left only to its roll.
_FELT = {7: (7, 11), 8: (8, 10), 9: (9,), 10: (4, 8, 10), 11: (5, 7, 11), 12: (12,)}


def euler_angles(quaternion: Array) -> Array:
    """Return roll, pitch and yaw (3, N) of x, y, z and w (4, N), whatever their sign and length.

    They are about the fixed axes x, y and z, and NaN for a quaternion that was left at zero.
    """
    x, y, z, w = quaternion
    with np.errstate(all="ignore"):
        norm = x * x + y * y + z * z + w * w
        angles = (
            np.arctan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
            np.arcsin(np.clip(2 * (w * y - x * z) / norm, -1, 1)),
            np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
        )
        return np.where((norm > 0) & np.isfinite(norm), angles, np.nan)


def body_state(logged: Array) -> Array:
    """Return the state (12, N) from a position, a quaternion and a twist in the body's frame."""
    position, quaternion, (ahead, left, up), rates = np.split(logged, [3, 7, 10])
    roll, pitch, yaw = euler_angles(quaternion)
    left, up = np.cos(roll) * left - np.sin(roll) * up, np.sin(roll) * left + np.cos(roll) * up
    ahead, up = (
        np.cos(pitch) * ahead + np.sin(pitch) * up,
        np.cos(pitch) * up - np.sin(pitch) * ahead,
    )
    return np.vstack([position, roll, pitch, yaw, ahead, left, up, rates])


def body_equations(inputs: int) -> list[str]:
    """Return a body's equations: its kinematics, and unknown forces and torques.

    Those are linear in the state and the inputs, but that the force along the body's z axis tilts
    with it, and that a spin about two axes turns it about the third.
    """
    commands = range(1, inputs + 1)

    def linear(row: int) -> str:
        terms = [f"a{row}_{k}*x{k}" for k in _FELT[row]] + [f"b{row}_{k}*u{k}" for k in commands]
        return " + ".join([*terms, f"c{row}"])

    lift = " + ".join(["lift", *(f"b9_{k}*u{k}" for k in commands)])
    turning = (f" + x8*{_TURN}", f" - x7*{_TURN}", "")
    return [
        *("x7", "x8", "x9"),
        f"x10 + sin(x5)*{_TURN}",
        "x11*cos(x4) - x12*sin(x4)",
        _TURN,
        *(f"{linear(7 + k)} + ({lift})*{_TILT[k]}{turning[k]}" for k in range(3)),
        *(f"{linear(10 + k)} + spin{k + 1}*{_SPIN[k]}" for k in range(3)),
    ]
