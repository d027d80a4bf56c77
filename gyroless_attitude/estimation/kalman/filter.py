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
from ...sensing.channels import AFRESH, EVENT, STAMP, USABLE, Frames
from .memory import LOST, NEW_SENSORS, OUTGROWN, REVIEW, RUNNING, SEARCH, START, TILTED, VEHICLES, Memory
from .modes import Modes
from .recovery.resets import ANY_RATE, Resets
from .recovery.review import Case, Reviewer
from .recovery.search import search
from .recovery.supervision import SETTLING
from .state import world_from_body
from .stepping import run
from .tuples import IDENTITY, inverse, load, rotate
from .update import NO_TAPE


class KalmanFilter:
    """Runs the filter over frames. `tuning` replaces some of tuning.py's values, and `is_raw` is for the smoother."""

    def __init__(self, config: Config, tuning: Mapping[str, float] | None = None, is_raw: bool = False) -> None:
        self._config, self._modes, self._tuning, self._is_raw = config, Modes(config.positions), tuning or {}, is_raw
        self.columns = POSE_COLUMNS if config.use_position else KALMAN_COLUMNS
        self._reset()

    def _reset(self) -> None:
        k, config, modes = new_struct(Memory), self._config, self._modes
        for name, value in self._tuning.items():
            setattr(k.tuning, name, value)
        k.vehicle, k.is_raw = VEHICLES.index(config.vehicle), self._is_raw
        k.gravity = 0.0 if config.vehicle == "spacecraft" else GRAVITY
        k.magnetics.north[:] = north_enu(config)
        g, out = k.geometry, k.published
        g.centre[:], g.arms[:], g.coupling[:], g.usable = modes.centre, modes.arms, modes.coupling, -1
        g.shapes[: len(modes.shapes)], g.reach = modes.shapes, float(np.linalg.norm(modes.arms))
        out.world_from_enu[:], out.last_attitude[:] = quaternion_world_enu_xyzw(config.world_frame), IDENTITY
        out.row[:] = placeholder(POSE_COLUMNS)
        self._adopt(k)
        self._resets.forget_sensors()

    def _adopt(self, k: Memory) -> None:
        self.memory, self._box = k, boxed(k)
        self._resets, self._reviewer = Resets(k, self._config), Reviewer(k, self._config)

    def save(self) -> tuple[Box[Memory], dict[int, Case]]:
        """A copy of all that the filter holds, for `restore`."""
        return copy.deepcopy((self._box, self._reviewer.cases))

    def restore(self, saved: tuple[Box[Memory], dict[int, Case]]) -> None:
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
        """Fill the first `count` rows of `table` and `valid`. `tape` is for the smoother; see update.py."""
        valid[:count], row = True, 0
        while row < count:
            row, request = run(self._box, frames, row, count, table, tape)
            if request == RUNNING:
                return
            if request == START and frames.labels[row, EVENT] == AFRESH and self.memory.window.history_count:
                windows = self.memory.windows
                self._reset()
                self.memory.windows = windows
            self._resets.tape = tape
            if request == START:
                valid[row] = self._start(frames, row)
                row += not valid[row]
            elif request == NEW_SENSORS:
                self._use_sensors(int(frames.labels[row, USABLE]))
            else:
                self._recover(request)

    def _recover(self, request: int) -> None:
        k, resets = self.memory, self._resets
        if request == REVIEW:
            self._reviewer.review(resets)
        elif request == OUTGROWN:
            resets.widen()
        elif request == SEARCH:
            self._search()
        elif request == TILTED:
            up = rotate(inverse(world_from_body(k.estimate)), load(k.watch.force[1], 0))
            self._restart(np.array(up), np.zeros(3), ANY_RATE)
        elif request == LOST:
            force = k.window.history[(k.window.history_count - 1) % len(k.window.history), :3]
            self._restart(force, np.zeros(3), ANY_RATE)
        resets.anchor_waiting()

    def _restart(self, up: Floats, rate: Floats, rate_stddev: float) -> None:
        self._reviewer.restarts += self.memory.watch.age > SETTLING
        self._resets.forget_sensors()
        self._resets.start_motion(up, rate, rate_stddev)

    def _start(self, frames: Frames, row: int) -> bool:
        k, labels = self.memory, frames.labels[row]
        k.is_started = False
        if labels[USABLE]:
            self._use_sensors(int(labels[USABLE]))
            k.stamp, k.window.history_count = labels[STAMP], 0
            self._resets.start_motion(frames.accel[row].sum(axis=0), np.zeros(3), ANY_RATE)
        return bool(k.is_started)

    def _use_sensors(self, usable: int) -> None:
        k, projection = self.memory, self._modes.projection(usable)
        g = k.geometry
        g.usable, g.null_rows, g.is_blind = usable, projection.null_rows, np.trace(projection.blind) > 0.5
        g.fit[: len(projection.fit)], g.solve[:], g.blind[:] = projection.fit, projection.solve, projection.blind
        g.noise_gain[:], g.witnesses[:] = projection.noise_gain, projection.witnesses
        k.noise.last_duration, k.is_open = 0.0, False
        k.window.history_count = min(k.window.history_count, 1)

    def _search(self) -> None:
        watch = self.memory.watch
        with np.errstate(all="ignore"):  # a wrong candidate may run away, and then loses
            motion = search(self.memory, self._config.accel_bias_stddev)
        watch.since_search, watch.search_interval = 0.0, min(1.5 * max(watch.search_interval, 0.1), 2.0)
        if motion is None:
            return
        # After clipping, the rate is wrong for a known reason. Otherwise the sensors' errors have absorbed the blame.
        if watch.since_blind > 1.0:
            self._restart(motion.up, motion.rate, motion.rate_stddev)
        else:
            self._resets.start_motion(motion.up, motion.rate, motion.rate_stddev)
