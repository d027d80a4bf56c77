"""Running the filter over frames. The compiled loop does every sample and window, and hands rare events back."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.findings import Finding
from ...base.structs import Box, boxed, copied, new_struct
from ...config import Config
from ...config.magnetic import north_enu
from ...data.estimates import KALMAN_COLUMNS, POSE_COLUMNS, placeholder
from ...geometry.frames import GRAVITY, quaternion_world_enu_xyzw
from ...geometry.quaternions import load_quaternion
from ...geometry.vectors import ZERO, load
from ...sensing.channels import AFRESH, DIRECTION, EVENT, STAMP, USABLE, Frames
from ...sensing.modes import Modes
from .filter_struct import LOST, START, VEHICLES, Filter
from .recovery.accelerometer_trial import members
from .recovery.director import Director
from .recovery.gyroscope_review import mount
from .recovery.hindsight import new_past
from .recovery.review import Case
from .runner import Runner
from .state import GYRO_MATRIX, STATES, VELOCITY_DELAY, WIND
from .tape import CUT, NO_TAPE, end_entry


class Saved(NamedTuple):
    """A copy of all that the filter holds, but for its past."""

    box: Box[Filter]
    cases: dict[int, Case]


class KalmanFilter:
    """Runs the filter over frames. `tuning` replaces some of tuning.py's values, and `is_raw` is for the smoother."""

    def __init__(self, config: Config, tuning: Mapping[str, float] | None = None, is_raw: bool = False) -> None:
        self._config, self._modes, self._tuning, self._is_raw = config, Modes(config.positions), tuning or {}, is_raw
        self.columns, self._past = POSE_COLUMNS if config.use_position else KALMAN_COLUMNS, new_past(config)
        self.takeovers: list[Saved] | None = None  # if a list, it is given the state after each rival's takeover
        self._script: list[Saved] | None = None
        self._reset(0, 0)

    @property
    def kalman(self) -> Filter:
        return self._director.runner.kalman

    def _reset(self, frames: int, windows: int) -> None:
        kalman, config, modes = new_struct(Filter), self._config, self._modes
        for name, value in self._tuning.items():
            setattr(kalman.tuning, name, value)
        kalman.vehicle, kalman.is_raw = VEHICLES.index(config.vehicle), self._is_raw
        kalman.frames, kalman.windows = frames, windows
        kalman.gravity, kalman.slots = GRAVITY * (config.vehicle != "spacecraft"), DIRECTION + len(config.directions)
        kalman.estimate.used = states_in_use(config)
        kalman.magnetics.north, geometry = load(north_enu(config), 0), kalman.geometry
        geometry.centre, geometry.arms[:], geometry.coupling[:] = load(modes.centre, 0), modes.arms, modes.coupling
        geometry.shapes[: len(modes.shapes)], geometry.reach = modes.shapes, float(np.linalg.norm(modes.arms))
        kalman.published.world_from_enu = load_quaternion(quaternion_world_enu_xyzw(config.world_frame), 0)
        kalman.published.row[:] = placeholder(POSE_COLUMNS)
        mount(kalman, config)
        self._director = Director(Runner(boxed(kalman), config, modes, self._past), self._script is None)
        self._director.runner.resets.forget_sensors()

    def save(self) -> Saved:
        return Saved(copied(self._director.runner.box), copy.deepcopy(self._director.reviewer.cases))

    def restore(self, saved: Saved, takeovers: list[Saved] | None = None) -> None:
        """Go back to a saved state. That has no past to run rivals over, so their `takeovers` have to be given."""
        self._script = list(takeovers or [])
        self._director = Director(self._director.runner.with_state(saved.box), False)
        self._director.reviewer.cases = copy.deepcopy(saved.cases)
        self._cue()

    def set_gains(self, k1: float, k2: float, k3: float) -> None:
        """The observer's gains mean nothing here."""

    def findings(self) -> list[Finding]:
        """What has gone wrong since the last call."""
        return self._director.findings()

    def values(self) -> dict[str, dict[str, float]]:
        """Figures to show for each aid."""
        return self._director.values()

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools, tape: Floats = NO_TAPE) -> None:
        """Fill the first `count` rows of `table` and `valid`. `tape` is for the smoother."""
        row = 0
        while row < count:
            row, request = self._director.runner.advance(frames, row, count, table, valid, tape)
            if request == START:
                valid[row] = self._start(frames, row, tape)
                row += not valid[row]
            elif request == LOST:
                self._director.start_over()
            elif request:
                self._attend(tape)

    def _attend(self, tape: Floats) -> None:
        has_changed = self._director.attend()
        if has_changed and self.takeovers is not None:
            self.takeovers.append(self.save())
        if self._script and self._script[0].box[0].frames == self.kalman.frames:
            has_changed = True
            self.restore(self._script[0], self._script[1:])
        if has_changed:
            end_entry(tape, CUT, ZERO)
        self._cue()

    def _cue(self) -> None:
        if self._script:
            self.kalman.wake_at = self._script[0].box[0].frames

    def _start(self, frames: Frames, row: int, tape: Floats) -> bool:
        labels = frames.labels[row]
        if labels[EVENT] == AFRESH and self.kalman.window.history_count:
            self._reset(self.kalman.frames, self.kalman.windows)
        kalman, runner = self.kalman, self._director.runner
        kalman.is_started, runner.resets.tape = False, tape
        if labels[USABLE]:
            runner.use_sensors(int(labels[USABLE]))
            kalman.stamp, kalman.window.history_count = labels[STAMP], 0
            self._director.start(load(np.median(frames.accel[row, members(int(labels[USABLE]))], axis=0), 0))
            self._cue()
        return bool(kalman.is_started)


def states_in_use(config: Config) -> int:
    """Those past this many are left out of the sums. It is a whole number of vector registers."""
    if config.use_velocity or config.use_position or config.gyroscopes:
        return STATES if config.gyroscopes else GYRO_MATRIX
    return WIND + 1 if config.vehicle in ("any", "spacecraft") else VELOCITY_DELAY + 3
