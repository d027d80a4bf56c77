"""Placing each reading on the common timeline, and moving to a new timeline when the clock jumps.

A reading far from the timeline is kept as a stray. If most accelerometers stray to the same time, the clock has
jumped and their strays begin the new timeline. If the others carry on, it is that sensor's stamps that are wrong.
"""

from ..compiled import inline, kernel
from ..geometry.vectors import Vector, load, store, subtract, transform
from ..messages import MALFORMED
from .channels import (
    AFRESH,
    AFTER_GAP,
    ASTRAY,
    CONDITION,
    LATE,
    LOST,
    MAX_STAMP,
    NEVER,
    PERIOD,
    QUEUE_LENGTH,
    RECEIVED,
    REPEATED,
    SKIPPED,
    SLOT,
    UNREADABLE,
    Inputs,
    Queues,
)
from .screening import screen

JUMP = 1_000_000_000  # ns; stamps further apart are on different timelines
_REORDERING = 100_000_000  # ns; a smaller step back is a repeated or misplaced sample, not a rewind
_SLIP_SAMPLES = 256


@inline
def accept(inputs: Inputs, queues: Queues, channel: int, stamp: int, raw: Vector, flag: int, source: int) -> None:
    """Screen, correct and queue one reading."""
    inputs.arrivals += 1
    inputs.counts[channel, RECEIVED] += 1
    if flag == MALFORMED or not 1 - MAX_STAMP // 2 < stamp < MAX_STAMP:
        inputs.counts[channel, UNREADABLE] += 1
        return
    interval = stamp - inputs.heard[channel]
    if -_REORDERING < interval <= 0:
        inputs.counts[channel, REPEATED] += 1
        return
    inputs.heard[channel], inputs.heard_at[channel] = stamp, inputs.arrivals
    _learn_period(inputs, channel, interval)
    condition = screen(inputs, channel, raw, flag)

    clock, newest = inputs.clock, inputs.newest[channel]
    if clock != NEVER:
        inputs.offset_sums[channel, 0] += stamp - clock
        inputs.offset_sums[channel, 1] += 1.0
    fits = max(newest, clock - JUMP) < stamp <= max(newest, clock) + JUMP
    if fits:
        inputs.newest[channel], inputs.tail[channel] = stamp, inputs.split[channel]
        if stamp <= clock and channel < inputs.accel_count:
            inputs.counts[channel, LATE] += 1
        if stamp > clock - inputs.max_wait // 2:
            inputs.awaited[channel] = 1
    else:
        _note_stray(inputs, channel, stamp, interval)

    # A skipped field sample is queued all the same, because it tells when the next is due.
    if condition != SKIPPED or channel >= inputs.accel_count:
        if inputs.head[channel] == inputs.tail[channel]:  # staying at the front keeps the queue in the cache
            inputs.head[channel] = inputs.split[channel] = inputs.tail[channel] = 0
        elif inputs.tail[channel] - inputs.head[channel] == QUEUE_LENGTH:
            inputs.head[channel] += 1
            inputs.split[channel] = max(inputs.split[channel], inputs.head[channel])
        slot = inputs.tail[channel] & SLOT
        queues.stamps[channel, slot, 0], queues.stamps[channel, slot, 1] = stamp, source
        values = queues.values[channel, slot]
        if condition != SKIPPED:
            store(values, 0, transform(inputs.body_from_raw[channel], subtract(raw, load(inputs.bias[channel], 0))))
        values[CONDITION], values[PERIOD] = condition, inputs.period[channel]
        inputs.tail[channel] += 1
        if fits:
            inputs.split[channel] = inputs.tail[channel]
    if not fits and channel < inputs.accel_count and _clock_has_jumped(inputs, channel):
        inputs.jumping, inputs.jump_target = True, stamp


@inline
def _learn_period(inputs: Inputs, channel: int, interval: int) -> None:
    period = inputs.period[channel]
    if not 0 < interval <= JUMP:
        inputs.period[channel], inputs.intervals[channel] = 0.0, 0
        return
    inputs.intervals[channel] += 1
    if inputs.intervals[channel] > 8 and abs(interval - period) > 0.5 * period:
        # A short interval counts as minus one, so that jitter cancels out.
        inputs.counts[channel, LOST] += int(interval / period + 0.5) - 1
    bounded = min(interval, 4.0 * period + 5e6) if period > 0.0 else float(interval)
    inputs.period[channel] += (bounded - period) / min(inputs.intervals[channel], 64)


@kernel
def _note_stray(inputs: Inputs, channel: int, stamp: int, interval: int) -> None:
    if inputs.clock != NEVER:
        inputs.counts[channel, ASTRAY] += 1
    continues = inputs.tail[channel] > inputs.split[channel] and 0 < interval <= JUMP
    if not continues or stamp - inputs.strayed_since[channel] > 2 * JUMP:
        inputs.tail[channel] = inputs.split[channel]
        inputs.strayed_at[channel], inputs.strayed_since[channel] = inputs.arrivals, stamp


@kernel
def _has_strayed_to(inputs: Inputs, channel: int, stamp: int) -> bool:
    return inputs.tail[channel] > inputs.split[channel] and abs(inputs.heard[channel] - stamp) <= JUMP


@kernel
def _clock_has_jumped(inputs: Inputs, channel: int) -> bool:
    agreeing = rivals = 0
    for other in range(inputs.accel_count):
        if _has_strayed_to(inputs, other, inputs.heard[channel]):
            agreeing += 1
        elif inputs.heard_at[other] > inputs.strayed_at[channel]:
            rivals += 1
    if agreeing == inputs.accel_count:
        return True
    waited = inputs.heard[channel] - inputs.strayed_since[channel]
    if inputs.clock == NEVER:  # any timeline is better than none
        return agreeing > 0 and waited > (inputs.max_wait if agreeing > max(rivals, 1) else JUMP)
    return agreeing > rivals and waited > (inputs.max_wait if agreeing > 1 else JUMP)


@kernel
def follow_jump(inputs: Inputs, queues: Queues) -> None:
    """Begin the timeline at `jump_target` with the strays there. The old timeline's frames must be out already."""
    start = inputs.jump_target
    for channel in range(inputs.channel_count):
        if _has_strayed_to(inputs, channel, inputs.jump_target):
            inputs.head[channel], inputs.newest[channel] = inputs.split[channel], inputs.heard[channel]
            strays = inputs.tail[channel] - inputs.split[channel]
            inputs.counts[channel, ASTRAY] -= min(strays, inputs.counts[channel, ASTRAY])
            if channel < inputs.accel_count:
                start = min(start, queues.stamps[channel, inputs.head[channel] & SLOT, 0])
        else:
            inputs.head[channel], inputs.newest[channel] = inputs.tail[channel], NEVER
        inputs.split[channel], inputs.previous_stamp[channel] = inputs.tail[channel], NEVER
        inputs.awaited[channel] = 1
        inputs.offset_sums[channel, 0] = inputs.offset_sums[channel, 1] = 0.0
    is_forward = inputs.clock != NEVER and start > inputs.clock
    if inputs.clock != NEVER:
        inputs.last_jump = start - inputs.clock
        inputs.gaps += is_forward
        inputs.rewinds += not is_forward
    inputs.next_event = AFTER_GAP if is_forward else AFRESH
    inputs.clock, inputs.frame_period, inputs.jumping = start - 1, 0.0, False


@kernel
def counted_stamp(inputs: Inputs, channel: int, stamp: int) -> int:
    """The stamp to use under `constant_dt`: accelerometers count their samples, and other inputs take their time."""
    leading = NEVER
    for other in range(inputs.accel_count):
        leading = max(leading, inputs.heard[other])
    if leading == NEVER:
        return max(0, min(stamp, MAX_STAMP // 2))
    if channel >= inputs.accel_count:
        return max(leading, inputs.heard[channel] + 1)
    counted = inputs.heard[channel] + inputs.constant_dt
    if counted < leading - inputs.max_wait - inputs.constant_dt:
        return leading
    # A lost sample would leave a channel behind for good. One that never draws level has lost some.
    inputs.slip[channel] = min(inputs.slip[channel], max(0, leading - counted))
    if inputs.counts[channel, RECEIVED] % _SLIP_SAMPLES == 0:
        counted += inputs.slip[channel]
        inputs.slip[channel] = JUMP
    return counted
