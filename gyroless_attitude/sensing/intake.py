"""The two ways into the input path, messages and rows. Both give the same frames from the same samples."""

import math

from ..base.arrays import Floats, Ints
from ..base.compiled import inline, kernel
from ..base.structs import Box
from ..data.messages import MALFORMED, USABLE
from .batches import respaced
from .channels import MAX_STAMP, Frames, Inputs, Queues
from .in_step import is_in_step, is_missing, pass_rows
from .scheduling import WAIT_FOR_ACCELEROMETERS, WAIT_FOR_ALL, WAIT_FOR_NONE, changes_nothing, release
from .timeline import accept, counted_stamp, settle_for_strays

_SHORTEST_RUN, _LONGEST_RUN = 8, 2048  # rows; a run is looked through in advance, so it grows only while that pays


@kernel
def align_messages(
    box: Box[Inputs],
    queues: Queues,
    stamps: Ints,
    channels: Ints,
    xyz: Floats,
    spreads: Floats,
    flags: Ints,
    patience: int,
    start: int,
    out: Frames,
) -> tuple[int, int]:
    """Take messages from `start` until they end or `out` is full. Return the next message and the number of frames.

    `spreads` is (N, 6) variances and covariances, or (0, 6) if no message has any. `patience` is for the frames that
    were held back before.
    """
    inputs = box[0]
    count = release(inputs, queues, out, 0, patience)
    for index in range(start, len(stamps)):
        if count == len(out.labels):
            return index, count
        channel, stamp = channels[index], stamps[index]
        if inputs.constant_dt:
            stamp = counted_stamp(inputs, channel, stamp)
        elif channel < inputs.sensor_count and flags[index] != MALFORMED:
            stamp = respaced(inputs, channel, stamp, xyz[index])
        accept(inputs, queues, channel, stamp, xyz[index : index + 1], spreads[index : index + 1], flags[index], -1)
        if not changes_nothing(inputs, channel, stamp):
            count = release(inputs, queues, out, count, WAIT_FOR_ALL)
    return len(stamps), count


@kernel
def align_rows(
    box: Box[Inputs],
    queues: Queues,
    stamps: Ints,
    accel: Floats,
    aids: Floats,
    start: int,
    out: Frames,
) -> tuple[int, int]:
    """As `align_messages`, for rows of accel (N, S, 3), and of the other channels (N, K, 3). None is held back."""
    inputs, run = box[0], _LONGEST_RUN
    row, count = start, release(inputs, queues, out, 0, WAIT_FOR_ACCELEROMETERS)
    while row < len(stamps) and count < len(out.labels):
        if is_in_step(inputs):
            end = _next_fix(inputs, aids, row, row + min(len(stamps) - row, len(out.labels) - count, run))
            if end > row:
                passed = pass_rows(inputs, queues, stamps[row:end], accel[row:end], aids[row:end], out, count, row)
                run = min(2 * run, _LONGEST_RUN) if row + passed == end else _SHORTEST_RUN
                row, count = row + passed, count + passed
                if passed:
                    continue
        _accept_row(inputs, queues, 0, stamps[row], accel[row], row)
        _accept_row(inputs, queues, inputs.accel_count, stamps[row], aids[row], row)
        settle_for_strays(inputs)  # rows have one clock, so it is never one sensor's stamps that are wrong
        row, count = row + 1, release(inputs, queues, out, count, WAIT_FOR_ACCELEROMETERS)
    return row, release(inputs, queues, out, count, WAIT_FOR_NONE)


@inline
def _next_fix(inputs: Inputs, aids: Floats, first: int, end: int) -> int:
    """The first row with a fix, a direction or a reference, or else `end`. Those always go through the queues."""
    for index in range(inputs.sensor_count - inputs.accel_count, aids.shape[1]):
        for row in range(first, end):
            if not is_missing(aids[row, index]):
                end = row
                break
    return end


@kernel
def to_nanoseconds(seconds: Floats, stamps: Ints) -> bool:
    """Fill `stamps` (N,) from `seconds` (N,). Return False if a time is NaN or out of range."""
    for row in range(len(seconds)):
        if not abs(seconds[row]) < MAX_STAMP / 1e9:
            return False
        whole = int(seconds[row])  # apart from the fraction, which scaling the whole would round
        stamps[row] = whole * 1_000_000_000 + math.floor((seconds[row] - whole) * 1e9 + 0.5)
    return True


@kernel
def _accept_row(inputs: Inputs, queues: Queues, first: int, stamp: int, readings: Floats, row: int) -> None:
    for index in range(len(readings)):
        if not is_missing(readings[index]):
            accept(inputs, queues, first + index, stamp, readings[index : index + 1], readings[:0], USABLE, row)
