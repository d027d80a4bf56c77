"""The observer of Theorem 4.1, through the public API."""

from dataclasses import replace

import numpy as np
import pytest
from faults import Flight, array, assert_same, with_sensor
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimator
from gyroless_attitude.config import PAPER, Magnetometer, config_from_parameters
from gyroless_attitude.geometry.symmetry import lyapunov

PAPERS = config_from_parameters(PAPER)
UP = np.array([0.0, 0.0, 1.0])


def ideal(seconds, rate, config=None):
    return Flight("observer", seconds, config, rate=float(rate), accel_noise=0.0, mag_noise=0.0)


def at_random(config, rng, *kinds):
    """The same with a random "initial" state, "reference", or both."""
    for kind in kinds:
        state = {f"{kind}_attitude": tuple(rng.normal(size=4)), f"{kind}_angular_velocity": tuple(rng.normal(size=3))}
        config = replace(config, **state)
    return config


def errors(estimates, truth):
    """(N,) each: degrees, and rad/s."""
    turn = Rotation.from_quat(estimates.quaternion_xyzw) * Rotation.from_quat(truth.quaternion_xyzw).inv()
    return np.degrees(turn.magnitude()), np.linalg.norm(estimates.angular_velocity - truth.angular_velocity, axis=-1)


@pytest.mark.parametrize("k3", [0.0, 0.3])
def test_it_solves_the_lifted_differential_equation(k3):
    flight = ideal(3, 4000)
    config = replace(at_random(flight.config, np.random.default_rng(0), "initial", "reference"), k1=2, k2=1.5, k3=k3)
    R0, rate0 = Rotation.from_quat(config.reference_attitude).as_matrix(), np.array(config.reference_angular_velocity)
    grid = np.linspace(0, 3, 3001)
    body, field = flight.simulator.kinematics(grid), np.array(config.magnetic_field)
    signals = np.hstack([body.enu_from_body.inv().apply(field), body.enu_from_body.inv().apply(UP)])
    signals = np.hstack([signals, body.angular_acceleration])

    def theorem(time, x):
        Q, q, beta = x[:9].reshape(3, 3), x[9:12], x[12:]
        m, a, theta = np.reshape([np.interp(time, grid, column) for column in signals.T], (3, 3))
        alpha = np.cross(m, Q.T @ R0.T @ field) + np.cross(a, Q.T @ R0.T @ UP)
        pi_hat, theta_hat = config.k1 * alpha, theta + config.k2 * alpha
        dQ = np.cross(rate0 + q + Q @ pi_hat, Q.T).T
        dq = np.cross(Q @ pi_hat, rate0 + q) + Q @ theta_hat - beta
        return np.concatenate([dQ.ravel(), dq, np.cross(rate0 + q + Q @ pi_hat, beta) - k3 * Q @ alpha])

    Q = R0.T @ Rotation.from_quat(config.initial_attitude).as_matrix()
    start = np.concatenate([Q.ravel(), Q @ config.initial_angular_velocity - rate0, np.zeros(3)])
    estimates = Estimator(config).run(*flight.rows())[::1000]
    solution = solve_ivp(theorem, (0, 3), start, t_eval=estimates.time, rtol=1e-6, atol=1e-8).y.T
    Q, q = solution[:, :9].reshape(-1, 3, 3), solution[:, 9:12]
    np.testing.assert_allclose(Rotation.from_quat(estimates.quaternion_xyzw).as_matrix(), R0 @ Q, atol=2e-3)
    np.testing.assert_allclose(estimates.angular_velocity, np.einsum("nji,nj->ni", Q, rate0 + q), atol=2e-3)


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("world_frame", ["enu", "ned"])
@pytest.mark.parametrize("k3", [0.0, 0.2])
def test_the_estimates_do_not_depend_on_the_reference(is_measured, world_frame, k3):
    rng, flight = np.random.default_rng(1), Flight(seconds=20, rate=50.0, accel_noise=0.3, mag_noise=0.3, mag_rate=20.0)
    config = replace(flight.config, magnetic_field=None) if is_measured else at_random(flight.config, rng, "initial")
    config = replace(config, world_frame=world_frame, k3=k3)
    expected = Estimator(config).run(*flight.rows())
    for _ in range(10):
        assert_same(Estimator(at_random(config, rng, "reference")).run(*flight.rows()), expected, 1e-9)


@pytest.mark.parametrize(("k1", "k2"), [(3, 1), (0.5, 4), (20, 30)])
def test_the_lyapunov_function_falls_at_the_papers_rate_without_noise(k1, k2):
    rng, flight = np.random.default_rng(2), ideal(10, 1000)
    R, field = Rotation.from_quat(flight.truth.quaternion_xyzw).as_matrix(), np.array(flight.config.magnetic_field)
    for _ in range(5):
        config = replace(at_random(flight.config, rng, "initial", "reference"), k1=k1, k2=k2)
        estimates = Estimator(config).run(*flight.rows())
        R_hat = Rotation.from_quat(estimates.quaternion_xyzw).as_matrix()
        values = lyapunov(R, flight.truth.angular_velocity, R_hat, estimates.angular_velocity, field, k2)
        # A step of dt can add |Ω̃|² dt² where the innovation passes through zero.
        assert np.all(np.diff(values) < 1e-12 + 4 * k2 * 1e-6 * values[:-1])
        alpha = np.cross(field @ R, field @ R_hat) + np.cross(UP @ R, UP @ R_hat)
        assert values[0] - values[-1] == pytest.approx(k1 * np.sum(alpha**2) * 1e-3, rel=0.05)


def test_it_converges_from_200_random_starts():
    rng, flight = np.random.default_rng(3), ideal(100, 50)
    rows = flight.rows()
    for _ in range(200):
        last = Estimator(at_random(flight.config, rng, "initial", "reference")).run(*rows)[-1]
        turn = Rotation.from_quat(last.quaternion_xyzw) * Rotation.from_quat(flight.truth.quaternion_xyzw[-1]).inv()
        assert np.degrees(turn.magnitude()) < 0.01
        np.testing.assert_allclose(last.angular_velocity, flight.truth.angular_velocity[-1], atol=1e-4)


@pytest.mark.parametrize("knows_the_field", [True, False])
def test_the_papers_simulation(knows_the_field):
    flight = Flight(seconds=90, rate=1000.0, accel_noise=0.3, mag_noise=0.3)
    config = flight.simulator.config if knows_the_field else PAPERS
    estimator = Estimator(config)
    degrees, rate = errors(estimator.run(*flight.rows()), flight.truth)
    assert np.sqrt(np.mean(degrees[45000:] ** 2)) < 1.7
    assert np.sqrt(np.mean(rate[45000:] ** 2)) < 0.035
    assert not flight.replay(initial_angular_velocity=(0, 0, 0), magnetic_field=config.magnetic_field).findings


def test_it_starts_from_the_first_measurements():
    for start in range(0, 20, 2):
        flight = Flight(seconds=0.01, start=start, accel_noise=0.0, mag_noise=0.0)
        degrees, _ = errors(Estimator(PAPERS).run(*flight.rows()), flight.truth)
        assert degrees[0] < 1e-6


def test_it_uses_the_samples_own_time_steps():
    flight = ideal(10, 1000)
    kept = np.flatnonzero(np.random.default_rng(4).random(10000) < 0.2)
    estimates = Estimator(flight.config).run(*(column[kept] for column in flight.rows()))
    true = Rotation.from_quat(flight.truth.quaternion_xyzw[kept])
    assert np.degrees((Rotation.from_quat(estimates.quaternion_xyzw) * true.inv()).magnitude()).max() < 0.03


def test_gains_too_high_for_the_rate_do_not_blow_up():
    flight = ideal(20, 20)
    degrees, _ = errors(Estimator(replace(flight.config, k1=1e6, k2=1e6)).run(*flight.rows()), flight.truth)
    assert degrees.max() < 0.5


@pytest.mark.parametrize("count", [4, 7, 32])
def test_any_solid_layout_with_any_mountings_and_corrections(count):
    rng = np.random.default_rng(count)
    plain = array(rng.normal(0.2, 0.3, (count, 3)), k1=3, k2=1, magnetic_field=(0.1, 0.5, -0.8))
    flight = ideal(3, 200, plain)
    times, accel, mag, _ = flight.rows()
    config, raw = flight.config, accel.copy()
    for index in range(count):
        rpy, bias, matrix = rng.uniform(-3, 3, 3), rng.normal(size=3), np.eye(3) + rng.normal(0, 0.05, (3, 3))
        config = with_sensor(config, index, rpy=rpy, bias=bias, matrix=matrix.ravel())
        in_sensor = Rotation.from_euler("xyz", rpy).inv().apply(accel[:, index])  # URDF turns about fixed axes
        raw[:, index] = in_sensor @ np.linalg.inv(matrix).T + bias
    estimates = Estimator(config).run(times, raw, mag)
    degrees, rate = errors(estimates, flight.truth)
    assert degrees.max() < 0.01
    assert rate.max() < 1e-4
    body = flight.simulator.kinematics(times)
    np.testing.assert_allclose(estimates.specific_force, body.force, atol=1e-9)
    np.testing.assert_allclose(estimates.angular_acceleration, body.angular_acceleration, atol=1e-9)


@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_several_magnetometers_are_averaged_in_the_body_frame(estimator):
    flight, rng = Flight(estimator, seconds=2), np.random.default_rng(5)
    times, accel, mag, _ = flight.rows()
    fields = mag + rng.normal(0, 1e-6, (len(times), 3, 3))
    fields[100::70, 1] = np.nan
    expected = Estimator(flight.config).run(times, accel, np.nanmean(fields, axis=1))
    sensors = tuple(Magnetometer(f"mag{index}", rpy=(0.0, 0.0, float(index))) for index in range(3))
    raw = np.stack([fields[:, i] @ Rotation.from_euler("z", i).as_matrix() for i in range(3)], axis=1)
    assert_same(Estimator(replace(flight.config, magnetometers=sensors)).run(times, accel, raw), expected, 1e-6)


def test_a_magnetometers_delay_is_made_up_for():
    flight = Flight(seconds=10, mag_delay=0.03, mag_rate=100.0)
    assert flight.replay().error() > 1
    assert flight.replay(magnetometers=(Magnetometer("mag", delay=0.03),)).error(8) < 0.6


def test_without_a_magnetometer_tilt_still_converges():
    flight = Flight(seconds=20, config=Config(use_mag=False, k1=3))
    result = flight.replay(initial_attitude=(0.5, 0.0, 0.0, 1.0))
    assert result.error(15, tilt=True) < 0.3
    assert not result.findings
