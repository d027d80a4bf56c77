"""What one sensor's readings show by themselves, in bounded memory."""

import numpy as np

from ..analysis.samples import EvenSample, is_reading, is_repeat, spread
from ..base.arrays import Floats
from ..data.messages import USABLE, Messages
from ..geometry.frames import GRAVITY

_CLIP_MARGIN = 0.998  # a range just inside the level at which readings stop, as the two signs differ by a count
_LEAST_CEILING = 1.8  # times gravity; no accelerometer's range is below 2 g
_SPAN = 5  # consecutive readings in a fourth difference


class Values:
    """Gathers one sensor's messages, in their order of arrival. Everything is in the driver's unit."""

    def __init__(self, limit: float = np.inf) -> None:
        self.limit = limit  # the given range
        self.usable = 0
        self.zeros = 0
        self.repeats = 0  # readings equal to the one before
        self.first_length = np.nan  # of the first few readings
        self._tail = np.zeros((0, 3))
        self._kept = EvenSample(6)  # a reading, and the fourth difference that ends on it
        # For +x, +y, +z, -x, -y and -z: the second highest value and the highest, and how often each was read.
        self._peaks, self._hits = np.tile([-1.0, 0.0], (6, 1)), np.zeros((6, 2))

    def add(self, messages: Messages) -> None:
        self.zeros += int(np.sum((messages.flag == USABLE) & ~messages.xyz.any(axis=1)))
        new = messages.xyz[is_reading(messages)]
        if not len(new):
            return
        if not self.usable:
            self.first_length = float(np.median(np.linalg.norm(new[:_SPAN], axis=1)))
        joined = np.concatenate([self._tail, new])
        repeated = is_repeat(joined)[-len(new) :]
        self.repeats += int(repeated.sum())
        self._note_peaks(new[~repeated])
        differences = np.concatenate([np.full((_SPAN - 1, 3), np.nan), np.diff(joined, _SPAN - 1, axis=0)])
        self._kept.add(np.hstack([new, differences[-len(new) :]]))
        self._tail, self.usable = joined[1 - _SPAN :], self.usable + len(new)

    @property
    def sample(self) -> Floats:
        """(M, 3) readings from all through the recording."""
        return self._kept.rows[:, :3]

    @property
    def length(self) -> float:
        """The usual length of a reading; NaN if there is none."""
        return float(np.median(np.linalg.norm(self.sample, axis=1))) if self.usable else np.nan

    @property
    def roughness(self) -> float:
        """The standard deviation per axis of what the sampling does not follow: noise, and fast vibration."""
        differences = self._kept.rows[np.isfinite(self._kept.rows[:, 3]), 3:]
        return spread(differences) / np.sqrt(70) if len(differences) >= 20 else np.nan

    @property
    def is_constant(self) -> bool:
        """Whether it has no readings, or many that are all the same."""
        return not self.usable or self.repeats == self.usable - 1 >= _SPAN

    @property
    def is_noisy(self) -> bool:
        """False for an ideal simulated sensor, whose readings repeat though nothing is wrong."""
        return self.roughness > 1e-5 * self.length

    def ceiling(self, least: float | None = None) -> tuple[float | None, int]:
        """A range just inside the level at which readings pile up, if between `least` and `limit`, and how many do.

        `least` is an accelerometer's, unless it is given.
        """
        least = least or _LEAST_CEILING * min(self.length, GRAVITY)
        peaks, (next_hits, hits) = self._peaks[:, 1], self._hits.T
        # A smooth peak also repeats its top value where steps are coarse, but at most 2.4 times as often as the next.
        is_ceiling = (hits > 3 * np.maximum(next_hits, 1)) & (peaks > least)
        if not (is_ceiling.any() and self.is_noisy and peaks[is_ceiling].min() < self.limit):
            return None, 0
        return float(f"{_CLIP_MARGIN * peaks[is_ceiling].min():.4g}"), int(hits[is_ceiling].sum())

    def _note_peaks(self, readings: Floats) -> None:
        for peaks, hits, values in zip(self._peaks, self._hits, [*readings.T, *-readings.T], strict=True):
            high = values[values >= peaks[0]]
            levels, which = np.unique(np.concatenate([peaks, high]), return_inverse=True)
            peaks[:], hits[:] = levels[-2:], np.bincount(which, np.concatenate([hits, np.ones(len(high))]))[-2:]
