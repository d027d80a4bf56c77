"""Faults that meet, or that only another kind of sensor can show. Most are judged beside the same sensor's silence."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from faults import MAG, Flight, Result
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimates, Estimator
from gyroless_attitude.config import Config, Magnetometer

_ONSET, _END = 12.0, 26
_SPOILS = {
    "double": lambda xyz: 2 * xyz,
    "knocked": lambda xyz: Rotation.from_rotvec([0.3, 0.2, 0.0]).apply(xyz),
    "reversed": lambda xyz: -xyz,
    "magnet": lambda xyz: xyz + np.array([3e-5, -2e-5, 1e-5]),
    "swapped": lambda xyz: xyz[:, [1, 0, 2]],
}


def _flight(config=None, seconds=_END, **settings):
    return Flight("kalman", seconds, config, **{"scenario": "weave", "rate": 250.0} | settings)


def _spoil(flight, fault, name, start=_ONSET, end=np.inf):
    which = flight.where(flight.config.channels.index(name), start, end)
    if fault == "silent":
        flight.drop(which)
    else:
        flight.messages.xyz[which] = _SPOILS[fault](flight.messages.xyz[which])
    return flight


def _blamed(result):
    """The sensors that a finding names. That on the field as a whole names none."""
    return {sensor or "mag" for code, sensor in result.findings if sensor or code == "magnetic_disturbance"}


@pytest.mark.parametrize(("factor", "samples"), [(100.0, 1), (0.01, 1), (100.0, 3)])
def test_a_wild_first_field_sample_is_skipped(factor, samples):
    flight = _flight(seconds=15)
    sound = flight.replay()
    flight.messages.xyz[np.flatnonzero(flight.where(MAG))[:samples]] *= factor
    result = flight.replay()
    assert result.rms(8) < sound.rms(8) + 2
    assert np.mean(result.in_sigmas(8) > 3) < 0.1


@pytest.mark.parametrize(
    ("fault", "count", "start"),
    [("reversed", 2, _ONSET), ("reversed", 3, 0.0), ("magnet", 2, _ONSET), ("magnet", 3, _ONSET)],
)
def test_one_bad_magnetometer_of_several_is_named_and_left_out(fault, count, start):
    config = Config(magnetometers=tuple(Magnetometer(f"mag{i}") for i in range(count)), vehicle="multirotor")
    silent, result = (
        _spoil(_flight(config, layout="corner", velocity_rate=10.0), each, "mag1", start).replay()
        for each in ("silent", fault)
    )
    assert _blamed(result) - {"mag"} == {"mag1"}
    assert result.rms(_ONSET + 4) < silent.rms(_ONSET + 4) + 2


def _in_turn(fault):
    """One accelerometer of four recovers as another fails."""
    flight = _flight(velocity_rate=10.0, unshared_vibration=0.0)
    return _spoil(_spoil(flight, fault, "imu1", _ONSET, _ONSET + 5), fault, "imu2", _ONSET + 5)


def _two_of_eight(fault):
    flight = _flight(velocity_rate=10.0, unshared_vibration=0.0, layout="cube")
    return _spoil(_spoil(flight, fault, "imu1"), fault, "imu2")


@functools.cache
def _silent(case):
    return case("silent").replay()


@pytest.mark.parametrize("fault", ["double", "knocked"])
def test_an_accelerometer_that_recovers_as_another_fails_costs_little_more_than_their_silence(fault):
    result = _in_turn(fault).replay()
    assert _blamed(result) == {"imu1", "imu2"}
    assert result.rms(_ONSET, tilt=True) < _silent(_in_turn).rms(_ONSET, tilt=True) + 3


def test_so_it_does_in_a_control_loop():
    flight = _in_turn("knocked")
    estimator, estimates, blamed = Estimator(flight.config), [], set()
    for step, row in enumerate(zip(*flight.rows(), strict=True)):
        estimates.append(estimator.update(*row)[None])
        if step % 250 == 249:
            blamed |= {each.sensor for each in estimator.diagnose() if each.sensor}
    result = Result(flight, Estimates.concatenate(estimates), {})
    assert blamed == {"imu1", "imu2"}
    assert result.rms(_ONSET, tilt=True) < _silent(_in_turn).rms(_ONSET, tilt=True) + 3


@pytest.mark.parametrize("fault", ["double", "knocked"])
def test_two_of_eight_that_fail_at_once_are_left_out_and_their_harm_is_undone(fault):
    result = _two_of_eight(fault).replay()
    assert {sensor for code, sensor in result.findings if code == "accelerometer_rejected"} == {"imu1", "imu2"}
    assert result.rms(_ONSET + 6, tilt=True) < _silent(_two_of_eight).rms(_ONSET + 6, tilt=True) + 1


@pytest.mark.parametrize("fault", ["double", "knocked"])
@pytest.mark.parametrize("layout", ["triangle", "corner"])
def test_a_gyroscope_and_the_aids_outvote_one_of_the_last_three_accelerometers(layout, fault):
    flight = _flight(layout=layout, velocity_rate=10.0, gyro_rate=250.0, unshared_vibration=0.0)
    if layout == "corner":
        _spoil(flight, "silent", "imu3", _ONSET - 4)
    result = _spoil(flight, fault, "imu1").replay()
    assert _blamed(result) - {"imu3"} == {"imu1"}
    assert result.rms(_ONSET, tilt=True) < 3


@pytest.mark.parametrize(("vibration", "limit"), [(12.0, 2 * 9.81), (32.0, 4 * 9.81)])
def test_clipping_by_vibration_is_found_with_no_range_given(vibration, limit):
    flight = _flight(seconds=10, scenario="hover", rate=500.0, vibration=vibration)
    which = flight.where(range(4))
    flight.messages.xyz[which] = flight.messages.xyz[which].clip(-limit, limit)
    result = flight.replay()
    told = flight.replay(accelerometers=tuple(replace(one, range=limit) for one in flight.config.accelerometers))
    assert "clipped" in {code for code, _ in result.findings}
    assert result.rms(6, tilt=True) < told.rms(6, tilt=True) + 2
    assert np.mean(result.in_sigmas(6) > 3) < 0.2


@pytest.mark.parametrize("start", [0.0, _ONSET])
@pytest.mark.parametrize("fault", ["swapped", "double"])
def test_a_wrong_gyroscope_is_named_with_no_receiver(fault, start):
    silent, result = (_spoil(_flight(gyro_rate=250.0), each, "gyro", start).replay() for each in ("silent", fault))
    assert _blamed(result) == {"gyro"}
    assert result.rms(_ONSET + 2, tilt=True) < silent.rms(_ONSET + 2, tilt=True) + 2


@pytest.mark.parametrize("seed", range(2))
def test_an_aeroplanes_jammed_velocity_is_named_and_left_out(seed):
    flight = Flight("kalman", 36, scenario="turn", rate=200.0, velocity_rate=10.0, seed=seed)
    jammed = flight.where(flight.config.channels.index("velocity"), 20)
    since = flight.messages.stamp_ns[jammed] / 1e9 - 20
    flight.messages.xyz[jammed] += np.outer(10 * (1 - np.cos(0.8 * since)), [0.8, -0.6, 0.0])
    result = flight.replay()
    assert {sensor for _, sensor in result.findings} == {"velocity"}
    assert result.rms(20, tilt=True) < 7
