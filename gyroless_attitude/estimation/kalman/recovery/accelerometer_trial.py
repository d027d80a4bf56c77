"""Finding an accelerometer that has gone wrong, and taking it back.

The null rows show that the array disagrees with itself, but with four sensors not which one is to blame. So the last
seconds are run again without each in turn. One is at fault if the null rows are much quieter without it, and all
measurements together fit clearly better than without any other. It is taken back when they are as quiet with it,
or as they were before; or nearly so, if the other measurements fit clearly better with it.

A gross fault cannot wait for much evidence, so a verdict is looked at again, from before the fault, as more comes.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ....base.structs import Box
from ..filter_struct import Filter
from ..runner import Runner
from .hindsight import cost, rerun

_MUCH_QUIETER, _QUIETER, _AS_QUIET = 2.5, 1.2, 0.4  # the cost of a null row, which is the log of a ratio of variances
_CLEAR_LEAD = 30.0  # in cost, over the next suspect
_MOST_SUSPECTS = 6  # past this many sensors, their own readings show which to try


def without_the_faulty(runner: Runner, checkpoint: Box[Filter]) -> Runner | None:
    """The filter run again without the sensor that is at fault, if one is."""
    excluded, rivals = int(checkpoint[0].excluded), []
    since = int(runner.kalman.excluded) & ~excluded  # a verdict that is being looked at again
    for sensor in _suspects(runner) + members(since):
        rival = rerun(runner, checkpoint, partial(_exclude, excluded | 1 << sensor))
        rivals += [rival] if rival and not rival.kalman.geometry.is_blind else []
    rivals.sort(key=lambda rival: cost(rival.kalman))
    if len(rivals) < 2 or cost(rivals[1].kalman) - cost(rivals[0].kalman) < _CLEAR_LEAD:
        return None
    if since:
        return rivals[0] if rivals[0].kalman.excluded != runner.kalman.excluded and _beats(rivals[0], runner) else None
    lately = runner.kalman.watch.null_cost - rivals[0].kalman.watch.null_cost
    overall = _null_cost(runner, checkpoint) - _null_cost(rivals[0], checkpoint)
    is_borne_out = _other_cost(rivals[0]) < _other_cost(runner)
    return rivals[0] if max(lately, overall) > (_QUIETER if is_borne_out else _MUCH_QUIETER) else None


def with_the_mended(runner: Runner, checkpoint: Box[Filter], former_cost: float) -> Runner | None:
    """The filter run again with a sensor that was left out, if one is sound again.

    `former_cost` is that of a null row before the fault.
    """
    excluded, bound = int(runner.kalman.excluded), max(_null_cost(runner, checkpoint), former_cost) + _AS_QUIET
    for sensor in members(excluded):
        rival = rerun(runner, checkpoint, partial(_exclude, excluded & ~(1 << sensor)))
        if not (rival and rival.kalman.geometry.usable >> sensor & 1):
            continue
        is_borne_out = _other_cost(rival) < _other_cost(runner) - _CLEAR_LEAD
        if _null_cost(rival, checkpoint) < bound + _QUIETER * is_borne_out:
            return rival
    return None


def members(sensors: int) -> list[int]:
    return [sensor for sensor in range(sensors.bit_length()) if sensors >> sensor & 1]


def _exclude(sensors: int, runner: Runner) -> None:
    runner.kalman.excluded = sensors


def _null_cost(runner: Runner, checkpoint: Box[Filter]) -> float:
    """Of one null row, on average since the checkpoint."""
    now, then = runner.kalman.centripetal, checkpoint[0].centripetal
    return float((now.cost - then.cost) / max(now.rows - then.rows, 1))


def _beats(rival: Runner, runner: Runner) -> bool:
    return cost(rival.kalman) < cost(runner.kalman) - _CLEAR_LEAD


def _other_cost(runner: Runner) -> float:
    return cost(runner.kalman) - runner.kalman.centripetal.cost


def _suspects(runner: Runner) -> list[int]:
    usable = members(int(runner.kalman.geometry.usable))
    if len(usable) <= _MOST_SUSPECTS:
        return usable if len(usable) + bool(runner.kalman.excluded) > 3 else []
    readings = (
        runner.past.accel[(runner.kalman.frames - 1) % len(runner.past.accel), usable] - runner.kalman.offsets[usable]
    )
    shapes = runner.modes.shapes[usable]
    apart = np.linalg.norm(readings - shapes @ np.linalg.lstsq(shapes, readings, rcond=None)[0], axis=1)
    return [usable[index] for index in np.argsort(-apart)[: _MOST_SUSPECTS // 2]]
