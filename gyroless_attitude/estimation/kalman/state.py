"""The estimate, and the order of its error vector. The world frame is east-north-up."""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, part_of
from ...geometry.matrices import Matrix, load_matrix, store_matrix, trace
from ...geometry.quaternions import Quaternion, exp, renormalised
from ...geometry.vectors import Vector, load

# Where each state begins in `x`, in `error` and in P. Those before INERTIAL are the motion, and all that enters it.
ATTITUDE, HEADING = 0, 2  # rad: a small turn about the world's axes
RATE, VELOCITY, CLIMB, POSITION = 3, 6, 8, 9
BIAS = 12  # 4 × 3, m/s², for each mode of the array; see modes.py
MATRIX = 24  # 4 × 3 × 3: scale and misalignment, likewise
SKEW = 33  # the part of that for modes 1 to 3, in which the sensors differ from each other
ARMS = 60  # 3 × 3, m: errors in the sensors' positions, for modes 1 to 3
INERTIAL = CRUISE = 69
FIELD_NORTH, FIELD_UP, FIELD_DELAY, HARD_IRON, SOFT_IRON = 72, 73, 74, 75, 78
WIND = 87  # east and north, m/s
DRAG, AIRSPEED, ATTACK, ATTACK_PER_G = 89, 90, 91, 92
MOMENTUM, INERTIA = CRUISE, WIND  # a spacecraft has no other use for those; see vehicles/spacecraft.py
VELOCITY_DELAY, POSITION_DELAY, ANTENNA = 93, 94, 95
VELOCITY_WANDER, POSITION_WANDER = 99, 102  # a receiver's slow errors, in m/s and m
GYRO_DELAY, GYRO_BIAS, GYRO_MATRIX = 98, 105, 108
UNKNOWN_ANGLE = math.pi**2 / 3  # rad², the variance of an angle that could be anything
STATES = 120  # a whole number of vector registers. A state that is not in use has no variance, and costs little


class Estimate:
    """The attitude is `world_from_coast @ coast_from_body`.

    Samples turn only the second and corrections only the first, so what has been integrated in the coasting frame
    stays valid whatever is corrected later.
    """

    world_from_coast: Quaternion
    coast_from_body: Quaternion
    x: Floats = floats(STATES)  # the attitude's items stay zero
    error: Floats = floats(STATES)  # true less estimated, as this window's measurements have it so far
    sizes: Floats = floats(STATES)  # the variance that each state had before anything was learnt
    P: Floats = floats(STATES, STATES)
    extra_walk: Floats = floats(STATES)  # the variance that a hypothesis adds to each state in a second
    extra_time: Floats = floats(STATES)  # s in which that fades
    held: Floats = floats(STATES)  # the share of a correction that each state goes without; see novelty.py
    used: int = STATES  # no later state is in use
    spare: Floats = floats(STATES)

    rate: Vector = part_of("x", RATE)  # rad/s, body frame
    velocity: Vector = part_of("x", VELOCITY)  # m/s, world frame, of the array's centre
    position: Vector = part_of("x", POSITION)  # m, likewise
    cruise: Vector = part_of("x", CRUISE)  # m/s, world frame: the velocity about which the body moves
    field_north: float = part_of("x", FIELD_NORTH)  # magnetic states are in units of the first field strength seen
    field_up: float = part_of("x", FIELD_UP)
    field_delay: float = part_of("x", FIELD_DELAY)  # s
    hard_iron: Vector = part_of("x", HARD_IRON)  # body frame
    soft_iron: Matrix = part_of("x", SOFT_IRON)  # misalignment included
    wind_east: float = part_of("x", WIND)  # m/s
    wind_north: float = part_of("x", WIND + 1)
    drag: float = part_of("x", DRAG)  # 1/s
    airspeed: float = part_of("x", AIRSPEED)  # m/s along the body's x
    attack: float = part_of("x", ATTACK)  # m/s along the body's z: the angle of attack, as a speed
    attack_per_g: float = part_of("x", ATTACK_PER_G)  # m/s that each further g of lift adds to that
    velocity_delay: float = part_of("x", VELOCITY_DELAY)  # s
    position_delay: float = part_of("x", POSITION_DELAY)  # s
    antenna: Vector = part_of("x", ANTENNA)  # m from the array's centre, body frame
    gyro_delay: float = part_of("x", GYRO_DELAY)  # s
    gyro_bias: Vector = part_of("x", GYRO_BIAS)  # rad/s, in the axes of the gyroscope in use
    gyro_matrix: Matrix = part_of("x", GYRO_MATRIX)  # its scale and misalignment


@inline
def world_from_body(estimate: Estimate) -> Quaternion:
    return estimate.world_from_coast @ estimate.coast_from_body


@inline
def variance(estimate: Estimate, state: int) -> float:
    return estimate.P[state, state]


@inline
def covariance(estimate: Estimate, first: int) -> Matrix:
    """Of three states."""
    return load_matrix(estimate.P, first, first)


@kernel
def add_covariance(estimate: Estimate, first: int, added: Matrix) -> None:
    """Add to the covariance of three states."""
    store_matrix(estimate.P, first, first, covariance(estimate, first) + added)


@inline
def tilt_variance(estimate: Estimate) -> float:
    """In rad², of the angle between the true vertical and the estimated one."""
    return variance(estimate, ATTITUDE) + variance(estimate, ATTITUDE + 1)


@inline
def rate_variance(estimate: Estimate) -> float:
    """In (rad/s)², of the length of the rate's error."""
    return trace(covariance(estimate, RATE))


@kernel
def absorb_error(estimate: Estimate) -> None:
    """Move `error` into the estimate."""
    estimate.world_from_coast = renormalised(exp(load(estimate.error, ATTITUDE)) @ estimate.world_from_coast)
    for state in range(STATES):
        estimate.x[state] += estimate.error[state] if state >= RATE else 0.0
        estimate.error[state] = 0.0
