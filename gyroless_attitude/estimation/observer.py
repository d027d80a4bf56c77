"""The observer of the paper's Theorem 4.1, on the lifted state (Q̂, q̂) in SE(3), with an estimate b̂ of θ's bias.

    dR̂/dt = R̂ (Ω̂ + k₁α)×,    dΩ̂/dt = θ − b̂ + k₂α,    db̂/dt = −k₃α

observer_directions.py gives the innovation α.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.compiled import inline, kernel
from ..base.findings import Finding
from ..base.structs import Box, boxed, floats, new_struct
from ..config import MAX_ACCELEROMETERS, Config, given_gains
from ..data.estimates import ANGULAR_ACCELERATION, FORCE, MOTION_COLUMNS, QUATERNION, RATE, READY, RESETS
from ..geometry.frames import quaternion_world_enu_xyzw
from ..geometry.matrices import load_matrix
from ..geometry.quaternions import (
    IDENTITY,
    Quaternion,
    exp,
    inverse,
    levelling,
    nearest_sign,
    renormalised,
    store_quaternion,
)
from ..geometry.symmetry import State, element_between, moved, phi
from ..geometry.vectors import ZERO, Vector, load, store
from ..sensing import catalogue
from ..sensing.alignment import mean_present
from ..sensing.array import affine_fit, theta_gain
from ..sensing.channels import AFRESH, CONTINUES, EVENT, PRESENT, STAMP, USABLE, Frames
from . import observer_directions as directions
from .advice import weak_heading
from .gains import Gains, growth_rate, suggested_gains

_MAX_COAST = 0.1  # s without one of the sensors before the observer stops
_RUNAWAY_TIME = 5.0  # s
_CONVERGING = 30.0  # s that the default gains may take from a start that the user chose
_REVIEW = 0.023  # s between looks at how the estimate is doing
_RATE_MEMORY = 1.0  # s
_LONG_STOP = 10.0  # s after which the earlier rate says nothing
_LEAST_GROWTH = 1e-3  # 1/s of an error, to call the gains unstable


class _State(directions.Directions):
    k1: float
    k2: float
    k3: float
    most_gain: float  # for one step, since more would overshoot
    gain: Floats = floats(MAX_ACCELEROMETERS, 4, 3)  # per sensor: three rows for θ, then its weight in f
    reference_rate: Vector  # Ω₀
    world_reference: Quaternion  # R₀ in `world_frame`
    has_initial_attitude: bool  # if not, it is measured
    initial_attitude: Quaternion
    initial_rate: Vector

    Q: Quaternion  # the lifted state
    q: Vector
    bias: Vector  # b̂
    running: bool
    has_run: bool
    stamp: int
    theta: Vector
    mean_rate: Vector
    coasted: float
    last_output: Quaternion
    since_review: float
    missed: int  # a bit for each accelerometer that the observer has stopped for since `findings`


class Observer:
    """Runs the observer over frames."""

    columns = MOTION_COLUMNS

    def __init__(self, config: Config) -> None:
        self._config, self._bad_time, self._run_time = config, 0.0, 0.0
        state = new_struct(_State)
        self._box = boxed(state)
        self.set_gains(config.k1, config.k2, config.k3)
        state.most_gain = 1 / (2 + len(config.directions))
        state.gain[: len(config.accelerometers)] = _gains(tuple(sensor.position for sensor in config.accelerometers))
        to_enu = inverse(_normalised(quaternion_world_enu_xyzw(config.world_frame).tolist()))
        state.world_reference = _normalised(config.reference_attitude)
        state.reference_rate = Vector(*config.reference_angular_velocity)
        state.initial_rate = Vector(*config.initial_angular_velocity)
        if config.initial_attitude is not None:
            state.has_initial_attitude, state.initial_attitude = True, to_enu @ _normalised(config.initial_attitude)
        directions.set_up(state, config, to_enu @ state.world_reference)

    @property
    def _state(self) -> _State:
        return self._box[0]

    def set_gains(self, k1: float | None, k2: float | None, k3: float | None) -> None:
        gains = given_gains(k1, k2, k3) or suggested_gains(self._config.positions)
        self._state.k1, self._state.k2, self._state.k3 = gains

    def values(self) -> dict[str, dict[str, float]]:
        return {}

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
        """Fill the first `count` rows of `table`, and of `valid`, which is False where the observer has stopped."""
        _observe(self._box, frames, count, table, valid)

    def findings(self) -> list[Finding]:
        """What has gone wrong since the last call."""
        state, config = self._state, self._config
        has_dip = state.has_heading and state.feels_gravity
        weak = weak_heading(np.array(state.R0 @ state.field)) if has_dip else []
        found = [] if config.directions else weak
        if self._is_running_away(judges_heading=not weak):
            found.append(catalogue.RUNAWAY(gains=f", or try {suggested_gains(config.positions)}"))
        if state.k3 and len(in_use := directions.references_in_use(state)) >= 2:
            found += self._instability(in_use)
        if names := [sensor.name for i, sensor in enumerate(config.accelerometers) if int(state.missed) >> i & 1]:
            found.append(catalogue.STOPPED(label=", ".join(names)))
        state.missed, state.integrals[:] = 0, 0.0
        return found

    def _is_running_away(self, judges_heading: bool) -> bool:
        state = self._state
        elapsed = state.integrals[0, 3] if state.feels_gravity else state.integrals[:, 3].max()
        self._run_time += elapsed
        # From a start that the user chose, the estimate is meant to be far off for a while.
        if self._config.initial_attitude is None or self._run_time > _CONVERGING:
            change = elapsed if directions.is_far_off(state, judges_heading) else -elapsed / 2
            self._bad_time = min(max(self._bad_time + change, 0.0), 2 * _RUNAWAY_TIME)
        return bool(self._bad_time >= _RUNAWAY_TIME)

    def _instability(self, in_use: Floats) -> list[Finding]:
        """A finding if k₃ is too high for the references in use (N, 3): at rest, or at the present rate."""
        state = self._state
        gains = Gains(state.k1, state.k2, state.k3)
        if growth_rate(gains, in_use, np.zeros(3)) > _LEAST_GROWTH:
            detail = f"at rest. This array takes {suggested_gains(self._config.positions)}"
            return [catalogue.UNSTABLE_GAINS(detail=detail)]
        rate = np.array(state.Q @ state.mean_rate)
        # The rate of an estimate that is far off says nothing of the body's.
        if not self._bad_time and growth_rate(gains, in_use, rate) > _LEAST_GROWTH:
            return [catalogue.UNSTABLE_GAINS(detail=f"in a spin of {np.linalg.norm(rate):.1f} rad/s")]
        return []


@functools.lru_cache(maxsize=8)  # so that a reset does not hold up the samples
def _gains(positions: tuple[tuple[float, ...], ...]) -> Floats:
    gains = np.zeros((len(positions), 4, 3))
    gains[:, :3] = theta_gain(np.array(positions)).transpose(1, 0, 2)
    gains[:, 3, 0] = affine_fit(np.array(positions))[0]
    return gains


def _normalised(quaternion_xyzw: Sequence[float]) -> Quaternion:
    return Quaternion._make(part / math.hypot(*quaternion_xyzw) for part in quaternion_xyzw)


@kernel
def _observe(box: Box[_State], frames: Frames, count: int, table: Floats, valid: Bools) -> None:
    state, everyone = box[0], (1 << frames.accel.shape[1]) - 1
    reference, element = (state.R0, state.reference_rate), (state.Q, state.q)
    for row in range(count):
        labels, aids = frames.labels[row], frames.aids[row]
        dt = _elapse(state, labels, everyone)
        is_whole = labels[USABLE] == everyone
        valid[row] = state.running or is_whole
        if not valid[row]:
            continue
        force, theta = _measure(state, frames.accel[row]) if is_whole else (ZERO, ZERO)
        if not state.running:
            dt, element = 0.0, element_between(reference, _first_state(state, force))
        a = directions.gravity_direction(state, force)
        if is_whole:
            theta -= state.bias
        else:
            force = mean_present(frames.accel[row], labels[PRESENT])

        # The sample is compared with the estimate at its own time, so the step is a prediction, then a correction.
        rate = phi(element, reference)[1]
        change = (theta + state.theta) / 2 * dt
        turn, predicted_rate = exp((rate + change / 2) * dt), rate + change
        state.theta = theta
        held = inverse(turn) @ state.held_mag
        m, is_new = directions.field_direction(state, aids, held, predicted_rate, dt)
        has_news = state.direction_count > 0 and directions.follow_directions(state, aids, turn, predicted_rate, dt)
        element = moved(reference, element, turn, predicted_rate)
        if is_new and not state.has_heading and state.feels_gravity:
            element = moved(reference, element, directions.find_north(state, element[0], a, m), predicted_rate)
        if (is_new or has_news) and not state.has_heading:
            element = moved(reference, element, directions.fit_directions(state, element[0], m), predicted_rate)

        alpha = directions.innovation(state, element, a, m)
        # k₁ dt and k₂ dt. The limits only matter when a step is too long for the gains, where it would diverge.
        step1, step2 = min(state.k1 * dt, state.most_gain), min(state.k2 * dt, state.most_gain / (dt + 1e-12))
        new_rate = predicted_rate + step2 * alpha
        element = moved(reference, element, exp(step1 * alpha), new_rate)
        # With one direction, b̂ is unstable in a slow turn.
        if state.k3 and is_whole and directions.has_two_directions(state, a, m):
            # k₃ dt, limited along with the others, since stability rests on k₃ / k₁k₂.
            state.bias -= state.k3 / (state.k1 * state.k2) * step1 * step2 / (dt + 1e-12) * alpha

        if is_new:
            directions.take_field(state, a, m, held)
        state.since_review += dt
        if state.since_review >= _REVIEW:
            _review(state, element[0], new_rate, a, m)
            element = renormalised(element[0]), element[1]
        state.last_output = nearest_sign(state.world_reference @ element[0], state.last_output)
        store_quaternion(table[row], QUATERNION, state.last_output)
        store(table[row], RATE, new_rate)
        store(table[row], ANGULAR_ACCELERATION, theta)
        store(table[row], FORCE, force)
        table[row, READY] = table[row, RESETS] = 0.0
    state.Q, state.q = element


@inline
def _elapse(state: _State, labels: Ints, everyone: int) -> float:
    """Return the time step in s, and stop at a break in time or when a sensor has been missing for too long."""
    dt, state.stamp = (labels[STAMP] - state.stamp) * 1e-9, labels[STAMP]
    if labels[EVENT] != CONTINUES:
        dt, state.running = 0.0, False
        state.has_run &= labels[EVENT] != AFRESH
    if labels[PRESENT] == everyone:
        state.coasted = 0.0
        if not state.has_run:  # drivers never start all at once
            state.missed = 0
    else:
        state.coasted += dt
        if state.coasted > _MAX_COAST:
            state.running, state.missed = False, state.missed | everyone & ~labels[PRESENT]
        if state.coasted > _LONG_STOP:
            state.mean_rate = ZERO
    return dt


@inline
def _measure(state: _State, accel: Floats) -> tuple[Vector, Vector]:
    """The specific force at the origin, and θ."""
    force = theta = ZERO
    for sensor in range(len(accel)):
        reading, gain = load(accel[sensor], 0), state.gain[sensor]
        theta += load_matrix(gain, 0, 0) @ reading
        force += gain[3, 0] * reading
    return force, theta


@kernel
def _first_state(state: _State, force: Vector) -> State:
    """Where to start, or to start again: a spin that was steady before a gap most likely still is."""
    attitude, rate = levelling(force) if state.feels_gravity else IDENTITY, state.mean_rate
    directions.forget(state)
    if not state.has_run:
        rate = state.initial_rate
        if state.has_initial_attitude:
            attitude, state.has_heading = state.initial_attitude, True
        state.dip_samples, state.since_review, state.has_weight = 0.0, 0.0, False
        state.mean_rate = rate
        state.bias = ZERO
        state.last_output = IDENTITY
    state.running = state.has_run = True
    return attitude, rate


@inline
def _review(state: _State, Q: Quaternion, rate: Vector, a: Vector, m: Vector) -> None:
    """The work that need not be done for every sample."""
    dt, state.since_review = state.since_review, 0.0
    state.mean_rate += min(dt / _RATE_MEMORY, 1.0) * (rate - state.mean_rate)
    directions.review(state, Q, a, m, dt)
