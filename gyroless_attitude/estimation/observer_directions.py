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
from ..geometry.vectors import UP, ZERO, Vector, cross, dot, load, norm, squared, store, unit
from ..sensing import limits
from ..sensing.channels import AGE, DIRECTION, FIELD, REFERENCE

_HOLD = 1.5  # s for which the last sample of a direction stands in for a new one
_DIP_MEMORY = 60.0  # s
_FREE_FALL = 2.0  # m/s²; a weaker force has no useful direction
_WEIGHT = 6.0  # m/s²; a stronger one shows that the sensors are not merely in the wrong unit
_STEEPEST = 0.9999  # the sine of the dip, so that the field keeps a part toward north
_NEAR_FIELD = 0.5  # the least mean cosine between a noisy direction and its estimate
_LATE = 3.0  # of its periods, after which a direction is taken to have stopped
_JITTER = 0.1  # s more
_MEMORY = 1.0  # s over which the directions are compared with the estimate
_LEAST_SINE = 0.05  # of the angle between two references, for a first attitude that is worth having


class Directions:
    """The part of the observer's state that follows the directions."""

    R0: Quaternion  # in east-north-up
    has_tilt: bool  # one direction has set the attitude
    has_heading: bool  # and a second one the turn about it

    feels_gravity: bool
    is_aided: bool  # observer_vertical.py stands in for a
    is_papers: bool  # if not, the gains are too high to hold a direction that has stopped
    has_weight: bool
    up: Vector

    north: Vector
    field: Vector
    held_mag: Vector  # the last field sample, carried along with Ω̂
    mag_age: float
    mag_period: float
    follows_field: bool  # its reference is an input
    measures_dip: bool
    has_dip: bool  # `guess_dip` has given one
    dip_means: Floats = floats(2)
    dip_samples: float

    direction_count: int
    references: Floats = floats(MAX_DIRECTIONS, 3)
    held: Floats = floats(MAX_DIRECTIONS, 3)
    ages: Floats = floats(MAX_DIRECTIONS)
    periods: Floats = floats(MAX_DIRECTIONS)

    # For the vertical, m and each direction y, the fading means of Q̂y and of 1 while y is available.
    means: Floats = floats(2 + MAX_DIRECTIONS, 4)


def set_up(state: Directions, config: Config, R0: Quaternion) -> None:
    """Fill in what the parameters say, for the reference attitude R₀ in east-north-up."""
    north, field = north_enu(config), field_enu(config)
    state.R0, state.direction_count = R0, len(config.directions)
    state.feels_gravity = config.vehicle != "spacecraft"
    state.is_aided, state.follows_field = config.aids_the_vertical, config.follows_field
    state.measures_dip = field is None and state.feels_gravity and not state.follows_field
    if field is None or state.follows_field:  # with no gravity to measure its dip against, the field is of no use
        field = north * state.measures_dip
    state.up, state.north, state.field = (inverse(R0) @ Vector(*each) for each in (UP, north.tolist(), field.tolist()))


@inline
def forget(state: Directions) -> None:
    """Drop the attitude's fit and the held samples, which a break in time has made worthless."""
    state.has_tilt = state.has_heading = False
    state.mag_age = math.inf
    for index in range(state.direction_count):
        state.ages[index] = math.inf
    for row in range(len(state.means)):
        store(state.means[row], 0, ZERO)
        state.means[row, 3] = 0.0


@inline
def _is_live(state: Directions, age: float, period: float) -> bool:
    return age <= _HOLD and (state.is_papers or age <= _LATE * period + _JITTER)


@inline
def _period(period: float, interval: float) -> float:
    """A sensor's period after one more interval, in s. It rises at once, since too short a one is unsafe."""
    return max(interval, period + 0.2 * (interval - period)) if interval <= _HOLD else period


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
        return held if _is_live(state, state.mag_age, state.mag_period) else ZERO, False
    if state.follows_field and not _take_reference(state, load(aids[FIELD], REFERENCE)):
        return ZERO, False
    return _brought_forward(aids[FIELD], rate), True


@kernel
def _take_reference(state: Directions, field_enu: Vector) -> bool:
    """Return whether the Earth's field has been given yet."""
    state.field = inverse(state.R0) @ unit(field_enu)
    state.north = inverse(state.R0) @ unit(Vector(field_enu.x, field_enu.y, 0.0))
    return squared(field_enu) > 0.0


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
    if not state.is_papers:
        state.mag_period = _period(state.mag_period, state.mag_age)
    state.held_mag, state.mag_age = m, 0.0


@kernel
def guess_dip(state: Directions, force: Vector, m: Vector) -> None:
    """From one sample, whatever the estimate. `turn_dip` then corrects it."""
    _set_dip(state, dot(unit(force), m))
    state.has_dip = True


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
        state.ages[index] += dt
        if math.isnan(sample[AGE]):
            is_live = _is_live(state, state.ages[index], state.periods[index])
            y = inverse(turn) @ load(state.held[index], 0) if is_live else ZERO
        else:
            state.periods[index] = _period(state.periods[index], state.ages[index])
            y, state.ages[index], is_any_new = _brought_forward(sample, rate), 0.0, True
            store(state.references[index], 0, inverse(state.R0) @ load(sample, REFERENCE))
        store(state.held[index], 0, y)
    return is_any_new


@inline
def innovation(state: Directions, element: Element, m: Vector) -> Vector:
    """α without gravity's term: m × m̂, and y × ŷ for each direction sensor."""
    alpha = cross(m, rho(element, state.field))
    for index in range(state.direction_count):
        alpha += cross(load(state.held[index], 0), rho(element, load(state.references[index], 0)))
    return alpha


@inline
def count_live(state: Directions, a: Vector, m: Vector) -> int:
    count = int(squared(a) > 0.0 or state.is_aided) + int(squared(m) * squared(state.field) > 0.0)
    for index in range(state.direction_count):
        count += squared(load(state.held[index], 0)) > 0.0
    return count


@inline
def leading(state: Directions, m: Vector) -> tuple[Vector, float]:
    """The reference of the first live direction after gravity, or zero; and the longest period among those, in s."""
    lead, period = (state.field, state.mag_period) if squared(m) > 0.0 else (ZERO, 0.0)
    for index in range(state.direction_count):
        if squared(load(state.held[index], 0)) > 0.0:
            lead = lead if squared(lead) > 0.0 else load(state.references[index], 0)
            period = max(period, state.periods[index])
    return lead, period


@inline
def turn_dip(state: Directions, angle: float) -> Vector:
    """Raise the field's reference by `angle` in rad, as far as it can go, and return that turn."""
    before = state.field
    _set_dip(state, dot(before, state.up) + angle * dot(before, state.north))
    return cross(before, state.field)


@kernel
def first_fit(state: Directions, Q: Quaternion, a: Vector, m: Vector, is_new_field: bool) -> Quaternion:
    """The turn of the body that fits the directions which have come so far."""
    return _find_north(state, Q, a, m) if is_new_field and state.feels_gravity else _fit_directions(state, Q, m)


@inline
def _find_north(state: Directions, Q: Quaternion, a: Vector, m: Vector) -> Quaternion:
    """The turn of the body about the vertical that points the first field sample north."""
    R0 = state.R0
    angle = heading_turn(R0 @ Q @ m, R0 @ state.north)
    up = rho((Q, ZERO), state.up)
    if state.measures_dip and not state.dip_samples and not state.is_aided:
        _set_dip(state, dot(a if squared(a) else up, m))
    state.has_heading = True
    return exp(angle * up)


@inline
def _fit_directions(state: Directions, Q: Quaternion, m: Vector) -> Quaternion:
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
def review(state: Directions, Q: Quaternion, vertical: Vector, m: Vector, dt: float) -> None:
    """The work that need not be done for every sample. `vertical` is as measured, in the frame of R₀."""
    if state.dip_samples:
        _set_dip(state, state.dip_means[0] / math.sqrt(max(state.dip_means[1], _NEAR_FIELD)))
    share = min(dt / _MEMORY, 1.0)
    for row in range(2 + state.direction_count):
        y = vertical if row == 0 else Q @ (m if row == 1 else load(state.held[row - 2], 0))
        mean = state.means[row]
        store(mean, 0, load(mean, 0) + share * (y - load(mean, 0)))
        mean[3] += share * ((squared(y) > 0.0) - mean[3])


@inline
def _reference(state: Directions, row: int) -> Vector:
    return state.up if row == 0 else state.field if row == 1 else load(state.references[row - 2], 0)


def references_in_use(state: Directions) -> Floats:
    """(N, 3) those whose directions have lately been available."""
    references = np.array([_reference(state, row) for row in range(len(state.means))])
    return np.asarray(references[(state.means[:, 3] > 0.5) & references.any(axis=1)])


@kernel
def misfit(state: Directions) -> float:
    """How far the directions have lately been from their estimates, as the largest chord, which is about in rad.

    The heading counts half, as it is stated half as well.
    """
    worst = 0.0
    for row in range(2 + state.direction_count):
        seen, weight, reference = load(state.means[row], 0), state.means[row, 3], _reference(state, row)
        if weight < 0.1 or not squared(reference):
            continue
        # Noise only shortens the mean, but so does an estimate that spins past the truth.
        worst = max(worst, norm(unit(seen) - reference) if norm(seen) > _NEAR_FIELD * weight else 2.0)
        if row == 1 and state.feels_gravity and dot(reference, state.north) > math.sin(limits.PARALLEL):
            worst = max(worst, norm(unit(seen - dot(seen, state.up) * state.up) - state.north) / 2)
    return worst
