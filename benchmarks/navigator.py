"""The fair peer: a textbook error-state Kalman filter for a multirotor with one IMU.

It has what `kalman` has (the field with its hard iron, the velocity, and rotor drag in a wind), and a gyroscope in
place of the array. Its noise is fixed, and it believes every sample.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from cases import Case
from runs import Attitudes, reading
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.geometry.frames import GRAVITY

CORRECTION_RATE = 20.0  # Hz
ALIGNING = 6.0  # s from which it takes its first attitude; no benchmark scores them
IRON_PER_SPREAD = 6.0  # hard iron, over the spread that it leaves in the field's strength in level flight
FIELD_NOISE = 0.03  # of the field's strength
VELOCITY_NOISE = np.array([0.3, 0.3, 1.0])  # m/s; a receiver's climb rate is the poorer
DRAG_NOISE = {False: 1.5, True: 10.0}  # m/s², without a receiver and with one, which is the better witness
FIRST_HEADING = 0.7  # rad, its standard deviation
DRAG = 0.3  # 1/s, right for the flights and the scenarios. Left to be learnt with no receiver, it can fall to zero
CLIMB_RATE = 10.0  # m/s; with no receiver, this keeps the vertical velocity from running away

# Each state's length, its standard deviation at the start, and its random walk in one second.
STATES = {
    "attitude": (3, 0.08, 0.003),  # rad, a turn about the world's axes
    "velocity": (3, 5.0, 0.15),  # m/s
    "gyro_bias": (3, 0.02, 1e-4),  # rad/s
    "accel_bias": (3, 0.15, 1e-3),  # m/s²
    "hard_iron": (3, 0.03, 1e-3),  # of the field's strength
    "field": (2, 0.3, 0.0),  # towards magnetic north, and up
    "wind": (2, 3.0, 0.1),  # m/s
}
_LENGTHS, _AT_START, _WALKS = np.array(list(STATES.values())).T
_ENDS = np.cumsum(_LENGTHS).astype(int)
ATTITUDE, VELOCITY, GYRO_BIAS, ACCEL_BIAS, HARD_IRON, FIELD, WIND = map(slice, [0, *_ENDS], _ENDS)
SIZE, UP = _ENDS[-1], np.array([0.0, 0.0, 1.0])


def skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


class Navigator:
    """`R` turns the body into east-north-up. `x` holds every other state."""

    def __init__(self, R: Floats, field_enu: Floats, declination: float, hard_iron: float) -> None:
        self.R, self.x = R, np.zeros(SIZE)
        self.P = np.diag(np.repeat(_AT_START, _LENGTHS.astype(int)) ** 2)
        self.P[2, 2], self.P[HARD_IRON, HARD_IRON] = FIRST_HEADING**2, hard_iron**2 * np.eye(3)
        self.Q = np.diag(np.repeat(_WALKS, _LENGTHS.astype(int)) ** 2)
        self.field_axes = np.array([[math.sin(declination), 0], [math.cos(declination), 0], [0, 1]])
        self.x[FIELD] = math.hypot(*field_enu[:2]), field_enu[2]

    def propagate(self, turns: Floats, forces: Floats, dt: float) -> Floats:
        """Over n steps of the gyroscope's turns and the specific forces (n, 3). Return each attitude (n, 3, 3)."""
        attitudes = Rotation.from_rotvec(turns - self.x[GYRO_BIAS] * dt).as_matrix()
        for k, step in enumerate(attitudes):
            attitudes[k] = self.R = self.R @ step
        gained = np.einsum("nij,nj->i", attitudes, forces - self.x[ACCEL_BIAS]) * dt
        self.x[VELOCITY] += gained - GRAVITY * UP * dt * len(turns)
        F = np.eye(SIZE)
        F[ATTITUDE, GYRO_BIAS] = F[VELOCITY, ACCEL_BIAS] = -attitudes.sum(axis=0) * dt
        F[VELOCITY, ATTITUDE] = -skew(gained)
        self.P = F @ self.P @ F.T + self.Q * dt * len(turns)
        return attitudes

    def see_field(self, field: Floats, R: Floats) -> tuple[Floats, Floats, Floats]:
        """m = Rᵀh + b, at the attitude R of its own sample. Each measurement gives its residual, H and noise."""
        H, world = np.zeros((3, SIZE)), self.field_axes @ self.x[FIELD]
        H[:, ATTITUDE], H[:, FIELD], H[:, HARD_IRON] = R.T @ skew(world), R.T @ self.field_axes, np.eye(3)
        return field - R.T @ world - self.x[HARD_IRON], H, np.full(3, FIELD_NOISE)

    def see_velocity(self, velocity: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """NaN in `velocity` leaves that axis out."""
        axes = np.isfinite(velocity)
        return (velocity - self.x[VELOCITY])[axes], np.eye(SIZE)[VELOCITY][axes], noise[axes]

    def feel_drag(self, force: Floats, R: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        """f = −d Rᵀ(v − w) + b across the rotors, for the mean force and attitude of a stretch."""
        H, drag = np.zeros((2, SIZE)), -DRAG * R.T[:2]
        air = self.x[VELOCITY] - np.append(self.x[WIND], 0.0)
        H[:, ATTITUDE], H[:, VELOCITY], H[:, WIND] = drag @ skew(air), drag, -drag[:, :2]
        H[:, ACCEL_BIAS] = np.eye(3)[:2]
        return force[:2] - drag @ air - self.x[ACCEL_BIAS][:2], H, np.full(2, noise)

    def correct(self, measurements: list[tuple[Floats, Floats, Floats]]) -> None:
        residual, H, noise = map(np.concatenate, zip(*measurements, strict=True))
        K = np.linalg.solve(H @ self.P @ H.T + np.diag(noise**2), H @ self.P).T
        keep = np.eye(SIZE) - K @ H
        self.P = keep @ self.P @ keep.T + K * noise**2 @ K.T
        change = K @ residual
        self.x += change
        self.R = Rotation.from_rotvec(change[ATTITUDE]).as_matrix() @ self.R


def aligned(
    turns: Floats, pushes: Floats, field: Floats, velocity: Floats, dt: float, declination: float
) -> tuple[Floats, Floats]:
    """The first attitude (3, 3) and the field in the world (3,), from the first samples, each (n, 3).

    The gyroscope carries them all into the first body frame. `pushes` are the specific forces times `dt`.
    """
    carried = np.array(list(itertools.accumulate(Rotation.from_rotvec(turns).as_matrix(), np.matmul)))
    gained = np.cumsum(np.einsum("nij,nj->ni", carried, pushes), axis=0)
    expected = velocity + GRAVITY * UP * dt * np.arange(len(turns))[:, None]
    if (fixes := np.isfinite(velocity[:, 0])).any():
        R = Rotation.align_vectors(*(x[fixes] - x[fixes].mean(axis=0) for x in (expected, gained)))[0]
    else:
        R = Rotation.align_vectors([UP], [gained[-1]])[0]
    if np.isnan(field).all():
        return R.as_matrix(), np.zeros(3)
    world = R.apply(np.nanmean(np.einsum("nij,nj->ni", carried, field), axis=0))
    to_north = Rotation.from_rotvec((math.atan2(world[0], world[1]) - declination) * UP)
    return (to_north * R).as_matrix(), to_north.apply(world)


def navigate(case: Case) -> Attitudes:
    """On a case's gyroscope, its aids and `case.imu.accel`. A missing rate repeats the last one."""
    dt, force, rate = 1 / case.imu.hertz, case.imu.accel, reading(case, "gyro")
    rate = rate[np.maximum.accumulate(np.where(np.isfinite(rate[:, 0]), np.arange(len(rate)), 0))]
    turns = np.vstack([np.zeros(3), (rate[1:] + rate[:-1]) * dt / 2])
    field, velocity = reading(case, "mag"), reading(case, "velocity")
    has_field, has_velocity = np.isfinite(field[:, 0]), np.isfinite(velocity[:, 0])

    # It is told how much iron to expect by how much the field's strength varies over the whole case.
    hard_iron = STATES["hard_iron"][1]
    if has_field.any():
        strength = np.linalg.norm(field[has_field], axis=1)
        field = field / np.median(strength)
        hard_iron = max(hard_iron, IRON_PER_SPREAD * strength.std() / strength.mean())
    early, declination = slice(round(ALIGNING / dt)), case.config.declination
    start = aligned(turns[early], force[early] * dt, field[early], velocity[early], dt, declination)
    navigator = Navigator(*start, declination, hard_iron)

    # A stretch ends on each fix, so that none is used late.
    stride, first_fix = max(round(case.imu.hertz / CORRECTION_RATE), 1), int(has_velocity.argmax())
    ends = np.union1d(np.arange(first_fix % stride, len(rate), stride), [*np.flatnonzero(has_velocity), len(rate) - 1])
    attitudes, drag_noise = np.empty((len(rate), 3, 3)), DRAG_NOISE[case.config.use_velocity]
    for rows in map(slice, [0, *(ends + 1)], ends + 1):
        attitudes[rows] = navigator.propagate(turns[rows], force[rows], dt)
        seen = [navigator.feel_drag(force[rows].mean(axis=0), attitudes[rows].mean(axis=0), drag_noise)]
        seen += [navigator.see_field(field[k], attitudes[k]) for k in rows.start + np.flatnonzero(has_field[rows])[-1:]]
        if has_velocity[rows.stop - 1]:
            seen.append(navigator.see_velocity(velocity[rows.stop - 1], VELOCITY_NOISE))
        elif not case.config.use_velocity:
            seen.append(navigator.see_velocity(np.array([np.nan, np.nan, 0.0]), np.full(3, CLIMB_RATE)))
        navigator.correct(seen)
    return Attitudes(case, Rotation.from_matrix(attitudes).as_quat())
