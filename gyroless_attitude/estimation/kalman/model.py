"""The process: how the state moves, how its error grows, and the noise that drives it. state.py lists the states.

With f and θ read from the array (readout.py), and J how an error δx in the state shows in them:

    Ṙ = R ω×         δφ̇ = R δω                      + vibration that the sensors do not share
    ω̇ = θ            δω̇ = −J_θ δx                   + the accelerometers' noise
    v̇ = R f − g      δv̇ = δφ × R f − R J_f δx       + both
    ṗ = v            δṗ = δv

The true attitude is exp(δφ) R. Every other state is constant, or walks at random as in `add_walks`.
"""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from .noise import Noise, rate_noise
from .readout import FORCE, THETA, Geometry, Readout, linear_part
from .state import (
    AIRSPEED,
    ATTITUDE,
    BIAS,
    CRUISE,
    FIELD,
    HARD_IRON,
    INERTIAL,
    POSITION,
    RATE,
    VELOCITY,
    WIND,
    Estimate,
)
from .tuning import Tuning
from .tuples import (
    UP,
    ZERO,
    Vector,
    accumulate,
    add,
    add_scaled,
    basis,
    cross,
    dot,
    exp,
    inverse,
    load,
    load_quaternion,
    multiply,
    norm,
    renormalised,
    rotate,
    scale,
    store,
    store_quaternion,
    subtract,
    transform,
)
from .update import Rows, clear, set_column, transform_states
from .window import Window, mid_attitude

_FASTEST = 1e4  # rad/s; keeps a diverging estimate finite until it is restarted


@inline
def _read(r: Readout, row: int, linear: Vector, rate: Vector) -> Vector:
    x, y, z = transform(r.forms[row], rate), transform(r.forms[row + 1], rate), transform(r.forms[row + 2], rate)
    return subtract(linear, (dot(x, rate), dot(y, rate), dot(z, rate)))


@inline
def _linear(r: Readout, row: int, modes: Floats) -> Vector:
    return linear_part(r, row, modes, 1.0), linear_part(r, row + 1, modes, 1.0), linear_part(r, row + 2, modes, 1.0)


@inline
def propagate(e: Estimate, w: Window, r: Readout, modes: Floats, dt: float) -> None:
    """Move the attitude and the rate on by `dt` to one sample's modes (12,), and add it to the window."""
    before, theta_before, linear = load(e.x, RATE), load(w.theta, 0), _linear(r, THETA, modes)
    rate = add_scaled(before, theta_before, dt)
    for _ in range(2):  # θ depends a little on the rate that it is about to change
        theta = _read(r, THETA, linear, rate)
        rate = add_scaled(before, add(theta, theta_before), 0.5 * dt)
    if not dot(rate, rate) < _FASTEST**2:
        rate = before = theta = theta_before = ZERO
    force = _read(r, FORCE, _linear(r, FORCE, modes), rate)

    # The second line makes the turn exact to third order, which a fast wobbling spin needs.
    step = subtract(theta, theta_before)
    turn = scale(add(before, rate), 0.5 * dt)
    turn = add_scaled(turn, subtract(cross(before, rate), step), dt * dt / 12.0)
    attitude = renormalised(multiply(load_quaternion(e.coast_from_body, 0), exp(turn)))
    store_quaternion(e.coast_from_body, 0, attitude)
    store(e.x, RATE, rate)

    coast_force = rotate(attitude, force)
    pushed = scale(add(coast_force, load(w.coast_force, 0)), 0.5 * dt)
    accumulate(w.travel, 0, add_scaled(load(w.impulse, 0), pushed, 0.5), dt)
    accumulate(w.impulse, 0, pushed, 1.0)
    accumulate(w.rate, 0, rate, dt)
    for axis in range(3):
        accumulate(w.rate_squared[axis], 0, rate, e.x[RATE + axis] * dt)
    for index in range(12):
        w.modes[index] += modes[index] * dt
    bend, jolt = subtract(step, load(w.theta_step, 0)), subtract(force, load(w.force, 0))
    w.jerk += dot(bend, bend) * dt * dt / 18.0
    w.roughness += dot(jolt, jolt)
    w.duration, w.samples, w.turned = w.duration + dt, w.samples + 1, w.turned + norm(turn)
    store(w.theta, 0, theta)
    store(w.theta_step, 0, step)
    store(w.force, 0, force)
    store(w.coast_force, 0, coast_force)


@inline
def translation(e: Estimate, w: Window, gravity: float) -> tuple[Vector, Vector]:
    """The centre's position and velocity at the last sample. The state holds those at the window's start."""
    to_world, T, velocity = load_quaternion(e.world_from_coast, 0), w.duration, load(e.x, VELOCITY)
    travel = add_scaled(rotate(to_world, load(w.travel, 0)), UP, -0.5 * gravity * T * T)
    impulse = add_scaled(rotate(to_world, load(w.impulse, 0)), UP, -gravity * T)
    return add(add_scaled(load(e.x, POSITION), velocity, T), travel), add(velocity, impulse)


@kernel
def transition(e: Estimate, w: Window, r: Readout, rows: Rows, first: int) -> None:
    """Put in H what the window adds to the error of one of the four moving states, from the error at its start."""
    T, to_world = w.duration, load_quaternion(e.world_from_coast, 0)
    to_body, impulse = inverse(multiply(to_world, mid_attitude(w, e))), rotate(to_world, load(w.impulse, 0))
    east, north, up = rotate(to_body, basis(0)), rotate(to_body, basis(1)), rotate(to_body, basis(2))
    clear(rows)
    for state in range(INERTIAL):
        # The rate's error drifts, and feeds back on itself through the centripetal terms.
        drift = scale((r.J[THETA, state], r.J[THETA + 1, state], r.J[THETA + 2, state]), -T)
        x, y, z = load(r.J[THETA], RATE), load(r.J[THETA + 1], RATE), load(r.J[THETA + 2], RATE)
        feedback = scale((dot(x, drift), dot(y, drift), dot(z, drift)), -T)
        change = add_scaled(drift, feedback, 0.5)
        if first != RATE:
            mean = add_scaled(add_scaled(basis(state - RATE), drift, 0.5), feedback, 1.0 / 6.0)
            change = scale((dot(east, mean), dot(north, mean), dot(up, mean)), T)
        if first >= VELOCITY:
            force = r.J[FORCE, state], r.J[FORCE + 1, state], r.J[FORCE + 2, state]
            tilt = add_scaled(basis(state - ATTITUDE), change, 0.5)
            change = add_scaled(cross(tilt, impulse), (dot(east, force), dot(north, force), dot(up, force)), -T)
        if first == POSITION:
            change = scale(add_scaled(basis(state - VELOCITY), change, 0.5), T)
        set_column(rows, state, change)


@kernel
def predict(e: Estimate, w: Window, r: Readout, rows: Rows, gravity: float, tape: Floats) -> None:
    """Carry the covariance, the position and the velocity to the window's end."""
    for first in (POSITION, VELOCITY, ATTITUDE, RATE):  # each depends only on those that come after it here
        if first != POSITION or e.P[POSITION, POSITION] > 0.0:
            transition(e, w, r, rows, first)
            transform_states(e, rows, first, tape)
    position, velocity = translation(e, w, gravity)
    store(e.x, POSITION, position)
    store(e.x, VELOCITY, velocity)


@kernel
def _walk(e: Estimate, first: int, count: int, variance: float) -> None:
    for state in range(first, first + count):
        e.P[state, state] += variance if e.P[state, state] > 0.0 else 0.0


@kernel
def add_process_noise(
    e: Estimate, w: Window, r: Readout, g: Geometry, n: Noise, p: Tuning, missed: float, blind_time: float
) -> None:
    """`missed` is the variance in (rad/s)² of what θ did between samples. `blind_time` is in s."""
    T, attitude = w.duration, multiply(load_quaternion(e.world_from_coast, 0), mid_attitude(w, e))
    for i in range(3):
        for j in range(3):
            gain = g.noise_gain[THETA + i, THETA + j] * T
            e.P[RATE + i, RATE + j] += gain * math.sqrt(n.drift[THETA + i] * n.drift[THETA + j])
            e.P[RATE + i, RATE + j] += g.blind[i, j] * p.blind_theta**2 * T * min(2.0 * blind_time + T, 1.0)
        along = rotate(attitude, basis(i))
        shaken = g.noise_gain[THETA + i, THETA + i] * rate_noise(n, w, THETA + i) * T
        for j in range(3):
            accumulate(e.P[ATTITUDE + j], ATTITUDE, along, along[j] * shaken)

    # Across missing samples too, θ's integral is in doubt.
    theta = load(r.mean, THETA)
    missed += (dot(theta, theta) + p.blind_theta**2) * max(T - (w.samples + 0.5) * w.period, 0.0) ** 2
    _walk(e, RATE, 3, missed)
    _walk(e, ATTITUDE, 3, missed * T * T / 3.0 + p.turn_noise**2 * dot(theta, theta) * T)

    level = (n.level[FORCE] + n.level[FORCE + 1] + n.level[FORCE + 2]) / 3.0
    unread = 0.0 if g.usable else dot(load(w.impulse, 0), load(w.impulse, 0))
    _walk(e, VELOCITY, 3, level * g.noise_gain[FORCE, FORCE] * T + unread)
    # A tilt δφ takes |f| δφ² / 2 from the climb, which no Jacobian shows.
    sag = norm(load(w.impulse, 0)) / T * (e.P[0, 0] + e.P[1, 1])
    _walk(e, VELOCITY + 2, 1, p.memory * sag**2 * T)
    _walk(e, BIAS, 12, p.bias_walk**2 * T)


@kernel
def add_walks(e: Estimate, w: Window, p: Tuning, cruise: float, disturbance: float, unseen: float) -> None:
    """The slow states' noise.

    cruise: (m/s)² · s, of the velocity about the cruise. disturbance: the squared error in the field's strength.
    unseen: (m/s)² / s, of the acceleration that could point any way among the fixes, for want of a heading.
    """
    T, rate = w.duration, scale(load(w.rate, 0), 1.0 / w.duration)
    turning = dot(rate, rate) / (1.0 + dot(rate, rate))  # only a turn tells a magnet on board from one outside
    second_order = (e.P[0, 0] + e.P[1, 1]) ** 2  # a dip that was learnt at a wrong tilt must not stay
    _walk(e, CRUISE, 3, cruise / p.cruise_time**2 * T)
    _walk(e, FIELD, 2, (p.field_walk**2 + second_order / p.long_memory) * T)
    _walk(e, HARD_IRON, 3, (p.field_walk**2 + disturbance * turning / p.iron_time) * T)
    _walk(e, WIND, 2, p.wind_walk**2 * T)
    _walk(e, AIRSPEED, 1, p.wind_walk**2 * T)
    _walk(e, AIRSPEED + 1, 1, (0.25 * p.wind_walk) ** 2 * T)
    # The cruise and the wind share that noise, so the motion relative to them stays as well known as it was.
    for axis in range(2):
        for first in (VELOCITY, CRUISE, WIND):
            for other in (VELOCITY, CRUISE, WIND):
                e.P[first + axis, other + axis] += unseen * T
