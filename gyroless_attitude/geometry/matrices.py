"""3 × 3 matrices as values, like the vectors that are their rows."""

from typing import Any, NamedTuple, TypeVar

from ..base.arrays import Floats
from ..base.compiled import inline, value_type
from .vectors import ZERO, Vector, dot, load, store

Operand = TypeVar("Operand", Vector, "Matrix")


@value_type
class Matrix(NamedTuple):
    """`M @ v` and `M @ N` are the products on paper, and `M.x.y` is the item in row x and column y."""

    x: Vector
    y: Vector
    z: Vector

    def __add__(self, other: "Matrix") -> "Matrix":  # type: ignore[override]
        return Matrix(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Matrix") -> "Matrix":
        return Matrix(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Matrix":
        return Matrix(-self.x, -self.y, -self.z)

    def __mul__(self, factor: float) -> "Matrix":  # type: ignore[override]
        return Matrix(self.x * factor, self.y * factor, self.z * factor)

    def __truediv__(self, divisor: float) -> "Matrix":
        return Matrix(self.x / divisor, self.y / divisor, self.z / divisor)

    def __rmul__(self, factor: float) -> "Matrix":  # type: ignore[override]
        return self * factor

    def __radd__(self, other: "Matrix") -> "Matrix":  # type: ignore[misc]
        return self + other  # which fails for a bare tuple, whose own + would join

    def __matmul__(self, other: Operand) -> Operand:
        product: Any = self._times_matrix if isinstance(other, Matrix) else self._times_vector
        return product(other)

    def _times_vector(self, v: Vector) -> Vector:
        return Vector(dot(self.x, v), dot(self.y, v), dot(self.z, v))

    def _times_matrix(self, other: "Matrix") -> "Matrix":
        columns = transpose(other)
        return Matrix(columns @ self.x, columns @ self.y, columns @ self.z)


NOUGHT = Matrix(ZERO, ZERO, ZERO)
EYE = Matrix(Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0))


@inline
def load_matrix(array: Floats, row: int, column: int) -> Matrix:
    """The block of a 2-D array that begins at `row` and `column`."""
    return Matrix(load(array[row], column), load(array[row + 1], column), load(array[row + 2], column))


@inline
def store_matrix(array: Floats, row: int, column: int, M: Matrix) -> None:
    store(array[row], column, M.x)
    store(array[row + 1], column, M.y)
    store(array[row + 2], column, M.z)


@inline
def transpose(M: Matrix) -> Matrix:
    x, y, z = M
    return Matrix(Vector(x.x, y.x, z.x), Vector(x.y, y.y, z.y), Vector(x.z, y.z, z.z))


@inline
def skew(v: Vector) -> Matrix:
    """v×, with v× u = v × u."""
    return Matrix(Vector(0.0, -v.z, v.y), Vector(v.z, 0.0, -v.x), Vector(-v.y, v.x, 0.0))


@inline
def outer(a: Vector, b: Vector) -> Matrix:
    """a bᵀ."""
    return Matrix(a.x * b, a.y * b, a.z * b)


@inline
def diagonal(v: Vector) -> Matrix:
    return Matrix(Vector(v.x, 0.0, 0.0), Vector(0.0, v.y, 0.0), Vector(0.0, 0.0, v.z))


@inline
def trace(M: Matrix) -> float:
    return M.x.x + M.y.y + M.z.z
