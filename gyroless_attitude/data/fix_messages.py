"""The velocity or position in a message that states its own covariance.

A reader takes a message's status and doubles. It returns the reading (3,), its flag, and its spread (6,): the variances
xx, yy and zz, then the covariances xy, xz and yz.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from ..base.arrays import Floats
from ..geometry.frames import R_world_enu
from . import cdr
from .messages import UNAVAILABLE, USABLE

Reading = tuple[Any, int, Any]

NO_READING, NO_SPREAD = (math.nan,) * 3, (math.nan,) * 3 + (0.0,) * 3
_SPREAD = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])  # its rows and columns in a covariance matrix
_FIX = 0  # the least status of a NavSatFix that has one; -1 is none, and -2 is unknown
_HIGHEST = 1e8  # m; a receiver in any orbit is lower
_UNMEASURED = 1e6  # (m/s)²; more says no more, and once turned would drown a small variance in rounding


class Origin:
    """Where the world's origin is on the Earth: as given, or else at the first fix.

    Attributes:
        place: its latitude and longitude in degrees, and its height in m, which is NaN until a fix has had one.
    """

    def __init__(self, place: Sequence[float] | None = None) -> None:
        self.place: tuple[float, float, float] | None = None
        if place is not None:
            self.to_enu(*place)

    def to_enu(self, latitude: float, longitude: float, height: float) -> Floats:
        """(3,) m from the origin."""
        if self.place is None:
            from ..geometry.geodetic import TangentPlane

            self.place, self._plane = (latitude, longitude, height), TangentPlane(latitude, longitude)
        elif math.isnan(self.place[2]) and not math.isnan(height):
            self.place = (*self.place[:2], height)
        return self._plane.to_enu(latitude, longitude, height)


def fix_reader(
    kind: str, message: cdr.MessageType, world_frame: str, origin: Origin | None = None
) -> Callable[[int, Floats], Reading]:
    """The reader of one topic. That of a `NavSatFix` measures from `origin`, or else from its own first fix."""
    if message is cdr.NAV_SAT_FIX:
        return _Receiver(world_frame, origin or Origin()).read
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
    """Turns `NavSatFix` into metres from the origin, along the axes of `world_frame`."""

    def __init__(self, world_frame: str, origin: Origin) -> None:
        # The frames only swap and negate axes. Indexing keeps a NaN height out of the others.
        self._axes, self._signs = np.abs(R_world_enu(world_frame)).argmax(axis=1), R_world_enu(world_frame).sum(axis=1)
        self._origin = origin

    def read(self, status: int, doubles: Floats) -> Reading:
        latitude, longitude, height = doubles[:3].tolist()
        # A driver leaves both at zero until it has a fix, whatever status it sends.
        if status < _FIX or latitude == longitude == 0.0:
            return NO_READING, UNAVAILABLE, NO_SPREAD
        if not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0) or abs(height) > _HIGHEST:
            return NO_READING, USABLE, NO_SPREAD
        axes, signs = self._axes, self._signs
        covariance = np.outer(signs, signs) * doubles[3:].reshape(3, 3)[axes][:, axes]
        return signs * self._origin.to_enu(latitude, longitude, height)[axes], USABLE, covariance[_SPREAD]
