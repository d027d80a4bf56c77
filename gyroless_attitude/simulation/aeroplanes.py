"""Aeroplanes, which fly along their nose through a steady wind."""

import math

import numpy as np

from ..geometry.frames import GRAVITY
from .curves import Curve, Waves
from .kinematics import Motion, Path, X, Y, Z
from .settings import Settings

_AIRSPEED = 25.0  # m/s
_TURN_CYCLE, _ROLLING = 60.0, 4.0  # s
_BANKED_TURNS = ((5.0, 30.0, 30.0), (33.0, 55.0, -40.0))  # from and until when in s, and the bank to the left in °

# The figures of one aerobatic cycle: when each begins and how long it takes, in s.
_FIGURES_CYCLE, _EASING = 60.0, 1.5
_STEEP_TURN, _LOOP = (8.0, 7.0), (19.0, 8.0)
_ROLLS = ((32.0, 3.5, 2 * np.pi), (38.0, 2.0, np.pi), (54.0, 2.0, np.pi))  # and by how many rad
_TURN_RATE = 0.35  # rad/s, for about 42° of bank
_LOST_AT_THE_TOP = 8.0  # m/s of airspeed, in a loop
_ATTACK_PER_G, _SLIP_PER_G = 0.04, 0.15  # rad off the airflow, for a g more of lift or of sideways force


def turn(rng: np.random.Generator, values: Settings) -> Motion:
    """An aeroplane whose airspeed is along its nose, in long turns with no sideways force."""
    first_heading, wind = rng.uniform(-np.pi, np.pi), values["wind"]
    surge, gusts, climbs = Waves(rng, 0.01, 0.1, 0.2), Waves(rng, 0.05, 0.6, 0.01), Waves(rng, 0.03, 0.5, 0.015)

    def path(t: Curve) -> Path:
        cycles, phase = t.cycle(_TURN_CYCLE)
        heading = gusts(t, integrations=1) + first_heading
        for start, end, bank in _BANKED_TURNS:
            turning = phase.ramp(start, _ROLLING) - phase.ramp(end, _ROLLING) + cycles * (end - start)
            heading = heading + turning * (GRAVITY * math.tan(math.radians(bank)) / _AIRSPEED)
        airspeed, climb = surge(t, integrations=1) + _AIRSPEED, climbs(t, integrations=1)
        level = airspeed * climb.cosine()
        lift = climb.cosine() * GRAVITY + airspeed * climb.slope
        roll = (level * heading.slope * lift.power(-1.0)).arctangent() * -1.0
        velocity = [level * heading.cosine() + wind, level * heading.sine(), airspeed * climb.sine()]
        return [(Z, heading), (Y, climb * -1.0), (X, roll)], velocity

    return path


def loops(rng: np.random.Generator, values: Settings) -> Motion:
    """An aeroplane that flies a steep turn, a loop, a roll, and 14 s upside down, in each cycle."""
    first_heading, side, wind = rng.uniform(-np.pi, np.pi), rng.choice([-1.0, 1.0]), values["wind"]
    surge, gusts, climbs = Waves(rng, 0.01, 0.1, 0.2), Waves(rng, 0.05, 0.6, 0.01), Waves(rng, 0.03, 0.5, 0.015)

    def path(t: Curve) -> Path:
        cycles, phase = t.cycle(_FIGURES_CYCLE)

        def flown(start: float, seconds: float) -> Curve:
            """The time spent in a figure so far."""
            return phase.ramp(start, _EASING) - phase.ramp(start + seconds, _EASING) + cycles * seconds

        heading = flown(*_STEEP_TURN) * (side * _TURN_RATE) + gusts(t, integrations=1) + first_heading
        looped = flown(*_LOOP) * (2 * np.pi / _LOOP[1])
        climb = looped + climbs(t, integrations=1)
        airspeed = surge(t, integrations=1) + (looped.cosine() - 1.0) * (_LOST_AT_THE_TOP / 2) + _AIRSPEED
        level = airspeed * climb.cosine()
        velocity = [level * heading.cosine() + wind, level * heading.sine(), airspeed * climb.sine()]

        # The force that this path needs, in g, before the aeroplane rolls about it.
        left, up = level * heading.slope * (1 / GRAVITY), climb.cosine() + airspeed * climb.slope * (1 / GRAVITY)
        roll = left.arctangent() * -1.0
        for start, seconds, angle in _ROLLS:
            roll = roll + (phase.step(start, seconds) + cycles) * (side * angle)
        sideways, lift = left * roll.cosine() + up * roll.sine(), up * roll.cosine() - left * roll.sine()
        into_the_airflow = [(Y, (lift - 1.0) * -_ATTACK_PER_G), (Z, sideways * _SLIP_PER_G)]
        return [(Z, heading), (Y, climb * -1.0), (X, roll), *into_the_airflow], velocity

    return path
