"""From the filter's state to a row of estimates."""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import copy_of
from ...data import estimates as column
from ...geometry.axes import max_each, variances
from ...geometry.matrices import EYE, Matrix, diagonal, outer, transpose
from ...geometry.quaternions import as_matrix, exp, inverse, nearest_sign, store_quaternion
from ...geometry.vectors import ONES, UP, ZERO, Vector, cross, load, norm, squared, store
from ...sensing.channels import FIELD
from .filter_struct import FIXED_WING, Filter, fix_speed_variance, has_fixes, knows_heading, start_variance
from .model import translation
from .noise import rate_noise
from .readout import FORCE, THETA
from .recovery.symptoms import TILTED
from .state import (
    ATTITUDE,
    BIAS,
    FIELD_DELAY,
    HARD_IRON,
    HEADING,
    INERTIAL,
    POSITION,
    RATE,
    SKEW,
    UNKNOWN_ANGLE,
    VELOCITY,
    Estimate,
    covariance,
    variance,
    world_from_body,
)
from .tuning import Tuning
from .update import inverse_root
from .window import fade, mean_rate

PULL_SURENESS = 0.9  # of the variance that knowing the delay would remove, which is removed
_NO_DELAY_ODDS = 10.0  # before any sample, that the magnetometer has no delay
_FLYABLE = 0.35  # rad: the largest deviation of the tilt, or in orbit of the attitude, that can be flown on
_STEP_ANGLE, _STEP_LENGTH = 0.03, 1.0  # rad and m: larger steps would kick a controller
# What no sensor on board can check.
_TIMING = 0.002  # s of doubt in the stamps
_FLOORS = Vector(0.003**2, 0.003**2, 0.01**2)  # rad² of doubt in the mounting, and in the local field's direction
_UNSEEN_TILT = 0.4  # of the acceleration that fixes show, which may pass for a tilt while the heading is unknown
_UNFELT_TILT = 0.5  # of an acceleration that the force's length does not show, which may be a tilt
_UNAIDED_WING = 2.0  # times the variance: the errors of an aeroplane's model last for seconds, and are taken as white
_IRON_EVIDENCE = 0.25  # of what the filter has learnt of hard iron, which is taken to be real
_BLEND_TIME, _LARGEST_BLEND = 0.2, 0.3  # s over which the output goes over to a rival, if they are within so many rad
_UNFILTERED = 1.0  # s after a start, in which the noise is too little known to choose a low-pass by


@inline
def no_delay_pull(estimate: Estimate, tuning: Tuning) -> float:
    """The probability that the magnetometer's delay is exactly zero (Savage-Dickey), over the delay's variance.

    Many magnetometers have no delay to speak of, and in a steady spin any delay looks like a heading. So the output
    is averaged with the estimate that a delay of zero would give.
    """
    P = max(variance(estimate, FIELD_DELAY), 1e-14)
    density_ratio = tuning.field_delay_size / math.sqrt(P) * math.exp(-(estimate.field_delay**2) / P / 2)
    odds = _NO_DELAY_ODDS * tuning.favours_no_delay * density_ratio
    return odds / (1.0 + odds) / P


@kernel
def _store_covariance(row: Floats, start: int, R: Matrix, P: Matrix) -> None:
    turned = R @ P @ transpose(R)
    for axis in range(3):
        store(row, start + 3 * axis, turned[axis])


@kernel
def refresh_published(kalman: Filter, pull: float) -> None:
    """Work out the columns that change once in a window. The last window must not have been cleared yet."""
    estimate, published, window, row = kalman.estimate, kalman.published, kalman.window, kalman.published.row
    R, link = as_matrix(published.world_from_enu), load(estimate.P[FIELD_DELAY], ATTITUDE)
    published.blend, published.is_stale = published.blend * (1.0 - fade(window.duration, _BLEND_TIME)), False
    published.world_from_coast = published.world_from_enu @ (
        exp(published.blend - pull * estimate.field_delay * link) @ estimate.world_from_coast
    )

    expected = published.last_attitude @ exp(window.period * kalman.is_taken * estimate.rate)
    step = published.world_from_coast @ estimate.coast_from_body @ inverse(expected)
    row[column.RESETS] += abs(step.w) < math.cos(_STEP_ANGLE / 2) and published.has_row

    P = _attitude_covariance(kalman) - PULL_SURENESS * pull * outer(link, link)
    x, y, z = max_each(variances(EYE, P) / UNKNOWN_ANGLE, ONES)
    _store_covariance(row, column.ATTITUDE_COVARIANCE, R @ diagonal(Vector(x**-0.5, y**-0.5, z**-0.5)), P)
    is_lost = kalman.watch.lasted[TILTED] > 0.0 or kalman.centripetal.mean_ratio > kalman.tuning.gate
    is_known = P.x.x + P.y.y + P.z.z * (not kalman.gravity) < _FLYABLE**2
    published.is_ready = kalman.watch.is_aligned and is_known and not is_lost
    _store_covariance(row, column.RATE_COVARIANCE, EYE, covariance(estimate, RATE))
    _store_covariance(row, column.POSITION_COVARIANCE, R, covariance(estimate, POSITION))
    _store_covariance(row, column.VELOCITY_COVARIANCE, R, covariance(estimate, VELOCITY))

    if window.duration > 0.0:
        _choose_lag(kalman)
        noise = kalman.noise.level[FORCE] / window.period + variance(estimate, BIAS)
        row[column.FORCE_VARIANCE] = kalman.geometry.noise_gain[FORCE, FORCE] * noise + 1e-8
    for axis in range(3):
        force_bias = theta_bias = 0.0
        for state in range(BIAS, INERTIAL):
            force_bias += kalman.readout.J[FORCE + axis, state] * estimate.x[state]
            theta_bias += kalman.readout.J[THETA + axis, state] * estimate.x[state]
        row[column.FORCE_BIAS + axis], row[column.THETA_BIAS + axis] = force_bias, theta_bias
    store(row, column.MAG_BIAS, estimate.hard_iron)
    row[column.RESIDUALS] = math.sqrt(kalman.centripetal.mean_ratio)
    row[column.RESIDUALS + 1] = math.sqrt(kalman.aids[FIELD].outcome.mean_ratio)


@inline
def _attitude_covariance(kalman: Filter) -> Matrix:
    """The filter's own, with what its model leaves out."""
    estimate, blend = kalman.estimate, kalman.published.blend
    smear = _TIMING * (world_from_body(estimate) @ estimate.rate)
    widening = _UNAIDED_WING if kalman.vehicle == FIXED_WING and not has_fixes(kalman) else 1.0
    P = widening * covariance(estimate, ATTITUDE) + outer(blend, blend) + outer(smear, smear) + diagonal(_FLOORS)
    # Sensors that are askew from each other are askew from the body too.
    P += estimate.sizes[SKEW] * kalman.geometry.noise_gain[FORCE, FORCE] * EYE
    P += heading_variance_from_iron(estimate) * outer(UP, UP)
    if not kalman.gravity:
        return P + UNKNOWN_ANGLE * (not kalman.has_heading) * EYE
    P += _UNFELT_TILT**2 * kalman.movement.unfelt * EYE
    P += start_variance(kalman) * (EYE - outer(UP, UP))
    if not knows_heading(kalman):  # an acceleration that the fixes show cannot then be told from a tilt
        pushed = _UNSEEN_TILT**2 * fix_speed_variance(kalman) / kalman.gravity**2 * has_fixes(kalman)
        pushed *= 1 + kalman.has_heading  # one that is applied at a random heading is off by √2 times its size
        return P + diagonal(Vector(pushed, pushed, UNKNOWN_ANGLE))
    return P


@inline
def heading_variance_from_iron(estimate: Estimate) -> float:
    """What the heading's variance gains, in rad², if only a share k of the information on hard iron is real.

    The estimate's own jitter passes for turns that show the iron, so a body that only rocks grows too sure of its
    heading. With s the iron's first variance, its covariance P_h becomes Q = (k P_h⁻¹ + (1 − k) / s)⁻¹, and the gain is
    cᵀ (Q − P_h) c. Here c = P_h⁻¹ p, and p is the iron's covariance with the heading.
    """
    k, s, tiny = _IRON_EVIDENCE, estimate.sizes[HARD_IRON], 1e-12  # for a filter that has no field
    P_h, p = covariance(estimate, HARD_IRON), load(estimate.P[HEADING], HARD_IRON)
    wider = inverse_root(k * P_h + (1.0 - k) / (s + tiny) * P_h @ P_h, tiny * ONES) @ p
    own = inverse_root(P_h, tiny * ONES) @ p
    return squared(wider) - squared(own)


@inline
def _choose_lag(kalman: Filter) -> None:
    """The low-pass that best trades the rate's white noise against its lag: (θ τ)² + r / 2τ is least."""
    published, window, power = kalman.published, kalman.window, kalman.published.theta_power
    theta, published.last_rate = (mean_rate(window) - published.last_rate) / window.duration, mean_rate(window)
    is_filtered = kalman.watch.age > _UNFILTERED and not kalman.tumble.missed
    for axis in range(3):
        r = kalman.geometry.noise_gain[THETA + axis, THETA + axis] * rate_noise(kalman.noise, window)[axis]
        power[axis] += fade(window.duration, kalman.tuning.memory) * (theta[axis] ** 2 - power[axis])
        best = (r / (2 * power[axis] + 1e-9)) ** (1 / 3)  # about half of that power is noise
        lag = published.lag[axis] = max(min(best, kalman.tuning.window) - window.period / 2, 0.0) * is_filtered
        added = power[axis] * (_TIMING + lag) ** 2 + r / (2 * lag + window.period)
        published.row[column.RATE_COVARIANCE + 4 * axis] += added


def hand_over(kalman: Filter, rival: Filter) -> None:
    """Let a rival's output carry on from the filter's, without a step if they are close."""
    x, y, z, w = (
        exp(kalman.published.blend) @ world_from_body(kalman.estimate) @ inverse(world_from_body(rival.estimate))
    )
    turn = 2 * math.copysign(1.0, w) * Vector(x, y, z)
    rival.published, rival.published.is_stale = copy_of(kalman.published), True
    rival.published.blend = turn if norm(turn) < _LARGEST_BLEND else ZERO


@kernel
def _write_pose(kalman: Filter, row: Floats) -> None:
    """Of the body's origin."""
    estimate, centre, world_from_enu = kalman.estimate, kalman.geometry.centre, kalman.published.world_from_enu
    R, (position, velocity) = world_from_body(estimate), translation(estimate, kalman.window, kalman.gravity)
    is_known = 1.0 if variance(estimate, POSITION) else math.nan
    expected = load(row, column.POSITION) + load(row, column.VELOCITY) * kalman.window.period
    store(row, column.POSITION, world_from_enu @ (position - R @ centre) * is_known)
    row[column.RESETS] += norm(load(row, column.POSITION) - expected) > _STEP_LENGTH
    store(row, column.VELOCITY, world_from_enu @ (velocity - R @ cross(estimate.rate, centre)))


@inline
def _feels_every_turn(kalman: Filter) -> bool:
    """Vibration that clips takes away single samples, which the filter rides out. A gyroscope can stand in."""
    is_brief = kalman.is_clipping and kalman.watch.blind_time < kalman.tuning.window
    return not kalman.geometry.is_blind or is_brief or squared(kalman.gyroscopes.published) == 3.0


@inline
def write_row(kalman: Filter, target: Floats) -> None:
    estimate, window, published, row = kalman.estimate, kalman.window, kalman.published, kalman.published.row
    if published.is_stale:
        refresh_published(kalman, no_delay_pull(estimate, kalman.tuning))
    published.last_attitude = nearest_sign(
        published.world_from_coast @ estimate.coast_from_body, published.last_attitude
    )
    store_quaternion(row, column.QUATERNION, published.last_attitude)
    rate, theta, centre = estimate.rate, window.theta, kalman.geometry.centre
    force = window.force - cross(theta, centre) - cross(rate, cross(rate, centre))
    x, y, z = load(published.lag, 0)
    lag = diagonal(
        Vector(x / (x + window.period + 1e-30), y / (y + window.period + 1e-30), z / (z + window.period + 1e-30))
    )
    store(row, column.RATE, rate + lag @ (load(row, column.RATE) - rate))
    store(row, column.ANGULAR_ACCELERATION, theta + lag @ (load(row, column.ANGULAR_ACCELERATION) - theta))
    store(row, column.FORCE, force + lag @ (load(row, column.FORCE) - force))
    row[column.READY], published.has_row = published.is_ready and _feels_every_turn(kalman), True
    if len(target) > column.KALMAN_COLUMNS:
        _write_pose(kalman, row)
    for index in range(len(target)):
        target[index] = row[index]
