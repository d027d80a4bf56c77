"""A gyroscope that is sound, and one that goes wrong. It is judged beside the same flight without one."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from faults import Flight, Result
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimates, Estimator
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import Gyroscope
from gyroless_attitude.estimation.kalman.recovery import symptoms
from gyroless_attitude.estimation.kalman.recovery.court import Court
from gyroless_attitude.estimation.offline import estimate_recording

_ONSET, _END = 10.0, 20


def _flight(seed=0, config=None, **settings):
    usual = {"scenario": "weave", "rate": 250.0, "velocity_rate": 5.0, "gyro_rate": 250.0}
    return Flight("kalman", _END, config, seed=seed, **usual | settings)


def _faulty(fault, seed=0, **settings):
    return _flight(seed, **{"fault": fault, "fault_start": _ONSET} | settings)


@functools.cache
def _without(seed=0):
    return _flight(seed, gyro_rate=None).replay()


def _named(result, name="gyro"):
    return {code.removeprefix("gyroscope_") for code, sensor in result.findings if sensor == name}


def _rate_errors(result, start, end=np.inf):
    estimates = result.between(start, end)
    return estimates.angular_velocity - result.flight.simulator.kinematics(estimates.time).rate


def _rate_error(result, start, end=np.inf):
    """RMS about each axis."""
    return np.sqrt(np.mean(_rate_errors(result, start, end) ** 2, axis=0))


def _readings(flight, start=0.0, end=np.inf, name="gyro"):
    return flight.where(flight.config.channels.index(name), start, end)


def _is_sound_by(result, start):
    """Whether the rate is the gyroscope's again."""
    return (_rate_error(result, start) < 0.6 * _rate_error(_without(), start)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_one_improves_the_attitude_and_gives_the_rate(seed):
    result = _flight(seed).replay()
    assert not _named(result)
    assert result.rms(8, tilt=True) < _without(seed).rms(8, tilt=True)
    assert (_rate_error(result, 8) < 0.4 * _rate_error(_without(seed), 8)).all()
    assert np.mean(result.in_sigmas(8) > 3) < 0.05
    assert np.mean(np.abs(_rate_errors(result, 8)) > 3 * result.between(8).angular_velocity_stddev) < 0.02


@pytest.mark.parametrize("rate", [250.0, 110.0, 50.0])
def test_the_rate_has_no_lag(rate):
    result = _flight(gyro_rate=rate).replay()
    theta = result.flight.simulator.kinematics(result.between(8).time).angular_acceleration
    assert abs(np.sum(_rate_errors(result, 8) * theta) / np.sum(theta**2)) < 0.001


def test_its_bias_and_scale_are_learnt():
    flight = _flight()
    flight.messages.xyz[_readings(flight)] *= [1.03, 0.98, 1.0]
    flight.messages.xyz[_readings(flight)] += [0.03, -0.03, 0.02]
    result = flight.replay()
    assert not _named(result)
    assert _rate_error(result, 12).max() < 0.02  # as read, it is over 0.04


def test_its_delay_is_learnt():
    flight = _flight(scenario="aerobatic")
    rows = np.flatnonzero(_readings(flight))
    flight.messages.xyz[rows[1:]] = flight.messages.xyz[rows[:-1]]
    estimator = Estimator(flight.config)
    estimator.feed(flight.messages)
    assert estimator.values()["gyro"]["delay"] == pytest.approx(1 / 250, abs=0.0015)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ("silent", "silent"),
        ("clips", "saturated"),
        ("frozen", "frozen"),
        ("zeros", "frozen"),
        ("jump", "jump"),
        ("resonance", "resonance"),
        ("turned", "axes"),
        ("askew", "axes"),
        ("degrees", "units"),
        ("double", "units"),
    ],
)
def test_a_fault_is_named_and_undone(fault, name, seed):
    result = _faulty(fault, seed, fault_axis=2).replay()
    assert name in _named(result)
    assert result.rms(_ONSET + 2, tilt=True) < 1.3 * _without(seed).rms(_ONSET + 2, tilt=True) + 0.3


@pytest.mark.parametrize(("fault", "names"), [("degrees", "units"), ("turned", "axes"), ("jump", "jump drift")])
def test_so_is_one_that_is_there_from_the_start(fault, names):
    """A large bias from the start is seen only as it is learnt, which may be at once or by degrees."""
    result = _faulty(fault, fault_start=0.0, fault_axis=2).replay()
    assert set(names.split()) & _named(result)
    assert result.rms(12, tilt=True) < 1.3 * _without().rms(12, tilt=True) + 0.3


@pytest.mark.parametrize("seed", range(2))
def test_one_that_is_shaken_is_left_out_on_every_axis_until_it_is_calm(seed):
    flight = _flight(seed)
    shaken = _readings(flight, 6, 13)
    flight.messages.xyz[shaken] += np.random.default_rng(seed).normal(0, 0.6, (shaken.sum(), 3))
    result = flight.replay()
    assert {"resonance", "rejected"} & _named(result)
    assert (_rate_error(result, 8, 13) < 1.5 * _rate_error(_without(seed), 8, 13)).all()
    assert _is_sound_by(result, 18)


def test_a_drift_is_named_and_followed():
    result = _faulty("drift", fault_start=5.0).replay()
    assert {"drift", "rejected"} & _named(result)  # the second while the bias is not being followed
    assert _rate_error(result, 17).max() < 0.06  # of 0.2 rad/s


def test_a_drift_about_the_field_costs_little_though_only_gravity_shows_it():
    errors = []
    for seed in range(6):
        flight, without = (
            Flight("kalman", 35, scenario="weave", rate=250.0, gyro_rate=rate, seed=seed) for rate in (250.0, None)
        )
        rows, attitude = _readings(flight, 12), flight.simulator.kinematics(np.array([20.0])).enu_from_body
        since = flight.messages.stamp_ns[rows, None] / 1e9 - 12
        flight.messages.xyz[rows] += 0.015 * since * attitude.inv().apply([0, 0.5, -0.866])
        results = [each.replay(vehicle="multirotor") for each in (flight, without)]
        assert "drift" in _named(results[0])
        errors.append([each.rms(12, tilt=True) for each in results])
    drifting, none = np.mean(errors, axis=0)
    assert drifting < 1.35 * none


def test_vibration_that_aliases_to_a_slow_turn_is_not_held_against_it_for_long(monkeypatch):
    trials, open_trial = [], Court.open
    monkeypatch.setattr(Court, "open", lambda *arguments: trials.append(arguments[1]) or open_trial(*arguments))
    assert not _named(Flight("kalman", 60, scenario="aerobatic", rate=200.0, gyro_rate=200.0).replay())
    assert trials.count(symptoms.GYROSCOPE) < 12


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_knock_is_named_whether_it_is_left_out_or_learnt(seed):
    assert "axes" in _named(_faulty("askew", seed, fault_axis=2).replay())


@pytest.mark.parametrize("fault", ["stuck_axis", "resonance"])
def test_the_other_axes_stay_in_use(fault):
    result = _faulty(fault, fault_axis=1).replay()
    assert "its y axis" in result.said("gyroscope_" + {"stuck_axis": "frozen"}.get(fault, fault), "gyro")
    assert (_rate_error(result, 14) < 0.6 * _rate_error(_without(), 14)).tolist() == [True, False, True]


@pytest.mark.parametrize(("fault", "back_by"), [("silent", 13.2), ("frozen", 13.2), ("resonance", 17), ("double", 18)])
def test_it_is_taken_back(fault, back_by):
    assert _is_sound_by(_faulty(fault, fault_duration=3.0).replay(), back_by)


def _largest_step(result):
    """In degrees, of the attitude from one estimate to the next, past what the rate explains."""
    estimates = result.between(_ONSET, _ONSET + 4)
    attitude = Rotation.from_quat(estimates.quaternion_xyzw)
    unexplained = (attitude[:-1].inv() * attitude[1:]).as_rotvec() - estimates.angular_velocity[1:] / 250
    return np.degrees(np.linalg.norm(unexplained, axis=1)).max()


@pytest.mark.parametrize("fault", ["clips", "frozen", "jump"])
def test_the_hand_over_steps_no_more_than_any_correction(fault):
    assert _largest_step(_faulty(fault).replay()) < 1.5 * _largest_step(_without())


@pytest.mark.parametrize("given", [False, True])
def test_a_spin_through_its_range(given):
    flight = _flight(scenario="spin", rate=1000.0, gyro_rate=1000.0, gyro_range=34.9, velocity_rate=None)
    result = flight.replay(gyroscopes=[Gyroscope("gyro", range=34.9 if given else np.inf)])
    assert _named(result) == {"clipped" if given else "saturated"}
    assert result.rms(3) < 1.0


@pytest.mark.parametrize("fault", ["double", "jump", "drift", "resonance", "askew"])
def test_a_bad_accelerometer_does_not_get_it_blamed(fault):
    result = _faulty(fault, faulty_sensor="imu2", fault_axis=1).replay()
    assert not _named(result)
    assert _rate_error(result, _ONSET).max() < 0.01


def _coarse(readings):
    return np.round(readings / 0.01) * 0.01


def _each_twice(readings):
    return np.repeat(readings[::2], 2, axis=0)[: len(readings)]


@pytest.mark.parametrize("scenario", ["weave", "hover"])
@pytest.mark.parametrize("habit", [_coarse, _each_twice])
def test_repeats_that_are_no_fault(habit, scenario):
    flight = _flight(scenario=scenario)
    flight.messages.xyz[_readings(flight)] = habit(flight.messages.xyz[_readings(flight)])
    result = flight.replay()
    assert not _named(result)
    assert _rate_error(result, 8).max() < 0.01


def test_one_wild_sample_does_no_harm():
    flight = _flight()
    sound = flight.replay()
    flight.messages.xyz[np.flatnonzero(_readings(flight, _ONSET))[0], 0] = 30.0
    result = flight.replay()
    assert result.error(_ONSET, tilt=True) < sound.error(_ONSET, tilt=True) + 0.5
    assert np.abs(_rate_errors(result, 8)).max() < 0.3


def test_axes_are_the_sensors_own():
    config = replace(_flight().config, gyroscopes=[Gyroscope("gyro", rpy=(0.3, -0.5, 0.8))])
    result = _faulty("stuck_axis", config=config, fault_axis=2).replay()
    assert "its z axis" in result.said("gyroscope_frozen", "gyro")
    assert result.rms(8, tilt=True) < 1.2 * _without().rms(8, tilt=True)


@pytest.mark.parametrize("faulty", ["first", "second"])
@pytest.mark.parametrize("fault", ["frozen", "resonance", "degrees"])
def test_of_two_the_sound_one_is_used_and_the_other_named(fault, faulty):
    config = replace(_flight().config, gyroscopes=[Gyroscope("first"), Gyroscope("second")])
    result = _faulty(fault, config=config, faulty_sensor=faulty).replay()
    assert [name for name in ("first", "second") if _named(result, name)] == [faulty]
    assert _is_sound_by(result, 15)


@pytest.mark.parametrize("fault", [None, "clips", "frozen"])
def test_smoothing_improves_on_it(fault):
    flight = _faulty(fault) if fault else _flight()
    forward = flight.replay()
    parts = list(estimate_recording(flight.config, [flight.messages], FaultLog(), smooth=True))
    smoothed = Result(flight, Estimates.concatenate(parts), {})
    assert smoothed.rms(1) < 0.8 * forward.rms(1)
    assert np.linalg.norm(_rate_error(smoothed, 1)) < np.linalg.norm(_rate_error(forward, 1))
    assert (smoothed.estimates.angular_velocity_stddev > 0).all()


def test_smoothing_follows_a_verdict():
    flight = _faulty("resonance")
    parts = list(estimate_recording(flight.config, [flight.messages], FaultLog(), smooth=True))
    smoothed = Result(flight, Estimates.concatenate(parts), {})
    assert _rate_error(smoothed, 12).max() < 0.07  # it resonates by 0.3 rad/s
    assert smoothed.rms(12) < flight.replay().rms(12)
