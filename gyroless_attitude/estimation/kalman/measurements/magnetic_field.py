"""The Earth's field B, seen a delay τ late through soft iron A and hard iron h:

    m = (I + A) exp(τ ω) Rᵀ B + h,    B = B_north · north + B_up · up

A change in the field's direction could be the body turning. A change in its strength cannot, nor can a jump that θ
did not show. Those are the evidence of a disturbance: while it lasts, m counts for less, and h may move.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ..aiding import Aid, sample_variance
from ..noise import fade
from ..state import ATTITUDE, FIELD, FIELD_DELAY, HARD_IRON, RATE, SOFT_IRON, Estimate, variance_sum, world_from_body
from ..tuning import Tuning
from ..tuples import (
    UP,
    ZERO,
    Vector,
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
    norm,
    rotate,
    scale,
    store,
    store_quaternion,
    subtract,
    unit,
)
from ..update import Rows, clear, set_column
from ..window import Window
from .direction import in_body, second_order


class Magnetics:
    north: Floats = floats(3)
    scale: float  # the first strength seen, in the sensor's unit
    disturbance: float  # the squared error in strength, held at its peaks
    held_attitude: Floats = floats(4)


@inline
def _distorted(e: Estimate, v: Vector) -> Vector:
    soft = dot(load(e.x, SOFT_IRON), v), dot(load(e.x, SOFT_IRON + 3), v), dot(load(e.x, SOFT_IRON + 6), v)
    return add(v, soft)


@kernel
def _sensed(aid: Aid, e: Estimate, slack: Vector, lag: Vector, world: Vector) -> Vector:
    return rotate(exp(lag), in_body(aid, e, rotate(exp(slack), world)))


@inline
def _slack(m: Magnetics, e: Estimate, p: Tuning) -> Vector:
    """The turn since the attitude at which the Jacobian is taken, which follows only turns that are more than noise.

    At rest, the estimate's own jitter would seem to be a turn that the field fails to show. The filter would then
    explain the whole field as hard iron.
    """
    x, y, z, w = multiply(world_from_body(e), inverse(load_quaternion(m.held_attitude, 0)))
    if 4.0 * (1.0 - w * w) < p.quiets_jacobians * p.hold_angle**2:
        return scale((x, y, z), 2.0 * w)
    store_quaternion(m.held_attitude, 0, world_from_body(e))
    return ZERO


@kernel
def _strength_variance(rows: Rows, e: Estimate, along: Vector) -> float:
    """Of the expected strength, from the doubt in the magnetic states."""
    slopes, total = rows.HP[0], 0.0
    for state in range(FIELD, SOFT_IRON + 9):
        slopes[state] = dot(along, (rows.H[0, state], rows.H[1, state], rows.H[2, state]))
        total += slopes[state] ** 2 * e.P[state, state]
        for other in range(FIELD, state):
            total += 2.0 * slopes[state] * slopes[other] * e.P[state, other]
    return total


@kernel
def measure_field(rows: Rows, aid: Aid, m: Magnetics, e: Estimate, w: Window, p: Tuning) -> None:
    clear(rows)
    north = load(m.north, 0)
    field = add_scaled(scale(north, e.x[FIELD]), UP, e.x[FIELD + 1])
    rate = scale(load(w.rate, 0), 1.0 / w.duration)
    lag = scale(rate, e.x[FIELD_DELAY])
    expected, slack = _distorted(e, _sensed(aid, e, ZERO, lag, field)), _slack(m, e, p)
    seen = _sensed(aid, e, slack, lag, field)
    measured = subtract(load(aid.sample, 0), load(e.x, HARD_IRON))
    store(rows.residual, 0, subtract(measured, expected))

    for axis in range(3):
        along = basis(axis)
        set_column(rows, ATTITUDE + axis, _distorted(e, _sensed(aid, e, slack, lag, cross(field, along))))
        set_column(rows, RATE + axis, _distorted(e, scale(cross(along, seen), aid.time + e.x[FIELD_DELAY])))
        set_column(rows, HARD_IRON + axis, along)
        store(rows.H[axis], SOFT_IRON + 3 * axis, seen)
    set_column(rows, FIELD, _distorted(e, _sensed(aid, e, slack, lag, north)))
    set_column(rows, FIELD + 1, _distorted(e, _sensed(aid, e, slack, lag, UP)))
    sure = dot(rate, rate) / (dot(rate, rate) + p.quiets_jacobians * p.gate * variance_sum(e, RATE) + 1e-30)
    set_column(rows, FIELD_DELAY, _distorted(e, scale(cross(rate, seen), sure)))

    noise, dt = sample_variance(aid), min(aid.since, p.long_memory)
    excess = (norm(measured) - norm(expected)) ** 2 - p.gate * (noise + _strength_variance(rows, e, unit(expected)))
    if not aid.is_new:
        step = subtract(load(rows.residual, 0), load(aid.left_over, 0))
        usual = 6.0 * aid.noise[0] / aid.count + variance_sum(e, RATE) * (3.0 * dt) ** 2
        excess = max(excess, dot(step, step) - p.gate * usual)
    m.disturbance = max(excess * p.senses_disturbance, m.disturbance * (1.0 - fade(dt, p.short_memory)))
    variance = noise + second_order(e)
    variance += (p.field_floor**2 + m.disturbance * 0.5 * p.long_memory) / dt
    store(rows.variance, 0, (variance, variance, variance))
