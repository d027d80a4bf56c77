"""Three-vectors as values. In a kernel they live in registers, and need no allocation."""

import math
from typing import NamedTuple

from ..base.arrays import Floats
from ..base.compiled import inline, value_type


@value_type
class Vector(NamedTuple):
    """It adds and scales as on paper, where a bare tuple would join and repeat."""

    x: float
    y: float
    z: float

    def __add__(self, other: "Vector") -> "Vector":  # type: ignore[override]
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __mul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def __truediv__(self, divisor: float) -> "Vector":
        return Vector(self.x / divisor, self.y / divisor, self.z / divisor)

    def __rmul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return self * factor

    def __radd__(self, other: "Vector") -> "Vector":  # type: ignore[misc]
        return self + other  # which fails for a bare tuple, whose own + would join


ZERO = Vector(0.0, 0.0, 0.0)
ONES = Vector(1.0, 1.0, 1.0)
UP = Vector(0.0, 0.0, 1.0)


@inline
def load(array: Floats, start: int) -> Vector:
    """The three items of an array from `start` on."""
    return Vector(array[start], array[start + 1], array[start + 2])


@inline
def store(array: Floats, start: int, v: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = v.x, v.y, v.z


@inline
def accumulate(array: Floats, start: int, v: Vector) -> None:
    """array[start : start + 3] += v."""
    store(array, start, load(array, start) + v)


@inline
def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inline
def squared(a: Vector) -> float:
    """|a|²."""
    return dot(a, a)


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vector) -> Vector:
    """The direction of `a`, or zero for zero."""
    return a / math.sqrt(dot(a, a) + 1e-200)


@inline
def basis(axis: int) -> Vector:
    return Vector(1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
