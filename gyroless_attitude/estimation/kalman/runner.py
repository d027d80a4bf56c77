"""One filter, and what Python does for it while it runs over frames: making edits, and changing sensors."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.findings import Finding
from ...base.prepared import specialised
from ...base.structs import Box, copied
from ...geometry.matrices import load_matrix
from ...sensing.channels import USABLE, Frames
from ...sensing.modes import Modes
from .filter_struct import ACCELEROMETERS, NEW_SENSORS, TICK, Filter
from .main_loop import run
from .recovery.edits import Edit
from .tape import NO_TAPE

_NO_TABLE, _NO_FLAGS = np.zeros((0, 0)), np.zeros(0, np.bool_)
_NEVER = 2**62  # a tick
_CALL = 0.25  # windows of work that a call from Python takes


class Hypothesis(NamedTuple):
    """A suspicion as data: what to change, from which tick, and how likely that is beforehand."""

    edits: tuple[Edit, ...]
    onset: int
    log_prior: float  # beside the filter as it is
    finding: Finding | None = None
    is_control: bool = False  # it cannot win, but the winner must beat it
    sequel: Hypothesis | None = None  # more edits, at a later tick


class Runner:
    """`past` is the ring buffer in which the compiled loop keeps the frames that it has taken."""

    def __init__(self, box: Box[Filter], modes: Modes, past: Frames, pending: Iterable[Hypothesis] = ()) -> None:
        self.box, self.kalman, self.modes, self.past, self.pending = box, box[0], modes, past, deque(pending)

    @cached_property
    def _run(self) -> Callable[..., tuple[int, int]]:
        """Compiled at its first use, by when a second process may have begun on the input path."""
        return specialised(run, self.box, self.past, self.past, 0, 0, 0, 0.0, _NO_TABLE, _NO_FLAGS, NO_TAPE)

    def __reduce__(self) -> tuple[type[Runner], tuple]:
        """A copy must look into its own box, and look up the compiled code anew."""
        return Runner, (self.box, self.modes, self.past, self.pending)

    def fork(self, state: Box[Filter], journal: Iterable[Hypothesis]) -> Runner:
        """A filter like this one, but from a copy of another state, and with what a journal has after that."""
        tick = int(state[0].ticks)
        other = Runner(copied(state), self.modes, self.past, (each for each in journal if each.onset >= tick))
        other._run = self._run
        return other

    def advance(
        self,
        frames: Frames,
        row: int,
        count: int,
        tick: int = _NEVER,
        table: Floats = _NO_TABLE,
        valid: Bools = _NO_FLAGS,
        tape: Floats = NO_TAPE,
        quota: float = math.inf,
    ) -> tuple[int, int]:
        """Run from `row` toward `count`, but no further than `tick`. Return the next row, and why it stopped."""
        while True:
            while self.pending and self.pending[0].onset <= self.kalman.ticks:
                hypothesis = self.pending.popleft()
                self.kalman.ledger.cost -= 2 * hypothesis.log_prior
                for edit in hypothesis.edits:
                    self.make(edit, tape)
            stop = min(tick, self.pending[0].onset) if self.pending else tick
            row, reason = self._run(self.box, frames, self.past, row, count, stop, quota, table, valid, tape)
            if reason == NEW_SENSORS:
                self.use_sensors(int(frames.labels[row, USABLE]))
            elif not (reason == TICK and stop == self.kalman.ticks < tick):
                return row, reason

    def rerun(self, frames: int, tick: int | None, budget: float) -> tuple[float, bool]:
        """Run over the past up to a tick, or else until so many frames are taken.

        Return the work that was done, which is about `budget` at most, and whether it got there.
        """
        kalman, length, before = self.kalman, len(self.past.labels), self.kalman.work
        row, left = int(kalman.frames) % length, frames - int(kalman.frames)
        if tick is None or kalman.ticks < tick or self.pending:
            self.advance(self.past, row, min(row + left, length), tick or _NEVER, quota=before + budget)
        return kalman.work - before + _CALL, bool(kalman.frames == frames if tick is None else kalman.ticks >= tick)

    def make(self, edit: Edit, tape: Floats = NO_TAPE) -> None:
        order = self.kalman.edit
        order.kind, order.which, order.bits, order.size, order.seconds, order.up, order.rate = edit
        self._run(self.box, self.past, self.past, 0, 0, _NEVER, math.inf, _NO_TABLE, _NO_FLAGS, tape)

    def use_sensors(self, usable: int) -> None:
        """Read the array from the accelerometers with a bit in `usable`, less those that are left out."""
        kalman, geometry = self.kalman, self.kalman.geometry
        geometry.usable = usable = usable & ~int(kalman.left_out[ACCELEROMETERS]) or usable
        projection = self.modes.projection(usable)
        geometry.fit[: len(projection.fit)], geometry.solve[:] = projection.fit, projection.solve
        geometry.blind, geometry.is_blind = load_matrix(projection.blind, 0, 0), projection.blind.trace() > 0.5
        geometry.noise_gain[:], geometry.witnesses[:] = projection.noise_gain, projection.witnesses
        geometry.null_rows, kalman.noise.last_duration, kalman.is_open = projection.null_rows, 0.0, False
        kalman.work += 2 * _CALL
