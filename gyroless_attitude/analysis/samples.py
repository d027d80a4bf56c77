"""Put a recording's usable readings on one time axis, sensor by sensor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..data.messages import MALFORMED, USABLE, Messages
from ..sensing.limits import LARGEST_READING, REWIND
from .timing import Timing

_PASS_SECONDS = 1e6  # where each pass of a rewound clock is put, after the one before
_MOST_ROWS = 4096


@dataclass(frozen=True)
class Series:
    """One sensor's readings."""

    time: Floats  # (N,) s
    xyz: Floats  # (N, 3) raw
    clipped: Bools  # (N,)

    def __getitem__(self, index: Bools | Ints | slice) -> Series:
        return Series(self.time[index], self.xyz[index], self.clipped[index])


def is_reading(messages: Messages) -> Bools:
    """(N,) which messages hold a measurement: not flagged, not NaN or absurd, and not all zeros."""
    largest = np.abs(messages.xyz).max(axis=1)
    return np.asarray((messages.flag == USABLE) & (largest > 0) & (largest < LARGEST_READING))


def is_repeat(xyz: Floats) -> Bools:
    """(N,) which of the readings (N, 3) equal the one before, as all do while a sensor is stuck."""
    return np.asarray(~np.diff(xyz, axis=0, prepend=np.nan).any(axis=1))


def spread(values: Floats) -> float:
    """A standard deviation about zero that outliers do not move."""
    return float(np.median(np.abs(values)) / 0.6745) if len(values) else 0.0


class EvenSample:
    """Rows taken evenly from a stream of any length, in bounded memory."""

    def __init__(self, width: int) -> None:
        self.rows, self._stride, self._seen = np.zeros((0, width)), 1, 0

    def add(self, rows: Floats) -> None:
        self.rows = np.concatenate([self.rows, rows[-self._seen % self._stride :: self._stride]])
        self._seen += len(rows)
        while len(self.rows) > _MOST_ROWS:
            self.rows, self._stride = self.rows[::2], 2 * self._stride


class Timeline:
    """Turns batches of messages into a `Series` per channel. `ranges` gives each channel's clipping level."""

    def __init__(self, ranges: Sequence[float], constant_dt: float = 0.0) -> None:
        self._ranges, self._constant_dt = ranges, constant_dt
        self.timings = [Timing() for _ in ranges]  # of the stamps as they were given
        self._origin_ns: int | None = None
        self._ticks = 0
        self._last = np.full(len(ranges), np.nan)
        self._passes = np.zeros(len(ranges))
        self._leads: list[list[float]] = [[] for _ in ranges]

    def place(self, batches: Iterable[Messages]) -> Iterator[tuple[int, Series]]:
        """For each batch, each channel that has readings in it, with them."""
        for messages in filter(len, (batch[batch.flag != MALFORMED] for batch in batches)):
            time, usable = self._seconds(messages), is_reading(messages)
            for channel, timing in enumerate(self.timings):
                timing.add(messages.stamp_ns[messages.channel == channel])
                if len(rows := np.flatnonzero(usable & (messages.channel == channel))):
                    self._note_lead(channel, time, rows)
                    rows = rows[~_is_stray(time[rows])]
                    clipped = np.abs(messages.xyz[rows]).max(axis=1) >= self._ranges[channel]
                    yield channel, Series(self._unwound(channel, time[rows]), messages.xyz[rows], clipped)

    def clock_offsets(self) -> Floats:
        """(channels,) s by which each one's stamps lead most others' on arrival; zero for one with no readings."""
        leads = np.array([np.median(values) if values else np.nan for values in self._leads])
        known = np.sort(leads[np.isfinite(leads)])
        return np.nan_to_num(leads - (known[len(known) // 2] if len(known) else 0.0))

    def _seconds(self, messages: Messages) -> Floats:
        if self._constant_dt:
            ticks = self._ticks + np.cumsum(messages.channel == 0)
            self._ticks = int(ticks[-1])
            return np.asarray(ticks * self._constant_dt, float)
        if self._origin_ns is None:
            self._origin_ns = int(np.sort(messages.stamp_ns)[len(messages) // 2])
        return np.asarray((messages.stamp_ns - self._origin_ns) / 1e9)

    def _note_lead(self, channel: int, time: Floats, rows: Ints) -> None:
        if len(self._leads[channel]) < 1000:
            near = rows[:: max(len(rows) // 20, 1), None] + np.arange(-20, 21)
            around = np.sort(time[near.clip(0, len(time) - 1)], axis=1)[:, 20]
            self._leads[channel].append(float(np.median(time[near[:, 20]] - around)))

    def _unwound(self, channel: int, time: Floats) -> Floats:
        passes = self._passes[channel] + np.cumsum(np.diff(time, prepend=self._last[channel]) < -REWIND)
        self._last[channel], self._passes[channel] = time[-1], passes[-1]
        return np.asarray(time + passes * _PASS_SECONDS)


def _is_stray(time: Floats) -> Bools:
    """Single stamps far out of line between two that are in order, which would pass for a rewound clock."""
    steps = np.diff(time)
    stray = np.zeros(len(time), bool)
    stray[1:-1] = (steps[:-1] * steps[1:] < 0) & (np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > REWIND)
    return stray
