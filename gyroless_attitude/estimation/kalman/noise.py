"""The accelerometers' noise, learnt from the null rows, in which motion does not show.

Its spectral density is taken to be q + r ω². The flat part q makes the rate walk. The rest is vibration that the
sensors do not share: its integral is white noise on the rate, which makes only the attitude walk.
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...geometry.vectors import Vector, load
from .readout import NULL, THETA, Geometry, Readout
from .state import INERTIAL, Estimate
from .tuning import Tuning
from .window import Window, fade

_QUIETEST = 1e-8  # (m/s²)² · s; a tenth of the best MEMS part's noise, so that ideal data stays well posed
_UNKNOWN = 1e-3  # (m/s²)² · s, until there is a second window
_YOUNG_MEMORY = 0.3  # of the filter's age: the slow noise's memory at first, so that the start is soon forgotten
_BAND_SETTLING = 5.0  # times `drift_band`, before the slow noise is believed
_WHITE_WEIGHT = 3.0  # so that slow noise of about half the fast noise's density counts as white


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


@kernel
def learn_noise(noise: Noise, readout: Readout, geometry: Geometry, window: Window, tuning: Tuning) -> None:
    T = window.duration
    if noise.last_duration > 0.0 and geometry.null_rows:
        noise.age += T
        quick = max(T / noise.age, fade(T, tuning.memory))
        lasting = fade(T, min(tuning.long_memory, _YOUNG_MEMORY * noise.age))
        decay = math.exp(-T / tuning.drift_band)
        for row in range(geometry.null_rows):
            change, band = readout.mean[NULL + row] - noise.last[row], noise.band[row]
            noise.fast[row] += quick * (change**2 / (1.0 / T + 1.0 / noise.last_duration) - noise.fast[row])
            band[0] += change
            for stage in range(1, 4):
                band[stage] += (1.0 - decay) * (band[stage - 1] - band[stage])
            # White noise of density q leaves this band-pass with a variance of q decay / 16 τ.
            noise.slow[row] += lasting * (16 * tuning.drift_band / decay * (band[2] - band[3]) ** 2 - noise.slow[row])

    signal = 0.0
    for index in range(12):
        signal += (tuning.nonlinearity * window.modes[index] / T) ** 2
    for row in range(12):
        fast = slow = 0.0
        for null in range(6):
            fast += geometry.witnesses[row, null] * noise.fast[null]
            slow += geometry.witnesses[row, null] * noise.slow[null]
        level = drift = max(fast if noise.age > 0.0 else _UNKNOWN, _QUIETEST)
        if tuning.splits_vibration and noise.age > _BAND_SETTLING * tuning.drift_band:
            drift = min((tuning.drift_share + _WHITE_WEIGHT * (slow / level) ** 2) * slow, level)
        if noise.given > 0.0:
            level = drift = noise.given**2 * window.period
        noise.level[row], noise.drift[row] = level + signal, max(drift, _QUIETEST) + signal


@kernel
def remember_null(noise: Noise, readout: Readout, estimate: Estimate, window: Window) -> None:
    """The next window's change in the null rows should show noise, and not this window's correction."""
    for row in range(6):
        explained = 0.0
        for state in range(INERTIAL):
            explained += readout.J[NULL + row, state] * estimate.error[state]
        noise.last[row] = readout.mean[NULL + row] - explained
    noise.last_duration = window.duration


@inline
def rate_noise(noise: Noise, window: Window) -> Vector:
    """r, in (m/s)² · s, for θ's rows of y."""
    x, y, z = load(noise.level, THETA) - load(noise.drift, THETA)
    return Vector(max(x, 0.0), max(y, 0.0), max(z, 0.0)) * window.duration * window.period / 3
