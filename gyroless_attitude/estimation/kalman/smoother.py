"""Estimates that each use the whole recording.

A first pass keeps the frames in a temporary file, and ends with the journal of all verdicts. The second makes each
verdict at its onset, so no fault reaches the estimates. Its tape would take 60 kB a window, which an hour would not fit
in memory. So it only saves a state for each chunk, and the chunks are run once more, from the last to the first.
"""

from __future__ import annotations

import dataclasses
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...base.arrays import Bools, Floats
from ...base.compiled import kernel
from ...base.errors import InputError
from ...base.structs import boxed, copied, new_struct
from ...config import Config
from ...data import estimates as column
from ...data.estimates import Estimates
from ...geometry.frames import R_world_enu
from ...geometry.quaternions import exp, load_quaternion, store_quaternion
from ...geometry.vectors import load
from ...sensing.channels import STAMP, Frames
from ..estimator import Estimator
from .adjoint import BREAK, CHANGE, END, HAS_HEADING, IS_TAKEN, RESULTS, ROW, SAMPLES, START, Adjoint, step_back
from .filter import KalmanFilter
from .filter_struct import START as STARTING
from .state import BIAS, STATES, VELOCITY
from .tape import CUT, NO_TAPE

_CHUNK, _FRAMES_PER_WINDOW = 4096, 16  # a chunk ends after about this many frames, or windows that count as many
_PIECE = 512  # frames
_TAPE_ROWS = 900  # the most that one window and its resets can write
# Where the value and the covariance of each of the motion's states stand in a row of estimates.
_COLUMNS = (
    (column.QUATERNION, column.ATTITUDE_COVARIANCE),
    (column.RATE, column.RATE_COVARIANCE),
    (column.VELOCITY, column.VELOCITY_COVARIANCE),
    (column.POSITION, column.POSITION_COVARIANCE),
)


class _Shelf:
    """A list whose items live in a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._offsets = file, list[int]()

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: int) -> Any:
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)

    def append(self, item: Any) -> None:
        try:
            self._offsets.append(self._file.seek(0, 2))
            data = memoryview(pickle.dumps(item))
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"Smoothing ran out of room in {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with about 2 GB free for each hour at 1 kHz."
            ) from error


class _ShelvingFilter(KalmanFilter):
    """The filter, keeping the frames that it is given."""

    def __init__(self, config: Config, shelf: _Shelf) -> None:
        super().__init__(config, is_raw=True)
        self._shelf, self._parts, self._count = shelf, list[Frames](), 0

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
        super().process(frames, count, table, valid)
        self._parts.append(Frames._make(array[:count].copy() for array in frames))
        self._count += count
        if self._count >= _CHUNK:
            self.shelve()

    def shelve(self) -> None:
        if self._parts:
            self._shelf.append(Frames(*map(np.concatenate, zip(*self._parts, strict=True))))
        self._parts, self._count = [], 0


def _follow(forward: KalmanFilter, frames: Frames, row: int, end: int, estimates: Estimates, tape: Floats) -> None:
    """Run a filter that holds no trials, and only makes the edits that it has been given."""
    while row < end:
        row, reason = forward.court.live.advance(
            frames, row, end, table=estimates._table, valid=estimates.valid, tape=tape
        )
        if reason == STARTING:
            row = forward.start(frames, row, estimates.valid, tape)


class Smoother(Estimator):
    """Feed it a whole recording as any `Estimator`, then take `smoothed()`. `file` is for its own use."""

    def __init__(self, config: Config, file: IO[bytes], topics: Sequence[str] | None = None) -> None:
        self._frames_kept, self._chunks, self._results = _Shelf(file), _Shelf(file), _Shelf(file)
        super().__init__(dataclasses.replace(config, estimator="kalman"), topics)

    def _new_method(self) -> _ShelvingFilter:
        self._first_pass = _ShelvingFilter(self.config, self._frames_kept)
        return self._first_pass

    def smoothed(self) -> Iterator[Estimates]:
        """One estimate for each that the filter gave."""
        self._first_pass.shelve()
        gauge = _Gauge()
        for estimates, windows in self._backward():
            _correct(estimates._table, windows, R_world_enu(self.config.world_frame))
            gauge.carry_back(estimates, windows)
            self._results.append(estimates[estimates.valid])
        last = np.array([0.0, 0.0, 0.0, 1.0])
        for index in reversed(range(len(self._results))):
            estimates = self._results[index]
            last = _keep_sign(estimates.quaternion_xyzw, last)
            yield estimates

    def _blank(self, frames: Frames) -> Estimates:
        count = len(frames.labels)
        return Estimates(
            frames.labels[:, STAMP], np.empty(count, np.bool_), np.zeros((count, self._first_pass.columns))
        )

    def _cut_chunks(self, forward: KalmanFilter) -> None:
        """Shelve the state before each chunk, with where its frames are and its count of windows."""
        forward.court.live.pending.extend(self._first_pass.court.journal)
        for index in range(len(self._frames_kept)):
            frames, end = self._frames_kept[index], 0
            estimates = self._blank(frames)
            while (first := end) < len(estimates):
                state, pending, work = copied(forward.court.live.box), len(forward.court.live.pending), 0
                while end < len(estimates) and work < _CHUNK:
                    row, end, forward.kalman.windows = end, min(end + _PIECE, len(estimates)), 0
                    _follow(forward, frames, row, end, estimates, NO_TAPE)
                    work += _FRAMES_PER_WINDOW * forward.kalman.windows
                self._chunks.append((state, pending, index, slice(first, end), work // _FRAMES_PER_WINDOW))

    def _backward(self) -> Iterator[tuple[Estimates, Floats]]:
        """Runs of the filter's estimates, last first, each with the results (W, RESULTS) of its whole windows."""
        forward, adjoint = KalmanFilter(self.config, is_raw=True), boxed(new_struct(Adjoint))
        moving, tape, held = BIAS if self.config.use_position else VELOCITY, NO_TAPE, list[Estimates]()
        journal = self._first_pass.court.journal
        self._cut_chunks(forward)
        for index in reversed(range(len(self._chunks))):
            state, pending, kept, rows, most = self._chunks[index]
            frames = Frames._make(array[rows] for array in self._frames_kept[kept])
            if len(tape) <= (most + 1) * _TAPE_ROWS:
                tape = np.empty((2 * (most + 1) * _TAPE_ROWS, STATES))  # only what is written takes memory
            estimates, windows, tape[0, 0] = self._blank(frames), np.empty((most, RESULTS)), 0.0
            forward.court.live = forward.court.live.fork(state, journal[len(journal) - pending :])
            _follow(forward, frames, 0, len(estimates), estimates, tape)
            windows = windows[: step_back(adjoint, tape, windows, moving)][::-1]
            estimates = Estimates.concatenate([estimates, *held]) if held else estimates
            first = int(windows[0, ROW]) if len(windows) else len(estimates)
            held = [estimates[:first]]  # their window opened in an earlier chunk
            if estimates.valid[first:].any():
                windows[:, ROW] -= first
                yield estimates[first:], windows


def _correct(table: Floats, windows: Floats, R_world_enu: Floats) -> None:
    """Add to each row (N, columns) the error of its window, as far through it as the row is."""
    rows = np.arange(len(table))
    own = np.searchsorted(windows[:, ROW], rows, "right") - 1
    share = (rows + 1 - (windows[:, ROW] + windows[:, IS_TAKEN])[own]) / np.maximum(windows[own, SAMPLES], 1.0)
    for index, (value, covariance) in enumerate(_COLUMNS[: 4 if table.shape[1] > column.KALMAN_COLUMNS else 2]):
        R = np.eye(3) if value == column.RATE else R_world_enu
        start, end = (windows[:, first + 3 * index :][:, :3] @ R.T for first in (START, END))
        error = start[own] + share[:, None] * ((end - start) * (windows[:, SAMPLES, None] > 0))[own]
        change = R @ windows[:, CHANGE + 9 * index :][:, :9].reshape(-1, 3, 3) @ R.T
        table[:, covariance : covariance + 9] += change.reshape(-1, 9)[own]
        if value == column.QUATERNION:
            _turn_all(table, np.ascontiguousarray(error))
        else:
            table[:, value : value + 3] += error


@kernel
def _turn_all(table: Floats, turns: Floats) -> None:
    for row in range(len(table)):
        turned = exp(load(turns[row], 0)) @ load_quaternion(table[row], column.QUATERNION)
        store_quaternion(table[row], column.QUATERNION, turned)


class _Gauge:
    """Turns the estimates from before the heading was found, so that they join those after it."""

    def __init__(self) -> None:
        self._turn, self._later = np.zeros(3), list[Estimates]()

    def carry_back(self, estimates: Estimates, windows: Floats) -> None:
        """Takes the runs last first."""
        firsts = np.union1d(0, np.flatnonzero(windows[:-1, BREAK]) + 1)
        for first, last in zip(firsts[::-1], np.r_[firsts[1:], len(windows)][::-1] - 1, strict=True):
            end = int(windows[last + 1, ROW]) if last + 1 < len(windows) else len(estimates)
            run, parting = estimates[int(windows[first, ROW]) : end], windows[last, BREAK]
            if parting == CUT:
                self._turn, self._later = np.zeros(3), []
            if parting and windows[last, HAS_HEADING]:
                self._turn = np.zeros(3)
            elif parting and self._later and len(run) and run.valid[-1]:
                own, later = run[-1], self._later[0]
                step = Rotation.from_rotvec(own.angular_velocity * (later.time - own.time))
                joined = (
                    Rotation.from_quat(later.quaternion_xyzw) * (Rotation.from_quat(own.quaternion_xyzw) * step).inv()
                )
                self._turn = joined.as_rotvec()
            if len(run):
                _turn_all(run._table, np.tile(self._turn, (len(run), 1)))
                self._later = [run[0]] if run.valid[0] else []


def _keep_sign(quaternions: Floats, last: Floats) -> Floats:
    """Make the signs of (N, 4) continue from `last` (4,). Return the new last."""
    closeness = np.sum(quaternions * np.vstack([last, quaternions[:-1]]), axis=1)
    quaternions *= np.cumprod(np.where(closeness < 0.0, -1.0, 1.0))[:, None]
    return np.array(quaternions[-1])
