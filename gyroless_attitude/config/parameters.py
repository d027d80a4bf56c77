"""Every parameter, declared once: its default, unit, check and description."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from ..base.arrays import Floats
from ..base.errors import ConfigError
from ..geometry.frames import R_world_enu
from . import checks

MAX_ACCELEROMETERS = 32
MAX_MAGNETOMETERS = 8
MAX_GYROSCOPES = 8
MAX_DIRECTIONS = 4
PAPER_POSITIONS = {"imu0": (0.0, 0.0, 0.0), "imu1": (1.0, 0.0, 0.0), "imu2": (0.0, 1.0, 0.0), "imu3": (0.0, 0.0, 1.0)}
PAPER_GAINS = {"k1": 3.0, "k2": 1.0, "k3": 0.0}
# The paper's observer on the paper's array, as parameters.
PAPER = {"estimator": "observer", **PAPER_GAINS, **{f"{name}.position": at for name, at in PAPER_POSITIONS.items()}}
DRAFT_A_FILE = "'gyroless inspect RECORDING --output array.yaml' drafts a parameter file, in which to enter them."

# rclpy declares these itself.
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_ZERO = (0.0, 0.0, 0.0)
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter. A default of None means that it may be left out."""

    name: str
    default: Any
    unit: str
    description: str
    check: checks.Check
    live: bool  # may change while the node runs


def parameter_field(default: Any, check: checks.Check, unit: str, description: str, live: bool = False) -> Any:
    return field(default=default, metadata={"check": check, "unit": unit, "description": description, "live": live})


def declared(owner: type) -> list[Parameter]:
    """The parameters of `Config`, or of one sensor's block."""
    return [Parameter(item.name, item.default, **item.metadata) for item in fields(owner) if item.metadata]


def check_fields(instance: Any, prefix: str = "") -> None:
    for parameter in declared(type(instance)):
        value = getattr(instance, parameter.name)
        if value is not None or parameter.default is not None:
            object.__setattr__(instance, parameter.name, parameter.check(prefix + parameter.name, value))


@dataclass(frozen=True)
class Mounted:
    """What every sensor's block has."""

    name: str
    topic: str = parameter_field(
        "",
        checks.topic,
        "",
        "If unset, `<name>/data_raw`, but `imu/mag` for `mag`, and `<name>/direction` for a direction",
    )
    rpy: tuple[float, ...] = parameter_field(
        _ZERO, checks.rpy, "rad", "Roll, pitch and yaw of the sensor in the body frame, as in URDF"
    )

    def __post_init__(self) -> None:
        check_fields(self, f"{self.name}.")
        raw = "imu/mag" if self.name == "mag" else f"{self.name}/data_raw"
        object.__setattr__(self, "topic", self.topic or (raw if isinstance(self, Sensor) else f"{self.name}/direction"))

    @property
    def R_body_sensor(self) -> Floats:
        """(3, 3) the mounting rotation."""
        return np.asarray(euler2mat(*self.rpy))


@dataclass(frozen=True)
class Sensor(Mounted):
    """A sensor with three axes, whose reading is corrected: body = R(rpy) · matrix · (raw − bias)."""

    bias: tuple[float, ...] = parameter_field(
        _ZERO, checks.numbers(3), "as read", "The offset that is subtracted from the raw reading"
    )
    matrix: tuple[float, ...] = parameter_field(
        _IDENTITY, checks.matrix, "", "Corrects scale and misalignment, row by row"
    )
    range: float = parameter_field(
        math.inf, checks.limit, "as read", "A raw reading at or past this, on any axis, counts as clipped"
    )

    @property
    def body_from_raw(self) -> Floats:
        """(3, 3) the whole linear correction, applied after the bias is subtracted."""
        return self.R_body_sensor @ np.array(self.matrix).reshape(3, 3)

    def correct(self, raw: Floats) -> Floats:
        """Turn raw readings (..., 3) into body-frame ones."""
        return (raw - np.array(self.bias)) @ self.body_from_raw.T


@dataclass(frozen=True)
class Accelerometer(Sensor):
    """One block of `accelerometers`."""

    position: tuple[float, ...] = parameter_field(
        _ZERO, checks.numbers(3), "m", "Where an accelerometer is, in the body frame; required"
    )


@dataclass(frozen=True)
class Delayed(Sensor):
    """A sensor whose readings may be older than the accelerometers' of the same stamp."""

    delay: float = parameter_field(
        0.0, checks.between(-0.1, 0.1), "s", "The age of a magnetometer's or gyroscope's reading at its stamp"
    )


@dataclass(frozen=True)
class Magnetometer(Delayed):
    """One block of `magnetometers`."""


@dataclass(frozen=True)
class Gyroscope(Delayed):
    """One block of `gyroscopes`. It reads in rad/s, and may share an accelerometer's `Imu` topic."""


@dataclass(frozen=True)
class Direction(Mounted):
    """One block of `directions`: a sensor of one direction, such as the sun's."""

    reference: tuple[float, ...] | None = parameter_field(
        None,
        checks.direction(3),
        "",
        "Where a direction points in `world_frame`; if unset, read from `<name>/reference`",
    )


# The parameters that list the names of blocks.
BLOCKS: dict[str, type] = {
    "accelerometers": Accelerometer,
    "magnetometers": Magnetometer,
    "directions": Direction,
    "gyroscopes": Gyroscope,
}
MOST_SENSORS = dict(zip(BLOCKS, (MAX_ACCELEROMETERS, MAX_MAGNETOMETERS, MAX_DIRECTIONS, MAX_GYROSCOPES), strict=True))


class Input(NamedTuple):
    """One stream of x, y, z that the estimator reads."""

    name: str
    topic: str
    kind: str  # accelerometer, magnetometer, gyroscope, velocity, position, direction or reference


@dataclass(frozen=True)
class Config:
    """A checked set of parameters. `dataclasses.replace` gives a changed copy, checked again."""

    accelerometers: tuple[Accelerometer, ...] = tuple(Accelerometer(n, position=p) for n, p in PAPER_POSITIONS.items())
    magnetometers: tuple[Magnetometer, ...] = (Magnetometer("mag"),)
    estimator: str = parameter_field(
        "kalman", checks.one_of("observer", "kalman"), "", "`kalman` (the more accurate) or `observer` (the paper's)"
    )
    vehicle: str = parameter_field(
        "any",
        checks.one_of("any", "multirotor", "fixed_wing", "spacecraft"),
        "",
        "What the estimator may assume: `any`, `multirotor` or `fixed_wing`. A `spacecraft` feels no gravity",
    )
    k1: Any = parameter_field(  # noqa: RUF009
        None, checks.positive, "1/s", "The observer's attitude gain. If all three are unset, it derives them", live=True
    )
    k2: Any = parameter_field(None, checks.positive, "1/s²", "The observer's rate gain", live=True)  # noqa: RUF009
    k3: Any = parameter_field(  # noqa: RUF009
        None, checks.between(0, 1e6), "1/s³", "The observer's bias gain; at zero it learns no bias", live=True
    )
    use_mag: bool = parameter_field(True, checks.flag, "", "Use the magnetometers")
    magnetic_field: tuple[float, ...] | None = parameter_field(
        None, checks.direction(3), "", "The field's direction in `world_frame`; if unset, the dip is measured"
    )
    declination: float = parameter_field(
        0.0, checks.between(-math.pi, math.pi, "radians"), "rad", "How far magnetic north lies east of true north"
    )
    use_velocity: bool = parameter_field(
        False, checks.flag, "", "Use a velocity in `world_frame`, such as a GNSS receiver's"
    )
    velocity_topic: str = parameter_field("velocity", checks.given_topic, "", "The velocity's topic")
    velocity_delay: float | None = parameter_field(
        None, checks.between(0, 0.5, "seconds"), "s", "How much older a velocity is than its stamp; learnt if unset"
    )
    use_position: bool = parameter_field(False, checks.flag, "", "Use a position, and estimate the whole pose")
    position_topic: str = parameter_field("position", checks.given_topic, "", "The position's topic")
    position_delay: float | None = parameter_field(
        None, checks.between(0, 0.5, "seconds"), "s", "How much older a position is than its stamp; learnt if unset"
    )
    antenna: tuple[float, ...] = parameter_field(
        _ZERO, checks.numbers(3, 100), "m", "Where velocity and position are measured, in the body frame"
    )
    world_frame: str = parameter_field(
        "enu", checks.one_of("enu", "ned", "nwu"), "", "The world's axes: `enu`, `ned` or `nwu`"
    )
    fixed_frame: str = parameter_field("odom", checks.frame, "", "The world's TF frame")
    frame_id: str = parameter_field("imu_link", checks.frame, "", "The body's TF frame")
    publish_tf: bool = parameter_field(False, checks.flag, "", "Publish the pose on `/tf`")
    display_rate: float = parameter_field(
        30.0, checks.between(0.1, 1000), "Hz", "How often `pose`, `markers`, `view` and `/tf` are published"
    )
    constant_dt: float = parameter_field(
        0.0, checks.between(0, 0.5, "seconds"), "s", "If positive, the sample period to use in place of stamps"
    )
    max_wait: float = parameter_field(
        0.2, checks.between(0, 0.5, "seconds"), "s", "How long an estimate waits for a late topic"
    )
    initial_attitude: tuple[float, ...] | None = parameter_field(
        None, checks.direction(4), "x, y, z, w", "The observer's first attitude; measured if unset"
    )
    initial_angular_velocity: tuple[float, ...] = parameter_field(
        _ZERO, checks.numbers(3, 1e4), "rad/s", "The observer's first angular velocity"
    )
    reference_attitude: tuple[float, ...] = parameter_field(
        (0.0, 0.0, 0.0, 1.0), checks.direction(4), "x, y, z, w", "The observer's R₀; estimates do not depend on it"
    )
    reference_angular_velocity: tuple[float, ...] = parameter_field(
        _ZERO, checks.numbers(3, 1e4), "rad/s", "The observer's Ω₀; estimates do not depend on it"
    )
    accel_noise: float | None = parameter_field(
        None, checks.between(1e-6, 1e3), "m/s²", "The noise of one accelerometer sample; learnt if unset"
    )
    mag_noise: float | None = parameter_field(
        None, checks.between(1e-6, 10), "of the field", "The noise of one field sample; learnt if unset"
    )
    velocity_noise: float | None = parameter_field(
        None, checks.between(1e-4, 1e3), "m/s", "The noise of one velocity sample; learnt if unset"
    )
    accel_bias_stddev: float = parameter_field(
        0.2, checks.between(1e-6, 10), "m/s²", "The expected size of an accelerometer's bias"
    )
    directions: tuple[Direction, ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)  # what was ignored or assumed, for the user to read
    gyroscopes: tuple[Gyroscope, ...] = ()
    use_mag_reference: bool = parameter_field(
        False, checks.flag, "", "Read the Earth's field in `world_frame` from `imu/mag_reference`, as in orbit"
    )
    origin: tuple[float, ...] | None = parameter_field(
        None,
        checks.place,
        "°, °, m",
        "The latitude, longitude and height of the world's origin; the first fix if unset",
    )

    def __post_init__(self) -> None:
        check_fields(self)
        for name, kind in BLOCKS.items():
            sensors = getattr(self, name)
            if not isinstance(sensors, (list, tuple)) or not all(isinstance(sensor, kind) for sensor in sensors):
                raise ConfigError(f"{name} must be a list of gyroless_attitude.config.{kind.__name__}.")
            object.__setattr__(self, name, tuple(sensors))
            if name == "accelerometers" or (self.use_mag if name == "magnetometers" else sensors):
                checks.names(name, [sensor.name for sensor in sensors], MOST_SENSORS[name])
        # A sensor's block may take the name of a parameter that is not set, so new parameters break no file.
        reserved = [name for name in BLOCKS if getattr(self, name)]
        reserved += [p.name for p in declared(Config) if getattr(self, p.name) != p.default]
        checks.distinct(self.channels, self.topics, reserved, [one.kind for one in self.inputs])
        checks.layout([sensor.name for sensor in self.accelerometers], self.positions)
        # Stability takes k3 < λ k1 k2, and no references give a λ above this.
        k1, k2, k3 = self.gains or PAPER_GAINS.values()
        most = (1 + len(self.directions)) * k1 * k2
        if self.estimator == "observer" and k3 and k3 >= most:
            raise ConfigError(
                f"k3 is {k3:g}, and with k1 {k1:g} and k2 {k2:g} the observer is always unstable from "
                f"{most:g} on. Lower k3 to about k1 * k2 / 75, or raise k1 and k2."
            )
        if self.fixed_frame == self.frame_id:
            raise ConfigError(f"fixed_frame and frame_id are both '{self.frame_id}'. Give the body a frame of its own.")
        kept = [note for note in self.notes if not isinstance(note, _Shortcoming)]
        object.__setattr__(self, "notes", (*kept, *map(_Shortcoming, _shortcomings(self))))

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The accelerometers, then the magnetometers in use, then the gyroscopes."""
        return (*self.accelerometers, *(self.magnetometers if self.use_mag else ()), *self.gyroscopes)

    @property
    def inputs(self) -> tuple[Input, ...]:
        """Those in use: `sensors`, velocity, position, the directions, and the references that are not fixed."""
        return (
            *(Input(sensor.name, sensor.topic, "accelerometer") for sensor in self.accelerometers),
            *(Input(sensor.name, sensor.topic, "magnetometer") for sensor in self.magnetometers if self.use_mag),
            *(Input(sensor.name, sensor.topic, "gyroscope") for sensor in self.gyroscopes),
            *[Input("velocity", self.velocity_topic, "velocity")] * self.use_velocity,
            *[Input("position", self.position_topic, "position")] * self.use_position,
            *(Input(sensor.name, sensor.topic, "direction") for sensor in self.directions),
            *(
                Input(f"{sensor.name}_reference", f"{sensor.name}/reference", "reference")
                for sensor in self.directions
                if sensor.reference is None
            ),
            *[Input("mag_reference", "imu/mag_reference", "reference")] * self.follows_field,
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """The name of each of `inputs`."""
        return tuple(one.name for one in self.inputs)

    @property
    def topics(self) -> tuple[str, ...]:
        """The topic of each of `inputs`, as configured."""
        return tuple(one.topic for one in self.inputs)

    @property
    def follows_field(self) -> bool:
        """Whether the Earth's field is an input."""
        return self.use_mag and self.use_mag_reference

    @property
    def gains(self) -> tuple[float, ...] | None:
        """The observer's k₁, k₂ and k₃, or None if it is to derive them."""
        return given_gains(self.k1, self.k2, self.k3)

    @property
    def aids_the_vertical(self) -> bool:
        """Whether the observer finds the vertical through a velocity, where the paper takes f for it."""
        is_asked = self.gains is None or self.use_velocity or self.vehicle == "multirotor"
        return is_asked and self.vehicle != "spacecraft"

    @property
    def is_papers_observer(self) -> bool:
        """Whether it is the observer with the user's gains and no aid to its vertical, as in the paper."""
        return self.estimator == "observer" and self.gains is not None and not self.aids_the_vertical

    @property
    def estimates_pose(self) -> bool:
        return self.use_position and self.estimator == "kalman"

    @property
    def positions(self) -> Floats:
        """(S, 3) m, body frame."""
        return np.array([sensor.position for sensor in self.accelerometers])

    def describe(self) -> str:
        """One line on the estimator and the geometry in use."""
        places = ", ".join(f"{s.name} at [{', '.join(f'{x:g}' for x in s.position)}]" for s in self.accelerometers)
        return f"estimator {self.estimator}; {places} m"


def given_gains(*gains: float | None) -> tuple[float, ...] | None:
    """k₁, k₂ and k₃, with the paper's for any that is None. If all are, the result is None too."""
    if all(gain is None for gain in gains):
        return None
    return tuple(usual if gain is None else gain for gain, usual in zip(gains, PAPER_GAINS.values(), strict=True))


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested blocks into ROS's dotted names."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat.update(flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value})
    return flat


def config_from_parameters(parameters: Mapping[str, Any]) -> Config:
    """Build a `Config` from ROS parameters, nested or dotted. Unknown names end up in `notes`."""
    given = flatten(parameters)
    listed = {"accelerometers": [*PAPER_POSITIONS], "magnetometers": ["mag"], "directions": [], "gyroscopes": []}
    known = [*BLOCKS, *(parameter.name for parameter in declared(Config))]
    for key, kind in BLOCKS.items():
        if key in given and (listed[key] or given[key] not in ([], ())):
            listed[key] = checks.names(key, given[key], MOST_SENSORS[key])
        known += [f"{name}.{parameter.name}" for name in listed[key] for parameter in declared(kind)]
    unknown = [name for name in given if name not in known and name.split(".")[0] not in _ROS_PARAMETERS]
    notes = [_ignored(name, known) for name in unknown[:50]]

    if unplaced := [name for name in listed["accelerometers"] if f"{name}.position" not in given]:
        problem = (
            f"{unplaced[0]}.position is missing. Give each accelerometer's position as [x, y, z] in metres, in the "
            f"body frame. {DRAFT_A_FILE}"
        )
        raise ConfigError(" ".join([problem, *notes[:3]]))

    def block(kind: type, prefix: str = "") -> dict[str, Any]:
        return {p.name: given[prefix + p.name] for p in declared(kind) if prefix + p.name in given}

    arguments = block(Config)
    for key, kind in BLOCKS.items():
        arguments[key] = [kind(name, **block(kind, f"{name}.")) for name in listed[key]]
    return Config(**arguments, notes=tuple(notes))


class _Shortcoming(str):
    """A note that follows from the values, and so is made anew for a changed copy."""


def _ignored_by_the_observer(config: Config) -> Iterator[str]:
    has_heading = config.use_mag or config.directions
    if config.use_position:
        yield "The observer makes no use of a position. Set estimator: kalman to estimate the pose."
    if config.gyroscopes:
        yield "The observer ignores gyroscopes. Set estimator: kalman to use them."
    if config.use_velocity and (config.vehicle == "spacecraft" or not has_heading):
        yield "The observer ignores the velocity, which needs gravity and a heading. Set estimator: kalman to use it."
    if config.vehicle == "fixed_wing" and not (config.use_velocity and has_heading):
        yield (
            "The observer ignores a wing's airflow, so it takes a banked turn for level flight, and is never ready. "
            "Set use_velocity and use_mag, or estimator: kalman."
        )
    if config.vehicle == "multirotor" and not has_heading:
        yield (
            "With no heading the observer ignores the rotors' drag, so it takes thrust for gravity, and is never "
            "ready. Set use_mag, or estimator: kalman."
        )
    if config.k3 and not has_heading and not config.aids_the_vertical:
        yield "k3 has no effect: the observer learns the bias from two directions. Set use_mag, or add to directions."
    unused = [name for name in ("accel_noise", "mag_noise", "velocity_noise") if getattr(config, name) is not None]
    if unused:
        yield f"The observer ignores {' and '.join(unused)}, since its gains need no covariance."


def _shortcomings(config: Config) -> Iterator[str]:
    """What a set-up can never do, though it runs."""
    if config.estimator == "observer":
        yield from _ignored_by_the_observer(config)
    is_in_orbit = config.vehicle == "spacecraft"
    if is_in_orbit and config.use_mag and config.magnetic_field is None and not config.use_mag_reference:
        yield (
            "A spacecraft feels no gravity to measure the field's dip against. Set use_mag_reference, or "
            "give magnetic_field."
        )
    references: dict[str, Any] = {} if is_in_orbit else {"gravity": R_world_enu(config.world_frame)[:, 2]}
    references |= {"the field": config.magnetic_field} if config.use_mag else {}
    references |= {sensor.name: sensor.reference for sensor in config.directions}
    has_fixes = config.estimator == "kalman" and (config.use_velocity or config.use_position)
    if (is_in_orbit or (config.directions and not has_fixes)) and not checks.spread(list(references.values())):
        names = " and ".join(references)
        has = f"{names}, which are parallel" if len(references) > 1 else f"only {names}" if names else "none"
        yield (
            f"This set-up can never fix the attitude: that takes two reference directions that are not parallel, and "
            f"it has {has}. Add a sensor to directions."
        )


def parameters_from_config(config: Config) -> dict[str, Any]:
    """The nested parameters that give `config` back, as plain lists and numbers. Unset ones are left out."""

    def block(instance: Any) -> dict[str, Any]:
        values = {parameter.name: getattr(instance, parameter.name) for parameter in declared(type(instance))}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v not in (None, math.inf)}

    parameters = block(config)
    for name in BLOCKS:
        sensors = getattr(config, name)
        if sensors:  # a ROS parameter cannot be an empty list
            parameters[name] = [sensor.name for sensor in sensors]
        parameters.update({sensor.name: block(sensor) for sensor in sensors})
    return parameters


def _ignored(name: str, known: list[str]) -> str:
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:80].lower(), by_lower_case, n=1, cutoff=0.0)[0]
    return f"The parameter '{name[:80]}' is unknown and was ignored; the nearest name is '{by_lower_case[nearest]}'."
