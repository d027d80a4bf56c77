"""Watching, after each window, for what needs more than a linearised update."""

import math

from ....base.compiled import inline, kernel
from ....geometry.vectors import norm, squared
from ....sensing.channels import FIELD
from ....sensing.limits import HARD_IRON, UNEVEN_FIELD
from ..aid import IN_USE, LEFT_OUT, is_direction
from ..filter_struct import REVIEW, SEARCH, SETTLED, TILTED, TRIAL, Filter, start_variance
from ..state import RATE, STATES, Estimate, tilt_variance, variance
from ..window import fade, mean_force
from .gyroscope_checks import REVIEW_INTERVAL

SETTLING = 3.0  # s after a start, in which finding the motion anew is no fault
ROUGH_START = 6.0  # s for which a start that was not calm is looked at again
_SETTLED = 4.0  # s after which the large corrections are over, and the field is learnt anew
_CALM_START = 4.8  # s for which any other start is aligning
_LAST_LOOK = 0.2  # s that the director may take to look
_GOOD_TILT = 0.1  # rad
_STEADY, _STEADY_TIME = 0.88, 1.0  # a variance that keeps this share of itself over so many s has settled
_SEARCH_INTERVAL = 0.1  # s, at the least
SPIN = 2.0  # rad/s; the filter finds anything slower by itself
_SEARCH_EASING = 0.1  # s that each calm second takes off the wait between searches
_ABSURD = 1e9  # (rad/s)², a variance that only a diverged filter has
_GRAVITY_MEMORY = 1.5  # s
_YOUNG_MEMORY = 0.25  # of the filter's age: that memory at first
_TILTED = 0.45  # rad
_FALLING = 0.5  # g: a weaker force has no useful direction
_SHORT, _LONG = 0.7, 1.2  # g: a mean force that is too short to be right, and that of a manoeuvre
_DISCORD = 1.0  # in the cost of a null row, which is the log of a ratio of variances
_DISCORD_MEMORY = 0.2  # s
_TRIAL_BACK_OFF = 2.5  # each trial comes when the discord has lasted so many times as long
_BACK_OFF, _LONGEST_INTERVAL = 1.5, 2.0  # each search waits so many times longer than the last, up to so many s


@kernel
def supervise(kalman: Filter) -> bool:
    """Look at the window that has just been used, and note what the filter needs. Return False if it has diverged."""
    _keep_time(kalman)
    kalman.needs |= TILTED * (_is_tilted(kalman) and kalman.tuning.rights_itself)
    kalman.needs |= TRIAL * (_needs_trial(kalman) and kalman.tuning.tries_accelerometers)
    kalman.needs |= SEARCH * _needs_search(kalman)
    kalman.needs |= REVIEW * _needs_review(kalman)
    kalman.needs |= SETTLED * (kalman.watch.age > _SETTLED and not kalman.watch.is_settled)
    _note_alignment(kalman)
    return not _has_diverged(kalman.estimate)


@inline
def _keep_time(kalman: Filter) -> None:
    watch, T, is_blind = kalman.watch, kalman.window.duration, kalman.geometry.is_blind
    watch.age, watch.guess_time = watch.age + T, watch.guess_time - T
    watch.surplus += norm(kalman.window.impulse) - kalman.gravity * T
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
    T, watch, g = kalman.window.duration, kalman.watch, kalman.gravity
    force = mean_force(kalman.window, kalman.estimate)
    gain = fade(T, min(_YOUNG_MEMORY * watch.age, _GRAVITY_MEMORY))
    watch.quick_force += gain * (force - watch.quick_force)
    watch.force += gain * (watch.quick_force - watch.force)
    if not kalman.geometry.is_blind and kalman.tumble.doubt == 0.0 and norm(force) > _FALLING * g > 0.0:
        length, limit = norm(watch.force) / g, _TILTED + min(math.sqrt(tilt_variance(kalman.estimate)), _TILTED)
        is_off = length < _SHORT or (length < _LONG and watch.force.z / g < math.cos(limit) * min(length, 1.0))
        watch.tilted_time = max(watch.tilted_time + (T if is_off else -T), 0.0)
    is_tilted = watch.tilted_time > _GRAVITY_MEMORY
    watch.tilted_time *= not is_tilted
    return is_tilted


@inline
def _needs_trial(kalman: Filter) -> bool:
    """Whether the null rows fit much worse than they used to, or than they should, or an aid is failing."""
    watch, outcome, T, tuning = kalman.watch, kalman.centripetal, kalman.window.duration, kalman.tuning
    cost = (outcome.cost - watch.total_null_cost) / max(kalman.geometry.null_rows, 1)
    watch.total_null_cost = outcome.cost
    is_young = watch.age < tuning.short_memory
    watch.null_cost += (cost - watch.null_cost) * (1.0 if is_young else fade(T, _DISCORD_MEMORY))
    watch.usual_null_cost += (cost - watch.usual_null_cost) * (1.0 if is_young else fade(T, tuning.long_memory))
    is_discord = watch.null_cost > watch.usual_null_cost + _DISCORD or outcome.mean_ratio > tuning.gate
    if not kalman.gyroscopes.suspected:  # or that is the likelier cause
        for slot in range(kalman.slots):
            is_discord |= kalman.aids[slot].status == IN_USE and kalman.aids[slot].doubt > tuning.short_memory / 2
    if kalman.tumble.doubt > 0.0 or not is_discord:
        watch.discord_time = max(watch.discord_time - T, 0.0)
        watch.next_trial = min(watch.next_trial, _TRIAL_BACK_OFF * watch.discord_time)
        return False
    watch.discord_time += T
    is_due = watch.discord_time > watch.next_trial
    watch.next_trial = _TRIAL_BACK_OFF * watch.discord_time if is_due else watch.next_trial
    return is_due


@inline
def _note_alignment(kalman: Filter) -> None:
    """The estimate is ready once its start will not be looked at again, and its tilt is good or hardly improves."""
    watch, doubt = kalman.watch, tilt_variance(kalman.estimate) + 2 * start_variance(kalman)
    watch.tilt_variance += (doubt - watch.tilt_variance) * fade(kalman.window.duration, min(watch.age, _STEADY_TIME))
    is_steady = doubt < _GOOD_TILT**2 or doubt > _STEADY * watch.tilt_variance
    watch.is_aligned |= is_steady and watch.age > (ROUGH_START if watch.first_level else _CALM_START) + _LAST_LOOK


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
    is_due = is_suspect and can_search and watch.since_search > max(watch.search_interval, _SEARCH_INTERVAL)
    if is_due:
        watch.since_search = 0.0
        watch.search_interval = min(_BACK_OFF * max(watch.search_interval, _SEARCH_INTERVAL), _LONGEST_INTERVAL)
    return is_due


@inline
def _needs_review(kalman: Filter) -> bool:
    """Mark the aids that are worth a review, if it is time for one."""
    if not kalman.watch.since_review > REVIEW_INTERVAL:
        return False
    kalman.watch.since_review, estimate, is_due = 0.0, kalman.estimate, False
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        aid.is_odd = aid.status == LEFT_OUT or (aid.status == IN_USE and (aid.doubt > 0.0 or not is_direction(slot)))
        if slot == FIELD:
            is_far_off = norm(estimate.hard_iron) > HARD_IRON or estimate.field_north < 0.0
            aid.is_odd |= is_far_off or kalman.magnetics.disturbance > UNEVEN_FIELD**2
        is_due |= aid.is_odd
    return is_due
