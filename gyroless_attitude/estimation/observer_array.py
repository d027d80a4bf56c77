"""The observer's f and θ, from whichever accelerometers are usable."""

import functools
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.compiled import inline, kernel
from ..base.structs import floats
from ..config import MAX_ACCELEROMETERS
from ..geometry.matrices import load_matrix
from ..geometry.vectors import ZERO, Vector, accumulate, cross, load, store
from ..sensing.array import affine_fit
from ..sensing.modes import Modes

_VIBRATION = 14.0  # 1/s; what is faster in Ω̂ is vibration, whose square would pass for a centripetal term
_OFFSET_MEMORY = 20.0  # s


class Array:
    """The part of the observer's state that reads the accelerometers."""

    usable: int  # a bit for each sensor that the weights are for
    sees: bool  # those feel a turn about every axis
    needs_rate: bool
    gain: float  # 1/m: the error in θ about one axis, for an error of 1 m/s² in each sensor
    point: Vector  # m; where the weights read f
    smoothing: float  # 1/s
    smooth_rate: Vector
    centripetal: Floats = floats(3, 6)  # what Ω's x², y², z², yz, zx and xy add to θ
    inertia: Floats = floats(3, 3)  # m²; the inverse of θ's covariance for sensors of unit noise
    weights: Floats = floats(MAX_ACCELEROMETERS, 4, 3)  # per sensor: three rows for θ, then its weight in f
    positions: Floats = floats(MAX_ACCELEROMETERS, 3)
    offsets: Floats = floats(MAX_ACCELEROMETERS, 3)  # m/s² that each sensor reads beyond what f and θ explain
    sums: Floats = floats(MAX_ACCELEROMETERS, 3)  # m/s: the readings' integrals, since the offsets were last learnt
    summed: float  # s
    offset_time: float  # s for which those have been learnt


class _Reading(NamedTuple):
    weights: Floats
    point: Floats
    centripetal: Floats
    inertia: Floats
    gain: float
    needs_rate: bool


@functools.lru_cache(maxsize=512)  # so that neither a reset nor a sensor that keeps clipping holds up the samples
def _reading(places: tuple[tuple[float, ...], ...], usable: int, is_papers: bool) -> _Reading | None:
    positions = np.array(places)
    if (found := Modes(positions).theta_weights(usable, is_papers)) is None:
        return None
    (gain, is_flat), weights = found, np.zeros((len(positions), 4, 3))
    rows = [i for i in range(len(positions)) if usable >> i & 1]
    # The paper reads f at the origin. The sensors' centre is where it is known best.
    is_at_origin = is_papers and not is_flat
    weights[:, :3], weights[rows, 3, 0] = gain, affine_fit(positions[rows])[0] if is_at_origin else 1 / len(rows)
    # Ω × (Ω × r) = (ΩΩᵀ − |Ω|²) r
    form = np.einsum("sij,sk->ijk", gain, positions)
    form -= np.einsum("ijj,kl->ikl", form, np.eye(3))
    centripetal = np.hstack([form[:, [0, 1, 2], [0, 1, 2]], (form + form.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]]])
    covariance, point = np.einsum("sij,skj->ik", gain, gain), weights[:, 3, 0] @ positions
    typical = np.sqrt(np.trace(covariance) / 3)
    return _Reading(weights, point, centripetal, np.linalg.inv(covariance), typical, not is_at_origin)


def set_up(state: Array, positions: Floats, vibrates: bool) -> None:
    state.positions[: len(positions)] = positions
    state.smoothing = _VIBRATION if vibrates else np.inf


def use_sensors(state: Array, places: tuple[tuple[float, ...], ...], usable: int, is_papers: bool) -> Vector:
    """Read the sensors whose bits are set from now on, and return by how much that changes θ's bias."""
    reading, count = _reading(places, usable, is_papers), len(places)
    state.usable, state.sees = usable, reading is not None
    state.sums[:], state.summed = 0.0, 0.0
    if reading is None:
        return ZERO
    state.weights[:count], state.centripetal[:], state.inertia[:] = reading.weights, *reading[2:4]
    state.point, state.needs_rate = Vector(*reading.point), reading.needs_rate
    state.gain = reading.gain
    if not state.offset_time:
        return ZERO
    offsets = state.offsets[:count]
    force, theta = reading.weights[:, 3, 0] @ offsets, np.einsum("sij,sj", reading.weights[:, :3], offsets)
    offsets -= force + np.cross(theta, state.positions[:count] - reading.point)
    return Vector(*theta)


@inline
def measure(state: Array, accel: Floats, rate: Vector, dt: float) -> tuple[Vector, Vector]:
    """The specific force at `point`, and θ."""
    force = theta = ZERO
    for sensor in range(len(accel)):
        reading, weights = load(accel[sensor], 0), state.weights[sensor]
        theta += load_matrix(weights, 0, 0) @ reading
        force += weights[3, 0] * reading
    if state.needs_rate:
        state.smooth_rate += min(state.smoothing * (dt + 1e-12), 1.0) * (rate - state.smooth_rate)
        x, y, z = state.smooth_rate
        theta -= load_matrix(state.centripetal, 0, 0) @ Vector(x * x, y * y, z * z)
        theta -= load_matrix(state.centripetal, 0, 3) @ Vector(y * z, z * x, x * y)
    return force, theta


@inline
def force_at(position: Vector, state: Array, force: Vector, theta: Vector, rate: Vector) -> Vector:
    """The specific force elsewhere than at `point`."""
    arm = position - state.point
    return force + cross(theta, arm) + cross(rate, cross(rate, arm))


@inline
def add_up(state: Array, accel: Floats, dt: float) -> None:
    state.summed += dt
    for sensor in range(len(accel)):
        accumulate(state.sums[sensor], 0, dt * load(accel[sensor], 0))


@kernel
def learn_offsets(state: Array, count: int) -> None:
    """Other sensors give θ another bias. These offsets tell which, so that it need not be learnt anew."""
    dt, state.summed, rate = state.summed, 0.0, state.smooth_rate
    state.offset_time = min(state.offset_time + dt, _OFFSET_MEMORY)
    for sensor in range(count):
        store(state.sums[sensor], 0, load(state.sums[sensor], 0) / dt)
    force, theta = measure(state, state.sums[:count], rate, 0.0)
    for sensor in range(count):
        if state.sees and state.usable >> sensor & 1:
            offset = load(state.offsets[sensor], 0)
            seen = load(state.sums[sensor], 0) - force_at(load(state.positions[sensor], 0), state, force, theta, rate)
            store(state.offsets[sensor], 0, offset + dt / state.offset_time * (seen - offset))
        store(state.sums[sensor], 0, ZERO)
