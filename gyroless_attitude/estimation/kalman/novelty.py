"""Holding the calibration still while the motion shows nothing new.

A Jacobian is taken at an estimate that jitters. In a motion that stays the same, that jitter passes for evidence on
states which the motion does not show, and they creep for as long as the run lasts. So the calibration takes only a
share β of each correction, as in a partial Schmidt update (update.py). With z the force, the rate and the field in the
body frame, and their mean and variance over the t seconds since the start, the leverage of the present is

    h = (1 + Σ (zᵢ − meanᵢ)² / varianceᵢ) / t,        β = min(τ h, 1)⁴

A new motion has β = 1. In one that goes on, β soon falls, so all the creep that is yet to come is small.
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...geometry.frames import GRAVITY
from ...geometry.vectors import Vector, store
from .state import (
    ANTENNA,
    BIAS,
    FIELD_DELAY,
    GYRO_DELAY,
    GYRO_MATRIX,
    INERTIAL,
    MATRIX,
    STATES,
    VELOCITY_DELAY,
    WIND,
    Estimate,
)
from .tuning import Tuning
from .window import Window, held_peak, mean_rate

_FINEST = 0.03  # of gravity, of `_UNIT_RATE` and of the field: a smaller change is jitter
_UNIT_RATE = 3.0  # rad/s
# The first and the end of each run of states. Of the biases, only the one that all sensors share looks like a tilt.
_CALIBRATION = (
    (BIAS, BIAS + 3),
    (MATRIX, INERTIAL),
    (FIELD_DELAY, WIND),
    (VELOCITY_DELAY, ANTENNA + 3),
    (GYRO_DELAY, GYRO_DELAY + 1),
    (GYRO_MATRIX, STATES),
)


class Novelty:
    time: float  # s, since the start or since something was last forgotten
    present: Floats = floats(9)  # z
    mean: Floats = floats(9)
    variance: Floats = floats(9)
    leverage: float  # 1/s, held at its peaks
    share: float = 1.0  # β


@kernel
def follow_novelty(
    novelty: Novelty, estimate: Estimate, window: Window, tuning: Tuning, force: Vector, field: Vector
) -> None:
    """`force` is the window's mean in m/s², and `field` the last sample as a share of its first strength."""
    z, T, distance = novelty.present, window.duration, 1.0
    store(z, 0, force / GRAVITY)
    store(z, 3, mean_rate(window) / _UNIT_RATE)
    store(z, 6, field)
    novelty.time += T
    for i in range(len(z)):
        apart = z[i] - novelty.mean[i]
        novelty.mean[i] += T / novelty.time * apart
        novelty.variance[i] += T / novelty.time * (apart * (z[i] - novelty.mean[i]) - novelty.variance[i])
        distance += apart**2 / (novelty.variance[i] + _FINEST**2)
    novelty.leverage = held_peak(novelty.leverage, distance / novelty.time, T, tuning.long_memory)
    share = min(tuning.learning_time * novelty.leverage, 1.0) ** 4
    if min(share, novelty.share) < 1.0:
        _hold(estimate, 1.0 - share)
    novelty.share = share


@inline
def _hold(estimate: Estimate, held: float) -> None:
    for first, end in _CALIBRATION:
        for state in range(first, end):
            estimate.held[state] = held
