"""The one way in for every aid: gather its samples, test them, and leave it out while they keep failing.

WAITING ──(recovery/anchoring.py anchors it)──▶ IN_USE ──(fails for a while, or a verdict)──▶ LEFT_OUT
   ▲──────────(an outage)──────────────────────────┘                                             │
   └──────────(a verdict)────────────────────────────────────────────────────────────────────────┘
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import nested
from ...geometry.matrices import NOUGHT, Matrix, diagonal, transpose
from ...geometry.quaternions import as_matrix, exp, inverse
from ...geometry.vectors import ZERO, Vector, load
from ...sensing.channels import AGE, COVARIANCE, DIRECTION, FIELD, VARIANCE
from .beliefs import Pace
from .recovery.ledger import Ledger, charge, per_window
from .recovery.likeness import Likeness, Track
from .state import Estimate
from .tuning import Tuning
from .update import Outcome, Rows, correct, weigh
from .window import Window

WAITING, IN_USE, LEFT_OUT = range(3)
OUTAGE = 2.5  # s without a sample, after which an aid is anchored anew
_NOISE_MEMORY = 50.0  # samples
_PERIOD_SAMPLES = 5.0
_QUIETEST = 1e-10  # the least variance of a sample, so that ideal data stays well posed
_FEWEST_FAILURES = 2.5  # samples that must fail for an aid to be left out, however slow it is
_FORGIVENESS = 0.5  # of a failed test's weight, which a passed one takes back


class Aid:
    """One sensor besides the array."""

    # The window's samples. Sums, which `average` turns into means.
    count: int
    sample: Vector
    age: float  # s before the window's end
    extra: Vector  # a fix's variances, or a direction's reference
    covariances: Vector  # a fix's, of xy, xz and yz
    body_from_coast: Matrix  # when the samples were taken

    outcome: Outcome = nested(Outcome)
    status: int
    has_vertical: bool  # some sample had a z other than zero or NaN
    is_new: bool  # it has had no sample since it was anchored
    since: float  # s since the last sample
    repeated: float  # s for which it has given the same value
    failed_time: float  # s of failed tests, less those of passed ones
    # Two measures of one sample's variance; the lesser counts. The first is blind to a fault that comes on slowly, and
    # the second to the prediction's own error.
    step_noise: float
    residual_noise: float
    noise_count: float
    given_noise: float  # one sample's standard deviation; zero if it is to be learnt
    clock_offset: float  # s: a fix's delay as a verdict has found it, if too far from zero for the filter to learn
    wander: Pace = nested(Pace)  # of a fix's slow error
    wander_size: float  # its standard deviation, in m or m/s
    left_over: Vector  # the last innovation, less what its correction explained
    reference: Vector  # of a direction: its last one in the world

    last_sample: Vector
    period: float  # s, the usual time between its windows
    usual_cost: float  # of one row that fits; see recovery/ledger.py
    likeness: Likeness = nested(Likeness)
    track: Track = nested(Track)


@inline
def is_direction(slot: int) -> bool:
    return slot == FIELD or slot >= DIRECTION


@inline
def body_from_world(aid: Aid, estimate: Estimate) -> Matrix:
    """Rᵀ, averaged over the instants of the aid's samples."""
    return aid.body_from_coast @ as_matrix(inverse(estimate.world_from_coast))


@inline
def empty(aid: Aid) -> None:
    aid.count, aid.age, aid.sample, aid.extra, aid.body_from_coast = 0, 0.0, ZERO, ZERO, NOUGHT


@inline
def gather(aid: Aid, sample: Vector, columns: Floats, estimate: Estimate, window: Window) -> None:
    """Add one slot of a frame to the window."""
    age, attitude = columns[AGE], estimate.coast_from_body
    if age != 0.0:
        attitude = attitude @ exp(-age * (estimate.rate - window.theta * age / 2))
    aid.count += 1
    aid.age += age - window.duration
    aid.has_vertical |= abs(sample.z) > 0.0
    aid.sample += sample
    aid.extra += load(columns, VARIANCE)
    aid.covariances = load(columns, COVARIANCE)
    aid.body_from_coast += as_matrix(inverse(attitude))


@inline
def average(aid: Aid, window: Window) -> None:
    """Turn the sums into means, and note whether the sample is the same as the last."""
    aid.sample, aid.extra = aid.sample / aid.count, aid.extra / aid.count
    aid.age, aid.body_from_coast = window.duration + aid.age / aid.count, aid.body_from_coast / aid.count
    last, aid.last_sample = aid.last_sample, aid.sample
    aid.period += (min(aid.since, 2 * aid.period or OUTAGE) - aid.period) / _PERIOD_SAMPLES
    aid.repeated = min(aid.repeated + aid.since, OUTAGE) if aid.sample.x == last.x and aid.sample.y == last.y else 0.0


@inline
def sample_variance(aid: Aid) -> float:
    """Of the mean of the window's samples."""
    return (aid.given_noise**2 if aid.given_noise > 0.0 else min(aid.step_noise, aid.residual_noise)) / aid.count


@inline
def level_or_whole(fix: Vector) -> Vector:
    """A fix, with zero for a z that was not measured."""
    return Vector(fix.x, fix.y, 0.0 if math.isnan(fix.z) else fix.z)


@kernel
def fuse(aid: Aid, estimate: Estimate, rows: Rows, tuning: Tuning, tape: Floats) -> None:
    """Test the measurement in `rows`, and apply it unless the aid is left out."""
    weigh(estimate, rows, aid.outcome, tuning.gate)
    left_over = r = aid.outcome.innovation
    if aid.status == IN_USE and aid.outcome.accepted:  # N S⁻¹ r
        left_over = diagonal(rows.noise) @ (transpose(rows.whiten) @ (rows.whiten @ r))
    if not aid.is_new:
        _learn_noise(aid, r, left_over, tuning.gate)
    if aid.status == IN_USE:
        correct(estimate, rows, aid.outcome, tape)
        step = min(aid.since, tuning.short_memory / _FEWEST_FAILURES)
        aid.failed_time = max(aid.failed_time + (-_FORGIVENESS * step if aid.outcome.accepted else step), 0.0)
        if aid.failed_time > tuning.short_memory:
            aid.status = LEFT_OUT
    aid.left_over = left_over


@kernel
def account(aid: Aid, ledger: Ledger, share: float) -> None:
    """Charge its window, which covers `share` of a whole one. A first sample says nothing, since it sets states."""
    rows = aid.outcome.rows
    if aid.status == IN_USE and not aid.is_new:
        cost = per_window(aid.outcome.cost, rows, share)
        if aid.outcome.accepted:
            aid.usual_cost += (cost / rows - aid.usual_cost) / aid.noise_count
    else:
        cost = rows * max(aid.usual_cost, per_window(1.0 + math.log(sample_variance(aid)), 1.0, share))
    charge(ledger, cost, rows * (aid.status == LEFT_OUT), share)
    aid.is_new = False


@inline
def _learn_noise(aid: Aid, r: Vector, left_over: Vector, gate: float) -> None:
    """From the x and y of the innovation r, since z may be missing."""
    step, most = r - aid.left_over, gate * aid.step_noise
    stepped, unexplained = (step.x**2 + step.y**2) / 4, (r.x * left_over.x + r.y * left_over.y) / 2
    aid.noise_count = min(aid.noise_count + 1.0, _NOISE_MEMORY)
    aid.step_noise += (min(stepped * aid.count, most) - aid.step_noise) / aid.noise_count
    aid.residual_noise += (min(abs(unexplained) * aid.count, most) - aid.residual_noise) / aid.noise_count
    aid.step_noise = max(aid.step_noise, _QUIETEST)
