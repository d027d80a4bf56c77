"""Sensors that lose samples, die, clip, or are set up wrongly, and surroundings that mislead them."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from faults import MAG, Flight, array, assert_same, both, with_sensor
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimator
from gyroless_attitude.data.messages import MALFORMED, UNAVAILABLE, Messages


@both
@pytest.mark.parametrize("channel", [0, 3, MAG])
def test_a_topic_that_never_publishes_is_named_again_and_again(estimator, channel):
    flight = Flight(estimator, seconds=9, rate=100.0)
    flight.drop(flight.where(channel))
    name, topics = flight.config.channels[channel], [f"/uav/{topic}" for topic in flight.config.topics]
    live = Estimator(flight.config, topics)
    for second in (0, 3, 6):
        count = len(live.feed(flight.messages[flight.where(None, second, second + 3)]))
        (silent,) = [finding for finding in live.diagnose() if finding.code == "silent"]
        assert silent.message.startswith(f"{name} ({topics[channel]}): no message has arrived")
        assert silent.is_error is False
        assert count


def test_a_sensor_whose_topic_is_its_name_is_named_once():
    (first, *_) = Estimator(Config(), Config().channels).diagnose()
    assert first.message.startswith("imu0: no message")


@both
@pytest.mark.parametrize("channel", [0, 2, MAG])
def test_lost_samples_are_counted_and_ridden_through(estimator, channel):
    flight = Flight(estimator)
    lost = flight.where(channel, 0.1, 9.9) & (np.random.default_rng(channel).random(len(flight.messages)) < 0.05)
    flight.drop(lost)
    result, name = flight.replay(), flight.config.channels[channel]
    assert len(result.estimates) == 5000
    assert result.error() < Flight(estimator).replay().error() + 0.3
    assert list(result.findings) == [("lost", name)]
    assert flight.counts()[name]["lost"] == pytest.approx(lost.sum(), rel=0.05)


def test_a_lost_sample_does_not_turn_vibration_into_rotation():
    flight = Flight(seconds=2, scenario="hover", quality="ideal", accel_noise=0.001, vibration=3.0)
    whole = flight.replay().estimates
    flight.drop(flight.where(0, 0.1) & (flight.messages.stamp_ns % 20_000_000 == 0))
    error = flight.replay().estimates.angular_acceleration - whole.angular_acceleration
    assert np.abs(error).max() < 0.4 * 3.0 / 0.1


def _stop(flight, which):
    flight.drop(which)


def _freeze(flight, which):
    flight.messages.xyz[which] = flight.messages.xyz[which][0]


def _zero(flight, which):
    flight.messages.xyz[which] = 0.0


FAILURES = pytest.mark.parametrize(("fail", "code"), [(_stop, "silent"), (_freeze, "frozen"), (_zero, "frozen")])


@FAILURES
@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("start", [0, 4])
def test_kalman_carries_on_without_a_sensor_and_takes_it_back(fail, code, channel, start):
    flight = Flight("kalman", seconds=14)
    fail(flight, flight.where(channel, start, start + 3))
    flight.drop(flight.where(1, 10))  # which it could not survive without the first one back
    result = flight.replay()
    np.testing.assert_array_equal(result.estimates.stamp_ns, flight.truth.stamp_ns)
    assert result.error() < 2
    assert "Restart" in result.said(code, f"imu{channel}") or not start
    assert {sensor for _, sensor in result.findings} == {f"imu{channel}", "imu1"}


@FAILURES
@pytest.mark.parametrize("channel", [0, 2])
def test_the_observer_stops_with_two_sensors_says_why_and_resumes(fail, code, channel):
    flight = Flight(seconds=25)
    fail(flight, flight.where(channel, 4, 6))
    flight.drop(flight.where(3, 3, 7))
    result = flight.replay()
    assert len(result.between(0, 4)) == 2000
    assert len(result.between(4.2, 6)) == 0
    assert len(result.between(6)) == 9500
    assert result.error(22) < 2
    assert (code, f"imu{channel}") in result.findings
    assert re.match(f"imu{channel}, imu3: .*fewer than three", result.said("stopped"))


def test_a_short_stop_of_the_observer_is_said():
    flight = Flight(seconds=4)
    flight.drop(flight.where([1, 2], 2.1, 2.3))
    assert set(flight.replay().findings) == {("stopped", ""), ("lost", "imu1"), ("lost", "imu2")}


def test_a_freeze_is_found_without_noise_and_in_a_magnetometer():
    flight = Flight("kalman", seconds=4, accel_noise=0.0)
    _freeze(flight, flight.where(3, 2))
    _freeze(flight, flight.where(MAG, 2))
    assert set(flight.replay().findings) == {("frozen", "imu3"), ("frozen", "mag")}


@pytest.mark.parametrize("channel", [1, MAG])
def test_a_freeze_is_found_where_motion_outweighs_noise(channel):
    flight = Flight("kalman", seconds=6, scenario="calibration", start=80, quality="ideal", rate=100.0)
    _freeze(flight, flight.where(channel, 3))
    assert ("frozen", flight.config.channels[channel]) in flight.replay().findings


@pytest.mark.parametrize("resolution", [0.002, 0.04, 0.15, 1.2])
def test_a_coarse_sensor_at_rest_is_not_frozen(resolution):
    flight = Flight(seconds=20, scenario="calibration", quality="ideal", rate=200.0, accel_noise=0.02)
    accel = flight.where(range(4))
    flight.messages.xyz[accel] = np.round(flight.messages.xyz[accel] / resolution) * resolution
    assert not {code for code, _ in flight.replay().findings} & {"frozen", "stopped"}


@pytest.mark.parametrize("channels", [[MAG], [1], [0, 1, 2, 3]])
def test_a_driver_that_repeats_each_reading_is_not_frozen(channels):
    flight = Flight(seconds=4)
    for channel in channels:
        own = flight.where(channel)
        flight.messages.xyz[own] = np.repeat(flight.messages.xyz[own][::10], 10, axis=0)
    result = flight.replay()
    assert len(result.estimates) == 2000
    assert not result.findings


@both
@pytest.mark.parametrize(("factor", "unit"), [(1e4, "gauss"), (1e6, "µT"), (1e9, "nT")])
def test_the_fields_unit_is_named_and_changes_nothing(estimator, factor, unit):
    flight = Flight(estimator, seconds=3)
    in_tesla = flight.replay()
    flight.messages.xyz[flight.where(MAG)] *= factor
    result = flight.replay()
    assert_same(result.estimates, in_tesla.estimates, 1e-6)
    assert list(result.findings) == [("unit", "mag")]
    assert unit in result.said("unit", "mag")


@both
@pytest.mark.parametrize("rubbish", [np.nan, 0.0, 1e296, -np.inf])
@pytest.mark.parametrize("first", [0, 1])
def test_rubbish_field_samples_are_skipped_and_counted(estimator, rubbish, first):
    flight = Flight(estimator, seconds=5, mag_rate=100.0)
    flight.messages.xyz[np.flatnonzero(flight.where(MAG))[first::2]] = rubbish
    result = flight.replay()
    assert len(result.estimates) == 2500
    assert result.error() < 1
    assert list(result.findings) == [("invalid", "mag")]
    assert flight.counts()["mag"]["skipped"] == 250


@both
@pytest.mark.parametrize("channels", [[0, 1, 2, 3], [2]])
def test_accelerometers_in_g_are_named_with_a_remedy_that_works(estimator, channels):
    flight = Flight(estimator, seconds=5)
    flight.messages.xyz[flight.where(channels)] /= 9.80665
    result = flight.replay()
    assert {sensor for code, sensor in result.findings if code == "unit"} == {f"imu{i}" for i in channels}
    assert not [code for code, _ in result.findings if code == "disagrees"]
    for channel in channels:
        matrix = re.search(rf"imu{channel}.matrix: (\[.*\])", result.said("unit", f"imu{channel}"))[1]
        assert all(isinstance(entry, float) for entry in yaml.safe_load(matrix)), "ROS refuses a mixed list"
        flight.config = with_sensor(flight.config, channel, matrix=yaml.safe_load(matrix))
    result = flight.replay()
    assert result.error() < 1
    assert not result.findings


@pytest.mark.parametrize("layout", ["corner", "square", "triangle", "cube"])
@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("scenario", ["hover", "aerobatic", "paper"])
@pytest.mark.parametrize("wrong", [np.diag([1, 1, -1]), np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])], ids=["z", "rpy"])
def test_a_wrongly_mounted_sensor_is_the_one_named(layout, channel, scenario, wrong):
    flight = Flight("kalman", 4, scenario=scenario, layout=layout, size=0.1, rate=100.0, quality="uncalibrated")
    flight.messages.xyz[flight.where(channel)] = flight.messages.xyz[flight.where(channel)] @ wrong
    result = flight.replay()
    assert {sensor for code, sensor in result.findings if code == "disagrees"} == {f"imu{channel}"}
    assert f"imu{channel}.rpy" in result.said("disagrees", f"imu{channel}")


@pytest.mark.parametrize("channel", range(4))
@pytest.mark.parametrize("axis", range(3))
def test_a_flipped_axis_is_found_on_the_papers_turning_array(channel, axis):
    flight = Flight(seconds=20, rate=100.0, accel_noise=0.3)
    flight.messages.xyz[flight.where(channel), axis] *= -1
    assert {sensor for code, sensor in flight.replay().findings if code == "disagrees"} - {""} == {f"imu{channel}"}


def test_no_one_sensor_is_blamed_when_all_have_the_wrong_sign():
    flight = Flight(seconds=4, scenario="spin", start=20, spin_rate=20.0, rate=200.0)
    flight.messages.xyz[flight.where(range(4))] *= -1
    result = flight.replay()
    assert [sensor for code, sensor in result.findings if code == "disagrees"] == [""]
    assert "+9.81 upward" in result.said("disagrees")


@pytest.mark.parametrize("layout", ["triangle", "cube"])
def test_a_tumble_that_clips_blames_no_mounting(layout):
    flight = Flight("kalman", 30, scenario="calibration", start=75, layout=layout, size=0.5, rate=60.0)
    for channel in range(len(flight.config.accelerometers)):
        flight.config = with_sensor(flight.config, channel, range=40.0)
    np.clip(flight.messages.xyz, -40, 40, out=flight.messages.xyz)
    codes = {code for code, _ in flight.replay().findings}
    assert "clipped" in codes
    assert "disagrees" not in codes


def test_the_underside_of_a_board_is_named_when_its_rpy_is_missing():
    flight = Flight("kalman", 2, scenario="hover", layout="cube", rate=100.0)
    flight.messages.xyz[flight.where([1, 3, 5, 7])] *= (1, -1, -1)
    named = {sensor for code, sensor in flight.replay().findings if code == "disagrees"}
    assert named == {"imu1", "imu3", "imu5", "imu7"}


@both
@pytest.mark.parametrize(("flag", "code"), [(UNAVAILABLE, "unavailable"), (MALFORMED, "malformed")])
def test_a_message_without_a_reading_is_skipped_and_said(estimator, flag, code):
    flight = Flight(estimator, seconds=5)
    which = flight.where(1) & (flight.messages.stamp_ns % 50_000_000 == 10_000_000)
    flight.messages.flag[which], flight.messages.xyz[which] = flag, 99.0
    result = flight.replay()
    assert result.error() < 1
    assert (code, "imu1") in result.findings
    assert flight.counts()["imu1"]["skipped"] == which.sum()


@both
@pytest.mark.parametrize("start", [0, 5])
def test_free_fall_is_ridden_through(estimator, start):
    flight = Flight(estimator, seconds=30)
    falling = flight.where(range(4), start, start + 1)
    flight.messages.xyz[falling] -= flight.simulator.kinematics(flight.messages.stamp_ns[falling] / 1e9).force
    flight.messages.xyz[flight.where(range(4))] += (0.03, -0.02, 0.04)  # all that is left to point down
    result = flight.replay()
    assert len(result.estimates) == 15000
    assert result.error(3 if start else 27) < 5
    assert not {code for code, _ in result.findings} & {"unit", "disagrees", "frozen"}


def test_zeros_from_all_sensors_are_a_fall_until_they_last():
    flight = Flight()
    _zero(flight, flight.where(range(4), 2, 3))
    result = flight.replay()
    assert len(result.estimates) == 5000
    assert not result.findings
    _zero(flight, flight.where(range(4), 5))
    assert ("frozen", "imu0") in flight.replay().findings


@both
@pytest.mark.parametrize("limit", [np.inf, 50.0], ids=["within range", "clipped"])
def test_a_shock_is_ridden_through(estimator, limit):
    flight = Flight(estimator, seconds=15)
    for channel in range(4):
        flight.config = with_sensor(flight.config, channel, range=limit)
    for start, sign in ((5, 1), (5.01, -1)):
        flight.messages.xyz[flight.where(range(4), start, start + 0.01)] += sign * np.array([300.0, -100.0, 200.0])
    np.clip(flight.messages.xyz, -limit, limit, out=flight.messages.xyz)
    result = flight.replay()
    assert len(result.estimates) == 7500
    assert result.error() < 5
    assert result.error(13) < 1
    assert set(result.findings) == {("clipped", f"imu{channel}") for channel in range(4) if limit < np.inf}


def _level(config, R_enu_body, field_enu, seconds=3):
    rng, count = np.random.default_rng(0), 200 * seconds
    accel = R_enu_body.inv().apply([0, 0, 9.81]) + rng.normal(0, 0.002, (count, 4, 3))
    mag = R_enu_body.inv().apply(field_enu) + rng.normal(0, 1e-8, (count, 3))
    estimator = Estimator(config)
    return Rotation.from_quat(estimator.run(np.arange(count) / 200, accel, mag).quaternion_xyzw[-1]), estimator


@both
@pytest.mark.parametrize(
    ("frame", "degrees_east", "yaw"), [("enu", 0, 90), ("enu", 10, 80), ("nwu", 10, -10), ("ned", 10, 10)]
)
def test_level_and_facing_magnetic_north(estimator, frame, degrees_east, yaw):
    config = Config(estimator=estimator, world_frame=frame, declination=np.radians(degrees_east))
    roll = 180 if frame == "ned" else 0  # a body whose z is down
    attitude, _ = _level(config, Rotation.from_euler("xyz", [roll, 0, 90], degrees=True), [0, 2e-5, -4e-5])
    np.testing.assert_allclose(attitude.as_euler("xyz", degrees=True), [0, 0, yaw], atol=0.2)


@both
@pytest.mark.parametrize("field", [(0, 0.02, -1), (0, 0.0, 1)])
@pytest.mark.parametrize("is_given", [False, True])
def test_near_a_magnetic_pole_tilt_stays_right_and_heading_is_said_to_be_weak(estimator, field, is_given):
    flight = Flight(estimator, config=Config(magnetic_field=field, k1=3), mag_noise=0.02)
    result = flight.replay(magnetic_field=field if is_given else None)
    assert result.error(tilt=True) < 1
    assert list(result.findings) == [("weak_heading", "")]


def _magnet(flight):
    passing = flight.where(MAG, 10, 14)
    strength = np.sin(np.linspace(0, np.pi, passing.sum())) ** 2
    flight.messages.xyz[passing] += np.outer(strength, [8e-5, -5e-5, 3e-5])


@pytest.mark.parametrize(
    ("fault", "finding"),
    [(_magnet, ("magnetic_disturbance", "")), (lambda f: f.drop(f.where(MAG, 10, 20)), ("silent", "mag"))],
    ids=["magnet", "outage"],
)
def test_kalman_holds_tilt_and_doubts_its_heading_without_a_good_field(fault, finding):
    flight = Flight("kalman", seconds=30, scenario="hover", rate=500.0)
    clean = flight.replay()
    fault(flight)
    result = flight.replay()
    doubt = result.between(10).attitude_stddev[:, 2] / clean.between(10).attitude_stddev[:, 2]
    assert doubt.max() > 1.15
    assert doubt[-1] - 1 < 0.7 * (doubt.max() - 1)
    assert result.error(10, tilt=True) < 7
    assert result.error(27) < clean.error(27) + 2
    assert finding in result.findings


def test_the_observer_carries_on_through_an_outage_of_the_field():
    flight = Flight(seconds=20)
    flight.drop(flight.where(MAG, 3, 13))
    result = flight.replay()
    assert len(result.estimates) == 10000
    assert result.error(tilt=True) < 0.5
    assert result.error(18) < 1


@pytest.mark.parametrize(("scenario", "bias"), [("paper", 0.2), ("hover", 0.05), ("hover", 0.3)])
def test_an_observer_that_runs_away_says_so(scenario, bias):
    flight = Flight(
        seconds=40, scenario=scenario, size=0.1, rate=200.0, vibration=0.0, quality="ideal", accel_bias=bias
    )
    result = flight.replay(k1=3, k2=1)
    assert result.error() > 60
    assert re.search("calibrate.*estimator: kalman", result.said("runaway"))


@both
def test_no_input_makes_an_estimate_that_is_not_finite(estimator):
    rng = np.random.default_rng(5)
    for _ in range(10):
        flight = Flight(estimator, seconds=2, velocity_rate=10.0)
        messages, share = flight.messages, rng.choice([0.002, 0.05, 0.5])
        spoilt = rng.random(messages.xyz.shape) < share
        messages.xyz[spoilt] = rng.choice([np.nan, np.inf, 0, 1e296, -3e6, 1e4, 1e-310], spoilt.sum())
        moved = rng.random(len(messages)) < share / 5
        messages.stamp_ns[moved] += rng.choice([-(2**62), 2**62, 10**9, -(10**9), 10**7, -(10**7)], moved.sum())
        assert flight.replay().findings


CLEAN_LAYOUTS = {
    "triangle": [(0, 0, 0), (0.3, 0, 0), (0, 0.3, 0)],
    "upright triangle": [(0, 0, 0), (0, 0, 0.2), (0.2, 0, 0.1)],
    "thin triangle": [(0, 0, 0), (0.02, 0.02, 0), (0.5, 0, 0)],
    "square": [(0.1, 0.1, 0), (-0.1, 0.1, 0), (-0.1, -0.1, 0), (0.1, -0.1, 0)],
    "one on a boom": [(0, 0, 0), (0.03, 0, 0), (0, 0, 0.03), (0, 0.6, 0)],
    "three in a line": [(0, 0, -0.1), (0, 0, 0), (0, 0, 0.1), (0.1, 0, 0)],
    "scattered": np.random.default_rng(1).normal(0.2, 0.1, (7, 3)),
}


@pytest.mark.parametrize("layout", CLEAN_LAYOUTS)
@pytest.mark.parametrize(("scenario", "start"), [("paper", 0), ("aerobatic", 5), ("spin", 0), ("calibration", 68)])
def test_sound_sensors_are_never_blamed(layout, scenario, start):
    config = array(CLEAN_LAYOUTS[layout], estimator="kalman")
    flight = Flight("kalman", 12, config, scenario=scenario, start=start, rate=250.0, quality="uncalibrated")
    assert not [
        finding for finding in flight.replay().findings.values() if finding.sensor or finding.code == "disagrees"
    ]


@both
def test_ideal_sensors_at_rest_are_not_blamed(estimator):
    flight = Flight(estimator, seconds=2)
    readings = np.tile([[0, 0, 9.81]] * 4 + [[0, 2e-5, -4e-5]], (1000, 1, 1))
    flight.messages = Messages.from_rows(flight.truth.stamp_ns, readings)
    flight.config = replace(flight.config, initial_angular_velocity=(0, 0, 0), magnetic_field=None)
    result = flight.replay()
    np.testing.assert_allclose(result.estimates.quaternion_xyzw, np.tile([0, 0, 0, 1], (1000, 1)), atol=1e-3)
    assert not result.findings
