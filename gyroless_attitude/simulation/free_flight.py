"""Bodies that nothing steers: a rocket, a ball and a satellite."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from ..geometry.frames import GRAVITY
from .curves import Curve, Waves
from .kinematics import Motion, Path, X, Y, Z
from .settings import Settings

LAUNCH = 12.0  # s; when the rocket is lit and the ball is struck

_THRUST, _IGNITION, _BURNING_OUT = 10 * GRAVITY, 0.15, 0.3  # m/s², s and s
_FINS_BITE = 12.0  # m/s, below which the airflow hardly turns the nose
_STEP, _FALLEN = 0.01, 200.0  # s: of the integration, and by when the rocket falls straight down at a steady speed

_BLOW, _AIRBORNE, _CATCH, _BALL_CYCLE = 0.01, 2.5, 0.4, 15.0  # s
_BALL_DRAG = 0.012  # 1/m, a football's


def rocket(rng: np.random.Generator, values: Settings) -> Motion:
    """Its nose is z, and follows the airflow through a gravity turn. Canted fins roll it in step with its speed."""
    heading, rail = rng.uniform(-np.pi, np.pi), rng.uniform(0.1, 0.2)
    burn, drag = rng.uniform(1.8, 3.0), rng.uniform(3e-4, 7e-4)  # s, and 1/m
    grid = Curve.time(np.arange(0.0, _FALLEN + 20.0, _STEP))
    states = [(0.0, rail, 0.0)]
    for lit, spent in zip(
        grid.step(LAUNCH, _IGNITION).value, grid.step(LAUNCH + burn, _BURNING_OUT).value, strict=True
    ):
        speed, lean, distance = states[-1]
        gaining = (lit - spent) * _THRUST - lit * GRAVITY * math.cos(lean) - drag * speed**2
        leaning = GRAVITY * math.sin(lean) * speed / (speed**2 + _FINS_BITE**2)
        states.append((speed + gaining * _STEP, lean + leaning * _STEP, distance + speed * _STEP))
    speeds, leans, distances = np.transpose(states[:-1])
    splines = [make_interp_spline(grid.value, samples, k=5) for samples in (speeds, leans, distances)]

    def path(t: Curve) -> Path:
        falling = t.ramp(_FALLEN, 10.0)
        clock = t.ramp(1.0, 1.0) + 1.5 - falling  # stays on the splines, whatever the time
        speed, lean, distance = (clock.through([spline(clock.value, n) for n in range(4)]) for spline in splines)
        roll = (distance + falling * speeds[-1]) * (values["spin_rate"] / speeds.max())
        level = speed * lean.sine()
        velocity = [level * math.cos(heading), level * math.sin(heading), speed * lean.cosine()]
        return [(Z, t * 0.0 + heading), (Y, lean), (Z, roll)], velocity

    return path


def ball(rng: np.random.Generator, values: Settings) -> Motion:
    """In each cycle it lies still, is struck into a spin about an axis that wobbles, flies, and is caught."""
    heading, *angles = rng.uniform(-np.pi, np.pi, 5)
    ahead, up, wobble = rng.uniform(15.0, 25.0), rng.uniform(12.0, 15.0), Waves(rng, 0.5, 2.0, 0.02)

    def path(t: Curve) -> Path:
        cycles, phase = t.cycle(_BALL_CYCLE)
        blow, catch = (LAUNCH, _BLOW), (LAUNCH + _AIRBORNE, _CATCH)
        flown = phase.ramp(*blow) - phase.ramp(*catch)
        # Quadratic drag on a flat path: the speed falls as 1 / (1 + c t).
        c = _BALL_DRAG * ahead
        share = (phase.step(*blow) - phase.step(*catch)) * (flown * c + 1.0).power(-1.0)
        climb = (flown + flown * flown * (c / 2)) * -GRAVITY + up
        velocity = [share * (ahead * math.cos(heading)), share * (ahead * math.sin(heading)), share * climb]
        spun = flown + cycles * (_AIRBORNE + (_CATCH - _BLOW) / 2)
        axis = [(Z, t * 0.0 + angles[0]), (X, wobble(spun) + angles[1])]
        return [*axis, (Z, spun * values["spin_rate"]), (X, t * 0.0 + angles[2]), (Y, t * 0.0 + angles[3])], velocity

    return path


def satellite(rng: np.random.Generator, values: Settings) -> Motion:
    """A long body with no torque on it, whose axis cones about its angular momentum. The array is a little askew."""
    heading, lean, phase = rng.uniform(-np.pi, np.pi, 3)
    cone, inertia_ratio, askew = rng.uniform(1.1, 1.45), rng.uniform(3.0, 5.0), rng.normal(0, 0.05)
    spin_to_coning = (inertia_ratio - 1) * math.cos(cone)
    coning = values["spin_rate"] / math.hypot(math.sin(cone), inertia_ratio * math.cos(cone))

    def path(t: Curve) -> Path:
        still, coned = t * 0.0, t * coning
        momentum = [(Z, still + heading), (Y, still + lean)]
        return [*momentum, (Z, coned), (X, still + cone), (Z, coned * spin_to_coning + phase), (X, still + askew)], []

    return path
