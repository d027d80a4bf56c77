"""A recording with a gyroscope, reduced to weighted means over short spans.

Each accelerometer reads f + W r, where W = [θ]× + [ω]×². That is linear in W, so it holds as well for means over
a span, in which little is left of noise and vibration. The mean of θ follows from ω by parts, with no differencing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from ..analysis.rates import SKEW, acceleration_gradient
from ..analysis.samples import Series, is_repeat
from ..analysis.windows import Windows, sample_at
from ..base.arrays import Bools, Floats, Ints
from .field import MAX_DELAY

SPAN_SECONDS = 0.4  # the means keep motion up to about 2.5 Hz, where a vehicle is rigid and its rotors add nothing
_OVERLAP = 3  # spans that cover each instant


@dataclass(frozen=True)
class Flight:
    """The accelerometers' `windows` and one gyroscope's readings, all raw. Means are over the n usable spans."""

    windows: Windows
    rate: PPoly  # from times (K,) into a window to the gyroscope's readings (K, W, 3)
    weights: Floats  # (M, N) of a window's samples in each of its spans
    slope_weights: Floats  # (M, N) 1/s, the same for a derivative's mean
    usable: Bools  # (W, M)

    @staticmethod
    def of(windows: Windows, gyroscope: Series, delay: float) -> Flight:
        """Spans are left out where an accelerometer, or a gyroscope that is `delay` s late, is clipped or missing."""
        time = windows.times[0] - windows.start[0]
        starts = np.linspace(0, time[-1] - SPAN_SECONDS, round(_OVERLAP * (time[-1] / SPAN_SECONDS - 1)) + 1)
        phase = np.pi * ((time - starts[:, None]) / SPAN_SECONDS).clip(0, 1)
        weights, slopes = np.sin(phase) ** 4, -(np.sin(phase) ** 3) * np.cos(phase)
        weights /= weights.sum(axis=1, keepdims=True)
        slopes -= weights * slopes.sum(axis=1, keepdims=True)
        slopes /= (slopes @ time)[:, None]
        # Dropping repeats leaves a gap where the gyroscope froze.
        gyroscope = gyroscope[~is_repeat(gyroscope.xyz)]
        margin = math.ceil(MAX_DELAY / windows.step)
        wider = windows.step * np.arange(-margin, len(time) + margin)
        rate, is_good = sample_at(gyroscope, windows.start[:, None] + wider, windows.step)
        is_bad = ~(windows.valid & is_good[:, margin + round(delay / windows.step) :][:, : len(time)])
        return Flight(windows, CubicSpline(wider, rate.swapaxes(0, 1)), weights, slopes, is_bad @ weights.T < 1e-9)

    @property
    def seconds(self) -> float:
        """Of usable motion."""
        return float(self.usable.mean(axis=1).sum() * self.windows.valid.shape[1] * self.windows.step)

    @property
    def window(self) -> Ints:
        """(n,) the window of each span."""
        return np.nonzero(self.usable)[0]

    def liveliest(self, count: int) -> Flight:
        """With only that many windows: those in which the gyroscope's reading changes most."""
        changes = self.slope(self.raw_rate(0.0))
        liveliness = np.bincount(self.window, np.linalg.norm(changes, axis=1), len(self.usable))
        kept = np.sort(np.argsort(liveliness)[-count:])
        rate = PPoly(self.rate.c[:, :, kept], self.rate.x)
        return replace(self, windows=self.windows[kept], rate=rate, usable=self.usable[kept])

    def raw_rate(self, delay: float) -> Floats:
        """(W, N, 3) what a gyroscope that is `delay` s late reads of each sample's instant."""
        return np.asarray(self.rate(self.windows.step * np.arange(self.weights.shape[1]) + delay).swapaxes(0, 1))

    def mean(self, values: Floats) -> Floats:
        """(n, ...) from samples (W, N, ...)."""
        return self._weighted(self.weights, values)

    def slope(self, values: Floats) -> Floats:
        """(n, ...) the means of their derivatives."""
        return self._weighted(self.slope_weights, values)

    def gradient(self, rate: Floats) -> Floats:
        """(n, 3, 3) the means of W, from the body's rate (W, N, 3)."""
        return np.asarray(self.mean(acceleration_gradient(rate)) + np.tensordot(self.slope(rate), SKEW, 1))

    def _weighted(self, weights: Floats, values: Floats) -> Floats:
        means = weights @ values.reshape(*values.shape[:2], -1)
        return np.asarray(means[self.usable].reshape(-1, *values.shape[2:]))
