"""Which signals the report draws, and how they are grouped and labelled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..base.arrays import Floats
from ..config import Config
from ..data.estimates import Estimates
from ..geometry.frames import R_world_enu

_XYZ = ("x", "y", "z")
# The title and unit of each kind of input that is drawn.
AIDS = {
    "gyroscope": ("{}, in the sensor's frame", "rad/s"),
    "velocity": ("Velocity, in the world frame", "m/s"),
    "position": ("Position, in the world frame", "m"),
    "direction": ("{}, in the sensor's frame", "unit vector"),
    "reference": ("{}, in the world frame", "unit vector"),
}


@dataclass(frozen=True)
class Chart:
    """One plot. It is left out if its signal has no values."""

    title: str
    unit: str
    signal: str  # a key of `estimate_signals`, an error against truth, or an input
    labels: tuple[str, ...] = _XYZ
    first: int = 0  # the signal's component that has the first label
    log: bool = False
    stddev: str = ""  # a signal whose matching component is shaded at ±3σ
    plan: tuple[int, int, int, int] | None = None  # for a map: the component that is east and its sign, then north


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    charts: tuple[Chart, ...]
    when_empty: str = ""  # with none, an empty section is left out


_SECTIONS = (
    Section(
        "Attitude",
        "Body to world, as yaw, then pitch, then roll.",
        (
            Chart("Euler angles", "deg", "angles", ("roll", "pitch", "yaw")),
            Chart("Uncertainty, 1σ about the world's axes", "deg", "attitude_stddev", log=True),
        ),
        "There are no estimates.",
    ),
    Section(
        "Angular velocity",
        "In the body frame.",
        (Chart("Estimate", "rad/s", "rate"), Chart("Uncertainty, 1σ", "rad/s", "rate_stddev", log=True)),
        "There are no estimates.",
    ),
    Section(
        "Readiness",
        "Ready is 1 while the estimate may be flown on. A reset is a step in it that was no motion of the body.",
        (Chart("Ready", "", "ready", ("ready",)), Chart("Resets so far", "", "resets", ("resets",))),
    ),
    Section(
        "Error against truth",
        "Attitude is about the world's axes, angular velocity in the body frame.",
        (
            *(
                Chart(title, "deg", "attitude_error", (_XYZ[axis],), axis, stddev="attitude_stddev")
                for axis, title in enumerate(("Tilt about x", "Tilt about y", "Heading"))
            ),
            Chart("Angular velocity", "rad/s", "rate_error"),
        ),
        "The recording has no truth at the times of the estimates.",
    ),
    Section(
        "Biases",
        "What the filter has learnt, in the body frame. Large values call for gyroless calibrate.",
        (
            Chart("In angular acceleration", "rad/s²", "theta_bias"),
            Chart("Common to all accelerometers", "m/s²", "force_bias"),
            Chart("Magnetometer", "% of the field", "mag_bias"),
        ),
        "The observer reports no biases and no uncertainty; the kalman estimator does.",
    ),
    Section(
        "Residuals",
        "What the estimate does not explain.",
        (
            Chart("Over their expected size; near 1 is healthy", "", "residuals", ("centripetal", "magnetic")),
            Chart("Specific force less gravity, in the world frame", "m/s²", "acceleration"),
        ),
        "There are no estimates.",
    ),
)


def sections(config: Config) -> list[Section]:
    """In the page's order."""
    east, north, _ = R_world_enu(config.world_frame).T
    plan = (int(np.abs(east).argmax()), int(east.sum()), int(np.abs(north).argmax()), int(north.sum()))
    pose = (
        Chart("Track, north up", "m", "position", (), plan=plan),
        Chart("Position", "m", "position"),
        Chart("Its uncertainty, 1σ", "m", "position_stddev", log=True),
        Chart("Velocity", "m/s", "velocity"),
    )
    aids = [(one.name, *AIDS[one.kind]) for one in config.inputs if one.kind in AIDS]
    received = tuple(Chart(title.format(name), unit, f"input {name}") for name, title, unit in aids)
    return [
        *_SECTIONS[:2],
        Section("Position and velocity", f"Of the body's origin, in the world frame ({config.world_frame}).", pose),
        *_SECTIONS[2:],
        Section("Aids", "As recorded, whether or not the estimator used them. A break is an outage.", received),
    ]


def estimate_signals(estimates: Estimates, force_at_rest_world: Floats) -> dict[str, Floats]:
    """What one or more estimates hold, each (N, components) in its chart's unit."""
    R_world_body = Rotation.from_quat(np.array(estimates.quaternion_xyzw)).as_matrix()
    up = R_world_body[:, 2]
    roll, pitch = np.arctan2(up[:, 1], up[:, 2]), np.arctan2(-up[:, 0], np.hypot(up[:, 1], up[:, 2]))
    yaw = np.arctan2(R_world_body[:, 1, 0], R_world_body[:, 0, 0])
    force_world = np.einsum("nij,nj->ni", R_world_body, estimates.specific_force)
    covariance = estimates.position_covariance
    position_stddev = None if covariance is None else np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    scaled = {
        "ready": (estimates.ready[:, None], 1.0),
        "resets": (estimates.resets[:, None], 1.0),
        "position": (estimates.position, 1),
        "position_stddev": (position_stddev, 1),
        "velocity": (estimates.velocity, 1),
        "angles": (np.column_stack([roll, pitch, yaw]), 180 / np.pi),
        "rate": (estimates.angular_velocity, 1),
        "acceleration": (force_world - force_at_rest_world, 1),
        "attitude_stddev": (estimates.attitude_stddev, 180 / np.pi),
        "rate_stddev": (estimates.angular_velocity_stddev, 1),
        "theta_bias": (estimates.angular_acceleration_bias, 1),
        "force_bias": (estimates.specific_force_bias, 1),
        "mag_bias": (estimates.magnetometer_bias, 100),
        "residuals": (estimates.residuals, 1),
    }
    return {name: values * scale for name, (values, scale) in scaled.items() if values is not None}
