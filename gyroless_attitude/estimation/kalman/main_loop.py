"""The compiled loop: every sample is propagated, and every window ends in one prediction and its corrections."""

from __future__ import annotations

import math

from ...base.arrays import Bools, Floats, Ints
from ...base.compiled import inline, kernel
from ...base.structs import Box
from ...geometry.vectors import ZERO, Vector, accumulate, load, squared, store, unit
from ...sensing.alignment import mean_present
from ...sensing.channels import (
    AGE,
    AID_COLUMNS,
    CONTINUES,
    EVENT,
    FIELD,
    POSITION,
    PRESENT,
    REFERENCE,
    STAMP,
    USABLE,
    VELOCITY,
    Frames,
)
from .aid import IN_USE, OUTAGE, WAITING, account, average, empty, fuse, gather, is_direction
from .beliefs import learn_pace, learn_size, note_correction
from .filter_struct import (
    ACCELEROMETERS,
    MAGNETOMETERS,
    NEW_SENSORS,
    RUNNING,
    START,
    TICK,
    Filter,
    apply,
    fix_speed_variance,
    has_fixes,
)
from .gyroscope_steps import (
    close_rates,
    learn_rates,
    mark_rate,
    open_rate,
    publish_rates,
    relieve_rates,
    take_rates,
    use_rates,
    watch_rates,
)
from .measurements.centripetal import measure_centripetal
from .measurements.compasses import compare_compasses, note_compass
from .measurements.direction import measure_direction
from .measurements.magnetic_field import in_first_strengths, linearise_field, measure_field
from .measurements.receiver import carry_wander, compare_with_motion, measure_position, measure_velocity
from .model import add_air_walks, add_process_noise, add_walks, carry_covariance, predict, propagate
from .noise import learn_noise, remember_null
from .novelty import follow_novelty
from .publishing import PULL_SURENESS, no_delay_pull, refresh_published, write_row
from .readout import FORCE, NULL, beyond, learn_offsets, linearise, read_window, refresh_readout
from .recovery.anchoring import keep_anchored
from .recovery.edits import make_edit
from .recovery.ledger import charge
from .recovery.likeness import compare_direction, forget_likeness
from .recovery.resets import ANY_RATE, forget_field, forget_sensors, start_motion, take_blow
from .recovery.spin import is_tumbling, refit_rate
from .recovery.symptoms import SETTLING, has_diverged, supervise
from .state import ARMS, ATTITUDE, BIAS, HARD_IRON, POSITION_WANDER, SKEW, VELOCITY_WANDER, absorb_error, tilt_variance
from .tape import CLOSED, OPENED, PULLED, end_entry, record_rows
from .trail import extend_trail
from .vehicles.any_body import level_push_squared
from .vehicles.assumptions import assume
from .window import fade, open_window

_PERIOD_SAMPLES = 50.0  # over which the sample period is averaged
_FRAME_WORK, _READING_WORK = 0.004, 0.0004  # of a window, for a frame and for each of its sensors
_DIVERGED = 1000.0  # its cost
_LEAST_SHARE = 0.3  # of a missing sensor's rows that count, however many there are
_OFFSET_MEMORY = 20.0  # s over which each sensor's departure from the modes is averaged


@kernel
def run(
    box: Box[Filter],
    frames: Frames,
    past: Frames,
    row: int,
    count: int,
    tick: int,
    quota: float,
    table: Floats,
    valid: Bools,
    tape: Floats,
) -> tuple[int, int]:
    """Work through the frames from `row`. Return the next row, and the reason for stopping.

    It stops at `tick`, or once its work has reached `quota`. Each frame is copied to the ring buffer `past`. A table
    of no rows asks for no estimates, and is a rival's; the live filter also stops at a tick with a symptom due.
    """
    kalman = box[0]
    if kalman.edit.kind:
        make_edit(kalman, tape)
        kalman.work += 1.0
    while row < count and (kalman.work < quota or kalman.is_taken):
        labels = frames.labels[row]
        is_break = labels[EVENT] != CONTINUES and kalman.window.count > 0
        if not kalman.is_taken and (is_break or not kalman.is_started):
            return row, START
        if not kalman.is_open:
            _open(kalman, row, tape)
        if not kalman.is_taken:
            trusted = labels[USABLE] & ~kalman.left_out[ACCELEROMETERS] or labels[USABLE]
            has_new_sensors = trusted != kalman.geometry.usable
            if has_new_sensors and not kalman.window.samples:
                return row, NEW_SENSORS
            if not has_new_sensors:
                _keep(frames, row, past, kalman.frames & (len(past.labels) - 1))
                _take_readings(kalman, labels, frames.accel[row])
                take_rates(kalman, frames.aids[row])
            if has_new_sensors or _take_aids(kalman, frames.aids[row], tape) or _is_full(kalman):
                _close(kalman, labels[USABLE], tape)
                continue
        kalman.is_taken, kalman.frames, row = False, kalman.frames + 1, row + 1
        if len(table):
            write_row(kalman, table[row - 1])
            publish_rates(kalman, table[row - 1])
            valid[row - 1] = True
        if _is_tick(kalman):
            kalman.ticks, kalman.since_tick = kalman.ticks + 1, 0.0
            if kalman.ticks >= tick or (kalman.due and len(table)):
                return row, TICK
    return row, RUNNING


@inline
def _keep(frames: Frames, row: int, past: Frames, place: int) -> None:
    for column in range(EVENT + 1):
        past.labels[place, column] = frames.labels[row, column]
    for sensor in range(frames.accel.shape[1]):
        store(past.accel[place, sensor], 0, load(frames.accel[row, sensor], 0))
    for slot in range(frames.aids.shape[1]):
        for column in range(AGE + 1 if math.isnan(frames.aids[row, slot, AGE]) else AID_COLUMNS):
            past.aids[place, slot, column] = frames.aids[row, slot, column]


@inline
def _open(kalman: Filter, row: int, tape: Floats) -> None:
    estimate, pull = kalman.estimate, no_delay_pull(kalman.estimate, kalman.tuning)
    kalman.is_open, kalman.windows = True, kalman.windows + 1
    refresh_published(kalman, 0.0 if kalman.is_raw else pull)
    open_window(kalman.window, estimate)
    for slot in range(kalman.slots):
        empty(kalman.aids[slot])
    refresh_readout(kalman.readout, kalman.geometry, estimate)
    record_rows(tape, estimate.P, BIAS)
    open_rate(kalman, tape)
    end_entry(tape, OPENED, Vector(float(row), 1.0 * kalman.is_taken, 1.0 * kalman.has_heading))
    end_entry(tape, PULLED, Vector(-pull * estimate.field_delay, PULL_SURENESS * pull, 0.0))


@inline
def _take_readings(kalman: Filter, labels: Ints, accel: Floats) -> None:
    """Turn a frame's readings (S, 3) into modes, and propagate."""
    window, geometry = kalman.window, kalman.geometry
    dt, kalman.stamp, kalman.is_taken = (labels[STAMP] - kalman.stamp) * 1e-9, labels[STAMP], True
    kalman.due *= kalman.since_tick > 0.0
    kalman.since_tick, kalman.work = kalman.since_tick + dt, kalman.work + _FRAME_WORK + _READING_WORK * len(accel)
    window.period += (dt - window.period) / (_PERIOD_SAMPLES if window.period > 0.0 else 1.0)
    mean = first = second = third = ZERO
    for sensor in range(len(accel)):
        reading, fit = load(accel[sensor], 0) - load(kalman.offsets[sensor], 0), geometry.fit[sensor]
        mean, first = mean + fit[0] * reading, first + fit[1] * reading
        second, third = second + fit[2] * reading, third + fit[3] * reading
        if len(accel) > 4:
            accumulate(window.readings[sensor], 0, reading * dt)
    kalman.is_clipping = labels[PRESENT] != labels[USABLE]
    if not geometry.usable:
        mean = math.sqrt(len(accel)) * mean_present(accel, labels[PRESENT])
    entry, window.count = window.sample, window.count + 1
    store(entry, 0, mean)
    store(entry, 3, first)
    store(entry, 6, second)
    store(entry, 9, third)
    propagate(kalman.estimate, window, kalman.readout, entry, dt)


@inline
def _take_aids(kalman: Filter, aids: Floats, tape: Floats) -> bool:
    """Add a frame's aids to the window. Return whether one is a direction that cannot wait for the window's end."""
    is_urgent = False
    for slot in range(min(len(aids), kalman.slots)):
        if not math.isnan(aids[slot, AGE]):
            if slot == FIELD:
                _take_field(kalman, aids, tape)
            else:
                gather(kalman.aids[slot], load(aids[slot], 0), aids[slot], kalman.estimate, kalman.window)
            is_urgent |= kalman.aids[slot].status == WAITING and kalman.aids[slot].count > 0 and is_direction(slot)
    return is_urgent


@kernel
def _take_field(kalman: Filter, aids: Floats, tape: Floats) -> None:
    """Of several magnetometers, it takes the mean of those that are trusted."""
    compasses, aid, total, count = kalman.compasses, kalman.aids[FIELD], ZERO, 0
    for index in range(compasses.count):
        own = aids[compasses.first_slot + index]
        if not math.isnan(own[AGE]):
            note_compass(compasses, index, load(own, 0), kalman.estimate.coast_from_body)
            is_trusted = 1 - (kalman.left_out[MAGNETOMETERS] >> index & 1)
            total, count = total + is_trusted * load(own, 0), count + is_trusted
    if count or not compasses.count:
        sample, had_scale = total / count if count else load(aids[FIELD], 0), kalman.magnetics.scale > 0.0
        sample = in_first_strengths(kalman.magnetics, sample, load(aids[FIELD], REFERENCE))
        if had_scale and not kalman.magnetics.scale:
            forget_field(kalman, tape)
            aid.status, aid.count = WAITING, 0
        if sample != ZERO:
            gather(aid, sample, aids[FIELD], kalman.estimate, kalman.window)


@inline
def _is_tick(kalman: Filter) -> bool:
    return kalman.since_tick > max(kalman.tuning.window - kalman.window.period / 2, 0.0)


@inline
def _is_full(kalman: Filter) -> bool:
    return _is_tick(kalman) or kalman.window.turned > kalman.tuning.window_turn or kalman.tumble.missed > 0.0


@inline
def _close(kalman: Filter, usable: int, tape: Floats) -> None:
    """Predict and correct. `usable` has a bit for each accelerometer that would be in use but for the verdicts."""
    estimate, window, geometry, sensors = kalman.estimate, kalman.window, kalman.geometry, kalman.given.sensors
    kalman.is_open, kalman.work, T = False, kalman.work + 1.0, window.duration
    if T > 0.0:
        close_rates(kalman)
        _predict(kalman, tape)
        use_rates(kalman, tape)
        _use_null_rows(kalman, usable, tape)
        if not kalman.tumble.missed:
            assume(kalman, tape)
    _use_aids(kalman, tape)
    if T > 0.0:
        watch_rates(kalman)
        remember_null(kalman.noise, kalman.readout, estimate, window)
        _absorb(kalman, tape)
        _learn_beliefs(kalman, tape)
        if sensors > 4:
            gain = max(fade(T, kalman.noise.age), fade(T, _OFFSET_MEMORY)) * (geometry.usable == (1 << sensors) - 1)
            learn_offsets(kalman.offsets, geometry, window, sensors, gain)
        relieve_rates(kalman, tape)
    if has_diverged(estimate):  # so there is nothing to lose
        kalman.restarts, kalman.ledger.cost = (
            kalman.restarts + (kalman.watch.age > SETTLING),
            kalman.ledger.cost + _DIVERGED,
        )
        forget_sensors(kalman, tape)
        start_motion(kalman, load(window.sample, 0), ZERO, ANY_RATE, tape)
    if kalman.tumble.blow_for > 0.0 and geometry.is_blind:
        take_blow(kalman, tape)
    kalman.tumble.blow_for -= T
    keep_anchored(kalman, tape)
    if window.duration > 0.0:
        supervise(kalman)


@inline
def _use_null_rows(kalman: Filter, usable: int, tape: Floats) -> None:
    """The rows that a verdict has taken away are charged as much as those that are left."""
    rows, geometry, window, cost, missing = kalman.rows, kalman.geometry, kalman.window, 0.0, 0
    for null in range(0, geometry.null_rows, 3):
        is_fitted = kalman.tumble.missed > 0.0
        measure_centripetal(
            rows, null, kalman.estimate, window, kalman.readout, geometry, kalman.noise, kalman.tuning, is_fitted
        )
        cost += apply(kalman, kalman.centripetal, tape)
        note_correction(kalman.beliefs.bias, rows, kalman.centripetal, BIAS, 12)
    for sensor in range(kalman.given.sensors):
        missing += 3 * ((usable & kalman.left_out[ACCELEROMETERS]) >> sensor & 1)
    kalman.null_cost = cost / geometry.null_rows if geometry.null_rows and math.isfinite(cost) else kalman.null_cost
    share = max((4 / max(kalman.given.sensors, 4)) ** 2, _LEAST_SHARE)  # of a sensor's rows, in the four modes
    charge(kalman.ledger, kalman.null_cost * 6, missing * share, window.duration / kalman.tuning.window)


@inline
def _absorb(kalman: Filter, tape: Floats) -> None:
    if kalman.tuning.is_invariant and not has_fixes(kalman):
        carry_covariance(kalman.estimate, kalman.rows, tape)
    kalman.watch.corrected += squared(load(kalman.estimate.error, ATTITUDE))
    absorb_error(kalman.estimate)


@inline
def _learn_beliefs(kalman: Filter, tape: Floats) -> None:
    beliefs, estimate, rows, tuning = kalman.beliefs, kalman.estimate, kalman.rows, kalman.tuning
    least, most = tuning.least_bias_walk / tuning.bias_walk, tuning.most_bias_walk / tuning.bias_walk
    learn_pace(beliefs.bias, kalman.window.duration, tuning, least, most)
    is_learning = tuning.learns_sizes and kalman.novelty.share == 1.0
    if is_learning and (kalman.watch.age > tuning.short_memory or not kalman.watch.is_guessed):
        learn_size(beliefs.matrix, estimate, rows, tuning, SKEW, 27, tuning.least_matrix / tuning.matrix_size, tape)
        learn_size(beliefs.arms, estimate, rows, tuning, ARMS, 9, tuning.least_position / tuning.position_share, tape)
        learn_size(beliefs.iron, estimate, rows, tuning, HARD_IRON, 12, tuning.least_iron / tuning.hard_iron_size, tape)
        learn_rates(kalman, tape)


@inline
def _predict(kalman: Filter, tape: Floats) -> None:
    """Read the window, and carry the covariance to its end."""
    estimate, window, readout, geometry = kalman.estimate, kalman.window, kalman.readout, kalman.geometry
    noise, tuning, movement = kalman.noise, kalman.tuning, kalman.movement
    read_window(readout, window)
    if is_tumbling(kalman.tumble, readout, geometry, window, tuning):
        refit_rate(kalman.tumble, estimate, window, readout, tuning, noise.level[NULL] / window.duration)
        read_window(readout, window)
    extend_trail(kalman.trail, window, estimate, kalman.gravity)
    learn_noise(noise, readout, geometry, window, tuning)
    linearise(readout, geometry, estimate, window, tuning, noise.level[NULL] / window.duration)
    predict(estimate, window, readout, kalman.rows, kalman.gravity, _real_push(kalman), tape)
    add_process_noise(estimate, window, readout, geometry, noise, tuning, kalman.tumble.missed, kalman.watch.blind_time)
    is_lost = has_fixes(kalman) and not kalman.has_heading
    unseen = tuning.unseen_time * (movement.push_power + fix_speed_variance(kalman)) * is_lost
    add_walks(
        estimate, window, tuning, movement.cruise_level, kalman.magnetics.disturbance, unseen, kalman.beliefs.bias.scale
    )
    if kalman.gravity:
        add_air_walks(estimate, window.duration, tuning)
    follow_novelty(kalman.novelty, estimate, window, tuning, load(readout.mean, FORCE), kalman.aids[FIELD].last_sample)
    record_rows(tape, estimate.P, BIAS)
    mark_rate(kalman, tape)
    end_entry(tape, CLOSED, Vector(float(window.samples), 0.0, 0.0))


@inline
def _real_push(kalman: Filter) -> float:
    """An error in tilt looks like a level acceleration, from which fixes would seem to learn the heading at rest."""
    if not (kalman.tuning.quiets_jacobians and has_fixes(kalman) and kalman.aids[FIELD].status == IN_USE):
        return 1.0
    return beyond(level_push_squared(kalman.movement), kalman.gravity**2 * tilt_variance(kalman.estimate))


@inline
def _use_aids(kalman: Filter, tape: Floats) -> None:
    window, tuning = kalman.window, kalman.tuning
    if kalman.compasses.count and window.duration > 0.0:
        cost, missing = compare_compasses(kalman.compasses, kalman.left_out[MAGNETOMETERS], window.duration)
        charge(kalman.ledger, cost, missing, window.duration / tuning.window)
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        aid.since += window.duration
        if aid.since > OUTAGE + tuning.window:
            aid.status = WAITING if aid.status == IN_USE else aid.status
            forget_likeness(aid.likeness)
        if not aid.count:
            continue
        average(aid, window)
        if aid.since > 0.0:
            if aid.status != WAITING and window.duration > 0.0:
                _use_aid(kalman, slot, tape)
            account(aid, kalman.ledger, aid.since / tuning.window)
            if is_direction(slot):
                compare_direction(aid.likeness, aid.sample, aid.body_from_coast, aid.since)
            else:
                compare_with_motion(aid, kalman.estimate, kalman.trail, kalman.gravity, slot == POSITION)
        aid.since = 0.0


@inline
def _use_aid(kalman: Filter, slot: int, tape: Floats) -> None:
    aid, estimate, tuning, rows = kalman.aids[slot], kalman.estimate, kalman.tuning, kalman.rows
    wander = VELOCITY_WANDER if slot == VELOCITY else POSITION_WANDER
    if slot == FIELD:
        linearise_field(rows, aid, kalman.magnetics, estimate, kalman.window, tuning, tape)
        measure_field(rows, aid, kalman.magnetics, estimate, kalman.window, tuning, kalman.gravity)
    elif slot == VELOCITY:
        carry_wander(aid, estimate, rows, wander, tuning.velocity_wander, tuning.velocity_wander_time, tape)
        floor = tuning.velocity_floor + kalman.rotors.flying * tuning.rotor_sway
        measure_velocity(rows, aid, estimate, kalman.trail, kalman.gravity, floor)
    elif slot == POSITION:
        carry_wander(aid, estimate, rows, wander, tuning.position_wander, tuning.position_wander_time, tape)
        measure_position(rows, aid, estimate, kalman.trail, kalman.gravity, tuning.position_floor)
    else:
        measure_direction(rows, aid, estimate, kalman.gravity)
    aid.reference, was_in_use = unit(kalman.magnetics.held_B if slot == FIELD else aid.extra), aid.status == IN_USE
    fuse(aid, estimate, rows, tuning, tape)
    if was_in_use and not is_direction(slot):
        note_correction(aid.wander, rows, aid.outcome, wander, 2)
        learn_pace(aid.wander, aid.since, tuning, tuning.least_wander, tuning.most_wander)
