"""The one path from samples to estimates, for the node, the command and the Python API."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints
from ..base.errors import ConfigError, InputError
from ..base.findings import Finding
from ..base.prepared import prepared, specialised
from ..base.structs import boxed
from ..config import Config
from ..data.estimates import RESETS, Estimates, placeholder
from ..data.messages import Messages
from ..geometry.frames import R_world_enu
from ..sensing import limits
from ..sensing.agreement import load_solver
from ..sensing.channels import NEVER, SOURCE, STAMP, Frames, new_frames, new_inputs
from ..sensing.health import Health
from ..sensing.intake import align_messages, align_rows
from ..sensing.scheduling import WAIT_FOR_ALL, WAIT_FOR_NONE
from .arguments import OneRow, Rows, message_arrays

_BLOCK = 2048  # frames; few enough to stay in the cache between alignment and estimation
_BLAME_ON_THE_FIELD = ("magnetic_disturbance", "hard_iron", "weak_heading")  # these take the estimate to be right
AIDS = {"use_mag": "magnetometer", "use_velocity": "velocity", "use_position": "position"}  # and their inputs
_NO_MESSAGES = Messages.from_rows(np.empty(0, np.int64), np.empty((0, 1, 3)))


class Method(Protocol):
    """An estimator proper: it sees aligned frames only."""

    columns: int

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None: ...

    def findings(self) -> list[Finding]: ...

    def values(self) -> dict[str, dict[str, float]]: ...


class Estimator:
    """Estimates attitude and angular velocity with the method that `config.estimator` names.

    `update` and `run` take rows of simultaneous readings. `feed` takes messages as they arrive.
    `topics` replaces the configured topic names in findings, for a caller that has resolved them.
    `resets` is where that count begins, for one that takes over from another estimator.

    Attributes:
        aids_off: the names among `AIDS` that `set_aids` has switched off.
    """

    def __init__(self, config: Config | None = None, topics: Sequence[str] | None = None, resets: int = 0) -> None:
        if not isinstance(config, (Config, type(None))):
            raise InputError(
                f"config is a {type(config).__name__}, but must be a Config, as load_config(path) returns."
            )
        self.config = Config() if config is None else config
        self._topics = tuple(topics or self.config.topics)
        if len(self._topics) != len(self.config.channels):
            raise InputError(f"topics must have one name for each of {self.config.channels}.")
        self._frames = new_frames(_BLOCK, self.config)
        self._resets = resets - 1.0  # of the last estimate
        self.aids_off: frozenset[str] = frozenset()
        self._switched_at: dict[str, int] = {}  # ns, by the input's name
        self.reset()

    def reset(self) -> None:
        """Forget all that was learnt. The next estimate counts as a step in `resets`."""
        self._resets_before = self._resets + 1.0
        inputs, self._queues = new_inputs(self.config)
        self._inputs = boxed(inputs)
        self._health = Health(self.config, self._inputs, self._topics)
        self._method = self._new_method()
        self._last_row = placeholder(self._method.columns)
        self._last_row[RESETS] = self._resets_before
        self._rows, self._is_holding = Rows(self.config), False
        self._align_messages: Callable[..., tuple[int, int]] | None = None
        self._one_row: tuple[OneRow, Callable[[], tuple[int, int]]] | None = None
        self._table, self._valid = np.empty((_BLOCK, self._method.columns)), np.empty(_BLOCK, np.bool_)

    def __getstate__(self) -> dict[str, Any]:
        """A copy prepares its own calls."""
        return vars(self) | {"_one_row": None, "_align_messages": None}

    def _new_method(self) -> Method:
        # Imported here, so that each loads only its own compiled code.
        if self.config.estimator == "kalman":
            from .kalman.filter import KalmanFilter

            return KalmanFilter(self.config)
        from .observer import Observer

        return Observer(self.config)

    def set_gains(self, k1: float | None, k2: float | None, k3: float | None = None) -> None:
        """Change the observer's gains without disturbing its state. Left out, `k3` stays as it is."""
        if self.config.estimator != "observer":
            raise ConfigError("k1, k2 and k3 are the observer's gains, and kalman has none. Set estimator: observer.")
        gains: dict[str, Any] = {"k1": k1, "k2": k2, "k3": self.config.k3 if k3 is None else k3}
        self.config = dataclasses.replace(self.config, **gains)
        cast(Any, self._method).set_gains(self.config.k1, self.config.k2, self.config.k3)

    def set_aids(self, **uses: bool) -> None:
        """Switch `use_mag`, `use_velocity` or `use_position` off, or back on. While off, its samples are dropped."""
        for name, is_used in uses.items():
            if name not in AIDS or not isinstance(is_used, (bool, np.bool_)):
                raise ConfigError(f"{name} is {is_used!r}, but only {', '.join(AIDS)} switch, to true or false.")
            if is_used and not getattr(self.config, name):
                raise ConfigError(f"{name} was false at the start. Start with it true, and switch it off until needed.")
            if name == "use_position" and self.config.use_position and not self.config.estimates_pose:
                raise ConfigError("use_position has no effect, as the observer takes none. Set estimator: kalman.")
        before, inputs = self._channels_off(), self._inputs[0]
        self.aids_off = frozenset(name for name in AIDS if not uses.get(name, name not in self.aids_off))
        for channel in set(before) ^ set(self._channels_off()):
            # As if never heard, so that the pause does not count as loss.
            inputs.newest[channel] = inputs.heard[channel] = NEVER
            self._switched_at[self.config.channels[channel]] = int(inputs.clock)

    def inputs_off(self) -> list[str]:
        """The names of the inputs that are switched off."""
        return [self.config.channels[channel] for channel in self._channels_off()]

    def warm_up(self) -> None:
        """Load all that `feed`, `flush` and `diagnose` use, so that no sample has to wait for it."""
        self.load_kernels()
        load_solver()

    def load_kernels(self) -> None:
        """The part of `warm_up` that the first estimate needs."""
        spare = Estimator(self.config)
        spare.feed(Messages.from_rows(np.arange(2) * 10**6, np.ones((2, len(self.config.channels), 3))))
        spare.flush()
        spare.diagnose()

    def update(
        self,
        time: float,
        accel: ArrayLike,
        mag: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        directions: Mapping[str, ArrayLike] | None = None,
        references: Mapping[str, ArrayLike] | None = None,
        gyro: ArrayLike | None = None,
    ) -> Estimates:
        """Take one row, as `run` does, and return its estimate."""
        row, align = self._one_row or self._prepare_one_row()
        if self.aids_off:
            mag, velocity, position = self._switched(mag, velocity, position)
        row.put(time, (accel, mag, gyro, velocity, position), directions, references)
        if self._is_holding:
            self.flush()
        count, is_valid = align()[1], np.False_
        if count:
            self._process(count, self._table, self._valid)
            if is_valid := self._valid[count - 1]:
                self._last_row[...] = self._table[count - 1]
                self._resets = self._last_row[RESETS]
        return Estimates(row.stamps[0], is_valid, self._last_row.copy())  # type: ignore[arg-type]

    def run(
        self,
        times: ArrayLike,
        accels: ArrayLike,
        mags: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        *,
        positions: ArrayLike | None = None,
        directions: Mapping[str, ArrayLike] | None = None,
        references: Mapping[str, ArrayLike] | None = None,
        gyros: ArrayLike | None = None,
    ) -> Estimates:
        """Take N rows and return N estimates, carrying on from any rows before. NaN marks a missing sample.

        times: (N,) s. accels: (N, S, 3) m/s², raw. mags: (N, 3), or (N, M, 3) for several; any unit.
        velocities, positions: (N, 3) m/s and m, world frame. directions: (N, 3) by name, in the sensor's frame.
        references: (N, 3) by the direction's name, world frame; each holds until the next.
        gyros: (N, 3), or (N, G, 3) for several; rad/s, raw.
        A row that gives no estimate repeats the last one, with `valid` False.
        """
        mags, velocities, positions = self._switched(mags, velocities, positions)
        stamps, accel, aids = self._rows.arrays(
            times, accels, (mags, gyros, velocities, positions), directions, references
        )
        if self._is_holding:
            self.flush()
        align = partial(align_rows, self._inputs, self._queues, stamps, accel, aids)
        rows, valid, table = self._pump(align, SOURCE, len(stamps))
        if len(rows) != len(stamps) or not valid.all() or (len(rows) and rows[0] < 0):
            valid &= rows >= 0
            latest = np.zeros(len(stamps), np.int64)
            latest[rows[valid]] = np.flatnonzero(valid) + 1
            table, valid = np.vstack([self._last_row, table])[np.maximum.accumulate(latest)], latest > 0
        if len(table):
            self._last_row = table[-1].copy()
        return Estimates(stamps, valid, table)

    def feed(self, messages: Messages) -> Estimates:
        """Take messages in their order of arrival, and return the estimates that have become ready."""
        return self._take(messages, WAIT_FOR_ALL)

    def flush(self) -> Estimates:
        """Stop waiting for late topics, and return the estimates that `feed` has held back."""
        return self._take(_NO_MESSAGES, WAIT_FOR_NONE)

    def diagnose(self) -> list[Finding]:
        """What is wrong now, or went wrong since the last call. Meant to be called about once a second."""
        findings = _without_false_blame(self._health.findings() + self._method.findings())
        if not self._switched_at:
            return findings
        off, clock = self.inputs_off(), int(self._inputs[0].clock)
        awaited = [name for name, at in self._switched_at.items() if abs(clock - at) < 1e9 * limits.LONG_SILENCE]
        return [each for each in findings if each.sensor not in off + awaited * (each.code == "silent")]

    def counts(self) -> dict[str, dict[str, int]]:
        """Per input, how many samples were received, skipped, lost, clipped and late."""
        return self._health.counts()

    def values(self) -> dict[str, dict[str, float]]:
        """Per aid, what the estimator has learnt of it, such as its `delay` in s and its `test_ratio`."""
        return self._method.values()

    def sightings(self) -> dict[str, tuple[Floats, Floats, float]]:
        """Per direction, its unit reference (3,) in the world, its last unit reading (3,) in the body frame, and that
        reading's age in s. Either is zero if there is none."""
        inputs, found = self._inputs[0], {}
        for channel, sensor in enumerate(self.config.directions, inputs.first_direction):
            reference = R_world_enu(self.config.world_frame) @ inputs.references[inputs.slot[channel]]
            reading = inputs.previous[channel, :3]
            age = (int(inputs.clock) - int(inputs.previous_stamp[channel])) / 1e9
            found[sensor.name] = (
                reference / (np.linalg.norm(reference) or 1.0),
                reading / (np.linalg.norm(reading) or 1.0),
                age,
            )
        return found

    def _channels_off(self) -> list[int]:
        kinds = [AIDS[name] for name in self.aids_off]
        return [channel for channel, one in enumerate(self.config.inputs) if one.kind in kinds]

    def _switched(self, *readings: ArrayLike | None) -> list[ArrayLike | None]:
        """The readings of each of `AIDS`, or None for one that is off."""
        return [None if name in self.aids_off else reading for name, reading in zip(AIDS, readings, strict=True)]

    def _prepare_one_row(self) -> tuple[OneRow, Callable[[], tuple[int, int]]]:
        """The arrays of `update`, and the call that makes their frame."""
        row = OneRow(self._rows)
        self._one_row = (
            row,
            prepared(align_rows, self._inputs, self._queues, row.stamps, row.accel, row.aids, 0, self._frames),
        )
        return self._one_row

    def _take(self, messages: Messages, patience: int) -> Estimates:
        arrays = message_arrays(messages, len(self._topics))
        if self.aids_off:
            off = self._channels_off()
            self._inputs[0].awaited[off], is_kept = 0, ~np.isin(arrays[1], off)
            arrays = cast(Any, [array[is_kept] if len(array) else array for array in arrays])
        self._is_holding = patience != WAIT_FOR_NONE
        arguments = self._inputs, self._queues, *arrays, patience
        if self._align_messages is None:
            self._align_messages = specialised(align_messages, *arguments, 0, self._frames)
        align = partial(self._align_messages, *arguments)
        estimates = Estimates(*self._pump(align, STAMP, len(arrays[0]) // self._frames.accel.shape[1] + 1))
        return estimates if np.count_nonzero(estimates.valid) == len(estimates) else estimates[estimates.valid]

    def _pump(
        self, align: Callable[[int, Frames], tuple[int, int]], label: int, expected: int
    ) -> tuple[Ints, Bools, Floats]:
        """Align and estimate block by block, until `align` leaves room in one. Return one label of each frame too."""
        labels, valid = np.empty(expected, np.int64), np.empty(expected, np.bool_)
        table, filled, position, count = np.empty((expected, self._method.columns)), 0, 0, _BLOCK
        while count == _BLOCK:
            position, count = align(position, self._frames)
            if filled + count > len(table):
                labels, valid, table = (_grown(array, 2 * filled + count) for array in (labels, valid, table))
            if count:
                self._process(count, table[filled:], valid[filled:])
                labels[filled : filled + count] = self._frames.labels[:count, label]
                filled += count
        if len(given := valid[:filled].nonzero()[0]):
            self._resets = table[given[-1], RESETS]
        return labels[:filled], valid[:filled], table[:filled]

    def _process(self, count: int, table: Floats, valid: Bools) -> None:
        """Turn the first `count` frames into rows of `table`."""
        self._health.watch(self._frames, count)
        self._method.process(self._frames, count, table, valid)
        if self._resets_before:
            table[:count, RESETS][valid[:count]] += self._resets_before


def _without_false_blame(findings: list[Finding]) -> list[Finding]:
    """Leave out what blames a sensor on evidence that another finding explains."""
    if any(finding.code == "poor_layout" for finding in findings):
        findings = [finding for finding in findings if finding.code not in _BLAME_ON_THE_FIELD]
    if rejected := {finding.sensor for finding in findings if finding.code == "accelerometer_rejected"}:
        findings = [finding for finding in findings if finding.code != "disagrees" or finding.sensor in rejected]
    return findings


def _grown(array: np.ndarray, length: int) -> np.ndarray:
    return np.concatenate([array, np.empty((length - len(array), *array.shape[1:]), array.dtype)])
