"""The one path from samples to estimates, for the node, the command and the Python API."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError
from ..base.findings import Finding
from ..base.structs import boxed
from ..config import Config
from ..data.estimates import Estimates, placeholder
from ..data.messages import Messages
from ..geometry.frames import R_world_enu
from ..sensing.agreement import load_solver
from ..sensing.channels import MAX_STAMP, SOURCE, STAMP, Frames, new_frames, new_inputs
from ..sensing.health import Health
from ..sensing.intake import align_messages, align_rest, align_rows, to_nanoseconds

_BLOCK = 2048  # frames; few enough to stay in the cache between alignment and estimation


class Method(Protocol):
    """An estimator proper: it sees aligned frames only."""

    columns: int

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None: ...

    def set_gains(self, k1: float, k2: float, k3: float) -> None: ...

    def findings(self) -> list[Finding]: ...

    def values(self) -> dict[str, dict[str, float]]: ...


class Estimator:
    """Estimates attitude and angular velocity with the method that `config.estimator` names.

    `update` and `run` take rows of simultaneous readings. `feed` takes messages as they arrive.
    `topics` replaces the configured topic names in findings, for a caller that has resolved them.
    """

    def __init__(self, config: Config | None = None, topics: Sequence[str] | None = None) -> None:
        if not isinstance(config, (Config, type(None))):
            raise InputError(
                f"config is a {type(config).__name__}, but must be a Config, as load_config(path) returns."
            )
        self.config = Config() if config is None else config
        self._topics = tuple(topics or self.config.topics)
        if len(self._topics) != len(self.config.channels):
            raise InputError(f"topics must have one name for each of {self.config.channels}.")
        self._frames = new_frames(_BLOCK, self.config)
        self.reset()

    def reset(self) -> None:
        """Forget everything, as if new."""
        inputs, self._queues = new_inputs(self.config)
        self._inputs, self._health = boxed(inputs), Health(self.config, inputs, self._topics)
        self._method = self._new_method()
        self._last_row = placeholder(self._method.columns)
        self._next_counted_stamp: int | None = None
        self._rows, self._is_holding = 0, False

    def _new_method(self) -> Method:
        # Imported here, so that each loads only its own compiled code.
        if self.config.estimator == "kalman":
            from .kalman.filter import KalmanFilter

            return KalmanFilter(self.config)
        from .observer import Observer

        return Observer(self.config)

    def set_gains(self, k1: float, k2: float, k3: float | None = None) -> None:
        """Change the observer's gains without disturbing its state. Left out, `k3` stays as it is."""
        self.config = dataclasses.replace(self.config, k1=k1, k2=k2, k3=self.config.k3 if k3 is None else k3)
        self._method.set_gains(self.config.k1, self.config.k2, self.config.k3)

    def warm_up(self) -> None:
        """Compile all that `feed` and `flush` use, so that no sample has to wait for it."""
        spare = Estimator(self.config)
        spare.feed(Messages.from_rows(np.arange(2) * 10**6, np.ones((2, len(self.config.channels), 3))))
        spare.flush()
        spare.diagnose()
        load_solver()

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
    ) -> Estimates:
        """Take one row, as `run` does, and return its estimate."""
        if np.ndim(time):
            raise InputError("time must be one number, in seconds. For several rows, call run.")
        accels, mags, velocities, positions, directions, references = map(
            _as_rows, (accel, mag, velocity, position, directions, references)
        )
        return self.run(
            [time], accels, mags, velocities, positions=positions, directions=directions, references=references
        )[0]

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
    ) -> Estimates:
        """Take N rows and return N estimates, carrying on from any rows before. NaN marks a missing sample.

        times: (N,) s. accels: (N, S, 3) m/s², raw. mags: (N, 3), or (N, M, 3) for several; any unit.
        velocities, positions: (N, 3) m/s and m, world frame. directions: (N, 3) by name, in the sensor's frame.
        references: (N, 3) by the direction's name, world frame; each holds until the next.
        A row that gives no estimate repeats the last one, with `valid` False.
        """
        config, stamps = self.config, self._stamps(times)
        accel = _readings("accel", accels, len(stamps), len(config.accelerometers))
        mag = _readings("mag", mags if config.use_mag else None, len(stamps), len(config.magnetometers))
        others = self._other_readings(len(stamps), velocities, positions, directions, references)
        if self._is_holding:
            self.flush()

        def align(start: int) -> tuple[int, int]:
            if start == len(stamps):
                return start + 1, align_rest(self._inputs, self._queues, self._frames)
            return align_rows(self._inputs, self._queues, stamps, accel, mag, others, start, self._frames)

        rows, valid, table = self._pump(align, len(stamps) + 1, SOURCE, len(stamps))
        rows -= self._rows
        self._rows += len(stamps)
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
        stamps, channels, flags = (_plain(x, np.int64) for x in (messages.stamp_ns, messages.channel, messages.flag))
        xyz = _plain(messages.xyz, np.float64)
        if xyz.shape != (len(stamps), 3) or not stamps.shape == channels.shape == flags.shape:
            raise InputError("Messages needs one stamp, channel, flag and row of x, y, z for each message.")
        variances = np.empty((0, 3)) if messages.variance is None else _plain(messages.variance, np.float64)
        if variances.shape not in ((0, 3), xyz.shape):
            raise InputError("Messages.variance must be None, or have a row of x, y, z for each message.")
        if len(channels) and channels.view(np.uint64).max() >= len(self._topics):
            raise InputError(f"A message's channel must be an index into {self.config.channels}.")

        self._is_holding = True

        def align(start: int) -> tuple[int, int]:
            return align_messages(
                self._inputs, self._queues, stamps, channels, xyz, variances, flags, start, self._frames
            )

        return _valid_only(*self._pump(align, len(stamps), STAMP, len(stamps) // len(self._frames.accel[0]) + 1))

    def flush(self) -> Estimates:
        """Stop waiting for late topics, and return the estimates that `feed` has held back."""
        self._is_holding = False

        def align(_: int) -> tuple[int, int]:
            return 0, align_rest(self._inputs, self._queues, self._frames)

        return _valid_only(*self._pump(align, 0, STAMP, 0))

    def diagnose(self) -> list[Finding]:
        """What is wrong now, or went wrong since the last call. Meant to be called about once a second."""
        return self._health.findings() + self._method.findings()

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
            found[sensor.name] = reference, reading / (np.linalg.norm(reading) or 1.0), age
        return found

    def _other_readings(self, rows: int, velocities: Any, positions: Any, directions: Any, references: Any) -> Floats:
        """(N, K, 3) on the channels after the sensors, or (N, 0, 3) if nothing is given for any."""
        config = self.config
        given = [("velocity", velocities)] * config.use_velocity + [("position", positions)] * config.use_position
        for label, by_name, names in (
            ("directions", directions, [sensor.name for sensor in config.directions]),
            ("references", references, [sensor.name for sensor in config.directions if sensor.reference is None]),
        ):
            by_name = {} if by_name is None else by_name
            if not isinstance(by_name, Mapping) or not set(by_name) <= set(names):
                raise InputError(f"{label} must be a dict whose keys are among {names}, as configured.")
            given += [(f"{label}['{name}']", by_name.get(name)) for name in names]
        if all(values is None for _, values in given):
            return np.empty((rows, 0, 3))
        absent = np.full((rows, 3), np.nan)
        return np.hstack([_readings(name, absent if values is None else values, rows, 1) for name, values in given])

    def _pump(
        self, align: Callable[[int], tuple[int, int]], end: int, label: int, expected: int
    ) -> tuple[Ints, Bools, Floats]:
        """Align and estimate block by block, until `align` has reached `end`. Return one label of each frame too."""
        labels, valid = np.empty(expected, np.int64), np.empty(expected, np.bool_)
        table, filled, position = np.empty((expected, self._method.columns)), 0, 0
        while True:
            position, count = align(position)
            if filled + count > len(table):
                labels, valid, table = (_grown(array, 2 * filled + count) for array in (labels, valid, table))
            if count:
                self._health.watch(self._frames, count)
                self._method.process(self._frames, count, table[filled:], valid[filled:])
                labels[filled : filled + count] = self._frames.labels[:count, label]
                filled += count
            if count == _BLOCK:  # more frames may be ready, so the last step is not done yet
                position = min(position, end - (label == SOURCE))
            elif position >= end:
                return labels[:filled], valid[:filled], table[:filled]

    def _stamps(self, times: ArrayLike) -> Ints:
        seconds = _numbers("time", times)
        if seconds.ndim != 1:
            raise InputError(f"times has shape {seconds.shape}, but must be (N,), in seconds.")
        step = round(self.config.constant_dt * 1e9)
        if step and len(seconds):
            if self._next_counted_stamp is None:
                self._next_counted_stamp = round(seconds[0] * 1e9) if 0 < seconds[0] < MAX_STAMP / 2e9 else 0
            stamps = self._next_counted_stamp + step * np.arange(len(seconds), dtype=np.int64)
            self._next_counted_stamp = int(stamps[-1] + step)
            return stamps
        stamps = np.empty(len(seconds), np.int64)
        if not to_nanoseconds(seconds, stamps):
            raise InputError("A time is NaN or beyond the year 2116. Give times in seconds, or set constant_dt.")
        return stamps


def _plain(array: Any, dtype: type) -> np.ndarray:
    """The one kind of array that the kernels are compiled for."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable and array.flags.aligned else array.copy()


def _as_rows(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_rows(reading) for name, reading in value.items()}
    return None if value is None else [value]


def _numbers(name: str, values: Any) -> Floats:
    try:
        return _plain(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of numbers, with NaN for a missing sample.") from error


def _readings(name: str, values: ArrayLike | None, rows: int, sensors: int) -> Floats:
    if values is None and name != "accel":
        return np.empty((rows, 0, 3))
    array = _numbers(name, values)
    if array.shape != (rows, sensors, 3) and (sensors > 1 or array.shape != (rows, 3)):
        wanted = (3,) if sensors == 1 else (sensors, 3)
        raise InputError(
            f"{name} has {len(array)} samples of shape {array.shape[1:]}, but there are {rows} times and the "
            f"configuration needs shape {wanted}. Give x, y, z for each configured sensor at each time."
        )
    return array.reshape(rows, sensors, 3)


def _grown(array: np.ndarray, length: int) -> np.ndarray:
    return np.concatenate([array, np.empty((length - len(array), *array.shape[1:]), array.dtype)])


def _valid_only(stamps: Ints, valid: Bools, table: Floats) -> Estimates:
    estimates = Estimates(stamps, valid, table)
    return estimates if valid.all() else estimates[valid]
