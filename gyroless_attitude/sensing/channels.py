"""The state of the input path: one queue of corrected samples per sensor, and the frames made from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.structs import floats, ints, nested, new_struct
from ..config import MAX_ACCELEROMETERS, MAX_DIRECTIONS, MAX_GYROSCOPES, MAX_MAGNETOMETERS, Config
from ..geometry.frames import R_world_enu
from .limits import LEAST_RANGE, SPIKE

MAX_CHANNELS = MAX_ACCELEROMETERS + MAX_MAGNETOMETERS + MAX_GYROSCOPES + 3 + 2 * MAX_DIRECTIONS
QUEUE_LENGTH = 4096  # a power of two; the longest `max_wait` at 8 kHz
SLOT = QUEUE_LENGTH - 1
NEVER = -(2**62)  # ns
MAX_STAMP = 2**62  # ns, in the year 2116
_DUE = 0.9  # of the period; a sample that comes sooner waits a little, so that few frames have to wait for one
_GYROSCOPE_DUE = 0.5  # the same; a rate is worth waiting for, and its stamps' jitter must not hold it back

# Columns of Queues.values, after x, y and z; and the values of CONDITION. DETAIL holds what follows AGE in a slot.
CONDITION, PERIOD, DETAIL, SAMPLE_COLUMNS = 3, 4, 5, 11
GOOD, SKIPPED, CLIPPED, FROZEN, NO_FIX = 0.0, 1.0, 2.0, 3.0, 4.0

# Columns of Frames.labels; and the values of EVENT.
STAMP, SOURCE, USABLE, PRESENT, EVENT = 0, 1, 2, 3, 4
CONTINUES, AFTER_GAP, AFRESH = 0, 1, 2

# Slots of Frames.aids. Direction i has slot DIRECTION + i, and the gyroscopes follow the directions. FIELD has the
# magnetometers' mean; if there are several, each has a slot too, after the gyroscopes'. Unused last slots are left off.
FIELD, VELOCITY, POSITION, DIRECTION = 0, 1, 2, 3
# A slot's columns, after x, y and z. AGE is the time since the stamp in s, and NaN in a frame without a sample.
AGE, AID_COLUMNS = 3, 10
VARIANCE = 4  # of a velocity or position on each axis; NaN unless the message gave it
COVARIANCE = 7  # between its axes: xy, xz and yz; zero unless given, and never more than the variances allow
REFERENCE = 4  # in east-north-up. A direction's has unit length. The field's is as given, and zero unless it is
AT_RANGE = 4  # of a gyroscope: 1.0 for each of the sensor's own axes that is at its `range`

# Columns of Inputs.counts, as `Counts` names them.
RECEIVED, INVALID, NO_READING, UNREADABLE, REPEATED, LOST, EARLY, CLIPS, FREEZES, LATE, ASTRAY, RESPACED = range(12)
FIELD_AXIS = 12


class Counts(NamedTuple):
    """One channel's samples, by what became of them."""

    received: int
    invalid: int
    unavailable: int
    malformed: int
    repeated: int
    lost: int
    early: int  # after an interval that was too short, as jitter makes them
    clipped: int
    frozen: int
    late: int
    astray: int  # stamped off the common timeline
    respaced: int
    field_axis: int  # with an axis that clips or is stuck


class Queues(NamedTuple):
    """A ring buffer per channel."""

    stamps: Ints  # (channels, QUEUE_LENGTH, 2): the stamp in ns, and the row that the sample came from
    values: Floats  # (channels, QUEUE_LENGTH, 11): the corrected reading, CONDITION, PERIOD in ns, DETAIL


class Frames(NamedTuple):
    """Readings of all sensors at common instants."""

    labels: Ints  # (N, 5); USABLE and PRESENT hold a bit per accelerometer, and a clipped one is present only
    accel: Floats  # (N, S, 3) m/s², body frame; zero unless present
    # (N, slots, 10): the field, the unit directions and the rates in the body frame; velocity and position in
    # east-north-up, where z is NaN if it was not measured. The fixes' delays and the antenna are left to the filter.
    aids: Floats


class Axes:
    """What is known of a magnetometer's axes while one of them repeats its value."""

    run: int  # the readings in a row in which one has done so
    condition: float  # of the last of them
    change: Floats = floats(3)  # the last first differences
    bend: Floats = floats(3)  # the last second differences
    resolution: float = math.inf  # the least second difference so far
    noise: Ints = ints(3, 3)  # since the row's axis last changed, the signs of noise on the column's
    stuck: int  # the axis that was last found at fault


class Inputs:
    """Everything the input path remembers. Times are in ns."""

    accel_count: int
    first_gyroscope: int  # the magnetometers come before it
    sensor_count: int  # accelerometers, magnetometers and gyroscopes; then come velocity and position
    first_direction: int
    first_reference: int
    channel_count: int
    max_wait: int
    constant_dt: int
    awaits_gyroscopes: bool
    slot: Ints = ints(MAX_CHANNELS)  # in Frames.aids, of the channels after the accelerometers
    body_from_raw: Floats = floats(MAX_CHANNELS, 3, 3)
    bias: Floats = floats(MAX_CHANNELS, 3)
    range: Floats = floats(MAX_CHANNELS)
    plain_step: Floats = floats(MAX_CHANNELS)  # a smaller change of a raw reading is no spike
    delay: Floats = floats(MAX_CHANNELS)  # s
    due: Floats = floats(MAX_CHANNELS)  # of its period: an aid's next sample is neither used nor awaited sooner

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

    peak: Floats = floats(MAX_ACCELEROMETERS)  # the largest raw reading on any axis
    peak_hits: Floats = floats(MAX_ACCELEROMETERS)  # how often it has lately been read again
    peak_at: Ints = ints(MAX_ACCELEROMETERS)  # the count of samples when it last was
    last_raw: Floats = floats(MAX_CHANNELS, 3)
    last_change: Floats = floats(MAX_CHANNELS)  # summed over the axes
    last_step: Floats = floats(MAX_CHANNELS)  # the squared length of that change
    finest_step: Floats = floats(MAX_CHANNELS)  # the least so far, which shows a coarse sensor's resolution
    reversals: Floats = floats(MAX_CHANNELS)  # share of changes that undo the one before: 2/3 for noise, 0 if smooth
    repeats: Ints = ints(MAX_CHANNELS)
    usual_repeats: Floats = floats(MAX_CHANNELS)
    axes: Sequence[Axes] = nested(Axes, MAX_MAGNETOMETERS)
    has_turned: Ints = ints(MAX_CHANNELS)  # whether a gyroscope has ever sent anything but zeros

    origin: int  # the timeline's first stamp
    clock: int  # the last frame's stamp
    frame_period: float
    next_event: int
    waiting_stamp: int  # of the frame that waits for a sample of `waiting_for`, or NEVER
    waiting_for: int
    jumping: bool
    jump_target: int
    previous_stamp: Ints = ints(MAX_CHANNELS)  # of the last sample taken from each queue
    previous: Floats = floats(MAX_CHANNELS, 5)
    last_frame: Floats = floats(MAX_ACCELEROMETERS, 3)
    last_usable: int
    is_spiking: bool
    spike_ends: int  # a leap that lasts until then is real
    references: Floats = floats(DIRECTION + MAX_DIRECTIONS, 3)  # by slot; zero until the first arrives
    no_fix_until: int  # a velocity stamped before this is from a receiver without a fix

    counts: Ints = ints(MAX_CHANNELS, len(Counts._fields))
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
    inputs.first_gyroscope = first_gyroscope = len(config.sensors) - len(config.gyroscopes)
    inputs.awaits_gyroscopes = config.estimator == "kalman"
    inputs.first_direction = inputs.sensor_count + config.use_velocity + config.use_position
    inputs.first_reference, inputs.channel_count = inputs.first_direction + len(config.directions), count
    inputs.max_wait, inputs.constant_dt = round(config.max_wait * 1e9), round(config.constant_dt * 1e9)
    inputs.body_from_raw[:], inputs.range[:] = R_enu_world, np.inf
    sensors, end = config.sensors, len(config.sensors)
    inputs.body_from_raw[:end] = [sensor.body_from_raw for sensor in sensors]
    inputs.bias[:end], inputs.range[:end] = [sensor.bias for sensor in sensors], [sensor.range for sensor in sensors]
    inputs.delay[:end] = [getattr(sensor, "delay", 0.0) for sensor in sensors]
    inputs.plain_step[:end] = [SPIKE / math.hypot(*sensor.matrix) for sensor in sensors]
    inputs.peak[: inputs.accel_count] = inputs.plain_step[: inputs.accel_count] * math.sqrt(3) * LEAST_RANGE / SPIKE
    for index, direction in enumerate(config.directions):
        inputs.body_from_raw[inputs.first_direction + index] = direction.R_body_sensor
        if direction.reference is not None:
            inputs.references[DIRECTION + index] = R_enu_world @ direction.reference / math.hypot(*direction.reference)
    inputs.slot[len(config.accelerometers) : count] = _slots(config)
    inputs.due[:], inputs.due[first_gyroscope:end] = _DUE, _GYROSCOPE_DUE
    inputs.newest[:] = inputs.heard[:] = inputs.clock = inputs.origin = inputs.no_fix_until = NEVER
    inputs.finest_step[:] = np.inf
    return inputs, Queues(np.empty((count, QUEUE_LENGTH, 2), np.int64), np.empty((count, QUEUE_LENGTH, SAMPLE_COLUMNS)))


def new_frames(length: int, config: Config) -> Frames:
    """Room for `length` frames."""
    aids = np.zeros((length, 1 + max(_slots(config), default=FIELD), AID_COLUMNS))
    aids[:, VELOCITY:, AGE] = np.nan  # a slot that is not in use is never written
    return Frames(np.empty((length, 5), np.int64), np.empty((length, len(config.accelerometers), 3)), aids)


def _slots(config: Config) -> list[int]:
    """The slot of each channel after the accelerometers. A reference has its direction's."""
    fields, first = (
        len(config.magnetometers) * config.use_mag,
        DIRECTION + len(config.directions) + len(config.gyroscopes),
    )
    own = [FIELD] if fields == 1 else list(range(first, first + fields))
    gyroscopes = [DIRECTION + len(config.directions) + index for index in range(len(config.gyroscopes))]
    directions = [DIRECTION + index for index in range(len(config.directions))]
    streamed = [DIRECTION + index for index, sensor in enumerate(config.directions) if sensor.reference is None]
    streamed += [FIELD] * config.follows_field
    return (
        own + gyroscopes + [VELOCITY] * config.use_velocity + [POSITION] * config.use_position + directions + streamed
    )
