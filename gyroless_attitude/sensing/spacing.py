"""Whether the accelerometers are far enough apart to feel a turn about every axis."""

import numpy as np

from ..base.arrays import Floats
from ..base.findings import Finding
from ..base.text import joined
from ..config import Config
from ..config.checks import spanned_dimensions
from . import catalogue, limits
from .array import force_and_theta_matrix, theta_gain


def theta_covariance(positions: Floats, is_papers: bool) -> Floats:
    """(3, 3) in 1/m²: the covariance of θ, from independent errors of unit variance on each axis of each sensor.

    The paper's θ is free of Ω. An estimator that knows the centripetal terms can weigh the readings better.
    """
    best = np.linalg.pinv(force_and_theta_matrix(positions, np.ones(len(positions))))[3:]
    gain = theta_gain(positions).reshape(3, -1) if is_papers else best
    return np.asarray(gain @ gain.T)


def poor_layout(config: Config) -> list[Finding]:
    """A finding if the layout passes so much of the sensors' errors into θ that real ones cannot be followed."""
    positions = config.positions
    if spanned_dimensions(positions) < 2:  # only in a first inspection, which has no positions yet
        return []
    # The paper's θ loses more than the layout must, where that is nearly flat.
    for is_papers in dict.fromkeys([False, config.is_papers_observer]):
        variances, directions = np.linalg.eigh(theta_covariance(positions, is_papers))
        best, worst = np.sqrt(variances[[0, -1]])
        is_lopsided = worst > limits.LOPSIDED * best
        if worst > (limits.LOPSIDED_GAIN if is_lopsided else limits.LAYOUT_GAIN):
            fault = catalogue.TOO_FLAT if is_papers else catalogue.TOO_CLOSE
            axes = joined(["xyz"[axis] for axis in np.flatnonzero(np.abs(directions[:, -1]) > 0.5)])
            span = np.linalg.norm(positions[:, None] - positions, axis=2).max()
            is_line = not is_papers and best < limits.LOPSIDED_GAIN
            return [(catalogue.TOO_NARROW if is_line else fault)(axes=axes, millimetres=1e3 * span, gain=worst)]
    return []
