"""The rate from the centripetal terms alone, which give it up to its sign, and on a flat array up to two signs.

That serves twice. When the filter may have lost a fast turn, each rate that fits becomes a hypothesis. And a tumble
may be sampled too slowly for θ to be integrated. Each step then leaves the rate in doubt by several rad/s, which no
linearised update can take, so the rate is first fitted to these terms, with the prediction to choose among the signs.
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ....geometry.matrices import EYE, Matrix, diagonal, load_matrix, outer, store_matrix
from ....geometry.vectors import ZERO, Vector, basis, cross, dot, load, norm, squared, store
from ..readout import NULL, THETA, Geometry, Readout, centripetal_form, linear_part
from ..state import BIAS, Estimate, rate_variance
from ..tuning import Tuning
from ..window import Window, fade, mean_rate

SPIN = 2.0  # rad/s; the filter finds anything slower by itself
_STANDS_OUT = 5.0  # times the size of a bias, for a centripetal term to be more than that
_SAME = 0.3  # of the speed: closer rates are one
_RATE_ERROR, _RATE_SHARE = 0.5, 0.05  # rad/s, and of the speed: the standard deviation of a rate that was found
_MOST_FOUND = 4
_ITERATIONS, _POLISHING = 8, 4  # steps of a descent, and the descents more for a rate that is kept
_TAIL = 3.0  # degrees of freedom of the prediction's error
_ROUGH = 1.0  # rad/s that θ's integral misses in a step, past which it is of little use
_HYSTERESIS = 0.25  # of the thresholds' squares, below which a tumble has ended
_FIRST_STEP = 2.0  # standard deviations from the prediction, at which other fits are sought
_OPPOSED = -0.1  # the agreement below which the rate has the wrong sign


class Tumble:
    missed: float  # (rad/s)², what θ's integral has lately missed in a window; zero unless it tumbles
    jerk: float  # the same, at any time
    null: Floats = floats(6)  # the null rows with their centripetal terms
    mean_null: Floats = floats(6)
    agreement: float  # −1 to 1, of the fitted rate's changes with θ

    forms: Floats = floats(6, 3, 3)  # the null rows' centripetal terms, for sensors that are where they should be
    found: Floats = floats(_MOST_FOUND, 7)  # for each rate that fits: it, the force at the origin, and its deviation
    found_count: int
    blow_rate: Vector  # rad/s, that a hypothesis has a blow leave behind
    blow_stddev: float
    blow_for: float  # s within which it comes


@kernel
def _descend(
    forms: Floats, null: Floats, rate: Vector, predicted: Vector, variance: float, noise: float
) -> tuple[Vector, float]:
    """Gauss-Newton from `rate`. Return the rate and its cost."""
    misfit = distance = 0.0
    for iteration in range(_ITERATIONS + 1):
        distance = squared(predicted - rate) / variance
        stiffness = (_TAIL + 3) / (_TAIL + distance) / variance
        gradient, normal, misfit = stiffness * (predicted - rate), stiffness * EYE, 0.0
        for row in range(6):
            F = load_matrix(forms[row], 0, 0)
            slope, residual = 2.0 * (F @ rate), null[row] - dot(rate, F @ rate)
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
    ease = _HYSTERESIS if tumble.missed > 0.0 else 1.0
    is_rough = tumble.jerk > ease * _ROUGH**2 and strength > ease * (tuning.tumble_rate**2 * geometry.reach) ** 2
    can_fit = tuning.follows_tumbles and geometry.null_rows >= 3 and not geometry.is_blind
    tumble.missed = tumble.jerk + window.jerk if is_rough and can_fit else 0.0
    return tumble.missed > 0.0


@kernel
def refit_rate(
    tumble: Tumble, estimate: Estimate, window: Window, readout: Readout, tuning: Tuning, noise: float
) -> None:
    """Move the rate, in the estimate and in the window. `noise` is the variance of a null row's mean."""
    T, variance, predicted = window.duration, rate_variance(estimate) / 3 + tumble.missed, mean_rate(window)
    best, least = predicted, math.inf
    for start in range(7):  # a step each way along each axis, and the prediction itself
        first = predicted + (-1.0 if start % 2 == 0 else 1.0) * _FIRST_STEP * math.sqrt(variance) * basis(start // 2)
        rate, cost = _descend(readout.forms[NULL:], tumble.null, first, predicted, variance, noise)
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


@kernel
def find_rates(
    tumble: Tumble, estimate: Estimate, window: Window, geometry: Geometry, bias_size: float, is_guessed: bool
) -> None:
    """Fill `found` with the rates that fit the window, if that shows a spin and they are not the filter's own.

    A filter that has lost the rate has blamed the sensors' scale and positions, so only its biases are used. One whose
    rate `is_guessed` is spoilt by a fast spin even if it is near by now.
    """
    strength, tumble.found_count = 0.0, 0
    for row in range(6):
        tumble.null[row], weights = 0.0, geometry.solve[NULL + row]
        for index in range(12):
            tumble.null[row] += weights[index] * (window.modes[index] / window.duration - estimate.x[BIAS + index])
        store_matrix(tumble.forms[row], 0, 0, centripetal_form(weights, geometry.arms))
        strength += tumble.null[row] ** 2
    speed, own = math.sqrt(math.sqrt(strength) / geometry.reach), estimate.rate
    slowest = min(SPIN, math.sqrt(_STANDS_OUT * bias_size / geometry.reach))
    noise = bias_size**2 + _RATE_SHARE**2 * strength / 6
    if speed < slowest < norm(own) / 2:
        _add_found(tumble, window, geometry, ZERO, slowest)
    for start in range(12 * (speed > slowest)):  # each way along each axis, and between two of them
        first = (-1.0 if start % 2 else 1.0) * (basis(start // 2 % 3) + (start // 6) * basis((start // 2 + 1) % 3))
        rate, cost = _descend(tumble.forms, tumble.null, speed * first / norm(first), ZERO, 1e12, noise)
        is_new = norm(rate - own) > _SAME * max(speed, 2 * slowest) or (is_guessed and speed > 2 * slowest)
        for other in range(tumble.found_count):
            is_new &= norm(rate - load(tumble.found[other], 0)) > _SAME * speed
        if (
            is_new
            and cost < 6 * _STANDS_OUT
            and cost < strength / noise / _STANDS_OUT
            and tumble.found_count < _MOST_FOUND
        ):
            for _ in range(_POLISHING):
                rate = _descend(tumble.forms, tumble.null, rate, ZERO, 1e12, noise)[0]
            _add_found(
                tumble,
                window,
                geometry,
                rate,
                min(bias_size / (geometry.reach * speed), _RATE_ERROR) + _RATE_SHARE * speed,
            )


@kernel
def _add_found(tumble: Tumble, window: Window, geometry: Geometry, rate: Vector, stddev: float) -> None:
    row, tumble.found_count = tumble.found[tumble.found_count], tumble.found_count + 1
    store(row, 0, rate)
    for axis in range(3):
        weights = geometry.solve[axis]
        row[3 + axis] = -dot(rate, centripetal_form(weights, geometry.arms) @ rate)
        for index in range(12):
            row[3 + axis] += weights[index] * window.sample[index]
    store(row, 3, load(row, 3) - cross(rate, cross(rate, geometry.centre)))
    row[6] = stddev
