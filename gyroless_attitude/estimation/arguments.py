"""Checking what a caller gives to an `Estimator`, and putting it into the arrays that the kernels are compiled for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..config import Config
from ..data.messages import Messages
from ..sensing.channels import MAX_STAMP
from ..sensing.intake import nanoseconds, to_nanoseconds

_NO_SPREADS = np.empty((0, 6))
_BAD_TIME = "A time is NaN or beyond the year 2116. Give times in seconds, or set constant_dt."


class Rows:
    """Turns the arguments of `run` and `update` into stamps (N,), accel (N, S, 3) and aids (N, K, 3).

    Attributes:
        one: the arrays that `put` fills with a single row.
    """

    def __init__(self, config: Config) -> None:
        self._step = round(config.constant_dt * 1e9)
        self._next_counted_stamp: int | None = None
        self._accel_count, self._aid_count = len(config.accelerometers), len(config.inputs) - len(config.accelerometers)
        self._directions = [sensor.name for sensor in config.directions]
        self._references = [sensor.name for sensor in config.directions if sensor.reference is None]
        # Each argument that is in use: its name, its place among the arguments, and its channels among the aids.
        sizes = {"mag": len(config.magnetometers) * config.use_mag, "gyro": len(config.gyroscopes)}
        sizes |= {"velocity": config.use_velocity, "position": config.use_position}
        sizes |= {f"directions['{name}']": 1 for name in self._directions}
        sizes |= {f"references['{name}']": 1 for name in self._references}
        ends = np.cumsum(list(sizes.values())).tolist()
        self._uses = [
            (name, place, slice(ends[place] - size, ends[place]))
            for place, (name, size) in enumerate(sizes.items())
            if size
        ]
        self.one = np.zeros(1, np.int64), np.zeros((1, self._accel_count, 3)), np.zeros((1, self._aid_count, 3))
        self._make_views()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's views must look into its own arrays."""
        vars(self).update(state)
        self._make_views()

    def _make_views(self) -> None:
        self._stamp, self._accel = self.one[0], self.one[1][0]
        self._targets = [(name, place, self.one[2][0, channels].squeeze()) for name, place, channels in self._uses]

    def many(
        self, times: Any, accels: Any, aids: tuple, directions: Any, references: Any
    ) -> tuple[Ints, Floats, Floats]:
        """`aids` are the arguments for the magnetometers, the gyroscopes, the velocity and the position."""
        seconds = _numbers("time", times)
        if seconds.ndim != 1:
            raise InputError(f"times has shape {seconds.shape}, but must be (N,), in seconds.")
        accel, aids = (
            _readings("accel", accels, len(seconds), self._accel_count),
            aids + self._named(directions, references),
        )
        given = [
            (channels, _readings(name, aids[place], len(seconds), channels.stop - channels.start))
            for name, place, channels in self._uses
            if aids[place] is not None
        ]
        if len(given) == len(self._uses) == 1:  # a long recording is not worth copying
            return self._stamps(seconds), accel, given[0][1]
        table = np.full((len(seconds), self._aid_count, 3), np.nan)
        for channels, readings in given:
            table[:, channels] = readings
        return self._stamps(seconds), accel, table

    def put(self, time: Any, accel: Any, aids: tuple, directions: Any, references: Any) -> None:
        """As `many`, for one row. A control loop calls this, so arrays of the right shape take the shortest way."""
        if not isinstance(time, float):
            if np.ndim(time):
                raise InputError("time must be one number, in seconds. For several rows, call run.")
            time = float(_numbers("time", [time])[0])
        if self._directions or directions is not None or references is not None:
            aids += self._named(directions, references)
        _put("accel", accel, self._accel)
        for name, place, target in self._targets:
            if aids[place] is None:
                target.fill(np.nan)
            else:
                _put(name, aids[place], target)
        self._stamp[0] = self._count(time, 1) if self._step else _nanoseconds(time)

    def _named(self, directions: Any, references: Any) -> tuple:
        """The values of two dicts, in the order of their channels."""
        values: tuple = ()
        for label, by_name, names in (
            ("directions", directions, self._directions),
            ("references", references, self._references),
        ):
            by_name = {} if by_name is None else by_name
            if not isinstance(by_name, Mapping) or not set(by_name) <= set(names):
                raise InputError(f"{label} must be a dict whose keys are among {names}, as configured.")
            values += tuple(map(by_name.get, names))
        return values

    def _stamps(self, seconds: Floats) -> Ints:
        if self._step and len(seconds):
            return self._count(seconds[0], len(seconds)) + self._step * np.arange(len(seconds), dtype=np.int64)
        stamps = np.empty(len(seconds), np.int64)
        if not to_nanoseconds(seconds, stamps):
            raise InputError(_BAD_TIME)
        return stamps

    def _count(self, time: float, rows: int) -> int:
        """Under `constant_dt`, the stamp of the first of so many rows. Only the very first time is looked at."""
        first = self._next_counted_stamp
        if first is None:
            first = round(time * 1e9) if 0 < time < MAX_STAMP / 2e9 else 0
        self._next_counted_stamp = first + rows * self._step
        return first


def message_arrays(messages: Messages, channel_count: int) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    """Stamps (N,), channels (N,), readings (N, 3), spreads (N or 0, 6) and flags (N,), for `align_messages`."""
    stamps, channels = _plain(messages.stamp_ns, np.int64), _plain(messages.channel, np.int64)
    xyz, flags, spreads = _plain(messages.xyz, np.float64), _plain(messages.flag, np.int64), _NO_SPREADS
    if xyz.shape != (len(stamps), 3) or not stamps.shape == channels.shape == flags.shape == (len(stamps),):
        raise InputError("Messages needs one stamp, channel, flag and row of x, y, z for each message.")
    if messages.variance is not None and len(messages.variance):
        parts = messages.variance, np.zeros(xyz.shape) if messages.covariance is None else messages.covariance
        if any(np.shape(part) != xyz.shape for part in parts):
            raise InputError("Messages.variance and covariance must be None, or have a row of three for each message.")
        spreads = _plain(np.concatenate(parts, axis=1), np.float64)
    if len(channels) and channels.view(np.uint64).max() >= channel_count:
        raise InputError(f"A message's channel must be an index into the {channel_count} of Config.channels.")
    return stamps, channels, xyz, spreads, flags


def _nanoseconds(time: float) -> int:
    if not abs(time) < MAX_STAMP / 1e9:
        raise InputError(_BAD_TIME)
    return nanoseconds(time)


def _put(name: str, reading: Any, target: Floats) -> None:
    if type(reading) is np.ndarray and reading.shape == target.shape and reading.dtype.kind == "f":
        target[...] = reading
    else:
        target[...] = _readings(name, [reading], 1, target.size // 3).reshape(target.shape)


def _plain(array: Any, dtype: type) -> np.ndarray:
    """The one kind of array that the kernels are compiled for."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.behaved else array.copy()


def _numbers(name: str, values: Any) -> Floats:
    try:
        return _plain(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of numbers, with NaN for a missing sample.") from error


def _readings(name: str, values: Any, rows: int, sensors: int) -> Floats:
    array = _numbers(name, values)
    if array.shape != (rows, sensors, 3) and (sensors > 1 or array.shape != (rows, 3)):
        wanted = (3,) if sensors == 1 else (sensors, 3)
        raise InputError(
            f"{name} has {len(array)} samples of shape {array.shape[1:]}, but there are {rows} times and the "
            f"configuration needs shape {wanted}. Give x, y, z for each configured sensor at each time."
        )
    return array.reshape(rows, sensors, 3)
