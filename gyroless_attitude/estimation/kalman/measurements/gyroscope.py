"""A gyroscope's reading y, in its own axes, with bias b, scale and misalignment S, and a delay τ:

    ω_g = y − b − S y + τ ẏ            δω_g = −δb − δS y + δτ ẏ

Each axis that can be trusted has two uses. It steers: the attitude turns by ω_g in place of the array's ω, sample by
sample, so the array's noise stays out of it. And it measures ω, from which the array's errors are learnt:

    δφ̇ = R (M δω_g + (I − M) δω)       M projects onto the axes that steer
    mean of ω_g − ω = δω − δω_g        over a window

One gyroscope is in use, and has the states. Any others stand by. recovery/gyroscope_checks.py decides what is trusted.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....data import estimates as column
from ....geometry.axes import over_each, times_each, variances
from ....geometry.matrices import EYE, NOUGHT, Matrix, diagonal, load_matrix, store_matrix, transpose
from ....geometry.quaternions import as_matrix, exp
from ....geometry.vectors import ONES, ZERO, Vector, dot, load, squared, store
from ..noise import Noise, rate_noise
from ..readout import THETA, Geometry, Readout
from ..state import (
    ATTITUDE,
    BIAS,
    GYRO_BIAS,
    GYRO_DELAY,
    GYRO_MATRIX,
    INERTIAL,
    RATE,
    STATES,
    Estimate,
    covariance,
    variance,
)
from ..update import Rows, clear, set_block, set_column, transform_states
from ..window import Window, fade, mid_attitude

LONGEST_STEP = 0.03  # s between samples; across more, the array knows the turn better
BIAS_SIZE, MATRIX_SIZE, DELAY_SIZE = 0.025, 0.01, 0.003  # rad/s, a share, and s: a MEMS part as it comes
BIAS_WALK, FASTEST_WALK = 1e-3, 0.07  # rad/s/√s: the least, and the most that is learnt
_ANGLE_WALK = 0.001  # rad/√s, the least
_NONLINEARITY = 0.002  # √s: noise as a share of the rate
_SHAKE_SHARE = 0.1  # of the samples' scatter that makes the attitude walk; the rest is vibration, which averages out
_NOISE_SAMPLES = 100.0  # over which a sample's noise is averaged


class Gyroscope:
    """One gyroscope's samples. Vectors are in its own axes, and a mask has 1.0 or 0.0 for each of them."""

    body_from_sensor: Matrix
    sensor_from_body: Matrix

    # The last sample.
    reading: Vector  # y
    rate: Vector  # ω_g, but for the delay
    slope: Vector  # rad/s², ẏ through a low-pass
    usable: Vector  # mask
    age: float  # s, when it was taken in
    since: float  # s since then
    period: float  # s from the sample before it
    count: int
    noise: Vector  # (rad/s)², the variance of one sample
    rate_covariance: Matrix  # of ω_g, in the body frame
    coasted: Vector  # rad, body frame: what the array has turned since

    # Sums over the window's samples.
    duration: float  # s
    span: Vector  # s of that, in which each axis was usable
    gap: Vector  # rad, of ω_g − ω
    turn: Vector  # rad, of y
    change: Vector  # rad/s, of ẏ
    steered: Vector  # s of `span` in which it steered


@inline
def projector(gyroscope: Gyroscope, mask: Vector) -> Matrix:
    """M, in the body frame."""
    return gyroscope.body_from_sensor @ diagonal(mask) @ gyroscope.sensor_from_body


@inline
def empty_sums(gyroscope: Gyroscope) -> None:
    gyroscope.span = gyroscope.gap = gyroscope.turn = gyroscope.change = gyroscope.steered = ZERO
    gyroscope.duration = 0.0


@inline
def coast(gyroscope: Gyroscope, estimate: Estimate, window: Window, dt: float) -> None:
    """Follow the array through one frame."""
    gyroscope.since += dt
    gyroscope.coasted += (estimate.rate - (window.theta - window.theta_step / 2) * dt / 2) * dt


@inline
def take_sample(
    gyroscope: Gyroscope, y: Vector, age: float, usable: Vector, steers: Vector, estimate: Estimate, is_in_use: bool
) -> None:
    """Add a sample to the window's sums, and turn the attitude by what it saw and the array did not."""
    own, array_rate = 1.0 * is_in_use, gyroscope.sensor_from_body @ estimate.rate
    best = array_rate + times_each(usable, y - array_rate)  # a clipped axis must not leak into the others through S
    rate = y - own * (estimate.gyro_bias + estimate.gyro_matrix @ best)
    h, lead, last_lead = gyroscope.since, age + own * estimate.gyro_delay, gyroscope.age + own * estimate.gyro_delay
    period, step, both = (
        max(h - age + gyroscope.age, h / 4),
        y - gyroscope.reading,
        times_each(usable, gyroscope.usable),
    )
    if gyroscope.count and h < LONGEST_STEP:
        # The trapezoid between the two samples, with each end carried forward to its frame.
        slope = times_each(both, gyroscope.slope + fade(period, abs(lead) + period) * (step / period - gyroscope.slope))
        turn = (rate + gyroscope.rate) / 2 * (h - age + gyroscope.age) + lead * rate - last_lead * gyroscope.rate
        turn += (lead**2 * slope - last_lead**2 * gyroscope.slope) / 2
        gap, steers = times_each(both, turn - gyroscope.sensor_from_body @ gyroscope.coasted), times_each(both, steers)
        estimate.coast_from_body = estimate.coast_from_body @ exp(gyroscope.body_from_sensor @ times_each(steers, gap))
        bend = step - gyroscope.slope * period
        gain = 1.0 / min(gyroscope.count, _NOISE_SAMPLES)
        gyroscope.noise += gain * times_each(both, times_each(bend, bend) / 3 - gyroscope.noise)
    else:  # it only measures
        h, both, slope, step, steers = min(h, LONGEST_STEP) / 4, usable, ZERO, ZERO, ZERO
        gap = times_each(both, rate - array_rate) * h
    gyroscope.span, gyroscope.steered = gyroscope.span + both * h, gyroscope.steered + steers * h
    gyroscope.gap, gyroscope.turn = gyroscope.gap + gap, gyroscope.turn + best * h
    gyroscope.change, gyroscope.duration = gyroscope.change + times_each(both, step), gyroscope.duration + h
    gyroscope.reading, gyroscope.rate, gyroscope.slope, gyroscope.usable = y, rate, slope, usable
    gyroscope.age, gyroscope.period, gyroscope.count = age, period, gyroscope.count + 1
    gyroscope.since, gyroscope.coasted = 0.0, ZERO


@kernel
def _set_errors(H: Floats, G: Matrix, y: Vector, slope: Vector) -> None:
    """Set the columns of G δω_g."""
    set_block(H, GYRO_BIAS, -G)
    for axis in range(3):
        for row in range(3):
            store(H[row], GYRO_MATRIX + 3 * axis, -G[row][axis] * y)
    set_column(H, GYRO_DELAY, G @ slope)


@inline
def mean_reading(gyroscope: Gyroscope) -> Vector:
    return gyroscope.turn / (gyroscope.duration + 1e-30)


@kernel
def carry_errors(
    gyroscope: Gyroscope, walk: float, estimate: Estimate, window: Window, rows: Rows, tape: Floats
) -> None:
    """Add to the attitude's error what the gyroscope has steered into it, and let the bias walk."""
    R = as_matrix(estimate.world_from_coast @ mid_attitude(window, estimate)) @ gyroscope.body_from_sensor
    y, T = mean_reading(gyroscope), window.duration
    clear(rows)
    _set_errors(rows.H, R @ diagonal(gyroscope.steered), y, over_each(gyroscope.change, gyroscope.span))
    transform_states(estimate, rows, ATTITUDE, tape)
    added = R @ diagonal(times_each(noise_density(gyroscope), gyroscope.steered)) @ transpose(R)
    store_matrix(estimate.P, ATTITUDE, ATTITUDE, covariance(estimate, ATTITUDE) + added)
    store_matrix(estimate.P, GYRO_BIAS, GYRO_BIAS, covariance(estimate, GYRO_BIAS) + walk**2 * T * EYE)


@inline
def noise_density(gyroscope: Gyroscope) -> Vector:
    """Of the gyroscope's noise, in rad²/s."""
    floor = _ANGLE_WALK**2 + _NONLINEARITY**2 * squared(mean_reading(gyroscope))
    return floor * ONES + _SHAKE_SHARE * gyroscope.period * gyroscope.noise


@inline
def array_noise(gyroscope: Gyroscope, window: Window, geometry: Geometry, noise: Noise) -> Vector:
    """The variance in (rad/s)² of the mean of ω_g − ω, from the array's noise."""
    G, T = load_matrix(geometry.noise_gain, THETA, THETA), window.duration
    rising = rate_noise(noise, window) + load(noise.drift, THETA) * T**2 / 3
    of_array = variances(gyroscope.sensor_from_body, diagonal(times_each(variances(EYE, G), rising)))
    return over_each(of_array, gyroscope.span)


@kernel
def measure_rate(rows: Rows, gyroscope: Gyroscope, window: Window, readout: Readout, moved: Vector) -> None:
    """The residual and H. `moved` is what has been added to the rate since the samples were taken."""
    clear(rows)
    rows.residual = over_each(gyroscope.gap, gyroscope.span) - gyroscope.sensor_from_body @ moved
    for first in range(0, INERTIAL, 3):  # since the middle of the window, δω has drifted by −J_θ δx
        drift = window.duration / 2 * load_matrix(readout.J, THETA, first)
        set_block(rows.H, first, gyroscope.sensor_from_body @ (drift + (EYE if first == RATE else NOUGHT)))
    _set_errors(rows.H, -EYE, mean_reading(gyroscope), over_each(gyroscope.change, gyroscope.span))


@kernel
def publish_rate(gyroscope: Gyroscope, mask: Vector, estimate: Estimate, row: Floats) -> None:
    """Put ω_g, brought forward to now, in a row of estimates, for the axes of `mask`."""
    lead = gyroscope.age + gyroscope.since + estimate.gyro_delay
    rate, C = gyroscope.body_from_sensor @ (gyroscope.rate + lead * gyroscope.slope), gyroscope.rate_covariance
    if squared(mask) < 3.0:
        M, first = projector(gyroscope, mask), column.RATE_COVARIANCE
        of_array = Matrix(load(row, first), load(row, first + 3), load(row, first + 6))
        rate = M @ rate + (EYE - M) @ load(row, column.RATE)
        C = M @ C @ transpose(M) + (EYE - M) @ of_array @ transpose(EYE - M)
    store(row, column.RATE, rate)
    for axis in range(3):
        store(row, column.RATE_COVARIANCE + 3 * axis, C[axis])


@inline
def refresh_covariance(gyroscope: Gyroscope, estimate: Estimate) -> None:
    A, y, slope = gyroscope.body_from_sensor, mean_reading(gyroscope), over_each(gyroscope.change, gyroscope.span)
    of_scale = Vector(
        dot(y, covariance(estimate, GYRO_MATRIX) @ y),
        dot(y, covariance(estimate, GYRO_MATRIX + 3) @ y),
        dot(y, covariance(estimate, GYRO_MATRIX + 6) @ y),
    )
    of_timing = (variance(estimate, GYRO_DELAY) + (gyroscope.period / 2) ** 2) * times_each(slope, slope)
    C = covariance(estimate, GYRO_BIAS) + diagonal(gyroscope.noise + of_scale + of_timing)
    gyroscope.rate_covariance = A @ C @ transpose(A)


@kernel
def record_rate(gyroscope: Gyroscope, mask: Vector, estimate: Estimate, tape: Floats) -> None:
    """In the rows of P that were just put on the tape, let the published rate's error stand for δω."""
    M, first = projector(gyroscope, mask), int(tape[0, 0]) + 1 - BIAS + RATE
    for state in range(STATES):
        of_rate, of_bias = (
            load(estimate.P[state], RATE),
            gyroscope.body_from_sensor @ load(estimate.P[state], GYRO_BIAS),
        )
        tape[first, state], tape[first + 1, state], tape[first + 2, state] = of_rate - M @ (of_rate + of_bias)
