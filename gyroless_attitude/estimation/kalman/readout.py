"""From the array's modes to the specific force f, the angular acceleration θ, and what neither can explain.

Mode j of S sensors, less its scale errors E and bias b, is a rigid body's reading at the arm rⱼ + δrⱼ:

    mⱼ − Σ cⱼₖₗ Eₖ mₗ − bⱼ = √S f [j = 0] + θ × (rⱼ + δrⱼ) + ω × ω × (rⱼ + δrⱼ)

Least squares turns these twelve numbers into y = (f, θ, n). The null rows n are zero but for errors.
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...config import MAX_ACCELEROMETERS
from .state import ARMS, BIAS, INERTIAL, MATRIX, RATE, Estimate, variance_sum
from .tuning import Tuning
from .tuples import (
    ZERO,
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
)
from .window import Window

FORCE, THETA, NULL = 0, 3, 6  # rows of y


class Geometry:
    """The array, and its `Projection` for the sensors that are usable now; see modes.py."""

    centre: Floats = floats(3)  # m, body frame
    arms: Floats = floats(4, 3)
    reach: float  # m, the length of all arms together
    shapes: Floats = floats(MAX_ACCELEROMETERS, 4)
    coupling: Floats = floats(4, 4, 4)
    usable: int
    fit: Floats = floats(MAX_ACCELEROMETERS, 4)
    solve: Floats = floats(12, 12)
    null_rows: int
    noise_gain: Floats = floats(6, 6)
    witnesses: Floats = floats(12, 6)
    blind: Floats = floats(3, 3)
    is_blind: bool


class Readout:
    """y = gain · modes − offset − ωᵀ forms ω, for the present estimate of the sensors' errors."""

    solve: Floats = floats(12, 12)  # the geometry's, for the estimated arms
    gain: Floats = floats(12, 12)
    offset: Floats = floats(12)
    forms: Floats = floats(12, 3, 3)
    undo: Floats = floats(12, 12)  # removes the scale errors from the modes

    mean: Floats = floats(12)  # of y over the last window
    J: Floats = floats(12, INERTIAL)  # how an error in each state shows in that mean
    fitted: Floats = floats(12)  # the modes at which J was taken


@inline
def arm(g: Geometry, e: Estimate, mode: int) -> Vector:
    return add(load(g.arms[mode], 0), load(e.x, ARMS + 3 * (mode - 1)))


@inline
def linear_part(r: Readout, row: int, modes: Floats, share: float) -> float:
    total = 0.0
    for index in range(12):
        total += r.gain[row, index] * modes[index]
    return total * share - r.offset[row]


@kernel
def refresh_readout(r: Readout, g: Geometry, e: Estimate) -> None:
    """Fold the estimated errors into the matrices, so that a sample costs one product."""
    for row in range(12):
        for index in range(12):
            r.solve[row, index] = g.solve[row, index]
    for step in range(15):  # θ × δr is taken off with θ itself, so θ's rows go first and again with the rest
        row, leak = THETA + step if step < 3 else step - 3, ZERO
        for mode in range(1, 4):
            leak = add(leak, cross(load(e.x, ARMS + 3 * (mode - 1)), load(g.solve[row], 3 * mode)))
        for index in range(12):
            theta = r.solve[THETA, index], r.solve[THETA + 1, index], r.solve[THETA + 2, index]
            r.solve[row, index] = g.solve[row, index] - dot(leak, theta)
    for target in range(4):
        for source in range(4):
            for axis in range(3):
                entry = scale(basis(axis), 1.0 * (target == source))
                for mode in range(4):
                    entry = add_scaled(
                        entry, load(e.x, MATRIX + 9 * mode + 3 * axis), -g.coupling[target, mode, source]
                    )
                store(r.undo[3 * target + axis], 3 * source, entry)
    for row in range(12):
        r.offset[row] = 0.0
        for index in range(12):
            r.offset[row] += r.solve[row, index] * e.x[BIAS + index]
            total = 0.0
            for inner in range(12):
                total += r.solve[row, inner] * r.undo[inner, index]
            r.gain[row, index] = total
        for axis in range(3):
            form = ZERO
            for mode in range(1, 4):
                weights, lever = load(r.solve[row], 3 * mode), arm(g, e, mode)
                form = add_scaled(add_scaled(form, lever, 0.5 * weights[axis]), weights, 0.5 * lever[axis])
                form = add_scaled(form, basis(axis), -dot(weights, lever))
            store(r.forms[row, axis], 0, form)


@kernel
def read_window(r: Readout, w: Window) -> None:
    for row in range(12):
        spun = 0.0
        for axis in range(3):
            spun += dot(load(r.forms[row, axis], 0), load(w.rate_squared[axis], 0))
        r.mean[row] = linear_part(r, row, w.modes, 1.0 / w.duration) - spun / w.duration


@kernel
def linearise(r: Readout, g: Geometry, e: Estimate, w: Window, p: Tuning, variance: float) -> None:
    """Fill J. `variance` is that of one mode's mean over the window.

    J is taken at values with their noise removed. Otherwise a body at rest would seem to explore, and the filter would
    fit the sensors' scale errors to the very noise that it sees in the residual.
    """
    per_second, gate = 1.0 / w.duration, p.gate * p.quiets_jacobians
    for index in range(12):
        r.fitted[index] = w.modes[index] * per_second
        for row in range(NULL, 12):
            r.fitted[index] -= g.solve[row, index] * r.mean[row] * p.quiets_jacobians
    noise = variance * (g.noise_gain[3, 3] + g.noise_gain[4, 4] + g.noise_gain[5, 5])
    theta = _beyond(load(r.mean, THETA), gate * noise)
    rate = _beyond(scale(load(w.rate, 0), per_second), gate * variance_sum(e, RATE))
    speed_squared = w.rate_squared[0, 0] + w.rate_squared[1, 1] + w.rate_squared[2, 2]
    per_second *= speed_squared / (speed_squared + gate * variance_sum(e, RATE) * w.duration + 1e-30)

    for row in range(12):
        J = r.J[row]
        for state in range(MATRIX, ARMS):
            J[state] = 0.0
        for axis in range(3):
            J[RATE + axis] = 2.0 * dot(load(r.forms[row, axis], 0), rate)
        for index in range(12):
            J[BIAS + index] = r.solve[row, index]
        for mode in range(1, 4):
            weights = load(r.solve[row], 3 * mode)
            turned = add_scaled(cross(weights, theta), weights, -speed_squared * per_second)
            for axis in range(3):
                turned = add_scaled(turned, load(w.rate_squared[axis], 0), weights[axis] * per_second)
            store(J, ARMS + 3 * (mode - 1), turned)
    for target in range(4):
        for mode in range(4):
            mixed = ZERO
            for source in range(4):
                mixed = add_scaled(mixed, load(r.fitted, 3 * source), g.coupling[target, mode, source])
            for row in range(12):
                for axis in range(3):
                    accumulate(r.J[row], MATRIX + 9 * mode + 3 * axis, mixed, r.solve[row, 3 * target + axis])


@inline
def _beyond(v: Vector, variance: float) -> Vector:
    """`v` where it stands out from its noise, fading to zero where it does not."""
    return scale(v, dot(v, v) / (dot(v, v) + variance + 1e-30))


@kernel
def learn_offsets(offsets: Floats, g: Geometry, w: Window, sensors: int, gain: float) -> None:
    """Track each sensor's steady departure from the modes, which would become a bias if one of over four were lost."""
    for sensor in range(sensors):
        departure = load(w.readings[sensor], 0)
        for mode in range(4):
            departure = subtract(departure, scale(load(w.modes, 3 * mode), g.shapes[sensor, mode]))
        accumulate(offsets[sensor], 0, departure, gain / w.duration)
        store(w.readings[sensor], 0, ZERO)
