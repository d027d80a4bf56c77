"""Deciding when to make a frame: one per sample of the first live accelerometer, once the others are in.

A frame depends on stamps alone and never on the order of arrival, as long as no topic is later than `max_wait`.
"""

from ..base.compiled import inline, kernel
from .alignment import UNKNOWN_PERIOD, bridgeable, write_frame
from .channels import CONTINUES, DIRECTION, NEVER, PERIOD, QUEUE_LENGTH, SLOT, Frames, Inputs, Queues
from .queues import has_until, is_empty, next_period, next_slot, next_stamp, take
from .screening import is_fix, is_gyroscope
from .timeline import JUMP, follow_jump, settle_for_strays

# How long to wait: for every late topic; only for accelerometers, as rows come in order; or not at all.
WAIT_FOR_ALL, WAIT_FOR_ACCELEROMETERS, WAIT_FOR_NONE = 0, 1, 2


@kernel
def release(inputs: Inputs, queues: Queues, out: Frames, count: int, patience: int) -> int:
    """Append every frame that is ready to the `count` in `out`, as far as there is room. Return the new count."""
    inputs.waiting_stamp = NEVER
    while count < len(out.labels):
        earliest = _earliest(inputs, queues)
        if earliest < 0:
            if patience == WAIT_FOR_NONE and inputs.clock == NEVER:
                settle_for_strays(inputs)
            if not inputs.jumping:
                break
            follow_jump(inputs, queues)
            continue
        lead = _lead(inputs, queues, earliest)
        stamp = next_stamp(inputs, queues, lead)
        if patience != WAIT_FOR_NONE and not inputs.jumping and _must_wait(inputs, queues, stamp, patience):
            break
        if _is_premature(inputs, queues, lead):
            take(inputs, queues, lead)
            continue
        write_frame(inputs, queues, stamp, queues.stamps[lead, next_slot(inputs, lead), 1], out, count)
        count += 1
    return count


@inline
def changes_nothing(inputs: Inputs, channel: int, stamp: int) -> bool:
    """Whether the next frame surely still waits after this sample, which is neither awaited nor much later."""
    is_near = inputs.waiting_stamp <= stamp < inputs.waiting_stamp + inputs.max_wait // 2
    return is_near and channel != inputs.waiting_for and not inputs.jumping


@inline
def _earliest(inputs: Inputs, queues: Queues) -> int:
    """The accelerometer with the earliest sample after the clock, or -1."""
    earliest = -1
    for channel in range(inputs.accel_count):
        while has_until(inputs, queues, channel, inputs.clock):
            take(inputs, queues, channel)
        if not is_empty(inputs, channel) and (
            earliest < 0 or next_stamp(inputs, queues, channel) < next_stamp(inputs, queues, earliest)
        ):
            earliest = channel
    return earliest


@inline
def _lead(inputs: Inputs, queues: Queues, earliest: int) -> int:
    """The accelerometer whose next sample sets the next frame's time."""
    soonest = next_stamp(inputs, queues, earliest)
    for channel in range(inputs.accel_count):
        if is_empty(inputs, channel):
            continue
        stamp, period = next_stamp(inputs, queues, channel), next_period(inputs, queues, channel)
        period = period if period > 0.0 else UNKNOWN_PERIOD if inputs.next_event != CONTINUES else 0.0
        # A single missed sample can be told from jitter only where the stand-in shares the stamps.
        tolerance = 1.5 if inputs.previous_stamp[earliest] == inputs.clock else 3.5
        if stamp - inputs.clock <= tolerance * period or stamp - soonest <= 0.5 * period:
            return channel
    return earliest


@inline
def _is_premature(inputs: Inputs, queues: Queues, lead: int) -> bool:
    """Whether `lead` would stand in for a sensor whose next sample is not even due."""
    for channel in range(lead):
        if inputs.previous_stamp[channel] == inputs.clock:
            step = next_stamp(inputs, queues, lead) - inputs.clock
            margin = 0.5 if inputs.previous_stamp[lead] == inputs.clock else 0.05
            return step < inputs.previous[channel, PERIOD] - margin * next_period(inputs, queues, lead)
    return False


@inline
def _must_wait(inputs: Inputs, queues: Queues, stamp: int, patience: int) -> bool:
    """Whether a sample that the frame at `stamp` would use may yet arrive. Gives up on topics that are overdue."""
    # From the last channel, which tends to arrive last, so that `changes_nothing` spares the most.
    for channel in range((inputs.channel_count if patience == WAIT_FOR_ALL else inputs.accel_count) - 1, -1, -1):
        if not inputs.awaited[channel] or is_fix(inputs, channel):
            continue
        if is_gyroscope(inputs, channel) and not inputs.awaits_gyroscopes:
            continue
        if channel >= inputs.accel_count:
            is_known = stamp - inputs.newest[channel] < max(inputs.due[channel] * inputs.period[channel], 1.0)
            if channel >= inputs.first_reference:  # it matters only to a frame with a sample of its direction
                is_known |= not has_until(
                    inputs, queues, inputs.first_direction + inputs.slot[channel] - DIRECTION, stamp
                )
        else:
            has_later = not is_empty(inputs, channel)
            is_known = has_later and queues.stamps[channel, (inputs.split[channel] - 1) & SLOT, 0] >= stamp
            is_known = is_known or inputs.newest[channel] - stamp > bridgeable(inputs.period[channel])
        if not is_known:
            if not _is_overdue(inputs, stamp):
                inputs.waiting_stamp, inputs.waiting_for = stamp, channel
                return True
            inputs.awaited[channel] = 0
    return False


@inline
def _is_overdue(inputs: Inputs, stamp: int) -> bool:
    # It takes two witnesses, so that one topic stamped ahead cannot make all the others look late.
    witnesses = 0
    for channel in range(inputs.accel_count):
        ahead, queued = inputs.newest[channel] - stamp, inputs.split[channel] - inputs.head[channel]
        if ahead > JUMP or queued >= QUEUE_LENGTH - 1:
            return True
        # Stamps alone would count a gap that all sensors share as time spent waiting.
        witnesses += ahead >= inputs.max_wait and queued * inputs.period[channel] >= 0.8 * inputs.max_wait
    return witnesses >= 2
