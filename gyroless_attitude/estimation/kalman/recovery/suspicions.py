"""What each symptom may mean. A proposer is cheap and need not be right, since court.py tries what it puts forward."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....geometry.quaternions import inverse
from ....geometry.vectors import UP, ZERO, Vector, basis, cross, load, norm, unit
from ....sensing import catalogue
from ....sensing.channels import FIELD, VELOCITY
from ....sensing.limits import UNEVEN_FIELD
from ..aid import is_direction
from ..filter_struct import ACCELEROMETERS, AIDS, GYROSCOPES, MAGNETOMETERS, Filter, has_fixes
from ..measurements.gyroscope import FASTEST_WALK
from ..runner import Hypothesis, Runner
from ..state import ATTITUDE, BIAS, FIELD_NORTH, GYRO_BIAS, HARD_IRON, HEADING, VELOCITY_DELAY, world_from_body
from . import symptoms
from .edits import DISTURB, EXCUSE, FORGET, REALIGN, RELAX, RESPIN, SHIFT, TURN, Edit, admit, exclude, let_walk, reseed
from .resets import ANY_RATE

USUAL, RARE, CERTAIN = -5.0, -15.0, 5000.0  # logs of the prior odds
STEP_TIME = 0.15  # s in which a step in a bias is over
JUMP_WALK, _KNOCK_WALK = 0.2, 0.8  # rad/s/√s of a gyroscope's bias, and m/s²/√s of an accelerometer's, in a step
_COOLING_WALK, _COOLING_TIME = 0.02, 8.0  # m/s²/√s of the biases in cold air, and the s for which that lasts
_FIELD_WALK = 0.3  # of the field in a √s, as a magnet is put on or steel is left
_NEAR, _LEAVING = 15.0, 1.5  # m from the start within which steel there is left, and s into that by which it moves
_ANY_TURN = 5.0  # rad/s
_LEEWAY = 9.0  # times the variance of the array's rate, when a vibration aliases to a slow turn
_MOST_SUSPECTS = 6  # past this many sensors, their own readings show which to try
_TILTS = [0.9 * sign * basis(axis) for axis in range(2) for sign in (1, -1)]  # rad; a linearised update mends half
_UNDERRATED = 2.0  # times the movement that a young filter has seen, some of which it has put down to tilt


class Case(NamedTuple):
    """What a proposer is told."""

    live: Runner
    now: int  # the tick
    onset: int  # the tick before the symptom began
    returning: tuple[Edit, ...]  # these take back each aid that is left out with no known cause

    def before(self, seconds: float) -> int:
        """The tick so long before the onset."""
        return self.onset - round(seconds / self.live.kalman.tuning.window)


def members(bits: int) -> list[int]:
    return [index for index in range(bits.bit_length()) if bits >> index & 1]


def _accelerometers(case: Case, lead: float = 0.0) -> Iterator[Hypothesis]:
    """One is at fault, or two. Where too few would remain, one that was left out may have recovered meanwhile."""
    kalman, onset = case.live.kalman, case.before(lead)
    usable, out = int(kalman.geometry.usable), int(kalman.left_out[ACCELEROMETERS])
    for bits in _suspects(case.live, members(usable)):
        left = (usable & ~bits).bit_count()
        if left >= 2:
            yield Hypothesis((exclude(ACCELEROMETERS, bits),), onset, USUAL * bits.bit_count())
        if out and left < 4:
            back = Hypothesis((admit(ACCELEROMETERS, out),), max(case.onset + 1, onset), 0.0)
            yield Hypothesis((exclude(ACCELEROMETERS, bits),), onset, USUAL, sequel=back)


def _suspects(live: Runner, usable: list[int]) -> list[int]:
    """Sets of sensors, as bits. Of many, those whose readings are furthest from what the others make of them."""
    singles = [1 << sensor for sensor in usable]
    if len(usable) < _MOST_SUSPECTS:
        return singles
    readings = live.past.accel[(live.kalman.frames - 1) % len(live.past.accel), usable] - live.kalman.offsets[usable]
    shapes, worst = np.linalg.qr(live.modes.shapes[usable])[0], []
    unexplained = np.eye(len(usable)) - shapes @ shapes.T
    for _ in range(min(len(usable) - 4, _MOST_SUSPECTS // 2)):
        apart = np.sum((unexplained @ readings) ** 2, axis=1) / (unexplained.diagonal() + 1e-9)
        worst.append(np.argsort(-apart)[: _MOST_SUSPECTS // 2])
        own = unexplained[worst[-1][0]]
        unexplained = unexplained - np.outer(own, own) / (own[worst[-1][0]] + 1e-9)
    together = list(itertools.accumulate((singles[each[0]] for each in worst), int.__or__))[1:]
    return together + (singles if len(usable) == _MOST_SUSPECTS else [singles[index] for index in worst[0]])


def _may_be_struck(case: Case) -> bool:
    """Whether the array has just been blind, and its readings now fit another rate."""
    kalman = case.live.kalman
    return bool(kalman.watch.since_blind < kalman.tuning.short_memory and kalman.tumble.found_count)


def _unassumed(case: Case, lead: float = 0.5) -> Iterator[Hypothesis]:
    """An assumption may be what is wrong, so this is a rival wherever a sensor could be blamed."""
    yield Hypothesis((Edit(RELAX, size=_ANY_TURN),), case.before(lead), 0.0)


def _held_back(case: Case) -> Iterator[Hypothesis]:
    """Sensors show a turn, so "no turn" was false for as long as it has stood in for them. That needs no more proof."""
    if case.live.kalman.centripetal.mean_ratio < case.live.kalman.tuning.gate and not _may_be_struck(case):
        yield next(_unassumed(case, float(case.live.kalman.watch.assumed_time)))._replace(log_prior=CERTAIN)


def _walking_biases(case: Case) -> Iterator[Hypothesis]:
    """While an aid is out for no known cause, the estimate may follow a faulty one, and this would only hide that."""
    if not case.returning:
        edit = let_walk(BIAS, 12, _COOLING_WALK, _COOLING_TIME)
        yield Hypothesis((edit,), case.before(2.0), RARE, catalogue.BIASES_MOVED())


def _discord(case: Case) -> Iterator[Hypothesis]:
    if _may_be_struck(case):
        return
    yield from _unassumed(case)
    yield from _walking_biases(case)
    yield from _accelerometers(case, 0.1)
    yield Hypothesis((let_walk(BIAS, 12, _KNOCK_WALK, STEP_TIME),), case.before(0.05), RARE, catalogue.BIASES_MOVED())


def _failing_aid(case: Case) -> Iterator[Hypothesis]:
    """A fault across a flat array hardly shows in the null rows, so an accelerometer may be the cause of this too."""
    yield from _unassumed(case, 1.0)
    kalman = case.live.kalman
    for slot in members(int(kalman.failing)):
        yield Hypothesis((exclude(AIDS, 1 << slot),), case.before(1.0), USUAL)
    if any(kalman.gyroscopes.published):
        yield _jump(0b111, case.before(1.0))
    if not kalman.gyroscopes.is_suspect:
        yield from _accelerometers(case, 1.0)


def _compasses(case: Case) -> Iterator[Hypothesis]:
    kalman = case.live.kalman
    out = int(kalman.left_out[MAGNETOMETERS])
    trusted = members((1 << int(kalman.compasses.count)) - 1 & ~out)
    for index in trusted if len(trusted) > 1 or out else ():
        swap = (admit(MAGNETOMETERS, out),) * (len(trusted) == 1)
        yield Hypothesis((exclude(MAGNETOMETERS, 1 << index), *swap, admit(AIDS, 1 << FIELD)), case.before(0.5), USUAL)


def _is_leaving(case: Case) -> bool:
    return bool(0.0 < case.live.kalman.movement.travelled < _NEAR and not case.live.kalman.magnetics.is_given)


def _disturbed_field(case: Case) -> Iterator[Hypothesis]:
    """Near the start, the field that was learnt may be that of steel, if it changes as the body begins to move."""
    yield from _compasses(case)
    yield from _unassumed(case)
    kalman = case.live.kalman
    strength = norm(kalman.aids[FIELD].last_sample - kalman.estimate.hard_iron) / norm(kalman.magnetics.held_B)
    is_stronger_or_weaker, is_settled = (
        abs(strength - 1.0) > UNEVEN_FIELD,
        kalman.watch.is_aligned and kalman.watch.since_blind > 1.0,
    )
    if not _is_leaving(case):
        if is_stronger_or_weaker and is_settled and case.now <= case.before(-0.5) and not kalman.compasses.count:
            yield Hypothesis((Edit(DISTURB, size=_FIELD_WALK),), case.before(0.6), CERTAIN)  # it began before it showed
    elif case.now < case.before(-_LEAVING) and (is_stronger_or_weaker or not any(kalman.gyroscopes.published)):
        edits = let_walk(FIELD_NORTH, 2, _FIELD_WALK, 1.0), let_walk(HEADING, 1, 2 * _FIELD_WALK, 1.0)
        yield Hypothesis(edits, case.before(1.0), 0.0)


def _iron(case: Case) -> Iterator[Hypothesis]:
    """Some has been put on board, or taken off. That shows only once it is steady, or once the body turns."""
    since = min(case.live.kalman.watch.lasted[symptoms.DISTURBED], 3.0) + 0.5
    edit, onset = let_walk(HARD_IRON, 3, 2 * _FIELD_WALK, 0.5), case.now - round(since / case.live.kalman.tuning.window)
    yield Hypothesis((edit,), onset, 2 * RARE if _is_leaving(case) else USUAL)


def _jump(axes: int, onset: int) -> Hypothesis:
    """In the bias of the gyroscope in use."""
    return Hypothesis(tuple(let_walk(GYRO_BIAS + axis, 1, JUMP_WALK, 1.0) for axis in members(axes)), onset, 2 * USUAL)


def _gyroscope(case: Case) -> Iterator[Hypothesis]:
    """Any looser filter fits better if an aid has jumped, so a fault of the gyroscope must explain more than that."""
    gyroscopes, onset = case.live.kalman.gyroscopes, case.before(0.6)
    evidence = np.array([gyroscopes.records[index].evidence for index in range(gyroscopes.count)])
    index = int(evidence.max(axis=1).argmax() if evidence.any() else gyroscopes.in_use)
    axes = int(np.dot(evidence[index] > evidence[index].max() / 3, [1, 2, 4]))
    for bits in {0b111, axes or 0b111}:
        yield Hypothesis((exclude(GYROSCOPES, bits << 3 * index),), onset, USUAL)
    if index == gyroscopes.in_use:
        yield _jump(axes or 0b111, onset)
        yield Hypothesis((let_walk(ATTITUDE, 3, JUMP_WALK, STEP_TIME),), onset, USUAL, is_control=True)
    if index == gyroscopes.in_use and axes:
        yield Hypothesis((Edit(EXCUSE, index, axes, _LEEWAY),), onset, USUAL)
    if axes and gyroscopes.is_array_odd:
        yield from _accelerometers(case, 0.6)


def _drift(case: Case) -> Iterator[Hypothesis]:
    """It shows only seconds after it began. So do wrong axes in a gentle motion, as a matrix that no part has."""
    gyroscopes, onset = case.live.kalman.gyroscopes, case.before(8.0)
    whole = exclude(GYROSCOPES, 0b111 << 3 * int(gyroscopes.in_use))
    if gyroscopes.is_far_askew:
        yield Hypothesis((whole,), onset, CERTAIN)
    else:
        yield from (Hypothesis((edit,), onset, USUAL) for edit in (whole, let_walk(GYRO_BIAS, 3, FASTEST_WALK, 10.0)))


def _restarts(
    case: Case, motions: list[tuple[Vector, Vector, float]], log_prior: float = USUAL
) -> Iterator[Hypothesis]:
    """Merely forgetting can look better for a while, so the control forgets as much but keeps the filter's motion."""
    kalman = case.live.kalman
    is_young = kalman.watch.age < symptoms.SETTLING  # so there is no estimate yet that could be lost
    is_guess = kalman.watch.is_guessed and kalman.watch.age < kalman.tuning.short_memory
    finding, log_prior = None if is_young else catalogue.REACQUIRED(), -RARE if is_guess else log_prior
    for motion in motions:
        yield Hypothesis((Edit(FORGET), *case.returning, reseed(*motion)), case.now, log_prior, finding)
    if motions and not is_guess:
        own = reseed(ZERO, kalman.estimate.rate, motions[0][2])
        yield Hypothesis((Edit(FORGET), *case.returning, own), case.now, log_prior, is_control=True)


def _lost_rate(case: Case) -> Iterator[Hypothesis]:
    """If the array has just been blind, as in a blow, then only the rate is lost."""
    kalman = case.live.kalman
    found, since = kalman.tumble.found[: kalman.tumble.found_count], float(kalman.watch.since_blind)
    if not _may_be_struck(case):
        return _restarts(case, [(load(row, 3), load(row, 0), row[6]) for row in found])
    ticks = math.ceil(since / kalman.tuning.window) + 1
    edits = (Edit(RESPIN, size=row[6], seconds=ticks * kalman.tuning.window, rate=load(row, 0)) for row in found)
    return (Hypothesis((edit,), case.now - ticks, 0.0) for edit in edits)


def _tilted(case: Case) -> Iterator[Hypothesis]:
    """An assumption alone overturns no estimate. But a filter that has not aligned has none yet."""
    kalman = case.live.kalman
    if kalman.watch.age < symptoms.SETTLING / 3:
        axis = cross(UP, kalman.watch.force)
        turn = unit(axis) * math.atan2(norm(axis), kalman.watch.force.z)
        return iter([Hypothesis((Edit(REALIGN, up=turn),), case.now, CERTAIN)])
    up = inverse(world_from_body(kalman.estimate)) @ kalman.watch.force
    return _restarts(case, [(up, ZERO, ANY_RATE)], USUAL if kalman.watch.is_aligned else CERTAIN)


def _rough_start(case: Case) -> Iterator[Hypothesis]:
    """A start takes the first force for the vertical, and the body for calm. In a manoeuvre both are wrong."""
    kalman = case.live.kalman
    level, onset = _UNDERRATED * kalman.movement.speed_level, int(kalman.watch.start_tick)
    if level < _UNDERRATED * kalman.watch.first_level:
        return  # it has been started again already, and knew as much
    for tilt in [ZERO, *_TILTS] if has_fixes(kalman) and not kalman.watch.first_level else [ZERO]:
        yield Hypothesis((Edit(REALIGN, size=level, up=tilt),), onset, CERTAIN + 2 * USUAL * any(tilt))


def _headings(case: Case) -> Iterator[Hypothesis]:
    """A linearised filter cannot mend a heading that is far off, and takes accelerations for tilt instead."""
    onset = max(case.now - round(6.0 / case.live.kalman.tuning.window), int(case.live.kalman.watch.start_tick))
    return (Hypothesis((Edit(TURN, size=quarter * math.pi / 2),), onset, 0.0) for quarter in range(4))


def shifted(kalman: Filter, slot: int, delay: float, onset: int) -> list[Hypothesis]:
    """A fix is `delay` s late. Anchoring it anew loosens the filter, so the control does that too."""
    own, back = float(kalman.estimate.x[VELOCITY_DELAY + slot - VELOCITY]), admit(AIDS, 1 << slot)
    return [
        Hypothesis((back, Edit(SHIFT, slot, seconds=delay)), onset, USUAL),
        Hypothesis((back, Edit(SHIFT, slot, seconds=own)), onset, USUAL, is_control=True),
    ]


def barred(kalman: Filter, group: int, bits: int, onset: int) -> list[Hypothesis]:
    """A sensor plainly reads in another frame than the estimate. Either it is wrong, or what set that frame is."""
    choices: list[tuple[Edit, ...]] = [(exclude(group, bits),)]
    is_fix, spare = not is_direction(bits.bit_length() - 1), int(kalman.left_out[MAGNETOMETERS])
    if group == AIDS and not is_fix and any(kalman.gyroscopes.published):
        choices.append((exclude(GYROSCOPES, 0b111 << 3 * int(kalman.gyroscopes.in_use)),))
    if group == AIDS and is_fix and spare:
        trusted = (1 << int(kalman.compasses.count)) - 1 & ~spare
        choices.append((exclude(MAGNETOMETERS, trusted), admit(MAGNETOMETERS, spare), admit(AIDS, bits), reseed()))
    return [Hypothesis(edits, onset, CERTAIN) for edits in choices]


# For each symptom: its proposer, and for how many s its trial may last.
SUSPICIONS: dict[int, tuple[Callable[[Case], Iterator[Hypothesis]], float]] = {
    symptoms.NO_HEADING: (_headings, 6.0),
    symptoms.WALKING: (_walking_biases, 3.0),
    symptoms.DRIFT: (_drift, 1.0),
    symptoms.DISTURBED: (_disturbed_field, 4.0),
    symptoms.IRON: (_iron, 2.0),
    symptoms.COMPASSES: (_compasses, 10.0),
    symptoms.ROUGH: (_rough_start, 1.4),
    symptoms.TILTED: (_tilted, 3.0),
    symptoms.AID: (_failing_aid, 3.0),
    symptoms.GYROSCOPE: (_gyroscope, 3.0),
    symptoms.ARRAY: (_discord, 4.0),
    symptoms.HELD_BACK: (_held_back, 0.5),
    symptoms.SPUN: (_lost_rate, 1.5),
}
