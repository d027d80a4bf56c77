"""Judging one raw reading by its values, and correcting it."""

import math

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..data.messages import UNAVAILABLE
from ..geometry.matrices import load_matrix
from ..geometry.vectors import Vector, accumulate, load, squared, store
from .channels import (
    CLIPPED,
    CLIPS,
    FREEZES,
    FROZEN,
    GOOD,
    INVALID,
    NO_FIX,
    NO_READING,
    POSITION,
    RECEIVED,
    SKIPPED,
    Inputs,
)
from .limits import FIELD_SPIKE, FREEZE, LARGEST_READING
from .stuck_axis import screen_axes

_FARTHEST = 1e9  # m; a position may be given in UTM
_SHORTEST, _LONGEST = 1e-30, 1e30  # of a direction, which may be the whole way to the sun
CEILING = 0.999  # of a range, since its two signs differ by a count
_PILE, _PILE_SHARE = 5.0, 0.05  # readings of exactly the largest value, past this share of all, that show a range
_NOISY = 0.25  # share of reversals
_LONGEST_FALL = 3e9  # ns
_FLICKER = 3.5  # times the finest squared step: up to one count on each axis
_MEMORY = 128  # readings, after which the fading means have forgotten
_TINY = 1e-12  # keeps fading means out of the slow subnormal numbers


@inline
def corrected(inputs: Inputs, channel: int, raw: Vector) -> Vector:
    """A reading in the body frame."""
    return load_matrix(inputs.body_from_raw[channel], 0, 0) @ (raw - load(inputs.bias[channel], 0))


@inline
def is_fix(inputs: Inputs, channel: int) -> bool:
    """Whether a channel is the velocity or the position."""
    return inputs.sensor_count <= channel < inputs.first_direction


@inline
def is_gyroscope(inputs: Inputs, channel: int) -> bool:
    return inputs.first_gyroscope <= channel < inputs.sensor_count


@inline
def add_to_sums(inputs: Inputs, channel: int, reading: Vector) -> None:
    accumulate(inputs.sums[channel], 0, reading)
    inputs.sums[channel, 3] += squared(reading)
    inputs.sums[channel, 4] += 1.0


@inline
def screen(inputs: Inputs, channel: int, reading: Floats, flag: int) -> float:
    """Count what is wrong with a reading (1, 3), and return its condition."""
    raw = load(reading[0], 0)
    if flag == UNAVAILABLE:
        inputs.counts[channel, NO_READING] += 1
        return NO_FIX if is_fix(inputs, channel) else SKIPPED
    if not _is_plausible(inputs, channel, raw):
        inputs.counts[channel, INVALID] += 1
        return SKIPPED
    if is_fix(inputs, channel) or channel >= inputs.first_reference:  # these may rightly stay the same
        return GOOD
    largest = max(abs(raw[0]), abs(raw[1]), abs(raw[2]))
    if largest >= inputs.range[channel] or (
        channel < inputs.accel_count and _is_at_ceiling(inputs, channel, raw, largest)
    ):
        inputs.counts[channel, CLIPS] += 1
        return CLIPPED
    if is_gyroscope(inputs, channel):
        return _screen_rate(inputs, channel, raw)
    change = raw - load(inputs.last_raw[channel], 0)
    is_field = inputs.accel_count <= channel < inputs.sensor_count
    if squared(change) == 0.0:
        condition = _screen_repeat(inputs, channel)
        return max(condition, inputs.axes[channel - inputs.accel_count].condition) if is_field else condition
    # Accelerometers have each other to be judged by. A field that stays this strong is taken from its second sample.
    is_spike = is_field and squared(raw) > FIELD_SPIKE**2 * _squared_length(inputs, channel) > 0.0
    note_changes(inputs, channel, reading)
    if is_spike:
        inputs.counts[channel, INVALID] += 1
        return SKIPPED
    return screen_axes(inputs, channel, raw, change) if is_field else GOOD


@inline
def _is_at_ceiling(inputs: Inputs, channel: int, raw: Vector, largest: float) -> bool:
    """Whether an accelerometer clips with no `range` given. Its readings then pile up on their largest value."""
    peak, received = inputs.peak[channel], inputs.counts[channel, RECEIVED]
    if largest < CEILING * peak:
        return False
    hits = inputs.peak_hits[channel] * (CEILING * largest < peak)
    if hits < _PILE:
        is_moving = squared(raw - load(inputs.last_raw[channel], 0)) > _FLICKER * inputs.finest_step[channel]
        hits = max(hits - _PILE_SHARE * (received - inputs.peak_at[channel]), 0.0) + is_moving
        hits *= largest == peak
    if largest >= peak:
        inputs.peak[channel], inputs.peak_hits[channel], inputs.peak_at[channel] = largest, hits, received
    return inputs.peak_hits[channel] >= _PILE


@inline
def _screen_rate(inputs: Inputs, channel: int, raw: Vector) -> float:
    """The drivers of some accelerometers fill an Imu's angular velocity with zeros, and do not mark it as absent."""
    store(inputs.last_raw[channel], 0, raw)
    inputs.has_turned[channel] |= squared(raw) > 0.0
    inputs.counts[channel, NO_READING] += not inputs.has_turned[channel]
    return GOOD if inputs.has_turned[channel] else SKIPPED


@inline
def _is_plausible(inputs: Inputs, channel: int, raw: Vector) -> bool:
    size = abs(raw[0]) + abs(raw[1]) + abs(raw[2])
    if channel < inputs.sensor_count:
        return size < LARGEST_READING and (
            size >= _SHORTEST or not inputs.accel_count <= channel < inputs.first_gyroscope
        )
    if channel >= inputs.first_direction:
        return _SHORTEST <= size < _LONGEST
    if math.isnan(raw[2]):  # a receiver that measures no height
        size = abs(raw[0]) + abs(raw[1])
    return size < (_FARTHEST if inputs.slot[channel] == POSITION else LARGEST_READING)


@inline
def note_changes(inputs: Inputs, channel: int, readings: Floats) -> None:
    """Learn how a working sensor behaves, from readings (N, 3) that each differ from the one before."""
    last, last_change, step = load(inputs.last_raw[channel], 0), inputs.last_change[channel], inputs.last_step[channel]
    finest, reversals, usual = inputs.finest_step[channel], inputs.reversals[channel], inputs.usual_repeats[channel]
    run = min(float(inputs.repeats[channel]), FREEZE * (1.0 + usual))
    first = max(len(readings) - _MEMORY, 0)
    if first:
        last, usual, run = load(readings[first - 1], 0), 0.0, 0.0
    for index in range(first, len(readings)):
        raw = load(readings[index], 0)
        change = raw - last
        total, step = change[0] + change[1] + change[2], squared(change)
        is_reversal = (total * last_change < 0.0) & (step > _FLICKER * finest)
        reversals = 0.95 * reversals + (0.05 if is_reversal else _TINY)
        usual = 0.95 * usual + (0.05 * run + _TINY)
        last, last_change, finest, run = raw, total, min(finest, step), 0.0
    store(inputs.last_raw[channel], 0, last)
    inputs.last_change[channel], inputs.last_step[channel], inputs.repeats[channel] = last_change, step, 0
    inputs.finest_step[channel], inputs.reversals[channel], inputs.usual_repeats[channel] = finest, reversals, usual


@inline
def _screen_repeat(inputs: Inputs, channel: int) -> float:
    inputs.repeats[channel] += 1
    excess = inputs.repeats[channel] - FREEZE * inputs.usual_repeats[channel]
    if excess < 1.5 or not _should_change(inputs, channel):
        return GOOD
    if excess < FREEZE - 0.5:  # too soon to say so, but a stale reading does more harm than none
        return SKIPPED
    inputs.counts[channel, FREEZES] += 1
    return FROZEN


@kernel
def _should_change(inputs: Inputs, channel: int) -> bool:
    """An ideal simulated sensor repeats itself too, as does a coarse one at rest, so a freeze needs evidence.

    That is noise, here or on a sibling. Failing that, it is an abrupt stop while the accelerometers go on changing.
    """
    is_noisy, changing, total = False, 0, 0.0
    for witness in range(inputs.accel_count):
        is_noisy |= inputs.reversals[witness] >= _NOISY and _has_leapt(inputs, witness)
        changing += inputs.repeats[witness] == 0 and inputs.usual_repeats[witness] < 0.1
        total += _squared_length(inputs, witness)
    is_abrupt = inputs.usual_repeats[channel] < 0.1 and inputs.last_step[channel] > 1e-10 * _squared_length(
        inputs, channel
    )
    is_abrupt &= changing >= max(2, inputs.accel_count - 2)
    if channel >= inputs.accel_count:
        return inputs.reversals[channel] >= _NOISY or (is_abrupt and _has_leapt(inputs, channel))
    # Exact zeros may be a simulator's free fall.
    if _squared_length(inputs, channel) == 0.0 and inputs.repeats[channel] * inputs.period[channel] < _LONGEST_FALL:
        return is_noisy and total > 0.0
    return is_noisy or is_abrupt


@inline
def _has_leapt(inputs: Inputs, channel: int) -> bool:
    """Whether the last change was more than a flicker of the lowest bit."""
    return inputs.last_step[channel] > _FLICKER * inputs.finest_step[channel]


@inline
def _squared_length(inputs: Inputs, channel: int) -> float:
    return squared(load(inputs.last_raw[channel], 0))
