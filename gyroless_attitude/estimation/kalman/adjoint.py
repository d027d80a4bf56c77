"""The smoother's backward pass over the filter's tape, in the modified Bryson-Frazier form, which inverts nothing.

With λ and Λ what all later measurements say of the error, and H, W and r whitened as in update.py:

    through a correction    λ ← λ + Hᵀ (r − W λ),    Λ ← Cᵀ Λ C + Hᵀ H,    C = I − Wᵀ H
    through a transform     λ ← Fᵀ λ,                Λ ← Fᵀ Λ F
    at any mark             δx = P λ,                P_smoothed = P − P Λ P
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import Box, floats
from .state import BIAS, FIELD_DELAY, STATES
from .tuples import Vector, dot, load, store, subtract
from .update import CLOSED, CORRECTED, CUT, OPENED, PULLED, TRANSFORMED

# Columns of a window's result: its mark, what parts it from the next window, the motion's error at its start and at
# its end, and the change in the covariance of each of the motion's four states.
ROW, IS_TAKEN, HAS_HEADING, SAMPLES, BREAK, START, END, CHANGE, RESULTS = 0, 1, 2, 3, 4, 5, 17, 29, 65


class Adjoint:
    pull: Floats = floats(STATES)  # λ
    information: Floats = floats(STATES, STATES)  # Λ
    has_begun: bool  # a window has been seen since the last cut
    result: Floats = floats(RESULTS)
    product: Floats = floats(3, STATES)
    picker: Floats = floats(3, STATES)  # three rows of the identity


@inline
def _column(rows: Floats, state: int) -> Vector:
    return rows[0, state], rows[1, state], rows[2, state]


@kernel
def _times(rows: Floats, vector: Floats) -> Vector:
    x = y = z = 0.0
    for state in range(STATES):
        x, y, z = (
            x + rows[0, state] * vector[state],
            y + rows[1, state] * vector[state],
            z + rows[2, state] * vector[state],
        )
    return x, y, z


@kernel
def _through_information(a: Adjoint, rows: Floats, sign: float) -> None:
    """product = ± rows Λ."""
    for state in range(STATES):
        x, y, z = _times(rows, a.information[state]) if a.information[state, state] else (0.0, 0.0, 0.0)
        a.product[0, state], a.product[1, state], a.product[2, state] = sign * x, sign * y, sign * z


@kernel
def _add(a: Adjoint, H: Floats, G: Floats, sign: float, pull: Vector, own: float) -> None:
    """Go back through the step I ± Gᵀ H. `product` holds ± G Λ; `own` is 1 for a measurement."""
    A = a.product
    x, y, z = _times(G, A[0]), _times(G, A[1]), _times(G, A[2])
    for state in range(STATES):
        h = _column(H, state)
        a.pull[state] += dot(h, pull)
        A[0, state] += 0.5 * (sign * dot(x, h) + own * h[0])
        A[1, state] += 0.5 * (sign * dot(y, h) + own * h[1])
        A[2, state] += 0.5 * (sign * dot(z, h) + own * h[2])
    for state in range(STATES):
        h, gain, row = _column(H, state), _column(A, state), a.information[state]
        if dot(h, h) + dot(gain, gain) > 0.0:
            for other in range(STATES):
                row[other] += dot(h, _column(A, other)) + dot(gain, _column(H, other))


@kernel
def step_back(box: Box[Adjoint], tape: Floats, results: Floats, moving: int) -> int:
    """Read a tape backward, and fill a row of `results` for each window, last first. Return their number.

    Covariances are worked out for the first `moving` states.
    """
    a, end, count = box[0], int(tape[0, 0]), 0
    result, picker = a.result, a.picker
    while end > 0:
        kind, values = int(tape[end, 0]), load(tape[end], 1)
        if kind == CORRECTED:
            end -= 6
            W = tape[end + 3 : end + 6]
            _through_information(a, W, -1.0)
            _add(a, tape[end : end + 3], W, -1.0, subtract(values, _times(W, a.pull)), 1.0)
        elif kind == TRANSFORMED:
            end, first = end - 3, int(values[0])
            for row in range(3):
                for state in range(STATES):
                    picker[row, state], a.product[row, state] = state == first + row, a.information[first + row, state]
            _add(a, tape[end : end + 3], picker, 1.0, load(a.pull, first), 0.0)
        elif kind in (OPENED, CLOSED):
            end -= BIAS
            for first in range(0, BIAS, 3):
                rows = tape[end + first : end + first + 3]
                store(result, (START if kind == OPENED else END) + first, _times(rows, a.pull))
                if kind == OPENED and first < moving:
                    _through_information(a, rows, -1.0)
                    for row in range(3):
                        store(result, CHANGE + 3 * (first + row), _times(rows, a.product[row]))
            if kind == CLOSED:
                result[SAMPLES] = values[0]
            else:
                store(result, ROW, values)
                for column in range(RESULTS):
                    results[count, column], result[column] = result[column], 0.0
                count += 1
        elif kind == PULLED:
            if not a.has_begun:  # nothing is known past here but the odds that the magnetometer has no delay
                a.pull[FIELD_DELAY], a.information[FIELD_DELAY, FIELD_DELAY], a.has_begun = values[0], values[1], True
        else:
            result[BREAK] = max(result[BREAK], kind)
            for state in range(STATES if kind == CUT else 0):
                a.pull[state], a.has_begun = 0.0, False
                for other in range(STATES):
                    a.information[state, other] = 0.0
        end -= 1
    return count
