"""The Kalman equations, three rows at a time. They know no sensor.

transform    δx[first : first + 3] += H δx
weigh        r = residual − H δx̂,   S = H P Hᵀ + N = L Lᵀ,   test ratio = |L⁻¹ r|² / rows
correct      W = L⁻¹ H P,   δx̂ += Wᵀ L⁻¹ r,   P −= Wᵀ W

A state that is `held` by a share γ takes only 1 − γ of its correction, and Pᵢⱼ then loses 1 − γᵢ γⱼ of (Wᵀ W)ᵢⱼ.
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, nested
from ...geometry.matrices import Matrix, load_matrix, store_matrix, transpose
from ...geometry.vectors import ZERO, Vector, dot, squared
from .state import STATES, Estimate
from .tape import CORRECTED, TRANSFORMED, end_entry, record_rows

_RATIO_SAMPLES = 5.0  # over which the test ratio is averaged
_LARGEST_RATIO = 100.0  # that counts in that mean, so that it soon forgets one wild sample


class Outcome:
    """What became of a measurement's last sample."""

    innovation: Vector
    test_ratio: float  # 1 on average, if the model holds
    mean_ratio: float  # over the last few samples
    accepted: bool  # if not, it counted only as much as a sample at the gate
    cost: float  # −2 ln of its likelihood, but for a constant
    rows: float  # that it had


class Rows:
    """Scratch for one measurement of up to three rows."""

    residual: Vector  # measured less expected
    H: Floats = floats(3, STATES)  # how the expected value changes with each state
    noise: Vector  # the diagonal of N; zero for a row that is not in use
    HP: Floats = floats(3, STATES)
    whiten: Matrix  # L⁻¹
    spare: Outcome = nested(Outcome)  # for a measurement whose outcome is of no interest


@kernel
def clear(rows: Rows) -> None:
    rows.residual = rows.noise = ZERO
    for state in range(STATES):
        set_column(rows.H, state, ZERO)


@inline
def column(H: Floats, state: int) -> Vector:
    return Vector(H[0, state], H[1, state], H[2, state])


@inline
def set_column(H: Floats, state: int, slope: Vector) -> None:
    H[0, state], H[1, state], H[2, state] = slope.x, slope.y, slope.z


@kernel
def set_block(H: Floats, first: int, slopes: Matrix) -> None:
    """Set the columns of three states."""
    store_matrix(H, 0, first, slopes)


@kernel
def times(H: Floats, x: Floats, count: int) -> Vector:
    """H (3, STATES) times x (STATES,), over the first `count` states."""
    product = ZERO
    for state in range(count):
        product += column(H, state) * x[state]
    return product


@kernel
def _project(estimate: Estimate, rows: Rows) -> Matrix:
    """Fill H P, and return H P Hᵀ. Most columns of H are zero."""
    H, HP, P, used = rows.H, rows.HP, estimate.P, estimate.used
    for state in range(STATES):
        set_column(HP, state, ZERO)
    for first in range(0, min(estimate.used, STATES - 2), 3):
        block = load_matrix(H, 0, first)
        if squared(block.x) + squared(block.y) + squared(block.z) > 0.0:
            for state in range(estimate.used):
                slice_of_P = Vector(P[first, state], P[first + 1, state], P[first + 2, state])
                set_column(HP, state, column(HP, state) + block @ slice_of_P)
    return Matrix(times(H, HP[0], used), times(H, HP[1], used), times(H, HP[2], used))


@kernel
def transform_states(estimate: Estimate, rows: Rows, first: int, tape: Floats) -> None:
    """Add H δx to three states of the error."""
    P, HP, HPH = estimate.P, rows.HP, _project(estimate, rows)
    own = load_matrix(HP, 0, first)
    set_block(HP, first, own + transpose(own) + HPH)
    for row in range(3):
        for state in range(STATES):
            P[first + row, state] += HP[row, state]
    for state in range(estimate.used):
        for row in range(3):
            P[state, first + row] = P[first + row, state]
    record_rows(tape, rows.H, 3)
    end_entry(tape, TRANSFORMED, Vector(float(first), 0.0, 0.0))


@inline
def inverse_root(S: Matrix, noise: Vector) -> Matrix:
    """L⁻¹, for the lower triangular L with L Lᵀ = S + diag(noise)."""
    a = 1.0 / math.sqrt(max(S.x.x, 0.0) + noise.x)
    u, v = S.y.x * a, S.z.x * a
    b = 1.0 / math.sqrt(max(S.y.y, 0.0) + noise.y - u * u)
    w = (S.z.y - u * v) * b
    c = 1.0 / math.sqrt(max(S.z.z, 0.0) + noise.z - v * v - w * w)
    return Matrix(Vector(a, 0.0, 0.0), Vector(-u * a * b, b, 0.0), Vector((w * u * b - v) * a * c, -w * b * c, c))


@kernel
def weigh(estimate: Estimate, rows: Rows, outcome: Outcome, gate: float) -> None:
    """Fill the outcome, and prepare `correct`."""
    used = Vector(1.0 * (rows.noise.x > 0.0), 1.0 * (rows.noise.y > 0.0), 1.0 * (rows.noise.z > 0.0))
    if squared(used) < 3:
        for state in range(STATES):
            set_column(rows.H, state, _where(used, column(rows.H, state), 0.0))
    outcome.innovation = _where(used, rows.residual - times(rows.H, estimate.error, estimate.used), 0.0)
    rows.whiten = inverse_root(_project(estimate, rows), _where(used, rows.noise, 1.0))
    outcome.test_ratio = squared(rows.whiten @ outcome.innovation) / max(squared(used), 1.0)
    outcome.mean_ratio += (min(outcome.test_ratio, _LARGEST_RATIO) - outcome.mean_ratio) / _RATIO_SAMPLES
    outcome.accepted = outcome.test_ratio <= gate
    surprise = outcome.test_ratio if outcome.accepted else gate * (1.0 + math.log(outcome.test_ratio / gate))
    outcome.cost = surprise * squared(used) - 2 * math.log(rows.whiten.x.x * rows.whiten.y.y * rows.whiten.z.z)
    outcome.rows = squared(used)
    if not outcome.accepted:
        rows.whiten *= math.sqrt(gate / outcome.test_ratio)


@inline
def _where(used: Vector, v: Vector, other: float) -> Vector:
    return Vector(v.x if used.x else other, v.y if used.y else other, v.z if used.z else other)


@kernel
def correct(estimate: Estimate, rows: Rows, outcome: Outcome, tape: Floats) -> None:
    """Apply the measurement that was last weighed."""
    whiten, W, H, P, held = rows.whiten, rows.HP, rows.H, estimate.P, estimate.held
    white = whiten @ outcome.innovation
    for state in range(STATES):
        set_column(W, state, whiten @ column(W, state))
    for state in range(estimate.used):
        gain, own = column(W, state), held[state]
        if squared(gain) > 0.0:
            estimate.error[state] += (1.0 - own) * dot(gain, white)
            for other in range(estimate.used):
                P[state, other] -= (1.0 - own * held[other]) * dot(gain, column(W, other))
    if len(tape):
        for state in range(STATES):
            set_column(H, state, whiten @ column(H, state))
            set_column(W, state, (1.0 - held[state]) * column(W, state))
        record_rows(tape, H, 3)
        record_rows(tape, W, 3)
        end_entry(tape, CORRECTED, white)
