"""The benchmarks' pictures."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from runs import Attitudes, Run, reading
from scipy.spatial.transform import Rotation

OURS, PEERS, TRUTH, SHADE = "#0b5cad", ("#c8442b", "#8a8f98"), "0.72", "#f0a81e"


def draw_flight(run: Run, path: Path) -> None:
    """One flight's estimate over the vehicle's own attitude."""
    time = run.case.time
    own, estimated = (
        Rotation.from_quat(quaternions).as_euler("xyz", degrees=True)
        for quaternions in (run.case.true_quaternion_xyzw, run.quaternion_xyzw)
    )
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    for axis, (panel, name) in enumerate(zip(panels, ("Roll, °", "Pitch, °"), strict=True)):
        panel.plot(time, own[:, axis], color=TRUTH, linewidth=3.5, label="The autopilot, with its gyroscopes")
        panel.plot(time, estimated[:, axis], color=OURS, linewidth=1, label="kalman, with none")
        _dress(panel, name, time[-1])
    _legend_above(panels[0])
    panels[1].set_xlabel("Time, s")
    figure.savefig(path, dpi=100)


def draw_failing_gyroscope(run: Run, peers: Mapping[str, Attitudes], path: Path) -> None:
    """What the gyroscope reads, and each filter's error, shaded where `kalman` left it out."""
    time, figure = run.case.time, Figure(figsize=(9, 4.4), layout="constrained")
    rates, errors = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    rates.plot(time, np.linalg.norm(run.case.true_rate, axis=1), color=TRUTH, linewidth=3.5, label="The true rate")
    rates.plot(time, np.linalg.norm(reading(run.case, "gyro"), axis=1), "k", linewidth=1, label="The gyroscope's")
    rates.set_yscale("symlog", linthresh=2, linscale=1)
    rates.set_yticks([0, 1, 2, 10, 50], ["0", "1", "2", "10", "50"])
    rates.set_ylim(0, 70)
    for (label, each), colour in zip([*peers.items(), ("kalman", run)], [*PEERS, OURS], strict=True):
        errors.semilogy(time, np.degrees(np.linalg.norm(each.errors, axis=1)), color=colour, linewidth=1, label=label)
    errors.set_yticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
    errors.set(ylim=(0.03, 300), xlabel="Time, s")
    is_out = np.zeros(len(time), bool)
    for start, end in run.left_out("gyro"):
        is_out |= (time >= start) & (time <= end)
    for panel, name in ((rates, "Rate, rad/s"), (errors, "Attitude error, °")):
        shading = {"color": SHADE, "alpha": 0.2, "linewidth": 0, "transform": panel.get_xaxis_transform()}
        panel.fill_between(time, 0, 1, where=is_out, label="kalman leaves it out" * (panel is errors), **shading)
        _dress(panel, name, time[-1])
        _legend_above(panel)
    figure.savefig(path, dpi=100)


def draw_errors(runs: Mapping[str, Run], path: Path) -> None:
    """A row for each run: its error about each of the world's axes, within the ±3σ that was stated."""
    figure = Figure(figsize=(13, 2.2 * len(runs)), layout="constrained")
    for row, (title, run) in zip(np.ravel(figure.subfigures(len(runs))), runs.items(), strict=True):
        codes = ", ".join(dict.fromkeys(finding.code for finding in run.log.summary())) or "none"
        row.suptitle(f"{title}. Findings: {codes}", x=0.01, ha="left", fontsize="medium")
        time, errors, bands = run.case.time, np.degrees(run.errors), 3 * np.degrees(run.estimates.attitude_stddev)
        for axis, (panel, name) in enumerate(
            zip(row.subplots(1, 3), ("Tilt x, °", "Tilt y, °", "Heading, °"), strict=True)
        ):
            panel.fill_between(time, -bands[:, axis], bands[:, axis], color="0.88", linewidth=0)
            panel.plot(time, errors[:, axis], color=OURS, linewidth=1)
            reach = 1.2 * max(np.abs(errors[run.case.scored, axis]).max(), np.median(bands[:, axis]))
            panel.set_ylim(-reach, reach)
            _dress(panel, name, time[-1])
    figure.savefig(path, dpi=90)


def _dress(panel: Axes, name: str, seconds: float) -> None:
    panel.set(ylabel=name, xlim=(0, seconds))
    panel.spines[["top", "right"]].set_visible(False)


def _legend_above(panel: Axes) -> None:
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderpad=0)
