"""What the Kalman filter promises, on small simulated arrays with biased sensors."""

import numpy as np
import pytest
from faults import CORNER, MAG, Flight, array
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.geometry.quaternions import exp
from gyroless_attitude.geometry.vectors import Vector
from gyroless_attitude.sensing.array import rigid_body_readings

_VELOCITY = 5


def _aerobatic(seconds=25, **settings):
    return Flight("kalman", seconds, scenario="aerobatic", rate=500.0, **settings)


def _rate_error(result, start):
    estimates = result.between(start)[::20]
    true = result.flight.simulator.kinematics(estimates.time).rate
    return np.sqrt(np.mean(np.sum((estimates.angular_velocity - true) ** 2, axis=1)))


@pytest.mark.parametrize("layout", ["corner", "square", "triangle", "cube"])
def test_it_flies_on_any_layout(layout):
    result = _aerobatic(layout=layout, velocity_rate=10.0).replay()
    assert result.error(12) < 8.5
    assert result.rms(12) < 3.5
    assert _rate_error(result, 12) < 0.12
    assert not result.findings


def test_it_takes_32_sensors():
    config = array(np.random.default_rng(0).uniform(-0.05, 0.05, (32, 3)))
    result = Flight("kalman", 20, config, scenario="hover", rate=500.0).replay()
    assert result.error(10, tilt=True) < 3
    assert _rate_error(result, 10) < 0.05


def test_it_finds_the_bias_that_would_enter_theta():
    flight = Flight("kalman", 20, scenario="hover", rate=500.0, accel_bias=0.2, accel_matrix=0.0)
    biases = np.array([sensor.bias for sensor in flight.simulator.true_config.accelerometers])
    design = np.stack([rigid_body_readings(*np.split(x, 3, axis=1), CORNER).ravel() for x in np.eye(9)[:, None]], 1)
    expected = np.linalg.lstsq(design[:, [0, 1, 2, 6, 7, 8]], biases.ravel(), rcond=None)[0][3:]
    assert np.abs(expected).max() > 0.5
    np.testing.assert_allclose(flight.replay().estimates.angular_acceleration_bias[-1], expected, atol=0.05)


def test_a_velocity_helps_and_its_outage_is_ridden_through():
    flight = _aerobatic(45, velocity_rate=10.0)
    assert flight.replay().error(12) < 0.7 * _aerobatic(45).replay().error(12)
    flight.drop(flight.where(_VELOCITY, 15, 30))
    result = flight.replay()
    before, during, after = (result.between(0, time).attitude_stddev[-1, 2] for time in (15, 30, 45))
    assert during > 1.5 * max(before, after)
    assert result.error(12, tilt=True) < 15
    assert result.error(38) < 6


@pytest.mark.parametrize("spin_rate", [4.0, -4.0, -11.0, 40.0, -40.0, 90.0, -149.0, -150.0, -151.0, 150.0, 200.0])
def test_it_starts_in_the_middle_of_a_spin(spin_rate):
    for seed in range(4):
        result = Flight("kalman", 10, scenario="spin", start=30.0, spin_rate=spin_rate, seed=seed).replay()
        assert result.error(7) < 3
        assert _rate_error(result, 7) < 0.05 + 0.004 * abs(spin_rate)  # position errors tilt the axis


def test_errors_far_past_the_expected_size_are_learnt():
    result = Flight("kalman", 40, scenario="spin", quality="uncalibrated").replay()
    assert result.error(25) < 5
    assert ("hard_iron", "") in result.findings


def test_without_a_magnetometer_it_gives_tilt_and_rate_and_disowns_its_heading():
    flight = Flight("kalman", 25, array(CORNER, use_mag=False), scenario="hover", rate=500.0)
    result = flight.replay()
    assert result.error(10, tilt=True) < 5
    assert _rate_error(result, 10) < 0.15
    assert result.estimates.attitude_stddev[:, 2].min() > 1.5


def test_a_magnet_fixed_to_the_body_is_learnt():
    flight = _aerobatic(40, velocity_rate=10.0)
    strength = np.linalg.norm(flight.messages.xyz[flight.where(MAG)], axis=1).mean()
    flight.messages.xyz[flight.where(MAG, 15)] += strength * np.array([0.3, -0.2, 0.2])
    result = flight.replay()
    assert result.error(15, tilt=True) < 6
    assert result.error(32) < 8
    np.testing.assert_allclose(result.estimates.magnetometer_bias[-1], [0.3, -0.2, 0.2], atol=0.05)


@pytest.mark.parametrize(
    ("turn", "rate"), [((3.0, 0, 0), 0.0), ((0, 0, 3.0), 0.0), ((0.0, 1.2, 0), 0.0), ((0, 0, 0), 15.0)]
)
def test_it_recovers_from_a_ruined_state(turn, rate):
    flight = _aerobatic(45)
    estimator, rows = Estimator(flight.config), flight.rows()
    estimator.run(*(column[:6000] for column in rows))
    k = estimator._method.kalman.estimate
    k.world_from_coast = exp(Vector(*turn)) @ k.world_from_coast
    k.x[3:6] += rate
    estimates = estimator.run(*(column[6000:] for column in rows))[-2500:]
    error = (
        Rotation.from_quat(estimates.quaternion_xyzw) * Rotation.from_quat(flight.truth.quaternion_xyzw[-2500:]).inv()
    )
    assert np.degrees(error.magnitude().mean()) < 15


def _sensed(time, attitude, rate, theta, positions, rng):
    accel = rigid_body_readings(attitude.inv().apply([0, 0, 9.81]), rate, theta, positions)
    accel += rng.normal(0, 0.05, accel.shape) + rng.normal(0, 0.05, positions.shape)
    return time, accel, attitude.inv().apply([0, 0.5, -0.866]) + rng.normal(0, 0.01, rate.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "rate",
    [(0, 0, 0.05), (0, 0, -0.4), (0, 0.07, -0.12), (0, 0.1, -0.173), (0, 0.15, -0.26)],
    ids=["slow", "brisk", "slowly about the field", "about the field", "briskly about the field"],
)
def test_a_steady_turn_after_rest_is_not_taken_for_drift(rate, seed):
    time = np.arange(0, 40, 0.002)
    since = np.maximum(time - 12, 0)[:, None]
    attitude = Rotation.from_rotvec(np.log(np.cosh(since)) * rate)
    theta = (since > 0) / np.cosh(since) ** 2 * rate
    rows = _sensed(time, attitude, np.tanh(since) * rate, theta, CORNER, np.random.default_rng(seed))
    estimates = Estimator(array(CORNER, estimator="kalman")).run(*rows)
    errors = (Rotation.from_quat(estimates.quaternion_xyzw) * attitude.inv()).as_rotvec()
    error = np.degrees(np.linalg.norm(errors, axis=1))
    assert error[time > 12].max() < 12
    assert error[time > 30].mean() < 4
    assert np.mean((np.abs(errors) > 4 * estimates.attitude_stddev)[time > 25]) < 0.1


def test_it_follows_a_tumble_whose_angular_acceleration_is_aliased():
    rng, time = np.random.default_rng(0), np.arange(0, 20, 0.016)
    board = 0.01 * np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-0.1, 0.1)])
    phase, speeds = time[:, None] * [22.0, 25.0, 19.0] + [0, 2, 4], np.clip(time - 3, 0, 1)[:, None] * 25
    rate, theta = speeds * np.sin(phase), speeds * np.cos(phase) * [22.0, 25.0, 19.0]
    theta += 12 * speeds * rng.normal(size=theta.shape)
    rows = _sensed(time, Rotation.identity(len(time)), rate, theta, board, rng)
    estimates = Estimator(array(board, estimator="kalman", use_mag=False)).run(*rows[:2])
    assert np.median(np.linalg.norm(estimates.angular_velocity - rate, axis=1)[time > 5]) < 1.5
