"""An endless stream of simulated messages, with the truth beside it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ..base.arrays import Bools, Floats, Ints
from ..config import PAPER, Accelerometer, Config, Direction, Gyroscope, config_from_parameters
from ..config.magnetic import field_enu
from ..data.messages import Messages, Truth
from ..geometry.frames import GRAVITY, R_world_enu
from ..sensing.array import rigid_body_readings
from . import motions, sensors
from .curves import Curve
from .faults import SensorFault
from .kinematics import Kinematics, kinematics
from .settings import ECLIPSE_START, LAYOUTS, SCENARIOS, SimulationSettings, resolve

__all__ = ["SCENARIOS", "SimulationSettings", "Simulator"]

# Samples are made in fixed blocks, so that small requests are only slices and no value depends on their size.
_BLOCK = 2048
_DIP = math.radians(60)
_SECONDS = {"paper": 120.0, "turn": 120.0, "spin": 40.0, "orbit": 120.0, "calibration": motions.CALIBRATION_SECONDS}
_SECONDS |= {"rocket": 35.0, "ball": 30.0, "satellite": 450.0}
_VEHICLES = {
    **dict.fromkeys(("weave", "cruise", "failing_gyro"), "multirotor"),
    **dict.fromkeys(("turn", "loops"), "fixed_wing"),
}
_SUN = Direction("sun", reference=(0.8, 0.36, 0.48))
_IN_ORBIT: dict[str, dict[str, Any]] = {
    "orbit": {"use_mag": False, "directions": (_SUN, Direction("field"))},
    "satellite": {"use_mag_reference": True, "directions": (_SUN,)},
}
_REFERENCE_RATE = 1.0  # Hz
_TRACK_STEP = 0.005  # s between the velocities that are integrated to a position

_Aids = Iterator[tuple[str, Bools, Floats]]  # a channel, when it is due, and its samples


class Simulator:
    """One scenario, sensed by one array.

    `config` gives the sensors' names, topics, positions and mountings, the antenna, the references and the world
    frame. Left out, or where the settings give a `layout` or a `size`, the array is the scenario's own.

    Attributes:
        config: the parameters to estimate with, which know nothing of the simulated errors.
        true_config: the same with the exact corrections at switching on, positions and field.
        duration: the scenario's natural length in s.
        rate: the accelerometers' rate in Hz.
    """

    def __init__(self, settings: SimulationSettings | None = None, config: Config | None = None) -> None:
        settings = settings or SimulationSettings()
        self._values = values = resolve(settings)
        self.config = self._believed(settings, config)
        self.duration = _SECONDS.get(settings.scenario, 60.0)
        self.rate: float = values["rate"]

        self._R_world_enu = R_world_enu(self.config.world_frame)
        self._field_enu = simulated_field_enu(self.config)
        self.true_config = replace(
            sensors.with_errors(self.config, values), magnetic_field=tuple(self._R_world_enu @ self._field_enu)
        )

        rng = np.random.default_rng([settings.seed, sensors.MOTION])
        self._motion = motions.MOTIONS[settings.scenario](rng, values)
        rng = np.random.default_rng([settings.seed, sensors.VIBRATION])
        self._vibration = motions.Vibration(rng, values["vibration"]) if values["vibration"] else None
        self._fault = None if values["fault"] == "none" else SensorFault(self.config, values)

        self._known_place = (0.0, np.zeros(3))  # a time, and the position then in east-north-up
        self._blocks = itertools.count()
        self._messages, self._truth = self._next_block()  # those that are made and not yet given out

    def advance(self, count: int) -> tuple[Messages, Truth]:
        """The next `count` accelerometer samples with whatever else falls due, and the truth at each."""
        if (missing := count + 1 - len(self._truth.stamp_ns)) > 0:
            messages, truths = zip(*(self._next_block() for _ in range(0, missing, _BLOCK)), strict=True)
            self._messages = Messages.concatenate([self._messages, *messages])
            self._truth = Truth.concatenate([self._truth, *truths])
        count = max(count, 0)
        end = int(np.searchsorted(self._messages.stamp_ns, self._truth.stamp_ns[count]))
        taken = self._messages[:end], self._truth[:count]
        self._messages, self._truth = self._messages[end:], self._truth[count:]
        return taken

    def kinematics(self, time: Floats) -> Kinematics:
        """The exact motion at any times (N,), in s on the stamps' clock."""
        clock = Curve.time(time + self._values["start"])
        turns, velocity_enu = self._motion(clock)
        shaking, velocity_body = self._vibration(clock) if self._vibration else ([], [])
        gravity = 0.0 if self.config.vehicle == "spacecraft" else GRAVITY
        return kinematics(turns + shaking, velocity_enu, velocity_body, gravity)

    def displacement_enu(self, time: Floats) -> Floats:
        """(N, 3) m that the body's origin has moved from time 0 to any times (N,) in s. It is cheap near the last."""
        since, place = self._known_place
        grid = np.arange(min(time.min(), since) - _TRACK_STEP, max(time.max(), since) + 3 * _TRACK_STEP, _TRACK_STEP)
        _, velocity = self._motion(Curve.time(grid + self._values["start"]))
        if not velocity:
            return np.zeros((len(time), 3))
        track = CubicSpline(grid, np.column_stack([component.value for component in velocity])).antiderivative()
        places = np.asarray(place + track(time) - track(since))
        self._known_place = time[-1], places[-1].copy()
        return places

    def _believed(self, settings: SimulationSettings, config: Config | None) -> Config:
        own_array = config is None or settings.layout is not None or settings.size is not None
        if config is None:
            known_field = config_from_parameters(PAPER | {"magnetic_field": simulated_field_enu(Config())})
            config = known_field if settings.scenario == "paper" else Config()
            config = replace(config, vehicle=_VEHICLES.get(settings.scenario, "any"))
        if settings.scenario in _IN_ORBIT and config.vehicle != "spacecraft":
            config = replace(
                config, vehicle="spacecraft", **({} if config.directions else _IN_ORBIT[settings.scenario])
            )
        if not config.gyroscopes and (settings.gyro_rate is not None or settings.scenario == "failing_gyro"):
            config = replace(config, gyroscopes=(Gyroscope("gyro"),))
        if own_array:
            positions = LAYOUTS[self._values["layout"]] * self._values["size"]
            limit = self._values["accel_range"]
            array = tuple(Accelerometer(f"imu{i}", position=tuple(p), range=limit) for i, p in enumerate(positions))
            config = replace(
                config, accelerometers=array, estimator=config.estimator if positions[:, 2].any() else "kalman"
            )
        return replace(
            config,
            use_velocity=config.use_velocity or settings.velocity_rate is not None,
            use_position=config.use_position or settings.position_rate is not None,
        )

    def _next_block(self) -> tuple[Messages, Truth]:
        block = next(self._blocks)
        index = np.arange(block * _BLOCK, (block + 1) * _BLOCK)
        stamp_ns = np.rint(index * (1e9 / self.rate)).astype(np.int64)
        body = self.kinematics(stamp_ns / 1e9)
        attitude = body.enu_from_body
        if self.config.world_frame != "enu":
            attitude = Rotation.from_matrix(self._R_world_enu) * attitude
        truth = Truth(stamp_ns, attitude.as_quat(), body.rate)
        return Messages.from_rows(stamp_ns, self._readings(block, index, stamp_ns / 1e9, body)), truth

    def _readings(self, block: int, index: Ints, time: Floats, body: Kinematics) -> Floats:
        """(N, channels, 3), NaN where a channel has no sample."""
        config, values = self.true_config, self._values
        readings = np.full((_BLOCK, len(config.channels), 3), np.nan)
        rng = np.random.default_rng([values["seed"], sensors.NOISE, block])

        felt = rigid_body_readings(body.force, body.rate, body.angular_acceleration, config.positions)
        felt = felt + values["accel_noise"] * rng.standard_normal(felt.shape)
        if values["unshared_vibration"]:
            felt += values["unshared_vibration"] * sensors.unshared_vibration(values["seed"], block, felt.shape)
        if values["accel_drift"]:
            felt += sensors.warm_up_drift(values, time, len(config.accelerometers))
        for channel, accelerometer in enumerate(config.accelerometers):
            readings[:, channel] = sensors.raw_readings(accelerometer, felt[:, channel])

        due = self._due(index, values["mag_rate"])
        magnetometers = config.magnetometers if config.use_mag and due.any() else ()
        for channel, magnetometer in enumerate(magnetometers, len(config.accelerometers)):
            delay = magnetometer.delay
            attitude = self.kinematics(time[due] - delay).enu_from_body if delay else body.enu_from_body[due]
            field = (self._field(time[due] - delay)[..., None, :] @ attitude.as_matrix())[:, 0]
            field += values["mag_noise"] * rng.standard_normal(field.shape)
            if values["mag_wander"]:
                field += values["mag_wander"] * sensors.wander(values, magnetometer.name, time[due])
            readings[due, channel] = sensors.raw_readings(magnetometer, field * sensors.FIELD_STRENGTH)

        if config.follows_field and (due := self._due(index, _REFERENCE_RATE)).any():
            reference = sensors.FIELD_STRENGTH * self._field(time[due]) @ self._R_world_enu.T
            readings[due, config.channels.index("mag_reference")] = reference

        aids = (
            self._rates(block, index, time, body),
            self._fixes(index, time, rng),
            self._directions(index, time, body, rng),
        )
        for name, due, samples in itertools.chain(*aids):
            readings[due, config.channels.index(name)] = samples
        if self._fault:
            self._fault.spoil(time, readings[:, self._fault.channel])
        return readings

    def _field(self, time: Floats) -> Floats:
        """The field in east-north-up over `FIELD_STRENGTH`: (3,) on the ground, and (N, 3) where it is an input."""
        if self.config.follows_field:
            return motions.field_on_orbit(time + self._values["start"], node=0.0)
        return self._field_enu

    def _rates(self, block: int, index: Ints, time: Floats, body: Kinematics) -> _Aids:
        """Each gyroscope. Their noise has a stream of its own, so that the other sensors read the same without them."""
        values = self._values
        due = self._due(index, min(values["gyro_rate"], self.rate))
        for number, sensor in enumerate(self.true_config.gyroscopes if due.any() else ()):
            rate = self.kinematics(time[due] - sensor.delay).rate if sensor.delay else body.rate[due]
            rng = np.random.default_rng([values["seed"], sensors.GYRO_NOISE, number, block])
            yield sensor.name, due, sensors.raw_readings(sensor, rate + rng.normal(0, values["gyro_noise"], rate.shape))

    def _fixes(self, index: Ints, time: Floats, rng: np.random.Generator) -> _Aids:
        """The antenna's velocity and position, in the world frame."""
        config, values = self.config, self._values
        for name, is_used, delay in (
            ("velocity", config.use_velocity, config.velocity_delay),
            ("position", config.use_position, config.position_delay),
        ):
            if not is_used or not (due := self._due(index, values[f"{name}_rate"])).any():
                continue
            then = time[due] - (delay or 0.0) - values["fix_delay"]
            body = self.kinematics(then)
            if name == "velocity":
                enu = body.velocity_enu + body.enu_from_body.apply(np.cross(body.rate, config.antenna))
            else:
                enu = self.displacement_enu(then) + body.enu_from_body.apply(config.antenna)
            if values[f"{name}_wander"]:
                enu += values[f"{name}_wander"] * sensors.wander(values, name, time[due])
            yield name, due, enu @ self._R_world_enu.T + values[f"{name}_noise"] * rng.standard_normal(enu.shape)

    def _directions(self, index: Ints, time: Floats, body: Kinematics, rng: np.random.Generator) -> _Aids:
        """Each direction, and its reference unless that is fixed."""
        values, into_motion = self._values, time + self._values["start"]
        is_eclipsed = (into_motion >= ECLIPSE_START) & (into_motion < ECLIPSE_START + values["eclipse"])
        streamed = 0
        for number, sensor in enumerate(self.config.directions):
            if sensor.reference is None:
                world = motions.field_on_orbit(into_motion, node=streamed * np.pi / 4) @ self._R_world_enu.T
                world /= np.linalg.norm(world, axis=1, keepdims=True)
                due, streamed = self._due(index, _REFERENCE_RATE), streamed + 1
                yield f"{sensor.name}_reference", due, world[due]
            else:
                world = np.array(sensor.reference) / math.hypot(*sensor.reference)
            seen = body.enu_from_body.apply(world @ self._R_world_enu, inverse=True) @ sensor.R_body_sensor
            seen += values["direction_noise"] * rng.standard_normal(seen.shape)
            due = self._due(index, values["direction_rate"]) & ~(is_eclipsed & (number == 0))
            yield sensor.name, due, seen[due]

    def _due(self, index: Ints, rate: float) -> Bools:
        """Which accelerometer samples a slower sensor shares."""
        return np.asarray(index * rate // self.rate != (index - 1) * rate // self.rate)


def simulated_field_enu(config: Config) -> Floats:
    """(3,) the field's direction: that of `config`, or else towards magnetic north and dipping by 60°."""
    given, east, level = field_enu(config), config.declination, math.cos(_DIP)
    return np.array([level * math.sin(east), level * math.cos(east), -math.sin(_DIP)]) if given is None else given
