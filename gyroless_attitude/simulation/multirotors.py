"""Multirotors, which lean their thrust against gravity and rotor drag."""

import math

import numpy as np

from ..geometry.frames import GRAVITY
from .curves import Curve, Waves
from .kinematics import Motion, Path, Turn, X, Y, Z
from .settings import Settings

_ROTOR_DRAG = 0.3  # 1/s

# One cycle of a flight, in s: level out, climb hard, flip in free fall, catch the fall and fly on.
_FLIGHT_START, _FLIGHT_CYCLE = 5.0, 11.0
_LEVEL_OUT, _FLY_ON, _LEVELLING = 8.0, 10.2, 0.7
_THROTTLE_STEPS = ((8.7, 1.0), (9.05, -2.0), (9.75, 2.0), (10.1, -1.0))  # when, and by how many g
_THROTTLING, _FLIP_START, _FLIPPING = 0.1, 9.15, 0.6

_TAKE_OFF, _CLIMBING = 5.0, 4.0  # s
_WEAVE_ACCELERATION = 6.0  # m/s², for about 30° of bank

_SPIN_UP, _SPIN_DOWN, _SPINNING_UP = 15.0, 23.0, 3.0  # s into each cycle, and how long each takes
_SPIN_CYCLE, _SPIN_RATE = 60.0, 45.0  # s, and rad/s, which is 2,600°/s


def hover(rng: np.random.Generator, values: Settings) -> Motion:
    """A multirotor that holds its place in light gusts."""
    heading, wind = rng.uniform(-np.pi, np.pi), values["wind"]
    gusts = [Waves(rng, 0.1, 0.7, amplitude) for amplitude in (0.2, 0.2, 0.1)]
    yaw = Waves(rng, 0.02, 0.2, 0.03)

    def path(t: Curve) -> Path:
        velocity = [gust(t, integrations=1) for gust in gusts]
        return [*_lean(velocity, wind), (Z, yaw(t) + heading)], velocity

    return path


def aerobatic(rng: np.random.Generator, values: Settings) -> Motion:
    """A multirotor that hovers, then manoeuvres at about 1 g, with a flip in roll or pitch in each cycle."""
    heading, wind = rng.uniform(-np.pi, np.pi), values["wind"]
    manoeuvres = [Waves(rng, 0.1, 0.4, amplitude) for amplitude in (3.2, 3.2, 0.8)]
    yaw = Waves(rng, 0.02, 0.12, 0.8)

    def path(t: Curve) -> Path:
        flips, phase = (t - _FLIGHT_START).cycle(_FLIGHT_CYCLE)
        flying = (flips >= 0).astype(float)
        # The manoeuvres run on a clock that stops for each flip, so that the vehicle coasts through it.
        stopped = phase.ramp(_LEVEL_OUT, _LEVELLING) - phase.ramp(_FLY_ON, _LEVELLING)
        clock = t - stopped - flips * (_FLY_ON - _LEVEL_OUT)
        boldness = t.step(_FLIGHT_START, 5.0)
        velocity = [manoeuvre(clock, integrations=1) * boldness for manoeuvre in manoeuvres]
        turns = [*_lean(velocity, wind), (Z, yaw(clock) * boldness + heading)]

        flip = phase.step(_FLIP_START, _FLIPPING)
        for axis in (X, Y):
            done = (flips + 1 - axis) // 2
            turns.append((axis, (flip * (flips % 2 == axis) + done) * (2 * np.pi * flying)))
        for start, change in _THROTTLE_STEPS:
            velocity[Z] = velocity[Z] + phase.ramp(start, _THROTTLING) * (change * GRAVITY * flying)
        return turns, velocity

    return path


def weave(rng: np.random.Generator, values: Settings) -> Motion:
    """A multirotor that stands, takes off, and flies ahead while it banks from side to side."""
    heading, pace = rng.uniform(-np.pi, np.pi), 2 * np.pi * rng.uniform(0.2, 0.45)
    unsteadiness, yaw = Waves(rng, 0.02, 0.1, 0.1 * pace), Waves(rng, 0.02, 0.3, 0.03)
    surge, heave = Waves(rng, 0.08, 0.6, 0.6), Waves(rng, 0.1, 0.7, 0.3)

    def path(t: Curve) -> Path:
        airborne, weaving = t.step(_TAKE_OFF, _CLIMBING), t.step(_TAKE_OFF + _CLIMBING - 1.0, _CLIMBING)
        phase = t * pace + unsteadiness(t, integrations=1)
        # The third harmonic holds the bank, and makes its reversal sudden.
        left = (phase.sine() - (phase * 3.0).sine() * 0.06) * weaving * (_WEAVE_ACCELERATION / pace)
        ahead = (surge(t, integrations=1) + 3.0) * weaving
        up = airborne * (airborne * -1.0 + 1.0) * 8.0 + heave(t, integrations=1) * weaving
        cos, sin = math.cos(heading), math.sin(heading)
        velocity = [ahead * cos - left * sin, ahead * sin + left * cos, up]
        return [*_lean(velocity, airborne * values["wind"]), (Z, yaw(t) * airborne + heading)], velocity

    return path


def cruise(rng: np.random.Generator, values: Settings) -> Motion:
    """A multirotor that roams in gusts. The seed picks its pace, its drag, and how much it yaws."""
    heading, pace, drag = rng.uniform(-np.pi, np.pi), rng.uniform(0.2, 1.5), rng.uniform(0.15, 0.6)
    legs = [Waves(rng, 0.02, 0.15, amplitude) for amplitude in (pace, pace, 0.2)]
    corrections = [Waves(rng, 0.2, 0.8, 0.15) for _ in range(3)]
    gusts, yaw = Waves(rng, 0.03, 0.4, 0.1 * values["wind"]), Waves(rng, 0.01, 0.08, rng.uniform(0.0, 0.25))

    def path(t: Curve) -> Path:
        velocity = [
            leg(t, integrations=1) + correction(t, integrations=1)
            for leg, correction in zip(legs, corrections, strict=True)
        ]
        return [*_lean(velocity, gusts(t) + values["wind"], drag), (Z, yaw(t, integrations=1) + heading)], velocity

    return path


def failing_gyro(rng: np.random.Generator, values: Settings) -> Motion:
    """A multirotor that manoeuvres, and once in each cycle spins about its thrust faster than a gyroscope can read."""
    heading, yaw = rng.uniform(-np.pi, np.pi), Waves(rng, 0.02, 0.12, 0.4)
    manoeuvres = [Waves(rng, 0.08, 0.35, amplitude) for amplitude in (1.8, 1.8, 0.4)]

    def path(t: Curve) -> Path:
        cycles, phase = t.cycle(_SPIN_CYCLE)
        spun = phase.ramp(_SPIN_UP, _SPINNING_UP) - phase.ramp(_SPIN_DOWN, _SPINNING_UP)
        spun = (spun + cycles * (_SPIN_DOWN - _SPIN_UP)) * _SPIN_RATE
        velocity = [manoeuvre(t, integrations=1) * t.step(1.0, 5.0) for manoeuvre in manoeuvres]
        return [*_lean(velocity, values["wind"]), (Z, yaw(t) + spun + heading)], velocity

    return path


def _lean(velocity_enu: list[Curve], wind: Curve | float, drag: float = _ROTOR_DRAG) -> list[Turn]:
    """The two turns that point body z along the thrust that this velocity needs, in a wind from the west."""
    east, north, up = (component.slope + component * drag for component in velocity_enu)
    east = east - wind * drag
    up = up + GRAVITY
    roll = (north * up.power(-1.0)).arctangent() * -1.0
    pitch = (east * (north * north + up * up).power(-0.5)).arctangent()
    return [(X, roll), (Y, pitch)]
