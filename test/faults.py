"""Simulated recordings to spoil, and what the estimators make of them."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimates, Estimator
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import Accelerometer
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.estimation.offline import estimate_recording
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

SECOND = 10**9
MAG = 4
CORNER = np.vstack([np.zeros(3), 0.1 * np.eye(3)])  # m
both = pytest.mark.parametrize("estimator", ["observer", "kalman"])


def array(positions, **parameters):
    sensors = tuple(Accelerometer(f"imu{i}", position=tuple(p)) for i, p in enumerate(positions))
    return Config(accelerometers=sensors, **parameters)


def with_sensor(config, index, **changes):
    sensors = list(config.accelerometers)
    sensors[index] = replace(sensors[index], **changes)
    return replace(config, accelerometers=tuple(sensors))


@functools.cache
def _simulate(seconds, settings, config):
    simulator = Simulator(settings, config)
    return simulator, *simulator.advance(round(seconds * simulator.rate))


class Flight:
    """By default the paper's motion and array, with good sensors. `messages` is there to be changed."""

    def __init__(self, estimator="observer", seconds=10, config=None, **settings):
        if settings.get("scenario", "paper") == "paper":
            settings = {"rate": 500.0, "accel_noise": 0.02, "mag_noise": 0.005, **settings}
        self.simulator, messages, self.truth = _simulate(seconds, SimulationSettings(**settings), config)
        self.messages = messages[np.arange(len(messages))]
        # The observer takes half a minute to find an unknown rate, which would hide what a fault does.
        rate = tuple(self.truth.angular_velocity[0])
        self.config = replace(self.simulator.config, estimator=estimator, initial_angular_velocity=rate)

    def where(self, channel=None, start=0.0, end=np.inf):
        """Which messages are of these channels, and between these times in s."""
        stamps = self.messages.stamp_ns
        of_channel = True if channel is None else np.isin(self.messages.channel, channel)
        return of_channel & (stamps >= start * SECOND) & (stamps < end * SECOND)

    def drop(self, which):
        self.messages = self.messages[~which]

    def deliver_at(self, arrival):
        self.messages = self.messages[np.argsort(arrival, kind="stable")]

    def rows(self):
        """Times (N,), accelerometers (N, S, 3), magnetometers (N, M, 3) and velocity (N, 3), for `Estimator.run`."""
        stamps, row = np.unique(self.messages.stamp_ns, return_inverse=True)
        accels, sensors = len(self.config.accelerometers), len(self.config.sensors)
        table = np.full((len(stamps), sensors + 1, 3), np.nan)
        table[row, self.messages.channel] = self.messages.xyz
        return stamps / SECOND, table[:, :accels], table[:, accels:sensors], table[:, sensors]

    def replay(self, smooth=False, **parameters):
        log = FaultLog()
        parts = list(estimate_recording(replace(self.config, **parameters), [self.messages], log, smooth=smooth))
        estimates = Estimates.concatenate(parts) if parts else Estimator(self.config).flush()
        assert np.isfinite(estimates.angular_velocity).all()
        np.testing.assert_allclose(np.linalg.norm(estimates.quaternion_xyzw, axis=1), 1, atol=1e-9)
        findings = {(each.code, each.sensor): each for each in log.summary() if each.code != "aligning"}
        return Result(self, estimates, findings, log)

    def counts(self):
        estimator = Estimator(self.config)
        estimator.feed(self.messages)
        return estimator.counts()


@dataclass
class Result:
    flight: Flight
    estimates: Estimates
    findings: dict
    log: FaultLog | None = None

    def between(self, start, end=np.inf):
        return self.estimates[(self.estimates.time >= start) & (self.estimates.time < end)]

    def spans(self, code):
        """From and until when a finding held, in s."""
        return [
            (each.start_ns / SECOND, each.end_ns / SECOND) for each in self.log.episodes if each.finding.code == code
        ]

    def said(self, code, sensor=""):
        return self.findings[code, sensor].message

    def _turns(self, start, end):
        estimates = self.between(start, end)[::20]
        true = self.flight.simulator.kinematics(estimates.time).enu_from_body
        return estimates, Rotation.from_quat(estimates.quaternion_xyzw) * true.inv()

    def rms(self, start, end=np.inf, tilt=False):
        """The RMS error in degrees between two times."""
        turns = self._turns(start, end)[1]
        angles = np.arccos(turns.apply([0, 0, 1])[:, 2].clip(max=1)) if tilt else turns.magnitude()
        return np.degrees(np.sqrt(np.mean(angles**2)))

    def in_sigmas(self, start, end=np.inf):
        """(N, 3) errors about the world's axes, over their standard deviations. The first two are tilt alone."""
        estimates, turns = self._turns(start, end)
        east, north, _ = turns.apply([0, 0, 1]).T
        return np.abs(np.column_stack([north, east, turns.as_rotvec()[:, 2]])) / estimates.attitude_stddev

    def error(self, start=3.0, end=np.inf, offset_ns=0, tilt=False):
        """The worst error in degrees between two times."""
        estimates = self.between(start + offset_ns / SECOND, end + offset_ns / SECOND)
        true = self.flight.simulator.kinematics((estimates.stamp_ns - offset_ns) / SECOND).enu_from_body
        turn = Rotation.from_quat(estimates.quaternion_xyzw) * true.inv()
        return np.degrees(np.arccos(min(turn.apply([0, 0, 1])[:, 2].min(), 1)) if tilt else turn.magnitude().max())


def sample(flight, stamps_by_channel, seed=0):
    """Replace a flight's messages with ones taken at each channel's own stamps."""
    rng, config, parts = np.random.default_rng(seed), flight.simulator.true_config, []
    for channel, stamps in enumerate(stamps_by_channel):
        stamps = np.asarray(stamps, np.int64)
        body, noise = flight.simulator.kinematics(stamps / SECOND), rng.normal(size=(len(stamps), 3))
        if channel < len(config.accelerometers):
            xyz = rigid_body_readings(body.force, body.rate, body.angular_acceleration, config.positions)[:, channel]
            xyz = xyz + 0.02 * noise
        else:
            xyz = 5e-5 * (body.enu_from_body.inv().apply(config.magnetic_field) + 0.005 * noise)
        parts.append(Messages(stamps, np.full(len(stamps), channel), xyz, np.zeros(len(stamps), np.int64)))
    flight.messages = Messages.concatenate(parts)
    flight.deliver_at(flight.messages.stamp_ns)


def ticks(rate, seconds, phase=0.0):
    return np.rint((np.arange(round(rate * seconds)) + phase) * SECOND / rate).astype(np.int64)


def assert_same(first, second, tolerance=0.0):
    np.testing.assert_array_equal(first.stamp_ns, second.stamp_ns)
    np.testing.assert_allclose(first.quaternion_xyzw, second.quaternion_xyzw, rtol=0, atol=tolerance)
    np.testing.assert_allclose(first.angular_velocity, second.angular_velocity, rtol=0, atol=tolerance)
