"""Bodies of which "it hardly turns" and "the mean force is up" are false."""

from dataclasses import replace

import numpy as np
import pytest
from faults import MAG, Flight
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation.free_flight import LAUNCH
from gyroless_attitude.simulation.sensors import raw_readings
from gyroless_attitude.simulation.settings import ECLIPSE_START


def _rate_error(result, start, end=np.inf):
    """The worst, in rad/s."""
    estimates = result.between(start, end)
    errors = estimates.angular_velocity - result.flight.simulator.kinematics(estimates.time).rate
    return np.linalg.norm(errors, axis=1).max()


@pytest.mark.parametrize(
    ("settings", "limit"),
    [({}, 4), ({"spin_rate": 0.0}, 10), ({"velocity_rate": 10.0}, 4), ({"gyro_rate": 500.0}, 3)],
    ids=["rolling", "not rolling", "with a receiver", "with a gyroscope"],
)
def test_a_rocket_is_tracked_through_its_launch_and_coast(settings, limit):
    result = Flight("kalman", LAUNCH + 16, scenario="rocket", rate=500.0, **settings).replay()
    assert not result.findings
    assert result.rms(LAUNCH) < limit
    assert np.mean(result.in_sigmas(LAUNCH) > 3) < 0.2


@pytest.mark.parametrize("spin_rate", [50.0, -25.0])
def test_a_balls_spin_is_found_again_after_a_blow_that_clips(spin_rate):
    result = Flight("kalman", LAUNCH + 2.4, scenario="ball", spin_rate=spin_rate).replay()
    assert "clipped" in {code for code, _ in result.findings}
    assert _rate_error(result, LAUNCH + 0.3) < 1
    assert np.mean(result.in_sigmas(LAUNCH + 0.3) > 3) < 0.2


@pytest.mark.parametrize("spin_rate", [50.0, -25.0])
def test_the_smoother_spoils_nothing_before_the_blow(spin_rate):
    flight = Flight("kalman", LAUNCH + 2.4, scenario="ball", spin_rate=spin_rate)
    filtered, smoothed = flight.replay(), flight.replay(smooth=True)
    assert smoothed.error(6, LAUNCH) < filtered.error(6, LAUNCH) + 1.5
    assert _rate_error(smoothed, 6, LAUNCH) < _rate_error(filtered, 6, LAUNCH) + 0.1


@pytest.mark.parametrize(("spin_rate", "has_field"), [(0.5, True), (0.5, False)])
def test_a_satellite_is_back_within_seconds_of_an_eclipse(spin_rate, has_field):
    dawn = ECLIPSE_START + 200
    flight = Flight("kalman", dawn + 30, scenario="satellite", rate=50.0, eclipse=200.0, spin_rate=spin_rate)
    if not has_field:
        flight.drop(flight.where(MAG, ECLIPSE_START, dawn))
    result = flight.replay()
    assert np.mean(result.in_sigmas(ECLIPSE_START, dawn) > 3) < 0.2
    assert result.error(dawn + 10) < 4
    assert result.between(dawn + 10).ready.all()


@pytest.mark.parametrize("hard_iron", [0.04, 0.2], ids=["2 uT", "10 uT"])
def test_a_satellites_hard_iron_is_learnt(hard_iron):
    flight = Flight("kalman", 150, scenario="satellite", rate=50.0, eclipse=0.0, hard_iron=hard_iron)
    result = flight.replay()
    assert result.rms(60) < 1.5
    assert np.mean(result.in_sigmas(60) > 3) < 0.2


@pytest.mark.parametrize(
    ("layout", "spin_rate", "rise"),
    [("square", 19.0, 0.5), ("square", 10.0, 1.0), ("corner", 19.0, 0.5), ("corner", -19.0, 2.0)],
)
def test_a_slow_array_that_is_spun_up_as_it_is_switched_on_is_right_or_not_ready(layout, spin_rate, rise):
    simulator = Flight("kalman", 1, scenario="hover", layout=layout).simulator
    true, rng, time = simulator.true_config, np.random.default_rng(0), np.arange(0, 30, 1 / 20)
    rate, theta = (
        np.outer(each, [0, 0, spin_rate]) for each in (np.tanh(time / rise), np.cosh(time / rise) ** -2 / rise)
    )
    felt = rigid_body_readings(np.tile([0, 0, 9.81], (len(time), 1)), rate, theta, true.positions)
    felt += rng.normal(0, 0.02, felt.shape)
    accel = np.stack([raw_readings(one, felt[:, i]) for i, one in enumerate(true.accelerometers)], axis=1)
    estimates = Estimator(replace(simulator.config, estimator="kalman", use_mag=False)).run(time, accel)
    tilt = np.degrees(np.arccos(Rotation.from_quat(estimates.quaternion_xyzw).apply([0, 0, 1])[:, 2].clip(max=1)))
    assert tilt[estimates.ready].max(initial=0.0) < 10
    assert np.linalg.norm(estimates.angular_velocity - rate, axis=1)[estimates.ready].max(initial=0.0) < 3
