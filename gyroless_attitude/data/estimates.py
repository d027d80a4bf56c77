"""What the estimators return."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..base.arrays import Bools, Floats, Ints

# Columns of the table that the compiled estimators fill. The observer fills the first MOTION_COLUMNS.
QUATERNION, RATE, ANGULAR_ACCELERATION, FORCE, READY, RESETS, MOTION_COLUMNS = 0, 4, 7, 10, 13, 14, 15
ATTITUDE_COVARIANCE, RATE_COVARIANCE, FORCE_VARIANCE = 15, 24, 33
THETA_BIAS, FORCE_BIAS, MAG_BIAS, RESIDUALS, KALMAN_COLUMNS = 34, 37, 40, 43, 45
POSITION, VELOCITY, POSITION_COVARIANCE, VELOCITY_COVARIANCE, POSE_COLUMNS = 45, 48, 51, 60, 69  # with `use_position`


def _columns(first: int, shape: tuple[int, ...], description: str) -> Floats:
    """A property: the table from column `first` on, as (N, *shape). It is None if the table ends before that."""
    end = first + math.prod(shape)

    def view(estimates: Estimates) -> Floats | None:
        table = estimates._table
        if end > table.shape[-1]:
            return None
        if table.ndim == len(shape) == 1:
            return table[first:end]
        return table[..., first:end].reshape(table.shape[:-1] + shape)

    return cast("Floats", property(view, doc=description))


@dataclass(frozen=True, eq=False, init=False)
class Estimates:
    """A run of N estimates. Indexing with an integer gives one estimate, without the leading axis.

    Properties that only `kalman` supplies are None for `observer`, and those of the pose are None without
    `use_position`.
    """

    stamp_ns: Ints  # (N,) the time of the accelerometer sample
    valid: Bools  # (N,) False where `run` or `update` had nothing new and repeats the last estimate
    _table: Floats

    quaternion_xyzw = _columns(QUATERNION, (4,), "Body to world, with a continuous sign.")
    angular_velocity = _columns(RATE, (3,), "rad/s, body frame. Under vibration `kalman` low-passes it.")
    angular_acceleration = _columns(ANGULAR_ACCELERATION, (3,), "rad/s², body frame. Low-passed likewise.")
    specific_force = _columns(FORCE, (3,), "m/s² at the origin, body frame; +g upward at rest. Low-passed likewise.")

    attitude_covariance = _columns(ATTITUDE_COVARIANCE, (3, 3), "rad², of small turns about the world's axes.")
    angular_velocity_covariance = _columns(RATE_COVARIANCE, (3, 3), "(rad/s)², body frame.")
    specific_force_variance = _columns(FORCE_VARIANCE, (), "(m/s²)² on each axis.")
    angular_acceleration_bias = _columns(THETA_BIAS, (3,), "rad/s², body frame: what the sensors' errors add to θ.")
    specific_force_bias = _columns(FORCE_BIAS, (3,), "m/s², body frame: the bias common to all accelerometers.")
    magnetometer_bias = _columns(MAG_BIAS, (3,), "Body frame, as a share of the field's strength.")
    residuals = _columns(RESIDUALS, (2,), "RMS of the centripetal and the magnetic residual over its expected size.")

    position = _columns(POSITION, (3,), "m, of the body's origin in the world frame; NaN before the first fix.")
    velocity = _columns(VELOCITY, (3,), "m/s, of the body's origin in the world frame.")
    position_covariance = _columns(POSITION_COVARIANCE, (3, 3), "m², world frame.")
    velocity_covariance = _columns(VELOCITY_COVARIANCE, (3, 3), "(m/s)², world frame.")

    def __init__(self, stamp_ns: Ints, valid: Bools, _table: Floats) -> None:
        # A frozen dataclass's own takes three times as long, and a control loop makes one for each sample.
        members = self.__dict__
        members["stamp_ns"], members["valid"], members["_table"] = stamp_ns, valid, _table

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, index: int | slice | np.ndarray) -> Estimates:
        return Estimates(self.stamp_ns[index], self.valid[index], self._table[index])

    @staticmethod
    def concatenate(parts: Sequence[Estimates]) -> Estimates:
        """Join one or more runs in order."""
        return Estimates(
            np.concatenate([part.stamp_ns for part in parts]),
            np.concatenate([part.valid for part in parts]),
            np.concatenate([part._table for part in parts]),
        )

    @property
    def time(self) -> Floats:
        """(N,) s."""
        return self.stamp_ns // 10**9 + self.stamp_ns % 10**9 / 1e9

    @property
    def ready(self) -> Bools:
        """(N,) True while the estimate may be flown on. One that only repeats the last may not."""
        return self.valid & (self._table[..., READY] > 0.0)

    @property
    def resets(self) -> Ints:
        """(N,) how many steps the estimate has made that were no motion of the body."""
        return self._table[..., RESETS].astype(np.int64)[()]

    @property
    def attitude_stddev(self) -> Floats | None:
        """(N, 3) rad, about the world's axes."""
        return _stddev(self.attitude_covariance)

    @property
    def angular_velocity_stddev(self) -> Floats | None:
        """(N, 3) rad/s, body frame."""
        return _stddev(self.angular_velocity_covariance)


def _stddev(covariance: Floats | None) -> Floats | None:
    return None if covariance is None else np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))


def placeholder(columns: int) -> Floats:
    """The row (columns,) that stands before the first estimate: no rotation, and no confidence in that."""
    row = np.zeros(POSE_COLUMNS)
    row[QUATERNION + 3] = 1.0
    row[ATTITUDE_COVARIANCE : ATTITUDE_COVARIANCE + 9 : 4] = np.pi**2
    for first in (RATE_COVARIANCE, POSITION_COVARIANCE, VELOCITY_COVARIANCE):
        row[first : first + 9 : 4] = 1e4
    row[FORCE_VARIANCE], row[POSITION : POSITION + 3] = 1e4, np.nan
    return row[:columns]
