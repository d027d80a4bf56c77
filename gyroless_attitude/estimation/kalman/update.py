"""The Kalman equations, three rows at a time. They know no sensor, and are all that writes the covariance.

    transform    δx[first : first + 3] += H δx
    weigh        r = residual − H δx̂,   S = H P Hᵀ + R = L Lᵀ,   test ratio = |L⁻¹ r|² / rows
    correct      W = L⁻¹ H P,   δx̂ += Wᵀ L⁻¹ r,   P −= Wᵀ W

For the smoother, each step can be written to a tape (rows, STATES). Row 0 counts the rows in use. An entry ends in a
row that gives its kind, so the tape can be read backward.
"""

import math

import numpy as np

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from .state import BIAS, STATES, Estimate
from .tuples import Vector, dot, load, store, transform

TRANSFORMED, CORRECTED, OPENED, CLOSED, PULLED, TURNED, CUT = range(7)  # the kinds of entry on a tape
NO_TAPE = np.zeros((0, STATES))


class Rows:
    """Scratch for one measurement of up to three rows. A row that is not in use has no variance."""

    residual: Floats = floats(3)  # measured less expected
    H: Floats = floats(3, STATES)  # how the expected value changes with each state
    variance: Floats = floats(3)
    HP: Floats = floats(3, STATES)
    S: Floats = floats(3, 3)
    whiten: Floats = floats(3, 3)  # L⁻¹


class Record:
    """What became of a measurement's last sample."""

    innovation: Floats = floats(3)
    variance: Floats = floats(3)  # of the innovation
    test_ratio: float  # 1 on average, if the model holds
    mean_ratio: float  # over the last few samples
    accepted: bool  # if not, it counted only as much as a sample at the gate


@kernel
def clear(rows: Rows) -> None:
    for row in range(3):
        rows.residual[row] = rows.variance[row] = 0.0
        for state in range(STATES):
            rows.H[row, state] = 0.0


@inline
def set_column(rows: Rows, state: int, column: Vector) -> None:
    rows.H[0, state], rows.H[1, state], rows.H[2, state] = column


@kernel
def _project(P: Floats, rows: Rows) -> None:
    """H P and H P Hᵀ. Most columns of H are zero."""
    for column in range(STATES):
        rows.HP[0, column] = rows.HP[1, column] = rows.HP[2, column] = 0.0
    for state in range(0, STATES - 2, 3):
        a, b, c = load(rows.H[0], state), load(rows.H[1], state), load(rows.H[2], state)
        if dot(a, a) + dot(b, b) + dot(c, c) > 0.0:
            for column in range(STATES):
                p = P[state, column], P[state + 1, column], P[state + 2, column]
                rows.HP[0, column] += dot(a, p)
                rows.HP[1, column] += dot(b, p)
                rows.HP[2, column] += dot(c, p)
    for row in range(3):
        for other in range(3):
            total = 0.0
            for state in range(STATES):
                total += rows.HP[row, state] * rows.H[other, state]
            rows.S[row, other] = total


@kernel
def transform_states(e: Estimate, rows: Rows, first: int, tape: Floats) -> None:
    """Add H δx to three states of the error."""
    _project(e.P, rows)
    for row in range(3):
        for other in range(3):
            rows.S[row, other] += rows.HP[other, first + row]
    for row in range(3):
        for other in range(3):
            rows.HP[row, first + other] += rows.S[row, other]
        for state in range(STATES):
            e.P[first + row, state] += rows.HP[row, state]
    for state in range(STATES):
        for row in range(3):
            e.P[state, first + row] = e.P[first + row, state]
    record_rows(tape, rows.H, 3)
    end_entry(tape, TRANSFORMED, (float(first), 0.0, 0.0))


@kernel
def weigh(e: Estimate, rows: Rows, record: Record, gate: float) -> None:
    """Fill the record, and prepare `correct`."""
    count = 0
    for row in range(3):
        is_used, explained = rows.variance[row] > 0.0, 0.0
        for state in range(STATES):
            rows.H[row, state] *= is_used
            explained += rows.H[row, state] * e.error[state]
        record.innovation[row] = rows.residual[row] - explained if is_used else 0.0
        count += is_used
    _project(e.P, rows)
    for row in range(3):
        record.variance[row] = max(rows.S[row, row], 0.0) + (rows.variance[row] if rows.variance[row] > 0.0 else 1.0)
    S, L = rows.S, rows.whiten
    a = 1.0 / math.sqrt(record.variance[0])
    u, v = S[1, 0] * a, S[2, 0] * a
    b = 1.0 / math.sqrt(record.variance[1] - u * u)
    w = (S[2, 1] - u * v) * b
    c = 1.0 / math.sqrt(record.variance[2] - v * v - w * w)
    L[0, 0], L[1, 0], L[1, 1], L[2, 0], L[2, 1], L[2, 2] = a, -u * a * b, b, (w * u * b - v) * a * c, -w * b * c, c
    white = transform(L, load(record.innovation, 0))
    record.test_ratio = dot(white, white) / max(count, 1)
    record.mean_ratio += 0.2 * (min(record.test_ratio, 100.0) - record.mean_ratio)
    record.accepted = record.test_ratio <= gate
    if not record.accepted:
        for row in range(3):
            for other in range(3):
                L[row, other] *= math.sqrt(gate / record.test_ratio)


@kernel
def correct(e: Estimate, rows: Rows, record: Record, tape: Floats) -> None:
    """Apply the measurement that was last weighed."""
    white, W, H = transform(rows.whiten, load(record.innovation, 0)), rows.HP, rows.H
    for state in range(STATES):
        W[0, state], W[1, state], W[2, state] = transform(rows.whiten, (W[0, state], W[1, state], W[2, state]))
    for state in range(STATES):
        gain = W[0, state], W[1, state], W[2, state]
        if dot(gain, gain) > 0.0:
            e.error[state] += dot(gain, white)
            for column in range(STATES):
                e.P[state, column] -= dot(gain, (W[0, column], W[1, column], W[2, column]))
    if len(tape):
        for state in range(STATES):
            set_column(rows, state, transform(rows.whiten, (H[0, state], H[1, state], H[2, state])))
        record_rows(tape, H, 3)
        record_rows(tape, W, 3)
        end_entry(tape, CORRECTED, white)


@kernel
def record_rows(tape: Floats, matrix: Floats, count: int) -> None:
    if len(tape):
        for row in range(count):
            target = tape[int(tape[0, 0]) + 1 + row]
            for state in range(STATES):
                target[state] = matrix[row, state]
        tape[0, 0] += count


@kernel
def end_entry(tape: Floats, kind: int, values: Vector) -> None:
    if len(tape):
        tape[0, 0] += 1
        tape[int(tape[0, 0]), 0] = kind
        store(tape[int(tape[0, 0])], 1, values)


@inline
def mark(e: Estimate, tape: Floats, kind: int, values: Vector) -> None:
    """Note the motion's covariance with every state, at one end of a window."""
    record_rows(tape, e.P, BIAS)
    end_entry(tape, kind, values)
