"""Placing each reading on the common timeline, and moving to a new timeline when the clock jumps.

A reading far from the timeline is kept as a stray. If most accelerometers stray to the same time, the clock has
jumped and their strays begin the new timeline. If the others carry on, it is that sensor's stamps that are wrong.
"""

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..data.messages import MALFORMED
from ..geometry.vectors import ZERO, load, store
from .channels import (
    AFRESH,
    AFTER_GAP,
    ASTRAY,
    CONDITION,
    DETAIL,
    EARLY,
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
from .fix_samples import queue_fix
from .limits import OTHER_CLOCK, RECEIVER_CLOCK, REWIND
from .queues import is_empty
from .rate_samples import at_range
from .screening import corrected, is_fix, is_gyroscope, screen

JUMP = round(1e9 * OTHER_CLOCK)  # ns
_FIX_JUMP = round(1e9 * RECEIVER_CLOCK)  # ns
_REORDERING = round(1e9 * REWIND)  # ns
_PERIOD_SAMPLES = 64
_SLIP_SAMPLES = 256


@inline
def accept(
    inputs: Inputs, queues: Queues, channel: int, stamp: int, raw: Floats, spread: Floats, flag: int, source: int
) -> None:
    """Screen, correct and queue one reading (1, 3). `spread` is for `queue_fix`."""
    inputs.arrivals += 1
    inputs.counts[channel, RECEIVED] += 1
    if flag == MALFORMED or not 1 - MAX_STAMP // 2 < stamp < MAX_STAMP:
        inputs.counts[channel, UNREADABLE] += 1
        return
    if stamp < inputs.heard[channel]:
        _withdraw_outlier(inputs, queues, channel, stamp)
    interval = stamp - inputs.heard[channel]
    if -_REORDERING < interval <= 0:
        inputs.counts[channel, REPEATED] += 1
        return
    clock, newest, reach = inputs.clock, inputs.newest[channel], _FIX_JUMP if is_fix(inputs, channel) else JUMP
    fits = max(newest, clock - reach) < stamp <= max(newest, clock) + reach
    resumes = fits and newest != NEVER
    if resumes and newest != inputs.heard[channel]:  # back from astray, which has spoilt the period
        inputs.period[channel], inputs.intervals[channel] = inputs.previous[channel, PERIOD], 1
    elif resumes or 0 < interval <= JUMP:
        learn_period(inputs, channel, interval)
    else:
        inputs.period[channel], inputs.intervals[channel] = 0.0, 0
    inputs.heard[channel], inputs.heard_at[channel] = stamp, inputs.arrivals
    condition = screen(inputs, channel, raw, flag)

    if fits:
        inputs.newest[channel], inputs.tail[channel] = stamp, inputs.split[channel]
        inputs.offset_sums[channel, 0] += stamp - clock
        inputs.offset_sums[channel, 1] += 1.0
        if stamp <= clock and channel < inputs.accel_count:
            inputs.counts[channel, LATE] += 1
        if stamp > clock - inputs.max_wait // 2:
            inputs.awaited[channel] = 1
    else:
        _note_stray(inputs, channel, stamp, interval)

    # A skipped sample of an aid is queued all the same, because it tells when the next is due.
    if condition != SKIPPED or channel >= inputs.accel_count:
        if inputs.head[channel] == inputs.tail[channel]:  # staying at the front keeps the queue in the cache
            inputs.head[channel] = inputs.split[channel] = inputs.tail[channel] = 0
        elif inputs.tail[channel] - inputs.head[channel] == QUEUE_LENGTH:
            inputs.head[channel] += 1
            inputs.split[channel] = max(inputs.split[channel], inputs.head[channel])
        slot = inputs.tail[channel] & SLOT
        queues.stamps[channel, slot, 0], queues.stamps[channel, slot, 1] = stamp, source
        values = queues.values[channel, slot]
        if condition == SKIPPED:
            store(values, 0, ZERO)
        elif is_fix(inputs, channel):
            queue_fix(inputs, channel, load(raw[0], 0), spread, values)
        else:
            store(values, 0, corrected(inputs, channel, load(raw[0], 0)))
            if is_gyroscope(inputs, channel):
                store(values, DETAIL, at_range(inputs, channel, load(raw[0], 0)))
        values[CONDITION], values[PERIOD] = condition, inputs.period[channel]
        inputs.tail[channel] += 1
        if fits:
            inputs.split[channel] = inputs.tail[channel]
    if not fits and channel < inputs.accel_count and _clock_has_jumped(inputs, channel):
        inputs.jumping, inputs.jump_target = True, stamp


@inline
def is_steady(inputs: Inputs, channel: int, interval: int) -> bool:
    """Whether an interval has nothing to teach about a channel's period."""
    return inputs.intervals[channel] >= _PERIOD_SAMPLES and abs(interval - inputs.period[channel]) < 0.01 * interval


@inline
def learn_period(inputs: Inputs, channel: int, interval: int) -> None:
    """Follow a channel's mean period, and count the samples that an interval of several periods has lost."""
    if is_steady(inputs, channel, interval):
        return
    period = inputs.period[channel]
    inputs.intervals[channel] += 1
    if inputs.intervals[channel] > 8 and abs(interval - period) > 0.5 * period:
        # A short interval counts as minus one, so that jitter cancels out.
        inputs.counts[channel, LOST] += int(interval / period + 0.5) - 1
        inputs.counts[channel, EARLY] += interval < period
    bounded = min(interval, 4.0 * period + 5e6) if period > 0.0 else float(interval)
    inputs.period[channel] += (bounded - period) / min(inputs.intervals[channel], _PERIOD_SAMPLES)


@kernel
def _withdraw_outlier(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> None:
    """Drop the last sample if `stamp` shows that it alone was stamped ahead, so that it cannot block those after it."""
    last = inputs.tail[channel] - 1
    if is_empty(inputs, channel) or queues.stamps[channel, last & SLOT, 0] != inputs.heard[channel]:
        return
    before, period = inputs.previous_stamp[channel], inputs.previous[channel, PERIOD]
    if last > inputs.head[channel]:
        before, period = queues.stamps[channel, (last - 1) & SLOT, 0], queues.values[channel, (last - 1) & SLOT, PERIOD]
    if last < inputs.split[channel] and 0 < stamp - before < 3.5 * period < inputs.heard[channel] - stamp:
        if inputs.intervals[channel] > 8:
            inputs.counts[channel, LOST] -= int((inputs.heard[channel] - before) / period + 0.5)
        inputs.counts[channel, REPEATED] += 1
        inputs.split[channel] = inputs.tail[channel] = last
        inputs.heard[channel] = inputs.newest[channel] = before
        inputs.period[channel] = period


@kernel
def _note_stray(inputs: Inputs, channel: int, stamp: int, interval: int) -> None:
    if inputs.clock != NEVER and channel < inputs.first_reference:  # a reference is used whatever its stamp
        now = inputs.clock
        for other in range(inputs.accel_count):
            now = max(now, inputs.newest[other] if other != channel else NEVER)
        inputs.counts[channel, ASTRAY] += 1
        inputs.stray_offset[channel] = stamp - now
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
def settle_for_strays(inputs: Inputs) -> None:
    """Ask for a jump to the first accelerometer's strays, if any has some, without waiting for the others' word."""
    for channel in range(inputs.accel_count):
        if inputs.tail[channel] > inputs.split[channel] and not inputs.jumping:
            inputs.jumping, inputs.jump_target = True, inputs.heard[channel]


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
            inputs.split[channel] = inputs.tail[channel]
        else:
            if channel < inputs.first_reference:  # a stray reference still holds
                inputs.split[channel] = inputs.tail[channel]
            inputs.head[channel], inputs.newest[channel] = inputs.split[channel], NEVER
        inputs.previous_stamp[channel], inputs.awaited[channel] = NEVER, 1
        inputs.offset_sums[channel, 0] = inputs.offset_sums[channel, 1] = 0.0
    is_forward = inputs.clock != NEVER and start > inputs.clock
    if inputs.clock != NEVER:
        inputs.last_jump = start - inputs.clock
        inputs.gaps += is_forward
        inputs.rewinds += not is_forward
    inputs.next_event = AFTER_GAP if is_forward else AFRESH
    inputs.origin, inputs.clock, inputs.frame_period = start, start - 1, 0.0
    inputs.jumping, inputs.last_usable, inputs.no_fix_until = False, 0, NEVER


@kernel
def counted_stamp(inputs: Inputs, channel: int, stamp: int) -> int:
    """The stamp to use under `constant_dt`: accelerometers count their samples, and other inputs take their time."""
    leading = NEVER
    for other in range(inputs.accel_count):
        leading = max(leading, inputs.heard[other])
    if leading == NEVER:
        inputs.origin = max(0, min(stamp, MAX_STAMP // 2))
        return inputs.origin
    if channel >= inputs.accel_count:
        return max(leading, inputs.heard[channel] + 1)
    counted = inputs.origin if inputs.heard[channel] == NEVER else inputs.heard[channel] + inputs.constant_dt
    if counted < leading - inputs.max_wait - inputs.constant_dt:
        return leading
    # A lost sample would leave a channel behind for good. One that never draws level has lost some.
    inputs.slip[channel] = min(inputs.slip[channel], max(0, leading - counted))
    if inputs.counts[channel, RECEIVED] % _SLIP_SAMPLES == 0:
        counted += inputs.slip[channel]
        inputs.slip[channel] = JUMP
    return counted
