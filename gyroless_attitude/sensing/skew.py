"""Finding the accelerometers whose clock is off by some milliseconds, from the motion that they all feel.

A sensor whose stamps lead by τ reads f(t − τ). Slow motion shows a large τ, and a vibration that the other sensors
share shows a small one too. Either must explain much of the sensor's misfit, since rotation leaves some as well.
"""

import statistics
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from . import limits
from .array import force_and_theta_matrix
from .channels import CONTINUES, EVENT, STAMP, USABLE, Frames

_STRETCH = 3.0  # s of frames that are taken in at a time
_STRETCHES = 5  # that are judged together
_EVERY = 3  # stretches from one judgement of the motion to the next, while all is well
_MOST_FRAMES = 16384
_INTERVALS = 100  # from which the period is taken
_STEP = 0.025  # s between the smoothed readings
_REACH = 0.15  # s; the largest offset that is followed
_BLOCK = 20  # smoothed readings, past which their errors are independent
_SURE = 8.0  # standard errors, over the share of the misfit that the offsets explain
_LEAST_EXPLAINED = 0.1
_LEAST_UNSTEADY = 0.25  # share of f′² that no matrix mimics; in a steady turn f′ = f × Ω, and an offset cannot be told
_FEWEST_BLOCKS = 8  # with motion in them; with fewer, the standard errors are too small
_ITERATIONS = 6
_BURST = 512  # frames of vibration; few enough for a clock's drift not to blur them
_STANDS_OUT = 5.0  # one sensor's misfit in vibration, over the others' and over what a shift leaves of it
_FINER = 8  # shifts that are tried in each period


class Skew:
    """Keeps a short history of frames. It starts at the first look, so a caller that never looks pays nothing."""

    def __init__(self, positions: Floats) -> None:
        self._positions = positions
        self._labels, self._accel = np.empty((0, EVENT + 1), np.int64), np.empty((0, len(positions), 3))
        self._filled = 0
        self._live = np.ones(len(positions), bool)
        self._history: deque[tuple[Floats, Bools]] = deque(maxlen=_STRETCHES)
        self._offsets, self._by_motion = np.zeros((2, len(positions)))  # the first as vibration shows them
        self._judging: Iterator[Floats | None] | None = None
        self._is_asked_often = False
        self._unjudged = 0  # stretches that have joined a full history since the motion last showed nothing

    def __getstate__(self) -> dict[str, object]:
        """A fit that is under way cannot be copied, and is begun again."""
        return vars(self) | {"_judging": None}

    def watch(self, frames: Frames, count: int) -> None:
        if (start := self._filled) < len(self._labels):
            count = min(count, len(self._labels) - start)
            self._filled += count
            self._labels[start : start + count] = frames.labels[:count]
            self._accel[start : start + count] = frames.accel[:count]

    def offsets(self) -> Floats:
        """(S,) s by which each sensor's stamps lead the others'; zero unless that is surely a fault."""
        if not len(self._labels):
            self._labels, self._accel = (
                np.empty((_MOST_FRAMES, *each.shape[1:]), each.dtype) for each in (self._labels, self._accel)
            )
        labels, accel = self._labels[: self._filled], self._accel[: self._filled]
        period = _period(labels[:, STAMP]) if len(labels) > 2 * _BLOCK else 0.0
        if period > 0 and (len(labels) * period > 0.9 * _STRETCH or len(labels) == _MOST_FRAMES):
            self._filled = 0
            self._take_in(labels, accel, period)
            while self._judging and not self._is_asked_often:
                self._judge()
            self._is_asked_often = False
        else:
            self._is_asked_often = True
            self._judge()
        return self._offsets if self._offsets.any() else self._by_motion

    def _judge(self) -> None:
        """One step of the fit to the motion, so that no single look is slow."""
        if self._judging and (offsets := next(self._judging)) is not None:
            self._judging, self._by_motion[self._live] = None, offsets

    def _take_in(self, labels: Ints, accel: Floats, period: float) -> None:
        usable, bits = labels[:, USABLE], 1 << np.arange(len(self._live))
        live = np.count_nonzero(usable & bits[:, None], axis=1) > 0.5 * len(usable)
        if (live != self._live).any():
            self._history.clear()
            self._judging, self._by_motion = None, np.zeros(len(live))
        self._live, self._offsets = live, np.zeros(len(live))
        if live.sum() < 3 or len(labels) * period < 4 * _REACH:
            return
        is_bad = (~usable & bits[live].sum() != 0) | (labels[:, EVENT] != CONTINUES)
        accel = accel if live.all() else accel[:, live]
        smooth = _smoothed([1.0 * is_bad[:, None], accel.reshape(len(accel), -1)], period)
        margin = np.ones(2 * round(_REACH / _STEP) + 1)
        is_good = np.convolve(smooth[:, 0] < 1e-9, margin, "same") == len(margin)
        self._history.append((smooth[:, 1:].reshape(len(smooth), -1, 3), is_good))
        last = _BURST + 2 * round(_REACH / period)
        if not is_bad[-last:].any():
            self._offsets[live] = _from_vibration(accel[-last:], period)
        # Sound clocks seldom go wrong, so a full history is judged less often. Each stretch still has its turn.
        self._unjudged = (self._unjudged + 1) % _EVERY if len(self._history) == _STRETCHES else 0
        is_due = self._by_motion.any() or not self._unjudged
        if self._positions.any() and not self._offsets.any() and is_due and not self._judging:
            readings, is_good = map(np.concatenate, zip(*self._history, strict=True))
            if is_good.sum() >= _FEWEST_BLOCKS * _BLOCK:
                self._judging = _from_motion(readings, is_good, self._positions[live])


def _period(stamps: Ints) -> float:
    """The median, in s, of some of the intervals."""
    stride = len(stamps) // _INTERVALS | 1
    return statistics.median((stamps[1::stride] - stamps[:-1:stride]).tolist()) / 1e9


def _from_vibration(accel: Floats, period: float) -> Floats:
    """(S,) s, from readings (N, S, 3) that are `period` s apart, if a shift brings the one odd sensor into line."""
    changes, offsets = np.diff(accel, axis=0), np.zeros(accel.shape[1])
    count, by_sensor = len(offsets), changes.swapaxes(0, 1).reshape(len(offsets), -1)
    squares = np.sum((by_sensor - by_sensor.mean(axis=0)) ** 2, axis=1)
    odd = int(squares.argmax())
    # Its squared distance from the others' mean, and their own variance, follow from the squares about the whole mean.
    apart = (count / (count - 1)) ** 2 * squares[odd]
    if apart <= _STANDS_OUT * (squares.sum() - (count - 1) / count * apart) / (count - 2):
        return offsets
    own, shared, reach = changes[:, odd], np.delete(changes, odd, axis=1).mean(axis=1), round(_REACH / period)
    # The squared difference between the middle of `shared` and `own`, for each shift.
    shared[:reach] = shared[-reach:] = 0.0
    spectrum = np.sum(np.fft.rfft(own, axis=0) * np.fft.rfft(shared, axis=0).conj(), axis=1)
    shifts = np.arange(-reach * _FINER, reach * _FINER + 1)
    products = _FINER * np.fft.irfft(spectrum, _FINER * len(own))[shifts]
    energy = np.concatenate([[0], np.cumsum(np.sum(own**2, axis=1))])[:, None]
    energy = _at(energy, len(own) - reach + shifts / _FINER) - _at(energy, reach + shifts / _FINER)
    misfits, seconds = energy[:, 0] + np.sum(shared**2) - 2 * products, shifts * period / _FINER
    best = misfits.argmin()
    # A tone fits again one cycle on, so every offset that is no fault must fit clearly worse.
    is_clear = 1.5 * misfits[best] < misfits[np.abs(seconds) <= limits.STAMP_OFFSET].min()
    offsets[odd] = seconds[best] * (is_clear and _STANDS_OUT * misfits[best] < misfits[reach * _FINER])
    return offsets


def _smoothed(parts: list[Floats], period: float) -> Floats:
    """Parts (N, K) with rows `period` s apart: side by side, without what is above some 5 Hz, every `_STEP`."""
    if (pooled := int(0.2 * _STEP / period)) > 1:  # only to save time
        pools, weights = (len(parts[0]) - 1) // pooled, np.full(pooled, 1 / pooled)
        parts = [np.einsum("p,npk->nk", weights, part[: pools * pooled].reshape(pools, pooled, -1)) for part in parts]
        period *= pooled
    rows, width = np.hstack(parts), max(round(2 * _STEP / period), 1)
    for _ in range(3):
        sums = np.cumsum(rows, axis=0)
        rows = (sums[width:] - sums[:-width]) / width
    return _at(rows, np.arange(0, len(rows) - 1, _STEP / period))


def _at(rows: Floats, index: Floats) -> Floats:
    """Rows (N, K) interpolated at fractional indices (M,)."""
    whole = index.astype(np.int64).clip(0, len(rows) - 2)
    return np.asarray(rows[whole] + (index - whole)[:, None] * (rows[whole + 1] - rows[whole]))


def _from_motion(readings: Floats, is_good: Bools, positions: Floats) -> Iterator[Floats | None]:
    """None after each step, and at last (S,) s, from smoothed readings (N, S, 3) that are compared where `is_good`.

    −τ f′ is fitted to the part of the readings that no f and θ explain, beside each sensor's bias and matrix.
    """
    count, rows = len(positions), np.flatnonzero(is_good)
    unexplained = np.linalg.svd(force_and_theta_matrix(positions, np.ones(count)))[0][:, 6:]  # (3S, D)
    force = readings.mean(axis=1)
    errors = np.column_stack([force[rows], np.ones(len(rows))])  # what a matrix and a bias multiply
    slope = np.gradient(force, _STEP, axis=0)[rows]
    by_sensor = unexplained.reshape(count, 3, -1)

    def misfit(offsets: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The residuals (M, D) and f′ (M, 3), weighted, without what errors of bias and matrix could be."""
        shifted = readings[rows].reshape(len(rows), -1)
        for sensor in np.flatnonzero(offsets):
            shifted[:, 3 * sensor : 3 * sensor + 3] = _at(readings[:, sensor], rows + offsets[sensor] / _STEP)
        both, basis = weights * np.hstack([slope, shifted @ unexplained]), np.linalg.qr(weights * errors)[0]
        both -= basis @ (basis.T @ both)
        return both[:, 3:], both[:, :3]

    offsets, weights = np.zeros(count), np.ones((len(rows), 1))
    for iteration in range(_ITERATIONS):
        # Fast turns leave centripetal terms in the residuals, and count for less.
        squares = np.sum((misfit(offsets, weights)[0] / weights) ** 2, axis=1)
        squares = np.convolve(squares, np.ones(_BLOCK) / _BLOCK, "same")
        weights = 1 / np.sqrt(squares + np.median(squares) + 1e-8)[:, None]
        residuals, slopes = misfit(offsets, weights)
        normal = np.tensordot(slopes.T @ slopes @ by_sensor, by_sensor, ([1, 2], [1, 2]))
        pulls = np.sum((residuals @ unexplained.T).reshape(-1, count, 3) * slopes[:, None], axis=2)
        steps = -pulls @ np.linalg.pinv(normal, 1e-8)  # (M, S), each row's part
        offsets += steps.sum(axis=0)
        typical = np.argsort(offsets)[(count - 1) // 2]
        offsets = (offsets - offsets[typical]).clip(-_REACH, _REACH)
        is_hopeless = not iteration and offsets @ normal @ offsets < _LEAST_EXPLAINED * np.sum(residuals**2)
        is_hopeless |= np.sum(slopes**2) < _LEAST_UNSTEADY * np.sum((weights * slope) ** 2)
        if is_hopeless or np.abs(offsets).max() < limits.STAMP_OFFSET:
            yield np.zeros(count)
        yield None
        if np.ptp(steps.sum(axis=0)) < 0.02 * np.abs(offsets).max():
            break
    after, before = (np.sum(misfit(each, weights)[0] ** 2) for each in (offsets, 0 * offsets))
    blocks = np.arange(0, len(rows), _BLOCK)
    stddev = np.linalg.norm(np.add.reduceat(steps - steps[:, typical, None], blocks), axis=0)
    motion = np.add.reduceat(np.sum(slopes**2, axis=1), blocks)
    moving_blocks = motion.sum() ** 2 / np.sum(motion**2)
    is_sure = np.abs(offsets) * (1 - after / before) > _SURE * max(_FEWEST_BLOCKS / moving_blocks, 1) * stddev
    # One sensor's offset spoils the others' a little.
    yield np.asarray(offsets * (is_sure & (np.abs(offsets) > max(limits.STAMP_OFFSET, 0.5 * np.abs(offsets).max()))))
