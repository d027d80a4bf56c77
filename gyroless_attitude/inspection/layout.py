"""What a layout can observe, and what it makes of its sensors' errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.findings import Finding
from ..base.tables import UNKNOWN, figure, table
from ..base.text import joined
from ..config import Config
from ..config.checks import spanned_dimensions
from ..estimation.gains import suggested_gains
from ..sensing import catalogue, limits
from ..sensing.spacing import theta_covariance

_DIMENSIONS = {"observer": 3, "kalman": 2}  # that each estimator needs the sensors to span
_SHAPES = ("at one point", "in a line", "in one plane", "not in one plane")


def is_observable(positions: Floats, estimator: str) -> bool:
    return spanned_dimensions(positions) >= _DIMENSIONS[estimator]


def theta_stddev(positions: Floats, estimator: str) -> Floats:
    """(3,) in 1/m, about the body's axes."""
    return np.sqrt(np.diag(theta_covariance(positions, estimator)))


def describe_layout(names: Sequence[str], positions: Floats, noise: float, bias: float) -> str:
    """For sensors at `positions` (S, 3), with `noise` per sample and `bias` as standard deviations in m/s²."""
    span = np.linalg.norm(positions[:, None] - positions, axis=2).max()
    shape = _SHAPES[spanned_dimensions(positions)]
    parts = [f"Layout: {len(names)} accelerometers, {shape}, up to {figure(span)} m apart."]

    rows = [["Observable", "observer", "kalman", "Growth of kalman's error in θ"]]
    losses = {f"without {name}": np.delete(positions, index, axis=0) for index, name in enumerate(names)}
    for label, kept in ({"with all": positions} | losses).items():
        verdicts = [is_observable(kept, estimator) for estimator in _DIMENSIONS]
        growth = (theta_stddev(kept, "kalman") / theta_stddev(positions, "kalman")).max() if verdicts[1] else None
        rows.append([label, *("yes" if v else "no" for v in verdicts), f"×{growth:.2f}" if growth else UNKNOWN])
    parts.append(table(rows))
    if any(is_observable(kept, "observer") for kept in losses.values()):
        parts[-1] += "\nThe observer stops on losing a sensor, until that one is taken out of the parameter file."

    rows = [["Error in θ, rad/s²", "", "x", "y", "z"]]
    for estimator in (name for name in _DIMENSIONS if is_observable(positions, name)):
        gains = theta_stddev(positions, estimator)
        for label, size in ((f"from noise of {noise:.2g} m/s²", noise), (f"from biases of {bias:.2g} m/s²", bias)):
            rows.append([estimator, label, *(figure(size * gain) for gain in gains)])
    if len(rows) > 1:
        parts.append(table(rows, left=2) + "\nTwice the spacing halves these errors.")
    if is_observable(positions, "observer"):
        parts.append(f"Gains for the observer, with calibrated sensors: {suggested_gains(positions)}".replace("`", ""))
    return "\n\n".join(parts)


def layout_findings(config: Config) -> Iterator[Finding]:
    """What makes a layout that the estimator accepts a poor one."""
    positions, estimator = config.positions, config.estimator
    gain = theta_stddev(positions, estimator).max()
    variances, directions = np.linalg.eigh(theta_covariance(positions, estimator))
    if (ratio := np.sqrt(variances[-1] / variances[0])) > limits.LOPSIDED:
        is_flat = estimator == "observer" and np.linalg.cond(theta_covariance(positions, "kalman")) < limits.LOPSIDED**2
        axes = joined(["xyz"[axis] for axis in np.flatnonzero(np.abs(directions[:, -1]) > 0.5)])
        yield (catalogue.NEARLY_FLAT if is_flat else catalogue.NEARLY_A_LINE)(times=ratio, axes=axes)
    elif estimator == "observer" and config.gains and not config.k3 and gain > limits.OBSERVER_GAIN:
        yield catalogue.SMALL_ARRAY(times=gain)
