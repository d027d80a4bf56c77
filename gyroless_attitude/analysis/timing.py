"""The rate, jitter and gaps of a stream of times, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..sensing.limits import SILENCE, SILENT_PERIODS

_BINS_PER_E = 100  # intervals are counted in bins 1% wide
_BINS = 45 * _BINS_PER_E
_SHORT, _LONG = 0.4, 1.6  # periods; between them an interval is jitter, and not a gap


@dataclass(frozen=True)
class Rhythm:
    """How a stream's times advance. All in s."""

    period: float
    jitter: float  # the standard deviation of the intervals that are not gaps, less any lasting change of rate
    gaps: int


class Timing:
    """Gathers times in ns, in their order of arrival."""

    def __init__(self) -> None:
        self.count = self.repeats = self.reversals = 0  # of times, of steps of zero, and of steps back
        self.first_ns = self.last_ns = 0
        self.head = np.zeros(0, np.int64)  # the first few times
        # Of the intervals in each bin: the count, sum and sum of squares, and the squared change from the one before.
        self._moments = np.zeros((4, _BINS))

    def add(self, time_ns: Ints) -> None:
        if not len(time_ns):
            return
        if not self.count:
            self.first_ns = int(time_ns[0])
        joined = np.concatenate([[self.last_ns], time_ns]) if self.count else time_ns
        steps = np.diff(joined) / 1e9
        self.count, self.last_ns = self.count + len(time_ns), int(time_ns[-1])
        self.head = np.concatenate([self.head, time_ns[: 2000 - len(self.head)]])
        self.repeats += int(np.sum(steps == 0))
        self.reversals += int(np.sum(steps < 0))
        steps = steps[steps >= 0]
        bins = (np.log1p(steps * 1e9) * _BINS_PER_E).astype(np.int64).clip(0, _BINS - 1)
        self._moments[:3] += [np.bincount(bins, steps**power, _BINS) for power in range(3)]
        # Under the longer of the two, so that a pause's changes are left out with it.
        self._moments[3] += np.bincount(np.maximum(bins[1:], bins[:-1]), np.diff(steps) ** 2, _BINS)

    @property
    def is_stalled(self) -> bool:
        """Whether the times fail to advance too often to be used."""
        return self.repeats > max(0.3 * self.count, 1)

    def rhythm(self) -> Rhythm | None:
        """None if the times never advance."""
        moments = self._moments[:, self._moments[0] > 0]
        if not moments[1].any():
            return None
        counts, intervals = moments[0], moments[1] / moments[0]
        quartile, median, ninth_decile = intervals[np.searchsorted(np.cumsum(counts) / counts.sum(), [0.25, 0.5, 0.9])]
        is_pause = intervals > max(SILENCE, SILENT_PERIODS * ninth_decile)
        pauses = int(counts[is_pause].sum())
        mean, deviation = _mean_and_deviation(moments[:, ~is_pause])
        if not mean:  # a clock that only steps
            return None
        bursts = counts[intervals > mean].sum()
        if not median or (quartile < 0.25 * mean and bursts >= 5):
            # The first burst's samples were taken before the first time.
            period = mean * (1 + 1 / bursts) * counts.sum() / (counts.sum() + 1)
            return Rhythm(float(period), deviation, pauses)
        is_long, is_short = (intervals > _LONG * median) & ~is_pause, intervals < _SHORT * median
        period, jitter = _mean_and_deviation(moments[:, ~(is_long | is_short | is_pause)])
        # A sample that is only late makes a short interval after the long one, and these cancel.
        early = counts[is_short].sum() + 2 * self.reversals
        lost = int(counts[is_long] @ (np.round(intervals[is_long] / period) - 1) - early)
        if lost <= 0.5 * early + 3 * np.sqrt(early):
            return Rhythm(mean, deviation, pauses)
        return Rhythm(period, jitter, min(int(counts[is_long].sum()), lost) + pauses)


def stamp_skew(timing: Timing, reference: Timing, period: float) -> float | None:
    """By how many s a stream is stamped after the matching samples of `reference`, whose period is `period`."""
    first, last = (timing.first_ns - reference.first_ns) / 1e9, (timing.last_ns - reference.last_ns) / 1e9
    if timing.count == reference.count and abs(first - last) < period / 2:
        return float(np.median(timing.head - reference.head)) / 1e9
    theirs = np.sort(reference.head)
    own = timing.head[(timing.head >= theirs[0]) & (timing.head <= theirs[-1])]
    if not len(own):
        return None
    after = np.searchsorted(theirs, own)
    options = own - np.array([theirs[(after - 1).clip(0)], theirs[after]])
    return float(np.median(np.take_along_axis(options, np.abs(options).argmin(axis=0)[None], 0))) / 1e9


def _mean_and_deviation(moments: Floats) -> tuple[float, float]:
    """Successive intervals differ by at least √2 deviations, unless the deviation comes from a change of rate."""
    count, total, squares, changes = moments.sum(axis=1)
    return float(total / count), float(np.sqrt(np.clip(squares / count - (total / count) ** 2, 0, changes / count / 2)))
