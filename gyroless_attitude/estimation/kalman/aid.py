"""The one way in for every aid: gather its samples, test them, and leave it out while they keep failing.

WAITING ──(recovery/resets.py anchors it)──▶ IN_USE ──(fails for a while)─────▶ LEFT_OUT
   ▲──────────(an outage)───────────────────────┘                                 │
   └──────────(recovery/review.py has nothing more against it)────────────────────┘
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, nested
from ...geometry.matrices import NOUGHT, Matrix, diagonal, transpose
from ...geometry.quaternions import as_matrix, exp, inverse
from ...geometry.vectors import ZERO, Vector, load, store
from ...sensing.channels import AGE, COVARIANCE, DIRECTION, FIELD, VARIANCE
from .beliefs import Pace
from .state import Estimate
from .tuning import Tuning
from .update import Outcome, Rows, correct, weigh
from .window import Window

WAITING, IN_USE, LEFT_OUT = range(3)
OUTAGE = 2.5  # s without a sample, after which an aid is anchored anew
LOG_LENGTH = 128
# The columns of the log: when a sample was stamped, on the trail's clock, the sample, and body from world, row by row.
LOG_TIME, LOG_SAMPLE, LOG_AXES, _LOG_COLUMNS = 0, 1, 4, 13
_NOISE_MEMORY = 50.0  # samples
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
    is_odd: bool  # it is worth a review, as fixes always are
    has_vertical: bool  # some sample had a z other than zero or NaN
    is_new: bool  # it has had no sample since it was anchored
    since: float  # s since the last sample
    repeated: float  # s for which it has given the same value
    doubt: float  # s of failed tests, less those of passed ones
    # Two measures of one sample's variance; the lesser counts. The first is blind to a fault that comes on slowly, and
    # the second to the prediction's own error.
    step_noise: float
    residual_noise: float
    noise_count: float
    given_noise: float  # one sample's standard deviation; zero if it is to be learnt
    clock_offset: float  # s: a fix's delay as a review has found it, if too far from zero for the filter to learn
    wander: Pace = nested(Pace)  # of a fix's slow error
    wander_size: float  # its standard deviation, in m or m/s
    left_over: Vector  # the last innovation, less what its correction explained
    reference: Vector  # of a direction, when it was anchored

    log: Floats = floats(LOG_LENGTH, _LOG_COLUMNS)  # for recovery/review.py
    log_count: int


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
    last = load(aid.log[(aid.log_count - 1) % LOG_LENGTH], LOG_SAMPLE)
    aid.repeated = min(aid.repeated + aid.since, OUTAGE) if aid.sample.x == last.x and aid.sample.y == last.y else 0.0


@inline
def sample_variance(aid: Aid) -> float:
    """Of the mean of the window's samples."""
    return (aid.given_noise**2 if aid.given_noise > 0.0 else min(aid.step_noise, aid.residual_noise)) / aid.count


@kernel
def fuse(aid: Aid, estimate: Estimate, rows: Rows, tuning: Tuning, clock: float, tape: Floats) -> None:
    """Test the measurement in `rows`, and apply it unless the aid is left out."""
    weigh(estimate, rows, aid.outcome, tuning.gate)
    _log(aid, estimate, clock)
    left_over = r = aid.outcome.innovation
    if aid.status == IN_USE:
        if aid.outcome.accepted:  # N S⁻¹ r
            left_over = diagonal(rows.noise) @ (transpose(rows.whiten) @ (rows.whiten @ r))
        correct(estimate, rows, aid.outcome, tape)
        if not aid.is_new:
            _learn_noise(aid, r, left_over, tuning.gate)
        step = min(aid.since, tuning.short_memory / _FEWEST_FAILURES)
        aid.doubt = max(aid.doubt + (-_FORGIVENESS * step if aid.outcome.accepted else step), 0.0)
        if aid.doubt > tuning.short_memory:
            aid.status = LEFT_OUT
    aid.left_over, aid.is_new = left_over, False


@inline
def _log(aid: Aid, estimate: Estimate, clock: float) -> None:
    entry, axes = aid.log[aid.log_count % LOG_LENGTH], body_from_world(aid, estimate)
    entry[LOG_TIME], aid.log_count = clock - aid.age, aid.log_count + 1
    store(entry, LOG_SAMPLE, aid.sample)
    for axis in range(3):
        store(entry, LOG_AXES + 3 * axis, axes[axis])


@inline
def _learn_noise(aid: Aid, r: Vector, left_over: Vector, gate: float) -> None:
    """From the x and y of the innovation r, since z may be missing."""
    step, most = r - aid.left_over, gate * aid.step_noise
    stepped, unexplained = (step.x**2 + step.y**2) / 4, (r.x * left_over.x + r.y * left_over.y) / 2
    aid.noise_count = min(aid.noise_count + 1.0, _NOISE_MEMORY)
    aid.step_noise += (min(stepped * aid.count, most) - aid.step_noise) / aid.noise_count
    aid.residual_noise += (min(abs(unexplained) * aid.count, most) - aid.residual_noise) / aid.noise_count
    aid.step_noise = max(aid.step_noise, _QUIETEST)
