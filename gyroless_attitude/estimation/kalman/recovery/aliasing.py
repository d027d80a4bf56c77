"""Following a tumble that is sampled too slowly for θ to be integrated.

Each step then leaves the rate in doubt by several rad/s, which no linearised update can take. But a fast turn has
strong centripetal terms. So the rate is first fitted to them, with the prediction to choose among the signs.
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ....geometry.matrices import EYE, Matrix, diagonal, outer
from ....geometry.vectors import Vector, basis, cross, dot, load, squared, store
from ..readout import NULL, THETA, Geometry, Readout, form, linear_part
from ..state import Estimate, rate_variance
from ..tuning import Tuning
from ..window import Window, fade, mean_rate

_ITERATIONS = 6
_TAIL = 3.0  # degrees of freedom of the prediction's error
_ROUGH = 1.0  # rad/s that θ's integral misses in a step, past which it is of little use
_HYSTERESIS = 0.25  # of the thresholds' squares, below which a tumble has ended
_FIRST_STEP = 2.0  # standard deviations from the prediction, at which other fits are sought
_OPPOSED = -0.1  # the agreement below which the rate has the wrong sign


class Tumble:
    doubt: float  # (rad/s)², what θ's integral has lately missed in a window; zero unless it tumbles
    jerk: float  # the same, at any time
    null: Floats = floats(6)  # the null rows with their centripetal terms
    mean_null: Floats = floats(6)
    agreement: float  # −1 to 1, of the fitted rate's changes with θ


@kernel
def _descend(
    tumble: Tumble, readout: Readout, rate: Vector, predicted: Vector, doubt: float, noise: float
) -> tuple[Vector, float]:
    """Gauss-Newton from `rate`. Return the rate and its cost."""
    misfit = distance = 0.0
    for iteration in range(_ITERATIONS + 1):
        distance = squared(predicted - rate) / doubt
        stiffness = (_TAIL + 3) / (_TAIL + distance) / doubt
        gradient, normal, misfit = stiffness * (predicted - rate), stiffness * EYE, 0.0
        for row in range(6):
            F = form(readout, NULL + row)
            slope, residual = 2.0 * (F @ rate), tumble.null[row] - dot(rate, F @ rate)
            damping = abs(residual) * diagonal(Vector(abs(F.x.x), abs(F.y.y), abs(F.z.z)))  # for where it is flat
            misfit += residual**2 / noise
            gradient += slope * residual / noise
            normal += (outer(slope, slope) + damping) / noise
        if iteration < _ITERATIONS:  # Cramer's rule
            a, b, c = normal
            rate += Matrix(cross(b, c), cross(c, a), cross(a, b)) @ gradient / dot(a, cross(b, c))
    return rate, misfit + (_TAIL + 3) * math.log1p(distance / _TAIL)


@inline
def is_tumbling(tumble: Tumble, readout: Readout, geometry: Geometry, window: Window, tuning: Tuning) -> bool:
    """Whether the turn is fast, and θ jumps about by more than vibration makes it."""
    gain, strength = fade(window.duration, tuning.short_memory), 0.0
    tumble.jerk += gain * (window.jerk / window.samples - tumble.jerk)
    for row in range(0, 6, 3):
        store(tumble.null, row, linear_part(readout, NULL + row, window.modes, 1.0 / window.duration))
    for row in range(6):
        tumble.mean_null[row] += gain * (tumble.null[row] - tumble.mean_null[row])
        strength += tumble.mean_null[row] ** 2
    ease = _HYSTERESIS if tumble.doubt > 0.0 else 1.0
    is_rough = tumble.jerk > ease * _ROUGH**2 and strength > ease * (tuning.tumble_rate**2 * geometry.reach) ** 2
    can_fit = tuning.follows_tumbles and geometry.null_rows >= 3 and not geometry.is_blind
    tumble.doubt = tumble.jerk + window.jerk if is_rough and can_fit else 0.0
    return tumble.doubt > 0.0


@kernel
def refit_rate(
    tumble: Tumble, estimate: Estimate, window: Window, readout: Readout, tuning: Tuning, noise: float
) -> None:
    """Move the rate, in the estimate and in the window. `noise` is the variance of a null row's mean."""
    T, doubt, predicted = window.duration, rate_variance(estimate) / 3 + tumble.doubt, mean_rate(window)
    best, least = predicted, math.inf
    for start in range(7):  # a step each way along each axis, and the prediction itself
        first = predicted + (-1.0 if start % 2 == 0 else 1.0) * _FIRST_STEP * math.sqrt(doubt) * basis(start // 2)
        rate, cost = _descend(tumble, readout, first, predicted, doubt, noise)
        if cost < least:
            best, least = rate, cost
    pushed = load(readout.mean, THETA) * T
    change = best - predicted + pushed
    agreement = 2 * dot(change, pushed) / (squared(change) + squared(pushed) + 1e-9)
    tumble.agreement += fade(T, tuning.short_memory) * (agreement - tumble.agreement)
    if tumble.agreement < _OPPOSED:  # the opposite rate fits as well, and follows θ
        best, tumble.agreement = -best, 0.0
    estimate.rate += best - predicted
    window.rate, window.rate_squared = best * T, outer(best, best) * T
