"""A short cut past the queues, for rows in which every accelerometer has a good reading.

The queues would only hand such samples back. This makes the same frames, with the bookkeeping done once per run.
"""

import math

from ..base.arrays import Floats, Ints
from ..base.compiled import inline, kernel
from ..data.messages import USABLE as USABLE_MESSAGE
from ..geometry.matrices import load_matrix
from ..geometry.vectors import ZERO, Vector, load, squared, store
from .aids import write_other_aids
from .alignment import MAX_GAP, mean_period
from .channels import (
    AGE,
    CLIPPED,
    CONDITION,
    CONTINUES,
    EVENT,
    FIELD,
    GOOD,
    PERIOD,
    PRESENT,
    RECEIVED,
    SKIPPED,
    SOURCE,
    STAMP,
    USABLE,
    Frames,
    Inputs,
    Queues,
)
from .limits import LARGEST_READING
from .queues import is_due
from .rate_samples import at_range, store_rate
from .screening import CEILING, add_to_sums, corrected, note_changes, screen
from .timeline import JUMP, is_steady, learn_period


@inline
def is_missing(raw: Floats) -> bool:
    return math.isnan(raw[0]) and math.isnan(raw[1]) and math.isnan(raw[2])


@inline
def is_in_step(inputs: Inputs) -> bool:
    """Whether no sensor has a sample queued, and each accelerometer's last one is in the last frame."""
    for channel in range(inputs.sensor_count):
        if inputs.head[channel] != inputs.tail[channel] or inputs.heard[channel] != inputs.newest[channel]:
            return False
        if channel < inputs.accel_count and not inputs.previous_stamp[channel] == inputs.heard[channel] == inputs.clock:
            return False
    return not inputs.jumping and not inputs.is_spiking


@kernel
def pass_rows(
    inputs: Inputs, queues: Queues, stamps: Ints, accel: Floats, aids: Floats, out: Frames, first: int, source: int
) -> int:
    """Make frames from `first` on, up to the first row that needs the queues. Return how many.

    `source` is the number of the first row.
    """
    sensors, count, start = accel.shape[1], len(stamps), inputs.clock
    for channel in range(sensors):
        count = _correct_plain(inputs, channel, accel[:count], out.accel[first:])
    fields, passed, slots = inputs.first_gyroscope - sensors, inputs.sensor_count - sensors, out.aids[first:]
    if aids.shape[1] == fields == 1:  # the usual case, for which the compiler then makes a loop of its own
        count, shortest, longest = _pass_aids(inputs, queues, stamps[:count], aids, 1, 1, slots)
    else:
        count, shortest, longest = _pass_aids(inputs, queues, stamps[:count], aids, fields, passed, slots)
    if not count:
        return 0
    _label(inputs, stamps[:count], out.labels[first:], (1 << sensors) - 1, source)
    for channel in range(sensors):
        if not (is_steady(inputs, channel, shortest) and is_steady(inputs, channel, longest)):
            for row in range(count):
                learn_period(inputs, channel, stamps[row] - (stamps[row - 1] if row else start))
        if count < len(stamps):  # the sums may have run on past the end
            _correct_plain(inputs, channel, accel[:count], out.accel[first:])
        for column in range(5):
            inputs.sums[channel, column] += inputs.run_sums[channel, column]
        note_changes(inputs, channel, accel[:count, channel])
        reading = load(out.accel[first + count - 1, channel], 0)
        store(inputs.last_frame[channel], 0, reading)
        _note_taken(inputs, channel, count, stamps[count - 1], reading, GOOD)
    return count


@kernel
def _correct_plain(inputs: Inputs, channel: int, raws: Floats, readings: Floats) -> int:
    """Correct an accelerometer's readings (N, S, 3) for as long as they are surely good, and return how many are."""
    # Loaded once here, because the compiler cannot know that the stores below leave them alone.
    body_from_raw, bias = load_matrix(inputs.body_from_raw[channel], 0, 0), load(inputs.bias[channel], 0)
    last = load(inputs.last_raw[channel], 0)
    largest = CEILING * min(inputs.range[channel], inputs.peak[channel], 0.3 * LARGEST_READING)
    largest_step = inputs.plain_step[channel] ** 2
    count, total, squares = len(raws), ZERO, ZERO
    for row in range(len(raws)):
        raw = load(raws[row, channel], 0)
        change, last = raw - last, raw
        if not (max(abs(raw.x), abs(raw.y), abs(raw.z)) < largest and 0.0 < squared(change) < largest_step):
            count = row
            break
        reading = body_from_raw @ (raw - bias)
        store(readings[row, channel], 0, reading)
        # Axis by axis, so that a row does not wait for the last one's three additions in turn.
        total, squares = total + reading, squares + Vector(reading.x**2, reading.y**2, reading.z**2)
    store(inputs.run_sums[channel], 0, total)
    inputs.run_sums[channel, 3], inputs.run_sums[channel, 4] = squares[0] + squares[1] + squares[2], count
    return count


@inline
def _label(inputs: Inputs, stamps: Ints, labels: Ints, everyone: int, source: int) -> None:
    """Label frames that follow on from each other, and move the clock to the last."""
    clock, period = inputs.clock, inputs.frame_period
    for row in range(len(stamps)):
        clock, period = stamps[row], mean_period(period, stamps[row] - clock)
        labels[row, STAMP], labels[row, SOURCE], labels[row, EVENT] = clock, source + row, CONTINUES
        labels[row, USABLE] = labels[row, PRESENT] = everyone
    inputs.clock, inputs.frame_period, inputs.last_usable = clock, period, everyone


@inline
def _pass_aids(
    inputs: Inputs, queues: Queues, stamps: Ints, aids: Floats, fields: int, passed: int, slots: Floats
) -> tuple[int, int, int]:
    """Fill the slots of rows from their aids (N, K, 3), of which the first `fields` are magnetometers, and the rest of
    the first `passed` gyroscopes. Return how many rows could be, and their shortest and longest step in ns."""
    first, shortest, longest, last = inputs.accel_count, MAX_GAP, 0, inputs.clock
    for row in range(len(stamps)):
        stamp, step = stamps[row], stamps[row] - last
        if not 0 < step <= MAX_GAP or _needs_queues(inputs, first, passed, stamp, aids[row]):
            return row, shortest, longest
        shortest, longest, last = min(shortest, step), max(longest, step), stamp
        _pass_field(inputs, first, stamp, aids[row, :fields], slots[row])
        for index in range(fields, passed):
            _pass_rate(inputs, first + index, stamp, aids[row, index : index + 1], slots[row])
        if aids.shape[1] > passed:
            write_other_aids(inputs, queues, stamp, slots[row])
    return len(stamps), shortest, longest


@inline
def _needs_queues(inputs: Inputs, first: int, passed: int, stamp: int, aids: Floats) -> bool:
    """Whether a row's aids (K, 3) have a sample past the first `passed`, or one that is too soon or too late."""
    for index in range(len(aids)):
        if not is_missing(aids[index]):
            interval = stamp - inputs.heard[first + index]
            if index >= passed or not (is_due(inputs, first + index, stamp) and 0 < interval <= JUMP):
                return True
    return False


@inline
def _pass_field(inputs: Inputs, first: int, stamp: int, fields: Floats, slots: Floats) -> None:
    """Fill the field's slot with the mean of a row's fields (M, 3)."""
    total, total_age, count = ZERO, 0.0, 0
    aid, has_several = slots[FIELD], len(fields) > 1
    for index in range(len(fields)):
        if has_several:
            slots[inputs.slot[first + index], AGE] = math.nan
        if not is_missing(fields[index]):
            reading, condition = _pass_sample(inputs, first + index, stamp, fields[index : index + 1])
            if condition == GOOD:
                total, total_age, count = total + reading, total_age + inputs.delay[first + index], count + 1
                add_to_sums(inputs, first + index, reading)
                if has_several:
                    store(slots[inputs.slot[first + index]], 0, reading)
                    slots[inputs.slot[first + index], AGE] = 0.0
    if count > 1:
        total, total_age = total / count, total_age / count
    store(aid, 0, total)
    aid[AGE] = total_age if count else math.nan


@inline
def _pass_rate(inputs: Inputs, channel: int, stamp: int, raw: Floats, slots: Floats) -> None:
    """Fill a gyroscope's slot from its reading (1, 3)."""
    rate, condition = (ZERO, SKIPPED) if is_missing(raw[0]) else _pass_sample(inputs, channel, stamp, raw)
    clipped = at_range(inputs, channel, load(raw[0], 0)) if condition == CLIPPED else ZERO
    store_rate(slots[inputs.slot[channel]], rate, math.nan if condition == SKIPPED else inputs.delay[channel], clipped)


@inline
def _pass_sample(inputs: Inputs, channel: int, stamp: int, raw: Floats) -> tuple[Vector, float]:
    """An aid's reading (1, 3) in the body frame, and its condition."""
    learn_period(inputs, channel, stamp - inputs.heard[channel])
    condition = screen(inputs, channel, raw, USABLE_MESSAGE)
    reading = ZERO if condition == SKIPPED else corrected(inputs, channel, load(raw[0], 0))
    _note_taken(inputs, channel, 1, stamp, reading, condition)
    return reading, condition


@inline
def _note_taken(inputs: Inputs, channel: int, count: int, stamp: int, reading: Vector, condition: float) -> None:
    """Leave a channel as if `count` samples, of which this is the last, had been through its queue."""
    inputs.arrivals += count
    inputs.counts[channel, RECEIVED] += count
    inputs.heard[channel] = inputs.newest[channel] = inputs.previous_stamp[channel] = stamp
    inputs.heard_at[channel], inputs.awaited[channel] = inputs.arrivals, 1
    store(inputs.previous[channel], 0, reading)
    inputs.previous[channel, CONDITION], inputs.previous[channel, PERIOD] = condition, inputs.period[channel]
