"""Watching, after each window, for what needs more than a linearised update. suspicions.py says what each may mean.

A symptom is due for a trial when it begins, and again each time that it has lasted about twice as long.
"""

import math

from ....base.compiled import inline, kernel
from ....geometry.matrices import trace
from ....geometry.vectors import norm, squared
from ....sensing.channels import FIELD, POSITION, VELOCITY
from ....sensing.limits import UNEVEN_FIELD
from ..aid import IN_USE, LEFT_OUT, is_direction
from ..filter_struct import FIXED_WING, Filter, fix_speed_variance, has_fixes, holders, knows_heading, start_variance
from ..measurements.magnetic_field import is_steady
from ..state import HEADING, RATE, STATES, VELOCITY_DELAY, Estimate, rate_variance, tilt_variance, variance
from ..window import fade, mean_force
from .likeness import level_likeness, misfit
from .spin import SPIN, find_rates

ARRAY, AID, COMPASSES, DISTURBED, GYROSCOPE, DRIFT, SPUN, TILTED, ROUGH, NO_HEADING, HELD_BACK, WALKING, IRON = range(
    13
)
_PAUSES = (0.1, 0.3, 0.3, 1.0, 0.2, 1.0, 0.05, 2.0, 1.5, 2.0, 1.0, 2.0, 1.0)  # s, the least between two trials of each
_LONGEST_PAUSE = 8.0  # s
SETTLING = 3.0  # s after a start, in which finding the motion anew is no fault
_CALM_START, _ROUGH_START = 5.0, 6.3  # s for which a start is aligning; one that was rough is looked at again until 6 s
_GOOD_TILT = 0.1  # rad
_STEADY = 0.88  # a variance that keeps this share of itself over a second has settled
_ABSURD = 1e9  # (rad/s)², a variance that only a diverged filter has
_GRAVITY_MEMORY = 1.5  # s
_TILTED = 0.45  # rad
_SUDDEN = 20.0  # times its usual part, which "no turn" takes on when a new force comes
_FAST_SPIN = 20.0  # rad/s, at which a few turns are soon over
_SHORT, _LONG = 0.7, 1.2  # g: a mean force that is too short to be right, and that of a manoeuvre
_BIAS, _CLIMB = 0.4, 1.0  # m/s², m/s: what lengthens the specific force besides a manoeuvre
_DISCORD_MEMORY = 0.2  # s
CLEAR_MOVE, _CLEAR_JOLT = 0.4, 0.2  # m/s, RMS: the least change in fixes that is judged, and in its quick part
CLEAR_TURN = 0.1  # rad/s, likewise in a direction or a gyroscope
_ODD_DELAY = 0.3  # s; a delay that has been learnt to be longer may be longer still
UNLIKE = 0.3  # a misfit that is worth explaining
# Of 2: how alike fixes and prediction must be for the heading to be known, and for it to be sought no more.
_HEADING_FIT, _ROUGH_FIT = 1.45, 0.9


@kernel
def supervise(kalman: Filter) -> None:
    """Look at the window that has just been used."""
    watch, T, tuning, gyroscopes = kalman.watch, kalman.window.duration, kalman.tuning, kalman.gyroscopes
    watch.age += T
    is_blind, field = kalman.geometry.is_blind, kalman.aids[FIELD]
    watch.since_blind, watch.blind_time = (0.0, watch.blind_time + T) if is_blind else (watch.since_blind + T, 0.0)
    _judge_heading(kalman)
    _note(kalman, ARRAY, _is_discordant(kalman) and tuning.tries_accelerometers)
    _note(kalman, AID, _look_at_aids(kalman))
    _note(kalman, COMPASSES, kalman.compasses.ratio > tuning.gate / 2)
    is_disturbed = field.status == IN_USE and kalman.magnetics.disturbance > UNEVEN_FIELD**2
    _note(kalman, DISTURBED, is_disturbed)
    _note(
        kalman,
        IRON,
        is_disturbed and (is_steady(kalman.magnetics) or norm(kalman.movement.turn) > 2 * tuning.brisk_rate),
    )
    _note(kalman, GYROSCOPE, gyroscopes.is_suspect)
    _note(kalman, DRIFT, gyroscopes.may_drift or gyroscopes.is_far_askew)
    _note(kalman, HELD_BACK, _is_held_back(kalman))
    _note(kalman, WALKING, kalman.beliefs.bias.surprise > tuning.gate and watch.is_aligned)
    _note(kalman, TILTED, _is_tilted(kalman) and tuning.rights_itself)
    _note(kalman, ROUGH, _is_rough(kalman) and not watch.is_aligned and watch.age > SETTLING / 2)
    can_seek = has_fixes(kalman) and kalman.vehicle != FIXED_WING and tuning.tries_headings and watch.is_aligned
    is_lost = not (knows_heading(kalman) or holders(kalman) or (kalman.has_heading and watch.heading_fit > _ROUGH_FIT))
    _note(kalman, NO_HEADING, can_seek and is_lost and fix_speed_variance(kalman) > CLEAR_MOVE**2 / 2)
    _note(kalman, SPUN, _may_have_lost_the_rate(kalman) and tuning.searches)
    if kalman.due >> SPUN & 1:  # at every window up to the tick, at which the rivals start
        find_rates(
            kalman.tumble,
            kalman.estimate,
            kalman.window,
            kalman.geometry,
            kalman.given.bias_size,
            watch.is_guessed and watch.age < tuning.short_memory,
        )
    _note_alignment(kalman)


@kernel
def _note(kalman: Filter, symptom: int, is_present: bool) -> None:
    watch, T = kalman.watch, kalman.window.duration
    lasted = watch.lasted[symptom] = max(watch.lasted[symptom] + (T if is_present else -T), 0.0)
    is_due = is_present and lasted > watch.due_after[symptom]
    next_due = lasted + min(lasted + _PAUSES[symptom] * (lasted > 0.0), _LONGEST_PAUSE)
    watch.due_after[symptom] = next_due if is_due else min(watch.due_after[symptom], next_due)
    kalman.due |= is_due << symptom


@kernel
def has_diverged(estimate: Estimate) -> bool:
    total = 0.0
    for state in range(STATES):
        total += 0.0 * estimate.x[state] + (variance(estimate, state) if variance(estimate, state) >= 0.0 else math.nan)
    return not (math.isfinite(total) and variance(estimate, RATE) < _ABSURD)


@inline
def _is_rough(kalman: Filter) -> bool:
    """A manoeuvre lengthens the force, whatever the attitude's error. So do a bias, and a spin off the centre."""
    watch, window, geometry = kalman.watch, kalman.window, kalman.geometry
    excess = norm(window.impulse) - kalman.gravity * window.duration
    spun = trace(window.rate_squared) * (norm(geometry.centre) + kalman.tuning.matrix_size * geometry.reach)
    watch.surplus += math.copysign(max(abs(excess) - spun, 0.0), excess)
    return kalman.gravity > 0.0 and abs(watch.surplus) > _BIAS * watch.age + _CLIMB


@inline
def _is_held_back(kalman: Filter) -> bool:
    """Whether the body turns, though "no turn" has lately had to tell θ from the errors that a new force brings."""
    watch, movement, brisk = kalman.watch, kalman.movement, kalman.tuning.brisk_rate**2
    T, usual = kalman.window.duration, watch.usually_assumed
    watch.usually_assumed += (movement.assumed - usual) * (
        fade(T, kalman.tuning.long_memory) if watch.is_aligned else 1.0
    )
    has_begun = 0.0 < watch.assumed_time < kalman.tuning.long_memory or movement.assumed > _SUDDEN * usual
    watch.assumed_time = (watch.assumed_time + T) * (has_begun and movement.assumed > brisk and watch.is_aligned)
    return watch.assumed_time > 0.0 and squared(kalman.estimate.rate) > brisk + rate_variance(kalman.estimate)


@inline
def _is_discordant(kalman: Filter) -> bool:
    """Whether the null rows are e times as noisy as they used to be, or fail their test."""
    watch, T, tuning = kalman.watch, kalman.window.duration, kalman.tuning
    is_young = watch.age < tuning.short_memory
    watch.null_cost += (kalman.null_cost - watch.null_cost) * (1.0 if is_young else fade(T, _DISCORD_MEMORY))
    watch.usual_null_cost += (kalman.null_cost - watch.usual_null_cost) * (
        1.0 if is_young else fade(T, tuning.long_memory)
    )
    is_discord = watch.null_cost > watch.usual_null_cost + 1.0 or kalman.centripetal.mean_ratio > tuning.gate
    return is_discord and not kalman.tumble.missed


@inline
def _look_at_aids(kalman: Filter) -> bool:
    """Mark those that are left out, and those that move unlike the estimate. Return whether one is failing its test."""
    kalman.absent = kalman.unlike = kalman.failing = 0
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        if is_direction(slot):
            unlikeness = misfit(aid.likeness, 0, 3, CLEAR_TURN)
        else:
            unlikeness = misfit(aid.likeness, 0, 2, CLEAR_MOVE) + misfit(
                aid.likeness, 2, 1 * aid.has_vertical, CLEAR_MOVE
            )
            unlikeness += abs(kalman.estimate.x[VELOCITY_DELAY + slot - VELOCITY] - aid.clock_offset) > _ODD_DELAY
        kalman.absent |= (aid.status == LEFT_OUT) << slot
        kalman.unlike |= (unlikeness > UNLIKE) << slot
        kalman.failing |= (aid.status == IN_USE and aid.failed_time > kalman.tuning.short_memory / 2) << slot
    return kalman.failing != 0


@inline
def _judge_heading(kalman: Filter) -> None:
    """Whether the fixes bear the heading out. A large error in tilt can mirror their slow changes, but no quick one."""
    aid = kalman.aids[VELOCITY if kalman.aids[VELOCITY].status == IN_USE else POSITION]
    if aid.count and aid.likeness.age > SETTLING and not holders(kalman):
        is_loose = variance(kalman.estimate, HEADING) > _GOOD_TILT**2 and kalman.vehicle != FIXED_WING
        kalman.watch.heading_fit = level_likeness(aid.likeness, aid.track, CLEAR_MOVE, _CLEAR_JOLT)
        kalman.watch.is_heading_adrift = is_loose and kalman.watch.heading_fit < _HEADING_FIT


@inline
def _is_tilted(kalman: Filter) -> bool:
    """Over seconds, the specific force of anything that is not falling is g, upward.

    Real acceleration lengthens that mean as it tilts it. A wrong attitude tilts it, or shortens it.
    """
    T, watch, g = kalman.window.duration, kalman.watch, kalman.gravity
    force = mean_force(kalman.window, kalman.estimate)
    gain = fade(T, min(watch.age / 4, _GRAVITY_MEMORY))
    watch.quick_force += gain * (force - watch.quick_force)
    watch.force += gain * (watch.quick_force - watch.force)
    is_coasting = norm(kalman.movement.felt_speed) > g * _GRAVITY_MEMORY  # so drag may well turn the force over
    if not (kalman.geometry.is_blind or kalman.tumble.missed or is_coasting) and norm(force) > g / 2 > 0.0:
        length, limit = norm(watch.force) / g, _TILTED + min(math.sqrt(tilt_variance(kalman.estimate)), _TILTED)
        is_off = length < _SHORT or (length < _LONG and watch.force.z / g < math.cos(limit) * min(length, 1.0))
        watch.tilted_time = min(max(watch.tilted_time + (T if is_off else -T), 0.0), _GRAVITY_MEMORY + T)
    # In a spin, the sensors' errors add a force that turns with the body. It spoils the first sample, but not the mean.
    is_first_mean = kalman.tuning.short_memory < watch.age < kalman.tuning.memory and not (
        watch.is_guessed or watch.is_realigned
    )
    is_spun_off = squared(kalman.estimate.rate) > _FAST_SPIN**2 and watch.force.z < math.cos(2 * _GOOD_TILT) * norm(
        watch.force
    )
    return watch.tilted_time > _GRAVITY_MEMORY or (
        is_first_mean and is_spun_off and norm(watch.force) > _SHORT * g > 0.0
    )


@inline
def _note_alignment(kalman: Filter) -> None:
    """The estimate is ready once its start will not be looked at again, and its tilt is good or hardly improves."""
    watch, tilt = kalman.watch, tilt_variance(kalman.estimate) + 2 * start_variance(kalman)
    watch.tilt_variance += (tilt - watch.tilt_variance) * fade(kalman.window.duration, min(watch.age, 1.0))
    is_settled = tilt < _GOOD_TILT**2 or tilt > _STEADY * watch.tilt_variance
    watch.is_aligned |= (
        is_settled and not watch.tilted_time and watch.age > (_ROUGH_START if watch.first_level else _CALM_START)
    )


@inline
def _may_have_lost_the_rate(kalman: Filter) -> bool:
    """At a start, after clipping, or if the null rows or a spin's field fit badly."""
    watch, tuning, field = kalman.watch, kalman.tuning, kalman.aids[FIELD]
    is_unsure = watch.age < SETTLING or watch.since_blind < tuning.short_memory
    is_field_off = field.outcome.mean_ratio > tuning.gate or field.status == LEFT_OUT
    is_off = kalman.centripetal.mean_ratio > tuning.gate or (squared(kalman.estimate.rate) > SPIN**2 and is_field_off)
    return (is_unsure or is_off) and not kalman.tumble.missed and not kalman.geometry.is_blind
