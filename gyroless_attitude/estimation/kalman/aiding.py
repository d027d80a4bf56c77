"""The one way in for every aid: gather its samples, test them, and leave it out while they keep failing.

WAITING ──(recovery/resets.py anchors it)──▶ IN_USE ──(fails for a while)─────▶ LEFT_OUT
   ▲──────────(an outage)───────────────────────┘                                 │
   └──────────(recovery/review.py has nothing more against it)────────────────────┘
"""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, nested
from ...sensing.channels import AGE, DIRECTION, FIELD
from .state import RATE, Estimate
from .tuning import Tuning
from .tuples import Vector, accumulate, add_scaled, basis, exp, load, load_quaternion, multiply, rotate, scale, store
from .update import Record, Rows, correct, weigh
from .window import Window

WAITING, IN_USE, LEFT_OUT = range(3)
OUTAGE = 2.5  # s without a sample, after which an aid is anchored anew
LOG_LENGTH = 128
_NOISE_MEMORY = 50.0  # samples


class Aid:
    """One sensor besides the array."""

    # The window's samples. Sums, which `rescale` turns into means.
    count: int
    sample: Floats = floats(3)
    time: float  # s into the window; then s before its end
    extra: Floats = floats(3)  # a fix's variances, or a direction's reference
    body_axes: Floats = floats(3, 3)  # in the coasting frame, when the samples were taken

    record: Record = nested(Record)
    status: int
    is_odd: bool  # it is worth a review, as fixes always are
    is_barred: bool  # it is known to be faulty, and stays out even if the filter starts anew
    has_vertical: bool  # some sample had a z other than zero or NaN
    is_new: bool  # it has had no sample since it was anchored
    since: float  # s since the last sample
    repeated: float  # s for which it has given the same value
    doubt: float  # s of failed tests, less those of passed ones
    noise: Floats = floats(2)  # two measures of one sample's variance; the lesser counts
    noise_count: float
    given_noise: float  # one sample's standard deviation; zero if it is to be learnt
    left_over: Floats = floats(3)  # the last innovation, less what its correction explained
    reference: Floats = floats(3)  # of a direction, when it was anchored

    # For recovery/review.py: when each sample was stamped, on the trail's clock, the sample, and the body's axes.
    log: Floats = floats(LOG_LENGTH, 13)
    log_count: int


@inline
def is_direction(slot: int) -> bool:
    return slot == FIELD or slot >= DIRECTION


@inline
def gather(aid: Aid, sample: Vector, columns: Floats, e: Estimate, w: Window) -> None:
    """Add one slot (8,) of a frame to the window."""
    age = columns[AGE]
    aid.count, aid.time = aid.count + 1, aid.time + w.duration - age
    aid.has_vertical |= abs(sample[2]) > 0.0
    accumulate(aid.sample, 0, sample, 1.0)
    accumulate(aid.extra, 0, load(columns, AGE + 1), 1.0)
    attitude = load_quaternion(e.coast_from_body, 0)
    if age != 0.0:
        attitude = multiply(attitude, exp(scale(add_scaled(load(e.x, RATE), load(w.theta, 0), -0.5 * age), -age)))
    for axis in range(3):
        accumulate(aid.body_axes[axis], 0, rotate(attitude, basis(axis)), 1.0)


@kernel
def rescale(aid: Aid, factor: float) -> None:
    """Turn the sums into means, or clear them with a factor of zero."""
    for i in range(3):
        aid.sample[i] = aid.sample[i] * factor if factor else 0.0
        aid.extra[i] = aid.extra[i] * factor if factor else 0.0
        for j in range(3):
            aid.body_axes[i, j] = aid.body_axes[i, j] * factor if factor else 0.0
    aid.time *= factor


@inline
def note_repeat(aid: Aid) -> None:
    last = aid.log[(aid.log_count - 1) % LOG_LENGTH]
    is_same = aid.sample[0] == last[1] and aid.sample[1] == last[2]
    aid.repeated = min(aid.repeated + aid.since, OUTAGE) if is_same else 0.0


@inline
def sample_variance(aid: Aid) -> float:
    """Of the mean of the window's samples."""
    return (aid.given_noise**2 if aid.given_noise > 0.0 else min(aid.noise[0], aid.noise[1])) / aid.count


@kernel
def fuse(aid: Aid, e: Estimate, rows: Rows, p: Tuning, clock: float, tape: Floats) -> None:
    """Test the measurement in `rows`, and apply it unless the aid is left out."""
    record, L = aid.record, rows.whiten
    weigh(e, rows, record, p.gate)
    stepped = unexplained = 0.0
    for row in range(3):
        innovation = left_over = record.innovation[row]
        if aid.status == IN_USE:  # R S⁻¹ r
            left_over = 0.0
            for i in range(3):
                left_over += L[i, row] * (L[i, 0] * record.innovation[0] + L[i, 1] * record.innovation[1])
                left_over += L[i, row] * L[i, 2] * record.innovation[2]
            left_over = left_over * rows.variance[row] if record.accepted else innovation
        step = innovation - aid.left_over[row] if not aid.is_new else 0.0
        aid.left_over[row] = left_over
        if row < 2:
            stepped, unexplained = stepped + step**2 / 4.0, unexplained + innovation * left_over / 2.0
    entry, aid.log_count = aid.log[aid.log_count % LOG_LENGTH], aid.log_count + 1
    entry[0] = clock - aid.time
    store(entry, 1, load(aid.sample, 0))
    for axis in range(3):
        store(entry, 4 + 3 * axis, rotate(load_quaternion(e.world_from_coast, 0), load(aid.body_axes[axis], 0)))

    if aid.status == IN_USE:
        correct(e, rows, record, tape)
        # The first measure is blind to a fault that comes on slowly, and the second to the prediction's own error.
        if not aid.is_new:
            aid.noise_count = min(aid.noise_count + 1.0, _NOISE_MEMORY)
            most, gain = p.gate * aid.noise[0], 1.0 / aid.noise_count
            aid.noise[0] += gain * (min(stepped * aid.count, most) - aid.noise[0])
            aid.noise[1] += gain * (min(abs(unexplained) * aid.count, most) - aid.noise[1])
            aid.noise[0] = max(aid.noise[0], 1e-10)
        step = min(aid.since, 0.4 * p.short_memory)
        aid.doubt = max(aid.doubt + (-0.5 * step if record.accepted else step), 0.0)
        if aid.doubt > p.short_memory:
            aid.status = LEFT_OUT
    aid.is_new = False
