"""Naming what is wrong with an aid, taking it back, and seeing whether fixes bear the heading out.

An aid that was left out waits, twice as long each time, and is then anchored anew. While its samples fit another frame
better than their own, or are stuck, it stays out.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from transforms3d.euler import mat2euler

from ....base.arrays import Floats
from ....base.findings import Finding
from ....geometry.vectors import norm
from ....sensing import catalogue, limits
from ....sensing.channels import FIELD, POSITION, VELOCITY
from ...advice import weak_heading
from ..aid import IN_USE, LEFT_OUT, LOG_AXES, LOG_SAMPLE, LOG_TIME, WAITING, is_direction
from ..filter_struct import FIXED_WING, knows_heading
from ..runner import Runner
from ..state import HEADING, variance
from ..trail import GAINED, SPUN, TIME, oldest_first
from . import hypotheses
from .hindsight import Change
from .hypotheses import AS_GIVEN, SHIFTED, TURNED
from .resets import DELAYS
from .supervision import SETTLING

_SPAN = 5.0  # s of samples that are compared; over more, the estimate's own errors are no longer slow
_DIRECTION_SPAN, _FIX_SPAN, _SOUTH_SPAN = 1.0, 2.5, 4.0  # s of them that each judgement needs
_COURSE_SPAN = 0.9  # s of positions, at the least, that give a course
_FEWEST = 6  # samples
_LONGEST_WAIT = 30.0  # s
_LONGEST_DELAY = 0.55  # s either way that the filter can learn; a longer one has only excused a fault
_SHIFTS = np.arange(-12, 13) / 10  # s of delay that a review tries, as from a receiver's own clock
_FARTHEST_AHEAD = 0.15  # s into the future for which a fix can be used
_SURE = 3.0  # standard deviations
_CLEAR_MOVE, _CLEAR_JOLT = 0.4, 0.12  # m/s or m, RMS: the least change in fixes that is judged, and in their quick part
_CLEAR_TURN, _CLEAR_NOISE = 0.1, 5.0  # rad/s, likewise in a direction; or, if less, so many times its noise
_LEAK = 0.0006  # s of gravity that scale errors leak into a sensor's integral, as the body turns
_USUAL_SPEED = 5.0  # m/s, at which a position's wander could be taken for a delay
_HEADING_FIT = 1.12  # of 2: how alike fixes and prediction must be, in their slow and quick changes together
_LOOSE_HEADING = 0.1  # rad of doubt, past which a heading that the fixes do not bear out may drift unnoticed


class _Log(NamedTuple):
    """An aid's recent samples."""

    time: Floats  # (N,) s, on the trail's clock
    samples: Floats  # (N, 3)
    body_from_world: Floats  # (N, 3, 3)


@dataclass
class Case:
    """What is held against one aid. Times are in s, on the stamps' clock."""

    frame: str = AS_GIVEN
    is_stuck: bool = False
    turn: float = 0.0  # rad about the vertical, from the estimate's world to the fixes'
    shift: float = 0.0  # the delay that fits, if the frame is SHIFTED
    wait: float = 0.0
    back_at: float = -math.inf
    is_waiting: bool = False

    @property
    def is_faulty(self) -> bool:
        return self.frame != AS_GIVEN or self.is_stuck


class Reviewer:
    """Reviews the aids of one filter, and words its findings."""

    def __init__(self, runner: Runner) -> None:
        self.follow(runner)
        self.cases = {slot: Case() for slot in self._aids}
        self._iron_since = math.inf
        self._events: dict[tuple[str, str], Finding] = {}

    def follow(self, runner: Runner) -> None:
        """Carry on with another filter."""
        kalman, config, self._resets = runner.kalman, runner.config, runner.resets
        self._kalman, self._config, self._tuning, self._estimate = kalman, config, kalman.tuning, kalman.estimate
        names = [config.magnetometers[0].name if config.use_mag else ""]
        names += ["velocity" * config.use_velocity, "position" * config.use_position]
        names += [sensor.name for sensor in config.directions]
        self._aids = {slot: (name, kalman.aids[slot]) for slot, name in enumerate(names) if name}

    def faulty(self) -> set[int]:
        """The aids that stay out, even if the filter starts anew."""
        return {slot for slot, case in self.cases.items() if case.is_faulty}

    def acquit(self) -> None:
        """Drop the case against each aid that is in use, now that an accelerometer has been found at fault."""
        self.cases |= {slot: Case() for slot, (_, aid) in self._aids.items() if aid.status != LEFT_OUT}

    def review(self, undo: Callable[[Change], None], propose: Callable[[Change], None]) -> None:
        """`undo` makes a change in hindsight, and `propose` makes one if it proves better."""
        self._resets.doubt_heading()
        is_held = bool(self._resets.holders())
        for slot, case in self.cases.items():
            is_on_course = self._kalman.vehicle == FIXED_WING and not is_direction(slot) and self._follow_course(slot)
            was_faulty, log = case.is_faulty, self._log(slot)
            if len(log.time) >= _FEWEST and is_direction(slot):
                self._judge_direction(slot, log)
                if self._points_south(slot, log):
                    self._turn_north(propose)
            elif len(log.time) >= _FEWEST and (delay := self._judge_fixes(slot, log, is_held, is_on_course)):
                undo(partial(_set_delay, slot, delay))
            if case.is_faulty and not was_faulty:
                undo(partial(_leave_out, slot))
                for other in {VELOCITY, POSITION} & set(self.cases) if is_direction(slot) else ():
                    self.cases[other].frame = AS_GIVEN  # it was judged by a spoilt attitude
            self._take_back(slot)

    def _log(self, slot: int) -> _Log:
        aid = self._aids[slot][1]
        log = oldest_first(aid.log, aid.log_count * aid.is_odd)
        log = log[log[:, LOG_TIME] > max(self._kalman.watch.age - _SPAN, SETTLING * is_direction(slot))]
        return _Log(log[:, LOG_TIME], log[:, LOG_SAMPLE:LOG_AXES], log[:, LOG_AXES:].reshape(-1, 3, 3))

    def _take_back(self, slot: int) -> None:
        """Name an aid that is left out, and let it back in once it has waited."""
        (name, aid), case, now = self._aids[slot], self.cases[slot], self._kalman.stamp * 1e-9
        if aid.status != LEFT_OUT:
            case.is_waiting = False
            return
        self._note(self._finding(slot))
        if not case.is_waiting:
            is_relapse = now < case.back_at + _LONGEST_WAIT
            case.wait = min(2 * case.wait, _LONGEST_WAIT) if is_relapse else self._tuning.short_memory
            case.back_at, case.is_waiting = now + case.wait, True
        elif now > case.back_at and not case.is_faulty:
            aid.status, case.is_waiting = WAITING, False
            if slot == POSITION and not aid.outcome.accepted:
                self._note(catalogue.AID_JUMP(name, detail=f"It was {norm(aid.left_over):.1f} m off."))

    def _judge_direction(self, slot: int, log: _Log) -> None:
        if not np.ptp(log.time) > _DIRECTION_SPAN:
            return
        kalman, aid = self._kalman, self._aids[slot][1]
        trail = oldest_first(kalman.trail.points, kalman.trail.count)
        noise = math.sqrt(min(aid.step_noise, aid.residual_noise))
        leak = kalman.gravity * _LEAK * math.sqrt(kalman.geometry.noise_gain.max())
        floor = max(min(_CLEAR_NOISE * noise, _CLEAR_TURN), leak)
        misfits = hypotheses.direction_misfits(
            log.time, log.samples, _at(log.time, trail, trail[:, SPUN:GAINED]), floor
        )
        self.cases[slot].frame = hypotheses.believed(misfits, self.cases[slot].frame)

    def _points_south(self, slot: int, log: _Log) -> bool:
        """A field of the usual strength that holds still and points south is no disturbance, but a wrong heading."""
        if slot == FIELD and self._aids[slot][1].status == IN_USE and np.ptp(log.time) > _SOUTH_SPAN:
            seen = np.einsum("ni,nij->nj", log.samples, log.body_from_world)
            is_usual = np.std(np.linalg.norm(seen, axis=1)) < limits.UNEVEN_FIELD
            return bool(is_usual and np.all(seen.dot(self._kalman.magnetics.north) < -limits.UNEVEN_FIELD))
        return False

    def _turn_north(self, propose: Callable[[Change], None]) -> None:
        if self._estimate.field_north < 0.0:  # both ways predict alike, but only one calls north north
            self._resets.distrust(FIELD, WAITING)
        else:
            propose(lambda runner: runner.resets.distrust(FIELD, WAITING))

    def _follow_course(self, slot: int) -> bool:
        """Return whether the latest fixes show an aeroplane in flight, whose course holds its heading."""
        log = self._log(slot)
        if len(log.time) < 2 or self._aids[slot][1].status != IN_USE:
            return False
        fixes, noses = np.nan_to_num(log.samples), log.body_from_world[:, 0]
        if slot == VELOCITY:
            return self._resets.follow_course(fixes[-1], noses[-1])
        first = max(np.searchsorted(log.time, log.time[-1] - _COURSE_SPAN) - 1, 0)
        velocity = (fixes[-1] - fixes[first]) / max(log.time[-1] - log.time[first], _COURSE_SPAN)
        return self._resets.follow_course(velocity, noses[first:].mean(axis=0))

    def _judge_fixes(self, slot: int, log: _Log, is_held: bool, is_on_course: bool) -> float:
        """Return the delay in s, if it is far from the one in use, or else zero."""
        kalman, case, degree, delay = self._kalman, self.cases[slot], 1 if slot == VELOCITY else 2, DELAYS[slot]
        if (
            variance(self._estimate, delay)
            and abs(self._estimate.x[delay] - self._aids[slot][1].clock_offset) > _LONGEST_DELAY
        ):
            self._resets.forget_aids()
        time, fixes = log.time - self._estimate.x[delay], np.nan_to_num(log.samples)
        trail = oldest_first(kalman.trail.points, kalman.trail.count)
        path = (
            trail[:, GAINED:]
            if slot == VELOCITY
            else cumulative_trapezoid(trail[:, GAINED:], trail[:, TIME], axis=0, initial=0)
        )
        predicted = _at(time, trail, path)
        kalman.movement.fix_sway = 2 * np.mean(hypotheses.changes(time, fixes, degree - 1)[:, :2] ** 2)

        run = slice(np.flatnonzero(np.r_[True, np.diff(fixes, axis=0).any(axis=1)])[-1], None)
        if len(time[run]) >= _FEWEST and np.ptp(time[run]) > 2 * self._tuning.short_memory:
            # One value is repeated, as it rightly is on a vehicle that stands or cruises.
            case.is_stuck |= 3 * np.mean(hypotheses.changes(time[run], predicted[run], degree) ** 2) > _CLEAR_MOVE**2
            return 0.0
        case.is_stuck = False
        if np.ptp(time) < _FIX_SPAN:
            return 0.0
        misfits = hypotheses.fix_misfits(time, fixes, predicted, log.body_from_world, degree, _CLEAR_MOVE, is_held)
        if is_held and time[0] > SETTLING / 2 and (misfits[AS_GIVEN] > hypotheses.PROOF or case.frame == SHIFTED):
            # If it is left out, its newest fixes can wait until the motion that they may show is known.
            kept = slice(
                len(time)
                if self._aids[slot][1].status == IN_USE
                else max(np.searchsorted(time, time[-1] + _SHIFTS[0]), _FEWEST)
            )
            shifted = _at((log.time[kept] - _SHIFTS[:, None]).ravel(), trail, path).reshape(len(_SHIFTS), -1, 3)
            by_shift = hypotheses.shift_misfits(time[kept], fixes[kept], shifted, degree, _CLEAR_MOVE)
            misfits[SHIFTED], shift = float(by_shift.min()), float(_SHIFTS[by_shift.argmin()])
        slow = hypotheses.likeness(time, fixes, predicted, degree, _CLEAR_MOVE)
        case.turn, case.frame = cmath.phase(slow), hypotheses.believed(misfits, case.frame)
        if case.frame == SHIFTED and SHIFTED in misfits:
            case.shift = shift
            if kalman.watch.age - log.time[-1] + shift > -_FARTHEST_AHEAD:
                case.frame = AS_GIVEN
                return shift
        if not (is_held or is_on_course) and case.frame == AS_GIVEN:
            self._judge_heading_by_fixes(slow, hypotheses.likeness(time, fixes, predicted, degree + 3, _CLEAR_JOLT))
        return 0.0

    def _judge_heading_by_fixes(self, slow: complex, quick: complex) -> None:
        """A large error in tilt can mirror the slow changes. The quick ones come straight from θ, and must agree."""
        is_loose = variance(self._estimate, HEADING) > _LOOSE_HEADING**2 and self._kalman.vehicle != FIXED_WING
        self._kalman.watch.is_heading_adrift = is_loose and (slow + quick).real < _HEADING_FIT

    def _finding(self, slot: int) -> Finding:
        name, case = self._aids[slot][0], self.cases[slot]
        if case.is_stuck:
            return catalogue.AID_STUCK(name, detail="")
        if case.frame == AS_GIVEN:
            return catalogue.MAGNETIC_DISTURBANCE() if slot == FIELD else catalogue.AID_REJECTED(name, detail="")
        if case.frame == SHIFTED:
            return catalogue.AID_CLOCK(name, detail="It is left out.", **catalogue.offset_in_words(case.shift))
        if not is_direction(slot):
            turn = f" by {math.degrees(case.turn):.0f}°, so the heading may be what is wrong" * (case.frame == TURNED)
            return catalogue.AID_FRAME(name, detail=f"It fits {case.frame}{turn}, and is left out.")
        sensor = next(one for one in (*self._config.magnetometers, *self._config.directions) if one.name == name)
        mounting = Rotation.from_matrix(hypotheses.ORDERS[case.frame]) * Rotation.from_euler("xyz", sensor.rpy)
        rpy = ", ".join(f"{angle + 0.0:.4f}" for angle in np.round(mat2euler(mounting.as_matrix()), 4))
        return catalogue.AID_FRAME(
            name,
            detail=f"It is left out. What it gives as {case.frame} fits the body's x y z, which is rpy: [{rpy}]. "
            "If the heading is then reversed, its axes are mirrored too: negate its matrix.",
        )

    def _note(self, finding: Finding) -> None:
        self._events[finding.code, finding.sensor] = finding

    def findings(self) -> list[Finding]:
        """What is wrong now, or went wrong since the last call."""
        kalman, estimate = self._kalman, self._estimate
        found, self._events = list(self._events.values()), {}
        if FIELD in self._aids and self._aids[FIELD][1].status == IN_USE and kalman.watch.age > SETTLING:
            found += weak_heading(np.array([0.0, estimate.field_north, estimate.field_up]))
            offset = norm(estimate.hard_iron)
            # Another aid's fault is first put down to iron, so that has to last.
            self._iron_since = min(self._iron_since, kalman.watch.age) if offset > limits.HARD_IRON else math.inf
            found += [catalogue.HARD_IRON(share=offset)] * bool(kalman.watch.age > self._iron_since + _SPAN)
            if kalman.magnetics.disturbance > limits.UNEVEN_FIELD**2:
                found.append(catalogue.MAGNETIC_DISTURBANCE())
        for slot in {VELOCITY, POSITION} & set(self._aids):
            (name, aid), delay = self._aids[slot], estimate.x[DELAYS[slot]]
            doubt = math.sqrt(max(variance(estimate, DELAYS[slot]), 0.0))
            margin = limits.FIX_DELAY + _SURE * doubt + aid.wander_size / _USUAL_SPEED * (slot == POSITION)
            if aid.clock_offset or (knows_heading(kalman) and delay < -margin):
                found.append(
                    catalogue.AID_CLOCK(name, detail="That has been learnt.", **catalogue.offset_in_words(delay))
                )
            elif knows_heading(kalman) and doubt and delay > margin:
                found.append(catalogue.AID_DELAY(name, seconds=delay, detail=""))
        if kalman.watch.blind_time > limits.SILENCE:
            found.append(catalogue.TOO_FEW_SENSORS())
        if not kalman.watch.is_aligned:
            found.append(catalogue.ALIGNING())
        elif self._aids and not knows_heading(kalman):
            found.append(catalogue.HEADING_UNKNOWN())
        return list(dict.fromkeys(found))

    def values(self) -> dict[str, dict[str, float]]:
        """Each aid's test ratio, and its delay in s."""
        return {
            name: {"test_ratio": float(aid.outcome.mean_ratio)}
            | ({"delay": float(self._estimate.x[DELAYS[slot]])} if slot in DELAYS else {})
            for slot, (name, aid) in self._aids.items()
            if aid.log_count
        }


def _leave_out(slot: int, runner: Runner) -> None:
    runner.kalman.aids[slot].clock_offset = 0.0  # in a swaying motion, a shift may have stood in for another frame
    runner.resets.distrust(slot, LEFT_OUT)


def _set_delay(slot: int, delay: float, runner: Runner) -> None:
    runner.resets.set_delay(slot, delay)


def _at(time: Floats, trail: Floats, values: Floats) -> Floats:
    """(N, 3) at the times (N,), from values (M, 3) at the trail's points."""
    return np.column_stack([np.interp(time, trail[:, TIME], column) for column in values.T])
