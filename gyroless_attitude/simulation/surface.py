"""Vehicles that stay nearly level, and whose gentle motion tells a filter little."""

import numpy as np

from .curves import Curve, Waves
from .kinematics import Motion, Path, X, Y, Z
from .settings import Settings

_GETTING_UP_TO_SPEED = 9.0  # s
_CORNERING = 1.0  # m/s² at the top speed, in each of a road's three waves
_BODY_LEAN = 0.008  # rad per m/s², on the springs


def car(rng: np.random.Generator, values: Settings) -> Motion:
    """A car that stops and goes on a winding, uneven road. The seed picks its top speed and the road."""
    first_heading, top_speed = rng.uniform(-np.pi, np.pi), rng.uniform(5.0, 16.0)
    waiting, driving = rng.uniform(2.0, 8.0), rng.uniform(20.0, 45.0)
    bends, hills = Waves(rng, 0.01, 0.09, _CORNERING / top_speed), Waves(rng, 0.005, 0.04, 0.015)
    bumps = [Waves(rng, 0.4, 2.5, 0.004) for _ in range(2)]

    def path(t: Curve) -> Path:
        cycles, phase = t.cycle(waiting + driving + _GETTING_UP_TO_SPEED)
        go, stop = (waiting, _GETTING_UP_TO_SPEED), (waiting + driving, _GETTING_UP_TO_SPEED)
        speed = (phase.step(*go) - phase.step(*stop)) * top_speed
        along_the_road = phase.ramp(*go) - phase.ramp(*stop) + cycles * driving  # s at the top speed
        heading, climb = bends(along_the_road, integrations=1) + first_heading, hills(along_the_road)
        pitch = bumps[0](along_the_road) - climb - speed.slope * _BODY_LEAN
        roll = bumps[1](along_the_road) + speed * heading.slope * _BODY_LEAN
        level = speed * climb.cosine()
        velocity = [level * heading.cosine(), level * heading.sine(), speed * climb.sine()]
        return [(Z, heading), (Y, pitch), (X, roll)], velocity

    return path


def boat(rng: np.random.Generator, values: Settings) -> Motion:
    """A boat that rolls, pitches and heaves from the first sample on. The seed picks its speed and the swell."""
    first_heading, usual_speed, swell = rng.uniform(-np.pi, np.pi), rng.uniform(1.5, 5.0), rng.uniform(0.02, 0.1)
    roll, pitch, heave = (Waves(rng, 0.12, 0.55, size * swell) for size in (1.0, 0.4, 5.0))
    helm, surge = Waves(rng, 0.005, 0.05, 0.04), Waves(rng, 0.01, 0.2, 0.1 * usual_speed)

    def path(t: Curve) -> Path:
        heading, speed = helm(t, integrations=1) + first_heading, surge(t) + usual_speed
        return [(Z, heading), (Y, pitch(t)), (X, roll(t))], [speed * heading.cosine(), speed * heading.sine(), heave(t)]

    return path
