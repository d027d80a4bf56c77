"""Three-vectors for kernels. They are tuples, which live in registers and need no allocation."""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel

Vector = tuple[float, float, float]

ZERO = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)


@inline
def load(array: Floats, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@inline
def store(array: Floats, start: int, v: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = v


@inline
def accumulate(array: Floats, start: int, v: Vector, weight: float) -> None:
    store(array, start, add_scaled(load(array, start), v, weight))


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vector) -> Vector:
    """The direction of `a`, or zero for zero."""
    return scale(a, 1.0 / math.sqrt(dot(a, a) + 1e-200))


@inline
def basis(axis: int) -> Vector:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@inline
def transform(matrix: Floats, v: Vector) -> Vector:
    """matrix (3, 3) · v."""
    return dot(load(matrix[0], 0), v), dot(load(matrix[1], 0), v), dot(load(matrix[2], 0), v)


Quaternion = tuple[float, float, float, float]

IDENTITY = (0.0, 0.0, 0.0, 1.0)


@inline
def load_quaternion(array: Floats, start: int) -> Quaternion:
    return array[start], array[start + 1], array[start + 2], array[start + 3]


@inline
def store_quaternion(array: Floats, start: int, q: Quaternion) -> None:
    array[start], array[start + 1], array[start + 2], array[start + 3] = q


@inline
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
        a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@inline
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@inline
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = (q[0], q[1], q[2])
    twice = scale(cross(axis, v), 2.0)
    return add(add_scaled(v, twice, q[3]), cross(axis, twice))


@inline
def exp(rotation_vector: Vector) -> Quaternion:
    """The turn about `rotation_vector` by its length in rad."""
    x = 0.25 * dot(rotation_vector, rotation_vector)
    if x < 1e-3:  # the series is exact to rounding here, and faster
        sine = (0.5 - x / 12.0) + x * x * (1.0 / 240.0 - x / 10080.0)
        cosine = (1.0 - x / 2.0) + x * x * (1.0 / 24.0 - x / 720.0)
    else:
        half_angle = math.sqrt(x)
        sine, cosine = 0.5 * math.sin(half_angle) / half_angle, math.cos(half_angle)
    return sine * rotation_vector[0], sine * rotation_vector[1], sine * rotation_vector[2], cosine


@inline
def renormalised(q: Quaternion) -> Quaternion:
    """Remove rounding drift from a quaternion that is already close to unit length."""
    factor = 1.5 - 0.5 * (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@inline
def store_continuous(array: Floats, start: int, q: Quaternion, previous: Floats) -> None:
    """Store whichever of ±q is nearer to `previous` (4,), and remember it there."""
    if q[0] * previous[0] + q[1] * previous[1] + q[2] * previous[2] + q[3] * previous[3] < 0.0:
        q = (-q[0], -q[1], -q[2], -q[3])
    store_quaternion(array, start, q)
    store_quaternion(previous, 0, q)


@inline
def levelling(up: Vector) -> Quaternion:
    """The shortest turn that takes `up` to +z."""
    u = unit(up)
    axis = (u[1], -u[0], 0.0) if u[0] * u[0] + u[1] * u[1] > 1e-20 else (1.0, 0.0, 0.0)
    return exp(scale(unit(axis), math.atan2(math.hypot(u[0], u[1]), u[2])))


@kernel
def heading_turn(seen: Vector, wanted: Vector) -> float:
    """The angle in rad about +z that takes the horizontal part of `seen` to that of `wanted`."""
    return math.atan2(cross(seen, wanted)[2], seen[0] * wanted[0] + seen[1] * wanted[1])
