"""What a fit against a gyroscope found of the array, and what it could not see, in words."""

from typing import NamedTuple

import numpy as np

from ..analysis.tumbling import lag_finding
from ..base.text import joined
from ..sensing import limits
from .flight_fit import BIAS, LAG, MOVE, SCALE, TURN, FlightFit
from .outcome import Outcome

FLY = "Fly for a minute with brisk changes of roll, pitch, yaw and thrust, or tumble the array by hand."
_RULER = 0.015  # m; a position is seldom measured worse
_SURE_LAG = 6.0  # standard deviations


class _Group(NamedTuple):
    name: str
    errors: slice
    factor: float  # into `unit`
    unit: str
    lack: str  # why it is not seen on some axes


_GROUPS = (
    _Group("positions", MOVE, 1e3, " mm", "along {}: there is too little turning about the other axes"),
    _Group("alignment", TURN, 180 / np.pi, "°", "about {}: there is too little force along the other axes"),
    _Group("biases", BIAS, 1.0, " m/s²", "along {}: the force changes too little to tell them from alignment"),
    _Group("scales", SCALE, 100.0, "%", "along {}: the force changes too little"),
)


def describe_array(fit: FlightFit, is_matched: bool, outcome: Outcome) -> None:
    """`is_matched` says that still poses have given all but the positions."""
    names, right, unseen = [sensor.name for sensor in fit.sensors], [], []
    for group in _GROUPS[:1] if is_matched else _GROUPS:
        is_seen = fit.array.is_seen[group.errors]
        if not is_seen.all():
            axes = joined(np.array(list("xyz"))[~is_seen].tolist())
            unseen.append(f"Most of the accelerometers' {group.name} {group.lack.format(axes)}.")
        if is_seen.any() and fit.is_significant:
            sizes = group.factor * np.linalg.norm(fit.array.values[:, group.errors], axis=1)
            doubt = group.factor * np.linalg.norm(fit.array.doubt[group.errors][is_seen])
            outcome.fitted.append(
                f"The accelerometers' {group.name}, to ±{doubt:.2g}{group.unit}. The change is "
                f"{np.sqrt(np.mean(sizes**2)):.2g}{group.unit} RMS, and most for {names[sizes.argmax()]}, "
                f"{sizes.max():.2g}{group.unit}."
            )
        elif is_seen.any():
            right.append(group.name)
    if right:
        outcome.fitted.append(f"The accelerometers' {joined(right)} were right as far as seen, and are unchanged.")
    if unseen:
        outcome.left += [*unseen[:-1], f"{unseen[-1]} {FLY}"]
    if not is_matched:
        outcome.left.append("The bias and scale that all accelerometers share: only still poses show them.")
    after = fit.after if fit.is_significant else fit.before
    outcome.residuals.append(("Misfit in motion, against the gyroscope, m/s²", fit.before, after))
    _warn(fit, names, outcome)


def _warn(fit: FlightFit, names: list[str], outcome: Outcome) -> None:
    moves = np.linalg.norm(fit.array.values[:, MOVE], axis=1)
    if fit.is_significant and moves.max() > _RULER:
        outcome.warnings.append(
            f"{names[moves.argmax()]} was moved by {1e3 * moves.max():.0f} mm. If your ruler says otherwise, the "
            "gyroscope's axes or scale are wrong: give its rpy and matrix, and calibrate again."
        )
    lags = fit.array.values[:, LAG.start] - np.median(fit.array.values[:, LAG.start])
    if abs(lags[worst := np.abs(lags).argmax()]) > max(limits.LAG, _SURE_LAG * fit.array.stddev[worst, LAG.start]):
        outcome.warnings.append(lag_finding(names[worst], lags[worst]).message)
