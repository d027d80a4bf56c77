"""Turning the queues into frames: one per sample of the first live accelerometer, with the others interpolated.

A frame depends on stamps alone and never on the order of arrival, as long as no topic is later than `max_wait`.
"""

import math

from ..arrays import Floats, Ints
from ..compiled import inline, kernel
from ..geometry.vectors import ZERO, Vector, accumulate, add, add_scaled, dot, load, scale, store, subtract
from ..messages import USABLE as USABLE_MESSAGE
from .channels import (
    AFTER_GAP,
    AGE,
    CLIPPED,
    CONDITION,
    CONTINUES,
    EVENT,
    GOOD,
    MAG,
    NEVER,
    PERIOD,
    PRESENT,
    QUEUE_LENGTH,
    SLOT,
    SOURCE,
    STAMP,
    USABLE,
    VELOCITY,
    Frames,
    Inputs,
    Queues,
)
from .timeline import JUMP, accept, counted_stamp, follow_jump

# How long to wait: for every late topic; only for accelerometers, as rows come in order; or not at all.
WAIT_FOR_ALL, WAIT_FOR_ACCELEROMETERS, WAIT_FOR_NONE = 0, 1, 2

_MAX_GAP = 250_000_000  # ns; nothing is integrated across more, unless samples are always that far apart
_DUE = 0.9  # of its period; no field sample is used sooner after the last, so none need be awaited sooner
_MAX_MAG_AGE = 0.3  # s
# A receiver is too slow to wait for. Using its samples at a fixed age keeps the result independent of arrival.
_VELOCITY_AGE = 100_000_000  # ns
_UNKNOWN_PERIOD = 2e7  # ns


@kernel
def align_messages(
    inputs: Inputs, queues: Queues, stamps: Ints, channels: Ints, xyz: Floats, flags: Ints, start: int, out: Frames
) -> tuple[int, int]:
    """Take messages from `start` until they end or `out` is full. Return the next message and the number of frames."""
    count = release(inputs, queues, out, 0, WAIT_FOR_ALL)
    for index in range(start, len(stamps)):
        if count == len(out.labels):
            return index, count
        channel = channels[index]
        stamp = counted_stamp(inputs, channel, stamps[index]) if inputs.constant_dt else stamps[index]
        accept(inputs, queues, channel, stamp, load(xyz[index], 0), flags[index], -1)
        count = release(inputs, queues, out, count, WAIT_FOR_ALL)
    return len(stamps), count


@kernel
def align_rows(
    inputs: Inputs, queues: Queues, stamps: Ints, accel: Floats, mag: Floats, velocity: Floats, start: int, out: Frames
) -> tuple[int, int]:
    """As `align_messages`, for rows of accel (N, S, 3), mag (N, M or 0, 3) and velocity (N, 1 or 0, 3)."""
    count = release(inputs, queues, out, 0, WAIT_FOR_ACCELEROMETERS)
    for row in range(start, len(stamps)):
        if count == len(out.labels):
            return row, count
        for channel in range(inputs.channel_count):
            if channel < inputs.accel_count:
                raw = load(accel[row, channel], 0)
            elif channel - inputs.accel_count < mag.shape[1]:
                raw = load(mag[row, channel - inputs.accel_count], 0)
            elif channel == inputs.sensor_count and velocity.shape[1]:
                raw = load(velocity[row, 0], 0)
            else:
                continue
            if not (math.isnan(raw[0]) and math.isnan(raw[1]) and math.isnan(raw[2])):
                accept(inputs, queues, channel, stamps[row], raw, USABLE_MESSAGE, row)
        count = release(inputs, queues, out, count, WAIT_FOR_ACCELEROMETERS)
    return len(stamps), count


@kernel
def release(inputs: Inputs, queues: Queues, out: Frames, count: int, patience: int) -> int:
    """Append every frame that is ready to the `count` in `out`, as far as there is room. Return the new count."""
    while count < len(out.labels):
        earliest = _earliest(inputs, queues)
        if earliest < 0:
            if not inputs.jumping and patience == WAIT_FOR_NONE and inputs.clock == NEVER:
                _settle_for_strays(inputs)
            if not inputs.jumping:
                break
            follow_jump(inputs, queues)
            continue
        lead = _lead(inputs, queues, earliest)
        stamp = _next_stamp(inputs, queues, lead)
        if patience != WAIT_FOR_NONE and not inputs.jumping and _must_wait(inputs, queues, stamp, patience):
            break
        _write_frame(inputs, queues, lead, stamp, out, count)
        count += 1
    return count


@kernel
def _settle_for_strays(inputs: Inputs) -> None:
    for channel in range(inputs.accel_count):
        if inputs.tail[channel] > inputs.split[channel] and not inputs.jumping:
            inputs.jumping, inputs.jump_target = True, inputs.heard[channel]


@inline
def _is_empty(inputs: Inputs, channel: int) -> bool:
    return inputs.head[channel] == inputs.split[channel]


@inline
def _next_stamp(inputs: Inputs, queues: Queues, channel: int) -> int:
    return queues.stamps[channel, _next_slot(inputs, channel), 0]


@inline
def _next_slot(inputs: Inputs, channel: int) -> int:
    return inputs.head[channel] & SLOT


@inline
def _take(inputs: Inputs, queues: Queues, channel: int) -> None:
    inputs.previous_stamp[channel] = _next_stamp(inputs, queues, channel)
    values = queues.values[channel, _next_slot(inputs, channel)]
    for column in range(5):
        inputs.previous[channel, column] = values[column]
    inputs.head[channel] += 1


@inline
def _bridgeable(period: float) -> float:
    """The longest hole in an accelerometer's samples, in ns, that is interpolated."""
    return max(4.5 * period, 1e7)


@inline
def _earliest(inputs: Inputs, queues: Queues) -> int:
    """The accelerometer with the earliest sample after the clock, or -1."""
    earliest = -1
    for channel in range(inputs.accel_count):
        while not _is_empty(inputs, channel) and _next_stamp(inputs, queues, channel) <= inputs.clock:
            _take(inputs, queues, channel)
        if not _is_empty(inputs, channel) and (
            earliest < 0 or _next_stamp(inputs, queues, channel) < _next_stamp(inputs, queues, earliest)
        ):
            earliest = channel
    return earliest


@inline
def _lead(inputs: Inputs, queues: Queues, earliest: int) -> int:
    """The accelerometer whose next sample sets the next frame's time."""
    soonest = _next_stamp(inputs, queues, earliest)
    for channel in range(inputs.accel_count):
        if _is_empty(inputs, channel):
            continue
        stamp, period = (
            _next_stamp(inputs, queues, channel),
            queues.values[channel, _next_slot(inputs, channel), PERIOD],
        )
        period = period if period > 0.0 else _UNKNOWN_PERIOD if inputs.next_event != CONTINUES else 0.0
        # A single missed sample can be told from jitter only where the stand-in shares the stamps.
        tolerance = 1.5 if inputs.previous_stamp[earliest] == inputs.clock else 3.5
        if stamp - inputs.clock <= tolerance * period or stamp - soonest <= 0.5 * period:
            return channel
    return earliest


@inline
def _must_wait(inputs: Inputs, queues: Queues, stamp: int, patience: int) -> bool:
    """Whether a sample that the frame at `stamp` would use may yet arrive. Gives up on topics that are overdue."""
    for channel in range(inputs.sensor_count if patience == WAIT_FOR_ALL else inputs.accel_count):
        if not inputs.awaited[channel]:
            continue
        if channel >= inputs.accel_count:
            is_known = stamp - inputs.newest[channel] < max(_DUE * inputs.period[channel], 1.0)
        else:
            has_later = not _is_empty(inputs, channel)
            is_known = has_later and queues.stamps[channel, (inputs.split[channel] - 1) & SLOT, 0] >= stamp
            is_known = is_known or inputs.newest[channel] - stamp > _bridgeable(inputs.period[channel])
        if not is_known:
            if not _is_overdue(inputs, stamp):
                return True
            inputs.awaited[channel] = 0
    return False


@inline
def _is_overdue(inputs: Inputs, stamp: int) -> bool:
    # It takes two witnesses, so that one topic stamped ahead cannot make all the others look late.
    witnesses = 0
    for channel in range(inputs.accel_count):
        ahead = inputs.newest[channel] - stamp
        if ahead > JUMP or inputs.split[channel] - inputs.head[channel] >= QUEUE_LENGTH - 1:
            return True
        witnesses += ahead >= inputs.max_wait
    return witnesses >= 2


@inline
def _write_frame(inputs: Inputs, queues: Queues, lead: int, stamp: int, out: Frames, row: int) -> None:
    labels = out.labels[row]
    labels[STAMP], labels[SOURCE] = stamp, queues.stamps[lead, _next_slot(inputs, lead), 1]
    labels[EVENT] = inputs.next_event
    if inputs.next_event == CONTINUES:
        step = stamp - inputs.clock
        if inputs.frame_period > 0.0 and step > max(_MAX_GAP, 3.0 * inputs.frame_period):
            labels[EVENT], inputs.last_jump = AFTER_GAP, step
            inputs.gaps += 1
        inputs.frame_period += (0.1 if inputs.frame_period > 0.0 else 1.0) * (step - inputs.frame_period)
    inputs.clock, inputs.next_event = stamp, CONTINUES

    usable = present = 0
    for channel in range(inputs.accel_count):
        reading, condition = _interpolate(inputs, queues, channel, stamp)
        store(out.accel[row, channel], 0, reading if condition <= CLIPPED else ZERO)
        present |= (condition <= CLIPPED) << channel
        if condition == GOOD:
            usable |= 1 << channel
            _add_to_sums(inputs, channel, reading)
    labels[USABLE], labels[PRESENT] = usable, present
    _write_mag(inputs, queues, stamp, out.aids[row])
    _write_velocity(inputs, queues, stamp, out.aids[row])


@inline
def _add_to_sums(inputs: Inputs, channel: int, reading: Vector) -> None:
    accumulate(inputs.sums[channel], 0, reading, 1.0)
    inputs.sums[channel, 3] += dot(reading, reading)
    inputs.sums[channel, 4] += 1.0


@inline
def _interpolate(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> tuple[Vector, float]:
    """An accelerometer's reading at `stamp` and its condition, which is infinite if there is none."""
    while not _is_empty(inputs, channel) and _next_stamp(inputs, queues, channel) <= stamp:
        _take(inputs, queues, channel)
    before, since = inputs.previous[channel], stamp - inputs.previous_stamp[channel]
    if since == 0:
        return load(before, 0), before[CONDITION]
    if _is_empty(inputs, channel):
        return ZERO, math.inf
    after, until = queues.values[channel, _next_slot(inputs, channel)], _next_stamp(inputs, queues, channel) - stamp
    if inputs.previous_stamp[channel] == NEVER and until <= 1e7:
        return load(after, 0), after[CONDITION]
    if since + until > _bridgeable(before[PERIOD] if before[PERIOD] > 0.0 else min(after[PERIOD], _UNKNOWN_PERIOD)):
        return ZERO, math.inf
    reading = add_scaled(load(before, 0), subtract(load(after, 0), load(before, 0)), since / (since + until))
    return reading, max(before[CONDITION], after[CONDITION])


@inline
def _write_mag(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    total, total_age, count = ZERO, 0.0, 0
    for channel in range(inputs.accel_count, inputs.sensor_count):
        sample = inputs.previous[channel]
        while (
            not _is_empty(inputs, channel)
            and _next_stamp(inputs, queues, channel) <= stamp
            and stamp - inputs.previous_stamp[channel] >= _DUE * sample[PERIOD]
        ):
            _take(inputs, queues, channel)
            age = (stamp - inputs.previous_stamp[channel]) * 1e-9
            if sample[CONDITION] == GOOD and age < _MAX_MAG_AGE:
                total, total_age, count = (
                    add(total, load(sample, 0)),
                    total_age + age + inputs.delay[channel],
                    count + 1,
                )
                _add_to_sums(inputs, channel, load(sample, 0))
    aids[MAG + AGE] = total_age / count if count else math.nan
    store(aids, MAG, scale(total, 1.0 / max(count, 1)))


@inline
def _write_velocity(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    aids[VELOCITY + AGE] = math.nan
    channel = inputs.sensor_count
    while not _is_empty(inputs, channel) and _next_stamp(inputs, queues, channel) <= stamp - _VELOCITY_AGE:
        _take(inputs, queues, channel)
        if inputs.previous[channel, CONDITION] == GOOD:
            store(aids, VELOCITY, load(inputs.previous[channel], 0))
            aids[VELOCITY + AGE] = (stamp - inputs.previous_stamp[channel]) * 1e-9


@kernel
def mean_present(accel: Floats, present: int) -> Vector:
    """The mean of a frame's readings (S, 3), clipped ones included: the best guess at f when too few are usable."""
    total, count = ZERO, 0
    for channel in range(len(accel)):
        total, count = add(total, load(accel[channel], 0)), count + (present >> channel & 1)
    return scale(total, 1.0 / max(count, 1))
