"""Arithmetic on vectors axis by axis. A mask is a vector of 1.0 and 0.0."""

from ..base.compiled import inline
from .matrices import Matrix, transpose
from .vectors import Vector


@inline
def times_each(a: Vector, b: Vector) -> Vector:
    """The product, axis by axis."""
    return Vector(a.x * b.x, a.y * b.y, a.z * b.z)


@inline
def over_each(a: Vector, b: Vector) -> Vector:
    """The quotient, axis by axis, of sums that may both be empty."""
    return Vector(a.x / (b.x + 1e-30), a.y / (b.y + 1e-30), a.z / (b.z + 1e-30))


@inline
def exceeds(a: Vector, b: Vector) -> Vector:
    """The mask of a > b."""
    return Vector(1.0 * (a.x > b.x), 1.0 * (a.y > b.y), 1.0 * (a.z > b.z))


@inline
def min_each(a: Vector, b: Vector) -> Vector:
    return Vector(min(a.x, b.x), min(a.y, b.y), min(a.z, b.z))


@inline
def variances(axes: Matrix, P: Matrix) -> Vector:
    """The diagonal of a covariance in other axes."""
    turned = axes @ P @ transpose(axes)
    return Vector(turned.x.x, turned.y.y, turned.z.z)


@inline
def max_each(a: Vector, b: Vector) -> Vector:
    return Vector(max(a.x, b.x), max(a.y, b.y), max(a.z, b.z))


@inline
def abs_each(a: Vector) -> Vector:
    return Vector(abs(a.x), abs(a.y), abs(a.z))


@inline
def largest(a: Vector) -> float:
    return max(a.x, a.y, a.z)


@inline
def where(mask: Vector, a: Vector, b: Vector) -> Vector:
    return Vector(a.x if mask.x else b.x, a.y if mask.y else b.y, a.z if mask.z else b.z)


@inline
def mask_of(bits: int) -> Vector:
    """From the lowest three bits."""
    return Vector(1.0 * (bits & 1), 1.0 * (bits >> 1 & 1), 1.0 * (bits >> 2 & 1))
