"""The compiled loop: every sample is propagated, and every window ends in one prediction and its corrections."""

from __future__ import annotations

import math

from ...base.arrays import Floats, Ints
from ...base.compiled import inline, kernel
from ...base.structs import Box
from ...sensing.alignment import mean_present
from ...sensing.channels import AGE, CONTINUES, EVENT, FIELD, POSITION, PRESENT, STAMP, USABLE, VELOCITY, Frames
from .aiding import IN_USE, OUTAGE, WAITING, fuse, gather, is_direction, note_repeat, rescale
from .measurements.centripetal import measure_centripetal
from .measurements.direction import measure_direction
from .measurements.magnetic_field import measure_field
from .measurements.position import measure_position
from .measurements.velocity import measure_velocity
from .memory import ANCHOR, ANY, FIXED_WING, MULTIROTOR, NEW_SENSORS, RUNNING, SLOTS, SPACECRAFT, START, Memory
from .model import add_process_noise, add_walks, predict, propagate
from .noise import fade, learn_noise, remember_null
from .publishing import no_delay_pull, refresh_published, write_row
from .readout import NULL, THETA, learn_offsets, linearise, read_window, refresh_readout
from .recovery.aliasing import is_tumbling, refit_rate
from .recovery.supervision import supervise
from .state import FIELD_DELAY, absorb_error
from .tuples import ZERO, accumulate, add, add_scaled, load, norm, scale, store, subtract
from .update import CLOSED, OPENED, PULLED, Record, correct, end_entry, mark, weigh
from .vehicles.any_body import measure_cruise, measure_no_turn
from .vehicles.fixed_wing import measure_level, measure_nose
from .vehicles.multirotor import measure_drag
from .window import HISTORY_FIELD, HISTORY_LENGTH, STEP, extend_trail, open_window


@kernel
def run(box: Box[Memory], frames: Frames, row: int, count: int, table: Floats, tape: Floats) -> tuple[int, int]:
    """Work through the frames from `row`. Return the next row, and the reason for stopping."""
    k = box[0]
    w, p = k.window, k.tuning
    while row < count:
        labels = frames.labels[row]
        if not k.is_taken and (not k.is_started or (labels[EVENT] != CONTINUES and w.history_count > 0)):
            return row, START
        if not k.is_open:
            _open(k, row, tape)
        if not k.is_taken:
            is_due = labels[USABLE] != k.geometry.usable
            if is_due and not w.samples:
                return row, NEW_SENSORS
            if not is_due:
                is_due = _take(k, labels, frames.accel[row], frames.aids[row])
            if is_due or w.duration > p.window - 0.5 * w.period or w.turned > p.window_turn or k.tumble.doubt > 0.0:
                request = _close(k, frames.accel.shape[1], tape)
                if request != RUNNING:
                    return row, request
                continue
        write_row(k, table[row])
        k.is_taken, row = False, row + 1
    return row, RUNNING


@inline
def _open(k: Memory, row: int, tape: Floats) -> None:
    k.is_open, k.windows, delay = True, k.windows + 1, k.estimate.x[FIELD_DELAY]
    pull = no_delay_pull(delay, k.estimate.P[FIELD_DELAY, FIELD_DELAY], k.tuning)
    refresh_published(k, 0.0 if k.is_raw else pull)
    open_window(k.window, k.estimate)
    for slot in range(SLOTS):
        if k.aids[slot].count:
            rescale(k.aids[slot], 0.0)
            k.aids[slot].count = 0
    refresh_readout(k.readout, k.geometry, k.estimate)
    mark(k.estimate, tape, OPENED, (float(row), 1.0 * k.is_taken, 1.0 * k.has_heading))
    end_entry(tape, PULLED, (-pull * delay, 0.9 * pull, 0.0))


@inline
def _take(k: Memory, labels: Ints, accel: Floats, aids: Floats) -> bool:
    """Add a frame to the window. Return whether it has a direction that cannot wait for the window's end."""
    w, g = k.window, k.geometry
    dt, k.stamp, k.is_taken = (labels[STAMP] - k.stamp) * 1e-9, labels[STAMP], True
    w.period += (0.02 if w.period > 0.0 else 1.0) * (dt - w.period)
    entry = w.history[w.history_count % HISTORY_LENGTH]
    a = b = c = d = ZERO
    for sensor in range(len(accel)):
        reading, fit = subtract(load(accel[sensor], 0), load(k.offsets[sensor], 0)), g.fit[sensor]
        a, b = add_scaled(a, reading, fit[0]), add_scaled(b, reading, fit[1])
        c, d = add_scaled(c, reading, fit[2]), add_scaled(d, reading, fit[3])
        if len(accel) > 4:
            accumulate(w.readings[sensor], 0, reading, dt)
    if not g.usable:
        a = scale(mean_present(accel, labels[PRESENT]), math.sqrt(len(accel)))
    store(entry, 0, a)
    store(entry, 3, b)
    store(entry, 6, c)
    store(entry, 9, d)
    entry[STEP], entry[HISTORY_FIELD], w.history_count = dt, math.nan, w.history_count + 1
    propagate(k.estimate, w, k.readout, entry, dt)

    is_urgent = False
    for slot in range(len(aids)):
        columns, aid = aids[slot], k.aids[slot]
        if math.isnan(columns[AGE]):
            continue
        if slot == FIELD:
            # Far from the usual strength is a glitch, or a magnet so strong that it hides the Earth's field.
            strength = norm(load(columns, 0))
            k.magnetics.scale = k.magnetics.scale or strength
            if not 0.02 * k.magnetics.scale < strength < 50.0 * k.magnetics.scale:
                continue
            store(entry, HISTORY_FIELD, scale(load(columns, 0), 1.0 / k.magnetics.scale))
        gather(aid, load(entry, HISTORY_FIELD) if slot == FIELD else load(columns, 0), columns, k.estimate, w)
        is_urgent |= aid.status == WAITING and is_direction(slot)
    return is_urgent


@kernel
def _apply(k: Memory, record: Record, tape: Floats) -> None:
    weigh(k.estimate, k.rows, record, k.tuning.gate)
    correct(k.estimate, k.rows, record, tape)


@inline
def _has_fixes(k: Memory) -> bool:
    return k.aids[VELOCITY].status == IN_USE or k.aids[POSITION].status == IN_USE


@inline
def _assume(k: Memory, tape: Floats) -> None:
    """Apply what holds of the vehicle."""
    e, w, p, rows = k.estimate, k.window, k.tuning, k.rows
    if k.vehicle == MULTIROTOR:
        measure_drag(rows, k.rotors, e, w, k.readout, p)
        _apply(k, k.assumption, tape)
    if k.vehicle == FIXED_WING:
        measure_nose(rows, e, w, k.readout, p)
        _apply(k, k.assumption, tape)
        measure_level(rows, e, w, p)
        _apply(k, k.assumption, tape)
    # A multirotor that has long flown calmly is like any other body. Fixes know the speed better than the cruise does.
    busy = k.movement.speed_level**2 / (k.movement.speed_level**2 + p.rotor_calm**4)
    agile = k.rotors.flying * max(busy, math.exp(-k.watch.age / p.long_memory))
    floor = p.speed_floor + 3.0 * p.rotor_speed * (1.0 if k.has_heading and _has_fixes(k) else agile)
    measure_cruise(rows, k.movement, e, w, p, k.geometry.centre, k.gravity, floor)
    _apply(k, k.assumption, tape)
    if p.assumes_no_turn:
        agile = math.sqrt(agile)
        floor = p.rate_floor * (1.0 - agile)
        if k.aids[FIELD].status == IN_USE and k.vehicle == ANY:  # it may have been turning from the start
            floor += p.tumble_rate * math.exp(-2.0 * k.watch.age / p.long_memory)
        tilt, yaw = floor + agile * p.rotor_tilt_rate, floor + agile * p.rotor_yaw_rate
        measure_no_turn(rows, k.movement, e, w, p, (tilt, tilt, yaw), 1.0 - k.rotors.flying)
        _apply(k, k.assumption, tape)


@inline
def _use_aids(k: Memory, tape: Floats) -> bool:
    """Apply the window's aids. Return whether one waits to be anchored."""
    e, w, p, rows, is_waiting = k.estimate, k.window, k.tuning, k.rows, False
    for slot in range(SLOTS):
        aid = k.aids[slot]
        aid.since += w.duration
        if aid.since > OUTAGE + p.window and aid.status == IN_USE:
            aid.status = WAITING
        if not aid.count:
            continue
        rescale(aid, 1.0 / aid.count)
        aid.time = w.duration - aid.time
        note_repeat(aid)
        is_waiting |= aid.status == WAITING
        if aid.status != WAITING and w.duration > 0.0:
            if slot == FIELD:
                measure_field(rows, aid, k.magnetics, e, w, p)
            elif slot == VELOCITY:
                measure_velocity(rows, aid, e, k.trail, k.gravity, p.velocity_floor + k.rotors.flying * p.rotor_sway)
            elif slot == POSITION:
                measure_position(rows, aid, e, k.trail, k.gravity, p.position_floor)
            else:
                measure_direction(rows, aid, e)
            fuse(aid, e, rows, p, k.watch.age + w.duration, tape)
        aid.since = 0.0
    return is_waiting


@inline
def _predict(k: Memory, tape: Floats) -> None:
    """Read the window, and carry the covariance to its end."""
    e, w, r, g, n, p = k.estimate, k.window, k.readout, k.geometry, k.noise, k.tuning
    read_window(r, w)
    if is_tumbling(k.tumble, r, g, w, p):
        refit_rate(k.tumble, e, w, r, p, n.level[NULL] / w.duration)
        read_window(r, w)
    extend_trail(k.trail, w, e, add(load(r.mean, THETA), load(r.offset, THETA)))
    learn_noise(n, r, g, w, p)
    linearise(r, g, e, w, p, n.level[NULL] / w.duration)
    predict(e, w, r, k.rows, k.gravity, tape)
    add_process_noise(e, w, r, g, n, p, k.tumble.doubt, k.watch.blind_time)
    unseen = 2.0 * p.cruise_time * (k.movement.push_power + k.movement.fix_sway) * (_has_fixes(k) and not k.has_heading)
    add_walks(e, w, p, k.movement.cruise_level, k.magnetics.disturbance, unseen)
    mark(e, tape, CLOSED, (float(w.samples), 0.0, 0.0))


@inline
def _close(k: Memory, sensors: int, tape: Floats) -> int:
    e, w, r, g, n, p = k.estimate, k.window, k.readout, k.geometry, k.noise, k.tuning
    k.is_open = False
    if w.duration > 0.0:
        _predict(k, tape)
        for first in range(0, g.null_rows, 3):
            measure_centripetal(k.rows, first, e, w, r, g, n, p, k.tumble.doubt > 0.0)
            _apply(k, k.centripetal, tape)
        if k.vehicle != SPACECRAFT and k.tumble.doubt == 0.0:
            _assume(k, tape)
    is_waiting = _use_aids(k, tape)
    request = RUNNING
    if w.duration > 0.0:
        remember_null(n, r, e, w)
        absorb_error(e)
        if sensors > 4:
            gain = max(w.duration / (n.age + w.duration), fade(w.duration, 20.0))
            learn_offsets(k.offsets, g, w, sensors, gain * (g.usable == (1 << sensors) - 1))
        request = supervise(k)
    return ANCHOR if is_waiting and request == RUNNING else request
