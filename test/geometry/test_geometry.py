"""Rotations, the lemmas of the paper's Section III, and θ from an array. Matrices from scipy are the reference."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyroless_attitude.geometry import quaternions, symmetry
from gyroless_attitude.geometry.quaternions import Quaternion
from gyroless_attitude.geometry.symmetry import element_between, group_inverse, kinematics, lift, phi, product, psi, rho
from gyroless_attitude.geometry.vectors import ZERO, Vector
from gyroless_attitude.sensing.array import affine_fit, rigid_body_readings, theta_gain

IDENTITY = (quaternions.IDENTITY, ZERO)
STEP = 1e-6


@pytest.fixture
def draws():
    """Fifty sets of: three elements or states, an input and an output."""
    rng = np.random.default_rng(0)

    def vector():
        return Vector(*rng.normal(0, 2, 3))

    def pair():
        return Quaternion(*Rotation.from_quat(rng.normal(size=4)).as_quat()), vector()

    return [(pair(), pair(), pair(), (vector(), vector()), vector()) for _ in range(50)]


def matrix(quaternion):
    return Rotation.from_quat(quaternion).as_matrix()


def assert_close(first, second, tolerance=1e-12):
    for one, other in zip(first, second, strict=True):
        one, other = (matrix(part) if np.size(part) == 4 else part for part in (one, other))
        np.testing.assert_allclose(np.array(one), np.array(other), atol=tolerance)


def along(pair, tangent, time):
    turned = Rotation.from_quat(pair[0]) * Rotation.from_rotvec(time * np.array(tangent[0]))
    return Quaternion(*turned.as_quat()), pair[1] + time * tangent[1]


def differential(function, pair, tangent):
    before, after = (function(along(pair, tangent, time)) for time in (-STEP, STEP))
    turn = (Rotation.from_quat(before[0]).inv() * Rotation.from_quat(after[0])).as_rotvec()
    return turn / (2 * STEP), np.array(after[1] - before[1]) / (2 * STEP)


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-3, 0.0632, 0.0633, 1, np.pi, 20])
def test_exp_is_exact_on_both_sides_of_its_series(angle):
    vector = angle * np.array([2, -3, 6]) / 7
    np.testing.assert_allclose(
        np.array(quaternions.exp(Vector(*vector))), Rotation.from_rotvec(vector).as_quat(), atol=2e-15
    )


@pytest.mark.parametrize("up", [(0.0, 0.0, 9.8), (0.0, 0.0, -9.8), (1e-12, 0.0, -1.0), (3.0, -4.0, 0.5)])
def test_levelling_takes_any_direction_up(up):
    np.testing.assert_allclose(matrix(quaternions.levelling(Vector(*up))) @ up, [0, 0, np.linalg.norm(up)], atol=1e-9)


def test_the_product_is_that_of_se3(draws):
    for a, b, c, _, _ in draws:
        assert_close(product(a, b), (matrix(a[0]) @ matrix(b[0]), np.array(a[1]) + matrix(a[0]) @ np.array(b[1])))
        assert_close(product(product(a, b), c), product(a, product(b, c)))
        assert_close(product(a, group_inverse(a)), IDENTITY)
        assert_close(product(IDENTITY, a), a)


def test_phi_is_a_transitive_right_action(draws):
    for a, b, state, _, _ in draws:
        assert_close(phi(a, state), (matrix(state[0]) @ matrix(a[0]), matrix(a[0]).T @ np.array(state[1] + a[1])))
        assert_close(phi(a, phi(b, state)), phi(product(b, a), state))
        assert_close(phi(IDENTITY, state), state)
        assert_close(phi(element_between(state, b), state), b)


def test_psi_is_a_right_action(draws):
    for a, b, _, velocity, _ in draws:
        assert_close(
            psi(a, velocity), (matrix(a[0]).T @ np.array(velocity[0] - a[1]), matrix(a[0]).T @ np.array(velocity[1]))
        )
        assert_close(psi(a, psi(b, velocity)), psi(product(b, a), velocity))
        assert_close(psi(IDENTITY, velocity), velocity)


def test_the_kinematics_are_equivariant(draws):
    for a, _, state, velocity, _ in draws:
        pushed = differential(lambda x, a=a: phi(a, x), state, kinematics(state, velocity))
        assert_close(pushed, kinematics(phi(a, state), psi(a, velocity)), 1e-7)


def test_rho_is_a_right_action_under_which_the_outputs_are_equivariant(draws):
    for a, b, state, _, direction in draws:
        assert_close(rho(a, rho(b, direction)), rho(product(b, a), direction))
        assert_close(rho(IDENTITY, direction), direction)
        assert_close(rho(a, Vector(*matrix(state[0]).T.dot(direction))), matrix(phi(a, state)[0]).T.dot(direction))


def test_the_lift_projects_onto_the_kinematics(draws):
    for element, reference, _, velocity, _ in draws:
        lifted = lift(reference, element, velocity)
        projected = differential(lambda x, reference=reference: phi(x, reference), element, lifted)
        assert_close(projected, kinematics(phi(element, reference), velocity), 1e-7)
        Q, offset, velocity = matrix(element[0]), np.array(reference[1] + element[1]), np.array(velocity)
        as_printed = Q.T @ (offset + Q @ velocity[0]), np.cross(Q @ velocity[0], offset) + Q @ velocity[1]
        assert_close(lifted, as_printed)


def test_the_observers_step_is_a_group_product_that_follows_the_lift(draws):
    for element, reference, _, velocity, _ in draws:
        rate = phi(element, reference)[1]
        turn, new_rate = quaternions.exp(STEP * (rate + velocity[0])), rate + STEP * velocity[1]
        stepped = symmetry.moved(reference, element, turn, new_rate)
        assert_close(stepped, product(element, (turn, Vector(*matrix(turn).dot(new_rate)) - rate)))
        assert_close(stepped, along(element, lift(reference, element, velocity), STEP), 1e-9)


def test_the_lyapunov_function_is_the_papers(draws):
    for true, estimate, _, _, field in draws:
        R, R_hat, m = matrix(true[0]), matrix(estimate[0]), np.array(field) / np.linalg.norm(field)
        expected = 2 - R[2] @ R_hat[2] - (m @ R) @ (m @ R_hat) + np.sum(np.array(true[1] - estimate[1]) ** 2) / 5
        actual = symmetry.lyapunov(R, np.array(true[1]), R_hat, np.array(estimate[1]), np.array(field), k2=2.5)
        assert actual == pytest.approx(expected)


@pytest.mark.parametrize("arm", [0.02, 1.0])
def test_least_squares_is_the_papers_formula_on_its_corner(arm):
    positions, x, y, z = np.vstack([np.zeros(3), arm * np.eye(3)]), 0, 1, 2
    for a in np.random.default_rng(1).normal(size=(20, 4, 3)):
        d = a - a[0]
        formula = np.array([d[2, z] - d[3, y], d[3, x] - d[1, z], d[1, y] - d[2, x]]) / (2 * arm)
        np.testing.assert_allclose(np.einsum("isj,sj", theta_gain(positions), a), formula, atol=1e-11)
        np.testing.assert_allclose(affine_fit(positions)[0] @ a, a[0], atol=1e-12)


@pytest.mark.parametrize("count", [4, 5, 9, 32])
def test_any_solid_array_gives_theta_and_the_force_at_the_origin_whatever_the_rate(count):
    rng = np.random.default_rng(count)
    for _ in range(20):
        positions, (force, rate, theta) = rng.normal(0.3, 0.2, (count, 3)), rng.normal(0, 20, (3, 3))
        readings = rigid_body_readings(force, rate, theta, positions)
        if np.linalg.cond(positions - positions.mean(axis=0)) < 50:
            np.testing.assert_allclose(np.einsum("isj,sj", theta_gain(positions), readings), theta, atol=1e-8)
            np.testing.assert_allclose(affine_fit(positions)[0] @ readings, force, atol=1e-8)


def test_with_noise_theta_is_the_least_squares_fit():
    rng = np.random.default_rng(2)
    positions, readings = rng.normal(size=(8, 3)), rng.normal(size=(8, 3))
    W = np.linalg.lstsq(np.column_stack([np.ones(8), positions]), readings, rcond=None)[0][1:].T
    skew = (W - W.T) / 2
    np.testing.assert_allclose(np.einsum("isj,sj", theta_gain(positions), readings), skew[[2, 0, 1], [1, 2, 0]])
