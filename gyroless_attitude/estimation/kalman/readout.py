"""From the array's modes to the specific force f, the angular acceleration θ, and what neither can explain.

Mode j of S sensors, less its scale errors E and bias b, is a rigid body's reading at the arm rⱼ + δrⱼ:

    mⱼ − Σ cⱼₖₗ Eₖ mₗ − bⱼ = √S f [j = 0] + θ × (rⱼ + δrⱼ) + ω × ω × (rⱼ + δrⱼ)

Least squares turns these twelve numbers into y = (f, θ, n). The null rows n are zero but for errors.
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...config import MAX_ACCELEROMETERS
from ...geometry.matrices import EYE, NOUGHT, Matrix, load_matrix, outer, store_matrix, trace
from ...geometry.vectors import ZERO, Vector, accumulate, cross, dot, load, squared, store
from .state import ARMS, BIAS, INERTIAL, MATRIX, RATE, Estimate, rate_variance
from .tuning import Tuning
from .window import Window, mean_rate

FORCE, THETA, NULL = 0, 3, 6  # rows of y


class Geometry:
    """The array, and its `Projection` for the sensors that are usable now; see modes.py."""

    centre: Vector  # m, body frame
    arms: Floats = floats(4, 3)
    reach: float  # m, the length of all arms together
    shapes: Floats = floats(MAX_ACCELEROMETERS, 4)
    coupling: Floats = floats(4, 4, 4)
    usable: int = -1  # no set of sensors, until the first is known
    fit: Floats = floats(MAX_ACCELEROMETERS, 4)
    solve: Floats = floats(12, 12)
    null_rows: int
    noise_gain: Floats = floats(6, 6)
    witnesses: Floats = floats(12, 6)
    blind: Matrix
    is_blind: bool


class Readout:
    """y = gain · modes − offset − ωᵀ forms ω, for the present estimate of the sensors' errors."""

    solve: Floats = floats(12, 12)  # the geometry's, for the estimated arms
    arms: Floats = floats(4, 3)
    gain: Floats = floats(12, 12)
    offset: Floats = floats(12)
    forms: Floats = floats(12, 3, 3)
    undo: Floats = floats(12, 12)  # removes the scale errors from the modes

    mean: Floats = floats(12)  # of y over the last window
    J: Floats = floats(12, INERTIAL)  # how an error in each state shows in that mean
    fitted: Floats = floats(12)  # the modes at which J was taken


@inline
def form(readout: Readout, row: int) -> Matrix:
    return load_matrix(readout.forms[row], 0, 0)


@inline
def linear_part(readout: Readout, first: int, modes: Floats, share: float) -> Vector:
    """Three rows of gain · `share` · modes − offset."""
    total, gain = ZERO, readout.gain
    for index in range(12):
        total += Vector(gain[first, index], gain[first + 1, index], gain[first + 2, index]) * modes[index]
    return total * share - load(readout.offset, first)


@inline
def centripetal_part(readout: Readout, first: int, rate: Vector) -> Vector:
    """Three rows of ωᵀ forms ω."""
    return Matrix(form(readout, first) @ rate, form(readout, first + 1) @ rate, form(readout, first + 2) @ rate) @ rate


@inline
def centripetal_form(weights: Floats, arms: Floats) -> Matrix:
    """F, with which a row of y that has these weights (12,) holds ωᵀ F ω."""
    F = NOUGHT
    for mode in range(1, 4):  # wᵀ (ω × ω × r) = ωᵀ (w rᵀ − wᵀr I) ω
        w, r = load(weights, 3 * mode), load(arms[mode], 0)
        F += (outer(w, r) + outer(r, w)) / 2 - dot(w, r) * EYE
    return F


@inline
def _arm_error(estimate: Estimate, mode: int) -> Vector:
    return load(estimate.x, ARMS + 3 * (mode - 1))


@kernel
def refresh_readout(readout: Readout, geometry: Geometry, estimate: Estimate) -> None:
    """Fold the estimated errors into the matrices, so that a sample costs one product."""
    solve = readout.solve
    for mode in range(1, 4):
        store(readout.arms[mode], 0, load(geometry.arms[mode], 0) + _arm_error(estimate, mode))
    for row in range(12):
        for index in range(12):
            solve[row, index] = geometry.solve[row, index]
    for step in range(3 + 12):  # θ × δr is taken off with θ itself, so θ's rows go first and again with the rest
        row, leak = THETA + step if step < 3 else step - 3, ZERO
        for mode in range(1, 4):
            leak += cross(_arm_error(estimate, mode), load(geometry.solve[row], 3 * mode))
        for index in range(12):
            theta = Vector(solve[THETA, index], solve[THETA + 1, index], solve[THETA + 2, index])
            solve[row, index] = geometry.solve[row, index] - dot(leak, theta)
    for target in range(4):
        for source in range(4):
            block = EYE if target == source else NOUGHT
            for mode in range(4):
                first = MATRIX + 9 * mode
                E = Matrix(load(estimate.x, first), load(estimate.x, first + 3), load(estimate.x, first + 6))
                block -= geometry.coupling[target, mode, source] * E
            store_matrix(readout.undo, 3 * target, 3 * source, block)
    for row in range(12):
        readout.offset[row] = 0.0
        for index in range(12):
            readout.offset[row] += solve[row, index] * estimate.x[BIAS + index]
            total = 0.0
            for inner in range(12):
                total += solve[row, inner] * readout.undo[inner, index]
            readout.gain[row, index] = total
        store_matrix(readout.forms[row], 0, 0, centripetal_form(solve[row], readout.arms))


@kernel
def read_window(readout: Readout, window: Window) -> None:
    """Fill `mean`."""
    for first in range(0, 12, 3):
        store(readout.mean, first, linear_part(readout, first, window.modes, 1.0 / window.duration))
    for row in range(12):
        readout.mean[row] -= trace(form(readout, row) @ window.rate_squared) / window.duration


@kernel
def linearise(
    readout: Readout, geometry: Geometry, estimate: Estimate, window: Window, tuning: Tuning, noise: float
) -> None:
    """Fill J. `noise` is the variance of one mode's mean over the window.

    J is taken at values with their noise removed. Otherwise a body at rest would seem to explore, and the filter would
    fit the sensors' scale errors to the very noise that it sees in the residual.
    """
    gate, fitted = tuning.gate * tuning.quiets_jacobians, readout.fitted
    for index in range(12):
        fitted[index] = window.modes[index] / window.duration
        for row in range(NULL, 12):
            fitted[index] -= geometry.solve[row, index] * readout.mean[row] * tuning.quiets_jacobians
    theta, rate, rate_squared = load(readout.mean, THETA), mean_rate(window), window.rate_squared / window.duration
    steering = window.unsteered @ theta + window.steered_theta - theta  # a gyroscope's θ is free of the array's noise
    for mode in range(1, 4):
        accumulate(fitted, 3 * mode, cross(steering, load(geometry.arms[mode], 0)))
    theta += steering
    theta *= beyond(squared(theta), gate * noise * trace(load_matrix(geometry.noise_gain, THETA, THETA)))
    rate *= beyond(squared(rate), gate * rate_variance(estimate))
    rate_squared *= beyond(trace(rate_squared), gate * rate_variance(estimate))

    for row in range(12):
        J = readout.J[row]
        store(J, RATE, 2.0 * (form(readout, row) @ rate))
        for index in range(12):
            J[BIAS + index] = readout.solve[row, index]
        for state in range(MATRIX, ARMS):
            J[state] = 0.0
        for mode in range(1, 4):
            w = load(readout.solve[row], 3 * mode)
            store(J, ARMS + 3 * (mode - 1), cross(w, theta) + rate_squared @ w - trace(rate_squared) * w)
    for target in range(4):
        for mode in range(4):
            mixed = ZERO
            for source in range(4):
                mixed += geometry.coupling[target, mode, source] * load(fitted, 3 * source)
            for row in range(12):
                for axis in range(3):
                    accumulate(
                        readout.J[row], MATRIX + 9 * mode + 3 * axis, readout.solve[row, 3 * target + axis] * mixed
                    )


@inline
def beyond(square: float, noise: float) -> float:
    """1 for a square that stands out from the variance of its noise, fading to 0 for one that does not."""
    return square / (square + noise + 1e-30)


@kernel
def learn_offsets(offsets: Floats, geometry: Geometry, window: Window, sensors: int, gain: float) -> None:
    """Track each sensor's steady departure from the modes, which would become a bias if one of over four were lost."""
    for sensor in range(sensors):
        departure = load(window.readings[sensor], 0)
        for mode in range(4):
            departure -= geometry.shapes[sensor, mode] * load(window.modes, 3 * mode)
        accumulate(offsets[sensor], 0, gain * departure / window.duration)
        store(window.readings[sensor], 0, ZERO)
