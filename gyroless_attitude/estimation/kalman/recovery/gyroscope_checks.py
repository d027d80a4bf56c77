"""The checks of a gyroscope that are quick enough for every sample and window.

A sample is unusable on an axis that is at its range, that repeats itself more exactly than its noise allows, or that
leaps where the array does not. A window gives evidence against an axis that parts from an array which agrees with
itself, or that scatters far more than the array does. Such evidence, or aids that have stopped fitting, is a symptom.
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats, nested
from ....config import MAX_GYROSCOPES
from ....geometry.axes import abs_each, exceeds, largest, max_each, min_each, over_each, times_each, variances, where
from ....geometry.matrices import EYE, load_matrix
from ....geometry.vectors import ONES, ZERO, Vector, dot, load, squared
from ..beliefs import Size
from ..measurements.gyroscope import (
    BIAS_WALK,
    FASTEST_WALK,
    LONGEST_STEP,
    Gyroscope,
    mean_reading,
)
from ..readout import NULL, THETA, Geometry, Readout
from ..state import ATTITUDE, GYRO_BIAS, RATE, Estimate, covariance
from ..update import Outcome
from ..window import fade
from .likeness import Likeness, compare_rates

# Evidence and surprise are logarithms of odds.
_FINEST = 1e-4  # rad/s: a finer resolution is taken as this, so that a simulator's steady rate is not stuck
_MOST_SURPRISE, _ODD, _STUCK = 6.0, 3.0, 20.0  # of one repeat; of a run that is not used; of one that is named
_SAME = 1e-9  # rad/s: what rounding does to a repeat
_STRIDE_SAMPLES = 4.0  # over which the usual step is averaged
_FRESH = 2.5  # periods for which a sample gives the rate
_LONGEST_COPY = 0.2  # s for which a driver may publish one sample again
_LEAST_RANGE = 0.3  # rad/s; what sticks at less is not clipping
_LEAP, _LEAST_LEAP = 8.0, 0.1  # times the usual step, and rad/s
_LEAP_EVIDENCE, _LEAP_PAUSE = 8.0, 0.25  # of a leap, and the s for which its axis then waits
_USEFUL_NOISE = 0.015  # rad/√s: a gyroscope whose noise makes the attitude walk faster is worse than an array
_SCATTER_SAMPLES = 50.0  # over which the array's steps are averaged
_EVEN_RATIO, WILD_RATIO = 3.0, 16.0  # test ratios: that which is evidence neither way, and the most that counts
_OVERLAP = 2.0  # divides the ratio of a fading sum, which is much the same from one window to the next
SUSPECT, _MOST_EVIDENCE = 15.0, 60.0
# A residual is no fault up to this many rad/s, this share of the rate, and this share of its change in the window.
_TOLERANCE, _SCALE_TOLERANCE, _CHANGE_TOLERANCE = 0.01, 0.02, 0.1
_UNLEARNT = 3.0  # times those, for a gyroscope that stands by
_LEEWAY_MEMORY = 60.0  # s
_MISSING_SHARE = 0.5  # of a row, for an axis that is left out: the ratio is capped, so its margins are narrower
_MISFIT, _PULL = 2.5, 12.0  # the test ratios of an aid, and of the attitude's summed corrections, that raise suspicion
_AID_MEMORY, _ARRAY_MEMORY = 1.5, 0.4  # s over which corrections are summed: to the attitude, and to the array's rate
_NULL_MEMORY, _ODD_NULL, _MOST_NULL = 10.0, 1.5, 4.0  # s; times their usual power: the odd, the most learnt
_CALM_PULL, _WALK_RISE = 3.0, 0.5  # each unit of the attitude's ratio past the first raises the walk by e in so many s
_WALK_FALL = 20.0  # s in which it falls by e
_DRIFT_STEP = 3.0  # each time that it has risen so many times, a drift is looked for
_FAR_ASKEW = 0.2  # a larger error in scale or alignment is a fault
_LONGEST_RELIEF = 0.4  # s for which another gyroscope must have had more to give, to take over


class Pull:
    """The fading sum of some corrections. If the model holds, its variance is that which they have removed."""

    total: Vector
    variance: Vector


class Record:
    """What is known for and against each axis of one gyroscope. Times are in s, on the stamps' clock."""

    left_out: Vector  # mask
    evidence: Vector
    leeway: Vector = ONES  # times the residual's variance, for errors of the array that its null rows do not show
    scatter: Vector  # as `_scatter` gave it for the last window
    pause: Vector  # s left after a leap
    resolution: Vector = ONES  # rad/s, the least step so far
    stride: Vector  # rad/s, the size of the last few steps
    surprise: Vector  # of the present run of repeats
    array_rate: Vector  # at the last sample
    array_scatter: Vector  # (rad/s)², the variance of one of its rates, going by their steps
    last_rate: Vector  # at the end of the last window
    clipped_at: Vector = -math.inf * ONES
    frozen_at: Vector = -math.inf * ONES
    copied: float  # s for which all three axes have been the same
    likeness: Likeness = nested(Likeness)


class Gyroscopes:
    count: int
    in_use: int
    sensors: list[Gyroscope] = nested(Gyroscope, MAX_GYROSCOPES)
    records: list[Record] = nested(Record, MAX_GYROSCOPES)
    stamp: int
    window_rate: Vector  # the window's, as the samples left it
    published: Vector  # the mask of the axes that may give the rate in this window
    outcome: Outcome = nested(Outcome)

    walk: float = BIAS_WALK  # rad/s/√s, of the bias, as learnt
    matrix_size: Size = nested(Size)

    # What the gyroscope does to the array's rate, and the other measurements to the attitude, from what it was before.
    on_array: Pull = nested(Pull)
    on_attitude: Pull = nested(Pull)
    error_before: Vector
    variance_before: Vector

    # The fading integrals of the null rows in m/s, their usual sum of squares, and for how many s that has been learnt.
    null_sums: Floats = floats(2, 6)
    usual_null: float
    null_time: float

    is_suspect: bool
    is_array_odd: bool  # its null rows say that an accelerometer may be what is wrong
    may_drift: bool
    is_far_askew: bool  # the one in use, going by its matrix as learnt
    jumped_for: float  # s left, in which a change in the bias is put down to a jump
    bettered_time: float  # s


@inline
def _add(pull: Pull, change: Vector, removed: Vector, gain: float) -> None:
    pull.total, pull.variance = (1.0 - gain) * pull.total + change, (1.0 - gain) ** 2 * pull.variance + removed


@inline
def note_pull(gyroscopes: Gyroscopes, change: Vector, removed: Vector, T: float) -> None:
    """Of a window's correction to the array's rate, in the gyroscope's axes."""
    _add(gyroscopes.on_array, change, removed, fade(T, _ARRAY_MEMORY))


@inline
def trusted(record: Record) -> Vector:
    return times_each(ONES - record.left_out, ONES - exceeds(record.pause, ZERO))


@inline
def giving(gyroscope: Gyroscope, record: Record) -> Vector:
    """The mask of the axes that are trusted and have a fresh sample."""
    is_fresh = max(gyroscope.since, gyroscope.period) < min(_FRESH * gyroscope.period, LONGEST_STEP)
    return times_each(trusted(record), gyroscope.usable) if is_fresh else ZERO


@inline
def is_copy(record: Record, gyroscope: Gyroscope, y: Vector, in_range: Vector) -> bool:
    """Whether a sample is the last one again on all axes, as from a driver that publishes faster than it reads."""
    is_same = largest(abs_each(y - gyroscope.reading)) < _SAME and squared(in_range) == 3.0
    record.copied = gyroscope.since if is_same and dot(_surprise(record), ONES) > _ODD else 0.0
    return record.copied > 0.0


@inline
def screen(record: Record, gyroscope: Gyroscope, y: Vector, in_range: Vector, array_rate: Vector) -> Vector:
    """The mask of a sample's usable axes."""
    step = abs_each(y - gyroscope.reading)
    is_smooth = ONES - _leaps(record, gyroscope, step, array_rate)
    return times_each(times_each(in_range, is_smooth), _unstuck(record, step, in_range))


@inline
def _surprise(record: Record) -> Vector:
    """Of a repeat. The odds against one are about half the usual step, counted in the sensor's resolution."""
    x, y, z = max_each(over_each(record.stride, 2.0 * record.resolution), ONES)
    return min_each(Vector(math.log(x), math.log(y), math.log(z)), _MOST_SURPRISE * ONES)


@inline
def _unstuck(record: Record, step: Vector, in_range: Vector) -> Vector:
    moves = exceeds(step, _SAME * ONES)
    record.surprise = (
        ZERO if squared(moves) == 3.0 else where(moves, ZERO, record.surprise + times_each(in_range, _surprise(record)))
    )
    record.resolution = where(moves, min_each(record.resolution, max_each(step, _FINEST * ONES)), record.resolution)
    record.stride += times_each(moves, step - record.stride) / _STRIDE_SAMPLES
    return ONES - exceeds(record.surprise, _ODD * ONES)


@inline
def _leaps(record: Record, gyroscope: Gyroscope, step: Vector, array_rate: Vector) -> Vector:
    array_step, record.array_rate = abs_each(array_rate - record.array_rate), array_rate
    record.array_scatter += (times_each(array_step, array_step) / 2 - record.array_scatter) / _SCATTER_SAMPLES
    leaps = times_each(gyroscope.usable, exceeds(step, 2.0 * array_step + _LEAST_LEAP * ONES))
    if squared(leaps) > 0.0 and gyroscope.count > 2 * _STRIDE_SAMPLES and gyroscope.since < 2.0 * gyroscope.period:
        usual = 2.0 * gyroscope.noise + times_each(record.stride, record.stride)
        leaps = times_each(leaps, exceeds(times_each(step, step), _LEAP**2 * usual))
        record.pause = max_each(record.pause, _LEAP_PAUSE * leaps)
        record.evidence += _LEAP_EVIDENCE * leaps
        return leaps
    return ZERO


@inline
def _scatter(gyroscope: Gyroscope, record: Record) -> Vector:
    """The variance of its samples, over the most that is of use. Vibration that the array feels too is real."""
    return over_each(gyroscope.noise, record.array_scatter + _USEFUL_NOISE**2 / max(gyroscope.period, 1e-9) * ONES)


@kernel
def faulty_array_variance(gyroscopes: Gyroscopes, readout: Readout, geometry: Geometry, T: float) -> Vector:
    """The variance in (rad/s)² that a faulty accelerometer could lately have put into the array's rate.

    What it adds to θ's integral it adds to those of the null rows too. A wrong rate disturbs them as well, through the
    centripetal terms, so they are taken both at the gyroscope's rate and at the array's own, and the less counts.
    """
    gyroscope, sums, kept = gyroscopes.sensors[gyroscopes.in_use], gyroscopes.null_sums, 1.0 - fade(T, _ARRAY_MEMORY)
    parted, at_gyroscope, at_array = gyroscope.body_from_sensor @ gyroscopes.on_array.total, 0.0, 0.0
    for row in range(geometry.null_rows):
        sums[0, row] = kept * sums[0, row] + readout.mean[NULL + row] * T
        sums[1, row] = (
            kept * sums[1, row] + (readout.mean[NULL + row] + dot(load(readout.J[NULL + row], RATE), parted)) * T
        )
        at_gyroscope, at_array = at_gyroscope + sums[0, row] ** 2, at_array + sums[1, row] ** 2
    power, usual = min(at_gyroscope, at_array), gyroscopes.usual_null
    gyroscopes.null_time += T
    gyroscopes.usual_null += fade(T, min(gyroscopes.null_time / 4, _NULL_MEMORY)) * (
        min(power, _MOST_NULL * usual or power) - usual
    )
    gain = variances(gyroscope.sensor_from_body, load_matrix(geometry.noise_gain, THETA, THETA))
    gyroscopes.is_array_odd = power > _MOST_NULL * usual or geometry.null_rows < 6
    return max(power - _ODD_NULL * usual, 0.0) * gain


@kernel
def judge(
    gyroscopes: Gyroscopes,
    index: int,
    rate: Vector,
    r: Vector,
    S: Vector,
    of_bias: Vector,
    T: float,
    share: float,
    array_variance: Vector,
) -> tuple[float, float]:
    """Weigh a window's residual r, whose variances are S and `of_bias`. Return its cost and missing rows."""
    gyroscope, record, now = gyroscopes.sensors[index], gyroscopes.records[index], gyroscopes.stamp * 1e-9
    seen, change, record.last_rate = exceeds(gyroscope.span, ZERO), rate - record.last_rate, rate
    tolerance = _TOLERANCE**2 + _SCALE_TOLERANCE**2 * squared(rate) + _CHANGE_TOLERANCE**2 * squared(change)
    S += tolerance * (1.0 if index == gyroscopes.in_use else _UNLEARNT**2) * ONES
    looser, S = over_each(S + of_bias, S), S + of_bias
    record.scatter = _scatter(gyroscope, record)
    ratio = max_each(over_each(times_each(r, r), S + array_variance), _EVEN_RATIO * record.scatter)
    if index == gyroscopes.in_use:  # the rate follows it, so what has parted slowly is in the corrections
        parted = r + gyroscopes.on_array.total
        ratio = max_each(
            ratio, over_each(times_each(parted, parted), _OVERLAP * (S + array_variance + gyroscopes.on_array.variance))
        )
    ratio = min_each(over_each(ratio, record.leeway), WILD_RATIO * ONES)
    record.leeway += fade(T, _LEEWAY_MEMORY) * (ONES - record.leeway)
    weight = times_each(seen, ONES - record.left_out) * share
    evidence = record.evidence + times_each(weight, ratio - _EVEN_RATIO * ONES) / 2
    record.evidence = times_each(ONES - record.left_out, min_each(max_each(evidence, ZERO), _MOST_EVIDENCE * ONES))
    record.pause = max_each(record.pause - T * ONES, ZERO)

    # An axis that sticks has clipped if the body still turns that way, and fast.
    reading, stuck = gyroscope.reading, exceeds(record.surprise, _STUCK * ONES)
    is_beyond = exceeds(times_each(reading, record.array_rate), times_each(reading, reading) / 3)
    clips = times_each(stuck, times_each(is_beyond, exceeds(abs_each(reading), _LEAST_RANGE * ONES)))
    record.clipped_at = where(clips, now * ONES, record.clipped_at)
    record.frozen_at = where(ONES if record.copied > _LONGEST_COPY else stuck - clips, now * ONES, record.frozen_at)

    if squared(seen) == 3.0:
        compare_rates(record.likeness, mean_reading(gyroscope), rate, T)
    x, y, z = times_each(record.leeway, looser)
    leeway = Vector(math.log(x), math.log(y), math.log(z))
    missing = dot(seen, record.left_out)
    return dot(seen - times_each(seen, record.left_out), ratio + leeway) + missing, _MISSING_SHARE * missing


@kernel
def watch(gyroscopes: Gyroscopes, estimate: Estimate, T: float, misfit: float) -> None:
    """After a window's corrections. `misfit` is the worst recent test ratio of the other measurements."""
    pull = gyroscopes.on_attitude
    removed = gyroscopes.variance_before - variances(EYE, covariance(estimate, ATTITUDE))
    _add(pull, load(estimate.error, ATTITUDE) - gyroscopes.error_before, removed, fade(T, _AID_MEMORY))
    pulled = largest(over_each(times_each(pull.total, pull.total), pull.variance))
    is_steering = squared(gyroscopes.sensors[gyroscopes.in_use].steered) > 0.0
    growth = is_steering * max(min(pulled, _PULL) - _CALM_PULL, 0.0) / _WALK_RISE - 1.0 / _WALK_FALL
    gyroscopes.walk = min(max(gyroscopes.walk * math.exp(growth * T), BIAS_WALK), FASTEST_WALK)
    gyroscopes.is_suspect = is_steering and (pulled > _PULL or misfit > _MISFIT)
    for index in range(gyroscopes.count):
        gyroscopes.is_suspect |= largest(gyroscopes.records[index].evidence) > SUSPECT
    gyroscopes.may_drift = gyroscopes.walk > _DRIFT_STEP * BIAS_WALK
    S = estimate.gyro_matrix
    gyroscopes.is_far_askew = is_steering and max(squared(S.x), squared(S.y), squared(S.z)) > _FAR_ASKEW**2
    is_jumping = largest(load(estimate.extra_walk, GYRO_BIAS)) > 2 * FASTEST_WALK**2
    gyroscopes.jumped_for = _NULL_MEMORY if is_jumping else gyroscopes.jumped_for - T


@inline
def relieve(gyroscopes: Gyroscopes, T: float) -> bool:
    """Hand over to a gyroscope that has more axes to give. Return whether there was one."""
    best, most = (
        gyroscopes.in_use,
        squared(giving(gyroscopes.sensors[gyroscopes.in_use], gyroscopes.records[gyroscopes.in_use])),
    )
    for index in range(gyroscopes.count):
        axes = squared(giving(gyroscopes.sensors[index], gyroscopes.records[index]))
        best, most = (index, axes) if axes > most else (best, most)
    gyroscopes.bettered_time = (gyroscopes.bettered_time + T) * (best != gyroscopes.in_use)
    if gyroscopes.bettered_time > _LONGEST_RELIEF:
        gyroscopes.in_use, gyroscopes.walk, gyroscopes.bettered_time = best, BIAS_WALK, 0.0
        return True
    return False
