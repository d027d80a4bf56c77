"""Rotations as values: unit quaternions, in x, y, z, w order."""

import math
from typing import Any, NamedTuple, TypeVar

from ..base.arrays import Floats
from ..base.compiled import inline, kernel, value_type
from .matrices import Matrix
from .vectors import Vector, cross, squared, unit

Operand = TypeVar("Operand", Vector, "Quaternion")


@value_type
class Quaternion(NamedTuple):
    """It is used as its rotation matrix would be: `R @ v` turns a vector, and `R @ Q` is Q followed by R."""

    x: float
    y: float
    z: float
    w: float

    def __matmul__(self, other: Operand) -> Operand:
        product: Any = self._times_quaternion if isinstance(other, Quaternion) else self._times_vector
        return product(other)

    def _times_vector(self, v: Vector) -> Vector:
        axis = Vector(self.x, self.y, self.z)
        twice = 2.0 * cross(axis, v)
        return v + self.w * twice + cross(axis, twice)

    def _times_quaternion(self, other: "Quaternion") -> "Quaternion":
        x, y, z, w = self
        return Quaternion(
            w * other.x + x * other.w + y * other.z - z * other.y,
            w * other.y + y * other.w + z * other.x - x * other.z,
            w * other.z + z * other.w + x * other.y - y * other.x,
            w * other.w - x * other.x - y * other.y - z * other.z,
        )


IDENTITY = Quaternion(0.0, 0.0, 0.0, 1.0)


@inline
def load_quaternion(array: Floats, start: int) -> Quaternion:
    return Quaternion(array[start], array[start + 1], array[start + 2], array[start + 3])


@inline
def store_quaternion(array: Floats, start: int, q: Quaternion) -> None:
    array[start], array[start + 1], array[start + 2], array[start + 3] = q


@inline
def inverse(q: Quaternion) -> Quaternion:
    return Quaternion(-q.x, -q.y, -q.z, q.w)


@inline
def as_matrix(q: Quaternion) -> Matrix:
    x, y, z, w = q
    return Matrix(
        Vector(1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        Vector(2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        Vector(2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


@inline
def exp(turn: Vector) -> Quaternion:
    """The rotation about `turn` by its length in rad."""
    x, halvings = 0.25 * squared(turn), 0
    while x > 1e-3 and halvings < 40:  # below which the series is exact to rounding
        x, halvings = x / 4.0, halvings + 1
    sine = (0.5 - x / 12.0) + x * x * (1.0 / 240.0 - x / 10080.0)
    cosine = (1.0 - x / 2.0) + x * x * (1.0 / 24.0 - x / 720.0)
    for _ in range(halvings):
        x, sine, cosine = 4.0 * x, sine * cosine, 1.0 - 8.0 * x * sine * sine
    return Quaternion(sine * turn.x, sine * turn.y, sine * turn.z, cosine)


@inline
def renormalised(q: Quaternion) -> Quaternion:
    """Remove rounding drift from a quaternion that is already close to unit length."""
    factor = 1.5 - 0.5 * (q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w)
    return Quaternion(q.x * factor, q.y * factor, q.z * factor, q.w * factor)


@inline
def halfway(a: Quaternion, b: Quaternion) -> Quaternion:
    x, y, z, w = a.x + b.x, a.y + b.y, a.z + b.z, a.w + b.w
    length = math.sqrt(x * x + y * y + z * z + w * w + 1e-100)
    return Quaternion(x / length, y / length, z / length, w / length)


@inline
def nearest_sign(q: Quaternion, previous: Quaternion) -> Quaternion:
    """Whichever of ±q is nearer to `previous`. They are the same rotation."""
    is_near = q.x * previous.x + q.y * previous.y + q.z * previous.z + q.w * previous.w >= 0.0
    return q if is_near else Quaternion(-q.x, -q.y, -q.z, -q.w)


@inline
def levelling(up: Vector) -> Quaternion:
    """The shortest turn that takes `up` to +z."""
    x, y, z = unit(up)
    axis = Vector(y, -x, 0.0) if x * x + y * y > 1e-20 else Vector(1.0, 0.0, 0.0)
    return exp(math.atan2(math.hypot(x, y), z) * unit(axis))


@kernel
def heading_turn(seen: Vector, wanted: Vector) -> float:
    """The angle in rad about +z that takes the horizontal part of `seen` to that of `wanted`."""
    return math.atan2(cross(seen, wanted).z, seen.x * wanted.x + seen.y * wanted.y)
