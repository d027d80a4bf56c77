"""Finding the rate from the last fraction of a second alone, when the filter may have lost it.

The centripetal terms give the rate up to its sign, and on a flat array up to two signs. Each candidate is followed
through the recent samples. The right one keeps fitting them, and holds the field and gravity still in the world.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ....base.arrays import Floats
from ....geometry.vectors import Vector, load
from ....sensing.channels import FIELD
from ..filter_struct import Filter
from ..readout import NULL
from ..state import BIAS, MATRIX, RATE, VELOCITY
from ..trail import oldest_first
from ..window import HISTORY_FIELD, HISTORY_LENGTH, HISTORY_STEP
from .supervision import SPIN

_SPAN = 0.4  # s
_TURN = 10.0  # rad; over more, a small error in the rate would spoil the right candidate
_STEPS = 24
_DIRECTIONS = np.array([d for d in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(d).sum() != 2], float)
_CLEARLY_BETTER = 12.0  # in squared standard deviations
_FASTEST = 2000.0  # rad/s
_FEWEST, _FEWEST_IN_TURN, _FEWEST_FIELDS = 5, 8, 4  # samples: at all; however fast the turn; and of the field
_ITERATIONS = 12
_STANDS_OUT = 5.0  # times the size of a bias, for a centripetal term to be more than that
_SCALE_ERROR = 0.01  # of the readings
_DAMPING = 0.01  # of a fit's mean curvature, for the directions in which it has none
_SAME, _OTHER = 0.1, 0.5  # of the speed: closer candidates are one; and a closer one is the filter's own
_FIELD_ERROR, _FIELD_NOISE_SHARE = 0.03, 0.2  # of the field's strength; and of its noise's variance
_FORCE_ERROR = 1.0  # m/s²
_RATE_ERROR, _RATE_SHARE = 0.5, 0.05  # rad/s, and of the speed: the doubt in a rate that was found


class Motion(NamedTuple):
    """A motion that fits the recent samples, at the last of them."""

    up: Vector  # body frame
    rate: Vector  # rad/s
    rate_stddev: float


class _Recent:
    """The recent samples, in a few steps."""

    def __init__(self, kalman: Filter, speed: float) -> None:
        history = oldest_first(kalman.window.history, kalman.window.history_count)
        ages = np.cumsum(history[::-1, HISTORY_STEP])[::-1]
        with_field = ages[~np.isnan(history[:, HISTORY_FIELD])][-_FEWEST_FIELDS:]
        history = history[ages <= min(_SPAN, max([_TURN / speed, *ages[-_FEWEST_IN_TURN:], *with_field]))]
        self.is_enough = len(history) >= _FEWEST
        if not self.is_enough:
            return
        self.dt, self.mag = history[:, HISTORY_STEP], history[:, HISTORY_FIELD:]
        self.time = np.cumsum(self.dt)
        # A filter that has lost the rate has blamed the sensors' scale and positions, so only its biases are used.
        solve, arms = kalman.geometry.solve, kalman.geometry.arms
        self.solved = (history[:, :12] - kalman.estimate.x[BIAS:MATRIX]) @ solve.T
        edges = np.linspace(0, len(history), min(_STEPS, len(history)) + 1).astype(int)
        counts = np.diff(edges)
        self.step_time = np.add.reduceat(self.time, edges[:-1]) / counts
        self.steps = np.add.reduceat(self.solved, edges[:-1]) / counts[:, None]

        outer = np.einsum("rmi,mj->rij", solve.reshape(12, 4, 3), arms)
        # Row r of `solved` holds ωᵀ form[r] ω / 2 of centripetal terms.
        self.form = outer + outer.transpose(0, 2, 1) - 2.0 * np.einsum("rii,jk->rjk", outer, np.eye(3))
        null, biases = self.steps[:, 6:], np.diagonal(kalman.estimate.P)[BIAS:MATRIX]
        self.noise = (
            1.1 * np.median(np.diff(null, axis=0) ** 2, axis=0).sum()
        )  # of all rows; the median of (a − b)² is σ² / 1.1
        # Errors that last throughout count once, not at every step.
        self.variance = (
            self.noise / max(kalman.geometry.null_rows, 1)
            + len(null) * (biases.mean() + _SCALE_ERROR**2 * np.mean(null**2)) / 4
            + 1e-6
        )

    def at(self, time: Floats, track: Floats) -> Floats:
        """Rates (N, C, 3) at the times (N,), from those at each step (steps, C, 3)."""
        columns = [np.interp(time, self.step_time, column) for column in track.reshape(len(track), -1).T]
        return np.stack(columns, 1).reshape(len(time), -1, 3)

    def centripetal(self, rates: Floats) -> tuple[Floats, Floats]:
        """The centripetal part (..., 12) of `solved` at rates (..., 3), and its slope (..., 12, 3)."""
        slope = (rates @ self.form.reshape(36, 3).T).reshape(*rates.shape[:-1], 12, 3)
        return 0.5 * (slope @ rates[..., None])[..., 0], slope

    def pull(self, rates: Floats, null: Floats) -> Floats:
        """A damped Gauss-Newton step of rates (C, 3) toward the measured null rows (6,)."""
        value, slope = self.centripetal(rates)
        slope_t = slope[:, 6:].transpose(0, 2, 1)
        normal = slope_t @ slope[:, 6:]
        damping = _DAMPING * np.trace(normal, axis1=1, axis2=2) + 1e-9
        gradient = slope_t @ (null - value[:, 6:])[..., None]
        return rates + np.linalg.solve(normal + damping[:, None, None] * np.eye(3), gradient)[..., 0]

    def follow(self, rates: Floats, speed: float) -> tuple[Floats, Floats]:
        """Follow rates (C, 3) from the last step back. Return them at each step (steps, C, 3), and their misfit."""
        track, misfit = np.empty((len(self.steps), *rates.shape)), np.zeros(len(rates))
        theta = self.steps[-1, 3:6] - self.centripetal(rates)[0][:, 3:6]
        for index in reversed(range(len(self.steps))):
            dt = self.step_time[index] - self.step_time[min(index + 1, len(self.steps) - 1)]
            earlier = self.steps[index] - self.centripetal(rates + theta * dt)[0]
            rates, theta = rates + (theta + earlier[:, 3:6]) * dt / 2, earlier[:, 3:6]
            misfit += np.sum(earlier[:, 6:] ** 2, axis=1) / self.variance
            # On many layouts θ's centripetal part makes an error in the rate grow, as fast as the body turns.
            rates = track[index] = rates + min(speed * abs(dt), 1.0) * (self.pull(rates, self.steps[index, 6:]) - rates)
        return track, misfit


def search(kalman: Filter, bias_size: float) -> Motion | None:
    """A motion that fits the recent samples clearly better than the filter's own, if there is one."""
    own, null = kalman.estimate.x[RATE:VELOCITY], kalman.noise.last
    reach = kalman.geometry.reach
    # On a large array, even a slow turn stands out from the biases, and could be found with the wrong sign.
    slowest = min(SPIN, np.sqrt(_STANDS_OUT * bias_size / reach))
    raw = kalman.geometry.solve[NULL:] @ kalman.window.history[(kalman.window.history_count - 1) % HISTORY_LENGTH, :12]
    if max(np.linalg.norm(raw) / reach, np.linalg.norm(null) / reach, own @ own) < slowest**2:
        return None
    recent = _Recent(kalman, max(np.sqrt(np.linalg.norm(raw) / reach), slowest))
    if not recent.is_enough:
        return None
    null, mean = recent.steps[-1, 6:], recent.steps[:, 6:].mean(axis=0)
    speed = np.sqrt(np.linalg.norm(null) / reach)
    spun = np.sqrt(
        max(mean @ mean - kalman.tuning.gate * recent.noise / len(recent.steps), 0.0)
    )  # m/s² that is no noise
    if max(spun / reach, own @ own) < slowest**2 or not speed < _FASTEST:
        return None
    rates = speed * _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
    for _ in range(_ITERATIONS):
        rates = recent.pull(rates, null)
    is_new = np.triu(np.linalg.norm(rates[:, None] - rates, axis=2) < _SAME * speed, 1).sum(axis=0) == 0
    lead = recent.time[-1] - recent.step_time[-1]
    rates = np.vstack([own - np.array(kalman.window.theta * lead), rates[is_new]])
    track, misfit = recent.follow(rates, speed)
    track = np.nan_to_num(track).clip(-_FASTEST, _FASTEST)

    unsteadiness, force = _unsteadiness(recent, track, kalman)
    misfit += unsteadiness
    misfit[~np.isfinite(misfit)] = np.inf
    best = int(np.argmin(misfit))
    apart = np.linalg.norm(rates[best] - rates[0])
    if kalman.watch.guess_time > 0.0 and spun > _CLEARLY_BETTER * bias_size:
        best = 1 + int(np.argmin(misfit[1:]))  # started so far off, the filter is spoilt even if it is near by now
    elif misfit[0] <= 2.0 * misfit[best] + _CLEARLY_BETTER or apart < _OTHER * max(speed, slowest):
        return None
    theta = recent.steps[-1, 3:6] - recent.centripetal(rates[best])[0][3:6]
    return Motion(
        load(force[:, best].mean(axis=0), 0), load(rates[best] + theta * lead, 0), _RATE_ERROR + _RATE_SHARE * speed
    )


def _unsteadiness(recent: _Recent, track: Floats, kalman: Filter) -> tuple[Floats, Floats]:
    """How badly (C,) each track of rates (steps, C, 3) holds gravity and the field still, and its force (N, C, 3)."""
    attitudes, rates, centre = (
        _attitudes(recent, track),
        recent.at(recent.time, track),
        np.array(kalman.geometry.centre),
    )
    read = recent.solved[:, None] - recent.centripetal(rates)[0]
    force = read[..., :3] - np.cross(read[..., 3:6], centre) - np.cross(rates, np.cross(rates, centre))
    force = np.einsum("ncij,ncj->nci", attitudes, force)
    # The sensors' errors add a force that turns with the body, and at speed is as large as gravity.
    swings, force_swings = attitudes - attitudes.mean(axis=0), force - force.mean(axis=0)
    normal = np.einsum("ncij,ncik->cjk", swings, swings) + _DAMPING * len(force) * np.eye(3)
    force -= (attitudes @ np.linalg.solve(normal, np.einsum("ncij,nci->cj", swings, force_swings)[..., None]))[..., 0]
    spread, has_mag = force.var(axis=0).sum(axis=1), ~np.isnan(recent.mag[:, 0])
    misfit = spread / (_FORCE_ERROR**2 + spread.min())
    if has_mag.sum() >= _FEWEST_FIELDS - 1:
        spread = np.einsum("ncij,nj->nci", attitudes[has_mag], recent.mag[has_mag]).var(axis=0).sum(axis=1)
        misfit += spread / (_FIELD_ERROR**2 + _FIELD_NOISE_SHARE * min(kalman.aids[FIELD].step_noise, spread.min()))
    return misfit, force


def _attitudes(recent: _Recent, track: Floats) -> Floats:
    """(N, C, 3, 3) turns each sample's body frame into the last one's, for each track of rates (steps, C, 3)."""
    rates = recent.at(recent.time - recent.dt / 2, track)
    turns = Rotation.from_rotvec(-(rates * recent.dt[:, None, None]).reshape(-1, 3)).as_matrix()
    products = turns.reshape(len(rates), -1, 3, 3)
    products = np.concatenate([products[1:], np.broadcast_to(np.eye(3), products[:1].shape)])
    stride = 1
    while stride < len(products):  # a running product in log N passes
        products[:-stride] = products[stride:] @ products[:-stride]
        stride *= 2
    return products
