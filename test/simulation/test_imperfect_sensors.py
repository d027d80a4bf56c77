"""Errors that move, and sensors that go wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.config import Config, Gyroscope
from gyroless_attitude.simulation.settings import FAULTS
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator


def rows(seconds, scenario="boat", rate=50, **settings):
    """Each channel's readings (N, 3) by name, with NaN where it has no sample."""
    simulator = Simulator(SimulationSettings(scenario, rate=rate, **settings))
    messages, truth = simulator.advance(round(seconds * rate))
    table = np.full((len(simulator.config.channels), len(truth.stamp_ns), 3), np.nan)
    table[messages.channel, np.searchsorted(truth.stamp_ns, messages.stamp_ns)] = messages.xyz
    return dict(zip(simulator.config.channels, table, strict=True))


def test_biases_drift_from_switching_on_and_settle():
    warm, cold = (rows(100, layout="cube", start=30, warm_up=10, accel_drift=size) for size in (0.1, 0))
    drift = np.array([warm[f"imu{i}"] - cold[f"imu{i}"] for i in range(8)])
    assert not drift[:, 0].any()
    np.testing.assert_allclose(drift[:, 500], (1 - 1 / np.e) * drift[:, -1], rtol=1e-3)
    assert drift[:, -1].std() == pytest.approx(0.1, rel=0.4)


def test_askew_sensors_are_turned_about_the_body_frame_however_they_are_mounted():
    rng = np.random.default_rng(0)
    sensors = [
        replace(Config().accelerometers[0], name=f"a{i}", topic="", position=tuple(p), rpy=tuple(rng.uniform(-1, 1, 3)))
        for i, p in enumerate(rng.uniform(-0.1, 0.1, (32, 3)))
    ]
    true = Simulator(SimulationSettings(accel_misalignment=0.02), Config(sensors)).true_config.accelerometers
    errors = np.array([a.body_from_raw @ np.linalg.inv(b.body_from_raw) for a, b in zip(sensors, true, strict=True)])
    np.testing.assert_allclose(errors @ errors.swapaxes(1, 2) - np.eye(3), 0, atol=1e-12)
    turns = Rotation.from_matrix(errors).as_rotvec()
    np.testing.assert_allclose(turns.mean(axis=0), 0, atol=1e-12)
    assert turns.std() == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize(("name", "unit"), [("velocity", 1), ("position", 1), ("mag", 50e-6)])
def test_a_wandering_error_has_its_size_and_stays_correlated_for_its_time(name, unit):
    common = {"rate": 5, "wander_time": 1, "quality": "ideal", f"{name}_rate": 5}
    wandering, steady = (rows(400, **common, **{f"{name}_wander": size})[name] for size in (0.5, 0))
    error = (wandering - steady) / unit
    assert error.std() == pytest.approx(0.5, rel=0.15)
    assert np.mean(error[5:] * error[:-5]) / error.var() == pytest.approx(1 / np.e, abs=0.12)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_touches_one_sensor_for_its_time_only(fault):
    sound, spoilt = rows(60), rows(60, fault=fault, fault_start=35, fault_duration=10)
    during = np.arange(3000) // 250
    for name in sound:
        is_changed = (sound[name] != spoilt[name]).any(axis=1)
        expected = np.isin(during, (7, 8)) & (name == "imu1")
        assert not is_changed[~expected].any()
        assert is_changed[expected].sum() >= expected.sum() - 10


def test_faults_are_what_their_names_say():
    def spoilt(fault, **settings):
        return rows(60, fault=fault, fault_start=0, fault_axis=1, **settings)["imu1"]

    sound = spoilt("none")
    assert np.isnan(spoilt("silent")).all()
    assert (spoilt("frozen") == sound[0]).all()
    np.testing.assert_array_equal(spoilt("double"), 2 * sound)
    np.testing.assert_array_equal(spoilt("dead_axis"), sound * [1, 0, 1])
    np.testing.assert_array_equal(spoilt("clips", fault_size=2), sound.clip(-4, 4))
    np.testing.assert_allclose(spoilt("jump", fault_size=0.5) - sound - [0, 1, 0], 0, atol=1e-12)
    np.testing.assert_allclose(spoilt("turned"), sound[:, ::-1] * [1, 1, -1], atol=1e-12)


def test_a_slow_sensor_keeps_its_rate_when_it_goes_wrong():
    field = rows(10, mag_rate=10, fault="stuck_axis", faulty_sensor="mag", fault_start=0.01)["mag"]
    samples = field[~np.isnan(field[:, 0])]
    assert [len(set(axis)) for axis in samples.T] == [2, 100, 100]


def test_an_unknown_faulty_sensor_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"faulty_sensor is 'imu9'.*imu3, mag"):
        rows(1, fault="jump", faulty_sensor="imu9")


def test_a_gyroscope_changes_no_other_sensors_samples():
    with_one, without = (rows(50, velocity_rate=5, **more) for more in ({"gyro_rate": 25}, {}))
    assert np.isfinite(with_one.pop("gyro")[:, 0]).sum() == 1250
    np.testing.assert_equal(with_one, without)


def test_true_config_undoes_the_errors_of_a_users_gyroscope():
    in_degrees = tuple(np.radians(np.eye(3)).ravel())
    config = Config(estimator="kalman", gyroscopes=[Gyroscope("spin", rpy=(1, 0, 2), matrix=in_degrees, delay=0.02)])
    settings = SimulationSettings("spin", start=4, rate=100, quality="as_built", gyro_noise=0, gyro_range=10)
    simulator = Simulator(settings, config)
    messages, truth = simulator.advance(400)
    raw = messages.xyz[messages.channel == config.channels.index("spin")]
    assert np.abs(raw).max() == pytest.approx(np.degrees(10))
    true, believed = (each.gyroscopes[0].correct(raw[2:50]) for each in (simulator.true_config, config))
    np.testing.assert_allclose(true, truth.angular_velocity[:48], atol=1e-9)
    assert 0.001 < np.abs(believed - true).max() < 0.2


def test_in_failing_gyro_the_gyroscope_saturates_and_later_freezes():
    simulator = Simulator(SimulationSettings("failing_gyro", rate=50, vibration=0))
    messages, truth = simulator.advance(3000)
    assert simulator.config.gyroscopes == (Gyroscope("gyro"),)
    rate = messages.xyz[messages.channel == simulator.config.channels.index("gyro")]
    error = np.abs(rate - truth.angular_velocity).max(axis=1)
    assert max(error[:750].max(), error[1300:1750].max()) < 0.03
    assert (rate[900:1150, 2] == pytest.approx(np.radians(2000))) and error[900:1150].min() > 9
    assert (rate[1750:] == rate[1750]).all()
