"""Following a tumble that is sampled too slowly for θ to be integrated.

Each step then leaves the rate in doubt by several rad/s, which no linearised update can take. But a fast turn has
strong centripetal terms. So the rate is first fitted to them, with the prediction to choose among the signs.
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ..noise import fade
from ..readout import NULL, THETA, Geometry, Readout, linear_part
from ..state import RATE, Estimate, variance_sum
from ..tuning import Tuning
from ..tuples import (
    Vector,
    accumulate,
    add,
    add_scaled,
    basis,
    cross,
    dot,
    load,
    scale,
    store,
    subtract,
    transform,
)
from ..window import Window

_ITERATIONS = 6
_TAIL = 3.0  # degrees of freedom of the prediction's error


class Tumble:
    doubt: float  # (rad/s)², what θ's integral has lately missed in a window; zero unless it tumbles
    jerk: float  # the same, at any time
    null: Floats = floats(6)  # the null rows with their centripetal terms
    mean_null: Floats = floats(6)
    agreement: float  # −1 to 1, of the fitted rate's changes with θ
    normal: Floats = floats(3, 3)


@kernel
def _descend(
    t: Tumble, r: Readout, rate: Vector, predicted: Vector, doubt: float, noise: float
) -> tuple[Vector, float]:
    """Gauss-Newton from `rate`. Return the rate and its cost."""
    misfit = distance = 0.0
    for iteration in range(_ITERATIONS + 1):
        away = subtract(predicted, rate)
        distance = dot(away, away) / doubt
        stiffness = (_TAIL + 3.0) / (_TAIL + distance) / doubt
        gradient, misfit = scale(away, stiffness), 0.0
        for axis in range(3):
            store(t.normal[axis], 0, scale(basis(axis), stiffness))
        for row in range(6):
            slope = scale(transform(r.forms[NULL + row], rate), 2.0)
            residual = t.null[row] - 0.5 * dot(slope, rate)
            misfit, gradient = misfit + residual**2 / noise, add_scaled(gradient, slope, residual / noise)
            for axis in range(3):
                accumulate(t.normal[axis], 0, slope, slope[axis] / noise)
                t.normal[axis, axis] += (
                    abs(residual * r.forms[NULL + row, axis, axis]) / noise
                )  # damps where it is flat
        if iteration < _ITERATIONS:
            a, b, c = load(t.normal[0], 0), load(t.normal[1], 0), load(t.normal[2], 0)
            step = dot(cross(b, c), gradient), dot(cross(c, a), gradient), dot(cross(a, b), gradient)
            rate = add_scaled(rate, step, 1.0 / dot(a, cross(b, c)))
    return rate, misfit + (_TAIL + 3.0) * math.log1p(distance / _TAIL)


@inline
def is_tumbling(t: Tumble, r: Readout, g: Geometry, w: Window, p: Tuning) -> bool:
    """Whether the turn is fast, and θ jumps about by more than vibration makes it."""
    gain, strength = fade(w.duration, p.short_memory), 0.0
    t.jerk += gain * (w.jerk / w.samples - t.jerk)
    for row in range(6):
        t.null[row] = linear_part(r, NULL + row, w.modes, 1.0 / w.duration)
        t.mean_null[row] += gain * (t.null[row] - t.mean_null[row])
        strength += t.mean_null[row] ** 2
    ease = 0.25 if t.doubt > 0.0 else 1.0
    is_rough = t.jerk > ease * (0.25 * p.tumble_rate) ** 2 and strength > ease * (p.tumble_rate**2 * g.reach) ** 2
    t.doubt = t.jerk + w.jerk if is_rough and p.follows_tumbles and g.null_rows >= 3 and not g.is_blind else 0.0
    return t.doubt > 0.0


@kernel
def refit_rate(t: Tumble, e: Estimate, w: Window, r: Readout, p: Tuning, noise: float) -> None:
    """Move the rate, in the estimate and in the window. `noise` is the variance of a null row's mean."""
    T, doubt = w.duration, variance_sum(e, RATE) / 3.0 + t.doubt
    predicted = scale(load(w.rate, 0), 1.0 / T)
    best, least = predicted, math.inf
    for start in range(7):  # the prediction, and a step each way along each axis
        first = add_scaled(predicted, basis(start // 2), (4.0 * (start % 2) - 2.0) * math.sqrt(doubt))
        rate, cost = _descend(t, r, first, predicted, doubt, noise)
        if cost < least:
            best, least = rate, cost
    pushed = scale(load(r.mean, THETA), T)
    change = add(subtract(best, predicted), pushed)
    agreement = 2.0 * dot(change, pushed) / (dot(change, change) + dot(pushed, pushed) + 1e-9)
    t.agreement += fade(T, p.short_memory) * (agreement - t.agreement)
    if t.agreement < -0.1:  # the opposite rate fits as well, and follows θ
        best, t.agreement = scale(best, -1.0), 0.0
    accumulate(e.x, RATE, subtract(best, predicted), 1.0)
    store(w.rate, 0, scale(best, T))
    for axis in range(3):
        store(w.rate_squared[axis], 0, scale(best, best[axis] * T))
