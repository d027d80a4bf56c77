"""How large the sensors' errors are, and how fast they change, learnt from what the filter has to correct.

A size is that of a group of constant states. Its estimate x and the share γ of its prior variance that the data have
removed give the size's evidence-maximising update (MacKay, Bayesian Interpolation, 1992):

    s² ← s² Σ xᵢ² / sᵢ² / γ,        γ = Σ (1 − Pᵢᵢ / sᵢ²)

A pace is the noise that drives a drifting state. If it is right, the corrections to that state are independent, and
the square of their sum is the variance that they have removed. A pace is raised while it is more, and lowered if less.
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, nested
from ...geometry.matrices import EYE
from ...geometry.vectors import ONES, dot, load, squared
from .state import STATES, Estimate, absorb_error, variance
from .tuning import Tuning
from .update import Outcome, Rows, clear, column, correct, set_block, weigh

_STEP = 2.0  # times a group's variance, by which it is changed at once; for less it is not worth the work
_LARGEST_SURPRISE = 5.0  # times the expected square of the corrections, so that one wild sample counts for little


class Pace:
    scale: float = 1.0  # of the noise's standard deviation, over its value in tuning.py
    corrected: Floats = floats(12)  # the fading sum of the corrections
    expected: float  # its expected square
    surprise: float  # its square over that


@kernel
def note_correction(pace: Pace, rows: Rows, outcome: Outcome, first: int, count: int) -> None:
    """Add what the last measurement has done to `count` states."""
    white = rows.whiten @ outcome.innovation
    for index in range(count):
        gain = column(rows.HP, first + index)
        pace.corrected[index] += dot(gain, white)
        pace.expected += squared(gain)


@kernel
def learn_pace(pace: Pace, dt: float, tuning: Tuning, least: float, most: float) -> None:
    """Move the scale, within its bounds, by the evidence of the last `dt`."""
    kept, square = math.exp(-dt / tuning.pace_memory), 0.0
    for index in range(len(pace.corrected)):
        square += pace.corrected[index] ** 2
        pace.corrected[index] *= kept
    pace.surprise = square / pace.expected if pace.expected > 0.0 else 1.0
    pace.expected *= kept**2
    surprise = min(pace.surprise, _LARGEST_SURPRISE)
    pace.scale = min(max(pace.scale * math.exp((surprise - 1.0) * min(dt / tuning.pace_time, 0.5)), least), most)


class Size:
    scale: float = 1.0  # of a group's variances, over those at the start


class Beliefs:
    matrix: Size = nested(Size)
    arms: Size = nested(Size)
    iron: Size = nested(Size)
    bias: Pace = nested(Pace)


@kernel
def learn_size(
    size: Size, estimate: Estimate, rows: Rows, tuning: Tuning, first: int, count: int, least: float, tape: Floats
) -> None:
    """Resize the prior of `count` states, if the evidence asks for it. `least` is the least share of the first size."""
    moved = learnt = 0.0
    for state in range(first, first + count):
        if not estimate.sizes[state] > 0.0:
            return
        moved += estimate.x[state] ** 2 / estimate.sizes[state]
        learnt += max(1.0 - variance(estimate, state) / estimate.sizes[state], 0.0)
    # One or two numbers may be small by luck. So the first size counts as evidence too, until there are more of them.
    habit = tuning.size_habit * math.exp(-learnt / tuning.size_evidence)
    wanted = (moved * size.scale + habit) / (learnt + habit)
    wanted = min(max(wanted, least**2), tuning.largest_size**2)
    if wanted > _STEP * size.scale:
        _widen(estimate, first, count, _STEP)
        size.scale *= _STEP
    elif wanted < size.scale / _STEP:
        _narrow(estimate, rows, first, count, _STEP, tape)
        size.scale /= _STEP


@inline
def _narrow(estimate: Estimate, rows: Rows, first: int, count: int, factor: float, tape: Floats) -> None:
    """A narrower prior is one more measurement, that the states are zero."""
    for block in range(first, first + count, 3):
        clear(rows)
        rows.residual, rows.noise = -load(estimate.x, block), estimate.sizes[block] / (factor - 1.0) * ONES
        set_block(rows.H, block, EYE)
        weigh(estimate, rows, rows.spare, math.inf)
        correct(estimate, rows, rows.spare, tape)
    for state in range(first, first + count):
        estimate.sizes[state] /= factor
    absorb_error(estimate)


@inline
def _widen(estimate: Estimate, first: int, count: int, factor: float) -> None:
    """A wider prior takes such a measurement back: it is the same update, with a negative variance."""
    P, link = estimate.P, estimate.spare
    for state in range(first, first + count):
        prior = max(estimate.sizes[state], P[state, state])
        weight = 1.0 / (prior * factor / (factor - 1.0) - P[state, state])
        value = estimate.x[state] + estimate.error[state]
        for other in range(STATES):
            link[other] = P[state, other]
        for other in range(estimate.used):
            estimate.error[other] += weight * link[other] * value
            for third in range(estimate.used):
                P[other, third] += weight * link[other] * link[third]
        estimate.sizes[state] *= factor
    absorb_error(estimate)
