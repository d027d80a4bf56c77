"""When each sensor was left out of the estimate, as the findings that name it tell."""

from __future__ import annotations

from collections.abc import Iterable

from ..base.findings import Finding
from ..config import Config

Spans = list[tuple[float, float]]  # from and until when, in s on the page's axis

_LEAVING_OUT = {"silent", "frozen", "field_axis", "accelerometer_rejected", "aid_rejected", "aid_frame", "aid_stuck"}
# A gyroscope is left out under every finding that names it, but for these, which cost it single samples.
_SINGLE_SAMPLES = {"lost", "late", "batched", "repeated", "invalid", "malformed"}


def leaves_out(config: Config, finding: Finding) -> bool:
    """Whether the sensor that a finding names is left out while it holds."""
    if any(sensor.name == finding.sensor for sensor in config.gyroscopes):
        return finding.code not in _SINGLE_SAMPLES
    return finding.sensor in config.channels and finding.code in _LEAVING_OUT


def left_out(config: Config, faults: Iterable[tuple[Finding, Spans]]) -> dict[str, Spans]:
    """For each sensor that was ever left out, its spans in order. Those that touch are joined."""
    found: dict[str, Spans] = {}
    for finding, spans in faults:
        if leaves_out(config, finding):
            found.setdefault(finding.sensor, []).extend(spans)
    return {sensor: _joined(spans) for sensor, spans in found.items()}


def _joined(spans: Spans) -> Spans:
    joined: Spans = []
    for start, end in sorted((round(start, 3), round(end, 3)) for start, end in spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined
