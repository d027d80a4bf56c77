"""What the sensors show side by side: noise, disagreement and mounting at rest, and the dip of the field."""

from collections.abc import Iterator

import numpy as np

from ..analysis.blocks import mean, median_of_known, variance
from ..analysis.corrections import angle_of, remounted
from ..analysis.stillness import find_poses
from ..analysis.turns import corrected, find_turns, gentle, rest_errors, tilts
from ..base.arrays import Floats
from ..base.findings import Finding
from ..config import Sensor
from ..estimation.advice import weak_heading
from ..geometry.frames import GRAVITY
from ..sensing import catalogue, limits
from .sources import Source
from .survey import Survey

_SPINNING = 0.15  # of the field: with this much scatter in a magnetometer, steady readings are a steady spin
_TURNED_IN_MOTION = np.radians(60)


def compare_at_rest(survey: Survey) -> list[Finding]:
    """Fill in what the survey and each source have from rest."""
    poses = _still_poses(survey)
    for channel, source in enumerate(survey.sources):
        own = poses[poses[:, channel, 0] > 1, channel]
        if len(own) and (channel in survey.array or source.kind in ("magnetometer", "gyroscope")):
            source.rest_length = float(np.median(np.linalg.norm(mean(own), axis=1)))
            source.noise = float(np.sqrt(np.median(variance(own))))
    array = [channel for channel in survey.array if _reads_gravity(survey.sources[channel])]
    sources = [survey.sources[channel] for channel in array]
    sensors = [source.in_si_units for source in sources]
    survey.poses, survey.is_misread = len(poses), not array or len(array) < len(survey.array)
    if not array:
        return []

    poses = poses[(poses[:, array, 0] > 1).all(axis=1)]
    still = corrected(sensors, mean(poses[:, array]))
    turned = _turned(sources, sensors, still, corrected(sensors, mean(survey.blocks.sums[:, array])))
    findings, survey.is_misread = list(turned.values()), survey.is_misread or bool(turned)
    if not len(poses):
        return findings
    upright = np.delete(still, list(turned), axis=1)
    if len(array) > 1:
        apart = np.sqrt(np.mean((still - np.median(upright, axis=1, keepdims=True)) ** 2, axis=(0, 2)))
        for source, value in zip(sources, apart.tolist(), strict=True):
            source.disagreement = value
        survey.disagreement = rest_errors(still)[0]
    findings += _errors(sources, upright)
    if (dip := _dip(survey.sources, poses, upright.mean(axis=1))) is not None:
        survey.dip = float(np.degrees(dip))
        findings += weak_heading(np.array([0.0, np.cos(dip), -np.sin(dip)]))
    return findings


def _still_poses(survey: Survey) -> Floats:
    """Sums (poses, channels, 7)."""
    if not survey.array:
        return np.zeros((0, len(survey.sources), 7))
    poses = find_poses(survey.blocks, survey.array)
    fields = poses[:, [c for c, source in enumerate(survey.sources) if source.kind == "magnetometer"]]
    is_spinning = median_of_known(variance(fields) / np.sum(mean(fields) ** 2, axis=2), axis=1) > _SPINNING**2
    # A spin, or a steady turn of the vehicle, also gives readings of other lengths than rest does.
    lengths = np.linalg.norm(mean(poses[:, survey.array]), axis=2)
    is_loaded = median_of_known(lengths / np.fmin.reduce(lengths, axis=0, initial=np.inf), axis=1) > limits.WEIGHT[1]
    is_gravity = (np.abs(lengths / GRAVITY - 1) < 0.25).all(axis=1)
    is_falling = np.all([survey.sources[c].falls(own) for c, own in zip(survey.array, lengths.T, strict=True)], axis=0)
    return np.asarray(poses[~is_spinning & ~is_falling & (is_gravity | ~is_loaded)])


def _reads_gravity(source: Source) -> bool:
    return source.rest_length is None or limits.accelerometer_unit(source.gain * source.rest_length, True) == "m/s²"


def _turned(sources: list[Source], sensors: list[Sensor], still: Floats, means: Floats) -> dict[int, Finding]:
    """The sensors that are not mounted as given, from the poses `still` (P, S, 3) and the block `means` (B, S, 3)."""
    moving = gentle(means)
    readings, limit = (still, limits.TURNED) if len(still) else (moving, _TURNED_IN_MOTION)
    if len(sources) < 2 or len(readings) < (1 if len(still) else 10):
        return {}
    found = {}
    if (relative := find_turns(still, moving)) and relative[1].all():
        for index in np.flatnonzero(angle_of(relative[0]) > limit).tolist():
            fitted = remounted(sensors[index], relative[0][index])[0]
            fault = catalogue.MIRRORED if fitted.matrix != sensors[index].matrix else catalogue.MOUNTING
            found[index] = fault(sources[index].name, rpy=", ".join(f"{angle:.4f}" for angle in fitted.rpy))
        if len(found) < len(sources):
            return found
    found, (reference, angles) = {}, tilts(readings, limit)
    for index in np.flatnonzero(angles > limit).tolist():
        angle = np.degrees(angles[index])
        hint = ", as if upside down" if angle > 150 else ""
        found[index] = catalogue.TILTED(sources[index].name, degrees=angle, other=sources[reference].name, hint=hint)
    return found


def _errors(sources: list[Source], still: Floats) -> Iterator[Finding]:
    """Too much noise or bias, given the poses' readings (P, S, 3)."""
    noise = np.array([(source.noise or 0.0) * source.gain for source in sources])
    for source, own in zip(sources, noise, strict=True):
        if own > limits.NOISIER * np.median(noise) > 0:
            yield catalogue.NOISY(source.name, times=own / np.median(noise))
    apart, error = rest_errors(still)
    if apart > limits.UNCALIBRATED:
        yield catalogue.UNCALIBRATED(size=apart)
    elif error > 2 * limits.UNCALIBRATED:
        yield catalogue.WRONG_GRAVITY(size=error)


def _dip(sources: list[Source], poses: Floats, up: Floats) -> float | None:
    """In rad, from the first magnetometer, in poses whose body-frame specific force is `up` (P, 3)."""
    for channel, source in enumerate(sources):
        if source.kind == "magnetometer" and source.sensor and (seen := poses[:, channel, 0] > 0).any():
            reading = source.sensor.correct(mean(poses[seen, channel]))
            across = np.linalg.norm(np.cross(reading, up[seen]), axis=1)
            return float(np.median(np.arctan2(-np.sum(reading * up[seen], axis=1), across)))
    return None
