"""The Earth's field B, seen a delay τ late through soft iron A and hard iron h:

    m = (I + A) exp(τ ω) Rᵀ B + h,    B = B_north · north + B_up · up

A change in the field's direction could be the body turning. A change in its strength cannot, nor can a jump that θ
did not show. Those are the evidence of a disturbance: while it lasts, m counts for less, and h may move.
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.matrices import EYE, Matrix, diagonal, outer, skew, trace, transpose
from ....geometry.quaternions import Quaternion, as_matrix, exp, inverse
from ....geometry.vectors import ONES, UP, ZERO, Vector, cross, dot, norm, squared, store, unit
from ..aid import Aid, body_from_world, sample_variance
from ..readout import beyond
from ..state import (
    ATTITUDE,
    FIELD_DELAY,
    FIELD_NORTH,
    FIELD_UP,
    HARD_IRON,
    RATE,
    SOFT_IRON,
    WIND,
    Estimate,
    rate_variance,
    variance,
)
from ..tuning import Tuning
from ..update import Rows, clear, column, set_block, set_column, transform_states
from ..window import Window, fade, held_peak, mean_rate
from .direction import second_order

_GLITCH, _AGREEING = 50.0, 0.3  # times the first strength, either way; and the share by which two strengths agree
_LARGEST_TWIST = 0.5  # rad about the field, which it does not show, past which a held Jacobian would mislead
_MAGNET = 2.5  # times a change in the field's strength: the change in the field that a magnet could have made with it
_STEADY = 0.2  # of an offset, by which it may vary
_POLAR = 0.05  # of the field: a level part much less than this holds no heading
_RATE_MARGIN = 3.0  # standard deviations of the rate, by which the field may turn between samples and be no jump


class Magnetics:
    north: Vector
    is_given: bool  # B comes with each sample, and is no state
    scale: float  # the first strength seen, in the sensor's unit
    votes: int  # the samples that were about that strong, less those that were not
    last_strength: float
    disturbance: float  # the squared error in strength, held at its peaks
    offset: Vector  # the residual, low-passed
    unsteadiness: float  # its mean square about that
    recent: Vector  # m, low-passed
    former: Vector  # and over far longer
    age: float  # s of samples in those
    held_Rt: Matrix  # the values at which the Jacobian is taken
    held_B: Vector
    world_from_coast: Quaternion  # at the last sample


@inline
def in_first_strengths(magnetics: Magnetics, sample: Vector, reference: Vector) -> Vector:
    """A sample over the first strength that two have agreed on. It is zero for a glitch, or a very near magnet.

    Once most samples are such, it is that strength which was the glitch, and `scale` is zero again.
    """
    strength, last, magnetics.last_strength = norm(sample), magnetics.last_strength, norm(sample)
    if not magnetics.scale and abs(strength - last) < _AGREEING * strength:
        magnetics.scale, magnetics.votes = norm(reference) if magnetics.is_given else strength, 0
    is_usual = magnetics.scale / _GLITCH < strength < magnetics.scale * _GLITCH
    magnetics.votes += 1 if is_usual else -1
    magnetics.scale *= magnetics.votes >= 0
    return sample / magnetics.scale if is_usual and magnetics.scale else ZERO


@inline
def earth_field(aid: Aid, magnetics: Magnetics, estimate: Estimate) -> Vector:
    """B."""
    if magnetics.is_given:
        return aid.extra / magnetics.scale
    return estimate.field_north * magnetics.north + estimate.field_up * UP


@inline
def _estimated(aid: Aid, magnetics: Magnetics, estimate: Estimate, window: Window) -> tuple[Matrix, Vector]:
    """exp(τ ω) Rᵀ and B."""
    Rt = as_matrix(exp(estimate.field_delay * mean_rate(window))) @ body_from_world(aid, estimate)
    return Rt, earth_field(aid, magnetics, estimate)


@kernel
def linearise_field(
    rows: Rows, aid: Aid, magnetics: Magnetics, estimate: Estimate, window: Window, tuning: Tuning, tape: Floats
) -> None:
    """Choose the values at which the Jacobian is taken, and carry the covariance there.

    What the field cannot show must stay unknown when corrections move those values. Otherwise the filter takes its own
    corrections for evidence, and becomes sure of a false tilt or a false heading.
    """
    Rt, B = _estimated(aid, magnetics, estimate, window)
    has_twisted = trace(Rt @ transpose(magnetics.held_Rt)) < 1 + 2 * math.cos(_LARGEST_TWIST)
    if not _is_still(magnetics, aid, tuning) or has_twisted:
        if tuning.is_invariant and not aid.is_new and not magnetics.is_given:
            is_steered = trace(window.unsteered) < 1.0  # on the array alone, most corrections only cancel its noise
            carry_field(estimate, rows, magnetics.north, B - magnetics.held_B, is_steered, tape)
            if is_steered:
                corrected = as_matrix(estimate.world_from_coast @ inverse(magnetics.world_from_coast))
                _carry_iron(estimate, rows, Rt @ transpose(corrected) @ transpose(Rt), tape)
        magnetics.held_Rt, magnetics.held_B = Rt, B
    magnetics.world_from_coast = estimate.world_from_coast


@kernel
def carry_field(
    estimate: Estimate, rows: Rows, north: Vector, change: Vector, with_heading: bool, tape: Floats
) -> None:
    """A `change` ΔB adds δφ × ΔB to B's error. B has no east, so that part turns the heading instead.

    Unless `with_heading`, only the tilt in δφ counts.
    """
    added, east = -skew(change) @ diagonal(Vector(1.0, 1.0, 1.0 * with_heading)), cross(north, UP)
    per_east = estimate.field_north / (estimate.field_north**2 + _POLAR**2)
    for first, part in ((FIELD_NORTH, Matrix(north, UP, ZERO)), (ATTITUDE, per_east * outer(UP, east))):
        clear(rows)
        set_block(rows.H, ATTITUDE, part @ added)
        transform_states(estimate, rows, first, tape)


@inline
def _carry_iron(estimate: Estimate, rows: Rows, turn: Matrix, tape: Floats) -> None:
    """The iron's error stays as it was in the world, which a correction has given this `turn` in the body frame."""
    clear(rows)
    set_block(rows.H, HARD_IRON, turn - EYE)
    transform_states(estimate, rows, HARD_IRON, tape)


@kernel
def measure_field(
    rows: Rows, aid: Aid, magnetics: Magnetics, estimate: Estimate, window: Window, tuning: Tuning, gravity: float
) -> None:
    clear(rows)
    H, rate, delay, D = rows.H, mean_rate(window), estimate.field_delay, EYE + estimate.soft_iron
    Rt, B = _estimated(aid, magnetics, estimate, window)
    expected, measured = D @ (Rt @ B), aid.sample - estimate.hard_iron
    rows.residual = measured - expected

    Rt, B = magnetics.held_Rt, magnetics.held_B
    seen = Rt @ B
    set_block(H, ATTITUDE, D @ Rt @ skew(B))
    set_block(H, RATE, -(aid.age + delay) * D @ skew(seen))
    set_block(H, HARD_IRON, EYE)
    for row in range(3):
        store(H[row], SOFT_IRON + 3 * row, seen)
    set_column(H, FIELD_NORTH, D @ (Rt @ magnetics.north))
    set_column(H, FIELD_UP, D @ (Rt @ UP))
    is_turning = beyond(squared(rate), tuning.quiets_jacobians * tuning.gate * rate_variance(estimate))
    set_column(H, FIELD_DELAY, D @ cross(rate, seen) * is_turning)

    dt, evidence = min(aid.since, tuning.long_memory), _disturbance(rows, aid, estimate, tuning, measured, expected)
    magnetics.disturbance = held_peak(
        magnetics.disturbance, evidence * tuning.senses_disturbance, dt, tuning.short_memory
    )
    magnetics.offset += fade(dt, tuning.short_memory) * (rows.residual - magnetics.offset)
    magnetics.unsteadiness += fade(dt, tuning.short_memory) * (
        squared(rows.residual - magnetics.offset) - magnetics.unsteadiness
    )
    lasting = tuning.field_floor**2 + magnetics.disturbance * tuning.long_memory / 2
    rows.noise = (sample_variance(aid) + second_order(estimate, B, gravity) + lasting / dt) * ONES


@inline
def is_steady(magnetics: Magnetics) -> bool:
    """Whether the residual stays as it is in the body frame."""
    return magnetics.unsteadiness < _STEADY**2 * squared(magnetics.offset)


@inline
def _is_still(magnetics: Magnetics, aid: Aid, tuning: Tuning) -> bool:
    """Whether the field itself has not turned lately. The Jacobian is then held.

    The estimate's own jitter would seem to be a turn that the field fails to show, and the filter would come to explain
    the whole field as hard iron.
    """
    quick = fade(aid.since, min(magnetics.age, tuning.short_memory))
    slow = fade(aid.since, min(magnetics.age, tuning.long_memory))
    magnetics.age += aid.since
    magnetics.recent += quick * (aid.sample - magnetics.recent)
    magnetics.former += slow * (aid.sample - magnetics.former)
    noise = 3 * sample_variance(aid) * quick / 2
    by_magnet = _MAGNET * (norm(magnetics.recent) - norm(magnetics.former))
    is_still = squared(magnetics.recent - magnetics.former) - by_magnet**2 < tuning.still_angle**2 + tuning.gate * noise
    return is_still and tuning.quiets_jacobians and not aid.is_new


@inline
def _disturbance(rows: Rows, aid: Aid, estimate: Estimate, tuning: Tuning, measured: Vector, expected: Vector) -> float:
    """The squared error in the strength, or the squared jump, past what noise and the states' doubt explain."""
    slopes, along, S = rows.HP[0], unit(expected), sample_variance(aid)
    for state in range(FIELD_NORTH, WIND):
        slopes[state] = dot(along, column(rows.H, state))
        S += slopes[state] ** 2 * variance(estimate, state)
        for other in range(FIELD_NORTH, state):
            S += 2 * slopes[state] * slopes[other] * estimate.P[state, other]
    excess = (norm(measured) - norm(expected)) ** 2 - tuning.gate * S
    if aid.is_new:
        return excess
    turn = rate_variance(estimate) * (_RATE_MARGIN * min(aid.since, tuning.long_memory)) ** 2
    usual_step = 2 * 3 * aid.step_noise / aid.count + turn  # two samples, of three axes
    return max(excess, squared(rows.residual - aid.left_over) - tuning.gate * usual_step)
