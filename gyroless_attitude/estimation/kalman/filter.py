"""Running the filter over frames. The compiled loop does every sample and window, and hands rare events back."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.findings import Finding
from ...base.structs import Box, boxed, new_struct
from ...config import Config
from ...config.magnetic import north_enu
from ...data.estimates import KALMAN_COLUMNS, POSE_COLUMNS, placeholder
from ...geometry.frames import GRAVITY, quaternion_world_enu_xyzw
from ...geometry.matrices import load_matrix
from ...geometry.quaternions import inverse, load_quaternion
from ...geometry.vectors import ZERO, Vector, load
from ...sensing.channels import AFRESH, DIRECTION, EVENT, STAMP, USABLE, Frames
from .filter_struct import LOST, NEW_SENSORS, OUTGROWN, REVIEW, RUNNING, SEARCH, START, TILTED, VEHICLES, Filter
from .main_loop import run
from .modes import Modes
from .recovery.resets import ANY_RATE, Resets
from .recovery.review import Case, Reviewer
from .recovery.search import search
from .recovery.supervision import SEARCH_INTERVAL, SETTLING
from .state import world_from_body
from .tape import NO_TAPE
from .window import HISTORY_LENGTH

_BACK_OFF, _LONGEST_INTERVAL = 1.5, 2.0  # each search waits so many times longer than the last, up to so many s
_AFTER_CLIPPING = 1.0  # s in which a wrong rate is put down to that


class KalmanFilter:
    """Runs the filter over frames. `tuning` replaces some of tuning.py's values, and `is_raw` is for the smoother."""

    def __init__(self, config: Config, tuning: Mapping[str, float] | None = None, is_raw: bool = False) -> None:
        self._config, self._modes, self._tuning, self._is_raw = config, Modes(config.positions), tuning or {}, is_raw
        self.columns = POSE_COLUMNS if config.use_position else KALMAN_COLUMNS
        self._reset()

    def _reset(self) -> None:
        kalman, config, modes = new_struct(Filter), self._config, self._modes
        for name, value in self._tuning.items():
            setattr(kalman.tuning, name, value)
        kalman.vehicle, kalman.is_raw = VEHICLES.index(config.vehicle), self._is_raw
        kalman.gravity, kalman.slots = GRAVITY * (config.vehicle != "spacecraft"), DIRECTION + len(config.directions)
        kalman.magnetics.north, geometry = load(north_enu(config), 0), kalman.geometry
        geometry.centre, geometry.arms[:], geometry.coupling[:] = load(modes.centre, 0), modes.arms, modes.coupling
        geometry.shapes[: len(modes.shapes)], geometry.reach = modes.shapes, float(np.linalg.norm(modes.arms))
        kalman.published.world_from_enu = load_quaternion(quaternion_world_enu_xyzw(config.world_frame), 0)
        kalman.published.row[:] = placeholder(POSE_COLUMNS)
        self._adopt(kalman)
        self._resets.forget_sensors()

    def _adopt(self, kalman: Filter) -> None:
        self.kalman, self._box = kalman, boxed(kalman)
        self._resets, self._reviewer = Resets(kalman, self._config), Reviewer(kalman, self._config)

    def save(self) -> tuple[Box[Filter], dict[int, Case]]:
        """A copy of all that the filter holds, for `restore`."""
        return copy.deepcopy((self._box, self._reviewer.cases))

    def restore(self, saved: tuple[Box[Filter], dict[int, Case]]) -> None:
        box, cases = copy.deepcopy(saved)
        self._adopt(box[0])
        self._reviewer.cases = cases

    def set_gains(self, k1: float, k2: float, k3: float) -> None:
        """The observer's gains mean nothing here."""

    def findings(self) -> list[Finding]:
        """What has gone wrong since the last call."""
        return self._reviewer.findings()

    def values(self) -> dict[str, dict[str, float]]:
        """Figures to show for each aid."""
        return self._reviewer.values()

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools, tape: Floats = NO_TAPE) -> None:
        """Fill the first `count` rows of `table` and `valid`. `tape` is for the smoother."""
        valid[:count], row = True, 0
        while row < count:
            row, request = run(self._box, frames, row, count, table, tape)
            if request == RUNNING:
                return
            if request == START and frames.labels[row, EVENT] == AFRESH and self.kalman.window.history_count:
                windows = self.kalman.windows
                self._reset()
                self.kalman.windows = windows
            self._resets.tape = tape
            if request == START:
                valid[row] = self._start(frames, row)
                row += not valid[row]
            elif request == NEW_SENSORS:
                self._use_sensors(int(frames.labels[row, USABLE]))
            else:
                self._recover(request)

    def _recover(self, request: int) -> None:
        kalman, window = self.kalman, self.kalman.window
        if request == REVIEW:
            self._reviewer.review(self._resets)
        elif request == OUTGROWN:
            self._resets.widen()
        elif request == SEARCH:
            self._search()
        elif request == TILTED:
            self._restart(inverse(world_from_body(kalman.estimate)) @ kalman.watch.force, ZERO, ANY_RATE)
        elif request == LOST:
            self._restart(load(window.history[(window.history_count - 1) % HISTORY_LENGTH], 0), ZERO, ANY_RATE)
        self._resets.anchor_waiting()

    def _restart(self, up: Vector, rate: Vector, rate_stddev: float) -> None:
        self._reviewer.restarts += self.kalman.watch.age > SETTLING
        self._resets.forget_sensors()
        self._resets.start_motion(up, rate, rate_stddev, self._reviewer.faulty())

    def _start(self, frames: Frames, row: int) -> bool:
        kalman, labels = self.kalman, frames.labels[row]
        kalman.is_started = False
        if labels[USABLE]:
            self._use_sensors(int(labels[USABLE]))
            kalman.stamp, kalman.window.history_count = labels[STAMP], 0
            self._resets.start_motion(load(frames.accel[row].sum(axis=0), 0), ZERO, ANY_RATE, self._reviewer.faulty())
        return bool(kalman.is_started)

    def _use_sensors(self, usable: int) -> None:
        kalman, geometry, projection = self.kalman, self.kalman.geometry, self._modes.projection(usable)
        geometry.usable, geometry.null_rows = usable, projection.null_rows
        geometry.fit[: len(projection.fit)], geometry.solve[:] = projection.fit, projection.solve
        geometry.blind, geometry.is_blind = load_matrix(projection.blind, 0, 0), round(np.trace(projection.blind)) > 0
        geometry.noise_gain[:], geometry.witnesses[:] = projection.noise_gain, projection.witnesses
        kalman.noise.last_duration, kalman.is_open = 0.0, False
        kalman.window.history_count = min(kalman.window.history_count, 1)

    def _search(self) -> None:
        watch = self.kalman.watch
        with np.errstate(all="ignore"):  # a wrong candidate may run away, and then loses
            motion = search(self.kalman, self._config.accel_bias_stddev)
        watch.since_search = 0.0
        watch.search_interval = min(_BACK_OFF * max(watch.search_interval, SEARCH_INTERVAL), _LONGEST_INTERVAL)
        # After clipping, the rate is wrong for a known reason. Otherwise the sensors' errors have absorbed the blame.
        if motion and watch.since_blind > _AFTER_CLIPPING:
            self._restart(*motion)
        elif motion:
            self._resets.start_motion(*motion, self._reviewer.faulty())
