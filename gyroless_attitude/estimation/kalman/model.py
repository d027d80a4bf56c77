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
from ...geometry.matrices import EYE, NOUGHT, Matrix, diagonal, load_matrix, outer, skew, transpose
from ...geometry.quaternions import as_matrix, exp, renormalised
from ...geometry.vectors import ONES, UP, ZERO, Vector, accumulate, cross, load, norm, squared
from .noise import Noise, rate_noise
from .readout import FORCE, THETA, Geometry, Readout, centripetal_part, linear_part
from .state import (
    AIRSPEED,
    ATTACK,
    ATTITUDE,
    BIAS,
    CLIMB,
    CRUISE,
    FIELD_NORTH,
    HARD_IRON,
    INERTIAL,
    POSITION,
    RATE,
    STATES,
    VELOCITY,
    WIND,
    Estimate,
    add_covariance,
    tilt_variance,
    variance,
)
from .tuning import Tuning
from .update import Rows, clear, set_block, transform_states
from .window import Window, mean_rate, mid_attitude

_FASTEST = 1e4  # rad/s; keeps a diverging estimate finite until it is restarted
_BLIND_SPELL = 1.0  # s for which an angular acceleration that cannot be measured is expected to last
_TELLING_TURN = 1.0  # rad/s at which a turn begins to tell a magnet on board from one outside
_NOTHING = 1e-10  # a variance in a second, in any state's unit
_ATTACK_SHARE = 0.25  # of the airspeed's walk, which the speed across the wings has


@inline
def propagate(estimate: Estimate, window: Window, readout: Readout, modes: Floats, dt: float) -> None:
    """Move the attitude and the rate on by `dt` to one sample's modes (12,), and add it to the window."""
    # ω̇ = θ, by the trapezoid rule. θ depends a little on the rate that it is about to change, hence the two rounds.
    before, theta_before, linear = estimate.rate, window.theta, linear_part(readout, THETA, modes, 1.0)
    rate = before + theta_before * dt
    for _ in range(2):
        theta = linear - centripetal_part(readout, THETA, rate)
        rate = before + (theta_before + theta) / 2 * dt
    if not squared(rate) < _FASTEST**2:
        rate = before = theta = theta_before = ZERO
    estimate.rate = rate

    # Ṙ = R ω×. The second line makes the turn exact to third order, which a fast wobbling spin needs.
    step = theta - theta_before
    turn = (before + rate) / 2 * dt
    turn += dt**2 / 12 * (cross(before, rate) - step)
    estimate.coast_from_body = renormalised(estimate.coast_from_body @ exp(turn))

    # v̇ = R f and ṗ = v, in the coasting frame. `translation` turns them into the world, and adds gravity.
    force = linear_part(readout, FORCE, modes, 1.0) - centripetal_part(readout, FORCE, rate)
    coast_force = estimate.coast_from_body @ force
    push = (window.coast_force + coast_force) / 2 * dt
    window.travel += (window.impulse + push / 2) * dt
    window.impulse += push

    # The sums from which the window's measurements and noise are worked out.
    window.rate += rate * dt
    window.rate_squared += outer(rate * dt, rate)
    for index in range(12):
        window.modes[index] += modes[index] * dt
    window.jerk += squared(step - window.theta_step) * dt**2 / 18
    window.roughness += squared(force - window.force)
    window.duration += dt
    window.samples += 1
    window.turned += norm(turn)
    window.theta, window.theta_step, window.force, window.coast_force = theta, step, force, coast_force


@inline
def translation(estimate: Estimate, window: Window, gravity: float) -> tuple[Vector, Vector]:
    """The centre's position and velocity at the last sample. The state holds those at the window's start."""
    R, p, v, g, T = estimate.world_from_coast, estimate.position, estimate.velocity, gravity * UP, window.duration
    return p + v * T + (R @ window.travel - g * T**2 / 2), v + (R @ window.impulse - g * T)


@inline
def _own(first: int, wanted: int) -> Matrix:
    """How the three states from `wanted` change with those from `first`."""
    return EYE if first == wanted else NOUGHT


@kernel
def transition(estimate: Estimate, window: Window, readout: Readout, rows: Rows, moving: int, real_push: float) -> None:
    """Put in H what the window adds to the error of one of the four moving states, from the error at its start.

    Each of the four error equations is integrated over T, with the errors before it taken at their mean.
    `real_push` is the share of the level impulse that is sure to be no error in tilt.
    """
    R, T = as_matrix(estimate.world_from_coast @ mid_attitude(window, estimate)), window.duration
    impulse, J = estimate.world_from_coast @ window.impulse, readout.J
    by_array, by_turn = R @ window.unsteered, -skew(impulse) @ diagonal(Vector(1.0, 1.0, real_push))
    clear(rows)
    for first in range(0, INERTIAL, 3):
        drift = -T * load_matrix(J, THETA, first)  # δω̇ = −J_θ δx
        feedback = -T * load_matrix(J, THETA, RATE) @ drift  # δω is part of δx, through the centripetal terms
        change = drift + feedback / 2
        if moving != RATE:  # δφ̇ = R δω
            change = T * by_array @ (_own(first, RATE) + drift / 2 + feedback / 6)
        if moving >= VELOCITY:  # δv̇ = δφ × R f − R J_f δx
            change = by_turn @ (_own(first, ATTITUDE) + change / 2) - T * R @ load_matrix(J, FORCE, first)
        if moving == POSITION:  # δṗ = δv
            change = T * (_own(first, VELOCITY) + change / 2)
        set_block(rows.H, first, change)


@kernel
def predict(
    estimate: Estimate, window: Window, readout: Readout, rows: Rows, gravity: float, real_push: float, tape: Floats
) -> None:
    """Carry the covariance, the position and the velocity to the window's end."""
    for moving in (POSITION, VELOCITY, ATTITUDE, RATE):  # each depends only on those that come after it here
        if moving != POSITION or variance(estimate, POSITION) > 0.0:
            transition(estimate, window, readout, rows, moving, real_push)
            transform_states(estimate, rows, moving, tape)
    estimate.position, estimate.velocity = translation(estimate, window, gravity)


@kernel
def carry_covariance(estimate: Estimate, rows: Rows, tape: Floats) -> None:
    """Move the covariance with the corrections that are about to be made, as an invariant filter does.

    If the world is turned by δφ, a velocity v is wrong by δφ × v. That must stay so for the corrected v, or the filter
    comes to believe that it knows the turn from nothing but its own corrections.
    """
    for first in (VELOCITY, CRUISE):
        clear(rows)
        set_block(rows.H, ATTITUDE, -skew(load(estimate.error, first)))
        transform_states(estimate, rows, first, tape)


@kernel
def _walk(estimate: Estimate, first: int, count: int, added: float) -> None:
    """Add a variance to each of `count` states, if they are in use."""
    for state in range(first, first + count):
        estimate.P[state, state] += added if variance(estimate, state) > 0.0 else 0.0


@kernel
def add_process_noise(
    estimate: Estimate,
    window: Window,
    readout: Readout,
    geometry: Geometry,
    noise: Noise,
    tuning: Tuning,
    missed: float,
    blind_time: float,
) -> None:
    """`missed` is the variance in (rad/s)² of what θ did between samples. `blind_time` is in s."""
    R, T = as_matrix(estimate.world_from_coast @ mid_attitude(window, estimate)), window.duration
    G, theta = load_matrix(geometry.noise_gain, THETA, THETA), load(readout.mean, THETA)

    # The flat part q of the noise makes the rate walk, and so does any θ that the array is blind to.
    q = load(noise.drift, THETA)
    root_q = diagonal(Vector(math.sqrt(q.x), math.sqrt(q.y), math.sqrt(q.z)))
    blind = geometry.blind * tuning.blind_theta**2 * min(2 * blind_time + T, _BLIND_SPELL)
    add_covariance(estimate, RATE, (root_q @ G @ root_q + blind) * T)

    # Its rising part r makes the attitude walk, and so does skew between the sensors' clocks.
    r, R = rate_noise(noise, window), R @ window.unsteered
    add_covariance(estimate, ATTITUDE, R @ diagonal(Vector(G.x.x * r.x, G.y.y * r.y, G.z.z * r.z)) @ transpose(R) * T)
    add_covariance(estimate, ATTITUDE, R @ transpose(R) * (tuning.turn_noise**2 * squared(theta) * T))

    # Across missing samples too, θ's integral is in doubt.
    gap = max(T - (window.samples + 0.5) * window.period, 0.0)
    missed += (squared(theta) + tuning.blind_theta**2) * gap**2
    _walk(estimate, RATE, 3, missed)
    add_covariance(estimate, ATTITUDE, R @ transpose(R) * (missed * T**2 / 3))

    # The noise in f makes the velocity walk. If every sensor clips, all of f is in doubt.
    level = (noise.level[FORCE] + noise.level[FORCE + 1] + noise.level[FORCE + 2]) / 3
    clipped = 0.0 if geometry.usable else squared(window.impulse)
    _walk(estimate, VELOCITY, 3, level * geometry.noise_gain[FORCE, FORCE] * T + clipped)

    # A tilt δφ takes |f| δφ² / 2 from the climb, which no Jacobian shows.
    sag = norm(window.impulse) / T * tilt_variance(estimate)
    _walk(estimate, CLIMB, 1, tuning.memory * sag**2 * T)


@inline
def add_air_walks(estimate: Estimate, T: float, tuning: Tuning) -> None:
    _walk(estimate, WIND, 2, tuning.wind_walk**2 * T)
    _walk(estimate, AIRSPEED, 1, tuning.wind_walk**2 * T)
    _walk(estimate, ATTACK, 1, (_ATTACK_SHARE * tuning.wind_walk) ** 2 * T)


@kernel
def add_walks(
    estimate: Estimate, window: Window, tuning: Tuning, cruise: float, disturbance: float, unseen: float, pace: float
) -> None:
    """The slow states' noise.

    cruise: (m/s)² · s, of the velocity about the cruise. disturbance: the squared error in the field's strength.
    unseen: (m/s)² / s, of the acceleration that could point any way among the fixes, for want of a heading.
    pace: of the biases' walk, over `bias_walk`.
    """
    T, rate = window.duration, mean_rate(window)
    turning = squared(rate) / (_TELLING_TURN**2 + squared(rate))
    second_order = tilt_variance(estimate) ** 2  # a dip that was learnt at a wrong tilt must not stay
    _walk(estimate, BIAS, 12, (pace * tuning.bias_walk) ** 2 * T)
    _walk(estimate, CRUISE, 3, cruise / tuning.cruise_time**2 * T)
    _walk(estimate, FIELD_NORTH, 2, (tuning.field_walk**2 + second_order / tuning.long_memory) * T)
    iron_walk = (tuning.iron_walk**2 + disturbance * turning / tuning.iron_time) * T
    _walk(estimate, HARD_IRON, 3, iron_walk)
    accumulate(estimate.sizes, HARD_IRON, iron_walk * ONES)  # or beliefs.py would take back more than the prior
    for state in range(STATES):
        if estimate.extra_walk[state] > _NOTHING:
            faded = estimate.extra_walk[state] * (1.0 - math.exp(-T / estimate.extra_time[state]))
            _walk(estimate, state, 1, faded * estimate.extra_time[state])
            estimate.extra_walk[state] -= faded
    # The cruise and the wind share the unseen noise, so the motion relative to them stays as well known as it was.
    for axis in range(2):
        for first in (VELOCITY, CRUISE, WIND):
            for other in (VELOCITY, CRUISE, WIND):
                estimate.P[first + axis, other + axis] += unseen * T
