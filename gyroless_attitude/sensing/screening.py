"""Judging one raw reading by its values."""

from ..compiled import inline, kernel
from ..geometry.vectors import Vector, dot, load, store, subtract
from ..messages import UNAVAILABLE
from .channels import CLIPPED, CLIPS, FREEZES, FROZEN, GOOD, INVALID, NO_READING, SKIPPED, Inputs

_LARGEST_READING = 1e7  # past any sensor in any unit, yet far from overflowing when squared
_FREEZE_FACTOR = 20.0  # times the sensor's usual run of equal readings
_NOISY = 0.25  # share of reversals


@inline
def screen(inputs: Inputs, channel: int, raw: Vector, flag: int) -> float:
    """Count what is wrong with a reading, and return its condition."""
    if flag == UNAVAILABLE:
        inputs.counts[channel, NO_READING] += 1
        return SKIPPED
    size = abs(raw[0]) + abs(raw[1]) + abs(raw[2])
    is_mag = inputs.accel_count <= channel < inputs.sensor_count
    if not size < _LARGEST_READING or (is_mag and size < 1e-30):
        inputs.counts[channel, INVALID] += 1
        return SKIPPED
    if max(abs(raw[0]), abs(raw[1]), abs(raw[2])) >= inputs.range[channel]:
        inputs.counts[channel, CLIPS] += 1
        return CLIPPED
    change = subtract(raw, load(inputs.last_raw[channel], 0))
    if dot(change, change) == 0.0:
        return _screen_repeat(inputs, channel)
    total = change[0] + change[1] + change[2]
    reversed_now = 1.0 * (total * inputs.last_change[channel] < 0.0)
    inputs.reversals[channel] += 0.05 * (reversed_now - inputs.reversals[channel])
    usual = inputs.usual_repeats[channel]
    inputs.usual_repeats[channel] += 0.05 * (min(inputs.repeats[channel], _FREEZE_FACTOR * (1.0 + usual)) - usual)
    inputs.repeats[channel], inputs.last_change[channel] = 0, total
    store(inputs.last_raw[channel], 0, raw)
    return GOOD


@kernel
def _screen_repeat(inputs: Inputs, channel: int) -> float:
    inputs.repeats[channel] += 1
    if channel >= inputs.sensor_count or inputs.repeats[channel] < _FREEZE_FACTOR * (1 + inputs.usual_repeats[channel]):
        return GOOD
    # An ideal simulated sensor repeats itself too, so it takes noise, here or on a sibling, to call one frozen.
    noisiest = inputs.reversals[channel]
    if channel < inputs.accel_count:
        for sibling in range(inputs.accel_count):
            noisiest = max(noisiest, inputs.reversals[sibling])
    if noisiest < _NOISY:
        return GOOD
    inputs.counts[channel, FREEZES] += 1
    return FROZEN
