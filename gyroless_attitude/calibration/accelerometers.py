"""The accelerometers' stages in order: unit, mounting, bias and matrix, positions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.blocks import Blocks, mean, variance
from ..analysis.corrections import angle_of, remounted
from ..analysis.samples import Series, is_repeat
from ..analysis.turns import corrected, find_turns, gentle, tilts
from ..analysis.windows import Windows, resample
from ..base.arrays import Bools, Floats, Ints
from ..base.errors import InputError
from ..config import Accelerometer
from ..config.checks import spanned_dimensions
from ..sensing.limits import TURNED
from .gravity import fit_poses
from .mounting import common_turn, has_simpler_cause, in_si_units
from .outcome import Outcome
from .positions import TUMBLE, refine_positions, turned_back

_POSES = "Rest the array for three seconds in each of a dozen poses: on its six sides, and tilted between them."


@dataclass(frozen=True)
class Evidence:
    """What is kept of a recording, for all channels."""

    blocks: Blocks
    poses: Floats  # (P, channels, 7) sums
    motion: Ints  # the first block of each window
    moving: list[Series]  # the readings in those windows


@dataclass(frozen=True)
class Array:
    """The accelerometers that can be calibrated, with their part of the evidence."""

    channels: list[int]
    sensors: list[Accelerometer]
    poses: Floats  # (P, all channels, 7) the poses in which they all have readings
    windows: Windows | None  # raw
    rate: Floats | None = None  # (W, N, 3) rad/s in the windows, once it is known
    is_matched: bool = False  # still poses have made the sensors agree

    @staticmethod
    def select(evidence: Evidence, channels: list[int], sensors: list[Accelerometer]) -> Array:
        is_spread = spanned_dimensions(np.array([sensor.position for sensor in sensors])) > 1
        windows = resample([evidence.moving[channel] for channel in channels], evidence.motion) if is_spread else None
        return Array(channels, sensors, evidence.poses[(evidence.poses[:, channels, 0] > 1).all(axis=1)], windows)

    @property
    def still(self) -> Floats:
        """(P, S, 3) the poses' mean raw readings."""
        return mean(self.poses[:, self.channels])


def fit_accelerometers(array: Array, evidence: Evidence, outcome: Outcome) -> Array:
    """The array with what can be fitted, and without the sensors and poses that proved unusable."""
    array, turns = _sorted_out(array, evidence, outcome)
    seconds = array.windows.seconds if array.windows else 0
    outcome.found.append(f"Still poses: {len(array.poses)}. Motion used: {seconds:.0f} s.")
    fitted, said = _fit_in_any_frame(array, turns)
    outcome.extend(said)
    if array.windows is None:
        cause = "too few accelerometers followed the motion, at 20 Hz or more and unclipped"
        outcome.left.append(f"The positions: {cause if len(evidence.motion) else 'there is no motion'}. {TUMBLE}")
    return fitted


def fit_at_rest(array: Array, evidence: Evidence, has_gravity: bool) -> tuple[Array, Outcome]:
    """What a fit against a gyroscope goes on from: the sensors that move, in m/s², and matched if the poses allow."""
    live = [i for i, channel in enumerate(array.channels) if not is_repeat(evidence.moving[channel].xyz)[1:].all()]
    start = (
        Array.select(evidence, [array.channels[i] for i in live], [array.sensors[i] for i in live]) if live else array
    )
    fitted, outcome = start, Outcome()
    if has_gravity:
        fitted, turns = _sorted_out(fitted, evidence, outcome)
        fitted, said = _fit(replace(fitted, windows=None), turns)
        outcome.extend(said)
    if has_gravity and not fitted.is_matched:  # then the poses may be only steady flight
        outcome = Outcome()
        fitted = replace(_sorted_out(replace(start, poses=start.poses[:0]), evidence, outcome)[0], poses=start.poses)
    names = {sensor.name for sensor in array.sensors} - {sensor.name for sensor in fitted.sensors}
    outcome.left += [text for text in map(astray, sorted(names)) if text not in outcome.left]
    return fitted, outcome


def astray(name: str) -> str:
    return f"All of {name}: it does not move with the others. Is it frozen, or loose?"


def _sorted_out(array: Array, evidence: Evidence, outcome: Outcome) -> tuple[Array, Floats]:
    """The sensors that follow the others, in m/s², and the turns (S, 3, 3) that make them agree."""
    means = mean(evidence.blocks.sums[:, array.channels])
    means = means[np.isfinite(means).all(axis=(1, 2))]
    if not len(means):
        raise InputError("The accelerometers never have readings at the same time. Record them all together.")
    at_rest = len(array.poses) > 0
    raw = array.still if at_rest else means
    sensors = [in_si_units(sensor, raw[:, index], at_rest, outcome) for index, sensor in enumerate(array.sensors)]
    turns, follows = _turns(sensors, corrected(sensors, array.still), gentle(corrected(sensors, means)), outcome)
    array = replace(array, sensors=sensors)
    if not follows.all():
        kept = np.flatnonzero(follows)
        array = Array.select(evidence, [array.channels[i] for i in kept], [sensors[i] for i in kept])
    return array, turns[follows]


def _turns(sensors: list[Accelerometer], still: Floats, moving: Floats, outcome: Outcome) -> tuple[Floats, Bools]:
    """What turns (S, 3, 3) make the sensors agree, where that can be told, and which sensors can be used.

    `still` and `moving` (N, S, 3) are body-frame readings in the poses, and in gentle motion.
    """
    if not (found := find_turns(still, moving)):
        calm = gentle(still)
        for index in np.flatnonzero(tilts(calm, TURNED)[1] > TURNED).tolist() if len(calm) else ():
            name = sensors[index].name
            outcome.left.append(f"{name}'s rpy: it looks wrong, but finding it takes more poses. {_POSES}")
        return np.tile(np.eye(3), (len(sensors), 1, 1)), np.ones(len(sensors), bool)
    turns, follows = found
    if follows.sum() < 2:
        raise InputError("No two accelerometers move together. Check that they are fixed to one body, on one clock.")
    for index in np.flatnonzero(~follows).tolist():
        outcome.left.append(astray(sensors[index].name))
    return turns, follows


def _fit_in_any_frame(array: Array, turns: Floats) -> tuple[Array, Outcome]:
    """Trust the most sensors that agree, unless the tumbling fits the positions only with all of them turned."""
    fitted, said = _fit(array, turns)
    positions = np.array([sensor.position for sensor in array.sensors])
    if fitted.rate is None and array.windows:
        turn = common_turn(array.windows.corrected(fitted.sensors), positions, turns)
        if turn is not None and (other := _fit(array, turn @ turns))[0].rate is not None:
            if np.any(angle_of(turn @ turns) < TURNED) or not has_simpler_cause(turn, positions):
                other[1].warnings.append("Many of the rpy were wrong, so the body frame follows the given positions.")
                return other
            axes = ", ".join(f"{'+' if row.sum() > 0 else '-'}{'xyz'[np.abs(row).argmax()]}" for row in turn)
            said.warnings.append(
                f"The motion would fit if the positions' x, y, z were the sensors' {axes}. Topics are swapped, or a "
                "position has a wrong sign, or every rpy is wrong. Correct that, and calibrate again."
            )
    wrong = angle_of(turns) > TURNED
    if fitted.rate is None and 2 * wrong.sum() >= len(wrong):
        name = array.sensors[wrong.argmin()].name
        said.warnings.append(f"Half or more of the rpy disagree, and {name}'s is taken to be right. Check that it is.")
    return fitted, said


def _fit(array: Array, turns: Floats) -> tuple[Array, Outcome]:
    outcome, mounted, is_matched = Outcome(), list(array.sensors), False
    for index in np.flatnonzero(angle_of(turns) > TURNED):
        mounted[index], change = remounted(mounted[index], turns[index])
        outcome.fitted.append(change)
    array = replace(array, sensors=mounted)
    if len(array.poses):
        sums = array.poses[:, array.channels]
        gains = np.array([np.linalg.norm(sensor.body_from_raw, 2) for sensor in mounted])
        noise = np.sqrt(np.mean(gains**2 * variance(sums) / sums[..., 0], axis=1))
        sensors, kept, is_matched = fit_poses(mounted, array.still, noise, outcome)
        array = replace(array, sensors=sensors, poses=array.poses[kept], is_matched=is_matched)
        if not kept.all():
            outcome.found.append(f"Poses left out, as they do not fit the others: {np.sum(~kept)}.")
    else:
        outcome.left.append(f"The accelerometers' bias and matrix: the recording has no still pose. {_POSES}")
    if array.windows is None:
        return array, outcome
    sensors, rate = refine_positions(array.sensors, array.windows, is_matched, outcome)
    if rate is not None and mounted != array.sensors != sensors:
        sensors, turn = turned_back(mounted, sensors)
        rate = rate @ turn.T
    return replace(array, sensors=sensors, rate=rate), outcome
