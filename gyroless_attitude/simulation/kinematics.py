"""From angles and velocities as curves to everything that a rigid body's sensors feel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..base.arrays import Floats
from .curves import Curve

X, Y, Z = range(3)

Turn = tuple[int, Curve]  # an axis, and the angle about it in rad
Path = tuple[list[Turn], list[Curve]]  # and the velocity's east, north and up in m/s, unless the body stays in place
Motion = Callable[[Curve], Path]


@dataclass(frozen=True)
class Kinematics:
    """The state of a body at N instants."""

    enu_from_body: Rotation  # its quaternions keep a continuous sign
    rate: Floats  # (N, 3) rad/s, body frame
    angular_acceleration: Floats  # (N, 3) rad/s², body frame
    force: Floats  # (N, 3) m/s², specific force at the origin, body frame
    velocity_enu: Floats  # (N, 3) m/s


def kinematics(
    turns: Sequence[Turn], velocity_enu: Sequence[Curve], velocity_body: Sequence[Curve], gravity: float
) -> Kinematics:
    """Apply `turns` in order, each about the body's own axis. The two velocities (x, y, z; or none) add.

    `gravity` is in m/s², and zero for a body that falls freely along with the world's frame.
    """
    count = len(turns[0][1].value)
    quaternion, rate, theta = np.zeros((4, count)), np.zeros((3, count)), np.zeros((3, count))
    quaternion[3] = 1
    for axis, angle in turns:
        i, j = (axis + 1) % 3, (axis + 2) % 3
        speed = angle.terms[1]
        cos_half, sin_half = np.cos(angle.value / 2), np.sin(angle.value / 2)
        _mix(quaternion, i, j, cos_half, sin_half)
        _mix(quaternion, axis, 3, cos_half, sin_half)
        cos, sin = 1 - 2 * sin_half**2, 2 * sin_half * cos_half
        _mix(rate, i, j, cos, sin)
        _mix(theta, i, j, cos, sin)
        rate[axis] += speed
        theta[axis] += angle.terms[2]
        theta[i] += rate[j] * speed
        theta[j] -= rate[i] * speed

    attitude = Rotation.from_quat(quaternion.T)
    velocity, acceleration = _value_and_slope(velocity_enu, count)
    shake, shake_slope = _value_and_slope(velocity_body, count)
    R_enu_body = attitude.as_matrix()
    force = np.einsum("nji,nj->ni", R_enu_body, acceleration + np.array([0, 0, gravity]))
    force += shake_slope + np.cross(rate.T, shake)
    velocity = velocity + np.einsum("nij,nj->ni", R_enu_body, shake)
    return Kinematics(attitude, rate.T.copy(), theta.T.copy(), force, velocity)


def _mix(rows: Floats, i: int, j: int, cos: Floats, sin: Floats) -> None:
    rows[i], rows[j] = cos * rows[i] + sin * rows[j], cos * rows[j] - sin * rows[i]


def _value_and_slope(components: Sequence[Curve], count: int) -> Floats:
    """(2, N, 3)."""
    if not components:
        return np.zeros((2, count, 3))
    return np.stack([np.array(curve.terms[:2]) for curve in components], axis=2)
