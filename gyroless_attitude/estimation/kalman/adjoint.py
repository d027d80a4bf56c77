"""The smoother's backward pass over the filter's tape, in the modified Bryson-Frazier form, which inverts nothing.

With λ and Λ what all later measurements say of the error, and H, W and r whitened as in update.py:

    through a correction    λ ← λ + Hᵀ (r − W λ),    Λ ← Cᵀ Λ C + Hᵀ H,    C = I − Wᵀ H
    through a transform     λ ← Fᵀ λ,                Λ ← Fᵀ Λ F
    at any mark             δx = P λ,                P_smoothed = P − P Λ P
"""

from ...base.arrays import Floats
from ...base.compiled import kernel
from ...base.structs import Box, floats
from ...geometry.matrices import Matrix
from ...geometry.vectors import ZERO, Vector, dot, load, squared, store
from .state import BIAS, FIELD_DELAY, STATES
from .tape import CLOSED, CORRECTED, CUT, OPENED, PULLED, TRANSFORMED
from .update import column, set_column, times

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


@kernel
def _through_information(adjoint: Adjoint, rows: Floats, sign: float) -> None:
    """product = ± rows Λ."""
    for state in range(STATES):
        is_known = adjoint.information[state, state] != 0.0
        set_column(adjoint.product, state, sign * times(rows, adjoint.information[state], STATES) if is_known else ZERO)


@kernel
def _add(adjoint: Adjoint, H: Floats, G: Floats, sign: float, pull: Vector, own: float) -> None:
    """Go back through the step I ± Gᵀ H. `product` holds A = ± G Λ; `own` is 1 for a measurement."""
    A = adjoint.product
    AG = Matrix(times(G, A[0], STATES), times(G, A[1], STATES), times(G, A[2], STATES))
    for state in range(STATES):
        h = column(H, state)
        adjoint.pull[state] += dot(h, pull)
        set_column(A, state, column(A, state) + (sign * (AG @ h) + own * h) / 2)
    for state in range(STATES):
        h, gain, row = column(H, state), column(A, state), adjoint.information[state]
        if squared(h) + squared(gain) > 0.0:
            for other in range(STATES):
                row[other] += dot(h, column(A, other)) + dot(gain, column(H, other))


@kernel
def step_back(box: Box[Adjoint], tape: Floats, results: Floats, moving: int) -> int:
    """Read a tape backward, and fill a row of `results` for each window, last first. Return their number.

    Covariances are worked out for the first `moving` states.
    """
    adjoint, end, count = box[0], int(tape[0, 0]), 0
    result, picker = adjoint.result, adjoint.picker
    while end > 0:
        kind, values = int(tape[end, 0]), load(tape[end], 1)
        if kind == CORRECTED:
            end -= 6
            W = tape[end + 3 : end + 6]
            _through_information(adjoint, W, -1.0)
            _add(adjoint, tape[end : end + 3], W, -1.0, values - times(W, adjoint.pull, STATES), 1.0)
        elif kind == TRANSFORMED:
            end, first = end - 3, int(values[0])
            for row in range(3):
                for state in range(STATES):
                    picker[row, state], adjoint.product[row, state] = (
                        state == first + row,
                        adjoint.information[first + row, state],
                    )
            _add(adjoint, tape[end : end + 3], picker, 1.0, load(adjoint.pull, first), 0.0)
        elif kind in (OPENED, CLOSED):
            end -= BIAS
            for first in range(0, BIAS, 3):
                rows = tape[end + first : end + first + 3]
                store(result, (START if kind == OPENED else END) + first, times(rows, adjoint.pull, STATES))
                if kind == OPENED and first < moving:
                    _through_information(adjoint, rows, -1.0)
                    for row in range(3):
                        store(result, CHANGE + 3 * (first + row), times(rows, adjoint.product[row], STATES))
            if kind == CLOSED:
                result[SAMPLES] = values[0]
            else:
                store(result, ROW, values)
                for index in range(RESULTS):
                    results[count, index], result[index] = result[index], 0.0
                count += 1
        elif kind == PULLED:
            if not adjoint.has_begun:  # nothing is known past here but the odds that the magnetometer has no delay
                adjoint.pull[FIELD_DELAY], adjoint.information[FIELD_DELAY, FIELD_DELAY], adjoint.has_begun = (
                    values[0],
                    values[1],
                    True,
                )
        else:
            result[BREAK] = max(result[BREAK], kind)
            for state in range(STATES if kind == CUT else 0):
                adjoint.pull[state], adjoint.has_begun = 0.0, False
                for other in range(STATES):
                    adjoint.information[state, other] = 0.0
        end -= 1
    return count
