"""Finding the heading from fixes, while no direction holds it.

A linearised filter cannot mend a heading that is far off, and takes the vehicle's accelerations for tilt instead. So
the last seconds are run again with four headings, a right angle apart. The best takes over if it is clearly better
than the third best. The second may be as good, since the truth can lie between two of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ....base.structs import Box, copied
from ..filter_struct import FIXED_WING, Filter, has_fixes, knows_heading
from ..runner import Runner
from .hindsight import Hindsight, age

_HEADINGS = 4
_LEAST_SWAY = 0.3  # m/s by which the fixes must have changed, to be worth a trial
_PAUSE = 2.0  # s between trials, each of which costs as much as 40 s of filtering
_NEXT_LOOK = 1.0  # s, at the latest
_ASSUMED = 0.25  # the weight of the vehicle's assumptions beside the fixes, since their errors are far from independent
_CLEAR_LEAD = 20.0  # in cost


class Rival(NamedTuple):
    runner: Runner
    hindsight: Hindsight


class HeadingTrial:
    """Each look adds one rival, so that no single sample waits for all four, unless their frames would not be kept."""

    def __init__(self) -> None:
        self._rivals: list[Rival] = []
        self._start: Box[Filter] | None = None
        self._next_at = -math.inf

    def drop(self) -> None:
        """Give up a trial whose filter has been replaced."""
        self._rivals, self._start = [], None

    def look(self, runner: Runner, hindsight: Hindsight) -> Rival | None:
        """Take the next step. Return the rival that should take over, if there is one."""
        kalman, now = runner.kalman, runner.kalman.stamp * 1e-9
        if knows_heading(kalman) or not has_fixes(kalman) or kalman.vehicle == FIXED_WING or runner.resets.holders():
            self.drop()
        elif self._start is None and now > self._next_at and kalman.movement.fix_sway > _LEAST_SWAY**2:
            oldest = hindsight.before(runner, math.inf)
            self._start = None if oldest is None else copied(oldest)
        if self._start is None:
            return None

        rivals, kept = self._rivals, len(runner.past.labels) * kalman.window.period
        can_wait = age(self._start, runner) + _NEXT_LOOK < kept
        for index in range(len(rivals), len(rivals) + 1 if can_wait else _HEADINGS):
            rivals.append(Rival(runner.with_state(self._start), Hindsight()))
            rivals[-1].runner.resets.take_heading(2 * math.pi * index / _HEADINGS)
        is_whole = all(rival.hindsight.follow(rival.runner, runner) for rival in rivals)
        if is_whole and len(rivals) < _HEADINGS:
            return None
        self._next_at = now + _PAUSE
        self.drop()
        best, *others = sorted(rivals, key=_cost)
        if not is_whole or _cost(others[1]) - _cost(best) < _CLEAR_LEAD:
            return None
        # A review has yet to see the fixes bear it out.
        best.runner.kalman.watch.is_heading_adrift = True
        best.runner.kalman.movement.fix_sway = kalman.movement.fix_sway
        return best


def _cost(rival: Rival) -> float:
    kalman = rival.runner.kalman
    return float(sum(aid.outcome.cost for aid in kalman.aids) + _ASSUMED * kalman.assumption.cost)
