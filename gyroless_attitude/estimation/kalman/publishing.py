"""From the filter's state to a row of estimates."""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...data import estimates as column
from ...sensing import channels
from .memory import Memory
from .model import translation
from .noise import fade, rate_noise
from .readout import FORCE, THETA
from .state import ATTITUDE, BIAS, FIELD_DELAY, HARD_IRON, INERTIAL, POSITION, RATE, VELOCITY, world_from_body
from .tuning import Tuning
from .tuples import (
    Quaternion,
    add,
    add_scaled,
    basis,
    cross,
    dot,
    exp,
    inverse,
    load,
    load_quaternion,
    multiply,
    rotate,
    scale,
    store,
    store_continuous,
    store_quaternion,
    subtract,
)

_UNKNOWN_ANGLE = math.pi**2 / 3  # rad², the variance of an angle that could be anything
_NO_DELAY_ODDS = 10.0  # before any sample, that the magnetometer has no delay
_TIMING = 0.002  # s of doubt in the stamps
_FLOORS = (0.003, 0.003, 0.01)  # rad of doubt in the mounting, and in the local field's direction


@kernel
def no_delay_pull(delay: float, variance: float, p: Tuning) -> float:
    """The probability that the magnetometer's delay is exactly zero (Savage-Dickey), over the delay's variance.

    Many magnetometers have no delay to speak of, and in a steady spin any delay looks like a heading. So the output
    is averaged with the estimate that a delay of zero would give.
    """
    variance = max(variance, 1e-14)
    odds = (
        _NO_DELAY_ODDS
        * p.favours_no_delay
        * p.field_delay_size
        / math.sqrt(variance)
        * math.exp(-0.5 * delay**2 / variance)
    )
    return odds / (1.0 + odds) / variance


@kernel
def _store_covariance(row: Floats, start: int, P: Floats, first: int, to_world: Quaternion) -> None:
    for axis in range(3):
        along = rotate(inverse(to_world), basis(axis))
        spread = dot(load(P[first], first), along), dot(load(P[first + 1], first), along)
        store(row, start + 3 * axis, rotate(to_world, (spread[0], spread[1], dot(load(P[first + 2], first), along))))


@inline
def _choose_lag(k: Memory) -> None:
    """The low-pass that best trades the rate's white noise against its lag: (θ τ)² + r / 2τ is least."""
    out, w = k.published, k.window
    for axis in range(3):
        row = THETA + axis
        noise = k.geometry.noise_gain[row, row] * rate_noise(k.noise, w, row)
        theta = (w.rate[axis] / w.duration - out.last_rate[axis]) / w.duration
        out.theta_power[axis] += fade(w.duration, k.tuning.memory) * (theta**2 - out.theta_power[axis])
        out.last_rate[axis] = w.rate[axis] / w.duration
        lag = (noise / (2.0 * out.theta_power[axis] + 1e-9)) ** (1.0 / 3.0)  # about half of that power is noise
        out.lag[axis] = (
            max(min(lag, k.tuning.window) - 0.5 * w.period, 0.0) if k.watch.age > 1.0 and not k.tumble.doubt else 0.0
        )
        smear = out.theta_power[axis] * (_TIMING + out.lag[axis]) ** 2
        out.row[column.RATE_COVARIANCE + 4 * axis] += smear + noise / (2.0 * out.lag[axis] + w.period)


@kernel
def refresh_published(k: Memory, pull: float) -> None:
    """Work out the columns that change once in a window. The last window must not have been cleared yet."""
    e, out, w = k.estimate, k.published, k.window
    row, to_world = out.row, load_quaternion(out.world_from_enu, 0)
    delay, link = e.x[FIELD_DELAY], load(e.P[FIELD_DELAY], ATTITUDE)
    turned = multiply(exp(scale(link, -pull * delay)), load_quaternion(e.world_from_coast, 0))
    store_quaternion(out.world_from_coast, 0, multiply(to_world, turned))

    _store_covariance(row, column.ATTITUDE_COVARIANCE, e.P, ATTITUDE, to_world)
    _store_covariance(row, column.RATE_COVARIANCE, e.P, RATE, (0.0, 0.0, 0.0, 1.0))
    _store_covariance(row, column.POSITION_COVARIANCE, e.P, POSITION, to_world)
    _store_covariance(row, column.VELOCITY_COVARIANCE, e.P, VELOCITY, to_world)
    # What no sensor on board can check: the stamps' timing, the mounting, and the local field's direction.
    link, smear = rotate(to_world, link), rotate(multiply(to_world, world_from_body(e)), load(e.x, RATE))
    for axis in range(3):
        floor = _FLOORS[axis] ** 2
        floor += _UNKNOWN_ANGLE * (not k.has_heading and (axis == 2 or k.gravity == 0.0))
        start, along = column.ATTITUDE_COVARIANCE + 3 * axis, basis(axis)
        spread = add_scaled(add_scaled(load(row, start), along, floor), link, -0.9 * pull * dot(link, along))
        store(row, start, add_scaled(spread, smear, dot(smear, along) * _TIMING**2))

    if w.duration > 0.0:
        _choose_lag(k)
        noise = k.geometry.noise_gain[FORCE, FORCE] * (k.noise.level[FORCE] / w.period + e.P[BIAS, BIAS])
        row[column.FORCE_VARIANCE] = noise + 1e-8
    for index in range(6):
        total = 0.0
        for state in range(BIAS, INERTIAL):
            total += k.readout.J[index, state] * e.x[state]
        row[column.FORCE_BIAS + index if index < THETA else column.THETA_BIAS + index - THETA] = total
    store(row, column.MAG_BIAS, load(e.x, HARD_IRON))
    row[column.RESIDUALS] = math.sqrt(k.centripetal.mean_ratio)
    row[column.RESIDUALS + 1] = math.sqrt(k.aids[channels.FIELD].record.mean_ratio)


@kernel
def _write_pose(k: Memory, row: Floats) -> None:
    e, centre = k.estimate, load(k.geometry.centre, 0)
    attitude, to_world = world_from_body(e), load_quaternion(k.published.world_from_enu, 0)
    position, velocity = translation(e, k.window, k.gravity)
    position = subtract(position, rotate(attitude, centre))
    velocity = subtract(velocity, rotate(attitude, cross(load(e.x, RATE), centre)))
    store(row, column.POSITION, scale(rotate(to_world, position), 1.0 if e.P[POSITION, POSITION] else math.nan))
    store(row, column.VELOCITY, rotate(to_world, velocity))


@inline
def write_row(k: Memory, row: Floats) -> None:
    e, w, out, centre = k.estimate, k.window, k.published, load(k.geometry.centre, 0)
    attitude = multiply(load_quaternion(out.world_from_coast, 0), load_quaternion(e.coast_from_body, 0))
    store_continuous(out.row, column.QUATERNION, attitude, out.last_attitude)
    rate, theta = load(e.x, RATE), load(w.theta, 0)
    x, y, z = subtract(load(w.force, 0), add(cross(theta, centre), cross(rate, cross(rate, centre))))
    for axis, force in enumerate((x, y, z)):
        gain = w.period / (w.period + out.lag[axis]) if out.lag[axis] else 1.0
        out.row[column.RATE + axis] += gain * (e.x[RATE + axis] - out.row[column.RATE + axis])
        out.row[column.ANGULAR_ACCELERATION + axis] += gain * (
            w.theta[axis] - out.row[column.ANGULAR_ACCELERATION + axis]
        )
        out.row[column.FORCE + axis] += gain * (force - out.row[column.FORCE + axis])
    if len(row) > column.KALMAN_COLUMNS:
        _write_pose(k, out.row)
    for index in range(len(row)):
        row[index] = out.row[index]
