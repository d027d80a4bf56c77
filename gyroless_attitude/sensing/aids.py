"""Giving a frame its aids: the field, velocity, position and directions. Each sample is used once, with its age."""

import math

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..geometry.vectors import ZERO, load, squared, store, unit
from .channels import AGE, CONDITION, GIVEN_VARIANCE, GOOD, PERIOD, REFERENCE, SLOT, VARIANCE, VELOCITY, Inputs, Queues
from .queues import has_until, next_slot, take
from .screening import add_to_sums

DUE = 0.9  # of its period; no field or direction is used sooner after the last, so none need be awaited sooner
_MAX_FIELD_AGE = 0.3  # s
# A receiver is too slow to wait for. Using its samples at a fixed age keeps the result independent of arrival.
_FIX_AGE = 100_000_000  # ns


@inline
def is_due(inputs: Inputs, channel: int, stamp: int) -> bool:
    """Whether a frame at `stamp` may use another sample of a magnetometer or a direction."""
    return stamp - inputs.previous_stamp[channel] >= DUE * inputs.previous[channel, PERIOD]


@inline
def write_field(inputs: Inputs, queues: Queues, stamp: int, aid: Floats) -> None:
    """Fill a slot with the mean of the field samples that have fallen due, and their mean age."""
    total, total_age, count = ZERO, 0.0, 0
    for channel in range(inputs.accel_count, inputs.sensor_count):
        sample = inputs.previous[channel]
        while has_until(inputs, queues, channel, stamp) and is_due(inputs, channel, stamp):
            take(inputs, queues, channel)
            age = (stamp - inputs.previous_stamp[channel]) * 1e-9
            if sample[CONDITION] == GOOD and age < _MAX_FIELD_AGE:
                total, count = total + load(sample, 0), count + 1
                total_age += age + inputs.delay[channel]
                add_to_sums(inputs, channel, load(sample, 0))
    aid[AGE] = total_age / count if count else math.nan
    store(aid, 0, total / max(count, 1))


@kernel
def write_other_aids(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    """Fill the slots (slots, 8) after the field's, each with the newest sample that has fallen due."""
    for slot in range(VELOCITY, len(aids)):
        store(aids[slot], 0, ZERO)
        aids[slot, AGE] = math.nan
    for channel in range(inputs.sensor_count, inputs.first_direction):
        _write_fix(inputs, queues, channel, stamp, aids[inputs.slot[channel]])
    for channel in range(inputs.first_reference, inputs.channel_count):
        _hold_reference(inputs, queues, channel, stamp)
    for channel in range(inputs.first_direction, inputs.first_reference):
        _write_direction(inputs, queues, channel, stamp, aids[inputs.slot[channel]])


@inline
def _write_fix(inputs: Inputs, queues: Queues, channel: int, stamp: int, aid: Floats) -> None:
    while has_until(inputs, queues, channel, stamp - _FIX_AGE):
        sample = queues.values[channel, next_slot(inputs, channel)]
        take(inputs, queues, channel)
        if sample[CONDITION] == GOOD:
            store(aid, 0, load(sample, 0))
            store(aid, VARIANCE, load(sample, GIVEN_VARIANCE))
            aid[AGE] = (stamp - inputs.previous_stamp[channel]) * 1e-9


@inline
def _hold_reference(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> None:
    """A reference holds until the next. One that was stamped off the timeline, as long ago, holds from its arrival."""
    held = inputs.references[inputs.slot[channel]]
    while has_until(inputs, queues, channel, stamp):
        take(inputs, queues, channel)
        if inputs.previous[channel, CONDITION] == GOOD:
            store(held, 0, unit(load(inputs.previous[channel], 0)))
    if inputs.tail[channel] > inputs.split[channel] and not inputs.jumping:
        stray = queues.values[channel, (inputs.tail[channel] - 1) & SLOT]
        if stray[CONDITION] == GOOD:
            store(held, 0, unit(load(stray, 0)))


@inline
def _write_direction(inputs: Inputs, queues: Queues, channel: int, stamp: int, aid: Floats) -> None:
    reference = load(inputs.references[inputs.slot[channel]], 0)
    store(aid, REFERENCE, reference)
    while has_until(inputs, queues, channel, stamp) and is_due(inputs, channel, stamp):
        take(inputs, queues, channel)
        if inputs.previous[channel, CONDITION] == GOOD and squared(reference) > 0.0:
            store(aid, 0, unit(load(inputs.previous[channel], 0)))
            aid[AGE] = (stamp - inputs.previous_stamp[channel]) * 1e-9
