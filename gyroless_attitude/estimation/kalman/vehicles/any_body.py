"""What holds of anything that is not in orbit: it neither speeds up nor turns for long.

    v − R (ω × c) = v_cruise + noise      with v_cruise a random walk. This makes gravity a reference for tilt.
    ω = 0 + noise                         This holds the turn that the field cannot see.
    ω − (u · ω) u = 0 + noise             The same for a body that is free to yaw, with u = Rᵀ up.

c is the array's centre, since it is the body's origin that keeps its speed. Each noise has a floor, and grows with the
movement of the last few seconds.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ....geometry.axes import max_each, times_each
from ....geometry.matrices import EYE, outer, skew, transpose
from ....geometry.quaternions import as_matrix, inverse
from ....geometry.vectors import ONES, UP, ZERO, Vector, cross, dot, load, norm, squared, unit
from ..state import (
    ATTITUDE,
    CRUISE,
    RATE,
    VELOCITY,
    Estimate,
    covariance,
    rate_variance,
    tilt_variance,
    variance,
    world_from_body,
)
from ..tuning import Tuning
from ..update import Rows, clear, set_block
from ..window import Window, fade, held_peak, mean_force, mean_rate

_TILT_DISCOUNT = 0.2  # of the acceleration's square that the tilt's doubt could explain, which is no evidence of a push
_RATE_DISCOUNT = 2.0  # likewise of the rate's variance, or an error in the rate would excuse itself
_HIDDEN_PUSH = 1.5  # m/s² of level acceleration, whose lengthening of the force a bias could hide
_FELT_TIME = 2.0  # s for which the acceleration that is felt may have added to the speed
_COAST_TIME = 15.0  # s in which drag and gravity take away a speed that has been gained
_MOST_UNFELT = 2.0  # times the movement that is felt, which is the most that counts
_JERK = 3.0  # standard deviations of the assumed rate, past which an axis is plainly turning
_JERK_WEIGHT = 10.0  # times the square of the rate past that, which is added to its noise
_VERTICAL_MEMORY = 1.0  # s, which evens out the rocking of a hover
_WANDER = 0.085  # of the doubt in the tilt's rate, by which the vertical seems to turn on a body that does not
_STEEP = 0.2  # rad from the vertical, within which a field shows little of a yaw


class Movement:
    """How the body has moved lately."""

    quick_sway: Vector  # m/s about the cruise, through one low-pass
    sway: Vector  # and through a second
    quick_push: Vector  # m/s², likewise
    push: Vector
    speed_level: float  # (m/s)² · s, held at its peaks
    cruise_level: float  # the same with its floor
    push_power: float  # (m/s²)², of the level part, held likewise
    unfelt: float  # rad², held likewise: the tilt that would explain the movement that the force does not show
    felt_speed: Vector  # m/s that the force's length has lately shown to be gained, and that may be lost unfelt
    travelled: float  # m, since the start
    quick_up: Vector  # the vertical in the body frame, through one low-pass
    up: Vector  # and through a second
    turn: Vector  # rad/s, low-passed
    slow_turn: Vector  # the same over longer, in the world frame
    assumed: float  # (rad/s)², the fading sum of what "no turn" has taken from the rate's variance
    turn_level: Floats = floats(3)  # (rad/s)² · s


@inline
def level_push_squared(movement: Movement) -> float:
    """In (m/s²)²."""
    return movement.quick_push.x**2 + movement.quick_push.y**2


@kernel
def measure_cruise(
    rows: Rows,
    movement: Movement,
    estimate: Estimate,
    window: Window,
    tuning: Tuning,
    centre: Vector,
    gravity: float,
    floor: float,
    is_unaided: bool,
) -> None:
    """`is_unaided` if neither fixes nor an aircraft's model tell a push from a tilt."""
    clear(rows)
    R = as_matrix(world_from_body(estimate))
    lever = R @ cross(estimate.rate, centre)
    rows.residual = estimate.cruise - (estimate.velocity - lever)
    set_block(rows.H, VELOCITY, EYE)
    set_block(rows.H, CRUISE, -EYE)
    set_block(rows.H, ATTITUDE, skew(lever))
    set_block(rows.H, RATE, R @ skew(centre))
    _follow_speed(movement, -rows.residual, estimate, window, tuning, gravity, is_unaided)
    movement.cruise_level = floor**2 + movement.speed_level * tuning.adapts_cruise
    rows.noise = movement.cruise_level / window.duration * ONES


@inline
def _follow_speed(
    movement: Movement,
    sway: Vector,
    estimate: Estimate,
    window: Window,
    tuning: Tuning,
    gravity: float,
    is_unaided: bool,
) -> None:
    T, gain = window.duration, fade(window.duration, tuning.short_memory)
    movement.quick_sway += gain * (sway - movement.quick_sway)
    movement.sway += gain * (movement.quick_sway - movement.sway)
    movement.quick_push += gain * (mean_force(window, estimate) - gravity * UP - movement.quick_push)
    movement.push += gain * (movement.quick_push - movement.push)
    movement.push_power = held_peak(movement.push_power, level_push_squared(movement), T, tuning.memory)
    pushed = max(squared(movement.push) - _TILT_DISCOUNT * gravity**2 * tilt_variance(estimate), 0.0)
    level = tuning.memory * (squared(movement.sway) + tuning.push_time**2 * pushed)

    # A real push lengthens the force. A wrong tilt does not, and so must not excuse itself.
    longer = squared(movement.quick_push + gravity * UP) - gravity**2
    sure = min(max(longer - _HIDDEN_PUSH**2, 0.0) / (squared(movement.quick_push) + _HIDDEN_PUSH**2), 1.0)
    movement.felt_speed += (sure * movement.quick_push - movement.felt_speed / _COAST_TIME) * T
    movement.travelled += max(norm(movement.quick_sway) - _HIDDEN_PUSH * tuning.short_memory / 2, 0.0) * T
    felt = abs(longer) + _HIDDEN_PUSH**2 + _MOST_UNFELT * squared(movement.felt_speed) / _FELT_TIME**2
    seen = level / (tuning.memory * _FELT_TIME**2) * is_unaided
    movement.unfelt = held_peak(movement.unfelt, max(seen - felt, 0.0) / gravity**2, T, tuning.long_memory)
    level /= max(seen / (_MOST_UNFELT * felt), 1.0)
    movement.speed_level = held_peak(movement.speed_level, level, T, tuning.long_memory)


@kernel
def measure_no_turn(
    rows: Rows,
    movement: Movement,
    estimate: Estimate,
    window: Window,
    tuning: Tuning,
    floors: Vector,
    lasting: Vector,
    spread: float,
    is_yaw_free: bool,
) -> None:
    """`floors` are the least noise about each axis, in rad/s · √s, and `lasting` adds the level of slow turns.

    A brisk turn about one axis suggests one about the others too, by the share `spread`.
    """
    clear(rows)
    T, R = window.duration, as_matrix(world_from_body(estimate))
    up = R.z * (1.0 * is_yaw_free)
    yaw = dot(up, mean_rate(window))
    rows.residual = yaw * up - mean_rate(window)
    set_block(rows.H, RATE, EYE - outer(up, up))
    set_block(rows.H, ATTITUDE, -(yaw * EYE + outer(up, mean_rate(window))) @ transpose(R) @ skew(UP))

    movement.turn += fade(T, tuning.memory) * (mean_rate(window) - movement.turn)
    turn, along, levels = movement.turn, unit(movement.turn), movement.turn_level
    brisk = squared(turn) - tuning.brisk_rate**2 - _RATE_DISCOUNT * dot(along, covariance(estimate, RATE) @ along)
    for axis in range(3):
        level = tuning.turn_time * max(
            turn[axis] ** 2 - _RATE_DISCOUNT * variance(estimate, RATE + axis), spread * brisk
        )
        levels[axis] = held_peak(levels[axis], level + lasting[axis], T, tuning.memory)
    rows.noise = (Vector(floors.x**2, floors.y**2, floors.z**2) + load(levels, 0) * (1.0 * tuning.adapts_turn)) / T

    # A jerk is over before the levels can rise. Such a rate is no error, and must not be pulled back.
    rows.noise += _JERK_WEIGHT * max_each(times_each(rows.residual, rows.residual) - _JERK**2 * rows.noise, ZERO)


@inline
def follow_yaw(movement: Movement, estimate: Estimate, window: Window, tuning: Tuning, field: Vector) -> Vector:
    """The level in (rad/s)² · s, about each axis, of a lasting turn about the vertical.

    Only its part across `field`, a unit vector in the world or zero, is measured. Pulling the rest to zero would tip
    the turn's axis, and the body with it. The estimate's own yaw counts only as far as the measured part bears it out.
    """
    R = world_from_body(estimate)
    movement.slow_turn += fade(window.duration, tuning.long_memory) * (R @ mean_rate(window) - movement.slow_turn)
    across = squared(field) * UP - field.z * field
    own, shown = movement.slow_turn.z, dot(movement.slow_turn, across) / (squared(across) + _STEEP**2)
    yaw, up = min(abs(own), abs(shown)) if own * shown > 0.0 else 0.0, inverse(R) @ UP
    unseen = field.z**2 * yaw  # the upward part of its part along the field
    return tuning.yaw_time * unseen**2 * times_each(up, up)


@inline
def follow_vertical(movement: Movement, estimate: Estimate, T: float, tuning: Tuning) -> float:
    """The level in (rad/s)² · s of a turn that the estimate makes, whether by its rate or by its corrections.

    A slow turn about the field can pass for drift, and so never raise the rate. But gravity still moves in the body.
    """
    gain = fade(T, _VERTICAL_MEMORY)
    movement.quick_up += gain * (inverse(world_from_body(estimate)) @ UP - movement.quick_up)
    movement.up += gain * (movement.quick_up - movement.up)
    tilt_rate = (movement.quick_up - movement.up) / _VERTICAL_MEMORY
    tilt_rate_variance = rate_variance(estimate) + tilt_variance(estimate) / _VERTICAL_MEMORY**2
    return tuning.hidden_turn_time * max(squared(tilt_rate) - _WANDER * tilt_rate_variance, 0.0)
