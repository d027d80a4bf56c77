"""The report: one HTML page that holds its own data, style and script."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.findings import FaultLog, Finding
from ..config import Config
from ..data.estimates import Estimates
from ..data.messages import USABLE, Messages, Truth
from ..geometry.frames import GRAVITY, R_world_enu
from .charts import AIDS, Chart, Section, estimate_signals, sections
from .envelope import Envelope
from .left_out import Spans, left_out
from .pairing import Pairs
from .scoring import Scorer
from .time_axis import Timeline

_LONGEST_OUTAGE_NS = 86_400 * 10**9  # of an aid; a longer silence is a step of the clock
_LARGEST = 1e12  # m or m/s; a larger reading is garbled
_FAR = 1e4  # m; a track that starts further out is drawn from its start, as float32 would blur it


class Report:
    """Give it truth and estimates as to a `Scorer`, then ask for `html`. Memory is bounded."""

    def __init__(self, config: Config, title: str, smoothed: bool = False) -> None:
        self.scorer = Scorer()
        self._config, self._title = config, title
        self._method = f"{config.estimator}, smoothed" if smoothed else f"Estimator: {config.estimator}"
        felt_gravity = 0.0 if config.vehicle == "spacecraft" else GRAVITY
        self._force_at_rest_world = R_world_enu(config.world_frame) @ np.array([0, 0, felt_gravity])
        self._timeline = Timeline()
        self._envelopes: dict[str, Envelope] = {}
        self._count = self._ready_count = self._resets = 0
        self._origin: Floats | None = None  # (3,) m, of the position charts
        # Each aid has an axis of its own, since the smoother reads all inputs before it gives an estimate.
        self._aid_timelines: dict[str, Timeline] = {}

    def add_messages(self, messages: Messages) -> None:
        """Take the next inputs, of which all but the accelerometers and magnetometers are drawn."""
        for channel, one in enumerate(self._config.inputs):
            if one.kind not in AIDS:
                continue
            own = messages[(messages.channel == channel) & (messages.flag == USABLE)]
            own = own[(np.abs(own.xyz[:, :2]) < _LARGEST).all(axis=1) & ~(np.abs(own.xyz[:, 2]) > _LARGEST)]
            if not len(own):
                continue
            xyz = self._from_origin(own.xyz) if one.kind == "position" else own.xyz
            if one.kind in ("direction", "reference"):
                length = np.linalg.norm(xyz, axis=1, keepdims=True)
                xyz = xyz / np.where(length > 0, length, np.nan)
            timeline = self._aid_timelines.setdefault(f"input {one.name}", Timeline(_LONGEST_OUTAGE_NS))
            self._add(timeline.advance(own.stamp_ns), {f"input {one.name}": xyz})

    def add_truth(self, truth: Truth) -> None:
        self._add_errors(self.scorer.add_truth(truth))

    def add_estimates(self, estimates: Estimates) -> None:
        estimates = estimates[estimates.valid]
        if not len(estimates):
            return
        self._count += len(estimates)
        self._ready_count, self._resets = self._ready_count + int(estimates.ready.sum()), int(estimates.resets[-1])
        signals = estimate_signals(estimates, self._force_at_rest_world)
        if not self._config.use_mag:
            signals.pop("mag_bias", None)
        if "position" in signals:
            signals["position_stddev"][np.isnan(signals["position"])] = np.nan
            signals["position"] = self._from_origin(signals["position"])
        self._add(self._timeline.advance(estimates.stamp_ns), signals)
        self._add_errors(self.scorer.add_estimates(estimates))

    def html(self, log: FaultLog, notes: Sequence[str]) -> str:
        """The page, in pure ASCII. `notes` are shown as text."""
        faults = list(zip(log.summary(), self._spans(log), strict=True))
        packed = {name: _packed(envelope, self._start(name)) for name, envelope in self._envelopes.items()}
        signals = {name: signal for name, signal in packed.items() if signal}
        end = max([self._timeline.end, *(spans[-1][1] for _, spans in faults)])
        # uPlot is kept as its makers publish it, and its licence goes into every report.
        script = f"/* uPlot:\n{_source('uplot/LICENSE')}*/\n{_source('uplot/uPlot.iife.min.js', 'page.js')}"
        page = _source("page.html").format(
            title=escape(self._title),
            figures="".join(_figure(*figure) for figure in self._figures(log)),
            faults="".join(_fault(*fault) for fault in faults) or "<p>None was noticed.</p>",
            left_out="".join(_left_out(*item) for item in left_out(self._config, faults).items()),
            sections="".join(_section(section, signals) for section in sections(self._config)),
            about="".join(f"<li>{escape(line)}</li>" for line in self._about(notes)),
            data=json.dumps({"end": end, "signals": signals}),
            style=_source("uplot/uPlot.min.css", "page.css"),
            script=script,
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
        # A file name that is not UTF-8 arrives with lone surrogates, which no encoding can write.
        return page.encode("utf-8", "replace").decode().encode("ascii", "xmlcharrefreplace").decode()

    def _from_origin(self, position: Floats) -> Floats:
        if self._origin is None and len(known := position[np.isfinite(position[:, 0])]):
            self._origin = np.where(np.abs(known[0]) > _FAR, known[0].round(), 0.0)
        return position if self._origin is None else position - self._origin

    def _start(self, signal: str) -> float:
        """Where a signal's own axis begins on the page's, in s."""
        own, first_ns = self._aid_timelines.get(signal), self._timeline.first_ns
        return (own.first_ns - first_ns) / 1e9 if own and own.first_ns is not None and first_ns is not None else 0.0

    def _add(self, time: Floats, signals: Mapping[str, Floats]) -> None:
        for name, values in signals.items():
            if name not in self._envelopes:
                self._envelopes[name] = Envelope(values.shape[1])
            self._envelopes[name].add(time, values.T)

    def _add_errors(self, batches: list[Pairs]) -> None:
        for pairs in batches:
            errors = {"attitude_error": np.degrees(pairs.attitude_error), "rate_error": pairs.rate_error}
            self._add(pairs.elapsed, errors)

    def _spans(self, log: FaultLog) -> list[Spans]:
        """For each finding of the log's summary, when it held on the time axis."""
        timeline = self._timeline
        if timeline.first_ns is None:
            timeline = Timeline()
            timeline.advance(np.array([episode.start_ns for episode in log.episodes], np.int64))
        spans: dict[tuple[str, str], Spans] = {}
        start = 0.0
        for episode in log.episodes:
            earlier = spans.setdefault((episode.finding.code, episode.finding.sensor), [])
            # Episodes begin in order, and those of one kind never overlap: that tells the passes of a loop apart.
            start = timeline.locate(episode.start_ns, max(start, earlier[-1][1] + 1e-6) if earlier else start)
            earlier.append((start, timeline.locate(episode.end_ns, start)))
        return list(spans.values())

    def _figures(self, log: FaultLog) -> Iterator[tuple[str, str, str]]:
        """The headline figures, each as a label, a value and a detail."""
        seconds = self._timeline.end
        length = f"{seconds:.1f} s" if seconds < 600 else f"{seconds / 60:.1f} min"
        yield self._method, length, f"{self._count:,} estimates"
        if self._count:
            steps = f"{self._resets} reset{'s' * (self._resets != 1)}"
            yield "Ready to fly on", f"{1000 * self._ready_count // self._count / 10:g}%", f"of the estimates; {steps}"
        if score := self.scorer.score():
            if self._config.use_mag:
                parts = f"tilt {score.tilt:.2f}°, heading {score.heading:.2f}°"
                yield "Attitude error, RMS", f"{score.attitude:.2f}°", parts
            else:
                yield "Tilt error, RMS", f"{score.tilt:.2f}°", f"heading {score.heading:.2f}°, with no magnetometer"
            if score.rate is not None:
                yield "Rate error, RMS", f"{score.rate:.3f} rad/s", score.span
        if envelope := self._envelopes.get("attitude_stddev"):
            x, y, z = np.median(envelope.bins()[1][:, 1], axis=1)
            tilt = np.hypot(x, y)
            yield "Median uncertainty, 1σ", f"{np.hypot(tilt, z):.2f}°", f"tilt {tilt:.2f}°, heading {z:.2f}°"
        findings = log.summary()
        serious = sum(finding.is_error for finding in findings)
        yield "Kinds of fault", str(len(findings)), f"{serious} serious" if findings else "none was noticed"

    def _about(self, notes: Sequence[str]) -> Iterator[str]:
        yield from notes
        yield f"Set-up: {self._config.describe()}; world frame {self._config.world_frame}."
        if (first_ns := self._timeline.first_ns) is not None:
            yield f"Time counts from the first estimate, which is stamped {first_ns / 1e9:.3f} s."
            width = self._envelopes["angles"].width
            yield f"Lines are means over {width * 1000:g} ms at the finest. The shade around each reaches its extremes."
        if self._origin is not None and self._origin.any():
            yield f"Positions are drawn from [{', '.join(f'{x:.0f}' for x in self._origin)}] m."
        if summary := self.scorer.summary():
            yield f"{summary}."
        if self._timeline.jumps:
            yield f"Jumps of the clock, closed up on the time axis: {self._timeline.jumps}."


def _source(*names: str) -> str:
    return "\n".join((files(__package__) / name).read_text("ascii") for name in names)


def _packed(envelope: Envelope, start: float) -> dict[str, Any] | None:
    """Little-endian float32 in base64: the times, then each component's least, mean and greatest values."""
    time, values = envelope.bins()
    if not np.isfinite(values).any():
        return None
    table = np.concatenate([time + start, np.clip(values, -1e30, 1e30).ravel()]).astype("<f4")
    longest_step = 3 * max(envelope.width, float(np.median(np.diff(time))) if len(time) > 1 else 0.0)
    return {"bins": len(time), "longestStep": longest_step, "table": base64.b64encode(table.tobytes()).decode()}


def _figure(label: str, value: str, detail: str) -> str:
    return f"<div><dt>{escape(label)}</dt><dd>{escape(value)}<small>{escape(detail)}</small></dd></div>"


def _times(spans: Spans) -> str:
    times = ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in spans[:3])
    return times + (f" and {len(spans) - 3:,} more" if len(spans) > 3 else "")


def _left_out(sensor: str, spans: Spans) -> str:
    return (
        f'<p class="key left-out" data-spans="{np.round(spans, 3).tolist()}"><strong>{escape(sensor)}</strong> '
        f"was left out where the charts are shaded: {_times(spans)}.</p>"
    )


def _fault(finding: Finding, spans: Spans) -> str:
    kind, word = ("error", "Serious") if finding.is_error else ("warning", "Warning")
    return (
        f'<div class="fault {kind}"><p><b>{word}</b> <code>{escape(finding.code)}</code> '
        f"<strong>{escape(finding.sensor)}</strong> <small>{_times(spans)}</small></p><p>{escape(finding.message)}</p>"
        f'<canvas role="img" aria-label="When it held" data-spans="{np.round(spans, 3).tolist()}"></canvas></div>'
    )


def _section(section: Section, signals: Mapping[str, Any]) -> str:
    charts = "".join(_chart(chart, chart.stddev in signals) for chart in section.charts if chart.signal in signals)
    caption = section.caption if charts else section.when_empty
    if not caption:
        return ""
    return f"<section><h2>{escape(section.title)}</h2><p>{escape(caption)}</p>{charts}</section>\n"


def _chart(chart: Chart, has_stddev: bool) -> str:
    keys = [
        (f"c{index}", f"{escape(label)} <output></output>") for index, label in enumerate(chart.labels, chart.first)
    ]
    keys += [("band", "±3σ")] * has_stddev
    keys += [("c2", "estimate"), ("dot c0", "fixes"), ("dot c1", "start")] * bool(chart.plan)
    legend = "".join(f'<span class="key {style}">{text}</span>' for style, text in keys)
    kind, description = ("plan", chart.title) if chart.plan else ("series", f"{chart.title} against time")
    return (
        f'<figure class="{kind}" data-chart="{escape(json.dumps(asdict(chart)))}">'
        f"<figcaption><span>{escape(chart.title)} <small>{escape(chart.unit)}</small></span>{legend}</figcaption>"
        f'<canvas role="img" aria-label="{escape(description)}"></canvas></figure>'
    )
