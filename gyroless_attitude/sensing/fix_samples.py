"""A velocity's or position's way through its queue: into east-north-up, and into a frame while it has a fix."""

import math

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..geometry.vectors import ZERO, Vector, load, squared, store
from .channels import (
    AGE,
    CONDITION,
    COVARIANCE,
    DETAIL,
    GOOD,
    NEVER,
    NO_FIX,
    NO_READING,
    PERIOD,
    VARIANCE,
    VELOCITY,
    Inputs,
    Queues,
)
from .queues import has_until, next_slot, take

# A receiver is too slow to wait for. Using its samples at a fixed age keeps the result independent of arrival.
_FIX_AGE = 100_000_000  # ns
_LARGEST_VARIANCE = 1e18  # m², or (m/s)²
_ROUNDING = 1e-12  # of a correlation
_SAME_SOLUTION = 2_000_000  # ns between the stamps that a driver gives to one solution's velocity and position
_MOST_VELOCITIES = 2.5  # for each position, from one receiver
_STATUS_LASTS = 1.5  # periods of the position
_USUAL_PERIOD = 2e8  # ns, until the position's is known


@kernel
def queue_fix(inputs: Inputs, channel: int, raw: Vector, spread: Floats, sample: Floats) -> None:
    """Fill a queue's sample, in east-north-up. `spread` is (1, 6) variances and covariances, or (0, 6) without any.

    The world frames only swap and negate axes, so NaN stays on its own.
    """
    R_enu_world = inputs.body_from_raw[channel]
    (xx, yy, zz), (xy, xz, yz) = (load(spread[0], 0), load(spread[0], 3)) if len(spread) else (ZERO, ZERO)
    x, y, z = raw
    if not R_enu_world[0, 0]:
        x, y, xx, yy, xz, yz = y, x, yy, xx, yz, xz
    east, north, up = R_enu_world[0, 0] + R_enu_world[0, 1], R_enu_world[1, 0] + R_enu_world[1, 1], R_enu_world[2, 2]
    variance = Vector(_if_given(xx), _if_given(yy), _if_given(zz))
    store(sample, 0, Vector(east * x, north * y, up * z))
    store(sample, DETAIL, variance)
    store(sample, DETAIL + 3, _if_possible(Vector(east * north * xy, east * up * xz, north * up * yz), variance))


@inline
def _if_given(variance: float) -> float:
    return min(variance, _LARGEST_VARIANCE) if variance > 0.0 else math.nan


@inline
def _if_possible(covariance: Vector, variance: Vector) -> Vector:
    """The covariances xy, xz and yz if they make a positive definite matrix with these variances, or else zeros."""
    (xy, xz, yz), (xx, yy, zz) = covariance * (1.0 - _ROUNDING), variance
    if math.isnan(zz):
        xz, yz, zz = 0.0, 0.0, 1.0
    r = Vector(xy / math.sqrt(xx * yy), xz / math.sqrt(xx * zz), yz / math.sqrt(yy * zz))  # the correlations
    is_possible = max(abs(r.x), abs(r.y), abs(r.z)) < 1.0 and 1.0 + 2.0 * r.x * r.y * r.z - squared(r) > -_ROUNDING
    return Vector(xy, xz, yz) if is_possible else ZERO


@inline
def write_fix(inputs: Inputs, queues: Queues, channel: int, stamp: int, aid: Floats) -> None:
    """Fill a slot with the newest velocity or position that has fallen due."""
    has_status = inputs.slot[channel] == VELOCITY and channel + 1 < inputs.first_direction
    while has_until(inputs, queues, channel, stamp - _FIX_AGE):
        sample = queues.values[channel, next_slot(inputs, channel)]
        take(inputs, queues, channel)
        if sample[CONDITION] != GOOD:
            continue
        if has_status and _lacks_fix(inputs, queues, channel):
            inputs.counts[channel, NO_READING] += 1
            continue
        store(aid, 0, load(sample, 0))
        store(aid, VARIANCE, load(sample, DETAIL))
        store(aid, COVARIANCE, load(sample, DETAIL + 3))
        aid[AGE] = (stamp - inputs.previous_stamp[channel]) * 1e-9


@inline
def _lacks_fix(inputs: Inputs, queues: Queues, velocity: int) -> bool:
    """Whether the velocity just taken is from a receiver whose position is no fix.

    Only a position has a status. It speaks for a velocity of its own stamp and rate; wheels need no satellites.
    """
    position, stamp = velocity + 1, inputs.previous_stamp[velocity]
    twin, twin_stamp = inputs.previous[position], inputs.previous_stamp[position]
    if has_until(inputs, queues, position, stamp + _SAME_SOLUTION):
        slot = next_slot(inputs, position)
        twin, twin_stamp = queues.values[position, slot], queues.stamps[position, slot, 0]
    period = twin[PERIOD] or _USUAL_PERIOD
    is_as_slow = not 0.0 < _MOST_VELOCITIES * inputs.previous[velocity, PERIOD] < twin[PERIOD]
    if abs(twin_stamp - stamp) <= _SAME_SOLUTION and is_as_slow:
        inputs.no_fix_until = stamp + round(_STATUS_LASTS * period) if twin[CONDITION] == NO_FIX else NEVER
    return stamp < inputs.no_fix_until
