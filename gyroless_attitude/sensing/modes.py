"""The array as four modes.

Rigid motion makes the readings affine in position, so only four weighted sums of them carry motion: the mean, and
the slope along each of the array's principal axes. The weights are orthonormal, so the modes' noise and errors are
independent and as large as one sensor's. `kalman` works on these twelve numbers, whatever the number of sensors,
and the observer on the θ that they give.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..config.checks import spanned_dimensions
from .array import LEVI_CIVITA, theta_gain

_FAINTEST_MODE = 1e-3  # of its usual weight; a mode that the usable sensors see less is lost
_THINNEST = 2e-3  # of the array's reach; about a thinner axis, θ cannot be measured
_UNSEEN_AXIS = 0.02  # the weight of every null row as a witness of an axis's noise
_NEARLY_FLAT = 2.0  # times the least possible noise, in the θ that is free of Ω
_MOST_KEPT = 256  # projections


class Projection(NamedTuple):
    """How to read the modes, and the motion from them, with one set of usable sensors."""

    fit: Floats  # (S, 4) weights that give the modes from the readings
    solve: Floats  # (12, 12) from the modes less their centripetal part: f, θ, then what neither can explain
    null_rows: int  # how many of the last six rows are in use; each carries one sensor's noise
    noise_gain: Floats  # (6, 6) covariance of f and θ for unit noise
    witnesses: Floats  # (12, 6) weights, summing to one, of the null rows that share each row's noise
    blind: Floats  # (3, 3) projects onto the part of θ that cannot be measured


class Modes:
    """The modes of accelerometers at `positions` (S, 3)."""

    def __init__(self, positions: Floats) -> None:
        count = len(positions)
        self._positions = positions
        self.centre = positions.mean(axis=0)
        centred = positions - self.centre
        # On a flat array the QR step makes up a fourth mode, which holds no motion. Three sensors have none.
        slopes = np.linalg.svd(centred, full_matrices=False)[0]
        shapes = np.linalg.qr(np.column_stack([np.ones(count), slopes]))[0]
        self.shapes = np.zeros((count, 4))
        self.shapes[:, : shapes.shape[1]] = shapes * np.sign(shapes[0, 0])
        self.arms = self.shapes.T @ centred  # (4, 3) m: mode j reads W · arms[j]
        # A sensor's scale error multiplies its own reading, which mixes the modes.
        self.coupling = np.einsum("sj,sk,sl->jkl", self.shapes, self.shapes, self.shapes)
        self._projections: dict[int, Projection] = {}

    def projection(self, usable: int) -> Projection:
        """The projection for the sensors whose bits are set in `usable`."""
        if usable not in self._projections:
            if len(self._projections) > _MOST_KEPT:
                self._projections.clear()
            self._projections[usable] = self._project(np.array([usable >> i & 1 for i in range(len(self.shapes))]))
        return self._projections[usable]

    def theta_weights(self, usable: int, is_papers: bool) -> tuple[Floats, bool] | None:
        """(S, 3, 3) in 1/m, with θ = Σ weights[s] @ reading[s], and whether the centripetal terms must come off first.

        Sensors that are not in one plane give the paper's θ, which is free of Ω. Nearly flat ones give it badly, and so
        only if `is_papers`. The result is None if the sensors cannot feel a turn about every axis.
        """
        rows = [i for i in range(len(self.shapes)) if usable >> i & 1]
        if (dimensions := spanned_dimensions(self._positions[rows])) < 2:
            return None
        projection, free = self.projection(usable), np.zeros((len(self.shapes), 3, 3))
        best = np.einsum("ijk,sj->sik", projection.solve[3:6].reshape(3, 4, 3), projection.fit)
        if dimensions == 3:
            free[rows] = theta_gain(self._positions[rows]).transpose(1, 0, 2)
            if is_papers or np.linalg.norm(free) < _NEARLY_FLAT * np.linalg.norm(best):
                return free, False
        return best, True

    def _project(self, is_usable: Floats) -> Projection:
        shapes = self.shapes * is_usable[:, None]
        left, gains, right = np.linalg.svd(shapes, full_matrices=False)
        seen = gains > _FAINTEST_MODE
        fit = (left[:, seen] / gains[seen]) @ right[seen]
        whiten = np.einsum("ij,kl->ikjl", gains[seen, None] * right[seen], np.eye(3)).reshape(-1, 12)
        from_force = whiten[:, :3] * np.sqrt(len(shapes))
        from_theta = whiten @ np.einsum("ijk,mk->mij", LEVI_CIVITA, self.arms).reshape(12, 3)

        # f is fitted first, so that whatever could be either f or θ is read as f.
        force_gain = _inverse(from_force, 1e-6)
        theta_only = from_theta - from_force @ force_gain @ from_theta
        turn_gain = _inverse(theta_only, _THINNEST * float(np.linalg.norm(self.arms)))
        gain = np.vstack([force_gain - force_gain @ from_theta @ turn_gain, turn_gain])
        leftover = np.eye(len(whiten)) - np.hstack([from_force, from_theta]) @ gain
        shares, directions = np.linalg.eigh((leftover + leftover.T) / 2)
        null = directions[:, shares > 0.5].T[:6]
        # Vibration differs by axis. In this basis each null row keeps to one axis, as far as it can.
        null = np.linalg.eigh(null * np.resize([1.0, 2.0, 4.0], len(whiten)) @ null.T)[1].T @ null
        solve = np.zeros((12, 12))
        solve[: 6 + len(null)] = np.vstack([gain, null]) @ whiten
        if not is_usable.any():  # the mean of the clipped readings then stands in for the first mode
            solve[:3, :3] = np.eye(3) / np.sqrt(len(shapes))
        blind = np.eye(3) - turn_gain @ theta_only
        return Projection(fit, solve, len(null), gain @ gain.T, _witnesses(solve, len(null)), blind)


def _witnesses(solve: Floats, null_rows: int) -> Floats:
    by_axis = np.sum(solve.reshape(12, 4, 3) ** 2, axis=1) + 1e-30
    by_axis /= by_axis.sum(axis=1, keepdims=True)
    # An axis that no null row sees is taken to be as noisy as the others.
    seen = (by_axis[6:].T + _UNSEEN_AXIS) * (np.arange(6) < null_rows)
    return np.asarray(by_axis @ (seen / np.maximum(seen.sum(axis=1, keepdims=True), 1e-30)))


def _inverse(matrix: Floats, smallest: float) -> Floats:
    """The pseudo-inverse, without the directions whose gain is below `smallest`."""
    if not matrix.size:
        return matrix.T
    left, gains, right = np.linalg.svd(matrix, full_matrices=False)
    kept = gains > smallest
    return (right[kept].T / gains[kept]) @ left[:, kept].T
