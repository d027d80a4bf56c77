"""The tape (rows, STATES), on which the filter notes each step for the smoother to read backward.

Its first item counts the rows in use. An entry is some rows of a matrix, then one with its kind and three values.
A filter that is not being smoothed has a tape of no rows, and writes nothing.
"""

import numpy as np

from ...base.arrays import Floats
from ...base.compiled import inline
from ...geometry.vectors import Vector, store
from .state import STATES

TRANSFORMED, CORRECTED, OPENED, CLOSED, PULLED, TURNED, CUT = range(7)  # the kinds of entry
NO_TAPE = np.zeros((0, STATES))


@inline
def record_rows(tape: Floats, matrix: Floats, count: int) -> None:
    if len(tape):
        for row in range(count):
            target = tape[int(tape[0, 0]) + 1 + row]
            for state in range(STATES):
                target[state] = matrix[row, state]
        tape[0, 0] += count


@inline
def end_entry(tape: Floats, kind: int, values: Vector) -> None:
    if len(tape):
        tape[0, 0] += 1
        tape[int(tape[0, 0]), 0] = kind
        store(tape[int(tape[0, 0])], 1, values)
