"""The measured directions that correct the observer: gravity's, the field's and those of direction sensors.

References are kept as R₀ᵀ times the world's, so that ρ of the lifted state predicts what the sensors read.
A direction that is not available is zero, which takes its term out of α.
"""

import math

import numpy as np

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..base.structs import floats
from ..config import MAX_DIRECTIONS, Config
from ..config.magnetic import field_enu, north_enu
from ..geometry.quaternions import (
    IDENTITY,
    Quaternion,
    exp,
    heading_turn,
    inverse,
    levelling,
)
from ..geometry.symmetry import Element, rho
from ..geometry.vectors import UP, ZERO, Vector, accumulate, cross, dot, load, norm, squared, store, unit
from ..sensing.channels import AGE, DIRECTION, FIELD, REFERENCE

_HOLD = 1.5  # s for which the last sample of a direction stands in for a new one
_DIP_MEMORY = 60.0  # s
_FREE_FALL = 2.0  # m/s²; a weaker force has no useful direction
_WEIGHT = 6.0  # m/s²; a stronger one shows that the sensors are not merely in the wrong unit
_STEEPEST = 0.9999  # the sine of the dip, so that the field keeps a part toward north
# The least mean cosine between a measured direction and its estimate: in general, of the heading, and of a noisy field.
_NEAR, _NEAR_HEADING, _NEAR_FIELD = 0.9, 0.8, 0.5
_LEAST_SINE = 0.05  # of the angle between two references, for a first attitude that is worth having


class Directions:
    """The part of the observer's state that follows the directions."""

    R0: Quaternion  # in east-north-up
    has_tilt: bool  # one direction has set the attitude
    has_heading: bool  # and a second one the turn about it

    feels_gravity: bool
    has_weight: bool
    up: Vector

    north: Vector
    field: Vector
    held_mag: Vector  # the last field sample, carried along with Ω̂
    mag_age: float
    measures_dip: bool
    dip_means: Floats = floats(2)
    dip_samples: float

    direction_count: int
    references: Floats = floats(MAX_DIRECTIONS, 3)
    held: Floats = floats(MAX_DIRECTIONS, 3)
    ages: Floats = floats(MAX_DIRECTIONS)

    # For a, m and each direction y, the integrals over time of Q̂y and of 1 while y is available.
    integrals: Floats = floats(2 + MAX_DIRECTIONS, 4)


def set_up(state: Directions, config: Config, R0: Quaternion) -> None:
    """Fill in what the parameters say, for the reference attitude R₀ in east-north-up."""
    north, field = north_enu(config), field_enu(config)
    state.R0, state.direction_count = R0, len(config.directions)
    state.feels_gravity = config.vehicle != "spacecraft"
    state.measures_dip = field is None and state.feels_gravity
    if field is None:  # with no gravity to measure its dip against, the field is of no use
        field = north * state.feels_gravity
    state.up, state.north, state.field = (inverse(R0) @ Vector(*each) for each in (UP, north, field))


@inline
def forget(state: Directions) -> None:
    """Drop the attitude's fit and the held samples, which a break in time has made worthless."""
    state.has_tilt = state.has_heading = False
    state.mag_age = math.inf
    for index in range(state.direction_count):
        state.ages[index] = math.inf


@inline
def gravity_direction(state: Directions, force: Vector) -> Vector:
    """The paper's a. In free fall and on orbit, the force's direction is only that of the sensors' errors."""
    size = squared(force)
    state.has_weight |= size > _WEIGHT**2
    return ZERO if (size < _FREE_FALL**2 and state.has_weight) or not state.feels_gravity else unit(force)


@inline
def field_direction(state: Directions, aids: Floats, held: Vector, rate: Vector, dt: float) -> tuple[Vector, bool]:
    """The paper's m now, and whether it comes from a new sample."""
    state.mag_age += dt
    if math.isnan(aids[FIELD, AGE]):
        state.held_mag = held
        return held if state.mag_age <= _HOLD else ZERO, False
    return _brought_forward(aids[FIELD], rate), True


@inline
def _brought_forward(sample: Floats, rate: Vector) -> Vector:
    """The sample's direction now, in a body that has turned at `rate` since."""
    y, age = unit(load(sample, 0)), sample[AGE]
    return exp(-age * rate) @ y if age != 0.0 else y


@inline
def take_field(state: Directions, a: Vector, m: Vector, held: Vector) -> None:
    """Hold on to a new field sample, and learn the dip from it."""
    if state.measures_dip and squared(a) > 0.0:
        # Noise shortens the mean of unit vectors. The product of successive samples gives that factor, squared.
        state.dip_samples += 1.0
        gain = max(1.0 / state.dip_samples, min(state.mag_age, _HOLD) / _DIP_MEMORY)
        state.dip_means[0] += gain * (dot(a, m) - state.dip_means[0])
        state.dip_means[1] += gain * ((dot(held, m) if state.mag_age <= _HOLD else 1.0) - state.dip_means[1])
    state.held_mag = m
    state.mag_age = 0.0


@inline
def _set_dip(state: Directions, sine: float) -> None:
    sine = max(-_STEEPEST, min(sine, _STEEPEST))
    field = sine * state.up + math.sqrt(1.0 - sine * sine) * state.north
    state.field = field


@kernel
def follow_directions(state: Directions, aids: Floats, turn: Quaternion, rate: Vector, dt: float) -> bool:
    """Take each direction sensor's new sample, or carry its last one through `turn`. Say whether any is new."""
    is_any_new = False
    for index in range(state.direction_count):
        sample = aids[DIRECTION + index]
        if math.isnan(sample[AGE]):
            state.ages[index] += dt
            y = inverse(turn) @ load(state.held[index], 0) if state.ages[index] <= _HOLD else ZERO
        else:
            y, state.ages[index], is_any_new = _brought_forward(sample, rate), 0.0, True
            store(state.references[index], 0, inverse(state.R0) @ load(sample, REFERENCE))
        store(state.held[index], 0, y)
    return is_any_new


@inline
def innovation(state: Directions, element: Element, a: Vector, m: Vector) -> Vector:
    """α = m × m̂ + a × â, and y × ŷ for each direction sensor."""
    alpha = cross(m, rho(element, state.field)) + cross(a, rho(element, state.up))
    for index in range(state.direction_count):
        alpha += cross(load(state.held[index], 0), rho(element, load(state.references[index], 0)))
    return alpha


@inline
def has_two_directions(state: Directions, a: Vector, m: Vector) -> bool:
    count = int(squared(a) > 0.0) + int(squared(m) * squared(state.field) > 0.0)
    for index in range(state.direction_count):
        count += state.ages[index] <= _HOLD
    return count >= 2


@kernel
def find_north(state: Directions, Q: Quaternion, a: Vector, m: Vector) -> Quaternion:
    """The turn of the body about the vertical that points the first field sample north."""
    R0 = state.R0
    angle = heading_turn(R0 @ Q @ m, R0 @ state.north)
    up = rho((Q, ZERO), state.up)
    if state.measures_dip and not state.dip_samples:
        _set_dip(state, dot(a if squared(a) else up, m))
    state.has_heading = True
    return exp(angle * up)


@kernel
def fit_directions(state: Directions, Q: Quaternion, m: Vector) -> Quaternion:
    """The turn of the body that fits one direction exactly, and a second by turning about the first.

    Gravity is the first wherever it is felt, and is fitted already. A lone direction is fitted only once.
    """
    R0, axis = state.R0, state.up if state.feels_gravity else ZERO
    fitted, upright = Q, R0  # `upright` turns `axis` to +z
    for index in range(-1, state.direction_count):
        y = m if index < 0 else load(state.held[index], 0)
        reference = state.field if index < 0 else load(state.references[index], 0)
        if not norm(y) or not norm(reference):
            continue
        if not norm(axis):
            upright, axis = levelling(R0 @ reference) @ R0, reference
            fitted = inverse(upright) @ levelling(y)
        elif norm(cross(axis, reference)) > _LEAST_SINE:
            angle = heading_turn(upright @ fitted @ y, upright @ reference)
            state.has_heading = True
            return inverse(Q) @ (exp(angle * axis) @ fitted)
    had_tilt = state.has_tilt
    state.has_tilt |= norm(axis) > 0.0
    return IDENTITY if had_tilt else inverse(Q) @ fitted


@inline
def review(state: Directions, Q: Quaternion, a: Vector, m: Vector, dt: float) -> None:
    """The work that need not be done for every sample."""
    if state.dip_samples:
        _set_dip(state, state.dip_means[0] / math.sqrt(max(state.dip_means[1], _NEAR_FIELD)))
    for row in range(2 + state.direction_count):
        y = a if row == 0 else m if row == 1 else load(state.held[row - 2], 0)
        accumulate(state.integrals[row], 0, dt * (Q @ y))
        state.integrals[row, 3] += dt * squared(y)


def _references(state: Directions) -> Floats:
    """One for each row of `integrals`."""
    return np.vstack([state.up, state.field, state.references])


def references_in_use(state: Directions) -> Floats:
    """(N, 3) those whose directions were available in the time of `integrals`."""
    references = _references(state)
    return np.asarray(references[(state.integrals[:, 3] > 0) & references.any(axis=1)])


def is_far_off(state: Directions, judges_heading: bool) -> bool:
    """Whether a direction has, over the time of `integrals`, been far from where the estimate has it."""
    seen, times = state.integrals[:, :3], state.integrals[:, 3]
    is_off = np.sum(seen * _references(state), axis=1) < _NEAR * times
    # The field may be very noisy, and a steep one hardly moves with the heading.
    mag = load(seen[1], 0)
    level = mag - dot(mag, state.up) * state.up
    is_turned = state.feels_gravity and dot(mag, state.north) < _NEAR_HEADING * norm(level)
    is_off[1] = judges_heading and any(state.field) and (is_turned or dot(mag, state.field) < _NEAR_FIELD * times[1])
    return bool(is_off.any())
