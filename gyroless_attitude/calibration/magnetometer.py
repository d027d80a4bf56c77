"""Each magnetometer's hard and soft iron, mounting and delay, and the field's dip."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..analysis.corrections import AXIS_SWAPS, angle_of, followed_by, nearest_orthogonal, remounted
from ..analysis.samples import Series, spread
from ..base.arrays import Floats
from ..base.text import joined
from ..config import Magnetometer
from ..sensing.limits import TURNED
from . import field
from .field import ALIGNMENT, DELAY, DIP, HARD_IRON, MAX_DELAY, SCALE, SOFT_IRON, FieldModel, Turning
from .outcome import Outcome
from .positions import TUMBLE

_ALL_ROUND = "Turn the array through every direction, away from steel, magnets and running motors."
# Each group of unknowns, the standard deviation up to which it counts as determined, and the motion that it needs.
GROUPS = {
    "hard iron": (HARD_IRON, 0.025, _ALL_ROUND),
    "soft iron": (SOFT_IRON, 0.015, _ALL_ROUND),
    "alignment": (ALIGNMENT, 0.02, "Record a dozen still poses, facing different ways, and some tumbling."),
    "delay": (DELAY, 0.003, TUMBLE),
}
_KNOWN_DIP = 0.02  # rad
_DISTURBED = 0.03  # of the field
NOT_A_SPHERE = 0.15


def fit_magnetometer(
    sensor: Magnetometer,
    still: Floats,
    up: Floats,
    moving: Series,
    turning: Turning | None,
    expected_dip: float | None,
    outcome: Outcome,
) -> tuple[Magnetometer, float | None]:
    """The corrected sensor, and the field's dip in rad if it is determined.

    `still` (P, 3) holds its mean raw reading in each pose, where the body-frame unit vector `up` (P, 3) points up.
    """
    time, raw = field.thinned(moving)
    readings = sensor.correct(np.concatenate([still, raw]))
    sphere = _sphere(readings)
    if sphere is None:
        outcome.left.append(f"All of {sensor.name}: its readings do not cover a sphere. {_ALL_ROUND}")
        return sensor, None
    centre, strength = sphere
    model = FieldModel(readings[: len(still)] / strength, up, readings[len(still) :] / strength, time, turning)
    given = np.zeros(len(field.PRIORS))
    given[DELAY] = sensor.delay
    given[SCALE] = -np.log(np.median(np.linalg.norm(readings, axis=1)) / strength)
    given = model.with_dip(given)
    start = given.copy()
    start[HARD_IRON], start[SCALE] = centre / strength, 0

    free = np.ones(len(field.PRIORS), bool)
    values, stddev = model.fit(_best_square_mounting(model, start), free)
    known = [name for name, (group, limit, _) in GROUPS.items() if stddev[group].max() < limit]
    if "hard iron" not in known or spread(model.residuals(values)[0]) > NOT_A_SPHERE:
        outcome.left.append(f"All of {sensor.name}: its readings cover too little of a sphere. {_ALL_ROUND}")
        return sensor, None
    has_dip = "alignment" in known and stddev[DIP][0] < _KNOWN_DIP
    for name, (group, _, motion) in GROUPS.items():
        if name not in known:
            outcome.left.append(f"{sensor.name}'s {name}: this motion does not determine it. {motion}")
            values[group], free[group] = given[group], False
    if not free.all():
        values, stddev = model.fit(model.with_dip(values), free)

    free[SCALE] = free[DIP] = False
    if np.all(np.abs(values - given)[free] < 4 * stddev[free]):
        outcome.fitted.append(f"{sensor.name}'s {joined(known)} needed no change.")
        fitted, sign, values = sensor, 1.0, given
    else:
        fitted, sign = _apply(sensor, values, strength, expected_dip if has_dip else None, outcome)
        own = np.reshape(fitted.matrix, (3, 3)) @ np.linalg.inv(np.reshape(sensor.matrix, (3, 3)))  # less a new rpy
        sizes = {
            "hard iron": f"{np.linalg.norm(values[HARD_IRON]):.0%} of the field",
            "soft iron": f"{np.abs(values[SOFT_IRON]).max():.1%}",
            "alignment": f"{np.degrees(angle_of(AXIS_SWAPS @ nearest_orthogonal(own)).min()):.1f}°",
            "delay": f"{1e3 * fitted.delay:.1f} ms",
        }
        outcome.fitted.append(f"{sensor.name}'s {joined([f'{name} ({sizes[name]})' for name in known])}.")
    _report_residuals(sensor.name, model.residuals(given), model.residuals(values), outcome)
    return fitted, sign * float(values[DIP][0]) if has_dip else None


def _sphere(readings: Floats) -> tuple[Floats, float] | None:
    """The centre and radius of readings (N, 3), without the wildest of them."""
    if len(readings) < 6:
        return None
    middle = np.median(readings, axis=0)
    distances = np.linalg.norm(readings - middle, axis=1)
    size = np.quantile(distances, 0.9)
    if size <= 1e-6 * np.linalg.norm(middle):
        return None
    points = (readings[distances < 3 * size] - middle) / size
    kept = np.ones(len(points), bool)
    for _ in range(4):
        design = np.column_stack([2 * points[kept], np.ones(kept.sum())])
        centre = np.linalg.lstsq(design, np.sum(points[kept] ** 2, axis=1), rcond=1e-6)[0][:3]
        radii = np.linalg.norm(points - centre, axis=1)
        radius = np.median(radii)
        kept = np.abs(radii - radius) <= 3 * spread(radii - radius)
    return middle + size * centre, float(size * radius)


def _best_square_mounting(model: FieldModel, start: Floats) -> Floats:
    """`start`, with the one of the 24 square mountings that fits best. The given one has the benefit of the doubt."""
    options = np.tile(start, (24, 1))
    options[:, ALIGNMENT] = Rotation.from_matrix(AXIS_SWAPS[np.linalg.det(AXIS_SWAPS) > 0]).as_rotvec()
    options = np.array([model.with_dip(option) for option in options])
    misfits = np.array([sum(np.abs(x).mean() for x in model.residuals(option)[1:] if len(x)) for option in options])
    return np.asarray(options[0 if misfits[0] <= 1.2 * misfits.min() else misfits.argmin()])


def _apply(
    sensor: Magnetometer, values: Floats, strength: float, expected_dip: float | None, outcome: Outcome
) -> tuple[Magnetometer, float]:
    """The sensor with `values` folded in, and -1 if the field had to be reversed to do so.

    A reversed field fits any motion equally well, so a mirrored axis shows only against a known dip.
    """
    gain = field.gain_of(values)
    gain /= np.cbrt(np.linalg.det(gain))  # readings keep their unit
    sign, mounted = 1.0, sensor
    if angle_of(turn := nearest_orthogonal(gain)) > TURNED:
        if expected_dip is not None and abs(expected_dip) > 0.1:
            sign = -1.0 if expected_dip * values[DIP][0] < 0 else 1.0
        else:
            outcome.warnings.append(
                f"{sensor.name} is taken to be turned, but a mirrored axis would look the same and put the heading "
                "out by 180°. If the dip has the wrong sign for your hemisphere, give a rough magnetic_field "
                "and calibrate again."
            )
        mounted, change = remounted(sensor, sign * turn)
        outcome.fitted.append(change)
    to_mounted = mounted.body_from_raw @ np.linalg.inv(sensor.body_from_raw)
    fitted = followed_by(mounted, sign * gain @ np.linalg.inv(to_mounted), to_mounted @ values[HARD_IRON] * strength)
    return replace(fitted, delay=float(np.clip(values[DELAY][0], -MAX_DELAY, MAX_DELAY))), sign


def _report_residuals(name: str, before: list[Floats], after: list[Floats], outcome: Outcome) -> None:
    labels = {"the field's strength, %": 100, "the dip at rest, °": 180 / np.pi, "the field's turning, °": 180 / np.pi}
    for (label, factor), old, new in zip(labels.items(), before, after, strict=True):
        if len(old):
            given, fitted = (factor * np.sqrt(np.mean(part**2)) for part in (old, new))
            outcome.residuals.append((f"{name}: error in {label}", given, fitted))
    # Noise differs from one reading to the next, and a disturbance does not.
    lengths = after[0]
    is_uneven = np.mean(lengths[1:] * lengths[:-1]) > max((1.5 * _DISTURBED) ** 2, 0.5 * np.mean(lengths**2))
    if is_uneven or (len(after[1]) and np.sqrt(np.mean(after[1] ** 2)) > _DISTURBED):
        outcome.warnings.append(
            f"The field at {name} changed during the recording, so its corrections are less sure. Calibrate away from "
            "steel and magnets, with nothing on the body moved or switched."
        )
