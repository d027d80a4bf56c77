"""The whole inspection: of a recording, of a parameter file, or of both."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..base.findings import Finding
from ..base.tables import counted
from ..base.text import listing
from ..recordings.recording import Recording
from ..sensing import catalogue
from ..sensing.spacing import poor_layout
from .draft import Draft
from .fixes import find_fixes
from .layout import describe_layout, layout_findings
from .motion import compare_in_motion
from .replaying import replayed
from .rest import compare_at_rest
from .sensor_faults import sensor_faults
from .sources import Reader, Source, configured_sources, guessed_sources, of_kind, silent_topics, vehicles
from .summary import describe_findings, describe_recording
from .survey import Survey, survey
from .urdf_mounting import Mounting, disagreements, read_mounting

TYPICAL_NOISE = 0.05  # m/s² per sample
TYPICAL_BIAS = 0.05  # m/s², some time after a calibration

_FEWEST_MESSAGES = 30
_IMPLIED = {"stamp_offset": "lag", "batched": "jitter"}  # what a whole recording shows of the same fault


@dataclass
class Inspection:
    """Filled in by `add_recording` and `add_layout`, in that order."""

    sections: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    fixes: dict[str, list[str]] = field(default_factory=dict)  # the topics that may be the velocity and the position
    mounting: Mounting | None = None
    _noise: float | None = None  # m/s², as measured
    _bias: float | None = None

    def add_recording(self, recording: Recording, draft: Draft | None, namespace: str | None, read: Reader) -> Survey:
        config = draft.config if draft else None
        placed = config if draft and not draft.refusal else None
        if config:
            sources = configured_sources(recording, config)
            self.fixes = {source.kind: [source.topic.name] for source in sources}
        else:
            self.fixes = find_fixes(recording.topics, namespace)
            sources = guessed_sources(recording, namespace, self.fixes)
        found = survey(recording, sources, config, read)
        arrays = vehicles(sources) if config is None else []
        if config and (missing := recording.describe_missing(config)):
            self.findings.append(catalogue.INCOMPLETE(note=missing))
        elif arrays:
            self.findings.append(catalogue.SEVERAL_ARRAYS(names=listing(arrays)))
        elif config is None:
            self.findings += [*_too_few(recording, sources), *map(catalogue.SILENT, silent_topics(recording))]
        if 0 < max((source.topic.count for source in sources), default=0) < _FEWEST_MESSAGES:
            self.findings.append(catalogue.TOO_SHORT())
        self.mounting = None if arrays else read_mounting(recording, sources, self.fixes, config)
        if self.mounting and placed:
            self.findings += disagreements(self.mounting, placed, recording.resolve(placed))
        live = [] if arrays else replayed(recording, draft, sources, read)
        told = {(finding.code, finding.sensor) for finding in live}
        for source in sources:
            source.is_frozen = ("frozen", source.name) in told

        is_weightless = config and config.vehicle == "spacecraft"
        at_rest = [] if arrays or is_weightless else compare_at_rest(found)
        whole = [*sensor_faults(found), *at_rest]
        if placed and not found.is_misread:  # or that would be told again, less clearly
            whole += compare_in_motion(found, read)
        told |= {(_IMPLIED[code], sensor) for code, sensor in told if code in _IMPLIED}
        self.findings += [*live, *(finding for finding in whole if (finding.code, finding.sensor) not in told)]

        self.sections += [*describe_recording(recording, found), self.mounting.describe() if self.mounting else ""]
        noise = [source.gain * source.noise for source in of_kind(sources, "accelerometer") if source.noise]
        if noise and not found.is_misread:
            self._noise, self._bias = float(np.median(noise)), found.disagreement
        return found

    def add_layout(self, draft: Draft, noise: float | None, bias: float | None) -> None:
        """`noise` and `bias` are in m/s². Left out, they are the recording's, or else typical ones."""
        if draft.positions is not None:
            given = draft.config.accel_noise if draft.config else None
            noise = next(value for value in (noise, self._noise, given, TYPICAL_NOISE) if value is not None)
            bias = next(value for value in (bias, self._bias, TYPICAL_BIAS) if value is not None)
            self.sections.append(describe_layout(draft.names, draft.positions, noise, bias))
        if draft.refusal:
            self.findings.insert(0, catalogue.REFUSED(note=draft.refusal))
        elif draft.config:
            poor = poor_layout(draft.config)  # which a recording has shown already
            if not any(finding.code == one.code for finding in self.findings for one in poor):
                self.findings += [*layout_findings(draft.config)] or poor

    def describe(self) -> str:
        return "\n\n".join(filter(None, [*self.sections, describe_findings(self.findings)]))


def _too_few(recording: Recording, sources: list[Source]) -> Iterator[Finding]:
    count = len(of_kind(sources, "accelerometer"))
    if not any(topic.count for topic in recording.topics):
        yield catalogue.EMPTY()
    elif count < 3:
        fault = catalogue.FEW_COLUMNS if any(t.type == "csv" for t in recording.topics) else catalogue.FEW_TOPICS
        yield fault(count=counted(count, "accelerometer") if count else "no accelerometer")
    elif not of_kind(sources, "magnetometer") + of_kind(sources, "direction"):
        yield catalogue.NO_MAGNETOMETER()
