"""Watching, after each window, for what needs more than a linearised update."""

import math

from ....base.compiled import inline, kernel
from ....geometry.vectors import norm, squared
from ....sensing.channels import FIELD
from ....sensing.limits import UNEVEN_FIELD
from ..aid import IN_USE, LEFT_OUT, is_direction
from ..filter_struct import LOST, OUTGROWN, REVIEW, RUNNING, SEARCH, TILTED, Filter
from ..state import ARMS, HARD_IRON, MATRIX, RATE, SOFT_IRON, STATES, Estimate, tilt_variance, variance
from ..window import fade, mean_force

SETTLING = 3.0  # s after a start, in which finding the motion anew is no fault
SEARCH_INTERVAL = 0.1  # s, at the least
SPIN = 2.0  # rad/s; the filter finds anything slower by itself
_SEARCH_EASING = 0.1  # s that each calm second takes off the wait between searches
_REVIEW_INTERVAL = 0.5  # s
_ABSURD = 1e9  # (rad/s)², a variance that only a diverged filter has
_GRAVITY_MEMORY = 1.5  # s
_YOUNG_MEMORY = 0.25  # of the filter's age: that memory at first
_TILTED = 0.45  # rad
_FALLING, _SHORT, _LONG = (
    0.5,
    0.7,
    1.2,
)  # g: a force with no useful direction; a mean that is too short; one of a manoeuvre
_OUTGROWN = 2.0  # times the squared move that a group's size explains
# The groups of the sensors' errors: the first state, their count, and the largest size. That of the arms is a share of
# the array's reach.
GROUPS = ((MATRIX, 36, 0.015), (ARMS, 9, 0.02), (HARD_IRON, 3, 0.3), (SOFT_IRON, 9, 0.05))


@kernel
def supervise(kalman: Filter) -> int:
    """Look at the window that has just been used, and say what the filter needs."""
    _keep_time(kalman)
    if _has_diverged(kalman.estimate):
        return LOST
    if _is_tilted(kalman) and kalman.tuning.rights_itself:
        return TILTED
    for first, count, largest in GROUPS:
        if kalman.tuning.widens_priors and kalman.watch.guess_time < 0.0 and is_outgrown(kalman, first, count, largest):
            return OUTGROWN
    if _needs_search(kalman):
        return SEARCH
    return REVIEW if _needs_review(kalman) else RUNNING


@inline
def _keep_time(kalman: Filter) -> None:
    watch, T, is_blind = kalman.watch, kalman.window.duration, kalman.geometry.is_blind
    watch.age, watch.guess_time = watch.age + T, watch.guess_time - T
    watch.since_search, watch.since_review = watch.since_search + T, watch.since_review + T
    watch.since_blind, watch.blind_time = (0.0, watch.blind_time + T) if is_blind else (watch.since_blind + T, 0.0)


@inline
def _has_diverged(estimate: Estimate) -> bool:
    total = 0.0
    for state in range(STATES):
        total += 0.0 * estimate.x[state] + (variance(estimate, state) if variance(estimate, state) >= 0.0 else math.nan)
    return not (math.isfinite(total) and variance(estimate, RATE) < _ABSURD)


@inline
def _is_tilted(kalman: Filter) -> bool:
    """Over seconds, the specific force of anything that is not falling is g, upward.

    Real acceleration lengthens that mean as it tilts it. A wrong attitude tilts it, or shortens it.
    """
    T, watch, g, force = (
        kalman.window.duration,
        kalman.watch,
        kalman.gravity,
        mean_force(kalman.window, kalman.estimate),
    )
    gain = fade(T, min(_YOUNG_MEMORY * watch.age, _GRAVITY_MEMORY))
    watch.quick_force += gain * (force - watch.quick_force)
    watch.force += gain * (watch.quick_force - watch.force)
    if not kalman.geometry.is_blind and kalman.tumble.doubt == 0.0 and norm(force) > _FALLING * g > 0.0:
        length, limit = norm(watch.force) / g, _TILTED + min(math.sqrt(tilt_variance(kalman.estimate)), _TILTED)
        is_off = length < _SHORT or (length < _LONG and watch.force.z / g < math.cos(limit) * min(length, 1.0))
        watch.tilted_time = max(watch.tilted_time + (T if is_off else -T), 0.0)
    return watch.tilted_time > _GRAVITY_MEMORY


@inline
def is_outgrown(kalman: Filter, first: int, count: int, largest: float) -> bool:
    """Whether a group's estimate has moved further than its expected size explains, given how much was learnt."""
    estimate, tuning = kalman.estimate, kalman.tuning
    # In slow motion these states creep, to excuse the model's own errors. Positions show only in a fast turn.
    if norm(estimate.rate) < (tuning.tumble_rate if first == ARMS else tuning.brisk_rate):
        return False
    moved, expected = 0.0, estimate.sizes[first]
    for state in range(first, first + count):
        moved, expected = (
            moved + estimate.x[state] ** 2,
            expected + max(estimate.sizes[state] - variance(estimate, state), 0.0),
        )
    largest *= kalman.geometry.reach if first == ARMS else 1.0
    return moved > _OUTGROWN * expected and 0.0 < estimate.sizes[first] < largest**2


@inline
def _needs_search(kalman: Filter) -> bool:
    """Whether the rate may be wrong: at a start, after clipping, or if the null rows or a spin's field fit badly."""
    watch, tuning, field = kalman.watch, kalman.tuning, kalman.aids[FIELD]
    is_suspect = (
        kalman.centripetal.mean_ratio > tuning.gate or watch.age < SETTLING or watch.since_blind < tuning.short_memory
    )
    is_suspect |= squared(kalman.estimate.rate) > SPIN**2 and (
        field.outcome.mean_ratio > tuning.gate or field.status == LEFT_OUT
    )
    if not is_suspect:
        watch.search_interval = max(watch.search_interval - _SEARCH_EASING * kalman.window.duration, 0.0)
    can_search = tuning.searches and kalman.tumble.doubt == 0.0 and not kalman.geometry.is_blind
    return is_suspect and can_search and watch.since_search > max(watch.search_interval, SEARCH_INTERVAL)


@inline
def _needs_review(kalman: Filter) -> bool:
    """Mark the aids that are worth a review, if it is time for one."""
    if not kalman.watch.since_review > _REVIEW_INTERVAL:
        return False
    kalman.watch.since_review, estimate, is_due = 0.0, kalman.estimate, False
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        aid.is_odd = aid.status == LEFT_OUT or (aid.status == IN_USE and (aid.doubt > 0.0 or not is_direction(slot)))
        if slot == FIELD:
            aid.is_odd |= (
                max(kalman.magnetics.disturbance, squared(estimate.hard_iron), -estimate.field_north) > UNEVEN_FIELD**2
            )
        is_due |= aid.is_odd
    return is_due
