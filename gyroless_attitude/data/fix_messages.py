"""The velocity or position in a message that states its own covariance.

A reader takes a message's status and doubles. It returns the reading (3,), its flag, and its spread (6,): the variances
xx, yy and zz, then the covariances xy, xz and yz.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from ..base.arrays import Floats
from ..geometry.frames import R_world_enu
from ..geometry.geodetic import TangentPlane
from . import cdr
from .messages import UNAVAILABLE, USABLE

Reading = tuple[Any, int, Any]

NO_READING, NO_SPREAD = (math.nan,) * 3, (math.nan,) * 3 + (0.0,) * 3
_SPREAD = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])  # its rows and columns in a covariance matrix
_NO_FIX = -1  # a NavSatFix's status
_HIGHEST = 1e8  # m; a receiver in any orbit is lower
_UNMEASURED = 1e6  # (m/s)²; more says no more, and once turned would drown a small variance in rounding


def fix_reader(kind: str, message: cdr.MessageType, world_frame: str) -> Callable[[int, Floats], Reading]:
    """The reader of one topic. That of a `NavSatFix` remembers its origin."""
    if message is cdr.NAV_SAT_FIX:
        return _Receiver(world_frame).read
    return _twist if message is not cdr.ODOMETRY else _odometry_twist if kind == "velocity" else _odometry_position


def _linear_part(doubles: Floats, first: int) -> Floats:
    """(3, 3) the corner of the 6 x 6 covariance of a pose or twist that starts at `first`."""
    return doubles[first : first + 18].reshape(3, 6)[:, :3]


def _twist(_: int, doubles: Floats) -> Reading:
    return doubles[:3], USABLE, _linear_part(doubles, 6)[_SPREAD]


def _odometry_position(_: int, doubles: Floats) -> Reading:
    return doubles[:3], USABLE, _linear_part(doubles, 7)[_SPREAD]


def _odometry_twist(_: int, doubles: Floats) -> Reading:
    """The twist is in the child frame, which the message's own pose turns into the world."""
    x, y, z, w = doubles[3:7].tolist()
    if not 0.1 < math.hypot(x, y, z, w) < 10.0:
        return NO_READING, USABLE, NO_SPREAD
    R_world_child, covariance = quat2mat((w, x, y, z)), _linear_part(doubles, 49)
    with np.errstate(all="ignore"):  # rubbish is screened out later
        shrink = np.sqrt(np.minimum(_UNMEASURED / np.abs(covariance.diagonal()), 1.0))
        bounded = shrink[:, None] * covariance * shrink
        np.fill_diagonal(bounded, np.minimum(covariance.diagonal(), _UNMEASURED))
        spread = (R_world_child @ bounded @ R_world_child.T)[_SPREAD]
        return R_world_child @ doubles[43:46], USABLE, spread if covariance[0, 0] > 0.0 else NO_SPREAD


class _Receiver:
    """Turns `NavSatFix` into metres from the first fix, along the axes of `world_frame`."""

    def __init__(self, world_frame: str) -> None:
        # The frames only swap and negate axes. Indexing keeps a NaN height out of the others.
        self._axes, self._signs = np.abs(R_world_enu(world_frame)).argmax(axis=1), R_world_enu(world_frame).sum(axis=1)
        self._plane: TangentPlane | None = None

    def read(self, status: int, doubles: Floats) -> Reading:
        latitude, longitude, height = doubles[:3].tolist()
        # A driver leaves both at zero until it has a fix, whatever status it sends.
        if status == _NO_FIX or latitude == longitude == 0.0:
            return NO_READING, UNAVAILABLE, NO_SPREAD
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0) or abs(height) > _HIGHEST:
            return NO_READING, USABLE, NO_SPREAD
        self._plane = self._plane or TangentPlane(latitude, longitude)
        axes, signs = self._axes, self._signs
        covariance = np.outer(signs, signs) * doubles[3:].reshape(3, 3)[axes][:, axes]
        return signs * self._plane.to_enu(latitude, longitude, height)[axes], USABLE, covariance[_SPREAD]
