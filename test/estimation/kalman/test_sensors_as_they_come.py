"""Sensors that drift, are askew or go wrong, and receivers that wander: the filter is right, or says it is not."""

import functools

import numpy as np
import pytest
from faults import CORNER, SECOND, Flight, array

from gyroless_attitude.config.parameters import Direction

_SIX = np.vstack([CORNER, [[0.1, 0.1, 0.0], [0.0, 0.1, 0.1]]])
_FIXES, _ONSET = 5, 15.0
seeds = pytest.mark.parametrize("seed", range(3))


def _is_honest(result, start=10):
    """No error is beyond three of its stated standard deviations for a fifth of the time."""
    return np.mean(result.in_sigmas(start) > 3, axis=0).max() < 0.2


def _blamed(result):
    return {sensor for code, sensor in result.findings if sensor and code != "aid_delay"}


@seeds
def test_biases_that_drift_are_followed(seed):
    result = Flight("kalman", 90, scenario="boat", seed=seed, accel_drift=0.1, warm_up=100.0).replay()
    assert result.rms(10, tilt=True) < 5
    assert _is_honest(result)
    assert not result.findings


@seeds
@pytest.mark.parametrize("scenario", ["cruise", "turn", "car", "boat"])
def test_sensors_as_built_do_nearly_as_well_as_calibrated_ones(scenario, seed):
    calibrated, as_built = (
        Flight("kalman", 50, scenario=scenario, seed=seed, quality=quality, velocity_rate=10.0).replay()
        for quality in ("calibrated", "as_built")
    )
    assert as_built.rms(15, tilt=True) < calibrated.rms(15, tilt=True) + 1.5
    assert np.mean(as_built.in_sigmas(15)[:, :2] > 3) < 0.1
    assert not _blamed(as_built)


def _cruise(positions=CORNER, **settings):
    config = array(positions, vehicle="multirotor")
    return Flight("kalman", 35, config, scenario="cruise", velocity_rate=10.0, **settings)


def _spoilt(fault, count, **settings):
    return _cruise(_SIX[:count], fault=fault, faulty_sensor="imu2", fault_start=_ONSET, **settings).replay()


@functools.cache
def _error_if_silent(count):
    return _spoilt("silent", count).rms(_ONSET, tilt=True)


@pytest.mark.parametrize("count", [4, 6])
@pytest.mark.parametrize("fault", ["double", "dead_axis", "clips", "askew", "jump"])
def test_a_bad_accelerometer_is_named_and_costs_little_more_than_a_silent_one(fault, count):
    result = _spoilt(fault, count)
    assert _blamed(result) == {"imu2"}
    assert result.rms(_ONSET, tilt=True) < _error_if_silent(count) + 2


@pytest.mark.parametrize("count", [4, 6])
def test_an_accelerometer_is_taken_back_when_it_is_sound(count):
    result = _spoilt("double", count, fault_duration=4.0)
    [(start, end)] = result.spans("accelerometer_rejected")
    assert _ONSET < start < end < _ONSET + 14


@pytest.mark.parametrize("sensor", range(4))
def test_on_a_flat_and_shaken_array_the_right_one_is_found(sensor):
    """Each sensor's z axis disturbs the null rows alike, so only the aids can tell which it is."""
    board = np.array([[x, y, 0.0] for x in (-0.02, 0.02) for y in (-0.05, 0.05)])
    faulty = {"fault": "double", "faulty_sensor": f"imu{sensor}", "fault_start": _ONSET}
    config = array(board, estimator="kalman", vehicle="multirotor")
    result = Flight("kalman", 30, config, scenario="weave", velocity_rate=10.0, **faulty).replay()
    assert ("accelerometer_rejected", f"imu{sensor}") in result.findings
    assert result.rms(_ONSET + 3, tilt=True) < 6


@seeds
def test_a_receiver_whose_velocity_wanders_is_not_blamed(seed):
    result = _cruise(seed=seed, velocity_noise=0.03, velocity_wander=0.25, wander_time=3.0).replay()
    assert not _blamed(result)
    assert result.rms(10, tilt=True) < 3.5
    assert _is_honest(result)


def _position_errors(result):
    estimates = result.between(15)[::25]
    errors = estimates.position - result.flight.simulator.displacement_enu(estimates.time)
    return np.sqrt(np.mean(errors[:, :2] ** 2)), np.sqrt(np.mean(estimates.position_covariance[:, 0, 0]))


@seeds
def test_a_position_that_wanders_does_little_harm_and_a_precise_one_stays_precise(seed):
    wandering = _cruise(seed=seed, position_rate=5.0, position_noise=0.1, position_wander=1.0).replay()
    assert not _blamed(wandering)
    assert wandering.rms(10, tilt=True) < _cruise(seed=seed).replay().rms(10, tilt=True) + 0.9
    error, claimed = _position_errors(wandering)
    assert error < 4 * claimed
    assert _position_errors(_cruise(seed=seed, position_rate=5.0, position_noise=0.01).replay())[0] < 0.08


@seeds
@pytest.mark.parametrize("offset", [-0.8, -0.4, 0.8])
def test_a_receivers_own_clock_is_named_and_learnt(offset, seed):
    settings = {"scenario": "aerobatic", "rate": 250.0, "seed": seed}
    flight = Flight("kalman", 40, velocity_rate=10.0, **settings)
    flight.messages.stamp_ns[flight.where(_FIXES)] += round(offset * SECOND)
    result = flight.replay()
    assert ("aid_clock", "velocity") in result.findings
    assert result.rms(20) < Flight("kalman", 40, **settings).replay().rms(20) + 2


@seeds
def test_a_heading_that_gentle_motion_cannot_show_is_said_to_be_unknown(seed):
    result = Flight("kalman", 40, array(CORNER, use_mag=False), scenario="boat", seed=seed, velocity_rate=10.0).replay()
    assert list(result.findings) == [("heading_unknown", "")]
    assert np.median(result.estimates.attitude_stddev[:, 2]) > 1.5
    assert result.rms(10, tilt=True) < 6


def test_fixes_give_a_car_a_rough_heading_so_that_its_bends_are_not_taken_for_tilt():
    config = array(CORNER, use_mag=False)
    results = [Flight("kalman", 50, config, scenario="car", seed=seed, velocity_rate=5.0).replay() for seed in range(6)]
    assert np.median([result.rms(25) for result in results]) < 50  # a heading that is never found is about 100° off
    assert np.mean([result.rms(25, tilt=True) for result in results]) < 5.2
    assert np.mean([np.mean(result.in_sigmas(8) > 3) for result in results]) < 0.05


@seeds
def test_fixes_give_the_heading_at_a_rate_so_high_that_only_seconds_are_kept(seed):
    settings = {"scenario": "aerobatic", "rate": 4000.0, "velocity_rate": 10.0, "seed": seed}
    assert Flight("kalman", 22, array(CORNER, use_mag=False), **settings).replay().rms(18) < 10


@seeds
def test_a_direction_that_comes_into_sight_makes_the_heading_known(seed):
    config = array(CORNER, use_mag=False, directions=(Direction("sun", reference=(0.8, 0.0, 0.6)),))
    flight = Flight("kalman", 40, config, scenario="boat", seed=seed, velocity_rate=10.0)
    flight.drop(flight.where(flight.config.channels.index("sun"), end=20))
    result = flight.replay()
    assert result.spans("heading_unknown")[-1][1] < 25
    assert np.degrees(result.between(30).attitude_stddev[:, 2].max()) < 10
    assert result.rms(30) < 5
