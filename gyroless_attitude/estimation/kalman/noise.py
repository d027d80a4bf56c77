"""The accelerometers' noise, learnt from the null rows, in which motion does not show.

Its spectral density is taken to be q + r ω². The flat part q makes the rate walk. The rest is vibration that the
sensors do not share: its integral is white noise on the rate, which makes only the attitude walk.
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from .readout import NULL, Geometry, Readout
from .state import INERTIAL, Estimate
from .tuning import Tuning
from .window import Window

_QUIETEST = 1e-8  # (m/s²)² · s; a tenth of the best MEMS part's noise, so that ideal data stays well posed
_UNKNOWN = 1e-3  # (m/s²)² · s, until there is a second window


class Noise:
    """Densities in (m/s²)² · s, as of one sensor's axis."""

    given: float  # m/s², one sample's; zero if it is to be learnt
    level: Floats = floats(12)  # for each row of y, as seen from one window to the next
    drift: Floats = floats(12)  # q

    # For each null row.
    fast: Floats = floats(6)
    slow: Floats = floats(6)
    band: Floats = floats(6, 4)  # the row without the filter's corrections, and through three low-passes
    last: Floats = floats(6)
    last_duration: float
    age: float  # s


@inline
def fade(dt: float, memory: float) -> float:
    """The gain of a first-order low-pass."""
    return dt / (dt + memory)


@kernel
def learn_noise(n: Noise, r: Readout, g: Geometry, w: Window, p: Tuning) -> None:
    T = w.duration
    if n.last_duration > 0.0 and g.null_rows:
        n.age += T
        quick, lasting = max(T / n.age, fade(T, p.memory)), fade(T, min(p.long_memory, 0.3 * n.age))
        step = 1.0 - math.exp(-T / p.drift_band)
        for row in range(g.null_rows):
            change, band = r.mean[NULL + row] - n.last[row], n.band[row]
            n.fast[row] += quick * (change**2 / (1.0 / T + 1.0 / n.last_duration) - n.fast[row])
            band[0] += change
            for stage in range(1, 4):
                band[stage] += step * (band[stage - 1] - band[stage])
            banded = 16.0 * p.drift_band * math.exp(T / p.drift_band) * (band[2] - band[3]) ** 2
            n.slow[row] += lasting * (banded - n.slow[row])

    signal = 0.0
    for index in range(12):
        signal += (p.nonlinearity * w.modes[index] / T) ** 2
    for row in range(12):
        fast = slow = 0.0
        for null in range(6):
            fast += g.witnesses[row, null] * n.fast[null]
            slow += g.witnesses[row, null] * n.slow[null]
        level = max(fast if n.age > 0.0 else _UNKNOWN, _QUIETEST)
        drift = level
        if p.splits_vibration and n.age > 5.0 * p.drift_band:  # noise that is nearly white is taken to be white
            drift = min((p.drift_share + 3.0 * (slow / level) ** 2) * slow, level)
        if n.given > 0.0:
            level = drift = n.given**2 * w.period
        n.level[row], n.drift[row] = level + signal, max(drift, _QUIETEST) + signal


@kernel
def remember_null(n: Noise, r: Readout, e: Estimate, w: Window) -> None:
    """The next window's change in the null rows should show noise, and not this window's correction."""
    for row in range(6):
        explained = 0.0
        for state in range(INERTIAL):
            explained += r.J[NULL + row, state] * e.error[state]
        n.last[row] = r.mean[NULL + row] - explained
    n.last_duration = w.duration


@inline
def rate_noise(n: Noise, w: Window, row: int) -> float:
    """r, in (m/s)² · s, for a row of y."""
    return max(n.level[row] - n.drift[row], 0.0) * w.duration * w.period / 3.0
