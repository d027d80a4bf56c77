"""What one simulated flight with a gyroscope recovers, and what it leaves alone."""

from dataclasses import replace

import numpy as np
import pytest
from bench_recordings import between, changed, simulated
from scipy.spatial.transform import Rotation

from gyroless_attitude.calibration.calibrator import calibrate
from gyroless_attitude.data.messages import Messages

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UP = np.array([0, 0, 9.81])


def flown(scenario="aerobatic", seconds=24, **settings):
    """The given parameters, the true ones and the messages, for a crooked array with no magnetometer in use."""
    settings = {"quality": "as_built", "position_error": 0.004, "gyro_rate": 100, "start": 5, **settings}
    simulator, messages = simulated(scenario, seconds, **settings)
    count = len(simulator.config.accelerometers)
    messages = messages[(messages.channel < count) | (messages.channel == count + 1)]
    messages = replace(messages, channel=messages.channel.clip(max=count))
    config = replace(simulator.config, use_mag=False, estimator="kalman", use_velocity=False, use_position=False)
    return config, simulator.true_config, messages


def fit(config, messages):
    fitted, outcome = calibrate(config, lambda: [messages])
    return fitted, " ".join(outcome.describe().split())


def errors(fitted, true, sensors=slice(None)):
    """RMS, in the fitted body frame: of the positions in mm, the alignment in degrees, and level readings in m/s²."""
    pairs = list(zip(fitted.accelerometers, true.accelerometers, strict=True))[sensors]
    turns = Rotation.from_matrix([a.body_from_raw @ np.linalg.inv(b.body_from_raw) for a, b in pairs])
    moves = fitted.positions[sensors] - turns.mean().apply(true.positions[sensors])
    level = np.array([a.correct(np.linalg.solve(b.body_from_raw, UP) + b.bias) for a, b in pairs])
    angles = (turns.mean().inv() * turns).magnitude()
    return np.array(
        [1e3 * np.linalg.norm(moves.std(axis=0)), np.degrees(np.sqrt(np.mean(angles**2))), level.std(0).max()]
    )


WITHIN = np.array([1.5, 0.5, 0.06])


def misread(config, index, gain):
    """True parameters for a sensor whose raw readings have been multiplied by `gain` (3, 3)."""
    key, sensors = (
        ("gyroscopes", [*config.gyroscopes]) if index is None else ("accelerometers", [*config.accelerometers])
    )
    sensor = sensors[index or 0]
    matrix = np.reshape(sensor.matrix, (3, 3)) @ np.linalg.inv(gain)
    sensors[index or 0] = replace(sensor, matrix=tuple(matrix.ravel()), bias=tuple(gain @ sensor.bias))
    return replace(config, **{key: sensors})


@pytest.mark.parametrize(("layout", "seed"), [("triangle", 0), ("square", 1), ("corner", 2), ("cube", 3)])
def test_one_flight_straightens_a_crooked_array(layout, seed):
    config, true, messages = flown(layout=layout, seed=seed)
    fitted, said = fit(config, messages)
    assert (errors(config, true) > 2 * WITHIN).all()
    assert (errors(fitted, true) < WITHIN).all()
    np.testing.assert_allclose(fitted.positions.mean(axis=0), config.positions.mean(axis=0), atol=1e-6)
    assert "Left as given" in said
    assert "The bias and scale that all accelerometers share" in said


@pytest.mark.parametrize(
    ("gain", "bias", "delay", "limit", "told"),
    [
        (np.eye(3), 0.1, 0.037, np.inf, "delay (3"),
        (np.eye(3), 0.0, 0.0, 8.0, "gyro's"),
        (np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), 0.0, -0.02, np.inf, "gyro: it is turned by 180°"),
        (np.diag([1.0, -1, 1]), 0.0, 0.0, np.inf, "its y axis is mirrored"),
        (Rotation.from_rotvec([0.3, 0.2, 0.7]).as_matrix() * 180 / np.pi, 0.0, 0.0, np.inf, "it reads in °/s"),
    ],
    ids=["biased and late", "clips", "swapped and early", "mirrored", "askew in degrees"],
)
def test_a_gyroscope_as_it_comes_serves_and_is_put_right(gain, bias, delay, limit, told):
    config, true, messages = flown(seed=2)
    messages = changed(
        messages,
        4,
        xyz=lambda raw: (raw @ gain.T + bias).clip(-limit, limit),
        stamp_ns=lambda t: t + round(1e9 * delay),
    )
    fitted, said = fit(config, messages)
    assert told in said
    # Clipping costs the flips, which show the positions best.
    assert (
        errors(fitted, true) < np.maximum(WITHIN, [0 if np.isinf(limit) else 0.7 * errors(config, true)[0], 0, 0])
    ).all()
    ours, theirs = fitted.gyroscopes[0], misread(true, None, gain).gyroscopes[0]
    np.testing.assert_allclose(ours.body_from_raw @ np.linalg.inv(theirs.body_from_raw), np.eye(3), atol=0.06)
    assert ours.delay == pytest.approx(delay, abs=0.002)


@pytest.mark.parametrize("gain", [np.diag([1.0, -1, -1]), np.array([[0, 1.0, 0], [-1, 0, 0], [0, 0, 1]]) / 9.80665])
def test_an_accelerometer_that_is_mounted_otherwise_is_found(gain):
    config, true, messages = flown(seed=2)
    fitted, said = fit(config, changed(messages, 0, xyz=lambda raw: raw @ gain.T))
    assert "imu0: it is turned by" in said
    assert (errors(fitted, misread(true, 0, gain)) < WITHIN).all()


@pytest.mark.parametrize("spoil", [lambda raw: 0 * raw + raw[0], lambda raw: np.roll(raw, 500, axis=0)])
def test_an_accelerometer_that_does_not_follow_is_left_as_given(spoil):
    config, true, messages = flown(seed=2)
    fitted, said = fit(config, changed(messages, 0, xyz=spoil))
    assert "All of imu0: it does not move with the others" in said
    assert fitted.accelerometers[0] == config.accelerometers[0]
    assert (errors(fitted, true, slice(1, None)) < WITHIN).all()


def test_one_sensor_askew_does_not_turn_the_body_frame():
    config, _, messages = flown(quality="ideal", position_error=0)
    fitted = fit(config, changed(messages, 1, xyz=Rotation.from_rotvec([0.15, 0, 0]).apply))[0]
    np.testing.assert_allclose(fitted.accelerometers[0].body_from_raw, np.eye(3), atol=0.005)


def test_a_sound_array_is_unchanged():
    config, _, messages = flown(quality="ideal", position_error=0)
    fitted, said = fit(config, messages)
    assert fitted == config
    assert "were right as far as seen, and are unchanged" in said


def test_gentle_flight_gives_what_it_shows_and_names_the_rest():
    config, true, messages = flown("turn", 40, start=0)
    fitted, said = fit(config, messages)
    assert "positions along x" in said
    assert (errors(fitted, true) < [1.1, 0.7, 0.3] * errors(config, true)).all()


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"xyz": lambda raw: raw + np.outer(np.sin(np.arange(len(raw)) / 12), [2, 0, 0])}, "do not show the turning"),
        ({"xyz": lambda raw: raw * [1, 1, 0]}, "no axis clipped or stuck"),
    ],
    ids=["resonates", "dead axis"],
)
def test_a_useless_gyroscope_gives_the_result_of_none(changes, told):
    config, _, messages = flown(seconds=10, seed=2)
    fitted, said = fit(config, changed(messages, 4, **changes))
    assert told in said
    assert fitted == replace(
        fit(replace(config, gyroscopes=()), messages[messages.channel < 4])[0], gyroscopes=config.gyroscopes
    )


@pytest.mark.parametrize("seconds", [0.5, 3])
def test_a_recording_that_is_too_short_changes_nothing(seconds):
    config, _, messages = flown(seed=2)
    fitted, said = fit(config, messages[between(messages, 0, seconds)])
    assert fitted == config
    assert "All of gyro: " in said


def test_poses_and_tumbling_keep_their_result_and_calibrate_every_gyroscope():
    config, true, messages = flown("calibration", None, start=0, quality="uncalibrated")
    messages = messages[between(messages, 0, 40) | between(messages, 72, 84)]
    second = changed(messages[messages.channel == 4], 4, xyz=np.degrees, channel=lambda channel: channel + 1)
    both = replace(config, gyroscopes=[*config.gyroscopes, replace(config.gyroscopes[0], name="other", topic="other")])
    joined = Messages.concatenate([messages, second])
    fitted = fit(both, joined[np.argsort(joined.stamp_ns, kind="stable")])[0]
    assert (
        fitted.accelerometers == fit(replace(config, gyroscopes=()), messages[messages.channel < 4])[0].accelerometers
    )
    np.testing.assert_allclose(fitted.gyroscopes[0].bias, true.gyroscopes[0].bias, atol=0.001)
    np.testing.assert_allclose(fitted.gyroscopes[1].bias, np.degrees(true.gyroscopes[0].bias), atol=0.06)
    np.testing.assert_allclose(fitted.gyroscopes[1].matrix, np.radians(fitted.gyroscopes[0].matrix), atol=1e-4)
