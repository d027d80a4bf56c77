"""What the samples between two corrections add up to, and a trail of past windows for measurements that come late."""

import numpy as np

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...config import MAX_ACCELEROMETERS
from .state import Estimate
from .tuples import (
    Quaternion,
    Vector,
    add,
    add_scaled,
    exp,
    load,
    load_quaternion,
    multiply,
    rotate,
    scale,
    store,
    store_quaternion,
    subtract,
)

HISTORY_LENGTH, STEP, HISTORY_FIELD = 512, 12, 13  # columns of Window.history, after the twelve modes
TRAIL_LENGTH = 256
TIME, _IMPULSE, _TRAVEL, _RATE, TRAIL_ATTITUDE, SPUN, GAINED = 0, 1, 4, 7, 10, 14, 17  # columns of Trail.points


class Window:
    """Integrals over time, unless a unit says otherwise."""

    duration: float  # s
    samples: int
    turned: float  # rad
    first_attitude: Floats = floats(4)  # coast from body
    modes: Floats = floats(12)
    readings: Floats = floats(MAX_ACCELEROMETERS, 3)
    rate: Floats = floats(3)
    rate_squared: Floats = floats(3, 3)
    impulse: Floats = floats(3)  # of the specific force, in the coasting frame
    travel: Floats = floats(3)  # of `impulse`
    jerk: float  # (rad/s)²: what θ's integral may have missed between samples
    roughness: float  # (m/s²)²: the squared steps in the specific force, summed

    # The last sample, and those before it.
    theta: Floats = floats(3)
    theta_step: Floats = floats(3)
    force: Floats = floats(3)  # at the centre, body frame
    coast_force: Floats = floats(3)
    period: float  # s, the usual time between samples
    history: Floats = floats(HISTORY_LENGTH, 16)
    history_count: int


class Trail:
    """The time; `impulse` and `travel` since the start; the window's mean rate; coast from body; and two integrals
    that no correction has touched, of θ and of the specific force as it was seen in the world."""

    points: Floats = floats(TRAIL_LENGTH, 20)  # at the windows' ends, in the coasting frame
    count: int


@kernel
def open_window(w: Window, e: Estimate) -> None:
    w.duration = w.turned = w.jerk = w.roughness = 0.0
    w.samples = 0
    for index in range(4):
        w.first_attitude[index] = e.coast_from_body[index]
    for index in range(12):
        w.modes[index] = 0.0
    for axis in range(3):
        w.rate[axis] = w.impulse[axis] = w.travel[axis] = 0.0
        store(w.rate_squared[axis], 0, (0.0, 0.0, 0.0))


@inline
def mid_attitude(w: Window, e: Estimate) -> Quaternion:
    """Coast from body, halfway through the window."""
    a, b = w.first_attitude, e.coast_from_body
    x, y, z, s = a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]
    factor = (x * x + y * y + z * z + s * s + 1e-100) ** -0.5
    return x * factor, y * factor, z * factor, s * factor


@kernel
def extend_trail(trail: Trail, w: Window, e: Estimate, theta: Vector) -> None:
    last, point = trail.points[(trail.count - 1) % TRAIL_LENGTH], trail.points[trail.count % TRAIL_LENGTH]
    point[TIME] = last[TIME] + w.duration
    store(point, _IMPULSE, add(load(last, _IMPULSE), load(w.impulse, 0)))
    store(point, _TRAVEL, add_scaled(add(load(last, _TRAVEL), load(w.travel, 0)), load(last, _IMPULSE), w.duration))
    store(point, _RATE, scale(load(w.rate, 0), 1.0 / max(w.duration, 1e-9)))
    store_quaternion(point, TRAIL_ATTITUDE, load_quaternion(e.coast_from_body, 0))
    gained = rotate(load_quaternion(e.world_from_coast, 0), load(w.impulse, 0))
    store(point, GAINED, add(load(last, GAINED), gained))
    store(point, SPUN, add_scaled(load(last, SPUN), theta, w.duration))
    trail.count += 1


@kernel
def look_back(trail: Trail, age: float) -> tuple[Vector, Vector, Vector, Quaternion, Vector]:
    """What the specific force adds to the position, the velocity and the acceleration `age` s ago; the attitude and
    the rate then.

    The first three are in the coasting frame, and relative to a body that had fallen freely to where and how it is now.
    """
    index = trail.count - 1
    now = trail.points[index % TRAIL_LENGTH]
    then = now[TIME] - age
    while index > max(1, trail.count - TRAIL_LENGTH + 1) and trail.points[(index - 1) % TRAIL_LENGTH, TIME] > then:
        index -= 1
    before, after = trail.points[(index - 1) % TRAIL_LENGTH], trail.points[index % TRAIL_LENGTH]
    since, duration, rate = then - before[TIME], max(after[TIME] - before[TIME], 1e-9), load(after, _RATE)
    force = scale(subtract(load(after, _IMPULSE), load(before, _IMPULSE)), 1.0 / duration)
    impulse = subtract(load(before, _IMPULSE), load(now, _IMPULSE))
    travel = add_scaled(subtract(load(before, _TRAVEL), load(now, _TRAVEL)), load(now, _IMPULSE), age + since)
    travel = add_scaled(add_scaled(travel, impulse, since), force, 0.5 * since**2)
    attitude = multiply(load_quaternion(after, TRAIL_ATTITUDE), exp(scale(rate, since - duration)))
    return travel, add_scaled(impulse, force, since), force, attitude, rate


def oldest_first(ring: Floats, count: int) -> Floats:
    """The rows of a ring buffer that has been given `count`, oldest first."""
    return np.asarray(ring[np.arange(max(count - len(ring), 0), count) % len(ring)])
