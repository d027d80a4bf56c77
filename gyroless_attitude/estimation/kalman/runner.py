"""One filter, and what has to be done for it in Python while it runs over frames."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.prepared import specialised
from ...base.structs import Box, copied
from ...config import Config
from ...geometry.matrices import load_matrix
from ...sensing.channels import USABLE, Frames
from ...sensing.modes import Modes
from .filter_struct import ANCHOR, NEW_SENSORS, Filter
from .main_loop import run
from .recovery.resets import Resets
from .tape import NO_TAPE

_NO_TABLE, _NO_FLAGS = np.zeros((0, 0)), np.zeros(0, np.bool_)


class Runner:
    """`past` is the ring buffer in which the compiled loop keeps the frames that it has taken."""

    def __init__(self, box: Box[Filter], config: Config, modes: Modes, past: Frames) -> None:
        self.box, self.kalman, self.config, self.modes, self.past = box, box[0], config, modes, past
        self.resets = Resets(self.kalman, config)

    @cached_property
    def _run(self) -> Callable[..., tuple[int, int]]:
        """Compiled at its first use, by when a second process may have begun on the input path."""
        return specialised(run, self.box, self.past, self.past, 0, 0, _NO_TABLE, _NO_FLAGS, NO_TAPE)

    def __reduce__(self) -> tuple[type[Runner], tuple]:
        """A copy must look into its own box, and look up the compiled code anew."""
        return Runner, (self.box, self.config, self.modes, self.past)

    def advance(
        self,
        frames: Frames,
        row: int,
        count: int,
        table: Floats = _NO_TABLE,
        valid: Bools = _NO_FLAGS,
        tape: Floats = NO_TAPE,
    ) -> tuple[int, int]:
        """Run from `row` toward `count`. Return the next row, and any request that this filter cannot meet itself."""
        while True:
            row, request = self._run(self.box, frames, self.past, row, count, table, valid, tape)
            if request:
                self.resets.tape = tape
            if request == NEW_SENSORS:
                self.use_sensors(int(frames.labels[row, USABLE]))
            elif request == ANCHOR:
                self.resets.anchor_waiting()
            else:
                return row, request

    def use_sensors(self, usable: int) -> None:
        """Read the array from the accelerometers with a bit in `usable`, less those that are excluded."""
        kalman, geometry = self.kalman, self.kalman.geometry
        geometry.usable = usable = usable & ~int(kalman.excluded) or usable
        projection = self.modes.projection(usable)
        geometry.fit[: len(projection.fit)], geometry.solve[:] = projection.fit, projection.solve
        geometry.blind, geometry.is_blind = load_matrix(projection.blind, 0, 0), round(np.trace(projection.blind)) > 0
        geometry.noise_gain[:], geometry.witnesses[:] = projection.noise_gain, projection.witnesses
        geometry.null_rows, kalman.noise.last_duration, kalman.is_open = projection.null_rows, 0.0, False
        kalman.window.history_count = min(kalman.window.history_count, 1)

    def with_state(self, box: Box[Filter]) -> Runner:
        """A filter like this one, but with a copy of another state."""
        other = Runner(copied(box), self.config, self.modes, self.past)
        other._run = self._run
        return other
