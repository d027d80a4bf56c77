"""Starting again from the same instant, with hindsight.

A start takes the first specific force for the vertical, and the body for calm. In a manoeuvre both are wrong, and the
filter would become sure of a false vertical and a false dip. A few seconds later it knows how much the body moves, and
runs from the start again knowing that. If fixes can tell them apart, it tries other verticals too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from ....base.structs import Box
from ....geometry.quaternions import exp, inverse, levelling
from ....geometry.vectors import UP, ZERO, Vector, basis
from ..aid import LEFT_OUT
from ..filter_struct import Filter, has_fixes
from ..runner import Runner
from .hindsight import cost, rerun
from .search import Motion

# A manoeuvre lengthens the specific force, whatever the attitude's error. A bias may too, and so may a change in climb.
_BIAS, _CLIMB = 0.4, 1.0  # m/s², m/s
_UNDERRATED = 2.0  # times the movement that the filter has seen, some of which it has put down to tilt
_TILTS = [0.9 * sign * basis(axis) for axis in range(2) for sign in (1, -1)]  # rad; a linearised update mends half
_CLEARLY_BETTER = 20.0  # in cost, for another vertical


def realigned(
    runner: Runner, checkpoint: Box[Filter], first: Motion, restart: Callable[[Motion, Runner], None]
) -> Runner | None:
    """A rival from the checkpoint at which the filter was started with the `first` motion, unless that was calm."""
    level, watch = runner.kalman.movement.speed_level, runner.kalman.watch
    if not runner.kalman.gravity or abs(watch.surplus) < _BIAS * watch.age + _CLIMB:
        return None

    def start(tilt: Vector, rival: Runner) -> None:
        restart(first._replace(up=inverse(levelling(first.up)) @ exp(tilt) @ UP), rival)
        rival.resets.expect_movement(_UNDERRATED * level)

    best, least = None, math.inf
    for tilt in [ZERO, *_TILTS] if has_fixes(runner.kalman) else [ZERO]:
        # Only the later half counts. The earlier shows how far each had to go, and not where it has arrived.
        halfway = rerun(runner, checkpoint, partial(start, tilt), int(runner.kalman.frames - checkpoint[0].frames) // 2)
        rival = halfway and rerun(runner, halfway.box, lambda _: None)
        late = cost(rival.kalman) - cost(halfway.kalman) + _CLEARLY_BETTER * any(tilt) if halfway and rival else least
        if late < least and not (rival and any(tilt) and _left_out(rival) > _left_out(runner)):
            best, least = rival, late
    return best


def _left_out(runner: Runner) -> set[int]:
    """A few slow fixes add little to the cost, so a false vertical can look good by giving them up."""
    return {slot for slot, aid in enumerate(runner.kalman.aids) if aid.status == LEFT_OUT}
