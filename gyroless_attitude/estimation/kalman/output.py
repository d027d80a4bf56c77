"""From the filter's state to a row of estimates."""

import math

from ...arrays import Floats
from ...compiled import inline, kernel
from ...estimates import (
    ANGULAR_ACCELERATION,
    ATTITUDE_COVARIANCE,
    FORCE,
    FORCE_BIAS,
    FORCE_VARIANCE,
    KALMAN_COLUMNS,
    MAG_BIAS,
    MOTION_COLUMNS,
    QUATERNION,
    RATE_COVARIANCE,
    RESIDUALS,
    THETA_BIAS,
)
from ...estimates import RATE as RATE_COLUMN
from ...geometry.quaternions import inverse, load_quaternion, multiply, rotate, store_continuous
from ...geometry.vectors import add, add_scaled, basis, cross, dot, load, store, subtract, transform
from .noise import drift_share
from .state import ATTITUDE, BIAS, HARD_IRON, MAGNET, MAGNETIC, RATE, State

_UNKNOWN_ANGLE = math.pi**2 / 3  # rad², the variance of an angle that could be anything


@kernel
def refresh_quality(k: State) -> None:
    """Work out the columns that change once per window, and how much to smooth the rate."""
    quality, to_world = k.quality, load_quaternion(k.quaternion_world_enu, 0)
    # `unmodelled` is what the filter cannot know of: the stamps' timing, the mounting, and the local field.
    smear = rotate(load_quaternion(k.quaternion, 0), load(k.x, RATE))
    for axis in range(3):
        along = rotate(inverse(to_world), basis(axis))
        spread = transform(k.P[ATTITUDE:], along)
        unmodelled = add_scaled(
            (along[0] * k.tilt_floor**2, along[1] * k.tilt_floor**2, along[2] * k.heading_floor**2),
            smear,
            dot(smear, along) * k.timing**2,
        )
        store(quality, ATTITUDE_COVARIANCE + 3 * axis, rotate(to_world, add(spread, unmodelled)))
        store(quality, RATE_COVARIANCE + 3 * axis, load(k.P[RATE + axis], RATE))
    if k.mag_scale == 0.0:
        quality[ATTITUDE_COVARIANCE + 8] += _UNKNOWN_ANGLE

    # Vibration that the array does not share is not rotation, but it shakes the integrated rate all the same.
    # The low-pass weighs that shake against its own lag, and does nothing where the noise is white.
    excess = max(k.accel_level * (1.0 - 2.0 * drift_share(k)), 0.0)
    for axis in range(3):
        gain = k.noise_gain[3 + axis, 3 + axis]
        shake, theta_noise = gain * excess * k.window / 2.0, gain * k.roughness + 1e-9
        signal = max(k.theta_power[axis] - gain * k.accel_level / k.window, 0.25)
        k.smoothing_time[axis] = min(k.smoothing * math.sqrt(shake / math.sqrt(signal * theta_noise)), 0.03)
        lag = k.smoothing_time[axis] + k.timing
        quality[RATE_COVARIANCE + 4 * axis] += signal * lag * lag + 0.25 * shake

    quality[FORCE_VARIANCE] = k.roughness * k.noise_gain[0, 0] + k.P[BIAS, BIAS] * k.noise_gain[0, 0] + 1e-8
    for row in range(6):
        total = 0.0
        for state in range(BIAS, MAGNETIC):
            total += k.solved[row, state] * k.x[state]
        quality[FORCE_BIAS + row if row < 3 else THETA_BIAS + row - 3] = total
    store(quality, MAG_BIAS, add(load(k.x, HARD_IRON), load(k.x, MAGNET)))
    quality[RESIDUALS], quality[RESIDUALS + 1] = math.sqrt(k.misfits[0]), math.sqrt(k.misfits[1])


@inline
def smooth_rate(k: State, dt: float) -> None:
    """Pass the rate through its low-pass."""
    for axis in range(3):
        gain = (dt + 1e-12) / (dt + 1e-12 + 0.5 * k.smoothing_time[axis])
        k.smooth_rate[0, axis] += gain * (k.x[RATE + axis] - k.smooth_rate[0, axis])
        k.smooth_rate[1, axis] += gain * (k.smooth_rate[0, axis] - k.smooth_rate[1, axis])


@inline
def write_row(k: State, row: Floats) -> None:
    attitude = multiply(load_quaternion(k.quaternion_world_enu, 0), load_quaternion(k.quaternion, 0))
    store_continuous(row, QUATERNION, attitude, k.last_output)
    rate, theta, centre = load(k.x, RATE), load(k.theta, 0), load(k.centre, 0)
    store(row, RATE_COLUMN, load(k.smooth_rate[1], 0))
    store(row, ANGULAR_ACCELERATION, theta)
    store(row, FORCE, subtract(load(k.force, 0), add(cross(theta, centre), cross(rate, cross(rate, centre)))))
    for column in range(MOTION_COLUMNS, KALMAN_COLUMNS):
        row[column] = k.quality[column]
