"""What a gyroscope's last second or two say of it: whether it agrees with the estimate, and if not, why."""

from __future__ import annotations

import math

import numpy as np

from ....base.arrays import Bools
from ....base.findings import Finding
from ....sensing import catalogue
from ..trail import oldest_first
from .gyroscope_checks import LOG_RATE, LOG_READING, LOG_RESIDUAL, LOG_SPREAD, LOG_TIME, Record

_SPAN, _FEWEST = 2.0, 18  # s of the log that are judged, and the entries that this needs
_AGREEMENT = 1.5  # the mean test ratio below which an axis agrees
_CLEAR_MOTION = 4.0  # times the residual's variance: motion that shows an axis's sense and scale
_FOLLOWS = 0.1  # of that motion's variance, which is the most that a right axis leaves unexplained
_ALIKE, _PROPORTIONAL, _UNRELATED = 0.8, 0.97, 0.5  # correlations
_WRONG_GAIN, _SIMILAR = 1.25, 1.6  # ratios of sizes: past which a scale is wrong; within which two turns may be one
_LAG, _BRISK = 4, 0.08  # entries over which a quick change is taken, and the least rad/s of it that count
_STILL = 1e-9  # rad/s; a reading that varies less agrees only by chance
_SWINGS = 3  # changes of sign in the residual, of a resonance


class Comparison:
    """A gyroscope's readings beside the estimated rate, in its own axes, each less its mean. Masks are (3,)."""

    def __init__(self, record: Record, since: float, now: float) -> None:
        log = oldest_first(record.log, record.log_count)
        log = log[log[:, LOG_TIME] > max(since, now - _SPAN)]
        is_usable = np.isfinite(log[:, LOG_RESIDUAL:LOG_SPREAD])
        counts = np.maximum(is_usable.sum(axis=0), 1)
        firsts = LOG_READING, LOG_RATE, LOG_RESIDUAL, LOG_SPREAD
        values = np.where(is_usable, np.array([log[:, first : first + 3] for first in firsts]), 0.0)
        means = values.sum(axis=1) / counts
        changes = (values[:3] - means[:3, None]) * is_usable
        self.offset, self._noise = means[2:]  # rad/s, and (rad/s)²
        self._y, self._rate, self._r = changes
        self._y_size, self._rate_size, self._r_size = np.sqrt(np.sum(changes**2, axis=1) / counts) + 1e-12
        is_seen, is_calm = counts >= _FEWEST, np.array(record.scatter) < 1.0
        fits = is_calm & (self._r_size**2 < _AGREEMENT * self._noise)
        self.agrees, self.differs = is_seen & fits & (self._y_size > _STILL), is_seen & ~fits
        self._is_seen = is_seen
        self._moves = is_seen & (self._rate_size**2 > _CLEAR_MOTION * self._noise)

    def follows_motion(self) -> bool:
        """Whether it agrees in a motion that would have shown a wrong axis or scale."""
        follows = self._r_size**2 < _FOLLOWS * self._rate_size**2
        return bool(self.agrees.all() and self._moves.sum() > 1 and follows[self._moves].all())

    def wrong_setting(self, name: str) -> Finding | None:
        """Wrong axes or units, if the motion shows them."""
        return self.wrong_order(name) or self._wrong_size(name)

    def wrong_order(self, name: str) -> Finding | None:
        """An axis that reads another's turn, or the opposite of its own. Only quick changes are compared."""
        if not self._is_seen.all():
            return None
        y, rate = (each[_LAG:] - each[:-_LAG] for each in (self._y, self._rate))
        y_size, rate_size = (np.sqrt(np.mean(each**2, axis=0)) + 1e-12 for each in (y, rate))
        likeness = rate.T @ y / len(y) / np.outer(rate_size, y_size)  # of each true axis with each of its own
        for true in np.argsort(-rate_size):
            own = np.argmax(np.abs(likeness[true]) * (np.abs(np.log(y_size / rate_size[true])) < math.log(_SIMILAR)))
            is_clear = abs(likeness[true, own]) > _ALIKE and 1 / _SIMILAR < y_size[own] / rate_size[true] < _SIMILAR
            if is_clear and likeness[true, true] < _UNRELATED and y_size[own] > _BRISK:
                turn = "-" * bool(likeness[true, own] < 0) + "xyz"[true]
                return catalogue.GYROSCOPE_AXES(name, detail=f"its {'xyz'[own]} axis reads the turn about {turn}")
        return None

    def _wrong_size(self, name: str) -> Finding | None:
        """A wrong scale or a slight turn, as the axis about which the body turns most shows them."""
        if not (self._moves.any() and self.differs.any()):
            return None
        true = int(np.argmax(self._rate_size * self._moves))
        gains, slopes = (
            self._rate[:, true] @ each / len(each) / self._rate_size[true] ** 2 for each in (self._y, self._r)
        )
        own = int(np.argmax(np.abs(gains)))
        gain, likeness = abs(gains[own]), gains[own] * self._rate_size[true] / self._y_size[own]
        if abs(likeness) > _ALIKE and _is_near(gain, math.degrees(1.0)):
            return catalogue.GYROSCOPE_UNITS(name, gain=gain, detail=", as if in °/s")
        if likeness > _PROPORTIONAL and own == true and not _is_near(gain, 1.0):
            return catalogue.GYROSCOPE_UNITS(name, gain=gain, detail="")
        # A slight turn leaves a residual that follows the motion, at right angles to it.
        follows = np.abs(slopes) * self._rate_size[true] > _ALIKE * self._r_size
        if follows[self.differs].all() and not self.differs[true] and np.linalg.norm(slopes) < 1.0:
            degrees = math.degrees(math.asin(np.linalg.norm(slopes)))
            return catalogue.GYROSCOPE_AXES(name, detail=f"its {'xyz'[true]} axis is about {degrees:.0f}° askew")
        return None

    def ailment(self, name: str, axes: Bools) -> Finding | None:
        """What is wrong with those of `axes` that differ."""
        wrong = axes & self.differs
        if not wrong.any():
            return None
        if (self._y_size[wrong] < _STILL).all():
            return catalogue.GYROSCOPE_FROZEN(name, axes=in_words(wrong))
        is_own = np.abs(np.mean(self._r * self._rate, axis=0)) < _UNRELATED * self._r_size * self._rate_size
        swings = np.count_nonzero(np.diff(np.sign(self._r), axis=0), axis=0) >= _SWINGS
        if (is_own & swings)[wrong].all():
            size = math.sqrt(2) * self._r_size[wrong].max()
            return catalogue.GYROSCOPE_RESONANCE(name, axes=in_words(wrong), size=size)
        return None


def _is_near(gain: float, wanted: float) -> bool:
    return bool(1 / _WRONG_GAIN < gain / wanted < _WRONG_GAIN)


def in_words(axes: Bools) -> str:
    names = [name for name, is_meant in zip("xyz", axes, strict=True) if is_meant]
    return f"{names[0]} axis" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} axes"
