"""The vertical of a body that accelerates, from a velocity v: a receiver's, what the rotors' drag shows, or zero.

    dv̂/dt = R̂f − g e₃ + p,    p = l (v − v̂)

If R̂ is off by a small turn e, the pull p settles at e × Rf, whatever the acceleration. v̂ is kept as u + offset, with u
the integral of R̂f − g e₃ alone, so that a late fix can be compared with its own time. All is in the frame of R₀.
"""

import math

from ..base.arrays import Floats
from ..base.compiled import inline
from ..base.structs import floats
from ..geometry.frames import GRAVITY
from ..geometry.quaternions import Quaternion, inverse
from ..geometry.vectors import ZERO, Vector, cross, dot, load, norm, squared, store
from ..sensing.channels import AGE
from .gains import ALONE, DRAG, RECEIVER, STILL, VerticalGains, pendulum_pace

_HISTORY = 32  # reviews, which reach back past the longest `velocity_delay`
# k is guessed high, since too low a guess makes up acceleration, and too high a one only misses some.
_DRAG, _SPEED_DRAG = 0.33, 0.11  # 1/s at rest, and 1/m that it gains with the speed
_CLIMB_MEMORY = 3.0  # s over which a multirotor's climb, which drag does not show, is taken to average out
_GENTLE = 0.7  # m/s² in |f|, from which on a body is taken to accelerate
_SHAKE_MEMORY = 2.0  # s
_USUAL_LAG = 0.22  # s from the motion to the middle of its fix's use; with more, RECEIVER is slowed down
LONGEST_LAG = 0.55  # s; a loop that is slow enough for more could not hold the array
# A far start and the bias need a faster loop than a receiver allows: for so long with this lag, and longer with more.
_FIRST_SECONDS, _LEAST_LAG = 2.0, 0.16
_SLOWEST_FIXES = 1.5  # s apart
_ACCELERATION_MEMORY = 1.5  # s
_DELAY_MEMORY = 4.0  # s of brisk manoeuvres in which the delay is learnt
_BRISK = 3.0  # (m/s²)² of the acceleration's change over 1/l
_MOST_PULL = 4.0  # m/s² that a wrong delay explains; more is a wrong attitude
_LONGEST_DELAY = 0.3  # s that may be learnt


class Vertical:
    """The part of the observer's state that follows the velocity."""

    vertical_pace: float
    has_drag: bool
    learns_delay: bool
    centre: Vector  # m, where f is read
    lever: Vector  # m, from there to the antenna

    clock: float  # s since the start
    impulse: Vector  # ∫Q̂f dt since the last review
    body_impulse: Vector  # ∫f dt
    u: Vector
    sway: Vector  # m/s, of `centre` about the origin
    shake: float  # (m/s²)², the mean square of |f| − g
    still_offset: Vector
    still_pull: Vector
    drag_offset: Vector
    drag_pull: Vector

    history: Floats = floats(_HISTORY, 4)  # the antenna's u, and the clock
    reviews: int
    new_fix: Vector  # waits for the next review
    new_fix_time: float  # its stamp on the clock; NaN if there is none
    fix: Vector
    fix_time: float
    fix_period: float  # s; infinite until a fix has followed on from another
    fix_u: Vector
    fix_offset: Vector
    fix_pull: Vector
    acceleration: Vector  # the receiver's, smoothed
    lag: float  # s
    delay: float  # s
    smooth_acceleration: Vector  # u's, over 1/l
    briskness: float  # (m/s²)², the mean square of what that smoothing takes away


@inline
def restart(state: Vertical) -> None:
    state.clock, state.reviews, state.shake = 0.0, 0, 0.0
    state.impulse = state.body_impulse = state.u = state.still_offset = state.drag_offset = state.acceleration = ZERO
    state.new_fix_time, state.fix_time, state.fix_period = math.nan, -math.inf, math.inf


@inline
def integrate(state: Vertical, Q: Quaternion, force: Vector, dt: float) -> None:
    state.clock += dt
    state.impulse += dt * (Q @ force)
    state.body_impulse += dt * force


@inline
def take_fix(state: Vertical, R0: Quaternion, sample: Floats) -> None:
    """Keep a new velocity's level part. Receivers know the climb badly, and it says little of tilt."""
    if not math.isnan(sample[AGE]):
        fix = inverse(R0) @ Vector(sample[0], sample[1], 0.0)
        if squared(fix - state.new_fix) > 0.0:  # one that repeats is stuck, or parked and tells nothing new
            state.new_fix, state.new_fix_time = fix, state.clock - sample[AGE]


@inline
def has_receiver(state: Vertical) -> bool:
    """Whether fixes are coming, with at most one lost, and soon enough to steer by."""
    return state.clock - state.fix_time < state.lag + 2.0 * state.fix_period < math.inf and state.lag < LONGEST_LAG


@inline
def source(state: Vertical, has_heading: bool) -> tuple[VerticalGains, float, Vector, Vector]:
    """The best source's gains, how many times as fast they are to run, its pull, and the acceleration that it knows."""
    if has_heading and has_receiver(state) and state.clock > _FIRST_SECONDS * (state.lag / _LEAST_LAG) ** 2:
        pace = min(state.vertical_pace, _USUAL_LAG / state.lag, pendulum_pace(RECEIVER, norm(state.lever)))
        return RECEIVER, pace, state.fix_pull, state.acceleration
    if has_heading and state.has_drag:
        return DRAG, _pace(state, DRAG), state.drag_pull, ZERO
    gains = STILL if has_heading else ALONE
    return gains, _pace(state, gains), state.still_pull, ZERO


@inline
def _pace(state: Vertical, gains: VerticalGains) -> float:
    settled = gains.shaken + (1.0 - gains.shaken) / (1.0 + state.shake / _GENTLE**2)
    pace = state.vertical_pace * max(gains.start / (state.clock + 1.0), settled)
    return min(pace, pendulum_pace(gains, norm(state.centre)))


@inline
def _pull(miss: Vector, follow: float, dt: float) -> Vector:
    """l (v − v̂), with v̂ as it will be after `dt`, so that no step is too long."""
    return follow / (1.0 + follow * dt) * miss


@inline
def review(
    state: Vertical, Q: Quaternion, rate: Vector, up: Vector, north: Vector, has_heading: bool, dt: float
) -> None:
    """Move v̂ on by `dt`, for each source, so that one can take over from another at any time."""
    state.u += state.impulse - GRAVITY * dt * up
    sway = Q @ cross(rate, state.centre)  # it is the origin that is still
    felt, state.sway = norm(state.impulse - (sway - state.sway)) / dt if state.reviews else GRAVITY, sway
    state.shake += min(dt / _SHAKE_MEMORY, 1.0) * ((felt - GRAVITY) ** 2 - state.shake)
    gains = STILL if has_heading else ALONE
    miss = sway - (state.u + state.still_offset)
    state.still_pull = _pull(miss, gains.follow * _pace(state, gains), dt)
    state.still_offset += dt * state.still_pull
    if state.has_drag:  # f_xy = −k v_xy in the body frame
        v = state.u + state.drag_offset
        in_body = -state.body_impulse / (dt * (_DRAG + _SPEED_DRAG * norm(v))) - inverse(Q) @ v
        miss = Q @ Vector(in_body.x, in_body.y, 0.0)
        state.drag_pull = _pull(miss, DRAG.follow * _pace(state, DRAG), dt) if state.reviews else ZERO
        state.drag_offset += dt * (state.drag_pull - dot(v, up) / _CLIMB_MEMORY * up) if state.reviews else miss
    state.impulse = state.body_impulse = ZERO

    newest = state.history[state.reviews % _HISTORY]
    store(newest, 0, state.u + Q @ cross(rate, state.lever))
    newest[3], state.reviews = state.clock, state.reviews + 1
    if state.new_fix_time > max(state.fix_time, state.delay) and state.reviews > 1:
        _follow_fix(state, up, north)


@inline
def _follow_fix(state: Vertical, up: Vector, north: Vector) -> None:
    period, u = state.new_fix_time - state.fix_time, _u_at(state, state.new_fix_time - state.delay)
    state.lag = state.clock - state.new_fix_time + state.delay + min(period, _SLOWEST_FIXES) / 2
    follow = RECEIVER.follow * min(_USUAL_LAG / state.lag, 1.0)
    miss = state.new_fix - u - state.fix_offset
    miss -= dot(miss, up) * up
    # No error in the attitude makes an acceleration of 2g, so such a fix is a jump, and v̂ starts anew from it.
    if period > _SLOWEST_FIXES or norm(miss) > 2.0 * GRAVITY * (period + 1.0 / follow):
        state.fix_offset += miss
        state.fix_period = math.inf
    else:
        state.fix_pull = _pull(miss, follow, period)
        state.fix_offset += period * state.fix_pull
        state.fix_period = period
        state.acceleration += (state.new_fix - state.fix - period * state.acceleration) / (
            _ACCELERATION_MEMORY + period
        )
        change = (u - state.fix_u) / period - state.smooth_acceleration
        state.smooth_acceleration += period * _pull(change, follow, period)
        if state.learns_delay and norm(state.fix_pull) < _MOST_PULL and state.clock > _FIRST_SECONDS:
            _learn_delay(state, dot(miss, north), dot(change, north), period)
    state.fix, state.fix_time, state.fix_u = state.new_fix, state.new_fix_time, u


@inline
def _learn_delay(state: Vertical, miss: float, change: float, period: float) -> None:
    """A fix that is δ older than thought misses by −δ `change`. Northward, the field keeps tilt out of the miss."""
    state.briskness += period / _DELAY_MEMORY * (change**2 - state.briskness)
    step = period / _DELAY_MEMORY * miss * change / (state.briskness + _BRISK)
    state.delay = min(max(state.delay - step, 0.0), _LONGEST_DELAY)


@inline
def _u_at(state: Vertical, time: float) -> Vector:
    """The antenna's u at a past time."""
    index = state.reviews - 1
    while index > max(state.reviews - _HISTORY + 1, 1) and state.history[(index - 1) % _HISTORY, 3] > time:
        index -= 1
    before, after = state.history[(index - 1) % _HISTORY], state.history[index % _HISTORY]
    return load(before, 0) + (time - before[3]) / (after[3] - before[3]) * (load(after, 0) - load(before, 0))
