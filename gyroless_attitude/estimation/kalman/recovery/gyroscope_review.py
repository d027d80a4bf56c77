"""Trying a suspect gyroscope, undoing what it did, taking it back, and handing over to another.

The last second or two are run again as they were, with the bias set loose, and with the suspect axes left out.
gyroscope_hypotheses.py scores those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....base.findings import Finding
from ....base.structs import Box
from ....config import Config
from ....geometry.matrices import load_matrix
from ....geometry.vectors import ZERO, Vector, norm
from ....sensing import catalogue
from ..filter_struct import Filter
from ..runner import Runner
from ..state import GYRO_BIAS, covariance
from .gyroscope_causes import Comparison, in_words
from .gyroscope_checks import FIRST_WAIT, SUSPECT, acquit, giving
from .gyroscope_hypotheses import (
    PROOF,
    RETURN_PROOF,
    Scored,
    changed,
    leave_out,
    let_drift,
    loosen,
    put_in_use,
    scored,
    state_before,
    take_back,
)
from .hindsight import Hindsight, age, rerun

_LEAD, _FURTHEST = 1.0, 4.0  # s before the suspicion arose in which a fault may have begun, and the most before now
_ACQUITTAL = -5.0  # the score of a fault below which the aids clearly side with the gyroscope
_ASKEW = 0.08  # rad by which an axis must have been learnt to be turned, to be named
_CLEAR_LEAD = 5.0  # by which a jump must beat leaving out, which is safe whatever the fault
_SETTLING, _RELAPSE = 3.0, 8.0  # s after a jump in which the new bias is learnt, and in which another is no jump
_LONGEST_DRIFT = 12.0  # s that are undone
_SAME_FAULT = 5.0  # s between verdicts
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
    since: float = -math.inf  # the fault's onset is before this, and would pass for a swing or a wrong axis
    exile: float = 0.0
    back_at: float = -math.inf

    def convict(self, now: float) -> None:
        self.since = now
        self.banish(now)

    def banish(self, now: float) -> None:
        is_relapse = now < self.back_at + _LONGEST_EXILE
        self.exile = min(2 * self.exile, _LONGEST_EXILE) if is_relapse else _FIRST_EXILE
        self.back_at = now + self.exile


class GyroscopeReview:
    """It changes no estimate, but returns the rival that should take over."""

    def __init__(self, config: Config) -> None:
        self._charges = [_Charge(sensor.name) for sensor in config.gyroscopes]
        self._bias = ZERO  # as last named
        self._innocent: Box[Filter] | None = None  # a checkpoint from well before the last verdict
        self._told_at = self._verdict_at = self._jumped_at = self._moved_at = -math.inf
        self._events: dict[tuple[str, str], Finding] = {}

    def review(self, runner: Runner, hindsight: Hindsight) -> Runner | None:
        rival = self._try(runner, hindsight) if runner.kalman.gyroscopes.is_on_trial else None
        rival = rival or self._undo_drift(runner, hindsight)
        for index in range(len(self._charges)):
            rival = rival or self._reconsider(index, runner, hindsight)
        return rival or self._relieve(runner)

    def _try(self, runner: Runner, hindsight: Hindsight) -> Runner | None:
        gyroscopes, now = runner.kalman.gyroscopes, _time(runner.kalman)
        index, evidence = gyroscopes.in_use, np.array(gyroscopes.records[gyroscopes.in_use].evidence)
        suspects = evidence > evidence.max() / 3 if evidence.max() > SUSPECT / 2 else _ALL
        is_young = runner.kalman.watch.age < _FURTHEST  # so the fault may have been there from the start
        start = state_before(runner, hindsight, _FURTHEST if is_young else min(_LEAD + gyroscopes.suspected, _FURTHEST))
        changes = [partial(loosen, now), partial(leave_out, index, _ALL)]
        changes += [] if suspects.all() else [partial(leave_out, index, suspects)]
        jump, whole, *in_part = scored(runner, start, *changes)
        if start is None or whole.rival is runner:
            return None

        # Axes in the wrong order need no score: what they read is plain beside an estimate that they did not touch.
        charge = self._charges[index]
        untouched = Comparison(whole.rival.kalman.gyroscopes.records[index], _time(start[0]), now)
        if cause := untouched.wrong_order(charge.name):
            charge.cause, charge.is_wrongly_set = cause, True
            self._remember_innocence(hindsight.before(runner, math.inf), now)
            rival = self._convict(runner, whole.rival)
        else:
            fault = in_part[0] if in_part and in_part[0].score > whole.score - _CLEAR_LEAD else whole
            if max(jump.score, fault.score) < PROOF:
                if fault.score < _ACQUITTAL:
                    acquit(gyroscopes)
                return None
            rival = self._jump_or_fault(runner, jump, fault)
            self._remember_innocence(hindsight.before(runner, _FURTHEST), now)
        rival.kalman.gyroscopes.trial_wait, rival.kalman.gyroscopes.since_trial = FIRST_WAIT, 0.0
        return rival

    def _jump_or_fault(self, runner: Runner, jump: Scored, fault: Scored) -> Runner:
        has_moved = _has_moved(jump.rival.kalman, runner.kalman.estimate.gyro_bias, 0.0)
        is_doubtful = jump.score < fault.score + _CLEAR_LEAD or _time(runner.kalman) < self._jumped_at + _RELAPSE
        if (has_moved and is_doubtful) or jump.score < fault.score - _CLEAR_LEAD:
            return self._convict(runner, fault.rival)
        if has_moved:
            self._name_jump(jump.rival.kalman)
        return jump.rival

    def _convict(self, runner: Runner, without: Runner) -> Runner:
        self._charges[runner.kalman.gyroscopes.in_use].convict(_time(runner.kalman))
        return self._from_further_back(runner, without)

    def _remember_innocence(self, checkpoint: Box[Filter] | None, now: float) -> None:
        if now > self._verdict_at + _SAME_FAULT:
            self._innocent, self._verdict_at = checkpoint, now

    def _undo_drift(self, runner: Runner, hindsight: Hindsight) -> Runner | None:
        """A drift shows only seconds after it began. So the bias is let walk from as far back as can be."""
        if not runner.kalman.gyroscopes.may_drift:
            return None
        start = hindsight.before(runner, math.inf)
        if self._innocent is not None and age(self._innocent, runner) < _LONGEST_DRIFT:
            start = self._innocent  # that verdict may have been on the same drift
        [(score, rival)] = scored(runner, start, lambda rival: let_drift(rival.kalman))
        return rival if score > PROOF else None

    def _from_further_back(self, runner: Runner, rival: Runner) -> Runner:
        """A second verdict so soon is on the same fault. Its axes are then left out from well before the first."""
        if self._innocent is None or _time(runner.kalman) > self._verdict_at + _SAME_FAULT:
            return rival
        index = rival.kalman.gyroscopes.in_use
        axes = np.array(rival.kalman.gyroscopes.records[index].left_out) > 0.0
        self._events.pop((catalogue.GYROSCOPE_JUMP.code, self._charges[index].name), None)
        return rerun(runner, self._innocent, partial(leave_out, index, axes)) or rival

    def _reconsider(self, index: int, runner: Runner, hindsight: Hindsight) -> Runner | None:
        """Find the cause for axes that are left out, and take back those that agree again."""
        gyroscopes, charge, now = runner.kalman.gyroscopes, self._charges[index], _time(runner.kalman)
        record = gyroscopes.records[index]
        is_beyond_doubt = max(record.evidence) > SUSPECT and not max(gyroscopes.records[gyroscopes.in_use].evidence)
        if index != gyroscopes.in_use and is_beyond_doubt:  # it has done nothing that must be undone
            charge.convict(now)
            return changed(runner, partial(leave_out, index, np.array(record.evidence) > SUSPECT))
        is_out = np.array(record.left_out) > 0.0
        if not is_out.any():
            return None
        comparison = Comparison(record, charge.since, now)
        if cause := comparison.wrong_setting(charge.name):
            is_news, charge.cause, charge.is_wrongly_set = not charge.is_wrongly_set, cause, True
            if not is_news:
                return None
            rival = changed(runner, partial(leave_out, index, _ALL))
            return self._from_further_back(runner, rival) if index == gyroscopes.in_use else rival
        if not charge.is_wrongly_set:
            charge.cause = comparison.ailment(charge.name, is_out) or charge.cause
        returning = is_out & comparison.agrees & (not charge.is_wrongly_set or comparison.follows_motion())
        is_apart = charge.cause is not None or (returning == is_out).all()  # an unknown fault may be on all axes
        if not (returning.any() and is_apart and now > charge.back_at):
            return None
        change = partial(take_back, index, returning, comparison.offset)
        if index == gyroscopes.in_use:
            [(score, rival)] = scored(runner, state_before(runner, hindsight, _FIRST_EXILE), change)
            if score < RETURN_PROOF:
                charge.banish(now)
                return None
            if _has_moved(rival.kalman, self._bias, _SURE):
                self._name_jump(rival.kalman)
        else:
            rival = changed(runner, change)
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
        self._bias, self._innocent = ZERO, None
        return changed(runner, partial(put_in_use, int(np.argmax(axes))))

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
        elif self._charges and kalman.watch.age > _RELAPSE and _has_moved(kalman, self._bias, _SURE):
            self._name_bias(catalogue.GYROSCOPE_DRIFT, kalman)
        if self._charges:
            self._name_skew(kalman)
        found, self._events, self._told_at = list(self._events.values()), {}, _time(kalman)
        return found

    def values(self, kalman: Filter) -> dict[str, dict[str, float]]:
        """What has been learnt of the gyroscope in use: its bias in rad/s, and its delay in s."""
        estimate, gyroscopes = kalman.estimate, kalman.gyroscopes
        if not (self._charges and gyroscopes.sensors[gyroscopes.in_use].count):
            return {}
        figures = {"test_ratio": float(gyroscopes.outcome.mean_ratio), "delay": float(estimate.gyro_delay)}
        figures |= {f"bias_{axis}": bias for axis, bias in zip("xyz", estimate.gyro_bias, strict=True)}
        return {self._charges[gyroscopes.in_use].name: figures}

    def _name_exile(self, index: int, kalman: Filter) -> None:
        charge, left_out = self._charges[index], kalman.gyroscopes.records[index].left_out
        if any(left_out):
            self._note(charge.cause or catalogue.GYROSCOPE_REJECTED(charge.name, axes=in_words(np.array(left_out) > 0)))

    def _name_skew(self, kalman: Filter) -> None:
        """A slight turn may be learnt before a trial has proved it."""
        skews = np.linalg.norm(np.array(kalman.estimate.gyro_matrix) * (1.0 - np.eye(3)), axis=1)
        if skews.max() > _ASKEW:
            name, axis = self._charges[kalman.gyroscopes.in_use].name, "xyz"[skews.argmax()]
            self._note(catalogue.GYROSCOPE_ASKEW(name, axis=axis, degrees=math.degrees(skews.max())))

    def _name_jump(self, kalman: Filter) -> None:
        """A bias that has jumped again soon is drifting, and is followed as fast as can be."""
        is_drift = _time(kalman) < self._moved_at + _LONGEST_EXILE
        if is_drift:
            let_drift(kalman)
        self._name_bias(catalogue.GYROSCOPE_DRIFT if is_drift else catalogue.GYROSCOPE_JUMP, kalman)
        self._jumped_at = _time(kalman)

    def _name_bias(self, fault: catalogue.Fault, kalman: Filter) -> None:
        bias = kalman.estimate.gyro_bias
        self._note(fault(self._charges[kalman.gyroscopes.in_use].name, size=norm(bias - self._bias)))
        self._bias, self._moved_at = bias, _time(kalman)

    def _note(self, finding: Finding) -> None:
        self._events[finding.code, finding.sensor] = finding


def _has_moved(kalman: Filter, bias: Vector, sigmas: float) -> bool:
    move, doubt = np.array(kalman.estimate.gyro_bias - bias), np.diag(covariance(kalman.estimate, GYRO_BIAS))
    return bool((move**2 > np.maximum(_CLEAR_MOVE**2, sigmas**2 * doubt)).any())


def _time(kalman: Filter) -> float:
    return float(kalman.stamp) * 1e-9
