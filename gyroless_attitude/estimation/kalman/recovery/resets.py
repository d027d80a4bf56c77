"""Setting parts of the state and of its covariance anew. Each step is written to the tape, as in update.py."""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import copy_of
from ....geometry.matrices import EYE, Matrix, diagonal
from ....geometry.quaternions import IDENTITY, as_matrix, exp, inverse, levelling
from ....geometry.vectors import UP, ZERO, Vector, cross, load, norm, store
from ....sensing import channels
from ..aid import LEFT_OUT, WAITING, is_direction
from ..filter_struct import FIXED_WING, MULTIROTOR, Filter
from ..state import (
    AIRSPEED,
    ANTENNA,
    ARMS,
    ATTITUDE,
    BIAS,
    CRUISE,
    DRAG,
    FIELD_NORTH,
    MATRIX,
    POSITION,
    RATE,
    SKEW,
    STATES,
    VELOCITY,
    VELOCITY_DELAY,
    VELOCITY_WANDER,
    WIND,
    Estimate,
)
from ..tape import CUT, TRANSFORMED, TURNED, end_entry, record_rows
from ..update import clear, set_block, transform_states
from .likeness import forget_likeness

# Standard deviations of what is not known yet.
ANY_RATE = 2.0  # rad/s
ANY_ANGLE = 0.5  # rad; more would be past what a linearised update can take
ANY_SWAY = 1.0  # m/s
_STRUCK = 20.0  # m/s that a blow may have given
_ANY_CRUISE = 1e-3  # s of gravity, which only puts the state in use: speeds are relative to the first cruise
_ANY_DRAG, _ANY_ATTACK = 0.2, 0.15  # of the first guesses of the drag and of the airspeed
_FAR_LOOSER = 10.0  # times the airspeed's size: an aeroplane's first velocity, which its airspeed alone must set
_DIRECTION_NOISE, _FIX_NOISE = 0.03, 0.3  # rad; m or m/s


@kernel
def forget(kalman: Filter, first: int, count: int, stddev: float, tape: Floats) -> None:
    """Set `count` states to zero, with this standard deviation and no link to any other."""
    estimate, end = kalman.estimate, first + count
    for state in range(first, end):
        for other in range(STATES):
            estimate.P[state, other] = estimate.P[other, state] = 0.0
        estimate.x[state] = estimate.error[state] = estimate.extra_walk[state] = 0.0
        estimate.P[state, state] = estimate.sizes[state] = stddev**2
    for block in range(first, end if len(tape) else first, 3):
        clear(kalman.rows)
        for state in range(block, min(block + 3, end)):
            kalman.rows.H[state - block, state] = -1.0
        record_rows(tape, kalman.rows.H, 3)
        end_entry(tape, TRANSFORMED, Vector(float(block), 0.0, 0.0))


@kernel
def loosen(estimate: Estimate, first: int, count: int, stddev: float) -> None:
    """Add an unknown error to each of `count` states."""
    for state in range(first, first + count):
        estimate.P[state, state] += stddev**2


@kernel
def loosen_speed(estimate: Estimate, axis: int, stddev: float, with_wind: bool) -> None:
    """Add one unknown speed along a world's axis to the velocity and to what it is measured against."""
    firsts = (VELOCITY, CRUISE, WIND)
    for row in range(2 + with_wind):
        for column in range(2 + with_wind):
            estimate.P[firsts[row] + axis, firsts[column] + axis] += stddev**2


@kernel
def multiply(kalman: Filter, first: int, M: Matrix, tape: Floats) -> None:
    """Multiply three states, and their errors, by a matrix."""
    store(kalman.estimate.x, first, M @ load(kalman.estimate.x, first))
    clear(kalman.rows)
    set_block(kalman.rows.H, first, M - EYE)
    transform_states(kalman.estimate, kalman.rows, first, tape)


@kernel
def turn_world(kalman: Filter, rotation_vector: Vector, tape: Floats) -> None:
    """Turn the estimate, and all that it holds in the world frame."""
    turn, watch, movement = exp(rotation_vector), kalman.watch, kalman.movement
    kalman.estimate.world_from_coast, R = turn @ kalman.estimate.world_from_coast, as_matrix(turn)
    end_entry(tape, TURNED, ZERO)
    for first in (ATTITUDE, VELOCITY, CRUISE):
        multiply(kalman, first, R, tape)
    level = diagonal(Vector(1.0, 1.0, 0.0))
    if kalman.gravity:
        multiply(kalman, WIND, level @ R @ level + (EYE - level), tape)
    watch.quick_force, watch.force, movement.slow_turn = R @ watch.quick_force, R @ watch.force, R @ movement.slow_turn
    movement.quick_sway, movement.sway = R @ movement.quick_sway, R @ movement.sway
    movement.felt_speed = R @ movement.felt_speed
    movement.quick_push, movement.push = R @ movement.quick_push, R @ movement.push
    for slot in (channels.VELOCITY, channels.POSITION):
        forget_likeness(kalman.aids[slot].likeness)


@kernel
def forget_sensors(kalman: Filter, tape: Floats) -> None:
    """Drop all that was learnt about the sensors' errors and noise."""
    tuning, given, blank = kalman.tuning, kalman.given, kalman.blanks
    forget(kalman, 0, STATES, 0.0, tape)
    forget(kalman, BIAS, 12, given.bias_size, tape)
    forget(kalman, MATRIX, 9, tuning.common_matrix, tape)
    forget(kalman, SKEW, 27, tuning.matrix_size, tape)
    forget(kalman, ARMS, 9, tuning.position_share * kalman.geometry.reach / math.sqrt(given.sensors), tape)
    for sensor in range(given.sensors):
        store(kalman.offsets[sensor], 0, ZERO)
        store(kalman.window.readings[sensor], 0, ZERO)
    kalman.noise, kalman.beliefs, kalman.magnetics.scale = copy_of(blank.noise), copy_of(blank.beliefs), 0.0
    kalman.noise.given, kalman.novelty.time = given.accel_noise, 0.0
    forget_aids(kalman, tape)


@kernel
def forget_aids(kalman: Filter, tape: Floats) -> None:
    """Drop what was learnt of the aids' noise, and of the fixes' delays and antenna."""
    tuning, given = kalman.tuning, kalman.given
    for fix in range(2):
        forget(kalman, VELOCITY_DELAY + fix, 1, tuning.fix_delay_size * given.learns_delay[fix], tape)
        kalman.estimate.x[VELOCITY_DELAY + fix] = kalman.aids[channels.VELOCITY + fix].clock_offset or given.delay[fix]
    forget(kalman, VELOCITY_WANDER, 6, 0.0, tape)
    forget(kalman, ANTENNA, 3, tuning.antenna_size * given.has_receiver, tape)
    kalman.estimate.antenna = given.antenna - kalman.geometry.centre
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        if aid.status != LEFT_OUT:  # or the ledger would charge it anew
            first = (_DIRECTION_NOISE if is_direction(slot) else _FIX_NOISE) ** 2
            aid.step_noise = aid.residual_noise = aid.step_noise if 0.0 < aid.step_noise < first else first
            aid.noise_count = 1.0
        aid.wander_size, aid.wander = 0.0, copy_of(kalman.blanks.beliefs.bias)


@inline
def forget_field(kalman: Filter, tape: Floats) -> None:
    """Drop what was learnt of the field and of the iron. They are taken anew when the field is next anchored."""
    forget(kalman, FIELD_NORTH, WIND - FIELD_NORTH, 0.0, tape)
    kalman.novelty.time = 0.0


@kernel
def take_blow(kalman: Filter, tape: Floats) -> None:
    """The rate has changed at some time in the window that has just ended, in which the array was blind."""
    estimate, window, rate = kalman.estimate, kalman.window, kalman.tumble.blow_rate
    turn = (rate - estimate.rate) * window.duration / 2
    estimate.coast_from_body = estimate.coast_from_body @ exp(turn)
    loosen(estimate, ATTITUDE, 3, min(norm(turn) + norm(rate - estimate.rate) * window.period, ANY_ANGLE))
    forget(kalman, RATE, 3, kalman.tumble.blow_stddev, tape)
    estimate.rate = kalman.movement.turn = kalman.published.last_rate = rate
    window.theta = window.theta_step = ZERO
    kalman.movement.speed_level = max(kalman.movement.speed_level, _STRUCK**2 * kalman.tuning.memory)
    end_entry(tape, CUT, ZERO)


@kernel
def start_motion(kalman: Filter, up: Vector, rate: Vector, rate_stddev: float, tape: Floats) -> None:
    """Start from the vertical and the rate in the body frame. Every aid that is not left out is then anchored anew."""
    estimate, tuning, vehicle, blank = kalman.estimate, kalman.tuning, kalman.vehicle, kalman.blanks
    estimate.world_from_coast, estimate.coast_from_body = IDENTITY, levelling(up) if kalman.gravity else IDENTITY
    forget(kalman, ATTITUDE, 3, ANY_ANGLE, tape)
    forget(kalman, RATE, 3, rate_stddev, tape)
    forget(kalman, VELOCITY, 3, ANY_SWAY, tape)
    forget(kalman, POSITION, 3, 0.0, tape)
    forget(kalman, CRUISE, 3, _ANY_CRUISE * kalman.gravity, tape)
    forget(kalman, WIND, 2, tuning.rotor_speed * (vehicle in (MULTIROTOR, FIXED_WING)), tape)
    forget(kalman, DRAG, 1, _ANY_DRAG * tuning.drag * (vehicle == MULTIROTOR), tape)
    forget(kalman, AIRSPEED, 3, _ANY_ATTACK * tuning.airspeed * (vehicle == FIXED_WING), tape)
    estimate.rate, estimate.drag = rate, tuning.drag
    estimate.velocity = estimate.coast_from_body @ cross(rate, kalman.geometry.centre)
    for axis in range(3 * (vehicle == MULTIROTOR)):
        loosen_speed(estimate, axis, tuning.rotor_speed, False)
    if vehicle == FIXED_WING:
        for axis in range(2):
            loosen_speed(estimate, axis, _FAR_LOOSER * tuning.airspeed_size, False)
        forget(kalman, AIRSPEED, 1, tuning.airspeed_size, tape)
        estimate.airspeed, nose = tuning.airspeed, estimate.coast_from_body @ Vector(tuning.airspeed, 0.0, 0.0)
        estimate.cruise = estimate.velocity = estimate.velocity + nose - nose.z * UP

    kalman.movement, kalman.watch, kalman.trail.count = copy_of(blank.movement), copy_of(blank.watch), 1
    watch, window, published = kalman.watch, kalman.window, kalman.published
    watch.start_tick, watch.is_guessed = (
        kalman.ticks + (kalman.since_tick > 0.0 or not window.count),
        rate_stddev == ANY_RATE,
    )
    watch.quick_force = watch.force = window.coast_force = kalman.gravity * UP
    kalman.movement.turn = published.last_rate = rate
    kalman.movement.quick_up = kalman.movement.up = inverse(estimate.coast_from_body) @ UP
    for column in range(len(kalman.trail.points[0])):
        kalman.trail.points[0, column] = 0.0
    store(published.lag, 0, ZERO)
    store(published.theta_power, 0, ZERO)
    window.theta = window.theta_step = kalman.trail.gained = ZERO
    window.duration = kalman.noise.last_duration = 0.0
    kalman.centripetal.mean_ratio = kalman.magnetics.disturbance = kalman.rotors.misfit = 0.0
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        aid.status = LEFT_OUT if aid.status == LEFT_OUT else WAITING
        aid.since, aid.count, aid.outcome.mean_ratio = 0.0, 0, 0.0
        forget_likeness(aid.likeness)
    kalman.is_started, kalman.has_heading = True, False
    end_entry(tape, CUT, ZERO)
