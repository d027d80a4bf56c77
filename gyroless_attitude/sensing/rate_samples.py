"""A gyroscope's way into the frames. Whether its readings are right is for the filter to judge."""

import math

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..geometry.vectors import ZERO, Vector, load, store
from .channels import AGE, AT_RANGE, CONDITION, DETAIL, SKIPPED, Inputs, Queues
from .limits import STALE
from .queues import has_until, is_due, next_slot, take


@inline
def at_range(inputs: Inputs, channel: int, raw: Vector) -> Vector:
    """1.0 for each of the sensor's axes that is clipped."""
    limit = inputs.range[channel]
    return Vector(1.0 * (abs(raw.x) >= limit), 1.0 * (abs(raw.y) >= limit), 1.0 * (abs(raw.z) >= limit))


@inline
def store_rate(aid: Floats, rate: Vector, age: float, clipped: Vector) -> None:
    store(aid, 0, rate)
    aid[AGE] = age
    store(aid, AT_RANGE, clipped)


@kernel
def write_rates(inputs: Inputs, queues: Queues, stamp: int, aids: Floats) -> None:
    """Fill each gyroscope's slot with the mean of its samples since the last frame, and their mean age."""
    for channel in range(inputs.first_gyroscope, inputs.sensor_count):
        total, clips, total_age, count = ZERO, ZERO, 0.0, 0
        while has_until(inputs, queues, channel, stamp) and is_due(inputs, channel, stamp):
            sample = queues.values[channel, next_slot(inputs, channel)]
            take(inputs, queues, channel)
            age = (stamp - inputs.previous_stamp[channel]) * 1e-9
            if sample[CONDITION] != SKIPPED and age < STALE:
                total, clips = total + load(sample, 0), clips + load(sample, DETAIL)
                total_age, count = total_age + age, count + 1
        age = total_age / count + inputs.delay[channel] if count else math.nan
        clipped = Vector(min(clips.x, 1.0), min(clips.y, 1.0), min(clips.z, 1.0))
        store_rate(aids[inputs.slot[channel]], total / max(count, 1), age, clipped)
