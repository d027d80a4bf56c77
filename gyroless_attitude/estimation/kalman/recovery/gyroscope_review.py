"""Trying a suspect gyroscope, undoing what it did, taking it back, and handing over to another.

The last second or two are run again as they were, with the bias set loose, and with the suspect axes left out. A
hypothesis scores what it adds to the log-likelihood of all other measurements, plus the array's evidence that it
explains. Where an accelerometer is at fault, the aids fit worse without the gyroscope, and that acquits it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....base.arrays import Bools, Floats
from ....base.findings import Finding
from ....base.structs import Box
from ....config import Config
from ....geometry.axes import each, most
from ....geometry.matrices import load_matrix
from ....geometry.vectors import ZERO, Vector, norm
from ....sensing import catalogue
from ..filter_struct import Filter
from ..runner import Runner
from ..state import GYRO_BIAS, covariance
from .gyroscope_causes import Comparison, in_words
from .gyroscope_checks import FIRST_WAIT, SUSPECT, giving
from .hindsight import Change, Hindsight, age, cost, rerun

_LEAD, _FURTHEST = 1.0, 4.0  # s before the suspicion arose in which a fault may have begun, and the most before now
_PROOF, _RETURN_PROOF = 10.0, -4.0  # the least score of a fault, and of its end
_KNOCK = 14.0  # the evidence against an axis that one knock on the array can give, and so does not count
_CLEAR_LEAD = 5.0  # by which a jump must beat leaving out, which is safe whatever the fault
_SETTLING, _RELAPSE = 3.0, 8.0  # s after a jump in which the new bias is learnt, and in which another is no jump
_CLEAR_MOVE, _SURE = 0.05, 4.0  # rad/s by which a bias must move to be named, and standard deviations if it creeps
_FIRST_EXILE, _LONGEST_EXILE = 1.0, 16.0  # s; each relapse doubles it
_ALL = np.ones(3, np.bool_)


def mount(kalman: Filter, config: Config) -> None:
    """Tell a new filter of its gyroscopes."""
    kalman.gyroscopes.count = len(config.gyroscopes)
    for sensor, gyroscope in zip(config.gyroscopes, kalman.gyroscopes.sensors, strict=False):
        axes = sensor.body_from_raw / np.linalg.norm(sensor.body_from_raw, axis=0)
        gyroscope.body_from_sensor = load_matrix(axes, 0, 0)
        gyroscope.sensor_from_body = load_matrix(np.linalg.inv(axes), 0, 0)


@dataclass
class _Charge:
    """What is held against one gyroscope. Times are in s, on the stamps' clock."""

    name: str
    cause: Finding | None = None
    is_wrongly_set: bool = False  # which rest hides, so only motion can clear it
    exile: float = 0.0
    back_at: float = -math.inf

    def banish(self, now: float) -> None:
        is_relapse = now < self.back_at + _LONGEST_EXILE
        self.exile = min(2 * self.exile, _LONGEST_EXILE) if is_relapse else _FIRST_EXILE
        self.back_at = now + self.exile


class GyroscopeReview:
    """It changes no filter, but returns the rival that should take over."""

    def __init__(self, config: Config) -> None:
        self._charges = [_Charge(sensor.name) for sensor in config.gyroscopes]
        self._bias = ZERO  # as last named
        self._told_at = self._jumped_at = -math.inf
        self._events: dict[tuple[str, str], Finding] = {}

    def review(self, runner: Runner, hindsight: Hindsight) -> Runner | None:
        rival = self._try(runner, hindsight) if runner.kalman.gyroscopes.is_on_trial else None
        for index in range(len(self._charges)):
            rival = rival or self._reconsider(index, runner, hindsight)
        return rival or self._relieve(runner)

    def _try(self, runner: Runner, hindsight: Hindsight) -> Runner | None:
        gyroscopes, now = runner.kalman.gyroscopes, _time(runner.kalman)
        index, evidence = gyroscopes.in_use, np.array(gyroscopes.records[gyroscopes.in_use].evidence)
        suspects = evidence > evidence.max() / 3 if evidence.max() > SUSPECT / 2 else _ALL
        seconds = min(_LEAD + gyroscopes.suspected, _FURTHEST)
        changes = partial(_loosen, now), partial(_leave_out, index, suspects)
        (jump, loosened), (fault, without) = _scored(runner, hindsight, seconds, *changes)
        if max(jump, fault) < _PROOF:
            return None
        has_moved = _has_moved(loosened.kalman, runner.kalman.estimate.gyro_bias, 0.0)
        is_jump = jump > fault + _CLEAR_LEAD and now > self._jumped_at + _RELAPSE
        if (jump > _PROOF and (is_jump or (jump > fault - _CLEAR_LEAD and not has_moved))) or without is runner:
            rival = loosened
            if has_moved:
                self._name_jump(rival.kalman)
        else:
            rival = without
            self._charges[index].banish(now)
        rival.kalman.gyroscopes.trial_wait, rival.kalman.gyroscopes.since_trial = FIRST_WAIT, 0.0
        return rival

    def _reconsider(self, index: int, runner: Runner, hindsight: Hindsight) -> Runner | None:
        """Find the cause for axes that are left out, and take back those that agree again."""
        gyroscopes, charge, now = runner.kalman.gyroscopes, self._charges[index], _time(runner.kalman)
        record = gyroscopes.records[index]
        if index != gyroscopes.in_use and max(record.evidence) > SUSPECT:  # it has done nothing that must be undone
            charge.banish(now)
            return _changed(runner, partial(_leave_out, index, np.array(record.evidence) > SUSPECT))
        is_out = np.array(record.left_out) > 0.0
        if not is_out.any():
            return None
        comparison = Comparison(record, now)
        if cause := comparison.wrong_setting(charge.name):
            charge.cause, charge.is_wrongly_set = cause, True
            return None if is_out.all() else _changed(runner, partial(_leave_out, index, _ALL))
        if not charge.is_wrongly_set:
            charge.cause = comparison.ailment(charge.name, is_out) or charge.cause
        returning = is_out & comparison.agrees & (not charge.is_wrongly_set or comparison.follows_motion())
        is_apart = charge.cause is not None or (returning == is_out).all()  # an unknown fault may be on all axes
        if not (returning.any() and is_apart and now > charge.back_at):
            return None
        change = partial(_take_back, index, returning, comparison.offset)
        if index == gyroscopes.in_use:
            [(score, rival)] = _scored(runner, hindsight, _FIRST_EXILE, change)
            if score < _RETURN_PROOF:
                charge.banish(now)
                return None
            if _has_moved(rival.kalman, self._bias, _SURE):
                self._name_jump(rival.kalman)
        else:
            rival = _changed(runner, change)
        self._name_exile(index, runner.kalman)
        if (returning == is_out).all():
            charge.cause, charge.is_wrongly_set = None, False
        return rival

    def _relieve(self, runner: Runner) -> Runner | None:
        """Hand over to a gyroscope that has more axes to give."""
        gyroscopes = runner.kalman.gyroscopes
        axes = [sum(giving(gyroscopes.sensors[index], gyroscopes.records[index])) for index in range(gyroscopes.count)]
        if max(axes) == axes[gyroscopes.in_use]:
            return None
        self._bias = ZERO
        return _changed(runner, partial(_put_in_use, int(np.argmax(axes))))

    def findings(self, kalman: Filter) -> list[Finding]:
        """What is wrong now, or was since the last call."""
        for index, charge in enumerate(self._charges):
            record = kalman.gyroscopes.records[index]
            self._name_exile(index, kalman)
            for fault, times in (
                (catalogue.GYROSCOPE_SATURATED, record.clipped_at),
                (catalogue.GYROSCOPE_FROZEN, record.frozen_at),
            ):
                if max(times) > self._told_at:
                    self._note(fault(charge.name, axes=in_words(np.array(times) > self._told_at)))
        if _time(kalman) < self._jumped_at + _SETTLING:
            self._bias = kalman.estimate.gyro_bias
        elif self._charges and _has_moved(kalman, self._bias, _SURE):
            self._name_bias(catalogue.GYROSCOPE_DRIFT, kalman)
        found, self._events, self._told_at = list(self._events.values()), {}, _time(kalman)
        return found

    def _name_exile(self, index: int, kalman: Filter) -> None:
        charge, left_out = self._charges[index], kalman.gyroscopes.records[index].left_out
        if any(left_out):
            self._note(charge.cause or catalogue.GYROSCOPE_REJECTED(charge.name, axes=in_words(np.array(left_out) > 0)))

    def _name_jump(self, kalman: Filter) -> None:
        self._name_bias(catalogue.GYROSCOPE_JUMP, kalman)
        self._jumped_at = _time(kalman)

    def _name_bias(self, fault: catalogue.Fault, kalman: Filter) -> None:
        bias = kalman.estimate.gyro_bias
        self._note(fault(self._charges[kalman.gyroscopes.in_use].name, size=norm(bias - self._bias)))
        self._bias = bias

    def _note(self, finding: Finding) -> None:
        self._events[finding.code, finding.sensor] = finding


def _scored(runner: Runner, hindsight: Hindsight, seconds: float, *changes: Change) -> list[tuple[float, Runner]]:
    """The score and the filter for each change, made `seconds` ago. What cannot be run scores −∞."""
    start = _state_before(runner, hindsight, seconds)
    # The filter as it is will not do for a comparison, since it may have been reset in ways that no rival is.
    plain, *rivals = (rerun(runner, start, change) if start is not None else None for change in (_nothing, *changes))
    return [
        (_merit(rival.kalman) - _merit(plain.kalman), rival) if plain and rival else (-math.inf, runner)
        for rival in rivals
    ]


def _state_before(runner: Runner, hindsight: Hindsight, seconds: float) -> Box[Filter] | None:
    checkpoint = hindsight.before(runner, seconds)
    if checkpoint is None or age(checkpoint, runner) <= seconds:
        return checkpoint
    frames = int((runner.kalman.frames - checkpoint[0].frames) * seconds / age(checkpoint, runner))
    then = rerun(runner, checkpoint, _nothing, frames)
    return then.box if then else None


def _merit(kalman: Filter) -> float:
    evidence = kalman.gyroscopes.records[kalman.gyroscopes.in_use].evidence
    return -cost(kalman) / 2 - sum(max(axis - _KNOCK, 0.0) for axis in evidence)


def _has_moved(kalman: Filter, bias: Vector, sigmas: float) -> bool:
    move, doubt = np.array(kalman.estimate.gyro_bias - bias), np.diag(covariance(kalman.estimate, GYRO_BIAS))
    return bool((move**2 > np.maximum(_CLEAR_MOVE**2, sigmas**2 * doubt)).any())


def _time(kalman: Filter) -> float:
    return float(kalman.stamp) * 1e-9


def _mask(axes: Bools) -> Vector:
    return Vector(*map(float, axes))


def _changed(runner: Runner, change: Change) -> Runner:
    rival = runner.with_state(runner.box)
    change(rival)
    return rival


def _nothing(runner: Runner) -> None:
    pass


def _loosen(until: float, runner: Runner) -> None:
    runner.kalman.gyroscopes.loose_until = until


def _leave_out(index: int, axes: Bools, runner: Runner) -> None:
    record = runner.kalman.gyroscopes.records[index]
    record.left_out, record.evidence = most(record.left_out, _mask(axes)), each(record.evidence, _mask(~axes))


def _take_back(index: int, axes: Bools, offset: Floats, runner: Runner) -> None:
    """Its bias may have moved by about `offset` (3,) while it was out."""
    gyroscopes, P, states = runner.kalman.gyroscopes, runner.kalman.estimate.P, GYRO_BIAS + np.arange(3)
    gyroscopes.records[index].left_out = each(gyroscopes.records[index].left_out, _mask(~axes))
    if index == gyroscopes.in_use:
        P[states, states] += axes * offset**2 * (P[states, states] > 0.0)


def _put_in_use(index: int, runner: Runner) -> None:
    gyroscopes = runner.kalman.gyroscopes
    gyroscopes.in_use, gyroscopes.loose_until = index, -math.inf
    runner.resets.forget_gyroscope()
