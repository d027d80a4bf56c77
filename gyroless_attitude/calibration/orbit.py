"""A magnetometer's hard and soft iron where the field changes, and is given as an input.

    |gain · (reading − hard iron)| = |reference|

That needs no attitude, no gravity and no rest. A turn of the sensor changes no length, so its mounting stays as given.
"""

from collections.abc import Iterable

import numpy as np

from ..analysis.corrections import followed_by
from ..analysis.samples import EvenSample, Series, spread
from ..base.arrays import Floats
from ..config import Magnetometer
from . import field
from .field import HARD_IRON, SCALE, SOFT_IRON, FieldModel
from .magnetometer import GROUPS, NOT_A_SPHERE
from .outcome import Outcome

_ONE_UNIT = "Check that it and mag_reference are in one unit."
_TUMBLE = "Record for longer, up to an orbit, while the body tumbles about more than one axis."


def spread_out(stream: Iterable[tuple[int, Series]], channels: list[int]) -> list[Floats]:
    """For each channel, rows (N, 4) of time and unclipped reading, taken evenly from a recording of any length."""
    kept = {channel: EvenSample(4) for channel in channels}
    for channel, series in stream:
        if channel in kept:
            kept[channel].add(np.column_stack([series.time, series.xyz])[~series.clipped])
    return [sample.rows[np.argsort(sample.rows[:, 0])] for sample in kept.values()]


def fit_to_reference(sensor: Magnetometer, measured: Floats, reference: Floats, outcome: Outcome) -> Magnetometer:
    """The corrected sensor, from rows (N, 4) and (M, 4) as `spread_out` gives them."""
    time, readings = measured[:, 0], sensor.correct(measured[:, 1:])
    strengths = np.interp(time, reference[:, 0], np.linalg.norm(reference[:, 1:], axis=1))
    unit = float(np.median(strengths))
    readings, strengths = readings / unit, strengths / unit
    model = FieldModel(np.zeros((0, 3)), np.zeros((0, 3)), readings, time, None, strengths)
    given, free = np.zeros(len(field.PRIORS)), np.arange(len(field.PRIORS)) < SOFT_IRON.stop
    start = given.copy()
    start[HARD_IRON] = _centre(readings, strengths)
    values, stddev = model.fit(start, free)
    has_soft_iron = bool(stddev[SOFT_IRON].max() < GROUPS["soft iron"][1])
    if not has_soft_iron:
        free[SCALE] = free[SOFT_IRON] = False
        values, _ = model.fit(start, free)
    before, after = (model.residuals(each)[0] for each in (given, values))
    if spread(after) > NOT_A_SPHERE or abs(values[SCALE][0]) > field.PRIORS[SCALE][0]:
        outcome.left.append(f"All of {sensor.name}: its strength is not that of mag_reference. {_ONE_UNIT}")
        return sensor
    if stddev[HARD_IRON].max() > GROUPS["hard iron"][1]:
        outcome.left.append(f"All of {sensor.name}: the field comes from too few directions. {_TUMBLE} {_ONE_UNIT}")
        return sensor
    soft_iron = f" and soft iron ({np.abs(values[SOFT_IRON]).max():.1%})" * has_soft_iron
    hard_iron = f"hard iron ({np.linalg.norm(values[HARD_IRON]):.0%} of the field)"
    outcome.fitted.append(f"{sensor.name}'s {hard_iron}{soft_iron}, against the strength of mag_reference.")
    outcome.left += [f"{sensor.name}'s soft iron: this motion does not determine it. {_TUMBLE}"] * (not has_soft_iron)
    errors = (100 * float(np.sqrt(np.mean(part**2))) for part in (before, after))
    outcome.residuals.append((f"{sensor.name}: error in the field's strength, %", next(errors), next(errors)))
    return followed_by(sensor, field.gain_of(values), unit * values[HARD_IRON])


def _centre(readings: Floats, strengths: Floats) -> Floats:
    """(3,) a first guess at the hard iron b, since |m|² − s² = 2 m·b − |b|² is linear. Wild readings are left out."""
    distances = np.linalg.norm(readings - np.median(readings, axis=0), axis=1)
    readings, strengths = (each[distances <= 3 * np.quantile(distances, 0.9)] for each in (readings, strengths))
    design = np.column_stack([2 * readings, np.ones(len(readings))])
    return np.linalg.lstsq(design, np.sum(readings**2, axis=1) - strengths**2, rcond=1e-3)[0][:3]
