"""The state of the input path: one queue of corrected samples per sensor, and the frames made from them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.structs import floats, ints, new_struct
from ..config import MAX_ACCELEROMETERS, MAX_DIRECTIONS, MAX_MAGNETOMETERS, Config
from ..geometry.frames import R_world_enu
from .limits import SPIKE

MAX_CHANNELS = MAX_ACCELEROMETERS + MAX_MAGNETOMETERS + 2 + 2 * MAX_DIRECTIONS
QUEUE_LENGTH = 4096  # a power of two; the longest `max_wait` at 8 kHz
SLOT = QUEUE_LENGTH - 1
NEVER = -(2**62)  # ns
MAX_STAMP = 2**62  # ns, in the year 2116

# Columns of Queues.values, after x, y and z; and the values of CONDITION.
CONDITION, PERIOD, GIVEN_VARIANCE = 3, 4, 5
GOOD, SKIPPED, CLIPPED, FROZEN = 0.0, 1.0, 2.0, 3.0

# Columns of Frames.labels; and the values of EVENT.
STAMP, SOURCE, USABLE, PRESENT, EVENT = 0, 1, 2, 3, 4
CONTINUES, AFTER_GAP, AFRESH = 0, 1, 2

# Slots of Frames.aids. Direction i has slot DIRECTION + i, and there are only as many as the last one in use needs.
FIELD, VELOCITY, POSITION, DIRECTION = 0, 1, 2, 3
# A slot's columns, after x, y and z. AGE is the time since the stamp in s, and NaN in a frame without a sample.
# Then come a velocity's or position's variance on each axis (NaN unless the message gave it), or a direction's
# reference (of unit length, in east-north-up).
AGE, VARIANCE, REFERENCE, AID_COLUMNS = 3, 4, 4, 8

# What Inputs.counts counts per channel, column by column.
COUNTS = (
    *("received", "invalid", "unavailable", "malformed", "repeated"),
    *("lost", "early", "clipped", "frozen", "late", "astray", "respaced"),
)
RECEIVED, INVALID, NO_READING, UNREADABLE, REPEATED, LOST, EARLY, CLIPS, FREEZES, LATE, ASTRAY, RESPACED = range(12)


class Queues(NamedTuple):
    """A ring buffer per channel."""

    stamps: Ints  # (channels, QUEUE_LENGTH, 2): the stamp in ns, and the row that the sample came from
    values: Floats  # (channels, QUEUE_LENGTH, 8): the corrected reading, CONDITION, PERIOD in ns, GIVEN_VARIANCE


class Frames(NamedTuple):
    """Readings of all sensors at common instants."""

    labels: Ints  # (N, 5); USABLE and PRESENT hold a bit per accelerometer, and a clipped one is present only
    accel: Floats  # (N, S, 3) m/s², body frame; zero unless present
    # (N, slots, 8): the field and the unit directions in the body frame; velocity and position in east-north-up,
    # where z is NaN if it was not measured. Their delays and the antenna's offset are left to the filter.
    aids: Floats


class Inputs:
    """Everything the input path remembers. Times are in ns."""

    accel_count: int
    sensor_count: int  # accelerometers and magnetometers; then come velocity and position
    first_direction: int
    first_reference: int
    channel_count: int
    max_wait: int
    constant_dt: int
    slot: Ints = ints(MAX_CHANNELS)  # in Frames.aids, of the channels after the sensors
    body_from_raw: Floats = floats(MAX_CHANNELS, 3, 3)
    bias: Floats = floats(MAX_CHANNELS, 3)
    range: Floats = floats(MAX_CHANNELS)
    plain_step: Floats = floats(MAX_CHANNELS)  # a smaller change of a raw reading is no spike
    delay: Floats = floats(MAX_CHANNELS)  # s

    # A queue holds samples on the common timeline from head to split, then strays, which fit no timeline yet, to tail.
    head: Ints = ints(MAX_CHANNELS)
    split: Ints = ints(MAX_CHANNELS)
    tail: Ints = ints(MAX_CHANNELS)
    newest: Ints = ints(MAX_CHANNELS)  # the last stamp on the timeline
    heard: Ints = ints(MAX_CHANNELS)  # the last stamp, on the timeline or not
    heard_at: Ints = ints(MAX_CHANNELS)  # the value of `arrivals` then
    strayed_at: Ints = ints(MAX_CHANNELS)
    strayed_since: Ints = ints(MAX_CHANNELS)
    stray_offset: Ints = ints(MAX_CHANNELS)  # of the last stray from the timeline
    awaited: Ints = ints(MAX_CHANNELS)
    period: Floats = floats(MAX_CHANNELS)
    intervals: Ints = ints(MAX_CHANNELS)
    slip: Ints = ints(MAX_CHANNELS)  # under constant_dt: the least lag behind the leading channel lately
    arrivals: int
    rows: int  # how many `align_rows` has taken

    # Stamps that come in batches.
    given_stamp: Ints = ints(MAX_CHANNELS)  # the last, as the driver gave it
    longest_pause: Floats = floats(MAX_CHANNELS)  # between given stamps; it fades
    batch_stamp: Ints = ints(MAX_CHANNELS)  # the first of the batch under way
    batch_size: Ints = ints(MAX_CHANNELS)  # its samples so far
    batch_evidence: Ints = ints(MAX_CHANNELS)
    is_batched: Ints = ints(MAX_CHANNELS)
    batches_fitted: Ints = ints(MAX_CHANNELS)
    batch_end: Ints = ints(MAX_CHANNELS)  # the fitted time of the last whole batch's last sample
    batch_period: Floats = floats(MAX_CHANNELS)  # the fitted period of the samples
    usual_batch: Floats = floats(MAX_CHANNELS)  # samples

    last_raw: Floats = floats(MAX_CHANNELS, 3)
    last_change: Floats = floats(MAX_CHANNELS)  # summed over the axes
    last_step: Floats = floats(MAX_CHANNELS)  # the squared length of that change
    finest_step: Floats = floats(MAX_CHANNELS)  # the least so far, which shows a coarse sensor's resolution
    reversals: Floats = floats(MAX_CHANNELS)  # share of changes that undo the one before: 2/3 for noise, 0 if smooth
    repeats: Ints = ints(MAX_CHANNELS)
    usual_repeats: Floats = floats(MAX_CHANNELS)

    origin: int  # the timeline's first stamp
    clock: int  # the last frame's stamp
    frame_period: float
    next_event: int
    jumping: bool
    jump_target: int
    previous_stamp: Ints = ints(MAX_CHANNELS)  # of the last sample taken from each queue
    previous: Floats = floats(MAX_CHANNELS, 5)
    last_frame: Floats = floats(MAX_ACCELEROMETERS, 3)
    last_usable: int
    is_spiking: bool
    spike_ends: int  # a leap that lasts until then is real
    references: Floats = floats(DIRECTION + MAX_DIRECTIONS, 3)  # by slot; zero until the first arrives

    counts: Ints = ints(MAX_CHANNELS, len(COUNTS))
    gaps: int
    rewinds: int
    last_jump: int
    # Sums that the health check reads and clears: x, y, z, squared length and count.
    sums: Floats = floats(MAX_CHANNELS, 5)
    run_sums: Floats = floats(MAX_ACCELEROMETERS, 5)  # the same of rows that may yet go through the queues
    offset_sums: Floats = floats(MAX_CHANNELS, 2)  # stamps less the clock at arrival, and their count


def new_inputs(config: Config) -> tuple[Inputs, Queues]:
    """Empty queues for the sensors of `config`."""
    inputs, count, R_enu_world = new_struct(Inputs), len(config.inputs), R_world_enu(config.world_frame).T
    inputs.accel_count, inputs.sensor_count = len(config.accelerometers), len(config.sensors)
    inputs.first_direction = inputs.sensor_count + config.use_velocity + config.use_position
    inputs.first_reference, inputs.channel_count = inputs.first_direction + len(config.directions), count
    inputs.max_wait, inputs.constant_dt = round(config.max_wait * 1e9), round(config.constant_dt * 1e9)
    inputs.body_from_raw[:], inputs.range[:] = R_enu_world, np.inf
    sensors, end = config.sensors, len(config.sensors)
    inputs.body_from_raw[:end] = [sensor.body_from_raw for sensor in sensors]
    inputs.bias[:end], inputs.range[:end] = [sensor.bias for sensor in sensors], [sensor.range for sensor in sensors]
    inputs.delay[:end] = [getattr(sensor, "delay", 0.0) for sensor in sensors]
    inputs.plain_step[:end] = [SPIKE / math.hypot(*sensor.matrix) for sensor in sensors]
    for index, direction in enumerate(config.directions):
        inputs.body_from_raw[inputs.first_direction + index] = direction.R_body_sensor
        if direction.reference is not None:
            inputs.references[DIRECTION + index] = R_enu_world @ direction.reference / math.hypot(*direction.reference)
    inputs.slot[end:count] = _slots(config)
    inputs.newest[:] = inputs.heard[:] = inputs.clock = inputs.origin = NEVER
    inputs.finest_step[:] = np.inf
    return inputs, Queues(np.empty((count, QUEUE_LENGTH, 2), np.int64), np.empty((count, QUEUE_LENGTH, 8)))


def new_frames(length: int, config: Config) -> Frames:
    """Room for `length` frames."""
    aids = np.empty((length, 1 + max(_slots(config), default=FIELD), AID_COLUMNS))
    return Frames(np.empty((length, 5), np.int64), np.empty((length, len(config.accelerometers), 3)), aids)


def _slots(config: Config) -> list[int]:
    """The slot of each channel after the sensors. A reference has its direction's."""
    directions = [DIRECTION + index for index in range(len(config.directions))]
    streamed = [DIRECTION + index for index, sensor in enumerate(config.directions) if sensor.reference is None]
    return [VELOCITY] * config.use_velocity + [POSITION] * config.use_position + directions + streamed
