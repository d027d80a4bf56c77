"""Which assumptions hold of each kind of vehicle, and how firmly."""

import math

from ....base.arrays import Floats
from ....base.compiled import inline
from ....geometry.vectors import ONES, ZERO, Vector, unit
from ....sensing.channels import FIELD
from ..aid import IN_USE
from ..filter_struct import ANY, FIXED_WING, MULTIROTOR, Filter, apply, has_fixes
from .any_body import follow_vertical, follow_yaw, measure_cruise, measure_no_turn
from .fixed_wing import measure_level, measure_nose
from .multirotor import measure_drag, sense_rotors

_FREE_SPEED = 12.0  # m/s · √s about the cruise, at which it hardly holds


@inline
def assume(kalman: Filter, tape: Floats) -> None:
    estimate, window, tuning, rows = kalman.estimate, kalman.window, kalman.tuning, kalman.rows
    movement, age, has_field = kalman.movement, kalman.watch.age, kalman.aids[FIELD].status == IN_USE
    if kalman.vehicle == MULTIROTOR:
        sense_rotors(kalman.rotors, window, tuning)
        measure_drag(rows, kalman.rotors, estimate, window, kalman.readout, tuning)
        apply(kalman, kalman.assumption, tape)
    if kalman.vehicle == FIXED_WING:
        slip = tuning.slip if has_field else tuning.lone_slip
        measure_nose(rows, estimate, window, kalman.readout, slip, tuning.quiets_jacobians)
        apply(kalman, kalman.assumption, tape)
        measure_level(rows, estimate, window, tuning)
        apply(kalman, kalman.assumption, tape)

    # A multirotor that has long flown calmly is like any other body. Fixes know the speed better than the cruise does.
    busy = movement.speed_level**2 / (movement.speed_level**2 + tuning.rotor_calm**4)
    agile = kalman.rotors.flying * max(busy, math.exp(-age / tuning.long_memory))
    floor = tuning.speed_floor + _FREE_SPEED * (1.0 if kalman.has_heading and has_fixes(kalman) else agile)
    floor += tuning.wing_speed_floor * (kalman.vehicle == FIXED_WING)
    is_unaided = kalman.vehicle == ANY and not has_fixes(kalman)
    measure_cruise(rows, movement, estimate, window, tuning, kalman.geometry.centre, kalman.gravity, floor, is_unaided)
    apply(kalman, kalman.assumption, tape)

    if tuning.assumes_no_turn:
        _assume_no_turn(kalman, math.sqrt(agile), has_field, is_unaided)
        apply(kalman, kalman.assumption, tape)


@inline
def _assume_no_turn(kalman: Filter, agile: float, has_field: bool, is_unaided: bool) -> None:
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
