"""The observer of the paper's Theorem 4.1, on the lifted state (Q̂, q̂) in SE(3)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Floats
from ..compiled import floats, inline, kernel, new_struct
from ..config import MAX_ACCELEROMETERS, Config
from ..estimates import ANGULAR_ACCELERATION, FORCE, MOTION_COLUMNS, QUATERNION, RATE
from ..findings import Finding
from ..geometry.frames import field_enu, north_enu, quaternion_world_enu_xyzw
from ..geometry.quaternions import (
    IDENTITY,
    Quaternion,
    exp,
    heading_turn,
    inverse,
    levelling,
    load_quaternion,
    multiply,
    renormalised,
    rotate,
    store_continuous,
    store_quaternion,
)
from ..geometry.symmetry import Element, Input, State, element_between, kinematics, phi, product, rho
from ..geometry.vectors import (
    UP,
    ZERO,
    Vector,
    accumulate,
    add,
    add_scaled,
    cross,
    dot,
    load,
    scale,
    store,
    subtract,
    transform,
    unit,
)
from ..sensing.alignment import mean_present
from ..sensing.array import affine_fit, theta_gain
from ..sensing.channels import AFRESH, AGE, CONTINUES, EVENT, MAG, PRESENT, STAMP, USABLE, Frames
from .advice import runaway, stopped, weak_heading

_MAX_COAST = 0.1  # s without one of the sensors before the observer stops
_MAG_HOLD = 1.5  # s for which the last field sample stands in for a new one
_DIP_MEMORY = 60.0  # s
_RUNAWAY_TIME = 5.0  # s


class _State:
    k1: float
    k2: float
    gain: Floats = floats(MAX_ACCELEROMETERS, 4, 3)  # per sensor: three rows for θ, then its weight in f
    reference: Floats = floats(7)  # R₀, Ω₀
    initial: Floats = floats(7)  # R̂ and Ω̂ to start from; a zero quaternion means measured
    quaternion_world_enu: Floats = floats(4)
    north: Floats = floats(3)
    measures_dip: bool

    element: Floats = floats(7)  # Q̂, q̂
    running: bool
    has_run: bool
    has_heading: bool
    stamp: int
    theta: Floats = floats(3)
    coasted: float
    field: Floats = floats(3)
    held_mag: Floats = floats(3)  # the last field sample, carried along with Ω̂
    mag_age: float
    dip_means: Floats = floats(2)
    dip_samples: float
    last_output: Floats = floats(4)
    # Integrals over time that `findings` reads and clears: R̂a, R̂m, 1, and 1 while there is a field sample.
    integrals: Floats = floats(8)


class Observer:
    """Runs the observer over frames."""

    columns = MOTION_COLUMNS

    def __init__(self, config: Config) -> None:
        self._config, self._bad_time, self._run_time = config, 0.0, 0.0
        self._state = state = new_struct(_State)
        self.set_gains(config.k1, config.k2)
        count = len(config.accelerometers)
        state.gain[:count, :3] = theta_gain(config.positions).transpose(1, 0, 2)
        state.gain[:count, 3, 0] = affine_fit(config.positions)[0]
        state.quaternion_world_enu[:] = quaternion_world_enu_xyzw(config.world_frame)
        state.reference[:] = (*self._in_enu(config.reference_attitude), *config.reference_angular_velocity)
        state.initial[4:] = config.initial_angular_velocity
        if config.initial_attitude is not None:
            state.initial[:4] = self._in_enu(config.initial_attitude)
        field = field_enu(config)
        state.north[:], state.measures_dip = north_enu(config), field is None
        state.field[:] = state.north if field is None else field

    def _in_enu(self, quaternion_xyzw: tuple[float, ...]) -> Floats:
        x, y, z, w = np.array(quaternion_xyzw) / math.hypot(*quaternion_xyzw)
        return np.array(multiply(inverse(load_quaternion(self._state.quaternion_world_enu, 0)), (x, y, z, w)))

    def set_gains(self, k1: float, k2: float) -> None:
        self._state.k1, self._state.k2 = k1, k2

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
        """Fill the first `count` rows of `table`, and of `valid`, which is False where the observer has stopped."""
        _observe(self._state, frames, count, table, valid)

    def findings(self) -> list[Finding]:
        """What has gone wrong since the last call."""
        state = self._state
        up, mag, (elapsed, mag_time) = state.integrals[:3], state.integrals[3:6], state.integrals[6:]
        found = weak_heading(state.field) if state.has_heading else []
        is_bad = up[2] < 0.9 * elapsed
        if mag_time > 0 and not found:
            is_bad |= mag @ state.north < 0.8 * math.hypot(mag[0], mag[1]) or mag @ state.field < 0.5 * mag_time
        self._run_time += elapsed
        # From a start that the user chose, the estimate is meant to be far off for a while.
        if self._config.initial_attitude is None or self._run_time > 30.0:
            self._bad_time = min(max(self._bad_time + (elapsed if is_bad else -elapsed / 2), 0.0), 2 * _RUNAWAY_TIME)
        state.integrals[:] = 0.0
        if self._bad_time >= _RUNAWAY_TIME:
            found.append(runaway())
        if state.coasted > _MAX_COAST:
            found.append(stopped())
        return found


@inline
def flow(element: Element, reference: State, velocity: Input, dt: float) -> Element:
    """Move along the lifted kinematics for `dt`, by a group product.

    The step is built from the projected state alone, so the projection cannot depend on the reference.
    """
    rate = phi(element, reference)[1]
    turn_rate, theta = kinematics((element[0], add_scaled(rate, velocity[1], 0.5 * dt)), velocity)
    turn = exp(scale(turn_rate, dt))
    Q, q = product(element, (turn, subtract(rotate(turn, add_scaled(rate, theta, dt)), rate)))
    return renormalised(Q), q


@kernel
def _observe(state: _State, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
    everyone = (1 << frames.accel.shape[1]) - 1
    reference = (load_quaternion(state.reference, 0), load(state.reference, 4))
    for row in range(count):
        labels = frames.labels[row]
        dt, state.stamp = (labels[STAMP] - state.stamp) * 1e-9, labels[STAMP]
        if labels[EVENT] != CONTINUES:
            dt, state.running = 0.0, False
            state.has_run &= labels[EVENT] != AFRESH
        is_whole = labels[USABLE] == everyone
        state.coasted = 0.0 if labels[PRESENT] == everyone else state.coasted + dt
        state.running &= state.coasted <= _MAX_COAST
        valid[row] = state.running or is_whole
        if not valid[row]:
            continue
        force, theta = _measure(state, frames.accel[row]) if is_whole else (ZERO, ZERO)
        if not state.running:
            dt = 0.0
            _start(state, reference, force)

        # The sample is compared with the estimate at its own time, so the step is a prediction, then a correction.
        element = (load_quaternion(state.element, 0), load(state.element, 4))
        predicted = flow(element, reference, (ZERO, scale(add(theta, load(state.theta, 0)), 0.5)), dt)
        store(state.theta, 0, theta)
        attitude, rate = phi(predicted, reference)
        a = unit(force)
        m = _track_field(state, frames.aids[row], a, (multiply(inverse(element[0]), predicted[0]), rate), dt)
        if not state.has_heading and state.mag_age == 0.0:
            attitude = multiply(exp(scale(UP, heading_turn(rotate(attitude, m), load(state.north, 0)))), attitude)
            state.has_heading = True
        alpha = add(cross(m, rho((attitude, ZERO), load(state.field, 0))), cross(a, rho((attitude, ZERO), UP)))
        # The limits only matter when a step is too long for the gains, where it would overshoot and diverge.
        attitude = multiply(attitude, exp(scale(alpha, min(state.k1 * dt, 0.5))))
        rate = add_scaled(rate, alpha, min(state.k2 * dt, 0.5 / (dt + 1e-12)))
        _store_element(state, element_between(reference, (attitude, rate)))

        if is_whole:
            accumulate(state.integrals, 0, rotate(attitude, a), dt)
            accumulate(state.integrals, 3, rotate(attitude, m), dt)
            state.integrals[6] += dt
            state.integrals[7] += dt * (state.mag_age <= _MAG_HOLD)
        else:
            force = mean_present(frames.accel[row], labels[PRESENT])
        in_world = multiply(load_quaternion(state.quaternion_world_enu, 0), attitude)
        store_continuous(table[row], QUATERNION, in_world, state.last_output)
        store(table[row], RATE, rate)
        store(table[row], ANGULAR_ACCELERATION, theta)
        store(table[row], FORCE, force)


@inline
def _store_element(state: _State, element: Element) -> None:
    store_quaternion(state.element, 0, element[0])
    store(state.element, 4, element[1])


@inline
def _measure(state: _State, accel: Floats) -> tuple[Vector, Vector]:
    """The specific force at the origin, and θ."""
    force = theta = ZERO
    for sensor in range(len(accel)):
        reading, gain = load(accel[sensor], 0), state.gain[sensor]
        theta = add(theta, transform(gain, reading))
        force = add_scaled(force, reading, gain[3, 0])
    return force, theta


@kernel
def _start(state: _State, reference: State, force: Vector) -> None:
    attitude, rate = levelling(force), ZERO
    state.has_heading, state.mag_age = False, math.inf
    if not state.has_run:
        rate, given = load(state.initial, 4), load_quaternion(state.initial, 0)
        if given[0] or given[1] or given[2] or given[3]:
            attitude, state.has_heading = given, True
        state.dip_samples = 0.0
        store_quaternion(state.last_output, 0, IDENTITY)
    _store_element(state, element_between(reference, (attitude, rate)))
    state.running = state.has_run = True


@inline
def _track_field(state: _State, aids: Floats, a: Vector, step: tuple[Quaternion, Vector], dt: float) -> Vector:
    """The field's direction in the body now, or zero, given the body's turn since the last frame and its rate."""
    held = rotate(inverse(step[0]), load(state.held_mag, 0))
    state.mag_age += dt
    if not math.isnan(aids[MAG + AGE]):
        m = unit(load(aids, MAG))
        if aids[MAG + AGE] != 0.0:
            m = rotate(exp(scale(step[1], -aids[MAG + AGE])), m)
        if state.measures_dip and dot(a, a) > 0.0:
            _measure_dip(state, dot(a, m), dot(held, m) if state.mag_age <= _MAG_HOLD else 1.0)
        held, state.mag_age = m, 0.0
    store(state.held_mag, 0, held)
    return held if state.mag_age <= _MAG_HOLD else ZERO


@inline
def _measure_dip(state: _State, along_up: float, along_previous: float) -> None:
    # Noise shortens the mean of unit vectors. The product of successive samples gives that factor, squared.
    state.dip_samples += 1.0
    gain = max(1.0 / state.dip_samples, min(state.mag_age, _MAG_HOLD) / _DIP_MEMORY)
    state.dip_means[0] += gain * (along_up - state.dip_means[0])
    state.dip_means[1] += gain * (along_previous - state.dip_means[1])
    sine = max(-0.9999, min(state.dip_means[0] / math.sqrt(max(state.dip_means[1], 0.5)), 0.9999))
    store(state.field, 0, add_scaled(scale(UP, sine), load(state.north, 0), math.sqrt(1.0 - sine * sine)))
