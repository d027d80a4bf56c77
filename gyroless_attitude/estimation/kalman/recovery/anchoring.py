"""Bringing the estimate to an aid that is first heard or taken back, and to the heading that it shows."""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.matrices import EYE, outer, trace, transpose
from ....geometry.quaternions import heading_turn
from ....geometry.vectors import ONES, UP, Vector, accumulate, cross, dot, norm, squared, unit
from ....sensing import channels
from ..aid import IN_USE, WAITING, Aid, body_from_world, is_direction, level_or_whole
from ..filter_struct import FIXED_WING, SPACECRAFT, Filter, holders
from ..measurements.magnetic_field import earth_field
from ..state import (
    AIRSPEED,
    ATTITUDE,
    CRUISE,
    FIELD_DELAY,
    FIELD_NORTH,
    FIELD_UP,
    HARD_IRON,
    HEADING,
    POSITION,
    SOFT_IRON,
    UNKNOWN_ANGLE,
    VELOCITY,
    VELOCITY_DELAY,
    WIND,
    add_covariance,
    covariance,
    variance,
)
from .resets import ANY_ANGLE, ANY_SWAY, forget, forget_aids, forget_field, loosen, loosen_speed, multiply, turn_world

_FOUND_HEADING, _SPOILT_ANGLE, _BENT_ANGLE = 0.35, 0.25, 0.075  # rad: from fixes; after a faulty direction; or fix
_ANY_CLIMB, _ANY_SPEED = 3.0, 30.0  # m/s
_ANY_FIELD, _GIVEN_DIP = 0.3, 0.01  # of the first strength seen
_SHRINK = 0.1  # of an unknown angle, which is taken off at once
_MOST_CRAB = 1.0  # rad between an aeroplane's nose and its course, which needs the nose within as much of level
_SETTLED = 4.0  # s after a start, by which its large corrections are over
_LONGEST_DELAY = 0.55  # s either way that the filter can learn; a longer one has only excused a fault


@kernel
def keep_anchored(kalman: Filter, tape: Floats) -> None:
    """After each window: let go of what no longer holds, and anchor each aid that has a sample and waits."""
    estimate, watch, field = kalman.estimate, kalman.watch, kalman.aids[channels.FIELD]
    if watch.age > _SETTLED and not watch.is_settled:
        _relearn_field(kalman, tape)
    if field.status == IN_USE and estimate.field_north < -2 * math.sqrt(variance(estimate, FIELD_NORTH)):
        distrust(kalman, channels.FIELD, WAITING, tape)  # both ways predict alike, but only one calls north north
    if variance(estimate, HEADING) > 2 * ANY_ANGLE**2 and not holders(kalman):
        kalman.has_heading = False
    _bound_attitude(kalman, tape)
    for fix in range(2):
        aid, delay = kalman.aids[channels.VELOCITY + fix], VELOCITY_DELAY + fix
        if variance(estimate, delay) and abs(estimate.x[delay] - aid.clock_offset) > _LONGEST_DELAY:
            forget_aids(kalman, tape)
        if aid.count and aid.status == IN_USE and aid.likeness.count > 2:
            _follow_course(kalman, aid, aid.track.velocity, tape)
    for turn in range(2 * kalman.slots):  # the directions first, since fixes need their heading
        slot = turn % kalman.slots
        aid = kalman.aids[slot]
        if aid.status == WAITING and aid.count and is_direction(slot) == (turn < kalman.slots):
            if is_direction(slot):
                _anchor_direction(kalman, slot, tape)
            else:
                _anchor_fix(kalman, slot, tape)
            aid.status, aid.failed_time, aid.is_new, aid.outcome.mean_ratio = IN_USE, 0.0, True, 0.0


@inline
def _bound_attitude(kalman: Filter, tape: Floats) -> None:
    """An angle that could be anything cannot become less known. A linear model would let it, and drown the rest."""
    P = covariance(kalman.estimate, ATTITUDE)
    if trace(P) > UNKNOWN_ANGLE:
        multiply(kalman, ATTITUDE, EYE - _SHRINK * P / trace(P), tape)
        kalman.has_heading &= kalman.gravity > 0.0


@inline
def _relearn_field(kalman: Filter, tape: Floats) -> None:
    """A first start's large corrections turn the estimate, which the field takes for a turn that iron has hidden."""
    watch, aid = kalman.watch, kalman.aids[channels.FIELD]
    watch.is_settled, is_first = True, kalman.noise.age < 2 * watch.age
    if aid.status == IN_USE and kalman.gravity and is_first and watch.corrected > kalman.tuning.smooth_start**2:
        forget_field(kalman, tape)
        aid.status, aid.count = WAITING, 0
        kalman.has_heading = holders(kalman) > 0


@kernel
def distrust(kalman: Filter, slot: int, status: int, tape: Floats) -> None:
    """Undo what an aid may have taught, and give it a new status. The others are anchored anew."""
    kalman.aids[slot].status = status
    kalman.has_heading &= not is_direction(slot) or (holders(kalman) > 0 and kalman.gravity > 0.0)
    loosen(kalman.estimate, ATTITUDE, 3, _SPOILT_ANGLE if is_direction(slot) else _BENT_ANGLE)
    loosen(kalman.estimate, VELOCITY, 3, ANY_SWAY)
    forget_aids(kalman, tape)
    if is_direction(slot):
        forget_field(kalman, tape)
    _let_go(kalman, 0, kalman.slots)


@kernel
def take_heading(kalman: Filter, angle: float, tape: Floats) -> None:
    """Turn the world by `angle` in rad about the vertical, to the fixes' own."""
    turn_world(kalman, angle * UP, tape)
    forget(kalman, HEADING, 1, _FOUND_HEADING, tape)
    forget_aids(kalman, tape)
    _found_heading(kalman)


@inline
def _found_heading(kalman: Filter) -> None:
    kalman.has_heading = True
    _let_go(kalman, channels.VELOCITY, channels.DIRECTION)


@inline
def _let_go(kalman: Filter, first: int, end: int) -> None:
    for slot in range(first, end):
        kalman.aids[slot].status = WAITING if kalman.aids[slot].status == IN_USE else kalman.aids[slot].status


@kernel
def _follow_course(kalman: Filter, aid: Aid, velocity: Vector, tape: Floats) -> None:
    """Take an aeroplane's heading from its course, if it has none, or one that no wind explains."""
    if kalman.vehicle == FIXED_WING and math.hypot(velocity.x, velocity.y) > kalman.tuning.rotor_speed:
        nose = body_from_world(aid, kalman.estimate).x
        crab, is_level = heading_turn(nose, velocity), abs(nose.z) < math.sin(_MOST_CRAB)
        if is_level and not holders(kalman) and (abs(crab) > _MOST_CRAB or not kalman.has_heading):
            take_heading(kalman, crab, tape)


@inline
def _anchor_fix(kalman: Filter, slot: int, tape: Floats) -> None:
    estimate, fix = kalman.estimate, level_or_whole(kalman.aids[slot].sample)
    if slot == channels.VELOCITY:
        _follow_course(kalman, kalman.aids[slot], fix, tape)
    if slot == channels.POSITION:
        forget(kalman, POSITION, 3, _ANY_SPEED, tape)
        estimate.position = fix
    if slot == channels.VELOCITY or kalman.aids[channels.VELOCITY].status != IN_USE:
        for axis in range(3):  # so far, velocity was known only relative to the cruise and the wind
            loosen_speed(estimate, axis, _ANY_SPEED if axis < 2 else _ANY_CLIMB, axis < 2)
    if slot == channels.VELOCITY:
        step = Vector(fix.x - estimate.velocity.x, fix.y - estimate.velocity.y, 0.0)
        for first in (CRUISE, WIND, VELOCITY):
            accumulate(estimate.x, first, step)
        if kalman.vehicle == FIXED_WING and kalman.has_heading:
            # Until it has turned, an aeroplane's airspeed is known only from its speed over the ground.
            forget(kalman, WIND, 2, kalman.tuning.wing_wind, tape)
            loosen(estimate, AIRSPEED, 1, _ANY_SPEED)


@inline
def _anchor_direction(kalman: Filter, slot: int, tape: Floats) -> None:
    estimate, aid, held = kalman.estimate, kalman.aids[slot], holders(kalman)
    sample = aid.sample - estimate.hard_iron if slot == channels.FIELD else aid.sample
    seen = transpose(body_from_world(aid, estimate)) @ sample
    reference = _field_reference(kalman, seen, tape) if slot == channels.FIELD else aid.extra
    if kalman.vehicle == SPACECRAFT and not held:
        normal = cross(seen, reference) + 1e-12 * ONES
        turn_world(kalman, unit(normal) * math.atan2(norm(normal), dot(seen, reference)), tape)
        forget(kalman, ATTITUDE, 3, ANY_ANGLE, tape)
        kalman.has_heading = False
    else:
        axis = UP
        for other in range(kalman.slots * (kalman.vehicle == SPACECRAFT)):
            is_holder = is_direction(other) and kalman.aids[other].status == IN_USE
            axis = kalman.aids[other].reference if is_holder else axis
        across = EYE - outer(axis, axis)
        seen, wanted = across @ seen, across @ reference
        angle = math.atan2(dot(cross(seen, wanted), axis), dot(seen, wanted))
        if not (kalman.has_heading and (abs(angle) < ANY_ANGLE or (held and kalman.gravity))):
            turn_world(kalman, axis * angle, tape)
            multiply(kalman, ATTITUDE, across, tape)
            add_covariance(estimate, ATTITUDE, ANY_ANGLE**2 * outer(axis, axis))
            _found_heading(kalman)
    aid.reference = unit(reference)


@inline
def _field_reference(kalman: Filter, seen: Vector, tape: Floats) -> Vector:
    """The field in the world. The first time, its states are started from how it is `seen` there."""
    estimate, tuning, given = kalman.estimate, kalman.tuning, kalman.given.field
    if not variance(estimate, HARD_IRON) or estimate.field_north < 0.0:
        forget(kalman, FIELD_DELAY, 1, tuning.field_delay_size, tape)
        forget(kalman, HARD_IRON, 3, tuning.hard_iron_size, tape)
        forget(kalman, SOFT_IRON, 9, tuning.soft_iron_size, tape)
        kalman.beliefs.iron.scale, B = 1.0, given if squared(given) else seen
        if not kalman.magnetics.is_given:
            forget(kalman, FIELD_NORTH, 2, _GIVEN_DIP if squared(given) else _ANY_FIELD, tape)
            estimate.field_north, estimate.field_up = math.hypot(B.x, B.y), B.z
            for row in (FIELD_NORTH, FIELD_UP):  # a given direction leaves only the strength unknown
                for column in (FIELD_NORTH, FIELD_UP):
                    estimate.P[row, column] += _ANY_FIELD**2 * estimate.x[row] * estimate.x[column] * squared(given)
    return earth_field(kalman.aids[channels.FIELD], kalman.magnetics, estimate)
