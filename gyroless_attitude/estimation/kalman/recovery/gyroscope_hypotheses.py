"""The hypotheses about a gyroscope, each as a change to a filter, and how they are scored.

A hypothesis scores what it adds to the log-likelihood of all other measurements, plus the array's evidence that it
explains. Where an accelerometer is at fault, the aids fit worse without the gyroscope, and that acquits it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Bools, Floats
from ....base.structs import Box
from ....geometry.axes import each, most
from ....geometry.vectors import Vector
from ..filter_struct import Filter
from ..measurements.gyroscope import BIAS_WALK, FASTEST_WALK
from ..runner import Runner
from ..state import ATTITUDE, GYRO_BIAS
from .hindsight import Change, Hindsight, age, cost, rerun

PROOF, RETURN_PROOF = 10.0, -4.0  # the least score of a fault, and of its end
_KNOCK = 14.0  # the evidence against an axis that one knock on the array can give, and so does not count
_AID_JUMP = 0.1  # rad


class Scored(NamedTuple):
    score: float
    rival: Runner


def scored(runner: Runner, start: Box[Filter] | None, *changes: Change) -> list[Scored]:
    """The score and the filter for each change, made at `start`. What cannot be run scores −∞."""
    # The filter as it is will not do for a comparison, since it may have been reset in ways that no rival is.
    rivals = [rerun(runner, start, change) if start is not None else None for change in (_nothing, *changes)]
    plain, *merits = (_merit(rival.kalman) if rival else -math.inf for rival in rivals)
    if start is not None and max(merits) > plain + PROOF and (control := rerun(runner, start, _doubt_attitude)):
        plain = max(plain, _merit(control.kalman))
    return [
        Scored(merit - plain, rival) if rival else Scored(-math.inf, runner)
        for merit, rival in zip(merits, rivals[1:], strict=True)
    ]


def state_before(runner: Runner, hindsight: Hindsight, seconds: float) -> Box[Filter] | None:
    checkpoint = hindsight.before(runner, seconds)
    if checkpoint is None or age(checkpoint, runner) <= seconds:
        return checkpoint
    frames = int((runner.kalman.frames - checkpoint[0].frames) * seconds / age(checkpoint, runner))
    then = rerun(runner, checkpoint, _nothing, frames)
    return then.box if then else None


def _merit(kalman: Filter) -> float:
    evidence = kalman.gyroscopes.records[kalman.gyroscopes.in_use].evidence
    return -cost(kalman) / 2 - sum(max(axis - _KNOCK, 0.0) for axis in evidence)


def _mask(axes: Bools) -> Vector:
    return Vector(*map(float, axes))


def changed(runner: Runner, change: Change) -> Runner:
    rival = runner.with_state(runner.box)
    change(rival)
    return rival


def _nothing(runner: Runner) -> None:
    pass


def _doubt_attitude(runner: Runner) -> None:
    """Any looser filter fits better if an aid has jumped. A fault of the gyroscope must explain more than that."""
    states = ATTITUDE + np.arange(3)
    runner.kalman.estimate.P[states, states] += _AID_JUMP**2


def loosen(until: float, runner: Runner) -> None:
    runner.kalman.gyroscopes.loose_until = until


def let_drift(kalman: Filter) -> None:
    kalman.gyroscopes.walk = kalman.gyroscopes.tried_walk = FASTEST_WALK


def leave_out(index: int, axes: Bools, runner: Runner) -> None:
    record = runner.kalman.gyroscopes.records[index]
    record.left_out, record.evidence = most(record.left_out, _mask(axes)), each(record.evidence, _mask(~axes))


def take_back(index: int, axes: Bools, offset: Floats, runner: Runner) -> None:
    """Its bias may have moved by about `offset` (3,) while it was out."""
    gyroscopes, P, states = runner.kalman.gyroscopes, runner.kalman.estimate.P, GYRO_BIAS + np.arange(3)
    gyroscopes.records[index].left_out = each(gyroscopes.records[index].left_out, _mask(~axes))
    if index == gyroscopes.in_use:
        P[states, states] += axes * offset**2 * (P[states, states] > 0.0)


def put_in_use(index: int, runner: Runner) -> None:
    gyroscopes = runner.kalman.gyroscopes
    gyroscopes.in_use, gyroscopes.loose_until, gyroscopes.walk = index, -math.inf, BIAS_WALK
    runner.resets.forget_gyroscope()
