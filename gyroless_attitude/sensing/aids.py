"""Giving a frame its field, velocity, position and directions. Each sample is used once, with its age."""

import math

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..geometry.vectors import ZERO, load, squared, store, unit
from .channels import AGE, CONDITION, FIELD, GOOD, REFERENCE, SLOT, Inputs, Queues
from .fix_samples import write_fix
from .limits import STALE
from .queues import has_until, is_due, take
from .screening import add_to_sums


@inline
def write_field(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    """Fill the field's slot with the mean of the field samples that have fallen due, and their mean age."""
    total, total_age, count = ZERO, 0.0, 0
    for channel in range(inputs.accel_count, inputs.first_gyroscope):
        sample, own = inputs.previous[channel], aids[inputs.slot[channel]]
        own[AGE] = math.nan
        while has_until(inputs, queues, channel, stamp) and is_due(inputs, channel, stamp):
            take(inputs, queues, channel)
            age = (stamp - inputs.previous_stamp[channel]) * 1e-9
            if sample[CONDITION] == GOOD and age < STALE:
                total, count = total + load(sample, 0), count + 1
                total_age += age + inputs.delay[channel]
                add_to_sums(inputs, channel, load(sample, 0))
                store(own, 0, load(sample, 0))
                own[AGE] = age
    aids[FIELD, AGE] = total_age / count if count else math.nan
    store(aids[FIELD], 0, total / max(count, 1))


@kernel
def write_other_aids(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    """Fill the slots of the fixes and directions, each with the newest sample that has fallen due."""
    for channel in range(inputs.sensor_count, inputs.first_reference):
        store(aids[inputs.slot[channel]], 0, ZERO)
        aids[inputs.slot[channel], AGE] = math.nan
    # The position goes first, since it tells whether the velocity's receiver has a fix.
    for channel in range(inputs.first_direction - 1, inputs.sensor_count - 1, -1):
        write_fix(inputs, queues, channel, stamp, aids[inputs.slot[channel]])
    for channel in range(inputs.first_reference, inputs.channel_count):
        _hold_reference(inputs, queues, channel, stamp)
    store(aids[FIELD], REFERENCE, load(inputs.references[FIELD], 0))
    for channel in range(inputs.first_direction, inputs.first_reference):
        _write_direction(inputs, queues, channel, stamp, aids[inputs.slot[channel]])


@inline
def _hold_reference(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> None:
    """A reference holds until the next. One that was stamped off the timeline, as long ago, holds from its arrival."""
    held = inputs.references[inputs.slot[channel]]
    while has_until(inputs, queues, channel, stamp):
        take(inputs, queues, channel)
        if inputs.previous[channel, CONDITION] == GOOD:
            store(held, 0, load(inputs.previous[channel], 0))
    if inputs.tail[channel] > inputs.split[channel] and not inputs.jumping:
        stray = queues.values[channel, (inputs.tail[channel] - 1) & SLOT]
        if stray[CONDITION] == GOOD:
            store(held, 0, load(stray, 0))


@inline
def _write_direction(inputs: Inputs, queues: Queues, channel: int, stamp: int, aid: Floats) -> None:
    reference = unit(load(inputs.references[inputs.slot[channel]], 0))
    store(aid, REFERENCE, reference)
    while has_until(inputs, queues, channel, stamp) and is_due(inputs, channel, stamp):
        take(inputs, queues, channel)
        if inputs.previous[channel, CONDITION] == GOOD and squared(reference) > 0.0:
            store(aid, 0, unit(load(inputs.previous[channel], 0)))
            aid[AGE] = (stamp - inputs.previous_stamp[channel]) * 1e-9
