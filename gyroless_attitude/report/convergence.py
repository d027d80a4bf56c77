"""The paper's three plots: attitude error, rate error and the Lyapunov function."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..base.arrays import Floats
from ..base.errors import InputError
from ..config import PAPER_GAINS, Config
from ..data.estimates import Estimates
from ..data.messages import Truth
from ..geometry.frames import R_world_enu
from ..geometry.symmetry import lyapunov
from ..simulation.simulator import simulated_field_enu
from .pairing import Pairing, Pairs

_TITLES = ("Attitude error (deg)", "Angular velocity error (rad/s)", "Lyapunov function")


def plot_convergence(estimates: Estimates, truth: Truth, config: Config, path: str | Path) -> None:
    """Write the three plots as one PNG. With no `magnetic_field` in `config`, the simulator's is assumed."""
    pairing = Pairing()
    batches = pairing.add_truth(truth) + pairing.add_estimates(estimates)
    if not batches:
        raise InputError("No estimate falls within the truth's stamps, so there is nothing to plot. Run for longer.")
    field_world = R_world_enu(config.world_frame) @ simulated_field_enu(config)
    time, *curves = np.concatenate(
        [_curves(pairs, field_world, config.k2 or PAPER_GAINS["k2"]) for pairs in batches], axis=1
    )

    figure = Figure(figsize=(11, 3.2), dpi=100, tight_layout=True)
    for axes, title, values in zip(figure.subplots(1, 3), _TITLES, curves, strict=True):
        axes.semilogy(time, np.maximum(values, 1e-16), color="#2563c9", linewidth=0.9)
        axes.set_title(title, loc="left")
        axes.set_xlabel("Time (s)")
        axes.margins(x=0)
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, format="png")


def _curves(pairs: Pairs, field_world: Floats, k2: float) -> Floats:
    """(4, N) time, then one row for each plot."""
    angle, rate = np.linalg.norm([pairs.attitude_error, pairs.rate_error], axis=2)
    R_true, R_estimated = pairs.true_attitude.as_matrix(), pairs.attitude.as_matrix()
    energy = lyapunov(R_true, pairs.true_rate, R_estimated, pairs.rate, field_world, k2)
    return np.array([pairs.elapsed, np.degrees(angle), rate, energy])
