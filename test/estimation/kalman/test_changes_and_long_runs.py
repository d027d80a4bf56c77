"""Sensors and surroundings that change, and runs so long that an error could creep."""

from dataclasses import replace

import numpy as np
import pytest
from faults import MAG, Flight
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.estimation.kalman.runner import Runner
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation.sensors import raw_readings

_ONSET = 15.0


def _flight(seconds=40, **settings):
    return Flight("kalman", seconds, **{"scenario": "weave", "rate": 250.0, "unshared_vibration": 0.0} | settings)


def _codes(result):
    return {code for code, _ in result.findings}


@pytest.mark.parametrize("velocity_rate", [None, 10.0])
@pytest.mark.parametrize(("seconds", "peak"), [(0.001, 35), (5.0, 15)], ids=["knock", "cold air"])
def test_biases_that_all_move_are_followed_and_said(seconds, peak, velocity_rate):
    """A knock puts about 5 rad/s² into θ, which turns the estimate until a trial has been decided."""
    flight = _flight(velocity_rate=velocity_rate)
    sound, which = flight.replay(), flight.where(range(4), _ONSET)
    moves = np.random.default_rng(0).normal(0, 0.3, (4, 3))[flight.messages.channel[which]]
    flight.messages.xyz[which] -= moves * np.expm1((_ONSET - flight.messages.stamp_ns[which, None] / 1e9) / seconds)
    result = flight.replay()
    assert "biases_moved" in _codes(result)
    assert not any(sensor == "velocity" for _, sensor in result.findings)
    assert result.error(_ONSET, tilt=True) < peak
    assert result.rms(_ONSET + 12, tilt=True) < sound.rms(_ONSET + 12, tilt=True) + 2.5


def _heading_error(result, start):
    return np.degrees(np.sqrt(np.mean(result._turns(start, np.inf)[1].as_rotvec()[:, 2] ** 2)))


def _take_off(flight):
    """The time in s at which the body first moves."""
    time = flight.truth.stamp_ns[::25] / 1e9
    return time[np.argmax(np.linalg.norm(flight.simulator.kinematics(time).velocity_enu, axis=1) > 0.3)]


@pytest.mark.parametrize(("steel", "velocity_rate"), [((25e-6, 0.0, -10e-6), None), ((-15e-6, 10e-6, 20e-6), 10.0)])
def test_the_field_of_the_steel_that_it_took_off_from_is_dropped(steel, velocity_rate):
    flight = _flight(velocity_rate=velocity_rate)
    which = flight.where(MAG)
    time = flight.messages.stamp_ns[which] / 1e9
    nearness = 1 / (1 + np.maximum(time - _take_off(flight), 0.0)) ** 3
    flight.messages.xyz[which] += flight.simulator.kinematics(time).enu_from_body.inv().apply(np.outer(nearness, steel))
    result = flight.replay()
    assert _heading_error(result, 28) < 8
    assert np.mean(result.in_sigmas(28) > 3) < 0.2


@pytest.mark.parametrize("iron", [(12e-6, -6e-6, 8e-6), (0.0, 15e-6, -10e-6)])
def test_a_field_that_comes_with_the_motors_current_is_learnt(iron):
    flight = _flight(velocity_rate=10.0)
    which = flight.where(MAG, _take_off(flight))
    thrust = np.linalg.norm(flight.simulator.kinematics(flight.messages.stamp_ns[which] / 1e9).force, axis=1) / 9.81
    flight.messages.xyz[which] += np.outer(thrust, iron)
    result = flight.replay()
    assert _heading_error(result, 28) < 8
    assert np.mean(result.in_sigmas(28) > 3) < 0.2


def _steadily(turn, minutes, hertz=50):
    """A level body that turns about the vertical at `turn` in rad/s, with the simulator's errors in its sensors."""
    simulator, rng = _flight(1, scenario="hover").simulator, np.random.default_rng(0)
    true, time = simulator.true_config, np.arange(minutes * 60 * hertz) / hertz
    felt = rigid_body_readings(np.array([[0, 0, 9.81]]), np.array([[0, 0, turn]]), np.zeros((1, 3)), true.positions)[0]
    accel = [
        raw_readings(one, felt[i] + rng.normal(0, 0.02, (len(time), 3))) for i, one in enumerate(true.accelerometers)
    ]
    attitude = Rotation.from_rotvec(np.outer(time, [0, 0, turn]))
    field = attitude.inv().apply(true.magnetic_field) + rng.normal(0, 0.005, (len(time), 3))
    rows = time, np.stack(accel, axis=1), raw_readings(true.magnetometers[0], 5e-5 * field)
    return replace(simulator.config, estimator="kalman"), rows


@pytest.mark.parametrize(("turn", "minutes"), [(0.0, 25), (0.3, 30)], ids=["at rest", "in a steady turn"])
def test_the_last_minutes_are_as_good_as_honest_and_as_cheap_as_the_fifth(turn, minutes, monkeypatch):
    config, rows = _steadily(turn, minutes)
    estimator, tilts, stated, codes, reruns = Estimator(config), [], [], set(), []
    rerun = Runner.rerun
    monkeypatch.setattr(Runner, "rerun", lambda *arguments: reruns.append(len(tilts)) or rerun(*arguments))
    for minute in zip(*(np.split(column, minutes) for column in rows), strict=True):
        estimates = estimator.run(*minute)
        up = Rotation.from_quat(estimates.quaternion_xyzw).apply([0, 0, 1])
        tilts.append(np.degrees(np.sqrt(np.mean(np.sum(up[:, :2] ** 2, axis=1)))))
        stated.append(np.degrees(np.linalg.norm(estimates.attitude_stddev[:, :2], axis=1).mean()))
        codes |= {each.code for each in estimator.diagnose()}
    assert not codes
    assert max(tilts[-5:]) < tilts[4] + 0.5
    assert tilts[-1] < 3 * stated[-1]
    assert sum(minute >= 5 for minute in reruns) < 100 * minutes
