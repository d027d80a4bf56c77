"""Trying hypotheses. This is the one place that runs rival filters, compares them and gives a verdict.

A rival starts from a checkpoint, makes a hypothesis's edits at its onset, and runs over the frames that are kept. Each
live sample gives the rivals a fixed amount of work. Whenever all of a trial's rivals have reached the same tick, their
costs (ledger.py) are compared with the live filter's at that tick. One that is clearly best takes its place, which
undoes what the fault has done. The filter that it displaces stays in the trial, so a verdict can be overturned.

A filter is nothing but its frames and its journal of hypotheses, so a rerun with the same journal is exact.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ....base.structs import Box, copied
from ..filter_struct import Filter
from ..publishing import hand_over
from ..runner import Hypothesis, Runner
from .edits import ADMIT, EXCLUDE, Edit

BUDGET = 6.0  # windows of filtering for each live sample
CHECKPOINT_TICKS, _CHECKPOINTS = 10, 24
_PROOF, _HOPELESS = 20.0, 300.0  # in cost: the lead that wins, and the lag at which a rival is dropped
_LATER_HEARINGS, _PATIENCE = 3, 20  # ticks: between the hearings of an older trial, and in which a rival must gain
_OUTLIER, _SOUND = 4.0, 1.0  # the cost of a row, above the usual, at which its sensor is left out, and is taken back

Journal = tuple[Hypothesis, ...]


@dataclass(eq=False)
class Rival:
    hypothesis: Hypothesis | None  # None for a filter that has been displaced
    journal: Journal
    parted: int  # the tick up to which it was the live filter
    checkpoint: Box[Filter] | None = None
    runner: Runner | None = None  # from its first turn
    mark: tuple[int, float] = (-1000, math.inf)  # a tick, and how far it lagged then


class Hearing(NamedTuple):
    """The live filter's ledger at a tick."""

    tick: int
    cost: float
    missing: float


@dataclass(eq=False)
class Trial:
    subject: object  # a symptom, or a sensor that may come back
    rivals: list[Rival]
    opened: int  # these are ticks
    earliest: int
    latest: int
    dropped: int = 0
    is_decided: bool = False
    lead: float = _PROOF  # of the best rival over the live filter, at the last hearing
    hearing: Hearing | None = None
    heard: list[tuple[float, Rival]] = field(default_factory=list)  # their costs, less the live filter's


class Court:
    """Looks after the live filter. With `remembers`, its journal is kept whole."""

    def __init__(self, live: Runner, remembers: bool = False) -> None:
        self.live, self.journal, self._remembers = live, Journal(), remembers
        self.trials: list[Trial] = []
        self._checkpoints: list[tuple[int, Box[Filter]]] = []
        self._heir: tuple[Trial, Rival] | None = None
        self.is_busy = False

    def dismiss(self) -> None:
        """Nothing can be run across a gap."""
        self.trials, self._checkpoints, self._heir, self.is_busy = [], [], None, False

    def keep_checkpoint(self, tick: int) -> None:
        if not self._checkpoints or tick >= self._checkpoints[-1][0] + CHECKPOINT_TICKS:
            spare = self._checkpoints.pop(0)[1] if len(self._checkpoints) == _CHECKPOINTS else None
            is_free = not any(rival.checkpoint is spare for trial in self.trials for rival in trial.rivals)
            self._checkpoints.append((tick, copied(self.live.box, spare if is_free else None)))

    def open(self, subject: object, hypotheses: list[Hypothesis], now: int, least: int, most: int) -> None:
        """Begin a trial that may be decided from `least` ticks on, and ends after `most`."""
        reachable = list(itertools.dropwhile(lambda each: not self._reaches(each[1], 0.75), self._checkpoints))
        if hypotheses and reachable:
            rivals = [self._rival(hypothesis, reachable) for hypothesis in hypotheses]
            self.trials = [trial for trial in self.trials if trial.subject != subject or trial.is_decided]
            self.trials.append(Trial(subject, rivals, now, now + least, now + most))

    def is_trying(self, subject: object, since: float = math.inf, lead: float = _PROOF) -> bool:
        """Whether a subject has an undecided trial that was opened after a tick, or in which a rival has this lead."""
        undecided = (trial for trial in self.trials if trial.subject == subject and not trial.is_decided)
        return any(trial.opened > since or trial.lead >= lead for trial in undecided)

    def _rival(self, hypothesis: Hypothesis, checkpoints: list[tuple[int, Box[Filter]]]) -> Rival:
        """An onset before the oldest checkpoint is moved up to it. What the hypothesis supersedes is struck out."""
        tick, checkpoint = next((each for each in checkpoints[::-1] if each[0] <= hypothesis.onset), checkpoints[0])
        hypothesis = hypothesis._replace(onset=max(hypothesis.onset, tick))
        first = -1 if self._remembers else checkpoints[0][0]
        before = [each for each in self.journal if first <= each.onset <= hypothesis.onset]
        after = [each for each in self.journal if each.onset > hypothesis.onset and not _is_same(each, hypothesis)]
        after = sorted([*after, *filter(None, [hypothesis.sequel])], key=lambda each: each.onset)
        return Rival(hypothesis, (*before, hypothesis, *after), hypothesis.onset, checkpoint)

    def _reaches(self, state: Box[Filter], share: float = 1.0) -> bool:
        """Whether the frames since a state are still kept, in this share of the room for them."""
        return bool(self.live.kalman.frames - state[0].frames < share * len(self.live.past.labels) - 1)

    def call_hearings(self, tick: int) -> None:
        """At a tick: close the trials that are over, and have the others' rivals brought up to it."""
        self.trials = [each for each in self.trials if each.rivals and (each.hearing or tick <= each.latest)]
        ledger = self.live.kalman.ledger
        for trial in self.trials:
            if not trial.hearing and (
                tick < trial.opened + CHECKPOINT_TICKS or (tick - trial.opened) % _LATER_HEARINGS == 0
            ):
                trial.hearing = Hearing(tick, ledger.cost, ledger.missing)
        self.is_busy = bool(self._heir or any(trial.hearing for trial in self.trials))

    def work(self) -> Hypothesis | None:
        """Spend one sample's budget. Return the hypothesis that has taken over, if any."""
        budget = BUDGET
        while budget > 0.0:
            if self._heir:
                return self._install(*self._heir, budget)
            trial = min((each for each in reversed(self.trials) if each.hearing), key=_precedence, default=None)
            if trial is None or trial.hearing is None:
                self.is_busy = False
                break
            if len(trial.heard) < len(trial.rivals):
                budget -= self._hear(trial, trial.hearing, trial.rivals[len(trial.heard)], budget)
            else:
                self._judge(trial, trial.hearing.tick)
        return None

    def _hear(self, trial: Trial, hearing: Hearing, rival: Rival, budget: float) -> float:
        """Run a rival toward the hearing, and return the work that this took."""
        state = rival.runner.box if rival.runner else rival.checkpoint
        if state is None or not self._reaches(state):
            trial.heard.append((math.inf, rival))
            return 0.0
        if rival.runner is None:
            rival.runner, rival.checkpoint = self.live.fork(state, rival.journal), None
            return 1.0
        work, has_arrived = rival.runner.rerun(int(self.live.kalman.frames), hearing.tick, budget)
        if has_arrived:
            ledger = rival.runner.kalman.ledger
            missing = ledger.missing - hearing.missing
            trial.heard.append((ledger.cost - hearing.cost + missing * (_OUTLIER if missing > 0 else _SOUND), rival))
        return work

    def _judge(self, trial: Trial, tick: int) -> None:
        """The best must clearly beat the live filter, any control, and half of the others that were put forward."""
        heard, trial.heard, trial.hearing = sorted(trial.heard, key=lambda item: item[0]), [], None
        controls = [cost for cost, rival in heard if rival.hypothesis and rival.hypothesis.is_control]
        others = [item for item in heard if not (item[1].hypothesis and item[1].hypothesis.is_control)]
        trial.rivals = [rival for cost, rival in heard if _has_hope(rival, cost - min(heard[0][0], 0.0), tick)]
        if not any(rival in trial.rivals for _, rival in others):
            trial.rivals = []
            return
        (cost, best), *rest = others
        trial.lead = -cost
        costs = [cost for cost, _ in rest] + [math.inf] * (trial.dropped + (not rest))
        trial.dropped += len(heard) - len(trial.rivals)
        if tick >= trial.earliest and cost + _PROOF < min(0.0, costs[len(costs) // 2], *controls):
            self._heir = trial, best

    def _install(self, trial: Trial, heir: Rival, budget: float) -> Hypothesis | None:
        """Bring the winner up to the present, and put it in the live filter's place."""
        assert heir.runner
        if not heir.runner.rerun(int(self.live.kalman.frames), None, budget)[1]:
            return None
        hand_over(self.live.kalman, heir.runner.kalman)
        self._checkpoints = [each for each in self._checkpoints if each[0] <= heir.parted]
        trial.rivals = [*(each for each in trial.rivals if each is not heir), Rival(None, self.journal, heir.parted)]
        trial.rivals[-1].runner, trial.is_decided = self.live, True
        self.trials = [each for each in self.trials if each.is_decided or not _is_foregone(each)]
        for each in self.trials:
            each.hearing, each.heard = None, []
            for rival in each.rivals:
                rival.parted = min(rival.parted, heir.parted)
        self.live, self.journal, self._heir, self.is_busy = heir.runner, heir.journal, None, False
        return heir.hypothesis


def _precedence(trial: Trial) -> float:
    """A gross fault raises many symptoms after its own. So young trials go in their order, unless they rerun much."""
    is_young = trial.hearing and trial.hearing.tick < trial.opened + CHECKPOINT_TICKS and not trial.is_decided
    is_short = all(rival.parted > trial.opened - 3 * _PATIENCE for rival in trial.rivals)
    return trial.opened if is_young and is_short else math.inf


def _is_foregone(trial: Trial) -> bool:
    """Whether a rival would win by its prior alone, and so undo a verdict that it has not heard of."""
    return any(rival.hypothesis and rival.hypothesis.log_prior > _HOPELESS for rival in trial.rivals)


def _has_hope(rival: Rival, lag: float, tick: int) -> bool:
    """Not if it is far behind, or if it has been behind for a while and does not gain."""
    then, lag_then = rival.mark
    if tick >= then + _PATIENCE:
        rival.mark = tick, lag
        if lag > max(lag_then, 2 * _PROOF) - _PROOF / 4 and rival.hypothesis and not rival.hypothesis.is_control:
            return False
    return lag < _HOPELESS


def _is_same(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether two hypotheses are about the same thing."""
    return any(_overlap(edit, rival) for edit in one.edits for rival in other.edits)


def _overlap(one: Edit, other: Edit) -> bool:
    if {one.kind, other.kind} <= {EXCLUDE, ADMIT}:
        return one.which == other.which and one.bits & other.bits > 0
    return one.kind == other.kind and one.which == other.which
