"""Which assumptions hold of each kind of vehicle, and how firmly."""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.vectors import ONES, ZERO, Vector, unit
from ....sensing.channels import FIELD
from ..aid import IN_USE
from ..filter_struct import ANY, FIXED_WING, MULTIROTOR, SPACECRAFT, Filter, apply, has_fixes
from ..recovery.ledger import charge
from ..state import MOMENTUM, rate_variance, variance
from ..window import fade
from .any_body import follow_vertical, follow_yaw, measure_cruise, measure_no_turn
from .fixed_wing import measure_level, measure_nose
from .multirotor import measure_drag, sense_rotors
from .spacecraft import measure_momentum

_FREE_SPEED = 12.0  # m/s · √s about the cruise, at which it hardly holds


@kernel
def _assumed(kalman: Filter, floors: Vector, weight: float, tape: Floats) -> None:
    """Apply the assumption in `rows`. How firm it is at best, its `floors`, is a choice and so costs nothing."""
    cost, tuning = apply(kalman, kalman.assumption, tape), kalman.tuning
    for axis in range(3):
        cost -= math.log(floors[axis] ** 2 / tuning.window) if kalman.rows.noise[axis] > 0.0 else 0.0
    charge(kalman.ledger, weight * cost, 0.0, kalman.window.duration / tuning.window)


@inline
def assume(kalman: Filter, tape: Floats) -> None:
    estimate, window, tuning, rows = kalman.estimate, kalman.window, kalman.tuning, kalman.rows
    movement, age, has_field = kalman.movement, kalman.watch.age, kalman.aids[FIELD].status == IN_USE
    if kalman.vehicle == SPACECRAFT:
        is_known = age > tuning.long_memory and kalman.has_heading and rate_variance(estimate) < tuning.brisk_rate**2
        if (is_known or variance(estimate, MOMENTUM) > 0.0) and not kalman.given.has_receiver:  # fixes use its states
            measure_momentum(rows, movement, estimate, window, tuning)
            _assumed(kalman, tuning.momentum_floor * ONES, tuning.prior_weight, tape)
        return
    if kalman.vehicle == MULTIROTOR:
        sense_rotors(kalman.rotors, window, tuning)
        measure_drag(rows, kalman.rotors, estimate, window, kalman.readout, tuning)
        _assumed(kalman, tuning.drag_floor * ONES, 1.0, tape)
    if kalman.vehicle == FIXED_WING:
        slip = tuning.slip if has_field else tuning.lone_slip
        measure_nose(rows, estimate, window, kalman.readout, slip, tuning.quiets_jacobians)
        _assumed(kalman, slip * ONES, 1.0, tape)
        measure_level(rows, estimate, window, tuning)
        _assumed(kalman, tuning.climb * ONES, 1.0, tape)

    # A multirotor that has long flown calmly is like any other body. Fixes know the speed better than the cruise does.
    busy = movement.speed_level**2 / (movement.speed_level**2 + tuning.rotor_calm**4)
    agile = kalman.rotors.flying * max(busy, math.exp(-age / tuning.long_memory))
    floor = tuning.speed_floor + _FREE_SPEED * (1.0 if kalman.has_heading and has_fixes(kalman) else agile)
    floor += tuning.wing_speed_floor * (kalman.vehicle == FIXED_WING)
    is_unaided = kalman.vehicle == ANY and not has_fixes(kalman)
    measure_cruise(rows, movement, estimate, window, tuning, kalman.geometry.centre, kalman.gravity, floor, is_unaided)
    _assumed(kalman, floor * ONES, tuning.prior_weight, tape)
    if tuning.assumes_no_turn:
        before, floors = rate_variance(estimate), _assume_no_turn(kalman, math.sqrt(agile), has_field, is_unaided)
        _assumed(kalman, floors, tuning.prior_weight, tape)
        movement.assumed += before - rate_variance(estimate) - movement.assumed * fade(window.duration, tuning.memory)


@inline
def _assume_no_turn(kalman: Filter, agile: float, has_field: bool, is_unaided: bool) -> Vector:
    """Return its floors."""
    estimate, window, tuning, movement = kalman.estimate, kalman.window, kalman.tuning, kalman.movement
    follows_yaw, is_wing = has_field and tuning.follows_yaw, kalman.vehicle == FIXED_WING
    if is_wing:  # whose bank sets its yaw, so that it may yaw freely while the field holds one of the two
        pitch = tuning.wing_pitch_rate if follows_yaw else tuning.wing_tilt_rate
        floors, lasting = Vector(tuning.wing_tilt_rate, pitch, tuning.wing_yaw_rate), ZERO
    else:
        floor = tuning.rate_floor * (1.0 - agile)
        if has_field and kalman.vehicle == ANY:  # it may have been turning from the start
            floor += tuning.first_turn * math.exp(-kalman.watch.age / tuning.memory)
        floors = floor * ONES + agile * Vector(tuning.rotor_tilt_rate, tuning.rotor_tilt_rate, tuning.rotor_yaw_rate)
        lasting = follow_yaw(movement, estimate, window, tuning, unit(kalman.magnetics.held_B) if follows_yaw else ZERO)
        lasting += follow_vertical(movement, estimate, window.duration, tuning) * is_unaided * ONES
    spread, is_yaw_free = 1.0 - kalman.rotors.flying, is_wing and follows_yaw
    measure_no_turn(kalman.rows, movement, estimate, window, tuning, floors, lasting, spread, is_yaw_free)
    return floors
