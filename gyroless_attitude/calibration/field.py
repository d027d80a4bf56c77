"""The model of one magnetometer, and its least-squares fit.

Three facts hold for the corrected field. Its length is constant, which gives the hard and soft iron. At rest it
keeps one angle to gravity, and in motion it turns against the angular velocity: either gives the alignment, the
first gives the dip, and the second the delay.
"""

from itertools import accumulate

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from ..analysis.corrections import symmetric
from ..analysis.samples import Series, spread
from ..analysis.windows import Windows
from ..base.arrays import Bools, Floats

# The unknowns, in units of the field, radians and seconds.
HARD_IRON, SCALE, SOFT_IRON = slice(0, 3), slice(3, 4), slice(4, 9)
ALIGNMENT, DELAY, DIP = slice(9, 12), slice(12, 13), slice(13, 14)
PRIORS = np.array([0.5] * 4 + [0.1] * 5 + [0.3] * 3 + [0.03, 1.0])
MAX_DELAY = 0.1  # s

Turning = tuple[Windows, Floats]  # and the rate (W, N, 3) in them

_BIN_SECONDS = 0.02
# No room's field is even to better than this, so its errors do not average away over more samples than this.
_UNEVENNESS = 0.003
_INDEPENDENT_SAMPLES = 300


def thinned(series: Series) -> tuple[Floats, Floats]:
    """The times (M,) and readings (M, 3), averaged down to 50 Hz at most."""
    series = series[~series.clipped]
    which = np.unique(np.floor(series.time / _BIN_SECONDS), return_inverse=True)[1]
    means = np.column_stack([np.bincount(which, x) / np.bincount(which) for x in (series.time, *series.xyz.T)])
    return means[:, 0], means[:, 1:]


def gain_of(values: Floats) -> Floats:
    """(3, 3) the matrix of the unknowns, applied after the hard iron is subtracted."""
    xx, yy = values[SOFT_IRON][:2]
    soft_iron = symmetric(1 + np.array([xx, yy, -xx - yy]), values[SOFT_IRON][2:])
    return np.asarray(np.exp(values[SCALE]) * Rotation.from_rotvec(values[ALIGNMENT]).as_matrix() @ soft_iron)


class FieldModel:
    """Readings of about unit length: `still` (P, 3) with gravity's `up` (P, 3), and `moving` (M, 3) at `time`.

    `strengths` (P + M,) is the true field's length, where that is not constant.
    """

    def __init__(
        self,
        still: Floats,
        up: Floats,
        moving: Floats,
        time: Floats,
        turning: Turning | None,
        strengths: Floats | float = 1.0,
    ) -> None:
        self._strengths = strengths
        self._readings, self._up, self._inside = np.concatenate([still, moving]), up, np.zeros(0, np.int64)
        if turning:
            start, length = turning[0].start, np.ptp(turning[0].times[0])
            window = np.searchsorted(start, time) - 1
            into = time - start[window]
            inside = np.flatnonzero((into > MAX_DELAY) & (into < length - MAX_DELAY))  # whatever the delay
            # The integrated rate drifts, so the field is only compared within half a window.
            self._group = np.unique((2 * window + (into > length / 2))[inside], return_inverse=True)[1]
            self._inside, self._time, self._R_start_body = inside + len(still), time[inside], _attitudes(*turning)

    def residuals(self, values: Floats) -> list[Floats]:
        """The errors in length (P + M,), in dip (P,) and in direction while turning (3 per sample)."""
        gain = gain_of(values)
        field = (self._readings - values[HARD_IRON]) @ gain.T
        length = np.linalg.norm(field, axis=1, keepdims=True)
        unit = field / length
        # As distances in the raw readings, where the noise is, so that shrinking the gain earns nothing.
        lengths = (length[:, 0] - self._strengths) / np.linalg.norm(unit @ gain, axis=1)
        dips = -np.arcsin(np.sum(unit[: len(self._up)] * self._up, axis=1).clip(-1, 1)) - values[DIP]
        if not len(self._inside):
            return [lengths, dips, np.zeros(0)]
        fixed = np.einsum("mij,mj->mi", self._R_start_body(self._time - values[DELAY]), unit[self._inside])
        means = np.column_stack([np.bincount(self._group, axis) / np.bincount(self._group) for axis in fixed.T])
        return [lengths, dips, (fixed - means[self._group]).ravel()]

    def with_dip(self, values: Floats) -> Floats:
        """`values`, with the dip that suits them."""
        values = values.copy()
        if len(self._up):
            values[DIP] += np.median(self.residuals(values)[1])
        return values

    def fit(self, start: Floats, free: Bools) -> tuple[Floats, Floats]:
        """The unknowns, of which only the `free` ones move from `start`, and their standard deviations."""
        values, stddev = start.copy(), np.zeros(len(start))
        nudges = (1e-5 * np.diag(PRIORS))[free]
        for _ in range(30):
            parts = self.residuals(values)
            weights = np.concatenate([_weights(part) for part in parts])
            residuals = np.concatenate(parts)
            slopes = np.column_stack([np.concatenate(self.residuals(values + nudge)) - residuals for nudge in nudges])
            slopes *= weights[:, None] / 1e-5
            covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(nudges)))
            step = -covariance @ (slopes.T @ (weights * residuals) + ((values - start) / PRIORS)[free])
            values[free] += step * PRIORS[free] / max(np.abs(step).max(), 1)
            stddev[free] = np.sqrt(np.diag(covariance)) * PRIORS[free]
            if np.all(step**2 < 0.01 * np.diag(covariance)):
                break
        return values, stddev


def _attitudes(windows: Windows, rate: Floats) -> BSpline:
    """From times (M,) to attitudes (M, 3, 3), each relative to the start of its window."""
    steps = (rate[:, 1:] + rate[:, :-1]) * (windows.step / 2)
    turns = [Rotation.from_rotvec(step).as_matrix() for step in steps.swapaxes(0, 1)]
    attitudes = np.stack([*accumulate(turns, np.matmul, initial=np.tile(np.eye(3), (len(rate), 1, 1)))], axis=1)
    return make_interp_spline(windows.times.ravel(), attitudes.reshape(-1, 3, 3), k=1)


def _weights(residuals: Floats) -> Floats:
    scale = np.hypot(spread(residuals), _UNEVENNESS)
    share = min(_INDEPENDENT_SAMPLES / max(len(residuals), 1), 1.0)
    return np.asarray(np.sqrt(share / (scale**2 + (residuals / 3) ** 2)))
