"""Widening the hard iron's prior when the magnetometer turns out to be uncalibrated."""

from ...compiled import kernel
from .state import HARD_IRON, MAGNET, SOFT_IRON, STATES, State

_INTERVAL = 0.2  # s


@kernel
def widen_hard_iron(k: State) -> None:
    """Double the prior's size if the estimate has moved further than that prior would explain."""
    k.since_widening += k.elapsed
    prior = k.iron_size**2
    moved, expected = 0.0, prior
    for axis in range(3):
        moved += (k.x[HARD_IRON + axis] + k.x[MAGNET + axis]) ** 2
        expected += max(prior - k.P[HARD_IRON + axis, HARD_IRON + axis], 0.0)
    if (
        k.since_widening < _INTERVAL
        or moved < k.widen_iron_gate * expected
        or k.iron_size > k.widen_most * k.hard_iron_size
    ):
        return
    k.since_widening, k.iron_size = 0.0, 2.0 * k.iron_size

    # An error in the prior's mean reaches the estimate through these columns of P, over the prior's variance.
    for state in range(HARD_IRON, SOFT_IRON):
        for column in range(STATES):
            k.square[state, column] = k.P[state, column] / max(prior, k.P[state, state])
    for state in range(HARD_IRON, SOFT_IRON):
        reach = k.square[state]
        for row in range(STATES):
            for column in range(STATES):
                k.P[row, column] += 3.0 * prior * reach[row] * reach[column]
