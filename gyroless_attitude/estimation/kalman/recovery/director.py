"""Acting on what supervision.py has noticed: reviews, trials of the accelerometers and the heading, and restarts.

A restart is only proposed at first. A moment later the filter is run again from that point with the restart made, and
the restart takes over only if it has predicted the measurements since then clearly better. Merely forgetting can look
better for a while, so it must also beat a control that forgets as much but keeps the filter's own motion.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....base.findings import Finding
from ....base.structs import Box, copied
from ....geometry.quaternions import inverse
from ....geometry.vectors import UP, ZERO, Vector, load
from ....sensing import catalogue
from ..filter_struct import GYROSCOPES, REVIEW, SEARCH, SETTLED, TILTED, TRIAL, Filter
from ..publishing import hand_over
from ..runner import Runner
from ..state import world_from_body
from ..window import HISTORY_LENGTH
from . import hindsight
from .accelerometer_trial import members, with_the_mended, without_the_faulty
from .gyroscope_review import GyroscopeReview
from .heading_trial import HeadingTrial
from .hindsight import Change, Hindsight, cost, rerun
from .realignment import realigned
from .resets import ANY_RATE
from .review import Reviewer
from .search import Motion, search
from .supervision import ROUGH_START, SETTLING

_AFTER_CLIPPING = 1.0  # s in which a wrong rate is put down to that
_RATE_PROOF, _TILT_PROOF = 0.4, 2.0  # s over which a restart has to predict better
_CLEARLY_BETTER, _BETTER = 30.0, 10.0  # in cost: than the filter, and than the control
_FIRST_LOOK = 1.5  # s after a start, at which it is looked at again; and again each time that it is twice as old
_LEAD = 1.0  # s before a fault was noticed, in which it may have begun
_FIRST_ABSENCE, _LONGEST_ABSENCE = 0.5, 8.0  # s between trials of an accelerometer that is left out
_APPEAL = 8.0  # s from before a fault, in which a verdict on it can be overturned
_RELAPSE = 10.0  # s after one is taken back, in which another fault counts as the same


class _Proposal(NamedTuple):
    checkpoint: Box[Filter]
    restart: Change
    control: Change  # the same, but from the filter's own motion
    seconds: float


class _Start(NamedTuple):
    checkpoint: Box[Filter]
    motion: Motion
    forgets: bool
    seconds: float  # after it, at which it is next looked at again


class Director:
    """Looks after one filter. Without `has_past` it makes no checkpoints, and so runs no rivals."""

    def __init__(self, runner: Runner, has_past: bool) -> None:
        self.runner, self.reviewer, self._has_past = runner, Reviewer(runner), has_past
        self.hindsight, self._gyroscopes = Hindsight(), GyroscopeReview(runner.config)
        self._headings = HeadingTrial()
        self._proposal: _Proposal | None = None
        self._first: _Start | None = None
        self._innocent: Box[Filter] | None = None  # from before a recent verdict, which may have hit the wrong sensor
        self._restarts = self._restarts_told = 0
        self._retry_at, self._absence, self._former_cost = -math.inf, _FIRST_ABSENCE, 0.0
        self._lasting = 0  # a bit for each accelerometer whose fault has outlasted a knock, since the last findings

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.reviewer.follow(self.runner)  # a copy's views of the filter are copies too

    def start(self, up: Vector) -> None:
        """Start the motion, at the first frame or after a gap."""
        self._begin(Motion(up, ZERO, ANY_RATE), forgets=False)
        self.hindsight, self._proposal, self._innocent = Hindsight(), None, None
        self.runner.kalman.wake_at = self.runner.kalman.frames + 1

    def start_over(self) -> None:
        """The filter has diverged, so there is nothing to lose."""
        window = self.runner.kalman.window
        self._restarts += self.runner.kalman.watch.age > SETTLING
        self._begin(Motion(load(window.history[(window.history_count - 1) % HISTORY_LENGTH], 0), ZERO, ANY_RATE))

    def _begin(self, motion: Motion, forgets: bool = True) -> None:
        self._restart(motion, self.runner, forgets)
        self._headings.drop()
        self._first = _Start(copied(self.runner.box), motion, forgets, _FIRST_LOOK) if self._has_past else None

    def attend(self) -> bool:
        """See to the filter's needs, between two frames. Return whether a rival has taken over."""
        before = self.runner
        needs, before.kalman.needs = int(before.kalman.needs), 0
        if needs & GYROSCOPES and self._has_past and self.take_over(self._gyroscopes.review(before, self.hindsight)):
            self._innocent = None  # running again from there would undo this
        if needs & TRIAL and self.runner is before:
            self._try_accelerometers()
        if needs & SEARCH and self.runner is before:
            self._search()
        if needs & TILTED and self.runner is before:
            self._propose_levelling()
        self._first = None if self.runner.kalman.watch.is_aligned else self._first
        if self._first and self.runner is before:
            self._realign(self._first)
        if needs & SETTLED and self.runner is before:
            self.runner.resets.relearn_field()
        if needs & REVIEW and self.runner is before:
            self.reviewer.review(self._undo, self._propose)
            self._try_headings()
        if self._proposal and hindsight.age(self._proposal.checkpoint, self.runner) >= self._proposal.seconds:
            self._judge_proposal(self._proposal)
        if self.runner.kalman.excluded and self.runner.kalman.stamp * 1e-9 > self._retry_at:
            self._retry_accelerometers(has_tried=bool(needs & TRIAL))
        if self._has_past:
            self.hindsight.keep(self.runner)
        wait = _RATE_PROOF / 2 if self._proposal or self._first or self.runner.kalman.excluded else hindsight.INTERVAL
        frames = min(
            math.ceil(1.01 * wait / max(self.runner.kalman.window.period, 1e-9)), len(self.runner.past.labels) // 4
        )
        self.runner.kalman.wake_at = self.runner.kalman.frames + frames
        return self.runner is not before

    def findings(self) -> list[Finding]:
        excluded, self._lasting = self._lasting, self._lasting & int(self.runner.kalman.excluded)
        found = [catalogue.ACCELEROMETER_REJECTED(self.runner.config.accelerometers[i].name) for i in members(excluded)]
        if self._restarts > self._restarts_told:
            found.append(catalogue.REACQUIRED(count=self._restarts))
        self._restarts_told = self._restarts
        return found + self.reviewer.findings() + self._gyroscopes.findings(self.runner.kalman)

    def values(self) -> dict[str, dict[str, float]]:
        return self.reviewer.values() | self._gyroscopes.values(self.runner.kalman)

    def take_over(self, rival: Runner | None) -> bool:
        """Put a rival in the filter's place, if there is one. The checkpoints are of a past that it does not share."""
        if rival:
            hand_over(self.runner.kalman, rival.kalman)
            self.reviewer.follow(rival)
            self.runner, self.hindsight, self._proposal, self._first = rival, Hindsight(), None, None
            self._headings.drop()
        return rival is not None

    def _undo(self, change: Change) -> None:
        """Make a change as far back as can be."""
        checkpoint = self.hindsight.before(self.runner, math.inf)
        self._innocent = self._before_verdict() or self.hindsight.before(self.runner, hindsight.INTERVAL)
        if not (checkpoint and self.take_over(rerun(self.runner, checkpoint, change))):
            change(self.runner)

    def _before_verdict(self) -> Box[Filter] | None:
        is_recent = self._innocent is not None and hindsight.age(self._innocent, self.runner) < _APPEAL
        return self._innocent if is_recent else None

    def _try_accelerometers(self) -> None:
        lead = self.runner.kalman.watch.discord_time + _LEAD
        checkpoint = self._before_verdict() or self.hindsight.before(self.runner, lead)
        if checkpoint and self.take_over(without_the_faulty(self.runner, checkpoint)):
            self._innocent, self._lasting = checkpoint, self._lasting & int(self.runner.kalman.excluded)
            self.reviewer.acquit()
            now, self._former_cost = self.runner.kalman.stamp * 1e-9, checkpoint[0].watch.usual_null_cost
            self._absence = self._absence if now < self._retry_at + _RELAPSE else _FIRST_ABSENCE
            self._retry_at = now + self._absence

    def _retry_accelerometers(self, has_tried: bool) -> None:
        before = self.runner
        if self._before_verdict() and not has_tried:
            self._try_accelerometers()
        if self.runner is not before:
            return
        checkpoint = self.hindsight.before(self.runner, hindsight.INTERVAL)
        self.take_over(with_the_mended(self.runner, checkpoint, self._former_cost) if checkpoint else None)
        self._lasting |= int(self.runner.kalman.excluded)
        self._absence = min(2 * self._absence, _LONGEST_ABSENCE)
        self._retry_at = self.runner.kalman.stamp * 1e-9 + self._absence

    def _try_headings(self) -> None:
        is_free = self.runner.kalman.tuning.tries_headings and not self._first  # a start is looked at again first
        if is_free and (best := self._headings.look(self.runner, self.hindsight)):
            self.take_over(best.runner)
            self.hindsight = best.hindsight

    def _realign(self, first: _Start) -> None:
        if hindsight.age(first.checkpoint, self.runner) >= first.seconds:
            self.take_over(
                realigned(self.runner, first.checkpoint, first.motion, partial(self._restart, forgets=first.forgets))
            )
            self._first = first._replace(seconds=2 * first.seconds) if first.seconds < ROUGH_START else None

    def _search(self) -> None:
        with np.errstate(all="ignore"):  # a wrong candidate may run away, and then loses
            motion = search(self.runner.kalman, self.runner.config.accel_bias_stddev)
        if motion and self.runner.kalman.watch.since_blind <= _AFTER_CLIPPING:  # the rate is wrong for a known reason
            self._begin(motion, forgets=False)
        elif motion:
            self._propose_restart(motion, _RATE_PROOF)

    def _propose_levelling(self) -> None:
        kalman = self.runner.kalman
        self._propose_restart(
            Motion(inverse(world_from_body(kalman.estimate)) @ kalman.watch.force, ZERO, ANY_RATE), _TILT_PROOF
        )

    def _propose_restart(self, motion: Motion, seconds: float) -> None:
        estimate = self.runner.kalman.estimate
        if self.runner.kalman.watch.age < SETTLING:  # there is no estimate yet that could be lost
            self._begin(motion)
        else:
            own = motion._replace(up=inverse(world_from_body(estimate)) @ UP, rate=estimate.rate)
            self._propose(partial(self._restart, motion), partial(self._restart, own), seconds)

    def _restart(self, motion: Motion, runner: Runner, forgets: bool = True) -> None:
        if forgets:  # the sensors' errors have absorbed the blame
            runner.resets.forget_sensors()
        runner.resets.start_motion(*motion, self.reviewer.faulty())

    def _propose(self, restart: Change, control: Change = lambda _: None, seconds: float = _TILT_PROOF) -> None:
        if self._has_past and (not self._proposal or seconds < self._proposal.seconds):
            self._proposal = _Proposal(copied(self.runner.box), restart, control, seconds)

    def _judge_proposal(self, proposal: _Proposal) -> None:
        rival, self._proposal = rerun(self.runner, proposal.checkpoint, proposal.restart), None
        if rival and cost(rival.kalman) < cost(self.runner.kalman) - _CLEARLY_BETTER:
            control = rerun(self.runner, proposal.checkpoint, proposal.control)
            if not control or cost(rival.kalman) < cost(control.kalman) - _BETTER:
                self._restarts += self.take_over(rival)
