"""How alike a sensor and the estimate have lately moved. causes.py reads from this why they differ.

Each sample gives some features z: what was measured, what was predicted, and whatever another frame would need. They
pass a band, so that the estimate's slow errors and the sensor's noise drop out, and their moments G = mean(z zᵀ) are
kept. If a frame measures A z and predicts B z, its misfit follows from G alone:

    |A z − B z|² / (|A z|² + |B z|² + floor²)

That is near 0 if the two move alike or hardly move, 1 if they are unrelated, and 2 if they are opposed.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ....geometry.matrices import Matrix, transpose
from ....geometry.vectors import ZERO, Vector, cross, dot, load, store
from ..window import fade

# Where the features begin. A fix also has its value as seen from the body, for two conventions of the body's axes.
# A direction m has ṁ as measured and m × ω as predicted, and then ω and m ωᵀ.
MEASURED, PREDICTED, FEATURES = 0, 3, 18
IN_BODY, IN_BODY_DOWN = 6, 9
TURNING, PRODUCTS = 6, 9
LAGS = 25  # fixes, by which they are compared with earlier and later predictions
_MEMORY = 2.5  # s
_SLOW_BAND, _QUICK_BAND = 1.5, 0.4  # s: slower changes are dropped, for an aid and for a rate
_WIDTH = 5.0  # times the band's slow end, past which changes are noise


class Likeness:
    age: float  # s
    count: int
    features: Floats = floats(FEATURES)
    stages: Floats = floats(4, FEATURES)  # the last features; through one and two high-passes; and a low-pass
    moments: Floats = floats(FEATURES, FEATURES)
    last_sample: Vector
    last_axes: Matrix  # body from coast
    last_prediction: Vector


class Track:
    """What else is kept of fixes, as velocities."""

    velocity: Vector  # m/s, low-passed
    speed_variance: float  # (m/s)², the level part's recent variance
    recent: Floats = floats(LAGS, 6)  # a ring of the measured and the predicted, through the band
    by_lag: Floats = floats(2, LAGS)  # (m/s)², their mean product, for fixes that are late, and early
    slow: Floats = floats(6)  # the same two through a low-pass, so that the rest are their quick changes
    quick_product: float  # of those, in the level
    quick_power: float


@inline
def forget_likeness(likeness: Likeness) -> None:
    likeness.age, likeness.count = 0.0, 0


@inline
def _gain(likeness: Likeness, dt: float) -> float:
    return fade(dt, min(likeness.age, _MEMORY))


@inline
def _mixed(mean: float, value: float, gain: float) -> float:
    return value if gain == 1.0 else mean + gain * (value - mean)  # so that nothing of a forgotten mean is left


@kernel
def _take(likeness: Likeness, dt: float, band: float, is_first: bool) -> None:
    z, stages = likeness.features, likeness.stages
    last, once, twice, smooth = stages[0], stages[1], stages[2], stages[3]
    kept, gain = 1.0 - fade(dt, band), _gain(likeness, dt)
    for i in range(FEATURES):
        if is_first:
            last[i], once[i], twice[i], smooth[i] = z[i], 0.0, 0.0, 0.0
        passed = kept * (once[i] + z[i] - last[i])
        last[i], once[i], twice[i] = z[i], passed, kept * (twice[i] + passed - once[i])
        smooth[i] += fade(dt, band / _WIDTH) * (twice[i] - smooth[i])
    for i in range(FEATURES):
        for j in range(FEATURES):
            likeness.moments[i, j] = _mixed(likeness.moments[i, j], smooth[i] * smooth[j], gain)
    likeness.age += dt


@inline
def compare_rates(likeness: Likeness, reading: Vector, rate: Vector, dt: float) -> None:
    store(likeness.features, MEASURED, reading)
    store(likeness.features, PREDICTED, rate)
    _take(likeness, dt, _QUICK_BAND, likeness.age == 0.0)


@kernel
def compare_direction(likeness: Likeness, sample: Vector, body_from_coast: Matrix, dt: float) -> None:
    """It is judged by ṁ = m × ω alone, since a wrong direction soon spoils the attitude."""
    z, turn = likeness.features, likeness.last_axes @ transpose(body_from_coast)
    m, rate = (sample + likeness.last_sample) / 2, Vector(turn.z.y - turn.y.z, turn.x.z - turn.z.x, turn.y.x - turn.x.y)
    rate /= 2 * dt
    store(z, MEASURED, (sample - likeness.last_sample) / dt)
    store(z, PREDICTED, cross(m, rate))
    store(z, TURNING, rate)
    for axis in range(3):
        store(z, PRODUCTS + 3 * axis, m[axis] * rate)
    if likeness.count:
        _take(likeness, dt, _SLOW_BAND, likeness.count == 1)
    likeness.last_sample, likeness.last_axes, likeness.count = sample, body_from_coast, likeness.count + 1


@kernel
def compare_fix(
    likeness: Likeness, track: Track, fix: Vector, gained: Vector, R: Matrix, dt: float, is_position: bool
) -> None:
    """`gained` is ∫ (R f − g) dt up to the fix's time, and R the attitude then."""
    z, is_first = likeness.features, likeness.count <= 1
    measured, predicted = fix, gained
    if is_position:
        measured, predicted = (fix - likeness.last_sample) / dt, (gained + likeness.last_prediction) / 2
    likeness.last_sample, likeness.last_prediction, likeness.count = fix, gained, likeness.count + 1
    if is_position and likeness.count == 1:
        return
    store(z, MEASURED, measured)
    store(z, PREDICTED, predicted)
    store(z, IN_BODY, R @ measured)
    store(z, IN_BODY_DOWN, R @ Vector(measured.x, -measured.y, -measured.z))
    track.velocity += (1.0 if is_first else fade(dt, _QUICK_BAND)) * (measured - track.velocity)
    gain = _gain(likeness, dt)
    _take(likeness, dt, _SLOW_BAND, is_first)

    smooth, place = likeness.stages[3], likeness.count % LAGS
    for i in range(6):
        track.recent[place, i] = smooth[i]
        track.slow[i] = 0.0 if is_first else track.slow[i] + fade(dt, _QUICK_BAND) * (smooth[i] - track.slow[i])
    y, x = load(smooth, MEASURED), load(smooth, PREDICTED)
    for lag in range(LAGS):
        then = track.recent[(place - lag) % LAGS]
        y_then, x_then = (load(then, MEASURED), load(then, PREDICTED)) if lag < likeness.count - 1 else (ZERO, ZERO)
        track.by_lag[0, lag] = _mixed(track.by_lag[0, lag], dot(y, x_then), gain)
        track.by_lag[1, lag] = _mixed(track.by_lag[1, lag], dot(y_then, x), gain)
    y, x, swing = y - load(track.slow, MEASURED), x - load(track.slow, PREDICTED), load(likeness.stages[1], MEASURED)
    track.quick_product = _mixed(track.quick_product, y.x * x.x + y.y * x.y, gain)
    track.quick_power = _mixed(track.quick_power, y.x**2 + y.y**2 + x.x**2 + x.y**2, gain)
    track.speed_variance += fade(dt, min(likeness.age, _MEMORY) if track.speed_variance else 0.0) * (
        swing.x**2 + swing.y**2 - track.speed_variance
    )


@inline
def misfit(likeness: Likeness, first: int, count: int, floor: float) -> float:
    """Of the frame as given, on `count` axes from `first`."""
    G, power, product = likeness.moments, 0.0, 0.0
    for axis in range(first, first + count):
        power += G[MEASURED + axis, MEASURED + axis] + G[PREDICTED + axis, PREDICTED + axis]
        product += G[MEASURED + axis, PREDICTED + axis]
    return (power - 2 * product) / (power + floor**2)


@inline
def level_likeness(likeness: Likeness, track: Track, floor: float, quick_floor: float) -> float:
    """How alike the level changes of fixes and prediction are: up to 1 for the slow ones, and 1 for the quick."""
    G = likeness.moments
    power = (
        G[MEASURED, MEASURED]
        + G[MEASURED + 1, MEASURED + 1]
        + G[PREDICTED, PREDICTED]
        + G[PREDICTED + 1, PREDICTED + 1]
    )
    slow = 2 * (G[MEASURED, PREDICTED] + G[MEASURED + 1, PREDICTED + 1]) / (power + floor**2)
    return slow + 2 * track.quick_product / (track.quick_power + quick_floor**2)
