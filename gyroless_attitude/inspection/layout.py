"""What a layout can observe, and what it makes of its sensors' errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.findings import Finding
from ..base.tables import UNKNOWN, figure, table
from ..base.text import joined
from ..config import Config
from ..config.checks import spanned_dimensions
from ..sensing import catalogue, limits
from ..sensing.spacing import theta_covariance

_SHAPES = ("at one point", "in a line", "in one plane", "not in one plane")


def is_observable(positions: Floats) -> bool:
    return spanned_dimensions(positions) >= 2


def theta_stddev(positions: Floats, is_papers: bool = False) -> Floats:
    """(3,) in 1/m, about the body's axes."""
    return np.sqrt(np.diag(theta_covariance(positions, is_papers)))


def describe_layout(names: Sequence[str], positions: Floats, noise: float, bias: float) -> str:
    """For sensors at `positions` (S, 3), with `noise` per sample and `bias` as standard deviations in m/s²."""
    span = np.linalg.norm(positions[:, None] - positions, axis=2).max()
    shape = _SHAPES[spanned_dimensions(positions)]
    parts = [f"Layout: {len(names)} accelerometers, {shape}, up to {figure(span)} m apart."]

    rows = [["Sensors", "Observable", "Growth of the error in θ"]]
    losses = {f"without {name}": np.delete(positions, index, axis=0) for index, name in enumerate(names)}
    for label, kept in ({"with all": positions} | losses).items():
        growth = (theta_stddev(kept) / theta_stddev(positions)).max() if is_observable(kept) else None
        rows.append([label, *(("yes", f"×{growth:.2f}") if growth else ("no", UNKNOWN))])
    parts.append(table(rows))

    if is_observable(positions):
        rows = [["Error in θ, rad/s²", "x", "y", "z"]]
        for label, size in ((f"from noise of {noise:.2g} m/s²", noise), (f"from biases of {bias:.2g} m/s²", bias)):
            rows.append([label, *(figure(size * gain) for gain in theta_stddev(positions))])
        parts.append(table(rows) + "\nTwice the spacing halves these errors.")
    return "\n\n".join(parts)


def layout_findings(config: Config) -> Iterator[Finding]:
    """What makes a layout that the estimator accepts a poor one."""
    positions, is_papers = config.positions, config.is_papers_observer
    gain = theta_stddev(positions, is_papers).max()
    variances, directions = np.linalg.eigh(theta_covariance(positions, is_papers))
    if (ratio := np.sqrt(variances[-1] / variances[0])) > limits.LOPSIDED:
        is_flat = is_papers and np.linalg.cond(theta_covariance(positions, False)) < limits.LOPSIDED**2
        axes = joined(["xyz"[axis] for axis in np.flatnonzero(np.abs(directions[:, -1]) > 0.5)])
        yield (catalogue.NEARLY_FLAT if is_flat else catalogue.NEARLY_A_LINE)(times=ratio, axes=axes)
    elif config.estimator == "observer" and config.gains and not config.k3 and gain > limits.OBSERVER_GAIN:
        yield catalogue.SMALL_ARRAY(times=gain)
