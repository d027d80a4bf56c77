"""Checking what a caller gives to an `Estimator`, and putting it into the arrays that the kernels are compiled for."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..base.prepared import prepared
from ..config import Config
from ..data.messages import Messages
from ..sensing.channels import MAX_STAMP
from ..sensing.intake import to_nanoseconds

_NO_SPREADS = np.empty((0, 6))
_BAD_TIME = "A time is NaN or beyond the year 2116. Give times in seconds, or set constant_dt."


class Rows:
    """Turns the arguments of `run` into stamps (N,), accel (N, S, 3) and aids (N, K, 3).

    Attributes:
        uses: for each aid's argument that is configured, its name, its place among them all, and its slice of the K.
    """

    def __init__(self, config: Config) -> None:
        self.step = round(config.constant_dt * 1e9)
        self._next_counted_stamp: int | None = None
        self.accel_count, self.aid_count = len(config.accelerometers), len(config.inputs) - len(config.accelerometers)
        self.directions = [sensor.name for sensor in config.directions]
        self._references = [sensor.name for sensor in config.directions if sensor.reference is None]
        self._references += ["mag"] * config.follows_field
        self.has_named = bool(self.directions or self._references)
        sizes = {"mag": len(config.magnetometers) * config.use_mag, "gyro": len(config.gyroscopes)}
        sizes |= {"velocity": config.use_velocity, "position": config.use_position}
        sizes |= {f"directions['{name}']": 1 for name in self.directions}
        sizes |= {f"references['{name}']": 1 for name in self._references}
        ends = list(accumulate(sizes.values(), initial=0))
        self.uses = [(name, i, slice(ends[i], ends[i + 1])) for i, name in enumerate(sizes) if sizes[name]]

    def arrays(
        self, times: Any, accels: Any, aids: tuple, directions: Any, references: Any
    ) -> tuple[Ints, Floats, Floats]:
        """`aids` are the arguments for the magnetometers, the gyroscopes, the velocity and the position."""
        seconds = _numbers("time", times)
        if seconds.ndim != 1:
            raise InputError(f"times has shape {seconds.shape}, but must be (N,), in seconds.")
        accel, aids = (
            _readings("accel", accels, len(seconds), self.accel_count),
            aids + self.named(directions, references),
        )
        given = [
            (channels, _readings(name, aids[place], len(seconds), channels.stop - channels.start))
            for name, place, channels in self.uses
            if aids[place] is not None
        ]
        if len(given) == len(self.uses) == 1:  # a long recording is not worth copying
            return self._stamps(seconds), accel, given[0][1]
        table = np.full((len(seconds), self.aid_count, 3), np.nan)
        for channels, readings in given:
            table[:, channels] = readings
        return self._stamps(seconds), accel, table

    def named(self, directions: Any, references: Any) -> tuple:
        """The values of two dicts, in the order of their channels."""
        values: tuple = ()
        for label, by_name, names in (
            ("directions", directions, self.directions),
            ("references", references, self._references),
        ):
            by_name = {} if by_name is None else by_name
            if not isinstance(by_name, Mapping) or not set(by_name) <= set(names):
                raise InputError(f"{label} must be a dict whose keys are among {names}, as configured.")
            values += tuple(map(by_name.get, names))
        return values

    def _stamps(self, seconds: Floats) -> Ints:
        if self.step and len(seconds):
            return self.count(seconds[0], len(seconds)) + self.step * np.arange(len(seconds), dtype=np.int64)
        stamps = np.empty(len(seconds), np.int64)
        if not to_nanoseconds(seconds, stamps):
            raise InputError(_BAD_TIME)
        return stamps

    def count(self, time: float, rows: int) -> int:
        """Under `constant_dt`, the stamp of the first of so many rows. Only the very first time is looked at."""
        first = self._next_counted_stamp
        if first is None:
            first = round(time * 1e9) if 0 < time < MAX_STAMP / 2e9 else 0
        self._next_counted_stamp = first + rows * self.step
        return first


class OneRow:
    """Puts the arguments of `update` into the same arrays each time, which are those of `Rows` with N = 1."""

    def __init__(self, rows: Rows) -> None:
        self.stamps, self._seconds, self._rows = np.zeros(1, np.int64), np.zeros(1), rows
        self.accel, self.aids = np.zeros((1, rows.accel_count, 3)), np.zeros((1, rows.aid_count, 3))
        self._convert_time = prepared(to_nanoseconds, self._seconds, self.stamps)
        targets = [
            ("accel", -1, self.accel[0]),
            *((name, i, self.aids[0, own].squeeze()) for name, i, own in rows.uses),
        ]
        self._targets = [(name, place + 1, target, target.shape) for name, place, target in targets]

    def put(self, time: Any, readings: tuple, directions: Any, references: Any) -> None:
        """`readings` are accel, then the `aids` of `Rows.arrays`. A control loop calls this, so it is kept flat."""
        rows = self._rows
        if not isinstance(time, float):
            if np.ndim(time):
                raise InputError("time must be one number, in seconds. For several rows, call run.")
            time = _numbers("time", [time])[0]
        if rows.has_named or directions is not None or references is not None:
            readings += rows.named(directions, references)
        for name, place, target, shape in self._targets:
            reading = readings[place]
            if type(reading) is np.ndarray and reading.dtype.kind == "f" and reading.shape == shape:
                target[...] = reading
            elif reading is None and name != "accel":
                target.fill(np.nan)
            else:
                target[...] = _readings(name, [reading], 1, target.size // 3)[0]
        if rows.step:
            self.stamps[0] = rows.count(time, 1)
        else:
            self._seconds[0] = time
            if not self._convert_time():
                raise InputError(_BAD_TIME)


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
    if np.count_nonzero(channels.view(np.uint64) >= channel_count):
        raise InputError(f"A message's channel must be an index into the {channel_count} of Config.channels.")
    return stamps, channels, xyz, spreads, flags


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
