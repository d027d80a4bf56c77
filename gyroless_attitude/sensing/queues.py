"""Taking samples from the front of a channel's queue."""

from ..base.compiled import inline
from .channels import PERIOD, SLOT, Inputs, Queues


@inline
def is_empty(inputs: Inputs, channel: int) -> bool:
    return inputs.head[channel] == inputs.split[channel]


@inline
def next_slot(inputs: Inputs, channel: int) -> int:
    return inputs.head[channel] & SLOT


@inline
def next_stamp(inputs: Inputs, queues: Queues, channel: int) -> int:
    return queues.stamps[channel, next_slot(inputs, channel), 0]


@inline
def next_period(inputs: Inputs, queues: Queues, channel: int) -> float:
    return queues.values[channel, next_slot(inputs, channel), PERIOD]


@inline
def has_until(inputs: Inputs, queues: Queues, channel: int, stamp: int) -> bool:
    """Whether the queue holds a sample at or before `stamp`."""
    return not is_empty(inputs, channel) and next_stamp(inputs, queues, channel) <= stamp


@inline
def is_due(inputs: Inputs, channel: int, stamp: int) -> bool:
    """Whether a frame at `stamp` may use another sample of a magnetometer, a gyroscope or a direction."""
    return stamp - inputs.previous_stamp[channel] >= inputs.due[channel] * inputs.previous[channel, PERIOD]


@inline
def take(inputs: Inputs, queues: Queues, channel: int) -> None:
    """Move the next sample to `inputs.previous`."""
    inputs.previous_stamp[channel] = next_stamp(inputs, queues, channel)
    values = queues.values[channel, next_slot(inputs, channel)]
    for column in range(5):
        inputs.previous[channel, column] = values[column]
    inputs.head[channel] += 1
