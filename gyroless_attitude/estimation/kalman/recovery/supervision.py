"""Watching, after each window, for what needs more than a linearised update."""

import math

from ....base.compiled import inline, kernel
from ....sensing.channels import FIELD
from ....sensing.limits import UNEVEN_FIELD
from .. import state
from ..aiding import IN_USE, LEFT_OUT, is_direction
from ..memory import LOST, OUTGROWN, REVIEW, RUNNING, SEARCH, SLOTS, TILTED, Memory
from ..noise import fade
from ..state import ARMS, HARD_IRON, MATRIX, RATE, SOFT_IRON, STATES
from ..tuples import dot, load, load_quaternion, norm, rotate, scale
from ..vehicles.any_body import low_pass

SETTLING = 3.0  # s after a start, in which finding the motion anew is no fault
REVIEW_INTERVAL = 0.5  # s
_GRAVITY_MEMORY = 1.5  # s
_TILTED = 0.45  # rad
GROUPS = ((MATRIX, 36), (ARMS, 9), (HARD_IRON, 3), (SOFT_IRON, 9))  # of the sensors' errors, with their counts


@inline
def is_outgrown(k: Memory, first: int, count: int) -> bool:
    """Whether a group's estimate has moved further than its expected size explains, given how much was learnt."""
    e = k.estimate
    # In slow motion these states creep, to excuse the model's own errors. Positions show only in a fast turn.
    if norm(load(e.x, RATE)) < k.tuning.tumble_rate * (1.0 if first == ARMS else 0.1):
        return False
    largest = (
        0.015 if first == MATRIX else 0.02 * k.geometry.reach if first == ARMS else 0.3 if first == HARD_IRON else 0.05
    )
    moved, expected = 0.0, e.sizes[first]
    for index in range(first, first + count):
        moved, expected = moved + e.x[index] ** 2, expected + max(e.sizes[index] - e.P[index, index], 0.0)
    return moved > 2.0 * expected and 0.0 < e.sizes[first] < largest**2


@inline
def _is_tilted(k: Memory) -> bool:
    """Over seconds, the specific force of anything that is not falling is g, upward.

    Real acceleration lengthens that mean as it tilts it. A wrong attitude tilts it, or shortens it.
    """
    T, watch = k.window.duration, k.watch
    mean = force = scale(rotate(load_quaternion(k.estimate.world_from_coast, 0), load(k.window.impulse, 0)), 1.0 / T)
    for stage in range(2):
        mean = low_pass(watch.force[stage], mean, fade(T, min(0.25 * watch.age, _GRAVITY_MEMORY)))
    if not k.geometry.is_blind and k.tumble.doubt == 0.0 and norm(force) > 0.5 * k.gravity > 0.0:
        length, upright = norm(mean) / k.gravity, mean[2] / k.gravity
        limit = _TILTED + min(math.sqrt(k.estimate.P[0, 0] + k.estimate.P[1, 1]), _TILTED)
        is_off = length < 0.7 or (length < 1.2 and upright < math.cos(limit) * min(length, 1.0))
        watch.tilted_time = max(watch.tilted_time + (T if is_off else -T), 0.0)
    return watch.tilted_time > _GRAVITY_MEMORY


@kernel
def supervise(k: Memory) -> int:
    """Look at the window that has just been used, and say what the filter needs."""
    e, T, watch = k.estimate, k.window.duration, k.watch
    watch.age += T
    watch.guess_time -= T
    watch.since_search += T
    watch.since_review += T
    watch.since_blind = 0.0 if k.geometry.is_blind else watch.since_blind + T
    watch.blind_time = watch.blind_time + T if k.geometry.is_blind else 0.0
    spread = 0.0
    for index in range(STATES):
        spread += 0.0 * e.x[index] + (e.P[index, index] if e.P[index, index] >= 0.0 else math.nan)
    if not math.isfinite(spread) or not e.P[RATE, RATE] < 1e9:
        return LOST
    if _is_tilted(k) and k.tuning.rights_itself:
        return TILTED

    for first, count in GROUPS:
        if k.tuning.widens_priors and watch.guess_time < 0.0 and is_outgrown(k, first, count):
            return OUTGROWN

    is_suspect = k.centripetal.mean_ratio > k.tuning.gate or watch.age < SETTLING or watch.since_blind < 0.5
    field, rate = k.aids[FIELD], load(e.x, RATE)
    is_suspect |= dot(rate, rate) > 4.0 and (field.record.mean_ratio > k.tuning.gate or field.status == LEFT_OUT)
    if not is_suspect:
        watch.search_interval = max(watch.search_interval - 0.1 * T, 0.0)
    if (
        is_suspect
        and k.tuning.searches
        and k.tumble.doubt == 0.0
        and not k.geometry.is_blind
        and watch.since_search > max(watch.search_interval, 0.1)
    ):
        return SEARCH

    if watch.since_review > REVIEW_INTERVAL:
        watch.since_review, iron = 0.0, load(e.x, HARD_IRON)
        is_due = False
        for slot in range(SLOTS):
            aid = k.aids[slot]
            aid.is_odd = aid.status == LEFT_OUT or (
                aid.status == IN_USE and (aid.doubt > 0.0 or not is_direction(slot))
            )
            if slot == FIELD:
                aid.is_odd |= max(k.magnetics.disturbance, dot(iron, iron), -e.x[state.FIELD]) > UNEVEN_FIELD**2
            is_due |= aid.is_odd
        if is_due:
            return REVIEW
    return RUNNING
