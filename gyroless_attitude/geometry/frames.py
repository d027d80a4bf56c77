"""World frames. The estimators work in east-north-up and convert at their edges."""

import math

import numpy as np
from transforms3d.quaternions import mat2quat

from ..arrays import Floats
from ..config import Config

GRAVITY = 9.80665  # m/s²

_R_WORLD_ENU = {
    "enu": ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)),
    "ned": ((0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (0.0, 0.0, -1.0)),
    "nwu": ((0.0, 1.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 0.0, 1.0)),
}
_QUATERNION_WORLD_ENU_XYZW = {name: np.roll(mat2quat(np.array(R)), -1) for name, R in _R_WORLD_ENU.items()}


def R_world_enu(world_frame: str) -> Floats:
    """(3, 3) turns east-north-up vectors into those of `world_frame`."""
    return np.array(_R_WORLD_ENU[world_frame])


def quaternion_world_enu_xyzw(world_frame: str) -> Floats:
    """(4,) the same turn as `R_world_enu`."""
    return _QUATERNION_WORLD_ENU_XYZW[world_frame].copy()


def north_enu(config: Config) -> Floats:
    """(3,) the horizontal unit vector toward magnetic north: from `declination`, or else from `magnetic_field`."""
    if config.magnetic_field is not None and config.declination == 0.0:
        horizontal = R_world_enu(config.world_frame).T @ config.magnetic_field * [1.0, 1.0, 0.0]
        if horizontal.any():
            return horizontal / math.hypot(*horizontal)
    return np.array([math.sin(config.declination), math.cos(config.declination), 0.0])


def field_enu(config: Config) -> Floats | None:
    """(3,) the field's direction, or None if its dip is to be measured."""
    if config.magnetic_field is None:
        return None
    east, north, up = R_world_enu(config.world_frame).T @ config.magnetic_field
    return (north_enu(config) * math.hypot(east, north) + [0.0, 0.0, up]) / math.hypot(east, north, up)
