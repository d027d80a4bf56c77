"""Bringing cases to the court: for the symptoms that are due, and for taking back the sensors that are left out.

Every sensor has the same record, and the same rule. Once it is out it waits, twice as long at each relapse. It is then
tried again, unless its samples show a cause that still holds. It is taken back if the filter does better with it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ....base.findings import Finding
from ....config import Config
from ....sensing import catalogue
from ....sensing.channels import FIELD, POSITION
from ..filter_struct import ACCELEROMETERS, AIDS, GYROSCOPES, MAGNETOMETERS, Filter
from ..runner import Hypothesis
from ..state import GYRO_BIAS
from .causes import Cause, find_cause
from .court import CHECKPOINT_TICKS, Court
from .edits import RELEARN, Edit, admit, let_walk
from .suspicions import JUMP_WALK, STEP_TIME, SUSPICIONS, Case, barred, members, shifted

_FIRST_WAIT, _LONGEST_WAIT = 0.5, 8.0  # s
_RELAPSE = 16.0  # s within which another fault counts as the same, and as far back as a fault is undone
_PROBATION = 4.0  # s for which a sensor that may come back is tried, at most


@dataclass(eq=False)
class Record:
    """What is held against one sensor. Times are in s, on the stamps' clock."""

    name: str
    group: int
    index: int
    out: int = 0  # its bits of the group that are left out
    out_since: float = math.inf
    cause: Cause | None = None
    wait: float = 0.0
    retry_at: float = -math.inf

    @property
    def bits(self) -> int:
        return 0b111 << 3 * self.index if self.group == GYROSCOPES else 1 << self.index

    @property
    def is_barred(self) -> bool:
        return self.cause is not None and self.cause.bars


class Prosecutor:
    """Attributes:
    next_look: the tick at which `look` is due, unless a symptom calls for it sooner.
    """

    def __init__(self, config: Config) -> None:
        aids = [config.magnetometers[0].name if config.use_mag else "", "velocity" * config.use_velocity]
        aids += ["position" * config.use_position, *(sensor.name for sensor in config.directions)]
        groups = {
            ACCELEROMETERS: [sensor.name for sensor in config.accelerometers],
            MAGNETOMETERS: [sensor.name for sensor in config.magnetometers if len(config.magnetometers) > 1],
            AIDS: aids,
            GYROSCOPES: [sensor.name for sensor in config.gyroscopes],
        }
        self.records = Records(
            [Record(name, group, i) for group, names in groups.items() for i, name in enumerate(names) if name]
        )
        self._config, self.next_look, self._next_review = config, 0, 0

    def look(self, court: Court) -> bool:
        """At a tick. Return whether this took the sample's share of time."""
        kalman = court.live.kalman
        tick, due, is_review = int(kalman.ticks), int(kalman.due), kalman.ticks >= self._next_review
        court.keep_checkpoint(tick)
        if is_review:
            self._next_review = tick + CHECKPOINT_TICKS
            self._review(court, tick)
        for symptom in SUSPICIONS if due else ():
            if due >> symptom & 1:
                self._accuse(court, symptom, tick)
        court.call_hearings(tick)
        self.next_look = tick + 1 if court.trials else self._next_review
        return bool(is_review or due)

    def note(self, verdict: Hypothesis, court: Court) -> None:
        """Take note of a hypothesis that has taken over. Its finding is held back, since it may be overturned."""
        self.next_look = 0
        self.records.verdicts.append((court.live.kalman.stamp * 1e-9, verdict))
        self.records.journal = court.journal

    def _accuse(self, court: Court, symptom: int, tick: int) -> None:
        kalman, (propose, seconds) = court.live.kalman, SUSPICIONS[symptom]
        onset = tick - _ticks(kalman, kalman.watch.lasted[symptom])
        if not court.is_trying(symptom, onset):
            out = [each for each in self.records.sensors if each.group == AIDS and each.out and not each.is_barred]
            case = Case(court.live, tick, onset, tuple(admit(AIDS, each.out) for each in out))
            court.open(symptom, list(propose(case)), tick, 0, _ticks(kalman, seconds))

    def _review(self, court: Court, tick: int) -> None:
        kalman, self.records.journal = court.live.kalman, court.journal
        left_out, unlike, now = kalman.left_out.tolist(), int(kalman.unlike), kalman.stamp * 1e-9
        left_out[AIDS] = int(kalman.absent)
        if not (unlike or any(left_out) or self.records.is_any_out):
            return
        self.records.is_any_out = any(left_out)
        for record in self.records.sensors:
            was_out, record.out = record.out, left_out[record.group] & record.bits
            if record.out and not was_out:
                is_relapse = now < record.retry_at + _RELAPSE
                record.wait = min(2 * record.wait, _LONGEST_WAIT) if is_relapse and record.wait else _FIRST_WAIT
                record.out_since, record.retry_at = now, now + record.wait - _FIRST_WAIT
            if record.out or (record.group == AIDS and unlike & record.bits):
                self._find_cause(court, record, tick)
            else:
                record.cause = None
            if record.out and now >= record.retry_at and not record.is_barred:
                self._try_again(court, record, tick)

    def _find_cause(self, court: Court, record: Record, tick: int) -> None:
        """A sensor that plainly reads in another frame has done so all along, so that is undone as far as can be."""
        kalman, was_barred = court.live.kalman, record.is_barred
        record.cause = find_cause(kalman, self._config, record.group, record.index, record.cause)
        onset = tick - _ticks(kalman, _RELAPSE)
        if record.cause and record.cause.delay is not None:
            hypotheses, record.cause = shifted(kalman, record.index, record.cause.delay, onset), None
        elif record.is_barred and not (was_barred and record.out == record.bits):
            hypotheses = barred(kalman, record.group, record.bits, onset)
        else:
            return
        if not court.is_trying(record.name, -1):
            court.open(record.name, hypotheses, tick, 0, CHECKPOINT_TICKS)

    def _try_again(self, court: Court, record: Record, tick: int) -> None:
        kalman, finding = court.live.kalman, None
        if court.is_trying(record, lead=0.0):
            return
        if (record.group, record.index) == (AIDS, POSITION) and not kalman.aids[POSITION].outcome.accepted:
            finding = catalogue.AID_JUMP(
                record.name, detail=f"It was {math.hypot(*kalman.aids[POSITION].left_over):.1f} m off."
            )
        parts = {record.out, *(1 << bit for bit in members(record.out))}
        hypotheses = [Hypothesis((admit(record.group, bits),), tick, 0.0, finding) for bits in sorted(parts)]
        if (record.group, record.index) == (AIDS, FIELD):
            hypotheses.append(Hypothesis((admit(AIDS, record.bits), Edit(RELEARN)), tick, 0.0))
        if record.group == GYROSCOPES:
            hypotheses.append(
                Hypothesis((admit(GYROSCOPES, record.out), let_walk(GYRO_BIAS, 3, 4 * JUMP_WALK, STEP_TIME)), tick, 0.0)
            )
        least = _ticks(kalman, min(record.wait, _PROBATION / 2))
        court.open(record, hypotheses, tick, least, _ticks(kalman, _PROBATION))
        record.retry_at = kalman.stamp * 1e-9 + record.wait
        record.wait = max(record.wait, min(2 * record.wait, _PROBATION / 2))


class Records:
    """What the prosecutor knows, for reporting.py to word."""

    def __init__(self, sensors: list[Record]) -> None:
        self.sensors, self.is_any_out = sensors, False
        self.verdicts: list[tuple[float, Hypothesis]] = []  # with the time of each, until it is reported
        self.journal: tuple[Hypothesis, ...] = ()

    def standing_verdicts(self, before: float) -> list[Finding]:
        """The findings of verdicts from before a time in s that have not been overturned. Each is given once."""
        old = [verdict for time, verdict in self.verdicts if time < before]
        self.verdicts = self.verdicts[len(old) :]
        return [verdict.finding for verdict in old if verdict.finding and verdict in self.journal]


def _ticks(kalman: Filter, seconds: float) -> int:
    return math.ceil(seconds / max(kalman.tuning.window, kalman.window.period) - 1e-3)
