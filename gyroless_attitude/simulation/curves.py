"""Functions of time that carry their derivatives, so that a motion is exact without being integrated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from ..base.arrays import Floats

# Rises from 0 to 1 over [0, 1], with three derivatives that vanish at both ends.
_STEP = np.poly1d([-20, 70, -84, 35, 0, 0, 0, 0])
_STEP_TERMS = [_STEP.integ(), *(_STEP.deriv(order) for order in range(4))]


@dataclass(frozen=True)
class Curve:
    """A signal and up to three of its time derivatives, each (N,). Arithmetic keeps as many as both sides have."""

    terms: Sequence[Floats]

    __array_ufunc__ = None  # so that `array * curve` comes here instead of being broadcast

    @staticmethod
    def time(seconds: Floats) -> Curve:
        return Curve([seconds, np.ones_like(seconds), np.zeros_like(seconds), np.zeros_like(seconds)])

    @property
    def value(self) -> Floats:
        return self.terms[0]

    @property
    def slope(self) -> Curve:
        return Curve(self.terms[1:])

    def __add__(self, other: Curve | Floats | float) -> Curve:
        if isinstance(other, Curve):
            return Curve([ours + theirs for ours, theirs in zip(self.terms, other.terms, strict=False)])
        return Curve([self.value + other, *self.terms[1:]])

    def __sub__(self, other: Curve | Floats | float) -> Curve:
        return self + other * -1.0

    def __mul__(self, other: Curve | Floats | float) -> Curve:
        if not isinstance(other, Curve):
            return Curve([term * other for term in self.terms])
        products = [self.value * other.value]
        for n in range(1, min(len(self.terms), len(other.terms))):
            leibniz = (comb(n, k) * self.terms[k] * other.terms[n - k] for k in range(1, n + 1))
            products.append(sum(leibniz, self.value * other.terms[n]))
        return Curve(products)

    def sine(self) -> Curve:
        sin, cos = np.sin(self.value), np.cos(self.value)
        return self.through([sin, cos, -sin, -cos])

    def cosine(self) -> Curve:
        return (self + np.pi / 2).sine()

    def arctangent(self) -> Curve:
        x = self.value
        slope = 1 / (1 + x * x)
        return self.through([np.arctan(x), slope, -2 * x * slope**2, (6 * x * x - 2) * slope**2 * slope])

    def power(self, exponent: float) -> Curve:
        """Of a positive signal."""
        outer = [self.value**exponent]
        for order in range(3):
            outer.append(outer[-1] * (exponent - order) / self.value)
        return self.through(outer)

    def step(self, start: float, width: float) -> Curve:
        """0 until `start`, 1 from `width` later, and smooth in between."""
        phase = (self - start) * (1 / width)
        return phase.through(_clamped(phase.value, _STEP_TERMS[1:]))

    def ramp(self, start: float, width: float) -> Curve:
        """The integral of `step`."""
        phase = (self - start) * (1 / width)
        area, *slopes = _clamped(phase.value, _STEP_TERMS[:-1])
        return phase.through([area + np.maximum(phase.value - 1, 0), *slopes]) * width

    def cycle(self, period: float) -> tuple[Floats, Curve]:
        """The number of whole periods gone by, and the remainder."""
        count = np.floor(self.value / period)
        return count, self - count * period

    def through(self, outer: Sequence[Floats]) -> Curve:
        """The chain rule, given an outer function's value and three derivatives."""
        terms = [outer[0]]
        if len(self.terms) > 1:
            first = self.terms[1]
            terms.append(outer[1] * first)
        if len(self.terms) > 2:
            terms.append(outer[2] * first**2 + outer[1] * self.terms[2])
        if len(self.terms) > 3:
            terms.append((outer[3] * first**2 + 3 * outer[2] * self.terms[2]) * first + outer[1] * self.terms[3])
        return Curve(terms)


def _clamped(phase: Floats, polynomials: Sequence[np.poly1d]) -> list[Floats]:
    inside = np.clip(phase, 0, 1)
    return [polynomial(inside) for polynomial in polynomials]


class Waves:
    """Three sines with random phases and frequencies, one in each third of a band: a wander that never repeats."""

    def __init__(self, rng: np.random.Generator, low_hz: float, high_hz: float, amplitude: float) -> None:
        self._frequencies = 2 * np.pi * (low_hz + (high_hz - low_hz) * (np.arange(3) + rng.random(3)) / 3)
        self._phases = rng.uniform(0, 2 * np.pi, 3)
        self._amplitude = amplitude

    def __call__(self, clock: Curve, integrations: int = 0) -> Curve:
        """The wander whose derivative of order `integrations` has the amplitude, in each of its sines."""
        first, second, third = (
            (clock * frequency + phase).sine() * (self._amplitude / frequency**integrations)
            for frequency, phase in zip(self._frequencies, self._phases, strict=True)
        )
        return first + second + third
