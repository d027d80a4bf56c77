"""Windows of motion, with the accelerometers resampled onto one grid."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..base.arrays import Bools, Floats, Ints
from ..config import Sensor
from .blocks import BLOCK_SECONDS, block_keys
from .samples import Series, spread
from .stillness import WINDOW_BLOCKS
from .turns import corrected

WINDOW_SECONDS = WINDOW_BLOCKS * BLOCK_SECONDS
_FINEST_STEP = 0.01  # s; a hand puts nothing above 50 Hz
_COARSEST_STEP = 0.06
_LONGEST_GAP = 3.5  # sample periods that are bridged


@dataclass(frozen=True)
class Windows:
    """W windows of N samples from S accelerometers."""

    start: Floats  # (W,) s
    step: float  # s
    readings: Floats  # (W, N, S, 3) each the mean over one step
    valid: Bools  # (W, N) False where a sensor was missing or clipped
    noise: Floats  # (S,) of one reading on the grid

    def __getitem__(self, index: Bools | Ints | slice) -> Windows:
        return replace(self, start=self.start[index], readings=self.readings[index], valid=self.valid[index])

    @property
    def times(self) -> Floats:
        """(W, N) s."""
        return self.start[:, None] + self.step * np.arange(self.valid.shape[1])

    @property
    def seconds(self) -> float:
        """Of valid samples."""
        return float(self.valid.sum() * self.step)

    @property
    def stride(self) -> int:
        """The odd number of samples that a guess at the rate is averaged over."""
        return 3 if self.step < 0.0125 else 1

    def averaged(self, factor: int) -> Windows:
        """The same, with every `factor` samples made one."""
        shape = (len(self.start), self.valid.shape[1] // factor, factor)
        whole = slice(shape[1] * factor)
        return Windows(
            start=self.start + self.step * (factor - 1) / 2,
            step=self.step * factor,
            readings=self.readings[:, whole].reshape(*shape, -1, 3).mean(axis=2),
            valid=np.asarray(self.valid[:, whole].reshape(shape).all(axis=2)),
            noise=self.noise / np.sqrt(factor),
        )

    def corrected(self, sensors: Sequence[Sensor]) -> Windows:
        """The same, from raw readings to body-frame ones."""
        gains = [np.linalg.norm(sensor.body_from_raw, 2) for sensor in sensors]
        return replace(self, readings=corrected(sensors, self.readings), noise=self.noise * gains)


def gather(stream: Iterable[tuple[int, Series]], first_keys: Ints, channels: int) -> list[Series]:
    """Each channel's readings in and just around the windows that start at `first_keys`, in order of time."""
    wanted = np.unique(first_keys[:, None] + np.arange(-1, WINDOW_BLOCKS + 1))
    parts = [[(np.zeros(0), np.zeros((0, 3)), np.zeros(0, bool))] for _ in range(channels)]
    for channel, series in stream:
        if (inside := np.isin(block_keys(series.time), wanted)).any():
            parts[channel].append((series.time[inside], series.xyz[inside], series.clipped[inside]))
    joined = [Series(*map(np.concatenate, zip(*part, strict=True))) for part in parts]
    return [series[np.unique(series.time, return_index=True)[1]] for series in joined]


def resample(accelerometers: Sequence[Series], first_keys: Ints) -> Windows | None:
    """The windows in which every accelerometer has most of its readings, if there are any."""
    if min(len(series.time) for series in accelerometers) < 10:
        return None
    periods = np.array([np.median(np.diff(series.time)) for series in accelerometers])
    step = max(float(np.median(periods)), _FINEST_STEP)
    if step > _COARSEST_STEP:
        return None
    start = first_keys.astype(float) * BLOCK_SECONDS
    grid = start[:, None] + step * np.arange(round(WINDOW_SECONDS / step))
    sampled = [_sample(series, own, grid, step) for series, own in zip(accelerometers, periods, strict=True)]
    valid = np.all([valid for _, valid in sampled], axis=0)
    # Fourth differences hold the noise, and the part of the motion that a slow sensor fails to follow.
    noise = np.array([spread(np.diff(series.xyz, 4, axis=0)) for series in accelerometers])
    noise *= np.sqrt(np.minimum(periods / step, 1) / 70)
    windows = Windows(start, step, np.stack([values for values, _ in sampled], axis=2), valid, noise)
    windows = windows[valid.mean(axis=1) > 0.6]
    return windows if len(windows.start) else None


def sample_at(series: Series, grid: Floats, step: float) -> tuple[Floats, Bools]:
    """Another sensor's means (W, N, 3) over a `step` around the times `grid` (W, N), and which of them are good."""
    if len(series.time) < 10:
        return np.zeros((*grid.shape, 3)), np.zeros(grid.shape, bool)
    return _sample(series, float(np.median(np.diff(series.time))), grid, step)


def _sample(series: Series, period: float, grid: Floats, width: float) -> tuple[Floats, Bools]:
    """Means (W, N, 3) over `width` s around the times `grid` (W, N), and which of them rest on good readings."""
    series = series[np.diff(series.time, prepend=-np.inf) > 0.3 * period]  # closer ones make a spline ring
    # Readings piled up at an axis's extreme are clipped too, at a range that the parameters do not give.
    extremes = np.abs(series.xyz) >= 0.9995 * np.abs(series.xyz).max(axis=0)
    clipped = series.clipped | (extremes & (extremes.sum(axis=0) > 3)).any(axis=1)
    bad_steps = (np.diff(series.time) > _LONGEST_GAP * period) | clipped[1:] | clipped[:-1]
    bad_before = np.concatenate([[0], np.cumsum(bad_steps)])

    values, valid = np.zeros((*grid.shape, 3)), np.zeros(grid.shape, bool)
    for window, times in enumerate(grid):
        first, stop = np.searchsorted(series.time, [times[0] - BLOCK_SECONDS, times[-1] + BLOCK_SECONDS])
        if stop - first < 4:
            continue
        near = series[first:stop]
        centres = times.clip(near.time[0], near.time[-1])
        integral = CubicSpline(near.time - times[0], near.xyz).antiderivative()
        means = (integral(centres - times[0] + width / 2) - integral(centres - times[0] - width / 2)) / width
        before = (np.searchsorted(series.time, times - width / 2) - 1).clip(first, stop - 1)
        after = np.searchsorted(series.time, times + width / 2).clip(first, stop - 1)
        valid[window] = (centres == times) & (bad_before[after] == bad_before[before])
        bridged = np.column_stack([np.interp(times, near.time, axis) for axis in near.xyz.T])
        values[window] = np.where(valid[window, :, None], means, bridged)
    return values, valid
