"""The motion at the ends of past windows, for fixes that come late."""

from ...base.arrays import Floats
from ...base.compiled import kernel
from ...base.structs import floats
from ...geometry.quaternions import Quaternion, exp, load_quaternion, store_quaternion
from ...geometry.vectors import UP, Vector, load, store
from .state import Estimate, rate_variance
from .window import Window, mean_rate

_LENGTH = 256
# The columns of a point: the time; the window's `impulse` and `travel`, but since the start; its mean rate; coast from
# body; and the rate's variance.
TIME, _IMPULSE, _TRAVEL, _RATE, _ATTITUDE, _RATE_VARIANCE, _COLUMNS = 0, 1, 4, 7, 10, 14, 15


class Trail:
    points: Floats = floats(_LENGTH, _COLUMNS)
    count: int = 1  # the first point is all zeros
    gained: Vector  # m/s: ∫ (R f − g) dt, which no correction has touched


@kernel
def extend_trail(trail: Trail, window: Window, estimate: Estimate, gravity: float) -> None:
    last, point, T = trail.points[(trail.count - 1) % _LENGTH], trail.points[trail.count % _LENGTH], window.duration
    point[TIME], point[_RATE_VARIANCE] = last[TIME] + T, rate_variance(estimate)
    store(point, _IMPULSE, load(last, _IMPULSE) + window.impulse)
    store(point, _TRAVEL, load(last, _TRAVEL) + window.travel + load(last, _IMPULSE) * T)
    store(point, _RATE, mean_rate(window))
    store_quaternion(point, _ATTITUDE, estimate.coast_from_body)
    trail.gained += estimate.world_from_coast @ window.impulse - gravity * T * UP
    trail.count += 1


@kernel
def look_back(
    trail: Trail, world_from_coast: Quaternion, age: float
) -> tuple[Vector, Vector, Vector, Quaternion, Vector, float]:
    """∬ R f dt², ∫ R f dt, R f, R, ω and its variance, as of `age` s ago. The integrals run from now back to then."""
    index = trail.count - 1
    now = trail.points[index % _LENGTH]
    then = now[TIME] - age
    while index > max(1, trail.count - _LENGTH + 1) and trail.points[(index - 1) % _LENGTH, TIME] > then:
        index -= 1
    before, after = trail.points[(index - 1) % _LENGTH], trail.points[index % _LENGTH]
    since, T, rate = then - before[TIME], max(after[TIME] - before[TIME], 1e-9), load(after, _RATE)
    force = (load(after, _IMPULSE) - load(before, _IMPULSE)) / T
    impulse = load(before, _IMPULSE) - load(now, _IMPULSE)
    travel = load(before, _TRAVEL) - load(now, _TRAVEL) + load(now, _IMPULSE) * (age + since)
    travel += impulse * since + force * since**2 / 2
    attitude, R = load_quaternion(after, _ATTITUDE) @ exp(rate * (since - T)), world_from_coast
    return R @ travel, R @ (impulse + force * since), R @ force, R @ attitude, rate, after[_RATE_VARIANCE]
