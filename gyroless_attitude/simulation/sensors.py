"""Sensor errors, held as the parameter file that would correct them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from ..base.arrays import Floats
from ..config import Accelerometer, Config, Gyroscope, Magnetometer, Sensor
from .settings import Settings

FIELD_STRENGTH = 50e-6  # T

# Each use of the seed has a stream of its own, so that changing one setting leaves the other draws alone.
MOTION, VIBRATION, NOISE, _ACCELEROMETER, _MAGNETOMETER, _UNSHARED, _ASKEW, _DRIFT, _WANDER, _GYROSCOPE, GYRO_NOISE = (
    range(11)
)
_WANDER_SINES = 48

_Sensor = TypeVar("_Sensor", bound=Sensor)


def with_errors(config: Config, values: Settings) -> Config:
    """The true parameters of sensors that are believed to follow `config`."""
    # No sensor can tell how askew the array is as a whole, so the body frame is the mean of their mountings.
    askew = np.random.default_rng([values["seed"], _ASKEW]).standard_normal((len(config.accelerometers), 3))
    mountings = Rotation.from_rotvec((askew - askew.mean(axis=0)) * values["accel_misalignment"]).as_matrix()

    def accelerometer(index: int, sensor: Accelerometer) -> Accelerometer:
        rng = np.random.default_rng([values["seed"], _ACCELEROMETER, index])
        distortion = np.eye(3) + rng.normal(0, values["accel_matrix"], (3, 3))
        if values["accel_misalignment"]:
            distortion = distortion @ sensor.R_body_sensor.T @ mountings[index] @ sensor.R_body_sensor
        sensor = _distorted(sensor, distortion, rng.normal(0, values["accel_bias"], 3))
        return replace(sensor, position=tuple(sensor.position + rng.normal(0, values["position_error"], 3)))

    def magnetometer(index: int, sensor: Magnetometer) -> Magnetometer:
        rng = np.random.default_rng([values["seed"], _MAGNETOMETER, index])
        soft_iron = np.triu(rng.normal(0, values["soft_iron"], (3, 3)))
        mounting = Rotation.from_rotvec(rng.normal(0, values["mag_misalignment"], 3)).as_matrix()
        hard_iron = rng.normal(size=3)
        hard_iron *= values["hard_iron"] * FIELD_STRENGTH / np.linalg.norm(hard_iron)
        sensor = _distorted(sensor, mounting @ (np.eye(3) + soft_iron + np.triu(soft_iron, 1).T), hard_iron)
        return replace(sensor, delay=sensor.delay + values["mag_delay"])

    def gyroscope(index: int, sensor: Gyroscope) -> Gyroscope:
        rng = np.random.default_rng([values["seed"], _GYROSCOPE, index])
        distortion = np.eye(3) + rng.normal(0, values["gyro_matrix"], (3, 3))
        sensor = _distorted(sensor, distortion, rng.normal(0, values["gyro_bias"], 3))
        # `gyro_range` is in rad/s, and `range` in whatever unit the driver gives.
        raw_range = values["gyro_range"] / np.linalg.norm(config.gyroscopes[index].matrix) * 3**0.5
        return replace(sensor, range=min(sensor.range, raw_range))

    return replace(
        config,
        gyroscopes=tuple(gyroscope(*item) for item in enumerate(config.gyroscopes)),
        accelerometers=tuple(accelerometer(*item) for item in enumerate(config.accelerometers)),
        magnetometers=tuple(magnetometer(*item) for item in enumerate(config.magnetometers)),
    )


def _distorted(sensor: _Sensor, distortion: Floats, offset: Floats) -> _Sensor:
    """The right parameters, if `sensor`'s give distortion (3, 3) · truth + offset (3,) in the sensor's frame."""
    matrix = np.reshape(sensor.matrix, (3, 3))
    bias = np.array(sensor.bias) + np.linalg.solve(matrix, offset)
    return replace(sensor, bias=tuple(bias), matrix=tuple(np.linalg.solve(distortion, matrix).ravel()))


def unshared_vibration(seed: int, block: int, shape: tuple[int, ...]) -> Floats:
    """A block of noise (N, S, 3) with unit variance whose running sum is white: a sensor shakes, but stays in place."""
    speeds = [
        np.random.default_rng([seed, _UNSHARED, block + later]).standard_normal((count, *shape[1:]))
        for later, count in enumerate((shape[0], 1))
    ]
    return np.diff(np.concatenate(speeds), axis=0) / 2**0.5


def warm_up_drift(values: Settings, time: Floats, sensors: int) -> Floats:
    """(N, S, 3) m/s² that the biases have moved by times (N,) in s since switching on."""
    final = np.random.default_rng([values["seed"], _DRIFT]).normal(0, values["accel_drift"], (sensors, 3))
    return np.asarray(-np.expm1(-time / values["warm_up"])[:, None, None] * final)


def wander(values: Settings, sensor: str, time: Floats) -> Floats:
    """(N, 3) an error of unit variance at times (N,), whose correlation falls as exp(−lag / `wander_time`).

    It is a sum of sines drawn from that process's spectrum, so that it can be had at any time, in any order.
    """
    rng = np.random.default_rng([values["seed"], _WANDER, *sensor.encode()])
    quantiles = (np.arange(_WANDER_SINES) + rng.random((3, _WANDER_SINES))) / _WANDER_SINES
    frequencies = np.tan(np.pi / 2 * quantiles) / values["wander_time"]
    phases = time[:, None, None] * frequencies + rng.uniform(0, 2 * np.pi, frequencies.shape)
    return np.asarray(np.sin(phases).sum(axis=2) * (2 / _WANDER_SINES) ** 0.5)


def raw_readings(sensor: Sensor, body: Floats) -> Floats:
    """What the driver gives for body-frame values (N, 3): the inverse of `Sensor.correct`, clipped."""
    raw = body @ np.linalg.inv(sensor.body_from_raw).T + np.array(sensor.bias)
    return np.asarray(np.clip(raw, -sensor.range, sensor.range))
