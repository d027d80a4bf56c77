"""Aids that are late, partial, stuck or in the wrong frame. None leaves the estimate much worse than its absence."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from faults import CORNER, MAG, SECOND, Flight, Result, array
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimates, Estimator
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.estimation.offline import estimate_recording

_FIXES = 5
seeds = pytest.mark.parametrize("seed", range(2))


def _flight(seed=0, config=None, **settings):
    return Flight("kalman", 45, config, scenario="aerobatic", rate=500.0, seed=seed, **settings)


@functools.cache
def _clean(seed, start, **settings):
    return _flight(seed, **settings).replay().rms(start)


def _position_error(result, start, end=np.inf, origin=0.0):
    estimates = result.between(start, end)[::50]
    error = estimates.position - origin - result.flight.simulator.displacement_enu(estimates.time)
    return np.sqrt(np.mean(np.sum(error**2, axis=1)))


@seeds
@pytest.mark.parametrize("delay", [0.05, 0.15, 0.4])
def test_a_delay_is_learnt_and_shown_or_can_be_given(seed, delay):
    flight = _flight(seed, velocity_rate=10.0, fix_delay=delay)
    estimator = Estimator(flight.config)
    estimator.feed(flight.messages)
    assert estimator.values()["velocity"]["delay"] == pytest.approx(delay, abs=0.02)
    learnt, given = flight.replay(), flight.replay(velocity_delay=delay)
    assert max(learnt.rms(15), given.rms(15)) < _clean(seed, 15, velocity_rate=10.0) + 0.5 + 2 * delay
    assert not given.findings
    if delay > 0.1:
        assert list(learnt.findings) == [("aid_delay", "velocity")]


@seeds
@pytest.mark.parametrize("z", [0.0, np.nan])
def test_a_velocity_with_no_vertical_part_is_used(seed, z):
    flight = _flight(seed, velocity_rate=10.0)
    flight.messages.xyz[flight.where(_FIXES), 2] = z
    result = flight.replay()
    assert result.rms(10) < _clean(seed, 10, velocity_rate=10.0) + 0.7
    assert not result.findings


@seeds
@pytest.mark.parametrize(
    ("words", "spoil"),
    [
        ("fits with z reversed", lambda v, _: v * [1, 1, -1]),
        ("NED", lambda v, _: v[:, [1, 0, 2]] * [1, 1, -1]),
        ("body frame", lambda v, attitude: attitude.inv().apply(v)),
        ("turned about the vertical", lambda v, _: v * [-1, -1, 1]),
    ],
)
def test_a_velocity_in_another_frame_is_named_and_left_out(seed, words, spoil):
    flight = _flight(seed, velocity_rate=10.0)
    fixes = flight.where(_FIXES)
    attitude = flight.simulator.kinematics(flight.messages.stamp_ns[fixes] / SECOND).enu_from_body
    flight.messages.xyz[fixes] = spoil(flight.messages.xyz[fixes], attitude)
    result = flight.replay()
    assert words in result.said("aid_frame", "velocity")
    assert result.rms(25) < _clean(seed, 25) + 3
    assert not {code for code, sensor in result.findings if sensor != "velocity"}


@seeds
@pytest.mark.parametrize("scale", [1.0, 0.0], ids=["repeated", "zeros"])
def test_a_stuck_velocity_is_named_left_out_and_taken_back(seed, scale):
    flight = _flight(seed, velocity_rate=10.0)
    stuck = flight.where(_FIXES, 15, 27)
    flight.messages.xyz[stuck] = scale * flight.messages.xyz[stuck][0]
    result = flight.replay()
    assert ("aid_stuck", "velocity") in result.findings
    assert result.rms(15) < _clean(seed, 15) + 1.5
    assert result.rms(35) < _clean(seed, 35, velocity_rate=10.0) + 1


@pytest.mark.parametrize("velocity", [(0.0, 0.0, 0.0), (12.0, -3.0, 0.0)], ids=["standing", "cruising"])
def test_a_steady_velocity_is_no_fault(velocity):
    rng, time = np.random.default_rng(0), np.arange(0, 30, 0.004)
    accel = np.array([0, 0, 9.81]) + rng.normal(0, 0.05, (len(time), 4, 3))
    mag = 5e-5 * (np.array([0, 0.5, -0.866]) + rng.normal(0, 0.01, (len(time), 3)))
    velocities = np.where(np.arange(len(time))[:, None] % 25 == 0, velocity, np.nan)
    estimator = Estimator(array(CORNER, estimator="kalman", use_velocity=True))
    estimates = estimator.run(time, accel, mag, velocities)
    assert not estimator.diagnose()
    assert np.degrees(Rotation.from_quat(estimates.quaternion_xyzw[2500:]).magnitude().mean()) < 4


@seeds
@pytest.mark.parametrize("velocity_rate", [10.0, None])
@pytest.mark.parametrize(
    ("order", "signs"), [((1, 0, 2), (1, 1, -1)), ((0, 1, 2), (1, -1, -1)), ((1, 0, 2), (1, 1, 1))]
)
def test_a_magnetometer_with_other_axes_is_named_with_the_rpy_that_fits(seed, velocity_rate, order, signs):
    flight = _flight(seed, velocity_rate=velocity_rate)
    field = flight.where(MAG)
    right = flight.messages.xyz[field]
    flight.messages.xyz[field] = right[:, order] * signs
    said = flight.replay().said("aid_frame", "mag")
    rpy = [float(angle) for angle in said.split("rpy: [")[1].split("]")[0].split(",")]
    mended = Rotation.from_euler("xyz", rpy).apply(flight.messages.xyz[field])
    np.testing.assert_allclose(mended * np.linalg.det(np.eye(3)[:, order] * signs), right, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fixes", ["velocity_rate", "position_rate"])
def test_fixes_alone_give_the_heading_from_any_start(seed, fixes):
    flight = _flight(seed, array(CORNER, use_mag=False), **{fixes: 10.0})
    result = flight.replay()
    assert result.between(0, 1).attitude_stddev[:, 2].min() > 1.5
    assert result.rms(20) < 8
    assert list(result.findings) == [("heading_unknown", "")]
    assert np.degrees(np.median(result.between(20).attitude_stddev[:, 2])) < 15


@seeds
def test_position_alone_does_nearly_as_well_as_velocity_and_gives_the_pose(seed):
    flight = _flight(seed, position_rate=5.0, position_noise=0.05)
    result = flight.replay()
    assert result.rms(10) < 1.5 * _clean(seed, 10, velocity_rate=10.0)
    assert _position_error(result, 10) < 0.15
    assert not result.findings
    smoothed = list(estimate_recording(flight.config, [flight.messages], FaultLog(), smooth=True))
    assert _position_error(Result(flight, Estimates.concatenate(smoothed), {}), 10) < 0.7 * _position_error(result, 10)


def test_a_late_position_at_a_far_antenna_gives_the_bodys_own():
    config = array(CORNER, antenna=(0.4, -0.3, 0.5))
    result = _flight(0, config, position_rate=10.0, position_noise=0.02, fix_delay=0.2).replay()
    assert _position_error(result, 20) < 0.2
    assert "0.20 s" in result.said("aid_delay", "position")


def test_a_far_origin_loses_no_precision():
    flight, origin = _flight(position_rate=5.0, position_noise=0.05), np.array([4e6, -5e6, 3e3])
    near = flight.replay()
    flight.messages.xyz[flight.where(_FIXES)] += origin
    far = flight.replay()
    np.testing.assert_allclose(far.between(1).position - origin, near.between(1).position, atol=1e-3)


@pytest.mark.parametrize("jump", [8.0, 5e4])
def test_a_new_origin_is_named_and_taken(jump):
    flight = _flight(position_rate=5.0, position_noise=0.05)
    flight.messages.xyz[flight.where(_FIXES, 20), 0] += jump
    result = flight.replay()
    assert ("aid_jump", "position") in result.findings
    assert _position_error(result, 26, origin=np.array([jump, 0, 0])) < 0.2
    assert result.rms(20) < _clean(0, 20)


def test_one_wild_fix_and_an_outage_are_ridden_through():
    flight = _flight(position_rate=5.0, position_noise=0.05)
    flight.messages.xyz[flight.where(_FIXES, 12, 12.2)] += 40.0
    flight.drop(flight.where(_FIXES, 22, 30))
    result = flight.replay()
    assert max(_position_error(result, 11, 22), _position_error(result, 33)) < 0.3
    assert (
        result.between(0, 30).position_covariance[-1, 0, 0] > 100 * result.between(0, 22).position_covariance[-1, 0, 0]
    )


@seeds
def test_a_satellite_is_held_by_two_directions_and_is_honest_in_eclipse(seed):
    result = Flight("kalman", 110, scenario="orbit", seed=seed, eclipse=30.0).replay()
    assert max(result.rms(20, 60), result.rms(95)) < 0.6
    assert np.mean(result.in_sigmas(60, 90) > 3) < 0.1
    lit, dark = (np.linalg.norm(result.between(0, end).attitude_stddev[-1]) for end in (60, 90))
    assert dark > 2 * lit


def test_a_direction_that_is_mounted_otherwise_is_left_out():
    flight = Flight("kalman", 40, scenario="orbit")
    sun = replace(flight.config.directions[0], rpy=(0.0, 0.0, np.pi / 2))
    result = flight.replay(directions=(sun, *flight.config.directions[1:]))
    assert {("aid_frame", "sun"), ("aid_rejected", "sun")} & set(result.findings)
