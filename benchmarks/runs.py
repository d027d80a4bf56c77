"""A case as `gyroless replay` runs it, and the figures that every benchmark takes of the result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from cases import Case, Imu
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import Config, Gyroscope
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.estimation.offline import estimate_recording
from gyroless_attitude.report.left_out import leaves_out
from gyroless_attitude.report.scoring import SETTLING_SECONDS
from gyroless_attitude.simulation.simulator import Simulator

SURE_AND_WRONG = 0.2  # the share of a run for which the error about one axis is beyond 3σ


@dataclass(frozen=True)
class Attitudes:
    """Any filter's estimates of a case. Errors are RMS in degrees, over the case's scored samples."""

    case: Case
    quaternion_xyzw: Floats  # (N, 4) body to ENU

    @cached_property
    def errors(self) -> Floats:
        """(N, 3) rad: the tilt about the two level axes, and the heading about the vertical. NaN without truth."""
        is_known = np.isfinite(self.case.true_quaternion_xyzw).all(axis=1)
        true = Rotation.from_quat(self.case.true_quaternion_xyzw[is_known])
        turn = Rotation.from_quat(self.quaternion_xyzw[is_known]) * true.inv()
        (east, north, up), (_, _, z, w) = turn.apply([0, 0, 1]).T, turn.as_quat().T
        scale = 1 / np.sinc(np.arccos(up.clip(-1, 1)) / np.pi)
        errors = np.full((len(is_known), 3), np.nan)
        errors[is_known] = np.column_stack([-north * scale, east * scale, np.angle((w + 1j * z) ** 2)])
        return errors

    @property
    def tilt(self) -> float:
        return _rms_degrees(self.errors[self.case.scored, :2])

    @property
    def heading(self) -> float:
        return _rms_degrees(self.errors[self.case.scored, 2:])


@dataclass(frozen=True)
class Run(Attitudes):
    """`kalman`'s, which come with a covariance and findings."""

    estimates: Estimates
    log: FaultLog

    @property
    def rate(self) -> float:
        """rad/s."""
        return self.case.rate_error(self.estimates.angular_velocity)

    @property
    def past_three_sigma(self) -> Floats:
        """(3,) the share of the errors about each axis that lies beyond three stated standard deviations."""
        return np.mean((np.abs(self.errors) > 3 * self.estimates.attitude_stddev)[self.case.scored], axis=0)

    @property
    def is_sure_and_wrong(self) -> bool:
        return bool(self.past_three_sigma.max() > SURE_AND_WRONG)

    @property
    def ready_after(self) -> float:
        """Seconds until the first `aligning` has cleared, to the second or so at which findings are taken."""
        ends = (episode.end_ns / 1e9 for episode in self.log.episodes if episode.finding.code == "aligning")
        return next(ends, self.case.time[0]) - self.case.time[0]

    def left_out(self, sensor: str) -> list[tuple[float, float]]:
        """From and until when, in s."""
        episodes = (e for e in self.log.episodes if e.finding.sensor == sensor)
        return [(e.start_ns / 1e9, e.end_ns / 1e9) for e in episodes if leaves_out(self.case.config, e.finding)]


def flown(simulator: Simulator, seconds: float) -> Case:
    """Any set of sensors, with no IMU for other filters to run on."""
    messages, truth = simulator.advance(round(seconds * simulator.rate))
    time, config = truth.stamp_ns / 1e9, simulator.config
    readings = np.full((len(time), len(config.channels), 3), np.nan)
    readings[np.searchsorted(truth.stamp_ns, messages.stamp_ns), messages.channel] = messages.xyz
    no_imu = Imu(simulator.rate, *np.empty((3, 0, 3)))
    return Case(config, time, readings, no_imu, time >= SETTLING_SECONDS, truth.quaternion_xyzw, truth.angular_velocity)


def messages_of(case: Case) -> Messages:
    return Messages.from_rows(np.rint(case.time * 1e9).astype(np.int64), case.readings)


def replayed(case: Case, smooth: bool = False) -> Run:
    config, log = replace(case.config, estimator="kalman"), FaultLog()
    estimates = Estimates.concatenate(list(estimate_recording(config, [messages_of(case)], log, smooth=smooth)))
    estimates = estimates[np.searchsorted(estimates.stamp_ns, np.rint(case.time * 1e9)).clip(max=len(estimates) - 1)]
    return Run(case, estimates.quaternion_xyzw, estimates, log)


def reading(case: Case, channel: str) -> Floats:
    """(N, 3), and all NaN if the case has no such channel."""
    channels = case.config.channels
    return case.readings[:, channels.index(channel)] if channel in channels else np.full((len(case.time), 3), np.nan)


def reconfigured(case: Case, config: Config, **new: Floats) -> Case:
    """The case with `config`'s channels only. `new` gives readings (N, 3) by channel."""
    readings = [new[name] if name in new else reading(case, name) for name in config.channels]
    return replace(case, config=config, readings=np.stack(readings, axis=1))


def changed(case: Case, **parameters: object) -> Case:
    return reconfigured(case, replace(case.config, **parameters))


def with_gyroscope(case: Case, rate: Floats) -> Case:
    return reconfigured(case, replace(case.config, gyroscopes=(Gyroscope("gyro"),)), gyro=rate)


def mean(runs: Iterable[Attitudes], figure: str) -> float:
    return float(np.mean([getattr(run, figure) for run in runs]))


def _rms_degrees(errors: Floats) -> float:
    return float(np.degrees(np.sqrt(np.mean(np.sum(errors**2, axis=1)))))
