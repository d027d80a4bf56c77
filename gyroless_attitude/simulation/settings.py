"""What can be set in a simulation, and what each scenario sets by itself."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..base.errors import ConfigError
from ..config import check_fields, checks, parameter_field

# Positions in units of `size`.
LAYOUTS = {
    "corner": np.vstack([np.zeros(3), np.eye(3)]),
    "square": np.array([(0.5, 0.5, 0), (-0.5, 0.5, 0), (-0.5, -0.5, 0), (0.5, -0.5, 0)]),
    "triangle": np.array([(1, 0, 0), (-0.5, 0.75**0.5, 0), (-0.5, -(0.75**0.5), 0)]) / 3**0.5,
    "cube": np.array(list(itertools.product((-0.5, 0.5), repeat=3))),
}

_QUALITIES = ("ideal", "calibrated", "uncalibrated", "as_built")
_ERRORS = {  # for each quality
    "accel_bias": (0.0, 0.05, 0.3, 0.2),
    "accel_matrix": (0.0, 0.001, 0.02, 0.007),
    "accel_misalignment": (0.0, 0.0, 0.0, 0.02),
    "accel_drift": (0.0, 0.0, 0.0, 0.1),
    "position_error": (0.0, 0.0002, 0.002, 0.001),
    "hard_iron": (0.0, 0.005, 0.3, 0.2),
    "soft_iron": (0.0, 0.002, 0.05, 0.02),
    "mag_misalignment": (0.0, 0.002, 0.02, 0.02),
    "mag_delay": (0.0, 0.0, 0.01, 0.0),
    "mag_wander": (0.0, 0.0, 0.0, 0.005),
    "gyro_bias": (0.0, 0.002, 0.02, 0.01),
    "gyro_matrix": (0.0, 0.001, 0.01, 0.005),
}
FAULTS = (
    *("silent", "zeros", "frozen", "stuck_axis", "dead_axis", "clips", "double", "degrees"),
    *("jump", "drift", "resonance", "askew", "turned"),
)

_OWN = ("quality", "size", "rate", "mag_rate", "accel_noise", "mag_noise", "vibration", "unshared_vibration", "wind")
_SCENARIOS = {
    "paper": ("ideal", 1.0, 1000.0, 1e5, 0.3, 0.3, 0.0, 0.0, 0.0),
    "hover": ("calibrated", 0.1, 1000.0, 100.0, 0.1, 0.01, 1.0, 0.0, 0.0),
    "aerobatic": ("calibrated", 0.1, 1000.0, 100.0, 0.15, 0.01, 2.0, 0.0, 0.0),
    "weave": ("calibrated", 0.1, 120.0, 40.0, 0.05, 0.01, 2.0, 3.0, 3.0),
    "turn": ("calibrated", 0.1, 200.0, 50.0, 0.05, 0.01, 0.0, 0.0, 5.0),
    "spin": ("calibrated", 0.05, 1000.0, 1e5, 0.05, 0.01, 0.0, 0.0, 0.0),
    "orbit": ("calibrated", 0.1, 200.0, 20.0, 0.02, 0.01, 0.0, 0.0, 0.0),
    "calibration": ("uncalibrated", 0.1, 1000.0, 100.0, 0.05, 0.01, 0.0, 0.0, 0.0),
    "cruise": ("calibrated", 0.1, 250.0, 50.0, 0.05, 0.01, 2.0, 0.0, 3.0),
    "loops": ("calibrated", 0.1, 200.0, 50.0, 0.05, 0.01, 0.0, 0.0, 5.0),
    "car": ("calibrated", 0.1, 250.0, 50.0, 0.03, 0.01, 0.5, 0.0, 0.0),
    "boat": ("calibrated", 0.1, 200.0, 50.0, 0.03, 0.01, 0.0, 0.0, 0.0),
    "failing_gyro": ("calibrated", 0.1, 500.0, 100.0, 0.05, 0.01, 1.0, 0.0, 0.0),
    "rocket": ("calibrated", 0.06, 1000.0, 100.0, 0.03, 0.01, 0.0, 0.0, 0.0),
    "ball": ("calibrated", 0.03, 1000.0, 200.0, 0.03, 0.01, 0.0, 0.0, 0.0),
    "satellite": ("calibrated", 0.08, 100.0, 10.0, 0.01, 0.004, 0.0, 0.0, 0.0),
}
_SPECIAL: dict[str, dict[str, Any]] = {
    "failing_gyro": {"gyro_range": math.radians(2000), "fault": "frozen", "fault_start": 35.0},
    "rocket": {"spin_rate": 12.0},
    "ball": {"spin_rate": 50.0, "accel_range": 157.0},
    "satellite": {"spin_rate": 0.5, "eclipse": 300.0},
}
SCENARIOS = tuple(_SCENARIOS)
ECLIPSE_START = 60.0  # s into the motion

Settings = dict[str, Any]  # as `resolve` gives them
_USUAL: Settings = {
    "layout": "corner",
    "accel_range": math.inf,
    "spin_rate": 100.0,
    "eclipse": 0.0,
    "velocity_rate": 10.0,
    "position_rate": 10.0,
    "gyro_rate": math.inf,
    "gyro_range": math.inf,
    "fault": "none",
    "fault_start": 20.0,
}


def _seed(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < 2**63:
        raise ConfigError(f"{name} must be a whole number from 0 to 2^63 - 1.")
    return int(value)


def _axis(name: str, value: Any) -> int:
    """A number, because ROS reads a bare `y` as true."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value not in (0, 1, 2):
        raise ConfigError(f"{name} must be 0, 1 or 2, for x, y or z.")
    return int(value)


def _name(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ConfigError(f"{name} must be a sensor's name, such as imu1.")
    return value


def _number(default: float | None, low: float, high: float, unit: str, description: str) -> Any:
    return parameter_field(default, checks.between(low, high, unit), unit, description)


_optional = functools.partial(_number, None)


@dataclass(frozen=True)
class SimulationSettings:
    """A checked set of settings. One that is left at None takes the scenario's own value."""

    scenario: str = parameter_field("paper", checks.one_of(*SCENARIOS), "", "The motion: " + ", ".join(SCENARIOS))
    seed: int = parameter_field(0, _seed, "", "Seeds the motion, the noise and the sensors' errors")
    start: float = _number(0.0, 0, 1e6, "s", "How far into the motion the first sample is")
    layout: str | None = parameter_field(None, checks.one_of(*LAYOUTS), "", "The array's shape: " + ", ".join(LAYOUTS))
    size: float | None = _optional(0.005, 5, "m", "The length of the layout's edge")
    rate: float | None = _optional(1, 1e5, "Hz", "The accelerometers' sample rate")
    mag_rate: float | None = _optional(0.1, 1e5, "Hz", "The magnetometers' sample rate, capped at `rate`")
    velocity_rate: float | None = _optional(0.1, 1e5, "Hz", "Adds GNSS velocity at this rate, capped at `rate`")
    position_rate: float | None = _optional(0.1, 1e5, "Hz", "Adds position fixes at this rate, capped at `rate`")
    direction_rate: float = _number(20.0, 0.1, 1e5, "Hz", "The direction sensors' sample rate, capped at `rate`")
    accel_noise: float | None = _optional(0, 100, "m/s²", "Standard deviation of one accelerometer sample")
    mag_noise: float | None = _optional(0, 10, "", "Standard deviation of one field sample, as a share of the field")
    velocity_noise: float = _number(0.1, 0, 100, "m/s", "Standard deviation of one velocity sample")
    position_noise: float = _number(0.1, 0, 100, "m", "Standard deviation of one position fix")
    direction_noise: float = _number(0.005, 0, 10, "rad", "Standard deviation of one direction sample")
    fix_delay: float = _number(0.0, -1, 1, "s", "How long before its stamp a velocity or position was true")
    eclipse: float | None = _optional(0, 1e6, "s", f"How long the first direction is hidden, from {ECLIPSE_START:g} s")
    vibration: float | None = _optional(0, 100, "m/s²", "Amplitude of rotor vibration on each axis")
    unshared_vibration: float | None = _optional(
        0, 100, "m/s²", "Standard deviation of the vibration that each accelerometer feels alone"
    )
    wind: float | None = _optional(0, 50, "m/s", "The speed of a wind from the west, for the scenarios that fly")
    spin_rate: float | None = _optional(-1000, 1000, "rad/s", "The top rate of `spin`, `rocket`, `ball` or `satellite`")
    quality: str | None = parameter_field(
        None,
        checks.one_of(*_QUALITIES),
        "",
        "Sets the sensors' biases, drifts, scales and mountings at once: " + ", ".join(_QUALITIES),
    )
    accel_bias: float | None = _optional(0, 10, "m/s²", "Standard deviation of the accelerometers' biases")
    accel_matrix: float | None = _optional(0, 0.1, "", "Standard deviation of their scale errors and misalignments")
    position_error: float | None = _optional(0, 0.1, "m", "Standard deviation of the errors in their positions")
    hard_iron: float | None = _optional(0, 10, "", "Length of each magnetometer's bias, as a share of the field")
    soft_iron: float | None = _optional(0, 0.1, "", "Standard deviation of its scale errors")
    mag_misalignment: float | None = _optional(0, 1, "rad", "Standard deviation of its mounting error on each axis")
    mag_delay: float | None = _optional(-0.1, 0.1, "s", "How long before its stamp a field sample was true")
    accel_misalignment: float | None = _optional(
        0, 0.5, "rad", "Standard deviation of how askew each accelerometer is mounted, on each axis"
    )
    accel_drift: float | None = _optional(
        0, 10, "m/s²", "Standard deviation of how far their biases move in warming up"
    )
    mag_wander: float | None = _optional(0, 1, "", "Standard deviation of a wandering offset, as a share of the field")
    warm_up: float = _number(100.0, 0.1, 1e6, "s", "The time constant of `accel_drift`")
    velocity_wander: float = _number(0.0, 0, 100, "m/s", "Standard deviation of the velocity's wandering error")
    position_wander: float = _number(0.0, 0, 100, "m", "Standard deviation of the position's wandering error")
    wander_time: float = _number(5.0, 0.01, 1e6, "s", "For how long a wandering error stays correlated")
    fault: str | None = parameter_field(
        None, checks.one_of("none", *FAULTS), "", "How one sensor goes wrong: none, " + ", ".join(FAULTS)
    )
    faulty_sensor: str | None = parameter_field(
        None, _name, "", "Its name; left out, the first gyroscope, or else the second accelerometer"
    )
    fault_start: float | None = _optional(0, 1e6, "s", "How long after the first sample the fault begins")
    fault_duration: float | None = _optional(0, 1e6, "s", "How long the fault lasts; left out, for ever")
    fault_size: float = _number(1.0, 0.001, 1000, "", "How bad the fault is, over its usual size")
    fault_axis: int = parameter_field(0, _axis, "", "The sensor's axis that the fault is on or about: 0, 1 or 2")
    gyro_rate: float | None = _optional(1, 1e5, "Hz", "Adds a gyroscope at this rate, capped at `rate`")
    gyro_noise: float = _number(0.003, 0, 100, "rad/s", "Standard deviation of one gyroscope sample")
    gyro_bias: float | None = _optional(0, 10, "rad/s", "Standard deviation of the gyroscopes' biases")
    gyro_matrix: float | None = _optional(0, 0.1, "", "Standard deviation of their scale errors and misalignments")
    gyro_range: float | None = _optional(0.01, 1e4, "rad/s", "Where they saturate; the estimator is not told")

    def __post_init__(self) -> None:
        check_fields(self)


def resolve(settings: SimulationSettings) -> Settings:
    """Every setting by name, with the scenario's own value where none is given."""
    given = {name: value for name, value in dataclasses.asdict(settings).items() if value is not None}
    own = dict(zip(_OWN, _SCENARIOS[settings.scenario], strict=True))
    values = _USUAL | own | _SPECIAL.get(settings.scenario, {}) | given
    quality = _QUALITIES.index(values["quality"])
    return {name: sizes[quality] for name, sizes in _ERRORS.items()} | values
