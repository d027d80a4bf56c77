"""The scenarios' motions, by their names. Each is a function of time, so it can start anywhere and never ends."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats
from .aeroplanes import loops, turn
from .curves import Curve, Waves
from .free_flight import ball, rocket, satellite
from .kinematics import Motion, Path, Turn, X, Y, Z
from .multirotors import aerobatic, cruise, failing_gyro, hover, weave
from .settings import Settings
from .surface import boat, car

_ORBIT = 5400.0  # s

_POSES, _HOLDING, _TURNING, _TUMBLING = 14, 3.0, 2.0, 45.0  # a count, then s
CALIBRATION_SECONDS = _POSES * (_HOLDING + _TURNING) + _TUMBLING + _HOLDING


def paper(rng: np.random.Generator, values: Settings) -> Motion:
    """Ω = (sin 0.1t, cos 0.1t, 1), which R = exp(t (0, 1, 0.9)) · Rz(0.1t) solves exactly."""
    lean, speed = math.atan2(1, 0.9), math.hypot(1, 0.9)
    return lambda t: ([(X, t * 0.0 - lean), (Z, t * speed), (X, t * 0.0 + lean), (Z, t * 0.1)], [])


def spin(rng: np.random.Generator, values: Settings) -> Motion:
    """Two seconds at rest, then ten of speeding up to `spin_rate` about z, while that axis wanders."""
    heading, peak = rng.uniform(-np.pi, np.pi), values["spin_rate"]
    roll, pitch = (Waves(rng, 0.05, 0.4, 0.15) for _ in range(2))

    def path(t: Curve) -> Path:
        moving = t.step(2.0, 4.0)
        return [(X, roll(t) * moving), (Y, pitch(t) * moving), (Z, t.ramp(2.0, 10.0) * peak + heading)], []

    return path


def orbit(rng: np.random.Generator, values: Settings) -> Motion:
    """A satellite that tumbles at about 1.5 rad/s: it spins about an axis that cones and nods about a fixed one."""
    heading, lean, phase = rng.uniform(-np.pi, np.pi, 3)
    cone, coning, spinning = rng.uniform(0.6, 1.2), rng.uniform(1.0, 1.4), rng.uniform(0.3, 0.6)

    def path(t: Curve) -> Path:
        twist = t * spinning + phase
        nod = (twist * 2.0).sine() * 0.15 + cone
        return [(Z, t * 0.0 + heading), (Y, t * 0.0 + lean), (Z, t * coning), (X, nod), (Z, twist)], []

    return path


def field_on_orbit(time: Floats, node: float) -> Floats:
    """(N, 3) a dipole's field over that at its poles, on a polar orbit that crosses the equator `node` rad from +y."""
    latitude = 2 * np.pi * time / _ORBIT + 0.5
    outward, north = -1.5 * np.sin(2 * latitude), 1 - 3 * np.sin(latitude) ** 2
    return np.column_stack([outward * -math.sin(node), outward * math.cos(node), north]) / 2


def calibration(rng: np.random.Generator, values: Settings) -> Motion:
    """Still on each face and corner of a cube, with a hand's turn between them; then tumbling in the hand."""
    faces = [(0, 0, 1), (0, 1, 0), (0, 0, -1), (0, -1, 0), (1, 0, 0), (-1, 0, 0)]
    up = np.array([*faces, *itertools.product((1, -1), repeat=3)], float)
    yaw = np.cumsum(rng.uniform(-2, 2, _POSES))
    pitch, roll = np.arctan2(-up[:, 0], np.hypot(up[:, 1], up[:, 2])), np.unwrap(np.arctan2(up[:, 1], up[:, 2]))
    poses = np.column_stack([yaw, pitch, roll]) + rng.normal(0, 0.05, (_POSES, 3))  # no one places it squarely
    poses = poses[[*range(_POSES), 0, 0]]
    sweeps = [Waves(rng, 0.04, 0.2, 1.5) for _ in range(3)]
    twists = [Waves(rng, 0.5, 1.8, 2.5) for _ in range(3)]
    sways = [Waves(rng, 0.3, 1.5, 0.8) for _ in range(3)]

    def path(t: Curve) -> Path:
        _, phase = t.cycle(CALIBRATION_SECONDS)
        count, in_pose = phase.cycle(_HOLDING + _TURNING)
        index = np.clip(count, 0, _POSES).astype(int)
        turned = in_pose.step(_HOLDING, _TURNING)
        lifted = turned * (turned * -1.0 + 1.0) * np.where(index < _POSES, 4.0, 0.0)
        start = _POSES * (_HOLDING + _TURNING)
        tumbling = phase.step(start, 4.0) - phase.step(start + _TUMBLING - 4.0, 4.0)
        turns = []
        for k, axis in enumerate((Z, Y, X)):
            pose = turned * (poses[index + 1, k] - poses[index, k]) + poses[index, k]
            turns.append((axis, pose + (sweeps[k](t) + twists[k](t, integrations=1)) * tumbling))
        return turns, [(sway(t, integrations=2) * (tumbling + lifted * 0.3)).slope for sway in sways]

    return path


_FLYING = (hover, aerobatic, weave, cruise, failing_gyro, turn, loops, rocket, ball, orbit, satellite)
MOTIONS: dict[str, Callable[[np.random.Generator, Settings], Motion]] = {
    motion.__name__: motion for motion in (*_FLYING, car, boat, paper, spin, calibration)
}


class Vibration:
    """Rotors near 170 Hz that shake the body along and about each axis.

    `amplitude` is in m/s² along an axis, and as many rad/s² about it.
    """

    def __init__(self, rng: np.random.Generator, amplitude: float) -> None:
        self._frequencies = 2 * np.pi * rng.uniform(140, 200, 6)
        self._phases = rng.uniform(0, 2 * np.pi, 6)
        self._throttle = Waves(rng, 0.1, 1.0, 0.02)  # as a share of the rotors' speed
        self._amplitude = amplitude

    def __call__(self, t: Curve) -> tuple[list[Turn], list[Curve]]:
        """The turns to add to a path's, and the velocity in the body frame."""
        clock = Curve((t + self._throttle(t, integrations=1)).terms[:3])
        shakes = [
            (clock * frequency + phase).sine() * (self._amplitude / frequency)
            for frequency, phase in zip(self._frequencies, self._phases, strict=True)
        ]
        return [(axis, shakes[axis] * (1 / self._frequencies[axis])) for axis in (X, Y, Z)], shakes[3:]
