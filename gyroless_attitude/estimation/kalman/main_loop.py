"""The compiled loop: every sample is propagated, and every window ends in one prediction and its corrections."""

from __future__ import annotations

import math

from ...base.arrays import Bools, Floats, Ints
from ...base.compiled import inline, kernel
from ...base.structs import Box
from ...geometry.vectors import ZERO, Vector, accumulate, load, norm, squared, store
from ...sensing.alignment import mean_present
from ...sensing.channels import (
    AGE,
    AID_COLUMNS,
    CONTINUES,
    EVENT,
    FIELD,
    POSITION,
    PRESENT,
    STAMP,
    USABLE,
    VELOCITY,
    Frames,
)
from .aid import IN_USE, OUTAGE, WAITING, average, empty, fuse, gather, is_direction
from .beliefs import learn_pace, learn_size, note_correction
from .filter_struct import (
    ANCHOR,
    ATTEND,
    LOST,
    NEW_SENSORS,
    RUNNING,
    SPACECRAFT,
    START,
    Filter,
    apply,
    has_fixes,
)
from .gyroscope_steps import (
    close_rates,
    learn_rates,
    mark_rate,
    open_rate,
    publish_rates,
    take_rates,
    use_rates,
    watch_rates,
)
from .measurements.centripetal import measure_centripetal
from .measurements.direction import measure_direction
from .measurements.magnetic_field import linearise_field, measure_field
from .measurements.receiver import carry_wander, measure_position, measure_velocity
from .model import add_process_noise, add_walks, carry_covariance, predict, propagate
from .noise import learn_noise, remember_null
from .publishing import PULL_SURENESS, no_delay_pull, refresh_published, write_row
from .readout import NULL, THETA, beyond, learn_offsets, linearise, read_window, refresh_readout
from .recovery.aliasing import is_tumbling, refit_rate
from .recovery.supervision import supervise
from .state import ARMS, ATTITUDE, BIAS, HARD_IRON, POSITION_WANDER, SKEW, VELOCITY_WANDER, absorb_error, tilt_variance
from .tape import CLOSED, OPENED, PULLED, end_entry, record_rows
from .trail import extend_trail
from .vehicles.any_body import level_push_squared
from .vehicles.assumptions import assume
from .window import HISTORY_FIELD, HISTORY_LENGTH, HISTORY_STEP, fade, open_window

_PERIOD_SAMPLES = 50.0  # over which the sample period is averaged
_GLITCH = 50.0  # a field so many times stronger or weaker than at first is a glitch, or a very near magnet
_OFFSET_MEMORY = 20.0  # s over which each sensor's departure from the modes is averaged


@kernel
def run(
    box: Box[Filter], frames: Frames, past: Frames, row: int, count: int, table: Floats, valid: Bools, tape: Floats
) -> tuple[int, int]:
    """Work through the frames from `row`. Return the next row, and the reason for stopping.

    Each frame is copied to the ring buffer `past`. A table of no rows asks for no estimates.
    """
    kalman = box[0]
    while row < count:
        labels = frames.labels[row]
        is_break = labels[EVENT] != CONTINUES and kalman.window.history_count > 0
        if not kalman.is_taken and (is_break or not kalman.is_started):
            return row, START
        if not kalman.is_open:
            _open(kalman, row, tape)
        if not kalman.is_taken:
            has_new_sensors = (labels[USABLE] & ~kalman.excluded or labels[USABLE]) != kalman.geometry.usable
            if has_new_sensors and not kalman.window.samples:
                return row, NEW_SENSORS
            if not has_new_sensors:
                _keep(frames, row, past, kalman.frames & (len(past.labels) - 1))
                _take_readings(kalman, labels, frames.accel[row])
                take_rates(kalman, frames.aids[row])
            if has_new_sensors or _take_aids(kalman, frames.aids[row]) or _is_full(kalman):
                request = _close(kalman, frames.accel.shape[1], tape)
                if request != RUNNING:
                    return row, request
                continue
        kalman.is_taken, kalman.frames, row = False, kalman.frames + 1, row + 1
        if len(table):
            write_row(kalman, table[row - 1])
            publish_rates(kalman, table[row - 1])
            valid[row - 1] = True
            if kalman.needs or kalman.frames == kalman.wake_at:
                return row, ATTEND
    return row, RUNNING


@inline
def _keep(frames: Frames, row: int, past: Frames, place: int) -> None:
    for column in range(EVENT + 1):
        past.labels[place, column] = frames.labels[row, column]
    for sensor in range(frames.accel.shape[1]):
        store(past.accel[place, sensor], 0, load(frames.accel[row, sensor], 0))
    for slot in range(frames.aids.shape[1]):
        for column in range(AGE + 1 if slot == FIELD or math.isnan(frames.aids[row, slot, AGE]) else AID_COLUMNS):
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
    window.period += (dt - window.period) / (_PERIOD_SAMPLES if window.period > 0.0 else 1.0)
    mean = first = second = third = ZERO
    for sensor in range(len(accel)):
        reading, fit = load(accel[sensor], 0) - load(kalman.offsets[sensor], 0), geometry.fit[sensor]
        mean, first = mean + fit[0] * reading, first + fit[1] * reading
        second, third = second + fit[2] * reading, third + fit[3] * reading
        if len(accel) > 4:
            accumulate(window.readings[sensor], 0, reading * dt)
    if not geometry.usable:
        mean = math.sqrt(len(accel)) * mean_present(accel, labels[PRESENT])
    entry = window.history[window.history_count % HISTORY_LENGTH]
    store(entry, 0, mean)
    store(entry, 3, first)
    store(entry, 6, second)
    store(entry, 9, third)
    entry[HISTORY_STEP], entry[HISTORY_FIELD], window.history_count = dt, math.nan, window.history_count + 1
    propagate(kalman.estimate, window, kalman.readout, entry, dt)


@inline
def _take_aids(kalman: Filter, aids: Floats) -> bool:
    """Add a frame's aids to the window. Return whether one is a direction that cannot wait for the window's end."""
    window, magnetics, is_urgent = kalman.window, kalman.magnetics, False
    for slot in range(min(len(aids), kalman.slots)):
        if math.isnan(aids[slot, AGE]):
            continue
        sample = load(aids[slot], 0)
        if slot == FIELD:
            magnetics.scale = magnetics.scale or norm(sample)
            sample /= magnetics.scale
            if not 1 / _GLITCH < norm(sample) < _GLITCH:
                continue
            store(window.history[(window.history_count - 1) % HISTORY_LENGTH], HISTORY_FIELD, sample)
        gather(kalman.aids[slot], sample, aids[slot], kalman.estimate, window)
        is_urgent |= kalman.aids[slot].status == WAITING and is_direction(slot)
    return is_urgent


@inline
def _is_full(kalman: Filter) -> bool:
    window, tuning = kalman.window, kalman.tuning
    return (
        window.duration > tuning.window - window.period / 2
        or window.turned > tuning.window_turn
        or kalman.tumble.doubt > 0.0
    )


@inline
def _close(kalman: Filter, sensors: int, tape: Floats) -> int:
    """Predict and correct, and say what the filter needs next."""
    estimate, window, readout, geometry = kalman.estimate, kalman.window, kalman.readout, kalman.geometry
    kalman.is_open, T, request = False, window.duration, RUNNING
    if T > 0.0:
        close_rates(kalman)
        _predict(kalman, tape)
        use_rates(kalman, tape)
        is_fitted = kalman.tumble.doubt > 0.0
        for null in range(0, geometry.null_rows, 3):
            measure_centripetal(
                kalman.rows, null, estimate, window, readout, geometry, kalman.noise, kalman.tuning, is_fitted
            )
            apply(kalman, kalman.centripetal, tape)
            note_correction(kalman.beliefs.bias, kalman.rows, kalman.centripetal, BIAS, 12)
        if kalman.vehicle != SPACECRAFT and not is_fitted:
            assume(kalman, tape)
    is_waiting = _use_aids(kalman, tape)
    if T > 0.0:
        watch_rates(kalman)
        remember_null(kalman.noise, readout, estimate, window)
        _absorb(kalman, tape)
        _learn_beliefs(kalman, tape)
        if sensors > 4:
            gain = max(fade(T, kalman.noise.age), fade(T, _OFFSET_MEMORY)) * (geometry.usable == (1 << sensors) - 1)
            learn_offsets(kalman.offsets, geometry, window, sensors, gain)
        request = RUNNING if supervise(kalman) else LOST
    return ANCHOR if is_waiting and request == RUNNING else request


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
    if tuning.learns_sizes and kalman.watch.guess_time < 0.0:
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
    extend_trail(kalman.trail, window, estimate, load(readout.mean, THETA) + load(readout.offset, THETA))
    learn_noise(noise, readout, geometry, window, tuning)
    linearise(readout, geometry, estimate, window, tuning, noise.level[NULL] / window.duration)
    predict(estimate, window, readout, kalman.rows, kalman.gravity, _real_push(kalman), tape)
    add_process_noise(estimate, window, readout, geometry, noise, tuning, kalman.tumble.doubt, kalman.watch.blind_time)
    is_lost = has_fixes(kalman) and not kalman.has_heading
    unseen = tuning.unseen_time * (movement.push_power + movement.fix_sway) * is_lost
    add_walks(
        estimate, window, tuning, movement.cruise_level, kalman.magnetics.disturbance, unseen, kalman.beliefs.bias.scale
    )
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
def _use_aids(kalman: Filter, tape: Floats) -> bool:
    """Apply the window's aids. Return whether one waits to be anchored."""
    window, tuning, is_waiting = kalman.window, kalman.tuning, False
    for slot in range(kalman.slots):
        aid = kalman.aids[slot]
        aid.since += window.duration
        if aid.since > OUTAGE + tuning.window and aid.status == IN_USE:
            aid.status = WAITING
        if not aid.count:
            continue
        average(aid, window)
        is_waiting |= aid.status == WAITING
        if aid.status != WAITING and window.duration > 0.0:
            _use_aid(kalman, slot, tape)
        aid.since = 0.0
    return is_waiting


@inline
def _use_aid(kalman: Filter, slot: int, tape: Floats) -> None:
    aid, estimate, tuning, rows = kalman.aids[slot], kalman.estimate, kalman.tuning, kalman.rows
    wander = VELOCITY_WANDER if slot == VELOCITY else POSITION_WANDER
    if slot == FIELD:
        linearise_field(rows, aid, kalman.magnetics, estimate, kalman.window, tuning, tape)
        measure_field(rows, aid, kalman.magnetics, estimate, kalman.window, tuning)
    elif slot == VELOCITY:
        carry_wander(aid, estimate, rows, wander, tuning.velocity_wander, tuning.velocity_wander_time, tape)
        floor = tuning.velocity_floor + kalman.rotors.flying * tuning.rotor_sway
        measure_velocity(rows, aid, estimate, kalman.trail, kalman.gravity, floor)
    elif slot == POSITION:
        carry_wander(aid, estimate, rows, wander, tuning.position_wander, tuning.position_wander_time, tape)
        measure_position(rows, aid, estimate, kalman.trail, kalman.gravity, tuning.position_floor)
    else:
        measure_direction(rows, aid, estimate)
    was_in_use = aid.status == IN_USE
    fuse(aid, estimate, rows, tuning, kalman.watch.age + kalman.window.duration, tape)
    if was_in_use and not is_direction(slot):
        note_correction(aid.wander, rows, aid.outcome, wander, 2)
        learn_pace(aid.wander, aid.since, tuning, tuning.least_wander, tuning.most_wander)
