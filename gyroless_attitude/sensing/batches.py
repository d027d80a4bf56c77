"""Giving each sample a time of its own, when a driver reads a FIFO and stamps the whole batch at once.

A batch's first stamp is taken for the time of its last sample. A line through those times, against the count of
samples, gives the period and where the last batch ended. The next batch's samples are counted on from there, so none
has to wait, and the stamps' jitter is averaged out.
"""

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..geometry.vectors import load, squared
from .channels import EARLY, LOST, MAX_STAMP, RESPACED, Inputs
from .limits import GAP

_LONGEST = round(1e9 * GAP)  # ns between batches
_BUNCHED = 0.3  # of the spacing that even stamps would have
# Evidence rises by up to _PER_BATCH with a batch, and falls by one with a lone sample, so that neither one stall nor
# jitter is taken for batching.
_PER_BATCH, _ENOUGH, _MOST = 8, 16, 64
_MEMORY = 64  # batches in the fitted line


@inline
def respaced(inputs: Inputs, channel: int, stamp: int, raw: Floats) -> int:
    """The time of a sensor's next reading (3,): its stamp, unless stamps have been coming in batches."""
    if not 0 <= stamp < MAX_STAMP:
        return stamp
    interval, is_batched = stamp - inputs.given_stamp[channel], inputs.is_batched[channel]
    if interval == 0 and not is_batched:
        change = load(raw, 0) - load(inputs.last_raw[channel], 0)
        if squared(change) == 0.0:  # one message, sent twice
            return stamp
    cycle = inputs.usual_batch[channel] * inputs.batch_period[channel] if is_batched else inputs.longest_pause[channel]
    if not 0 <= interval <= _BUNCHED * cycle:
        if inputs.batch_size[channel] > 1 or inputs.batch_evidence[channel]:
            _close_batch(inputs, channel, stamp)
        inputs.batch_stamp[channel], inputs.batch_size[channel] = stamp, 0
    inputs.given_stamp[channel] = stamp
    inputs.batch_size[channel] += 1
    inputs.longest_pause[channel] = max(0.99 * inputs.longest_pause[channel], interval * (interval <= _LONGEST), 1.0)
    return _counted_on(inputs, channel, stamp) if inputs.is_batched[channel] else stamp


@kernel
def _counted_on(inputs: Inputs, channel: int, stamp: int) -> int:
    period = inputs.batch_period[channel]
    if inputs.batch_size[channel] * period > 2 * _LONGEST:  # the stamps have stopped
        inputs.is_batched[channel] = inputs.batch_evidence[channel] = 0
        return stamp
    inputs.counts[channel, RESPACED] += 1
    time = inputs.batch_end[channel] + round(inputs.batch_size[channel] * period)
    is_rewound = time < inputs.heard[channel] - _LONGEST
    return time if is_rewound else max(time, inputs.heard[channel] + round(0.25 * period))


@kernel
def _close_batch(inputs: Inputs, channel: int, next_stamp: int) -> None:
    size, first = inputs.batch_size[channel], inputs.batch_stamp[channel]
    cycle, span = next_stamp - first, inputs.given_stamp[channel] - first
    if not 0 < cycle <= _LONGEST:  # nothing can be counted across a gap or a rewind
        inputs.batch_end[channel] = next_stamp - round(inputs.usual_batch[channel] * inputs.batch_period[channel])
        return
    is_bunched = span * size < _BUNCHED * (size - 1) * cycle
    evidence = inputs.batch_evidence[channel] + (min(2 * (size - 1), _PER_BATCH) if is_bunched else -1)
    inputs.batch_evidence[channel] = min(max(evidence, 0), _MOST)
    if evidence <= 0:
        inputs.is_batched[channel] = inputs.batches_fitted[channel] = 0
        return
    _fit(inputs, channel, first, size, cycle)
    if evidence >= _ENOUGH and not inputs.is_batched[channel]:
        # What the timeline has learnt from the given stamps, and has counted as lost, was the batching.
        inputs.is_batched[channel], inputs.period[channel] = 1, inputs.batch_period[channel]
        inputs.counts[channel, LOST] = inputs.counts[channel, EARLY] = inputs.intervals[channel] = 0


@inline
def _fit(inputs: Inputs, channel: int, stamp: int, size: int, cycle: int) -> None:
    """Add a batch to the least-squares line, in its recursive form."""
    period, count = inputs.batch_period[channel], inputs.batches_fitted[channel]
    error = stamp - inputs.batch_end[channel] - size * period
    if count and abs(error) < (0.75 * inputs.usual_batch[channel] + 1.0) * period:
        count = min(count + 1, _MEMORY)
        inputs.batch_end[channel] = stamp - round(error * (1.0 - (4 * count - 2) / (count * (count + 1))))
        inputs.batch_period[channel] += 6.0 * error / (count * (count + 1) * size)
    else:  # samples were lost, or else the period is wrong, which shows if this goes on
        inputs.batch_end[channel], count = stamp, count // 4
        if not count:
            inputs.batch_period[channel], count = cycle / size, 1
    inputs.usual_batch[channel] += (size - inputs.usual_batch[channel]) / count
    inputs.batches_fitted[channel] = count
