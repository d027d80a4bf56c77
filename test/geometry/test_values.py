"""Vectors, matrices and quaternions against numpy and scipy, in a kernel and as plain Python, and in a struct."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.compiled import kernel
from gyroless_attitude.base.structs import boxed, floats, new_struct, part_of
from gyroless_attitude.geometry.matrices import Matrix, load_matrix, outer, skew, transpose
from gyroless_attitude.geometry.quaternions import Quaternion, as_matrix, exp
from gyroless_attitude.geometry.vectors import Vector, load


class Sums:
    items: np.ndarray = floats(5)
    middle: Vector = part_of("items", 1)
    last: float = part_of("items", 4)
    vector: Vector
    matrix: Matrix
    turn: Quaternion


def _work_out(box, numbers):
    sums, a, b, M = box[0], load(numbers[0], 0), load(numbers[1], 0), load_matrix(numbers, 2, 0)
    sums.middle += 2 * a - b / 4 + -a * numbers[0, 0]
    sums.last = sums.items[3]
    sums.turn = exp(a) @ exp(b)
    sums.vector = M @ (sums.turn @ a)
    sums.matrix -= 2.0 * transpose(M) @ skew(a) + outer(a, b) / 3 - as_matrix(sums.turn)


@pytest.mark.parametrize("work_out", [_work_out, kernel(_work_out)], ids=["plain", "kernel"])
def test_operators_mean_what_they_do_on_paper(work_out):
    for numbers in np.random.default_rng(0).normal(size=(20, 5, 3)):
        sums, a, b, M = new_struct(Sums), numbers[0], numbers[1], numbers[2:]
        work_out(boxed(sums), numbers)
        middle, R = 2 * a - b / 4 - a * a[0], (Rotation.from_rotvec(a) * Rotation.from_rotvec(b)).as_matrix()
        np.testing.assert_allclose(sums.items, [0, *middle, middle[2]], atol=1e-12)
        np.testing.assert_allclose(np.array(sums.vector), M @ R @ a, atol=1e-12)
        expected = R - 2 * M.T @ np.cross(a, np.eye(3)).T - np.outer(a, b) / 3
        np.testing.assert_allclose(np.array(sums.matrix), expected, atol=1e-12)


def test_neither_a_bare_tuple_nor_a_numpy_float_changes_the_meaning_of_an_operator():
    v = Vector(1.0, 2.0, 3.0)
    assert np.float64(2) * v == 2 * v == Vector(2.0, 4.0, 6.0)
    with pytest.raises(AttributeError):
        (1.0, 2.0, 3.0) + v  # noqa: RUF005
