"""A recording's topics and sensors, as tables."""

import numpy as np

from ..base.findings import Finding
from ..base.tables import UNKNOWN, counted, figure, milliseconds, table, wrapped
from ..base.text import printable
from ..recordings.recording import Recording, TopicInfo
from .sources import Source
from .survey import Survey


def describe_recording(recording: Recording, survey: Survey) -> list[str]:
    """The totals, the table of topics and that of sensors. A table with no rows is empty."""
    topics, timings = recording.topics, [*survey.received.values(), *(source.timing for source in survey.sources)]
    seconds = max(((timing.last_ns - timing.first_ns) / 1e9 for timing in timings), default=0.0)
    totals = f"{counted(sum(topic.count for topic in topics), 'message')} on {counted(len(topics), 'topic')}"
    span = f", over {seconds:.1f} s" if seconds > 0 else ""
    return [f"{recording.path}: {totals}{span}.", _topics(topics, survey), _sensors(survey)]


def _topics(topics: list[TopicInfo], survey: Survey) -> str:
    stamped = {source.topic: source for source in reversed(survey.sources)}
    rows = [["Topic", "Type", "Messages", "Rate, Hz", "Jitter, ms", "Gaps", "Skew, ms"]]
    for topic in topics:
        source, received = stamped.get(topic), survey.received.get(topic.name)
        timing = received or (source.timing if source else None)
        cells = [UNKNOWN] * 3
        if timing and (rhythm := timing.rhythm()):
            rate = figure(1 / rhythm.period, 4) + "*" * bool(received)
            cells = [rate, milliseconds(rhythm.jitter), f"{rhythm.gaps:,}"]
        skew = milliseconds(source.skew if source else None)
        rows.append([_cell(topic.name), _cell(topic.type), f"{topic.count:,}", *cells, skew])
    note = "\n* By the recorder's clock, not by stamps." if any(row[3].endswith("*") for row in rows) else ""
    return table(rows, left=2) + note if topics else ""


def _sensors(survey: Survey) -> str:
    sensors = [source for source in survey.sources if source.kind != "other"]
    if not sensors:
        return ""
    header = ["Sensor", "Kind", "Unit", "Length", "Noise", "Skipped", "Clipped", "Disagreement, m/s²", "Lag, ms"]
    rows = [header, *map(_sensor_row, sensors)]
    notes = [f"Still poses: {survey.poses}."]
    if survey.disagreement is not None:
        notes.append(f"Disagreement at rest: {survey.disagreement:.2g} m/s².")
    if survey.dip is not None:
        notes.append(f"The field dips by {survey.dip:.0f}°.")
    if not survey.poses:
        notes.append("Disagreement takes a few seconds of rest.")
    if any(row[4].endswith("~") for row in rows):
        notes.append("\n~ Not at rest, so with any vibration.")
    return table(rows, left=3) + "\n" + " ".join(notes).replace(" \n", "\n")


def describe_findings(findings: list[Finding]) -> str:
    """One item for each remedy, so that a fault of every sensor is not told at full length for each."""
    causes: dict[str, list[str]] = {}
    for finding in findings:
        cause = finding.message.replace(f" {finding.remedy}", "", bool(finding.remedy))
        causes.setdefault(finding.remedy, []).append(cause)
    lines = []
    for remedy, own in causes.items():
        lines += [wrapped(own[0], "  - "), *(wrapped(text, "    ") for text in [*own[1:], remedy] if text)]
    return "\n".join(["Findings", *lines]) if lines else "Nothing wrong was found."


def _sensor_row(source: Source) -> list[str]:
    values = source.values
    noise = figure(values.roughness if source.noise is None else source.noise, 2)
    return [
        _cell(source.name),
        source.kind,
        source.unit,
        figure(source.length),
        noise + "~" * (source.noise is None and bool(np.isfinite(values.roughness))),
        f"{source.counts['skipped']:,}" if source.counts else UNKNOWN,
        f"{source.ceiling[1] if source.range else source.counts.get('clipped', 0):,}",
        figure(source.disagreement, 2),
        milliseconds(source.lag),
    ]


def _cell(text: str) -> str:
    return printable(text[:120]).replace("\n", "\\n")
