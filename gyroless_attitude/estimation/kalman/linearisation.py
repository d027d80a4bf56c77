"""How errors at a window's start show in the modes, and how they have grown by its end."""

import math

import numpy as np

from ...arrays import Floats
from ...compiled import allocating_kernel, inline, kernel
from ...geometry.quaternions import Quaternion, rotate
from ...geometry.vectors import ZERO, Vector, add, add_scaled, basis, cross, load, scale, store
from .propagation import arm
from .state import ATTITUDE, BIAS, MAGNETIC, MATRIX, POSITION, RATE, VELOCITY, State


@inline
def mean_attitude(total: Floats) -> Quaternion:
    """The mean of quaternions that are close together, from their sum (4,)."""
    length = math.sqrt(total[0] ** 2 + total[1] ** 2 + total[2] ** 2 + total[3] ** 2) + 1e-100
    return total[0] / length, total[1] / length, total[2] / length, total[3] / length


@kernel
def set_column(matrix: Floats, row: int, column: int, v: Vector) -> None:
    matrix[row, column], matrix[row + 1, column], matrix[row + 2, column] = v


@inline
def get_column(matrix: Floats, row: int, column: int) -> Vector:
    return matrix[row, column], matrix[row + 1, column], matrix[row + 2, column]


@kernel
def refresh_undo(k: State) -> None:
    """Rebuild the matrix that removes the estimated scale and misalignment from the modes."""
    for target in range(4):
        for source in range(4):
            for row in range(3):
                entry = scale(basis(row), 1.0 * (target == source))
                for mode in range(4):
                    entry = add_scaled(entry, load(k.x, MATRIX + 9 * mode + 3 * row), -k.coupling[target, mode, source])
                store(k.undo[3 * target + row], 3 * source, entry)


@kernel
def _mode_jacobian(k: State) -> None:
    """The window's mean of how the modelled modes change with each state."""
    per_second = 1.0 / k.elapsed
    rate, theta = scale(load(k.sum_rate, 0), per_second), scale(load(k.sum_theta, 0), per_second)
    speed_squared = (k.sum_rate_squared[0, 0] + k.sum_rate_squared[1, 1] + k.sum_rate_squared[2, 2]) * per_second
    for target in range(4):
        for mode in range(4):
            mixed = ZERO
            for source in range(4):
                mixed = add_scaled(mixed, load(k.sum_modes, 3 * source), k.coupling[target, mode, source] * per_second)
            for axis in range(3):
                store(k.jacobian[3 * target + axis], MATRIX + 9 * mode + 3 * axis, mixed)
        for axis in range(3):
            along = basis(axis)
            k.jacobian[3 * target + axis, BIAS + 3 * target + axis] = 1.0
            if target > 0:
                lever = arm(k, target)
                spun = add(cross(along, cross(rate, lever)), cross(rate, cross(along, lever)))
                set_column(k.jacobian, 3 * target, RATE + axis, spun)
                W = add_scaled(cross(theta, along), load(k.sum_rate_squared[axis], 0), per_second)
                set_column(
                    k.jacobian, 3 * target, POSITION + 3 * (target - 1) + axis, add_scaled(W, along, -speed_squared)
                )


@allocating_kernel
def linearise(k: State) -> None:
    """Fill `solved`, whose rows are how f, θ and the null rows are misread, and `transition`."""
    _mode_jacobian(k)
    np.dot(k.solve, k.jacobian, k.solved)
    _transition(k)


@kernel
def _transition(k: State) -> None:
    T, attitude, impulse = k.elapsed, mean_attitude(k.sum_quaternion), load(k.sum_world_force, 0)
    for column in range(MAGNETIC):
        # The rate's error drifts at −solved[3:6] · error, and feeds back on itself through the centripetal terms.
        drift = scale(get_column(k.solved, 3, column), -T)
        feedback = ZERO
        for axis in range(3):
            feedback = add_scaled(feedback, get_column(k.solved, 3, RATE + axis), -T * drift[axis])
        own = basis(column - RATE)
        mean_rate = add_scaled(add_scaled(own, drift, 0.5), feedback, 1.0 / 6.0)
        turn = scale(rotate(attitude, mean_rate), T)
        tilt = add_scaled(basis(column - ATTITUDE), turn, 0.5)
        pushed = add_scaled(cross(tilt, impulse), rotate(attitude, get_column(k.solved, 0, column)), -T)
        set_column(k.transition, ATTITUDE, column, add(basis(column - ATTITUDE), turn))
        set_column(k.transition, RATE, column, add_scaled(add(own, drift), feedback, 0.5))
        set_column(k.transition, VELOCITY, column, add(basis(column - VELOCITY), pushed))
