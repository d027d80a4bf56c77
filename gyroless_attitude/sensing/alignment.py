"""Making one frame: every sensor's reading at one instant."""

import math

from ..base.arrays import Floats, Ints
from ..base.compiled import inline, kernel
from ..geometry.vectors import ZERO, Vector, load, squared, store
from .aids import write_field, write_other_aids
from .channels import (
    AFTER_GAP,
    CLIPPED,
    CONDITION,
    CONTINUES,
    EVENT,
    GOOD,
    INVALID,
    NEVER,
    PERIOD,
    PRESENT,
    SOURCE,
    STAMP,
    USABLE,
    Frames,
    Inputs,
    Queues,
)
from .limits import GAP, LARGEST_LEAP, SPIKE, SPIKE_RATIO
from .queues import has_until, is_empty, next_slot, next_stamp, take
from .rate_samples import write_rates
from .screening import add_to_sums

UNKNOWN_PERIOD = 2e7  # ns
MAX_GAP = round(1e9 * GAP)  # ns
_MAX_CARRY = 3.5  # periods
_CARRIED = -1.0  # a condition


@inline
def bridgeable(period: float) -> float:
    """The longest hole in an accelerometer's samples, in ns, that is interpolated."""
    return max(4.5 * period, 1e7)


@inline
def mean_period(period: float, step: int) -> float:
    """The frames' fading mean period after one more step, in ns."""
    return 0.9 * period + 0.1 * step if period > 0.0 else float(step)


@inline
def write_frame(inputs: Inputs, queues: Queues, stamp: int, source: int, out: Frames, row: int) -> None:
    """Fill row `row` of `out` from the queues."""
    _advance_clock(inputs, stamp, source, out.labels[row])
    accel, usable, present, carried = out.accel[row], 0, 0, 0
    for channel in range(inputs.accel_count):
        reading, condition = _interpolate(inputs, queues, channel, stamp)
        store(accel[channel], 0, reading if condition <= CLIPPED else ZERO)
        carried |= (condition == _CARRIED) << channel
        present |= (GOOD <= condition <= CLIPPED) << channel
        usable |= (condition == GOOD) << channel
    spikes = _spikes(inputs, accel, usable)
    if spikes and _skip_spikes(inputs, accel, spikes, stamp):
        usable, present, carried = usable & ~spikes, present & ~spikes, carried | spikes & inputs.last_usable
    inputs.is_spiking = spikes != 0
    if carried and _carry(inputs, accel, carried, usable & inputs.last_usable):
        usable, present = usable | carried, present | carried
    for channel in range(inputs.accel_count):
        if usable >> channel & 1:
            store(inputs.last_frame[channel], 0, load(accel[channel], 0))
            add_to_sums(inputs, channel, load(accel[channel], 0))
    out.labels[row, USABLE], out.labels[row, PRESENT], inputs.last_usable = usable, present, usable
    write_field(inputs, queues, stamp, out.aids[row])
    if inputs.sensor_count > inputs.first_gyroscope:
        write_rates(inputs, queues, stamp, out.aids[row])
    if inputs.channel_count > inputs.sensor_count:
        write_other_aids(inputs, queues, stamp, out.aids[row])


@inline
def _advance_clock(inputs: Inputs, stamp: int, source: int, labels: Ints) -> None:
    """Label a frame with its time, and with whether it follows on from the last."""
    labels[STAMP], labels[SOURCE], labels[EVENT] = stamp, source, inputs.next_event
    if inputs.next_event == CONTINUES:
        step = stamp - inputs.clock
        if step > MAX_GAP and step > 3.0 * inputs.frame_period > 0.0:
            labels[EVENT], inputs.last_jump, inputs.last_usable = AFTER_GAP, step, 0
            inputs.gaps += 1
        inputs.frame_period = mean_period(inputs.frame_period, step)
    inputs.clock, inputs.next_event = stamp, CONTINUES


@inline
def _interpolate(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> tuple[Vector, float]:
    """An accelerometer's reading at `stamp` and its condition, which is infinite if there is none."""
    while has_until(inputs, queues, channel, stamp):
        take(inputs, queues, channel)
    before, since = inputs.previous[channel], stamp - inputs.previous_stamp[channel]
    if since == 0:
        return load(before, 0), before[CONDITION]
    period = before[PERIOD] if before[PERIOD] > 0.0 else inputs.frame_period
    can_carry = inputs.last_usable >> channel & 1 and before[CONDITION] == GOOD and since < _MAX_CARRY * period
    missing = _CARRIED if can_carry else math.inf
    if is_empty(inputs, channel):
        return ZERO, missing
    after, until = queues.values[channel, next_slot(inputs, channel)], next_stamp(inputs, queues, channel) - stamp
    if inputs.previous_stamp[channel] == NEVER and until <= (inputs.frame_period or UNKNOWN_PERIOD):
        return load(after, 0), after[CONDITION]
    if can_carry and min(since, until) > 0.6 * before[PERIOD] > 0.0 and since + until > 1.5 * period:
        return ZERO, _CARRIED
    if since + until > bridgeable(before[PERIOD] if before[PERIOD] > 0.0 else min(after[PERIOD], UNKNOWN_PERIOD)):
        return ZERO, missing
    reading = load(before, 0) + since / (since + until) * (load(after, 0) - load(before, 0))
    return reading, max(before[CONDITION], after[CONDITION])


@inline
def _spikes(inputs: Inputs, accel: Floats, usable: int) -> int:
    """A bit for each reading that has leapt since the last frame as no motion makes it: alone, or absurdly far."""
    compared = usable & inputs.last_usable if inputs.last_usable else usable
    largest, second, leaper, absurd = 0.0, 0.0, 0, 0
    for channel in range(len(accel)):
        change = load(accel[channel], 0) - load(inputs.last_frame[channel], 0)
        leap = squared(change) if compared >> channel & 1 else 0.0
        absurd |= (leap > LARGEST_LEAP**2) << channel
        leaper = 1 << channel if leap > largest else leaper
        largest, second = max(largest, leap), max(second, min(largest, leap))
    is_alone = largest > SPIKE**2 and largest > SPIKE_RATIO**2 * second and compared != leaper
    return absurd & inputs.last_usable | leaper * is_alone


@kernel
def _skip_spikes(inputs: Inputs, accel: Floats, spikes: int, stamp: int) -> bool:
    """Take the spikes out of a frame, unless they have lasted longer than one sample's effect. Return whether so."""
    if inputs.is_spiking and stamp > inputs.spike_ends:
        return False
    for channel in range(len(accel)):
        if spikes >> channel & 1:
            store(accel[channel], 0, ZERO)
            if not inputs.is_spiking:
                inputs.counts[channel, INVALID] += 1
                inputs.spike_ends = stamp + round(1.9 * max(inputs.period[channel], inputs.frame_period))
    return True


@kernel
def _carry(inputs: Inputs, accel: Floats, carried: int, witnesses: int) -> bool:
    """Stand in for lost samples: each sensor's last reading, changed as the others' have. Return whether it could.

    Vibration is common to the array and too fast to interpolate, and would otherwise pass for angular acceleration.
    """
    change, count = ZERO, 0
    for channel in range(len(accel)):
        if witnesses >> channel & 1:
            change, count = (
                change + (load(accel[channel], 0) - load(inputs.last_frame[channel], 0)),
                count + 1,
            )
    for channel in range(len(accel)):
        if count and carried >> channel & 1:
            store(accel[channel], 0, load(inputs.last_frame[channel], 0) + change / count)
    return count > 0


@kernel
def mean_present(accel: Floats, present: int) -> Vector:
    """The mean of a frame's readings (S, 3), clipped ones included: the best guess at f when too few are usable."""
    total, count = ZERO, 0
    for channel in range(len(accel)):
        total, count = total + load(accel[channel], 0), count + (present >> channel & 1)
    return total / max(count, 1)
