"""A spacecraft's angular momentum L hardly changes in the world. With its inertia I scaled so that tr I⁻¹ = 3:

    ω = I⁻¹ Rᵀ L + noise,    I⁻¹ = 1 + D,    with L a slow random walk, and D symmetric and constant

This holds the turn about a lone direction, as in an eclipse. Thrusters and wheels show as a misfit, and the noise and
the walk both grow with that. L has the cruise's states, and D those of an aircraft.
"""

from ....base.compiled import inline, kernel
from ....geometry.matrices import EYE, Matrix, skew, trace, transpose
from ....geometry.quaternions import as_matrix
from ....geometry.vectors import ONES, Vector, load, squared
from ..state import ATTITUDE, INERTIA, MOMENTUM, RATE, Estimate, covariance, variance, world_from_body
from ..tuning import Tuning
from ..update import Rows, clear, set_block, set_column
from ..window import Window, fade, held_peak
from .any_body import Movement

_ANY_INERTIA = 0.5  # the size of each of D's five numbers


@inline
def _inverse_inertia(estimate: Estimate) -> Matrix:
    (xx, yy, xy), xz, yz = load(estimate.x, INERTIA), estimate.x[INERTIA + 3], estimate.x[INERTIA + 4]
    return EYE + Matrix(Vector(xx, xy, xz), Vector(xy, yy, yz), Vector(xz, yz, -xx - yy))


@kernel
def measure_momentum(rows: Rows, movement: Movement, estimate: Estimate, window: Window, tuning: Tuning) -> None:
    clear(rows)
    H, T, Rt = rows.H, window.duration, transpose(as_matrix(world_from_body(estimate)))
    if not variance(estimate, MOMENTUM):
        estimate.cruise = transpose(Rt) @ estimate.rate
        for axis in range(3):
            estimate.P[MOMENTUM + axis, MOMENTUM + axis] = squared(estimate.rate) + tuning.brisk_rate**2
        for state in range(INERTIA, INERTIA + 5):
            estimate.P[state, state] = _ANY_INERTIA**2
    J, L = _inverse_inertia(estimate), estimate.cruise
    x, y, z = Rt @ L
    rows.residual = J @ (Rt @ L) - estimate.rate
    set_block(H, RATE, EYE)
    set_block(H, MOMENTUM, -J @ Rt)
    set_block(H, ATTITUDE, -J @ Rt @ skew(L))
    set_block(H, INERTIA, -Matrix(Vector(x, 0.0, y), Vector(0.0, y, x), Vector(-z, -z, 0.0)))
    set_column(H, INERTIA + 3, -Vector(z, 0.0, x))
    set_column(H, INERTIA + 4, -Vector(0.0, z, y))

    movement.sway += fade(T, tuning.memory) * (rows.residual - movement.sway)
    level = tuning.long_memory * squared(movement.sway)
    movement.speed_level = held_peak(movement.speed_level, level, T, tuning.long_memory)
    movement.cruise_level = tuning.momentum_floor**2 + movement.speed_level
    second_order = trace(covariance(estimate, INERTIA)) * trace(covariance(estimate, MOMENTUM))
    rows.noise = (movement.cruise_level + second_order * tuning.long_memory) / T * ONES
