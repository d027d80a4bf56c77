"""RotorPy's quadrotor and controller take off, hover and fly laps, with the estimate as all that they know."""

from __future__ import annotations

import sys
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation
from tables import new_parser, publish, table

from gyroless_attitude import Estimates, Estimator
from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.geometry.frames import GRAVITY
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation import sensors
from gyroless_attitude.simulation.curves import Curve, Waves
from gyroless_attitude.simulation.settings import resolve
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

RATE = 250  # Hz, of the array and of the controller
FIELD_EVERY, FIX_EVERY, FIX_AGE = 5, 25, 25  # samples
TAKE_OFF, CLIMBING, LAPS, END = 6.0, 4.0, 16.0, 32.0  # s
LAP_RADIUS, LAP_PACE, HEIGHT = 4.0, 1.0, 2.5  # m, rad/s and m, for about 22° of bank
LOST = 10.0  # m from the plan
UNSHARED_VIBRATION = 1.0  # m/s², while the rotors turn
# One step of a low-order method is exact enough at this rate, and far quicker than RotorPy's default.
INTEGRATOR = {"method": "RK23", "first_step": 1 / RATE, "rtol": 0.1, "atol": 0.1}

GNSS = {"velocity_rate": RATE / FIX_EVERY, "position_rate": RATE / FIX_EVERY}
SET_UPS: dict[str, dict[str, Any] | None] = {
    "The true state": None,
    "Field and GNSS": GNSS,
    "Field and GNSS, as built": GNSS | {"quality": "as_built"},
    "Field alone, and the true position": {},
}
State = dict[str, Floats]  # RotorPy's: x, v, q, w, wind and rotor_speeds


class Flight(NamedTuple):
    tilt_error: float  # ° RMS
    distance: float  # m RMS from the plan


class Avionics:
    """The sensors, with the simulator's errors, and the estimator that they feed."""

    def __init__(self, settings: SimulationSettings) -> None:
        array = Simulator(settings)
        self._true, self._values, self._rng = array.true_config, resolve(settings), np.random.default_rng(settings.seed)
        self._estimator = Estimator(array.config)
        count, time = len(self._true.accelerometers), np.arange(round(END * RATE)) / RATE
        self._errors = self._rng.normal(0, self._values["accel_noise"], (len(time), count, 3))
        self._errors += sensors.warm_up_drift(self._values, time, count)
        shaking = sensors.unshared_vibration(settings.seed, 0, self._errors.shape)
        self._errors += UNSHARED_VIBRATION * shaking * (time >= TAKE_OFF)[:, None, None]
        self._track: deque[State] = deque(maxlen=FIX_AGE + 1)

    def estimate(self, step: int, before: State, after: State) -> Estimates:
        """From the mean of what is felt between two states, as a sensor's own filter gives it."""
        values, noise = self._values, self._rng.standard_normal((3, 3))
        body_from_world = Rotation.from_quat(before["q"] + after["q"]).inv()
        force = body_from_world.apply((after["v"] - before["v"]) * RATE + [0, 0, GRAVITY])
        motion = force, (before["w"] + after["w"]) / 2, (after["w"] - before["w"]) * RATE
        felt = rigid_body_readings(*(part[None] for part in motion), self._true.positions)[0] + self._errors[step]
        accel = [sensors.raw_readings(*pair) for pair in zip(self._true.accelerometers, felt, strict=True)]
        mag = velocity = position = None
        if step % FIELD_EVERY == 0:
            field = body_from_world.apply(self._true.magnetic_field) + values["mag_noise"] * noise[0]
            mag = sensors.raw_readings(self._true.magnetometers[0], field * sensors.FIELD_STRENGTH)
        self._track.append(after)
        if self._true.use_velocity and step % FIX_EVERY == 0:
            velocity = self._track[0]["v"] + values["velocity_noise"] * noise[1]
            position = self._track[0]["x"] + values["position_noise"] * noise[2]
        return self._estimator.update((step + 0.5) / RATE, accel, mag, velocity, position=position)


def flight_plan(time: Floats, heading: float) -> list[dict[str, Floats]]:
    """What the controller is to follow at each time: a climb, a hover, then circles with the nose swinging."""
    t = Curve.time(time)
    angle = t.ramp(LAPS, 5.0) * LAP_PACE
    place = [angle.sine() * LAP_RADIUS, (angle.cosine() - 1.0) * LAP_RADIUS, t.step(TAKE_OFF, CLIMBING) * HEIGHT]
    yaw = (angle * 0.5).sine() * 0.8 + heading
    parts = {name: np.column_stack([c.terms[k] for c in place]) for k, name in enumerate(("x", "x_dot", "x_ddot"))}
    parts |= {"yaw": yaw.value, "yaw_dot": yaw.terms[1]}
    return [dict(zip(parts, row, strict=True)) for row in zip(*parts.values(), strict=True)]


def fly(seed: int, sensing: dict[str, Any] | None) -> Flight | None:
    """None if it crashed or flew away."""
    rng, time = np.random.default_rng(seed), np.arange(round(END * RATE)) / RATE
    heading, breeze = rng.uniform(-np.pi, np.pi), [*rng.normal(0, 2, 2), 0]
    wind = np.column_stack([Waves(rng, 0.05, 0.8, 0.4)(Curve.time(time)).value for _ in range(3)]) + breeze
    wind *= Curve.time(time).step(TAKE_OFF, CLIMBING).value[:, None]
    state: State = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
    state |= {"q": Rotation.from_euler("z", heading).as_quat(), "rotor_speeds": np.zeros(4)}
    quadrotor = Multirotor(quad_params, state, enable_ground=True, integrator_kwargs=INTEGRATOR)
    controller = SE3Control(quad_params)
    avionics = None if sensing is None else Avionics(SimulationSettings("cruise", seed, rate=RATE, **sensing))

    believed, log = state, []
    for step, goal in enumerate(flight_plan(time, heading)):
        is_armed = time[step] >= TAKE_OFF
        command = controller.update(time[step], believed, goal) if is_armed else {"cmd_motor_speeds": np.zeros(4)}
        before, state = state, quadrotor.step(state | {"wind": wind[step]}, command, 1 / RATE)
        believed = state
        if avionics:
            estimate = avionics.estimate(step, before, state)
            believed = state | {"q": estimate.quaternion_xyzw, "w": estimate.angular_velocity}
            if estimate.position is not None:
                believed |= {"x": estimate.position, "v": estimate.velocity}
        distance = np.linalg.norm(state["x"] - goal["x"])
        if not distance < LOST or (time[step] > TAKE_OFF + CLIMBING and state["x"][2] <= 0):
            return None
        log.append([*state["q"], *believed["q"], distance])
    flown = np.array(log)[time >= TAKE_OFF + CLIMBING]
    true_up, believed_up = (Rotation.from_quat(q).inv().apply([0, 0, 1]) for q in (flown[:, :4], flown[:, 4:8]))
    tilt = 2 * np.arcsin(np.linalg.norm(true_up - believed_up, axis=1) / 2)
    return Flight(np.degrees(np.sqrt(np.mean(tilt**2))), np.sqrt(np.mean(flown[:, 8] ** 2)))


def main() -> None:
    arguments, rows = new_parser(__doc__, seeds=2).parse_args(), {}
    for name, sensing in SET_UPS.items():
        print(f"Flying: {name} ...", file=sys.stderr)
        flights = [flight for seed in range(arguments.seeds) if (flight := fly(seed, sensing))]
        tilt, distance = np.mean(flights, axis=0) if flights else ("", "")
        rows[name] = [f"{len(flights)} of {arguments.seeds}", "" if sensing is None else tilt, distance]
    columns = ["Flights completed", "Tilt error, ° RMS", "Distance from the plan, m RMS"]
    publish("closed-loop", [table("The controller is given", columns, rows)], arguments.update)


if __name__ == "__main__":
    main()
