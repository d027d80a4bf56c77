"""Running the filter over frames. The compiled loop does every sample and window, and hands rare events back."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.findings import Finding
from ...base.structs import boxed, new_struct
from ...config import Config
from ...config.magnetic import field_enu, north_enu
from ...data.estimates import KALMAN_COLUMNS, POSE_COLUMNS, RESETS, placeholder
from ...geometry.frames import GRAVITY, quaternion_world_enu_xyzw
from ...geometry.matrices import load_matrix
from ...geometry.quaternions import load_quaternion
from ...geometry.vectors import ZERO, Vector, load
from ...sensing.channels import AFRESH, DIRECTION, EVENT, FIELD, STAMP, USABLE, VELOCITY, Frames, new_frames
from ...sensing.modes import Modes
from .filter_struct import START, TICK, VEHICLES, Filter
from .recovery.court import Court
from .recovery.edits import FORGET, Edit, reseed
from .recovery.prosecutor import Prosecutor
from .recovery.reporting import Reporter
from .runner import Runner
from .state import GYRO_MATRIX, STATES, VELOCITY_DELAY, WIND
from .tape import NO_TAPE

_FRAMES, _READINGS = 2**14, 2**18  # the most that are kept, which covers all checkpoints at 1 kHz and bounds the memory


class KalmanFilter:
    """Runs the filter over frames. `tuning` replaces some of tuning.py's values, and `is_raw` is for the smoother."""

    def __init__(self, config: Config, tuning: Mapping[str, float] | None = None, is_raw: bool = False) -> None:
        self._config, self._tuning, self._is_raw, count = config, tuning or {}, is_raw, len(config.accelerometers)
        self.columns, modes = POSE_COLUMNS if config.use_position else KALMAN_COLUMNS, Modes(config.positions)
        for sensor in range(count):  # so that no sample waits for them
            modes.projection((1 << count) - 1 & ~(1 << sensor))
        past = new_frames(min(_FRAMES, 2 ** int(math.log2(_READINGS / count))), config)
        self.court = Court(Runner(boxed(self._new_state(modes)), modes, past), remembers=is_raw)
        self._begin_records()

    @property
    def kalman(self) -> Filter:
        return self.court.live.kalman

    def _begin_records(self) -> None:
        self._prosecutor = Prosecutor(self._config)
        self._reporter = Reporter(self._config, self._prosecutor.records)

    def _new_state(self, modes: Modes) -> Filter:
        kalman, config = new_struct(Filter), self._config
        for name, value in self._tuning.items():
            setattr(kalman.tuning, name, value)
        kalman.vehicle, kalman.is_raw = VEHICLES.index(config.vehicle), self._is_raw
        kalman.gravity, kalman.slots = GRAVITY * (config.vehicle != "spacecraft"), DIRECTION + len(config.directions)
        kalman.estimate.used, geometry = states_in_use(config), kalman.geometry
        geometry.centre, geometry.arms[:], geometry.coupling[:] = load(modes.centre, 0), modes.arms, modes.coupling
        geometry.shapes[: len(modes.shapes)], geometry.reach = modes.shapes, float(np.linalg.norm(modes.arms))
        kalman.published.world_from_enu = load_quaternion(quaternion_world_enu_xyzw(config.world_frame), 0)
        kalman.published.row[:] = placeholder(POSE_COLUMNS)
        _describe_sensors(kalman, config)
        return kalman

    def findings(self) -> list[Finding]:
        """What is wrong now, or went wrong since the last call."""
        return self._reporter.findings(self.kalman)

    def values(self) -> dict[str, dict[str, float]]:
        """Figures to show for each aid."""
        return self._reporter.values(self.kalman)

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
        """Fill the first `count` rows of `table` and `valid`."""
        row, court = 0, self.court
        while row < count:
            end = row + 1 if court.is_busy else count
            row, reason = court.live.advance(frames, row, end, self._prosecutor.next_look, table, valid)
            if reason == START:
                row = self.start(frames, row, valid)
            elif reason == TICK and self._prosecutor.look(court):
                self._reporter.review(self.kalman)
            elif court.is_busy and (verdict := court.work()):
                self._prosecutor.note(verdict, court)

    def start(self, frames: Frames, row: int, valid: Bools, tape: Floats = NO_TAPE) -> int:
        """Start the motion at a frame: the first, or one after a gap. Return the next row to be taken."""
        labels, runner = frames.labels[row], self.court.live
        if labels[EVENT] == AFRESH and runner.kalman.window.count:
            fresh, old = self._new_state(runner.modes), runner.kalman
            fresh.frames, fresh.ticks, fresh.windows = old.frames, old.ticks, old.windows
            fresh.published.row[RESETS] = old.published.row[RESETS] + 1
            runner = self.court.live = Runner(boxed(fresh), runner.modes, runner.past, runner.pending)
            self._begin_records()
        kalman, usable = runner.kalman, int(labels[USABLE])
        self.court.dismiss()
        kalman.is_started, valid[row], self._prosecutor.next_look = False, False, 0
        if not usable:
            return row + 1
        runner.use_sensors(usable)
        kalman.stamp, kalman.window.count, kalman.since_tick = labels[STAMP], 0, 0.0
        if not kalman.estimate.sizes.any():
            runner.make(Edit(FORGET), tape)
        readings = frames.accel[row, [sensor for sensor in range(usable.bit_length()) if usable >> sensor & 1]]
        runner.make(reseed(load(np.median(readings, axis=0), 0)), tape)
        return row


def _describe_sensors(kalman: Filter, config: Config) -> None:
    given, field = kalman.given, field_enu(config)
    given.sensors, given.bias_size = len(config.accelerometers), config.accel_bias_stddev
    given.accel_noise, given.field = config.accel_noise or 0.0, ZERO if field is None else load(field, 0)
    given.has_receiver, given.antenna = config.use_velocity or config.use_position, Vector(*config.antenna)
    given.delay[:] = config.velocity_delay or 0.0, config.position_delay or 0.0
    given.learns_delay[0] = config.use_velocity and config.velocity_delay is None
    given.learns_delay[1] = config.use_position and config.position_delay is None
    kalman.aids[FIELD].given_noise = config.mag_noise or 0.0
    kalman.aids[VELOCITY].given_noise = config.velocity_noise or 0.0
    kalman.magnetics.north, kalman.magnetics.is_given = load(north_enu(config), 0), config.follows_field
    kalman.gyroscopes.count, kalman.compasses.first_slot = len(config.gyroscopes), kalman.slots + len(config.gyroscopes)
    kalman.compasses.count = len(config.magnetometers) * (config.use_mag and len(config.magnetometers) > 1)
    for sensor, gyroscope in zip(config.gyroscopes, kalman.gyroscopes.sensors, strict=False):
        axes = sensor.body_from_raw / np.linalg.norm(sensor.body_from_raw, axis=0)
        gyroscope.body_from_sensor = load_matrix(axes, 0, 0)
        gyroscope.sensor_from_body = load_matrix(np.linalg.inv(axes), 0, 0)


def states_in_use(config: Config) -> int:
    """Those past this many are left out of the sums. It is a whole number of vector registers."""
    if config.use_velocity or config.use_position or config.gyroscopes:
        return STATES if config.gyroscopes else GYRO_MATRIX
    return WIND + 1 if config.vehicle == "any" else VELOCITY_DELAY + 3
